//! Checks TPU's REST API, which gives a student's group and school.

use tpu_oauth::{Cause, Client, Config, Error, Secret};

use super::Report;

/// Says what is missing without an API key. A key itself cannot be checked without a user's token.
pub fn report_on_key(report: &Report, config: &Config, with_sign_in: bool) {
    if config.api_key.is_none() {
        report.off(
            "REST API",
            "TPU_API_KEY is not set, so no student's group is known: there is no study card, \
             `studies` in /auth/me?with=studies is null, and /tpu-api/ gives 404. To turn these \
             on, set it to the api_key of your application's version, from the dashboard.",
        );
    } else if !with_sign_in {
        let reason = "only `doctor --sign-in` shows whether TPU accepts TPU_API_KEY";
        report.unknown("REST API", reason);
    }
}

/// Calls the REST API with a real user's token, as part of `doctor --sign-in`.
pub async fn check(
    report: &mut Report,
    client: &Client,
    access_token: &Secret,
    api_paths: &[String],
) {
    if client.config().api_key.is_none() {
        report.off("REST API", "not tried, because TPU_API_KEY is not set");
        return;
    }

    // The portal does not need `auth/user` itself. It only forwards calls to it from `/tpu-api/`,
    // so the check runs only if `PORTAL_API_PATHS` allows that path.
    if api_paths.iter().any(|path| path == "auth/user") {
        check_auth_user(report, client, access_token).await;
    }

    match client.studies(access_token).await {
        Ok(studies) if studies.is_empty() => {
            let detail = "the reply lists no studies; sign in as a student to see their shape";
            report.ok("student/info", detail);
        }
        Ok(_) => report.ok("student/info", "the reply is understood"),
        Err(error) => report.fail("student/info", with_remedy(error)),
    }
}

async fn check_auth_user(report: &mut Report, client: &Client, access_token: &Secret) {
    let error = match client.api_get("auth/user", &[], access_token).await {
        Ok(reply) if reply.status < 300 => {
            report.ok("auth/user", "the API key and the token are accepted");
            return;
        }
        Ok(reply) => Error::Misconfigured(Cause::Forbidden(reply.status)),
        Err(error) => error,
    };

    report.fail("auth/user", with_remedy(error));
}

fn with_remedy(error: Error) -> String {
    let problem = match error {
        // The OAuth server's `/user` has just accepted the same token, so the API key is the likely
        // cause.
        Error::Rejected(_) => "the REST API refuses a token that works".to_owned(),
        _ => error.cause().to_string(),
    };

    format!("{problem}. Check TPU_API_KEY and TPU_API_URL, or try TPU_API_CREDENTIALS=query.")
}
