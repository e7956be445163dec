//! `doctor --sign-in`: goes through one real sign-in, and reports how TPU behaves.
//!
//! The report has no secret and no personal value, so the operator can share it.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result};
use axum::{Router, extract::Query, http::StatusCode, routing::get};
use tokio::{sync::mpsc, time::timeout};
use tpu_oauth::{Attempt, Client, Error, Secret, Tokens};
use tracing::{Level, Subscriber, instrument::WithSubscriber};
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use super::{
    Report, credentials, provider,
    remedy::{refused_grant_type, with_remedy},
    rest_api,
};
use crate::{output, serve, settings::Settings};

const CALLBACK_TIMEOUT: Duration = Duration::from_secs(10 * 60);
/// No time zone is further than this from UTC.
const MAX_UTC_OFFSET_HOURS: i64 = 14;

/// A step that failed, so that the steps after it cannot run.
struct FailedStep {
    name: &'static str,
    error: Error,
}

fn failed_at(name: &'static str) -> impl Fn(Error) -> FailedStep {
    move |error| FailedStep { name, error }
}

pub async fn check(report: &mut Report, settings: &Settings) -> Result<()> {
    let config = &settings.provider;
    let client = Client::new(config.clone())?;
    let attempt = provider::realistic_attempt(settings);

    let code = wait_for_callback(settings, &client, &attempt).await?;

    let version = env!("CARGO_PKG_VERSION");
    output::line(format_args!(
        "\n--- tpu-portal {version} sign-in report: safe to share ---"
    ));
    output::line(format_args!(
        "Token method {:?}, PKCE {}",
        config.token_method, config.pkce
    ));

    if let Some(code) = code {
        report.ok("authorize", "came back with a code and the right state");

        let outcome = run_steps(report, settings, &client, &attempt, &code)
            .with_subscriber(reply_shape_printer())
            .await;
        if let Err(step) = outcome {
            report.fail(step.name, with_remedy(step.error));
        }
    } else {
        let problem = "came back with no code. Run this again, and allow the sign-in.";
        report.fail("authorize", problem);
    }

    output::line("--- end of report ---");
    Ok(())
}

/// Prints the link to TPU, and serves `/auth/callback` instead of the portal until the browser
/// comes back. Returns the callback's code, or `None` if it has none, as when the user declines.
async fn wait_for_callback(
    settings: &Settings,
    client: &Client,
    attempt: &Attempt,
) -> Result<Option<Secret>> {
    let (code_sender, mut code_receiver) = mpsc::channel(1);
    let routes = callback_route(attempt.state.clone(), code_sender);
    let socket = serve::bind(settings)?;
    tokio::spawn(async { axum::serve(socket, routes).await });

    let origin = &settings.auth.origin;
    let listen = settings.listen;
    let link = client.authorize_url(attempt);
    output::note(format_args!(
        "\nOpen the link below in a browser and sign in. This waits for ten minutes.\n\
         - If TPU shows invalid_client: check the client id, the trusted domain and TPU's review.\n\
         - If TPU complains about code_challenge: change TPU_PKCE.\n\
         - If the browser cannot come back: {origin} must lead to {listen} on this machine.\n\n  \
         {link}"
    ));

    let callback = timeout(CALLBACK_TIMEOUT, code_receiver.recv()).await;
    callback
        .unwrap_or(None)
        .context("no callback came; check the trusted domain, and that PORTAL_URL leads here")
}

fn callback_route(expected_state: Secret, code_sender: mpsc::Sender<Option<Secret>>) -> Router {
    let handler = move |Query(mut query): Query<HashMap<String, String>>| async move {
        let state = query.remove("state").map(Secret::from);
        let code = query.remove("code").map(Secret::from);

        if state != Some(expected_state) {
            let text = "This is not the sign-in that doctor started.";
            return (StatusCode::BAD_REQUEST, text);
        }

        // Sending fails only for a repeated callback, which we do not need.
        let _ = code_sender.try_send(code);
        (
            StatusCode::OK,
            "Вернитесь в терминал. / Go back to the terminal.",
        )
    };

    Router::new().route("/auth/callback", get(handler))
}

