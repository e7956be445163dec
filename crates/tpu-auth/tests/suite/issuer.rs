//! A team changes its settings, and keeps its database.

use testkit::{Engine, on_both_databases};
use tpu_auth::oauth;
use tpu_emulator::{Calls, Emulator};

use crate::world::*;

on_both_databases!(
    a_session_works_only_under_its_own_provider_and_client,
    a_new_client_secret_signs_nobody_out,
);

async fn app_for(world: &World, change: impl FnOnce(&mut oauth::Config)) -> App {
    world.app_with(|_, client| change(client)).await.unwrap()
}

async fn a_session_works_only_under_its_own_provider_and_client(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let other = Emulator::start(Default::default()).await.unwrap();
    let moved = app_for(&world, |client| {
        client.oauth_url = other.url().parse().unwrap();
    })
    .await;
    let renamed = app_for(&world, |client| client.client_id = "another".into()).await;

    for app in [&moved, &renamed] {
        assert_eq!(app.me(&browser.snapshot()).await, 401);
        let refresh = browser.snapshot().post(&app.url("/auth/refresh")).await;
        assert_eq!(refresh.status, 401);
    }
    assert_eq!(other.calls(None), Calls::default());

    // The other provider's user 1001 does not find that session among their devices.
    let namesake = world.sign_in(&moved, "ivanov").await;
    namesake.post(&moved.url("/end-other-devices/true")).await;
    assert_eq!(world.app().await.me(&browser).await, 200);
}

async fn a_new_client_secret_signs_nobody_out(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let app = app_for(&world, |client| client.client_secret = "new".into()).await;
    assert_eq!(app.me(&browser).await, 200);
}
