//! The checks that call the provider.

use std::time::{Duration, SystemTime};

use tpu_oauth::{Attempt, Cause, Client, Config, Error, TokenMethod};

use super::{
    Report, connection,
    remedy::{refused_grant_type, with_remedy},
};
use crate::settings::Settings;

const MAX_CLOCK_SKEW: Duration = Duration::from_secs(60);

/// As `serve` makes one: its redirect URI, and a `state` with a sealed link's length and alphabet.
pub fn attempt(settings: &Settings) -> Attempt {
    let mut redirect_uri = settings.auth.origin.clone();
    redirect_uri.set_path("/auth/callback");
    let mut attempt = Attempt::new(redirect_uri);
    attempt.state = format!("{}.{}", attempt.state.expose(), "a-link_0".repeat(7)).into();
    attempt
}

pub async fn check(report: &mut Report, settings: &Settings) {
    let config = &settings.provider;
    let client = match Client::new(config.clone()) {
        Ok(client) => client,
        Err(error) => {
            report.fail("environment", with_remedy(error));
            return report.unknown("the provider", "it needs a valid environment");
        }
    };
    let server_time = client.server_time().await;
    connection::check(report, &config.oauth_url, server_time.err()).await;
    let Ok(server_time) = server_time else {
        for check in ["clock", "credentials", "token method"] {
            report.unknown(check, "it needs a connection");
        }
        return;
    };
    let skew = server_time.map(|theirs| {
        SystemTime::now()
            .duration_since(theirs)
            .unwrap_or_else(|ahead| ahead.duration())
    });
    match skew {
        None => report.unknown("clock", "the server sends no Date header"),
        Some(skew) if skew <= MAX_CLOCK_SKEW => {
            report.ok("clock", "within a minute of the server's")
        }
        Some(skew) => {
            report.fail("clock", format!("{} s off the server's. Turn on NTP; if it is on, the server's clock is the wrong one.", skew.as_secs()));
        }
    }
    if let Err(error) = check_credentials(report, config, &attempt(settings)).await {
        report.fail("credentials", with_remedy(error));
    }
}

/// What the server says to a made-up code and a made-up refresh token. If it calls one dead, it has
/// understood the request and, if it works like league/oauth2-server, accepted the client first.
struct Probe {
    by_grant_type: [(&'static str, Error); 2],
    method: TokenMethod,
}

impl Probe {
    /// Uses the client as `serve` does, so the secret goes into a URL only where it would there.
    async fn send(config: Config, attempt: &Attempt) -> Result<Self, Error> {
        let client = Client::new(config)?;
        let made_up = "made-up-by-doctor".into();
        let accepted = Error::Misconfigured(Cause::Setting("a made-up token was accepted"));
        let refresh = client.refresh(&made_up).await.err().unwrap_or(accepted);
        let code = client
            .exchange(attempt, &attempt.state, &made_up)
            .await
            .err()
            .unwrap_or(accepted);
        let by_grant_type = [("refresh_token", refresh), ("authorization_code", code)];
        Ok(Self {
            by_grant_type,
            method: client.token_method(),
        })
    }

    fn has(&self, cause: Cause) -> bool {
        self.by_grant_type
            .iter()
            .any(|(_, error)| error.cause() == cause)
    }
}

async fn check_credentials(
    report: &mut Report,
    config: &Config,
    attempt: &Attempt,
) -> Result<(), Error> {
    let probe = Probe::send(config.clone(), attempt).await?;
    let [(_, outcome), _] = probe.by_grant_type;
    if probe.has(Cause::DeadGrant) {
        let mut impostor = config.clone();
        (impostor.client_secret, impostor.token_method) = ("not-the-secret".into(), probe.method);
        let impostor = Probe::send(impostor, attempt).await?;
        let is_refused = impostor
            .by_grant_type
            .iter()
            .all(|(_, it)| matches!(it, Error::Misconfigured(_)));
        if is_refused {
            report.ok("credentials", "accepted, and a wrong secret is not");
        } else {
            report.unknown(
                "credentials",
                "a wrong secret gets no clearer answer; use --sign-in",
            );
        }
        match probe.method {
            TokenMethod::Get => report.ok("token method", "GET is understood"),
            TokenMethod::Post => report.ok("token method", "POST is understood"),
            _ => report.ok("token method", "`auto` is understood"),
        }
        check_grant_types(report, &probe);
        return Ok(());
    }
    match outcome.cause() {
        Cause::Forbidden(400) => {
            report.unknown("credentials", "it needs a grant type that is allowed");
            check_grant_types(report, &probe);
        }
        Cause::WrongClient | Cause::Forbidden(_) => {
            report.fail("credentials", with_remedy(outcome));
            report.unknown("token method", "it needs accepted credentials");
        }
        Cause::Unauthorized => {
            for check in ["credentials", "token method"] {
                report.unknown(check, "the server's refusal does not say; use --sign-in");
            }
        }
        // A server may also choke on a made-up token, and take a real one.
        Cause::ServerError(_) | Cause::Timeout | Cause::Connection => {
            report.unknown("credentials", with_remedy(outcome));
            report.unknown("token method", "it needs an answer");
            report.is_inconclusive = true;
        }
        cause => {
            report.unknown("credentials", "it needs a working token method");
            let is_pinned = config.token_method != TokenMethod::Auto;
            let hint = is_pinned && matches!(cause, Cause::NotUnderstood(_) | Cause::NotJson(_));
            let hint = if hint {
                " Or set TPU_TOKEN_METHOD=auto."
            } else {
                ""
            };
            report.fail("token method", with_remedy(outcome) + hint);
        }
    }
    Ok(())
}

fn check_grant_types(report: &mut Report, probe: &Probe) {
    for (grant_type, error) in probe.by_grant_type {
        match (error.cause(), refused_grant_type(grant_type, error)) {
            (Cause::DeadGrant, _) => report.ok("grant types", format!("{grant_type} is allowed")),
            (_, Some(problem)) => report.fail("grant types", problem),
            (cause, None) => {
                report.unknown("grant types", format!("{grant_type}: {cause}"));
                report.is_inconclusive = true;
            }
        }
    }
}
