//! What became of a schedule.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::schedule::Txn;
use crate::table::Table;

const COLUMN_WIDTH: usize = 44;

/// It prints as a table with a lane for each transaction.
#[derive(Debug, Default, Serialize)]
pub struct Run {
    pub protocol: &'static str,
    pub deadlock: &'static str,
    /// The reads, writes, commits and aborts, in the order in which they took effect.
    pub executed: Vec<String>,
    /// The writes that Thomas' rule left out.
    pub skipped: Vec<String>,
    /// The transactions that neither committed nor aborted.
    pub unfinished: Vec<Txn>,
    /// For each committed transaction under two-phase locking, the event that gave it its last lock, counted from 1.
    pub lock_points: BTreeMap<Txn, usize>,
    /// How many cycles of waits were found and broken.
    pub deadlocks: usize,
    /// The newest value of each item. Empty unless the schedule gives values or computes.
    pub values: BTreeMap<String, i64>,
    pub events: Vec<Event>,
}

/// One row of that table.
#[derive(Debug, Serialize)]
pub struct Event {
    pub txn: Txn,
    pub kind: EventKind,
    pub text: String,
    /// For an abort that the transaction did not ask for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sqlstate: Option<&'static str>,
}

/// What became of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Granted,
    Released,
    Read,
    Wrote,
    Waits,
    /// By Thomas' rule.
    Skipped,
    /// A lock step under a protocol without locks, or a release after the end.
    Ignored,
    Committed,
    Aborted,
    Restarted,
}

impl Run {
    fn values_text(&self) -> String {
        self.values
            .iter()
            .map(|(item, value)| format!("{item} = {value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn count(&self, kind: EventKind) -> String {
        self.events
            .iter()
            .filter(|event| event.kind == kind)
            .count()
            .to_string()
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut transactions: Vec<Txn> = self.events.iter().map(|event| event.txn).collect();
        transactions.sort_unstable();
        transactions.dedup();
        let headings = transactions.iter().map(|txn| format!("T{txn}"));
        let mut table = Table::new(["#".to_owned()].into_iter().chain(headings), COLUMN_WIDTH);
        for (event, number) in self.events.iter().zip(1..) {
            table.push_in_lane(
                &number.to_string(),
                transactions.partition_point(|&txn| txn < event.txn),
                &event.text,
            );
        }
        writeln!(f, "{table}\nExecuted: {}", self.executed.join(" "))?;
        if !self.skipped.is_empty() {
            writeln!(f, "Skipped: {}", self.skipped.join(" "))?;
        }
        if !self.unfinished.is_empty() {
            let names: Vec<String> = self
                .unfinished
                .iter()
                .map(|txn| format!("T{txn}"))
                .collect();
            writeln!(
                f,
                "Unfinished: {}. A transaction keeps its locks until a step such as c1 ends it.",
                names.join(", ")
            )?;
        }
        if !self.values.is_empty() {
            writeln!(f, "Values: {}", self.values_text())?;
        }
        Ok(())
    }
}

/// A row for each run.
pub fn compare(runs: &[Run]) -> Table {
    let values = runs
        .iter()
        .any(|run| !run.values.is_empty())
        .then_some("values");
    let mut table = Table::new(
        ["protocol", "waits", "aborts", "executed"]
            .into_iter()
            .chain(values),
        2 * COLUMN_WIDTH,
    );
    for run in runs {
        let skipped = if run.skipped.is_empty() {
            String::new()
        } else {
            format!("\nskipped {}", run.skipped.join(" "))
        };
        let executed = run.executed.join(" ") + &skipped;
        table.push([
            run.protocol.to_owned(),
            run.count(EventKind::Waits),
            run.count(EventKind::Aborted),
            executed,
            run.values_text(),
        ]);
    }
    table
}
