#![expect(clippy::unwrap_used)]

use std::{process::Command, time::Duration};

use oauth2::{TokenResponse, basic::BasicClient};
use reqwest::{Method, Url};
use testkit::{Browser, Process, Reply, free_port};
use tpu_emulator::{Dialect, Emulator, Pkce};

const CALLBACK: &str = "http://localhost/callback";

async fn start() -> (Emulator, Browser) {
    (
        Emulator::start(Default::default()).await.unwrap(),
        Browser::default(),
    )
}

fn authorize_url(base: &str, client_id: &str, redirect_uri: &str) -> String {
    let query = [("client_id", client_id), ("redirect_uri", redirect_uri)];
    Url::parse_with_params(
        &format!("{base}/authorize?response_type=code&state=s"),
        query,
    )
    .unwrap()
    .into()
}

fn code_of(back: &str) -> String {
    back.split_once("code=")
        .unwrap()
        .1
        .split('&')
        .next()
        .unwrap()
        .into()
}

/// The request of the official text, with `changes`.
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
        .send(Method::GET, &url, |it| it.query(&query).query(changes))
        .await
}

#[tokio::test]
async fn the_oauth2_crate_completes_the_flow() {
    let (emulator, browser) = start().await;
    let http = async |request: oauth2::HttpRequest| {
        let (parts, body) = request.into_parts();
        let reply = reqwest::Client::new()
            .post(parts.uri.to_string())
            .headers(parts.headers)
            .body(body)
            .send()
            .await?;
        let mut response = oauth2::HttpResponse::default();
        (*response.status_mut(), *response.headers_mut()) =
            (reply.status(), reply.headers().clone());
        *response.body_mut() = reply.bytes().await?.into();
        Ok::<_, reqwest::Error>(response)
    };
    let client = BasicClient::new(oauth2::ClientId::new("demo".into()))
        .set_client_secret(oauth2::ClientSecret::new("demo-secret".into()))
        .set_auth_type(oauth2::AuthType::RequestBody)
        .set_auth_uri(oauth2::AuthUrl::new(format!("{}/authorize", emulator.url())).unwrap())
        .set_token_uri(oauth2::TokenUrl::new(format!("{}/access_token", emulator.url())).unwrap())
        .set_redirect_uri(oauth2::RedirectUrl::new(CALLBACK.into()).unwrap());

    let (challenge, verifier) = oauth2::PkceCodeChallenge::new_random_sha256();
    let request = client
        .authorize_url(oauth2::CsrfToken::new_random)
        .set_pkce_challenge(challenge);
    let (url, state) = request.url();
    let code = code_of(&browser.authorize(url.as_str(), "ivanov").await);
    let request = client.exchange_code(oauth2::AuthorizationCode::new(code));
    let request = request
        .set_pkce_verifier(verifier)
        .add_extra_param("state", state.secret());
    let old = request.request_async(&http).await.unwrap();

    let refresh = || {
        client
            .exchange_refresh_token(old.refresh_token().unwrap())
            .request_async(&http)
    };
    let new = refresh().await.unwrap();
    assert!(matches!(
        refresh().await,
        Err(oauth2::RequestTokenError::ServerResponse(_))
    ));
    assert_eq!(emulator.calls(Some("ivanov")).spent_refresh, 1);
    for (tokens, status) in [(&old, 401), (&new, 200)] {
        let bearer = format!("Bearer {}", tokens.access_token().secret());
        let user = browser
            .get_with(
                &format!("{}/user", emulator.url()),
                "authorization",
                &bearer,
            )
            .await;
        assert_eq!(user.status, status);
    }
}

#[tokio::test]
async fn a_code_needs_every_parameter_and_works_once_for_ten_minutes() {
    let (emulator, browser) = start().await;
    let url = authorize_url(&emulator.url(), "demo", CALLBACK);
    let code = code_of(&browser.authorize(&url, "kim").await);
    for (change, status) in [
        (("client_secret", "wrong"), 401),
        (("redirect_uri", "http://localhost/other"), 400),
        (("state", ""), 400),
        (("grant_type", "password"), 400),
    ] {
        assert_eq!(
            exchange(&emulator, &code, &[change]).await.status,
            status,
            "{change:?}"
        );
    }
    assert_eq!(
        exchange(&emulator, &code, &[]).await.json()["expires_in"],
        86_400
    );
    assert_eq!(exchange(&emulator, &code, &[]).await.status, 400);

    let late = code_of(&browser.authorize(&url, "kim").await);
    emulator.advance(Duration::from_secs(601));
    assert_eq!(exchange(&emulator, &late, &[]).await.status, 400);
}

