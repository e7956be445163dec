//! A database that can be read but not written, and options in its URL that have no effect.

use std::{process::Command, time::Duration};

use testkit::{Browser, Cluster, Engine, eventually};
use tpu_emulator::{Endpoint, Fault};

use crate::site::{Portal, Site, assert_shows};

async fn readiness(portal: &Portal) -> u16 {
    Browser::default().get(&portal.url("/readyz")).await.status
}

fn limit_file_size(portal: &Portal, bytes: &str) {
    let status = Command::new("prlimit")
        .arg(format!("--pid={}", portal.id()))
        .arg(format!("--fsize={bytes}:"))
        .status();
    assert!(status.unwrap().success());
}

/// A limit on the size of files stands in for the full disk, which only root could make.
#[tokio::test(flavor = "multi_thread")]
async fn on_a_full_disk_readiness_fails_no_later_than_sign_ins() {
    let site = Site::new(Engine::Sqlite).await;
    // With this signal ignored, a write over the limit fails and does not kill the process.
    let portal = Portal::start(site.command_after("trap '' XFSZ", "serve", &[])).await;

    let signed_in = portal.sign_in("ivanov").await;
    limit_file_size(&portal, "400000");
    let is_full = async || {
        let is_ready = readiness(&portal).await == 200;
        assert_eq!(portal.me(&signed_in).await, 200);
        if is_ready {
            portal.sign_in("kim").await;
        }
        !is_ready
    };
    eventually("the disk is full", is_full).await;

    limit_file_size(&portal, "unlimited");
    assert_eq!(readiness(&portal).await, 200);
    portal.sign_in("kim").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disk_that_fills_during_a_refresh_gives_503_and_loses_nothing() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = Portal::start(site.command_after("trap '' XFSZ", "serve", &[])).await;
    let refreshing = portal.sign_in("ivanov").await;
    let leaving = portal.sign_in("kim").await;
    let slow = Fault::delay(Duration::from_secs(1)).at(Endpoint::Refresh);
    site.provider.inject(slow.after_work().times(1));

    let fill_for_a_while = async {
        eventually("it starts", async || site.provider.calls(None).refresh == 1).await;
        limit_file_size(&portal, "20000");
        let logout = leaving.post(&portal.url("/auth/logout")).await;
        assert_eq!((logout.status, portal.me(&leaving).await), (503, 200));
        tokio::time::sleep(Duration::from_secs(2)).await;
        limit_file_size(&portal, "unlimited");
    };
    let (status, ()) = tokio::join!(portal.renew(&refreshing), fill_for_a_while);

    assert_eq!((status, portal.renew(&refreshing).await), (200, 200));
    assert_eq!(site.provider.calls(None).spent_refresh, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_only_server_is_not_ready_and_doctor_says_so() {
    let site = Site::new(Engine::Postgres).await;
    let cluster = Cluster::primary();
    let settings = [("PORTAL_DATABASE_URL", &*cluster.url())];
    let portal = site.serve(&settings).await;
    for (is_read_only, status, verdict) in
        [(true, 503, "FAIL database"), (false, 200, "ok database")]
    {
        cluster.stop();
        cluster.configure(&format!("default_transaction_read_only = {is_read_only}"));
        cluster.start();
        let (_, output) = site.run("doctor", &settings).await;
        assert_shows(&output, &[verdict]);
        assert_eq!(output.contains("read-only"), is_read_only);
        assert_eq!(readiness(&portal).await, status);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_option_that_is_not_honoured_is_named_and_its_value_is_not() {
    let site = Site::new(Engine::Postgres).await;
    let options = "target_session_attrs=read-write&sslpassword=hunter2&application_name=portal";
    let settings = [(
        "PORTAL_DATABASE_URL",
        &*format!("{}?{options}", site.database.url),
    )];
    for output in [
        site.serve(&settings).await.output(),
        site.run("doctor", &settings).await.1,
    ] {
        assert_shows(
            &output,
            &["target_session_attrs", "sslpassword", "not honoured"],
        );
        assert!(!output.contains("hunter2") && !output.contains("application_name"));
    }
}
