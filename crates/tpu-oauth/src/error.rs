/// A failed call, sorted by what the caller should do about it.
///
/// It holds no URL and no text from the provider, so it is always safe to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The code or token is dead. After an access token, refresh once. After a code or a refresh
    /// token, the sign-in is over.
    #[error("TPU rejected the sign-in: {0}")]
    Rejected(Cause),
    /// Our settings are wrong. Sign nobody out.
    #[error("the TPU client is misconfigured: {0}")]
    Misconfigured(Cause),
    /// The provider gave no usable answer. Sign nobody out, and try again later.
    #[error("TPU is unavailable: {0}")]
    Unavailable(Cause),
}

impl Error {
    /// What exactly went wrong.
    pub fn cause(&self) -> Cause {
        let (Self::Rejected(cause) | Self::Misconfigured(cause) | Self::Unavailable(cause)) = self;
        *cause
    }
}

/// The reason behind an [`Error`]. Numbers are HTTP statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum Cause {
    #[error("the callback's state is not the one that was sent")]
    WrongState,
    #[error("the code or refresh token is expired, used or revoked")]
    DeadGrant,
    #[error("the access token is expired or revoked")]
    DeadToken,
    #[error("the client id or secret was refused (invalid_client)")]
    WrongClient,
    #[error("the application is not allowed this call ({0})")]
    Forbidden(u16),
    #[error("the request was refused as unauthorized, without saying which part")]
    Unauthorized,
    #[error("the request was not understood ({0}); check the URL, token method and grant type")]
    NotUnderstood(u16),
    #[error("the server answered with a redirect ({0}), which is never followed; check the URL")]
    Redirected(u16),
    #[error("the server reported an error ({0})")]
    ServerError(u16),
    #[error("the reply is not JSON ({0}); a gateway or IP filter may have answered")]
    NotJson(u16),
    #[error("the reply has no usable `{0}`")]
    MissingField(&'static str),
    #[error("the reply is larger than 256 KiB")]
    TooLarge,
    #[error("no answer in time")]
    Timeout,
    #[error("the host name does not resolve")]
    Dns,
    #[error("TLS failed")]
    Tls,
    #[error("TLS failed: by this machine's clock, the certificate has expired or is not valid yet")]
    CertificateExpired,
    #[error("TLS failed: the certificate is for another host")]
    CertificateMisnamed,
    #[error("TLS failed: the certificate is from an unknown authority, or lacks its intermediate")]
    CertificateUntrusted,
    #[error("the proxy cannot be reached, or hung up")]
    ProxyUnreachable,
    #[error("the proxy wants a user and password (407)")]
    ProxyAuthentication,
    #[error("the proxy refused to connect")]
    ProxyRefused,
    #[error("the connection failed")]
    Connection,
    #[error("{0}")]
    Setting(&'static str),
}
