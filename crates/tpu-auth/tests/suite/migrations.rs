//! Creating and upgrading the tables, beside an app's own migrations.

use futures_util::future::join_all;
use sqlx::{
    SqlSafeStr,
    migrate::{Migration, MigrationType, Migrator},
};
use testkit::{Browser, Engine, on_both_databases};
use tpu_auth::{Admin, OpenError};

use crate::world::*;

on_both_databases!(
    a_newer_schema_is_refused_untouched,
    instances_can_start_together,
    the_database_of_every_release_opens_whole,
    an_upgrade_that_fails_changes_nothing,
    an_admin_can_revoke_before_the_upgrade,
    an_app_keeps_its_own_migrations_whichever_starts_first,
);

/// How a 0.1 release has recorded its migrations: the table that has the first one, and how many
/// more are in `_sqlx_additions`.
type Release = (&'static str, usize);

const FIRST_RELEASE: Release = ("_sqlx_migrations", 0);
const LAST_RELEASE: Release = ("_tpu_auth_migrations", 2);
const RELEASES: [Release; 6] = [
    FIRST_RELEASE,
    ("_sqlx_migrations", 1),
    ("_sqlx_migrations", 2),
    // The operator may have renamed the table by hand.
    ("_tpu_auth_migrations", 0),
    ("_tpu_auth_migrations", 1),
    LAST_RELEASE,
];

/// A migration's version, description and SQL.
type Script = (i64, &'static str, &'static str);

async fn run_with_sqlx(world: &World, engine: Engine, migrator: Migrator) {
    let url = &world.database.url;
    let result = match engine {
        Engine::Sqlite => {
            let pool = sqlx::SqlitePool::connect(&format!("{url}?mode=rwc")).await;
            migrator.run(&pool.unwrap()).await
        }
        Engine::Postgres => {
            migrator
                .run(&sqlx::PgPool::connect(url).await.unwrap())
                .await
        }
    };
    result.unwrap();
}

fn migrator_of(scripts: &[Script]) -> Migrator {
    let migrations = scripts.iter().map(|&(version, description, sql)| {
        let kind = MigrationType::Simple;
        Migration::new(version, description.into(), kind, sql.into_sql_str(), false)
    });
    Migrator::with_migrations(migrations.collect())
}

/// With sqlx's defaults, these migrations fail if their table has a row that is not theirs.
fn migrator_of_an_app() -> Migrator {
    migrator_of(&[
        (20260901, "rooms", "CREATE TABLE rooms (id BIGINT)"),
        (20260902, "bookings", "CREATE TABLE bookings (id BIGINT)"),
    ])
}

/// Makes the tables with sqlx's migrator, as the 0.1 releases do.
async fn start_release(world: &World, engine: Engine, (table, additions): Release) {
    let sql = match engine {
        Engine::Sqlite => [
            include_str!("../../migrations/1_sqlite.sql"),
            include_str!("../../migrations/2_sqlite.sql"),
            include_str!("../../migrations/3_sqlite.sql"),
        ],
        Engine::Postgres => [
            include_str!("../../migrations/1_postgres.sql"),
            include_str!("../../migrations/2_postgres.sql"),
            include_str!("../../migrations/3_postgres.sql"),
        ],
    };
    let mut format = migrator_of(&[(1, "tpu-auth", sql[0])]);
    format.dangerous_set_table_name(table);
    run_with_sqlx(world, engine, format).await;

    if additions > 0 {
        let scripts = [(1, "tpu-auth", sql[1]), (2, "tpu-auth", sql[2])];
        let mut added = migrator_of(&scripts[..additions]);
        added.dangerous_set_table_name("_sqlx_additions");
        run_with_sqlx(world, engine, added).await;
    }
}

/// A database as a release has left it, with one session and the `state` of its sign-in.
async fn released_database(engine: Engine, release: Release) -> (World, Browser) {
    let (world, app, browser) = World::signed_in(engine).await;
    app.auth.shutdown().await;
    let set_aside = "
        CREATE TABLE kept AS SELECT id, user_id, created_at, seen_at, key_id, sealed FROM sign_ins;
        CREATE TABLE kept_states AS SELECT id, spent_at FROM spent_states;
        DROP TABLE sign_ins; DROP TABLE spent_states; DROP TABLE ended_sign_ins;
        DROP TABLE _tpu_auth_migrations";
    world.database.execute(set_aside).await;
    start_release(&world, engine, release).await;
    let put_back = "
        INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed) SELECT * FROM kept;
        INSERT INTO spent_states (id, spent_at) SELECT * FROM kept_states";
    world.database.execute(put_back).await;
    (world, browser)
}

