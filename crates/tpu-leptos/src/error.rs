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
#[cfg_attr(feature = "ssr", derive(strum::VariantArray))]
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
    use strum::VariantArray;
    use tpu_auth::{Error, Visitor};

    use super::{AuthError, ServerFnErrorErr};

    /// Where an error comes from, which decides its HTTP status.
    #[derive(PartialEq)]
    enum Origin {
        TpuAuth(Error),
        ThisCrate(StatusCode),
    }

    impl AuthError {
        fn origin(self) -> Origin {
            use Origin::{ThisCrate, TpuAuth};
            match self {
                Self::SignedOut => TpuAuth(Error::SignedOut),
                Self::NotAllowed => TpuAuth(Error::NotAllowed),
                Self::CrossOrigin => TpuAuth(Error::CrossOrigin),
                Self::Declined => TpuAuth(Error::Declined),
                Self::LinkExpired => TpuAuth(Error::LinkExpired),
                Self::CookiesRefused => TpuAuth(Error::CookiesRefused),
                Self::NotFound => TpuAuth(Error::NotFound),
                Self::Busy => TpuAuth(Error::Busy),
                Self::TpuUnavailable => TpuAuth(Error::ProviderUnavailable),
                Self::Misconfigured => TpuAuth(Error::Misconfigured),
                Self::Unavailable => TpuAuth(Error::StoreUnavailable),
                Self::SessionFull => TpuAuth(Error::SessionFull),
                Self::Unreadable => ThisCrate(StatusCode::BAD_REQUEST),
                Self::Internal => ThisCrate(StatusCode::INTERNAL_SERVER_ERROR),
                Self::Offline => ThisCrate(StatusCode::SERVICE_UNAVAILABLE),
            }
        }

        pub(crate) fn status(self) -> StatusCode {
            match self.origin() {
                Origin::TpuAuth(error) => error.status(),
                Origin::ThisCrate(status) => status,
            }
        }
    }

    // The compiler does not check a `match` on another crate's `non_exhaustive` enum, so we count.
    #[cfg(test)]
    const _: () = assert!(
        AuthError::VARIANTS.len() == Error::VARIANTS.len() + 3,
        "`AuthError` needs a variant for each error of tpu-auth, and has three of its own"
    );

    /// Makes the same JSON that a server function would send. The response also carries the error
    /// as an extension, so that an outer layer can show a page for it.
    impl IntoResponse for AuthError {
        fn into_response(self) -> Response {
            (self.status(), Extension(self), Json(self)).into_response()
        }
    }

    impl From<Error> for AuthError {
        fn from(error: Error) -> Self {
            let mut variants = Self::VARIANTS.iter().copied();
            let same_error = variants.find(|variant| variant.origin() == Origin::TpuAuth(error));
            same_error.unwrap_or(Self::Internal)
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
