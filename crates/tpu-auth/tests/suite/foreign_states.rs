//! Callbacks whose `state` this app did not issue: made up, or from another release or key.

use std::time::UNIX_EPOCH;

use aws_lc_rs::{aead, digest, hkdf};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine as _};
use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::{Keys, oauth};

use crate::world::*;

on_both_databases!(a_made_up_state_stores_nothing);

async fn a_made_up_state_stores_nothing(engine: Engine) {
    let world = World::new(engine).await;
    let app = world.app().await;
    let start = Browser::default().get(&app.url("/auth/login")).await;
    let form = reqwest::Url::parse(start.location()).unwrap();
    let (_, real_state) = form.query_pairs().find(|(key, _)| key == "state").unwrap();
    let (_, real_link) = real_state.split_once('.').unwrap();

    for number in 0..10 {
        let random = format!("{number:043}");
        for state in [
            random.clone(),
            format!("again-{random}"),
            format!("{random}.made-up"),
            format!("{random}.{real_link}"),
            format!("{real_state}{number}"),
        ] {
            let url = app.url(&format!("/auth/callback?code=a&state={state}"));
            Browser::default().get(&url).await;
        }
    }
    assert_eq!(world.database.count("spent_states").await, 0);
    assert_eq!(world.calls().exchange, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_with_different_keys_end_on_a_message() {
    let world = World::new(Engine::Sqlite).await;
    let first = world.app().await;
    let other_keys = Keys::generate().expose().parse().ok();
    let second = world.app_with(|config, _| config.keys = other_keys);
    let second = second.await.unwrap();
    let browser = Browser::default();

    // Each callback reaches the replica that did not start that sign-in.
    let mut reply = browser.get(&first.url("/auth/login")).await;
    for replica in [&second, &first] {
        let callback = browser.authorize(reply.location(), "kim").await;
        reply = browser.get(&replica.url(&callback)).await;
    }
    assert!(reply.status == 400 && reply.text.contains("Try again"));
}

/// In format 1 the `state` is random only, and the cookie holds the link.
#[tokio::test(flavor = "multi_thread")]
async fn a_sign_in_that_format_1_began_finishes_once() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    let mut provider = oauth::Config::new("demo", "demo-secret");
    provider.oauth_url = world.provider.url().parse().unwrap();
    let attempt = oauth::Attempt::new("http://localhost/auth/callback".parse().unwrap());
    let form = oauth::Client::new(provider)
        .unwrap()
        .authorize_url(&attempt);

    let state_hash = sha256(attempt.state.expose().as_bytes());
    let name = format!(
        "tpu_login_{}",
        BASE64_URL_SAFE_NO_PAD.encode(&state_hash[..16])
    );
    let now = world.provider.clock()().duration_since(UNIX_EPOCH).unwrap();
    let text = format!(
        "{} {} /page?a=1",
        now.as_millis(),
        attempt.verifier.expose()
    );
    let value = BASE64_URL_SAFE_NO_PAD.encode(seal_in_format_1(&world.key, &name, text));
    let browser = Browser::default();
    browser.cookies.lock().insert(name, value);

    let callback = app.url(&browser.authorize(form.as_str(), "kim").await);
    assert_eq!(browser.get(&callback).await.location(), "/page?a=1");
    assert_eq!(app.me(&browser).await, 200);

    browser.post(&app.url("/auth/logout")).await;
    assert_eq!(browser.get(&callback).await.status, 400);
}

/// Follows the description of format 1 in `docs/architecture.md`, with none of the crate's code.
fn seal_in_format_1(key: &str, context: &str, text: String) -> Vec<u8> {
    let master_key = BASE64_STANDARD.decode(key).unwrap();
    let material = hkdf::Salt::new(hkdf::HKDF_SHA256, b"tpu-auth").extract(&master_key);
    let info = [context.as_bytes()];
    let derived_key = material.expand(&info, &aead::AES_256_GCM).unwrap();

    let nonce_bytes = [7; aead::NONCE_LEN];
    let nonce = aead::Nonce::assume_unique_for_key(nonce_bytes);
    let mut data = text.into_bytes();
    aead::LessSafeKey::new(derived_key.into())
        .seal_in_place_append_tag(nonce, aead::Aad::empty(), &mut data)
        .unwrap();
    [&[1][..], &sha256(&master_key)[..4], &nonce_bytes, &data].concat()
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, bytes).as_ref().to_vec()
}
