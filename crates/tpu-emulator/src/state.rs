//! Everything that the emulator remembers.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use crate::{Account, Application, Calls, Config, Dialect, Fault, error::Death};

pub(crate) struct State {
    pub clients: Vec<Application>,
    pub accounts: HashMap<String, Account>,
    /// The logins that the form offers: those from the configuration.
    pub listed: Vec<String>,
    pub dialect: Dialect,
    /// It has the port in it, because emulators on one host share a browser's cookies.
    pub cookie_name: String,
    /// Single-sign-on cookie to login.
    pub sessions: HashMap<String, String>,
    pub credentials: HashMap<String, Credential>,
    pub faults: Vec<Fault>,
    /// By login; calls that name nobody are under `None`.
    pub calls: HashMap<Option<String>, Calls>,
    pub clock_offset: Duration,
}

/// A code or a token.
#[derive(Clone)]
pub(crate) struct Credential {
    pub kind: Kind,
    pub client_id: String,
    /// `None` for a system token.
    pub login: Option<String>,
    pub created: SystemTime,
    pub expires: SystemTime,
    pub spent: bool,
    pub revoked: bool,
}

#[derive(Clone)]
pub(crate) enum Kind {
    Code {
        redirect_uri: String,
        state: String,
        challenge: Option<String>,
    },
    Access,
    Refresh {
        access_token: String,
    },
}

impl State {
    pub fn new(config: Config, port: u16) -> Self {
        let by_login = |account: Account| (account.login.clone(), account);
        Self {
            clients: config.clients,
            listed: config
                .accounts
                .iter()
                .map(|account| account.login.clone())
                .collect(),
            accounts: config.accounts.into_iter().map(by_login).collect(),
            dialect: config.dialect,
            cookie_name: format!("emulator_sso_{port}"),
            sessions: HashMap::new(),
            credentials: HashMap::new(),
            faults: Vec::new(),
            calls: HashMap::new(),
            clock_offset: Duration::ZERO,
        }
    }

    pub fn now(&self) -> SystemTime {
        SystemTime::now() + self.clock_offset
    }

    pub fn client(&self, id: &str) -> Option<&Application> {
        self.clients.iter().find(|client| client.id == id)
    }

    pub fn account(&self, login: Option<&str>) -> Option<&Account> {
        self.accounts.get(login?)
    }

    pub fn lifetime(&self, kind: &Kind, login: Option<&str>) -> u32 {
        let own = self
            .account(login)
            .and_then(|account| account.access_token_seconds);
        match kind {
            Kind::Code { .. } => self.dialect.code_seconds,
            Kind::Access => own.unwrap_or(self.dialect.access_token_seconds),
            Kind::Refresh { .. } => self.dialect.refresh_token_seconds,
        }
    }

    pub fn issue(&mut self, kind: Kind, client_id: &str, login: Option<&str>) -> String {
        // As long as the real ones, so that a column or a cookie that is too small shows.
        let value = random_hex::<300>();
        let credential = Credential {
            created: self.now(),
            expires: self.now() + Duration::from_secs(self.lifetime(&kind, login).into()),
            kind,
            client_id: client_id.into(),
            login: login.map(String::from),
            spent: false,
            revoked: false,
        };
        self.credentials.insert(value.clone(), credential);
        value
    }

    pub fn live(&self, value: &str) -> Result<&Credential, Death> {
        match self.credentials.get(value) {
            None => Err(Death::Unknown),
            Some(found) if self.now() >= found.expires => Err(Death::Expired),
            Some(found) if found.spent || found.revoked => Err(Death::Revoked),
            Some(found) => Ok(found),
        }
    }

    pub fn spend(&mut self, value: &str) {
        if let Some(credential) = self.credentials.get_mut(value) {
            credential.spent = true;
        }
    }
}

pub(crate) fn random_hex<const BYTES: usize>() -> String {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).expect("the operating system has a random source");
    hex::encode(bytes)
}
