//! A link arrives, wherever it was opened and however long the form stayed open.

use reqwest::Method;
use testkit::{Browser, Engine, Reply};
use tpu_auth::{Keys, login_path};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

const LINK: &str = "/page?q=%D0%AF%26b";

/// Opens the link in `browser`, and returns the address of the provider's form.
async fn start(app: &App, browser: &Browser) -> String {
    let login = format!("{}&remember=1", login_path(LINK));
    browser.get(&app.url(&login)).await.location().into()
}

async fn open_callback(app: &App, browser: &Browser, form: &str) -> Reply {
    let callback = app.url(&browser.authorize(form, "kim").await);
    browser.get_with(&callback, "accept", "text/html").await
}

async fn expect_arrival(world: &World, app: &App, browser: &Browser, form: &str) {
    let exchanges = world.calls().exchange;
    let again = open_callback(app, browser, form).await;
    assert!(
        again.starts_a_sign_in() && world.calls().exchange == exchanges,
        "{again:?}"
    );
    let landing = open_callback(app, browser, again.location()).await;
    assert_eq!((landing.location(), app.me(browser).await), (LINK, 200));
    assert!(
        landing
            .set_cookies()
            .iter()
            .all(|cookie| !cookie.contains("Max-Age=604800"))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_begun_in_another_cookie_jar_arrives() {
    let world = World::new(Engine::Sqlite).await;
    let (app, word, browser) = (world.app().await, Browser::default(), Browser::default());
    expect_arrival(&world, &app, &browser, &start(&app, &word).await).await;

    let signed_in = open_callback(&app, &browser, &start(&app, &word).await).await;
    assert_eq!((signed_in.location(), world.calls().exchange), (LINK, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_form_that_stayed_open_still_leads_to_the_link() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    for (pause, has_cookie) in [(11 * MINUTE, true), (2 * HOUR, false), (1000 * HOUR, false)] {
        let browser = Browser::default();
        let form = start(&app, &browser).await;
        world.provider.advance(pause);
        browser.cookies.lock().retain(|_, _| has_cookie);
        expect_arrival(&world, &app, &browser, &form).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pending_sign_in_is_live_for_ten_minutes_and_its_cookie_for_an_hour() {
    let world = World::new(Engine::Sqlite).await;
    let (app, browser) = (world.app().await, Browser::default());
    let start = browser.get(&app.url("/auth/login")).await;
    assert!(start.set_cookies()[0].contains("Max-Age=3600"), "{start:?}");
    world.provider.advance(9 * MINUTE);
    assert_eq!(
        open_callback(&app, &browser, start.location())
            .await
            .location(),
        "/"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_state_that_only_begins_like_a_restart_blames_no_cookie() {
    let world = World::new(Engine::Sqlite).await;
    let url = world.app().await.url("/auth/callback?code=a&state=again-a");
    let reply = world.stranger.get_with(&url, "accept", "text/html").await;
    assert!(reply.text.contains("link has expired"), "{reply:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_during_a_slow_exchange_arrives() {
    let world = World::new(Engine::Sqlite).await;
    let (app, browser) = (world.app().await, Browser::default());
    let form = start(&app, &browser).await;
    world.provider.inject(
        Fault::delay(HANG)
            .at(Endpoint::Exchange)
            .after_work()
            .times(1),
    );
    let callback = app.url(&browser.authorize(&form, "kim").await);
    browser.abandon(Method::GET, &callback, SECOND).await;
    expect_arrival(&world, &app, &browser, &form).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_has_gone_meanwhile_costs_the_link_and_not_the_sign_in() {
    let world = World::new(Engine::Sqlite).await;
    let browser = Browser::default();
    let form = start(&world.app().await, &browser).await;
    let keys = Keys::generate().expose().parse().ok();
    let app = world
        .app_with(|config, _| config.keys = keys)
        .await
        .unwrap();
    let again = open_callback(&app, &browser, &form).await;
    assert_eq!(
        open_callback(&app, &browser, again.location())
            .await
            .location(),
        "/"
    );
    assert_eq!(app.me(&browser).await, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_browser_that_refuses_cookies_is_told_so_after_one_more_try() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    let again = open_callback(
        &app,
        &Browser::default(),
        &start(&app, &Browser::default()).await,
    )
    .await;
    let page = open_callback(&app, &Browser::default(), again.location()).await;
    assert!(
        page.status == 400 && page.text.contains("cookies"),
        "{page:?}"
    );
    assert!(page.text.contains(&login_path(LINK)) && world.calls().exchange == 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn back_to_any_form_after_a_logout_starts_nothing() {
    let world = World::new(Engine::Sqlite).await;
    let (app, browser) = (world.app().await, Browser::default());
    let first = start(&app, &Browser::default()).await;
    let second = open_callback(&app, &browser, &first)
        .await
        .location()
        .to_owned();
    open_callback(&app, &browser, &second).await;
    browser.post(&app.url("/auth/logout")).await;

    world.provider.advance(13 * HOUR);
    world.sign_in(&app, "ivanov").await;
    world.provider.advance(13 * HOUR);
    let _sweeps_as_it_starts = world.app().await;
    testkit::eventually("it has swept", async || {
        world.database.count("sign_ins").await == 0
    })
    .await;
    for form in [first, second] {
        let page = open_callback(&app, &browser, &form).await;
        assert!(
            page.status == 400 && page.text.contains(&login_path(LINK)),
            "{page:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_refusal_nor_a_program_starts_a_sign_in() {
    let world = World::new(Engine::Sqlite).await;
    let (app, browser) = (world.app().await, Browser::default());
    for (extra, accept, status) in [
        ("&error=access_denied", "text/html", 403),
        ("", "application/json", 400),
    ] {
        let form = start(&app, &Browser::default()).await;
        let callback = app.url(&browser.authorize(&form, "kim").await) + extra;
        let reply = browser.get_with(&callback, "accept", accept).await;
        assert_eq!((reply.status, &*browser.cookie_header()), (status, ""));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_frame_gets_a_link_to_a_tab_and_no_control() {
    let (world, _, browser) = World::signed_in(Engine::Sqlite).await;
    let app = world
        .app_with(|config, _| config.allow = vec!["kim".into()])
        .await
        .unwrap();
    let framed = async |path: &str, site: &str| {
        let headers = |request: reqwest::RequestBuilder| {
            let request = request.header("sec-fetch-mode", "navigate");
            request
                .header("sec-fetch-dest", "iframe")
                .header("sec-fetch-site", site)
        };
        browser.send(Method::GET, &app.url(path), headers).await
    };
    for (page, status) in [
        (framed("/auth/login", "cross-site").await, 401),
        (framed("/page", "same-site").await, 403),
    ] {
        assert_eq!((page.status, page.set_cookies().len()), (status, 0));
        assert!(page.text.contains(r#"target="_blank""#) && !page.text.contains("<form"));
    }
    // Cookies work there, so a live session at TPU signs in unseen.
    assert!(framed("/auth/login", "same-site").await.starts_a_sign_in());
}

#[tokio::test(flavor = "multi_thread")]
async fn next_names_the_link_unless_return_to_does() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    for (query, expected) in [
        ("next=/page", "/page"),
        ("next=/open&return_to=/page", "/page"),
        ("next=//evil.example/page", "/"),
    ] {
        let browser = Browser::default();
        let start = browser.get(&app.url(&format!("/auth/login?{query}"))).await;
        let landing = open_callback(&app, &browser, start.location()).await;
        assert_eq!(landing.location(), expected, "{query}");
    }
}
