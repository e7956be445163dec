//! Replies as the official text shows them, and as PHP really sends them.

use serde_json::{Value, json};
use tpu_emulator::{Emulator, Fault};
use tpu_oauth::{Cause, Client, Error, Secret, TokenMethod};

use crate::{client_with, start_emulator};

/// A client whose next reply the test chooses.
struct Stub {
    emulator: Emulator,
    client: Client,
    token: Secret,
}

impl Stub {
    async fn start() -> Self {
        let emulator = start_emulator().await;
        let client = client_with(&emulator, |config| config.token_method = TokenMethod::Post);
        Self {
            emulator,
            client,
            token: "old-token".into(),
        }
    }

    /// Returns the client, whose next call gets this reply, labelled `text/html`.
    fn replying(&self, status: u16, body: impl ToString) -> &Client {
        self.emulator
            .inject(Fault::reply(status, body.to_string()).times(1));
        &self.client
    }
}

fn official_user() -> Value {
    json!({
        "user_id": 59568, "lichnost_id": 745454,
        "elements": { "familiya": "Иванов", "imya": "Иван", "otchestvo": "Иванович" },
        "full_name": "Иванов Иван Иванович", "last_name": "Иванов", "first_name": "Иван",
        "patronymic": "Иванович", "email": "login@tpu.ru", "login": "login", "message": "OK"
    })
}

#[tokio::test]
async fn the_official_examples_parse_whole() {
    let stub = Stub::start().await;
    let user = stub
        .replying(200, official_user())
        .user(&stub.token)
        .await
        .unwrap();
    let mut expected = official_user();
    expected
        .as_object_mut()
        .unwrap()
        .retain(|name, _| name != "elements" && name != "message");
    assert_eq!(json!(user), expected);

    let mut body = json!({
        "created": "2025-07-21 09:32:26", "expired": "2025-07-22 09:32:26",
        "client_id": "my-app-id-123456", "type": "personal",
        "user_id": 123, "lichnost_id": 123, "username": "portal_login"
    });
    let reply = json!({ "message": "Valid", "body": body });
    let info = stub
        .replying(200, reply)
        .check_token(&stub.token)
        .await
        .unwrap();
    body["kind"] = body.as_object_mut().unwrap().remove("type").unwrap();
    assert_eq!(json!(info), body);
}

#[tokio::test]
async fn php_spellings_give_the_clean_result() {
    let stub = Stub::start().await;
    let clean = stub
        .replying(200, official_user())
        .user(&stub.token)
        .await
        .unwrap();
    let names = official_user()["elements"].clone();
    let no_names =
        json!({ "full_name": "", "last_name": null, "first_name": " ", "patronymic": false });
    for changes in [
        vec![json!({ "user_id": "59568", "lichnost_id": 745454.0 })],
        vec![json!({ "elements": [], "surprise": { "deep": [1] }, "error": null, "code": 0 })],
        vec![no_names.clone()],
        vec![no_names, json!({ "elements": null, "lichnost": names })],
    ] {
        let mut body = official_user();
        for change in changes {
            body.as_object_mut()
                .unwrap()
                .extend(change.as_object().unwrap().clone());
        }
        let reply = format!("\u{FEFF}\n{body}\r\n");
        assert_eq!(
            stub.replying(200, reply).user(&stub.token).await.unwrap(),
            clean,
            "{body}"
        );
    }
}

