//! One HTTP exchange, within limits, with nothing secret in its errors or its log line.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use reqwest::{
    Method, RequestBuilder, Response,
    header::{self, HeaderMap},
    redirect,
};
use serde_json::Value;
use url::Url;

use crate::{Cause, Error, json, network};

const MAX_REPLY_BYTES: usize = 256 * 1024;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    https: reqwest::Client,
    /// Plain http goes to loopback only, and must never pass through a proxy in the clear.
    loopback: reqwest::Client,
    pub retry_after: Arc<Mutex<Option<Duration>>>,
}

#[derive(Clone)]
pub(crate) struct Reply {
    pub status: u16,
    /// `Null` if the body is empty, `None` if it is not JSON.
    pub json: Option<Value>,
}

impl Transport {
    /// Without `https` it needs no CA certificates, so that a demo runs anywhere.
    pub fn new(timeout: Duration, needs_https: bool) -> Result<Self, Cause> {
        let builder = || {
            reqwest::Client::builder()
                .user_agent(concat!("tpu-oauth/", env!("CARGO_PKG_VERSION")))
                .redirect(redirect::Policy::none())
                // An idle connection can die unseen, and a refresh may not be sent again to find out.
                .pool_max_idle_per_host(0)
                // Shared out among the host's addresses, so that a dead one leaves time for the next.
                .connect_timeout(timeout)
                .timeout(timeout)
        };
        let loopback = builder()
            .no_proxy()
            .tls_certs_only([])
            .build()
            .map_err(|_| Cause::Tls)?;
        let https = if needs_https {
            network::check_environment()?;
            builder().build().map_err(|_| network::missing_roots())?
        } else {
            loopback.clone()
        };
        Ok(Self {
            https,
            loopback,
            retry_after: Arc::default(),
        })
    }

    pub fn request(&self, method: Method, url: Url) -> RequestBuilder {
        let client = if url.scheme() == "https" {
            &self.https
        } else {
            &self.loopback
        };
        client
            .request(method, url)
            .header(header::ACCEPT, "application/json")
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Reply, Error> {
        let (client, request) = request.build_split();
        let request = request.map_err(unreachable)?;
        let (method, path) = (request.method().clone(), request.url().path().to_owned());
        let mut response = client.execute(request).await.map_err(unreachable)?;
        let body = read_body(&mut response).await?;
        // The content type is ignored: PHP's default is text/html, whatever the script prints.
        let mut text = body.trim_ascii();
        while let Some(rest) = text.strip_prefix(BYTE_ORDER_MARK) {
            text = rest.trim_ascii();
        }
        let json = if text.is_empty() {
            Some(Value::Null)
        } else {
            serde_json::from_slice(text).ok()
        };

        let status = response.status().as_u16();
        tracing::debug!(
            "{method} {path} -> {status}{} {}",
            if body.starts_with(BYTE_ORDER_MARK) {
                " BOM"
            } else {
                ""
            },
            json.as_ref().map_or("not JSON".into(), json::shape),
        );
        let reply = Reply { status, json };
        self.record_retry_after(&reply, response.headers());
        Ok(reply)
    }

    /// Every error reply replaces the stored wait, so that it never inherits an older one.
    /// A success changes nothing, because another caller may be about to read the value.
    fn record_retry_after(&self, reply: &Reply, headers: &HeaderMap) {
        let wait = match reply.effective_status() {
            ..400 => return,
            status @ (429 | 500..) => stated_wait(status, headers),
            _ => None,
        };
        *self.retry_after.lock() = wait;
    }

    pub async fn server_time(&self, url: Url) -> Result<Option<SystemTime>, Error> {
        let response = self
            .request(Method::GET, url)
            .send()
            .await
            .map_err(unreachable)?;
        Ok(date(response.headers(), "date"))
    }
}

async fn read_body(response: &mut Response) -> Result<Vec<u8>, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(Error::Unavailable(Cause::TooLarge));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

fn unreachable(error: reqwest::Error) -> Error {
    Error::Unavailable(network::cause_of(&error))
}

/// `Retry-After` as seconds or as a date, or what Yii's limiter sends.
fn stated_wait(status: u16, headers: &HeaderMap) -> Option<Duration> {
    let seconds = |name| {
        headers
            .get(name)?
            .to_str()
            .ok()?
            .parse()
            .ok()
            .map(Duration::from_secs)
    };
    let until_date = || {
        // By the server's own clock, which may differ from ours.
        let now = date(headers, "date").unwrap_or_else(SystemTime::now);
        date(headers, "retry-after")?.duration_since(now).ok()
    };
    // Yii sends this with every reply.
    let by_yii = || seconds("x-rate-limit-reset").filter(|_| status == 429);
    seconds("retry-after").or_else(until_date).or_else(by_yii)
}

fn date(headers: &HeaderMap, name: &str) -> Option<SystemTime> {
    httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok()
}

#[test]
fn a_wait_is_read_in_each_of_its_forms() {
    let (noon, later) = (
        "Mon, 01 Jan 2001 12:00:00 GMT",
        "Mon, 01 Jan 2001 12:01:30 GMT",
    );
    for (status, pairs, seconds) in [
        (503, &[("retry-after", "60")][..], Some(60)),
        (429, &[("retry-after", later), ("date", noon)], Some(90)),
        (429, &[("retry-after", noon), ("date", later)], None),
        (
            429,
            &[("retry-after", "-1"), ("x-rate-limit-reset", "7")],
            Some(7),
        ),
        (500, &[("x-rate-limit-reset", "7")], None),
    ] {
        let headers = pairs
            .iter()
            .map(|(name, it)| (name.parse().unwrap(), it.parse().unwrap()));
        assert_eq!(
            stated_wait(status, &headers.collect()),
            seconds.map(Duration::from_secs)
        );
    }
}
