//! Cycles, named and put into words.

use std::sync::Arc;

use lockpoint_txn::TxnId;
use lockpoint_txn::lock::Deadlock;
use lockpoint_types::Value;
use parking_lot::Mutex;
use serde::Serialize;

use super::Tick;
use super::dependency::{Edge, EdgeKind};
use super::graph::Cycle;
use super::record::value_text;
use super::shape::{combined, shape_of};
use super::trace::{Trace, Write};
use crate::context::Context;
use crate::lock_text::describe_wait;

/// A longer transaction shows only the statements that are on the cycle.
const STEPS_SHOWN_MAX: usize = 12;
const COLUMNS_SHOWN_MAX: usize = 8;

#[derive(Clone, Debug, Serialize)]
pub struct Anomaly {
    /// The same for every occurrence of one race, in any run.
    pub id: String,
    #[serde(rename = "anomaly")]
    pub kind: AnomalyKind,
    pub database: String,
    pub occurrences: u64,
    /// The first occurrence, in the order in which its statements took effect.
    pub steps: Vec<Step>,
    pub cycle: Vec<Link>,
    pub fix: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "&str")]
pub enum AnomalyKind {
    LostUpdate,
    ReadSkew,
    WriteSkew,
    Phantom,
    Deadlock,
}

impl From<AnomalyKind> for &str {
    fn from(kind: AnomalyKind) -> Self {
        match kind {
            AnomalyKind::LostUpdate => "lost update",
            AnomalyKind::ReadSkew => "read skew",
            AnomalyKind::WriteSkew => "write skew",
            AnomalyKind::Phantom => "phantom",
            AnomalyKind::Deadlock => "deadlock",
        }
    }
}

