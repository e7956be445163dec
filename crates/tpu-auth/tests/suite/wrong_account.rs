//! Someone who is refused learns which account that was, and the next account gets their link.

use reqwest::{Method, Url};
use testkit::{Browser, Engine, Reply};
use tpu_auth::login_path;
use tpu_emulator::Account;

use crate::world::*;

const LINK: &str = "/page?a=1&b=%D0%AF";

async fn open_as_page(browser: &Browser, url: &str) -> Reply {
    browser.get_with(url, "accept", "text/html").await
}

/// Follows the login route to the emulator's form and back, and returns the callback's reply.
async fn sign_in_from(app: &App, browser: &Browser, login_route: &str, login: &str) -> Reply {
    let start = browser.get(&app.url(login_route)).await;
    let callback = browser.authorize(start.location(), login).await;
    open_as_page(browser, &app.url(&callback)).await
}

/// Submits the page's form, and follows TPU's logout back. Returns where the app then leads.
async fn switch_account(app: &App, browser: &Browser, page: &Reply) -> String {
    let (_, after_action) = page.text.split_once("action=\"").unwrap();
    let (action, _) = after_action.split_once('"').unwrap();

    let logout = browser.post(&app.url(action)).await;
    let from_tpu = browser.stranger().get(logout.location()).await;
    let back = Url::parse(from_tpu.location()).unwrap();
    let back = app.url(&back[url::Position::BeforePath..]);
    browser.get(&back).await.location().to_owned()
}

async fn app_for_kim_only(world: &World) -> App {
    let app = world.app_with(|config, _| config.allow = vec!["kim".into()]);
    app.await.unwrap()
}

async fn expect_a_way_on(app: &App, browser: &Browser, page: &Reply) {
    assert_eq!(page.status, 403);
    assert!(page.text.contains("ivanov"), "{}", page.text);

    let login_route = switch_account(app, browser, page).await;
    assert_eq!(app.me(browser).await, 401);
    let landing = sign_in_from(app, browser, &login_route, "kim").await;
    assert_eq!(landing.location(), LINK);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_that_is_refused_at_the_callback_has_a_way_on() {
    let world = World::new(Engine::Sqlite).await;
    let app = app_for_kim_only(&world).await;
    let browser = Browser::default();

    let page = sign_in_from(&app, &browser, &login_path(LINK), "ivanov").await;
    expect_a_way_on(&app, &browser, &page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_that_is_no_longer_allowed_has_a_way_on() {
    let (world, _, browser) = World::signed_in(Engine::Sqlite).await;
    let app = app_for_kim_only(&world).await;

    let page = open_as_page(&browser, &app.url(LINK)).await;
    expect_a_way_on(&app, &browser, &page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_that_a_proxy_asks_about_has_a_way_on() {
    let (_world, app, browser) = World::signed_in(Engine::Sqlite).await;
    let as_a_proxy = |request: reqwest::RequestBuilder| {
        request
            .header("accept", "text/html")
            .header("x-auth-request-redirect", LINK)
    };

    let url = app.url("/auth/verify?allow=kim");
    let page = browser.send(Method::GET, &url, as_a_proxy).await;
    expect_a_way_on(&app, &browser, &page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_name_of_a_refused_account_is_shown_as_text() {
    let world = World::new(Engine::Sqlite).await;
    let app = app_for_kim_only(&world).await;
    let login = "<b>&";
    world.provider.put_account(Account::new(7, login, "A B"));

    let page = sign_in_from(&app, &Browser::default(), "/auth/login", login).await;
    assert!(page.text.contains("&lt;b&gt;&amp;"), "{}", page.text);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_switch_of_account_never_leaves_the_origin() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;

    let url = app.url("/auth/logged-out?switch_to=//evil.example/a");
    let reply = world.stranger.get(&url).await;
    assert_eq!(reply.location(), login_path("/"));
}
