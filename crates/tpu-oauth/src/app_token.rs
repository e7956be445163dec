//! Tokens for the application itself, with no user behind them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::{sync::Mutex, time::Instant};

use crate::{Client, Error, Secret, Signer, Tokens, reply::Credential};

/// A token is renewed when this share of its lifetime has passed.
const RENEW_AFTER_SHARE: f64 = 0.9;

/// How long a failure is cached. Without this, each waiting caller would repeat the failing
/// request in turn.
const BACKOFF: Duration = Duration::from_secs(1);

/// Gets and caches the application's own token, which TPU calls a `system` token.
///
/// This is OAuth's client credentials grant
/// ([RFC 6749, section 4.4](https://www.rfc-editor.org/rfc/rfc6749#section-4.4)), to which TPU adds
/// a timestamp and a [signature](Signer). The token is renewed after nine tenths of its lifetime.
///
/// ```
/// use tpu_oauth::{AppTokens, Client, Error, HmacSha256, Secret};
///
/// async fn example(client: Client, signing_key: Secret) -> Result<(), Error> {
///     let app_tokens = AppTokens::new(client.clone(), HmacSha256::new(&signing_key));
///
///     let token = app_tokens.token().await?;
///     let info = client.check_token(&token).await?;
///     println!("The token's kind is {:?}", info.kind);
///     Ok(())
/// }
/// ```
pub struct AppTokens {
    client: Client,
    signer: Box<dyn Signer>,
    grant_type: String,
    cache: Mutex<Option<CacheEntry>>,
}

struct CacheEntry {
    /// What [`AppTokens::token`] returns until `renew_at`.
    outcome: Result<Secret, Error>,
    renew_at: Instant,
    expires_at: Instant,
}

impl AppTokens {
    /// Prepares to get tokens with the grant type `client_credentials`. This does not call TPU.
    pub fn new(client: Client, signer: impl Signer) -> Self {
        Self {
            client,
            signer: Box::new(signer),
            grant_type: "client_credentials".into(),
            cache: Mutex::default(),
        }
    }

    /// Uses another grant type. TPU's dashboard lists those that your application may use.
    #[must_use]
    pub fn with_grant_type(self, grant_type: impl Into<String>) -> Self {
        Self {
            grant_type: grant_type.into(),
            ..self
        }
    }

    /// Returns a token that has not expired, from the cache if possible.
    ///
    /// Concurrent callers share one request. If a renewal fails, they get the old token for as long
    /// as it is valid.
    ///
    /// # Errors
    /// [`Error::Misconfigured`] if TPU refuses the signature, the grant type or the credentials.
    pub async fn token(&self) -> Result<Secret, Error> {
        // The lock is held during the request, so other callers wait for its result.
        let mut cache = self.cache.lock().await;

        let requested_at = Instant::now();
        if let Some(entry) = cache.as_ref()
            && requested_at < entry.renew_at
        {
            return entry.outcome.clone();
        }

        let entry = match self.request_token().await {
            Ok(tokens) => CacheEntry::for_tokens(tokens, requested_at),
            Err(error) => CacheEntry::for_failure(error, cache.take()),
        };

        let outcome = entry.outcome.clone();
        *cache = Some(entry);
        outcome
    }

    async fn request_token(&self) -> Result<Tokens, Error> {
        let unix_time = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let timestamp = unix_time.as_secs().to_string();

        let mut parameters = self.client.grant_parameters(&self.grant_type);
        parameters.push(("timestamp", &timestamp));
        parameters.sort_unstable();

        let signature = self.signer.sign(&parameters)?;
        parameters.push(("sig", &signature));

        self.client
            .request_tokens(&parameters, Credential::Signature)
            .await
    }
}

impl CacheEntry {
    fn for_tokens(tokens: Tokens, requested_at: Instant) -> Self {
        Self {
            outcome: Ok(tokens.access_token),
            renew_at: requested_at + tokens.expires_in.mul_f64(RENEW_AFTER_SHARE),
            expires_at: requested_at + tokens.expires_in,
        }
    }

    /// Keeps the previous token if it is still valid, and the error otherwise.
    fn for_failure(error: Error, previous: Option<Self>) -> Self {
        let now = Instant::now();
        let retry_at = now + BACKOFF;

        match previous {
            Some(previous) if now < previous.expires_at => Self {
                renew_at: retry_at.min(previous.expires_at),
                ..previous
            },
            _ => Self {
                outcome: Err(error),
                renew_at: retry_at,
                expires_at: now,
            },
        }
    }
}
