//! The `studies` field of `/auth/me?with=studies`.

use std::collections::HashSet;

use parking_lot::Mutex;
use serde_json::{Value, json};
use tpu_oauth::Study;

use super::{SignedIn, Visitor};
use crate::Error;

/// The reasons for a null `studies` that are in the log already.
#[derive(Default)]
pub(super) struct LoggedReasons(Mutex<HashSet<&'static str>>);

/// Returns the user's studies, or null if they cannot be fetched. The rest of the profile is still
/// useful then, so this is no error. The log gives each reason once.
pub(super) async fn studies_json(visitor: &Visitor, signed_in: &SignedIn) -> Value {
    match fetch_studies(visitor, signed_in).await {
        Ok(studies) => studies.iter().map(study_json).collect(),
        Err(reason) => {
            let is_new_reason = visitor
                .auth()
                .reasons_for_no_studies()
                .0
                .lock()
                .insert(reason);
            if is_new_reason {
                tracing::warn!("`studies` is null, because {reason}");
            }
            Value::Null
        }
    }
}

async fn fetch_studies(
    visitor: &Visitor,
    signed_in: &SignedIn,
) -> Result<Vec<Study>, &'static str> {
    if visitor.sessions().client().config().api_key.is_none() {
        return Err(
            "TPU_API_KEY is not set; copy the key of your app's version from TPU's dashboard",
        );
    }
    signed_in.studies().await.map_err(|error| match error {
        Error::Misconfigured => "the REST API refuses our call; check TPU_API_KEY",
        Error::NotAllowed => {
            "the request has a bearer token, and only a session can call the REST API"
        }
        Error::SignedOut => "the session ended during the call",
        _ => "the REST API or the database is unavailable",
    })
}

fn study_json(study: &Study) -> Value {
    let mut json = json!({
        "group": study.group,
        "school": study.school,
        "programme": study.programme,
        "form": study.form,
    });
    if let Some(status) = &study.status {
        json["status"] = status.as_str().into();
    }
    json
}
