//! A request from an app's server, parsed in the same way for every endpoint.

use std::collections::HashMap;

use axum::{
    body::Bytes,
    extract::{FromRequest, Request, rejection::BytesRejection},
    http::{HeaderMap, Method},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use url::form_urlencoded;

use crate::error::OAuthError;

/// The parameters and credentials that an OAuth client has sent. It is an axum extractor.
pub(crate) struct ClientRequest {
    pub method: Method,
    /// The query of a GET, or the form of a POST.
    pub parameters: HashMap<String, String>,
    /// The token of `Authorization: Bearer`
    /// ([RFC 6750 §2.1](https://www.rfc-editor.org/rfc/rfc6750#section-2.1)).
    pub bearer_token: Option<String>,
    pub basic_auth: Option<BasicAuth>,
    /// The `apiKey` header of the REST API.
    pub api_key: Option<String>,
    /// Whether it has a header that only browsers send.
    pub is_from_browser: bool,
}

/// A client's id and secret, from `Authorization: Basic`
/// ([RFC 6749 §2.3.1](https://www.rfc-editor.org/rfc/rfc6749#section-2.3.1)).
pub(crate) struct BasicAuth {
    pub client_id: String,
    pub client_secret: String,
}

impl ClientRequest {
    /// Returns a parameter. An empty one counts as missing
    /// ([RFC 6749 §3.2](https://www.rfc-editor.org/rfc/rfc6749#section-3.2)).
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    /// Returns a parameter, or the error for a request that lacks it.
    pub fn required_parameter(&self, name: &'static str) -> Result<&str, OAuthError> {
        self.parameter(name).ok_or(OAuthError::missing(name))
    }

    /// Returns the client id from the parameters, or else from HTTP Basic.
    pub fn client_id(&self) -> Option<&str> {
        let from_header = self.basic_auth.as_ref().map(|auth| auth.client_id.as_str());
        self.parameter("client_id").or(from_header)
    }

    /// Returns the client secret from the parameters, or else from HTTP Basic.
    pub fn client_secret(&self) -> Option<&str> {
        let from_header = self
            .basic_auth
            .as_ref()
            .map(|auth| auth.client_secret.as_str());
        self.parameter("client_secret").or(from_header)
    }

    /// Returns the code or token that the request carries, which tells whose request it is.
    pub fn code_or_token(&self) -> Option<&str> {
        self.bearer_token
            .as_deref()
            .or(self.parameter("code"))
            .or(self.parameter("refresh_token"))
            .or(self.parameter("access_token"))
    }
}

impl<S: Send + Sync> FromRequest<S> for ClientRequest {
    type Rejection = BytesRejection;

    async fn from_request(request: Request, state: &S) -> Result<Self, Self::Rejection> {
        let method = request.method().clone();
        let headers = request.headers();

        let authorization = header_text(headers, "authorization").unwrap_or_default();
        let bearer_token = authorization.strip_prefix("Bearer ").map(String::from);
        let basic_auth = BasicAuth::parse(authorization);
        let api_key = header_text(headers, "apikey").map(String::from);
        // `Sec-Fetch-Mode` would not do, because Node's `fetch` sends it too.
        let is_from_browser =
            headers.contains_key("origin") || headers.contains_key("sec-fetch-site");

        let content_type = header_text(headers, "content-type").unwrap_or_default();
        let is_form = content_type.contains("form-urlencoded");
        let parameters = match method {
            Method::GET => {
                let query = request.uri().query().unwrap_or_default();
                parse_parameters(query.as_bytes())
            }
            Method::POST if is_form => {
                let body = Bytes::from_request(request, state).await?;
                parse_parameters(&body)
            }
            _ => HashMap::new(),
        };

        Ok(Self {
            method,
            parameters,
            bearer_token,
            basic_auth,
            api_key,
            is_from_browser,
        })
    }
}

impl BasicAuth {
    /// Parses an `Authorization` header that holds `id:secret` in base64.
    fn parse(authorization: &str) -> Option<Self> {
        let encoded = authorization.strip_prefix("Basic ")?;
        let bytes = BASE64_STANDARD.decode(encoded).ok()?;
        let text = str::from_utf8(&bytes).ok()?;
        let (client_id, client_secret) = text.split_once(':')?;
        Some(Self {
            client_id: client_id.into(),
            client_secret: client_secret.into(),
        })
    }
}

fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

fn parse_parameters(encoded: &[u8]) -> HashMap<String, String> {
    form_urlencoded::parse(encoded).into_owned().collect()
}
