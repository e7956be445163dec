//! `doctor`: each check says ok, unknown, or with proof FAIL and what may have caused it.

mod connection;
mod listeners;
mod provider;
mod remedy;
mod sign_in;

use std::fmt::Display;

use anyhow::{Result, ensure};
use tpu_auth::{Admin, OpenError, SetupError};

use crate::settings::{Purpose, Settings};

#[derive(Default)]
struct Report {
    failures: usize,
    /// Set while the provider has shown neither that a sign-in can work nor that it cannot.
    is_inconclusive: bool,
}

impl Report {
    fn ok(&self, check: &str, detail: impl Display) {
        println!("ok       {check:<13} {detail}");
    }

    fn unknown(&self, check: &str, reason: impl Display) {
        println!("unknown  {check:<13} {reason}");
    }

    fn fail(&mut self, check: &str, problem_and_remedy: impl Display) {
        println!("FAIL     {check:<13} {problem_and_remedy}");
        self.failures += 1;
    }

    fn conclude(&self) -> Result<()> {
        ensure!(self.failures == 0, "failed checks: {}", self.failures);
        ensure!(
            !self.is_inconclusive,
            "TPU gave no usable answer; try later, or with --sign-in"
        );
        Ok(())
    }
}

pub async fn run(walk_a_sign_in: bool) -> Result<()> {
    let mut report = Report::default();
    let settings = match Settings::load(Purpose::Serve) {
        Ok(settings) => settings,
        Err(SetupError::Settings(problems)) => {
            problems
                .iter()
                .for_each(|problem| report.fail("settings", problem));
            report.unknown("the rest", "it needs valid settings");
            return report.conclude();
        }
        Err(error) => return Err(error.into()),
    };
    report.ok("settings", "valid");
    check_store(&mut report, &settings).await;
    listeners::check(&mut report, &settings).await;
    provider::check(&mut report, &settings).await;
    if !settings.auth.bearer_clients.is_empty() {
        report.unknown(
            "bearer tokens",
            "any `Authorization: Bearer` wins over the cookie and goes to TPU. If your app has \
             tokens of its own, keep that header from the portal",
        );
    }
    if !walk_a_sign_in {
        report.unknown(
            "dashboard",
            "only `doctor --sign-in` shows whether TPU accepts the values below",
        );
    }

    let origin = &settings.auth.origin;
    println!("\nEnter these in the OAuth settings at https://api.tpu.ru/dashboard:");
    println!("  Redirect URI    {origin}auth/callback");
    println!(
        "  Trusted domain  {}",
        origin.host_str().unwrap_or_default()
    );
    println!("  Logout URL      {origin}auth/logged-out");
    println!("  Trusted zone    this server's public IP address, or its HTTPS_PROXY's");
    if walk_a_sign_in {
        sign_in::walk(&mut report, &settings).await?;
    }
    report.conclude()
}

async fn check_store(report: &mut Report, settings: &Settings) {
    // `Admin::open` reports a URL that cannot work at all.
    for option in Admin::ignored_options(&settings.auth).unwrap_or_default() {
        report.fail(
            "database URL",
            format!("{option} is not honoured. Remove it."),
        );
    }
    let opened = async {
        let admin = Admin::open(settings.auth.clone()).await?;
        Admin::check_migrations(&settings.auth)
            .await
            .map(|()| admin)
    };
    match opened.await {
        Ok(Some(admin)) => {
            match admin.check_writable().await {
                Ok(()) => report.ok("database", "it can store a sign-in, in a known schema"),
                Err(error) => report.fail("database", SetupError::Open(error)),
            }
            match admin.check_keys().await {
                Ok(()) => report.ok("key", "no stored sign-in needs another key"),
                Err(error) => report.fail("key", SetupError::Open(error)),
            }
        }
        Ok(None) => {
            report.unknown(
                "database",
                "not set up yet; `serve` may do that, and will at its start",
            );
            match settings.auth.keys {
                Some(_) => report.ok("key", "PORTAL_KEYS is well-formed"),
                None => report.unknown("key", "`serve` makes a key file on its first start"),
            }
        }
        Err(error @ OpenError::KeyFile(..)) => {
            report.unknown("database", "it needs the key");
            report.fail("key", SetupError::Open(error));
        }
        Err(error) => {
            report.fail("database", SetupError::Open(error));
            report.unknown("key", "it needs the database");
        }
    }
}
