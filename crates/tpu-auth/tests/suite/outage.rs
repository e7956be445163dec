use testkit::{Engine, on_both_databases};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    a_failing_provider_signs_nobody_out_and_retries_back_off,
    a_hanging_provider_holds_up_no_page,
    a_refresh_reply_later_than_the_timeout_is_kept,
    a_store_that_is_down_gives_503_and_keeps_the_cookie,
);

async fn a_failing_provider_signs_nobody_out_and_retries_back_off(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let wrong_secret = Fault::reply(401, r#"{"error":"invalid_client"}"#);
    for fault in [
        Fault::status(503),
        Fault::status(403),
        Fault::reply(200, "{}"),
        wrong_secret,
    ] {
        let before = world.calls().refresh;
        world.provider.inject(fault);
        world.provider.advance(TOKEN_LIFE);
        for _ in 0..40 {
            assert_eq!(
                browser.get(&app.url("/page")).await.text,
                "Иванов Иван Иванович"
            );
            world.provider.advance(SECOND);
        }
        let tries = world.calls().refresh - before;
        assert!((3..=8).contains(&tries), "{tries} tries");
        assert_eq!(browser.get(&app.url("/token")).await.status, 503);

        world.provider.recover(None);
        world.provider.advance(MINUTE);
        assert_eq!(browser.get(&app.url("/token")).await.status, 200);
        world.wait_for_leases().await;
    }
}

/// The refresh would wait for three hours, so a page that waited for it would never come.
async fn a_hanging_provider_holds_up_no_page(engine: Engine) {
    let world = World::new(engine).await;
    let app = world
        .app_with(|_, client| client.timeout = HANG)
        .await
        .unwrap();
    let browser = world.sign_in(&app, "kim").await;
    world.provider.inject(Fault::delay(HANG));
    world.provider.advance(TOKEN_LIFE);
    let pages = async {
        for _ in 0..100 {
            assert_eq!(browser.get(&app.url("/page")).await.text, "Ким Мина");
        }
    };
    tokio::time::timeout(MINUTE, pages).await.unwrap();
    assert_eq!(world.calls().refresh, 1);
}

async fn a_refresh_reply_later_than_the_timeout_is_kept(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let app = world
        .app_with(|_, client| client.timeout = 2 * SECOND)
        .await
        .unwrap();
    world.provider.inject(
        Fault::delay(3 * SECOND)
            .at(Endpoint::Refresh)
            .after_work()
            .times(1),
    );
    assert_eq!(browser.post(&app.url("/auth/refresh")).await.status, 503);
    world.wait_for_leases().await;
    assert_eq!(browser.post(&app.url("/auth/refresh")).await.status, 200);
}

async fn a_store_that_is_down_gives_503_and_keeps_the_cookie(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    world.database.set_down(true).await;
    assert!(!app.auth.is_ready().await);
    let replies = [
        browser.get(&app.url("/page")).await,
        browser.post(&app.url("/auth/logout")).await,
    ];
    for reply in replies {
        assert_eq!((reply.status, reply.set_cookies().len()), (503, 0));
        assert!(!reply.text.contains("sign_ins"));
    }
    browser.get(&app.url("/auth/logged-out")).await;
    world.database.set_down(false).await;
    assert_eq!(app.me(&browser).await, 200);
}
