//! The memory of a process in MB, as Linux reports it in `/proc/PID/status`.

use std::fs;

use testkit::Process;

/// The resident memory now.
pub fn current(process: &Process) -> f64 {
    read_megabytes(process, "VmRSS:")
}

/// The most resident memory since the process started.
pub fn peak(process: &Process) -> f64 {
    read_megabytes(process, "VmHWM:")
}

fn read_megabytes(process: &Process, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    let kibibytes: f64 = line.split_whitespace().nth(1).unwrap().parse().unwrap();
    kibibytes * 1024.0 / 1e6
}
