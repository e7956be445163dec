//! The emulator as a program of its own. `tpu-portal emulator` runs the same command.

use clap::Parser;
use tpu_emulator::command::Arguments;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    Arguments::parse().run().await
}
