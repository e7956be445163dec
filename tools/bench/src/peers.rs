//! The two established ways to do the same job, each with its own sign-ins.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    process::Command,
};

use futures_util::{StreamExt, stream};
use tempfile::TempDir;
use testkit::{Browser, Process, free_port};

use crate::wrk::Target;

const APACHE: &str = "/usr/sbin/apache2";
const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/peers");

pub struct Peers {
    pub targets: [Target; 5],
    /// They have workers, which only a polite signal stops.
    servers: [Process; 3],
    _provider: Process,
    _apache_roots: [TempDir; 2],
}

impl Peers {
    pub async fn start(sign_ins: usize) -> Self {
        let [provider_port, cookie_port, file_port, express_port] = [(); 4].map(|()| free_port());
        let issuer = format!("http://localhost:{provider_port}");
        let with = |program: &str, port: u16| {
            let mut command = Command::new(program);
            command
                .current_dir(FOLDER)
                .env("ISSUER", &issuer)
                .env("PORT", port.to_string());
            command
        };
        let mut provider = with("node_modules/.bin/oauth2-mock-server", provider_port);
        provider.args(["-a", "127.0.0.1", "-p", &provider_port.to_string()]);
        let provider = Process::listening(&mut provider, provider_port).await;

        let (mut cookie, mut file) = (with(APACHE, cookie_port), with(APACHE, file_port));
        let roots = [
            set_up_apache(&mut cookie, "client-cookie"),
            set_up_apache(&mut file, "server-cache"),
        ];
        let mut express = with("node", express_port);
        express.arg("express.js").env("NODE_ENV", "production");
        let servers = [
            Process::listening(&mut cookie, cookie_port).await,
            Process::listening(&mut file, file_port).await,
            Process::listening(&mut express, express_port).await,
        ];
        let cookies = target(
            "Apache, sessions in cookies, activity due",
            cookie_port,
            sign_ins,
        )
        .await;
        let files = target(
            "Apache, sessions in files, activity due",
            file_port,
            sign_ins,
        )
        .await;
        let express = target("express-openid-connect", express_port, sign_ins).await;
        let [cookies_later, files_later] =
            [&cookies, &files].map(|it| it.again("The same, a few seconds later"));
        let targets = [cookies, cookies_later, files, files_later, express];
        Self {
            targets,
            servers,
            _provider: provider,
            _apache_roots: roots,
        }
    }

    pub async fn stop(mut self) {
        for server in &mut self.servers {
            server.signal("TERM");
            server.wait().await;
        }
    }
}

fn set_up_apache(apache: &mut Command, session_type: &str) -> TempDir {
    let root = TempDir::new().unwrap();
    let cache_folder = root.path().join("cache");
    fs::create_dir(&cache_folder).unwrap();
    fs::set_permissions(&root, PermissionsExt::from_mode(0o755)).unwrap();
    fs::set_permissions(cache_folder, PermissionsExt::from_mode(0o777)).unwrap();
    fs::write(root.path().join("me"), r#"{"user_id":1001}"#).unwrap();
    apache.args(["-DFOREGROUND", "-f", &format!("{FOLDER}/apache.conf")]);
    apache
        .env("ROOT", root.path())
        .env("SESSION_TYPE", session_type);
    // Apache signals its whole group when it stops.
    apache.process_group(0);
    root
}

async fn target(name: &str, port: u16, sign_ins: usize) -> Target {
    let (base, shared) = (format!("http://127.0.0.1:{port}"), Browser::default());
    let sign_in = async |_| {
        let (browser, mut url) = (shared.stranger(), format!("{base}/login"));
        // To the provider, which agrees at once, and back to the callback.
        for _ in 0..3 {
            url = browser
                .get_with(&url, "accept", "text/html")
                .await
                .location()
                .into();
        }
        assert_eq!(browser.get(&format!("{base}/me")).await.status, 200);
        browser
    };
    assert_eq!(shared.get(&format!("{base}/me")).await.status, 401);
    let browsers: Vec<Browser> = stream::iter(0..sign_ins)
        .map(sign_in)
        .buffered(4)
        .collect()
        .await;
    Target::new(name, vec![format!("{base}/me")], &browsers)
}
