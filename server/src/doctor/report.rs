//! Prints one line for each check, and decides the exit code.

use std::fmt::Display;

use anyhow::{Result, ensure};

use crate::output;

#[derive(Default)]
pub struct Report {
    failures: usize,
    /// Whether TPU's answers have shown neither that a sign-in can work nor that it cannot.
    pub is_inconclusive: bool,
}

impl Report {
    /// The check has passed.
    pub fn ok(&self, check: &str, detail: impl Display) {
        print_line("ok", check, detail);
    }

    /// An optional feature is turned off. That is allowed, but it should not be a surprise.
    pub fn off(&self, feature: &str, effect_and_remedy: impl Display) {
        print_line("off", feature, effect_and_remedy);
    }

    /// The check could not be made, or its result proves nothing.
    pub fn unknown(&self, check: &str, reason: impl Display) {
        print_line("unknown", check, reason);
    }

    /// The check has proved that something is wrong.
    pub fn fail(&mut self, check: &str, problem_and_remedy: impl Display) {
        print_line("FAIL", check, problem_and_remedy);
        self.failures += 1;
    }

    /// Returns an error, and so a non-zero exit code, if a check failed or the result is unclear.
    pub fn conclude(&self) -> Result<()> {
        ensure!(self.failures == 0, "failed checks: {}", self.failures);
        ensure!(
            !self.is_inconclusive,
            "TPU gave no usable answer; try later, or with --sign-in"
        );
        Ok(())
    }
}

fn print_line(status: &str, check: &str, text: impl Display) {
    output::line(format_args!("{status:<8} {check:<13} {text}"));
}
