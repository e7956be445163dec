//! What keeps requests quick: activity that is written later, and work done ahead of time.

use std::time::Duration;

use axum::{Router, routing::get};
use futures_util::future::join_all;
use testkit::{Engine, eventually, on_both_databases};
use tpu_auth::{Error, SignedIn};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    reads_that_share_a_statement_get_their_own_rows,
    activity_is_written_later_and_at_shutdown,
    unwritten_activity_signs_nobody_out,
    someone_who_keeps_clicking_never_waits_and_the_idle_cost_nothing,
    a_crowd_that_is_due_at_once_neither_waits_nor_floods_the_provider,
    someone_who_returns_is_checked_first,
    an_early_refresh_waits_for_the_call_that_uses_the_token,
    a_call_survives_a_refresh_in_another_process,
    a_failing_early_refresh_backs_off,
);

const EARLY: Duration = Duration::from_secs(51 * 60);

/// An app's own call to the provider, which nothing would repeat for it.
pub fn routes() -> Router {
    let call = async |signed_in: SignedIn, url: String| {
        let bearer = format!("Bearer {}", signed_in.access_token().await?.expose());
        let reply = testkit::Browser::default()
            .get_with(&url, "authorization", &bearer)
            .await;
        Ok::<_, Error>(reply.status.to_string())
    };
    Router::new().route("/own-call", get(call))
}

async fn rarely_checking_app(world: &World) -> App {
    world
        .app_with(|config, _| config.recheck_interval = 20 * HOUR)
        .await
        .unwrap()
}

async fn reads_that_share_a_statement_get_their_own_rows(engine: Engine) {
    let world = World::new(engine).await;
    let (app, mut browsers) = (world.app().await, Vec::new());
    for id in 1..=30 {
        world
            .provider
            .put_account(Account::new(id, &format!("student{id}"), "A B"));
        browsers.push(world.sign_in(&app, &format!("student{id}")).await);
    }
    world
        .database
        .execute("DELETE FROM sign_ins WHERE user_id % 3 = 0")
        .await;
    let url = app.url("/auth/me");
    let replies = join_all(
        browsers
            .iter()
            .cycle()
            .take(90)
            .map(|browser| browser.get(&url)),
    )
    .await;
    for (reply, id) in replies.iter().zip((1..=30).cycle()) {
        assert_eq!(
            reply.json()["user_id"].as_i64(),
            (id % 3 != 0).then_some(id)
        );
    }
}

async fn activity_is_written_later_and_at_shutdown(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let has_been_seen_after = async |minutes: i64| {
        let rows = format!(
            "sign_ins WHERE seen_at - created_at >= {}",
            minutes * 60_000
        );
        world.database.count(&rows).await == 1
    };
    world.provider.advance(MINUTE);
    browser.get(&app.url("/page")).await;
    eventually("it is written", async || has_been_seen_after(1).await).await;
    world.provider.advance(MINUTE);
    browser.get(&app.url("/page")).await;
    app.auth.shutdown().await;
    assert!(has_been_seen_after(2).await);
}

async fn unwritten_activity_signs_nobody_out(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let other_process = world.app().await;
    // Near the idle limit, it is written before the reply.
    world.provider.advance(12 * HOUR - MINUTE);
    browser.get(&app.url("/page")).await;
    world.provider.advance(2 * MINUTE);
    assert_eq!(other_process.me(&browser).await, 200);

    // Far from it, the process that holds it counts it.
    world.provider.advance(2 * HOUR);
    browser.get(&app.url("/page")).await;
    world.provider.advance(11 * HOUR);
    assert_eq!(app.me(&browser).await, 200);
}

