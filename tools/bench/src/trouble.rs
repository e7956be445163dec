//! What a provider in trouble gets from the portal, and what clients that leave cost it.

use std::time::Duration;

use crate::deployment::{Deployment, megabytes};
use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Browser, Engine};
use tokio::time::sleep;
use tpu_emulator::{Endpoint, Fault};

const PEOPLE: usize = 500;
const NEWCOMERS: u32 = 40;
const MINUTE: Duration = Duration::from_secs(60);
const CLICKS: u32 = 12;

pub async fn run() {
    let rows = [
        ("Healthy", None),
        (
            "429 with `Retry-After: 60`",
            Some(Fault::status(429).retry_after(60)),
        ),
        (
            "429 beyond 10 calls a second",
            Some(Fault::status(429).beyond_per_second(10)),
        ),
        ("Down: 503", Some(Fault::status(503))),
    ];
    println!("\n| TPU | Calls | Newcomers who get in | Requests refused | Log lines |");
    for row in join_all(rows.map(|(name, fault)| count_calls(name, fault))).await {
        println!("{row}");
    }
    abandon_pages().await;
}

/// One minute in which everyone is due for a recheck and keeps clicking, and newcomers arrive.
async fn count_calls(name: &str, fault: Option<Fault>) -> String {
    let deployment =
        Deployment::new(Engine::Sqlite, 1, &[("PORTAL_RECHECK_INTERVAL", "90s")]).await;
    let portal = deployment.start(0).await;
    let browsers = deployment.sign_in(PEOPLE).await;
    sleep(Duration::from_secs(90)).await;
    let calls = || {
        let calls = deployment.provider.calls(None);
        calls.exchange + calls.refresh + calls.check_token + calls.user
    };
    let lines = || {
        portal
            .output()
            .lines()
            .filter(|line| !line.contains(" INFO "))
            .count()
    };
    let (earlier_calls, earlier_lines) = (calls(), lines());
    fault
        .into_iter()
        .for_each(|fault| deployment.provider.inject(fault));

    let click = async |(number, browser): (u32, &Browser)| {
        sleep(MINUTE / CLICKS * number / PEOPLE as u32).await;
        let mut refused = 0;
        for _ in 0..CLICKS {
            let url = deployment.url(0, "/auth/verify");
            let (reply, ()) = tokio::join!(browser.get(&url), sleep(MINUTE / CLICKS));
            refused += u32::from(reply.status != 202);
        }
        refused
    };
    let arrive = async |number: u32| {
        sleep(MINUTE * number / NEWCOMERS).await;
        let browser = browsers[0].stranger();
        let callback = browser.callback_url(&deployment.url(0, ""), "kim").await;
        u32::from(browser.get(&callback).await.status == 303)
    };
    let (refused, arrived) = tokio::join!(
        join_all((0..).zip(&browsers).map(click)),
        join_all((0..NEWCOMERS).map(arrive))
    );
    let [refused, arrived] = [refused, arrived].map(|counts| counts.iter().sum::<u32>());
    format!(
        "| {name} | {} | {arrived} of {NEWCOMERS} | {refused} | {} |",
        calls() - earlier_calls,
        lines() - earlier_lines
    )
}

/// Each client leaves while its page waits for the REST API.
async fn abandon_pages() {
    const CLIENTS: usize = 100;
    const PAGES_EACH: usize = 120;
    let deployment = Deployment::new(Engine::Sqlite, 1, &[]).await;
    let portal = deployment.start(0).await;
    let browsers = deployment.sign_in(CLIENTS).await;
    deployment
        .provider
        .inject(Fault::delay(Duration::from_millis(500)).at(Endpoint::Api));
    let url = deployment.url(0, "/profile?studies");
    let leave = async |browser: &Browser| {
        for _ in 0..PAGES_EACH {
            browser
                .abandon(Method::GET, &url, Duration::from_millis(150))
                .await;
        }
    };
    println!();
    for round in 1..=3 {
        join_all(browsers.iter().map(leave)).await;
        sleep(Duration::from_secs(2)).await;
        let (pages, memory) = (round * CLIENTS * PAGES_EACH, megabytes(&portal, "VmRSS"));
        let panics = portal.output().matches("panicked").count();
        println!("{pages} abandoned pages: {memory:.0} MB, {panics} panics");
    }
}
