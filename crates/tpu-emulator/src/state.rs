//! Everything that the emulator remembers. It is all in memory, behind one lock.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use axum::http::HeaderMap;
use parking_lot::Mutex;

use crate::{
    Account, Application, Calls, Config, Dialect, Fault, error::InvalidReason, log::Log, sso_cookie,
};

/// The number of random bytes in a code or token. In hex they make 600 characters, about as long as
/// TPU's tokens seem to be. So a test notices a database column or a cookie that is too small.
const CREDENTIAL_BYTES: usize = 300;

pub(crate) type SharedState = Arc<Mutex<EmulatorState>>;

pub(crate) struct EmulatorState {
    pub clients: Vec<Application>,
    /// The accounts, by login.
    pub accounts: HashMap<String, Account>,
    /// The logins that the form lists. Accounts that tests add later are not among them.
    pub configured_logins: Vec<String>,
    pub dialect: Dialect,

    pub sso_cookie_name: String,
    /// The login of each single-sign-on session, by session id.
    pub sso_sessions: HashMap<String, String>,
    /// Every code and token ever issued, by its value.
    pub credentials: HashMap<String, Credential>,
    /// The `state` of every completed sign-in.
    pub used_states: HashSet<String>,

    /// The faults that tests have set, oldest first.
    pub faults: Vec<Fault>,
    /// The counts of calls. Calls that belong to no account are under `None`.
    pub calls_by_login: HashMap<Option<String>, Calls>,
    /// How many calls are waiting or being served under [`Fault::at_a_time`].
    pub queue_length: u64,
    /// How far tests have moved the clock forward.
    pub clock_offset: Duration,

    pub log: Log,
}

/// An authorization code, an access token or a refresh token.
#[derive(Clone)]
pub(crate) struct Credential {
    pub kind: CredentialKind,
    pub client_id: String,
    /// The owner. It is `None` for an application's own token, which TPU calls a system token.
    pub login: Option<String>,
    pub created_at: SystemTime,
    pub expires_at: SystemTime,
    /// Whether a code exchange or a refresh has made it invalid.
    pub is_spent: bool,
    /// Whether a test has revoked it.
    pub is_revoked: bool,
}

#[derive(Clone, PartialEq)]
pub(crate) enum CredentialKind {
    Code(CodeBinding),
    AccessToken,
    RefreshToken {
        /// The access token that stops working when this refresh token is used.
        access_token: String,
    },
}

/// The parameters of the authorization request that a code was issued for. The exchange of that
/// code must agree with them.
#[derive(Clone, PartialEq)]
pub(crate) struct CodeBinding {
    pub redirect_uri: String,
    pub state: String,
    pub code_challenge: Option<String>,
}

impl EmulatorState {
    pub fn new(config: Config, port: u16, log: Log) -> Self {
        let mut accounts = HashMap::new();
        let mut configured_logins = Vec::new();
        for account in config.accounts {
            configured_logins.push(account.login.clone());
            accounts.insert(account.login.clone(), account);
        }

        Self {
            clients: config.clients,
            accounts,
            configured_logins,
            dialect: config.dialect,
            sso_cookie_name: sso_cookie::name(port),
            sso_sessions: HashMap::new(),
            credentials: HashMap::new(),
            used_states: HashSet::new(),
            faults: Vec::new(),
            calls_by_login: HashMap::new(),
            queue_length: 0,
            clock_offset: Duration::ZERO,
            log,
        }
    }

    /// Creates and stores a code or token, and returns its value.
    pub fn issue(&mut self, kind: CredentialKind, client_id: &str, login: Option<&str>) -> String {
        let now = self.now();
        let lifetime = Duration::from_secs(self.lifetime_seconds(&kind, login).into());
        let credential = Credential {
            kind,
            client_id: client_id.into(),
            login: login.map(String::from),
            created_at: now,
            expires_at: now + lifetime,
            is_spent: false,
            is_revoked: false,
        };

        let value = random_hex(CREDENTIAL_BYTES);
        self.credentials.insert(value.clone(), credential);
        value
    }

    /// Returns the code or token with this value, or the reason why it is not valid.
    pub fn valid_credential(&self, value: &str) -> Result<&Credential, InvalidReason> {
        let credential = self.credentials.get(value).ok_or(InvalidReason::Unknown)?;
        if self.now() >= credential.expires_at {
            return Err(InvalidReason::Expired);
        }
        if credential.is_spent {
            return Err(InvalidReason::Spent);
        }
        if credential.is_revoked {
            return Err(InvalidReason::Revoked);
        }
        Ok(credential)
    }

    /// Marks a code or token as used. It stays stored, so that a second use can be counted.
    pub fn spend(&mut self, value: &str) {
        if let Some(credential) = self.credentials.get_mut(value) {
            credential.is_spent = true;
        }
    }

    /// Returns how long a new code or token of this account stays valid.
    pub fn lifetime_seconds(&self, kind: &CredentialKind, login: Option<&str>) -> u32 {
        match kind {
            CredentialKind::Code(_) => self.dialect.code_seconds,
            CredentialKind::AccessToken => self
                .account(login)
                .and_then(|account| account.access_token_seconds)
                .unwrap_or(self.dialect.access_token_seconds),
            CredentialKind::RefreshToken { .. } => self.dialect.refresh_token_seconds,
        }
    }

    /// Returns an account's counts of calls, to add to them.
    pub fn calls_of(&mut self, login: Option<&str>) -> &mut Calls {
        let login = login.map(String::from);
        self.calls_by_login.entry(login).or_default()
    }

    /// Counts one more call in the queue of [`Fault::at_a_time`].
    pub fn join_queue(&mut self, login: Option<&str>) {
        self.queue_length += 1;
        let length = self.queue_length;
        let calls = self.calls_of(login);
        calls.longest_queue = calls.longest_queue.max(length);
    }

    /// Returns the login of the browser's single-sign-on session, if it has one.
    pub fn sso_login(&self, headers: &HeaderMap) -> Option<String> {
        let session_id = sso_cookie::read(&self.sso_cookie_name, headers)?;
        self.sso_sessions.get(session_id).cloned()
    }

    pub fn client(&self, id: &str) -> Option<&Application> {
        self.clients.iter().find(|client| client.id == id)
    }

    /// Returns the account of a credential's owner, if it has an owner who still exists.
    pub fn account(&self, login: Option<&str>) -> Option<&Account> {
        self.accounts.get(login?)
    }

    /// Returns the time on the emulator's clock, which a test can move forward.
    pub fn now(&self) -> SystemTime {
        SystemTime::now() + self.clock_offset
    }

    /// Returns [`Self::now`] in whole seconds since 1970.
    pub fn unix_time(&self) -> u64 {
        let since_epoch = self.now().duration_since(UNIX_EPOCH).unwrap_or_default();
        since_epoch.as_secs()
    }
}

/// Returns a value that nobody can guess, as
/// [RFC 6749 §10.10](https://www.rfc-editor.org/rfc/rfc6749#section-10.10) requires of tokens.
pub(crate) fn random_hex(byte_count: usize) -> String {
    let mut bytes = vec![0; byte_count];
    getrandom::fill(&mut bytes).expect("the operating system has a random source");
    hex::encode(bytes)
}
