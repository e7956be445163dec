//! Keeps the figures of all rounds, and prints them as Markdown tables.
//!
//! The targets take turns within a round, so a slow period of the machine affects them all.
//! For the same reason, a ratio always compares two turns of one round.

use std::fmt;

use crate::wrk::{Figures, Target};

/// The figures of several targets, each measured once in every round.
pub struct Rounds {
    turn_seconds: u32,
    rows: Vec<Row>,
}

struct Row {
    name: String,
    /// One entry for each round.
    turns: Vec<Figures>,
}

impl Rounds {
    pub fn new(turn_seconds: u32) -> Self {
        Self {
            turn_seconds,
            rows: Vec::new(),
        }
    }

    /// Gives a target its turn, and adds the figures to the row with this name.
    pub fn measure(&mut self, name: &str, target: &Target) {
        let figures = target.run(self.turn_seconds);
        println!("  {name}: {:.0} requests/s", figures.successes_per_second);
        self.record(name, figures);
    }

    /// Prints each row's median rate, and its share of the rate in the first row.
    pub fn print_table(&self) {
        let baseline = &self.rows[0];
        println!();
        println!(
            "| | requests/s | share of {} (range) | p99, ms | failures |",
            baseline.name
        );
        println!("|---|--:|--:|--:|--:|");

        for row in &self.rows {
            let rate = Spread::of(row.turns.iter().map(|turn| turn.successes_per_second));
            let share = row.ratio_to(baseline);
            let p99 = Spread::of(row.turns.iter().map(|turn| turn.p99_ms));
            let failures: u64 = row.turns.iter().map(|turn| turn.failures).sum();
            println!(
                "| {} | {:.0} | {share} | {:.1} to {:.1} | {failures} |",
                row.name, rate.median, p99.least, p99.most
            );
        }
        println!();
    }

    /// How many times faster the row `name` is than the row `other_name`.
    pub fn ratio(&self, name: &str, other_name: &str) -> Spread {
        self.row(name).ratio_to(self.row(other_name))
    }

    fn record(&mut self, name: &str, figures: Figures) {
        match self.rows.iter_mut().find(|row| row.name == name) {
            Some(row) => row.turns.push(figures),
            None => self.rows.push(Row {
                name: name.into(),
                turns: vec![figures],
            }),
        }
    }

    fn row(&self, name: &str) -> &Row {
        self.rows.iter().find(|row| row.name == name).unwrap()
    }
}

impl Row {
    fn ratio_to(&self, other: &Row) -> Spread {
        let pairs = self.turns.iter().zip(&other.turns);
        Spread::of(
            pairs.map(|(ours, theirs)| ours.successes_per_second / theirs.successes_per_second),
        )
    }
}

/// The median and the range of one figure over all rounds.
pub struct Spread {
    least: f64,
    median: f64,
    most: f64,
}

impl Spread {
    fn of(figures: impl Iterator<Item = f64>) -> Self {
        let mut sorted: Vec<f64> = figures.collect();
        sorted.sort_by(f64::total_cmp);

        Self {
            least: sorted[0],
            median: sorted[sorted.len() / 2],
            most: sorted[sorted.len() - 1],
        }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "{:.2} ({:.2} to {:.2})",
            self.median, self.least, self.most
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_compares_turns_of_the_same_round() {
        let with_rate = |successes_per_second| Figures {
            successes_per_second,
            ..Figures::default()
        };
        let mut rounds = Rounds::new(1);
        for (ours, theirs) in [(300.0, 100.0), (100.0, 50.0), (200.0, 200.0)] {
            rounds.record("ours", with_rate(ours));
            rounds.record("theirs", with_rate(theirs));
        }

        let ratio = rounds.ratio("ours", "theirs");

        assert_eq!(ratio.to_string(), "2.00 (1.00 to 3.00)");
    }
}
