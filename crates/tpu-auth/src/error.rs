/// Why a request was not served. The details go to the log; this is safe to show to anyone.
///
/// As a response it is JSON, or a plain page for a browser. The response carries the error as an
/// extension, so an outer layer can put your own page in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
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
    #[error("Too many requests came from your address.")]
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
    /// What a failed call means to a visitor. `if_rejected` is what a dead code or token does here.
    pub(crate) fn of_provider(error: tpu_oauth::Error, if_rejected: Self) -> Self {
        match error {
            tpu_oauth::Error::Rejected(_) => if_rejected,
            tpu_oauth::Error::Misconfigured(_) => Self::Misconfigured,
            tpu_oauth::Error::Unavailable(_) => Self::ProviderUnavailable,
        }
    }
}

/// Why the sign-ins could not be opened. Nothing was changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// A setting cannot work.
    #[error("{0}")]
    Setting(String),
    /// The key file cannot be read or made.
    #[error("cannot use the key file {0}")]
    KeyFile(String, #[source] std::io::Error),
    /// The database cannot be reached or set up.
    #[error("cannot use the database")]
    Database(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// A later release has migrated the database.
    #[error("the database has schema {0}, from a newer release; run that release")]
    NewerSchema(i64),
    /// Some sign-ins were encrypted with a key that is not in the list.
    #[error("the database holds sign-ins encrypted with a key that was not given")]
    WrongKey,
}
