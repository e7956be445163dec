//! Ten minutes of two replicas under short tokens, provider faults and a rolling restart.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use crate::deployment::{Deployment, megabytes};
use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Browser, Engine, Process};
use tokio::time::sleep;
use tpu_emulator::{Dialect, Fault};

const MINUTE: Duration = Duration::from_secs(60);
const MINUTES: u32 = 10;
const STUDENTS: usize = 200;
const RESTART_AFTER_MINUTE: u32 = 2;
const TOLERATED_GROWTH: f64 = 1.15;

#[derive(Default)]
struct Tally {
    served: Cell<u64>,
    signed_out: Cell<u64>,
    failed: Cell<u64>,
}

pub async fn run() {
    let deployment =
        Deployment::new(Engine::Postgres, 2, &[("PORTAL_RECHECK_INTERVAL", "3s")]).await;
    let mut dialect = Dialect::default();
    dialect.access_token_seconds = 5;
    deployment.provider.set_dialect(dialect);
    let portals = [deployment.start(0).await, deployment.start(1).await];
    let (browsers, tally) = (deployment.sign_in(STUDENTS).await, Tally::default());

    // Two tabs each.
    let tabs = browsers.iter().chain(&browsers).zip(0..);
    let reading = join_all(tabs.map(|(tab, seed)| read(&deployment, tab, &tally, seed)));
    let (_portals, memory) = tokio::select! {
        outcome = operate(&deployment, portals, &tally) => outcome,
        _ = reading => unreachable!(),
        () = misbehave(&deployment) => unreachable!(),
    };

    deployment.provider.recover(None);
    for browser in &browsers {
        assert_eq!(
            browser
                .post(&deployment.url(0, "/auth/refresh"))
                .await
                .status,
            200
        );
    }
    let calls = deployment.provider.calls(None);
    let (signed_out, failed) = (tally.signed_out.get(), tally.failed.get());
    println!(
        "{} requests, {} refreshes, {signed_out} wrong sign-outs, {failed} other failures, {} refresh tokens used twice",
        tally.served.get(),
        calls.refresh,
        calls.spent_refresh,
    );
    assert_eq!((signed_out, failed, calls.spent_refresh), (0, 0, 0));
    let (warm, last) = (
        memory[RESTART_AFTER_MINUTE as usize + 1],
        memory[memory.len() - 1],
    );
    assert!(
        last <= warm * TOLERATED_GROWTH,
        "memory grew from {warm} MB to {last} MB"
    );
}

/// Returns the larger replica's memory at the end of each minute.
async fn operate(
    deployment: &Deployment,
    mut portals: [Process; 2],
    tally: &Tally,
) -> ([Process; 2], Vec<f64>) {
    let (started, mut memory) = (Instant::now(), Vec::new());
    for minute in 1..=MINUTES {
        sleep((MINUTE * minute).saturating_sub(started.elapsed())).await;
        let [a, b] = portals.each_ref().map(|portal| megabytes(portal, "VmRSS"));
        println!(
            "minute {minute}: {} requests, {a:.1} MB and {b:.1} MB",
            tally.served.get()
        );
        memory.push(a.max(b));
        if minute == RESTART_AFTER_MINUTE {
            for (replica, portal) in portals.iter_mut().enumerate() {
                portal.signal("TERM");
                assert!(portal.wait().await.success());
                *portal = deployment.start(replica).await;
                // Or a request that this one has just refused could find the next one stopping.
                sleep(Duration::from_secs(2)).await;
            }
        }
    }
    (portals, memory)
}

/// Like a load balancer, it tries the other replica when one does not take the request.
async fn read(deployment: &Deployment, tab: &Browser, tally: &Tally, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    loop {
        sleep(Duration::from_millis(rng.u64(..800))).await;
        let (path, first) = (
            ["/auth/me", "/auth/verify", "/profile"][rng.usize(..3)],
            rng.usize(..2),
        );
        let ask = async |replica| {
            tab.try_send(Method::GET, &deployment.url(replica, path), |it| it)
                .await
        };
        let reply = match ask(first).await {
            Err(_) => ask(first + 1).await,
            reply => reply,
        };
        let count = match reply.map(|reply| reply.status) {
            Ok(200 | 202) => &tally.served,
            Ok(303 | 401) => &tally.signed_out,
            other => {
                println!("{path} failed: {other:?}");
                &tally.failed
            }
        };
        count.set(count.get() + 1);
    }
}

async fn misbehave(deployment: &Deployment) {
    let faults = [
        Fault::status(503),
        Fault::delay(Duration::from_secs(2)).after_work(),
        Fault::status(403),
        Fault::reply(401, r#"{"error":"invalid_client"}"#),
        // Longer than the tokens live, and than the time-out.
        Fault::delay(Duration::from_secs(12)).after_work(),
    ];
    for fault in faults.iter().cycle() {
        sleep(Duration::from_secs(15)).await;
        deployment.provider.inject(fault.clone());
        sleep(Duration::from_secs(8)).await;
        deployment.provider.recover(None);
    }
}
