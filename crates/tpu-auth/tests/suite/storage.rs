use futures_util::future::join_all;
use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::{Admin, Clock, Keys, OpenError};

use crate::world::*;

on_both_databases!(
    a_copy_of_the_database_gives_nothing,
    sealed_data_is_bound_to_its_row,
    keys_rotate_with_nobody_signed_out,
    a_wrong_key_deletes_nothing,
    a_newer_schema_is_refused_untouched,
    instances_can_start_together,
    format_1_opens_whole,
    a_database_of_format_1_gains_its_additions,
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

async fn a_wrong_key_deletes_nothing(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    assert!(matches!(
        with_keys(&world, Keys::generate().expose()).await,
        Err(OpenError::WrongKey)
    ));
    assert_eq!(world.app().await.me(&browser).await, 200);
}

async fn a_newer_schema_is_refused_untouched(engine: Engine) {
    let (world, app, _) = World::signed_in(engine).await;
    app.auth.shutdown().await;
    world
        .database
        .execute("UPDATE _sqlx_migrations SET version = 99")
        .await;
    world.provider.advance(1000 * HOUR);
    assert!(matches!(
        world.app_with(|_, _| {}).await,
        Err(OpenError::NewerSchema(99))
    ));
    assert!(matches!(
        Admin::open(world.config()).await,
        Err(OpenError::NewerSchema(99))
    ));
    assert_eq!(
        (
            world.database.count("sign_ins").await,
            world.database.count("_sqlx_migrations").await
        ),
        (1, 1)
    );
}

async fn instances_can_start_together(engine: Engine) {
    let world = World::new(engine).await;
    let apps = join_all((0..4).map(|_| world.app())).await;
    let browser = world.sign_in(&apps[0], "kim").await;
    assert_eq!(
        join_all(apps.iter().map(|app| app.me(&browser))).await,
        [200; 4]
    );
}

/// A row in format 1, with a throwaway key and made-up tokens. Never regenerate it.
async fn format_1_opens_whole(engine: Engine) {
    let stored: serde_json::Value = serde_json::from_str(include_str!("format_1.json")).unwrap();
    let text = |name: &str| stored[name].as_str().unwrap();
    let world = World::new(engine).await;
    let written_at = std::time::UNIX_EPOCH + SECOND * 1_800_000_000;
    let then = |config: &mut tpu_auth::Config, _: &mut _| {
        config.keys = Some(text("key").parse().unwrap());
        config.clock = Clock::new(move || written_at);
    };
    let app = world.app_with(then).await.unwrap();
    let blob = match engine {
        Engine::Sqlite => format!("x'{}'", text("sealed")),
        Engine::Postgres => format!("'\\x{}'", text("sealed")),
    };
    let columns = "id, user_id, created_at, seen_at, key_id, sealed";
    world
        .database
        .execute(&format!(
            "INSERT INTO sign_ins ({columns}) VALUES ({}, {blob})",
            text("row")
        ))
        .await;

    let browser = Browser::default();
    browser
        .cookies
        .lock()
        .insert("tpu_session".into(), text("cookie").into());
    assert_eq!(
        browser.get(&app.url("/auth/me")).await.json(),
        stored["user"]
    );
    assert_eq!(
        browser.get(&app.url("/token")).await.text,
        "made-up-access-token"
    );
}

/// The tables are made and checked by the very migration of format 1, as that release does it.
async fn a_database_of_format_1_gains_its_additions(engine: Engine) {
    use sqlx::{
        SqlSafeStr,
        migrate::{Migration, MigrationType, Migrator},
    };
    let (world, app, browser) = World::signed_in(engine).await;
    app.auth.shutdown().await;
    let set_aside = "
        CREATE TABLE kept AS SELECT id, user_id, created_at, seen_at, key_id, sealed FROM sign_ins;
        DROP TABLE sign_ins; DROP TABLE spent_states;
        DROP TABLE _sqlx_migrations; DROP TABLE _sqlx_additions";
    world.database.execute(set_aside).await;
    let start_format_1 = async || {
        let sql = match engine {
            Engine::Sqlite => include_str!("../../migrations/1_sqlite.sql"),
            Engine::Postgres => include_str!("../../migrations/1_postgres.sql"),
        };
        let first = Migration::new(
            1,
            "tpu-auth".into(),
            MigrationType::Simple,
            sql.into_sql_str(),
            false,
        );
        let (migrator, url) = (Migrator::with_migrations(vec![first]), &world.database.url);
        match engine {
            Engine::Sqlite => {
                migrator
                    .run(&sqlx::SqlitePool::connect(url).await.unwrap())
                    .await
            }
            Engine::Postgres => {
                migrator
                    .run(&sqlx::PgPool::connect(url).await.unwrap())
                    .await
            }
        }
    };
    start_format_1().await.unwrap();
    let put_back = "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed) SELECT * FROM kept";
    world.database.execute(put_back).await;

    assert_eq!(world.app().await.me(&browser).await, 200);
    assert_eq!(
        world
            .database
            .count("sign_ins WHERE is_remembered AND app_data IS NULL")
            .await,
        1
    );
    start_format_1().await.unwrap();
}
