//! Calling TPU's REST API for a user.

use axum::{
    Json,
    extract::OriginalUri,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use tpu_oauth::{Client, Error::Rejected, Secret, Study};
use url::form_urlencoded;

use crate::{Error, SignedIn, Visitor};

impl SignedIn {
    /// What the user studies. The worked example of [`SignedIn::call_api`].
    ///
    /// # Errors
    /// As [`SignedIn::call_api`].
    pub async fn studies(&self) -> Result<Vec<Study>, Error> {
        self.call_api(|client, token| async move { client.studies(&token).await }).await
    }

    /// Runs `call` with a live token. If the token is refused, renews it and runs `call` once more.
    ///
    /// # Errors
    /// As [`SignedIn::renew`]. A second refusal is [`Error::Misconfigured`] and ends nothing: the
    /// API key may be what is wrong.
    pub async fn call_api<T, Call>(&self, call: impl Fn(Client, Secret) -> Call) -> Result<T, Error>
    where
        Call: Future<Output = Result<T, tpu_oauth::Error>>,
    {
        let client = &self.core.client;
        let current = self.with_live_token().await?;
        let result = match call(client.clone(), current.stored_token()?).await {
            Err(Rejected(_)) => call(client.clone(), current.renew().await?.stored_token()?).await,
            result => result,
        };
        let user_id = Some(self.user().user_id);
        result.map_err(|error| Error::of_provider(error, Error::Misconfigured, user_id))
    }
}

/// `GET /tpu-api/…`. Only the listed path and the query go out; only status and JSON come back.
pub(crate) async fn proxy(
    visitor: Visitor,
    OriginalUri(uri): OriginalUri,
) -> Result<Response, Error> {
    let core = visitor.core();
    // Compared before any decoding, so another spelling of a path is just an unlisted one.
    let asked = uri.path().strip_prefix("/tpu-api/");
    let signed_in = visitor.signed_in().await?.ok_or(Error::SignedOut)?;
    let path = core.config.api_paths.iter().find(|path| Some(path.as_str()) == asked);
    let path = path.filter(|_| core.client.config().api_key.is_some()).ok_or(Error::NotFound)?;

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
    let letters = name.to_lowercase().replace(|it: char| !it.is_ascii_alphabetic(), "");
    ["accesstoken", "apikey"].iter().any(|credential| letters.starts_with(credential))
        || letters == "method"
        || letters == "r"
}
