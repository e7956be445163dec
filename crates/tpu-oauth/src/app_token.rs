//! Tokens for the application itself, with no user behind them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::{sync::Mutex, time::Instant};

use crate::{Client, Error, Secret, Signer, Tokens, reply::Presented};

/// How long a failure is repeated from memory, so that queued callers do not each wait it out.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// Gets the application's own (`system`) token, and renews it when nine tenths of its life are over.
pub struct AppTokens {
    client: Client,
    signer: Box<dyn Signer>,
    grant_type: String,
    cached: Mutex<Option<Cached>>,
}

struct Cached {
    outcome: Result<Secret, Error>,
    renew_at: Instant,
    expires_at: Instant,
}

impl AppTokens {
    /// Uses the grant type `client_credentials`.
    pub fn new(client: Client, signer: impl Signer) -> Self {
        let grant_type = "client_credentials".into();
        Self {
            client,
            signer: Box::new(signer),
            grant_type,
            cached: Mutex::default(),
        }
    }

    /// Uses another grant type. The dashboard lists those that your application is allowed.
    #[must_use]
    pub fn with_grant_type(self, grant_type: impl Into<String>) -> Self {
        Self {
            grant_type: grant_type.into(),
            ..self
        }
    }

    /// A token that has not expired. Concurrent callers share one request, and a failed renewal
    /// falls back to the old token while that lasts.
    ///
    /// # Errors
    /// [`Error::Misconfigured`] if the signature, the grant type or the credentials are refused.
    pub async fn token(&self) -> Result<Secret, Error> {
        let mut cached = self.cached.lock().await;
        let asked_at = Instant::now();
        if let Some(cached) = cached.as_ref().filter(|cached| asked_at < cached.renew_at) {
            return cached.outcome.clone();
        }
        let result = self.request().await;
        let now = Instant::now();
        let retry_at = now + PAUSE_AFTER_FAILURE;
        let next = match (result, cached.take()) {
            (Ok(tokens), _) => Cached {
                outcome: Ok(tokens.access_token),
                renew_at: asked_at + tokens.expires_in.mul_f64(0.9),
                expires_at: asked_at + tokens.expires_in,
            },
            (Err(_), Some(old)) if now < old.expires_at => Cached {
                renew_at: retry_at.min(old.expires_at),
                ..old
            },
            (Err(error), _) => Cached {
                outcome: Err(error),
                renew_at: retry_at,
                expires_at: now,
            },
        };
        cached.insert(next).outcome.clone()
    }

    async fn request(&self) -> Result<Tokens, Error> {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let timestamp = now.as_secs().to_string();
        let mut parameters = self.client.grant(&self.grant_type);
        parameters.push(("timestamp", &timestamp));
        parameters.sort_unstable();
        let signature = self.signer.sign(&parameters)?;
        parameters.push(("sig", &signature));
        self.client
            .request_tokens(&parameters, Presented::Signature)
            .await
    }
}
