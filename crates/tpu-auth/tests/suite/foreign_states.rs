//! Callbacks whose `state` this app did not issue: made up, or sealed with another key.

use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::Keys;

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
