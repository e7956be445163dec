//! The benchmark and the soak test. Run them with `scripts/bench` and `scripts/soak`.
#![expect(clippy::unwrap_used)]

mod bare;
mod deployment;
mod peers;
mod soak;
mod throughput;
mod trouble;
mod wrk;

#[tokio::main]
async fn main() {
    match std::env::args().nth(1).as_deref() {
        Some("bare") => bare::run().await.unwrap(),
        Some("soak") => soak::run().await,
        Some("throughput") => throughput::run().await,
        Some("trouble") => trouble::run().await,
        _ => panic!("name one of: bare, soak, throughput, trouble"),
    }
}
