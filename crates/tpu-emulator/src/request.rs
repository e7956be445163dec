//! What a server-to-server request has brought.

use std::collections::HashMap;

use axum::{
    body::Bytes,
    extract::{FromRequest, Request},
    http::Method,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use url::form_urlencoded;

use crate::error::Refusal;

pub(crate) struct Call {
    pub method: Method,
    /// From the query of a GET or the form of a POST.
    pub parameters: HashMap<String, String>,
    pub bearer: Option<String>,
    /// The id and secret of HTTP Basic authentication.
    pub basic: Option<(String, String)>,
    pub api_key: Option<String>,
}

impl Call {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    pub fn require(&self, name: &'static str) -> Result<&str, Refusal> {
        self.get(name).ok_or(Refusal::BadParameter(name))
    }
}

impl<S: Send + Sync> FromRequest<S> for Call {
    type Rejection = <Bytes as FromRequest<S>>::Rejection;

    async fn from_request(request: Request, state: &S) -> Result<Self, Self::Rejection> {
        let headers = request.headers();
        let text = |name: &str| Some(headers.get(name)?.to_str().ok()?.to_owned());
        let bearer = text("authorization").and_then(|v| Some(v.strip_prefix("Bearer ")?.into()));
        let basic = text("authorization").as_deref().and_then(basic_credentials);
        let api_key = text("apikey");
        let is_form = text("content-type").is_some_and(|kind| kind.contains("form-urlencoded"));
        let method = request.method().clone();
        let encoded = if method == Method::POST && is_form {
            Bytes::from_request(request, state).await?
        } else if method == Method::GET {
            Bytes::from(request.uri().query().unwrap_or_default().to_owned())
        } else {
            Bytes::new()
        };
        let parameters = form_urlencoded::parse(&encoded).into_owned().collect();
        Ok(Self {
            method,
            parameters,
            bearer,
            basic,
            api_key,
        })
    }
}

fn basic_credentials(authorization: &str) -> Option<(String, String)> {
    let decoded = BASE64_STANDARD
        .decode(authorization.strip_prefix("Basic ")?)
        .ok()?;
    let (id, secret) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    Some((id.into(), secret.into()))
}
