//! Every command works when the main thread has a small stack.
//!
//! Windows gives that thread 1 MB. These tests give it half as much, so that there is room to spare.

use std::process::Command;

use testkit::{Engine, Process, free_port};

use crate::site::{Portal, Settings, Site, assert_shows};

fn with_small_stack(site: &Site, arguments: &str, settings: Settings) -> Command {
    site.command_after("ulimit -s 512", arguments, settings)
}

#[tokio::test(flavor = "multi_thread")]
async fn each_server_starts_and_renders_its_pages() {
    let site = Site::new(Engine::Sqlite).await;

    for arguments in ["serve", "demo", "dev"] {
        let mut portal = Portal::start(with_small_stack(&site, arguments, &[])).await;
        let browser = portal.sign_in("ivanov").await;
        for page in ["/profile", "/sessions", "/auth/logout"] {
            let reply = browser.get(&portal.url(page)).await;
            assert_eq!(reply.status, 200, "{arguments}: {page}");
        }

        portal.signal("TERM");
        assert!(portal.process.wait().await.success(), "{arguments}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_emulator_starts_and_stops() {
    let site = Site::new(Engine::Sqlite).await;
    let port = free_port();
    let arguments = format!("emulator --listen 127.0.0.1:{port}");

    let mut command = with_small_stack(&site, &arguments, &[]);
    let mut emulator = Process::listening(&mut command, port).await;

    emulator.signal("TERM");
    assert!(emulator.wait().await.success(), "{}", emulator.output());
}

#[tokio::test(flavor = "multi_thread")]
async fn each_other_command_runs_to_its_end() {
    let (site, portal, _browser) = Site::signed_in(&[]).await;
    let address = format!("127.0.0.1:{}", portal.port);
    let settings = [("PORTAL_LISTEN", address.as_str())];

    for (arguments, expected) in [
        ("--help", "Usage"),
        ("keygen", "="),
        ("health", "ready"),
        ("doctor", "ok database"),
        ("sessions list", "ivanov"),
        ("sessions revoke --user ivanov", "ended: 1"),
    ] {
        let mut process = Process::spawn(&mut with_small_stack(&site, arguments, &settings));
        let status = process.wait().await;
        assert!(status.success(), "{arguments}: {}", process.output());
        assert_shows(&process.output(), &[expected]);
    }
}
