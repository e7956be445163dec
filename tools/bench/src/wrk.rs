//! Sends load with `wrk`.

use std::{
    fs,
    process::{Child, Command, Stdio},
};

use tempfile::NamedTempFile;
use testkit::Browser;

const CONNECTIONS: usize = 32;
const SCRIPT: &str = "tools/bench/rotate.lua";

/// Where the requests go, and the cookies that they carry in rotation.
pub struct Target {
    /// One URL for each replica. Each gets its own `wrk`, with an equal part of the connections.
    urls: Vec<String>,
    /// One `Cookie` header on each line.
    cookies: NamedTempFile,
}

/// The result of one run.
#[derive(Clone, Copy, Default)]
pub struct Figures {
    pub successes_per_second: f64,
    pub p99_ms: f64,
    pub failures: u64,
}

impl Target {
    pub fn new(urls: Vec<String>, browsers: &[Browser]) -> Self {
        let lines: String = browsers
            .iter()
            .map(|browser| browser.cookie_header() + "\n")
            .collect();
        let cookies = NamedTempFile::new().unwrap();
        fs::write(&cookies, lines).unwrap();

        Self { urls, cookies }
    }

    /// Sends requests for this long. It blocks its thread; the provider runs on other threads.
    pub fn run(&self, seconds: u32) -> Figures {
        // All of them must have started before we wait for the first.
        let processes: Vec<Child> = self
            .urls
            .iter()
            .map(|url| self.start_wrk(url, seconds))
            .collect();

        let mut total = Figures::default();
        for process in processes {
            let figures = wait_for_figures(process);
            total.successes_per_second += figures.successes_per_second;
            total.p99_ms = total.p99_ms.max(figures.p99_ms);
            total.failures += figures.failures;
        }
        total
    }

    fn start_wrk(&self, url: &str, seconds: u32) -> Child {
        let connections = CONNECTIONS / self.urls.len();
        Command::new("wrk")
            .arg("--threads=1")
            .arg(format!("--connections={connections}"))
            .arg(format!("--duration={seconds}s"))
            .args(["--script", SCRIPT, url, "--"])
            .arg(self.cookies.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    }
}

/// Reads the last line of the output, which `rotate.lua` prints.
fn wait_for_figures(wrk: Child) -> Figures {
    let output = wrk.wait_with_output().unwrap();
    assert!(output.status.success(), "wrk failed: {output:?}");

    let text = String::from_utf8(output.stdout).unwrap();
    let words: Vec<&str> = text.lines().last().unwrap().split(' ').collect();
    Figures {
        successes_per_second: words[0].parse().unwrap(),
        p99_ms: words[1].parse().unwrap(),
        failures: words[2].parse().unwrap(),
    }
}