#[tokio::test]
async fn a_reply_with_no_usable_id_names_nobody() {
    let stub = Stub::start().await;
    for id in [
        "null",
        "0",
        "-1",
        "1.5",
        "\"\"",
        "\"12a\"",
        "true",
        "[7]",
        "1e30",
        "9007199254740993.0",
        "9223372036854775808",
    ] {
        let error = stub
            .replying(200, format!(r#"{{"user_id":{id}}}"#))
            .user(&stub.token)
            .await
            .unwrap_err();
        assert_eq!(
            error,
            Error::Unavailable(Cause::MissingField("user_id")),
            "{id}"
        );
    }
}

#[tokio::test]
async fn a_sparse_or_absurd_token_reply_is_made_usable() {
    let stub = Stub::start().await;
    for (expires_in, seconds) in [
        (json!("3600"), 3600),
        (json!(null), 1800),
        (json!(-5), 1800),
        (json!("NaN"), 1800),
        (json!(0), 1),
        (json!(1e300), 365 * 86_400),
    ] {
        let reply = json!({ "access_token": "new", "refresh_token": "", "expires_in": expires_in });
        let tokens = stub
            .replying(200, reply)
            .refresh(&stub.token)
            .await
            .unwrap();
        assert_eq!(tokens.expires_in.as_secs(), seconds);
        assert_eq!(tokens.refresh_token.unwrap(), stub.token);
    }
}

#[tokio::test]
async fn only_a_clear_refusal_ends_a_sign_in() {
    use {Cause::*, Error::*};
    let stub = Stub::start().await;
    let bare_401 = r#"{"name":"Unauthorized","message":"No.","code":0,"status":401}"#;
    for (status, body, expected) in [
        (200, r#"{"error":"invalid_grant"}"#, Rejected(DeadGrant)),
        (401, r#"{"error":"access_denied"}"#, Rejected(DeadGrant)),
        (
            200,
            r#"{"error":"invalid_client","access_token":"x"}"#,
            Misconfigured(WrongClient),
        ),
        (200, r#"{"code":"500"}"#, Unavailable(ServerError(500))),
        (200, "[]", Unavailable(MissingField("access_token"))),
        (200, "<html>", Unavailable(NotJson(200))),
        (401, "<html>", Unavailable(NotJson(401))),
        (403, "<html>", Unavailable(NotJson(403))),
        (
            400,
            r#"{"error":"invalid_request"}"#,
            Misconfigured(NotUnderstood(400)),
        ),
        (
            429,
            r#"{"error":"invalid_grant"}"#,
            Unavailable(ServerError(429)),
        ),
        (
            503,
            r#"{"error":"invalid_grant"}"#,
            Unavailable(ServerError(503)),
        ),
        (401, bare_401, Misconfigured(Unauthorized)),
    ] {
        assert_eq!(
            stub.replying(status, body)
                .refresh(&stub.token)
                .await
                .unwrap_err(),
            expected,
            "{body}"
        );
    }
    stub.replying(200, r#"{"access_token":"x"}"#)
        .refresh(&stub.token)
        .await
        .unwrap();
    assert_eq!(
        stub.replying(401, bare_401)
            .refresh(&stub.token)
            .await
            .unwrap_err(),
        Rejected(DeadGrant)
    );

    for (status, body, expected) in [
        (
            200,
            r#"{"message":"Invalid","body":{"user_id":1}}"#,
            Rejected(DeadToken),
        ),
        (
            200,
            r#"{"code":401,"message":"Valid"}"#,
            Rejected(DeadToken),
        ),
        (401, bare_401, Rejected(DeadToken)),
        (200, "{}", Unavailable(MissingField("message"))),
        (
            403,
            r#"{"name":"Forbidden"}"#,
            Misconfigured(Forbidden(403)),
        ),
    ] {
        let error = stub
            .replying(status, body)
            .check_token(&stub.token)
            .await
            .unwrap_err();
        assert_eq!(error, expected, "{body}");
    }
}

#[tokio::test]
async fn studies_come_in_several_shapes() {
    let stub = Stub::start().await;
    for (body, count) in [
        (
            r#"{"data":{"studies":[{"gruppa":8},{"department":"x"}]}}"#,
            Some(2),
        ),
        (r#"{"studies":{"3":{"gruppa":"a"}}}"#, Some(1)),
        (r#"{"studies":null}"#, Some(0)),
        (r#"{"data":[]}"#, Some(0)),
        (r#"{"studies":[{"unheard_of":1}]}"#, None),
        (r#"{"studies":[{"status":"error"}]}"#, None),
        (r#"{"something":"else"}"#, None),
        (r#"{"code":500,"studies":[]}"#, None),
    ] {
        let studies = stub.replying(200, body).studies(&stub.token).await;
        assert_eq!(studies.ok().map(|studies| studies.len()), count, "{body}");
    }
}

#[tokio::test]
async fn random_replies_never_panic_or_invent_a_user() {
    let stub = Stub::start().await;
    let names = [
        "user_id",
        "elements",
        "body",
        "message",
        "code",
        "error",
        "expires_in",
        "access_token",
        "studies",
    ];
    let values = [
        "null",
        "[]",
        "{}",
        "7",
        "-0.0",
        "1e308",
        "\"7\"",
        "\"1e999\"",
        "\"\\n\"",
        "true",
        "[[null]]",
    ];
    let mut rng = fastrand::Rng::with_seed(5);
    for _ in 0..300 {
        let mut field = |name| format!(r#""{name}":{}"#, rng.choice(values).unwrap());
        let fields: Vec<String> = names
            .map(&mut field)
            .into_iter()
            .filter(|_| rng.bool())
            .collect();
        let body = format!("{{{}}}", fields.join(","));
        if let Ok(user) = stub.replying(200, &body).user(&stub.token).await {
            assert_eq!(user.user_id, 7, "{body}");
        }
        if let Ok(tokens) = stub.replying(200, &body).refresh(&stub.token).await {
            assert!(
                (1..=365 * 86_400).contains(&tokens.expires_in.as_secs()),
                "{body}"
            );
        }
        assert!(
            stub.replying(200, &body)
                .studies(&stub.token)
                .await
                .unwrap_or_default()
                .is_empty()
        );
    }
}
