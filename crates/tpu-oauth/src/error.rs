//! The errors of this crate.

/// A failed call. The variant says what the caller should do, and the [`Cause`] what happened.
///
/// It holds no URL and no text from TPU, so it is always safe to log.
///
/// ```
/// use tpu_oauth::{Cause, Error};
///
/// /// Whether a failed refresh ends the session. An outage or a wrong setting must not.
/// fn ends_the_session(error: Error) -> bool {
///     matches!(error, Error::Rejected(_))
/// }
///
/// assert!(ends_the_session(Error::Rejected(Cause::DeadGrant)));
/// assert!(!ends_the_session(Error::Unavailable(Cause::Timeout)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The code or token is expired, used or revoked. If it was an access token, refresh it once.
    /// If it was a code or a refresh token, the user has to sign in again.
    #[error("TPU rejected the sign-in: {0}")]
    Rejected(Cause),
    /// Our settings are wrong. Sign nobody out.
    #[error("the TPU client is misconfigured: {0}")]
    Misconfigured(Cause),
    /// TPU gave no usable answer. Sign nobody out, and try again later.
    #[error("TPU is unavailable: {0}")]
    Unavailable(Cause),
}

impl Error {
    /// What exactly went wrong.
    pub fn cause(&self) -> Cause {
        match *self {
            Self::Rejected(cause) | Self::Misconfigured(cause) | Self::Unavailable(cause) => cause,
        }
    }
}

/// The reason behind an [`Error`]. A number in a variant is the HTTP status of the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The callback's `state` is not that of the [`Attempt`](crate::Attempt).
    #[error("the callback's state is not the one that was sent")]
    WrongState,
    /// The code or refresh token is expired, used or revoked. OAuth calls this `invalid_grant`.
    #[error("the code or refresh token is expired, used or revoked")]
    DeadGrant,
    /// The access token is expired or revoked.
    #[error("the access token is expired or revoked")]
    DeadToken,
    /// TPU refused the client id or the client secret.
    #[error("the client id or secret was refused (invalid_client)")]
    WrongClient,
    /// The application may not use this grant type or this method.
    #[error("the application is not allowed this call ({0})")]
    Forbidden(u16),
    /// TPU answered 401, and did not say which credential was wrong.
    #[error("the request was refused as unauthorized, without saying which part")]
    Unauthorized,
    /// TPU did not understand the request.
    #[error("the request was not understood ({0}); check the URL, token method and grant type")]
    NotUnderstood(u16),
    /// TPU answered with a redirect. Following it could send a secret to another host.
    #[error("the server answered with a redirect ({0}), which is never followed; check the URL")]
    Redirected(u16),
    /// TPU is failing, or is limiting our calls.
    #[error("the server reported an error ({0})")]
    ServerError(u16),
    /// The body is not JSON, so a gateway or an IP filter between us and TPU may have answered.
    #[error("the reply is not JSON ({0}); a gateway or IP filter may have answered")]
    NotJson(u16),
    /// The reply lacks this field, or its value is unusable.
    #[error("the reply has no usable `{0}`")]
    MissingField(&'static str),
    /// The reply is over the size limit.
    #[error("the reply is larger than 256 KiB")]
    TooLarge,
    /// The reply did not arrive within [`Config::timeout`](crate::Config::timeout).
    #[error("no answer in time")]
    Timeout,
    /// DNS has no address for the host.
    #[error("the host name does not resolve")]
    Dns,
    /// TLS failed for a reason that has no variant of its own.
    #[error("TLS failed")]
    Tls,
    /// The server's certificate has expired, or is not valid yet.
    #[error("TLS failed: by this machine's clock, the certificate has expired or is not valid yet")]
    CertificateExpired,
    /// The server's certificate is for another host.
    #[error("TLS failed: the certificate is for another host")]
    CertificateMisnamed,
    /// No certificate authority that we trust has signed the server's certificate.
    #[error("TLS failed: the certificate is from an unknown authority, or lacks its intermediate")]
    CertificateUntrusted,
    /// The proxy cannot be reached, or it closed the connection.
    #[error("the proxy cannot be reached, or hung up")]
    ProxyUnreachable,
    /// The HTTP proxy wants a user and password.
    #[error("the proxy wants a user and password (407)")]
    ProxyAuthentication,
    /// The proxy would not, or could not, connect to TPU.
    #[error("the proxy refused to connect")]
    ProxyRefused,
    /// The connection could not be opened, or it broke.
    #[error("the connection failed")]
    Connection,
    /// A setting cannot work. The text says why.
    #[error("{0}")]
    Setting(&'static str),
    /// The SOCKS proxy refused our user and password, or it needs them and we have none, or it
    /// accepts none.
    #[error("the SOCKS proxy wants another user and password, or none")]
    SocksAuthentication,
}
