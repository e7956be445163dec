//! The two endpoints that tell who owns an access token: `/user` and `/check-token`.

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Cause, Client, Error, Secret, json, reply::Credential};

/// A person, as [`Client::user`] describes them.
///
/// Only `user_id` is always there. A field that TPU leaves out, or leaves blank, is `None`.
///
/// ```
/// use tpu_oauth::User;
///
/// fn greeting(user: &User) -> String {
///     match &user.first_name {
///         Some(name) => format!("Hello, {name}"),
///         None => "Hello".to_owned(),
///     }
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct User {
    /// The account's id. Use it as the key of your own data, because logins and names change.
    pub user_id: i64,
    /// The id of the person who has the account. *Lichnost* is Russian for "person".
    pub lichnost_id: Option<i64>,
    /// The user's login at the university.
    pub login: Option<String>,
    /// The email address.
    pub email: Option<String>,
    /// Last name, first name and patronymic.
    pub full_name: Option<String>,
    /// The last name (фамилия).
    pub last_name: Option<String>,
    /// The first name (имя).
    pub first_name: Option<String>,
    /// The patronymic (отчество).
    pub patronymic: Option<String>,
}

/// What [`Client::check_token`] says about a valid token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TokenInfo {
    /// `personal` for a user's token, or `system` for an application's own.
    pub kind: Option<String>,
    /// The application that the token was issued to.
    pub client_id: Option<String>,
    /// The owner of a personal token.
    pub user_id: Option<i64>,
    /// The owner's [`User::lichnost_id`].
    pub lichnost_id: Option<i64>,
    /// The owner's login.
    pub username: Option<String>,
    /// When the token was issued, as `YYYY-MM-DD hh:mm:ss`. TPU names no time zone; it is probably
    /// Tomsk's.
    pub created: Option<String>,
    /// When the token expires, in the same form. Use it for display only, since the zone is unknown.
    pub expired: Option<String>,
}

impl Client {
    /// Asks who owns this access token.
    ///
    /// # Errors
    /// [`Error::Rejected`] if the token is expired or revoked. [`Error::Unavailable`] if the reply
    /// has no user id.
    pub async fn user(&self, access_token: &Secret) -> Result<User, Error> {
        let body = self.get_with_token("user", access_token).await?;
        parse_user(&body)
    }

    /// Asks whether an access token is still valid, and whose it is.
    ///
    /// # Errors
    /// [`Error::Rejected`] if the token is expired or revoked.
    pub async fn check_token(&self, access_token: &Secret) -> Result<TokenInfo, Error> {
        let body = self.get_with_token("check-token", access_token).await?;
        parse_token_info(&body)
    }

    /// Sends a GET with the token in `Authorization: Bearer`
    /// ([RFC 6750, section 2.1](https://www.rfc-editor.org/rfc/rfc6750#section-2.1)).
    async fn get_with_token(&self, path: &str, access_token: &Secret) -> Result<Value, Error> {
        let request = self
            .transport
            .request(Method::GET, self.endpoint(path))
            .bearer_auth(access_token.expose());

        let reply = self.transport.send(request).await?;
        reply.into_body(Credential::AccessToken)
    }
}

fn parse_user(body: &Value) -> Result<User, Error> {
    let Some(user_id) = json::id(&body["user_id"]) else {
        return Err(Error::Unavailable(Cause::MissingField("user_id")));
    };

    let last_name = find_name(body, "last_name", "familiya");
    let first_name = find_name(body, "first_name", "imya");
    let patronymic = find_name(body, "patronymic", "otchestvo");
    let full_name = json::text(&body["full_name"])
        .or_else(|| join_names([&last_name, &first_name, &patronymic]));

    Ok(User {
        user_id,
        lichnost_id: json::id(&body["lichnost_id"]),
        login: json::text(&body["login"]),
        email: json::text(&body["email"]),
        full_name,
        last_name,
        first_name,
        patronymic,
    })
}

/// Finds one part of the name. TPU sends it under an English key, or under a Russian key in a
/// nested object.
fn find_name(body: &Value, english_key: &str, russian_key: &str) -> Option<String> {
    json::text(&body[english_key])
        .or_else(|| json::text(&body["elements"][russian_key]))
        .or_else(|| json::text(&body["lichnost"][russian_key]))
}

fn join_names(names: [&Option<String>; 3]) -> Option<String> {
    let known_names: Vec<&str> = names.into_iter().filter_map(Option::as_deref).collect();
    if known_names.is_empty() {
        return None;
    }
    Some(known_names.join(" "))
}

/// Reads a reply such as `{"message": "Valid", "body": {…}}`. The status is not enough, because a
/// 200 may say in its message that the token is invalid.
fn parse_token_info(reply: &Value) -> Result<TokenInfo, Error> {
    let message = json::text(&reply["message"])
        .unwrap_or_default()
        .to_lowercase();
    let details = &reply["body"];

    let says_invalid = ["invalid", "not valid", "expired", "revoked"]
        .iter()
        .any(|phrase| message.contains(phrase));
    if says_invalid {
        return Err(Error::Rejected(Cause::DeadToken));
    }

    let says_valid = match message.as_str() {
        "valid" => true,
        "" | "ok" => details.is_object(),
        _ => false,
    };
    if !says_valid {
        return Err(Error::Unavailable(Cause::MissingField("message")));
    }

    Ok(TokenInfo {
        kind: json::text(&details["type"]),
        client_id: json::text(&details["client_id"]),
        user_id: json::id(&details["user_id"]),
        lichnost_id: json::id(&details["lichnost_id"]),
        username: json::text(&details["username"]),
        created: json::text(&details["created"]),
        expired: json::text(&details["expired"]),
    })
}
