//! `/auth/me?with=studies`.

use serde_json::{Value, json};
use testkit::{Browser, Engine};
use tpu_emulator::{Endpoint, Fault};

use crate::world::{App, World};

async fn studies(app: &App, browser: &Browser) -> Value {
    let reply = browser.get(&app.url("/auth/me?with=studies")).await;
    assert_eq!(
        (reply.status, &reply.json()["login"]),
        (200, &json!("ivanov"))
    );
    reply.json().get("studies").unwrap().clone()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_shape_of_the_api_gives_one_of_ours_and_a_failure_gives_null() {
    let (world, app, browser) = World::signed_in(Engine::Sqlite).await;
    let plain = browser.get(&app.url("/auth/me")).await.json();
    assert_eq!((plain.get("studies"), world.calls().api), (None, 0));
    let ivanovs = json!([{
        "group": "8К41",
        "school": "Школа информационных технологий",
        "programme": "09.03.04 Программная инженерия",
        "form": "Очная",
    }]);
    assert_eq!(studies(&app, &browser).await, ivanovs);

    let group_alone = json!([{ "group": "5А31", "school": null, "programme": null, "form": null }]);
    let mut with_status = group_alone.clone();
    with_status[0]["status"] = "Отчислен".into();
    for (status, body, expected) in [
        (
            200,
            r#"{"studies": [{"gruppa": "5А31", "status": "Отчислен"}]}"#,
            &with_status,
        ),
        (
            200,
            r#"{"data": {"studies": [{"gruppa": "5А31"}]}}"#,
            &group_alone,
        ),
        (
            200,
            r#"{"studies": {"3": {"gruppa": "5А31"}}}"#,
            &group_alone,
        ),
        (200, "[]", &json!([])),
        (200, r#"{"new": "shape"}"#, &Value::Null),
        (403, "{}", &Value::Null),
        (502, "<html>", &Value::Null),
    ] {
        world
            .provider
            .inject(Fault::reply(status, body).at(Endpoint::Api).times(1));
        assert_eq!(&studies(&app, &browser).await, expected, "{body}");
    }
    assert_eq!(
        world
            .stranger
            .get(&app.url("/auth/me?with=studies"))
            .await
            .status,
        401
    );

    let without_a_key = world
        .app_with(|_, provider| provider.api_key = None)
        .await
        .unwrap();
    assert_eq!(studies(&without_a_key, &browser).await, Value::Null);
}
