//! One refresh per expiry, and revocation.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Engine, eventually, on_both_databases};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    fifty_requests_on_two_instances_share_one_refresh,
    a_slow_holder_keeps_its_lease,
    page_loads_alone_never_send_a_spent_token,
    a_new_token_outlives_the_request_that_caused_it,
    a_new_token_outlives_a_store_outage,
    a_check_that_raced_with_a_refresh_ends_nothing,
    a_recheck_updates_the_profile_and_finds_a_revocation,
    a_token_that_dies_early_is_refreshed_once,
    reading_is_activity_and_polling_is_not,
);

fn slow_refresh(delay: Duration) -> Fault {
    Fault::delay(delay).at(Endpoint::Refresh).after_work()
}

async fn fifty_requests_on_two_instances_share_one_refresh(engine: Engine) {
    let (world, first, browser) = World::signed_in(engine).await;
    let second = world.app().await;
    world.provider.advance(TOKEN_LIFE);
    world.provider.inject(slow_refresh(SECOND * 3 / 2));
    let urls = [first.url("/token"), second.url("/token")];
    let replies = join_all(urls.iter().cycle().take(50).map(|url| browser.get(url))).await;
    assert!(
        replies
            .iter()
            .all(|reply| reply.status == 200 && reply.text == replies[0].text)
    );
    assert_eq!(world.calls().refresh, 1);
    let bearer = format!("Bearer {}", replies[0].text);
    let user_url = format!("{}/user", world.provider.url());
    assert_eq!(
        world
            .stranger
            .get_with(&user_url, "authorization", &bearer)
            .await
            .status,
        200
    );
}

async fn a_slow_holder_keeps_its_lease(engine: Engine) {
    let (world, first, browser) = World::signed_in(engine).await;
    let second = world.app().await;
    world.provider.advance(TOKEN_LIFE);
    world.provider.inject(slow_refresh(8 * SECOND));
    assert_eq!(
        (first.me(&browser).await, second.me(&browser).await),
        (200, 200)
    );
    world.wait_for_leases().await;
    assert_eq!((second.me(&browser).await, world.calls().refresh), (200, 1));
}

async fn page_loads_alone_never_send_a_spent_token(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    for _ in 0..3 {
        world.provider.advance(TOKEN_LIFE);
        assert_eq!(browser.get(&app.url("/page")).await.status, 200);
        world.wait_for_leases().await;
    }
    assert_eq!((world.calls().refresh, world.calls().spent_refresh), (3, 0));
}

async fn a_new_token_outlives_the_request_that_caused_it(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    world.provider.inject(slow_refresh(SECOND).times(1));
    let url = app.url("/auth/refresh");
    tokio::select! {
        _ = browser.try_send(Method::POST, &url, |request| request) => panic!("it should still be waiting"),
        () = world.wait_for_refreshes(1) => {}
    }
    app.auth.shutdown().await;
    assert_eq!(
        browser
            .post(&world.app().await.url("/auth/refresh"))
            .await
            .status,
        200
    );
    assert_eq!(world.calls().spent_refresh, 0);
}

async fn a_new_token_outlives_a_store_outage(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    world.provider.inject(slow_refresh(SECOND).times(1));
    let outage = async {
        world.wait_for_refreshes(1).await;
        world.database.set_down(true).await;
        tokio::time::sleep(2 * SECOND).await;
        world.database.set_down(false).await;
    };
    let url = app.url("/auth/refresh");
    tokio::join!(browser.post(&url), outage);
    world.wait_for_leases().await;
    assert_eq!(browser.post(&url).await.status, 200);
    assert_eq!(world.calls().spent_refresh, 0);
}

async fn a_check_that_raced_with_a_refresh_ends_nothing(engine: Engine) {
    let (world, first, browser) = World::signed_in(engine).await;
    let second = world.app().await;
    world.provider.advance(RECHECK);
    world
        .provider
        .inject(Fault::delay(2 * SECOND).at(Endpoint::CheckToken).times(1));
    assert_eq!(first.me(&browser).await, 200);
    assert_eq!(browser.post(&second.url("/auth/refresh")).await.status, 200);
    // This waits for the slow check, lease or no lease.
    first.auth.shutdown().await;
    world.provider.advance(SECOND);
    assert_eq!((second.me(&browser).await, world.calls().refresh), (200, 1));
}

async fn a_recheck_updates_the_profile_and_finds_a_revocation(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let name = async || browser.get(&app.url("/page")).await.text;
    world
        .provider
        .put_account(Account::new(1001, "ivanov", "Петров Иван"));
    world.provider.advance(RECHECK - MINUTE);
    assert_eq!(
        (&*name().await, world.calls().check_token),
        ("Иванов Иван Иванович", 1)
    );
    world.provider.advance(MINUTE);
    eventually("the name changes", async || name().await == "Петров Иван").await;

    world.provider.revoke(Some("ivanov"));
    world.provider.advance(RECHECK);
    app.wait_for_session_end(&browser).await;
    assert_eq!(world.database.count("sign_ins").await, 0);
}

async fn a_token_that_dies_early_is_refreshed_once(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    world.provider.expire(None);
    world.provider.advance(RECHECK);
    assert_eq!(app.me(&browser).await, 200);
    world.wait_for_leases().await;
    assert_eq!(world.calls().refresh, 1);
}

async fn reading_is_activity_and_polling_is_not(engine: Engine) {
    let (world, app, reader) = World::signed_in(engine).await;
    let poller = world.sign_in(&app, "kim").await;
    for hours in (7..7 * 24).step_by(7) {
        world.provider.advance(7 * HOUR);
        assert_eq!(
            reader.get(&app.url("/page")).await.status,
            200,
            "after {hours} h"
        );
        assert_eq!(app.me(&poller).await, if hours < 12 { 200 } else { 401 });
        world.wait_for_leases().await;
    }
    world.provider.advance(7 * HOUR);
    assert_eq!(app.me(&reader).await, 401);

    let _sweeps_as_it_starts = world.app().await;
    let rows = async || {
        world.database.count("sign_ins").await + world.database.count("spent_states").await
    };
    eventually("dead rows are swept", async || rows().await == 0).await;
}
