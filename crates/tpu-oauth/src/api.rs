//! Calls to TPU's REST API. Its protocol is known only from what public integrations send.

use std::mem;

use reqwest::{Method, RequestBuilder, header::HeaderValue};
use serde_json::Value;

use crate::{Cause, Client, Error, Secret, client::append_path, reply::Credential};

const NO_API_KEY: Error = Error::Misconfigured(Cause::Setting("there is no usable API key"));
const LOCAL_TOKEN: Error = Error::Misconfigured(Cause::Setting(
    "`oauth_url` is on this machine, so `api_url` must be too",
));

/// Where REST calls carry the API key and the user's token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ApiCredentials {
    /// In the `apiKey` and `Authorization` headers
    /// ([RFC 6750, section 2.1](https://www.rfc-editor.org/rfc/rfc6750#section-2.1)).
    Headers,
    /// As `apiKey` and `access_token` in the query. Use this only if headers do not work, because
    /// the server may log the URL
    /// ([RFC 6750, section 2.3](https://www.rfc-editor.org/rfc/rfc6750#section-2.3)).
    Query,
}

/// The reply of a REST method (TPU's word for an endpoint of its REST API).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ApiReply {
    /// A 2xx, or a 4xx other than 401. If a 200 has an error in its body, this is the status of
    /// that error.
    pub status: u16,
    /// The body. If it repeats the API key or the token, they are replaced with `[hidden]`.
    pub body: Value,
}

impl Client {
    /// Calls a REST method, such as `auth/user`, on behalf of the owner of `access_token`.
    ///
    /// ```
    /// # use tpu_oauth::{Client, Error, Secret};
    /// # async fn example(client: Client, access_token: Secret) -> Result<(), Error> {
    /// let reply = client.api_get("auth/user", &[], &access_token).await?;
    /// if reply.status == 200 {
    ///     println!("Hello, user {}", reply.body["user_id"]);
    /// }
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    /// [`Error::Rejected`] on a 401: refresh the token, and try once more.
    /// [`Error::Misconfigured`] if there is no [API key](crate::Config::api_key), or if the token
    /// comes from an emulator on this machine and the REST API is elsewhere.
    pub async fn api_get(
        &self,
        path: &str,
        query: &[(String, String)],
        access_token: &Secret,
    ) -> Result<ApiReply, Error> {
        let api_key = self.config.api_key.as_ref().ok_or(NO_API_KEY)?;
        if self.config.sends_local_tokens_away() {
            return Err(LOCAL_TOKEN);
        }

        let url = append_path(&self.config.api_url, path);
        let request = self.transport.request(Method::GET, url).query(query);
        let request = self.add_api_credentials(request, api_key, access_token)?;
        let reply = self.transport.send(request).await?;

        // A 4xx is the REST endpoint's own answer, such as "not found", so the caller gets it as a
        // reply. A 401 is about the token, and becomes an error.
        let status = reply.effective_status();
        let mut body = match reply.json {
            Some(body) if matches!(status, 400 | 402..500) => body,
            _ => reply.into_body(Credential::AccessToken)?,
        };

        redact(&mut body, &[api_key.expose(), access_token.expose()]);
        Ok(ApiReply { status, body })
    }

    fn add_api_credentials(
        &self,
        request: RequestBuilder,
        api_key: &Secret,
        access_token: &Secret,
    ) -> Result<RequestBuilder, Error> {
        let api_key = api_key.expose();
        let access_token = access_token.expose();

        match self.config.api_credentials {
            ApiCredentials::Headers => {
                let mut key_header = HeaderValue::from_str(api_key).map_err(|_| NO_API_KEY)?;
                key_header.set_sensitive(true);
                Ok(request
                    .header("apiKey", key_header)
                    .bearer_auth(access_token))
            }
            ApiCredentials::Query => {
                Ok(request.query(&[("apiKey", api_key), ("access_token", access_token)]))
            }
        }
    }
}

/// Removes the API key and the token (`secrets`) from every JSON field name and value, because the
/// caller may pass the body on to a browser.
fn redact(value: &mut Value, secrets: &[&str]) {
    match value {
        Value::String(text) => *text = redact_text(text, secrets),
        Value::Number(number) => {
            let digits = number.to_string();
            if secrets.contains(&digits.as_str()) {
                *value = Value::Null;
            }
        }
        Value::Array(items) => {
            for item in items {
                redact(item, secrets);
            }
        }
        Value::Object(fields) => {
            for (name, mut field) in mem::take(fields) {
                redact(&mut field, secrets);
                fields.insert(redact_text(&name, secrets), field);
            }
        }
        Value::Null | Value::Bool(_) => {}
    }
}

fn redact_text(text: &str, secrets: &[&str]) -> String {
    let mut text = text.to_owned();
    for secret in secrets {
        text = text.replace(secret, "[hidden]");
    }
    text
}
