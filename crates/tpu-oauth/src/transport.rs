//! Sends one HTTP request and reads its reply, with limits on time and size. No secret gets into
//! its errors or its log line.

use std::{
    sync::{Arc, Weak},
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use reqwest::{
    ClientBuilder, Method, Request, RequestBuilder, Response,
    header::{self, HeaderMap},
    redirect,
};
use serde_json::Value;
use tokio::{sync::OwnedSemaphorePermit, time::timeout};
use url::Url;

use crate::{Cause, Error, network, proxy, reply::Reply, retry_after, shape};

/// TPU may go on working on a call for this many times the usual time limit. By default that makes a
/// minute, which is as long as a gateway such as nginx waits.
pub(crate) const LONGEST_CALL_FACTOR: u32 = 6;

const MAX_REPLY_BYTES: usize = 256 * 1024;
/// PHP sends these bytes before the JSON if one of its source files begins with them.
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    https_client: reqwest::Client,
    /// The client for plain `http`, which goes to loopback only. It never uses a proxy, because
    /// without TLS the proxy could read the client secret and the tokens.
    loopback_client: reqwest::Client,
    timeout: Duration,
    /// The `Retry-After` of the latest error reply.
    pub retry_after: Arc<Mutex<Option<Duration>>>,
    /// What each call keeps until its reply has come: see `Client::with_permit`.
    pub permit: Weak<OwnedSemaphorePermit>,
}

impl Transport {
    /// Prepares for calls to `base_urls`. If none of them is `https`, it needs no CA certificates,
    /// so that the demo runs on any machine.
    pub fn new(timeout: Duration, base_urls: &[&Url]) -> Result<Self, Cause> {
        let loopback_client = client_builder(timeout)
            .no_proxy()
            .tls_certs_only([])
            .build()
            .map_err(|_| Cause::Tls)?;

        let mut https_urls = base_urls.to_vec();
        https_urls.retain(|url| url.scheme() == "https");

        let https_client = if https_urls.is_empty() {
            loopback_client.clone()
        } else {
            proxy::check_environment(&https_urls)?;
            client_builder(timeout)
                .build()
                .map_err(|_| network::why_no_ca_certificates())?
        };

        Ok(Self {
            https_client,
            loopback_client,
            timeout,
            retry_after: Arc::default(),
            permit: Weak::new(),
        })
    }

    /// Starts a request. Add its parameters, and pass it to [`Transport::send`].
    pub fn request(&self, method: Method, url: Url) -> RequestBuilder {
        let client = match url.scheme() {
            "https" => &self.https_client,
            _ => &self.loopback_client,
        };

        client
            .request(method, url)
            .header(header::ACCEPT, "application/json")
    }

    /// Returns the reply, whatever its status. It fails only if no whole reply arrives.
    pub async fn send(&self, request: RequestBuilder) -> Result<Reply, Error> {
        let (client, request) = request.build_split();
        let request = request.map_err(network_error)?;
        let method = request.method().clone();
        // The log gets the path alone, because the query may hold a secret.
        let path = request.url().path().to_owned();

        let (response, body) = match self.permit.upgrade() {
            Some(permit) => self.call_with_permit(client, request, permit).await?,
            None => call(client, request).await?,
        };
        let reply = Reply {
            status: response.status().as_u16(),
            json: parse_json(&body),
        };

        self.record_retry_after(&reply, response.headers());
        tracing::debug!("{method} {path} -> {}", describe(&reply, &body));
        Ok(reply)
    }

    /// Runs a call in a task of its own, which keeps `permit` until the reply has come. That may be
    /// after our caller has left, and after the call's time limit.
    async fn call_with_permit(
        &self,
        client: reqwest::Client,
        mut request: Request,
        permit: Arc<OwnedSemaphorePermit>,
    ) -> Result<(Response, Vec<u8>), Error> {
        let longest_call = self.timeout.saturating_mul(LONGEST_CALL_FACTOR);
        let time_limit = request.timeout_mut().replace(longest_call);

        let task = tokio::spawn(async move {
            let result = call(client, request).await;
            drop(permit);
            result
        });
        let joined = timeout(time_limit.unwrap_or(self.timeout), task).await;
        let joined = joined.map_err(|_elapsed| Error::Unavailable(Cause::Timeout))?;
        // A task fails only if it panics or the runtime shuts down.
        joined.map_err(|_| Error::Unavailable(Cause::Connection))?
    }

    /// The time in the `Date` header of the reply to a GET.
    pub async fn server_time(&self, url: Url) -> Result<Option<SystemTime>, Error> {
        let request = self.request(Method::GET, url);
        let response = request.send().await.map_err(network_error)?;

        Ok(retry_after::date_in(response.headers(), "date"))
    }

    /// Stores the reply's `Retry-After` for `Client::retry_after`. Every error reply replaces the
    /// stored value, so that a caller never reads that of an older reply. A success changes
    /// nothing, because another caller may be about to read the value.
    fn record_retry_after(&self, reply: &Reply, headers: &HeaderMap) {
        let wait = match reply.effective_status() {
            ..400 => return,
            status @ (429 | 500..) => retry_after::parse(status, headers),
            _ => None,
        };
        *self.retry_after.lock() = wait;
    }
}

fn client_builder(timeout: Duration) -> ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("tpu-oauth/", env!("CARGO_PKG_VERSION")))
        // Following a redirect could send our secret to another host.
        .redirect(redirect::Policy::none())
        // Connections are not reused. An idle one can break unnoticed, and then we could not tell
        // whether TPU got the request. Nor could we simply retry: if TPU did get a refresh, it has
        // probably used up the refresh token.
        .pool_max_idle_per_host(0)
        // reqwest divides this time among the host's IP addresses, so if one does not answer, there
        // is time to try the next.
        .connect_timeout(timeout)
        .timeout(timeout)
}

/// Sends the request, and reads the body of its reply.
async fn call(client: reqwest::Client, request: Request) -> Result<(Response, Vec<u8>), Error> {
    let mut response = client.execute(request).await.map_err(network_error)?;
    let mut body = Vec::new();

    while let Some(chunk) = response.chunk().await.map_err(network_error)? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(Error::Unavailable(Cause::TooLarge));
        }
        body.extend_from_slice(&chunk);
    }

    Ok((response, body))
}

/// Reads the body as JSON, whatever its `Content-Type`: PHP sends `text/html` by default.
fn parse_json(body: &[u8]) -> Option<Value> {
    let mut text = body.trim_ascii();
    while let Some(rest) = text.strip_prefix(BYTE_ORDER_MARK) {
        text = rest.trim_ascii();
    }

    if text.is_empty() {
        return Some(Value::Null);
    }
    serde_json::from_slice(text).ok()
}

/// Describes a reply for the log, with none of its values.
fn describe(reply: &Reply, body: &[u8]) -> String {
    let status = reply.status;
    let shape = match &reply.json {
        Some(json) => shape::describe(json),
        None => "not JSON".to_owned(),
    };

    if body.starts_with(BYTE_ORDER_MARK) {
        format!("{status} BOM {shape}")
    } else {
        format!("{status} {shape}")
    }
}

fn network_error(error: reqwest::Error) -> Error {
    Error::Unavailable(network::cause_of(&error))
}