async fn count_tables_of_sqlx(world: &World, engine: Engine) -> i64 {
    let tables = match engine {
        Engine::Sqlite => "sqlite_schema WHERE type = 'table' AND name LIKE '_sqlx%'",
        Engine::Postgres => "pg_tables WHERE tablename LIKE '_sqlx%'",
    };
    world.database.count(tables).await
}

async fn a_newer_schema_is_refused_untouched(engine: Engine) {
    let (world, app, _) = World::signed_in(engine).await;
    app.auth.shutdown().await;
    world
        .database
        .execute("INSERT INTO _tpu_auth_migrations VALUES (99)")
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
        (1, 4)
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

async fn the_database_of_every_release_opens_whole(engine: Engine) {
    for release in RELEASES {
        for is_shared in [false, true] {
            let (world, browser) = released_database(engine, release).await;
            if is_shared {
                // Beside our row in sqlx's table, an app has had to allow rows that are not its own.
                let mut tolerant = migrator_of_an_app();
                tolerant.set_ignore_missing(true);
                run_with_sqlx(&world, engine, tolerant).await;
            }

            Admin::check_migrations(&world.config()).await.unwrap();
            let (app, _other_replica) = tokio::join!(world.app(), world.app());

            assert_eq!(app.me(&browser).await, 200, "{release:?}");
            let database = &world.database;
            let with_defaults = "sign_ins WHERE is_remembered AND app_data IS NULL";
            assert_eq!(database.count(with_defaults).await, 1);
            assert_eq!(database.count("spent_states").await, 1);
            assert_eq!(database.count("_tpu_auth_migrations").await, 3);
            let tables = count_tables_of_sqlx(&world, engine).await;
            assert_eq!(tables, i64::from(is_shared), "{release:?}");
            // This fails if our row is left, or if one of the app's is gone.
            run_with_sqlx(&world, engine, migrator_of_an_app()).await;

            assert_eq!(browser.post(&app.url("/auth/logout")).await.status, 303);
            assert_eq!(database.count("ended_sign_ins").await, 1);
        }
    }
}

async fn an_upgrade_that_fails_changes_nothing(engine: Engine) {
    let (world, browser) = released_database(engine, FIRST_RELEASE).await;
    let in_the_way = "ALTER TABLE sign_ins ADD COLUMN app_data TEXT";
    world.database.execute(in_the_way).await;

    assert!(world.app_with(|_, _| {}).await.is_err());

    assert_eq!(world.database.count("_sqlx_migrations").await, 1);
    let clear_the_way = "ALTER TABLE sign_ins DROP COLUMN app_data";
    world.database.execute(clear_the_way).await;
    assert_eq!(world.app().await.me(&browser).await, 200);
}

/// After a key is lost, no app starts until the sessions are ended.
async fn an_admin_can_revoke_before_the_upgrade(engine: Engine) {
    for release in [FIRST_RELEASE, LAST_RELEASE] {
        let (world, _) = released_database(engine, release).await;
        let mut config = world.config();
        config.keys = None;

        let admin = Admin::open(config).await.unwrap().unwrap();

        assert_eq!(admin.list(None).await.unwrap().len(), 1);
        assert_eq!(count_tables_of_sqlx(&world, engine).await, 1);
        assert_eq!(admin.revoke_all().await, Ok(1));
        assert_eq!(world.database.count("ended_sign_ins").await, 1);
    }
}

async fn an_app_keeps_its_own_migrations_whichever_starts_first(engine: Engine) {
    for is_the_app_first in [true, false] {
        let world = World::new(engine).await;
        if is_the_app_first {
            run_with_sqlx(&world, engine, migrator_of_an_app()).await;
            assert!(Admin::open(world.config()).await.unwrap().is_none());
        }
        let browser = world.sign_in(&world.app().await, "kim").await;

        run_with_sqlx(&world, engine, migrator_of_an_app()).await;
        assert_eq!(world.app().await.me(&browser).await, 200);
        assert_eq!(world.database.count("_sqlx_migrations").await, 2);
    }
}
