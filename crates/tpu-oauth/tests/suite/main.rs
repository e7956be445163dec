#![expect(clippy::unwrap_used)]

mod app_tokens;
mod flow;
mod replies;
mod retry_after;
mod token_method;

use testkit::Browser;
use tpu_emulator::Emulator;
use tpu_oauth::{Attempt, Client, Config, Error, Secret, Tokens, Url};

async fn emulator() -> Emulator {
    Emulator::start(Default::default()).await.unwrap()
}

fn client(emulator: &Emulator, adjust: impl FnOnce(&mut Config)) -> Client {
    let mut config = Config::new("demo", "demo-secret");
    config.oauth_url = emulator.url().parse().unwrap();
    config.api_url = format!("{}/v2", emulator.url()).parse().unwrap();
    config.api_key = Some("demo-api-key".into());
    adjust(&mut config);
    Client::new(config).unwrap()
}

async fn authorize(client: &Client) -> (Attempt, Secret) {
    let attempt = Attempt::new("http://localhost/callback".parse().unwrap());
    let back = Browser::default()
        .authorize(client.authorize_url(&attempt).as_str(), "ivanov")
        .await;
    let back: Url = attempt.redirect_uri.join(&back).unwrap();
    let code = back
        .query_pairs()
        .find(|(name, _)| name == "code")
        .unwrap()
        .1
        .into_owned();
    (attempt, code.into())
}

async fn sign_in(client: &Client) -> Result<Tokens, Error> {
    let (attempt, code) = authorize(client).await;
    client.exchange(&attempt, &attempt.state, &code).await
}
