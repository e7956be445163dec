use std::{
    fs,
    net::TcpListener,
    process::{Child, Command, ExitStatus},
    sync::atomic::{AtomicU16, Ordering},
    time::Duration,
};

use tempfile::NamedTempFile;
use tokio::net::TcpStream;

/// A child process with its output on file. It is killed when dropped, and in a failing test its
/// complaints are shown.
pub struct Process {
    child: Child,
    output: NamedTempFile,
}

/// From below the range that the system hands out, so that no other socket takes it meanwhile.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 20) as u16 * 500;
    let mut ports = std::iter::repeat_with(|| first + NEXT.fetch_add(1, Ordering::Relaxed));
    ports
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file = || output.as_file().try_clone().unwrap();
        Self {
            child: command.stdout(file()).stderr(file()).spawn().unwrap(),
            output,
        }
    }

    /// Spawns a server, and waits until it accepts connections.
    pub async fn listening(command: &mut Command, port: u16) -> Self {
        let mut process = Self::spawn(command);
        for _ in 0..30_000 {
            if TcpStream::connect(("127.0.0.1", port)).await.is_ok() {
                return process;
            }
            assert!(
                process.child.try_wait().unwrap().is_none(),
                "it ended: {}",
                process.output()
            );
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        panic!("it never listened: {}", process.output());
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and standard error so far.
    pub fn output(&self) -> String {
        fs::read_to_string(self.output.path()).unwrap()
    }

    /// Takes a name such as `TERM`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.id());
        assert!(
            Command::new("sh")
                .args(["-c", &script])
                .status()
                .unwrap()
                .success()
        );
    }

    pub async fn wait(&mut self) -> ExitStatus {
        crate::eventually("the process ends", async || {
            self.child.try_wait().unwrap().is_some()
        })
        .await;
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            let output = fs::read_to_string(self.output.path()).unwrap_or_default();
            let complaints = output.lines().filter(|line| !line.contains(" INFO "));
            complaints
                .take(50)
                .for_each(|line| eprintln!("process {}: {line}", self.id()));
        }
    }
}
