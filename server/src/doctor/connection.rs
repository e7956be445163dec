//! Reports on each stage of the connection to TPU: the proxy, DNS, TCP and TLS.

use std::time::Duration;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tpu_oauth::{Cause, Error, Url};

use super::{Report, remedy::with_remedy};

const PROXY_TIMEOUT: Duration = Duration::from_secs(10);

/// Reports on one call to `url`. `failure` is the error of that call, if it failed.
pub async fn check(report: &mut Report, url: &Url, failure: Option<Error>) {
    let proxy = Proxy::for_url(url);

    report_proxy(report, url, proxy.as_ref(), failure).await;
    report_dns(report, url, proxy.as_ref(), failure);

    let Some(error) = failure else {
        if url.scheme() == "https" {
            report.ok("TLS", "the certificate is trusted");
        } else {
            report.unknown("TLS", "not used: the URL is plain http on loopback");
        }
        return;
    };

    if is_tls_error(error) {
        report.fail("TLS", with_remedy(error));
        return;
    }

    let is_reported_above = match proxy {
        Some(_) if is_proxy_error(error) => true,
        Some(proxy) if proxy.resolves_names() => false,
        _ => error.cause() == Cause::Dns,
    };
    if !is_reported_above {
        report.fail("connection", with_remedy(error));
    }
    report.unknown("TLS", "it needs a connection");
}

async fn report_proxy(
    report: &mut Report,
    url: &Url,
    proxy: Option<&Proxy>,
    failure: Option<Error>,
) {
    let Some(proxy) = proxy else {
        report.ok("proxy", "none; calls go direct");
        return;
    };
    let address = proxy.address();

    let Some(error) = failure.filter(|error| is_proxy_error(*error)) else {
        report.ok("proxy", format!("calls go through {address}"));
        return;
    };

    let problem = with_remedy(error);
    match proxy.status_of_connect(url).await {
        Some(status) => report.fail("proxy", format!("{address} answers {status}: {problem}")),
        None => report.fail("proxy", format!("{address}: {problem}")),
    }
}

fn report_dns(report: &mut Report, url: &Url, proxy: Option<&Proxy>, failure: Option<Error>) {
    if proxy.is_some_and(Proxy::resolves_names) {
        report.unknown("DNS", "the proxy resolves the name");
        return;
    }
    let Some(domain) = url.domain() else {
        report.ok("DNS", "not needed for an IP address");
        return;
    };

    match failure {
        Some(error) if error.cause() == Cause::Dns => report.fail("DNS", with_remedy(error)),
        Some(error) if error.cause() == Cause::Timeout => {
            report.unknown("DNS", "there was no answer");
        }
        _ => report.ok("DNS", format!("{domain} resolves")),
    }
}

fn is_proxy_error(error: Error) -> bool {
    matches!(
        error.cause(),
        Cause::ProxyUnreachable
            | Cause::ProxyAuthentication
            | Cause::SocksAuthentication
            | Cause::ProxyRefused
    )
}

fn is_tls_error(error: Error) -> bool {
    matches!(
        error.cause(),
        Cause::Tls
            | Cause::CertificateExpired
            | Cause::CertificateMisnamed
            | Cause::CertificateUntrusted
    )
}

/// The proxy that the environment names for calls to TPU.
struct Proxy(Intercept);

impl Proxy {
    /// Chooses the proxy with the same matcher as reqwest, our HTTP library. So this is the proxy
    /// that the OAuth client really uses.
    fn for_url(url: &Url) -> Option<Self> {
        // The client never sends plain `http` through a proxy.
        if url.scheme() != "https" {
            return None;
        }

        let uri = url.as_str().parse().ok()?;
        Matcher::from_env().intercept(&uri).map(Self)
    }

    fn scheme(&self) -> &str {
        self.0.uri().scheme_str().unwrap_or_default()
    }

    /// Whether the proxy does the DNS lookup of TPU's host. With `socks4` and `socks5`, this
    /// machine does it instead.
    fn resolves_names(&self) -> bool {
        !matches!(self.scheme(), "socks4" | "socks5")
    }

    /// The host and port. It is safe to print, because it has no user or password.
    fn address(&self) -> String {
        let host = self.0.uri().host().unwrap_or_default();
        let default_port = if self.scheme() == "https" { 443 } else { 80 };
        let port = self.0.uri().port_u16().unwrap_or(default_port);
        format!("{host}:{port}")
    }

    /// Asks an HTTP proxy for a tunnel to `url`, and returns the status of its reply. The OAuth
    /// client has just sent the same request, but its error does not include the status.
    async fn status_of_connect(&self, url: &Url) -> Option<u16> {
        if self.scheme() != "http" {
            return None;
        }
        let request = self.connect_request(url)?;

        let mut status_line = *b"HTTP/1.1 000";
        let exchange = async {
            let mut stream = TcpStream::connect(self.address()).await?;
            stream.write_all(request.as_bytes()).await?;
            stream.read_exact(&mut status_line).await
        };
        let outcome = timeout(PROXY_TIMEOUT, exchange).await;
        if !matches!(outcome, Ok(Ok(_))) {
            return None;
        }

        let digits = status_line.last_chunk::<3>()?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    /// See [RFC 9110, section 9.3.6](https://www.rfc-editor.org/rfc/rfc9110#section-9.3.6).
    fn connect_request(&self, url: &Url) -> Option<String> {
        let target = format!("{}:{}", url.host_str()?, url.port_or_known_default()?);

        let mut request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n");
        if let Some(credentials) = self.0.basic_auth() {
            request += &format!("Proxy-Authorization: {}\r\n", credentials.to_str().ok()?);
        }
        request += "\r\n";

        Some(request)
    }
}
