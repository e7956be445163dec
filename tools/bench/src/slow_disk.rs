//! A slow disk, and a clock that has moved on, for the portal's processes.

use std::{process::Command, time::Duration};

use crate::deployment::Deployment;

pub const USUAL_SYNC_DELAY: Duration = Duration::from_millis(5);

/// In the processes that start after this call, each `fsync` takes `sync_delay` longer. Their clock
/// and the provider's are `time_passed` ahead.
pub fn install(deployment: &mut Deployment, sync_delay: Duration, time_passed: Duration) {
    let library = deployment.database.folder.path().join("slow_disk.so");
    let status = Command::new("cc")
        .args(["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"])
        .args(["tools/bench/slow_disk.c", "-o"])
        .arg(&library)
        .status();
    assert!(status.unwrap().success());

    deployment.set("LD_PRELOAD", library.display());
    deployment.set("SYNC_MICROSECONDS", sync_delay.as_micros());
    deployment.set("NIGHT_SECONDS", time_passed.as_secs());
    deployment.provider.advance(time_passed);
}
