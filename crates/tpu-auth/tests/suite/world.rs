use std::{net::SocketAddr, ops::Range, sync::Mutex, time::Duration};

use axum::{
    Router,
    extract::Path,
    response::Redirect,
    routing::{get, post},
};
use futures_util::future::join_all;
use testkit::{Browser, Database, Engine, eventually};
use tpu_auth::{Auth, Clock, Config, Error, Keys, OpenError, SignedIn, Visitor, oauth};
use tpu_emulator::{Account, Calls, Dialect, Emulator};

pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const TOKEN_LIFE: Duration = HOUR;
pub const RECHECK: Duration = Duration::from_secs(300);
pub const HANG: Duration = HOUR;

/// A provider and a database, with one clock for them and for every app.
pub struct World {
    pub provider: Emulator,
    pub database: Database,
    pub key: String,
    pub stranger: Browser,
    instances: Mutex<Vec<Auth>>,
}

/// One instance of a small app. Instances share nothing but the database.
pub struct App {
    pub base: String,
    pub auth: Auth,
}

impl World {
    pub async fn new(engine: Engine) -> Self {
        let provider = Emulator::start(Default::default()).await.unwrap();
        let (key, stranger) = (Keys::generate().expose().into(), Browser::default());
        let world = Self {
            provider,
            database: Database::new(engine).await,
            key,
            stranger,
            instances: Mutex::default(),
        };
        world.set_dialect(|_| {});
        world
    }

    /// A world with one app, and a browser in which `ivanov` is signed in.
    pub async fn signed_in(engine: Engine) -> (Self, App, Browser) {
        let world = Self::new(engine).await;
        let app = world.app().await;
        let browser = world.sign_in(&app, "ivanov").await;
        (world, app, browser)
    }

    pub fn config(&self) -> Config {
        let mut config = Config::new("http://localhost".parse().unwrap());
        config.database_url = self.database.url.as_str().into();
        config.keys = Some(self.key.parse().unwrap());
        config.clock = Clock::new(self.provider.clock());
        config
    }

    pub async fn app(&self) -> App {
        self.app_with(|_, _| {}).await.unwrap()
    }

    pub async fn app_with(
        &self,
        adjust: impl FnOnce(&mut Config, &mut oauth::Config),
    ) -> Result<App, OpenError> {
        let (mut config, mut client) = (self.config(), oauth::Config::new("demo", "demo-secret"));
        client.oauth_url = self.provider.url().parse().unwrap();
        client.api_url = format!("{}/v2", self.provider.url()).parse().unwrap();
        client.api_key = Some("demo-api-key".into());
        adjust(&mut config, &mut client);
        let auth = Auth::open(oauth::Client::new(client).unwrap(), config).await?;
        self.instances.lock().unwrap().push(auth.clone());

        let routes = Router::new()
            .route(
                "/page",
                get(async |signed_in: SignedIn| {
                    signed_in.user().full_name.clone().unwrap_or_default()
                }),
            )
            .route(
                "/open",
                get(async |signed_in: Option<SignedIn>| signed_in.is_some().to_string()),
            )
            .route("/token", get(token))
            .merge(crate::app_data::routes())
            .merge(crate::crowd::routes())
            .route("/remember/{choice}", post(remember))
            .route("/own-login", get(own_login))
            .route("/end-other-devices/{one_by_one}", post(end_other_devices))
            .merge(auth.routes())
            .layer(auth.layer());
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let base = format!("http://{}", listener.local_addr().unwrap());
        let service = routes.into_make_service_with_connect_info::<SocketAddr>();
        tokio::spawn(async { axum::serve(listener, service).await });
        Ok(App { base, auth })
    }

    pub async fn sign_in(&self, app: &App, login: &str) -> Browser {
        self.stranger.signed_in(&app.base, login).await
    }

    /// Signs in that many different students.
    pub async fn crowd(&self, app: &App, ids: Range<i64>) -> Vec<Browser> {
        let sign_in = async |id: i64| {
            self.provider
                .put_account(Account::new(id, &format!("student{id}"), "A B"));
            self.sign_in(app, &format!("student{id}")).await
        };
        join_all(ids.map(sign_in)).await
    }

    /// Changes the provider's dialect from that of a new world.
    pub fn set_dialect(&self, change: impl FnOnce(&mut Dialect)) {
        let mut dialect = Dialect::default();
        dialect.access_token_seconds = TOKEN_LIFE.as_secs() as u32;
        dialect.require_state = true;
        change(&mut dialect);
        self.provider.set_dialect(dialect);
    }

    pub fn calls(&self) -> Calls {
        self.provider.calls(None)
    }

    pub async fn wait_for_refreshes(&self, count: u64) {
        eventually("the provider sees the refresh", async || {
            self.calls().refresh >= count
        })
        .await;
    }

    /// Waits until every refresh and recheck has ended, including one that has yet to take its lease.
    pub async fn wait_for_leases(&self) {
        let is_idle = async || self.instances.lock().unwrap().iter().all(Auth::is_idle);
        eventually("every instance is idle", is_idle).await;
        let is_released = async || self.database.count("sign_ins WHERE lease > 0").await == 0;
        eventually("every lease is released", is_released).await;
    }
}

impl App {
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.base)
    }

    pub async fn me(&self, browser: &Browser) -> u16 {
        browser.get(&self.url("/auth/me")).await.status
    }

    pub async fn wait_for_session_end(&self, browser: &Browser) {
        eventually("the sign-in ends", async || self.me(browser).await == 401).await;
    }
}

async fn token(signed_in: SignedIn) -> Result<String, Error> {
    Ok(signed_in.access_token().await?.expose().into())
}

async fn remember(visitor: Visitor, Path(choice): Path<bool>) -> Result<String, Error> {
    visitor.remember(choice).await?;
    Ok(visitor.require().await?.is_remembered().to_string())
}

async fn own_login(visitor: Visitor) -> Redirect {
    Redirect::to(visitor.begin_sign_in(None).as_str())
}

async fn end_other_devices(signed_in: SignedIn, Path(one_by_one): Path<bool>) -> Result<(), Error> {
    if !one_by_one {
        signed_in.end_other_devices().await?;
        return Ok(());
    }
    for device in signed_in.devices().await? {
        if !device.is_current {
            signed_in.end_device(&device.id).await?;
        }
    }
    Ok(())
}
