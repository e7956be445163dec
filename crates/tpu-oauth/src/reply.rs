//! Turns the error replies of league 8, league 9 and Yii into an [`Error`].
//!
//! Only a reply that clearly says so ends a sign-in. All of this is inferred, not documented.

use serde_json::Value;

use crate::{Cause, Error, json, transport::Reply};

/// How the Yii module words its 404 for an account that is gone.
const DELETED_USER: &str = "unable to find user";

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
        let mut stated = ["status", "code"]
            .into_iter()
            .filter_map(|name| json::id(&body[name]));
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

    /// Whether it has tokens, or speaks of the very code, token, user or grant type that was sent.
    pub fn shows_that_the_grant_was_read(&self) -> bool {
        let Some(body) = &self.json else { return false };
        let (error, prose) = words(body);
        let fates = [
            "revoked",
            "expired",
            "decrypt",
            "refresh token is invalid",
            DELETED_USER,
        ];
        match self.effective_status() {
            200..=299 => body.get("access_token").is_some(),
            400..=499 => {
                matches!(&*error, "invalid_grant" | "unauthorized_client")
                    || fates.iter().any(|fate| prose.contains(fate))
            }
            _ => false,
        }
    }

    /// Whether the server refused the method, or found no parameters in the request.
    pub fn was_not_understood(&self) -> bool {
        let error = self
            .clone()
            .accept(Presented::Code)
            .err()
            .map(|error| error.cause());
        matches!(error, Some(Cause::NotUnderstood(_) | Cause::NotJson(404)))
    }

    /// As opposed to a page of a web server, a gateway or a filter in front of it.
    pub fn is_from_the_app(&self) -> bool {
        self.json.as_ref().is_some_and(|body| !body.is_null())
    }

    pub fn says_the_same_as(&self, other: &Self) -> bool {
        let gist = |reply: &Self| (reply.effective_status(), reply.json.as_ref().map(words));
        gist(self) == gist(other)
    }
}

/// The error code, and the fields that explain it, in lowercase.
fn words(body: &Value) -> (String, String) {
    let lowercase = |name: &str| json::text(&body[name]).unwrap_or_default().to_lowercase();
    (
        lowercase("error"),
        ["error_description", "message", "hint"]
            .map(lowercase)
            .join(" "),
    )
}

fn judge(status: u16, body: &Value, presented: Presented) -> Error {
    let (error, prose) = words(body);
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
    let is_user_gone = status == 404 && says(&[DELETED_USER]);
    if presented == Presented::AccessToken {
        let is_dead = status == 401 || is_user_gone;
        return if is_dead {
            Error::Rejected(Cause::DeadToken)
        } else {
            not_understood
        };
    }
    let saw_no_parameters = says(&["`client_id`", "`grant_type`", "grant type"]);
    if presented == Presented::Signature || error == "unsupported_grant_type" {
        return not_understood;
    }
    match (status, error.as_str()) {
        (404, _) if is_user_gone => dead_grant,
        (404, _) => not_understood,
        (_, "invalid_grant" | "access_denied") | (401, "invalid_request") => dead_grant,
        _ if saw_no_parameters => not_understood,
        _ if says(&["refresh token is invalid", "authorization grant", "denied"]) => dead_grant,
        (400, "invalid_request" | "") if presented == Presented::Code => dead_grant,
        (401, _) => Error::Misconfigured(Cause::Unauthorized),
        _ => not_understood,
    }
}
