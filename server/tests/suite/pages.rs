//! Who gets a page and who gets JSON, other hosts, frames, and the notices of plain forms.

use reqwest::Method;
use testkit::{Browser, Engine};
use tpu_emulator::{Endpoint, Fault};

use crate::site::{Site, assert_shows};

#[tokio::test(flavor = "multi_thread")]
async fn a_failure_is_a_page_for_a_person_and_json_for_a_program() {
    let (_site, portal, _) = Site::signed_in(&[]).await;
    for (path, accept, status, expected) in [
        ("/auth/me", "text/html", 401, "<h1"),
        ("/auth/me", "*/*", 401, r#""error":"signed_out""#),
        ("/nowhere", "*/*", 404, "<h1"),
        (
            "/nowhere",
            "application/json",
            404,
            r#""error":"not_found""#,
        ),
        (
            "/profile",
            "application/json",
            401,
            r#""error":"signed_out""#,
        ),
        (
            "/auth/login",
            "text/event-stream",
            401,
            r#""error":"signed_out""#,
        ),
        (
            "/auth/problem?kind=not-allowed",
            "application/json",
            403,
            r#""error":"not_allowed""#,
        ),
        (
            "/api/exchange_code?code=a&state=b",
            "*/*",
            404,
            r#""error":"not_found""#,
        ),
    ] {
        let reply = Browser::default()
            .get_with(&portal.url(path), "accept", accept)
            .await;
        assert!(
            reply.status == status && reply.text.contains(expected),
            "{path}: {reply:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn another_host_or_a_path_is_explained() {
    let site = Site::new(Engine::Sqlite).await;
    let public = [
        ("PORTAL_URL", "https://app.example"),
        ("PORTAL_TRUSTED_PROXIES", "127.0.0.1"),
    ];
    let local = site.serve(&[]).await;
    let proxied = site.serve(&public).await;

    for (portal, header, host, status) in [
        (&local, "host", "192.0.2.1:3000", 421),
        (&local, "host", "laptop.example:3000", 421),
        (&local, "host", "LOCALHOST:3000", 303),
        (&local, "x-forwarded-host", "other.example", 303),
        (&proxied, "x-forwarded-host", "other.example", 421),
        (&proxied, "host", "other.example", 421),
        (&proxied, "x-forwarded-host", "app.example:443", 303),
        // A proxy's own names for the portal.
        (&proxied, "host", "tpu_portal", 303),
        (&proxied, "host", "portal.internal:3000", 303),
    ] {
        let reply = Browser::default()
            .get_with(&portal.url("/auth/login"), header, host)
            .await;
        assert_eq!(reply.status, status, "{header}: {host}");
        assert_eq!(reply.text.contains("one host per portal"), status == 421);
    }
    let (_, output) = site
        .run("serve", &[("PORTAL_URL", "https://app.example/portal")])
        .await;
    assert_shows(&output, &["PORTAL_URL", "at the root of one host"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_form_leaves_its_notice_for_one_page_on_any_replica() {
    let (site, portal, browser) = Site::signed_in(&[]).await;
    let other = site.serve(&[]).await;
    let url = portal.url("/api/renew_token");
    let submit = async || {
        browser
            .send(Method::POST, &url, |request| {
                request.header("accept", "text/html")
            })
            .await
    };
    let page = async || {
        browser
            .get_with(&other.url("/profile"), "accept-language", "en")
            .await
            .text
    };
    assert!(!page().await.contains("Token renewed"));
    assert_eq!(submit().await.location(), "/profile#token");
    assert!(page().await.contains("Token renewed"));
    assert!(!page().await.contains("Token renewed"));

    site.provider
        .inject(Fault::status(503).at(Endpoint::Refresh).times(1));
    assert_eq!(submit().await.location(), "/profile#token");
    assert!(page().await.contains("TPU is not answering"));

    site.provider.revoke(None);
    for _ in 0..2 {
        let reply = submit().await;
        assert!(
            reply.status == 401 && reply.text.contains("<h1"),
            "{reply:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_choice_to_stay_signed_in_is_offered_only_under_ask() {
    let site = Site::new(Engine::Sqlite).await;
    for (setting, is_offered) in [("", true), ("always", false), ("never", false)] {
        let portal = site.serve(&[("PORTAL_REMEMBER", setting)]).await;
        let home = Browser::default().get(&portal.url("/")).await.text;
        let kim = portal.sign_in("kim").await;
        let devices = kim.get(&portal.url("/sessions")).await.text;
        assert_eq!(
            [
                home.contains("remember=1"),
                devices.contains("remember_device")
            ],
            [is_offered; 2]
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn crawlers_are_kept_from_the_sign_in() {
    let (_site, portal, _) = Site::signed_in(&[]).await;
    let robots = Browser::default().get(&portal.url("/robots.txt")).await;
    assert_eq!(
        (robots.status, &*robots.text),
        (200, "User-agent: *\nDisallow: /auth/\n")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_frame_gets_words_and_a_link_and_never_a_control() {
    let (_site, portal, browser) = Site::signed_in(&[]).await;
    for (path, status) in [
        ("/", 200),
        ("/sessions", 200),
        ("/auth/logout", 200),
        ("/auth/login", 401),
        ("/nowhere", 404),
        ("/auth/problem?kind=not-allowed", 403),
    ] {
        let framed = |request: reqwest::RequestBuilder| {
            let request = request.header("sec-fetch-mode", "navigate");
            request
                .header("sec-fetch-dest", "iframe")
                .header("sec-fetch-site", "cross-site")
        };
        let page = browser.send(Method::GET, &portal.url(path), framed).await;
        assert_eq!(
            (page.status, page.header("x-frame-options")),
            (status, ""),
            "{path}"
        );
        assert!(
            !page
                .header("content-security-policy")
                .contains("frame-ancestors")
        );
        assert!(page.text.contains(r#"target="_blank""#), "{}", page.text);
        for forbidden in ["<form", "<button", "ivanov"] {
            assert!(!page.text.contains(forbidden), "{path}: {forbidden}");
        }
    }
}
