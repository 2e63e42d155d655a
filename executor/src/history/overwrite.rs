//! The lost update that is serializable by the letter: a read in autocommit, and then, in a transaction of its own,
//! a write of the same row that replaces what another connection has written meanwhile.

use std::collections::VecDeque;
use std::sync::Arc;

use super::dependency::{Edge, EdgeKind};
use super::trace::{Purpose, Read, Trace, Write};

/// `earlier` are the transactions of the same connection and `recent` those of all, both newest first. Returns the
/// edge from the read to the write that it missed, and from there to the write that replaced it.
pub(super) fn find(trace: &Arc<Trace>, earlier: &VecDeque<Arc<Trace>>, recent: &[Arc<Trace>]) -> Option<[Edge; 2]> {
    let suspects = trace.writes.iter().enumerate().filter(|(_, it)| it.before.is_some() && !it.supplied.is_empty());
    suspects.take(SUSPECTS_MAX).find_map(|(position, own)| {
        // What a transaction reads for itself is judged by the graph.
        if queries_of(trace, own).next().is_some() {
            return None;
        }
        let reader = earlier.iter().find(|it| queries_of(it, own).next().is_some() || write_to(it, own).is_some())?;
        let (read_position, read) =
            queries_of(reader, own).last().filter(|_| !reader.is_block && write_to(reader, own).is_none())?;
        recent.iter().filter(|rival| rival.pid != trace.pid).find_map(|rival| {
            let (lost_position, lost) = write_to(rival, own)?;
            let changed = lost.changed_columns();
            let is_lost = lost.tick < own.tick
                && !reader.saw(read, rival, lost)
                && changed.iter().any(|column| own.supplied.contains(column) && read.columns.contains(column));
            let is_guarded = trace.reads.iter().any(|search| {
                search.statement == own.statement
                    && search.table == own.table.oid
                    && search.predicate.tests_any_of(&changed)
            });
            (is_lost && !is_guarded && !may_be_taking_turns(recent, rival, lost, own)).then(|| {
                let missed = (rival.clone(), lost_position);
                [
                    Edge { kind: EdgeKind::ReadWrite, from: (reader.clone(), read_position), to: missed.clone() },
                    Edge { kind: EdgeKind::WriteWrite, from: missed, to: (trace.clone(), position) },
                ]
            })
        })
    })
}

/// A bulk update is not a read followed by a write.
const SUSPECTS_MAX: usize = 100;

/// The queries that found the row of `write`.
fn queries_of<'a>(trace: &'a Trace, write: &Write) -> impl Iterator<Item = (usize, &'a Read)> {
    let finds =
        |read: &Read| read.purpose != Purpose::Change && read.table == write.table.oid && read.rows.contains(&write.id);
    trace.reads.iter().enumerate().filter(move |(_, read)| finds(read))
}

fn write_to<'a>(trace: &'a Trace, write: &Write) -> Option<(usize, &'a Write)> {
    trace.writes.iter().enumerate().rfind(|(_, other)| other.row() == write.row())
}

/// A pool may give one request's read and write to different connections. Then the stale read was another request's,
/// and the read that this write acts on came after the rival's write. The sign is that somebody did read the new
/// version in time, while the rival's connection wrote without having just read.
fn may_be_taking_turns(recent: &[Arc<Trace>], rival: &Trace, lost: &Write, own: &Write) -> bool {
    let is_read_in_time = recent.iter().any(|reader| {
        reader.committed < Some(own.tick) && queries_of(reader, own).any(|(_, read)| reader.saw(read, rival, lost))
    });
    let rival_had_read = recent
        .iter()
        .filter(|it| it.pid == rival.pid && it.committed <= rival.committed)
        .find(|it| queries_of(it, own).next().is_some() || (it.txn != rival.txn && write_to(it, own).is_some()))
        .is_some_and(|it| queries_of(it, own).next().is_some());
    is_read_in_time && !rival_had_read
}
