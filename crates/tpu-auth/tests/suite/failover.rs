//! Real PostgreSQL servers that swap, restart, go silent, or stand behind a pooler or TLS.

use std::error::Error;

use futures_util::future::join_all;
use testkit::{Cluster, Engine, Relay, eventually};
use tpu_auth::OpenError;

use crate::world::*;

async fn open(world: &World, url: &str) -> Result<App, OpenError> {
    world
        .app_with(|config, _| config.database_url = url.into())
        .await
}

async fn opening_error(world: &World, url: &str) -> String {
    let error = open(world, url).await.err().unwrap();
    format!(
        "{error}: {}",
        error.source().map(ToString::to_string).unwrap_or_default()
    )
}

/// Enough at once to use every connection of the pool. Each must succeed at the first try.
async fn sign_in_many(world: &World, app: &App) {
    for browser in join_all((0..12).map(|_| world.sign_in(app, "kim"))).await {
        assert_eq!(app.me(&browser).await, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_switchover_heals_although_the_pool_reconnected_to_the_old_primary() {
    let (world, old) = (World::new(Engine::Sqlite).await, Cluster::primary());
    let (new, relay) = (old.standby(), Relay::to(old.port).await);
    let app = open(&world, &Cluster::url_at(relay.port)).await.unwrap();
    let browser = world.sign_in(&app, "ivanov").await;

    old.switch_over_to(&new);
    world.provider.advance(SECOND);
    assert_eq!(join_all((0..20).map(|_| app.me(&browser))).await, [200; 20]);
    assert!(!app.auth.is_ready().await);

    relay.move_to(new.port);
    sign_in_many(&world, &app).await;
    assert!(app.auth.is_ready().await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_only_reads_leaves_a_stale_standby() {
    let (world, primary) = (World::new(Engine::Sqlite).await, Cluster::primary());
    let writer = open(&world, &primary.url()).await.unwrap();
    let browser = world.sign_in(&writer, "ivanov").await;
    let (stale, relay) = (primary.standby(), Relay::to(primary.port).await);
    let reader = open(&world, &Cluster::url_at(relay.port)).await.unwrap();
    stale.stop();
    stale.configure("primary_conninfo = ''");
    stale.start();
    relay.move_to(stale.port);
    primary.stop();
    primary.start();

    browser.snapshot().post(&writer.url("/auth/logout")).await;
    assert_eq!(reader.me(&browser).await, 200);
    relay.move_to(primary.port);
    eventually("the logout is seen", async || {
        reader.me(&browser).await == 401
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn silent_and_closed_connections_cost_nobody_a_503() {
    let (world, cluster) = (World::new(Engine::Sqlite).await, Cluster::primary());
    let relay = Relay::to(cluster.port).await;
    let app = open(&world, &Cluster::url_at(relay.port)).await.unwrap();
    let browser = world.sign_in(&app, "ivanov").await;
    sign_in_many(&world, &app).await;

    relay.silence();
    let (statuses, ()) = tokio::join!(
        join_all((0..30).map(|_| app.me(&browser))),
        sign_in_many(&world, &app)
    );
    assert_eq!(statuses, [200; 30]);

    cluster.stop();
    cluster.start();
    sign_in_many(&world, &app).await;
    relay.silence();
    app.auth.shutdown().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn pgbouncer_works_in_session_mode_and_transaction_mode_is_refused() {
    let (world, cluster) = (World::new(Engine::Sqlite).await, Cluster::primary());
    let (_session, url) = cluster.pgbouncer("session").await;
    sign_in_many(&world, &open(&world, &url).await.unwrap()).await;

    let (_transaction, url) = cluster.pgbouncer("transaction").await;
    for _start in 0..2 {
        let complaint = opening_error(&world, &url).await;
        assert!(complaint.contains("use session mode"), "{complaint}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_root_certificate_is_checked_as_libpq_checks_it() {
    let (world, cluster) = (World::new(Engine::Sqlite).await, Cluster::primary());
    let make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    cluster.run(&format!(
        "for ca in right wrong; do {make} -subj /CN=$ca -keyout $ca.key -out $ca.pem; done
         {make} -subj /CN=db -keyout data/server.key -out data/server.crt -CA right.pem \
           -CAkey right.key -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE"
    ));
    cluster.stop();
    cluster.configure("ssl = on");
    cluster.start();

    let folder = cluster.folder.path().display();
    let url = |mode, ca| {
        format!(
            "{}?sslmode={mode}&sslrootcert={folder}/{ca}.pem",
            cluster.url()
        )
    };
    for (url, cause) in [
        (url("require", "wrong"), "certificate"),
        (url("require", "absent"), "sslrootcert"),
        (url("verify-full", "right"), "certificate"),
        (
            format!("{}?sslrootcert=system", cluster.url()),
            "certificate",
        ),
    ] {
        let complaint = opening_error(&world, &url).await;
        assert!(complaint.contains(cause), "{url}: {complaint}");
    }
    for url in [
        url("require", "right"),
        url("verify-full", "right").replace("127.0.0.1", "localhost"),
        format!("{}?sslmode=require", cluster.url()),
    ] {
        assert!(open(&world, &url).await.unwrap().auth.is_ready().await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_url_that_cannot_work_is_explained_and_not_quoted() {
    let world = World::new(Engine::Sqlite).await;
    for (url, cause) in [
        (
            "postgres://u:hunter2@127.0.0.1:1,127.0.0.1:2/db",
            "several hosts",
        ),
        (
            "postgres://u:hunter2@127.0.0.1/db?port=1,2",
            "several hosts",
        ),
        (
            "postgres://u:p@localhost/hunter2@127.0.0.1:1/db",
            "percent-encode",
        ),
        (
            "postgres://u:p@localhost?hunter2@127.0.0.1:1/db",
            "percent-encode",
        ),
        (
            "postgres://u:p@localhost#hunter2@127.0.0.1:1/db",
            "percent-encode",
        ),
        ("postgres://u:hunter2@127.0.0.1:1/db?sslmode=on", "sslmode"),
    ] {
        let complaint = opening_error(&world, url).await;
        assert!(
            complaint.contains(cause) && !complaint.contains("hunter2"),
            "{url}: {complaint}"
        );
    }
}
