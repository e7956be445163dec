//! What the program prints: a line for each request, and each [`Warning`] once.
//!
//! No line has a query, a header or a body, because those carry the secrets.

use std::{
    collections::HashSet,
    io::{self, Write},
    sync::mpsc::{self, SyncSender},
    thread,
};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};

use crate::{answer::Call, state::SharedState, warning::Warning};

const MAX_WAITING_LINES: usize = 10_000;

/// A part of a path that is longer than this may be a token, so it is not printed.
const MAX_PATH_SEGMENT: usize = 24;

/// The emulator's output. The default one prints nothing, which suits a library.
#[derive(Default)]
pub(crate) struct Log {
    lines: Option<SyncSender<String>>,
    printed_warnings: HashSet<Warning>,
}

/// Why a request was refused or delayed. A handler puts it into its response's extensions.
#[derive(Clone)]
pub(crate) struct Cause(pub String);

impl Log {
    /// Makes a log that prints to standard error.
    ///
    /// A thread of its own does the writing. If nobody reads the output, lines are dropped, and
    /// requests are still answered.
    pub fn to_stderr() -> Self {
        let (lines, receiver) = mpsc::sync_channel::<String>(MAX_WAITING_LINES);
        thread::spawn(move || {
            for line in receiver {
                // There is nowhere to report that standard error is closed.
                let _ = writeln!(io::stderr(), "{line}");
            }
        });
        Self {
            lines: Some(lines),
            printed_warnings: HashSet::new(),
        }
    }

    /// Prints a warning, unless it has been printed before.
    pub fn warn(&mut self, warning: Warning) {
        let is_new = self.printed_warnings.insert(warning);
        if is_new {
            self.print(format!("warning: {}", warning.text()));
        }
    }

    fn print(&self, line: String) {
        if let Some(lines) = &self.lines {
            let _ = lines.try_send(line);
        }
    }
}

/// A middleware that prints a line such as
/// `POST /access_token 401 (refresh, ivanov): the refresh token has expired`.
pub(crate) async fn print_request(
    State(state): State<SharedState>,
    request: Request,
    next: Next,
) -> Response {
    let method = request.method().clone();
    let path = printable_path(request.uri().path());
    let response = next.run(request).await;

    let mut line = format!("{method} {path} {}", response.status().as_u16());
    if let Some(call) = response.extensions().get::<Call>() {
        line += &format!(" ({call})");
    }
    if let Some(Cause(cause)) = response.extensions().get() {
        line += &format!(": {cause}");
    }

    state.lock().log.print(line);
    response
}

/// Hides each part of a path that is not a short word. A client that builds its URL wrongly can
/// put a secret there, as in `/access_token&client_secret=…`.
fn printable_path(path: &str) -> String {
    let is_word_character = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let is_short_word =
        |segment: &str| segment.len() <= MAX_PATH_SEGMENT && segment.chars().all(is_word_character);

    let segments: Vec<&str> = path
        .split('/')
        .map(|segment| {
            if is_short_word(segment) {
                segment
            } else {
                "..."
            }
        })
        .collect();
    segments.join("/")
}
