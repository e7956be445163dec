use testkit::{Engine, on_both_databases};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    logout_holds_at_once_here_and_within_a_second_elsewhere,
    a_refresh_in_flight_brings_nothing_back,
    logout_works_twice_and_with_the_provider_down,
    the_return_page_ends_no_live_sign_in,
);

async fn logout_holds_at_once_here_and_within_a_second_elsewhere(engine: Engine) {
    let (world, here, browser) = World::signed_in(engine).await;
    let (elsewhere, copy) = (world.app().await, browser.snapshot());
    assert_eq!(
        (here.me(&copy).await, elsewhere.me(&copy).await),
        (200, 200)
    );
    browser.post(&here.url("/auth/logout")).await;
    assert_eq!(here.me(&copy).await, 401);
    world.provider.advance(SECOND);
    assert_eq!(elsewhere.me(&copy).await, 401);
    assert_eq!(world.app().await.me(&copy).await, 401);
}

async fn a_refresh_in_flight_brings_nothing_back(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let (copy, refresh_url) = (browser.snapshot(), app.url("/auth/refresh"));
    world
        .provider
        .inject(Fault::delay(2 * SECOND).at(Endpoint::Refresh));
    let logout = async {
        world.wait_for_refreshes(1).await;
        browser.post(&app.url("/auth/logout")).await
    };
    let (refresh, _) = tokio::join!(copy.post(&refresh_url), logout);
    assert_eq!((refresh.status, app.me(&copy).await), (401, 401));
    assert_eq!(world.database.count("sign_ins").await, 0);
}

async fn logout_works_twice_and_with_the_provider_down(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    world.provider.inject(Fault::delay(HANG));
    world.provider.advance(TOKEN_LIFE);
    let back = "http%3A%2F%2Flocalhost%2Fauth%2Flogged-out";
    for browser in [browser.snapshot(), browser, world.stranger.clone()] {
        let reply = browser.post(&app.url("/auth/logout")).await;
        assert_eq!(
            reply.location(),
            format!("{}/auth/logout?redirect={back}", world.provider.url())
        );
        assert_eq!(browser.cookie_header(), "");
    }
    assert_eq!(
        (
            world.database.count("sign_ins").await,
            world.calls().refresh
        ),
        (0, 0)
    );
}

async fn the_return_page_ends_no_live_sign_in(engine: Engine) {
    let (_world, app, browser) = World::signed_in(engine).await;
    assert_eq!(
        browser.get(&app.url("/auth/logged-out")).await.location(),
        "/"
    );
    assert_eq!(app.me(&browser).await, 200);

    browser.snapshot().post(&app.url("/auth/logout")).await;
    // Anywhere else, a removal could erase the newer cookie of another tab.
    assert!(
        browser
            .get(&app.url("/auth/me"))
            .await
            .set_cookies()
            .is_empty()
    );
    browser.get(&app.url("/auth/logged-out")).await;
    assert_eq!(browser.cookie_header(), "");
}
