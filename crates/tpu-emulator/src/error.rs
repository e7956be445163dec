//! Error replies, in each style.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::json;

use crate::{Dialect, ErrorStyle};

#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    BadParameter(&'static str),
    UnsupportedGrant,
    WrongClient,
    GrantNotAllowed,
    DeadCode(Death),
    WrongVerifier,
    DeadRefreshToken(Death),
    DeletedUser,
    DeadAccessToken,
    WrongApiKey,
    WrongMethod,
}

/// Why a code or token does not work.
#[derive(Clone, Copy)]
pub(crate) enum Death {
    Unknown,
    Expired,
    Revoked,
}

impl Refusal {
    pub fn reply(self, dialect: Dialect) -> Response {
        let is_9 = dialect.errors == ErrorStyle::League9;
        let malformed = "The request is missing a required parameter or is otherwise malformed.";
        let bad_grant = "The provided authorization grant is invalid, expired or revoked.";
        let bad_refresh = "The refresh token is invalid.";
        let (status, error, code, message) = match self {
            Self::DeadCode(_) if is_9 => (400, "invalid_grant", 10, bad_grant),
            Self::BadParameter(_) | Self::DeadCode(_) => (400, "invalid_request", 3, malformed),
            Self::UnsupportedGrant => (
                400,
                "unsupported_grant_type",
                2,
                "The authorization grant type is not supported.",
            ),
            Self::GrantNotAllowed if is_9 => (
                400,
                "unauthorized_client",
                14,
                "The client may not use this grant type.",
            ),
            Self::WrongClient | Self::GrantNotAllowed => {
                (401, "invalid_client", 4, "Client authentication failed")
            }
            Self::WrongVerifier => (400, "invalid_grant", 10, bad_grant),
            Self::DeadRefreshToken(_) if is_9 => (400, "invalid_grant", 8, bad_refresh),
            Self::DeadRefreshToken(_) => (401, "invalid_request", 8, bad_refresh),
            Self::DeletedUser => (404, "Not Found", 0, "Unable to find user with id given."),
            Self::DeadAccessToken => (401, "access_denied", 9, "The server denied the request."),
            Self::WrongApiKey if dialect.refuse_api_key_with_401 => {
                (401, "unauthorized", 0, "Wrong apiKey.")
            }
            Self::WrongApiKey => (403, "forbidden", 0, "Wrong apiKey."),
            Self::WrongMethod => (405, "invalid_request", 0, "Method not allowed."),
        };
        let status = StatusCode::from_u16(status).expect("a valid constant");
        let name = status.canonical_reason();
        let body = match (dialect.errors, self.hint()) {
            (ErrorStyle::Yii, _) => {
                json!({ "name": name, "message": message, "code": code, "status": status.as_u16() })
            }
            (_, Some(hint)) => {
                json!({ "error": error, "error_description": message, "hint": hint })
            }
            (_, None) => json!({ "error": error, "error_description": message }),
        };
        (status, Json(body)).into_response()
    }

    fn hint(self) -> Option<String> {
        let fixed = match self {
            Self::BadParameter(name) => return Some(format!("Check the `{name}` parameter")),
            Self::DeadCode(Death::Unknown) => "Cannot decrypt the authorization code",
            Self::DeadCode(Death::Expired) => "Authorization code has expired",
            Self::DeadCode(Death::Revoked) => "Authorization code has been revoked",
            Self::DeadRefreshToken(Death::Unknown) => "Cannot decrypt the refresh token",
            Self::DeadRefreshToken(Death::Expired) => "Token has expired",
            Self::DeadRefreshToken(Death::Revoked) => "Token has been revoked",
            _ => return None,
        };
        Some(fixed.into())
    }
}
