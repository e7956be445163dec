//! What a test can do to the emulator. A `login` of `None` means everyone.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::{
    Account, Calls, Dialect, Emulator, Endpoint, Fault,
    state::{Credential, Kind, State},
};

fn concerns(wanted: Option<&str>, login: Option<&str>) -> bool {
    wanted.is_none() || wanted == login
}

impl State {
    pub fn take_fault(&mut self, endpoint: Endpoint, login: Option<&str>) -> Option<Fault> {
        self.faults.retain(|fault| fault.times != Some(0));
        let second = self
            .now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs();
        let fault = self.faults.iter_mut().find(|fault| {
            fault.endpoint.is_none_or(|at| at == endpoint)
                && concerns(fault.login.as_deref(), login)
        })?;
        if fault.admits(second) {
            return None;
        }
        fault.times = fault.times.map(|times| times - 1);
        Some(fault.clone())
    }

    fn credentials_of(
        &mut self,
        login: Option<&str>,
    ) -> impl Iterator<Item = (&String, &mut Credential)> {
        self.credentials
            .iter_mut()
            .filter(move |(_, it)| concerns(login, it.login.as_deref()))
    }

    pub fn expire(&mut self, login: Option<&str>) {
        let now = self.now();
        let tokens = self
            .credentials_of(login)
            .filter(|(_, it)| matches!(it.kind, Kind::Access));
        tokens.for_each(|(_, token)| token.expires = now);
    }

    pub fn revoke(&mut self, login: Option<&str>) {
        self.credentials_of(login)
            .for_each(|(_, credential)| credential.revoked = true);
        self.sessions
            .retain(|_, owner| !concerns(login, Some(owner)));
    }

    pub fn delete(&mut self, login: Option<&str>) {
        self.accounts
            .retain(|owner, _| !concerns(login, Some(owner)));
        self.sessions
            .retain(|_, owner| !concerns(login, Some(owner)));
    }

    pub fn recover(&mut self, login: Option<&str>) {
        self.faults
            .retain(|fault| !concerns(login, fault.login.as_deref()));
    }

    pub fn calls(&self, login: Option<&str>) -> Calls {
        let theirs = self
            .calls
            .iter()
            .filter(|(owner, _)| concerns(login, owner.as_deref()));
        theirs
            .map(|(_, calls)| calls)
            .fold(Calls::default(), Calls::plus)
    }

    pub fn secrets(&mut self, login: Option<&str>) -> Vec<String> {
        let mut secrets: Vec<_> = self
            .credentials_of(login)
            .map(|(it, _)| it.clone())
            .collect();
        for client in &self.clients {
            secrets.push(client.secret.clone());
            secrets.extend(client.api_key.iter().chain(&client.signing_key).cloned());
        }
        secrets
    }

    pub fn put_account(&mut self, account: Account) {
        self.accounts.insert(account.login.clone(), account);
    }
}

impl Emulator {
    /// Ends access tokens now. Refresh tokens live on.
    pub fn expire(&self, login: Option<&str>) {
        self.state.lock().expire(login);
    }

    /// Ends all codes, tokens and single-sign-on sessions, as a change of password does.
    pub fn revoke(&self, login: Option<&str>) {
        self.state.lock().revoke(login);
    }

    /// Deletes accounts and leaves their tokens: `/user` then gives 401, and a refresh 404.
    pub fn delete(&self, login: Option<&str>) {
        self.state.lock().delete(login);
    }

    /// Adds a fault. A call meets the oldest one that applies.
    pub fn inject(&self, fault: Fault) {
        self.state.lock().faults.push(fault);
    }

    /// Removes faults.
    pub fn recover(&self, login: Option<&str>) {
        self.state.lock().recover(login);
    }

    /// Counts calls since the start.
    pub fn calls(&self, login: Option<&str>) -> Calls {
        self.state.lock().calls(login)
    }

    /// Every code and token issued, and the clients' secrets: what to search for in a leak test.
    pub fn secrets(&self, login: Option<&str>) -> Vec<String> {
        self.state.lock().secrets(login)
    }

    /// Adds an account, or replaces the one with its login.
    pub fn put_account(&self, account: Account) {
        self.state.lock().put_account(account);
    }

    /// Changes the dialect from now on.
    pub fn set_dialect(&self, dialect: Dialect) {
        self.state.lock().dialect = dialect;
    }

    /// An access token with no sign-in, as a mobile app would hold. With no login, a system token.
    pub fn issue_token(&self, client_id: &str, login: Option<&str>) -> String {
        self.state.lock().issue(Kind::Access, client_id, login)
    }

    /// Moves the emulator's clock forward.
    pub fn advance(&self, by: Duration) {
        self.state.lock().clock_offset += by;
    }

    /// The emulator's clock, to give to the code under test.
    pub fn clock(&self) -> impl Fn() -> SystemTime + Send + Sync + use<> {
        let state = self.state.clone();
        move || state.lock().now()
    }
}
