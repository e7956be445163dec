//! Calling TPU's REST API on behalf of a page.

use axum::{
    Json,
    extract::OriginalUri,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use tpu_oauth::{Client, Secret};
use url::form_urlencoded;

use super::Visitor;
use crate::{Error, session::SignIns};

/// `GET /tpu-api/…`. Only the listed path and the query go out; only status and JSON come back.
pub(super) async fn get(
    visitor: Visitor,
    OriginalUri(uri): OriginalUri,
) -> Result<Response, Error> {
    let SignIns { config, client, .. } = &**visitor.sign_ins();
    // Compared before any decoding, so another spelling of a path is just an unlisted one.
    let asked = uri.path().strip_prefix("/tpu-api/");
    let signed_in = visitor.require().await?;
    let path = config
        .api_paths
        .iter()
        .find(|path| Some(path.as_str()) == asked);
    let path = path
        .filter(|_| client.config().api_key.is_some())
        .ok_or(Error::NotFound)?;

    let query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned();
    let query: &Vec<_> = &query.filter(|(name, _)| !is_reserved(name)).collect();
    let call =
        |client: Client, token: Secret| async move { client.api_get(path, query, &token).await };
    let reply = signed_in.call_api(call).await?;
    let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::BAD_GATEWAY);
    Ok((status, Json(reply.body)).into_response())
}

/// Credentials, and Yii's overrides of method and route. PHP reads `access.token` and
/// `access_token[]` as `access_token`, so only the letters are compared.
fn is_reserved(name: &str) -> bool {
    let letters = name
        .to_lowercase()
        .replace(|it: char| !it.is_ascii_alphabetic(), "");
    ["accesstoken", "apikey"]
        .iter()
        .any(|credential| letters.starts_with(credential))
        || letters == "method"
        || letters == "r"
}
