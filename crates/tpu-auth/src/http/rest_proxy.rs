//! `GET /tpu-api/…`: calls TPU's REST API for a page, which never sees the token.

use axum::{
    Json,
    extract::OriginalUri,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use tpu_oauth::{Client, Secret};
use url::form_urlencoded;

use super::Visitor;
use crate::Error;

/// Passes only the path and the query on to TPU, and only the status and the JSON back. So no
/// cookie or header of the browser reaches TPU.
pub(super) async fn call_rest_api(
    visitor: Visitor,
    OriginalUri(uri): OriginalUri,
) -> Result<Response, Error> {
    let signed_in = visitor.require().await?;

    // The path must be exactly one of `api_paths`. We do not percent-decode it first, so a
    // disguised path, such as one with `%2e%2e` for `..`, matches nothing and is refused.
    let path = uri
        .path()
        .strip_prefix("/tpu-api/")
        .ok_or(Error::NotFound)?;
    let is_listed = visitor
        .auth()
        .config()
        .api_paths
        .iter()
        .any(|listed| listed == path);
    let has_api_key = visitor.sessions().client().config().api_key.is_some();
    if !is_listed || !has_api_key {
        return Err(Error::NotFound);
    }

    let query: Vec<(String, String)> =
        form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .into_owned()
            .filter(|(name, _)| !is_reserved_parameter(name))
            .collect();
    let query = &query;
    let call =
        |client: Client, token: Secret| async move { client.api_get(path, query, &token).await };
    let reply = signed_in.call_api(call).await?;

    let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::BAD_GATEWAY);
    Ok((status, Json(reply.body)).into_response())
}

/// Whether the browser must not set this parameter.
///
/// TPU's server appears to use the PHP framework Yii. There, `_method` and `r` override the HTTP
/// method and the path, which would bypass the `api_paths` setting. PHP also reads `access.token`
/// and `access_token[]` as `access_token`, so we compare only the letters of a name. The browser
/// must not replace the token or the API key that we send.
fn is_reserved_parameter(name: &str) -> bool {
    let letters: String = name
        .to_lowercase()
        .chars()
        .filter(char::is_ascii_alphabetic)
        .collect();
    let is_credential = letters.starts_with("accesstoken") || letters.starts_with("apikey");
    let is_override = letters == "method" || letters == "r";
    is_credential || is_override
}
