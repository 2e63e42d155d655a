//! What `lockpoint races` prints.

use std::fmt;

use lockpoint_executor::history::{Anomaly, Step};
use lockpoint_lab::table::{Table, printable};
use serde::Serialize;

const COLUMN_WIDTH: usize = 52;
const FAILURES_SHOWN_MAX: usize = 5;

#[derive(Default, Serialize)]
pub struct Report {
    pub runs: u64,
    pub races: Vec<Race>,
    /// The runs in which the command itself failed.
    pub failures: Vec<Failure>,
    /// Whether a bound on memory or effort made the analysis leave something out.
    pub incomplete: bool,
    pub interrupted: bool,
}

#[derive(Serialize)]
pub struct Race {
    #[serde(flatten)]
    pub anomaly: Anomaly,
    pub seed: u64,
    /// In how many runs it happened.
    pub runs: u64,
    pub accepted: bool,
}

#[derive(Serialize)]
pub struct Failure {
    pub seed: u64,
    pub status: String,
}

fn describe(step: &Step) -> String {
    let mut text = format!("T{}: {}", step.txn, printable(&step.sql));
    if !step.parameters.is_empty() {
        let values = step
            .parameters
            .iter()
            .zip(1..)
            .map(|(value, number)| format!("${number} = {}", printable(value)));
        text += &format!("\nwith {}", values.collect::<Vec<_>>().join(", "));
    }
    if let Some(result) = &step.result {
        text += &format!("\n-> {}", printable(result));
    }
    text
}

impl Race {
    fn write(&self, f: &mut fmt::Formatter<'_>, runs: u64) -> fmt::Result {
        let Anomaly {
            id,
            kind,
            steps,
            cycle,
            fix,
            ..
        } = &self.anomaly;
        writeln!(
            f,
            "\nRace {id}: {}, in {} of {runs} runs\n",
            <&str>::from(*kind),
            self.runs
        )?;
        let mut pids = Vec::new();
        for step in steps {
            if !pids.contains(&step.pid) {
                pids.push(step.pid);
            }
        }
        let headings = pids.iter().map(|pid| format!("connection {pid}"));
        let mut table = Table::new(["#".to_owned()].into_iter().chain(headings), COLUMN_WIDTH);
        for (step, number) in steps.iter().zip(1..) {
            let lane = pids.iter().position(|pid| *pid == step.pid).unwrap_or(0);
            table.push_in_lane(&number.to_string(), lane, &describe(step));
        }
        writeln!(f, "{table}")?;
        for link in cycle {
            writeln!(f, "{}", printable(&link.description))?;
        }
        writeln!(
            f,
            "\nLikely fix: {fix}\nRepeat it with --seed {} --runs 1, or accept it with --accept {id}",
            self.seed
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (accepted, found): (Vec<&Race>, Vec<&Race>) =
            self.races.iter().partition(|race| race.accepted);
        for race in &found {
            race.write(f, self.runs + u64::from(self.interrupted))?;
        }
        writeln!(f)?;
        for Failure { seed, status } in self.failures.iter().take(FAILURES_SHOWN_MAX) {
            writeln!(
                f,
                "The command failed ({status}). Repeat that with --seed {seed} --runs 1"
            )?;
        }
        if self.races.is_empty() && self.runs > 1 && self.failures.len() as u64 == self.runs {
            writeln!(
                f,
                "It failed in every run. See whether it passes under `lockpoint exec`."
            )?;
        }
        if self.incomplete {
            writeln!(
                f,
                "Some transactions were too large or too many to analyse in full, so races may have been missed."
            )?;
        }
        let ending = if self.interrupted {
            ", and then an interruption"
        } else {
            ""
        };
        write!(
            f,
            "Runs: {}{ending}. Races found: {}",
            self.runs,
            found.len()
        )?;
        if !accepted.is_empty() {
            write!(f, ", besides {} accepted", accepted.len())?;
        }
        writeln!(
            f,
            ". Runs in which the command failed: {}.",
            self.failures.len()
        )
    }
}
