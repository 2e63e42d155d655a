//! What an exploration found.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::Spec;
use super::trial::{Answer, Record};
use crate::table::{Table, printable};

const COLUMN_WIDTH: usize = 48;
const ROWS_SHOWN_MAX: usize = 10;

/// It prints as `lockpoint explore` shows it.
#[derive(Debug, Serialize)]
pub struct Exploration {
    pub sessions: Vec<String>,
    pub interleavings: usize,
    pub coverage: Coverage,
    /// Anomalies first, and then the most frequent.
    pub outcomes: Vec<Outcome>,
}

/// Which interleavings were run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Coverage {
    Complete,
    Sampled,
    /// The spec's own permutations.
    Listed,
}

/// The interleavings in which each step gives the same answer, and the tables end up the same.
#[derive(Debug, Serialize)]
pub struct Outcome {
    pub interleavings: usize,
    /// Whether the transactions that did not fail give this result in some serial order. `None` if there are too many
    /// orders to try.
    pub serializable: Option<bool>,
    pub deadlock: bool,
    /// How many transactions failed.
    pub failed: usize,
    pub example: Vec<ExampleStep>,
    pub tables: BTreeMap<String, Vec<String>>,
}

/// A step of the first interleaving that gave an outcome.
#[derive(Debug, Serialize)]
pub struct ExampleStep {
    pub step: String,
    /// A position in [`Exploration::sessions`].
    pub session: usize,
    pub sql: String,
    pub waited: bool,
    #[serde(flatten)]
    pub answer: Option<Answer>,
}

impl Outcome {
    pub(super) fn of(spec: &Spec, record: Record, serializable: Option<bool>) -> Outcome {
        let is_victim = |answer: &Answer| matches!(answer, Answer::Error { sqlstate, .. } if sqlstate == "40P01");
        let deadlock = record
            .sent
            .iter()
            .flat_map(|sent| &sent.answer)
            .any(is_victim);
        let example = record.sent.into_iter().map(|sent| {
            let step = &spec.steps[sent.step];
            ExampleStep {
                step: step.name.clone(),
                session: step.session,
                sql: step.sql.clone(),
                waited: sent.waited,
                answer: sent.answer,
            }
        });
        let failed = record
            .transactions
            .iter()
            .filter(|transaction| transaction.has_failed)
            .count();
        Outcome {
            interleavings: 1,
            serializable,
            deadlock,
            failed,
            example: example.collect(),
            tables: record.tables,
        }
    }

    fn verdict(&self) -> String {
        let serial = match self.serializable {
            Some(true) => "as in a serial order",
            Some(false) => "ANOMALY: no serial order gives this",
            None => "too many serial orders to compare with",
        };
        match (self.deadlock, self.failed) {
            (true, _) => format!("DEADLOCK; the rest: {serial}"),
            (false, 0) => serial.to_owned(),
            (false, failed) => format!(
                "{} failed; the rest: {serial}",
                counted(failed, "transaction")
            ),
        }
    }
}

impl Exploration {
    /// Whether some outcome is known to differ from that of every serial order.
    pub fn has_anomaly(&self) -> bool {
        self.outcomes
            .iter()
            .any(|outcome| outcome.serializable == Some(false))
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for Exploration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (outcome, number) in self.outcomes.iter().zip(1..) {
            writeln!(
                f,
                "Outcome {number}, in {}: {}\n",
                counted(outcome.interleavings, "interleaving"),
                outcome.verdict()
            )?;
            let mut table = Table::new(
                ["step"]
                    .into_iter()
                    .chain(self.sessions.iter().map(String::as_str)),
                COLUMN_WIDTH,
            );
            for step in &outcome.example {
                let answer = match &step.answer {
                    Some(Answer::Result(rows)) if !rows.is_empty() => {
                        format!("\n-> {}", printable(rows))
                    }
                    Some(Answer::Error { sqlstate, message }) => {
                        format!("\n-> ERROR {sqlstate}: {message}")
                    }
                    _ => String::new(),
                };
                let wait = if step.waited { "\n-> waits" } else { "" };
                table.push_in_lane(
                    &step.step,
                    step.session,
                    &format!("{}{wait}{answer}", printable(&step.sql)),
                );
            }
            writeln!(f, "{table}")?;
            for (name, rows) in &outcome.tables {
                let more = if rows.len() > ROWS_SHOWN_MAX {
                    format!(" ... {} in all", rows.len())
                } else {
                    String::new()
                };
                let shown = if rows.is_empty() {
                    "no rows".to_owned()
                } else {
                    rows[..rows.len().min(ROWS_SHOWN_MAX)].join(" ")
                };
                writeln!(f, "{}", printable(&format!("{name}: {shown}{more}")))?;
            }
            writeln!(f)?;
        }
        let run = counted(self.interleavings, "interleaving");
        match self.coverage {
            Coverage::Complete => write!(f, "Ran all {run}")?,
            Coverage::Sampled => write!(
                f,
                "Sampled {run} at random, as there are more (see --limit)"
            )?,
            Coverage::Listed => write!(f, "Ran the spec's own permutations, {run} (see --all)")?,
        }
        let count = |test: fn(&Outcome) -> bool| {
            self.outcomes.iter().filter(|outcome| test(outcome)).count()
        };
        writeln!(
            f,
            ": {}, {} that no serial order gives, {} with a deadlock.",
            counted(self.outcomes.len(), "outcome"),
            count(|outcome| outcome.serializable == Some(false)),
            count(|outcome| outcome.deadlock)
        )
    }
}
