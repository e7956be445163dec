//! The command line that `tpu-emulator` and `tpu-portal` share. No part of the public API.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};

use crate::{Account, Config, Emulator};

const ACCOUNTS_SHOWN: usize = 20;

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
}

impl Arguments {
    /// Returns only if it cannot start.
    pub async fn run(self) -> Result<()> {
        let (listen, config) = (self.listen, load_config(self.config.as_deref())?);
        let accounts = list_accounts(&config);
        let hint = || format!("cannot start on {listen}; stop what uses it, or see --listen");
        let emulator = Emulator::bind(listen, config).await.with_context(hint)?;
        if !listen.ip().is_loopback() {
            eprintln!(
                "warning: anyone who reaches {listen} can sign in as anyone, and use /control"
            );
        }
        println!("tpu-emulator is listening on {}", emulator.url());
        eprintln!("Point your app there in place of https://oauth.tpu.ru. {accounts}");
        std::future::pending().await
    }
}

/// From the file, or else the default.
pub fn load_config(path: Option<&Path>) -> Result<Config> {
    let Some(path) = path else {
        return Ok(Config::default());
    };
    read_config(path).with_context(|| format!("cannot use {}", path.display()))
}

/// Whom to sign in as. The accounts are fictitious, and the login form shows the same.
pub fn list_accounts(config: &Config) -> String {
    if config.accounts.is_empty() {
        return "There is no account yet: add one to the file, or through /control/account.".into();
    }
    let row = |it: &Account| {
        format!(
            "\n  {:<20} {:<10} {}",
            it.login,
            it.password,
            it.full_name()
        )
    };
    let rows: String = config
        .accounts
        .iter()
        .take(ACCOUNTS_SHOWN)
        .map(row)
        .collect();
    format!(
        "Sign in as:\n\n  {:<20} {:<10} NAME{rows}\n",
        "LOGIN", "PASSWORD"
    )
}

fn read_config(path: &Path) -> Result<Config> {
    let text = String::from_utf8(fs::read(path)?)
        .ok()
        .filter(|text| !text.contains('\0'));
    let text = text.context("a TOML file must be UTF-8; save it in that encoding")?;
    // The parser's own report quotes the line, which may hold a secret.
    let config: Config = toml::from_str(&text).map_err(|error| {
        let before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        anyhow!(
            "line {}: {}",
            before.matches('\n').count() + 1,
            error.message()
        )
    })?;
    config.check().map_err(|problem| anyhow!(problem))?;
    Ok(config)
}
