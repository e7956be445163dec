//! `/user` and `/check-token`.

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Cause, Client, Error, Secret, json, reply::Presented};

/// A person, as `/user` describes them. Only the id is certain; blank values are `None`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct User {
    /// The account's id. Key your own data by this: logins and names change.
    pub user_id: i64,
    /// The id of the person behind the account.
    pub lichnost_id: Option<i64>,
    /// The corporate login.
    pub login: Option<String>,
    /// The email address.
    pub email: Option<String>,
    /// Last name, first name and patronymic.
    pub full_name: Option<String>,
    /// Фамилия.
    pub last_name: Option<String>,
    /// Имя.
    pub first_name: Option<String>,
    /// Отчество.
    pub patronymic: Option<String>,
}

/// What `/check-token` says of a valid token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TokenInfo {
    /// `personal` or `system`.
    pub kind: Option<String>,
    /// The application that the token was issued to.
    pub client_id: Option<String>,
    /// The owner of a personal token.
    pub user_id: Option<i64>,
    /// The person behind that account.
    pub lichnost_id: Option<i64>,
    /// Their login.
    pub username: Option<String>,
    /// `YYYY-MM-DD hh:mm:ss` with no time zone, presumably Tomsk's. For display only.
    pub created: Option<String>,
    /// Like `created`. Never decide validity by it.
    pub expired: Option<String>,
}

impl Client {
    /// Who owns this access token.
    ///
    /// # Errors
    /// [`Error::Rejected`] if the token is dead, [`Error::Unavailable`] if no user id comes back.
    pub async fn user(&self, access_token: &Secret) -> Result<User, Error> {
        parse_user(&self.get_as_bearer("user", access_token).await?)
    }

    /// Asks whether a token is still valid, and whose it is.
    ///
    /// # Errors
    /// [`Error::Rejected`] if it is not.
    pub async fn check_token(&self, access_token: &Secret) -> Result<TokenInfo, Error> {
        parse_token_info(&self.get_as_bearer("check-token", access_token).await?)
    }

    async fn get_as_bearer(&self, path: &str, token: &Secret) -> Result<Value, Error> {
        let request = self.http.request(Method::GET, self.endpoint(path));
        self.http
            .send(request.bearer_auth(token.expose()))
            .await?
            .accept(Presented::AccessToken)
    }
}

fn parse_user(body: &Value) -> Result<User, Error> {
    let name = |english: &str, russian: &str| {
        [
            &body[english],
            &body["elements"][russian],
            &body["lichnost"][russian],
        ]
        .into_iter()
        .find_map(json::text)
    };
    let last_name = name("last_name", "familiya");
    let first_name = name("first_name", "imya");
    let patronymic = name("patronymic", "otchestvo");
    let parts: Vec<&str> = [&last_name, &first_name, &patronymic]
        .into_iter()
        .filter_map(Option::as_deref)
        .collect();
    Ok(User {
        user_id: json::id(&body["user_id"])
            .ok_or(Error::Unavailable(Cause::MissingField("user_id")))?,
        lichnost_id: json::id(&body["lichnost_id"]),
        login: json::text(&body["login"]),
        email: json::text(&body["email"]),
        full_name: json::text(&body["full_name"])
            .or_else(|| (!parts.is_empty()).then(|| parts.join(" "))),
        last_name,
        first_name,
        patronymic,
    })
}

fn parse_token_info(reply: &Value) -> Result<TokenInfo, Error> {
    let message = json::text(&reply["message"])
        .unwrap_or_default()
        .to_lowercase();
    if ["invalid", "not valid", "expired", "revoked"]
        .iter()
        .any(|word| message.contains(word))
    {
        return Err(Error::Rejected(Cause::DeadToken));
    }
    let body = &reply["body"];
    let is_confirmed = message == "valid" || matches!(&*message, "" | "ok") && body.is_object();
    if !is_confirmed {
        return Err(Error::Unavailable(Cause::MissingField("message")));
    }
    Ok(TokenInfo {
        kind: json::text(&body["type"]),
        client_id: json::text(&body["client_id"]),
        user_id: json::id(&body["user_id"]),
        lichnost_id: json::id(&body["lichnost_id"]),
        username: json::text(&body["username"]),
        created: json::text(&body["created"]),
        expired: json::text(&body["expired"]),
    })
}
