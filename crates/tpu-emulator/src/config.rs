use std::collections::HashSet;

use serde::Deserialize;
use serde_json::{Value, json};
use url::{Host, Url};

/// Who can sign in, to what, and how the server behaves. Each part has a default.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Default: one with id `demo`, secret `demo-secret` and API key `demo-api-key`.
    pub clients: Vec<Application>,
    /// Default: `ivanov`, `kim`, `featherstonehaugh` and `petrova`, with the password `demo`.
    pub accounts: Vec<Account>,
    /// How to read the unclear parts of the documentation.
    pub dialect: Dialect,
}

/// A registered OAuth client.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Application {
    /// The `client_id`.
    pub id: String,
    /// The `client_secret`.
    pub secret: String,
    /// Where redirects may go, compared down to the root domain. Default: loopback names.
    #[serde(default = "loopback_names")]
    pub trusted_domains: Vec<String>,
    /// Opens the REST API.
    pub api_key: Option<String>,
    /// Opens application tokens, signed with HMAC-SHA256.
    pub signing_key: Option<String>,
}

/// A fictitious person.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields of TPU's `/user`")]
pub struct Account {
    pub user_id: i64,
    pub login: String,
    /// Default: `demo`.
    #[serde(default = "demo_password")]
    pub password: String,
    pub lichnost_id: Option<i64>,
    pub last_name: Option<String>,
    pub first_name: Option<String>,
    pub patronymic: Option<String>,
    pub email: Option<String>,
    /// The `studies` of `student/info`, served as they are.
    #[serde(default)]
    pub studies: Vec<Value>,
    /// Overrides [`Dialect::access_token_seconds`].
    pub access_token_seconds: Option<u32>,
}

/// One plausible reading of TPU's documentation.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Dialect {
    /// Default: both.
    pub token_methods: TokenMethods,
    /// Default: league 8.
    pub errors: ErrorStyle,
    /// Default: optional.
    pub pkce: Pkce,
    /// Whether the exchange needs `state`. Default: yes.
    pub require_state: bool,
    /// Whether a refresh replaces the refresh token. Default: yes.
    pub rotate_refresh_tokens: bool,
    /// Whether a GET that [`TokenMethods::Post`] rules out gets 405. Default: no.
    pub refuse_get_with_405: bool,
    /// Whether clients are allowed the `authorization_code` grant type. Default: yes.
    pub allow_code_grant: bool,
    /// Whether they are allowed `refresh_token`. One is issued either way. Default: yes.
    pub allow_refresh_grant: bool,
    /// Whether every access token gets 401, as behind a stripped header. Default: no.
    pub refuse_access_tokens: bool,
    /// Whether a wrong API key gets 401, like a dead token, in place of 403. Default: no.
    pub refuse_api_key_with_401: bool,
    /// Default: 24 hours.
    pub access_token_seconds: u32,
    /// Default: a week.
    pub refresh_token_seconds: u32,
    /// Default: 10 minutes.
    pub code_seconds: u32,
}

/// The HTTP methods that `/access_token` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TokenMethods {
    /// Parameters are read from the query only, so a form POST looks empty.
    Get,
    /// Parameters are read from the form only, so a GET looks empty.
    Post,
    /// Either.
    Both,
}

/// The shape and status of error replies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorStyle {
    /// league/oauth2-server 8: a dead refresh token is 401 `invalid_request`.
    League8,
    /// league/oauth2-server 9: it is 400 `invalid_grant`.
    League9,
    /// Yii's `{name, message, code, status}`.
    Yii,
}

/// What happens to a PKCE challenge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pkce {
    /// Verified when sent.
    Optional,
    /// `/authorize` refuses a request without one.
    Required,
    /// Never looked at.
    Ignored,
}

fn loopback_names() -> Vec<String> {
    ["localhost", "127.0.0.1", "[::1]"].map(String::from).into()
}

fn demo_password() -> String {
    "demo".into()
}

