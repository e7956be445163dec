//! SOCKS proxies, and which of the proxy variables takes effect.

use std::{io, sync::Arc};

use parking_lot::Mutex;
use testkit::{Engine, Process, free_port};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional},
    net::{TcpListener, TcpStream},
};

use crate::{
    network::{assert_doctor_and_serve_report, make_certificates, start_tls_server},
    site::{Settings, Site, assert_shows},
};

// The protocol's numbers, from RFC 1928 and RFC 1929.
const VERSION: u8 = 5;
const NO_AUTHENTICATION: u8 = 0;
const USER_AND_PASSWORD: u8 = 2;
const AUTHENTICATION_VERSION: u8 = 1;
const IPV4: u8 = 1;
const DOMAIN_NAME: u8 = 3;
const SUCCEEDED: u8 = 0;
const FAILED: u8 = 1;
const CONNECTION_REFUSED: u8 = 5;

/// A SOCKS5 server. Whatever host a client asks for, it connects to that port of 127.0.0.1.
#[derive(Clone)]
struct SocksProxy {
    address: String,
    password: Option<&'static str>,
    /// The host of the latest request: a name, or "an address".
    requested_host: Arc<Mutex<String>>,
}

impl SocksProxy {
    async fn start(password: Option<&'static str>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            password,
            requested_host: Arc::default(),
        };

        let server = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(server.clone().serve(client));
            }
        });
        proxy
    }

    async fn serve(self, mut client: TcpStream) -> io::Result<()> {
        let is_authenticated = self.authenticate(&mut client).await?;
        if !is_authenticated {
            return Ok(());
        }

        let (host, port) = read_request(&mut client).await?;
        *self.requested_host.lock() = host;

        let target = TcpStream::connect(("127.0.0.1", port)).await;
        let status = if target.is_ok() {
            SUCCEEDED
        } else {
            CONNECTION_REFUSED
        };
        client
            .write_all(&[VERSION, status, 0, IPV4, 0, 0, 0, 0, 0, 0])
            .await?;

        copy_bidirectional(&mut client, &mut target?).await?;
        Ok(())
    }

    async fn authenticate(&self, client: &mut TcpStream) -> io::Result<bool> {
        let _version = client.read_u8().await?;
        let _offered_methods = read_with_length(client).await?;

        let Some(expected_password) = self.password else {
            client.write_all(&[VERSION, NO_AUTHENTICATION]).await?;
            return Ok(true);
        };
        client.write_all(&[VERSION, USER_AND_PASSWORD]).await?;

        let _version = client.read_u8().await?;
        let _user = read_with_length(client).await?;
        let is_right = read_with_length(client).await? == expected_password.as_bytes();

        let status = if is_right { SUCCEEDED } else { FAILED };
        client.write_all(&[AUTHENTICATION_VERSION, status]).await?;
        Ok(is_right)
    }
}

async fn read_request(client: &mut TcpStream) -> io::Result<(String, u16)> {
    let mut header = [0; 4];
    client.read_exact(&mut header).await?;
    let [_version, _command, _reserved, address_type] = header;

    let host = if address_type == DOMAIN_NAME {
        String::from_utf8(read_with_length(client).await?).unwrap()
    } else {
        let length = if address_type == IPV4 { 4 } else { 16 };
        client.read_exact(&mut vec![0; length]).await?;
        "an address".to_owned()
    };

    Ok((host, client.read_u16().await?))
}

/// Reads a length in one byte, and then that many bytes.
async fn read_with_length(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await?;
    Ok(bytes)
}

/// A site whose provider is an `https` server with a trusted certificate. It speaks no OAuth.
struct HttpsSite {
    site: Site,
    url: String,
    _server: Process,
}

impl HttpsSite {
    async fn start() -> Self {
        let site = Site::new(Engine::Sqlite).await;
        let folder = site.database.folder.path();
        make_certificates(folder);
        let (server, url) = start_tls_server(folder, "valid").await;

        Self {
            site,
            url,
            _server: server,
        }
    }