#[tokio::test]
async fn pkce_is_verified_required_or_ignored() {
    let (emulator, browser) = start().await;
    let plain = authorize_url(&emulator.url(), "demo", CALLBACK);
    let challenged = format!(
        "{plain}&code_challenge_method=S256&code_challenge={}",
        "a".repeat(43)
    );
    let wrong_verifier = "b".repeat(43);
    for (pkce, statuses) in [
        (Pkce::Optional, (200, 400)),
        (Pkce::Required, (400, 400)),
        (Pkce::Ignored, (200, 200)),
    ] {
        let mut dialect = Dialect::default();
        dialect.pkce = pkce;
        emulator.set_dialect(dialect);
        let code = code_of(&browser.authorize(&challenged, "kim").await);
        let exchanged = exchange(&emulator, &code, &[("code_verifier", &wrong_verifier)]).await;
        assert_eq!(
            (browser.get(&plain).await.status, exchanged.status),
            statuses,
            "{pkce:?}"
        );
    }
}

#[tokio::test]
async fn redirects_go_to_trusted_domains_only() {
    let mut config = tpu_emulator::Config::default();
    config.clients[0].trusted_domains = vec!["app.uni.example".into()];
    let (emulator, browser) = (Emulator::start(config).await.unwrap(), Browser::default());
    for (client_id, target, status) in [
        ("demo", "https://other.uni.example/x", 200),
        ("demo", "https://uni.example.evil.example/", 401),
        ("stranger", "https://app.uni.example/", 401),
    ] {
        assert_eq!(
            browser
                .get(&authorize_url(&emulator.url(), client_id, target))
                .await
                .status,
            status
        );
    }
    let logout = format!(
        "{}/auth/logout?redirect=https://evil.example/",
        emulator.url()
    );
    assert_eq!(browser.get(&logout).await.status, 400);
}

#[tokio::test]
async fn single_sign_on_lasts_until_logout() {
    let (emulator, browser) = start().await;
    let url = authorize_url(&emulator.url(), "demo", CALLBACK);
    let wrong = browser
        .post_form(&url, &[("login", "kim"), ("password", "wrong")])
        .await;
    assert!(
        wrong.text.contains("Wrong login") && wrong.text.contains("Never type a real password")
    );
    let declined = browser.post_form(&url, &[("decline", "1")]).await;
    assert_eq!(
        declined.location(),
        format!("{CALLBACK}?error=access_denied&state=s")
    );

    let form = [("login", "kim"), ("password", "demo"), ("remember", "on")];
    assert!(
        !browser
            .post_form(&url, &form[..2])
            .await
            .header("set-cookie")
            .contains("Max-Age")
    );
    assert!(
        browser
            .post_form(&url, &form)
            .await
            .header("set-cookie")
            .contains("Max-Age")
    );
    assert!(browser.get(&url).await.location().contains("code="));

    let copy = browser.snapshot();
    let logout = browser
        .get(&format!(
            "{}/auth/logout?redirect={CALLBACK}",
            emulator.url()
        ))
        .await;
    assert_eq!(logout.location(), CALLBACK);
    assert_eq!(copy.get(&url).await.status, 200);
}

#[tokio::test]
async fn the_binary_reads_the_example_file_and_is_controlled_over_http() {
    let port = free_port();
    let mut command = Command::new(env!("CARGO_BIN_EXE_tpu-emulator"));
    command.args([
        "--config",
        "example.toml",
        "--listen",
        &format!("127.0.0.1:{port}"),
    ]);
    let _emulator = Process::listening(&mut command, port).await;
    let (base, browser) = (format!("http://127.0.0.1:{port}"), Browser::default());
    let control = async |name: &str, body: &'static str| {
        let json =
            |it: reqwest::RequestBuilder| it.header("content-type", "application/json").body(body);
        browser
            .send(Method::POST, &format!("{base}/control/{name}"), json)
            .await
    };

    let token = control("token", r#"{"client_id":"my-app","login":"smirnova"}"#)
        .await
        .json();
    let bearer = format!("Bearer {}", token["access_token"].as_str().unwrap());
    let user = async || {
        browser
            .get_with(&format!("{base}/user"), "authorization", &bearer)
            .await
    };
    assert_eq!(user().await.json()["full_name"], "Смирнова Ольга");
    control("fault", r#"{"endpoint":"user","status":503,"times":1}"#).await;
    assert_eq!((user().await.status, user().await.status), (503, 200));
    assert_eq!(
        control("revoke", r#"{"login":"smirnov"}"#).await.status,
        404
    );
    assert_eq!(
        browser.post(&format!("{base}/control/revoke")).await.status,
        415
    );
    control("expire", r#"{"login":"smirnova"}"#).await;
    assert_eq!(user().await.status, 401);
    assert_eq!(control("calls", "{}").await.json()["user"], 4);
}

#[test]
fn a_mistake_in_the_file_is_named_by_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        "\u{FEFF}[[clients]]\r\nid = 'a'\r\nsecrett = 'hunter2'\r\n",
    )
    .unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_tpu-emulator"));
    let output = command.arg("--config").arg(file.path()).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        message.contains("line 3: unknown field `secrett`") && !message.contains("hunter2"),
        "{message}"
    );
}

