use std::{env::var, error::Error, net::SocketAddr};

use axum::{Router, response::Html, routing::get};
use tpu_auth::{Auth, Config, SignedIn, oauth};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut provider = oauth::Config::new(var("TPU_CLIENT_ID")?, var("TPU_CLIENT_SECRET")?);
    provider.oauth_url = var("TPU_OAUTH_URL")?.parse()?;
    let port: u16 = var("PORT").map_or(Ok(3000), |port| port.parse())?;
    let config = Config::new(format!("http://localhost:{port}").parse()?);
    let auth = Auth::open(oauth::Client::new(provider)?, config).await?;

    let app = Router::new()
        .route("/", get(home))
        .route("/private", get(private));
    let app = app.merge(auth.routes()).layer(auth.layer());
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    axum::serve(
        listener,
        app.into_make_service_with_connect_info::<SocketAddr>(),
    )
    .await?;
    Ok(())
}

async fn home(signed_in: Option<SignedIn>) -> Html<&'static str> {
    Html(match signed_in {
        Some(_) => r#"<form method="post" action="/auth/logout"><button>Sign out</button></form>"#,
        None => r#"<a href="/private">Sign in</a>"#,
    })
}

async fn private(signed_in: SignedIn) -> Result<String, tpu_auth::Error> {
    let token = signed_in.access_token().await?; // fresh, for your own calls to TPU
    Ok(format!(
        "Hello, user {}. Your token stays here: {token:?}",
        signed_in.user().user_id
    ))
}
