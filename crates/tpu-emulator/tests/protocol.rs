//! The emulator as an OAuth client and a browser see it.
#![expect(clippy::unwrap_used, reason = "a helper fails its test by panicking")]

use std::{process::Command, time::Duration};

use oauth2::{TokenResponse, basic::BasicClient};
use reqwest::{Method, RequestBuilder, Url};
use testkit::{Browser, Process, Reply, free_port};
use tpu_emulator::{Config, Dialect, Emulator, Endpoint, ErrorStyle, Fault, Pkce, TokenMethods};

const CALLBACK: &str = "http://localhost/callback";

async fn start_emulator() -> Emulator {
    Emulator::start(Config::default()).await.unwrap()
}

/// Sets the default dialect with one test's changes.
fn set_dialect(emulator: &Emulator, change: impl FnOnce(&mut Dialect)) {
    let mut dialect = Dialect::default();
    change(&mut dialect);
    emulator.set_dialect(dialect);
}

/// Returns a valid authorization URL for the default client.
fn authorize_url(emulator: &Emulator) -> String {
    authorize_url_for(emulator, "demo", CALLBACK)
}

fn authorize_url_for(emulator: &Emulator, client_id: &str, redirect_uri: &str) -> String {
    let base = format!("{}/authorize?response_type=code&state=s", emulator.url());
    let query = [("client_id", client_id), ("redirect_uri", redirect_uri)];
    Url::parse_with_params(&base, query).unwrap().into()
}

fn with_challenge(authorize_url: &str, challenge: &str) -> String {
    format!("{authorize_url}&code_challenge_method=S256&code_challenge={challenge}")
}

/// Goes through the login form, and returns the authorization code.
async fn get_code(authorize_url: &str, login: &str) -> String {
    let callback = Browser::default().authorize(authorize_url, login).await;
    let (_, from_code) = callback.split_once("code=").unwrap();
    let (code, _) = from_code.split_once('&').unwrap();
    code.into()
}

/// Sends the code exchange of TPU's documentation. `changes` override its parameters.
async fn exchange(emulator: &Emulator, code: &str, changes: &[(&str, &str)]) -> Reply {
    let query = [
        ("client_id", "demo"),
        ("client_secret", "demo-secret"),
        ("grant_type", "authorization_code"),
        ("code", code),
        ("state", "s"),
        ("redirect_uri", CALLBACK),
    ];
    let url = format!("{}/access_token", emulator.url());
    Browser::default()
        .send(Method::GET, &url, |request| {
            request.query(&query).query(changes)
        })
        .await
}

async fn get_with_token(url: &str, access_token: &str) -> Reply {
    let bearer = format!("Bearer {access_token}");
    Browser::default()
        .get_with(url, "authorization", &bearer)
        .await
}

fn status_and_error(reply: &Reply) -> (u16, String) {
    let body = reply.json();
    let error = body["error"].as_str().unwrap_or_default();
    (reply.status, error.into())
}

/// Sends a request for the `oauth2` crate, which is built here with no HTTP client of its own.
async fn send_for_oauth2(request: oauth2::HttpRequest) -> reqwest::Result<oauth2::HttpResponse> {
    let (parts, body) = request.into_parts();
    let reply = reqwest::Client::new()
        .post(parts.uri.to_string())
        .headers(parts.headers)
        .body(body)
        .send()
        .await?;

    let mut response = oauth2::HttpResponse::default();
    *response.status_mut() = reply.status();
    *response.headers_mut() = reply.headers().clone();
    *response.body_mut() = reply.bytes().await?.into();
    Ok(response)
}

