//! The portal's processes, with their database and their provider.

use std::{fs, path::PathBuf, process::Command};

use futures_util::{StreamExt, future::join_all, stream};
use testkit::{Browser, Database, Engine, Process, free_port};
use tpu_emulator::{Account, Emulator};

const RELEASE_BINARY: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../target/release/tpu-portal"
);

/// Release binaries of the portal on one database, and their provider.
pub struct Deployment {
    pub binary: PathBuf,
    pub provider: Emulator,
    pub database: Database,
    pub ports: Vec<u16>,
    pub settings: Vec<(&'static str, String)>,
}

impl Deployment {
    pub async fn new(engine: Engine, replicas: usize, extra: &[(&'static str, &str)]) -> Self {
        let provider = Emulator::start(Default::default()).await.unwrap();
        let database = Database::new(engine).await;
        let key = Command::new(RELEASE_BINARY)
            .arg("keygen")
            .output()
            .unwrap()
            .stdout;
        let key = String::from_utf8(key).unwrap();
        let mut settings = vec![
            ("TPU_CLIENT_ID", "demo".into()),
            ("TPU_CLIENT_SECRET", "demo-secret".into()),
            ("TPU_OAUTH_URL", provider.url()),
            ("TPU_API_URL", format!("{}/v2", provider.url())),
            ("TPU_API_KEY", "demo-api-key".into()),
            ("PORTAL_DATABASE_URL", database.url.clone()),
            ("PORTAL_KEYS", key.trim().into()),
        ];
        settings.extend(extra.iter().map(|(name, value)| (*name, (*value).into())));
        let ports = (0..replicas).map(|_| free_port()).collect();
        Self {
            binary: RELEASE_BINARY.into(),
            provider,
            database,
            ports,
            settings,
        }
    }

    pub async fn start(&self, replica: usize) -> Process {
        let (mut command, port) = (Command::new(&self.binary), self.ports[replica]);
        command.arg("serve").current_dir(&self.database.folder);
        command.env_clear().envs(self.settings.clone());
        Process::listening(
            command.env("PORTAL_LISTEN", format!("127.0.0.1:{port}")),
            port,
        )
        .await
    }

    pub async fn start_all(&self) -> Vec<Process> {
        join_all((0..self.ports.len()).map(|replica| self.start(replica))).await
    }

    pub fn url(&self, replica: usize, path: &str) -> String {
        format!(
            "http://127.0.0.1:{}{path}",
            self.ports[replica % self.ports.len()]
        )
    }

    /// Signs in different students, 32 at a time, through the whole flow.
    pub async fn sign_in(&self, count: usize) -> Vec<Browser> {
        let shared = Browser::default();
        let sign_in = async |number: usize| {
            let login = format!("student{number}");
            self.provider.put_account(Account::new(
                number as i64 + 1,
                &login,
                "Иванов Иван Иванович",
            ));
            shared.signed_in(&self.url(number, ""), &login).await
        };
        stream::iter(0..count)
            .map(sign_in)
            .buffered(32)
            .collect()
            .await
    }
}

/// A figure of `/proc/PID/status`, such as `VmRSS`, in MB.
pub fn megabytes(process: &Process, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024.0
        / 1e6
}
