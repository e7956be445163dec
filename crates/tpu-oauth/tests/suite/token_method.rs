//! When `auto` may put the client secret into a URL.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use axum::{
    Router,
    extract::RawQuery,
    http::{Method, StatusCode},
};
use tpu_emulator::{Dialect, ErrorStyle};
use tpu_oauth::{Attempt, Client, Config};

use crate::{default_client, start_emulator};

type Reply = (u16, &'static str);

const NO_GRANT: Reply = (400, r#"{"error":"unsupported_grant_type"}"#);
const NO_CLIENT: Reply = (401, r#"{"error":"invalid_client"}"#);
const NO_CODE: Reply = (
    400,
    r#"{"error":"invalid_request","hint":"Check the `code` parameter"}"#,
);
const REVOKED: Reply = (
    401,
    r#"{"error":"invalid_request","hint":"Token has been revoked"}"#,
);
const GARBLED: Reply = (
    400,
    r#"{"error":"invalid_request","hint":"Cannot decrypt the authorization code"}"#,
);
const YII_CSRF: Reply = (
    400,
    r#"{"message":"Unable to verify your data submission."}"#,
);
const FILTERED: Reply = (403, "<html>");

/// Whether an exchange sends the secret in a URL to a server with these replies.
async fn sends_secret_in_url(form: Reply, empty_post: Reply, get: Reply) -> bool {
    let secret_was_in_url = Arc::new(AtomicBool::new(false));
    let server_flag = secret_was_in_url.clone();
    let answer = async move |method: Method, RawQuery(query): RawQuery, body: String| {
        if query.unwrap_or_default().contains("hunter2") {
            server_flag.store(true, Relaxed);
        }
        let (status, text) = match (method, body.is_empty()) {
            (Method::POST, false) => form,
            (Method::POST, true) => empty_post,
            _ => get,
        };
        (StatusCode::from_u16(status).unwrap(), text)
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut config = Config::new("demo", "hunter2");
    config.oauth_url = format!("http://{}", listener.local_addr().unwrap())
        .parse()
        .unwrap();
    tokio::spawn(async { axum::serve(listener, Router::new().fallback(answer)).await });

    let attempt = Attempt::new("http://localhost/callback".parse().unwrap());
    Client::new(config)
        .unwrap()
        .exchange(&attempt, &attempt.state, &"x".into())
        .await
        .unwrap_err();
    secret_was_in_url.load(Relaxed)
}

#[tokio::test]
async fn get_is_tried_only_if_the_form_may_not_have_been_read() {
    for (form, empty_post, get, expected) in [
        (REVOKED, REVOKED, REVOKED, false),
        (GARBLED, GARBLED, GARBLED, false),
        (NO_CLIENT, NO_GRANT, NO_GRANT, false),
        (NO_CODE, NO_GRANT, NO_GRANT, false),
        (FILTERED, FILTERED, FILTERED, false),
        ((404, ""), (404, ""), (404, ""), false),
        ((429, "{}"), (429, "{}"), NO_GRANT, false),
        (NO_GRANT, NO_GRANT, NO_GRANT, true),
        (NO_CLIENT, NO_CLIENT, NO_CLIENT, true),
        (NO_CODE, NO_CODE, NO_CODE, true),
        (YII_CSRF, YII_CSRF, NO_GRANT, true),
        (FILTERED, FILTERED, NO_GRANT, true),
        ((405, ""), (405, ""), NO_GRANT, true),
    ] {
        assert_eq!(
            sends_secret_in_url(form, empty_post, get).await,
            expected,
            "{form:?}"
        );
    }
}

#[tokio::test]
async fn no_refusal_by_league_or_yii_is_repeated() {
    for errors in [ErrorStyle::League8, ErrorStyle::League9, ErrorStyle::Yii] {
        for is_allowed in [true, false] {
            let emulator = start_emulator().await;
            let mut dialect = Dialect::default();
            dialect.errors = errors;
            dialect.allow_refresh_grant = is_allowed;
            emulator.set_dialect(dialect);
            let attempt = Attempt::new("http://localhost/callback".parse().unwrap());
            let new_client = || default_client(&emulator);
            new_client()
                .exchange(&attempt, &attempt.state, &"x".into())
                .await
                .unwrap_err();
            new_client().refresh(&"x".into()).await.unwrap_err();
            let calls = emulator.calls(None);
            assert_eq!((calls.exchange, calls.refresh), (1, 1), "{dialect:?}");
        }
    }
}