/// Prints the client's debug log, which gives the shape of each reply: its field names and types.
fn reply_shape_printer() -> impl Subscriber + Send + Sync {
    let bare_lines = fmt::layer()
        .without_time()
        .with_level(false)
        .with_target(false)
        .with_ansi(false);
    let only_the_client = Targets::new().with_target("tpu_oauth", Level::DEBUG);

    tracing_subscriber::registry()
        .with(bare_lines)
        .with(only_the_client)
}

/// Makes every call that the portal makes during a session.
async fn run_steps(
    report: &mut Report,
    settings: &Settings,
    client: &Client,
    attempt: &Attempt,
    code: &Secret,
) -> Result<(), FailedStep> {
    let tokens = client
        .exchange(attempt, &attempt.state, code)
        .await
        .map_err(failed_at("exchange"))?;
    let lifetime = tokens.expires_in.as_secs();
    report.ok("exchange", format!("the access token lives {lifetime} s"));
    credentials::report_token_method(report, client.token_method());
    // A real code has worked, so it no longer matters if the earlier check in `credentials.rs`,
    // which sends an invented code, had an unclear result.
    report.is_inconclusive = false;

    client
        .user(&tokens.access_token)
        .await
        .map_err(failed_at("user"))?;
    report.ok("user", "it has a user id");

    check_token(report, client, &tokens.access_token)
        .await
        .map_err(failed_at("check-token"))?;

    let api_paths = &settings.auth.api_paths;
    rest_api::check(report, client, &tokens.access_token, api_paths).await;

    check_refresh(report, client, &tokens)
        .await
        .map_err(failed_at("refresh"))
}

async fn check_token(report: &Report, client: &Client, access_token: &Secret) -> Result<(), Error> {
    let info = client.check_token(access_token).await?;

    let time_zone = match info.created.as_deref().and_then(utc_offset_in_hours) {
        Some(hours) => format!("UTC{hours:+}"),
        None => "an unknown format".to_owned(),
    };
    report.ok("check-token", format!("valid; times are in {time_zone}"));
    Ok(())
}

/// Refreshes the tokens, and then finds out whether the old ones still work.
async fn check_refresh(report: &mut Report, client: &Client, old: &Tokens) -> Result<(), Error> {
    let Some(old_refresh_token) = &old.refresh_token else {
        let problem = "there is no refresh token. Allow that grant type in the dashboard.";
        report.fail("refresh", problem);
        return Ok(());
    };

    let new = match client.refresh(old_refresh_token).await {
        Ok(new) => new,
        Err(error) => {
            let problem = refused_grant_type("refresh_token", error);
            report.fail("refresh", problem.unwrap_or_else(|| with_remedy(error)));
            return Ok(());
        }
    };
    client.check_token(&new.access_token).await?;

    let is_rotated = new.refresh_token != old.refresh_token;
    if is_rotated {
        report.ok("refresh", "the refresh token rotates");
    } else {
        report.ok("refresh", "the refresh token stays");
    }

    let outcome = client.check_token(&old.access_token).await;
    report_old_token(report, "old access", outcome.err());
    if is_rotated {
        let outcome = client.refresh(old_refresh_token).await;
        report_old_token(report, "old refresh", outcome.err());
    }
    Ok(())
}

/// An old token may work or be rejected. Any other error may mean that we do not recognise TPU's
/// reply to a revoked token. Only `Error::Rejected` ends a session, so a user whose token was
/// revoked would then stay signed in.
fn report_old_token(report: &Report, check: &str, failure: Option<Error>) {
    match failure {
        None => report.ok(check, "still works after the refresh"),
        Some(Error::Rejected(_)) => {
            report.ok(check, "dead after the refresh, and recognised as dead");
        }
        Some(error) => report.unknown(check, format!("{error}; a revocation may go unnoticed")),
    }
}

/// Finds the time zone of TPU's server. `created` is the server's local time when it issued the
/// token, a few seconds ago. So its difference from the current UTC time is the zone's offset.
fn utc_offset_in_hours(created: &str) -> Option<i64> {
    let created_as_utc = humantime::parse_rfc3339_weak(created).ok()?;
    let seconds = match created_as_utc.duration_since(SystemTime::now()) {
        Ok(ahead_by) => ahead_by.as_secs_f64(),
        Err(behind) => -behind.duration().as_secs_f64(),
    };

    let hours = (seconds / 3600.0).round() as i64;
    (hours.abs() <= MAX_UTC_OFFSET_HOURS).then_some(hours)
}
