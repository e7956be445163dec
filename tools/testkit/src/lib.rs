//! Helpers that the project's tests and benchmarks share.
//!
//! | Helper | Gives a test |
//! |---|---|
//! | [`Browser`] | An HTTP client with cookies, which can sign in through the emulator |
//! | [`Database`] | An empty SQLite or PostgreSQL database |
//! | [`Process`] | A child process that is killed when the test ends |
//! | [`Cluster`] | A PostgreSQL server of its own, to stop or to fail over |
//! | [`Relay`] | A TCP proxy that can delay, redirect or break connections |
//!
//! Every helper panics when something fails, because that is how a test fails.
#![expect(clippy::unwrap_used, reason = "a helper fails its test by panicking")]

mod browser;
mod cluster;
mod database;
mod process;
mod relay;

use std::time::Duration;

pub use browser::{Browser, Reply};
pub use cluster::Cluster;
pub use database::{Database, Engine};
pub use process::{Process, free_port};
pub use relay::Relay;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// This limit only keeps a failing test from hanging. It says nothing about speed.
const WAIT_LIMIT: Duration = Duration::from_secs(60);

/// Waits until `condition` is true. `what` describes the condition, for the failure message.
pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !condition().await {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    };
    let outcome = tokio::time::timeout(WAIT_LIMIT, wait).await;
    assert!(outcome.is_ok(), "it never happened that {what}");
}

/// Makes two tests of each `async fn(Engine)`: one on SQLite, and one on PostgreSQL.
#[macro_export]
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[tokio::test(flavor = "multi_thread")]
            async fn sqlite() {
                super::$test($crate::Engine::Sqlite).await;
            }

            #[tokio::test(flavor = "multi_thread")]
            async fn postgres() {
                super::$test($crate::Engine::Postgres).await;
            }
        }
    )*};
}
