//! Decides what a reply means: a success, or which [`Error`].
//!
//! Only a reply that clearly rejects a code or token becomes [`Error::Rejected`], because that
//! error signs a user out.
//!
//! TPU does not document its errors, so these rules are inferred. They cover the standard codes
//! ([RFC 6749, section 5.2]), and the PHP software that TPU seems to run: league/oauth2-server
//! (versions 8 and 9) inside the Yii framework.
//!
//! [RFC 6749, section 5.2]: https://www.rfc-editor.org/rfc/rfc6749#section-5.2

use serde_json::Value;

use crate::{Cause, Error, json};

/// The words in Yii's 404 for an account that has been deleted.
const DELETED_USER: &str = "unable to find user";

/// The credential that a request carried. The same reply can mean different things for each.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Credential {
    Code,
    RefreshToken,
    /// The `sig` of a request for the application's own token.
    Signature,
    AccessToken,
}

/// An HTTP reply, read to its end.
#[derive(Clone)]
pub(crate) struct Reply {
    pub status: u16,
    /// The body. It is `Some(Null)` if the body is empty, and `None` if it is not JSON.
    pub json: Option<Value>,
}

impl Reply {
    /// Returns the body of a successful reply, or the error that any other reply stands for.
    pub fn into_body(self, credential: Credential) -> Result<Value, Error> {
        let status = self.effective_status();

        match (status, self.json) {
            (200..=299, Some(body)) => Ok(body),
            (300..=399, _) => Err(Error::Misconfigured(Cause::Redirected(status))),
            (408 | 429 | 500.., _) => Err(Error::Unavailable(Cause::ServerError(status))),
            (405, _) => Err(Error::Misconfigured(Cause::NotUnderstood(status))),
            (_, None) => Err(Error::Unavailable(Cause::NotJson(status))),
            (_, Some(body)) => Err(ErrorReply::new(status, &body).classify(credential)),
        }
    }

    /// The HTTP status, unless a 2xx has an error in its body, as TPU's REST API may send. Then it
    /// is the status of that error.
    pub fn effective_status(&self) -> u16 {
        match (self.status, &self.json) {
            (200..=299, Some(body)) => error_status_in(body).unwrap_or(self.status),
            _ => self.status,
        }
    }

    /// Whether the server refused this request itself, and so would refuse it again. A time-out
    /// (408) or a rate limit (429) says nothing about the request.
    pub fn is_refusal(&self) -> bool {
        match self.effective_status() {
            408 | 429 => false,
            status => (400..=499).contains(&status),
        }
    }

    /// Whether the server has read our parameters: it sent tokens, or its error is about the code,
    /// token, user or grant type that we sent.
    pub fn shows_that_the_grant_was_read(&self) -> bool {
        let Some(body) = &self.json else {
            return false;
        };

        match self.effective_status() {
            200..=299 => body.get("access_token").is_some(),
            status @ 400..=499 => ErrorReply::new(status, body).is_about_the_grant(),
            _ => false,
        }
    }

    /// Whether the server refused the HTTP method, or found no parameters in the request.
    pub fn was_not_understood(&self) -> bool {
        let Err(error) = self.clone().into_body(Credential::Code) else {
            return false;
        };

        matches!(error.cause(), Cause::NotUnderstood(_) | Cause::NotJson(404))
    }

    /// Whether the body is JSON and not empty. The OAuth server answers with JSON. A gateway in
    /// front of it sends HTML, or nothing.
    pub fn has_json_body(&self) -> bool {
        self.json.as_ref().is_some_and(|body| !body.is_null())
    }

    /// Whether two replies have the same status, error code and description.
    pub fn says_the_same_as(&self, other: &Self) -> bool {
        self.effective_status() == other.effective_status()
            && self.error_reply() == other.error_reply()
    }

    fn error_reply(&self) -> Option<ErrorReply> {
        let body = self.json.as_ref()?;
        Some(ErrorReply::new(self.effective_status(), body))
    }
}

/// The HTTP status that goes with the error in a body, if the body has an error.
fn error_status_in(body: &Value) -> Option<u16> {
    for field in ["status", "code"] {
        if let Some(status @ 400..=599) = json::id(&body[field]) {
            return u16::try_from(status).ok();
        }
    }

    let error = &body["error"];
    match json::text(error).as_deref() {
        Some("access_denied" | "invalid_token" | "invalid_client") => Some(401),
        Some("server_error" | "temporarily_unavailable") => Some(500),
        // `"error": 0` is a way to say "no error".
        Some("0") => None,
        Some(_) => Some(400),
        None if *error == true || error.is_object() => Some(400),
        None => None,
    }
}