fn status_and_error(reply: &Reply) -> (u16, String) {
    (
        reply.status,
        reply.json()["error"].as_str().unwrap_or_default().into(),
    )
}

/// The expected replies are those of league/oauth2-server 8.
#[tokio::test]
async fn it_is_no_kinder_than_league() {
    let (emulator, browser) = start().await;
    let plain = authorize_url(&emulator.url(), "demo", CALLBACK);
    let challenged = |challenge: String| {
        format!("{plain}&code_challenge_method=S256&code_challenge={challenge}")
    };
    let mut replies = Vec::new();
    for (url, verifier) in [
        (plain.clone(), "b".repeat(43)),
        (challenged("a".repeat(43)), "short".into()),
        (challenged("a".repeat(43)), "!".repeat(43)),
    ] {
        let code = code_of(&browser.authorize(&url, "kim").await);
        replies.push(exchange(&emulator, &code, &[("code_verifier", &verifier)]).await);
    }
    replies.push(browser.get(&challenged("!".repeat(43))).await);
    for reply in replies {
        assert_eq!(status_and_error(&reply), (400, "invalid_request".into()));
    }

    let mut dialect = Dialect::default();
    dialect.token_methods = tpu_emulator::TokenMethods::Post;
    emulator.set_dialect(dialect);
    for reply in [
        exchange(&emulator, "code", &[]).await,
        browser.get(&plain.replace("client_id=demo", "")).await,
        browser.get(&plain.replace("type=code", "type=token")).await,
    ] {
        assert_eq!(
            status_and_error(&reply),
            (400, "unsupported_grant_type".into())
        );
    }
}

#[tokio::test]
async fn client_credentials_may_come_as_http_basic() {
    let (emulator, browser) = start().await;
    let url = authorize_url(&emulator.url(), "demo", CALLBACK);
    let code = code_of(&browser.authorize(&url, "kim").await);
    let form = [
        ("grant_type", "authorization_code"),
        ("code", &code),
        ("state", "s"),
        ("redirect_uri", CALLBACK),
    ];
    let url = format!("{}/access_token", emulator.url());
    for (secret, status) in [("wrong", 401), ("demo-secret", 200)] {
        let request = |it: reqwest::RequestBuilder| it.basic_auth("demo", Some(secret)).form(&form);
        assert_eq!(
            browser.send(Method::POST, &url, request).await.status,
            status
        );
    }
}

#[tokio::test]
async fn two_emulators_keep_their_own_sessions_in_one_browser() {
    let ((first, browser), (second, _)) = (start().await, start().await);
    let urls = [&first, &second].map(|it| authorize_url(&it.url(), "demo", CALLBACK));
    for url in &urls {
        browser
            .post_form(url, &[("login", "kim"), ("password", "demo")])
            .await;
    }
    for url in &urls {
        assert!(browser.get(url).await.location().contains("code="));
    }
}

#[tokio::test]
async fn each_switch_gives_its_reply() {
    use tpu_emulator::{ErrorStyle, TokenMethods};
    let (emulator, browser) = start().await;
    let url = authorize_url(&emulator.url(), "demo", CALLBACK);
    let tokens = exchange(
        &emulator,
        &code_of(&browser.authorize(&url, "kim").await),
        &[],
    )
    .await;
    let token = |name: &str| tokens.json()[name].as_str().unwrap().to_owned();
    let refresh = async || {
        let grant = [
            ("grant_type", "refresh_token"),
            ("refresh_token", &token("refresh_token")),
        ];
        status_and_error(&exchange(&emulator, "", &grant).await)
    };
    let status_of = async |path: &str| {
        let (url, bearer) = (
            emulator.url() + path,
            format!("Bearer {}", token("access_token")),
        );
        browser
            .get_with(&url, "authorization", &bearer)
            .await
            .status
    };
    let switch = |change: fn(&mut Dialect)| {
        let mut dialect = Dialect::default();
        change(&mut dialect);
        emulator.set_dialect(dialect);
    };

    switch(|it| it.allow_refresh_grant = false);
    assert_eq!(refresh().await, (401, "invalid_client".into()));
    switch(|it| (it.allow_refresh_grant, it.errors) = (false, ErrorStyle::League9));
    assert_eq!(refresh().await, (400, "unauthorized_client".into()));
    switch(|it| (it.token_methods, it.refuse_get_with_405) = (TokenMethods::Post, true));
    assert_eq!(refresh().await.0, 405);
    switch(|it| it.refuse_access_tokens = true);
    assert_eq!(
        (status_of("/user").await, status_of("/v2/auth/user").await),
        (401, 403)
    );
    switch(|it| it.refuse_api_key_with_401 = true);
    assert_eq!(
        (status_of("/user").await, status_of("/v2/auth/user").await),
        (200, 401)
    );
    emulator.delete(Some("kim"));
    assert_eq!(
        (status_of("/user").await, refresh().await),
        (401, (404, "Not Found".into()))
    );
}