#[tokio::test]
async fn the_oauth2_crate_completes_the_flow() {
    let emulator = start_emulator().await;
    let base = emulator.url();
    let client = BasicClient::new(oauth2::ClientId::new("demo".into()))
        .set_client_secret(oauth2::ClientSecret::new("demo-secret".into()))
        .set_auth_type(oauth2::AuthType::RequestBody)
        .set_auth_uri(oauth2::AuthUrl::new(format!("{base}/authorize")).unwrap())
        .set_token_uri(oauth2::TokenUrl::new(format!("{base}/access_token")).unwrap())
        .set_redirect_uri(oauth2::RedirectUrl::new(CALLBACK.into()).unwrap());

    let (challenge, verifier) = oauth2::PkceCodeChallenge::new_random_sha256();
    let (url, _state) = client
        .authorize_url(oauth2::CsrfToken::new_random)
        .set_pkce_challenge(challenge)
        .url();
    let code = get_code(url.as_str(), "ivanov").await;

    let old_tokens = client
        .exchange_code(oauth2::AuthorizationCode::new(code))
        .set_pkce_verifier(verifier)
        .request_async(&send_for_oauth2)
        .await
        .unwrap();

    // The refresh token works once.
    let refresh = || {
        client
            .exchange_refresh_token(old_tokens.refresh_token().unwrap())
            .request_async(&send_for_oauth2)
    };
    let new_tokens = refresh().await.unwrap();
    assert!(matches!(
        refresh().await,
        Err(oauth2::RequestTokenError::ServerResponse(_))
    ));
    assert_eq!(emulator.calls(Some("ivanov")).spent_refresh, 1);

    for (tokens, status) in [(&old_tokens, 401), (&new_tokens, 200)] {
        let user = get_with_token(&format!("{base}/user"), tokens.access_token().secret()).await;
        assert_eq!(user.status, status);
    }
}

#[tokio::test]
async fn a_code_needs_every_parameter_and_works_once_for_ten_minutes() {
    let emulator = start_emulator().await;
    let url = authorize_url(&emulator);
    let code = get_code(&url, "kim").await;

    for (change, status) in [
        (("client_secret", "wrong"), 401),
        (("redirect_uri", "http://localhost/other"), 400),
        (("grant_type", "password"), 400),
    ] {
        let reply = exchange(&emulator, &code, &[change]).await;
        assert_eq!(reply.status, status, "{change:?}");
    }

    let first_use = exchange(&emulator, &code, &[]).await;
    assert_eq!(first_use.json()["expires_in"], 86_400);
    let second_use = exchange(&emulator, &code, &[]).await;
    assert_eq!(second_use.status, 400);

    let late_code = get_code(&url, "kim").await;
    emulator.advance(Duration::from_secs(601));
    assert_eq!(exchange(&emulator, &late_code, &[]).await.status, 400);
}

#[tokio::test]
async fn the_exchange_needs_state_only_if_the_dialect_says_so() {
    let emulator = start_emulator().await;
    let code = get_code(&authorize_url(&emulator), "kim").await;
    let status_with = async |state| exchange(&emulator, &code, &[("state", state)]).await.status;

    set_dialect(&emulator, |dialect| dialect.require_state = true);
    assert_eq!(status_with("").await, 400);
    assert_eq!(status_with("another").await, 400);

    // TPU's own example has no `state`.
    emulator.set_dialect(Dialect::default());
    assert_eq!(status_with("").await, 200);
}

#[tokio::test]
async fn the_loser_of_a_refresh_race_is_counted() {
    let emulator = start_emulator().await;
    let code = get_code(&authorize_url(&emulator), "kim").await;
    let tokens = exchange(&emulator, &code, &[]).await.json();
    let grant = [
        ("grant_type", "refresh_token"),
        ("refresh_token", tokens["refresh_token"].as_str().unwrap()),
    ];

    emulator.inject(Fault::delay(Duration::from_millis(200)));
    let refresh = || exchange(&emulator, "", &grant);
    let (first, second) = tokio::join!(refresh(), refresh());

    let mut statuses = [first.status, second.status];
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 401]);
    assert_eq!(emulator.calls(Some("kim")).spent_refresh, 1);
}

