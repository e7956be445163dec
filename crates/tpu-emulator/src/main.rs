use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};
use clap::Parser;
use tpu_emulator::{Config, Emulator};

/// A local stand-in for oauth.tpu.ru, for development and tests.
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Without --config there is one client (id `demo`, secret `demo-secret`, API key `demo-api-key`)
and a few fictitious accounts, which the login form lists.

Tests steer it with a JSON POST to /control/{account,calls,delete,dialect,expire,fault,recover,
revoke,secrets,token}. The crate's README describes these and the file."
)]
struct Arguments {
    /// Address to listen on; port 0 picks a free one
    #[arg(long, default_value = "127.0.0.1:4000")]
    listen: SocketAddr,
    /// TOML file with [[clients]], [[accounts]] and [dialect]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[tokio::main]
async fn main() -> Result<()> {
    let Arguments { listen, config } = Arguments::parse();
    let config = match config {
        Some(path) => {
            read_config(&path).with_context(|| format!("cannot use {}", path.display()))?
        }
        None => Config::default(),
    };
    let emulator = Emulator::bind(listen, config)
        .await
        .with_context(|| format!("cannot start on {listen}"))?;
    if !listen.ip().is_loopback() {
        eprintln!("warning: anyone who reaches {listen} can sign in as anyone, and use /control");
    }
    println!("tpu-emulator is listening on {}", emulator.url());
    std::future::pending().await
}

fn read_config(path: &Path) -> Result<Config> {
    let text = String::from_utf8(fs::read(path)?).ok().filter(|text| !text.contains('\0'));
    let text = text.context("a TOML file must be UTF-8; save it in that encoding")?;
    // The parser's own report quotes the line, which may hold a secret.
    toml::from_str(&text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })
}