impl AnomalyKind {
    fn fix(self) -> &'static str {
        match self {
            AnomalyKind::LostUpdate => {
                "Make it an atomic UPDATE (SET n = n + 1), or read the row with SELECT ... FOR UPDATE in the \
                 transaction that writes it, or run that transaction at SERIALIZABLE."
            }
            AnomalyKind::ReadSkew => {
                "Read in one statement, or run the transaction at REPEATABLE READ or SERIALIZABLE, or lock what it \
                 reads with FOR UPDATE."
            }
            AnomalyKind::WriteSkew => {
                "Read the rows that the decision rests on with FOR UPDATE, or run both transactions at SERIALIZABLE."
            }
            AnomalyKind::Phantom => {
                "Let a unique constraint (or an exclusion constraint) make the check, or first lock a parent row with \
                 FOR UPDATE, or run both transactions at SERIALIZABLE."
            }
            AnomalyKind::Deadlock => {
                "Take the locks in one order everywhere, and retry the transaction on 40P01."
            }
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Step {
    pub txn: u64,
    pub pid: i32,
    pub sql: String,
    pub parameters: Vec<String>,
    pub result: Option<String>,
}

/// One edge of the cycle.
#[derive(Clone, Debug, Serialize)]
pub struct Link {
    /// `write-write`, `write-read`, `read-write` or `wait`.
    pub kind: &'static str,
    pub from: u64,
    pub to: u64,
    pub description: String,
}

pub(super) fn of_cycle(cx: &Context, cycle: &Cycle) -> Anomaly {
    if let Some(edges) = lost_update(cycle) {
        return of_edges(cx, AnomalyKind::LostUpdate, &edges);
    }
    let edges: Vec<Edge> = cycle
        .iter()
        .filter_map(|hop| hop.iter().min_by_key(|edge| edge.kind).cloned())
        .collect();
    let missed: Vec<&Write> = edges
        .iter()
        .filter(|edge| edge.kind == EdgeKind::ReadWrite)
        .map(Edge::write)
        .collect();
    let kind = match missed.len() {
        _ if missed.iter().any(|write| write.before.is_none()) => AnomalyKind::Phantom,
        ..=1 => AnomalyKind::ReadSkew,
        _ => AnomalyKind::WriteSkew,
    };
    of_edges(cx, kind, &edges)
}

/// One transaction misses another's change to a row, and then changes that row itself.
fn lost_update(cycle: &Cycle) -> Option<[Edge; 2]> {
    let [one, other] = cycle.as_slice() else {
        return None;
    };
    [(one, other), (other, one)]
        .into_iter()
        .find_map(|(there, back)| {
            there
                .iter()
                .filter(|edge| edge.kind == EdgeKind::ReadWrite && edge.write().before.is_some())
                .find_map(|missed| {
                    let replaces = |edge: &&Edge| {
                        edge.kind == EdgeKind::WriteWrite
                            && edge.write().row() == missed.write().row()
                    };
                    Some([missed.clone(), back.iter().find(replaces)?.clone()])
                })
        })
}

pub(super) fn of_edges(cx: &Context, kind: AnomalyKind, edges: &[Edge]) -> Anomaly {
    let ends: Vec<(&Trace, usize)> = edges
        .iter()
        .flat_map(|edge| {
            [&*edge.from.0, &*edge.to.0]
                .into_iter()
                .zip(edge.statements())
        })
        .collect();
    let mut traces: Vec<&Trace> = ends.iter().map(|(trace, _)| *trace).collect();
    traces.sort_by_key(|trace| trace.txn);
    traces.dedup_by_key(|trace| trace.txn);
    let is_on_cycle = |txn: TxnId, statement| {
        ends.iter()
            .any(|(trace, own)| (trace.txn, *own) == (txn, statement))
    };
    let steps = traces
        .iter()
        .flat_map(|trace| steps_of(trace, |statement| is_on_cycle(trace.txn, statement)))
        .collect();
    let shapes = ends
        .iter()
        .map(|(trace, statement)| shape_of(&trace.statements[*statement].sql))
        .collect();
    assemble(
        cx,
        kind,
        shapes,
        steps,
        edges.iter().map(|edge| link(cx, edge)).collect(),
    )
}

pub(super) fn of_deadlock(
    cx: &Context,
    deadlock: &Deadlock,
    traces: &[Arc<Mutex<Trace>>],
) -> Anomaly {
    let holders = |sql: &str| {
        deadlock
            .cycle
            .iter()
            .any(|wait| *wait.blocker.statement == *sql)
    };
    let steps = traces.iter().flat_map(|trace| {
        let trace = trace.lock();
        steps_of(&trace, |position| {
            position + 1 == trace.statements.len() || holders(&trace.statements[position].sql)
        })
    });
    let links = deadlock.cycle.iter().map(|wait| {
        let [from, to] =
            [&wait.waiter, &wait.blocker].map(|party| party.txn.map_or(0, |txn| txn.0));
        Link {
            kind: "wait",
            from,
            to,
            description: format!("T{from} waits for {}.", describe_wait(&cx.catalog(), wait)),
        }
    });
    let shapes = deadlock
        .cycle
        .iter()
        .map(|wait| shape_of(&wait.waiter.statement))
        .collect();
    assemble(
        cx,
        AnomalyKind::Deadlock,
        shapes,
        steps.collect(),
        links.collect(),
    )
}

fn assemble(
    cx: &Context,
    kind: AnomalyKind,
    mut shapes: Vec<u64>,
    mut steps: Vec<(Tick, Step)>,
    cycle: Vec<Link>,
) -> Anomaly {
    shapes.sort_unstable();
    shapes.dedup();
    steps.sort_by_key(|(tick, _)| *tick);
    Anomaly {
        id: format!(
            "{:08x}",
            combined(shapes.into_iter().chain([kind as u64])) as u32
        ),
        kind,
        database: cx.database_name(),
        occurrences: 1,
        steps: steps.into_iter().map(|(_, step)| step).collect(),
        cycle,
        fix: kind.fix(),
    }
}

/// A statement takes effect when it ends, as it may have waited.
fn steps_of(trace: &Trace, is_on_cycle: impl Fn(usize) -> bool) -> Vec<(Tick, Step)> {
    let step = |sql: &str| Step {
        txn: trace.txn.0,
        pid: trace.pid,
        sql: sql.to_owned(),
        parameters: Vec::new(),
        result: None,
    };
    let is_shown =
        |position: &usize| trace.statements.len() <= STEPS_SHOWN_MAX || is_on_cycle(*position);
    let statements = (0..trace.statements.len())
        .filter(is_shown)
        .map(|position| {
            let statement = &trace.statements[position];
            let result = statement
                .result
                .clone()
                .or_else(|| statement.ended.is_none().then(|| "waits".to_owned()));
            let step = Step {
                parameters: statement.parameters.clone(),
                result,
                ..step(&statement.sql)
            };
            (statement.ended.unwrap_or(statement.began), step)
        });
    let begin = trace
        .statements
        .first()
        .filter(|_| trace.is_block)
        .map(|first| (first.began, step("BEGIN")));
    let commit = trace
        .committed
        .filter(|_| trace.is_block)
        .map(|tick| (tick, step("COMMIT")));
    begin.into_iter().chain(statements).chain(commit).collect()
}

fn link(cx: &Context, edge: &Edge) -> Link {
    let from = edge.from.0.txn.0;
    let to = edge.to.0.txn.0;
    let write = edge.write();
    let change = describe_change(cx, write);
    let (kind, description) = match edge.kind {
        EdgeKind::ReadWrite => (
            "read-write",
            format!(
                "T{from}, at {}, did not see that T{to} {change}.",
                edge.from.0.isolation
            ),
        ),
        EdgeKind::WriteRead => ("write-read", format!("T{to} saw that T{from} {change}.")),
        EdgeKind::WriteWrite => ("write-write", format!("After T{from}, T{to} {change}.")),
    };
    Link {
        kind,
        from,
        to,
        description,
    }
}

fn describe_change(cx: &Context, write: &Write) -> String {
    let table = &write.table;
    let changed = write.changed_columns();
    let listed = |row: &[Value]| {
        let columns = table
            .live_columns()
            .filter(|(position, _)| changed.contains(position))
            .take(COLUMNS_SHOWN_MAX);
        let pairs = columns.map(|(position, it)| {
            format!("{} = {}", it.name, value_text(cx, &row[position], it.ty))
        });
        pairs.collect::<Vec<_>>().join(", ")
    };
    let row = format!("row {} of \"{}\"", write.key, table.name);
    match (&write.before, &write.after) {
        (Some(_), Some(_)) if changed.is_empty() => {
            format!("wrote {row} again, with the values that it had")
        }
        (Some(before), Some(after)) => {
            format!("changed {row} from {} to {}", listed(before), listed(after))
        }
        (None, Some(after)) => format!("inserted {row}: {}", listed(after)),
        (_, None) => format!("deleted {row}"),
    }
}
