//! The error of the server functions, which the browser can read too.

use leptos::server_fn::{
    codec::JsonEncoding,
    error::{FromServerFnError, ServerFnErrorErr},
};
use serde::{Deserialize, Serialize};

/// Why a server function failed.
///
/// It holds no text, so it cannot leak internal details to the browser. Each variant has a fixed
/// HTTP status, which it keeps when `?` turns it into a `ServerFnError`.
///
/// Match on it to describe the failure in your own words:
///
/// ```
/// use tpu_leptos::AuthError;
///
/// fn describe(error: AuthError) -> &'static str {
///     match error {
///         AuthError::SignedOut => "Please sign in again.",
///         AuthError::Offline => "Check your connection.",
///         _ => "Something went wrong.",
///     }
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum AuthError {
    #[error("not signed in")]
    SignedOut,
    #[error("this account is not allowed here")]
    NotAllowed,
    #[error("the request came from another site")]
    CrossOrigin,
    #[error("the sign-in was declined")]
    Declined,
    #[error("the sign-in link has expired or was used")]
    LinkExpired,
    #[error("not found")]
    NotFound,
    #[error("too many requests")]
    Busy,
    #[error("TPU is not answering")]
    TpuUnavailable,
    #[error("the app is not set up correctly with TPU")]
    Misconfigured,
    #[error("the store of sign-ins is unavailable")]
    Unavailable,
    #[error("the request or the reply could not be read")]
    Unreadable,
    #[error("internal error")]
    Internal,
    #[error("the server could not be reached")]
    Offline,
    #[error("the browser has not kept our cookie")]
    CookiesRefused,
    #[error("the session has no room for more data")]
    SessionFull,
}

impl FromServerFnError for AuthError {
    type Encoder = JsonEncoding;

    fn from_server_fn_error(error: ServerFnErrorErr) -> Self {
        match error {
            ServerFnErrorErr::Request(_) => Self::Offline,
            _ => Self::Unreadable,
        }
    }

    /// Serialises the error, and also sets the status of the response, which would otherwise be 500.
    /// Leptos calls this method exactly when a server function returns the error.
    #[cfg(feature = "ssr")]
    fn ser(&self) -> leptos::server_fn::Bytes {
        use leptos::server_fn::Encodes;

        crate::server::set_error_status(self.status());
        JsonEncoding::encode(self).unwrap_or_default()
    }
}

#[cfg(feature = "ssr")]
mod on_the_server {
    use axum::{
        Extension, Json,
        http::StatusCode,
        response::{IntoResponse, Response},
    };
    use tpu_auth::{Error, Visitor};

    use super::{AuthError, ServerFnErrorErr};

    impl AuthError {
        /// Every variant. A `ServerFnError` keeps only the text of an error, so `server/status.rs`
        /// searches this list for that text to find the HTTP status. Add each new variant here, or
        /// its status in a `ServerFnError` will be 500.
        pub(crate) const ALL: [Self; 15] = [
            Self::SignedOut,
            Self::NotAllowed,
            Self::CrossOrigin,
            Self::Declined,
            Self::LinkExpired,
            Self::NotFound,
            Self::Busy,
            Self::TpuUnavailable,
            Self::Misconfigured,
            Self::Unavailable,
            Self::Unreadable,
            Self::Internal,
            Self::Offline,
            Self::CookiesRefused,
            Self::SessionFull,
        ];

        pub(crate) fn status(self) -> StatusCode {
            match self {
                Self::LinkExpired | Self::CookiesRefused | Self::Unreadable => {
                    StatusCode::BAD_REQUEST
                }
                Self::SignedOut => StatusCode::UNAUTHORIZED,
                Self::NotAllowed | Self::CrossOrigin | Self::Declined => StatusCode::FORBIDDEN,
                Self::NotFound => StatusCode::NOT_FOUND,
                Self::SessionFull => StatusCode::PAYLOAD_TOO_LARGE,
                Self::Busy => StatusCode::TOO_MANY_REQUESTS,
                Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
                Self::TpuUnavailable | Self::Misconfigured | Self::Unavailable | Self::Offline => {
                    StatusCode::SERVICE_UNAVAILABLE
                }
            }
        }
    }

    /// Makes the same JSON that a server function would send. The response also carries the error
    /// as an extension, so that an outer layer can show a page for it.
    impl IntoResponse for AuthError {
        fn into_response(self) -> Response {
            (self.status(), Extension(self), Json(self)).into_response()
        }
    }

    impl From<Error> for AuthError {
        fn from(error: Error) -> Self {
            match error {
                Error::SignedOut => Self::SignedOut,
                Error::NotAllowed => Self::NotAllowed,
                Error::CrossOrigin => Self::CrossOrigin,
                Error::Declined => Self::Declined,
                Error::LinkExpired => Self::LinkExpired,
                Error::CookiesRefused => Self::CookiesRefused,
                Error::NotFound => Self::NotFound,
                Error::Busy => Self::Busy,
                Error::ProviderUnavailable => Self::TpuUnavailable,
                Error::Misconfigured => Self::Misconfigured,
                Error::StoreUnavailable => Self::Unavailable,
                Error::SessionFull => Self::SessionFull,
                _ => Self::Internal,
            }
        }
    }

    /// Lets you use `?` after `leptos_axum::extract`. That function's error is only text, so the
    /// real reason is taken from the request's [`Visitor`], which records why it has refused the
    /// user.
    impl From<ServerFnErrorErr> for AuthError {
        fn from(_: ServerFnErrorErr) -> Self {
            let visitor = crate::server::extension::<Visitor>();
            let rejection = visitor.and_then(|visitor| visitor.rejection());
            rejection.map_or(Self::Internal, Self::from)
        }
    }
}
