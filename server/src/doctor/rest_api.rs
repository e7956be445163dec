//! Checks TPU's REST API, which gives a student's group and school.

use tpu_oauth::{Client, Error, Secret};

use super::Report;

/// Calls the REST API with a real user's token, as part of `doctor --sign-in`.
pub async fn check(report: &mut Report, client: &Client, access_token: &Secret) {
    if client.config().api_key.is_none() {
        return;
    }

    match client.studies(access_token).await {
        Ok(_) => report.ok("student/info", "the reply is understood"),
        Err(error) => report.fail("student/info", with_remedy(error)),
    }
}

fn with_remedy(error: Error) -> String {
    let problem = match error {
        // `/user` has just accepted the same token, so the API key is the likely cause.
        Error::Rejected(_) => "the REST API refuses a token that works".to_owned(),
        _ => error.cause().to_string(),
    };

    format!("{problem}. Check TPU_API_KEY and TPU_API_URL, or try TPU_API_CREDENTIALS=query.")
}
