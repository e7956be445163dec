//! Restarts, signals and replicas.

use std::{os::unix::fs::PermissionsExt, sync::Arc, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;
use reqwest::Method;
use testkit::{Browser, Engine, eventually, on_both_databases};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::site::{Portal, Site};

on_both_databases!(
    processes_share_one_refresh_and_every_logout,
    another_process_takes_over_from_a_killed_one,
    sigterm_finishes_requests_and_refreshes,
    sigterm_drops_the_crowd_that_has_not_called_the_provider,
    two_processes_keep_a_small_providers_queue_short,
    completed_sign_ins_survive_kill_9_under_load,
);

async fn processes_share_one_refresh_and_every_logout(engine: Engine) {
    let site = Site::new(engine).await;
    let portals = join_all([site.serve(&[]), site.serve(&[])]).await;
    let browser = portals[0].sign_in("kim").await;
    site.provider.inject(
        Fault::delay(Duration::from_secs(3))
            .at(Endpoint::Refresh)
            .after_work(),
    );
    let portals_in_turn = portals.iter().cycle().take(50);
    let statuses = join_all(portals_in_turn.map(|portal| portal.renew(&browser))).await;
    assert_eq!(statuses, vec![200; 50]);
    assert_eq!(site.provider.calls(None).refresh, 1);

    browser
        .snapshot()
        .post(&portals[0].url("/auth/logout"))
        .await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(portals[1].me(&browser).await, 401);
}

async fn another_process_takes_over_from_a_killed_one(engine: Engine) {
    let site = Site::new(engine).await;
    let doomed = site.serve(&[]).await;
    let survivor = site.serve(&[("TPU_TIMEOUT", "50s")]).await;
    let browser = doomed.sign_in("kim").await;
    site.provider.inject(
        Fault::delay(Duration::from_secs(3600))
            .at(Endpoint::Refresh)
            .times(1),
    );
    let kill = async {
        eventually("the refresh starts", async || {
            site.provider.calls(None).refresh == 1
        })
        .await;
        doomed.signal("KILL");
    };
    let url = doomed.url("/auth/refresh");
    let refresh = browser.try_send(Method::POST, &url, |request| request);
    let (cut_off, ()) = tokio::join!(refresh, kill);
    assert!(cut_off.is_err());

    assert_eq!(survivor.me(&browser).await, 200);
    assert_eq!(survivor.renew(&browser).await, 200);
}

async fn sigterm_finishes_requests_and_refreshes(engine: Engine) {
    let site = Site::new(engine).await;
    let mut portal = site.serve(&[]).await;
    let waiting = portal.sign_in("kim").await;
    let gone = portal.sign_in("ivanov").await;
    for (login, seconds) in [("kim", 2), ("ivanov", 4)] {
        let fault = Fault::delay(Duration::from_secs(seconds)).at(Endpoint::Refresh);
        site.provider
            .inject(fault.after_work().for_login(login).times(1));
    }
    let both_start = eventually("both start", async || {
        site.provider.calls(None).refresh == 2
    });
    let leave_then_stop = async {
        tokio::select! {
            _ = portal.renew(&gone) => panic!("it should still be waiting"),
            () = both_start => {}
        }
        portal.signal("TERM");
    };
    let (status, ()) = tokio::join!(portal.renew(&waiting), leave_then_stop);
    assert_eq!(status, 200);
    assert!(portal.process.wait().await.success());

    let portal = site.serve(&[]).await;
    assert_eq!(portal.renew(&waiting).await, 200);
    assert_eq!(portal.renew(&gone).await, 200);
}

async fn sign_in_a_crowd(site: &Site, portal: &Portal, people: i64) -> Vec<Browser> {
    let sign_in = async |user_id| {
        let login = format!("student{user_id}");
        site.provider
            .put_account(Account::new(user_id, &login, "A B"));
        portal.sign_in(&login).await
    };
    join_all((1..=people).map(sign_in)).await
}

async fn sigterm_drops_the_crowd_that_has_not_called_the_provider(engine: Engine) {
    let site = Site::new(engine).await;
    let mut portal = site.serve(&[("PORTAL_MAX_TPU_CALLS", "4")]).await;
    let crowd = sign_in_a_crowd(&site, &portal, 30).await;
    let slow = Fault::delay(Duration::from_secs(4)).at(Endpoint::Refresh);
    site.provider.inject(slow.after_work());

    let stop = async {
        let have_started = async || site.provider.calls(None).refresh >= 4;
        eventually("the first refreshes start", have_started).await;
        // Meanwhile the other requests arrive.
        tokio::time::sleep(Duration::from_secs(1)).await;
        portal.signal("TERM");
    };
    let renewals = join_all(crowd.iter().map(|browser| portal.renew(browser)));
    let (mut statuses, ()) = tokio::join!(renewals, stop);

    statuses.sort_unstable();
    assert_eq!(statuses, [&[200; 4][..], &[503; 26]].concat());
    assert!(portal.process.wait().await.success());
    assert_eq!(site.provider.calls(None).refresh, 4);

    site.provider.recover(None);
    let portal = site.serve(&[]).await;
    for browser in &crowd {
        assert_eq!(portal.renew(browser).await, 200);
    }
}

async fn two_processes_keep_a_small_providers_queue_short(engine: Engine) {
    let site = Site::new(engine).await;
    let settings = [("PORTAL_MAX_TPU_CALLS", "4"), ("TPU_TIMEOUT", "50s")];
    let portals = join_all([site.serve(&settings), site.serve(&settings)]).await;
    let crowd = sign_in_a_crowd(&site, &portals[0], 40).await;
    let small_server = Fault::delay(Duration::from_millis(50)).at_a_time(2);
    site.provider.inject(small_server);

    // Everyone has a tab on each process.
    let tabs = crowd
        .iter()
        .flat_map(|browser| portals.iter().map(|portal| portal.renew(browser)));
    let (statuses, newcomer) = tokio::join!(join_all(tabs), portals[1].sign_in("kim"));

    assert_eq!(statuses, [200; 80]);
    assert_eq!(portals[0].me(&newcomer).await, 200);
    let calls = site.provider.calls(None);
    assert_eq!(calls.spent_refresh, 0);
    // The newcomer makes up to two calls at once.
    assert!(calls.longest_queue <= 2 * 4 + 2, "{calls:?}");
}

async fn completed_sign_ins_survive_kill_9_under_load(engine: Engine) {
    let site = Site::new(engine).await;
    let portal = site.serve(&[]).await;
    let completed: Arc<Mutex<Vec<Browser>>> = Arc::default();
    for worker in 0..8 {
        let login = format!("student{worker}");
        site.provider
            .put_account(Account::new(worker + 1, &login, "A B"));
        let base = portal.base.clone();
        let completed = completed.clone();
        // Each task panics when the portal is killed, which does not fail the test.
        tokio::spawn(async move {
            for _ in 0..50 {
                let browser = Browser::default().signed_in(&base, &login).await;
                assert_eq!(
                    browser.post(&format!("{base}/auth/refresh")).await.status,
                    200
                );
                completed.lock().push(browser);
            }
        });
    }
    eventually("60 have signed in", async || completed.lock().len() >= 60).await;
    drop(portal);

    let portal = site.serve(&[]).await;
    let browsers = completed.lock().clone();
    for browser in browsers {
        assert_eq!(portal.renew(&browser).await, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_key_file_is_private_and_losing_it_deletes_nothing() {
    let (site, portal, browser) = Site::signed_in(&[]).await;
    drop(portal);
    let key_file = site.database.folder.path().join("portal.key");
    assert_eq!(
        key_file.metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    let key = std::fs::read_to_string(&key_file).unwrap();
    std::fs::remove_file(&key_file).unwrap();

    let (started, output) = site.run("serve", &[]).await;
    assert!(
        !started && output.contains("Nothing was deleted"),
        "{output}"
    );
    assert!(!key_file.exists());

    let portal = site.serve(&[("PORTAL_KEYS", key.trim())]).await;
    assert_eq!(portal.me(&browser).await, 200);
}
