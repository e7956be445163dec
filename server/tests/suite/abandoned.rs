//! Clients that leave, and what the log says of trouble.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Engine, eventually};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::site::{Site, assert_shows};

const MOMENT: Duration = Duration::from_millis(500);

#[tokio::test(flavor = "multi_thread")]
async fn a_server_function_is_finished_for_a_client_that_has_left() {
    let (site, portal, browser) = Site::signed_in(&[]).await;
    let others = [portal.sign_in("kim").await, portal.sign_in("kim").await];
    let lock = site.database.lock().await;
    let urls = ["/api/log_out", "/api/end_other_devices"].map(|path| portal.url(path));
    tokio::join!(
        browser.abandon(Method::POST, &urls[0], MOMENT),
        others[0].abandon(Method::POST, &urls[1], MOMENT),
    );
    drop(lock);
    eventually("both are done", async || {
        site.database.count("sign_ins").await == 1
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_log_says_that_the_database_is_locked() {
    let (site, portal, browser) = Site::signed_in(&[]).await;
    let _lock = site.database.lock().await;
    assert_eq!(browser.post(&portal.url("/auth/logout")).await.status, 503);
    assert_shows(&portal.output(), &["database is locked"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_log_has_one_line_for_an_outage_at_the_provider() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = site.serve(&[("PORTAL_RECHECK_INTERVAL", "1ms")]).await;
    let mut browsers = Vec::new();
    for id in 1..30 {
        site.provider
            .put_account(Account::new(id, &format!("student{id}"), "A B"));
        browsers.push(portal.sign_in(&format!("student{id}")).await);
    }
    site.provider.inject(Fault::status(503).at(Endpoint::User));
    join_all(browsers.iter().map(|browser| portal.me(browser))).await;
    let log = portal.output();
    assert_eq!(log.matches("backing off").count(), 1, "{log}");
    assert!(log.matches("WARN").count() < 8, "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_page_that_is_read_to_its_end_can_be_compressed() {
    let (_site, portal, browser) = Site::signed_in(&[]).await;
    let page = browser
        .get_with(&portal.url("/profile"), "accept-encoding", "gzip")
        .await;
    assert_eq!(
        (page.status, page.header("content-encoding")),
        (200, "gzip")
    );
}
