//! Load from `wrk`.

use std::process::{Command, Stdio};

use tempfile::NamedTempFile;
use testkit::Browser;

const CONNECTIONS: usize = 32;
const ROUNDS: usize = 3;

/// URLs that share the connections, and the cookies that take turns.
pub struct Target {
    pub name: String,
    urls: Vec<String>,
    cookies: NamedTempFile,
}

#[derive(Clone, Copy, Default)]
pub struct Figures {
    pub successes_per_second: f64,
    pub p99_ms: f64,
    pub failures: f64,
}

impl Target {
    pub fn new(name: &str, urls: Vec<String>, browsers: &[Browser]) -> Self {
        let cookies = NamedTempFile::new().unwrap();
        let lines: String = browsers.iter().map(|it| it.cookie_header() + "\n").collect();
        std::fs::write(&cookies, lines).unwrap();
        Self { name: name.into(), urls, cookies }
    }

    fn run(&self, seconds: u32) -> Figures {
        let start = |url: &String| {
            let mut wrk = Command::new("wrk");
            wrk.args([
                "-t1",
                &format!("-c{}", CONNECTIONS / self.urls.len()),
                &format!("-d{seconds}s"),
            ]);
            wrk.args(["-s", concat!(env!("CARGO_MANIFEST_DIR"), "/rotate.lua"), url, "--"]);
            wrk.arg(self.cookies.path()).stdout(Stdio::piped()).spawn().unwrap()
        };
        let mut total = Figures::default();
        for wrk in self.urls.iter().map(start).collect::<Vec<_>>() {
            let output = String::from_utf8(wrk.wait_with_output().unwrap().stdout).unwrap();
            let last_line = output.lines().last().unwrap().split(' ');
            let figures: Vec<f64> = last_line.map(|figure| figure.parse().unwrap()).collect();
            total.successes_per_second += figures[0];
            total.p99_ms = total.p99_ms.max(figures[1]);
            total.failures += figures[2];
        }
        total
    }
}

/// The median run of each target. They take turns, so that a slow spell of the machine hits all.
pub fn measure(targets: &[&Target]) -> Vec<Figures> {
    let warm_run = |target: &&Target| {
        target.run(2);
        target.run(4)
    };
    let rounds: Vec<Vec<Figures>> =
        (0..ROUNDS).map(|_| targets.iter().map(warm_run).collect()).collect();
    let median = |index: usize| {
        let mut runs: Vec<Figures> = rounds.iter().map(|round| round[index]).collect();
        runs.sort_by(|a, b| a.successes_per_second.total_cmp(&b.successes_per_second));
        Figures { failures: runs.iter().map(|run| run.failures).sum(), ..runs[ROUNDS / 2] }
    };
    (0..targets.len()).map(median).collect()
}