/// The parts of a JSON error that distinguish one error from another. The text is in lowercase.
#[derive(PartialEq)]
struct ErrorReply {
    status: u16,
    /// OAuth's `error` field, such as `invalid_grant`. It is empty in Yii's errors.
    code: String,
    /// All the fields that explain the error in words.
    description: String,
}

impl ErrorReply {
    fn new(status: u16, body: &Value) -> Self {
        let lowercase = |field: &str| json::text(&body[field]).unwrap_or_default().to_lowercase();
        let descriptions = ["error_description", "message", "hint"].map(lowercase);

        Self {
            status,
            code: lowercase("error"),
            description: descriptions.join(" "),
        }
    }

    fn classify(&self, credential: Credential) -> Error {
        if self.is_about_the_client() {
            return Error::Misconfigured(Cause::WrongClient);
        }
        if self.status == 403 || self.code == "unauthorized_client" {
            return Error::Misconfigured(Cause::Forbidden(self.status));
        }

        match credential {
            Credential::Code | Credential::RefreshToken => self.classify_for_grant(credential),
            Credential::AccessToken => self.classify_for_access_token(),
            Credential::Signature => self.not_understood(),
        }
    }

    /// The error for a refused code or refresh token. OAuth calls both a "grant".
    fn classify_for_grant(&self, credential: Credential) -> Error {
        let dead_grant = Error::Rejected(Cause::DeadGrant);

        if self.code == "unsupported_grant_type" {
            return self.not_understood();
        }
        if self.is_about_a_deleted_user() {
            return dead_grant;
        }
        // Any other 404 means that our URL is wrong.
        if self.status == 404 {
            return self.not_understood();
        }

        // `invalid_grant` is the standard code. Version 8 of league/oauth2-server, which TPU seems
        // to run, sends 401 `invalid_request` for an expired or revoked refresh token, and
        // `access_denied` for a blocked user.
        let has_dead_grant_code = matches!(
            (self.status, self.code.as_str()),
            (_, "invalid_grant" | "access_denied") | (401, "invalid_request")
        );
        if has_dead_grant_code {
            return dead_grant;
        }

        // We always send `client_id` and `grant_type`. If the error complains about one of them,
        // the server has not read our parameters, so it says nothing about the code or token.
        if self.mentions(&["`client_id`", "`grant_type`", "grant type"]) {
            return self.not_understood();
        }
        // TPU's server appears to use the PHP framework Yii. Its error replies have no OAuth error
        // code, so we recognise the error by its description.
        if self.mentions(&["refresh token is invalid", "authorization grant", "denied"]) {
            return dead_grant;
        }

        match (self.status, self.code.as_str()) {
            // This is how league/oauth2-server 8 answers a code that is malformed, expired or used.
            (400, "invalid_request" | "") if credential == Credential::Code => dead_grant,
            (401, _) => Error::Misconfigured(Cause::Unauthorized),
            _ => self.not_understood(),
        }
    }

    /// The error for a refused access token. A 401 means that it is expired or revoked
    /// ([RFC 6750, section 3.1](https://www.rfc-editor.org/rfc/rfc6750#section-3.1)).
    fn classify_for_access_token(&self) -> Error {
        if self.status == 401 || self.is_about_a_deleted_user() {
            Error::Rejected(Cause::DeadToken)
        } else {
            self.not_understood()
        }
    }

    /// Whether the server refused our client id or secret.
    fn is_about_the_client(&self) -> bool {
        // TPU's server appears to use the PHP framework Yii. Its error replies have no OAuth error
        // code, so we recognise the error by its description.
        if self.code.is_empty() {
            return self.mentions(&["client authentication", "invalid client", "invalid_client"]);
        }

        self.code == "invalid_client"
    }

    /// Whether the error is about the code, token, user or grant type that we sent.
    fn is_about_the_grant(&self) -> bool {
        let has_grant_code = matches!(self.code.as_str(), "invalid_grant" | "unauthorized_client");
        let describes_the_grant = self.mentions(&[
            "revoked",
            "expired",
            "decrypt",
            "refresh token is invalid",
            DELETED_USER,
        ]);

        has_grant_code || describes_the_grant
    }

    fn is_about_a_deleted_user(&self) -> bool {
        self.status == 404 && self.mentions(&[DELETED_USER])
    }

    /// Whether the description has any of these phrases.
    fn mentions(&self, phrases: &[&str]) -> bool {
        phrases
            .iter()
            .any(|phrase| self.description.contains(phrase))
    }

    fn not_understood(&self) -> Error {
        Error::Misconfigured(Cause::NotUnderstood(self.status))
    }
}
