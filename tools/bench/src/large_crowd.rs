//! Shows that the portal's memory does not grow with the number of sessions.

use std::path::Path;

use testkit::Engine;

use crate::{deployment::Deployment, memory, wrk::Target};

/// The first people may be overdue for a recheck when the last have signed in. That slows the
/// first runs, so one run is not always enough to reach everyone.
const MOST_RUNS: usize = 10;

#[derive(clap::Args)]
pub struct Options {
    /// How many people sign in
    #[arg(long, default_value_t = 100_000)]
    people: usize,
    /// The length of a run
    #[arg(long, default_value_t = 30)]
    seconds: u32,
}

pub async fn run(portal: &Path, options: &Options) {
    let deployment = Deployment::new(portal, Engine::Sqlite, 1).await;
    let process = deployment.start(0).await;
    let browsers = deployment.sign_in(options.people).await;
    let target = Target::new(deployment.urls("/auth/verify"), &browsers);

    let rate_to_reach_everyone = options.people as f64 / f64::from(options.seconds);
    let figures = (0..MOST_RUNS)
        .map(|_| target.run(options.seconds))
        .find(|figures| figures.successes_per_second >= rate_to_reach_everyone)
        .expect("no run reached everyone");

    println!(
        "{} people: {:.0} requests/s, {} failures, a peak of {:.1} MB, a database of {} MB",
        options.people,
        figures.successes_per_second,
        figures.failures,
        memory::peak(&process),
        deployment.database_megabytes().await
    );
}
