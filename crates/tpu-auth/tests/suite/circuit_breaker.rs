//! How many calls a provider gets while it is limiting or failing, and over which connections.

use std::time::Duration;

use futures_util::future::join_all;
use testkit::{Browser, Engine, Relay};
use tpu_emulator::{Endpoint, Fault};

use crate::world::*;

const PEOPLE: u64 = 40;

struct Crowd {
    world: World,
    app: App,
    browsers: Vec<Browser>,
}

impl Crowd {
    /// Everyone is due for a recheck.
    async fn new() -> Self {
        let world = World::new(Engine::Sqlite).await;
        let app = world.app().await;
        let browsers = world.crowd(&app, 1..PEOPLE as i64 + 1).await;
        world.provider.advance(RECHECK);
        Self {
            world,
            app,
            browsers,
        }
    }

    /// Everyone clicks once, one after another, and stays in. Returns the provider's calls.
    async fn click(&self) -> u64 {
        let before = self.calls();
        for browser in &self.browsers {
            assert_eq!(browser.get(&self.app.url("/page")).await.status, 200);
        }
        self.world.wait_for_leases().await;
        self.calls() - before
    }

    async fn keep_clicking(&self, times: u32, pause: Duration) -> u64 {
        let mut calls = 0;
        for _ in 0..times {
            calls += self.click().await;
            self.world.provider.advance(pause);
        }
        calls
    }

