#![recursion_limit = "256"]

mod doctor;
mod health;
mod listener;
mod observe;
mod serve;
mod sessions;
mod settings;
mod web;

use std::{env, process::ExitCode};

use anyhow::anyhow;
use clap::Parser;
use tpu_auth::{Keys, OpenError};

use crate::settings::{Purpose, Settings};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Sign-in with Tomsk Polytechnic University's single sign-on.
///
/// Settings come from the environment and from ./.env; .env.example lists them.
#[derive(Parser)]
#[command(name = "tpu-portal", version)]
enum Command {
    /// Run the portal against the provider at TPU_OAUTH_URL
    Serve,
    /// Run the portal with a built-in emulator, on loopback, with data of its own
    Demo(serve::Demo),
    /// Check the set-up, and print what to enter in TPU's dashboard
    Doctor {
        /// Also walk through one real sign-in, and report how the server behaves
        #[arg(long)]
        sign_in: bool,
    },
    /// Exit with 0 only if the portal that runs on these settings is ready
    Health,
    /// Print one new key for PORTAL_KEYS
    Keygen,
    /// List or end sign-ins
    #[command(subcommand)]
    Sessions(sessions::Command),
    /// For scripts/run and cargo-leptos: `serve` if a credential is set, else `demo`
    #[command(hide = true)]
    Dev,
}

#[tokio::main]
async fn main() -> ExitCode {
    // cargo-leptos starts us with its variables and no arguments.
    let is_leptos = env::args_os().len() == 1 && env::var_os("LEPTOS_SITE_ROOT").is_some();
    match run(if is_leptos { Command::Dev } else { Command::parse() }).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve => serve::serve(Settings::load(Purpose::Serve)?, false).await,
        Command::Dev if Settings::has_credentials() => Box::pin(run(Command::Serve)).await,
        Command::Dev => serve::Demo::default().run().await,
        Command::Demo(demo) => demo.run().await,
        Command::Doctor { sign_in } => doctor::run(sign_in).await,
        Command::Health => health::run(Settings::load(Purpose::Administer)?.listen).await,
        Command::Keygen => {
            println!("{}", Keys::generate().expose());
            Ok(())
        }
        Command::Sessions(command) => command.run(Settings::load(Purpose::Administer)?).await,
    }
}

/// Adds the remedy in terms of this program's settings, which `tpu-auth` does not know.
fn with_remedy(error: OpenError) -> anyhow::Error {
    let remedy = match error {
        OpenError::WrongKey => {
            "Nothing was deleted. Put the old key back, in PORTAL_KEYS or in the key file beside \
             the database. If it is lost, run `tpu-portal sessions revoke --all`"
        }
        OpenError::KeyFile(..) => "Repair the file, or set PORTAL_KEYS",
        OpenError::NewerSchema(_) => "Nothing was changed",
        OpenError::Setting(_) => "Check PORTAL_DATABASE_URL",
        _ => "Check PORTAL_DATABASE_URL, and that this user may reach and write the database",
    };
    anyhow!("{:#}. {remedy}.", anyhow!(error))
}
