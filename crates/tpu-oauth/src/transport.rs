//! One HTTP exchange, within limits, with nothing secret in its errors or its log line.

use std::time::{Duration, SystemTime};

use reqwest::{Method, RequestBuilder, header, redirect};
use serde_json::Value;
use url::Url;

use crate::{Cause, Client, Error, json};

const MAX_REPLY_BYTES: usize = 256 * 1024;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    https: reqwest::Client,
    /// Plain http goes to loopback only, and must never pass through a proxy in the clear.
    loopback: reqwest::Client,
}

#[derive(Clone)]
pub(crate) struct Reply {
    pub status: u16,
    /// `Null` if the body is empty, `None` if it is not JSON.
    pub json: Option<Value>,
}

impl Transport {
    pub fn new(timeout: Duration) -> Result<Self, Error> {
        let builder = || {
            reqwest::Client::builder()
                .user_agent(concat!("tpu-oauth/", env!("CARGO_PKG_VERSION")))
                .redirect(redirect::Policy::none())
                .pool_max_idle_per_host(16)
                .timeout(timeout)
        };
        let no_tls = |_| Error::Misconfigured(Cause::Setting("the system has no CA certificates"));
        Ok(Self {
            https: builder().build().map_err(no_tls)?,
            loopback: builder().no_proxy().tls_certs_only([]).build().map_err(no_tls)?,
        })
    }

    pub fn request(&self, method: Method, url: Url) -> RequestBuilder {
        let client = if url.scheme() == "https" { &self.https } else { &self.loopback };
        client.request(method, url).header(header::ACCEPT, "application/json")
    }
}

pub(crate) async fn send(request: RequestBuilder) -> Result<Reply, Error> {
    let (client, request) = request.build_split();
    let request = request.map_err(unreachable)?;
    let (method, path) = (request.method().clone(), request.url().path().to_owned());
    let mut response = client.execute(request).await.map_err(unreachable)?;

    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(Error::Unavailable(Cause::TooLarge));
        }
        body.extend_from_slice(&chunk);
    }
    // The content type is ignored: PHP's default is text/html, whatever the script prints.
    let mut text = body.trim_ascii();
    while let Some(rest) = text.strip_prefix(BYTE_ORDER_MARK) {
        text = rest.trim_ascii();
    }
    let json = if text.is_empty() { Some(Value::Null) } else { serde_json::from_slice(text).ok() };

    let status = response.status().as_u16();
    tracing::debug!(
        "{method} {path} -> {status}{} {}",
        if body.starts_with(BYTE_ORDER_MARK) { " BOM" } else { "" },
        json.as_ref().map_or("not JSON".into(), json::shape),
    );
    Ok(Reply { status, json })
}

/// Keeps only the kind of a reqwest error: its text holds the URL, and with GET the secret.
fn unreachable(error: reqwest::Error) -> Error {
    let sources = std::iter::successors(std::error::Error::source(&error), |error| error.source());
    let story = sources.map(|source| source.to_string().to_lowercase()).collect::<String>();
    let mentions = |words: &[&str]| words.iter().any(|word| story.contains(word));
    Error::Unavailable(if error.is_timeout() {
        Cause::Timeout
    } else if mentions(&["dns error"]) {
        Cause::Dns
    } else if mentions(&["certificate", "handshake", "corrupt message", "fatal alert"]) {
        Cause::Tls
    } else {
        Cause::Connection
    })
}

impl Client {
    /// Reaches the provider without credentials and returns its clock, if it sends a `Date`.
    ///
    /// # Errors
    /// [`Error::Unavailable`] if no HTTP reply comes.
    pub async fn server_time(&self) -> Result<Option<SystemTime>, Error> {
        let request = self.http.request(Method::GET, self.endpoint("check-token"));
        let response = request.send().await.map_err(unreachable)?;
        let date = response.headers().get(header::DATE).and_then(|date| date.to_str().ok());
        Ok(date.and_then(|date| httpdate::parse_http_date(date).ok()))
    }
}
