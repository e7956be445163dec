//! The portal under a crowd, for `docs/performance.md`. The argument names a static binary to compare.

use std::{env, fs, path::PathBuf, process::Command, time::Duration};

use crate::{
    deployment::{Deployment, megabytes},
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
const ROUNDS: usize = 5;

pub async fn run() {
    let peers = Peers::start(CROWD).await;
    let mut crowds = vec![Crowd::sign_in("", Engine::Sqlite, 1, None).await];
    if let Some(binary) = env::args_os().nth(2) {
        let binary = fs::canonicalize(binary).unwrap();
        crowds.push(Crowd::sign_in("static: ", Engine::Sqlite, 1, Some(binary)).await);
    }
    measure(crowds, &peers.targets).await;
    peers.stop().await;
    measure(
        vec![Crowd::sign_in("PostgreSQL: ", Engine::Postgres, 2, None).await],
        &[],
    )
    .await;
    measure_memory().await;
    count_waits().await;
}

/// A running deployment, and the people who have signed in to it.
struct Crowd {
    label: &'static str,
    deployment: Deployment,
    portals: Vec<Process>,
    browsers: Vec<Browser>,
    started: Instant,
}

impl Crowd {
    async fn sign_in(
        label: &'static str,
        engine: Engine,
        replicas: usize,
        binary: Option<PathBuf>,
    ) -> Self {
        let mut deployment =
            Deployment::new(engine, replicas, &[("PORTAL_RECHECK_INTERVAL", "1h")]).await;
        deployment.binary = binary.unwrap_or(deployment.binary);
        let (portals, started) = (deployment.start_all().await, Instant::now());
        let browsers = deployment.sign_in(CROWD).await;
        let rate = CROWD as f64 / started.elapsed().as_secs_f64();
        println!("- {label}{CROWD} people signed in, {rate:.0} a second");
        deployment.provider.inject(Fault::delay(PROVIDER_DELAY));
        Self {
            label,
            deployment,
            portals,
            browsers,
            started,
        }
    }

    fn target(&self, name: &str, path: &str, people: usize) -> Target {
        let urls = (0..self.portals.len())
            .map(|it| self.deployment.url(it, path))
            .collect();
        Target::new(
            &format!("{}{name}", self.label),
            urls,
            &self.browsers[..people],
        )
    }

    fn targets(&self) -> [Target; 4] {
        [
            self.target("/auth/verify, activity due", "/auth/verify", CROWD),
            self.target("/auth/verify, a few seconds later", "/auth/verify", CROWD),
            self.target("/profile", "/profile", CROWD),
            self.target("/auth/verify, one cookie repeated", "/auth/verify", 1),
        ]
    }

    async fn measure_rechecks(mut self, bare: &Target) {
        let earlier_peak = peak_of(&self.portals);
        self.portals.clear();
        // With this interval the first to sign in has just become due.
        let interval = format!("{}s", self.started.elapsed().as_secs());
        self.deployment
            .settings
            .push(("PORTAL_RECHECK_INTERVAL", interval));
        self.portals = self.deployment.start_all().await;
        let targets = [
            bare,
            &self.target("/auth/verify, recheck due", "/auth/verify", CROWD),
        ];
        wrk::print_table(&targets, &[(); ROUNDS].map(|()| wrk::run_each(&targets)));

        let peak = peak_of(&self.portals).max(earlier_peak);
        let size = self.deployment.database.bytes().await / 1_000_000;
        let rechecks = self.deployment.provider.calls(None).user - CROWD as u64;
        println!("- a peak of {peak:.1} MB, a database of {size} MB, {rechecks} rechecks");
    }
}

/// As many processes as the portal has, and so as many of `wrk`.
async fn start_bare(replicas: usize) -> (Target, Vec<Process>) {
    let (mut urls, mut processes) = (Vec::new(), Vec::new());
    for port in (0..replicas).map(|_| free_port()) {
        let mut command = Command::new(env::current_exe().unwrap());
        command.arg("bare");
        processes.push(Process::listening(command.arg(format!("127.0.0.1:{port}")), port).await);
        urls.push(format!("http://127.0.0.1:{port}/"));
    }
    (
        Target::new("bare axum", urls, &[Browser::default()]),
        processes,
    )
}

async fn measure(crowds: Vec<Crowd>, peers: &[Target]) {
    let (bare, _processes) = &start_bare(crowds[0].portals.len()).await;
    let ours: Vec<Target> = crowds.iter().flat_map(Crowd::targets).collect();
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
    for crowd in crowds {
        crowd.measure_rechecks(bare).await;
    }
}

fn peak_of(portals: &[Process]) -> f64 {
    portals
        .iter()
        .map(|portal| megabytes(portal, "VmHWM"))
        .fold(0.0, f64::max)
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
        assert_eq!(
            browser.get(&deployment.url(0, "/profile")).await.status,
            200
        );
        waits += u32::from(started.elapsed() > PROVIDER_DELAY / 4);
    }
    let calls = deployment.provider.calls(None);
    let (rechecks, refreshes) = (calls.user - 1, calls.refresh);
    println!(
        "\n{waits} of {clicks} clicks waited, over {rechecks} rechecks and {refreshes} refreshes"
    );
}