#[tokio::test]
async fn the_form_and_the_logout_page_fail_when_a_fault_names_them() {
    let emulator = start_emulator().await;
    let browser = Browser::default();
    let url = authorize_url(&emulator);
    let logout_url = format!("{}/auth/logout?redirect={CALLBACK}", emulator.url());
    let submit = async |login| {
        let form = [("login", login), ("password", "demo")];
        browser.post_form(&url, &form).await.status
    };

    emulator.inject(Fault::status(500));
    assert_eq!(browser.get(&url).await.status, 200);

    emulator.inject(Fault::status(503).at(Endpoint::Authorize).times(1));
    assert_eq!(browser.get(&url).await.status, 503);

    emulator.inject(
        Fault::status(503)
            .at(Endpoint::Authorize)
            .for_login("ivanov"),
    );
    assert_eq!(submit("ivanov").await, 503);
    assert_eq!(submit("kim").await, 302);

    // A failed logout leaves the single-sign-on session alive.
    emulator.inject(
        Fault::status(502)
            .at(Endpoint::Logout)
            .for_login("kim")
            .times(1),
    );
    assert_eq!(browser.get(&logout_url).await.status, 502);
    assert!(browser.get(&url).await.location().contains("code="));

    assert_eq!(browser.get(&logout_url).await.location(), CALLBACK);
    assert_eq!(emulator.calls(Some("kim")).logout, 2);
    assert_eq!(emulator.calls(Some("ivanov")).logout, 0);
}

#[tokio::test]
async fn pkce_is_verified_required_or_ignored() {
    let emulator = start_emulator().await;
    let plain_url = authorize_url(&emulator);
    let url_with_challenge = with_challenge(&plain_url, &"a".repeat(43));
    let wrong_verifier = "b".repeat(43);

    for (pkce, status_with_no_challenge, status_with_wrong_verifier) in [
        (Pkce::Optional, 200, 400),
        (Pkce::Required, 400, 400),
        (Pkce::Ignored, 200, 200),
    ] {
        set_dialect(&emulator, |dialect| dialect.pkce = pkce);

        let form = Browser::default().get(&plain_url).await;
        assert_eq!(form.status, status_with_no_challenge, "{pkce:?}");

        let code = get_code(&url_with_challenge, "kim").await;
        let reply = exchange(&emulator, &code, &[("code_verifier", &wrong_verifier)]).await;
        assert_eq!(reply.status, status_with_wrong_verifier, "{pkce:?}");
    }
}

#[tokio::test]
async fn redirects_go_to_trusted_domains_only() {
    let mut config = Config::default();
    config.clients[0].trusted_domains = vec!["app.uni.example".into()];
    let emulator = Emulator::start(config).await.unwrap();
    let browser = Browser::default();

    for (client_id, redirect_uri, status) in [
        ("demo", "https://other.uni.example/x", 200),
        ("demo", "https://uni.example.evil.example/", 401),
        ("stranger", "https://app.uni.example/", 401),
    ] {
        let url = authorize_url_for(&emulator, client_id, redirect_uri);
        assert_eq!(browser.get(&url).await.status, status);
    }

    let base = emulator.url();
    let logout_url = format!("{base}/auth/logout?redirect=https://evil.example/");
    assert_eq!(browser.get(&logout_url).await.status, 400);
}

#[tokio::test]
async fn single_sign_on_lasts_until_logout() {
    let emulator = start_emulator().await;
    let browser = Browser::default();
    let url = authorize_url(&emulator);

    let wrong_form = [("login", "kim"), ("password", "wrong")];
    let refused = browser.post_form(&url, &wrong_form).await;
    assert!(refused.text.contains("Wrong login"));
    assert!(refused.text.contains("Never type a real password"));

    let declined = browser.post_form(&url, &[("decline", "1")]).await;
    assert_eq!(
        declined.location(),
        format!("{CALLBACK}?error=access_denied&state=s")
    );

    let form = [("login", "kim"), ("password", "demo")];
    let not_remembered = browser.post_form(&url, &form).await;
    assert!(!not_remembered.header("set-cookie").contains("Max-Age"));

    let form = [("login", "kim"), ("password", "demo"), ("remember", "on")];
    let remembered = browser.post_form(&url, &form).await;
    assert!(remembered.header("set-cookie").contains("Max-Age"));

    // The browser now gets a code with no form.
    assert!(browser.get(&url).await.location().contains("code="));

    // After a logout, even a copy of the cookie gets the form.
    let browser_with_old_cookie = browser.snapshot();
    let logout_url = format!("{}/auth/logout?redirect={CALLBACK}", emulator.url());
    assert_eq!(browser.get(&logout_url).await.location(), CALLBACK);
    assert_eq!(browser_with_old_cookie.get(&url).await.status, 200);
}

