//! A running portal, and the many people who have signed in to it.

use std::{path::Path, time::Duration};

use testkit::{Browser, Engine, Process};
use tokio::time::{Instant, sleep_until};
use tpu_emulator::Fault;

use crate::{deployment::Deployment, memory, rounds::Rounds, wrk::Target};

/// The provider is slow under load, so a request that waits for it shows in the p99.
const PROVIDER_DELAY: Duration = Duration::from_millis(300);
/// The portal writes a session's activity at most once a minute. After this pause, the next
/// request of every session causes a write.
const ACTIVITY_PAUSE: Duration = Duration::from_secs(61);
/// This is longer than the benchmark, so no recheck falls due by accident.
const LONG_RECHECK_INTERVAL_SECONDS: u64 = 3600;

pub struct Crowd {
    pub name: String,
    deployment: Deployment,
    replicas: Vec<Process>,
    browsers: Vec<Browser>,
    first_sign_in_at: Instant,
    last_request_at: Instant,
}

impl Crowd {
    /// Starts one process on SQLite, or two on PostgreSQL, and signs everyone in.
    pub async fn sign_in(name: &str, binary: &Path, engine: Engine, people: usize) -> Self {
        let replica_count = match engine {
            Engine::Sqlite => 1,
            Engine::Postgres => 2,
        };
        let mut deployment = Deployment::new(binary, engine, replica_count).await;
        deployment.set_recheck_interval(LONG_RECHECK_INTERVAL_SECONDS);
        let replicas = deployment.start_all().await;

        let first_sign_in_at = Instant::now();
        let browsers = deployment.sign_in(people).await;
        let rate = people as f64 / first_sign_in_at.elapsed().as_secs_f64();
        println!("- {name}: {people} people signed in, {rate:.0} a second");

        deployment.provider.inject(Fault::delay(PROVIDER_DELAY));
        Self {
            name: name.into(),
            deployment,
            replicas,
            browsers,
            first_sign_in_at,
            last_request_at: Instant::now(),
        }
    }

    pub async fn wait_until_activity_is_due(&self) {
        sleep_until(self.last_request_at + ACTIVITY_PAUSE).await;
    }

    /// Takes two turns at `/auth/verify`. The first makes the portal write everyone's activity,
    /// so the second finds none due.
    pub async fn measure_identity_checks(&mut self, rounds: &mut Rounds) {
        let target = self.target("/auth/verify", &self.browsers);
        self.wait_until_activity_is_due().await;

        rounds.measure(&self.activity_due_row(), &target);
        rounds.measure(&self.no_activity_due_row(), &target);
        self.last_request_at = Instant::now();
    }

    pub fn activity_due_row(&self) -> String {
        format!("{}, activity due", self.name)
    }

    pub fn no_activity_due_row(&self) -> String {
        format!("{}, no activity due", self.name)
    }

    /// Takes a turn at the profile page, and one in which a single cookie is always in the cache.
    pub fn measure_other_loads(&self, rounds: &mut Rounds) {
        let profile = self.target("/profile", &self.browsers);
        rounds.measure(&format!("{}, /profile", self.name), &profile);

        let one_cookie = self.target("/auth/verify", &self.browsers[..1]);
        rounds.measure(&format!("{}, one cookie repeated", self.name), &one_cookie);
    }

    /// Restarts the portal with a recheck interval that has just passed for the first person.
    /// The others fall due at the rate at which they signed in.
    pub async fn make_rechecks_due(&mut self) {
        self.replicas.clear();
        let seconds = self.first_sign_in_at.elapsed().as_secs();
        self.deployment.set_recheck_interval(seconds);
        self.replicas = self.deployment.start_all().await;
    }

    pub fn measure_rechecks(&self, rounds: &mut Rounds) {
        let target = self.target("/auth/verify", &self.browsers);
        rounds.measure(&format!("{}, rechecks due", self.name), &target);
    }

    /// The peak memory of the largest replica since it started.
    pub fn peak_megabytes(&self) -> f64 {
        self.replicas.iter().map(memory::peak).fold(0.0, f64::max)
    }

    pub async fn database_megabytes(&self) -> i64 {
        self.deployment.database_megabytes().await
    }

    pub fn recheck_count(&self) -> u64 {
        // Each sign-in has called `/user` once, too.
        self.deployment.provider.calls(None).user - self.browsers.len() as u64
    }

    fn target(&self, path: &str, browsers: &[Browser]) -> Target {
        Target::new(self.deployment.urls(path), browsers)
    }
}
