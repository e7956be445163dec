//! Child processes, and free ports for the servers among them.

use std::{
    fs,
    process::{Child, Command, ExitStatus},
    sync::atomic::{AtomicU16, Ordering},
    time::Duration,
};

use tempfile::NamedTempFile;
use tokio::net::TcpStream;

const FIRST_PORT: u16 = 10_000;
const PORT_RANGES: u32 = 20;
const PORTS_PER_RANGE: u16 = 500;

/// With a millisecond between attempts, a server has at least 30 seconds to start.
const CONNECT_ATTEMPTS: u32 = 30_000;
const MAX_LOG_LINES_SHOWN: usize = 50;

/// A child process whose output goes to a temporary file. It is killed when this value is dropped.
/// If the test is failing then, the process's warnings and errors are printed.
pub struct Process {
    child: Child,
    output: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let stdout = output.as_file().try_clone().unwrap();
        let stderr = output.as_file().try_clone().unwrap();

        let child = command.stdout(stdout).stderr(stderr).spawn().unwrap();
        Self { child, output }
    }

    /// Spawns a server, and waits until it accepts connections on `port`.
    pub async fn listening(command: &mut Command, port: u16) -> Self {
        let mut process = Self::spawn(command);
        for _ in 0..CONNECT_ATTEMPTS {
            let connection = TcpStream::connect(("127.0.0.1", port)).await;
            if connection.is_ok() {
                return process;
            }
            assert!(!process.has_ended(), "it ended: {}", process.output());
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        panic!("it never listened: {}", process.output());
    }

    /// Returns the operating system's id of the process.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Returns what the process has written so far, to standard output and standard error.
    pub fn output(&self) -> String {
        fs::read_to_string(self.output.path()).unwrap()
    }

    /// Sends a signal, given by a name such as `TERM`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.id());
        let status = Command::new("sh").args(["-c", &script]).status().unwrap();
        assert!(status.success());
    }

    /// Waits until the process ends.
    pub async fn wait(&mut self) -> ExitStatus {
        crate::eventually("the process ends", async || self.has_ended()).await;
        self.child.wait().unwrap()
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    fn print_warnings_and_errors(&self) {
        // This runs during a panic, where a second panic would abort all the tests.
        let output = fs::read_to_string(self.output.path()).unwrap_or_default();
        let lines = output.lines().filter(|line| !line.contains(" INFO "));
        for line in lines.take(MAX_LOG_LINES_SHOWN) {
            eprintln!("process {}: {line}", self.id());
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let killed = self.child.kill();
        if killed.is_ok() {
            // Waiting frees the process's ports. Its exit status does not matter.
            let _ = self.child.wait();
        }
        if std::thread::panicking() {
            self.print_warnings_and_errors();
        }
    }
}

/// Returns a loopback port that nothing listens on.
///
/// The port is below the ephemeral range, from which the system picks ports for other sockets. So
/// none of them takes it before the test's server does. The process id chooses where the search
/// starts, which keeps test programs that run at the same time apart.
pub fn free_port() -> u16 {
    static PORTS_TRIED: AtomicU16 = AtomicU16::new(0);

    let range = (std::process::id() % PORT_RANGES) as u16;
    let range_start = FIRST_PORT + range * PORTS_PER_RANGE;
    loop {
        let port = range_start + PORTS_TRIED.fetch_add(1, Ordering::Relaxed);
        // Binding would not do as the probe. A child that another test is spawning would hold the
        // listener for a moment, and it would be taken for this test's server.
        let connection = std::net::TcpStream::connect(("127.0.0.1", port));
        if connection.is_err() {
            return port;
        }
    }
}
