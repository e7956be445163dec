//! What a plain `cargo run` starts. It runs the portal, built with its wasm.
//!
//! In a checkout, a debug build leaves the wasm out, so that `cargo check` and `cargo test` are
//! quick. A build script cannot tell those commands from `cargo run`. So this program calls Cargo
//! once more, with the variable that asks `server/build.rs` for the wasm.

use std::{
    env,
    ffi::OsString,
    io,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
};

const WASM_TARGET: &str = "wasm32-unknown-unknown";

fn main() -> io::Result<ExitCode> {
    if !has_wasm_target()? {
        eprintln!("error: the pages need Rust's wasm target. Run:\n");
        eprintln!("  rustup target add {WASM_TARGET}\n");
        return Ok(ExitCode::FAILURE);
    }

    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["run", "--locked", "--package", "tpu-portal"]);
    if let Some(manifest) = workspace_manifest() {
        cargo.arg("--manifest-path").arg(manifest);
    }
    // After `cargo run --release` this program is a release build, and so should the portal be.
    if !cfg!(debug_assertions) {
        cargo.arg("--release");
    }
    cargo.arg("--").args(portal_arguments());

    cargo.env("WASM_IN_DEBUG_BUILDS", "yes");
    remove_package_variables(&mut cargo);

    run_in_our_place(cargo)
}

fn has_wasm_target() -> io::Result<bool> {
    let rustc = env::var_os("RUSTC").unwrap_or("rustc".into());
    let output = Command::new(rustc)
        .args(["--print", "target-libdir", "--target", WASM_TARGET])
        .output()?;

    let library_folder = String::from_utf8_lossy(&output.stdout);
    Ok(Path::new(library_folder.trim()).is_dir())
}

/// The workspace's `Cargo.toml`. The current folder may be anywhere, if the user has passed
/// `--manifest-path`. Returns `None` if this program was not started by Cargo.
fn workspace_manifest() -> Option<PathBuf> {
    // `env!` would give the folder in which we were compiled, and the checkout may have moved since.
    let launcher_folder = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR")?);
    let workspace_root = launcher_folder.parent()?.parent()?;
    Some(workspace_root.join("Cargo.toml"))
}

/// Our own arguments. Without any, the portal gets `dev`, which picks `serve` or `demo`.
fn portal_arguments() -> Vec<OsString> {
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    if arguments.is_empty() {
        return vec!["dev".into()];
    }
    arguments
}

/// Removes the variables with which Cargo has described this package to us. Some dependencies'
/// build scripts watch them, and would run again.
fn remove_package_variables(command: &mut Command) {
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            command.env_remove(&name);
        }
    }
}

/// Replaces this process with `command`, so that the portal gets signals such as SIGTERM directly.
#[cfg(unix)]
fn run_in_our_place(mut command: Command) -> io::Result<ExitCode> {
    use std::os::unix::process::CommandExt;

    // `exec` returns only if it has failed.
    Err(command.exec())
}

/// Runs `command` and waits for it. Windows cannot replace a process.
#[cfg(not(unix))]
fn run_in_our_place(mut command: Command) -> io::Result<ExitCode> {
    let status = command.status()?;
    if status.success() {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(ExitCode::FAILURE)
    }
}
