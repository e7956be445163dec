//! Settings for the behaviour that TPU's documentation does not describe clearly.

use serde::Deserialize;

/// One way in which TPU's server might behave.
///
/// TPU's documentation does not answer some questions, such as the form of its errors. Run your
/// tests under several dialects, and your app will not depend on one guess.
///
/// # Example
///
/// A server that does not accept a POST at `/access_token`:
///
/// ```
/// use tpu_emulator::{Config, Emulator, TokenMethods};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let mut config = Config::default();
/// config.dialect.token_methods = TokenMethods::Get;
/// let emulator = Emulator::start(config).await?;
///
/// let reply = reqwest::Client::new()
///     .post(format!("{}/access_token", emulator.url()))
///     .form(&[("grant_type", "refresh_token")])
///     .send()
///     .await?;
/// assert!(reply.text().await?.contains("unsupported_grant_type"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Dialect {
    /// The HTTP methods that `/access_token` accepts. Default: both GET and POST.
    pub token_methods: TokenMethods,
    /// The form of error replies. Default: that of league/oauth2-server 8.
    pub errors: ErrorStyle,
    /// Whether PKCE is optional, required or ignored. Default: optional.
    pub pkce: Pkce,
    /// Whether the code exchange needs `state`. TPU's table of parameters lists it there, but
    /// TPU's own example leaves it out, as OAuth does. Default: no.
    pub require_state: bool,
    /// Whether a client's id and secret may come in HTTP Basic. TPU documents them only as
    /// parameters. Default: yes.
    pub allow_basic_auth: bool,
    /// Whether a refresh replaces the refresh token too. Default: yes.
    pub rotate_refresh_tokens: bool,
    /// Whether a GET gets 405 under [`TokenMethods::Post`], and not `unsupported_grant_type`.
    /// Default: no.
    pub refuse_get_with_405: bool,
    /// Whether clients may use the `authorization_code` grant type. Default: yes.
    pub allow_code_grant: bool,
    /// Whether clients may use the `refresh_token` grant type. They get a refresh token even if
    /// they may not use it. Default: yes.
    pub allow_refresh_grant: bool,
    /// Whether every access token gets 401, as when a gateway drops the `Authorization` header.
    /// Default: no.
    pub refuse_access_tokens: bool,
    /// Whether a wrong API key gets 401, like an invalid token, and not 403. Default: no.
    pub refuse_api_key_with_401: bool,
    /// The lifetime of an access token. Default: 24 hours.
    pub access_token_seconds: u32,
    /// The lifetime of a refresh token. Default: a week.
    pub refresh_token_seconds: u32,
    /// The lifetime of an authorization code. Default: 10 minutes, the most that
    /// [RFC 6749 §4.1.2](https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2) recommends.
    pub code_seconds: u32,
}

impl Default for Dialect {
    fn default() -> Self {
        Self {
            token_methods: TokenMethods::Both,
            errors: ErrorStyle::League8,
            pkce: Pkce::Optional,
            require_state: false,
            allow_basic_auth: true,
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

/// The HTTP methods that `/access_token` accepts.
///
/// [RFC 6749 §3.2](https://www.rfc-editor.org/rfc/rfc6749#section-3.2) requires POST. TPU's
/// documentation says GET in one place, and POST in another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TokenMethods {
    /// The server reads only the query, so a POST of a form seems to have no parameters.
    Get,
    /// The server reads only the form, so a GET seems to have no parameters.
    Post,
    /// The server reads the query of a GET, and the form of a POST.
    Both,
}

/// The status and body of error replies.
///
/// TPU's server seems to use the PHP framework Yii with the library league/oauth2-server. This is
/// not confirmed, so the emulator can answer in the style of either.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorStyle {
    /// Like league/oauth2-server 8: an invalid refresh token gets 401 `invalid_request`.
    League8,
    /// Like league/oauth2-server 9: an invalid refresh token gets 400 `invalid_grant`.
    League9,
    /// The statuses of version 8, with Yii's body: `{name, message, code, status}`.
    Yii,
}

/// How the server treats PKCE ([RFC 7636](https://www.rfc-editor.org/rfc/rfc7636)).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pkce {
    /// The server verifies a challenge if the client sends one.
    Optional,
    /// `/authorize` refuses a request that has no challenge.
    Required,
    /// The server reads neither the challenge nor the verifier.
    Ignored,
}
