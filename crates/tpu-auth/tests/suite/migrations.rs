//! Creating and upgrading the tables, beside earlier releases and an app's own migrations.

use futures_util::future::join_all;
use sqlx::{
    SqlSafeStr,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};
use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::{Admin, OpenError};

use crate::world::*;

on_both_databases!(
    a_newer_schema_is_refused_untouched,
    instances_can_start_together,
    a_database_of_format_1_gains_its_additions,
    an_app_keeps_its_own_migrations_whichever_starts_first,
    a_released_database_can_be_shared_after_one_statement,
);

/// Runs migrations with sqlx's defaults.
async fn migrate(
    world: &World,
    engine: Engine,
    scripts: &[(i64, &'static str, &'static str)],
) -> Result<(), MigrateError> {
    let migrations = scripts.iter().map(|&(version, description, sql)| {
        Migration::new(
            version,
            description.into(),
            MigrationType::Simple,
            sql.into_sql_str(),
            false,
        )
    });
    let migrator = Migrator::with_migrations(migrations.collect());
    match engine {
        Engine::Sqlite => {
            let url = format!("{}?mode=rwc", world.database.url);
            migrator
                .run(&sqlx::SqlitePool::connect(&url).await.unwrap())
                .await
        }
        Engine::Postgres => {
            migrator
                .run(&sqlx::PgPool::connect(&world.database.url).await.unwrap())
                .await
        }
    }
}

/// Makes or checks the tables by the very migration of format 1, as every earlier release does.
async fn start_earlier_release(world: &World, engine: Engine) -> Result<(), MigrateError> {
    let sql = match engine {
        Engine::Sqlite => include_str!("../../migrations/1_sqlite.sql"),
        Engine::Postgres => include_str!("../../migrations/1_postgres.sql"),
    };
    migrate(world, engine, &[(1, "tpu-auth", sql)]).await
}

async fn start_the_apps_migrations(world: &World, engine: Engine) -> Result<(), MigrateError> {
    let scripts = [
        (1, "rooms", "CREATE TABLE rooms (id BIGINT)"),
        (20260901, "bookings", "CREATE TABLE bookings (id BIGINT)"),
    ];
    migrate(world, engine, &scripts).await
}

/// A database as the first release has left it, with one session.
async fn released_database(engine: Engine) -> (World, Browser) {
    let (world, app, browser) = World::signed_in(engine).await;
    app.auth.shutdown().await;
    let set_aside = "
        CREATE TABLE kept AS SELECT id, user_id, created_at, seen_at, key_id, sealed FROM sign_ins;
        DROP TABLE sign_ins; DROP TABLE spent_states; DROP TABLE ended_sign_ins;
        DROP TABLE _tpu_auth_migrations; DROP TABLE _sqlx_additions";
    world.database.execute(set_aside).await;
    start_earlier_release(&world, engine).await.unwrap();
    let put_back = "INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed) SELECT * FROM kept";
    world.database.execute(put_back).await;
    (world, browser)
}

async fn a_newer_schema_is_refused_untouched(engine: Engine) {
    let (world, app, _) = World::signed_in(engine).await;
    app.auth.shutdown().await;
    world
        .database
        .execute("UPDATE _tpu_auth_migrations SET version = 99")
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
            world.database.count("_tpu_auth_migrations").await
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

async fn a_database_of_format_1_gains_its_additions(engine: Engine) {
    let (world, browser) = released_database(engine).await;

    assert_eq!(world.app().await.me(&browser).await, 200);
    let with_defaults = "sign_ins WHERE is_remembered AND app_data IS NULL";
    assert_eq!(world.database.count(with_defaults).await, 1);
    start_earlier_release(&world, engine).await.unwrap();

    world
        .database
        .execute("UPDATE _sqlx_migrations SET version = 99")
        .await;
    let newer = world.app_with(|_, _| {}).await;
    assert!(matches!(newer, Err(OpenError::NewerSchema(99))));
}

async fn an_app_keeps_its_own_migrations_whichever_starts_first(engine: Engine) {
    for is_the_app_first in [true, false] {
        let world = World::new(engine).await;
        if is_the_app_first {
            start_the_apps_migrations(&world, engine).await.unwrap();
            assert!(Admin::open(world.config()).await.unwrap().is_none());
        }
        let browser = world.sign_in(&world.app().await, "kim").await;

        start_the_apps_migrations(&world, engine).await.unwrap();
        assert_eq!(world.app().await.me(&browser).await, 200);
        assert_eq!(world.database.count("_sqlx_migrations").await, 2);
    }
}

/// The statement is the one in `docs/operating.md`.
async fn a_released_database_can_be_shared_after_one_statement(engine: Engine) {
    let (world, browser) = released_database(engine).await;

    let rename = "ALTER TABLE _sqlx_migrations RENAME TO _tpu_auth_migrations";
    world.database.execute(rename).await;

    start_the_apps_migrations(&world, engine).await.unwrap();
    assert_eq!(world.app().await.me(&browser).await, 200);
}
