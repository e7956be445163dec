//! The choice between JSON, a page, and a page for a frame.

use app::text::Language;
use axum::http::Request;
use tpu_auth::{Asker, is_in_a_frame};

use super::language;

const PROGRAM_PREFIXES: [&str; 2] = ["/api/", "/tpu-api/"];
const PROGRAM_PATHS: [&str; 5] = [
    "/auth/me",
    "/auth/verify",
    "/auth/identify",
    "/auth/refresh",
    "/readyz",
];

/// The form in which a client should be told about a failure.
#[derive(Clone, Copy)]
pub enum ReplyFormat {
    /// For a program.
    Json,
    /// For a person.
    Page(Language),
    /// For a person who sees our page in a frame: some text, and a link that opens a new tab.
    FramedPage(Language),
}

impl ReplyFormat {
    pub fn of<B>(request: &Request<B>) -> Self {
        let headers = request.headers();
        let wants_page = match Asker::of(headers) {
            Asker::Person => true,
            // The headers of a client such as curl do not show whether it wants a page, so the path
            // decides.
            Asker::Undeclared => !is_route_for_programs(request.uri().path()),
            _ => false,
        };

        if !wants_page {
            Self::Json
        } else if is_in_a_frame(headers) {
            Self::FramedPage(language::of(headers))
        } else {
            Self::Page(language::of(headers))
        }
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::Json)
    }
}

fn is_route_for_programs(path: &str) -> bool {
    let has_prefix = |prefix: &&str| path.starts_with(prefix);
    PROGRAM_PATHS.contains(&path) || PROGRAM_PREFIXES.iter().any(has_prefix)
}
