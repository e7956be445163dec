//! The `tpu-portal` program: its commands, and where each of them starts.
#![recursion_limit = "256"]
#![warn(clippy::print_stdout, clippy::print_stderr, reason = "see `output`")]

mod connection_limit;
mod demo;
mod doctor;
mod health;
mod listener;
mod observe;
mod output;
mod serve;
mod sessions;
mod settings;
mod web;

use std::{
    env,
    io::{IsTerminal, stdin},
    panic::resume_unwind,
    process::ExitCode,
    thread,
};

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};
use tpu_auth::Keys;

use crate::{
    demo::Demo,
    settings::{Purpose, Settings},
};

/// This serves Rust's allocations only. If mimalloc replaced C's `malloc` too, a preloaded library
/// such as that of `faketime` could crash the program before `main`.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The stack size of every thread that runs our code. A debug build needs over 1 MB, because it
/// keeps copies of large futures and views on the stack. Only the part that is used takes memory.
const STACK_BYTES: usize = 8 * 1024 * 1024;

/// The exit code for a wrong command line. clap uses the same.
const USAGE_ERROR: u8 = 2;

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

fn main() -> ExitCode {
    match on_large_stack(run_program) {
        Ok(exit_code) => exit_code,
        Err(error) => {
            output::error(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

/// Runs `program` on a new thread, and waits for it. We cannot choose the size of the main thread's
/// stack, and on Windows it is only 1 MB.
fn on_large_stack(program: fn() -> Result<ExitCode>) -> Result<ExitCode> {
    let thread = thread::Builder::new()
        .name("program".into())
        .stack_size(STACK_BYTES)
        .spawn(program)
        .context("cannot start a thread")?;
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

fn run_program() -> Result<ExitCode> {
    let Some(command) = read_command() else {
        print_how_to_start();
        return Ok(ExitCode::from(USAGE_ERROR));
    };

    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .thread_stack_size(STACK_BYTES)
        .build()
        .context("cannot start the async runtime")?;
    runtime.block_on(run(command))?;
    Ok(ExitCode::SUCCESS)
}

/// Parses the command line. Returns `None` if a person has started the program with no arguments.
fn read_command() -> Option<Command> {
    let has_arguments = env::args_os().len() > 1;
    if has_arguments {
        return Some(Command::parse());
    }

    // cargo-leptos passes no arguments, but sets its own variables.
    let is_cargo_leptos = env::var_os("LEPTOS_SITE_ROOT").is_some();
    is_cargo_leptos.then_some(Command::Dev)
}

async fn run(command: Command) -> Result<()> {
    let has_log = matches!(command, Command::Serve | Command::Demo(_) | Command::Dev);
    if has_log && Settings::wants_json_log() {
        output::switch_to_json();
    }

    match command {
        Command::Serve => run_server().await,
        Command::Demo(demo) => demo.run().await,
        Command::Emulator(arguments) => {
            // A signal is the usual way to stop the emulator, so it is not an error.
            let outcome = until_stopped(arguments.run()).await?;
            outcome.unwrap_or(Ok(()))
        }
        Command::Doctor { sign_in } => fail_if_interrupted(doctor::run(sign_in)).await,
        Command::Health => {
            let settings = Settings::load(Purpose::Administer)?;
            fail_if_interrupted(health::run(settings.listen)).await
        }
        Command::Keygen => {
            output::line(Keys::generate().expose());
            Ok(())
        }
        Command::Sessions(command) => {
            let settings = Settings::load(Purpose::Administer)?;
            fail_if_interrupted(command.run(settings)).await
        }
        Command::Dev if Settings::has_credentials() => run_server().await,
        Command::Dev => Demo::default().run().await,
    }
}

async fn run_server() -> Result<()> {
    let settings = Settings::load(Purpose::Serve)?;
    serve::serve(settings, None).await
}

/// Runs a command that should end by itself. A stop signal ends it with an error.
async fn fail_if_interrupted(work: impl Future<Output = Result<()>>) -> Result<()> {
    let outcome = until_stopped(work).await?;
    outcome.context("interrupted")?
}

/// Runs `work` to its end. Returns `None` if a stop signal comes first.
///
/// Every command that waits for something must handle the signals itself. In a container the portal
/// is process 1, and Linux gives that process only the signals for which it has a handler.
async fn until_stopped<T>(work: impl Future<Output = T>) -> Result<Option<T>> {
    let stop = tpu_auth::stop_signal()?;
    tokio::select! {
        output = work => Ok(Some(output)),
        () = stop => Ok(None),
    }
}

/// Prints the help and the first command to try, for someone who has double-clicked the program.
fn print_how_to_start() {
    let program = if cfg!(windows) {
        r".\tpu-portal"
    } else {
        "./tpu-portal"
    };
    output::note(Command::command().render_help());
    output::note(format_args!(
        "To try it, open a terminal in this program's folder and type:\n\n  {program} demo\n"
    ));

    // After a double click, Windows closes the window as soon as the program ends.
    if cfg!(windows) && stdin().is_terminal() {
        output::note("Press Enter to close.");
        stdin().lines().next();
    }
}
