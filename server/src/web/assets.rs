//! Serves the wasm, the script, the style sheet and the icon.
//!
//! Their URLs start with `/auth/`. A forward-auth proxy, which asks the portal whether to let each
//! request reach another app, sends only such paths to the portal.

use std::{env, path::PathBuf};

use app::server::Links;
use axum::{
    Router,
    extract::Path,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use leptos::config::{LeptosOptions, get_configuration};
use mime_guess::mime;
use tower_http::services::ServeDir;

// build.rs writes this file. It defines `FILES`, the name and the contents of each embedded asset,
// and `VERSION`, a hash of them all.
include!(concat!(env!("OUT_DIR"), "/assets.rs"));

/// The name that Leptos gives to the wasm, the script and the style sheet.
pub const OUTPUT_NAME: &str = "tpu-portal";

/// Each `Content-Encoding` in which an asset may have a compressed copy, and the file suffix of
/// that copy. The encoding that compresses best comes first.
const ENCODINGS: [(&str, &str); 2] = [("br", "br"), ("gzip", "gz")];

/// Browsers may keep an asset for a year, because its URL contains `VERSION`, which changes
/// whenever any asset does.
const CACHE_FOR_A_YEAR: &str = "public, max-age=31536000, immutable";

pub struct Assets {
    pub links: Links,
    /// Whether the portal runs under `cargo leptos watch`.
    pub is_watched: bool,
    /// The folder that cargo-leptos has built. `None` if the embedded files are served.
    folder: Option<PathBuf>,
}

impl Assets {
    /// Finds the assets: inside the binary, or else in the folder that cargo-leptos has built.
    pub fn find() -> anyhow::Result<Self> {
        let is_wasm_embedded = FILES.iter().any(|(name, _)| name.ends_with(".wasm"));
        let folder = if is_wasm_embedded {
            None
        } else {
            cargo_leptos_folder()
        };

        let hydration = if is_wasm_embedded || folder.is_some() {
            Some(hydration_options()?)
        } else {
            tracing::warn!(
                "this build has no wasm, so pages are script-free; scripts/run makes a full one"
            );
            None
        };

        Ok(Self {
            links: Links {
                root: format!("/auth/assets/{VERSION}"),
                hydration,
            },
            is_watched: env::var_os("LEPTOS_WATCH").is_some(),
            folder,
        })
    }

    pub fn version(&self) -> &'static str {
        VERSION
    }

    pub fn routes<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let root = &self.links.root;
        match self.folder.as_ref().map(ServeDir::new) {
            None => Router::new().route(&format!("{root}/{{*name}}"), get(serve_embedded)),
            Some(folder) => Router::new()
                // After a change of style, `cargo leptos watch` makes the browser load the style
                // sheet from `/pkg/`, without the `root` prefix. The style sheet refers to the icon
                // by a relative URL, so the icon is then requested without the prefix too.
                .route_service("/pkg/tpu-portal.css", folder.clone())
                .route_service("/favicon.svg", folder.clone())
                .nest_service(root, folder),
        }
    }
}

/// The folder in `LEPTOS_SITE_ROOT`, if it holds the wasm. cargo-leptos sets that variable. If it
/// is not set now, its value at build time is used.
fn cargo_leptos_folder() -> Option<PathBuf> {
    let folder = match env::var_os("LEPTOS_SITE_ROOT") {
        Some(folder) => PathBuf::from(folder),
        None => PathBuf::from(option_env!("LEPTOS_SITE_ROOT")?),
    };
    let has_wasm = folder.join("pkg/tpu-portal.wasm").exists();
    has_wasm.then_some(folder)
}

fn hydration_options() -> anyhow::Result<LeptosOptions> {
    let from_environment = get_configuration(None)?.leptos_options;
    Ok(LeptosOptions::builder()
        .output_name(OUTPUT_NAME)
        .reload_port(from_environment.reload_port)
        .build())
}

/// Serves an embedded asset, compressed if the client accepts that.
async fn serve_embedded(Path(name): Path<String>, request_headers: HeaderMap) -> Response {
    let Some(uncompressed) = embedded_file(&name) else {
        return StatusCode::NOT_FOUND.into_response();
    };

    let content_type = content_type(&name);
    let headers = [
        (header::CONTENT_TYPE, content_type.as_str()),
        (header::CACHE_CONTROL, CACHE_FOR_A_YEAR),
        (header::VARY, "accept-encoding"),
    ];

    let accepted = request_headers
        .get(header::ACCEPT_ENCODING)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    for (encoding, suffix) in ENCODINGS {
        if accepts(accepted, encoding)
            && let Some(compressed) = embedded_file(&format!("{name}.{suffix}"))
        {
            return (headers, [(header::CONTENT_ENCODING, encoding)], compressed).into_response();
        }
    }
    (headers, uncompressed).into_response()
}

fn embedded_file(wanted: &str) -> Option<&'static [u8]> {
    let (_, contents) = FILES.iter().find(|(name, _)| *name == wanted)?;
    Some(contents)
}

fn content_type(name: &str) -> String {
    let media_type = mime_guess::from_path(name).first_or_octet_stream();
    if media_type.type_() == mime::TEXT {
        format!("{media_type}; charset=utf-8")
    } else {
        media_type.to_string()
    }
}

/// Whether an `Accept-Encoding` header lists `encoding`. The weight `q=0` means "not this one"
/// ([RFC 9110, section 12.5.3](https://www.rfc-editor.org/rfc/rfc9110#section-12.5.3)).
fn accepts(accepted: &str, encoding: &str) -> bool {
    accepted.split(',').any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((item, "q=1"));
        let weight = weight.trim().trim_start_matches("q=").parse::<f32>();
        name.trim() == encoding && weight != Ok(0.0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Browsers check these types, because every response has `X-Content-Type-Options: nosniff`.
    #[test]
    fn each_kind_of_asset_has_its_content_type() {
        for (name, expected) in [
            ("pkg/tpu-portal.wasm", "application/wasm"),
            ("pkg/tpu-portal.js", "text/javascript; charset=utf-8"),
            ("pkg/tpu-portal.css", "text/css; charset=utf-8"),
            ("favicon.svg", "image/svg+xml"),
            ("no-extension", "application/octet-stream"),
        ] {
            assert_eq!(content_type(name), expected);
        }
    }

    #[test]
    fn an_encoding_with_no_weight_is_accepted_and_one_with_zero_is_not() {
        assert!(accepts("gzip, br", "br"));
        assert!(accepts("br;q=0.5", "br"));
        assert!(!accepts("gzip, br; q=0.0", "br"));
        assert!(!accepts("", "gzip"));
    }
}
