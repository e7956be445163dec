//! Starts the real binary for a test.

use std::{env, ffi::OsString, ops::Deref, process::Command};

use testkit::{Browser, Database, Engine, Process, free_port};
use tpu_emulator::Emulator;

/// One deployment: an emulator of TPU, a database, and an empty folder to run the binary in.
pub struct Site {
    pub provider: Emulator,
    pub database: Database,
    /// PostgreSQL needs `PORTAL_KEYS`. With SQLite the portal makes a key file.
    key: Option<String>,
}

/// A running portal. It is killed when it is dropped.
pub struct Portal {
    pub process: Process,
    pub port: u16,
    pub base: String,
}

/// Environment variables, as names and values.
pub type Settings<'a> = &'a [(&'a str, &'a str)];

impl Site {
    pub async fn new(engine: Engine) -> Self {
        let key = (engine == Engine::Postgres).then(|| tpu_auth::Keys::generate().expose().into());
        let provider = Emulator::start(Default::default()).await.unwrap();
        Self {
            provider,
            database: Database::new(engine).await,
            key,
        }
    }

    /// A site on SQLite with one portal, and a browser in which `ivanov` is signed in.
    pub async fn signed_in(settings: Settings<'_>) -> (Self, Portal, Browser) {
        let site = Self::new(Engine::Sqlite).await;
        let portal = site.serve(settings).await;
        let browser = portal.sign_in("ivanov").await;
        (site, portal, browser)
    }

    /// Replaces the provider with one whose client trusts this domain alone.
    pub async fn trust_only(&mut self, domain: &str) {
        let mut config = tpu_emulator::Config::default();
        config.clients[0].trusted_domains = vec![domain.into()];
        self.provider = Emulator::start(config).await.unwrap();
    }

    /// The binary with these space-separated arguments. `settings` override the site's own.
    pub fn command(&self, arguments: &str, settings: Settings) -> Command {
        let mut command = Command::new(binary());
        command
            .args(arguments.split(' '))
            .current_dir(&self.database.folder)
            .env_clear();
        command.envs([
            ("TPU_CLIENT_ID", "demo"),
            ("TPU_CLIENT_SECRET", "demo-secret"),
            ("TPU_OAUTH_URL", &self.provider.url()),
            ("TPU_API_URL", &format!("{}/v2", self.provider.url())),
            ("PORTAL_LISTEN", "127.0.0.1:0"),
            ("PORTAL_DATABASE_URL", &self.database.url),
            ("PORTAL_KEYS", self.key.as_deref().unwrap_or_default()),
        ]);
        command.envs(settings.iter().copied());
        command
    }

    /// Like [`Site::command`], but a shell first runs `setup`, such as a `ulimit`.
    pub fn command_after(&self, setup: &str, arguments: &str, settings: Settings) -> Command {
        let portal = self.command(arguments, settings);
        let mut shell = Command::new("sh");
        shell.args(["-ec", &format!(r#"{setup}; exec "$0" "$@""#)]);
        shell.arg(portal.get_program()).args(portal.get_args());
        self.copy_environment(&portal, &mut shell);
        shell
    }

    /// Gives `command` the folder and the variables that `portal` has.
    pub fn copy_environment(&self, portal: &Command, command: &mut Command) {
        command.current_dir(&self.database.folder).env_clear();
        for (name, value) in portal.get_envs() {
            command.env(name, value.unwrap());
        }
    }

    /// Runs a command to its end, and returns whether it succeeded and all that it printed.
    pub async fn run(&self, arguments: &str, settings: Settings<'_>) -> (bool, String) {
        let mut process = Process::spawn(&mut self.command(arguments, settings));
        let status = process.wait().await;
        (status.success(), process.output())
    }

    pub async fn serve(&self, settings: Settings<'_>) -> Portal {
        self.listen("serve", settings).await
    }

    /// Starts a command that serves, such as `demo`.
    pub async fn listen(&self, arguments: &str, settings: Settings<'_>) -> Portal {
        Portal::start(self.command(arguments, settings)).await
    }
}

impl Portal {
    /// Runs `command` on a free port, and waits until it listens.
    pub async fn start(mut command: Command) -> Self {
        let port = free_port();
        command.env("PORTAL_LISTEN", format!("127.0.0.1:{port}"));
        Self {
            process: Process::listening(&mut command, port).await,
            port,
            base: format!("http://127.0.0.1:{port}"),
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.base)
    }

    pub async fn sign_in(&self, login: &str) -> Browser {
        Browser::default().signed_in(&self.base, login).await
    }

    /// The status of `GET /auth/me`, which is 200 while the browser is signed in.
    pub async fn me(&self, browser: &Browser) -> u16 {
        browser.get(&self.url("/auth/me")).await.status
    }

    /// Refreshes the browser's token, and returns the status.
    pub async fn renew(&self, browser: &Browser) -> u16 {
        browser.post(&self.url("/auth/refresh")).await.status
    }
}

impl Deref for Portal {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

/// The program under test. Cargo's run-time value comes first, because the one from compile time
/// is wrong once the checkout has been moved or copied.
pub fn binary() -> OsString {
    env::var_os("CARGO_BIN_EXE_tpu-portal").unwrap_or(env!("CARGO_BIN_EXE_tpu-portal").into())
}

/// Asserts that `output` contains every phrase. Several spaces in a row count as one.
#[track_caller]
pub fn assert_shows(output: &str, phrases: &[&str]) {
    let squeezed = output
        .split(' ')
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ");
    for phrase in phrases {
        assert!(squeezed.contains(phrase), "no {phrase:?} in:\n{output}");
    }
}
