//! What is stored about one session, and how it is sealed (encrypted and authenticated).

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use tpu_oauth::{Secret, TokenInfo, User};

use crate::{
    Keys,
    clock::Millis,
    crypto::{DecryptError, Hash},
};

/// The primary key of a session's row. It is a hash of the id in the session cookie, so a stolen
/// copy of the database holds no usable cookie.
pub(crate) type RowId = Hash;

/// One row of the table `sign_ins`, decrypted.
#[derive(Clone)]
pub(crate) struct Session {
    pub created_at: Millis,
    /// When the user was last active.
    pub seen_at: Millis,
    /// Grows with each save. A save succeeds only if the stored version still equals this one
    /// (compare-and-swap).
    pub version: i64,
    /// The lock for talking to TPU about this session: 0 if it is free, and otherwise a counter.
    pub lease: i64,
    /// Whether the session cookie is kept after the browser closes.
    pub is_remembered: bool,
    pub data: Arc<SessionData>,
    /// The app's own session data, still encrypted, and empty if there is none. It is `None` if
    /// this value did not come straight from the database.
    pub app_data: Option<Vec<u8>>,
}

/// The encrypted part of a row.
///
/// Its JSON is in existing databases, and must stay readable. So a new field needs a default, and a
/// field that is renamed keeps its stored name through `#[serde(rename)]`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SessionData {
    pub user: User,
    /// Sessions of 0.1.1 and earlier have none, until TPU next confirms them.
    #[serde(default)]
    pub issuer: Option<Issuer>,
    #[serde(rename = "grant")]
    pub tokens: TokenSet,
    /// How many times the tokens have been refreshed. If it has grown since a request read the
    /// session, that request's token has been replaced already.
    #[serde(rename = "renewals")]
    pub refresh_count: u64,
    /// What TPU's `/check-token` last said about the current access token.
    pub token_info: Option<TokenInfo>,
    /// When TPU last confirmed the session. Prefer [`Session::confirmed_at`] for reading it.
    pub checked_at: Millis,
    /// How many calls to TPU have failed in a row.
    pub failures: u32,
    /// When the backoff ends: the pause in calls to TPU about this session after a failed call.
    pub retry_at: Millis,
    /// When TPU last refused an access token that it had just issued. A success clears it.
    #[serde(default)]
    pub new_token_refused_at: Option<Millis>,
    /// Limits the refreshes that the user or the app asks for: see `policy::may_request_refresh`.
    #[serde(default)]
    pub refresh_bucket_empty_at: Millis,
    /// The browser and the IP address that signed in.
    pub user_agent: String,
    pub address: Option<IpAddr>,
}

/// The provider that has issued a session's tokens, and the OAuth client that it gave them to.
///
/// A user id means something only at its own provider. The emulator's user 1004 is not TPU's.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Issuer {
    pub provider_url: String,
    pub client_id: String,
}

/// The tokens and their times. It has no `Debug`, so that the tokens cannot be printed by accident.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TokenSet {
    pub access_token: String,
    pub refresh_token: Option<String>,
    /// From this time on, the tokens are refreshed as soon as no request is using them.
    #[serde(default, rename = "renew_early_at")]
    pub early_refresh_at: Option<Millis>,
    /// From this time on, they are refreshed even if a request is using them.
    #[serde(rename = "renew_at")]
    pub refresh_at: Millis,
    pub expires_at: Millis,
    /// Whether we got these tokens because TPU's REST API refused the previous access token, which
    /// TPU's OAuth server still accepted. If so, another such refusal causes no refresh.
    #[serde(default, rename = "follows_api_refusal")]
    pub is_result_of_api_refusal: bool,
}

impl Session {
    pub fn new(data: SessionData, is_remembered: bool, now: Millis) -> Self {
        Self {
            created_at: now,
            seen_at: now,
            version: 0,
            lease: 0,
            is_remembered,
            data: Arc::new(data),
            app_data: None,
        }
    }

    pub fn user_id(&self) -> i64 {
        self.data.user.user_id
    }

    pub fn access_token(&self) -> Secret {
        self.data.tokens.access_token.as_str().into()
    }

    pub fn refresh_token(&self) -> Option<Secret> {
        self.data.tokens.refresh_token.as_deref().map(Secret::from)
    }

    /// When TPU last confirmed the session.
    pub fn confirmed_at(&self) -> Millis {
        // An older version stored 0 after a failed recheck. We then use the time of the sign-in,
        // when TPU certainly accepted the user.
        if self.data.checked_at == 0 {
            self.created_at
        } else {
            self.data.checked_at
        }
    }

    /// Whether some process is talking to TPU about this session.
    pub fn is_leased(&self) -> bool {
        self.lease != 0
    }

    /// Gives access to the data for changing it. Other copies of the session keep the old data.
    pub fn data_mut(&mut self) -> &mut SessionData {
        Arc::make_mut(&mut self.data)
    }

    /// Returns a copy for the cache. The app's data is never cached, because a request must see
    /// what the request before it wrote, even if that one went to another process.
    pub fn without_app_data(&self) -> Self {
        Self {
            data: self.data.clone(),
            app_data: None,
            ..*self
        }
    }
}

impl SessionData {
    /// Whether the session comes from another provider or OAuth client than `ours`.
    pub fn is_foreign(&self, ours: &Issuer) -> bool {
        self.issuer.as_ref().is_some_and(|issuer| issuer != ours)
    }

    pub(super) fn seal(&self, keys: &Keys, context: &str) -> Vec<u8> {
        let json = serde_json::to_vec(self).expect("a session is plain data");
        keys.seal(context, json)
    }

    pub(super) fn open(
        keys: Option<&Keys>,
        context: &str,
        sealed: &[u8],
    ) -> Result<Self, DecryptError> {
        let keys = keys.ok_or(DecryptError::UnknownKey)?;
        let json = keys.open(context, sealed)?;
        // The data is authentic, so JSON that we cannot read must come from a later release.
        serde_json::from_slice(&json).map_err(|_| DecryptError::UnknownKey)
    }
}

/// The context that a row's data is sealed with. If someone with access to the database changes one
/// of these columns, or copies the data to another row, the data can no longer be decrypted.
pub(super) fn seal_context(id: &str, user_id: i64, created_at: Millis) -> String {
    format!("sign-in {id} {user_id} {created_at}")
}

#[test]
fn every_field_keeps_its_stored_name() {
    let stored = serde_json::json!({
        "user": { "user_id": 1 },
        "issuer": { "provider_url": "https://oauth.tpu.ru", "client_id": "app" },
        "grant": {
            "access_token": "a",
            "refresh_token": "r",
            "renew_early_at": 2,
            "renew_at": 3,
            "expires_at": 4,
            "follows_api_refusal": true,
        },
        "renewals": 5,
        "token_info": null,
        "checked_at": 6,
        "failures": 7,
        "retry_at": 8,
        "new_token_refused_at": 9,
        "refresh_bucket_empty_at": 10,
        "user_agent": "Firefox",
        "address": "192.0.2.1",
    });
    let data: SessionData = serde_json::from_value(stored.clone()).unwrap();

    let mut written = serde_json::to_value(data).unwrap();
    // The profile's own fields are the concern of `tpu-oauth`.
    written["user"] = stored["user"].clone();
    assert_eq!(written, stored);
}
