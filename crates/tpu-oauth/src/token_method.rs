//! GET or POST at `/access_token`. A GET puts the client secret into a URL, which servers log, so
//! it is the last resort.

use std::time::Duration;

use reqwest::Method;

use crate::{Client, Error, transport::Reply};

/// How to call `/access_token`. TPU's documentation says GET in one place and POST in another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenMethod {
    /// POST, and GET only if the reply leaves doubt that the form was read. What works is kept.
    Auto,
    /// Always GET, with the secret in the query.
    Get,
    /// Always a form POST.
    Post,
}

impl Client {
    /// The method in use: the configured one, or what [`TokenMethod::Auto`] has found out so far.
    pub fn token_method(&self) -> TokenMethod {
        self.learned
            .token_method
            .get()
            .copied()
            .unwrap_or(self.config.token_method)
    }
}

/// Returns the reply that understood the request, if any did.
pub(crate) async fn send(
    client: &Client,
    parameters: &[(&str, &str)],
    timeout: Duration,
) -> Result<Reply, Error> {
    let send_as = async |method: TokenMethod| {
        let url = client.endpoint("access_token");
        let request = match method {
            TokenMethod::Get => client.http.request(Method::GET, url).query(parameters),
            _ => client.http.request(Method::POST, url).form(parameters),
        };
        let reply = client.http.send(request.timeout(timeout)).await?;
        if reply.shows_that_the_grant_was_read() {
            client.learned.token_method.get_or_init(|| method);
        }
        Ok(reply)
    };
    match client.token_method() {
        TokenMethod::Auto => {
            let reply = send_as(TokenMethod::Post).await?;
            if reply.shows_that_the_grant_was_read() || !get_may_help(client, &reply).await {
                return Ok(reply);
            }
            let second = send_as(TokenMethod::Get).await?;
            Ok(if second.was_not_understood() {
                reply
            } else {
                second
            })
        }
        method => send_as(method).await,
    }
}

/// Settles the doubt with a request that carries no secret.
async fn get_may_help(client: &Client, refusal: &Reply) -> bool {
    if matches!(refusal.effective_status(), ..400 | 408 | 429 | 500..) {
        return false;
    }
    let empty = |method: Method| client.http.request(method, client.endpoint("access_token"));
    if refusal.is_from_the_app() {
        // If an empty form gets the same words, ours made no difference.
        let reply = client
            .http
            .send(empty(Method::POST).form::<[(&str, &str)]>(&[]))
            .await;
        reply.is_ok_and(|reply| reply.says_the_same_as(refusal))
    } else {
        // A filter that stops a GET as well would only log the secret.
        let reply = client.http.send(empty(Method::GET)).await;
        reply.is_ok_and(|reply| !reply.says_the_same_as(refusal))
    }
}
