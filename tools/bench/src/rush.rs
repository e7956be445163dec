//! The morning rush: a crowd whose tokens have expired returns at once, to SQLite on a slow disk.

use std::{cell::Cell, path::Path, time::Duration};

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Browser, Engine, Process};
use tokio::time::{Instant, sleep, sleep_until};
use tpu_emulator::Fault;

use crate::{
    deployment::{Deployment, add_student},
    memory, slow_disk,
};

const NIGHT: Duration = Duration::from_secs(8 * 3600);
const NEWCOMER_INTERVAL: Duration = Duration::from_millis(250);
/// The rush is over when the provider has seen no refresh for this long.
const QUIET_TIME: Duration = Duration::from_secs(3);

const IDENTITY: &str = "/auth/verify";
/// This request cannot be answered before the refresh.
const TOKEN: &str = "/tpu-api/auth/user";

#[derive(Clone, Copy)]
struct Rush {
    people: usize,
    per_second: u32,
    processes: usize,
    path: &'static str,
    sync_delay: Duration,
    provider_delay: Duration,
    /// How many calls the provider serves at a time.
    provider_workers: u16,
    /// The value of `PORTAL_MAX_TPU_CALLS`, if it is not the default.
    max_calls: Option<u16>,
}

const USUAL: Rush = Rush {
    people: 1500,
    per_second: 200,
    processes: 1,
    path: TOKEN,
    sync_delay: slow_disk::USUAL_SYNC_DELAY,
    provider_delay: Duration::from_millis(50),
    provider_workers: u16::MAX,
    max_calls: None,
};
const LARGE: Rush = Rush {
    people: 5000,
    per_second: 1000,
    ..USUAL
};
/// The provider serves 40 calls a second.
const SMALL_PROVIDER: Rush = Rush {
    path: IDENTITY,
    provider_workers: 2,
    ..USUAL
};

/// One request of the crowd.
struct Answer {
    time: Duration,
    is_refused: bool,
}

/// One sign-in and logout during the rush.
struct Visit {
    sign_in_time: Duration,
    has_worked: bool,
}

pub async fn run(portal: &Path, filter: &str) {
    println!(
        "\n| Load | Requests refused | p99, ms | Refreshes a second | Most calls in flight \
         | Signed out | Tokens sent twice | `ERROR` lines | Newcomers refused \
         | Sign-in, ms: median, longest | Peak memory, MB |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|");

    let on_two = |rush| Rush {
        processes: 2,
        ..rush
    };
    let with_more_calls = Rush {
        max_calls: Some(128),
        ..LARGE
    };
    let with_no_token = Rush {
        path: IDENTITY,
        ..LARGE
    };
    let on_a_slower_disk = Rush {
        sync_delay: Duration::from_millis(100),
        ..USUAL
    };
    for (name, rush) in [
        ("1,500 need a token", USUAL),
        ("The same, on two processes", on_two(USUAL)),
        ("5,000 need a token", LARGE),
        ("The same, with `PORTAL_MAX_TPU_CALLS=128`", with_more_calls),
        ("5,000 need no token", with_no_token),
        (
            "1,500 need a token, on two processes, and `fsync` takes 100 ms",
            on_two(on_a_slower_disk),
        ),
        (
            "1,500 need no token, and TPU serves 40 calls a second",
            SMALL_PROVIDER,
        ),
        ("The same, on two processes", on_two(SMALL_PROVIDER)),
    ] {
        if name.contains(filter) {
            measure(portal, name, &rush).await;
        }
    }
    if "A stop".contains(filter) {
        measure_stop(portal).await;
    }
}

async fn measure(portal: &Path, name: &str, rush: &Rush) {
    let (deployment, replicas, crowd) = prepare(portal, rush).await;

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
    let ((mut answers, refresh_time), mut visits) = tokio::join!(wait_for_the_crowd, newcomers);
    answers.sort_by_key(|answer| answer.time);
    visits.sort_by_key(|visit| visit.sign_in_time);

    let calls = deployment.provider.calls(None);
    let log: String = replicas.iter().map(Process::output).collect();
    let peak_memory = replicas.iter().map(memory::peak).fold(0.0, f64::max);
    println!(
        "| {name} | {} | {} | {:.0} | {} | {} | {} | {} | {} of {} | {}, {} | {:.0} |",
        answers.iter().filter(|answer| answer.is_refused).count(),
        answers[answers.len() * 99 / 100].time.as_millis(),
        calls.refresh as f64 / refresh_time.as_secs_f64(),
        calls.longest_queue,
        count_signed_out(&deployment, &crowd).await,
        calls.spent_refresh,
        log.matches(" ERROR ").count(),
        visits.iter().filter(|visit| !visit.has_worked).count(),
        visits.len(),
        visits[visits.len() / 2].sign_in_time.as_millis(),
        visits[visits.len() - 1].sign_in_time.as_millis(),
        peak_memory,
    );
}

