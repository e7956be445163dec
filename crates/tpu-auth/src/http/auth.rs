use std::sync::Arc;

use axum::Router;
use tpu_oauth::{Client, Url};

use super::{AuthLayer, cookies::Cookies, guards, routes};
use crate::{Config, OpenError, session::SignIns};

/// The sign-ins of one app. Clones are cheap and share everything.
#[derive(Clone)]
pub struct Auth(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub sign_ins: Arc<SignIns>,
    /// As browsers write it in `Origin`.
    pub origin: String,
    pub cookies: Cookies,
}

impl Auth {
    /// Opens the database, creating or migrating it, and moves its rows to the newest key.
    ///
    /// # Errors
    /// If a setting, the database or the keys cannot work. Nothing is deleted then.
    pub async fn open(client: Client, config: Config) -> Result<Self, OpenError> {
        let wrong_origin = |why: &str| OpenError::Setting(format!("the app's origin: {why}"));
        tpu_oauth::check_url(&config.origin).map_err(|cause| wrong_origin(&cause.to_string()))?;
        if config.origin.path() != "/" {
            return Err(wrong_origin(
                "the URL must have no path: the app runs at its host's root",
            ));
        }
        Ok(Self(Arc::new(Shared {
            origin: config.origin.origin().ascii_serialization(),
            cookies: Cookies::new(&config),
            sign_ins: SignIns::open(client, config).await?,
        })))
    }

    /// The layer that every route with a [`Visitor`](crate::Visitor) or
    /// [`SignedIn`](crate::SignedIn) needs. It also refuses, with 403, any request that changes
    /// something and comes from another origin.
    ///
    /// Serve with `into_make_service_with_connect_info::<SocketAddr>()`, or addresses are unknown.
    pub fn layer(&self) -> AuthLayer {
        AuthLayer(self.clone())
    }

    /// `/auth/login`, `/auth/callback`, `/auth/me`, `/auth/refresh`, `/auth/logout`,
    /// `/auth/logged-out`, `/auth/verify`, `/auth/identify` and `/tpu-api/…`. Merge them in below
    /// [`Auth::layer`].
    pub fn routes<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        routes::all()
    }

    /// The settings that it was opened with.
    pub fn config(&self) -> &Config {
        &self.0.sign_ins.config
    }

    /// `target` as a path of this app, or `/` if it leads anywhere else. Pass every redirect target
    /// that a request names through this: TPU trusts your whole domain with its codes.
    pub fn local_path(&self, target: &str) -> String {
        guards::local_path(&self.config().origin, target)
    }

    /// Whether a sign-in could be stored just now.
    pub async fn is_ready(&self) -> bool {
        self.0.sign_ins.is_ready().await
    }

    /// Writes the latest activity, waits for the refreshes under way, and closes the database. Call
    /// it once your server has stopped: a refresh that is cut off signs its user out.
    pub async fn shutdown(&self) {
        self.0.sign_ins.close().await;
    }

    pub(super) fn url(&self, path: &str) -> Url {
        let mut url = self.config().origin.clone();
        url.set_path(path);
        url
    }
}
