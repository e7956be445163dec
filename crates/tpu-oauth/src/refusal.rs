//! Turns the error replies of league 8, league 9 and Yii into an [`Error`].
//!
//! Only a reply that clearly says so ends a sign-in. All of this is inferred, not documented.

use serde_json::Value;

use crate::{Cause, Error, json, transport::Reply};

/// The credential that a request presented.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Presented {
    Code,
    RefreshToken,
    Signature,
    AccessToken,
}

impl Reply {
    /// The body of a successful reply.
    pub fn accept(self, presented: Presented) -> Result<Value, Error> {
        let status = self.effective_status();
        match (status, self.json) {
            (300..=399, _) => Err(Error::Misconfigured(Cause::Redirected(status))),
            (408 | 429 | 500.., _) => Err(Error::Unavailable(Cause::ServerError(status))),
            (405, _) => Err(Error::Misconfigured(Cause::NotUnderstood(status))),
            (_, None) => Err(Error::Unavailable(Cause::NotJson(status))),
            (200..=299, Some(body)) => Ok(body),
            (_, Some(body)) => Err(judge(status, &body, presented)),
        }
    }

    /// The HTTP status, or the one that an error inside a 200 stands for.
    pub fn effective_status(&self) -> u16 {
        let (200..=299, Some(body)) = (self.status, &self.json) else {
            return self.status;
        };
        let mut stated = ["status", "code"].into_iter().filter_map(|name| json::id(&body[name]));
        if let Some(status) = stated.find(|status| (400..600).contains(status)) {
            return status as u16;
        }
        match json::text(&body["error"]).as_deref() {
            Some("access_denied" | "invalid_token" | "invalid_client") => 401,
            Some("server_error" | "temporarily_unavailable") => 500,
            Some("0") => self.status,
            Some(_) => 400,
            None if body["error"] == true || body["error"].is_object() => 400,
            None => self.status,
        }
    }
}

fn judge(status: u16, body: &Value, presented: Presented) -> Error {
    let lowercase = |name: &str| json::text(&body[name]).unwrap_or_default().to_lowercase();
    let error = lowercase("error");
    let prose = ["error_description", "message", "hint"].map(lowercase).join(" ");
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| prose.contains(phrase));
    let not_understood = Error::Misconfigured(Cause::NotUnderstood(status));
    let dead_grant = Error::Rejected(Cause::DeadGrant);

    // Yii drops `error`, but passes on the message of league's exception.
    let wrong_client = ["client authentication", "invalid client", "invalid_client"];
    if error == "invalid_client" || error.is_empty() && says(&wrong_client) {
        return Error::Misconfigured(Cause::WrongClient);
    }
    if status == 403 || error == "unauthorized_client" {
        return Error::Misconfigured(Cause::Forbidden(status));
    }
    if presented == Presented::AccessToken {
        return if status == 401 { Error::Rejected(Cause::DeadToken) } else { not_understood };
    }
    let saw_no_parameters = says(&["`client_id`", "`grant_type`", "grant type"]);
    if presented == Presented::Signature || error == "unsupported_grant_type" {
        return not_understood;
    }
    match (status, error.as_str()) {
        (_, "invalid_grant" | "access_denied") | (401, "invalid_request") => dead_grant,
        _ if saw_no_parameters => not_understood,
        _ if says(&["refresh token is invalid", "authorization grant", "denied"]) => dead_grant,
        (400, "invalid_request" | "") if presented == Presented::Code => dead_grant,
        (401, _) => Error::Misconfigured(Cause::Unauthorized),
        _ => not_understood,
    }
}
