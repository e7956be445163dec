//! Certificates and proxies on the way to the provider.

use std::{fs, path::Path, process::Command};

use testkit::{Browser, Engine, Process, free_port};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::site::{Settings, Site, assert_shows};

/// A script that makes a CA, `root.pem`, a valid certificate, and one for each fault.
const MAKE_CERTIFICATES: &str = r#"
    key="-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    issue() {
      printf 'basicConstraints=CA:%s\nsubjectAltName=DNS:%s\n' $3 $4 > extensions
      openssl req $key -subj /CN=$1 -keyout $1.key |
        openssl x509 -req -CA $2.pem -CAkey $2.key -extfile extensions -days $5 -out $1.pem
    }
    openssl req -x509 $key -subj /CN=root -keyout root.key -out root.pem
    issue valid root FALSE localhost 1
    issue expired root FALSE localhost 0
    issue misnamed root FALSE other.example 1
    issue intermediate root TRUE ca.example 1
    issue orphan intermediate FALSE localhost 1
    sleep 1"#;

pub fn make_certificates(folder: &Path) {
    let output = Command::new("sh")
        .args(["-ec", MAKE_CERTIFICATES])
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// Serves `https` with the certificate `NAME.pem`. Returns the process and its URL.
pub async fn start_tls_server(folder: &Path, name: &str) -> (Process, String) {
    let port = free_port();
    let arguments =
        format!("s_server -www -accept 127.0.0.1:{port} -cert {name}.pem -key {name}.key");
    let mut command = Command::new("openssl");
    let server = Process::listening(command.args(arguments.split(' ')).current_dir(folder), port);
    (server.await, format!("https://localhost:{port}"))
}

/// `doctor` must fail with all of these words, and `serve` must log the first.
pub async fn assert_doctor_and_serve_report(site: &Site, settings: Settings<'_>, phrases: &[&str]) {
    let (passed, output) = site.run("doctor", settings).await;
    assert_shows(&output, phrases);
    assert!(!passed && !output.contains("hunter2"));

    let portal = site.serve(settings).await;
    let browser = Browser::default();
    let start = browser.get(&portal.url("/auth/login")).await;
    let state = start
        .location()
        .split('&')
        .find(|parameter| parameter.starts_with("state="))
        .unwrap();
    assert_eq!(
        browser
            .get(&portal.url(&format!("/auth/callback?code=a&{state}")))
            .await
            .status,
        503
    );
    assert_shows(&portal.output(), &phrases[..1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_fault_of_a_certificate_has_its_own_words() {
    let site = Site::new(Engine::Sqlite).await;
    let folder = site.database.folder.path();
    make_certificates(folder);
    for (name, phrases) in [
        ("expired", ["certificate has expired", "clock"]),
        (
            "misnamed",
            ["certificate is for another host", "TPU_OAUTH_URL"],
        ),
        ("orphan", ["unknown authority", "intermediate"]),
    ] {
        let (_server, url) = start_tls_server(folder, name).await;
        assert_doctor_and_serve_report(
            &site,
            &[("TPU_OAUTH_URL", &url), ("SSL_CERT_FILE", "root.pem")],
            &phrases,
        )
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_that_refuses_is_named_with_its_answer() {
    let site = Site::new(Engine::Sqlite).await;
    let url = format!("https://localhost:{}", free_port());
    for (status, cause) in [
        ("407", "proxy wants a user and password"),
        ("403", "proxy refused"),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let _ = client.read(&mut [0; 1024]).await;
                let _ = client
                    .write_all(format!("HTTP/1.1 {status} No\r\n\r\n").as_bytes())
                    .await;
            }
        });
        let proxy = format!("http://user:hunter2@{address}");
        let settings = [("TPU_OAUTH_URL", &*url), ("HTTPS_PROXY", &proxy)];
        assert_doctor_and_serve_report(
            &site,
            &settings,
            &[cause, &address, &format!("answers {status}")],
        )
        .await;
    }
    let proxy = format!("127.0.0.1:{}", free_port());
    let settings = [("TPU_OAUTH_URL", &*url), ("HTTPS_PROXY", &proxy)];
    assert_doctor_and_serve_report(&site, &settings, &["proxy cannot be reached", &proxy]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_or_a_certificate_file_that_cannot_work_is_refused() {
    let site = Site::new(Engine::Sqlite).await;
    fs::write(site.database.folder.path().join("empty.pem"), "").unwrap();
    let url = format!("https://localhost:{}", free_port());
    for (name, value, words) in [
        (
            "HTTPS_PROXY",
            "http://user:hunter2@local host:1",
            "HTTPS_PROXY is not",
        ),
        ("https_proxy", "htp://127.0.0.1:1", "https_proxy is not"),
        ("ALL_PROXY", "http://127.0.0.1:port", "ALL_PROXY is not"),
        ("SSL_CERT_FILE", "absent.pem", "SSL_CERT_FILE names no file"),
        (
            "SSL_CERT_FILE",
            "empty.pem",
            "SSL_CERT_FILE or SSL_CERT_DIR holds no",
        ),
    ] {
        for command in ["doctor", "serve"] {
            let (passed, output) = site
                .run(command, &[("TPU_OAUTH_URL", &url), (name, value)])
                .await;
            assert_shows(&output, &[words]);
            assert!(!passed && !output.contains("hunter2"));
        }
    }
}
