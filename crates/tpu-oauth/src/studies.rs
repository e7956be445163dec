//! The REST method `student/info`: a student's group, school and programme.

use serde_json::Value;

use crate::{Cause, Client, Error, Secret, json};

/// One course of study. A student may have several.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Study {
    /// The study group. TPU calls this field `gruppa`.
    pub group: Option<String>,
    /// The school. TPU calls this field `department`.
    pub school: Option<String>,
    /// The degree programme. TPU calls this field `direction_of_training`.
    pub programme: Option<String>,
    /// The form of study, such as full-time. TPU calls this field `form_of_education`.
    pub form: Option<String>,
    /// The student's standing, exactly as TPU gives it. TPU documents no list of values, and a
    /// study that has ended may still be listed.
    pub status: Option<String>,
}

impl Client {
    /// Asks the REST API what the owner of `access_token` studies.
    ///
    /// An empty list means only that TPU lists no studies. It does not prove that the user is staff.
    ///
    /// ```
    /// # use tpu_oauth::{Client, Error, Secret};
    /// # async fn example(client: Client, access_token: Secret) -> Result<(), Error> {
    /// let studies = client.studies(&access_token).await?;
    /// let groups: Vec<String> = studies.into_iter().filter_map(|study| study.group).collect();
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    /// As [`Client::api_get`], and [`Error::Unavailable`] for a reply of an unknown shape.
    pub async fn studies(&self, access_token: &Secret) -> Result<Vec<Study>, Error> {
        let reply = self.api_get("student/info", &[], access_token).await?;

        match reply.status {
            200..=299 => {
                parse_studies(&reply.body).ok_or(Error::Unavailable(Cause::MissingField("studies")))
            }
            403 => Err(Error::Misconfigured(Cause::Forbidden(403))),
            status => Err(Error::Unavailable(Cause::ServerError(status))),
        }
    }
}

/// Returns `None` if the reply has an unknown shape, so that a student is not mistaken for someone
/// with no studies.
fn parse_studies(body: &Value) -> Option<Vec<Study>> {
    let entries = find_entries(body)?;
    if entries.is_empty() {
        return Some(Vec::new());
    }

    let studies: Vec<Study> = entries.into_iter().filter_map(parse_study).collect();
    if studies.is_empty() {
        return None;
    }
    Some(studies)
}

/// Finds the list in `studies`, or else in `data.studies`.
fn find_entries(body: &Value) -> Option<Vec<&Value>> {
    let parent = match body.get("data") {
        Some(data) if body.get("studies").is_none() => data,
        _ => body,
    };

    match parent.get("studies") {
        Some(Value::Array(entries)) => Some(entries.iter().collect()),
        // PHP writes an array as an object if its indexes have gaps.
        Some(Value::Object(entries)) => Some(entries.values().collect()),
        Some(Value::Null) => Some(Vec::new()),
        // PHP writes an empty object as `[]`, so this is a reply with no fields, and no studies.
        None if parent.as_array().is_some_and(Vec::is_empty) => Some(Vec::new()),
        _ => None,
    }
}

/// Returns `None` if the entry has none of the fields that describe a study. `status` does not
/// count, because an error reply could have a field with that name.
fn parse_study(entry: &Value) -> Option<Study> {
    let study = Study {
        group: json::text(&entry["gruppa"]),
        school: json::text(&entry["department"]),
        programme: json::text(&entry["direction_of_training"]),
        form: json::text(&entry["form_of_education"]),
        status: None,
    };
    if study == Study::default() {
        return None;
    }

    let status = json::text(&entry["status"]);
    Some(Study { status, ..study })
}
