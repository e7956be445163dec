//! The emulator's configuration, which is also the format of its TOML file.

use std::collections::HashSet;

use serde::Deserialize;

use crate::{Account, Application, Dialect, account};

/// Who can sign in, to which apps, and how the server behaves. Each part has a default.
///
/// # Example
///
/// ```
/// use tpu_emulator::{Account, Application, Config, Emulator};
///
/// # #[tokio::main]
/// # async fn main() -> std::io::Result<()> {
/// let mut config = Config::default();
/// config.clients = vec![Application::new("my-app", "not-a-real-secret")];
/// config.accounts.push(Account::new(42, "smirnova", "Смирнова Ольга"));
///
/// let emulator = Emulator::start(config).await?;
/// println!("Sign in at {}", emulator.url());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The registered apps. Default: one, with id `demo`, secret `demo-secret` and API key
    /// `demo-api-key`.
    pub clients: Vec<Application>,
    /// The people who can sign in. Default: `ivanov`, `kim`, `featherstonehaugh` and `petrova`,
    /// with the ids 1001 to 1004 and the password `demo`.
    pub accounts: Vec<Account>,
    /// How the server behaves where TPU's documentation is unclear.
    pub dialect: Dialect,
}

impl Default for Config {
    fn default() -> Self {
        let demo_client = Application {
            api_key: Some("demo-api-key".into()),
            signing_key: Some("demo-signing-key".into()),
            ..Application::new("demo", "demo-secret")
        };
        Self {
            clients: vec![demo_client],
            accounts: account::demo_accounts(),
            dialect: Dialect::default(),
        }
    }
}

impl Config {
    /// Checks that no client id, login or user id appears twice. The error names the first one.
    pub(crate) fn check_for_duplicates(&self) -> Result<(), String> {
        let mut names = Vec::new();
        for client in &self.clients {
            names.push(format!("client id {}", client.id));
        }
        for account in &self.accounts {
            names.push(format!("login {}", account.login));
            names.push(format!("user_id {}", account.user_id));
        }

        let mut seen = HashSet::new();
        for name in &names {
            let is_new = seen.insert(name);
            if !is_new {
                return Err(format!("the {name} is used twice"));
            }
        }
        Ok(())
    }
}
