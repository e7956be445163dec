//! The errors of this crate.

/// Why a request was not served. The details go to the log, so this value is safe to show to
/// anyone.
///
/// A handler can return it. A browser then gets a plain page, and any other client gets JSON. The
/// response carries the error as an extension, so an outer layer can show your own page instead:
///
/// ```
/// use axum::response::{Html, IntoResponse, Response};
///
/// // Add it after `auth.layer()`, with `axum::middleware::map_response(own_error_page)`.
/// async fn own_error_page(response: Response) -> Response {
///     match response.extensions().get::<tpu_auth::Error>() {
///         Some(tpu_auth::Error::NotAllowed) => {
///             (response.status(), Html("<h1>Staff only</h1>")).into_response()
///         }
///         _ => response,
///     }
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, strum::VariantArray)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("You are not signed in.")]
    SignedOut,
    #[error("This account is not allowed here.")]
    NotAllowed,
    #[error("The request came from another site.")]
    CrossOrigin,
    #[error("The sign-in was declined.")]
    Declined,
    #[error("The sign-in link has expired, was used, or belongs to another browser.")]
    LinkExpired,
    #[error("There is nothing here.")]
    NotFound,
    #[error("There have been too many requests.")]
    Busy,
    #[error("TPU is not answering.")]
    ProviderUnavailable,
    #[error("This service is not set up correctly with TPU.")]
    Misconfigured,
    #[error("This service is unavailable for the moment.")]
    StoreUnavailable,
    #[error("There is no room for more data in your session.")]
    SessionFull,
    #[error("Signing in needs cookies, and this browser has not kept ours.")]
    CookiesRefused,
}

impl Error {
    /// Turns a failed call to TPU into the error that the visitor sees.
    ///
    /// What a rejected code or token means depends on the call, so the caller passes the error for
    /// that case as `if_rejected`.
    pub(crate) fn of_provider(error: tpu_oauth::Error, if_rejected: Self) -> Self {
        match error {
            tpu_oauth::Error::Rejected(_) => if_rejected,
            tpu_oauth::Error::Misconfigured(_) => Self::Misconfigured,
            tpu_oauth::Error::Unavailable(_) => Self::ProviderUnavailable,
        }
    }
}

/// Why the session store could not be opened. No session was changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// A setting cannot work.
    #[error("{0}")]
    Setting(String),
    /// The key file cannot be read or created.
    #[error("cannot use the key file {0}")]
    KeyFile(String, #[source] std::io::Error),
    /// The database cannot be reached or set up.
    #[error("cannot use the database")]
    Database(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// A later release has migrated the database.
    #[error("the database has schema {0}, from a newer release; run that release")]
    NewerSchema(i64),
    /// Some sessions were encrypted with a key that is not in the list.
    #[error("the database holds sign-ins encrypted with a key that was not given")]
    WrongKey,
}

impl OpenError {
    pub(crate) fn database(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Database(cause.into())
    }
}
