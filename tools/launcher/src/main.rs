//! Runs the portal with its wasm, which a checkout's debug builds otherwise leave out. A build
//! script cannot tell `cargo run` from `cargo check`, so this step asks for it.

use std::{
    env,
    ffi::OsString,
    io,
    path::Path,
    process::{Command, ExitCode},
};

const WASM: &str = "wasm32-unknown-unknown";

fn main() -> io::Result<ExitCode> {
    if !has_wasm_target()? {
        eprintln!("error: the pages need Rust's wasm target. Run:\n\n  rustup target add {WASM}\n");
        return Ok(ExitCode::FAILURE);
    }
    let mut arguments: Vec<OsString> = env::args_os().skip(1).collect();
    if arguments.is_empty() {
        arguments.push("dev".into());
    }
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["run", "--locked", "--package", "tpu-portal"])
        .env("WASM_IN_DEBUG_BUILDS", "yes");
    cargo
        .args((!cfg!(debug_assertions)).then_some("--release"))
        .arg("--")
        .args(arguments);
    // These describe this package, and some build scripts would run again because of them.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(&name);
        }
    }
    hand_over(cargo)
}

fn has_wasm_target() -> io::Result<bool> {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    let folder = rustc
        .args(["--print", "target-libdir", "--target", WASM])
        .output()?
        .stdout;
    Ok(Path::new(String::from_utf8_lossy(&folder).trim()).is_dir())
}

/// The portal takes this process's place, and so gets its signals.
#[cfg(unix)]
fn hand_over(mut command: Command) -> io::Result<ExitCode> {
    Err(std::os::unix::process::CommandExt::exec(&mut command))
}

#[cfg(not(unix))]
fn hand_over(mut command: Command) -> io::Result<ExitCode> {
    Ok(if command.status()?.success() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
