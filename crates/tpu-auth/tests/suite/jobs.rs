//! What belongs together is written together, and a failed clean-up fails nothing else.

use futures_util::future::join_all;
use testkit::{Engine, on_both_databases};
use tpu_auth::Admin;

use crate::world::*;

on_both_databases!(
    every_session_gets_its_record_while_others_end_too,
    a_logout_that_fails_leaves_no_record,
    a_failed_clean_up_fails_no_sign_in,
    a_sign_in_that_cannot_end_the_old_session_stores_no_new_one,
);

/// Makes the database refuse to delete any row of `table`.
async fn forbid_deleting(world: &World, engine: Engine, table: &str) {
    let trigger = format!("CREATE TRIGGER keep_{table} BEFORE DELETE ON {table} FOR EACH ROW");
    let sql = match engine {
        Engine::Sqlite => format!("{trigger} BEGIN SELECT RAISE(ROLLBACK, 'kept'); END"),
        Engine::Postgres => format!(
            "CREATE FUNCTION keep_{table}() RETURNS trigger LANGUAGE plpgsql AS
                 $$ BEGIN RAISE 'kept'; END $$;
             {trigger} EXECUTE FUNCTION keep_{table}()"
        ),
    };
    world.database.execute(&sql).await;
}

async fn every_session_gets_its_record_while_others_end_too(engine: Engine) {
    let world = World::new(engine).await;
    world.app().await.auth.shutdown().await;
    let insert_many = "
        WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 10000)
        INSERT INTO sign_ins (id, user_id, created_at, seen_at, key_id, sealed)
        SELECT CAST(n AS TEXT), n % 500, n, n, 0, '' FROM numbers";
    world.database.execute(insert_many).await;
    let open = async || Admin::open(world.config()).await.unwrap().unwrap();
    let (for_all, for_one) = (open().await, open().await);

    // Each user has a session in every batch of `revoke_all`.
    let end_one_by_one = async |first_user: i64| {
        let mut count = 0;
        for user_id in first_user..first_user + 25 {
            count += for_one.revoke(user_id).await.unwrap();
        }
        count
    };
    let others = join_all([0, 100, 200, 300].map(end_one_by_one));
    let (count, other_counts) = tokio::join!(for_all.revoke_all(), others);

    assert_eq!(count.unwrap() + other_counts.iter().sum::<u64>(), 10_000);
    assert_eq!(world.database.count("sign_ins").await, 0);
    assert_eq!(world.database.count("ended_sign_ins").await, 10_000);
}

async fn a_logout_that_fails_leaves_no_record(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    forbid_deleting(&world, engine, "sign_ins").await;

    assert_eq!(browser.post(&app.url("/auth/logout")).await.status, 503);

    assert_eq!(app.me(&browser).await, 200);
    assert_eq!(world.database.count("ended_sign_ins").await, 0);
}

async fn a_failed_clean_up_fails_no_sign_in(engine: Engine) {
    let (world, app, _) = World::signed_in(engine).await;
    let fill_the_used_states = match engine {
        Engine::Sqlite => "INSERT INTO spent_states VALUES (60000, 'full', 9000000000000)",
        Engine::Postgres => "ALTER TABLE spent_states ALTER serial RESTART WITH 60000",
    };
    world.database.execute(fill_the_used_states).await;
    forbid_deleting(&world, engine, "spent_states").await;
    forbid_deleting(&world, engine, "sign_ins").await;

    // A user may have 50 sessions, so the last sign-ins try to delete some.
    for browser in join_all((0..55).map(|_| world.sign_in(&app, "ivanov"))).await {
        assert_eq!(app.me(&browser).await, 200);
    }
}

async fn a_sign_in_that_cannot_end_the_old_session_stores_no_new_one(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    forbid_deleting(&world, engine, "sign_ins").await;

    let callback = browser.callback_url(&app.base, "kim").await;
    assert_eq!(browser.get(&callback).await.status, 503);

    assert_eq!(world.database.count("sign_ins").await, 1);
    assert_eq!(app.me(&browser).await, 200);
}
