//! The portal under a crowd, for `docs/performance.md`. The argument names a static binary to compare.
#![expect(clippy::unwrap_used)]

use std::{env, fs, path::PathBuf, process::Command, time::Duration};

use bench::{
    Deployment, megabytes,
    peers::Peers,
    wrk::{self, Target},
};
use testkit::{Browser, Engine, Process, free_port};
use tokio::time::{Instant, sleep, sleep_until};
use tpu_emulator::{Dialect, Fault};

const CROWD: usize = 20_000;
const LARGE_CROWD: usize = 100_000;
const PROVIDER_DELAY: Duration = Duration::from_millis(300);
/// After this long, everyone's activity is due to be written again.
const ACTIVITY_PAUSE: Duration = Duration::from_secs(61);
const ROUNDS: usize = 3;

#[tokio::main]
async fn main() {
    let peers = Peers::start(CROWD).await;
    measure(Engine::Sqlite, 1, None, &peers.targets).await;
    peers.stop().await;
    if let Some(binary) = env::args_os().nth(1) {
        measure(Engine::Sqlite, 1, Some(fs::canonicalize(binary).unwrap()), &[]).await;
    }
    measure(Engine::Postgres, 2, None, &[]).await;
    measure_memory().await;
    count_waits().await;
}

/// As many processes as the portal has, and so as many of `wrk`.
async fn start_bare(replicas: usize) -> (Target, Vec<Process>) {
    let (mut urls, mut processes) = (Vec::new(), Vec::new());
    for port in (0..replicas).map(|_| free_port()) {
        let mut command = Command::new(env::current_exe().unwrap().with_file_name("bare"));
        processes.push(Process::listening(command.arg(format!("127.0.0.1:{port}")), port).await);
        urls.push(format!("http://127.0.0.1:{port}/"));
    }
    (Target::new("bare axum", urls, &[Browser::default()]), processes)
}

async fn measure(engine: Engine, replicas: usize, binary: Option<PathBuf>, peers: &[Target]) {
    let (bare, _processes) = &start_bare(replicas).await;
    let mut deployment =
        Deployment::new(engine, replicas, &[("PORTAL_RECHECK_INTERVAL", "1h")]).await;
    deployment.binary = binary.unwrap_or(deployment.binary);
    println!("\n## {CROWD} people, {engine:?}, {replicas} of {}\n", deployment.binary.display());
    let (portals, started) = (deployment.start_all().await, Instant::now());
    let browsers = deployment.sign_in(CROWD).await;
    println!("- {:.0} sign-ins per second", CROWD as f64 / started.elapsed().as_secs_f64());
    deployment.provider.inject(Fault::delay(PROVIDER_DELAY));

    let target = |name: &str, path: &str, browsers: &[Browser]| {
        Target::new(name, (0..replicas).map(|it| deployment.url(it, path)).collect(), browsers)
    };
    let ours = [
        target("/auth/verify, activity due", "/auth/verify", &browsers),
        target("/auth/verify, a few seconds later", "/auth/verify", &browsers),
        target("/profile", "/profile", &browsers),
        target("/auth/verify, one cookie repeated", "/auth/verify", &browsers[..1]),
    ];
    // Targets take turns, so that a slow spell of the machine hits all.
    let targets: Vec<&Target> = [bare].into_iter().chain(&ours).chain(peers).collect();
    let (mut rounds, mut last_activity) = (Vec::new(), Instant::now());
    for _ in 0..ROUNDS {
        sleep_until(last_activity + ACTIVITY_PAUSE).await;
        let (first, rest) = targets.split_at(1 + ours.len());
        let mut round = wrk::run_each(first);
        last_activity = Instant::now();
        round.extend(wrk::run_each(rest));
        rounds.push(round);
    }
    wrk::print_table(&targets, &rounds);

    let recheck_due = target("/auth/verify, recheck due", "/auth/verify", &browsers);
    let earlier_peak = peak_of(&portals);
    drop(portals);
    // Rechecks get a row of their own: with this interval the first to sign in has just become due.
    let interval = format!("{}s", started.elapsed().as_secs());
    deployment.settings.push(("PORTAL_RECHECK_INTERVAL", interval));
    let portals = deployment.start_all().await;
    let targets = [bare, &recheck_due];
    wrk::print_table(&targets, &[(); ROUNDS].map(|()| wrk::run_each(&targets)));

    let peak = peak_of(&portals).max(earlier_peak);
    let size = deployment.database.bytes().await / 1_000_000;
    let rechecks = deployment.provider.calls(None).user - CROWD as u64;
    println!("- a portal peaks at {peak:.1} MB; the database has {size} MB; {rechecks} rechecks");
}

fn peak_of(portals: &[Process]) -> f64 {
    portals.iter().map(|portal| megabytes(portal, "VmHWM")).fold(0.0, f64::max)
}

async fn measure_memory() {
    const SECONDS: u32 = 30;
    let deployment = Deployment::new(Engine::Sqlite, 1, &[]).await;
    let portal = deployment.start(0).await;
    let browsers = deployment.sign_in(LARGE_CROWD).await;
    let target = Target::new("", vec![deployment.url(0, "/auth/verify")], &browsers);
    // The first to sign in may be overdue for a recheck by now, which slows the first runs.
    let figures = (0..10)
        .map(|_| target.run(SECONDS))
        .find(|it| it.successes_per_second * f64::from(SECONDS) >= LARGE_CROWD as f64)
        .expect("no run went through the whole crowd");
    println!(
        "\n{LARGE_CROWD} people: {:.0} requests/s, {} failures, a peak of {:.1} MB, a database of {} MB",
        figures.successes_per_second,
        figures.failures,
        megabytes(&portal, "VmHWM"),
        deployment.database.bytes().await / 1_000_000
    );
}

/// One user who keeps clicking, with rechecks and refreshes due every few seconds.
async fn count_waits() {
    let deployment = Deployment::new(Engine::Sqlite, 1, &[("PORTAL_RECHECK_INTERVAL", "2s")]).await;
    let mut dialect = Dialect::default();
    dialect.access_token_seconds = 5;
    deployment.provider.set_dialect(dialect);
    let _portal = deployment.start(0).await;
    let browser = deployment.sign_in(1).await.remove(0);
    deployment.provider.inject(Fault::delay(PROVIDER_DELAY));
    let (clicks, mut waits) = (90, 0);
    for _ in 0..clicks {
        sleep(Duration::from_millis(100)).await;
        let started = Instant::now();
        assert_eq!(browser.get(&deployment.url(0, "/profile")).await.status, 200);
        waits += u32::from(started.elapsed() > PROVIDER_DELAY / 4);
    }
    let calls = deployment.provider.calls(None);
    let (rechecks, refreshes) = (calls.user - 1, calls.refresh);
    println!(
        "\n{waits} of {clicks} clicks waited, over {rechecks} rechecks and {refreshes} refreshes"
    );
}
