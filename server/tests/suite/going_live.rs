//! On the way from the demo to a live server, no step is silent.

use axum::{
    Router,
    extract::RawQuery,
    http::{Method, StatusCode},
};
use testkit::{Browser, Engine, eventually};
use tokio::net::TcpListener;
use tpu_emulator::{Dialect, TokenMethods};

use crate::{
    doctor::printed_link,
    site::{Settings, Site, assert_shows},
};

const API_KEY: (&str, &str) = ("TPU_API_KEY", "demo-api-key");

/// The part of `doctor --sign-in` that is meant for sharing, after `login` has followed its link.
async fn sign_in_report(site: &Site, settings: Settings<'_>, login: &str) -> String {
    let mut doctor = site.listen("doctor --sign-in", settings).await;
    let link = printed_link(&doctor).await;

    let browser = Browser::default();
    let callback_path = browser.authorize(&link, login).await;
    browser.get(&doctor.url(&callback_path)).await;
    doctor.process.wait().await;

    let output = doctor.output();
    let (_, report) = output.split_once("sign-in report").unwrap();
    report.to_owned()
}

/// Starts a provider that reads parameters by one method only, and whose errors have no
/// description. It answers the other method with `other_method_status`. Returns its URL.
async fn start_brief_provider(method_read: Method, other_method_status: StatusCode) -> String {
    let answer = async move |method: Method, RawQuery(query): RawQuery, body: String| {
        let parameters = query.unwrap_or(body);

        if method != method_read {
            (other_method_status, r#"{"error":"invalid_request"}"#)
        } else if parameters.contains("client_secret=demo-secret") {
            (StatusCode::UNAUTHORIZED, r#"{"error":"access_denied"}"#)
        } else {
            (StatusCode::UNAUTHORIZED, r#"{"error":"invalid_client"}"#)
        }
    };

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, Router::new().fallback(answer)).await });
    url
}

#[tokio::test(flavor = "multi_thread")]
async fn doctor_says_what_is_off_without_an_api_key() {
    let site = Site::new(Engine::Sqlite).await;

    let (passed, output) = site.run("doctor", &[]).await;
    assert!(passed, "{output}");
    assert_shows(
        &output,
        &[
            "off REST API TPU_API_KEY is not set",
            "group",
            "`studies`",
            "/tpu-api/",
        ],
    );
    assert_shows(
        &sign_in_report(&site, &[], "ivanov").await,
        &["off REST API"],
    );

    let (_, output) = site.run("doctor", &[API_KEY]).await;
    assert_shows(&output, &["unknown REST API only `doctor --sign-in`"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sign_in_report_has_the_shape_of_each_rest_reply() {
    let site = Site::new(Engine::Sqlite).await;

    let report = sign_in_report(&site, &[API_KEY], "ivanov").await;
    assert_shows(
        &report,
        &[
            "GET /v2/auth/user -> 200 {email: string, lichnost: {familiya: string",
            "ok auth/user",
            "GET /v2/student/info -> 200 {studies: [{department: string",
            "ok student/info the reply is understood",
        ],
    );

    let staff_report = sign_in_report(&site, &[API_KEY], "petrova").await;
    assert_shows(
        &staff_report,
        &["ok student/info the reply lists no studies"],
    );

    let wrong_key_report = sign_in_report(&site, &[("TPU_API_KEY", "wrong")], "ivanov").await;
    assert_shows(
        &wrong_key_report,
        &["FAIL auth/user", "FAIL student/info", "Check TPU_API_KEY"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sign_in_report_names_the_token_method_that_worked() {
    let site = Site::new(Engine::Sqlite).await;
    let mut dialect = Dialect::default();
    dialect.token_methods = TokenMethods::Get;
    site.provider.set_dialect(dialect);

    let report = sign_in_report(&site, &[], "ivanov").await;
    assert_shows(&report, &["ok token method GET"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn doctor_names_the_token_method_even_if_errors_have_no_description() {
    let site = Site::new(Engine::Sqlite).await;

    for (method, other_method_status) in [
        (Method::GET, StatusCode::METHOD_NOT_ALLOWED),
        (Method::GET, StatusCode::BAD_REQUEST),
        (Method::POST, StatusCode::METHOD_NOT_ALLOWED),
    ] {
        let url = start_brief_provider(method.clone(), other_method_status).await;
        let (_, output) = site.run("doctor", &[("TPU_OAUTH_URL", &url)]).await;

        assert_shows(
            &output,
            &["ok credentials", &format!("ok token method {method}")],
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_demo_prints_the_id_of_each_account() {
    let site = Site::new(Engine::Sqlite).await;
    let demo = site.listen("demo", &[]).await;
    eventually("it prints its welcome", async || {
        demo.output().contains("Ctrl-C")
    })
    .await;

    assert_shows(
        &demo.output(),
        &[
            "ID LOGIN PASSWORD NAME",
            "1001 ivanov demo",
            "1004 petrova demo",
        ],
    );
}
