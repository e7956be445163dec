//! A database that is locked or slow.

use futures_util::future::join_all;
use reqwest::Method;
use sqlx::{Connection, PgConnection};
use testkit::{Cluster, Engine, Relay, eventually, on_both_databases};
use tokio::time::sleep;
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    a_logout_is_finished_for_a_client_that_has_left,
    a_change_that_got_503_is_not_made_later,
);

async fn a_logout_is_finished_for_a_client_that_has_left(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let mut browsers = world.crowd(&app, 1..9).await;
    browsers.push(browser);
    let (lock, url) = (world.database.lock().await, app.url("/auth/logout"));
    join_all(
        browsers
            .iter()
            .map(|browser| browser.abandon(Method::POST, &url, SECOND / 3)),
    )
    .await;
    // Longer than a client that stayed would have been kept waiting.
    sleep(10 * SECOND).await;
    drop(lock);
    eventually("all are signed out", async || {
        world.database.count("sign_ins").await == 0
    })
    .await;
}

async fn a_change_that_got_503_is_not_made_later(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let newcomer = world.stranger.stranger();
    let callback = newcomer.callback_url(&app.base, "kim").await;
    let logout = app.url("/auth/logout");

    let lock = world.database.lock().await;
    let (sign_in, logout) = tokio::join!(newcomer.get(&callback), browser.post(&logout));
    assert_eq!((sign_in.status, logout.status), (503, 503));
    drop(lock);
    app.auth.shutdown().await;

    assert_eq!(world.database.count("sign_ins").await, 1);
    assert_eq!(world.app().await.me(&browser).await, 200);
}

#[tokio::test]
async fn a_shutdown_gives_up_on_a_database_that_stays_down() {
    let (world, app, browser) = World::signed_in(Engine::Sqlite).await;
    let slow = Fault::delay(2 * SECOND).at(Endpoint::Refresh);
    world.provider.inject(slow);
    let url = app.url("/auth/refresh");
    tokio::select! {
        _ = browser.post(&url) => panic!("it should still be waiting"),
        () = world.wait_for_refreshes(1) => world.database.set_down(true).await,
    }
    // By now the provider has answered, and the new tokens are waiting to be saved.
    sleep(3 * SECOND).await;

    // From here on, the clock jumps to the next timer whenever there is nothing to do.
    tokio::time::pause();
    let shutdown = tokio::time::timeout(2 * MINUTE, app.auth.shutdown()).await;

    assert!(shutdown.is_ok());
    assert!(!app.auth.is_idle(), "the tokens cannot have been saved");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_locked_table_adds_no_connections() {
    let through = async |is_pooled: bool| {
        let (world, cluster) = (World::new(Engine::Sqlite).await, Cluster::primary());
        let (_pooler, pooled_url) = cluster.pgbouncer("session").await;
        let url = if is_pooled { pooled_url } else { cluster.url() };
        let app = world
            .app_with(|config, _| config.database_url = url.into())
            .await
            .unwrap();
        let browsers = world.crowd(&app, 1..13).await;
        let connect = async || PgConnection::connect(&cluster.url()).await.unwrap();
        let (mut locker, mut observer) = (connect().await, connect().await);
        sqlx::raw_sql("BEGIN; LOCK TABLE sign_ins")
            .execute(&mut locker)
            .await
            .unwrap();

        let (me, logout) = (app.url("/auth/me"), app.url("/auth/logout"));
        let impatient = join_all(browsers.iter().skip(1).map(async |browser| {
            loop {
                for (method, url) in [(Method::GET, &me), (Method::POST, &logout)] {
                    let _ = browser
                        .try_send(method, url, |request| request.timeout(SECOND / 2))
                        .await;
                }
                let _ = tokio::time::timeout(SECOND / 10, app.auth.is_ready()).await;
            }
        }));
        let count = async {
            for _ in 0..12 {
                sleep(SECOND).await;
                let sql = "SELECT COUNT(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
                let waiting: i64 = sqlx::query_scalar(sql)
                    .fetch_one(&mut observer)
                    .await
                    .unwrap();
                assert!(
                    waiting <= 10,
                    "{waiting} backends wait; pooled: {is_pooled}"
                );
            }
        };
        tokio::select! {
            _ = impatient => {}
            () = count => {}
        }
        drop(locker);
        assert_eq!(app.me(&browsers[0]).await, 200);
    };
    tokio::join!(through(false), through(true));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_that_is_slow_to_connect_to_is_usable() {
    let (world, cluster) = (World::new(Engine::Sqlite).await, Cluster::primary());
    let relay = Relay::to(cluster.port).await;
    relay.delay_connections(5 * SECOND);
    let url = Cluster::url_at(relay.port);
    let app = world
        .app_with(|config, _| config.database_url = url.into())
        .await
        .unwrap();
    for browser in world.crowd(&app, 1..4).await {
        assert_eq!(app.me(&browser).await, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_too_slow_to_store_a_sign_in_is_refused_at_start() {
    let (world, _, _) = World::signed_in(Engine::Postgres).await;
    let slow_down = "
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN PERFORM pg_sleep(5); RETURN NULL; END $$;
        CREATE TRIGGER dawdle AFTER INSERT ON sign_ins FOR EACH ROW EXECUTE FUNCTION dawdle()";
    world.database.execute(slow_down).await;
    assert!(world.app_with(|_, _| {}).await.is_err());
}

/// The lock is held until the reply has come, so a request that needed the write would get 503.
#[tokio::test(flavor = "multi_thread")]
async fn a_returning_user_is_served_while_a_writer_holds_sqlite() {
    let (world, app, browser) = World::signed_in(Engine::Sqlite).await;
    let lock = world.database.lock().await;
    world.provider.advance(4 * HOUR);
    assert_eq!(browser.get(&app.url("/page")).await.status, 200);
    drop(lock);
    let written = "sign_ins WHERE seen_at > created_at";
    eventually("the visit is written", async || {
        world.database.count(written).await == 1
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_wal_shrinks_after_a_long_reader() {
    let (world, app, _) = World::signed_in(Engine::Sqlite).await;
    let wal = world.database.folder.path().join("portal.db-wal");
    let megabytes = || wal.metadata().unwrap().len() >> 20;
    let reader = world.database.hold("BEGIN; SELECT * FROM sign_ins").await;
    while megabytes() < 8 {
        assert!(app.auth.is_ready().await);
    }
    drop(reader);
    eventually("it shrinks", async || {
        app.auth.is_ready().await && megabytes() <= 4
    })
    .await;
}
