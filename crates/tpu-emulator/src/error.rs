//! The emulator's error replies.
//!
//! TPU documents no error replies. These follow league/oauth2-server, the library that TPU seems to
//! use, which differs from [RFC 6749 §5.2] in some cases. The emulator has the same differences, so
//! that an app is tested against them.
//!
//! [RFC 6749 §5.2]: https://www.rfc-editor.org/rfc/rfc6749#section-5.2

use axum::{
    Extension, Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::json;

use crate::{Dialect, ErrorStyle, log::Cause};

/// Why the emulator refuses a request. The [`Dialect`] decides what the reply looks like.
///
/// A reply is as vague as TPU's is likely to be. The exact cause, which some variants carry as
/// text, goes only to the log.
#[derive(Clone, Copy)]
pub(crate) enum OAuthError {
    BadParameter {
        name: &'static str,
        /// The rest of a sentence that begins with the name, such as "is missing".
        problem: &'static str,
    },
    UnsupportedGrantType(&'static str),
    /// The client is unknown, or its secret is wrong, or it does not trust the redirect URI.
    InvalidClient(&'static str),
    /// The server has this grant type, but the client may not use it.
    GrantTypeNotAllowed,
    InvalidCode(InvalidReason),
    /// The PKCE verifier does not match the challenge.
    WrongVerifier,
    InvalidRefreshToken(InvalidReason),
    /// The code or refresh token is valid, but its account no longer exists.
    DeletedUser,
    /// The text continues "the access token…".
    InvalidAccessToken(&'static str),
    WrongApiKey,
    MethodNotAllowed,
}

/// Why a code or token is not valid.
#[derive(Clone, Copy)]
pub(crate) enum InvalidReason {
    Unknown,
    Expired,
    /// A code exchange or a refresh has used it up.
    Spent,
    Revoked,
}

impl InvalidReason {
    /// Returns the rest of a sentence about the code or token.
    pub fn problem(self) -> &'static str {
        match self {
            Self::Unknown => "is not one that this emulator gave to this client",
            Self::Expired => "has expired",
            Self::Spent => "was used up by an earlier exchange or refresh",
            Self::Revoked => "was revoked",
        }
    }
}

/// What an error reply says, before it is put into one style's JSON.
struct ErrorFields {
    status: StatusCode,
    /// OAuth's name for the error.
    error: &'static str,
    /// league/oauth2-server's number for the error. Only Yii's style shows it.
    code: u8,
    message: &'static str,
}

impl OAuthError {
    pub const UNKNOWN_CLIENT: Self = Self::InvalidClient("no client has this `client_id`");
    pub const UNTRUSTED_REDIRECT_URI: Self = Self::InvalidClient(
        "`redirect_uri` is not a full URL on one of the client's trusted domains",
    );

    pub fn missing(name: &'static str) -> Self {
        Self::wrong(name, "is missing")
    }

    pub fn wrong(name: &'static str, problem: &'static str) -> Self {
        Self::BadParameter { name, problem }
    }

    pub fn to_response(self, dialect: Dialect) -> Response {
        let fields = self.fields(dialect);
        let body = match dialect.errors {
            ErrorStyle::League8 | ErrorStyle::League9 => {
                let mut body = json!({
                    "error": fields.error,
                    "error_description": fields.message,
                });
                if let Some(hint) = self.hint() {
                    body["hint"] = hint.into();
                }
                body
            }
            ErrorStyle::Yii => json!({
                "name": fields.status.canonical_reason(),
                "message": fields.message,
                "code": fields.code,
                "status": fields.status.as_u16(),
            }),
        };
        (fields.status, Extension(Cause(self.cause())), Json(body)).into_response()
    }

    fn cause(self) -> String {
        match self {
            Self::BadParameter { name, problem } => format!("`{name}` {problem}"),
            Self::UnsupportedGrantType(cause) | Self::InvalidClient(cause) => cause.into(),
            Self::GrantTypeNotAllowed => "the dialect does not allow this grant type".into(),
            Self::InvalidCode(reason) => format!("the code {}", reason.problem()),
            Self::WrongVerifier => "`code_verifier` does not match `code_challenge`".into(),
            Self::InvalidRefreshToken(reason) => format!("the refresh token {}", reason.problem()),
            Self::DeletedUser => "the account was deleted".into(),
            Self::InvalidAccessToken(problem) => format!("the access token {problem}"),
            Self::WrongApiKey => "`apiKey` is missing, or is no client's key".into(),
            Self::MethodNotAllowed => "this HTTP method is not allowed".into(),
        }
    }

    fn fields(self, dialect: Dialect) -> ErrorFields {
        let is_league_9 = dialect.errors == ErrorStyle::League9;
        match self {
            // league/oauth2-server 9 gives these three errors the names that the RFC has for them.
            Self::InvalidCode(_) if is_league_9 => INVALID_GRANT,
            Self::InvalidRefreshToken(_) if is_league_9 => REFRESH_TOKEN_AS_INVALID_GRANT,
            Self::GrantTypeNotAllowed if is_league_9 => UNAUTHORIZED_CLIENT,

            Self::WrongApiKey if dialect.refuse_api_key_with_401 => API_KEY_AS_UNAUTHORIZED,

            Self::BadParameter { .. } | Self::InvalidCode(_) => INVALID_REQUEST,
            Self::UnsupportedGrantType(_) => UNSUPPORTED_GRANT_TYPE,
            Self::InvalidClient(_) | Self::GrantTypeNotAllowed => INVALID_CLIENT,
            Self::WrongVerifier => INVALID_GRANT,
            Self::InvalidRefreshToken(_) => REFRESH_TOKEN_AS_INVALID_REQUEST,
            Self::DeletedUser => USER_NOT_FOUND,
            Self::InvalidAccessToken(_) => ACCESS_DENIED,
            Self::WrongApiKey => API_KEY_AS_FORBIDDEN,
            Self::MethodNotAllowed => METHOD_NOT_ALLOWED,
        }
    }

    /// Returns the `hint` that league/oauth2-server adds to some errors. That library encrypts its
    /// codes and refresh tokens, so it reports an unknown one as a failure to decrypt.
    fn hint(self) -> Option<String> {
        use InvalidReason::{Expired, Revoked, Spent, Unknown};

        let hint = match self {
            Self::BadParameter { name, .. } => &format!("Check the `{name}` parameter"),
            Self::InvalidCode(Unknown) => "Cannot decrypt the authorization code",
            Self::InvalidCode(Expired) => "Authorization code has expired",
            Self::InvalidCode(Revoked | Spent) => "Authorization code has been revoked",
            Self::InvalidRefreshToken(Unknown) => "Cannot decrypt the refresh token",
            Self::InvalidRefreshToken(Expired) => "Token has expired",
            Self::InvalidRefreshToken(Revoked | Spent) => "Token has been revoked",
            _ => return None,
        };
        Some(hint.into())
    }
}

const INVALID_REQUEST: ErrorFields = ErrorFields {
    status: StatusCode::BAD_REQUEST,
    error: "invalid_request",
    code: 3,
    message: "The request is missing a required parameter or is otherwise malformed.",
};

const UNSUPPORTED_GRANT_TYPE: ErrorFields = ErrorFields {
    status: StatusCode::BAD_REQUEST,
    error: "unsupported_grant_type",
    code: 2,
    message: "The authorization grant type is not supported.",
};

const INVALID_CLIENT: ErrorFields = ErrorFields {
    status: StatusCode::UNAUTHORIZED,
    error: "invalid_client",
    code: 4,
    message: "Client authentication failed",
};

const UNAUTHORIZED_CLIENT: ErrorFields = ErrorFields {
    status: StatusCode::BAD_REQUEST,
    error: "unauthorized_client",
    code: 14,
    message: "The client may not use this grant type.",
};

const INVALID_GRANT: ErrorFields = ErrorFields {
    status: StatusCode::BAD_REQUEST,
    error: "invalid_grant",
    code: 10,
    message: "The provided authorization grant is invalid, expired or revoked.",
};

const REFRESH_TOKEN_AS_INVALID_REQUEST: ErrorFields = ErrorFields {
    status: StatusCode::UNAUTHORIZED,
    error: "invalid_request",
    code: 8,
    message: "The refresh token is invalid.",
};

const REFRESH_TOKEN_AS_INVALID_GRANT: ErrorFields = ErrorFields {
    status: StatusCode::BAD_REQUEST,
    error: "invalid_grant",
    code: 8,
    message: "The refresh token is invalid.",
};

const USER_NOT_FOUND: ErrorFields = ErrorFields {
    status: StatusCode::NOT_FOUND,
    error: "Not Found",
    code: 0,
    message: "Unable to find user with id given.",
};

const ACCESS_DENIED: ErrorFields = ErrorFields {
    status: StatusCode::UNAUTHORIZED,
    error: "access_denied",
    code: 9,
    message: "The server denied the request.",
};

const API_KEY_AS_FORBIDDEN: ErrorFields = ErrorFields {
    status: StatusCode::FORBIDDEN,
    error: "forbidden",
    code: 0,
    message: "Wrong apiKey.",
};

const API_KEY_AS_UNAUTHORIZED: ErrorFields = ErrorFields {
    status: StatusCode::UNAUTHORIZED,
    error: "unauthorized",
    code: 0,
    message: "Wrong apiKey.",
};

const METHOD_NOT_ALLOWED: ErrorFields = ErrorFields {
    status: StatusCode::METHOD_NOT_ALLOWED,
    error: "invalid_request",
    code: 0,
    message: "Method not allowed.",
};
