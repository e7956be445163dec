//! Times everything else that writes or reads many sessions, on SQLite with a slow disk. A second
//! database is ten times as large, to show whether anything grows faster than its work.

use std::{path::Path, time::Duration};

use futures_util::{StreamExt, stream};
use testkit::{Browser, Engine};
use tokio::time::Instant;
use tpu_emulator::Fault;

use crate::{
    deployment::{Deployment, add_student},
    slow_disk,
};

const SESSIONS: [usize; 2] = [20_000, 200_000];
const PROVIDER_DELAY: Duration = Duration::from_millis(50);
/// How many more people sign in and log out, and how many of them at the same time.
const VISITORS: usize = 2_000;
const CONCURRENT_VISITORS: usize = 200;

pub async fn run(portal: &Path) {
    let [small, large] = SESSIONS;
    let small_figures = measure(portal, small).await;
    let large_figures = measure(portal, large).await;

    println!("\n| | {small} sessions | {large} sessions |\n|---|--:|--:|");
    for ((name, small), (_, large)) in small_figures.iter().zip(large_figures) {
        println!("| {name} | {small:.2} | {large:.2} |");
    }
}

async fn measure(portal: &Path, sessions: usize) -> Vec<(&'static str, f64)> {
    let mut deployment = Deployment::new(portal, Engine::Sqlite, 1).await;
    let on_a_quick_disk = deployment.start(0).await;
    deployment.sign_in(sessions).await;
    drop(on_a_quick_disk);
    slow_disk::install(&mut deployment, slow_disk::USUAL_SYNC_DELAY, Duration::ZERO);
    deployment.provider.inject(Fault::delay(PROVIDER_DELAY));

    let (process, start) = time(deployment.start(0)).await;
    let (visitors, sign_ins) = time(sign_in(&deployment, sessions)).await;
    let ((), logouts) = time(log_out(&deployment, &visitors)).await;
    // The first run brings the file into the system's cache, so that every command finds it there.
    time_command(&deployment, "sessions list");
    let list = time_command(&deployment, "sessions list");
    let revoke_by_id = time_command(&deployment, "sessions revoke --user 7");
    let revoke_by_login = time_command(&deployment, "sessions revoke --user student77");
    drop(process);

    deployment.add_new_key();
    let (_process, rotation) = time(deployment.start(0)).await;
    let revoke_all = time_command(&deployment, "sessions revoke --all");
    assert_eq!(deployment.database.count("sign_ins").await, 0);

    vec![
        ("Sign-ins a second", VISITORS as f64 / sign_ins),
        ("Logouts a second", VISITORS as f64 / logouts),
        ("A start, s", start),
        ("A start that rotates the key, s", rotation),
        ("`sessions list`, s", list),
        ("`sessions revoke --user ID`, s", revoke_by_id),
        ("`sessions revoke --user LOGIN`, s", revoke_by_login),
        ("`sessions revoke --all`, s", revoke_all),
    ]
}

async fn sign_in(deployment: &Deployment, first_number: usize) -> Vec<Browser> {
    let connections = Browser::default();
    let sign_in = async |number| {
        let login = add_student(&deployment.provider, number);
        connections.signed_in(&deployment.url(0, ""), &login).await
    };
    stream::iter(first_number..first_number + VISITORS)
        .map(sign_in)
        .buffer_unordered(CONCURRENT_VISITORS)
        .collect()
        .await
}

async fn log_out(deployment: &Deployment, browsers: &[Browser]) {
    let url = deployment.url(0, "/auth/logout");
    let log_out = async |browser: &Browser| assert_eq!(browser.post(&url).await.status, 303);
    stream::iter(browsers)
        .for_each_concurrent(CONCURRENT_VISITORS, log_out)
        .await;
}

/// Returns the result of `work`, and how many seconds it has taken.
async fn time<T>(work: impl Future<Output = T>) -> (T, f64) {
    let started_at = Instant::now();
    let result = work.await;
    (result, started_at.elapsed().as_secs_f64())
}

fn time_command(deployment: &Deployment, arguments: &str) -> f64 {
    let started_at = Instant::now();
    let output = deployment.command(arguments).output().unwrap();
    assert!(output.status.success(), "{arguments}: {output:?}");
    started_at.elapsed().as_secs_f64()
}
