//! Times from the future, left by a replica that runs fast or by a clock that was since corrected.

use std::time::Duration;

use testkit::{Browser, Engine, eventually, on_both_databases};
use tpu_auth::Clock;
use tpu_emulator::Fault;

use crate::world::*;

on_both_databases!(
    a_time_from_the_future_delays_no_recheck,
    a_time_from_the_future_delays_no_limit,
    a_time_from_the_future_delays_no_refresh_and_no_retry,
);

const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

/// Signs in on a clock that is `lead` ahead, and then stops that process.
async fn sign_in_ahead(world: &World, lead: Duration, login: &str) -> Browser {
    let fast = fast_app(world, lead).await;
    let browser = world.sign_in(&fast, login).await;
    fast.auth.shutdown().await;
    browser
}

async fn fast_app(world: &World, lead: Duration) -> App {
    let now = world.provider.clock();
    world
        .app_with(|config, _| config.clock = Clock::new(move || now() + lead))
        .await
        .unwrap()
}

async fn a_time_from_the_future_delays_no_recheck(engine: Engine) {
    for lead in [3 * MINUTE, 7 * HOUR, YEAR] {
        let world = World::new(engine).await;
        let (app, revoked) = (world.app().await, sign_in_ahead(&world, lead, "kim").await);
        let innocent = sign_in_ahead(&world, lead, "ivanov").await;
        assert_eq!(
            (app.me(&revoked).await, app.me(&innocent).await),
            (200, 200)
        );
        world.wait_for_leases().await;
        world.provider.revoke(Some("kim"));
        world.provider.advance(RECHECK);
        assert_eq!(app.me(&innocent).await, 200);
        app.me(&revoked).await;
        world.wait_for_leases().await;
        assert_eq!(app.me(&revoked).await, 401, "{lead:?}");
    }
}

async fn a_time_from_the_future_delays_no_limit(engine: Engine) {
    let world = World::new(engine).await;
    let reader = sign_in_ahead(&world, YEAR, "kim").await;
    let idle = sign_in_ahead(&world, YEAR, "ivanov").await;
    let app = world.app().await;
    let tomorrow = world.provider.clock()() + 24 * HOUR;
    let tomorrow = tomorrow
        .duration_since(std::time::UNIX_EPOCH)
        .unwrap()
        .as_millis();
    let ahead = format!("sign_ins WHERE created_at > {tomorrow} OR seen_at > {tomorrow}");
    eventually("the sweep corrects them", async || {
        world.database.count(&ahead).await == 0
    })
    .await;
    for hours in (7..7 * 24).step_by(7) {
        world.provider.advance(7 * HOUR);
        assert_eq!(
            reader.get(&app.url("/page")).await.status,
            200,
            "after {hours} h"
        );
        assert_eq!(app.me(&idle).await, if hours < 12 { 200 } else { 401 });
        world.wait_for_leases().await;
    }
    world.provider.advance(7 * HOUR);
    assert_eq!(app.me(&reader).await, 401);
}

async fn a_time_from_the_future_delays_no_refresh_and_no_retry(engine: Engine) {
    let world = World::new(engine).await;
    let (app, fast) = (world.app().await, fast_app(&world, 7 * HOUR).await);
    let browser = world.sign_in(&fast, "kim").await;
    world.provider.inject(Fault::status(503).times(1));
    assert_eq!(browser.post(&fast.url("/auth/refresh")).await.status, 503);
    fast.auth.shutdown().await;
    assert_eq!(app.me(&browser).await, 200);
    world.wait_for_leases().await;
    assert_eq!(world.calls().user, 2);

    // A refresh that came only after a refusal would have cost one more call.
    world.provider.advance(TOKEN_LIFE);
    assert_eq!(browser.get(&app.url("/token")).await.status, 200);
    world.wait_for_leases().await;
    assert_eq!((world.calls().refresh, world.calls().user), (2, 3));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pending_sign_in_from_the_future_starts_again() {
    let world = World::new(Engine::Sqlite).await;
    let (app, fast, browser) = (
        world.app().await,
        fast_app(&world, HOUR).await,
        Browser::default(),
    );
    let callback = browser
        .callback_url(&fast.base, "kim")
        .await
        .replace(&fast.base, &app.base);
    assert!(browser.get(&callback).await.starts_a_sign_in());
}
