//! `robots.txt`, which keeps crawlers away from `/auth/`. A crawler that followed the links there
//! would start sign-ins, and so put load on TPU.

use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};

use super::X_AUTH_REQUEST_REDIRECT;

const PATH: &str = "/robots.txt";
const CONTENTS: &str = "User-agent: *\nDisallow: /auth/\n";

/// Answers a request for `robots.txt`.
pub fn answer(request: &Request) -> Option<Response> {
    asks_for_robots_txt(request).then(|| CONTENTS.into_response())
}

fn asks_for_robots_txt(request: &Request) -> bool {
    match request.uri().path() {
        PATH => true,
        // If an app behind a proxy needs a sign-in for its own `robots.txt`, the proxy sends the
        // crawler here. The crawler gets our file instead of a redirect to TPU.
        "/auth/login" => {
            let app_page = request.headers().get(X_AUTH_REQUEST_REDIRECT);
            app_page.is_some_and(|page| page == PATH)
        }
        _ => false,
    }
}
