//! Prints the tables of `docs/performance.md`.
#![expect(clippy::unwrap_used)]

use std::{env, process::Command, time::Instant};

use bench::{
    Deployment, megabytes,
    peers::Peers,
    wrk::{self, Target},
};
use testkit::{Browser, Engine, Process, free_port};

const IN_ROTATION: usize = 1_000;

#[tokio::main]
async fn main() {
    let port = free_port();
    let mut command = Command::new(env::current_exe().unwrap().with_file_name("bare"));
    let _bare = Process::listening(command.arg(format!("127.0.0.1:{port}")), port).await;
    let bare =
        Target::new("bare axum", vec![format!("http://127.0.0.1:{port}/")], &[Browser::default()]);
    let peers = Peers::start(IN_ROTATION).await;
    measure("SQLite", Engine::Sqlite, 1, &bare, &peers.targets).await;
    peers.stop().await;
    measure("PostgreSQL, two replicas", Engine::Postgres, 2, &bare, &[]).await;
}

/// A running deployment, and a browser for each of its sign-ins.
struct Filled {
    deployment: Deployment,
    portals: Vec<Process>,
    browsers: Vec<Browser>,
}

impl Filled {
    async fn new(engine: Engine, replicas: usize, stored: usize) -> Self {
        let deployment = Deployment::new(engine, replicas, &[]).await;
        let (portals, started) = (deployment.start_all().await, Instant::now());
        let browsers = deployment.sign_in(stored).await;
        println!(
            "- {stored} sign-ins at {:.0} per second",
            stored as f64 / started.elapsed().as_secs_f64()
        );
        Self { deployment, portals, browsers }
    }

    fn target(&self, path: &str, in_rotation: usize) -> Target {
        let urls = (0..self.portals.len()).map(|replica| self.deployment.url(replica, path));
        let stored = self.browsers.len();
        let rotation: Vec<Browser> =
            self.browsers.iter().step_by(stored / in_rotation).cloned().collect();
        Target::new(&format!("{path}, {stored} stored"), urls.collect(), &rotation)
    }

    async fn print_footprint(&self) {
        let peaks = self.portals.iter().map(|portal| megabytes(portal, "VmHWM"));
        let (stored, peak) = (self.browsers.len(), peaks.fold(0.0, f64::max));
        let size = self.deployment.database.bytes().await / 1_000_000;
        println!("- {stored} stored: a portal peaks at {peak:.1} MB; the database has {size} MB");
    }
}

async fn measure(title: &str, engine: Engine, replicas: usize, bare: &Target, peers: &[Target]) {
    println!("\n## {title}\n");
    let mut large = Filled::new(engine, replicas, 100_000).await;
    let medium = Filled::new(engine, replicas, 10_000).await;
    let small = Filled::new(engine, replicas, IN_ROTATION).await;
    let sizes = [&small, &medium, &large];
    let ours = ["/auth/me", "/auth/verify", "/profile"]
        .map(|path| sizes.map(|it| it.target(path, IN_ROTATION)));
    print_table(&[bare].into_iter().chain(peers).chain(ours.as_flattened()).collect::<Vec<_>>());

    println!("No cache hits, with activity to write down and rechecks due:");
    print_table(&[bare, &large.target("/auth/verify", large.browsers.len())]);
    for filled in sizes {
        filled.print_footprint().await;
    }

    large.portals.clear();
    large.deployment.settings.push(("PORTAL_RECHECK_INTERVAL", "1d".into()));
    let started = Instant::now();
    large.portals = large.deployment.start_all().await;
    assert_eq!(large.browsers[0].get(&large.deployment.url(0, "/auth/me")).await.status, 200);
    println!("- from start to the first signed-in reply: {} ms", started.elapsed().as_millis());
    println!("\nNo cache hits, and nothing else due:");
    print_table(&[bare, &large.target("/auth/me", large.browsers.len())]);
}

/// The first target is the one to compare with.
fn print_table(targets: &[&Target]) {
    let figures = tokio::task::block_in_place(|| wrk::measure(targets));
    println!("\n| | requests/s | share of bare axum | p99, ms | failures |\n|---|--:|--:|--:|--:|");
    for (target, it) in targets.iter().zip(&figures) {
        let share = it.successes_per_second / figures[0].successes_per_second;
        let (name, rate) = (&target.name, it.successes_per_second);
        println!("| {name} | {rate:.0} | {share:.3} | {:.1} | {} |", it.p99_ms, it.failures);
    }
    println!();
}
