//! [`Auth`], the handle through which an app gets the layer and the routes.

use std::sync::Arc;

use axum::Router;
use tpu_oauth::{Client, Url};

use super::{AuthLayer, cookies::Cookies, links, routes, studies::LoggedReasons};
use crate::{Config, OpenError, session::SessionManager};

/// Sign-in for one app: its settings, its client for TPU, and its sessions.
///
/// Open it once at the start. Clones are cheap, and share everything.
///
/// ```no_run
/// use std::net::SocketAddr;
///
/// use axum::{Router, routing::get};
/// use tpu_auth::{Auth, SignedIn};
///
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let auth = Auth::from_env().await?;
/// let app = Router::new()
///     .route("/", get(async |_: SignedIn| "Only for signed-in users"))
///     .merge(auth.routes())
///     .layer(auth.layer());
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
/// axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>())
///     .with_graceful_shutdown(tpu_auth::stop_signal()?)
///     .await?;
/// auth.shutdown().await;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Auth(Arc<Shared>);

struct Shared {
    sessions: SessionManager,
    cookies: Cookies,
    /// The app's origin, written as browsers write it in the `Origin` header.
    origin: String,
    reasons_for_no_studies: LoggedReasons,
}

impl Auth {
    /// Opens sign-in with settings from your code. [`Auth::from_env`] is the usual way.
    ///
    /// It creates or migrates the database, and encrypts the stored sessions with the newest key.
    ///
    /// # Errors
    /// If a setting, the database or the keys cannot work. No session is deleted then.
    pub async fn open(client: Client, config: Config) -> Result<Self, OpenError> {
        check_origin(&config.origin)
            .map_err(|problem| OpenError::Setting(format!("the app's origin: {problem}")))?;

        let origin = config.origin.origin().ascii_serialization();
        let cookies = Cookies::new(&config);
        let sessions = SessionManager::open(client, config).await?;
        Ok(Self(Arc::new(Shared {
            sessions,
            cookies,
            origin,
            reasons_for_no_studies: LoggedReasons::default(),
        })))
    }

    /// Returns the layer that the [`Visitor`](crate::Visitor) and [`SignedIn`](crate::SignedIn)
    /// extractors need. Add it after all of your routes.
    ///
    /// The layer also protects against CSRF: a request that may change something, and comes from
    /// another origin, gets 403. So does a WebSocket that another origin opens with a user's cookie.
    ///
    /// Serve the app with `into_make_service_with_connect_info::<SocketAddr>()`. Otherwise clients'
    /// IP addresses are unknown, and the limit on concurrent sign-ins from one address applies to
    /// all clients together.
    pub fn layer(&self) -> AuthLayer {
        AuthLayer(self.clone())
    }

    /// Returns the built-in routes. Merge them into your router before you add [`Auth::layer`].
    ///
    /// | Route | What it does |
    /// |---|---|
    /// | `GET /auth/login` | Redirects to TPU's form |
    /// | `GET /auth/callback` | Exchanges the code, and creates the session |
    /// | `GET /auth/me` | Returns the user as JSON |
    /// | `POST /auth/refresh` | Refreshes the tokens and the profile now |
    /// | `POST /auth/logout` | Ends the session, and redirects to TPU's logout |
    /// | `GET /auth/logged-out` | Receives the browser after TPU's logout |
    /// | `/auth/verify`, `/auth/identify` | Tell a reverse proxy who the user is |
    /// | `GET /tpu-api/…` | Calls TPU's REST API with the user's token |
    pub fn routes<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        routes::router()
    }

    /// Returns the settings that it was opened with.
    pub fn config(&self) -> &Config {
        self.sessions().config()
    }

    /// Returns `target` as a path of this app, or `/` if it leads anywhere else.
    ///
    /// Pass every redirect target that comes from a request through this. TPU accepts any URL on
    /// your domain as a `redirect_uri`. An attacker could name a route of yours that redirects to
    /// any site (an open redirect), and so receive a user's authorization code.
    pub fn local_path(&self, target: &str) -> String {
        links::local_path(&self.config().origin, target)
    }

    /// Returns whether a new session could be stored right now, for a readiness probe.
    pub async fn is_ready(&self) -> bool {
        self.sessions().is_ready().await
    }

    /// Waits for the refreshes that have called TPU and for the writes, and closes the database.
    /// Refreshes that are still waiting to call TPU are dropped, which loses nothing.
    ///
    /// This usually takes a moment. If TPU or the database does not answer, it logs an error and
    /// returns after 70 seconds.
    ///
    /// Call it once your server has stopped. If the process ends in the middle of a refresh, TPU
    /// has revoked the old tokens and the new ones are lost, so that user has to sign in again.
    pub async fn shutdown(&self) {
        self.sessions().close().await;
    }

    /// Whether no refresh or recheck is in progress. The portal and our tests ask this. It is not
    /// public API.
    #[doc(hidden)]
    pub fn is_idle(&self) -> bool {
        self.sessions().is_idle()
    }

    pub(super) fn sessions(&self) -> &SessionManager {
        &self.0.sessions
    }

    pub(super) fn cookies(&self) -> &Cookies {
        &self.0.cookies
    }

    pub(super) fn origin(&self) -> &str {
        &self.0.origin
    }

    pub(super) fn reasons_for_no_studies(&self) -> &LoggedReasons {
        &self.0.reasons_for_no_studies
    }

    /// Returns the full URL of one of our paths.
    pub(super) fn url(&self, path: &str) -> Url {
        let mut url = self.config().origin.clone();
        url.set_path(path);
        url
    }
}

fn check_origin(origin: &Url) -> Result<(), String> {
    tpu_oauth::check_url(origin).map_err(|cause| cause.to_string())?;
    if origin.path() != "/" {
        return Err("the URL must have no path: the app runs at its host's root".into());
    }
    Ok(())
}
