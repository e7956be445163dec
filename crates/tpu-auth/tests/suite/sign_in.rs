use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::login_path;
use tpu_emulator::{Account, Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    the_session_id_changes_at_every_sign_in,
    state_is_single_use_short_lived_and_bound_to_the_browser,
    three_tabs_finish_in_any_order,
    a_used_callback_calls_nobody,
    a_failed_callback_says_why_and_offers_to_retry,
    strangers_store_nothing_and_cookies_stay_bounded,
    a_lecture_hall_signs_in_beside_a_flood,
    sign_ins_per_user_and_spent_states_are_capped,
);

async fn the_session_id_changes_at_every_sign_in(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let before = browser.snapshot();
    browser
        .get(&browser.callback_url(&app.base, "kim").await)
        .await;
    assert_eq!(app.me(&before).await, 401);
    let expected = json!({
        "user_id": 1002, "lichnost_id": 701002, "login": "kim", "email": "kim@example.edu",
        "full_name": "Ким Мина", "last_name": "Ким", "first_name": "Мина", "patronymic": null,
    });
    let me = browser.get(&app.url("/auth/me")).await;
    assert_eq!(
        (me.json(), me.header("cache-control")),
        (expected, "no-store")
    );
    assert_eq!(world.database.count("sign_ins").await, 1);
}

async fn state_is_single_use_short_lived_and_bound_to_the_browser(engine: Engine) {
    let world = World::new(engine).await;
    let (app, browser) = (world.app().await, Browser::default());
    let authorize_url = browser
        .get(&app.url("/auth/login"))
        .await
        .location()
        .to_owned();
    let callback = async || app.url(&browser.authorize(&authorize_url, "kim").await);
    let (thief, victim) = (browser.snapshot(), Browser::default());

    victim.get(&app.url("/auth/login")).await;
    assert!(victim.get(&callback().await).await.starts_a_sign_in());
    assert_eq!(browser.get(&callback().await).await.status, 303);
    assert_eq!(thief.get(&callback().await).await.status, 400);

    let slow = victim.get(&app.url("/auth/login")).await;
    world.provider.advance(10 * MINUTE);
    let late = app.url(&victim.authorize(slow.location(), "kim").await);
    assert!(victim.get(&late).await.starts_a_sign_in());
    assert_eq!(world.calls().exchange, 1);
}

async fn three_tabs_finish_in_any_order(engine: Engine) {
    let world = World::new(engine).await;
    let (app, browser) = (world.app().await, Browser::default());
    let pages = ["/page?a=1", "/page?q=%D0%AF%26b&c=d+e&f=%2F", "/page?a=3"];
    let mut starts = Vec::new();
    for page in pages {
        // Each starts before any has received a cookie.
        let tab = browser.stranger();
        let login = tab.get(&app.url(page)).await;
        starts.push(tab.get(&app.url(login.location())).await);
        browser.cookies.lock().extend(tab.cookies.lock().clone());
    }
    for tab in [1, 0, 2] {
        let callback = app.url(&browser.authorize(starts[tab].location(), "kim").await);
        assert_eq!(browser.get(&callback).await.location(), pages[tab]);
        assert_eq!(app.me(&browser).await, 200);
    }
    assert_eq!(browser.cookies.lock().len(), 1);
}

async fn a_used_callback_calls_nobody(engine: Engine) {
    let world = World::new(engine).await;
    let (app, browser) = (world.app().await, Browser::default());
    let callback = browser.callback_url(&app.base, "kim").await;
    browser.get(&callback).await;
    assert_eq!(browser.get(&callback).await.location(), "/");
    browser.post(&app.url("/auth/logout")).await;
    let page = browser.get(&callback).await;
    assert!(page.status == 400 && page.text.contains("Try again"));
    assert_eq!(world.calls().exchange, 1);
}

