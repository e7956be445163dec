//! Runs the checks that call TPU: the connection, the clock, and then the credentials.

use std::time::{Duration, SystemTime};

use tpu_oauth::{Attempt, Client};

use super::{Report, connection, credentials, remedy::with_remedy};
use crate::settings::Settings;

const MAX_CLOCK_SKEW: Duration = Duration::from_secs(60);

pub async fn check(report: &mut Report, settings: &Settings) {
    let config = &settings.provider;
    let client = match Client::new(config.clone()) {
        Ok(client) => client,
        Err(error) => {
            report.fail("environment", with_remedy(error));
            report.unknown("the provider", "it needs a valid environment");
            return;
        }
    };

    // This one call, which carries no secret, tests both the connection and the clock.
    let outcome = client.server_time().await;
    connection::check(report, &config.oauth_url, outcome.err()).await;
    let Ok(server_time) = outcome else {
        for check in ["clock", "credentials", "token method"] {
            report.unknown(check, "it needs a connection");
        }
        return;
    };
    check_clock(report, server_time);

    let attempt = realistic_attempt(settings);
    if let Err(error) = credentials::check(report, config, &attempt).await {
        report.fail("credentials", with_remedy(error));
    }
}

/// A sign-in attempt like those of `serve`, so that TPU treats it in the same way.
///
/// It has the same redirect URI. Its `state` is made longer, because in `serve` the `state` also
/// holds the encrypted path of the page to return to.
pub fn realistic_attempt(settings: &Settings) -> Attempt {
    let mut redirect_uri = settings.auth.origin.clone();
    redirect_uri.set_path("/auth/callback");

    let mut attempt = Attempt::new(redirect_uri);
    let padding = "a-link_0".repeat(7);
    attempt.state = format!("{}.{padding}", attempt.state.expose()).into();
    attempt
}

fn check_clock(report: &mut Report, server_time: Option<SystemTime>) {
    let Some(server_time) = server_time else {
        report.unknown("clock", "the server sends no Date header");
        return;
    };

    let skew = match SystemTime::now().duration_since(server_time) {
        Ok(ahead_by) => ahead_by,
        Err(behind) => behind.duration(),
    };

    if skew <= MAX_CLOCK_SKEW {
        report.ok("clock", "within a minute of the server's");
    } else {
        let seconds = skew.as_secs();
        let remedy = "Turn on NTP; if it is on, the server's clock is the wrong one";
        report.fail("clock", format!("{seconds} s off the server's. {remedy}."));
    }
}
