//! A plain axum app with a public page and a private one.
//!
//! It reads its settings from the environment and from `.env`: see the README of `tpu-auth`.

use std::{error::Error, net::SocketAddr};

use axum::{Router, response::Html, routing::get};
use tokio::net::TcpListener;
use tpu_auth::{Auth, SignedIn};

const DEFAULT_PORT: u16 = 3000;

/// A logout is a form, because the browser itself must visit TPU to end the session there.
const SIGN_OUT_FORM: &str =
    r#"<form method="post" action="/auth/logout"><button>Sign out</button></form>"#;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let auth = Auth::from_env().await?;
    let app = Router::new()
        .route("/", get(home))
        .route("/private", get(private))
        .merge(auth.routes())
        .layer(auth.layer());

    // On another port, also set PORTAL_URL, so that TPU sends the browser back to the right
    // address.
    let port = match std::env::var("PORT") {
        Ok(port) => port.parse()?,
        Err(_) => DEFAULT_PORT,
    };
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;

    // With connect info, the layer knows each client's address.
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    axum::serve(listener, service)
        .with_graceful_shutdown(tpu_auth::stop_signal()?)
        .await?;

    // A refresh that is cut off would sign its user out, so we wait for those under way.
    auth.shutdown().await;
    Ok(())
}

/// `Option<SignedIn>` lets everyone in.
async fn home(signed_in: Option<SignedIn>) -> Html<&'static str> {
    Html(match signed_in {
        Some(_) => SIGN_OUT_FORM,
        None => r#"<a href="/private">Sign in</a>"#,
    })
}

/// `SignedIn` sends a signed-out visitor to TPU's form, and then back here.
async fn private(signed_in: SignedIn) -> Result<Html<String>, tpu_auth::Error> {
    let user_id = signed_in.user().user_id;
    // The token is for your own calls to TPU. Its `Debug` form hides the value.
    let token = signed_in.access_token().await?;
    Ok(Html(format!(
        "<p>Hello, user {user_id}. Your token stays here: {token:?}</p>{SIGN_OUT_FORM}"
    )))
}
