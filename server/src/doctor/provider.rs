//! The checks that call the provider.

use std::{
    env,
    time::{Duration, SystemTime},
};

use tpu_oauth::{Attempt, Cause, Client, Config, Error, TokenMethod, Url};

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
    if let Err(error) = check_credentials(report, config).await {
        report.fail("credentials", with_remedy(error));
    }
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

/// What the server says to a made-up code and a made-up refresh token. If it calls one dead, it has
/// understood the request and, if it works like league/oauth2-server, accepted the client first.
struct Probe {
    by_grant_type: [(&'static str, Error); 2],
    method: TokenMethod,
}

impl Probe {
    /// Uses the client as `serve` does, so the secret goes into a URL only where it would there.
    async fn send(config: Config) -> Result<Self, Error> {
        let client = Client::new(config)?;
        let attempt = Attempt::new(Url::parse("http://localhost/").expect("a valid constant"));
        let made_up = "made-up-by-doctor".into();
        let accepted = Error::Misconfigured(Cause::Setting("a made-up token was accepted"));
        let refresh = client.refresh(&made_up).await.err().unwrap_or(accepted);
        let code =
            client.exchange(&attempt, &attempt.state, &made_up).await.err().unwrap_or(accepted);
        let by_grant_type = [("refresh_token", refresh), ("authorization_code", code)];
        Ok(Self { by_grant_type, method: client.token_method() })
    }

    fn has(&self, cause: Cause) -> bool {
        self.by_grant_type.iter().any(|(_, error)| error.cause() == cause)
    }
}

async fn check_credentials(report: &mut Report, config: &Config) -> Result<(), Error> {
    let probe = Probe::send(config.clone()).await?;
    let [(_, outcome), _] = probe.by_grant_type;
    if probe.has(Cause::DeadGrant) {
        let mut impostor = config.clone();
        (impostor.client_secret, impostor.token_method) = ("not-the-secret".into(), probe.method);
        if Probe::send(impostor).await?.has(Cause::DeadGrant) {
            report.unknown("credentials", "a wrong secret gets no clearer answer; use --sign-in");
        } else {
            report.ok("credentials", "accepted, and a wrong secret is not");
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
        cause => {
            report.unknown("credentials", "it needs a working token method");
            let is_pinned = config.token_method != TokenMethod::Auto;
            let hint = is_pinned && matches!(cause, Cause::NotUnderstood(_) | Cause::NotJson(_));
            let hint = if hint { " Or set TPU_TOKEN_METHOD=auto." } else { "" };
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
            (cause, None) => report.unknown("grant types", format!("{grant_type}: {cause}")),
        }
    }
}

/// For a client whose credentials work: league 8 words this refusal like a wrong secret.
pub fn refused_grant_type(grant_type: &str, error: Error) -> Option<String> {
    let remedy = "Allow this grant type in the dashboard's OAuth settings";
    matches!(error.cause(), Cause::WrongClient | Cause::Forbidden(400) | Cause::NotUnderstood(400))
        .then(|| format!("{grant_type} is not allowed. {remedy}."))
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
             neither), and check that TPU has reviewed the application and allows its grant types"
        }
        Cause::Forbidden(_) | Cause::NotJson(401 | 403) => {
            "Add this server's IP address to the trusted zone, and check the allowed grant types"
        }
        Cause::NotUnderstood(_) | Cause::Redirected(_) | Cause::NotJson(_) => "Check TPU_OAUTH_URL",
        Cause::DeadToken => {
            return "TPU refuses a token that it has just issued. Check that no proxy on the way \
                    strips the Authorization header; otherwise the fault is TPU's."
                .into();
        }
        Cause::DeadGrant => "Check the redirect URI in the dashboard, or try TPU_PKCE=false",
        Cause::ServerError(_) => "Try again later",
        Cause::Setting(_) => "Check TPU_OAUTH_URL and the system's CA certificates",
        _ => "Report this, with the output of `doctor --sign-in`",
    };
    format!("{}. {remedy}.", error.cause())
}
