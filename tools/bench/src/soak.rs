//! Ten minutes of two replicas under short tokens, provider faults and a rolling restart.

use std::{
    cell::Cell,
    path::Path,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Browser, Engine, Process};
use tokio::time::sleep;
use tpu_emulator::Fault;

use crate::{deployment::Deployment, memory};

const MINUTE: Duration = Duration::from_secs(60);
const MINUTES: u32 = 10;
const REPLICAS: usize = 2;
const STUDENTS: usize = 200;
const PATHS: [&str; 3] = ["/auth/me", "/auth/verify", "/profile"];
const RESTART_AFTER_MINUTE: u32 = 2;
/// By the end of this minute the restarted replicas have reached their usual memory.
const WARM_AFTER_MINUTE: u32 = 4;
const TOLERATED_MEMORY_GROWTH: f64 = 1.15;

/// How the requests of all tabs have ended.
#[derive(Default)]
struct Counts {
    served: Cell<u64>,
    signed_out: Cell<u64>,
    failed: Cell<u64>,
}

pub async fn run(portal: &Path) {
    let mut deployment = Deployment::new(portal, Engine::Postgres, REPLICAS).await;
    deployment.set_recheck_interval(3);
    deployment.set_token_lifetime(5);
    let mut replicas = deployment.start_all().await;
    let browsers = deployment.sign_in(STUDENTS).await;
    let counts = Counts::default();

    // Each student has two tabs.
    let tabs = browsers.iter().chain(&browsers).zip(0..);
    let browsing = join_all(tabs.map(|(tab, seed)| browse(&deployment, tab, &counts, seed)));
    let memory_by_minute = tokio::select! {
        memory_by_minute = watch_and_restart(&deployment, &mut replicas, &counts) => memory_by_minute,
        _ = browsing => unreachable!("the tabs never stop"),
        () = inject_faults(&deployment) => unreachable!("the faults never stop"),
    };

    check_sessions(&deployment, &browsers, &counts).await;
    check_memory(&memory_by_minute);
}

/// Lets the minutes pass, with one rolling restart. Returns the larger replica's memory at the
/// end of each minute.
async fn watch_and_restart(
    deployment: &Deployment,
    replicas: &mut [Process],
    counts: &Counts,
) -> Vec<f64> {
    let started = Instant::now();
    let mut memory_by_minute = Vec::new();

    for minute in 1..=MINUTES {
        sleep((MINUTE * minute).saturating_sub(started.elapsed())).await;

        let first = memory::current(&replicas[0]);
        let second = memory::current(&replicas[1]);
        let served = counts.served.get();
        println!("minute {minute}: {served} requests, {first:.1} MB and {second:.1} MB");
        memory_by_minute.push(first.max(second));

        if minute == RESTART_AFTER_MINUTE {
            restart_one_by_one(deployment, replicas).await;
        }
    }
    memory_by_minute
}

async fn restart_one_by_one(deployment: &Deployment, replicas: &mut [Process]) {
    for (number, replica) in replicas.iter_mut().enumerate() {
        replica.signal("TERM");
        assert!(replica.wait().await.success());
        *replica = deployment.start(number).await;

        // A request that this replica has just refused goes to the next one. The pause lets it
        // finish there before that one stops too.
        sleep(Duration::from_secs(2)).await;
    }
}

/// Opens random pages on random replicas, for ever.
async fn browse(deployment: &Deployment, tab: &Browser, counts: &Counts, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    loop {
        sleep(Duration::from_millis(random.u64(..800))).await;
        let path = PATHS[random.usize(..PATHS.len())];
        let replica = random.usize(..REPLICAS);

        // Like a load balancer, it tries the other replica when one does not take the request.
        let mut status = get_status(tab, &deployment.url(replica, path)).await;
        if status.is_err() {
            status = get_status(tab, &deployment.url(replica + 1, path)).await;
        }

        let count = match status {
            Ok(200 | 202) => &counts.served,
            Ok(303 | 401) => &counts.signed_out,
            other => {
                println!("{path} failed: {other:?}");
                &counts.failed
            }
        };
        count.set(count.get() + 1);
    }
}

async fn get_status(tab: &Browser, url: &str) -> reqwest::Result<u16> {
    let reply = tab.try_send(Method::GET, url, |request| request).await?;
    Ok(reply.status)
}

/// Gives the provider one fault after another, for 8 seconds in every 23.
async fn inject_faults(deployment: &Deployment) {
    let faults = [
        Fault::status(503),
        Fault::delay(Duration::from_secs(2)).after_work(),
        Fault::status(403),
        Fault::reply(401, r#"{"error":"invalid_client"}"#),
        // This delay is longer than the life of a token, and than the portal's time-out.
        Fault::delay(Duration::from_secs(12)).after_work(),
    ];
    for fault in faults.iter().cycle() {
        sleep(Duration::from_secs(15)).await;
        deployment.provider.inject(fault.clone());
        sleep(Duration::from_secs(8)).await;
        deployment.provider.recover(None);
    }
}

/// Every session must still refresh, and no refresh token may have been sent twice.
async fn check_sessions(deployment: &Deployment, browsers: &[Browser], counts: &Counts) {
    deployment.provider.recover(None);
    for browser in browsers {
        let reply = browser.post(&deployment.url(0, "/auth/refresh")).await;
        assert_eq!(reply.status, 200);
    }

    let calls = deployment.provider.calls(None);
    println!(
        "{} requests, {} refreshes, {} wrong sign-outs, {} other failures, {} refresh tokens used twice",
        counts.served.get(),
        calls.refresh,
        counts.signed_out.get(),
        counts.failed.get(),
        calls.spent_refresh,
    );
    assert_eq!(counts.signed_out.get(), 0);
    assert_eq!(counts.failed.get(), 0);
    assert_eq!(calls.spent_refresh, 0);
}

fn check_memory(memory_by_minute: &[f64]) {
    let warm = memory_by_minute[WARM_AFTER_MINUTE as usize - 1];
    let last = memory_by_minute[MINUTES as usize - 1];
    assert!(
        last <= warm * TOLERATED_MEMORY_GROWTH,
        "memory grew from {warm} MB to {last} MB"
    );
}
