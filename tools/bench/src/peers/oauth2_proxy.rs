//! oauth2-proxy, the fastest peer. Its settings are in `peers/oauth2-proxy.cfg`.

use std::{process::Command, time::Instant};

use futures_util::{StreamExt, stream};
use testkit::{Browser, Process, free_port};
use tpu_emulator::{Config, Emulator};

use super::FOLDER;
use crate::{
    deployment::{CONCURRENT_SIGN_INS, add_student},
    memory,
    wrk::Target,
};

/// `GOGC` says by how many percent a Go program's heap may grow between two garbage collections.
const DEFAULT_GOGC: u32 = 100;
/// With fewer collections, oauth2-proxy is faster and needs more memory.
const TUNED_GOGC: u32 = 800;

pub struct Oauth2Proxy {
    pub name: String,
    pub target: Target,
    process: Process,
}

impl Oauth2Proxy {
    /// Starts one with Go's default garbage collection, and one that is tuned for speed.
    pub async fn start_both(people: usize) -> [Self; 2] {
        [
            Self::start("oauth2-proxy".into(), DEFAULT_GOGC, people).await,
            Self::start(
                format!("oauth2-proxy, GOGC={TUNED_GOGC}"),
                TUNED_GOGC,
                people,
            )
            .await,
        ]
    }

    pub fn peak_megabytes(&self) -> f64 {
        memory::peak(&self.process)
    }

    async fn start(name: String, gogc: u32, people: usize) -> Self {
        // Only the sign-ins need the provider.
        let provider = Emulator::start(Config::default()).await.unwrap();

        let port = free_port();
        let site = format!("http://127.0.0.1:{port}");
        let process = start_process(port, &provider.url(), gogc).await;
        let check_url = format!("{site}/oauth2/auth");
        assert_eq!(Browser::default().get(&check_url).await.status, 401);

        let started = Instant::now();
        let browsers = sign_in(&site, &provider, people).await;
        let rate = people as f64 / started.elapsed().as_secs_f64();
        println!("- {name}: {people} people signed in, {rate:.0} a second");

        let reply = browsers[0].get(&check_url).await;
        assert_eq!(reply.header("x-auth-request-email"), "student0@example.edu");
        Self {
            name,
            target: Target::new(vec![check_url], &browsers),
            process,
        }
    }
}

async fn start_process(port: u16, provider_url: &str, gogc: u32) -> Process {
    let mut command = Command::new("oauth2-proxy");
    command
        .arg(format!("--config={FOLDER}/oauth2-proxy.cfg"))
        .arg(format!("--http-address=127.0.0.1:{port}"))
        .arg(format!(
            "--redirect-url=http://127.0.0.1:{port}/oauth2/callback"
        ))
        .arg(format!("--login-url={provider_url}/authorize"))
        .arg(format!("--redeem-url={provider_url}/access_token"))
        .arg(format!("--profile-url={provider_url}/user"))
        .arg(format!("--validate-url={provider_url}/check-token"))
        .env("GOGC", gogc.to_string());
    Process::listening(&mut command, port).await
}

/// Signs in this many different students, each through the whole flow.
async fn sign_in(site: &str, provider: &Emulator, people: usize) -> Vec<Browser> {
    let connections = Browser::default();
    let sign_in_one = async |number: usize| {
        let login = add_student(provider, number);
        let browser = connections.stranger();

        let start = browser.get(&format!("{site}/oauth2/start")).await;
        let callback = browser.authorize(start.location(), &login).await;
        let landing = browser.get(&format!("{site}{callback}")).await;
        assert_eq!(landing.status, 302, "{}", landing.text);
        browser
    };

    stream::iter(0..people)
        .map(sign_in_one)
        .buffered(CONCURRENT_SIGN_INS)
        .collect()
        .await
}
