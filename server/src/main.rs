#![recursion_limit = "256"]

mod demo;
mod doctor;
mod health;
mod listener;
mod observe;
mod serve;
mod sessions;
mod settings;
mod signals;
mod web;

use std::{
    env,
    io::{IsTerminal, stdin},
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};
use tpu_auth::Keys;

use crate::{
    demo::Demo,
    settings::{Purpose, Settings},
    signals::until_stopped,
};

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
    Demo(Demo),
    /// Run the emulator alone, for an app that has its own OAuth code
    Emulator(tpu_emulator::command::Arguments),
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
    /// For `cargo run` and cargo-leptos: `serve` if a credential is set, else `demo`
    #[command(hide = true)]
    Dev,
}

#[tokio::main]
async fn main() -> ExitCode {
    let command = match env::args_os().len() {
        // cargo-leptos starts us with its variables and no arguments.
        1 if env::var_os("LEPTOS_SITE_ROOT").is_some() => Command::Dev,
        1 => return say_what_to_type(),
        _ => Command::parse(),
    };
    match run(command).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> Result<()> {
    match command {
        Command::Serve => serve::serve(Settings::load(Purpose::Serve)?, None).await,
        Command::Dev if Settings::has_credentials() => Box::pin(run(Command::Serve)).await,
        Command::Dev => Demo::default().run().await,
        Command::Demo(demo) => demo.run().await,
        Command::Emulator(arguments) => until_stopped(arguments.run()).await?.unwrap_or(Ok(())),
        Command::Doctor { sign_in } => unless_stopped(doctor::run(sign_in)).await,
        Command::Health => {
            unless_stopped(health::run(Settings::load(Purpose::Administer)?.listen)).await
        }
        Command::Keygen => {
            println!("{}", Keys::generate().expose());
            Ok(())
        }
        Command::Sessions(command) => {
            unless_stopped(command.run(Settings::load(Purpose::Administer)?)).await
        }
    }
}

async fn unless_stopped(work: impl Future<Output = Result<()>>) -> Result<()> {
    until_stopped(work).await?.context("interrupted")?
}

fn say_what_to_type() -> ExitCode {
    let program = if cfg!(windows) {
        r".\tpu-portal"
    } else {
        "./tpu-portal"
    };
    eprintln!("{}", Command::command().render_help());
    eprintln!(
        "To try it, open a terminal in this program's folder and type:\n\n  {program} demo\n"
    );
    // The window of a double click closes with the program.
    if cfg!(windows) && stdin().is_terminal() {
        eprintln!("Press Enter to close.");
        stdin().lines().next();
    }
    ExitCode::from(2)
}
