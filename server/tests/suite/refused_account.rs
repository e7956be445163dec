//! The page for an account that is not allowed: whom it names, and where the next account lands.

use reqwest::Method;
use testkit::{Browser, Engine, Reply};

use crate::site::{Portal, Site};

const ONLY_KIM: (&str, &str) = ("PORTAL_ALLOW", "kim");
const PROBLEM_PAGE: &str = "/auth/problem?kind=not-allowed";

/// Opens a page as a person does. `proxied_page` is what a forward-auth proxy would name.
async fn open(browser: &Browser, url: &str, proxied_page: Option<&str>) -> Reply {
    browser
        .send(Method::GET, url, |request| {
            let request = request.header("accept", "text/html");
            match proxied_page {
                Some(page) => request.header("x-auth-request-redirect", page),
                None => request,
            }
        })
        .await
}

/// The page on which "Switch account" will land.
fn switch_target(page: &Reply) -> String {
    assert_eq!(page.status, 403, "{page:?}");
    let (_, rest) = page.text.split_once("action=\"/auth/logout?").unwrap();
    let (query, _) = rest.split_once('"').unwrap();

    let (name, target) = url::form_urlencoded::parse(query.as_bytes())
        .next()
        .unwrap();
    assert_eq!(name, "switch_to");
    target.into_owned()
}

async fn open_callback(portal: &Portal, login_path: &str, proxied_page: Option<&str>) -> Reply {
    let browser = Browser::default();
    let start = browser.get(&portal.url(login_path)).await;
    let callback = browser.authorize(start.location(), "ivanov").await;
    open(&browser, &portal.url(&callback), proxied_page).await
}

#[tokio::test(flavor = "multi_thread")]
async fn the_callback_names_the_account_and_keeps_the_link() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = site.serve(&[ONLY_KIM]).await;

    // Caddy names the home page on all of the portal's own routes.
    for proxied_page in [None, Some("/")] {
        let login_path = "/auth/login?return_to=/sessions%3Fa%3Db";
        let page = open_callback(&portal, login_path, proxied_page).await;

        assert_eq!(switch_target(&page), "/sessions?a=b");
        assert!(page.text.contains("ivanov"), "{}", page.text);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_session_is_named_with_the_page_that_it_wanted() {
    let (site, lenient, ivanov) = Site::signed_in(&[]).await;
    let strict = site.serve(&[ONLY_KIM]).await;
    let app_page = Some("/grades?term=2");
    let after_language_switch = format!("{PROBLEM_PAGE}&return_to=/grades");

    for (portal, path, proxied_page, expected) in [
        (&strict, "/sessions?a=b", None, "/sessions?a=b"),
        // Caddy shows the reply to its check.
        (&strict, "/auth/verify", app_page, "/grades?term=2"),
        (
            &lenient,
            "/auth/verify?allow=kim",
            app_page,
            "/grades?term=2",
        ),
        (&lenient, "/auth/verify?allow=kim", None, "/"),
        // nginx asks for the page after its check.
        (&strict, PROBLEM_PAGE, app_page, "/grades?term=2"),
        (&lenient, PROBLEM_PAGE, app_page, "/grades?term=2"),
        (&lenient, PROBLEM_PAGE, Some(PROBLEM_PAGE), "/"),
        (&strict, &after_language_switch, Some("/"), "/grades"),
    ] {
        let page = open(&ivanov, &portal.url(path), proxied_page).await;

        assert_eq!(switch_target(&page), expected, "{path}");
        assert!(page.text.contains("ivanov"), "{path}");
        assert_eq!(page.header("cache-control"), "no-store");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_url_can_name_neither_an_account_nor_another_site() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = site.serve(&[]).await;

    for (query, proxied_page) in [
        ("&account=evil&name=evil&login=evil", None),
        ("&return_to=//evil.example/", None),
        ("", Some("https://evil.example/")),
    ] {
        let url = portal.url(&format!("{PROBLEM_PAGE}{query}"));
        let page = open(&Browser::default(), &url, proxied_page).await;

        assert_eq!(switch_target(&page), "/");
        assert!(!page.text.contains("evil"), "{}", page.text);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_page_for_an_outage_behind_a_proxy_keeps_the_link_too() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = site.serve(&[]).await;

    let url = portal.url("/auth/problem?kind=unavailable");
    let page = open(&Browser::default(), &url, Some("/grades")).await;

    assert!(page.text.contains(r#"href="/grades""#), "{}", page.text);
}
