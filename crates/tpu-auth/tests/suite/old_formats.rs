//! The cookies and the `state` of earlier releases.

use std::time::UNIX_EPOCH;

use aws_lc_rs::{aead, digest, hkdf};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine as _};
use testkit::{Browser, Engine};
use tpu_auth::oauth;

use crate::{cookies::app_on_port, world::*};

#[tokio::test(flavor = "multi_thread")]
async fn a_cookie_with_no_port_in_its_name_works_and_only_its_owner_removes_it() {
    let (world, _, browser) = World::signed_in(Engine::Sqlite).await;
    assert!(browser.cookie_header().starts_with("tpu_session="));
    let other_world = World::new(Engine::Sqlite).await;
    let (owner, other) = (
        app_on_port(&world, 3000).await,
        app_on_port(&other_world, 3001).await,
    );
    browser.get(&other.url("/auth/logged-out")).await;
    browser.post(&other.url("/auth/logout")).await;
    assert_eq!(owner.me(&browser).await, 200);
    browser.post(&owner.url("/auth/logout")).await;
    assert_eq!(
        (
            &*browser.cookie_header(),
            world.database.count("sign_ins").await
        ),
        ("", 0)
    );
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
