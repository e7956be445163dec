//! Starts the portal's processes, with a database and a provider of their own.

use std::{
    fmt::Display,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use futures_util::{StreamExt, future::join_all, stream};
use testkit::{Browser, Database, Engine, Process, free_port};
use tpu_emulator::{Account, Config, Dialect, Emulator};

/// How many people sign in at the same time.
pub const CONCURRENT_SIGN_INS: usize = 32;

/// One or more replicas of the portal on one database. The provider is the emulator.
pub struct Deployment {
    pub provider: Emulator,
    pub database: Database,
    binary: PathBuf,
    keys: String,
    ports: Vec<u16>,
    settings: Vec<(&'static str, String)>,
}

impl Deployment {
    /// Prepares everything, but starts no replica yet.
    pub async fn new(binary: &Path, engine: Engine, replicas: usize) -> Self {
        // The replicas run in another folder, so they need the full path.
        let binary = fs::canonicalize(binary).expect("the portal's binary must exist");
        let provider = Emulator::start(Config::default()).await.unwrap();
        let database = Database::new(engine).await;

        let settings = vec![
            ("TPU_CLIENT_ID", "demo".into()),
            ("TPU_CLIENT_SECRET", "demo-secret".into()),
            ("TPU_OAUTH_URL", provider.url()),
            ("TPU_API_URL", format!("{}/v2", provider.url())),
            ("TPU_API_KEY", "demo-api-key".into()),
            ("PORTAL_DATABASE_URL", database.url.clone()),
        ];
        Self {
            provider,
            database,
            keys: generate_key(&binary),
            binary,
            ports: (0..replicas).map(|_| free_port()).collect(),
            settings,
        }
    }

    /// Sets an environment variable for the replicas that start after this call.
    pub fn set(&mut self, name: &'static str, value: impl Display) {
        self.settings.push((name, value.to_string()));
    }

    pub fn set_recheck_interval(&mut self, seconds: u64) {
        self.set("PORTAL_RECHECK_INTERVAL", format!("{seconds}s"));
    }

    /// Sets the lifetime of the access tokens that the provider issues after this call.
    pub fn set_token_lifetime(&self, seconds: u32) {
        let mut dialect = Dialect::default();
        dialect.access_token_seconds = seconds;
        self.provider.set_dialect(dialect);
    }

    pub async fn start(&self, replica: usize) -> Process {
        let port = self.ports[replica];
        let mut command = self.command("serve");
        command.env("PORTAL_LISTEN", format!("127.0.0.1:{port}"));
        Process::listening(&mut command, port).await
    }

    /// The binary with these space-separated arguments, and with the replicas' settings.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command
            .args(arguments.split(' '))
            .current_dir(&self.database.folder)
            .env_clear()
            .env("PORTAL_KEYS", &self.keys)
            .envs(self.settings.clone());
        command
    }

    /// Puts a new key in front of the old one, so that the next start rotates it.
    pub fn add_new_key(&mut self) {
        self.keys = format!("{},{}", generate_key(&self.binary), self.keys);
    }

    pub async fn start_all(&self) -> Vec<Process> {
        join_all((0..self.ports.len()).map(|replica| self.start(replica))).await
    }

    /// The URL of `path` on one replica. A number past the last replica wraps around.
    pub fn url(&self, replica: usize, path: &str) -> String {
        let port = self.ports[replica % self.ports.len()];
        format!("http://127.0.0.1:{port}{path}")
    }

    /// The URL of `path` on each replica.
    pub fn urls(&self, path: &str) -> Vec<String> {
        (0..self.ports.len())
            .map(|replica| self.url(replica, path))
            .collect()
    }

    /// Signs in this many different students, each through the whole flow.
    pub async fn sign_in(&self, people: usize) -> Vec<Browser> {
        let connections = Browser::default();
        let sign_in = async |number: usize| {
            let login = add_student(&self.provider, number);
            connections.signed_in(&self.url(number, ""), &login).await
        };

        stream::iter(0..people)
            .map(sign_in)
            .buffered(CONCURRENT_SIGN_INS)
            .collect()
            .await
    }

    pub async fn database_megabytes(&self) -> i64 {
        self.database.bytes().await / 1_000_000
    }
}

/// Gives the provider an account for the student with this number, and returns its login.
pub fn add_student(provider: &Emulator, number: usize) -> String {
    let user_id = number as i64 + 1;
    let login = format!("student{number}");
    provider.put_account(Account::new(user_id, &login, "Иванов Иван Иванович"));
    login
}

fn generate_key(binary: &Path) -> String {
    let output = Command::new(binary).arg("keygen").output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().into()
}
