//! What the program prints besides its log.
//!
//! `println!` panics once a reader such as `head` has closed the pipe, so we do not use it.

use std::{
    fmt::Display,
    io::{ErrorKind, Write, stderr, stdout},
    panic, process,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::SystemTime,
};

use serde_json::json;

static IS_JSON: AtomicBool = AtomicBool::new(false);

/// Prints a line of a command's result to standard output.
pub fn line(text: impl Display) {
    match writeln!(stdout(), "{text}") {
        Ok(()) => {}
        // The reader has read enough. The command goes on, so that its exit code stays true.
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => {}
        Err(cause) => {
            error(format_args!("cannot write the output: {cause}"));
            process::exit(1);
        }
    }
}

/// Prints a line to standard error.
pub fn note(text: impl Display) {
    // There is nowhere left to report a failure.
    let _ = writeln!(stderr(), "{text}");
}

pub fn warning(message: impl Display) {
    problem("warning", "WARN", message);
}

pub fn error(message: impl Display) {
    problem("error", "ERROR", message);
}

/// Makes warnings, errors and panics look like the lines of the JSON log. They cannot go through
/// the log itself, which starts only once the settings are valid.
pub fn switch_to_json() {
    IS_JSON.store(true, Relaxed);
    panic::set_hook(Box::new(|panic| error(panic)));
}

fn problem(label: &str, log_level: &str, message: impl Display) {
    if IS_JSON.load(Relaxed) {
        note(json!({
            "timestamp": humantime::format_rfc3339_micros(SystemTime::now()).to_string(),
            "level": log_level,
            "message": message.to_string(),
            "target": "tpu_portal",
        }));
    } else {
        note(format_args!("{label}: {message}"));
    }
}
