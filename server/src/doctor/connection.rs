//! The way to the provider: the proxy, DNS, the connection and TLS.

use std::time::Duration;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tpu_oauth::{Cause, Error, Url};

use super::{Report, remedy::with_remedy};

pub async fn check(report: &mut Report, url: &Url, failure: Option<Error>) {
    let is_https = url.scheme() == "https";
    // The very rules that the client goes by.
    let proxy = url
        .as_str()
        .parse()
        .ok()
        .and_then(|uri| Matcher::from_env().intercept(&uri));
    let proxy = proxy.filter(|_| is_https);
    let cause = failure.map(|error| error.cause());
    let is_proxy_fault = matches!(
        cause,
        Some(Cause::ProxyUnreachable | Cause::ProxyAuthentication | Cause::ProxyRefused)
    );
    match (&proxy, failure) {
        (Some(proxy), Some(error)) if is_proxy_fault => {
            let status = status_of(proxy, url)
                .await
                .map(|status| format!(" answers {status}"));
            let (address, status) = (address_of(proxy), status.unwrap_or_default());
            report.fail(
                "proxy",
                format!("{address}{status}: {}", with_remedy(error)),
            );
        }
        (Some(proxy), _) => report.ok("proxy", format!("calls go through {}", address_of(proxy))),
        (None, _) => report.ok("proxy", "none; calls go direct"),
    }
    match (cause, url.domain()) {
        _ if proxy.is_some() => report.unknown("DNS", "the proxy resolves the name"),
        (Some(Cause::Dns), _) => report.fail("DNS", with_remedy(Error::Unavailable(Cause::Dns))),
        (_, None) => report.ok("DNS", "not needed for an IP address"),
        (Some(Cause::Timeout), _) => report.unknown("DNS", "there was no answer"),
        (_, Some(name)) => report.ok("DNS", format!("{name} resolves")),
    }
    let Some(error) = failure else {
        return match is_https {
            true => report.ok("TLS", "the certificate is trusted"),
            false => report.unknown("TLS", "not used: the URL is plain http on loopback"),
        };
    };
    match error.cause() {
        Cause::Tls
        | Cause::CertificateExpired
        | Cause::CertificateMisnamed
        | Cause::CertificateUntrusted => return report.fail("TLS", with_remedy(error)),
        Cause::Dns if proxy.is_none() => {}
        _ if is_proxy_fault && proxy.is_some() => {}
        _ => report.fail("connection", with_remedy(error)),
    }
    report.unknown("TLS", "it needs a connection");
}

/// With no user or password in it.
fn address_of(proxy: &Intercept) -> String {
    format!(
        "{}:{}",
        proxy.uri().host().unwrap_or_default(),
        proxy.uri().port_u16().unwrap_or(80)
    )
}

/// Asks for the tunnel once more, because the client does not keep the status of a refusal.
async fn status_of(proxy: &Intercept, url: &Url) -> Option<u16> {
    proxy
        .uri()
        .scheme_str()
        .filter(|scheme| *scheme == "http")?;
    let target = format!("{}:{}", url.host_str()?, url.port_or_known_default()?);
    let password = proxy.basic_auth().and_then(|header| header.to_str().ok());
    let password = password
        .map(|it| format!("Proxy-Authorization: {it}\r\n"))
        .unwrap_or_default();
    let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{password}\r\n");
    let mut start = *b"HTTP/1.1 000";
    let ask = async {
        let mut stream = TcpStream::connect(address_of(proxy)).await?;
        stream.write_all(request.as_bytes()).await?;
        stream.read_exact(&mut start).await
    };
    timeout(Duration::from_secs(10), ask).await.ok()?.ok()?;
    str::from_utf8(start.last_chunk::<3>()?).ok()?.parse().ok()
}
