//! The checks that call the provider.

use std::{
    env,
    time::{Duration, SystemTime},
};

use tpu_oauth::{Cause, Client, Config, Error, TokenMethod};

use super::Report;

const MAX_CLOCK_SKEW: Duration = Duration::from_secs(60);

pub async fn check(report: &mut Report, config: &Config) {
    let server_time = async { Client::new(config.clone())?.server_time().await }.await;
    check_route(report, config, server_time.err());
    let Ok(server_time) = server_time else {
        for check in ["clock", "credentials", "token method"] {
            report.unknown(check, "it needs a connection");
        }
        return;
    };
    let skew = server_time.map(|theirs| {
        SystemTime::now().duration_since(theirs).unwrap_or_else(|ahead| ahead.duration())
    });
    match skew {
        None => report.unknown("clock", "the server sends no Date header"),
        Some(skew) if skew <= MAX_CLOCK_SKEW => {
            report.ok("clock", "within a minute of the server's")
        }
        Some(skew) => {
            report.fail("clock", format!("{} s off the server's. Turn on NTP.", skew.as_secs()));
        }
    }
    check_credentials(report, config).await;
}

fn check_route(report: &mut Report, config: &Config, failure: Option<Error>) {
    let is_https = config.oauth_url.scheme() == "https";
    let proxy_names = ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
    let is_proxied = is_https && proxy_names.iter().any(|name| env::var_os(name).is_some());
    let cause = failure.map(|error| error.cause());
    match (cause, config.oauth_url.domain()) {
        (Some(Cause::Dns), _) => report.fail("DNS", with_remedy(Error::Unavailable(Cause::Dns))),
        (_, None) => report.ok("DNS", "not needed for an IP address"),
        (Some(_), _) if is_proxied => report.unknown("DNS", "the proxy resolves the name"),
        (Some(Cause::Timeout | Cause::Setting(_)), _) => {
            report.unknown("DNS", "there was no answer")
        }
        (_, Some(name)) => report.ok("DNS", format!("{name} resolves")),
    }
    match (failure, cause) {
        (None, _) if is_https => report.ok("TLS", "the certificate is trusted"),
        (None, _) => report.unknown("TLS", "not used: the URL is plain http on loopback"),
        (Some(error), Some(Cause::Tls | Cause::Setting(_))) => {
            report.fail("TLS", with_remedy(error))
        }
        (Some(error), _) => {
            if cause != Some(Cause::Dns) {
                report.fail("connection", with_remedy(error));
            }
            report.unknown("TLS", "it needs a connection");
        }
    }
}

/// Sends a made-up refresh token. A server that calls it dead has understood the request and, if
/// it works like league/oauth2-server, has accepted the client first. A wrong secret tests that.
async fn check_credentials(report: &mut Report, config: &Config) {
    let post = probe(config.clone(), TokenMethod::Post).await;
    let understood = |error: Error| matches!(error.cause(), Cause::DeadGrant | Cause::WrongClient);
    // GET puts the secret into the URL, so it is tried only where `serve` would use it.
    let (method, outcome) = match (config.token_method, post) {
        (TokenMethod::Post, _) | (TokenMethod::Auto, Error::Rejected(_)) => {
            (TokenMethod::Post, post)
        }
        _ => match probe(config.clone(), TokenMethod::Get).await {
            get if config.token_method == TokenMethod::Get || understood(get) => {
                (TokenMethod::Get, get)
            }
            _ => (TokenMethod::Post, post),
        },
    };
    let name = if method == TokenMethod::Get { "GET" } else { "POST" };
    match outcome.cause() {
        Cause::DeadGrant => {
            let mut impostor = config.clone();
            impostor.client_secret = "not-the-secret".into();
            match probe(impostor, method).await.cause() {
                Cause::WrongClient => {
                    report.ok("credentials", "accepted, and a wrong secret is not")
                }
                _ => report
                    .unknown("credentials", "a wrong secret gets no clearer answer; use --sign-in"),
            }
            report.ok("token method", format!("{name} is understood"));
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
        _ => {
            report.unknown("credentials", "it needs a working token method");
            report.fail("token method", format!("with {name}, {}", with_remedy(outcome)));
        }
    }
}

async fn probe(mut config: Config, method: TokenMethod) -> Error {
    config.token_method = method;
    let reply = async { Client::new(config)?.refresh(&"made-up-by-doctor".into()).await }.await;
    reply.err().unwrap_or(Error::Misconfigured(Cause::Setting("a made-up token was accepted")))
}

pub fn with_remedy(error: Error) -> String {
    let remedy = match error.cause() {
        Cause::Dns => "Check the host in TPU_OAUTH_URL, and this machine's DNS",
        Cause::Tls => {
            "Check the host in TPU_OAUTH_URL. If your network has its own CA, add it to the \
             system's store or name it in SSL_CERT_FILE"
        }
        Cause::Timeout | Cause::Connection => "Check TPU_OAUTH_URL, the firewall and HTTPS_PROXY",
        Cause::WrongClient | Cause::Unauthorized => {
            "Copy TPU_CLIENT_ID and TPU_CLIENT_SECRET from the dashboard again (the api_key is \
             neither), and check that TPU has reviewed the application"
        }
        Cause::Forbidden(_) | Cause::NotJson(401 | 403) => {
            "Add this server's IP address to the trusted zone, and check the allowed grant types"
        }
        Cause::NotUnderstood(_) | Cause::Redirected(_) | Cause::NotJson(_) => {
            "Check TPU_OAUTH_URL, and set TPU_TOKEN_METHOD=auto"
        }
        Cause::DeadGrant => "Check the redirect URI in the dashboard, or try TPU_PKCE=false",
        Cause::ServerError(_) => "Try again later",
        Cause::Setting(_) => "Check TPU_OAUTH_URL and the system's CA certificates",
        _ => "Report this, with the output of `doctor --sign-in`",
    };
    format!("{}. {remedy}.", error.cause())
}
