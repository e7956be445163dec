//! The morning rush: a crowd whose tokens have expired returns at once, to SQLite on a slow disk.

use std::{
    cell::Cell,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use futures_util::future::join_all;
use testkit::{Browser, Engine, Process};
use tokio::time::{Instant, sleep, sleep_until};
use tpu_emulator::Fault;

use crate::{
    deployment::{Deployment, add_student},
    memory,
};

const NIGHT: Duration = Duration::from_secs(8 * 3600);
const SYNC_DELAY: Duration = Duration::from_millis(5);
const PROVIDER_DELAY: Duration = Duration::from_millis(50);
const NEWCOMER_INTERVAL: Duration = Duration::from_millis(250);
/// The rush is over when the provider has seen no refresh for this long.
const QUIET_TIME: Duration = Duration::from_secs(3);

const IDENTITY: &str = "/auth/verify";
/// This request cannot be answered before the refresh.
const TOKEN: &str = "/tpu-api/auth/user";

struct Rush {
    people: usize,
    per_second: u32,
    processes: usize,
    path: &'static str,
}

/// One sign-in and logout during the rush.
struct Visit {
    sign_in_time: Duration,
    has_worked: bool,
}

pub async fn run(portal: &Path) {
    println!(
        "\n| People | A second | Processes | Request | Requests refused | Signed out \
         | Tokens sent twice | `ERROR` lines | Newcomers refused | Sign-in, ms: median, longest \
         | All refreshed after, s | Peak memory, MB |"
    );
    println!("|--:|--:|--:|---|--:|--:|--:|--:|--:|--:|--:|--:|");

    for (people, per_second, processes, path) in [
        (1500, 200, 1, IDENTITY),
        (1500, 200, 2, IDENTITY),
        (5000, 1000, 1, IDENTITY),
        (5000, 1000, 2, IDENTITY),
        (1500, 200, 1, TOKEN),
    ] {
        let rush = Rush {
            people,
            per_second,
            processes,
            path,
        };
        measure(portal, &rush).await;
    }
}

async fn measure(portal: &Path, rush: &Rush) {
    let mut deployment = Deployment::new(portal, Engine::Sqlite, rush.processes).await;
    deployment.set_token_lifetime(3600);
    let evening = deployment.start_all().await;
    let crowd = deployment.sign_in(rush.people).await;
    drop(evening);
    let replicas = start_in_the_morning(&mut deployment).await;

    let is_over = Cell::new(false);
    let wait_for_the_crowd = async {
        let outcome = tokio::join!(
            come_back(&deployment, &crowd, rush),
            time_refreshes(&deployment)
        );
        is_over.set(true);
        outcome
    };
    let newcomers = send_newcomers(&deployment, rush.people, &is_over);
    let ((refused, refresh_time), visits) = tokio::join!(wait_for_the_crowd, newcomers);

    let signed_out = rush.people as i64 - count_sessions(&deployment, rush.people).await;
    let sent_twice = deployment.provider.calls(None).spent_refresh;
    let log: String = replicas.iter().map(Process::output).collect();
    let errors = log.matches(" ERROR ").count();
    let failed_visits = visits.iter().filter(|visit| !visit.has_worked).count();
    let mut times: Vec<Duration> = visits.iter().map(|visit| visit.sign_in_time).collect();
    times.sort();

    println!(
        "| {} | {} | {} | `{}` | {refused} | {signed_out} | {sent_twice} | {errors} \
         | {failed_visits} of {} | {}, {} | {} | {:.0} |",
        rush.people,
        rush.per_second,
        rush.processes,
        rush.path,
        visits.len(),
        times[times.len() / 2].as_millis(),
        times[times.len() - 1].as_millis(),
        refresh_time.as_secs(),
        replicas.iter().map(memory::peak).fold(0.0, f64::max),
    );
}

/// Starts the replicas a night later, on a slow disk.
async fn start_in_the_morning(deployment: &mut Deployment) -> Vec<Process> {
    let library = compile_library(deployment.database.folder.path());
    deployment.set("LD_PRELOAD", library.display());
    deployment.set("SYNC_MICROSECONDS", SYNC_DELAY.as_micros());
    deployment.set("NIGHT_SECONDS", NIGHT.as_secs());

    deployment.provider.advance(NIGHT);
    deployment.provider.inject(Fault::delay(PROVIDER_DELAY));
    deployment.start_all().await
}

fn compile_library(folder: &Path) -> PathBuf {
    let library = folder.join("morning.so");
    let status = Command::new("cc")
        .args(["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"])
        .args(["tools/bench/morning.c", "-o"])
        .arg(&library)
        .status();
    assert!(status.unwrap().success());
    library
}

/// Each person sends two requests at once, to different processes if there are two. Returns how
/// many requests were refused.
async fn come_back(deployment: &Deployment, crowd: &[Browser], rush: &Rush) -> usize {
    let started_at = Instant::now();
    let send = async |number: usize, tab: usize| {
        let delay = Duration::from_secs(number as u64) / rush.per_second;
        sleep_until(started_at + delay).await;
        let url = deployment.url(number + tab, rush.path);
        crowd[number].get(&url).await.status
    };

    let requests = (0..crowd.len()).flat_map(|number| [send(number, 0), send(number, 1)]);
    let statuses = join_all(requests).await;
    statuses.iter().filter(|status| **status >= 300).count()
}

/// Returns how long it takes until the last refresh.
async fn time_refreshes(deployment: &Deployment) -> Duration {
    let started_at = Instant::now();
    let mut changed_at = started_at;
    let mut refreshes = 0;
    while changed_at.elapsed() < QUIET_TIME {
        sleep(Duration::from_millis(100)).await;
        let latest = deployment.provider.calls(None).refresh;
        if latest > refreshes {
            refreshes = latest;
            changed_at = Instant::now();
        }
    }
    changed_at - started_at
}

/// Sends one newcomer after another, until the rush is over.
async fn send_newcomers(
    deployment: &Deployment,
    first_number: usize,
    is_over: &Cell<bool>,
) -> Vec<Visit> {
    let mut visits = Vec::new();
    while !is_over.get() {
        sleep(NEWCOMER_INTERVAL).await;
        visits.push(visit(deployment, first_number + visits.len()).await);
    }
    visits
}

/// Signs a new student in and out. The time is that of the callback, which does all the writing.
async fn visit(deployment: &Deployment, number: usize) -> Visit {
    let login = add_student(&deployment.provider, number);
    let site = deployment.url(number, "");
    let browser = Browser::default();
    let callback_url = browser.callback_url(&site, &login).await;

    let started_at = Instant::now();
    browser.get(&callback_url).await;
    let sign_in_time = started_at.elapsed();

    let me = browser.get(&format!("{site}/auth/me")).await;
    let logout = browser.post(&format!("{site}/auth/logout")).await;
    Visit {
        sign_in_time,
        has_worked: me.status == 200 && logout.status == 303,
    }
}

/// Counts the sessions of the first `people` students.
async fn count_sessions(deployment: &Deployment, people: usize) -> i64 {
    let sessions = format!("sign_ins WHERE user_id <= {people}");
    deployment.database.count(&sessions).await
}
