//! The app's own data, in a real `tower_sessions::Session`.

use axum::{Router, extract::Path, routing::get};
use testkit::{Engine, on_both_databases};
use tower::ServiceExt;
use tower_sessions::{MemoryStore, Session, SessionManagerLayer};
use tpu_auth::{Keys, SignedIn};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    it_is_sealed_limited_and_tied_to_the_sign_in,
    a_read_sees_the_last_write_of_any_process,
    a_slow_write_neither_overwrites_a_token_nor_revives_a_row,
);

pub fn routes() -> Router {
    let read = async |session: Session| session.get("note").await.unwrap().unwrap_or(String::new());
    let write = async |session: Session, note: String| session.insert("note", note).await.unwrap();
    let slow_write = async |session: Session, signed_in: SignedIn| {
        let note: String = session.get("note").await.unwrap().unwrap_or_default();
        session.insert("note", note + "slow").await.unwrap();
        let _ = signed_in.studies().await;
    };
    let reset = async |session: Session, Path(how): Path<String>| match &*how {
        "cycle" => session.cycle_id().await.unwrap(),
        _ => session.flush().await.unwrap(),
    };
    let write_and_reload = async |session: Session, note: String| {
        session.insert("note", note).await.unwrap();
        session.save().await.unwrap();
        session.load().await.unwrap();
        session.get("note").await.unwrap().unwrap_or(String::new())
    };
    let delete_and_reload = async |session: Session| {
        session.delete().await.unwrap();
        session.load().await.unwrap();
        session.get("note").await.unwrap().unwrap_or(String::new())
    };
    Router::new()
        .route(
            "/note",
            get(read)
                .post(write)
                .put(write_and_reload)
                .delete(delete_and_reload),
        )
        .route("/slow-note", get(slow_write))
        .route("/reset/{how}", get(reset))
}

async fn app_with_sessions(world: &World) -> App {
    world
        .app_with(|config, _| config.app_sessions = true)
        .await
        .unwrap()
}

async fn it_is_sealed_limited_and_tied_to_the_sign_in(engine: Engine) {
    let (world, without, browser) = World::signed_in(engine).await;
    let (app, other_device) = (
        app_with_sessions(&world).await,
        world.sign_in(&without, "ivanov").await,
    );
    let url = app.url("/note");
    let write = async |browser: &testkit::Browser, note: String| {
        browser
            .send(reqwest::Method::POST, &url, |request| request.body(note))
            .await
            .status
    };
    assert_eq!(browser.get(&without.url("/note")).await.status, 500);
    assert_eq!(write(&browser, "private words".into()).await, 200);
    assert_eq!(write(&browser, "x".repeat(17_000)).await, 413);
    assert_eq!(write(&world.stranger, "x".into()).await, 401);
    assert!(!world.database.stolen_copy().await.contains("private words"));
    assert_eq!(other_device.get(&url).await.text, "");

    browser.get(&app.url("/reset/cycle")).await;
    browser.post(&app.url("/auth/refresh")).await;
    let keys = format!("{},{}", Keys::generate().expose(), world.key)
        .parse()
        .unwrap();
    let rotated =
        world.app_with(|config, _| (config.keys, config.app_sessions) = (Some(keys), true));
    let rotated = rotated.await.unwrap();
    assert_eq!(
        browser.get(&rotated.url("/note")).await.text,
        "private words"
    );
    browser.get(&rotated.url("/reset/flush")).await;
    assert_eq!(browser.get(&rotated.url("/note")).await.text, "");
    assert_eq!(rotated.me(&browser).await, 200);
}

async fn a_read_sees_the_last_write_of_any_process(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let urls = [
        app_with_sessions(&world).await,
        app_with_sessions(&world).await,
    ]
    .map(|app| app.url("/note"));
    // The row is read anew for the first note, and comes from the cache for the others.
    for note in ["one", "two", "three"] {
        let written = browser
            .send(reqwest::Method::PUT, &urls[0], |request| request.body(note))
            .await;
        assert_eq!(
            [written.text, browser.get(&urls[1]).await.text],
            [note, note]
        );
    }
    // Here the write itself reads the row, and with it the old data.
    world.provider.advance(SECOND);
    let deleted = browser
        .send(reqwest::Method::DELETE, &urls[0], |request| request)
        .await;
    assert_eq!((deleted.status, &*deleted.text), (200, ""));
}

async fn a_slow_write_neither_overwrites_a_token_nor_revives_a_row(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    let app = app_with_sessions(&world).await;
    let write_around = async |path: &str| {
        let (calls, copy, url) = (world.calls().api, browser.snapshot(), app.url("/slow-note"));
        world.provider.inject(
            Fault::delay(2 * SECOND)
                .at(Endpoint::Api)
                .after_work()
                .times(1),
        );
        let meanwhile = async {
            testkit::eventually("the write waits", async || world.calls().api > calls).await;
            browser.post(&app.url(path)).await;
        };
        tokio::join!(copy.get(&url), meanwhile).0.status
    };
    assert_eq!(write_around("/auth/refresh").await, 200);
    assert_eq!(browser.post(&app.url("/auth/refresh")).await.status, 200);
    assert_eq!(browser.get(&app.url("/note")).await.text, "slow");
    assert_eq!(write_around("/auth/logout").await, 401);
    assert_eq!(
        (
            world.database.count("sign_ins").await,
            world.calls().spent_refresh
        ),
        (0, 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_app_with_a_session_layer_of_its_own_keeps_it_on_either_side() {
    let world = World::new(Engine::Sqlite).await;
    let auth = app_with_sessions(&world).await.auth;
    let own = SessionManagerLayer::new(MemoryStore::default());
    for router in [
        routes().layer(own.clone()).layer(auth.layer()),
        routes().layer(auth.layer()).layer(own),
    ] {
        let request = axum::http::Request::post("/note")
            .body(axum::body::Body::from("mine"))
            .unwrap();
        let response = router.oneshot(request).await.unwrap();
        assert_eq!(response.status(), 200);
        assert!(
            response.headers()["set-cookie"]
                .as_bytes()
                .starts_with(b"id=")
        );
    }
}
