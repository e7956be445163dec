//! The command line that `tpu-emulator` and `tpu-portal` share. It is not part of the public API.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};

use crate::{Config, Emulator, account::MAX_ACCOUNTS_SHOWN, log::Log};

/// The keys that apps read in each item of an account's `studies`.
const STUDY_KEYS: [&str; 4] = [
    "gruppa",
    "department",
    "direction_of_training",
    "form_of_education",
];

/// A local stand-in for oauth.tpu.ru, for development and tests.
#[derive(clap::Parser)]
#[command(
    version,
    after_help = "\
Without --config there is one client (id `demo`, secret `demo-secret`, API key `demo-api-key`)
and a few fictitious accounts, which the login form lists.

Tests steer it with a JSON POST to /control/{account,calls,delete,dialect,expire,fault,recover,
revoke,secrets,token}. crates/tpu-emulator/README.md describes these and the file."
)]
pub struct Arguments {
    /// Address to listen on; port 0 picks a free one
    #[arg(long, default_value = "127.0.0.1:4000")]
    listen: SocketAddr,
    /// TOML file with [[clients]], [[accounts]] and [dialect]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print no line for each request, and no warnings about the app
    #[arg(long)]
    quiet: bool,
}

impl Arguments {
    /// Runs the emulator until the process is stopped.
    ///
    /// # Errors
    /// Fails if the file has a mistake, or if the port is already in use.
    pub async fn run(self) -> Result<()> {
        let listen = self.listen;
        let config = load_config(self.config.as_deref())?;
        let accounts = list_accounts(&config);
        let log = if self.quiet {
            Log::default()
        } else {
            Log::to_stderr()
        };

        let emulator = Emulator::bind_with_log(listen, config, log)
            .await
            .with_context(|| {
                format!("cannot start on {listen}; stop what uses it, or see --listen")
            })?;

        if !listen.ip().is_loopback() {
            eprintln!(
                "warning: anyone who reaches {listen} can sign in as anyone, and use /control"
            );
        }
        // Standard output gets this line alone, so that a script can read the URL from it.
        println!("tpu-emulator is listening on {}", emulator.url());
        eprintln!("Point your app there in place of https://oauth.tpu.ru. {accounts}");

        std::future::pending().await
    }
}

/// Reads the configuration from `path`. With no path, returns the default one.
///
/// # Errors
/// Fails if the file cannot be read, or has a mistake.
pub fn load_config(path: Option<&Path>) -> Result<Config> {
    let Some(path) = path else {
        return Ok(Config::default());
    };
    let config = read_config(path).with_context(|| format!("cannot use {}", path.display()))?;
    warn_of_unreadable_studies(&config);
    Ok(config)
}

/// Returns a table of the accounts, to print at start. It has the ids, because developers need them
/// to list their app's admins. The passwords can be shown, because the accounts are fictitious.
pub fn list_accounts(config: &Config) -> String {
    if config.accounts.is_empty() {
        return "There is no account yet: add one to the file, or through /control/account.".into();
    }

    let mut table = String::from("Sign in as:\n\n");
    table += &table_row("ID", "LOGIN", "PASSWORD", "NAME");
    for account in config.accounts.iter().take(MAX_ACCOUNTS_SHOWN) {
        let id = account.user_id.to_string();
        table += &table_row(&id, &account.login, &account.password, &account.full_name());
    }
    table
}

fn table_row(id: &str, login: &str, password: &str, name: &str) -> String {
    format!("  {id:<8} {login:<20} {password:<10} {name}\n")
}

fn read_config(path: &Path) -> Result<Config> {
    let bytes = fs::read(path)?;
    // UTF-16 text can also be valid UTF-8, so it is recognised by its zero bytes.
    let text = String::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains('\0'))
        .context("a TOML file must be UTF-8; save it in that encoding")?;

    let config: Config = toml::from_str(&text).map_err(|error| describe_mistake(&error, &text))?;
    config
        .check_for_duplicates()
        .map_err(|problem| anyhow!(problem))?;
    Ok(config)
}

/// Warns of a study that has none of TPU's keys, such as `{ group = "8К41" }`. An app cannot read
/// such a study, and so reports a failure at TPU. This is only a warning, because a test may want
/// such a reply.
fn warn_of_unreadable_studies(config: &Config) {
    for account in &config.accounts {
        for study in &account.studies {
            let is_readable = STUDY_KEYS.iter().any(|key| study.get(key).is_some());
            if !is_readable {
                let login = &account.login;
                let keys = STUDY_KEYS.join(", ");
                eprintln!("warning: a study of {login} has none of TPU's keys: {keys}");
            }
        }
    }
}

/// Names a mistake by its line number. The parser's own report is not used, because it quotes the
/// line, which may hold a secret.
fn describe_mistake(error: &toml::de::Error, text: &str) -> anyhow::Error {
    let offset = error.span().map_or(0, |span| span.start);
    let text_before = text.get(..offset).unwrap_or_default();
    let line_number = text_before.matches('\n').count() + 1;
    anyhow!("line {line_number}: {}", error.message())
}
