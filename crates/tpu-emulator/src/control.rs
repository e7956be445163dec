//! What a test can do to the emulator. A `login` of `None` means everyone.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::{
    Account, Dialect, Emulator,
    state::{Credential, Kind, State},
};

/// A kind of server-to-server call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Endpoint {
    /// `/access_token` with a code.
    Exchange,
    /// `/access_token` with a refresh token.
    Refresh,
    /// `/access_token` with a signature.
    AppToken,
    /// `/check-token`.
    CheckToken,
    /// `/user`.
    User,
    /// Anything below `/v2`.
    Api,
}

/// A delay or a failure. It lasts until it is used up or [`Emulator::recover`] is called.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Fault {
    endpoint: Option<Endpoint>,
    login: Option<String>,
    times: Option<u32>,
    pub(crate) delay_ms: u64,
    pub(crate) status: Option<u16>,
    pub(crate) body: Option<String>,
    pub(crate) after_work: bool,
    pub(crate) retry_after: Option<u32>,
    beyond_per_second: Option<u32>,
    /// The current second, and how many calls it has let through.
    #[serde(skip)]
    admitted: (u64, u32),
}

impl Fault {
    /// Answers with this status and a gateway's HTML page.
    pub fn status(status: u16) -> Self {
        Self { status: Some(status), ..Self::default() }
    }

    /// Answers with exactly this, labelled `text/html` as PHP does by default.
    pub fn reply(status: u16, body: impl Into<String>) -> Self {
        Self { body: Some(body.into()), ..Self::status(status) }
    }

    /// Answers as usual, but late.
    pub fn delay(delay: Duration) -> Self {
        Self { delay_ms: delay.as_millis().try_into().unwrap_or(u64::MAX), ..Self::default() }
    }

    /// Only at this endpoint.
    #[must_use]
    pub fn at(self, endpoint: Endpoint) -> Self {
        Self { endpoint: Some(endpoint), ..self }
    }

    /// Only for calls with this account's code or tokens.
    #[must_use]
    pub fn for_login(self, login: &str) -> Self {
        Self { login: Some(login.into()), ..self }
    }

    /// Only this many times.
    #[must_use]
    pub fn times(self, times: u32) -> Self {
        Self { times: Some(times), ..self }
    }

    /// Does the work first, so that a token is spent while its reply is late or lost.
    #[must_use]
    pub fn after_work(self) -> Self {
        Self { after_work: true, ..self }
    }

    /// Adds a `Retry-After` header to the status.
    #[must_use]
    pub fn retry_after(self, seconds: u32) -> Self {
        Self { retry_after: Some(seconds), ..self }
    }

    /// Only beyond this many calls in a second, like a rate limiter.
    #[must_use]
    pub fn beyond_per_second(self, calls: u32) -> Self {
        Self { beyond_per_second: Some(calls), ..self }
    }

    fn admits(&mut self, second: u64) -> bool {
        let earlier = if self.admitted.0 == second { self.admitted.1 } else { 0 };
        self.admitted = (second, earlier.saturating_add(1));
        self.beyond_per_second.is_some_and(|limit| earlier < limit)
    }
}

/// How often each [`Endpoint`] was called, faulty calls included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "one field per endpoint")]
pub struct Calls {
    pub exchange: u64,
    pub refresh: u64,
    pub app_token: u64,
    pub check_token: u64,
    pub user: u64,
    pub api: u64,
    /// Refreshes with a token that was spent already. A correct client makes none.
    pub spent_refresh: u64,
}

impl Calls {
    pub(crate) fn count(&mut self, endpoint: Endpoint, is_spent: bool) {
        *match endpoint {
            Endpoint::Exchange => &mut self.exchange,
            Endpoint::Refresh => &mut self.refresh,
            Endpoint::AppToken => &mut self.app_token,
            Endpoint::CheckToken => &mut self.check_token,
            Endpoint::User => &mut self.user,
            Endpoint::Api => &mut self.api,
        } += 1;
        self.spent_refresh += u64::from(endpoint == Endpoint::Refresh && is_spent);
    }

    fn plus(self, other: &Self) -> Self {
        Self {
            exchange: self.exchange + other.exchange,
            refresh: self.refresh + other.refresh,
            app_token: self.app_token + other.app_token,
            check_token: self.check_token + other.check_token,
            user: self.user + other.user,
            api: self.api + other.api,
            spent_refresh: self.spent_refresh + other.spent_refresh,
        }
    }
}

fn concerns(wanted: Option<&str>, login: Option<&str>) -> bool {
    wanted.is_none() || wanted == login
}

impl State {
    pub fn take_fault(&mut self, endpoint: Endpoint, login: Option<&str>) -> Option<Fault> {
        self.faults.retain(|fault| fault.times != Some(0));
        let second = self.now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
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
        self.credentials.iter_mut().filter(move |(_, it)| concerns(login, it.login.as_deref()))
    }

    pub fn expire(&mut self, login: Option<&str>) {
        let now = self.now();
        let tokens = self.credentials_of(login).filter(|(_, it)| matches!(it.kind, Kind::Access));
        tokens.for_each(|(_, token)| token.expires = now);
    }

    pub fn revoke(&mut self, login: Option<&str>) {
        self.credentials_of(login).for_each(|(_, credential)| credential.revoked = true);
        self.sessions.retain(|_, owner| !concerns(login, Some(owner)));
    }

    pub fn delete(&mut self, login: Option<&str>) {
        self.accounts.retain(|owner, _| !concerns(login, Some(owner)));
        self.sessions.retain(|_, owner| !concerns(login, Some(owner)));
    }

    pub fn recover(&mut self, login: Option<&str>) {
        self.faults.retain(|fault| !concerns(login, fault.login.as_deref()));
    }

    pub fn calls(&self, login: Option<&str>) -> Calls {
        let theirs = self.calls.iter().filter(|(owner, _)| concerns(login, owner.as_deref()));
        theirs.map(|(_, calls)| calls).fold(Calls::default(), Calls::plus)
    }

    pub fn secrets(&mut self, login: Option<&str>) -> Vec<String> {
        let mut secrets: Vec<_> = self.credentials_of(login).map(|(it, _)| it.clone()).collect();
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
