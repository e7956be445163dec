//! Checks the client id and secret, the token method (GET or POST) and the grant types. No user has
//! to sign in for this.
//!
//! It sends an invented refresh token and an invented code. An OAuth server authenticates the
//! client before it looks at either ([RFC 6749, section 3.2.1]). So the answer "this token is
//! invalid" shows that the server has understood the request and accepted our credentials.
//!
//! [RFC 6749, section 3.2.1]: https://www.rfc-editor.org/rfc/rfc6749#section-3.2.1

use tpu_oauth::{Attempt, Cause, Client, Config, Error, Secret, TokenMethod};

use super::{
    Report,
    remedy::{refused_grant_type, with_remedy},
};

/// The server's answers to an invented refresh token and an invented code.
struct Probe {
    refresh_error: Error,
    code_error: Error,
    /// The client's token method after both calls.
    method: TokenMethod,
}

impl Probe {
    /// Sends both requests with the same client code as `serve`. So the client secret is put into a
    /// URL (by a GET) only if `serve` would do that too.
    async fn send(config: Config, attempt: &Attempt) -> Result<Self, Error> {
        let client = Client::new(config)?;
        let made_up = Secret::from("made-up-by-doctor");

        let refresh = client.refresh(&made_up).await;
        let exchange = client.exchange(attempt, &attempt.state, &made_up).await;

        let was_accepted = Error::Misconfigured(Cause::Setting("a made-up token was accepted"));
        Ok(Self {
            refresh_error: refresh.err().unwrap_or(was_accepted),
            code_error: exchange.err().unwrap_or(was_accepted),
            method: client.token_method(),
        })
    }

    fn errors(&self) -> [Error; 2] {
        [self.refresh_error, self.code_error]
    }

    /// Whether the server accepted the request itself, and rejected only the invented token or
    /// code. OAuth calls both a "grant".
    fn reached_the_grant(&self) -> bool {
        self.errors()
            .iter()
            .any(|error| error.cause() == Cause::DeadGrant)
    }
}

pub async fn check(report: &mut Report, config: &Config, attempt: &Attempt) -> Result<(), Error> {
    let probe = Probe::send(config.clone(), attempt).await?;
    if !probe.reached_the_grant() {
        report_refusal(report, config, &probe);
        return Ok(());
    }

    // The server has rejected only the invented token or code. That proves that our client secret
    // is right only if a wrong secret gets a different answer.
    let secret_is_checked = refuses_a_wrong_secret(config, probe.method, attempt).await?;
    if secret_is_checked {
        report.ok("credentials", "accepted, and a wrong secret is not");
    } else {
        let reason = "a wrong secret gets no clearer answer; use --sign-in";
        report.unknown("credentials", reason);
    }

    let method = match probe.method {
        TokenMethod::Auto => find_token_method(config, attempt, secret_is_checked).await?,
        known_method => known_method,
    };
    report_token_method(report, method);

    report_grant_types(report, &probe);
    Ok(())
}

/// Names the method that works. [`TokenMethod::Auto`] means that no answer has shown it.
pub fn report_token_method(report: &Report, method: TokenMethod) {
    match method {
        TokenMethod::Get => report.ok("token method", "GET is understood"),
        TokenMethod::Post => report.ok("token method", "POST is understood"),
        _ => {
            let reason = "the answers do not show whether it is GET or POST; use --sign-in";
            report.unknown("token method", reason);
        }
    }
}

/// Finds whether GET or POST has worked, when the server's errors were too brief to show it. It
/// repeats the probe with POST only. If the server now refuses the request before it looks at the
/// token, the working method was GET.
async fn find_token_method(
    config: &Config,
    attempt: &Attempt,
    secret_is_checked: bool,
) -> Result<TokenMethod, Error> {
    let mut post_only = config.clone();
    post_only.token_method = TokenMethod::Post;

    let probe = Probe::send(post_only, attempt).await?;
    if probe.errors().into_iter().any(is_temporary) {
        return Ok(TokenMethod::Auto);
    }
    if !probe.reached_the_grant() {
        return Ok(TokenMethod::Get);
    }

    // The POST seems to have worked. But a server that ignores the body of a POST may give the same
    // brief error as for an invalid token. Such a server cannot see the client secret either, so
    // only a server that reads the body complains about a wrong secret.
    if !secret_is_checked {
        Ok(TokenMethod::Auto)
    } else if refuses_a_wrong_secret(config, TokenMethod::Post, attempt).await? {
        Ok(TokenMethod::Post)
    } else {
        Ok(TokenMethod::Get)
    }
}

fn is_temporary(error: Error) -> bool {
    matches!(
        error.cause(),
        Cause::ServerError(_) | Cause::Timeout | Cause::Connection
    )
}

async fn refuses_a_wrong_secret(
    config: &Config,
    method: TokenMethod,
    attempt: &Attempt,
) -> Result<bool, Error> {
    let mut config = config.clone();
    config.client_secret = "not-the-secret".into();
    config.token_method = method;

    let errors = Probe::send(config, attempt).await?.errors();
    Ok(errors
        .iter()
        .all(|error| matches!(error, Error::Misconfigured(_))))
}

/// Explains a probe that failed before the server looked at the invented token.
fn report_refusal(report: &mut Report, config: &Config, probe: &Probe) {
    let error = probe.refresh_error;

    match error.cause() {
        // This is OAuth's `unauthorized_client`: the application may not use this grant type.
        Cause::Forbidden(400) => {
            report.unknown("credentials", "it needs a grant type that is allowed");
            report_grant_types(report, probe);
        }
        Cause::WrongClient | Cause::Forbidden(_) => {
            report.fail("credentials", with_remedy(error));
            report.unknown("token method", "it needs accepted credentials");
        }
        Cause::Unauthorized => {
            for check in ["credentials", "token method"] {
                report.unknown(check, "the server's refusal does not say; use --sign-in");
            }
        }
        // This proves nothing: a server may crash on an invented token, and still accept a real
        // one.
        _ if is_temporary(error) => {
            report.unknown("credentials", with_remedy(error));
            report.unknown("token method", "it needs an answer");
            report.is_inconclusive = true;
        }
        cause => {
            let mut problem = with_remedy(error);
            let may_be_the_method = matches!(cause, Cause::NotUnderstood(_) | Cause::NotJson(_));
            if may_be_the_method && config.token_method != TokenMethod::Auto {
                problem += " Or set TPU_TOKEN_METHOD=auto.";
            }

            report.unknown("credentials", "it needs a working token method");
            report.fail("token method", problem);
        }
    }
}

fn report_grant_types(report: &mut Report, probe: &Probe) {
    report_grant_type(report, "refresh_token", probe.refresh_error);
    report_grant_type(report, "authorization_code", probe.code_error);
}

fn report_grant_type(report: &mut Report, grant_type: &str, error: Error) {
    let cause = error.cause();

    if cause == Cause::DeadGrant {
        report.ok("grant types", format!("{grant_type} is allowed"));
    } else if let Some(problem) = refused_grant_type(grant_type, error) {
        report.fail("grant types", problem);
    } else {
        report.unknown("grant types", format!("{grant_type}: {cause}"));
        report.is_inconclusive = true;
    }
}
