//! Clients that disconnect early, and what the log says during an outage.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Engine, eventually};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::site::{Site, assert_shows};

/// How long a client waits before it disconnects.
const CLIENT_PATIENCE: Duration = Duration::from_millis(500);

#[tokio::test(flavor = "multi_thread")]
async fn a_server_function_is_finished_for_a_client_that_has_left() {
    let (site, portal, ivanov) = Site::signed_in(&[]).await;
    let kim = portal.sign_in("kim").await;
    let _kims_other_device = portal.sign_in("kim").await;
    let log_out = portal.url("/api/log_out");
    let end_other_devices = portal.url("/api/end_other_devices");

    let lock = site.database.lock().await;
    tokio::join!(
        ivanov.abandon(Method::POST, &log_out, CLIENT_PATIENCE),
        kim.abandon(Method::POST, &end_other_devices, CLIENT_PATIENCE),
    );
    drop(lock);

    let one_session_is_left = async || site.database.count("sign_ins").await == 1;
    eventually("both are done", one_session_is_left).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_abandoned_page_gives_up_its_place_in_the_queue_for_the_provider() {
    // The REST API gets twice this many permits.
    let settings = [
        ("PORTAL_MAX_TPU_CALLS", "1"),
        ("TPU_API_KEY", "demo-api-key"),
        ("TPU_TIMEOUT", "1m"),
    ];
    let (site, portal, browser) = Site::signed_in(&settings).await;
    let slow = Fault::delay(10 * CLIENT_PATIENCE).at(Endpoint::Api);
    site.provider.inject(slow.times(2));
    let url = portal.url("/profile?studies");

    join_all((0..10).map(|_| browser.abandon(Method::GET, &url, 2 * CLIENT_PATIENCE))).await;

    // This page is the last in the queue, so every call before it has been made when it comes.
    assert_eq!(browser.get(&url).await.status, 200);
    assert_eq!(site.provider.calls(None).api, 2 + 1);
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
        let login = format!("student{id}");
        site.provider.put_account(Account::new(id, &login, "A B"));
        browsers.push(portal.sign_in(&login).await);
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
    assert_eq!(page.status, 200);
    assert_eq!(page.header("content-encoding"), "gzip");
}
