//! The client, against the emulator.
#![expect(clippy::unwrap_used)]

mod app_tokens;
mod flow;
mod replies;
mod retry_after;
mod token_method;

use testkit::Browser;
use tpu_emulator::Emulator;
use tpu_oauth::{Attempt, Client, Config, Error, Secret, Tokens, Url};

/// Starts an emulator that needs `state` at the exchange, as TPU's table of parameters does.
async fn start_emulator() -> Emulator {
    let mut config = tpu_emulator::Config::default();
    config.dialect.require_state = true;
    Emulator::start(config).await.unwrap()
}

fn default_client(emulator: &Emulator) -> Client {
    client_with(emulator, |_| {})
}

/// A client of the emulator, with the settings that `adjust` changes.
fn client_with(emulator: &Emulator, adjust: impl FnOnce(&mut Config)) -> Client {
    let mut config = Config::new("demo", "demo-secret");
    config.oauth_url = emulator.url().parse().unwrap();
    config.api_url = format!("{}/v2", emulator.url()).parse().unwrap();
    config.api_key = Some("demo-api-key".into());
    adjust(&mut config);
    Client::new(config).unwrap()
}

/// Signs `ivanov` in at the login form, and returns the attempt with the callback's code.
async fn authorize(client: &Client) -> (Attempt, Secret) {
    let attempt = Attempt::new("http://localhost/callback".parse().unwrap());
    let login_form = client.authorize_url(&attempt);

    let callback_path = Browser::default()
        .authorize(login_form.as_str(), "ivanov")
        .await;
    let callback: Url = attempt.redirect_uri.join(&callback_path).unwrap();
    let (_, code) = callback
        .query_pairs()
        .find(|(name, _)| name == "code")
        .unwrap();

    (attempt, code.as_ref().into())
}

async fn sign_in(client: &Client) -> Result<Tokens, Error> {
    let (attempt, code) = authorize(client).await;
    client.exchange(&attempt, &attempt.state, &code).await
}
