//! `doctor --sign-in`: one real sign-in, reported without a secret or a personal value.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result};
use axum::{Router, extract::Query, http::StatusCode, routing::get};
use tokio::sync::mpsc;
use tpu_oauth::{Attempt, Client, Error, Secret, Tokens};
use tracing::{Level, instrument::WithSubscriber};
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use super::{
    Report, provider,
    remedy::{refused_grant_type, with_remedy},
};
use crate::{serve, settings::Settings};

const PATIENCE: Duration = Duration::from_secs(600);

pub async fn walk(report: &mut Report, settings: &Settings) -> Result<()> {
    let client = Client::new(settings.provider.clone())?;
    let attempt = provider::attempt(settings);
    let code = wait_for_callback(settings, &client, &attempt).await?;

    println!(
        "\n--- tpu-portal {} sign-in report: safe to share ---",
        env!("CARGO_PKG_VERSION")
    );
    let config = client.config();
    println!(
        "Token method {:?}, PKCE {}",
        config.token_method, config.pkce
    );
    if let Some(code) = code {
        report.ok("authorize", "came back with a code and the right state");
        // The client logs the shape of each reply: field names and types, never values.
        let lines = fmt::layer()
            .without_time()
            .with_level(false)
            .with_target(false)
            .with_ansi(false);
        let filter = Targets::new().with_target("tpu_oauth", Level::DEBUG);
        let steps = steps(report, &client, &attempt, &code);
        let outcome =
            steps.with_subscriber(tracing_subscriber::registry().with(lines).with(filter));
        if let Err((step, error)) = outcome.await {
            report.fail(step, with_remedy(error));
        }
    } else {
        report.fail(
            "authorize",
            "came back with no code. Run this again, and allow the sign-in.",
        );
    }
    println!("--- end of report ---");
    Ok(())
}

async fn wait_for_callback(
    settings: &Settings,
    client: &Client,
    attempt: &Attempt,
) -> Result<Option<Secret>> {
    let (sender, mut callbacks) = mpsc::channel(1);
    let state = attempt.state.clone();
    let callback = move |Query(mut query): Query<HashMap<String, String>>| async move {
        if query.remove("state").map(Secret::from) != Some(state) {
            return (
                StatusCode::BAD_REQUEST,
                "This is not the sign-in that doctor started.",
            );
        }
        // A second copy of the callback changes nothing.
        let _ = sender.try_send(query.remove("code").map(Secret::from));
        (
            StatusCode::OK,
            "Вернитесь в терминал. / Go back to the terminal.",
        )
    };
    let routes = Router::new().route("/auth/callback", get(callback));
    let socket = serve::bind(settings)?;
    tokio::spawn(async { axum::serve(socket, routes).await });
    let (origin, listen) = (&settings.auth.origin, settings.listen);
    eprintln!(
        "\nOpen the link below in a browser and sign in. This waits for ten minutes.\n\
         - If TPU shows invalid_client: check the client id, the trusted domain and TPU's review.\n\
         - If TPU complains about code_challenge: change TPU_PKCE.\n\
         - If the browser cannot come back: {origin} must lead to {listen} on this machine.\n\n  {}",
        client.authorize_url(attempt)
    );
    let code = tokio::time::timeout(PATIENCE, callbacks.recv())
        .await
        .ok()
        .flatten();
    code.context("no callback came; check the trusted domain, and that PORTAL_URL leads here")
}

async fn steps(
    report: &mut Report,
    client: &Client,
    attempt: &Attempt,
    code: &Secret,
) -> Result<(), (&'static str, Error)> {
    let at = |step: &'static str| move |error: Error| (step, error);
    let tokens = client
        .exchange(attempt, &attempt.state, code)
        .await
        .map_err(at("exchange"))?;
    report.is_inconclusive = false;
    report.ok(
        "exchange",
        format!("the access token lives {} s", tokens.expires_in.as_secs()),
    );

    client
        .user(&tokens.access_token)
        .await
        .map_err(at("user"))?;
    report.ok("user", "it has a user id");

    let info = client
        .check_token(&tokens.access_token)
        .await
        .map_err(at("check-token"))?;
    let zone = info.created.as_deref().and_then(hours_ahead_of_utc);
    let zone = zone.map_or("in an unknown format".into(), |hours| {
        format!("in UTC{hours:+}")
    });
    report.ok("check-token", format!("valid; times are {zone}"));

    if client.config().api_key.is_some() {
        match client.studies(&tokens.access_token).await {
            Ok(_) => report.ok("student/info", "the reply is understood"),
            Err(error) => {
                let problem = match error {
                    Error::Rejected(_) => "the REST API refuses a token that works".into(),
                    error => error.cause().to_string(),
                };
                let remedy = "Check TPU_API_KEY and TPU_API_URL, or try TPU_API_CREDENTIALS=query";
                report.fail("student/info", format!("{problem}. {remedy}."));
            }
        }
    }
    refresh(report, client, &tokens)
        .await
        .map_err(at("refresh"))
}

async fn refresh(report: &mut Report, client: &Client, old: &Tokens) -> Result<(), Error> {
    let Some(old_refresh_token) = &old.refresh_token else {
        report.fail(
            "refresh",
            "there is no refresh token. Allow that grant type in the dashboard.",
        );
        return Ok(());
    };
    let new = client.refresh(old_refresh_token).await;
    if let Some(problem) = new
        .as_ref()
        .err()
        .and_then(|it| refused_grant_type("refresh_token", *it))
    {
        report.fail("refresh", problem);
        return Ok(());
    }
    let new = new?;
    client.check_token(&new.access_token).await?;
    let is_rotated = new.refresh_token != old.refresh_token;
    report.ok(
        "refresh",
        if is_rotated {
            "the refresh token rotates"
        } else {
            "the refresh token stays"
        },
    );

    let describe = |check: &str, failure: Option<Error>| match failure {
        None => report.ok(check, "still works after the refresh"),
        Some(Error::Rejected(_)) => {
            report.ok(check, "dead after the refresh, and recognised as dead")
        }
        Some(error) => report.unknown(check, format!("{error}; a revocation may go unnoticed")),
    };
    describe(
        "old access",
        client.check_token(&old.access_token).await.err(),
    );
    if is_rotated {
        describe("old refresh", client.refresh(old_refresh_token).await.err());
    }
    Ok(())
}

/// The zone of a time that the server has just written.
fn hours_ahead_of_utc(created: &str) -> Option<i64> {
    let seconds = match humantime::parse_rfc3339_weak(created)
        .ok()?
        .duration_since(SystemTime::now())
    {
        Ok(ahead) => ahead.as_secs_f64(),
        Err(behind) => -behind.duration().as_secs_f64(),
    };
    Some((seconds / 3600.0).round() as i64).filter(|hours| hours.abs() <= 14)
}