async fn a_failed_callback_says_why_and_offers_to_retry(engine: Engine) {
    let world = World::new(engine).await;
    let (app, browser) = (world.app().await, Browser::default());
    let wrong_client = r#"{"error":"invalid_client"}"#;
    for (fault, extra, status, words) in [
        (Fault::default(), "&error=access_denied", 403, "declined"),
        (
            Fault::reply(400, r#"{"error":"invalid_grant"}"#),
            "",
            400,
            "expired",
        ),
        (Fault::status(502), "", 503, "not answering"),
        (Fault::reply(401, wrong_client), "", 503, "not set up"),
        (
            Fault::reply(200, r#"{"login":"kim"}"#).at(Endpoint::User),
            "",
            503,
            "not answering",
        ),
    ] {
        world.provider.inject(fault);
        let start = browser.get(&app.url(&login_path("/page?a=1&b=2"))).await;
        let callback = app.url(&browser.authorize(start.location(), "kim").await) + extra;
        let page = browser.get(&callback).await;
        assert_eq!(page.status, status);
        assert!(page.text.contains(words) && page.text.contains("return_to=/page%3Fa%3D1%26b%3D2"));
        assert_eq!(browser.cookie_header(), "");
        world.provider.recover(None);
    }
}

async fn strangers_store_nothing_and_cookies_stay_bounded(engine: Engine) {
    let world = World::new(engine).await;
    let (app, browser) = (world.app().await, Browser::default());
    for path in ["/page", "/auth/me", "/auth/login", "/tpu-api/auth/user"]
        .iter()
        .cycle()
        .take(200)
    {
        let fetch = |request: reqwest::RequestBuilder| {
            request
                .header("sec-fetch-dest", "empty")
                .header("sec-fetch-mode", "cors")
        };
        let reply = browser.send(Method::GET, &app.url(path), fetch).await;
        assert_eq!((reply.status, reply.set_cookies().len()), (401, 0));
    }
    for attempt in 0..200 {
        let deep_link = format!("/{}", "x".repeat(if attempt % 30 == 0 { 2000 } else { 5 }));
        browser.get(&app.url(&login_path(&deep_link))).await;
        assert!(browser.cookies.lock().len() <= 10 && browser.cookie_header().len() < 6_100);
    }
    assert_eq!(browser.get(&app.url("/open")).await.text, "false");
    assert_eq!(
        world.database.count("sign_ins").await + world.database.count("spent_states").await,
        0
    );
    browser
        .get(&browser.callback_url(&app.base, "kim").await)
        .await;
    assert_eq!(browser.get(&app.url("/open")).await.text, "true");
}

async fn a_lecture_hall_signs_in_beside_a_flood(engine: Engine) {
    let world = World::new(engine).await;
    let app = world.app().await;
    let flood = async {
        for _ in 0..200 {
            let flooder = world.stranger.stranger();
            let callback = flooder
                .callback_url(&app.base, "kim")
                .await
                .replace("code=", "code=x");
            assert_eq!(flooder.get(&callback).await.status, 400);
        }
    };
    // In rows of 100, so that the test fits under a limit of 1,024 open files.
    let hall = async {
        for row in 0..5_i64 {
            let seat = async |seat: i64| {
                let login = format!("student{row}x{seat}");
                world
                    .provider
                    .put_account(Account::new(5000 + row * 100 + seat, &login, "A B"));
                world.sign_in(&app, &login).await
            };
            join_all((0..100).map(seat)).await;
        }
    };
    tokio::join!(flood, hall);
    world.sign_in(&app, "kim").await;
    let admin = tpu_auth::Admin::open(world.config())
        .await
        .unwrap()
        .unwrap();
    assert_eq!(admin.list(None).await.unwrap().len(), 501);
}

async fn sign_ins_per_user_and_spent_states_are_capped(engine: Engine) {
    let (world, app, oldest) = World::signed_in(engine).await;
    let other_user = world.sign_in(&app, "kim").await;
    let jump = match engine {
        Engine::Sqlite => "UPDATE spent_states SET serial = 60000 WHERE serial = 2",
        Engine::Postgres => "ALTER TABLE spent_states ALTER serial RESTART WITH 60000",
    };
    world.database.execute(jump).await;
    world.provider.advance(SECOND);
    for _ in 0..50 {
        world.sign_in(&app, "ivanov").await;
    }
    let is_cleaned_up = async || {
        let sessions = world.database.count("sign_ins").await;
        let oldest_states = world.database.count("spent_states WHERE serial = 1").await;
        (sessions, oldest_states) == (51, 0)
    };
    testkit::eventually("the oldest rows are deleted", is_cleaned_up).await;
    assert_eq!(
        (app.me(&oldest).await, app.me(&other_user).await),
        (401, 200)
    );
}