    async fn doctor_output(&self, proxy_variables: Settings<'_>) -> String {
        let mut settings = vec![
            ("TPU_OAUTH_URL", self.url.as_str()),
            ("SSL_CERT_FILE", "root.pem"),
            // The server never answers a POST, so a pinned GET keeps `doctor` from waiting.
            ("TPU_TOKEN_METHOD", "get"),
        ];
        settings.extend(proxy_variables);

        let (_, output) = self.site.run("doctor", &settings).await;
        output
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_go_through_a_socks_proxy() {
    let site = HttpsSite::start().await;

    for (start_of_url, password, requested_host, dns_line) in [
        (
            "socks5h://",
            None,
            "localhost",
            "unknown DNS the proxy resolves",
        ),
        (
            "socks5h://user:p%40ss@",
            Some("p@ss"),
            "localhost",
            "unknown DNS",
        ),
        ("socks5://", None, "an address", "ok DNS localhost resolves"),
    ] {
        let proxy = SocksProxy::start(password).await;
        let proxy_url = format!("{start_of_url}{}", proxy.address);

        let output = site.doctor_output(&[("HTTPS_PROXY", &proxy_url)]).await;

        let proxy_line = format!("ok proxy calls go through {}", proxy.address);
        assert_shows(
            &output,
            &[&proxy_line, dns_line, "ok TLS", "not JSON (200)"],
        );
        assert_eq!(*proxy.requested_host.lock(), requested_host);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_failure_of_a_socks_proxy_has_its_own_words() {
    let site = Site::new(Engine::Sqlite).await;
    let provider_url = format!("https://localhost:{}", free_port());
    let open = SocksProxy::start(None).await.address;
    let with_password = SocksProxy::start(Some("right")).await.address;
    let closed = format!("127.0.0.1:{}", free_port());

    for (user, address, cause) in [
        ("", &open, "proxy refused"),
        ("", &with_password, "SOCKS proxy wants another user"),
        (
            "user:hunter2@",
            &with_password,
            "SOCKS proxy wants another user",
        ),
        ("", &closed, "proxy cannot be reached"),
    ] {
        let proxy_url = format!("socks5h://{user}{address}");
        let settings = [
            ("TPU_OAUTH_URL", &*provider_url),
            ("HTTPS_PROXY", &proxy_url),
        ];

        let proxy_line = format!("FAIL proxy {address}");
        assert_doctor_and_serve_report(&site, &settings, &[cause, &proxy_line]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_proxy_variable_that_takes_effect_is_checked() {
    let site = HttpsSite::start().await;
    let proxy = SocksProxy::start(None).await;
    let valid = &*format!("socks5h://{}", proxy.address);
    let invalid = "socks://127.0.0.1:1";

    for (variables, expected) in [
        (
            [("HTTPS_PROXY", valid), ("ALL_PROXY", invalid)],
            "ok proxy calls go through",
        ),
        (
            [("HTTPS_PROXY", valid), ("https_proxy", invalid)],
            "ok proxy calls go through",
        ),
        (
            [("ALL_PROXY", valid), ("all_proxy", invalid)],
            "ok proxy calls go through",
        ),
        (
            [("HTTPS_PROXY", invalid), ("NO_PROXY", "localhost")],
            "ok proxy none",
        ),
        (
            [("HTTPS_PROXY", invalid), ("ALL_PROXY", valid)],
            "HTTPS_PROXY is not",
        ),
        (
            [("HTTPS_PROXY", ""), ("ALL_PROXY", invalid)],
            "ALL_PROXY is not",
        ),
    ] {
        assert_shows(&site.doctor_output(&variables).await, &[expected]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_proxy_variable_is_checked_if_no_https_call_can_be_made() {
    let site = Site::new(Engine::Sqlite).await;
    let api_url = format!("https://localhost:{}", free_port());
    let mut settings = vec![
        ("TPU_API_URL", &*api_url),
        ("ALL_PROXY", "socks://127.0.0.1:1"),
    ];

    let (passed, output) = site.run("doctor", &settings).await;
    assert!(passed, "{output}");

    settings.push(("TPU_API_KEY", "key"));
    let (_, output) = site.run("doctor", &settings).await;
    assert_shows(&output, &["ALL_PROXY is not"]);
}
