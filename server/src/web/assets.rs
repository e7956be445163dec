//! The wasm, script, style and icon. They live below `/auth/`, with the other routes that a
//! forward-auth proxy sends us.

use std::{env, path::PathBuf};

use app::server::Links;
use axum::{
    Router,
    extract::Path,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use leptos::config::{LeptosOptions, get_configuration};
use tower_http::services::ServeDir;

// `VERSION` and `FILES`, from build.rs.
include!(concat!(env!("OUT_DIR"), "/assets.rs"));

const WASM: &str = "pkg/tpu-portal.wasm";

pub struct Assets {
    pub links: Links,
    /// Whether `cargo leptos watch` runs us, and so needs its reload socket.
    pub is_watched: bool,
    /// What cargo-leptos built, if that is not inside the binary.
    folder: Option<PathBuf>,
}

impl Assets {
    pub fn find() -> anyhow::Result<Self> {
        let is_embedded = FILES.iter().any(|(name, _)| name.ends_with(".wasm"));
        let built_for = option_env!("LEPTOS_SITE_ROOT").map(PathBuf::from);
        let folder = env::var_os("LEPTOS_SITE_ROOT")
            .map(PathBuf::from)
            .or(built_for);
        let folder = folder.filter(|folder| !is_embedded && folder.join(WASM).exists());
        let hydration = if is_embedded || folder.is_some() {
            let options = get_configuration(None)?.leptos_options;
            Some(
                LeptosOptions::builder()
                    .output_name("tpu-portal")
                    .reload_port(options.reload_port)
                    .build(),
            )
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
            None => Router::new().route(&format!("{root}/{{*name}}"), get(embedded)),
            // A hot reload of the style asks for these two at the root.
            Some(folder) => Router::new()
                .route_service("/pkg/tpu-portal.css", folder.clone())
                .route_service("/favicon.svg", folder.clone())
                .nest_service(root, folder),
        }
    }
}

fn file(name: &str) -> Option<&'static [u8]> {
    FILES
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, bytes)| *bytes)
}

async fn embedded(Path(name): Path<String>, request: HeaderMap) -> Response {
    let Some(plain) = file(&name) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let content_type = match name.rsplit('.').next() {
        Some("wasm") => "application/wasm",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    };
    let accepted = request
        .get(header::ACCEPT_ENCODING)
        .and_then(|it| it.to_str().ok());
    let compressed = [("br", "br"), ("gzip", "gz")]
        .into_iter()
        .find_map(|(encoding, suffix)| {
            let bytes =
                file(&format!("{name}.{suffix}")).filter(|_| accepts(accepted, encoding))?;
            Some((HeaderValue::from_static(encoding), bytes))
        });
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (header::VARY, "accept-encoding"),
    ];
    match compressed {
        Some((encoding, bytes)) => {
            (headers, [(header::CONTENT_ENCODING, encoding)], bytes).into_response()
        }
        None => (headers, plain).into_response(),
    }
}

fn accepts(accepted: Option<&str>, encoding: &str) -> bool {
    accepted.unwrap_or_default().split(',').any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((item, ""));
        name.trim() == encoding && weight.trim().trim_start_matches("q=").parse() != Ok(0.0_f32)
    })
}
