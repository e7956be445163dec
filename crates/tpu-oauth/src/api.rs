//! TPU's REST API. Known only from what public integrations send.

use reqwest::{Method, header::HeaderValue};
use serde_json::Value;

use crate::{Cause, Client, Error, Secret, client::below, json, reply::Presented};

/// Where REST calls carry the API key and the user's token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ApiCredentials {
    /// In `apiKey` and `Authorization` headers.
    Headers,
    /// As `apiKey` and `access_token` in the query, where the server may log them.
    Query,
}

/// The answer of a REST method.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ApiReply {
    /// A success, or a 4xx other than 401. An error inside a 200 gives that error's status.
    pub status: u16,
    /// The body, with any echo of the key or the token blanked out.
    pub body: Value,
}

/// One course of study, from `student/info`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Study {
    /// `gruppa`.
    pub group: Option<String>,
    /// `department`.
    pub school: Option<String>,
    /// `direction_of_training`.
    pub programme: Option<String>,
    /// `form_of_education`.
    pub form: Option<String>,
}

impl Client {
    /// Calls a REST method such as `auth/user` for the owner of `access_token`.
    ///
    /// # Errors
    /// [`Error::Rejected`] on a 401: refresh and try once more. [`Error::Misconfigured`] without
    /// an API key.
    pub async fn api_get(
        &self,
        path: &str,
        query: &[(String, String)],
        access_token: &Secret,
    ) -> Result<ApiReply, Error> {
        let no_key = Error::Misconfigured(Cause::Setting("there is no usable API key"));
        let key = self.config.api_key.as_ref().ok_or(no_key)?.expose();
        let token = access_token.expose();
        let request = self
            .http
            .request(Method::GET, below(&self.config.api_url, path))
            .query(query);
        let request = match self.config.api_credentials {
            ApiCredentials::Query => request.query(&[("apiKey", key), ("access_token", token)]),
            ApiCredentials::Headers => {
                let mut key = HeaderValue::from_str(key).map_err(|_| no_key)?;
                key.set_sensitive(true);
                request.header("apiKey", key).bearer_auth(token)
            }
        };
        let reply = self.http.send(request).await?;
        let status = reply.effective_status();
        let mut body = match reply.json {
            Some(body) if matches!(status, 400 | 402..500) => body,
            _ => reply.accept(Presented::AccessToken)?,
        };
        blank_out(&mut body, &[key, token]);
        Ok(ApiReply { status, body })
    }

    /// What the owner of `access_token` studies. Staff have no studies.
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

fn blank_out(value: &mut Value, secrets: &[&str]) {
    let clean = |text: &str| {
        secrets.iter().fold(text.to_owned(), |text, secret| {
            text.replace(secret, "[hidden]")
        })
    };
    match value {
        Value::String(text) => *text = clean(text),
        Value::Array(items) => items.iter_mut().for_each(|item| blank_out(item, secrets)),
        Value::Object(fields) => {
            for (name, mut field) in std::mem::take(fields) {
                blank_out(&mut field, secrets);
                fields.insert(clean(&name), field);
            }
        }
        Value::Number(number) if secrets.contains(&&*number.to_string()) => *value = Value::Null,
        _ => {}
    }
}

fn parse_studies(body: &Value) -> Option<Vec<Study>> {
    let holder = body
        .get("data")
        .filter(|_| body.get("studies").is_none())
        .unwrap_or(body);
    let entries: Vec<&Value> = match holder.get("studies") {
        Some(Value::Array(entries)) => entries.iter().collect(),
        // PHP writes an array with gaps as an object.
        Some(Value::Object(entries)) => entries.values().collect(),
        Some(Value::Null) => Vec::new(),
        None if holder.as_array().is_some_and(Vec::is_empty) => Vec::new(),
        _ => return None,
    };
    let parse = |entry: &Value| {
        let study = Study {
            group: json::text(&entry["gruppa"]),
            school: json::text(&entry["department"]),
            programme: json::text(&entry["direction_of_training"]),
            form: json::text(&entry["form_of_education"]),
        };
        (study != Study::default()).then_some(study)
    };
    let studies: Vec<Study> = entries.iter().copied().filter_map(parse).collect();
    (entries.is_empty() || !studies.is_empty()).then_some(studies)
}
