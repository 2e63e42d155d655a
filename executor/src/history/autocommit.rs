//! The races that are serializable by the letter: a read in autocommit, and then a write that acts on it, in a
//! transaction of its own and after another connection has made the read untrue.
//!
//! Each search is given a transaction that has just committed, the `earlier` ones of its connection, and the `recent`
//! ones of all, both newest first. It returns the edge from the read to the write that it missed, and one from there.

use std::collections::VecDeque;
use std::sync::Arc;

use super::dependency::{Comparison, Edge, EdgeKind};
use super::trace::{Columns, Purpose, Read, Trace, Write};

/// A bulk write is not a read followed by a write.
const SUSPECTS_MAX: usize = 100;

/// The connection's last query found no row, and it has now inserted one that the query would have found, though
/// another connection had done so first.
pub(super) fn second_insert(
    comparison: &Comparison,
    trace: &Arc<Trace>,
    earlier: &VecDeque<Arc<Trace>>,
    recent: &[Arc<Trace>],
) -> Option<[Edge; 2]> {
    let reader = earlier
        .front()
        .filter(|it| !it.is_block && it.writes.is_empty())?;
    let is_check =
        |read: &Read| read.rows.is_empty() && read.predicate.tests_more_than(&Columns::new());
    let mut checks = reader
        .reads
        .iter()
        .enumerate()
        .filter(|(_, read)| is_check(read))
        .take(SUSPECTS_MAX);
    checks.find_map(|(check_position, check)| {
        let insert_in = |trace: &Trace| {
            let is_found = |it: &Write| {
                it.before.is_none() && it.table.oid == check.table && comparison.affects(it, check)
            };
            trace.writes.iter().take(SUSPECTS_MAX).position(is_found)
        };
        let own = insert_in(trace)
            .filter(|_| trace.reads.iter().all(|read| read.table != check.table))?;
        recent
            .iter()
            .filter(|rival| rival.pid != trace.pid)
            .find_map(|rival| {
                let first = insert_in(rival)
                    .filter(|&first| !reader.saw(check, rival, &rival.writes[first]))?;
                Some(edges(
                    (reader.clone(), check_position),
                    (rival.clone(), first),
                    (trace.clone(), own),
                ))
            })
    })
}

fn edges(
    read: (Arc<Trace>, usize),
    missed: (Arc<Trace>, usize),
    own: (Arc<Trace>, usize),
) -> [Edge; 2] {
    [
        Edge {
            kind: EdgeKind::ReadWrite,
            from: read,
            to: missed.clone(),
        },
        Edge {
            kind: EdgeKind::WriteWrite,
            from: missed,
            to: own,
        },
    ]
}

/// It has replaced a value that it had read, and that another connection has changed since.
pub(super) fn overwrite(
    trace: &Arc<Trace>,
    earlier: &VecDeque<Arc<Trace>>,
    recent: &[Arc<Trace>],
) -> Option<[Edge; 2]> {
    let suspects = trace
        .writes
        .iter()
        .enumerate()
        .filter(|(_, it)| it.before.is_some() && !it.supplied.is_empty());
    suspects.take(SUSPECTS_MAX).find_map(|(position, own)| {
        // What a transaction reads for itself is judged by the graph.
        if queries_of(trace, own).next().is_some() {
            return None;
        }
        let reader = earlier
            .iter()
            .find(|it| queries_of(it, own).next().is_some() || write_to(it, own).is_some())?;
        let (read_position, read) = queries_of(reader, own)
            .last()
            .filter(|_| !reader.is_block && write_to(reader, own).is_none())?;
        recent
            .iter()
            .filter(|rival| rival.pid != trace.pid)
            .find_map(|rival| {
                let (lost_position, lost) = write_to(rival, own)?;
                let changed = lost.changed_columns();
                let is_lost = lost.tick < own.tick
                    && !reader.saw(read, rival, lost)
                    && changed.iter().any(|column| {
                        own.supplied.contains(column) && read.columns.contains(column)
                    });
                let is_guarded = trace.reads.iter().any(|search| {
                    search.statement == own.statement
                        && search.table == own.table.oid
                        && search.predicate.tests_any_of(&changed)
                });
                (is_lost && !is_guarded && !may_be_taking_turns(recent, rival, lost, own)).then(
                    || {
                        edges(
                            (reader.clone(), read_position),
                            (rival.clone(), lost_position),
                            (trace.clone(), position),
                        )
                    },
                )
            })
    })
}

/// The queries that found the row of `write`.
fn queries_of<'a>(trace: &'a Trace, write: &Write) -> impl Iterator<Item = (usize, &'a Read)> {
    let finds = |read: &Read| {
        read.purpose != Purpose::Change
            && read.table == write.table.oid
            && read.rows.contains(&write.id)
    };
    trace
        .reads
        .iter()
        .enumerate()
        .filter(move |(_, read)| finds(read))
}

fn write_to<'a>(trace: &'a Trace, write: &Write) -> Option<(usize, &'a Write)> {
    trace
        .writes
        .iter()
        .enumerate()
        .rfind(|(_, other)| other.row() == write.row())
}

/// A pool may give one request's read and write to different connections. Then the stale read was another request's,
/// and the read that this write acts on came after the rival's write. The sign is that somebody did read the new
/// version in time, while the rival's connection wrote without having just read.
fn may_be_taking_turns(recent: &[Arc<Trace>], rival: &Trace, lost: &Write, own: &Write) -> bool {
    let is_read_in_time = recent.iter().any(|reader| {
        reader.committed < Some(own.tick)
            && queries_of(reader, own).any(|(_, read)| reader.saw(read, rival, lost))
    });
    let rival_had_read = recent
        .iter()
        .filter(|it| it.pid == rival.pid && it.committed <= rival.committed)
        .find(|it| {
            queries_of(it, own).next().is_some()
                || (it.txn != rival.txn && write_to(it, own).is_some())
        })
        .is_some_and(|it| queries_of(it, own).next().is_some());
    is_read_in_time && !rival_had_read
}