#[tokio::test]
async fn the_binary_reads_the_example_file_and_is_controlled_over_http() {
    let port = free_port();
    let address = format!("127.0.0.1:{port}");
    let mut command = Command::new(env!("CARGO_BIN_EXE_tpu-emulator"));
    command.args(["--config", "example.toml", "--listen", &address]);
    let _emulator = Process::listening(&mut command, port).await;

    let browser = Browser::default();
    let control = async |name: &str, body: &'static str| {
        let url = format!("http://{address}/control/{name}");
        let add_json = |request: RequestBuilder| {
            request
                .header("content-type", "application/json")
                .body(body)
        };
        browser.send(Method::POST, &url, add_json).await
    };

    let issued = control("token", r#"{"client_id":"my-app","login":"smirnova"}"#).await;
    let token = issued.json()["access_token"].as_str().unwrap().to_owned();
    let get_user = async || get_with_token(&format!("http://{address}/user"), &token).await;
    assert_eq!(get_user().await.json()["full_name"], "Смирнова Ольга");

    control("fault", r#"{"endpoint":"user","status":503,"times":1}"#).await;
    assert_eq!(get_user().await.status, 503);
    assert_eq!(get_user().await.status, 200);

    let misspelt_login = control("revoke", r#"{"login":"smirnov"}"#).await;
    assert_eq!(misspelt_login.status, 404);
    let not_json = browser
        .post(&format!("http://{address}/control/revoke"))
        .await;
    assert_eq!(not_json.status, 415);

    control("expire", r#"{"login":"smirnova"}"#).await;
    assert_eq!(get_user().await.status, 401);
    assert_eq!(control("calls", "{}").await.json()["user"], 4);
}

#[test]
fn a_mistake_in_the_file_is_named_by_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "\u{FEFF}[[clients]]\r\nid = 'a'\r\nsecrett = 'hunter2'\r\n";
    std::fs::write(&file, text).unwrap();

    let mut command = Command::new(env!("CARGO_BIN_EXE_tpu-emulator"));
    let output = command.arg("--config").arg(file.path()).output().unwrap();

    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        message.contains("line 3: unknown field `secrett`"),
        "{message}"
    );
    assert!(!message.contains("hunter2"), "{message}");
}

/// The expected replies are those of league/oauth2-server 8.
#[tokio::test]
async fn it_is_as_strict_as_league() {
    let emulator = start_emulator().await;
    let browser = Browser::default();
    let plain_url = authorize_url(&emulator);
    let url_with_challenge = with_challenge(&plain_url, &"a".repeat(43));

    let invalid_request = (400, "invalid_request".to_owned());
    for (url, verifier) in [
        (&plain_url, "b".repeat(43)),
        (&url_with_challenge, "short".into()),
        (&url_with_challenge, "!".repeat(43)),
    ] {
        let code = get_code(url, "kim").await;
        let reply = exchange(&emulator, &code, &[("code_verifier", &verifier)]).await;
        assert_eq!(status_and_error(&reply), invalid_request);
    }
    let url_with_bad_challenge = with_challenge(&plain_url, &"!".repeat(43));
    let reply = browser.get(&url_with_bad_challenge).await;
    assert_eq!(status_and_error(&reply), invalid_request);

    let unsupported_grant_type = (400, "unsupported_grant_type".to_owned());
    set_dialect(&emulator, |dialect| {
        dialect.token_methods = TokenMethods::Post;
    });
    for reply in [
        exchange(&emulator, "code", &[]).await,
        browser.get(&plain_url.replace("client_id=demo", "")).await,
        browser
            .get(&plain_url.replace("type=code", "type=token"))
            .await,
    ] {
        assert_eq!(status_and_error(&reply), unsupported_grant_type);
    }
}

#[tokio::test]
async fn client_credentials_may_come_as_http_basic_unless_the_dialect_refuses_it() {
    let emulator = start_emulator().await;
    let code = get_code(&authorize_url(&emulator), "kim").await;
    let url = format!("{}/access_token", emulator.url());
    let form = [
        ("grant_type", "authorization_code"),
        ("code", &code),
        ("state", "s"),
        ("redirect_uri", CALLBACK),
    ];

    for (is_allowed, secret, status) in [
        (true, "wrong", 401),
        (false, "demo-secret", 401),
        (true, "demo-secret", 200),
    ] {
        set_dialect(&emulator, |dialect| dialect.allow_basic_auth = is_allowed);
        let fill_in =
            |request: RequestBuilder| request.basic_auth("demo", Some(secret)).form(&form);
        let reply = Browser::default().send(Method::POST, &url, fill_in).await;
        assert_eq!(reply.status, status);
    }
}

#[tokio::test]
async fn two_emulators_keep_their_own_sessions_in_one_browser() {
    let emulators = [start_emulator().await, start_emulator().await];
    let browser = Browser::default();

    for emulator in &emulators {
        let form = [("login", "kim"), ("password", "demo")];
        browser.post_form(&authorize_url(emulator), &form).await;
    }
    for emulator in &emulators {
        let reply = browser.get(&authorize_url(emulator)).await;
        assert!(reply.location().contains("code="));
    }
}

#[tokio::test]
async fn each_switch_gives_its_reply() {
    let emulator = start_emulator().await;
    let code = get_code(&authorize_url(&emulator), "kim").await;
    let tokens = exchange(&emulator, &code, &[]).await.json();
    let access_token = tokens["access_token"].as_str().unwrap();
    let refresh_token = tokens["refresh_token"].as_str().unwrap();

    let refresh = async || {
        let grant = [
            ("grant_type", "refresh_token"),
            ("refresh_token", refresh_token),
        ];
        status_and_error(&exchange(&emulator, "", &grant).await)
    };
    let status_of = async |path: &str| {
        let url = emulator.url() + path;
        get_with_token(&url, access_token).await.status
    };

    set_dialect(&emulator, |dialect| dialect.allow_refresh_grant = false);
    assert_eq!(refresh().await, (401, "invalid_client".into()));

    set_dialect(&emulator, |dialect| {
        dialect.allow_refresh_grant = false;
        dialect.errors = ErrorStyle::League9;
    });
    assert_eq!(refresh().await, (400, "unauthorized_client".into()));

    set_dialect(&emulator, |dialect| {
        dialect.token_methods = TokenMethods::Post;
        dialect.refuse_get_with_405 = true;
    });
    let (status, _) = refresh().await;
    assert_eq!(status, 405);

    // These calls to the REST API have no API key.
    set_dialect(&emulator, |dialect| dialect.refuse_access_tokens = true);
    assert_eq!(status_of("/user").await, 401);
    assert_eq!(status_of("/v2/auth/user").await, 403);

    set_dialect(&emulator, |dialect| dialect.refuse_api_key_with_401 = true);
    assert_eq!(status_of("/user").await, 200);
    assert_eq!(status_of("/v2/auth/user").await, 401);

    emulator.delete(Some("kim"));
    assert_eq!(status_of("/user").await, 401);
    assert_eq!(refresh().await, (404, "Not Found".into()));
}

#[tokio::test]
async fn a_call_in_the_queue_is_handled_after_its_client_has_given_up() {
    let emulator = start_emulator().await;
    let code = get_code(&authorize_url(&emulator), "kim").await;
    emulator.inject(Fault::delay(Duration::from_millis(500)).at_a_time(1));
    let wait_for_queue = async |length| {
        let is_that_long = async || emulator.calls(None).longest_queue == length;
        testkit::eventually("the queue grows", is_that_long).await;
    };

    let give_up_and_try_again = async {
        wait_for_queue(1).await;
        tokio::select! {
            _ = exchange(&emulator, &code, &[]) => panic!("it did not have to wait"),
            () = wait_for_queue(2) => {}
        }
        exchange(&emulator, &code, &[]).await
    };
    let user_url = emulator.url() + "/user";
    let (_, second_try) = tokio::join!(get_with_token(&user_url, "any"), give_up_and_try_again);

    assert_eq!(second_try.status, 400, "the first try has used up the code");
}
