//! Load from `wrk`.

use std::{
    process::{Command, Stdio},
    rc::Rc,
};

use tempfile::NamedTempFile;
use testkit::Browser;

const CONNECTIONS: usize = 32;
const SECONDS: u32 = 4;

/// URLs that share the connections, and the cookies that take turns.
pub struct Target {
    pub name: String,
    urls: Vec<String>,
    cookies: Rc<NamedTempFile>,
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
        let lines: String = browsers
            .iter()
            .map(|it| it.cookie_header() + "\n")
            .collect();
        std::fs::write(&cookies, lines).unwrap();
        Self {
            name: name.into(),
            urls,
            cookies: cookies.into(),
        }
    }

    /// The same cookies under another name.
    pub fn again(&self, name: &str) -> Self {
        Self {
            name: name.into(),
            urls: self.urls.clone(),
            cookies: self.cookies.clone(),
        }
    }

    /// Blocks its thread. The provider's tasks run on others.
    pub fn run(&self, seconds: u32) -> Figures {
        let start = |url: &String| {
            let mut wrk = Command::new("wrk");
            wrk.args([
                "-t1",
                &format!("-c{}", CONNECTIONS / self.urls.len()),
                &format!("-d{seconds}s"),
            ]);
            wrk.args([
                "-s",
                concat!(env!("CARGO_MANIFEST_DIR"), "/rotate.lua"),
                url,
                "--",
            ]);
            wrk.arg(self.cookies.path())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap()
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

pub fn run_each(targets: &[&Target]) -> Vec<Figures> {
    targets.iter().map(|target| target.run(SECONDS)).collect()
}

/// Each target's median round. The first target is the one to compare with.
pub fn print_table(targets: &[&Target], rounds: &[Vec<Figures>]) {
    let sorted = |figure: &dyn Fn(&Vec<Figures>) -> f64| {
        let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures
    };
    println!("\n| | requests/s | share of bare axum | p99, ms | failures |\n|---|--:|--:|--:|--:|");
    let (middle, last) = (rounds.len() / 2, rounds.len() - 1);
    for (index, Target { name, .. }) in targets.iter().enumerate() {
        let rate = sorted(&|round| round[index].successes_per_second)[middle];
        let shares =
            sorted(&|round| round[index].successes_per_second / round[0].successes_per_second);
        let p99 = sorted(&|round| round[index].p99_ms);
        let failures: f64 = rounds.iter().map(|round| round[index].failures).sum();
        println!(
            "| {name} | {rate:.0} | {:.3} ({:.3} to {:.3}) | {:.1} to {:.1} | {failures} |",
            shares[middle], shares[0], shares[last], p99[0], p99[last]
        );
    }
    println!();
}
