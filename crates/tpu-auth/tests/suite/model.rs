//! Random interleavings over two instances, checked against a model of who should be signed in.

use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use testkit::{Browser, Engine, on_both_databases};
use tpu_emulator::Fault;

use crate::world::*;

on_both_databases!(promises_hold_in_any_interleaving);

const LOGINS: [&str; 3] = ["ivanov", "kim", "petrova"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Expected {
    In,
    /// Revoked at the provider, which we may not have learnt yet.
    Revoked,
    Out,
}

struct Run {
    world: World,
    apps: [App; 2],
    students: [(Browser, Expected); 3],
    is_provider_up: bool,
    rng: Rng,
}

async fn promises_hold_in_any_interleaving(engine: Engine) {
    for seed in 0..4 {
        let world = World::new(engine).await;
        let patient = |config: &mut tpu_auth::Config, _: &mut _| config.idle_timeout = 1000 * HOUR;
        let apps = [
            world.app_with(patient).await.unwrap(),
            world.app_with(patient).await.unwrap(),
        ];
        let students = LOGINS.map(|_| (Browser::default(), Expected::Out));
        let mut run = Run {
            world,
            apps,
            students,
            is_provider_up: true,
            rng: Rng::with_seed(seed),
        };
        for step in 0..120 {
            println!("seed {seed}, step {step}");
            run.step().await;
            assert_eq!(run.world.calls().spent_refresh, 0);
        }
        assert!(
            run.world.calls().refresh > 10,
            "the run did too little to show anything"
        );
    }
}

impl Run {
    async fn step(&mut self) {
        let (who, app) = (self.rng.usize(..3), self.rng.usize(..2));
        match (self.rng.u8(..10), self.students[who].1) {
            (0..=4, Expected::Out) if self.is_provider_up => {
                self.students[who] = (
                    self.world.sign_in(&self.apps[app], LOGINS[who]).await,
                    Expected::In,
                );
            }
            (0 | 1, _) => self.expire(who).await,
            (2, _) => self.change_provider_health(),
            (3, Expected::In) => {
                self.world.provider.revoke(Some(LOGINS[who]));
                self.students[who].1 = Expected::Revoked;
            }
            (4, _) => self.log_out_amid_traffic(who, app).await,
            (5, _) => {
                self.world.provider.expire(Some(LOGINS[who]));
                self.world.provider.advance(RECHECK);
                self.traffic(who, true).await;
            }
            _ => self.traffic(who, true).await,
        }
    }

    fn change_provider_health(&mut self) {
        let lag = Fault::delay(Duration::from_millis(self.rng.u64(..40)));
        let (fault, is_up) = match self.rng.u8(..6) {
            0 => (Fault::status(503), false),
            1 => (Fault::reply(401, r#"{"error":"invalid_client"}"#), false),
            2 | 3 => (lag.after_work(), true),
            _ => (lag, true),
        };
        self.world.provider.recover(None);
        self.world.provider.inject(fault);
        self.is_provider_up = is_up;
    }

    /// Requests that start within 30 ms of each other, on either instance.
    fn burst(&mut self, who: usize, may_renew: bool) -> impl Future<Output = Vec<u16>> + use<> {
        join_all(
            (0..6)
                .map(|_| {
                    let (browser, app) = (
                        self.students[who].0.clone(),
                        &self.apps[self.rng.usize(..2)],
                    );
                    let is_renewal = may_renew && self.is_provider_up && self.rng.u8(..4) == 0;
                    let url = app.url(if is_renewal {
                        "/auth/refresh"
                    } else {
                        "/auth/me"
                    });
                    let pause = Duration::from_millis(self.rng.u64(..30));
                    async move {
                        tokio::time::sleep(pause).await;
                        if is_renewal {
                            browser.post(&url).await.status
                        } else {
                            browser.get(&url).await.status
                        }
                    }
                })
                .collect::<Vec<_>>(),
        )
    }

    /// Promises 2 and 3: who is in stays in, and who is out stays out.
    async fn traffic(&mut self, who: usize, may_renew: bool) {
        let allowed: &[u16] = match self.students[who].1 {
            Expected::In => &[200],
            Expected::Revoked => &[200, 401],
            Expected::Out => &[401],
        };
        let statuses = self.burst(who, may_renew).await;
        assert!(
            statuses.iter().all(|status| allowed.contains(status)),
            "{statuses:?}, not {allowed:?}"
        );
    }

    /// Promises 1 and 4: an expiry costs one refresh, and brings a revocation to light.
    async fn expire(&mut self, who: usize) {
        self.world.wait_for_leases().await;
        let before = self.world.calls().refresh;
        self.world.provider.advance(TOKEN_LIFE);
        self.traffic(who, false).await;
        self.world.wait_for_leases().await;
        match self.students[who].1 {
            Expected::In if self.is_provider_up => {
                assert_eq!(self.world.calls().refresh, before + 1);
            }
            Expected::Revoked if self.is_provider_up => self.expect_out(who).await,
            _ => {}
        }
    }

    async fn log_out_amid_traffic(&mut self, who: usize, app: usize) {
        let (leaver, url) = (
            self.students[who].0.snapshot(),
            self.apps[app].url("/auth/logout"),
        );
        let pause = Duration::from_millis(self.rng.u64(..30));
        let logout = async {
            tokio::time::sleep(pause).await;
            assert_eq!(leaver.post(&url).await.status, 303);
        };
        tokio::join!(self.burst(who, true), logout);
        assert_eq!(self.apps[app].me(&self.students[who].0).await, 401);
        self.expect_out(who).await;
    }

    async fn expect_out(&mut self, who: usize) {
        self.world.provider.advance(SECOND);
        self.students[who].1 = Expected::Out;
        self.traffic(who, true).await;
    }
}
