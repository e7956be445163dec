//! What the tests and benchmarks share. Everything here panics on failure, as a test should.
#![expect(clippy::unwrap_used)]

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

/// Waits for something that happens in the background. The limit only keeps a failure from hanging.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let outcome = tokio::time::timeout(Duration::from_secs(60), wait).await;
    outcome.unwrap_or_else(|_| panic!("it never happened that {what}"));
}

/// Makes two tests of each `async fn(Engine)`: one on SQLite, one on PostgreSQL.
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
