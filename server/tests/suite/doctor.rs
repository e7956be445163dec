//! The `doctor` command, against a provider that works and against one that does not.

use axum::Router;
use testkit::{Browser, Engine, eventually, free_port};
use tpu_emulator::{Dialect, ErrorStyle, Fault, TokenMethods};

use crate::site::{Portal, Site, assert_shows};

/// Waits for `doctor --sign-in` to print its link to the provider, and returns the link.
pub async fn printed_link(doctor: &Portal) -> String {
    eventually("it prints the link", async || {
        doctor.output().contains("S256\n")
    })
    .await;

    let output = doctor.output();
    let link = output
        .split_whitespace()
        .find(|word| word.contains("/authorize?"));
    link.unwrap().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn it_finds_the_method_and_judges_the_credentials_in_every_dialect() {
    let mut site = Site::new(Engine::Sqlite).await;
    site.trust_only("app.example").await;
    for (methods, name) in [(TokenMethods::Get, "GET"), (TokenMethods::Post, "POST")] {
        for errors in [ErrorStyle::League8, ErrorStyle::League9, ErrorStyle::Yii] {
            let mut dialect = Dialect::default();
            dialect.token_methods = methods;
            dialect.errors = errors;
            site.provider.set_dialect(dialect);
            let (passed, output) = site
                .run("doctor", &[("PORTAL_URL", "https://app.example/")])
                .await;
            assert_shows(
                &output,
                &[
                    "unknown database",
                    "unknown TLS",
                    "ok clock",
                    "ok credentials",
                    &format!("ok token method {name}"),
                    "Redirect URI https://app.example/auth/callback",
                    "Trusted domain app.example",
                    "Logout URL https://app.example/auth/logged-out",
                ],
            );
            let (wrong_secret_passed, output) = site
                .run("doctor", &[("TPU_CLIENT_SECRET", "hunter2")])
                .await;
            assert_shows(&output, &["FAIL credentials", "Copy TPU_CLIENT_ID"]);
            assert!(passed && !wrong_secret_passed && !output.contains("hunter2"));
        }
    }
    assert_eq!(site.database.folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_failure_has_its_remedy_and_what_it_hides_is_unknown() {
    let (site, _portal, _) = Site::signed_in(&[]).await;
    let closed = format!("127.0.0.1:{}", free_port());
    let wrong_key = tpu_auth::Keys::generate();
    let database = format!("postgres://user:hunter2@{closed}/portal");
    for (settings, phrases) in [
        (
            &[("TPU_OAUTH_URL", &*format!("http://{closed}"))][..],
            &["FAIL connection", "firewall", "unknown credentials"],
        ),
        (
            &[(
                "TPU_OAUTH_URL",
                &site.provider.url().replace("http", "https"),
            )],
            &["FAIL TLS", "SSL_CERT_FILE", "unknown clock"],
        ),
        (
            &[("TPU_OAUTH_URL", &format!("{}/typo", site.provider.url()))],
            &[
                "FAIL token method",
                "Check TPU_OAUTH_URL",
                "unknown credentials",
            ],
        ),
        (
            &[("PORTAL_KEYS", wrong_key.expose())],
            &["FAIL key", "Put the old key back", "ok database"],
        ),
        (
            &[
                ("PORTAL_KEYS", wrong_key.expose()),
                ("PORTAL_DATABASE_URL", &database),
            ],
            &["FAIL database", "refused", "unknown key"],
        ),
        (
            &[("TPU_TIMEOUT", "soon")],
            &[
                "FAIL settings TPU_TIMEOUT",
                "such as 30s",
                "unknown the rest",
            ],
        ),
    ] {
        let (passed, output) = site.run("doctor", settings).await;
        assert_shows(&output, phrases);
        assert!(!passed && !output.contains("hunter2"));
    }
    site.provider.inject(Fault::status(403));
    assert_shows(
        &site.run("doctor", &[]).await.1,
        &["FAIL token method", "IP address to the trusted zone"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_clock_fails_and_a_server_with_one_answer_proves_nothing() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let reply = (
        [("date", "Mon, 01 Jan 2001 00:00:00 GMT")],
        r#"{"error":"invalid_grant"}"#,
    );
    tokio::spawn(async move {
        axum::serve(listener, Router::new().fallback(async move || reply)).await
    });
    let (_, output) = Site::new(Engine::Sqlite)
        .await
        .run("doctor", &[("TPU_OAUTH_URL", &url)])
        .await;
    assert_shows(&output, &["FAIL clock", "NTP", "unknown credentials"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sign_in_report_describes_the_dialect_and_nobody() {
    let site = Site::new(Engine::Sqlite).await;
    let mut doctor = site
        .listen("doctor --sign-in", &[("TPU_API_KEY", "demo-api-key")])
        .await;
    let link = printed_link(&doctor).await;
    let browser = Browser::default();
    assert_eq!(
        browser
            .get(&doctor.url("/auth/callback?code=x&state=forged"))
            .await
            .status,
        400
    );
    browser
        .get(&doctor.url(&browser.authorize(&link, "ivanov").await))
        .await;
    assert!(doctor.process.wait().await.success(), "{}", doctor.output());

    let output = doctor.output();
    let report = output.split_once("sign-in report").unwrap().1;
    assert_shows(
        report,
        &[
            "POST /access_token -> 200 {access_token: string, expires_in: number",
            "lives 86400 s",
            "times are in UTC+7",
            "ok student/info",
            "the refresh token rotates",
            "POST /access_token -> 401 {error: string",
        ],
    );
    let mut private = site.provider.secrets(None);
    private.extend(["ivanov", "Иван", "1001", "8К41"].map(String::from));
    assert!(
        private.iter().all(|value| !report.contains(value)),
        "{report}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grant_type_that_is_not_allowed_is_named_and_the_secret_is_not_blamed() {
    let site = Site::new(Engine::Sqlite).await;
    for methods in [TokenMethods::Get, TokenMethods::Post] {
        for errors in [ErrorStyle::League8, ErrorStyle::League9, ErrorStyle::Yii] {
            for missing in ["refresh_token", "authorization_code"] {
                let mut dialect = Dialect::default();
                dialect.token_methods = methods;
                dialect.errors = errors;
                dialect.allow_refresh_grant = missing != "refresh_token";
                dialect.allow_code_grant = missing != "authorization_code";
                site.provider.set_dialect(dialect);
                let (passed, output) = site.run("doctor", &[]).await;
                let verdict = format!("FAIL grant types {missing} is not allowed");
                assert_shows(&output, &["ok credentials", "ok token method", &verdict]);
                assert!(!passed && !output.contains("Copy") && !output.contains("=auto"));
            }
        }
    }
}

/// What `doctor --sign-in` prints when `ivanov` follows its link, with a wrong API key.
async fn failing_sign_in_report(site: &Site, change: fn(&mut Dialect)) -> String {
    let mut dialect = Dialect::default();
    change(&mut dialect);
    site.provider.set_dialect(dialect);
    let mut doctor = site
        .listen("doctor --sign-in", &[("TPU_API_KEY", "wrong")])
        .await;
    let link = printed_link(&doctor).await;
    let output_while_waiting = doctor.output();
    let browser = Browser::default();
    browser
        .get(&doctor.url(&browser.authorize(&link, "ivanov").await))
        .await;
    assert!(!doctor.process.wait().await.success());
    assert_shows(
        &output_while_waiting,
        &[
            "If TPU shows invalid_client",
            "If the browser cannot come back",
        ],
    );
    doctor.output()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sign_in_report_blames_the_right_party() {
    let site = Site::new(Engine::Sqlite).await;
    let output = failing_sign_in_report(&site, |dialect| dialect.allow_refresh_grant = false).await;
    assert_shows(
        &output,
        &["ok exchange", "FAIL refresh refresh_token is not allowed"],
    );
    assert!(!output.contains("Copy"), "{output}");
    let output = failing_sign_in_report(&site, |dialect| dialect.refuse_access_tokens = true).await;
    assert_shows(
        &output,
        &["FAIL user TPU refuses a token that it has just issued"],
    );
    let output =
        failing_sign_in_report(&site, |dialect| dialect.refuse_api_key_with_401 = true).await;
    assert_shows(
        &output,
        &["FAIL student/info the REST API refuses a token that works"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn it_warns_that_bearer_clients_take_the_authorization_header() {
    let site = Site::new(Engine::Sqlite).await;
    let (passed, output) = site
        .run("doctor", &[("PORTAL_BEARER_CLIENTS", "mobile")])
        .await;
    assert_shows(&output, &["unknown bearer tokens", "goes to TPU"]);
    assert!(passed);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_untrusted_redirect_uri_is_named_as_a_possible_cause() {
    let site = Site::new(Engine::Sqlite).await;
    let (passed, output) = site
        .run("doctor", &[("PORTAL_URL", "https://app.example")])
        .await;
    assert_shows(
        &output,
        &["ok credentials", "or the redirect URI is not trusted"],
    );
    assert!(!passed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_in_trouble_proves_nothing_either_way() {
    let site = Site::new(Engine::Sqlite).await;
    for status in [429, 500] {
        site.provider.inject(Fault::status(status));
        let (passed, output) = site.run("doctor", &[]).await;
        assert_shows(&output, &["unknown credentials", &format!("({status})")]);
        assert!(!passed && !output.contains("FAIL"), "{output}");
        site.provider.recover(None);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_that_serve_could_not_listen_on_fails() {
    let (site, portal, _) = Site::signed_in(&[]).await;
    let taken = site.provider.url().replace("http://", "");
    for name in ["PORTAL_LISTEN", "PORTAL_METRICS_LISTEN"] {
        let (passed, output) = site.run("doctor", &[(name, &taken)]).await;
        assert_shows(&output, &["FAIL listen", name]);
        assert!(!passed);
    }
    let ours = format!("127.0.0.1:{}", portal.port);
    assert!(site.run("doctor", &[("PORTAL_LISTEN", &ours)]).await.0);
}
