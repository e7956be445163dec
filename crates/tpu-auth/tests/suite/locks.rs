//! PostgreSQL's row locks. SQLite has one writer at a time, and so none of this.

use sqlx::{Connection, PgConnection};
use testkit::Engine;
use tpu_auth::{Admin, Keys};

use crate::world::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_loses_a_deadlock_runs_again() {
    let world = World::new(Engine::Postgres).await;
    let app = world.app().await;
    let lose_first_try = "
        CREATE SEQUENCE tries;
        CREATE FUNCTION lose() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN IF nextval('tries') = 1 THEN RAISE deadlock_detected; END IF; RETURN NULL; END $$;
        CREATE TRIGGER lose AFTER INSERT OR UPDATE OR DELETE ON sign_ins
            FOR EACH ROW EXECUTE FUNCTION lose()";
    world.database.execute(lose_first_try).await;
    let expect_second_try = async || {
        assert_eq!(world.database.count("tries WHERE last_value = 2").await, 1);
        world.database.execute("ALTER SEQUENCE tries RESTART").await;
    };

    world.sign_in(&app, "ivanov").await;
    expect_second_try().await;
    let keys = format!("{},{}", Keys::generate().expose(), world.key)
        .parse()
        .unwrap();
    world
        .app_with(|config, _| config.keys = Some(keys))
        .await
        .unwrap();
    expect_second_try().await;
    let admin = Admin::open(world.config()).await.unwrap().unwrap();
    assert_eq!(admin.revoke(1001).await, Ok(1));
    expect_second_try().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sign_ins_at_the_cap_of_spent_states_do_not_wait_for_each_other() {
    let (world, app, _) = World::signed_in(Engine::Postgres).await;
    world.sign_in(&app, "petrova").await;
    world
        .database
        .execute("ALTER TABLE spent_states ALTER serial RESTART WITH 60000")
        .await;
    let mut rival = PgConnection::connect(&world.database.url).await.unwrap();
    let trimming = "BEGIN; DELETE FROM spent_states WHERE serial = 1";
    sqlx::raw_sql(trimming).execute(&mut rival).await.unwrap();

    world.sign_in(&app, "kim").await;
    let is_trimmed = async || world.database.count("spent_states WHERE serial = 2").await == 0;
    testkit::eventually("the row that is not locked is deleted", is_trimmed).await;
}
