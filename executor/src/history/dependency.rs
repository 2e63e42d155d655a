//! The dependencies between two committed transactions.
//!
//! A read depends on a write only if the write changes what the read would find: a row enters or leaves its predicate,
//! or stays there with a new value in a column that it uses. If the read saw the write, the writer comes first in any
//! equivalent serial order; if not, the reader does.

use std::sync::Arc;

use lockpoint_types::Value;

use super::trace::{Columns, Extent, Purpose, Read, Trace, Write};
use crate::context::Context;

/// How many pairs of a read and a write one commit may compare.
const EFFORT_MAX: usize = 5_000_000;
/// How many edges of one kind are kept from one transaction to another.
const PARALLEL_EDGES_MAX: usize = 16;

/// In the order in which they serve best to explain a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum EdgeKind {
    WriteRead,
    ReadWrite,
    WriteWrite,
}

/// `from` must come before `to`. Each is a transaction, with a position among its reads or its writes.
#[derive(Clone)]
pub(super) struct Edge {
    pub kind: EdgeKind,
    pub from: (Arc<Trace>, usize),
    pub to: (Arc<Trace>, usize),
}

impl Edge {
    /// The write that the edge is about; of two, the later.
    pub fn write(&self) -> &Write {
        let (trace, position) = if self.kind == EdgeKind::WriteRead {
            &self.from
        } else {
            &self.to
        };
        &trace.writes[*position]
    }

    /// The positions of the statements at its two ends.
    pub fn statements(&self) -> [usize; 2] {
        let at = |(trace, position): &(Arc<Trace>, usize), reads| {
            if reads {
                trace.reads[*position].statement
            } else {
                trace.writes[*position].statement
            }
        };
        [
            at(&self.from, self.kind == EdgeKind::ReadWrite),
            at(&self.to, self.kind == EdgeKind::WriteRead),
        ]
    }
}

pub(super) struct Comparison<'a> {
    cx: &'a Context,
    effort: usize,
}

impl<'a> Comparison<'a> {
    pub fn new(cx: &'a Context) -> Comparison<'a> {
        Comparison { cx, effort: 0 }
    }

    pub fn gave_up(&self) -> bool {
        self.effort > EFFORT_MAX
    }

    pub fn edges_between(&mut self, one: &Arc<Trace>, other: &Arc<Trace>) -> Vec<Edge> {
        let mut edges = write_edges(one, other);
        self.add_read_edges(one, other, &mut edges);
        self.add_read_edges(other, one, &mut edges);
        edges
    }

    fn add_read_edges(&mut self, reader: &Arc<Trace>, writer: &Arc<Trace>, edges: &mut Vec<Edge>) {
        let mut counts = [0; 2];
        for (read_position, read) in reader.reads.iter().enumerate() {
            self.effort += writer.writes.len();
            if self.gave_up() {
                return;
            }
            for (write_position, write) in writer
                .writes
                .iter()
                .enumerate()
                .filter(|(_, it)| it.table.oid == read.table)
            {
                let saw = reader.saw(read, writer, write);
                let count = &mut counts[usize::from(saw)];
                if *count == PARALLEL_EDGES_MAX || !self.affects(write, read) {
                    continue;
                }
                let reading = (reader.clone(), read_position);
                let writing = (writer.clone(), write_position);
                if saw {
                    edges.push(Edge {
                        kind: EdgeKind::WriteRead,
                        from: writing,
                        to: reading,
                    });
                } else if self.is_checked_again(reader, read_position, writer, write) {
                    continue;
                } else {
                    edges.push(Edge {
                        kind: EdgeKind::ReadWrite,
                        from: reading,
                        to: writing,
                    });
                }
                *count += 1;
            }
        }
    }

    fn finds(&self, read: &Read, write: &Write, version: &Option<Vec<Value>>) -> bool {
        let Some(row) = version else { return false };
        // Without the whole predicate, only the rows that the scan did find are known to match.
        let may_match = read.predicate.is_exact() || read.rows.contains(&write.id);
        may_match
            && read.predicate.matches(self.cx, row, &Columns::new())
            && match &read.extent {
                Extent::Nothing => false,
                Extent::UpTo(order, last) => order
                    .place_of(self.cx, write.id, row)
                    .is_some_and(|place| order.is_reached_by(&place, last)),
                Extent::Everything => true,
            }
    }

    pub fn affects(&self, write: &Write, read: &Read) -> bool {
        match (
            self.finds(read, write, &write.before),
            self.finds(read, write, &write.after),
        ) {
            (true, true) => !write.changed_columns().is_disjoint(&read.columns),
            (before, after) => before != after,
        }
    }

    /// Whether a read that missed a write was only a first look, which the transaction then checked in a way that
    /// could not miss it. Such a transaction is not serializable by the letter, but does not act on what it missed.
    fn is_checked_again(
        &mut self,
        reader: &Trace,
        position: usize,
        writer: &Trace,
        write: &Write,
    ) -> bool {
        let first = &reader.reads[position];
        let changed = write.changed_columns();
        // It found no such row, tried to insert one, and was told by a unique index that there is one now.
        if !first.rows.contains(&write.id) && reader.key_conflicts.contains(&write.row()) {
            return true;
        }
        self.effort += reader.reads.len() - position;
        let later = reader.reads[position..]
            .iter()
            .filter(|it| it.statement > first.statement && it.table == first.table);
        later
            .filter(|later| reader.saw(later, writer, write))
            .any(|later| match later.purpose {
                // It read the same again, once it held a lock.
                Purpose::Query | Purpose::LockingQuery => {
                    reader.statements[first.statement + 1..=later.statement]
                        .iter()
                        .any(|statement| statement.locks)
                        && self.affects(write, later)
                        && changed
                            .intersection(&first.columns)
                            .all(|column| later.columns.contains(column))
                }
                // It changed the row only on a condition about what had changed, such as a version number.
                Purpose::Change => {
                    let overwrites = |own: &Write| {
                        own.statement == later.statement
                            && own.row() == write.row()
                            && !own.supplied.is_disjoint(&changed)
                    };
                    write.after.is_some()
                        && later.predicate.tests_any_of(&changed)
                        && later.predicate.tests_more_than(&changed)
                        && write
                            .before
                            .as_ref()
                            .is_some_and(|row| later.predicate.matches(self.cx, row, &changed))
                        && !reader.writes.iter().any(overwrites)
                }
            })
    }
}

/// Two who write one row do so in turn, under its lock.
fn write_edges(one: &Arc<Trace>, other: &Arc<Trace>) -> Vec<Edge> {
    let (few, many) = if one.writes.len() <= other.writes.len() {
        (one, other)
    } else {
        (other, one)
    };
    let written: foldhash::HashMap<_, usize> = few.writes.iter().map(Write::row).zip(0..).collect();
    let shared = many
        .writes
        .iter()
        .enumerate()
        .filter_map(|(position, write)| {
            let rival = *written.get(&write.row())?;
            let from = (few.clone(), rival);
            let to = (many.clone(), position);
            let (from, to) = if few.writes[rival].tick < write.tick {
                (from, to)
            } else {
                (to, from)
            };
            Some(Edge {
                kind: EdgeKind::WriteWrite,
                from,
                to,
            })
        });
    shared.take(PARALLEL_EDGES_MAX).collect()
}
