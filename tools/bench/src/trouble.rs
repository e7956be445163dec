//! What a failing or slow provider, and clients that leave, do to the portal.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Browser, Engine, Process};
use tokio::time::sleep;
use tpu_emulator::{Endpoint, Fault};

use crate::{deployment::Deployment, memory};

const MINUTE: Duration = Duration::from_secs(60);
const CLICKS_A_MINUTE: u32 = 12;
const NEWCOMERS: u32 = 40;
/// This is longer than the counted minute, so nobody is rechecked twice in it.
const RECHECK_INTERVAL: Duration = Duration::from_secs(90);

#[derive(clap::Args)]
pub struct Options {
    /// How many people keep clicking while the provider fails
    #[arg(long, default_value_t = 500)]
    people: u32,
}

pub async fn run(portal: &Path, options: &Options) {
    let limits_the_rate = Fault::status(429).beyond_per_second(10);
    let asks_to_wait = Fault::status(429).retry_after(60);
    let faults = [
        ("Healthy", None),
        ("429 beyond 10 calls a second", Some(limits_the_rate)),
        ("429 with `Retry-After: 60`", Some(asks_to_wait)),
        ("Down: 503", Some(Fault::status(503))),
    ];
    let mut scenarios = Vec::new();
    for (name, fault) in faults {
        scenarios.push(Scenario::prepare(portal, options.people, name, fault).await);
    }

    // The scenarios are idle until their rechecks fall due, so the other two use that time.
    let other_measurements = async {
        count_clicks_that_wait(portal).await;
        abandon_pages(portal).await;
    };
    tokio::join!(sleep(RECHECK_INTERVAL), other_measurements);

    println!("\n| TPU | Calls | Newcomers who get in | Clicks refused | Warnings and errors |");
    println!("|---|--:|--:|--:|--:|");
    join_all(scenarios.iter().map(Scenario::count_one_minute)).await;
}

/// A portal with people signed in, and the fault that its provider is going to have.
struct Scenario {
    name: &'static str,
    fault: Option<Fault>,
    deployment: Deployment,
    process: Process,
    browsers: Vec<Browser>,
}

impl Scenario {
    async fn prepare(portal: &Path, people: u32, name: &'static str, fault: Option<Fault>) -> Self {
        let mut deployment = Deployment::new(portal, Engine::Sqlite, 1).await;
        deployment.set_recheck_interval(RECHECK_INTERVAL.as_secs());
        let process = deployment.start(0).await;
        let browsers = deployment.sign_in(people as usize).await;

        Self {
            name,
            fault,
            deployment,
            process,
            browsers,
        }
    }

    /// Prints a table row for one minute in which everyone keeps clicking, and newcomers arrive.
    async fn count_one_minute(&self) {
        let earlier_calls = self.provider_calls();
        let earlier_warnings = self.logged_warnings();
        if let Some(fault) = &self.fault {
            self.deployment.provider.inject(fault.clone());
        }

        let clicking = join_all((0..self.people()).map(|number| self.count_refused_clicks(number)));
        let arriving = join_all((0..NEWCOMERS).map(|number| self.newcomer_gets_in(number)));
        let (refusals, arrivals) = tokio::join!(clicking, arriving);

        let calls = self.provider_calls() - earlier_calls;
        let signed_in = arrivals.iter().filter(|got_in| **got_in).count();
        let refused: u32 = refusals.iter().sum();
        let warnings = self.logged_warnings() - earlier_warnings;
        println!(
            "| {} | {calls} | {signed_in} of {NEWCOMERS} | {refused} | {warnings} |",
            self.name
        );
    }

    /// Clicks for a minute as the person with this number. People start evenly one after another.
    async fn count_refused_clicks(&self, number: u32) -> u32 {
        let browser = &self.browsers[number as usize];
        let url = self.deployment.url(0, "/auth/verify");
        let time_between_clicks = MINUTE / CLICKS_A_MINUTE;
        sleep(time_between_clicks * number / self.people()).await;

        let mut refused = 0;
        for _ in 0..CLICKS_A_MINUTE {
            let (reply, ()) = tokio::join!(browser.get(&url), sleep(time_between_clicks));
            if reply.status != 202 {
                refused += 1;
            }
        }
        refused
    }

    /// Tries to sign in. The newcomers arrive evenly over the minute.
    async fn newcomer_gets_in(&self, number: u32) -> bool {
        sleep(MINUTE * number / NEWCOMERS).await;

        let browser = self.browsers[0].stranger();
        let site = self.deployment.url(0, "");
        let callback = browser.callback_url(&site, "kim").await;
        browser.get(&callback).await.status == 303
    }

    fn people(&self) -> u32 {
        self.browsers.len() as u32
    }

    fn provider_calls(&self) -> u64 {
        let calls = self.deployment.provider.calls(None);
        calls.exchange + calls.refresh + calls.check_token + calls.user
    }

    fn logged_warnings(&self) -> usize {
        let log = self.process.output();
        log.lines().filter(|line| !line.contains(" INFO ")).count()
    }
}

/// One user keeps clicking, while rechecks and refreshes fall due every few seconds.
/// They should run in the background, so that no click waits for the slow provider.
async fn count_clicks_that_wait(portal: &Path) {
    const CLICKS: u32 = 90;
    const PROVIDER_DELAY: Duration = Duration::from_millis(300);

    let mut deployment = Deployment::new(portal, Engine::Sqlite, 1).await;
    deployment.set_recheck_interval(2);
    deployment.set_token_lifetime(5);
    let _process = deployment.start(0).await;
    let browser = deployment.sign_in(1).await.remove(0);
    deployment.provider.inject(Fault::delay(PROVIDER_DELAY));

    let mut slow_clicks = 0;
    for _ in 0..CLICKS {
        sleep(Duration::from_millis(100)).await;
        let started = Instant::now();
        let reply = browser.get(&deployment.url(0, "/profile")).await;
        assert_eq!(reply.status, 200);
        if started.elapsed() > PROVIDER_DELAY / 4 {
            slow_clicks += 1;
        }
    }

    let calls = deployment.provider.calls(None);
    // The sign-in has called `/user` once, too.
    let rechecks = calls.user - 1;
    println!(
        "{slow_clicks} of {CLICKS} clicks waited, over {rechecks} rechecks and {} refreshes\n",
        calls.refresh
    );
}

/// Each client leaves while its page waits for the REST API. The memory should not keep growing.
async fn abandon_pages(portal: &Path) {
    const CLIENTS: usize = 100;
    const PAGES_EACH: usize = 120;
    const API_DELAY: Duration = Duration::from_millis(500);
    const CLIENT_TIMEOUT: Duration = Duration::from_millis(150);

    let deployment = Deployment::new(portal, Engine::Sqlite, 1).await;
    let process = deployment.start(0).await;
    let browsers = deployment.sign_in(CLIENTS).await;
    let slow_api = Fault::delay(API_DELAY).at(Endpoint::Api);
    deployment.provider.inject(slow_api);

    let url = deployment.url(0, "/profile?studies");
    let keep_leaving = async |browser: &Browser| {
        for _ in 0..PAGES_EACH {
            browser.abandon(Method::GET, &url, CLIENT_TIMEOUT).await;
        }
    };

    for round in 1..=3 {
        join_all(browsers.iter().map(keep_leaving)).await;
        // The last pages must end before we read the memory.
        sleep(Duration::from_secs(2)).await;

        let pages = round * CLIENTS * PAGES_EACH;
        let megabytes = memory::current(&process);
        let panics = process.output().matches("panicked").count();
        println!("{pages} abandoned pages: {megabytes:.0} MB, {panics} panics");
    }
}