/// A request that waited for the provider would show the name that it has just been given.
async fn someone_who_keeps_clicking_never_waits_and_the_idle_cost_nothing(engine: Engine) {
    let (world, app, clicker) = World::signed_in(engine).await;
    world.sign_in(&app, "kim").await;
    let idle_calls = world.provider.calls(Some("kim"));
    for minutes in (1..=22).map(|click| click * 3) {
        let name = format!("Minute{minutes}");
        world
            .provider
            .put_account(Account::new(1001, "ivanov", &name));
        let before = world.calls().user;
        world.provider.advance(3 * MINUTE);
        assert_ne!(clicker.get(&app.url("/page")).await.text, name);
        // A check is due at every second click, and the early refresh makes one more.
        if minutes % 6 == 0 && minutes < 51 || minutes >= 51 && minutes % 6 == 3 {
            eventually("it is checked", async || world.calls().user > before).await;
        }
        world.wait_for_leases().await;
        assert_eq!(world.calls().refresh, u64::from(minutes >= 51));
    }
    assert_eq!(world.provider.calls(Some("kim")), idle_calls);
}

async fn a_crowd_that_is_due_at_once_neither_waits_nor_floods_the_provider(engine: Engine) {
    let world = World::new(engine).await;
    let app = world
        .app_with(|_, client| client.timeout = HANG)
        .await
        .unwrap();
    let browsers = world.crowd(&app, 1..131).await;
    let url = app.url("/page");
    world.provider.inject(Fault::delay(HANG).at_a_time(1));
    for _ in 0..3 {
        world.provider.advance(3 * MINUTE);
        for browser in &browsers {
            assert_eq!(browser.get(&url).await.status, 200);
        }
    }

    // Routine calls get half of the 64 permits.
    let have_started = async || world.calls().longest_queue >= 32;
    eventually("the rechecks have started", have_started).await;
    assert_eq!(world.calls().longest_queue, 32);
}

async fn someone_who_returns_is_checked_first(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let app = world.app().await;
    world.provider.revoke(None);
    world.provider.advance(RECHECK);
    assert_eq!(browser.get(&app.url("/page")).await.status, 303);
}

async fn an_early_refresh_waits_for_the_call_that_uses_the_token(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let app = rarely_checking_app(&world).await;
    world
        .provider
        .inject(Fault::delay(2 * SECOND).at(Endpoint::User).times(1));
    let (url, target) = (
        app.url("/own-call"),
        format!("{}/user", world.provider.url()),
    );
    let call = || {
        browser.send(reqwest::Method::GET, &url, |request| {
            request.body(target.clone())
        })
    };
    let click_meanwhile = async {
        eventually("the call is under way", async || world.calls().user == 2).await;
        world.provider.advance(EARLY);
        browser.get(&app.url("/page")).await;
    };
    world
        .provider
        .inject(Fault::delay(SECOND).at(Endpoint::Refresh).after_work());
    assert_eq!(tokio::join!(call(), click_meanwhile).0.text, "200");

    // The refresh starts as that call ends, and the next one waits for the new token.
    world.wait_for_refreshes(1).await;
    assert_eq!((&*call().await.text, world.calls().refresh), ("200", 1));
}

async fn a_call_survives_a_refresh_in_another_process(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let (here, there) = (
        rarely_checking_app(&world).await,
        rarely_checking_app(&world).await,
    );
    world
        .provider
        .inject(Fault::delay(SECOND).at(Endpoint::Api).times(1));
    world
        .provider
        .inject(Fault::delay(2 * SECOND).at(Endpoint::Refresh).after_work());
    let click_elsewhere = async {
        eventually("the call is under way", async || world.calls().api == 1).await;
        world.provider.advance(EARLY);
        browser.get(&there.url("/page")).await;
    };
    let url = here.url("/tpu-api/auth/user");
    assert_eq!(
        tokio::join!(browser.get(&url), click_elsewhere).0.status,
        200
    );
    assert_eq!((world.calls().refresh, world.calls().spent_refresh), (1, 0));
}

async fn a_failing_early_refresh_backs_off(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let app = rarely_checking_app(&world).await;
    world.set_dialect(|dialect| dialect.allow_refresh_grant = false);
    world.provider.advance(EARLY);
    for _ in 0..60 {
        assert_eq!(browser.get(&app.url("/token")).await.status, 200);
        world.wait_for_leases().await;
        world.provider.advance(SECOND);
    }
    assert!(
        (2..=7).contains(&world.calls().refresh),
        "{:?}",
        world.calls()
    );
}
