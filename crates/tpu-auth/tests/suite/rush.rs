//! A crowd that returns at once, to a database whose writes the test holds back.

use futures_util::future::join_all;
use reqwest::Method;
use testkit::{Browser, Engine, on_both_databases};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    a_logout_does_not_wait_behind_a_crowd,
    a_token_that_is_needed_goes_ahead_of_a_crowd,
    a_waiting_crowd_spares_a_provider_that_begins_to_fail,
    a_shutdown_drops_the_waiting_crowd,
    requested_refreshes_are_limited,
);

const PEOPLE: i64 = 100;
/// The sessions whose refresh has started.
const LEASED_OR_SAVED: &str = "sign_ins WHERE lease > 0 OR version > 0";

struct Morning {
    engine: Engine,
    world: World,
    app: App,
    crowd: Vec<Browser>,
    ivanov: Browser,
}

impl Morning {
    /// Everyone's token has expired overnight.
    async fn new(engine: Engine) -> Self {
        let (world, app, ivanov) = World::signed_in(engine).await;
        let crowd = world.crowd(&app, 1..PEOPLE + 1).await;
        world.provider.advance(8 * HOUR);
        Self {
            engine,
            world,
            app,
            crowd,
            ivanov,
        }
    }

    /// Everyone comes back and is served. No session can be written until the result is dropped.
    async fn return_to_a_held_store(&self) -> Box<dyn Send> {
        let block_writers = match self.engine {
            Engine::Sqlite => "BEGIN IMMEDIATE",
            Engine::Postgres => "BEGIN; LOCK TABLE sign_ins IN EXCLUSIVE MODE",
        };
        let hold = self.world.database.hold(block_writers).await;
        let url = self.app.url("/page");
        for reply in join_all(self.crowd.iter().map(|browser| browser.get(&url))).await {
            assert_eq!(reply.status, 200);
        }
        hold
    }

    /// Makes the database note how many refreshes have started by the time of `event`.
    async fn note_the_queue_at(&self, event: &str) {
        let note = format!("INSERT INTO ahead SELECT COUNT(*) FROM {LEASED_OR_SAVED}");
        let trigger = match self.engine {
            Engine::Sqlite => format!("CREATE TRIGGER note {event} BEGIN {note}; END"),
            Engine::Postgres => format!(
                "CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
                     $$ BEGIN {note}; RETURN NULL; END $$;
                 CREATE TRIGGER note {event} EXECUTE FUNCTION note()"
            ),
        };
        let sql = format!("CREATE TABLE ahead (refreshes BIGINT); {trigger}");
        self.world.database.execute(&sql).await;
    }

    async fn assert_it_went_ahead_of_the_crowd(&self) {
        self.world.wait_for_leases().await;
        let ahead_of_most = format!("ahead WHERE refreshes < {}", PEOPLE / 2);
        assert!(self.world.database.count(&ahead_of_most).await > 0);
        self.assert_the_crowd_has_working_tokens().await;
    }

    async fn assert_the_crowd_has_working_tokens(&self) {
        let app = self.world.app().await;
        for browser in &self.crowd {
            assert_eq!(browser.get(&app.url("/token")).await.status, 200);
        }
        assert_eq!(self.world.calls().spent_refresh, 0);
    }
}

async fn a_logout_does_not_wait_behind_a_crowd(engine: Engine) {
    let morning = Morning::new(engine).await;
    morning
        .note_the_queue_at("AFTER INSERT ON ended_sign_ins FOR EACH ROW")
        .await;
    let hold = morning.return_to_a_held_store().await;

    let url = morning.app.url("/auth/logout");
    morning.ivanov.abandon(Method::POST, &url, SECOND).await;
    drop(hold);

    morning.assert_it_went_ahead_of_the_crowd().await;
}

/// His recheck is the last in the queue, until a request needs his token.
async fn a_token_that_is_needed_goes_ahead_of_a_crowd(engine: Engine) {
    let morning = Morning::new(engine).await;
    let his_lease = "AFTER UPDATE OF lease ON sign_ins FOR EACH ROW WHEN (NEW.user_id = 1001)";
    morning.note_the_queue_at(his_lease).await;
    let hold = morning.return_to_a_held_store().await;

    let (ivanov, app) = (&morning.ivanov, &morning.app);
    assert_eq!(ivanov.get(&app.url("/page")).await.status, 200);
    ivanov
        .abandon(Method::GET, &app.url("/token"), SECOND)
        .await;
    drop(hold);

    morning.assert_it_went_ahead_of_the_crowd().await;
}

async fn a_waiting_crowd_spares_a_provider_that_begins_to_fail(engine: Engine) {
    let morning = Morning::new(engine).await;
    let hold = morning.return_to_a_held_store().await;
    let world = &morning.world;

    world.provider.inject(Fault::status(503));
    drop(hold);
    world.wait_for_leases().await;

    let refreshes = world.calls().refresh as i64;
    assert!((1..PEOPLE / 2).contains(&refreshes), "{refreshes}");
}

async fn a_shutdown_drops_the_waiting_crowd(engine: Engine) {
    let morning = Morning::new(engine).await;
    let hold = morning.return_to_a_held_store().await;

    tokio::join!(biased; morning.app.auth.shutdown(), async { drop(hold) });

    assert!(morning.world.database.count(LEASED_OR_SAVED).await < PEOPLE / 2);
    morning.assert_the_crowd_has_working_tokens().await;
}

/// The limit is stored with the session, so it holds across processes. A failed call counts too.
async fn requested_refreshes_are_limited(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    // The apps' clock moves only when the test moves it.
    let now = std::sync::Arc::new(std::sync::Mutex::new(world.provider.clock()()));
    let new_process = async || {
        let now = now.clone();
        let clock = tpu_auth::Clock::new(move || *now.lock().unwrap());
        world
            .app_with(|config, _| config.clock = clock)
            .await
            .unwrap()
    };
    let refresh = async |app: &App| browser.post(&app.url("/auth/refresh")).await.status;
    let app = new_process().await;

    world
        .provider
        .inject(Fault::status(503).at(Endpoint::Refresh).times(1));
    assert_eq!(refresh(&app).await, 503);
    for _ in 0..9 {
        assert_eq!(refresh(&app).await, 200);
    }
    assert_eq!(refresh(&app).await, 429);
    assert_eq!(refresh(&new_process().await).await, 429);
    assert_eq!(world.calls().refresh, 10);

    assert_eq!(browser.get(&app.url("/token")).await.status, 200);
    let other_device = world.sign_in(&app, "ivanov").await;
    assert_eq!(
        other_device.post(&app.url("/auth/refresh")).await.status,
        200
    );

    *now.lock().unwrap() += 6 * SECOND;
    assert_eq!([refresh(&app).await, refresh(&app).await], [200, 429]);
}
