//! A TPU that never fails, but serves only a few calls at a time.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Engine, eventually, on_both_databases};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    a_crowd_waits_here_and_not_in_the_providers_queue,
    hanging_refreshes_hold_up_no_sign_in,
    routine_calls_leave_room_for_a_token_that_is_needed,
    a_recheck_that_a_crowd_has_put_off_is_made_later,
);

/// The default of `Config::max_tpu_calls`.
const MAX_CALLS: u64 = 64;
/// A newcomer's callback makes at most this many calls at once.
const CALLS_OF_A_NEWCOMER: u64 = 2;

async fn app_with_max_calls(world: &World, max_calls: u16) -> App {
    let app = world.app_with(|config, client| {
        config.max_tpu_calls = max_calls.try_into().unwrap();
        client.timeout = HANG;
    });
    app.await.unwrap()
}

async fn a_crowd_waits_here_and_not_in_the_providers_queue(engine: Engine) {
    let world = World::new(engine).await;
    let app = world.app().await;
    let crowd = world.crowd(&app, 1..151).await;
    world.provider.advance(8 * HOUR);
    let small_server = Fault::delay(Duration::from_millis(50)).at_a_time(2);
    world.provider.inject(small_server);

    let url = app.url("/page");
    for reply in join_all(crowd.iter().map(|browser| browser.get(&url))).await {
        assert_eq!(reply.status, 200);
    }
    let newcomer = world.sign_in(&app, "kim").await;
    world.wait_for_leases().await;

    let calls = world.calls();
    assert_eq!((calls.refresh, calls.spent_refresh), (150, 0));
    assert!(
        calls.longest_queue <= MAX_CALLS / 2 + CALLS_OF_A_NEWCOMER,
        "{calls:?}"
    );
    assert_eq!(world.database.count("sign_ins").await, 151);
    assert_eq!(app.me(&newcomer).await, 200);
}

/// The provider goes on with a call whose browser has left, so that call must keep its permit.
#[tokio::test(flavor = "multi_thread")]
async fn pressing_again_adds_nothing_to_the_providers_queue() {
    for (endpoint, permits) in [(Endpoint::Api, 6), (Endpoint::Exchange, 3)] {
        let world = World::new(Engine::Sqlite).await;
        let app = app_with_max_calls(&world, 3).await;
        let browser = world.sign_in(&app, "kim").await;
        let stuck = Fault::delay(HANG).at(endpoint).at_a_time(1);
        world.provider.inject(stuck);

        let press = async || {
            let url = match endpoint {
                Endpoint::Api => app.url("/tpu-api/auth/user"),
                _ => browser.callback_url(&app.base, "kim").await,
            };
            browser.abandon(Method::GET, &url, SECOND / 5).await;
            world.calls().longest_queue
        };
        eventually("every permit is taken", async || press().await >= permits).await;
        for _ in 0..5 {
            assert_eq!(press().await, permits, "{endpoint:?}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_that_has_timed_out_keeps_its_permit() {
    let (world, _, browser) = World::signed_in(Engine::Sqlite).await;
    let app = world.app_with(|config, client| {
        config.max_tpu_calls = 1.try_into().unwrap();
        client.timeout = 3 * SECOND;
    });
    let url = app.await.unwrap().url("/tpu-api/auth/user");
    world.provider.inject(Fault::delay(HANG).at_a_time(1));

    for _ in 0..2 {
        let (first, second) = tokio::join!(browser.get(&url), browser.get(&url));
        assert_eq!((first.status, second.status), (503, 503));
        assert_eq!(world.calls().longest_queue, 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bearer_tokens_wait_for_a_permit_too() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app_with(|config, _| {
        config.max_tpu_calls = 3.try_into().unwrap();
        config.bearer_clients = vec!["demo".into()];
    });
    let url = app.await.unwrap().url("/auth/me");
    let small_server = Fault::delay(Duration::from_millis(50)).at_a_time(2);
    world.provider.inject(small_server);

    let ask = async |_| {
        let bearer = format!("Bearer {}", world.provider.issue_token("demo", Some("kim")));
        let reply = world.stranger.get_with(&url, "authorization", &bearer);
        reply.await.status
    };
    assert_eq!(join_all((0..20).map(ask)).await, [200; 20]);
    assert_eq!(world.calls().longest_queue, 3);
}

async fn hanging_refreshes_hold_up_no_sign_in(engine: Engine) {
    let world = World::new(engine).await;
    let app = app_with_max_calls(&world, 4).await;
    let crowd = world.crowd(&app, 1..11).await;
    world
        .provider
        .inject(Fault::delay(HANG).at(Endpoint::Refresh));
    let url = app.url("/auth/refresh");
    let refreshes = crowd
        .iter()
        .map(|browser| browser.abandon(Method::POST, &url, SECOND));
    join_all(refreshes).await;
    world.wait_for_refreshes(4).await;

    let newcomer = world.sign_in(&app, "kim").await;

    let reply = newcomer.get(&app.url("/tpu-api/auth/user")).await;
    assert_eq!((reply.status, world.calls().refresh), (200, 4));
    assert_eq!(world.database.count("sign_ins WHERE lease > 0").await, 4);
}

async fn routine_calls_leave_room_for_a_token_that_is_needed(engine: Engine) {
    let world = World::new(engine).await;
    let app = app_with_max_calls(&world, 4).await;
    let crowd = world.crowd(&app, 1..11).await;
    let ivanov = world.sign_in(&app, "ivanov").await;
    world.provider.advance(8 * HOUR);
    world.provider.inject(Fault::delay(HANG).times(2));
    join_all(crowd.iter().map(|browser| app.me(browser))).await;
    world.wait_for_refreshes(2).await;

    let reply = ivanov.get(&app.url("/token")).await;

    assert_eq!((reply.status, world.calls().refresh), (200, 3));
}

/// With a single permit there is never a spare one, as in a crowd.
async fn a_recheck_that_a_crowd_has_put_off_is_made_later(engine: Engine) {
    let world = World::new(engine).await;
    let app = app_with_max_calls(&world, 1).await;
    let browser = world.sign_in(&app, "ivanov").await;
    let visit = async || {
        assert_eq!(browser.get(&app.url("/page")).await.status, 200);
        world.wait_for_leases().await;
        (world.calls().refresh, world.calls().user)
    };
    world.provider.advance(8 * HOUR);

    assert_eq!([visit().await, visit().await], [(1, 1), (1, 2)]);

    // Whoever asks for a refresh gets the new profile with it.
    let renamed = Account::new(1001, "ivanov", "Петров Иван");
    world.provider.put_account(renamed);
    browser.post(&app.url("/auth/refresh")).await;
    assert_eq!(browser.get(&app.url("/page")).await.text, "Петров Иван");
}
