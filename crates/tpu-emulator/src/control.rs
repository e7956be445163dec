//! What a test can do to the emulator. `control_api` offers the same controls over HTTP.
//!
//! In this file, a `login` of `None` selects every account.

use std::time::{Duration, SystemTime};

use crate::{
    Account, Calls, Dialect, Emulator, Endpoint, Fault,
    state::{CredentialKind, EmulatorState},
};

impl Emulator {
    /// Makes access tokens expire now. Refresh tokens stay valid.
    pub fn expire(&self, login: Option<&str>) {
        self.state.lock().expire(login);
    }

    /// Ends all codes, tokens and single-sign-on sessions, as a change of password does.
    pub fn revoke(&self, login: Option<&str>) {
        self.state.lock().revoke(login);
    }

    /// Deletes accounts, but not their tokens. `/user` then answers 401, and a refresh 404.
    pub fn delete(&self, login: Option<&str>) {
        self.state.lock().delete(login);
    }

    /// Adds a fault: a delay or a failure of later calls. If several faults match a call, the
    /// oldest one is used.
    pub fn inject(&self, fault: Fault) {
        self.state.lock().faults.push(fault);
    }

    /// Removes the faults that were set for this login. With `None`, removes all faults.
    pub fn recover(&self, login: Option<&str>) {
        self.state.lock().recover(login);
    }

    /// Returns the counts of calls since the emulator started.
    pub fn calls(&self, login: Option<&str>) -> Calls {
        self.state.lock().calls(login)
    }

    /// Returns every code and token issued, and the clients' secrets and keys. A test can search
    /// pages and logs for them, to check that none has leaked.
    pub fn secrets(&self, login: Option<&str>) -> Vec<String> {
        self.state.lock().secrets(login)
    }

    /// Adds an account, or replaces the one that has the same login.
    pub fn put_account(&self, account: Account) {
        self.state.lock().put_account(account);
    }

    /// Changes the dialect for all later requests.
    pub fn set_dialect(&self, dialect: Dialect) {
        self.state.lock().dialect = dialect;
    }

    /// Issues an access token with no sign-in, such as a mobile app would hold. With no login, it
    /// is the application's own token, which TPU calls a system token.
    pub fn issue_token(&self, client_id: &str, login: Option<&str>) -> String {
        let mut state = self.state.lock();
        state.issue(CredentialKind::AccessToken, client_id, login)
    }

    /// Moves the emulator's clock forward, so that a test of expiry need not sleep.
    ///
    /// # Example
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use tpu_emulator::{Config, Emulator};
    ///
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let emulator = Emulator::start(Config::default()).await?;
    /// let token = emulator.issue_token("demo", Some("ivanov"));
    ///
    /// let http = reqwest::Client::new();
    /// let url = format!("{}/user", emulator.url());
    /// let get_user = || http.get(&url).bearer_auth(&token).send();
    /// let hour = Duration::from_secs(3600);
    ///
    /// emulator.advance(23 * hour);
    /// assert_eq!(get_user().await?.status(), 200);
    ///
    /// emulator.advance(hour);
    /// assert_eq!(get_user().await?.status(), 401);
    /// # Ok(())
    /// # }
    /// ```
    pub fn advance(&self, by: Duration) {
        self.state.lock().clock_offset += by;
    }

    /// Returns a function that reads the emulator's clock. Give it to the code under test, and
    /// [`Emulator::advance`] moves the time for both.
    pub fn clock(&self) -> impl Fn() -> SystemTime + Send + Sync + use<> {
        let state = self.state.clone();
        move || state.lock().now()
    }
}

/// The implementation of the methods above. The HTTP control API calls it too.
impl EmulatorState {
    pub fn expire(&mut self, login: Option<&str>) {
        let now = self.now();
        for credential in self.credentials.values_mut() {
            let is_access_token = credential.kind == CredentialKind::AccessToken;
            if is_access_token && selects(login, credential.login.as_deref()) {
                credential.expires_at = now;
            }
        }
    }

    pub fn revoke(&mut self, login: Option<&str>) {
        for credential in self.credentials.values_mut() {
            if selects(login, credential.login.as_deref()) {
                credential.is_revoked = true;
            }
        }
        self.end_sso_sessions(login);
    }

    pub fn delete(&mut self, login: Option<&str>) {
        self.accounts
            .retain(|owner, _| !selects(login, Some(owner)));
        self.end_sso_sessions(login);
    }

    pub fn recover(&mut self, login: Option<&str>) {
        self.faults
            .retain(|fault| !selects(login, fault.login.as_deref()));
    }

    pub fn calls(&self, login: Option<&str>) -> Calls {
        let mut total = Calls::default();
        for (owner, calls) in &self.calls_by_login {
            if selects(login, owner.as_deref()) {
                total.add_all(calls);
            }
        }
        total
    }

    pub fn secrets(&self, login: Option<&str>) -> Vec<String> {
        let mut secrets = Vec::new();
        for (value, credential) in &self.credentials {
            if selects(login, credential.login.as_deref()) {
                secrets.push(value.clone());
            }
        }
        for client in &self.clients {
            secrets.push(client.secret.clone());
            secrets.extend(client.api_key.clone());
            secrets.extend(client.signing_key.clone());
        }
        secrets
    }

    pub fn put_account(&mut self, account: Account) {
        self.accounts.insert(account.login.clone(), account);
    }

    /// Returns the fault to apply to a call, if any, and updates that fault's counters. `caller` is
    /// the account that the call is for.
    pub fn take_fault(&mut self, endpoint: Endpoint, caller: Option<&str>) -> Option<Fault> {
        self.faults.retain(|fault| !fault.is_used_up());

        let unix_time = self.unix_time();
        let fault = self.faults.iter_mut().find(|fault| {
            let matches_endpoint = match fault.endpoint {
                Some(named) => named == endpoint,
                None => !endpoint.is_page(),
            };
            matches_endpoint && selects(fault.login.as_deref(), caller)
        })?;

        let applies = fault.count_call(unix_time);
        applies.then(|| fault.clone())
    }

    fn end_sso_sessions(&mut self, login: Option<&str>) {
        self.sso_sessions
            .retain(|_, owner| !selects(login, Some(owner)));
    }
}

/// Tells whether `login` selects something that belongs to `owner`. `None` selects everything.
fn selects(login: Option<&str>, owner: Option<&str>) -> bool {
    login.is_none() || login == owner
}
