//! Error replies, in each style.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::json;

use crate::ErrorStyle;

#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    BadParameter(&'static str),
    UnsupportedGrant,
    WrongClient,
    DeadCode,
    WrongVerifier,
    DeadRefreshToken,
    DeadAccessToken,
    WrongApiKey,
    WrongMethod,
}

impl Refusal {
    pub fn reply(self, style: ErrorStyle) -> Response {
        let is_9 = style == ErrorStyle::League9;
        let malformed = "The request is missing a required parameter or is otherwise malformed.";
        let bad_grant = "The provided authorization grant is invalid, expired or revoked.";
        let bad_refresh = "The refresh token is invalid.";
        let (status, error, code, message) = match self {
            Self::DeadCode if is_9 => (400, "invalid_grant", 10, bad_grant),
            Self::BadParameter(_) | Self::DeadCode => (400, "invalid_request", 3, malformed),
            Self::UnsupportedGrant => {
                (400, "unsupported_grant_type", 2, "The authorization grant type is not supported.")
            }
            Self::WrongClient => (401, "invalid_client", 4, "Client authentication failed"),
            Self::WrongVerifier => (400, "invalid_grant", 10, bad_grant),
            Self::DeadRefreshToken if is_9 => (400, "invalid_grant", 8, bad_refresh),
            Self::DeadRefreshToken => (401, "invalid_request", 8, bad_refresh),
            Self::DeadAccessToken => (401, "access_denied", 9, "The server denied the request."),
            Self::WrongApiKey => (403, "forbidden", 0, "Wrong apiKey."),
            Self::WrongMethod => (405, "invalid_request", 0, "Method not allowed."),
        };
        let status = StatusCode::from_u16(status).expect("a valid constant");
        let mut body = if style == ErrorStyle::Yii {
            let name = status.canonical_reason();
            json!({ "name": name, "message": message, "code": code, "status": status.as_u16() })
        } else {
            json!({ "error": error, "error_description": message })
        };
        if let (Self::BadParameter(name), false) = (self, style == ErrorStyle::Yii) {
            body["hint"] = format!("Check the `{name}` parameter").into();
        }
        (status, Json(body)).into_response()
    }
}