/// Stops the portal while most of a crowd is waiting for a slow provider.
async fn measure_stop(portal: &Path) {
    let rush = Rush {
        per_second: 1000,
        sync_delay: Duration::from_millis(10),
        provider_delay: Duration::from_millis(300),
        ..USUAL
    };
    let (deployment, mut replicas, crowd) = prepare(portal, &rush).await;

    let stop = async {
        sleep(Duration::from_secs(3)).await;
        let started_at = Instant::now();
        replicas[0].signal("TERM");
        (replicas[0].wait().await, started_at.elapsed())
    };
    let (answers, (status, time)) = tokio::join!(come_back(&deployment, &crowd, &rush), stop);

    let _restarted = deployment.start(0).await;
    println!(
        "\nA stop that refused {} waiting requests took {:.1} s, with {status}. Signed out: {}",
        answers.iter().filter(|answer| answer.is_refused).count(),
        time.as_secs_f64(),
        count_signed_out(&deployment, &crowd).await,
    );
}

/// Signs the crowd in, and starts the replicas again a night later, on a slow disk.
async fn prepare(portal: &Path, rush: &Rush) -> (Deployment, Vec<Process>, Vec<Browser>) {
    let mut deployment = Deployment::new(portal, Engine::Sqlite, rush.processes).await;
    deployment.set_token_lifetime(3600);
    // The whole crowd comes from one address, as it does through a reverse proxy.
    deployment.set("PORTAL_TRUSTED_PROXIES", "127.0.0.1");
    let evening = deployment.start_all().await;
    let crowd = deployment.sign_in(rush.people).await;
    drop(evening);

    if let Some(max_calls) = rush.max_calls {
        deployment.set("PORTAL_MAX_TPU_CALLS", max_calls);
    }
    slow_disk::install(&mut deployment, rush.sync_delay, NIGHT);
    let slow = Fault::delay(rush.provider_delay).at_a_time(rush.provider_workers);
    deployment.provider.inject(slow);
    let replicas = deployment.start_all().await;
    (deployment, replicas, crowd)
}

/// Each person sends two requests at once, to different processes if there are two.
async fn come_back(deployment: &Deployment, crowd: &[Browser], rush: &Rush) -> Vec<Answer> {
    let started_at = Instant::now();
    let send = |number: usize, tab: usize| {
        let due_at = started_at + Duration::from_secs(number as u64) / rush.per_second;
        let browser = crowd[number].clone();
        let url = deployment.url(number + tab, rush.path);
        tokio::spawn(async move {
            sleep_until(due_at).await;
            let reply = browser.try_send(Method::GET, &url, |request| request).await;
            Answer {
                time: due_at.elapsed(),
                is_refused: !reply.is_ok_and(|reply| reply.status < 300),
            }
        })
    };

    let requests = (0..crowd.len()).flat_map(|number| [send(number, 0), send(number, 1)]);
    join_all(requests)
        .await
        .into_iter()
        .map(Result::unwrap)
        .collect()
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

/// Counts the people who can no longer refresh their tokens. A session whose new tokens were lost
/// still has its row, and only its next refresh shows the loss.
async fn count_signed_out(deployment: &Deployment, crowd: &[Browser]) -> usize {
    deployment.provider.recover(None);
    let url = deployment.url(0, "/auth/refresh");
    let mut signed_out = 0;
    for row in crowd.chunks(100) {
        for reply in join_all(row.iter().map(|browser| browser.post(&url))).await {
            assert!(matches!(reply.status, 200 | 401), "{reply:?}");
            signed_out += usize::from(reply.status == 401);
        }
    }
    signed_out
}
