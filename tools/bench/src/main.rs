//! The benchmark and the soak test. Run them with `scripts/bench` and `scripts/soak`.
//!
//! Paths are relative to the project's root, so start it there.
//! The two are one program, so that the slow link-time optimisation runs only once.
#![expect(clippy::unwrap_used, reason = "a failed step spoils the measurement")]

mod bare;
mod chores;
mod crowd;
mod deployment;
mod large_crowd;
mod memory;
mod peers;
mod rounds;
mod rush;
mod slow_disk;
mod soak;
mod throughput;
mod trouble;
mod wrk;

use std::{net::SocketAddr, path::PathBuf};

use clap::{Parser, Subcommand};

#[derive(Parser)]
struct Arguments {
    /// The portal's binary
    #[arg(long, global = true, default_value = "target/release/tpu-portal")]
    portal: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compare the portal's request rate with that of bare axum and of the peers
    Throughput(throughput::Options),
    /// Measure the portal's memory when very many people are signed in
    LargeCrowd(large_crowd::Options),
    /// Measure what happens when a crowd with expired tokens returns at once
    Rush {
        /// Run only the loads whose name contains this
        #[arg(default_value = "")]
        filter: String,
    },
    /// Time sign-ins, logouts, a start and the operator's commands, in a small and a large database
    Chores,
    /// Measure the effects of a failing or slow provider, and of clients that leave
    Trouble(trouble::Options),
    /// Look for wrong sign-outs and memory leaks, for ten minutes
    Soak,
    /// Serve one JSON reply with no session. `throughput` starts this itself
    Bare { address: SocketAddr },
}

#[tokio::main]
async fn main() {
    let arguments = Arguments::parse();
    let portal = &arguments.portal;

    match arguments.command {
        Command::Throughput(options) => throughput::run(portal, &options).await,
        Command::LargeCrowd(options) => large_crowd::run(portal, &options).await,
        Command::Rush { filter } => rush::run(portal, &filter).await,
        Command::Chores => chores::run(portal).await,
        Command::Trouble(options) => trouble::run(portal, &options).await,
        Command::Soak => soak::run(portal).await,
        Command::Bare { address } => bare::serve(address).await,
    }
}
