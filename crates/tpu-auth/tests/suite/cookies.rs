//! How long our cookies last, how much room they take, and whose they are.

use testkit::{Browser, Engine};
use tpu_auth::{Remember, login_path};

use crate::world::*;

/// Signs in through `login`, and tells whether the session cookie would outlive the browser.
async fn is_lasting(app: &App, login: &str) -> bool {
    let browser = Browser::default();
    let start = browser.get(&app.url(login)).await;
    let landing = browser
        .get(&app.url(&browser.authorize(start.location(), "kim").await))
        .await;
    let cookies = landing.set_cookies();
    let session = cookies
        .iter()
        .find(|line| line.starts_with("tpu_session"))
        .unwrap();
    session.contains("Max-Age=604800")
}

pub async fn app_on_port(world: &World, port: u16) -> App {
    let origin = format!("http://localhost:{port}").parse().unwrap();
    world
        .app_with(|config, _| config.origin = origin)
        .await
        .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cookie_ends_with_the_browser_unless_the_student_asks() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    for (query, expected) in [("", false), ("?remember=0", false), ("?remember=1", true)] {
        assert_eq!(
            is_lasting(&app, &format!("/auth/login{query}")).await,
            expected,
            "{query}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn two_projects_on_one_host_leave_each_other_alone() {
    let worlds = [
        World::new(Engine::Sqlite).await,
        World::new(Engine::Sqlite).await,
    ];
    let apps = [
        app_on_port(&worlds[0], 3000).await,
        app_on_port(&worlds[1], 3001).await,
    ];
    let browser = Browser::default();
    for app in &apps {
        browser
            .get(&browser.callback_url(&app.base, "kim").await)
            .await;
    }
    assert_eq!(
        (apps[0].me(&browser).await, apps[1].me(&browser).await),
        (200, 200)
    );
    browser.post(&apps[0].url("/auth/logout")).await;
    browser.get(&apps[0].url("/auth/logged-out")).await;
    assert_eq!(
        (apps[0].me(&browser).await, apps[1].me(&browser).await),
        (401, 200)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn tabs_that_start_at_once_from_long_links_take_little_room() {
    let world = World::new(Engine::Sqlite).await;
    let (app, browser) = (world.app().await, Browser::default());
    let mut starts = Vec::new();
    for length in [5, 90, 100, 110, 700, 700, 700, 2_000, 2_000, 2_000] {
        let (tab, link) = (browser.stranger(), format!("/page?{}", "x".repeat(length)));
        starts.push((tab.get(&app.url(&login_path(&link))).await, link));
        browser.cookies.lock().extend(tab.cookies.lock().clone());
    }
    assert!(browser.cookie_header().len() < 3_000);
    for (start, link) in starts {
        assert!(!start.location().contains("xxxxx"));
        let callback = app.url(&browser.authorize(start.location(), "kim").await);
        assert_eq!(browser.get(&callback).await.location(), link);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_setting_overrules_the_link_and_the_later_choice() {
    let world = World::new(Engine::Sqlite).await;
    for (setting, outcomes) in [
        (Remember::Ask, [false, true]),
        (Remember::Always, [true; 2]),
        (Remember::Never, [false; 2]),
    ] {
        let app = world
            .app_with(|config, _| config.remember = setting)
            .await
            .unwrap();
        let browser = world.sign_in(&app, "ivanov").await;
        for (choice, expected) in [false, true].into_iter().zip(outcomes) {
            let link = format!("/auth/login?remember={}", u8::from(choice));
            assert_eq!(is_lasting(&app, &link).await, expected);
            let reply = browser.post(&app.url(&format!("/remember/{choice}"))).await;
            assert_eq!(reply.header("set-cookie").contains("Max-Age"), expected);
            assert_eq!(
                (reply.text, app.me(&browser).await),
                (expected.to_string(), 200)
            );
        }
    }
}
