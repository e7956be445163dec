use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use tokio_util::task::TaskTracker;
use tpu_oauth::{Client, Url};

use crate::{
    Config, Error, OpenError,
    bearer::Bearers,
    cache::Cache,
    config::Millis,
    cookies::Cookies,
    gate::Gate,
    guards, pending,
    sign_in::Row,
    store::{Access, Store},
    upkeep::Flights,
};

/// How long a row is trusted, and so the longest that a logout takes to reach another process.
const ROW_CACHE_LIFETIME: Millis = 900;
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// The sign-ins of one app. Clones are cheap and share everything.
#[derive(Clone)]
pub struct Auth(pub(crate) Arc<Core>);

pub(crate) struct Core {
    pub client: Client,
    pub config: Config,
    /// As browsers write it in `Origin`.
    pub origin: String,
    pub cookies: Cookies,
    pub store: Arc<Store>,
    pub rows: Cache<Row>,
    pub bearers: Bearers,
    pub exchanges: Gate,
    pub flights: Flights,
    pub tasks: TaskTracker,
}

impl Auth {
    /// Opens the database, creating or migrating it, and moves its rows to the newest key.
    ///
    /// # Errors
    /// If a setting, the database or the keys cannot work. Nothing is deleted then.
    pub async fn open(client: Client, config: Config) -> Result<Self, OpenError> {
        let wrong_origin = |why: String| OpenError::Setting(format!("the app's origin: {why}"));
        tpu_oauth::check_url(&config.origin).map_err(|cause| wrong_origin(cause.to_string()))?;
        if config.origin.path() != "/" {
            return Err(wrong_origin("the URL must have no path".into()));
        }
        let store = Store::open(&config, Access::Serve).await?;
        store.check_keys().await?;
        store.rotate().await?;
        let core = Arc::new(Core {
            client,
            origin: config.origin.origin().ascii_serialization(),
            cookies: Cookies::new(&config.origin),
            store: Arc::new(store),
            rows: Cache::new(ROW_CACHE_LIFETIME),
            bearers: Bearers::new(&config),
            exchanges: Gate::new(),
            flights: Flights::default(),
            tasks: TaskTracker::new(),
            config,
        });
        tokio::spawn(sweep_while_open(Arc::downgrade(&core)));
        Ok(Self(core))
    }

    /// `target` as a path of this app, or `/` if it leads anywhere else. Pass every redirect target
    /// that a request names through this: TPU trusts your whole domain with its codes.
    pub fn local_path(&self, target: &str) -> String {
        guards::local_path(&self.0.config.origin, target)
    }

    /// Whether the store answers.
    pub async fn is_ready(&self) -> bool {
        self.0.store.ping().await.is_ok()
    }

    /// Waits for the refreshes under way, then closes the database. Call it once your server has
    /// stopped: a refresh that is cut off signs its user out.
    pub async fn shutdown(&self) {
        self.0.tasks.close();
        self.0.tasks.wait().await;
        self.0.store.close().await;
    }
}

impl Core {
    pub fn now(&self) -> Millis {
        self.config.clock.now()
    }

    pub fn url(&self, path: &str) -> Url {
        let mut url = self.config.origin.clone();
        url.set_path(path);
        url
    }

    async fn sweep(&self) -> Result<u64, Error> {
        self.store.sweep(self.config.cutoffs(self.now())).await?;
        // Twice the lifetime leaves room for clocks that differ between replicas.
        self.store.sweep_states(self.now() - 2 * pending::LIFETIME).await
    }
}

async fn sweep_while_open(weak: Weak<Core>) {
    while let Some(core) = weak.upgrade().filter(|core| !core.tasks.is_closed()) {
        // The store logs a failure, and the next round makes up for it.
        let _ = core.sweep().await;
        let pause = core.config.idle_timeout.clamp(Duration::from_secs(1), SWEEP_INTERVAL);
        drop(core);
        tokio::time::sleep(pause).await;
    }
}
