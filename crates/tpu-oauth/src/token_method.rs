//! Chooses between POST and GET for `/access_token`.
//!
//! OAuth requires POST ([RFC 6749, section 3.2]), and forbids the client secret in a URL
//! ([section 2.3.1]), because servers log URLs. But one page of TPU's documentation says GET. So
//! the client tries POST first, and uses GET only when the server seems not to read the form.
//!
//! [RFC 6749, section 3.2]: https://www.rfc-editor.org/rfc/rfc6749#section-3.2
//! [section 2.3.1]: https://www.rfc-editor.org/rfc/rfc6749#section-2.3.1

use std::time::Duration;

use reqwest::{Method, RequestBuilder};

use crate::{Client, Error, reply::Reply};

/// The HTTP method for `/access_token`. TPU's documentation says GET in one place and POST in
/// another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenMethod {
    /// Tries POST, and then GET if the server seems not to have read the form. The client
    /// remembers the method that works.
    Auto,
    /// Always GET. The client secret is then in the URL, where the server may log it.
    Get,
    /// Always POST, with the parameters in a form.
    Post,
}

impl Client {
    /// The method in use: the configured one, or what [`TokenMethod::Auto`] has found out so far.
    pub fn token_method(&self) -> TokenMethod {
        match self.learned.token_method.get() {
            Some(learned_method) => *learned_method,
            None => self.config.token_method,
        }
    }

    /// Sends `parameters` to `/access_token`, by the method in use.
    pub(crate) async fn call_token_endpoint(
        &self,
        parameters: &[(&str, &str)],
        timeout: Duration,
    ) -> Result<Reply, Error> {
        match self.token_method() {
            TokenMethod::Auto => self.try_post_then_get(parameters, timeout).await,
            method => self.send_by(method, parameters, timeout).await,
        }
    }

    /// Returns the reply to the request that the server understood, or else the reply to POST.
    async fn try_post_then_get(
        &self,
        parameters: &[(&str, &str)],
        timeout: Duration,
    ) -> Result<Reply, Error> {
        let post_reply = self.send_by(TokenMethod::Post, parameters, timeout).await?;
        if post_reply.shows_that_the_grant_was_read() {
            return Ok(post_reply);
        }
        if !self.get_may_help(&post_reply).await {
            return Ok(post_reply);
        }

        let get_reply = self.send_by(TokenMethod::Get, parameters, timeout).await?;
        if get_reply.was_not_understood() {
            return Ok(post_reply);
        }
        Ok(get_reply)
    }

    /// Sends one request, and remembers its method if the server understood it.
    async fn send_by(
        &self,
        method: TokenMethod,
        parameters: &[(&str, &str)],
        timeout: Duration,
    ) -> Result<Reply, Error> {
        let request = self.token_request(method, parameters).timeout(timeout);
        let reply = self.transport.send(request).await?;

        if reply.shows_that_the_grant_was_read() {
            self.learned.token_method.get_or_init(|| method);
        }
        Ok(reply)
    }

    /// Whether a refused POST is worth repeating as GET. A GET puts the client secret into the URL,
    /// so this function decides with a test request that has no parameters.
    async fn get_may_help(&self, post_reply: &Reply) -> bool {
        if !post_reply.is_refusal() {
            return false;
        }

        if post_reply.has_json_body() {
            // The OAuth server itself refused. If it gives the same reply to an empty form, it has
            // not read our form, so GET may help.
            let empty_post = self.token_request(TokenMethod::Post, &[]);
            let outcome = self.transport.send(empty_post).await;
            outcome.is_ok_and(|reply| reply.says_the_same_as(post_reply))
        } else {
            // The reply has no JSON, so a gateway or an IP filter in front of the OAuth server
            // refused. GET helps only if the gateway or filter treats GET differently.
            let empty_get = self.token_request(TokenMethod::Get, &[]);
            let outcome = self.transport.send(empty_get).await;
            outcome.is_ok_and(|reply| !reply.says_the_same_as(post_reply))
        }
    }

    fn token_request(&self, method: TokenMethod, parameters: &[(&str, &str)]) -> RequestBuilder {
        let url = self.endpoint("access_token");

        if method == TokenMethod::Get {
            self.transport.request(Method::GET, url).query(parameters)
        } else {
            self.transport.request(Method::POST, url).form(parameters)
        }
    }
}
