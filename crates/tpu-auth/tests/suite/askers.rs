//! A person navigating, a program, or a speculative load.

use reqwest::Method;
use testkit::{Browser, Engine, Reply};

use crate::world::*;

const HTML: &str = "accept: text/html,application/xhtml+xml,*/*;q=0.8";

/// `headers` is `name: value` pairs, separated by `|`.
async fn send(browser: &Browser, method: Method, url: &str, headers: &str) -> Reply {
    let pairs = headers.split('|').filter_map(|pair| pair.split_once(": "));
    browser
        .send(method, url, |request| {
            pairs.fold(request, |request, (name, value)| {
                request.header(name, value)
            })
        })
        .await
}

#[tokio::test(flavor = "multi_thread")]
async fn guards_and_the_login_agree_on_who_can_follow_a_sign_in() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    for (headers, can_follow) in [
        ("", true),
        (HTML, true),
        (
            &format!("{HTML}|sec-fetch-mode: navigate|sec-fetch-dest: document"),
            true,
        ),
        (
            &format!("{HTML}|sec-fetch-mode: navigate|sec-fetch-dest: empty"),
            true,
        ),
        (
            &format!("{HTML}|sec-fetch-mode: same-origin|sec-fetch-dest: empty"),
            true,
        ),
        ("sec-fetch-mode: same-origin|sec-fetch-dest: empty", false),
        (
            &format!("{HTML}|sec-fetch-mode: cors|sec-fetch-dest: empty"),
            false,
        ),
        ("sec-fetch-mode: cors", false),
        (&format!("{HTML}|x-requested-with: XMLHttpRequest"), false),
        ("accept: application/json, text/plain, */*", false),
        ("accept: text/event-stream", false),
        ("accept: image/webp,*/*;q=0.8", false),
        ("sec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==", false),
        ("authorization: Bearer dead", false),
        (
            &format!("{HTML}|sec-fetch-mode: navigate|sec-purpose: prefetch;prerender"),
            false,
        ),
        (&format!("{HTML}|purpose: prefetch"), false),
    ] {
        for path in ["/page", "/auth/login"] {
            let browser = Browser::default();
            let reply = send(&browser, Method::GET, &app.url(path), headers).await;
            assert_eq!(
                reply.status,
                if can_follow { 303 } else { 401 },
                "{path} {headers}"
            );
            assert!(can_follow || browser.cookie_header().is_empty());
            assert!(
                can_follow || reply.json()["error"] == "signed_out",
                "{headers}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_speculative_load_of_the_callback_uses_nothing_up() {
    let world = World::new(Engine::Sqlite).await;
    let (app, browser) = (world.app().await, Browser::default());
    let callback = browser.callback_url(&app.base, "kim").await;
    for (method, headers) in [
        (Method::GET, "sec-purpose: prefetch"),
        (Method::GET, "x-moz: prefetch"),
        (Method::HEAD, ""),
    ] {
        let discarded = send(&browser.snapshot(), method, &callback, headers).await;
        assert_eq!((discarded.status, discarded.set_cookies().len()), (401, 0));
    }
    assert_eq!(
        (browser.get(&callback).await.status, app.me(&browser).await),
        (303, 200)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_null_origin_counts_as_ours_only_if_the_browser_vouches_for_it() {
    let (_world, app, browser) = World::signed_in(Engine::Sqlite).await;
    let url = app.url("/auth/logout");
    for site in ["", "sec-fetch-site: none", "sec-fetch-site: same-site"] {
        let reply = send(
            &browser,
            Method::POST,
            &url,
            &format!("origin: null|{site}"),
        )
        .await;
        assert_eq!(reply.status, 403);
    }
    let copy = browser.snapshot();
    send(
        &browser,
        Method::POST,
        &url,
        "origin: null|sec-fetch-site: same-origin",
    )
    .await;
    assert_eq!(app.me(&copy).await, 401);
}
