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
/// Apache's shared memory slows down as it grows, so this small crowd shows it at its best.
const SHM_CROWD: usize = 1_000;
const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/peers");

pub struct Peers {
    pub targets: [Target; 3],
    /// They have workers, which only a polite signal stops.
    servers: [Process; 3],
    _provider: Process,
    _apache_roots: [TempDir; 2],
}

impl Peers {
    pub async fn start(sign_ins: usize) -> Self {
        let [provider_port, shm_port, file_port, express_port] = [(); 4].map(|()| free_port());
        let issuer = format!("http://localhost:{provider_port}");
        let with = |program: &str, port: u16| {
            let mut command = Command::new(program);
            command.current_dir(FOLDER).env("ISSUER", &issuer).env("PORT", port.to_string());
            command
        };
        let mut provider = with("node_modules/.bin/oauth2-mock-server", provider_port);
        provider.args(["-a", "127.0.0.1", "-p", &provider_port.to_string()]);
        let provider = Process::listening(&mut provider, provider_port).await;

        let (mut shm, mut file) = (with(APACHE, shm_port), with(APACHE, file_port));
        let roots = [set_up_apache(&mut shm, "shm"), set_up_apache(&mut file, "file")];
        let mut express = with("node", express_port);
        express.arg("express.js").env("NODE_ENV", "production");
        let servers = [
            Process::listening(&mut shm, shm_port).await,
            Process::listening(&mut file, file_port).await,
            Process::listening(&mut express, express_port).await,
        ];
        let targets = [
            target("Apache mod_auth_openidc, shared memory, 1,000 people", shm_port, SHM_CROWD)
                .await,
            target("Apache mod_auth_openidc, files", file_port, sign_ins).await,
            target("express-openid-connect", express_port, sign_ins).await,
        ];
        Self { targets, servers, _provider: provider, _apache_roots: roots }
    }

    pub async fn stop(mut self) {
        for server in &mut self.servers {
            server.signal("TERM");
            server.wait().await;
        }
    }
}

fn set_up_apache(apache: &mut Command, cache: &str) -> TempDir {
    let root = TempDir::new().unwrap();
    let cache_folder = root.path().join("cache");
    fs::create_dir(&cache_folder).unwrap();
    fs::set_permissions(&root, PermissionsExt::from_mode(0o755)).unwrap();
    fs::set_permissions(cache_folder, PermissionsExt::from_mode(0o777)).unwrap();
    fs::write(root.path().join("me"), r#"{"user_id":1001}"#).unwrap();
    apache.args(["-DFOREGROUND", "-f", &format!("{FOLDER}/apache.conf")]);
    apache.env("ROOT", root.path()).env("CACHE", cache);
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
            url = browser.get_with(&url, "accept", "text/html").await.location().into();
        }
        assert_eq!(browser.get(&format!("{base}/me")).await.status, 200);
        browser
    };
    assert_eq!(shared.get(&format!("{base}/me")).await.status, 401);
    let browsers: Vec<Browser> = stream::iter(0..sign_ins).map(sign_in).buffered(4).collect().await;
    Target::new(name, vec![format!("{base}/me")], &browsers)
}