    fn calls(&self) -> u64 {
        let calls = self.world.calls();
        calls.user + calls.check_token + calls.refresh
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_in_trouble_gets_no_more_calls_than_a_healthy_one() {
    let healthy = 2 * PEOPLE;
    for fault in [Fault::status(429), Fault::status(503), Fault::status(403)] {
        let crowd = Crowd::new().await;
        crowd.world.provider.inject(fault);
        let calls = crowd.keep_clicking(12, 20 * SECOND).await;
        assert!((8..healthy / 2).contains(&calls), "{calls} calls");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stated_wait_is_honoured_up_to_five_minutes() {
    for (stated, honoured) in [(120, 2 * MINUTE), (86_400, 5 * MINUTE)] {
        let crowd = Crowd::new().await;
        crowd
            .world
            .provider
            .inject(Fault::status(429).retry_after(stated));
        crowd.click().await;
        crowd.world.provider.recover(None);
        crowd.world.provider.advance(honoured - MINUTE / 2);
        assert_eq!(
            crowd.browsers[9]
                .post(&crowd.app.url("/auth/refresh"))
                .await
                .status,
            503
        );
        // Someone who is signing in does not wait, and does not end the wait for the others.
        crowd.world.sign_in(&crowd.app, "kim").await;
        assert_eq!((crowd.click().await, crowd.world.calls().refresh), (0, 0));
        crowd.world.provider.advance(MINUTE / 2);
        assert!(crowd.click().await > 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rechecks_return_gradually_and_all_of_them() {
    let crowd = Crowd::new().await;
    crowd.world.provider.inject(Fault::status(503));
    crowd.click().await;
    crowd.world.provider.recover(None);
    crowd.world.provider.advance(MINUTE);
    let first = crowd.click().await;
    assert!((2..PEOPLE).contains(&first), "{first} calls");
    crowd.world.provider.advance(MINUTE);
    assert_eq!(first + crowd.click().await, 2 * PEOPLE);
}

#[tokio::test(flavor = "multi_thread")]
async fn people_who_sign_in_go_before_rechecks() {
    let crowd = Crowd::new().await;
    crowd
        .world
        .provider
        .inject(Fault::status(429).beyond_per_second(10));
    let url = crowd.app.url("/page");
    let clicking = async {
        loop {
            join_all(crowd.browsers.iter().map(|browser| browser.get(&url))).await;
            tokio::time::sleep(SECOND / 10).await;
        }
    };
    let signing_in = async {
        for _ in 0..8 {
            tokio::time::sleep(SECOND / 2).await;
            crowd.world.sign_in(&crowd.app, "kim").await;
        }
    };
    tokio::select! {
        () = clicking => {}
        () = signing_in => {}
    }
    assert_eq!(
        crowd.world.database.count("sign_ins").await,
        PEOPLE as i64 + 8
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn one_users_failure_pauses_nobody_else() {
    for fault in [Fault::status(500), Fault::status(429).retry_after(300)] {
        let crowd = Crowd::new().await;
        crowd.world.provider.inject(fault.for_login("student1"));
        for _ in 0..5 {
            crowd.app.me(&crowd.browsers[0]).await;
            crowd.world.wait_for_leases().await;
            crowd.world.provider.advance(10 * SECOND);
        }
        assert!(crowd.click().await >= 2 * (PEOPLE - 1));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pause_keeps_nobody_in_beyond_the_limit() {
    let world = World::new(Engine::Sqlite).await;
    let app = world
        .app_with(|config, _| config.max_unconfirmed = 6 * MINUTE)
        .await
        .unwrap();
    let browsers = world.crowd(&app, 1..6).await;
    world.provider.inject(Fault::status(429).retry_after(300));
    for (pause, status) in [(RECHECK, 200), (MINUTE, 503)] {
        world.provider.advance(pause);
        for browser in &browsers {
            assert_eq!(app.me(browser).await, status);
        }
    }
    // Whoever has nothing else to be served from does not queue behind the gradual return.
    world.provider.recover(None);
    world.provider.advance(RECHECK);
    for browser in &browsers {
        assert_eq!(app.me(browser).await, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bearer_token_costs_a_failing_provider_no_more_than_a_healthy_one() {
    let world = World::new(Engine::Sqlite).await;
    let app = world
        .app_with(|config, _| config.bearer_clients = vec!["mobile".into()])
        .await
        .unwrap();
    let bearer = format!(
        "Bearer {}",
        world.provider.issue_token("mobile", Some("kim"))
    );
    let status = async || {
        world
            .stranger
            .get_with(&app.url("/auth/me"), "authorization", &bearer)
            .await
    };
    world
        .provider
        .inject(Fault::status(503).at(Endpoint::CheckToken));
    for _ in 0..20 {
        assert_eq!(status().await.status, 503);
    }
    assert_eq!(world.calls().check_token, 2);
    world.provider.recover(None);
    world.provider.advance(30 * SECOND);
    assert_eq!(status().await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_that_has_gone_bad_costs_nobody_an_error() {
    let world = World::new(Engine::Sqlite).await;
    let port = world
        .provider
        .url()
        .rsplit(':')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    let relay = Relay::to(port).await;
    let url = format!("http://127.0.0.1:{}", relay.port).parse().unwrap();
    let app = world
        .app_with(|_, client| client.oauth_url = url)
        .await
        .unwrap();
    for spoil in [Relay::close_when_used, Relay::silence] {
        // Browsers of their own, since theirs to the form pass through the relay too.
        let sign_in = async |_| Browser::default().signed_in(&app.base, "kim").await;
        let browsers = join_all((0..6).map(sign_in)).await;
        spoil(&relay);
        for browser in browsers {
            assert_eq!(browser.post(&app.url("/auth/refresh")).await.status, 200);
        }
        assert_eq!(app.me(&sign_in(6).await).await, 200);
    }
    assert_eq!(
        (world.calls().refresh, world.calls().spent_refresh),
        (12, 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_retry_after_belongs_to_the_reply_that_stated_it() {
    let (world, app, browser) = World::signed_in(Engine::Sqlite).await;
    let limited_api = Fault::status(429).retry_after(300).at(Endpoint::Api);
    world.provider.inject(limited_api.times(1));
    let api_reply = browser.get(&app.url("/tpu-api/auth/user")).await;
    assert_eq!(api_reply.status, 503);

    let timed_out = Fault::reply(408, "{}").at(Endpoint::User);
    world.provider.inject(timed_out.times(1));
    world.provider.advance(RECHECK);
    assert_eq!(app.me(&browser).await, 200);
    world.wait_for_leases().await;

    // The second failure stated no wait, so the next recheck follows after a second.
    world.provider.revoke(Some("ivanov"));
    world.provider.advance(SECOND);
    app.me(&browser).await;
    world.wait_for_leases().await;
    assert_eq!(app.me(&browser).await, 401);
}