impl Application {
    /// A client that trusts loopback names, with no REST API and no application tokens.
    pub fn new(id: &str, secret: &str) -> Self {
        Self {
            id: id.into(),
            secret: secret.into(),
            trusted_domains: loopback_names(),
            api_key: None,
            signing_key: None,
        }
    }

    /// TPU compares addresses only down to the root domain.
    pub(crate) fn trusts(&self, url: &Url) -> bool {
        let root = |name: &str| {
            name.rsplit('.')
                .take(2)
                .map(str::to_lowercase)
                .collect::<Vec<_>>()
        };
        let matches = |trusted: &String| match url.host() {
            Some(Host::Domain(name)) => root(name) == root(trusted),
            _ => url.host_str() == Some(trusted),
        };
        matches!(url.scheme(), "http" | "https") && self.trusted_domains.iter().any(matches)
    }
}

impl Account {
    /// An account with the password `demo`. `full_name` is last name, first name, patronymic.
    pub fn new(user_id: i64, login: &str, full_name: &str) -> Self {
        let mut names = full_name.split_whitespace().map(String::from);
        Self {
            user_id,
            login: login.into(),
            password: demo_password(),
            lichnost_id: user_id.checked_add(700_000),
            last_name: names.next(),
            first_name: names.next(),
            patronymic: names.next(),
            email: Some(format!("{login}@example.edu")),
            studies: Vec::new(),
            access_token_seconds: None,
        }
    }

    pub(crate) fn full_name(&self) -> String {
        let names = [&self.last_name, &self.first_name, &self.patronymic];
        names
            .into_iter()
            .filter_map(Option::as_deref)
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn studying(mut self, group: &str, school: &str, programme: &str, form: &str) -> Self {
        self.studies.push(json!({
            "gruppa": group,
            "department": school,
            "direction_of_training": programme,
            "form_of_education": form,
        }));
        self
    }
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), String> {
        let clients = self
            .clients
            .iter()
            .map(|client| format!("client id {}", client.id));
        let accounts = self.accounts.iter().flat_map(|account| {
            [
                format!("login {}", account.login),
                format!("user_id {}", account.user_id),
            ]
        });
        let mut seen = HashSet::new();
        match clients
            .chain(accounts)
            .find(|name| !seen.insert(name.clone()))
        {
            Some(name) => Err(format!("the {name} is used twice")),
            None => Ok(()),
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        let computing = "Школа информационных технологий";
        let energy = "Школа энергетики";
        Self {
            clients: vec![Application {
                api_key: Some("demo-api-key".into()),
                signing_key: Some("demo-signing-key".into()),
                ..Application::new("demo", "demo-secret")
            }],
            accounts: vec![
                Account::new(1001, "ivanov", "Иванов Иван Иванович").studying(
                    "8К41",
                    computing,
                    "09.03.04 Программная инженерия",
                    "Очная",
                ),
                Account::new(1002, "kim", "Ким Мина")
                    .studying("5А31", energy, "13.03.02 Электроэнергетика", "Очная")
                    .studying("З-8В42", computing, "09.03.01 Информатика", "Заочная"),
                Account::new(
                    1003,
                    "featherstonehaugh",
                    "Featherstonehaugh-Wolfeschlegelsteinhausen Maximiliana-Alexandrina",
                )
                .studying(
                    "0АМ5И",
                    "School of Nuclear Engineering",
                    "Nuclear Science",
                    "Full-time",
                ),
                Account::new(1004, "petrova", "Петрова Анна Сергеевна"),
            ],
            dialect: Dialect::default(),
        }
    }
}

impl Default for Dialect {
    fn default() -> Self {
        Self {
            token_methods: TokenMethods::Both,
            errors: ErrorStyle::League8,
            pkce: Pkce::Optional,
            require_state: true,
            rotate_refresh_tokens: true,
            refuse_get_with_405: false,
            allow_code_grant: true,
            allow_refresh_grant: true,
            refuse_access_tokens: false,
            refuse_api_key_with_401: false,
            access_token_seconds: 24 * 3600,
            refresh_token_seconds: 7 * 24 * 3600,
            code_seconds: 600,
        }
    }
}
