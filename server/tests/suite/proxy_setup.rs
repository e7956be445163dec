//! A `PORTAL_URL` that is not the app's address, behind a forward-auth proxy.

use reqwest::Method;
use testkit::{Browser, Engine, Process, Reply, free_port};

use crate::site::{Portal, Site, assert_shows};

const WARNING: &str = "set PORTAL_URL to the app's address";

/// Starts a sign-in with the headers that both files in `deploy/` send.
async fn sign_in_through_proxy(portal: &Portal, app_host: &str) -> Reply {
    let url = portal.url("/auth/login");
    Browser::default()
        .send(Method::GET, &url, |request| {
            request
                .header("x-forwarded-for", "192.0.2.7")
                .header("x-forwarded-host", app_host)
                .header("x-auth-request-redirect", "/grades")
        })
        .await
}

/// Starts a portal whose `PORTAL_URL` is the address on which it listens.
async fn portal_at_its_own_address(site: &Site) -> Portal {
    let port = free_port();
    let base = format!("http://localhost:{port}");
    let listen = format!("127.0.0.1:{port}");
    let settings = [("PORTAL_URL", &*base), ("PORTAL_LISTEN", &*listen)];

    let process = Process::listening(&mut site.command("serve", &settings), port).await;
    Portal {
        process,
        port,
        base,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_portals_own_address_is_named_on_the_page_and_once_in_the_log() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = portal_at_its_own_address(&site).await;

    for app_host in ["localhost:8080", "127.0.0.1:8080", "app.example"] {
        let reply = sign_in_through_proxy(&portal, app_host).await;
        assert_eq!(reply.status, 421, "{app_host}");
        assert_shows(&reply.text, &["Set PORTAL_URL to the app's address"]);
    }

    let log = portal.output();
    assert_eq!(log.matches(WARNING).count(), 1, "{log}");
    assert_shows(&log, &["localhost:8080"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_difference_that_may_be_harmless_is_only_logged() {
    let site = Site::new(Engine::Sqlite).await;
    let public = site
        .serve(&[("PORTAL_URL", "https://portal.example")])
        .await;
    let local = portal_at_its_own_address(&site).await;

    for (portal, app_host) in [(public, "app.example"), (local, "localhost")] {
        let reply = sign_in_through_proxy(&portal, app_host).await;
        assert!(reply.starts_a_sign_in(), "{reply:?}");
        assert_shows(&portal.output(), &[WARNING]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_apps_address_gets_no_warning() {
    let site = Site::new(Engine::Sqlite).await;

    for (portal_url, app_host) in [
        ("https://app.example", "app.example"),
        ("https://app.example", "APP.example:443"),
        ("http://localhost:8080", "localhost:8080"),
    ] {
        let portal = site.serve(&[("PORTAL_URL", portal_url)]).await;
        let reply = sign_in_through_proxy(&portal, app_host).await;

        assert!(reply.starts_a_sign_in(), "{reply:?}");
        assert!(!portal.output().contains(WARNING), "{app_host}");
    }
}
