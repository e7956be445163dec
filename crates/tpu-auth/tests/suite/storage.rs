use std::time::Duration;

use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::{Admin, Clock, Keys, OpenError};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    a_copy_of_the_database_gives_nothing,
    sealed_data_is_bound_to_its_row,
    keys_rotate_with_nobody_signed_out,
    a_rotation_keeps_every_session_beside_a_damaged_one,
    a_wrong_key_deletes_nothing,
    format_1_opens_whole,
    a_session_that_names_no_issuer_gets_one_at_its_recheck,
);

async fn with_keys(world: &World, keys: &str) -> Result<App, OpenError> {
    world
        .app_with(|config, _| config.keys = Some(keys.parse().unwrap()))
        .await
}

async fn a_copy_of_the_database_gives_nothing(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    browser.post(&app.url("/auth/refresh")).await;
    let copy = world.database.stolen_copy().await;
    let id = Admin::open(world.config())
        .await
        .unwrap()
        .unwrap()
        .list(None)
        .await
        .unwrap()
        .remove(0)
        .id;
    assert!(copy.contains(&id));

    let mut secrets = world.provider.secrets(None);
    secrets.extend(browser.cookies.lock().values().cloned());
    secrets.extend(["ivanov", "Иванов", "127.0.0.1", &world.key].map(String::from));
    assert!(secrets.iter().all(|secret| !copy.contains(secret)));
    browser.cookies.lock().insert("tpu_session".into(), id);
    assert_eq!(app.me(&browser).await, 401);
}

async fn sealed_data_is_bound_to_its_row(engine: Engine) {
    let (world, app, victim) = World::signed_in(engine).await;
    let (thief, lingerer) = (
        world.sign_in(&app, "kim").await,
        world.sign_in(&app, "petrova").await,
    );
    let tampering = "
        UPDATE sign_ins SET created_at = created_at + 1 WHERE user_id = 1004;
        UPDATE sign_ins SET (sealed, user_id, created_at) =
            (SELECT sealed, user_id, created_at FROM sign_ins WHERE user_id = 1001) WHERE user_id = 1002";
    world.database.execute(tampering).await;
    assert_eq!(
        [
            app.me(&victim).await,
            app.me(&thief).await,
            app.me(&lingerer).await
        ],
        [200, 401, 401]
    );
}

async fn keys_rotate_with_nobody_signed_out(engine: Engine) {
    let (world, outdated, idle) = World::signed_in(engine).await;
    let new_key = Keys::generate().expose().to_owned();
    with_keys(&world, &format!("{new_key}, {}", world.key))
        .await
        .unwrap();
    let app = with_keys(&world, &new_key).await.unwrap();
    assert_eq!(outdated.me(&idle).await, 503);
    assert_eq!(idle.post(&app.url("/auth/refresh")).await.status, 200);
}

async fn a_rotation_keeps_every_session_beside_a_damaged_one(engine: Engine) {
    let world = World::new(engine).await;
    let crowd = world.crowd(&world.app().await, 1..21).await;
    let new_key = Keys::generate().expose().to_owned();
    let newest_key = Keys::generate().expose().to_owned();

    // In the second rotation every row is damaged, so there are no new bytes at all.
    for (damaged, keys, sessions_left) in [
        ("user_id = 7", [&new_key, &world.key], 19),
        ("TRUE", [&newest_key, &new_key], 0),
    ] {
        let damage = format!("UPDATE sign_ins SET created_at = created_at + 1 WHERE {damaged}");
        world.database.execute(&damage).await;
        let both = format!("{},{}", keys[0], keys[1]);
        with_keys(&world, &both).await.unwrap();

        let app = with_keys(&world, keys[0]).await.unwrap();
        let statuses = futures_util::future::join_all(crowd.iter().map(|browser| app.me(browser)));
        let signed_in = statuses.await.into_iter().filter(|status| *status == 200);
        assert_eq!(signed_in.count(), sessions_left);
    }
}

async fn a_wrong_key_deletes_nothing(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    assert!(matches!(
        with_keys(&world, Keys::generate().expose()).await,
        Err(OpenError::WrongKey)
    ));
    assert_eq!(world.app().await.me(&browser).await, 200);
}

/// A row in format 1, with a throwaway key and made-up tokens. Never regenerate it.
fn format_1() -> serde_json::Value {
    serde_json::from_str(include_str!("format_1.json")).unwrap()
}

/// Starts an app that can read [`format_1`], this long after the row was written.
async fn app_for_format_1(world: &World, later: Duration, client_id: &str) -> App {
    let now = std::time::UNIX_EPOCH + SECOND * 1_800_000_000 + later;
    let app = world.app_with(|config, client| {
        config.keys = Some(format_1()["key"].as_str().unwrap().parse().unwrap());
        config.clock = Clock::new(move || now);
        client.client_id = client_id.into();
    });
    app.await.unwrap()
}

/// Stores the row, and returns a browser with its cookie.
async fn insert_format_1(world: &World, engine: Engine) -> Browser {
    let stored = format_1();
    let text = |name: &str| stored[name].as_str().unwrap();
    let blob = match engine {
        Engine::Sqlite => format!("x'{}'", text("sealed")),
        Engine::Postgres => format!("'\\x{}'", text("sealed")),
    };
    let columns = "id, user_id, created_at, seen_at, key_id, sealed";
    let insert = format!(
        "INSERT INTO sign_ins ({columns}) VALUES ({}, {blob})",
        text("row")
    );
    world.database.execute(&insert).await;

    let browser = Browser::default();
    browser
        .cookies
        .lock()
        .insert("tpu_session".into(), text("cookie").into());
    browser
}

async fn format_1_opens_whole(engine: Engine) {
    let world = World::new(engine).await;
    let app = app_for_format_1(&world, Duration::ZERO, "demo").await;
    let browser = insert_format_1(&world, engine).await;

    assert_eq!(
        browser.get(&app.url("/auth/me")).await.json(),
        format_1()["user"]
    );
    assert_eq!(
        browser.get(&app.url("/token")).await.text,
        "made-up-access-token"
    );
}

async fn a_session_that_names_no_issuer_gets_one_at_its_recheck(engine: Engine) {
    let world = World::new(engine).await;
    let app = app_for_format_1(&world, RECHECK, "demo").await;
    let browser = insert_format_1(&world, engine).await;
    // The emulator does not know the made-up token, so we answer in its place.
    let profile = format_1()["user"].to_string();
    world
        .provider
        .inject(Fault::reply(200, profile).at(Endpoint::User));
    world
        .provider
        .inject(Fault::status(503).at(Endpoint::CheckToken));

    assert_eq!(app.me(&browser).await, 200);
    world.wait_for_leases().await;

    let other = app_for_format_1(&world, RECHECK, "another").await;
    assert_eq!(other.me(&browser).await, 401);
}
