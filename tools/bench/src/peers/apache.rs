//! Apache with `mod_auth_openidc`. Its settings are in `peers/apache.conf`.

use std::{
    fs::{self, Permissions},
    os::unix::{fs::PermissionsExt, process::CommandExt},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream};
use tempfile::TempDir;
use testkit::{Browser, Process, free_port};

use super::FOLDER;
use crate::wrk::Target;

const CONCURRENT_SIGN_INS: usize = 4;
/// A sign-in goes to the provider, which agrees at once, then to the callback, then back.
const REDIRECTS_IN_A_SIGN_IN: usize = 3;

pub struct Apache {
    pub target: Target,
    _server: Server,
    _provider: Process,
}

impl Apache {
    pub const NAME: &str = "Apache mod_auth_openidc";

    pub async fn start(people: usize) -> Self {
        let provider_port = free_port();
        let provider = start_provider(provider_port).await;

        let port = free_port();
        let site = format!("http://127.0.0.1:{port}");
        let server = Server::start(port, provider_port).await;
        let check_url = format!("{site}/me");
        assert_eq!(Browser::default().get(&check_url).await.status, 401);

        let started = Instant::now();
        let browsers = sign_in(&site, people).await;
        let rate = people as f64 / started.elapsed().as_secs_f64();
        println!(
            "- {}: {people} people signed in, {rate:.0} a second",
            Self::NAME
        );

        assert_eq!(browsers[0].get(&check_url).await.status, 200);
        Self {
            target: Target::new(vec![check_url], &browsers),
            _server: server,
            _provider: provider,
        }
    }
}

/// Apache's main process, and the folder that it serves.
struct Server {
    process: Process,
    _root: TempDir,
}

impl Server {
    async fn start(port: u16, provider_port: u16) -> Self {
        // Apache's workers run as another user, who must be able to read the folder.
        let root = TempDir::new().unwrap();
        fs::set_permissions(&root, Permissions::from_mode(0o755)).unwrap();
        fs::write(root.path().join("me"), r#"{"user_id":1001}"#).unwrap();

        // Apache would look for a relative path in its own folder.
        let config = fs::canonicalize(format!("{FOLDER}/apache.conf")).unwrap();
        let mut command = Command::new("/usr/sbin/apache2");
        command
            .args(["-DFOREGROUND", "-f"])
            .arg(config)
            .env("ISSUER", format!("http://localhost:{provider_port}"))
            .env("PORT", port.to_string())
            .env("ROOT", root.path())
            // When Apache stops, it signals its whole process group, which must not be ours.
            .process_group(0);
        Self {
            process: Process::listening(&mut command, port).await,
            _root: root,
        }
    }
}

impl Drop for Server {
    /// Lets Apache stop its workers. They would outlive the kill that follows.
    fn drop(&mut self) {
        self.process.signal("TERM");
        thread::sleep(Duration::from_secs(1));
    }
}

/// The module speaks only OpenID Connect, so it cannot use our emulator.
async fn start_provider(port: u16) -> Process {
    let mut command = Command::new(format!("{FOLDER}/node_modules/.bin/oauth2-mock-server"));
    command.args(["-a", "127.0.0.1", "-p", &port.to_string()]);
    Process::listening(&mut command, port).await
}

async fn sign_in(site: &str, people: usize) -> Vec<Browser> {
    let connections = Browser::default();
    let sign_in_one = async |_| {
        let browser = connections.stranger();
        let mut url = format!("{site}/login");
        for _ in 0..REDIRECTS_IN_A_SIGN_IN {
            let reply = browser.get_with(&url, "accept", "text/html").await;
            url = reply.location().into();
        }
        browser
    };

    stream::iter(0..people)
        .map(sign_in_one)
        .buffered(CONCURRENT_SIGN_INS)
        .collect()
        .await
}
