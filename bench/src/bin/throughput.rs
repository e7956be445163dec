//! Prints the tables of `docs/performance.md`.
#![expect(clippy::unwrap_used)]

use std::{env, process::Command, time::Instant};

use bench::{
    Deployment, megabytes,
    peers::Peers,
    wrk::{self, Target},
};
use futures_util::future::join_all;
use testkit::{Browser, Engine, Process, free_port};

const IN_ROTATION: usize = 1_000;

#[tokio::main]
async fn main() {
    let port = free_port();
    let mut command = Command::new(env::current_exe().unwrap().with_file_name("bare"));
    let _bare = Process::listening(command.arg(format!("127.0.0.1:{port}")), port).await;
    let bare =
        Target::new("bare axum", vec![format!("http://127.0.0.1:{port}/")], &[Browser::default()]);
    measure(Deployment::new(Engine::Sqlite, 1, &[]).await, "SQLite", &bare).await;
    measure(Deployment::new(Engine::Postgres, 2, &[]).await, "PostgreSQL, two replicas", &bare)
        .await;
}

async fn measure(mut deployment: Deployment, title: &str, bare: &Target) {
    let replicas = 0..deployment.ports.len();
    let portals = join_all(replicas.clone().map(|replica| deployment.start(replica))).await;
    let ours = |name: &str, path: &str, browsers: &[Browser]| {
        Target::new(name, replicas.clone().map(|it| deployment.url(it, path)).collect(), browsers)
    };
    let mut browsers = Vec::new();
    for stored in [IN_ROTATION, 10_000, 100_000] {
        let (started, before) = (Instant::now(), browsers.len());
        browsers.extend(deployment.sign_in(before..stored).await);
        let rate = (stored - before) as f64 / started.elapsed().as_secs_f64();

        let rotation: Vec<Browser> =
            browsers.iter().step_by(stored / IN_ROTATION).cloned().collect();
        let targets: Vec<Target> =
            ["/auth/me", "/auth/verify", "/profile"].map(|path| ours(path, path, &rotation)).into();
        let wants_peers = stored == IN_ROTATION && replicas.len() == 1;
        let peers = if wants_peers { Some(Peers::start(IN_ROTATION).await) } else { None };

        println!("\n### {title}: {stored} stored sign-ins\n");
        let theirs = peers.iter().flat_map(|peers| &peers.targets);
        print_table(&[bare].into_iter().chain(&targets).chain(theirs).collect::<Vec<_>>());
        let peak = peak_memory(&portals);
        println!("\n{rate:.0} sign-ins/s; peak memory of a portal so far {peak:.1} MB");
        if let Some(peers) = peers {
            peers.stop().await;
        }
    }
    println!("\n### {title}: every sign-in in rotation, so no cache hits\n");
    let misses = ours("/auth/me", "/auth/me", &browsers);
    let with_writes = ours("/profile, noting activity and rechecking", "/profile", &browsers);
    print_table(&[bare, &with_writes]);
    println!("\npeak memory of a portal {:.1} MB\n", peak_memory(&portals));

    drop(portals);
    deployment.settings.push(("PORTAL_RECHECK_INTERVAL", "1d".into()));
    let started = Instant::now();
    let portals = join_all(replicas.map(|replica| deployment.start(replica))).await;
    assert_eq!(browsers[0].get(&deployment.url(0, "/auth/me")).await.status, 200);
    let start_up = started.elapsed().as_millis();
    print_table(&[bare, &misses]);
    println!("\npeak memory of a portal {:.1} MB", peak_memory(&portals));
    println!("From start to the first signed-in reply: {start_up} ms");
    println!("Database: {} MB", deployment.database.bytes().await / 1_000_000);
}

fn peak_memory(portals: &[Process]) -> f64 {
    portals.iter().map(|portal| megabytes(portal, "VmHWM")).fold(0.0, f64::max)
}

/// The first target is the one to compare with.
fn print_table(targets: &[&Target]) {
    let figures = tokio::task::block_in_place(|| wrk::measure(targets));
    println!("| | requests/s | share of bare axum | p99, ms | failures |\n|---|--:|--:|--:|--:|");
    for (target, it) in targets.iter().zip(&figures) {
        let share = it.successes_per_second / figures[0].successes_per_second;
        let (name, rate) = (&target.name, it.successes_per_second);
        println!("| {name} | {rate:.0} | {share:.3} | {:.1} | {} |", it.p99_ms, it.failures);
    }
}
