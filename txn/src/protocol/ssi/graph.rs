//! The read-write conflicts among a database's serializable transactions, as a state machine.
//!
//! An edge `reader -> writer` says that the reader did not see the writer's change to something that it read, and so
//! comes first in any serial order. Every cycle under snapshot isolation has a *dangerous structure*,
//!
//! ```text
//! reader -> pivot -> writer        where the writer is the first of the three to commit
//! ```
//!
//! and if the reader is read-only, that commit precedes its snapshot (Ports and Grittner, 2012). No such structure may
//! commit. The pivot is the victim if it can still abort, since its retry will see the writer's changes.
//!
//! A commit takes time, so it has two: *sealed*, from when it is certain, and *committed*, once it is visible. Each
//! comparison uses the one that errs towards danger.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;

use foldhash::HashMap;
use lockpoint_storage::{KeyRange, TreeId, WriterId};

use super::marks::Marks;
use crate::{Abort, AccessMode, Error, Result, TxnId};

/// Past either bound, the oldest committed transactions are merged into the summary.
const COMMITTED_MAX: usize = 1024;
const COMMITTED_MARKS_MAX: usize = 100_000;

/// Stands for all the transactions that have been merged. It has the most dangerous traits of each.
const SUMMARY: TxnId = TxnId(0);

/// On a clock that each seal and each commit advances.
type Time = u64;

#[derive(Default)]
struct Node {
    snapshot: Time,
    sealed: Option<Time>,
    committed: Option<Time>,
    /// Declared so, or committed without a write.
    is_read_only: bool,
    writer_id: Option<WriterId>,
    marks: Marks,
    /// The edges in. They matter only until it commits.
    readers: BTreeSet<TxnId>,
    /// All that matters of the edges out: when the first of their writers was sealed.
    first_writer_sealed: Option<Time>,
    /// If it is a pivot that another has chosen as the victim: the reader in that structure.
    doomed_by: Option<TxnId>,
}

impl Node {
    fn note_writer_sealed(&mut self, time: Time) {
        self.first_writer_sealed = earliest(self.first_writer_sealed, Some(time));
    }

    fn committed_before(&self, time: Time) -> bool {
        self.committed.is_some_and(|committed| committed < time)
    }
}

fn earliest(one: Option<Time>, other: Option<Time>) -> Option<Time> {
    one.into_iter().chain(other).min()
}

fn is_dangerous(reader: &Node, pivot: &Node, writer_sealed: Time) -> bool {
    reader.doomed_by.is_none()
        && !reader.committed_before(writer_sealed)
        && !pivot.committed_before(writer_sealed)
        && (!reader.is_read_only || writer_sealed <= reader.snapshot)
}

fn structure(reader: TxnId, pivot: TxnId) -> Error {
    let named = |id| Some(id).filter(|id| *id != SUMMARY);
    Error::from(Abort::DangerousStructure {
        reader: named(reader),
        pivot: named(pivot),
    })
}

#[derive(Default)]
pub(crate) struct ConflictGraph {
    clock: Time,
    nodes: HashMap<TxnId, Node>,
    /// Those that have not ended, prepared ones too.
    open: BTreeSet<TxnId>,
    /// Those that some open transaction overlaps, in order of commit. The summary is not listed.
    committed: VecDeque<TxnId>,
    committed_marks: usize,
    by_writer_id: BTreeMap<WriterId, TxnId>,
    /// It includes the id of every writer in the summary.
    summarized_writers: Option<RangeInclusive<WriterId>>,
}

/// Beginning.
impl ConflictGraph {
    /// The caller takes the snapshot while it has the graph, unless it is that of `exporter`. Returns whether the
    /// transaction is to be watched: a read-only one that overlaps no writer need not be.
    pub fn begin(&mut self, id: TxnId, access_mode: AccessMode, exporter: Option<TxnId>) -> bool {
        let is_read_only = access_mode == AccessMode::ReadOnly;
        if is_read_only && exporter.is_none() && self.open_writers().next().is_none() {
            return false;
        }
        let snapshot = exporter.map_or(self.clock, |exporter| self.nodes[&exporter].snapshot);
        self.nodes.insert(
            id,
            Node {
                snapshot,
                is_read_only,
                ..Node::default()
            },
        );
        self.open.insert(id);
        true
    }

    pub fn is_open(&self, id: TxnId) -> bool {
        self.open.contains(&id)
    }

    /// Nothing is known of a prepared transaction from before a restart, so it has read everything, and has an edge out.
    pub fn admit_recovered(&mut self, id: TxnId, writer_id: WriterId) {
        let node = Node {
            sealed: Some(0),
            writer_id: Some(writer_id),
            marks: Marks::everything(),
            first_writer_sealed: Some(0),
            ..Node::default()
        };
        self.nodes.insert(id, node);
        self.open.insert(id);
        self.by_writer_id.insert(writer_id, id);
    }

    /// The open transactions that may yet commit a change.
    fn open_writers(&self) -> impl Iterator<Item = TxnId> {
        let may_write =
            |id: &TxnId| !self.nodes[id].is_read_only && self.nodes[id].doomed_by.is_none();
        self.open.iter().copied().filter(may_write)
    }

    /// Those that were open when `id` took its snapshot, and may have changed something or may yet.
    pub fn overlapping_writers(&self, id: TxnId) -> Vec<TxnId> {
        let snapshot = self.nodes[&id].snapshot;
        let open = self
            .open_writers()
            .filter(|other| self.nodes[other].snapshot <= snapshot);
        open.chain(self.committed_after(snapshot)).collect()
    }

    fn committed_after(&self, time: Time) -> impl Iterator<Item = TxnId> {
        let summary = self.nodes.contains_key(&SUMMARY).then_some(SUMMARY);
        let newest_first = self.committed.iter().copied().rev().chain(summary);
        newest_first.take_while(move |id| self.nodes[id].committed > Some(time))
    }

    /// Whether `ended` would be the pivot of a dangerous structure, if the read-only `reader` read what it wrote.
    pub fn endangers(&self, ended: TxnId, reader: TxnId) -> bool {
        let pivot = self.nodes.get(&ended).or_else(|| self.nodes.get(&SUMMARY));
        pivot.is_some_and(|pivot| {
            !pivot.is_read_only
                && pivot
                    .first_writer_sealed
                    .is_some_and(|sealed| is_dangerous(&self.nodes[&reader], pivot, sealed))
        })
    }
}

/// Reading and writing. A reader marks and then reads, and a writer writes and then looks for marks. So of any two that
/// conflict, at least one finds the other.
impl ConflictGraph {
    fn node(&mut self, id: TxnId) -> &mut Node {
        self.nodes
            .get_mut(&id)
            .expect("the transaction is in the graph")
    }

    fn check(&self, id: TxnId) -> Result<()> {
        match self.nodes[&id].doomed_by {
            Some(reader) => Err(structure(reader, id)),
            None => Ok(()),
        }
    }

    pub fn mark(&mut self, id: TxnId, tree: TreeId, range: KeyRange) -> Result<()> {
        self.check(id)?;
        self.node(id).marks.add(tree, range);
        Ok(())
    }

    /// The reader has passed over a version that is too new for it. A writer at a weaker level is unknown here.
    pub fn note_missed(&mut self, reader: TxnId, writer_id: WriterId) -> Result<()> {
        let is_summarized = || {
            self.summarized_writers
                .as_ref()
                .is_some_and(|ids| ids.contains(&writer_id))
        };
        match self.by_writer_id.get(&writer_id) {
            Some(&writer) => self.add_edge(reader, writer, reader),
            None if is_summarized() => self.add_edge(reader, SUMMARY, reader),
            None => Ok(()),
        }
    }

    /// Without a key, the whole tree has been written.
    pub fn note_write(
        &mut self,
        id: TxnId,
        writer_id: Option<WriterId>,
        tree: TreeId,
        key: Option<&[u8]>,
    ) -> Result<()> {
        self.check(id)?;
        if let Some(writer_id) = writer_id
            && self.node(id).writer_id.replace(writer_id).is_none()
        {
            self.by_writer_id.insert(writer_id, id);
        }
        let writer = &self.nodes[&id];
        let readers: Vec<TxnId> = (self.open.iter().copied())
            .chain(self.committed_after(writer.snapshot))
            .filter(|other| {
                *other != id
                    && !writer.readers.contains(other)
                    && self.nodes[other].marks.cover(tree, key)
            })
            .collect();
        readers
            .into_iter()
            .try_for_each(|reader| self.add_edge(reader, id, id))
    }

    /// Later writers will leave a dropped tree alone, and nothing says which one takes its place.
    pub fn widen_marks_on(&mut self, tree: TreeId, dropper: TxnId) {
        for (id, node) in &mut self.nodes {
            if *id != dropper && node.marks.cover(tree, None) {
                if node.committed.is_some() && *id != SUMMARY {
                    self.committed_marks -= node.marks.count();
                }
                node.marks = Marks::everything();
            }
        }
    }

    /// `finder` is the one of the two that is taking a step. An edge that makes it fail is left out, since the step is.
    fn add_edge(&mut self, reader_id: TxnId, writer_id: TxnId, finder: TxnId) -> Result<()> {
        let reader = &self.nodes[&reader_id];
        let writer = &self.nodes[&writer_id];
        if reader.doomed_by.is_some() || writer.doomed_by.is_some() {
            return Ok(());
        }
        // The writer may have become a pivot.
        if writer
            .first_writer_sealed
            .is_some_and(|sealed| is_dangerous(reader, writer, sealed))
        {
            if finder == writer_id || writer.sealed.is_some() {
                return Err(structure(reader_id, writer_id));
            }
            self.node(writer_id).doomed_by = Some(reader_id);
            return Ok(());
        }
        // Or the reader may have. A sealed writer takes no step, so then the reader is the finder.
        if let Some(sealed) = writer.sealed {
            let endangered = |earlier: &&TxnId| {
                self.nodes
                    .get(earlier)
                    .is_some_and(|it| is_dangerous(it, reader, sealed))
            };
            if let Some(&earlier) = reader.readers.iter().find(endangered) {
                return Err(structure(earlier, reader_id));
            }
            self.node(reader_id).note_writer_sealed(sealed);
        }
        let writer = self.node(writer_id);
        if writer.committed.is_none() {
            writer.readers.insert(reader_id);
        }
        Ok(())
    }
}

/// Ending.
impl ConflictGraph {
    /// The transaction is about to be the first of some structures to commit. Their pivots are doomed, or if one is
    /// itself past aborting, this fails.
    pub fn seal(&mut self, id: TxnId) -> Result<()> {
        self.check(id)?;
        let now = self.clock + 1;
        let pivots: Vec<TxnId> = self.nodes[&id]
            .readers
            .iter()
            .copied()
            .filter(|it| self.is_open(*it))
            .collect();
        for &pivot_id in &pivots {
            let pivot = &self.nodes[&pivot_id];
            let endangered = |reader: &&TxnId| {
                self.nodes
                    .get(reader)
                    .is_some_and(|it| is_dangerous(it, pivot, now))
            };
            if let Some(&reader) = pivot.readers.iter().find(endangered) {
                if pivot.sealed.is_some() {
                    return Err(structure(reader, pivot_id));
                }
                self.node(pivot_id).doomed_by.get_or_insert(reader);
            }
        }
        self.clock = now;
        self.node(id).sealed = Some(now);
        for pivot in pivots {
            self.node(pivot).note_writer_sealed(now);
        }
        Ok(())
    }

    /// Its changes have become visible. Its marks stay for as long as a transaction that overlapped it may write.
    pub fn commit(&mut self, id: TxnId) {
        if !self.open.remove(&id) {
            return;
        }
        self.clock += 1;
        let now = self.clock;
        let node = self.node(id);
        node.committed = Some(now);
        node.is_read_only |= node.writer_id.is_none();
        node.readers.clear();
        self.committed_marks += node.marks.count();
        self.committed.push_back(id);
        self.tidy();
    }

    /// Forgets a transaction that has rolled back, or needs no more watching.
    pub fn remove(&mut self, id: TxnId) {
        if self.open.remove(&id) {
            self.take(id, None);
            self.tidy();
        }
    }

    /// Takes a node out. Its edges to open transactions go too, or pass to `heir`.
    fn take(&mut self, id: TxnId, heir: Option<TxnId>) -> Node {
        for other in &self.open {
            let readers = &mut self.nodes.get_mut(other).expect("it is open").readers;
            if readers.remove(&id) {
                readers.extend(heir);
            }
        }
        let node = self
            .nodes
            .remove(&id)
            .expect("the transaction is in the graph");
        if let Some(writer_id) = node.writer_id {
            self.by_writer_id.remove(&writer_id);
        }
        node
    }

    fn tidy(&mut self) {
        let oldest_snapshot = self.open.iter().map(|id| self.nodes[id].snapshot).min();
        let is_past =
            |node: &Node| oldest_snapshot.is_none_or(|oldest| node.committed_before(oldest + 1));
        if self.nodes.get(&SUMMARY).is_some_and(is_past) {
            self.nodes.remove(&SUMMARY);
            self.summarized_writers = None;
        }
        while let Some(&id) = self.committed.front() {
            let is_needed = !is_past(&self.nodes[&id]);
            if is_needed
                && self.committed.len() <= COMMITTED_MAX
                && self.committed_marks <= COMMITTED_MARKS_MAX
            {
                return;
            }
            self.committed.pop_front();
            let node = self.take(id, is_needed.then_some(SUMMARY));
            self.committed_marks -= node.marks.count();
            if is_needed {
                self.summarize(node);
            }
        }
    }

    fn summarize(&mut self, node: Node) {
        if let Some(id) = node.writer_id {
            let ids = self.summarized_writers.take().unwrap_or(id..=id);
            self.summarized_writers = Some(id.min(*ids.start())..=id.max(*ids.end()));
        }
        let summary = self.nodes.entry(SUMMARY).or_default();
        summary.committed = node.committed;
        summary.sealed = earliest(summary.sealed, node.sealed);
        if !node.is_read_only {
            let first_writer_sealed = node
                .first_writer_sealed
                .filter(|sealed| !node.committed_before(*sealed));
            summary.first_writer_sealed =
                earliest(summary.first_writer_sealed, first_writer_sealed);
        }
        summary.marks.absorb(node.marks);
    }
}

#[cfg(test)]
mod tests {
    use lockpoint_storage::Lsn;

    use super::*;

    const TREE: TreeId = TreeId::FIRST;

    fn read(graph: &mut ConflictGraph, id: u64, key: &[u8]) {
        graph
            .mark(TxnId(id), TREE, KeyRange::prefixed(key))
            .unwrap();
    }

    fn write(graph: &mut ConflictGraph, id: u64, key: &[u8]) -> Result<()> {
        graph.note_write(TxnId(id), Some(WriterId(Lsn(id))), TREE, Some(key))
    }

    fn commit(graph: &mut ConflictGraph, id: u64) {
        graph.seal(TxnId(id)).unwrap();
        graph.commit(TxnId(id));
    }

    /// Transaction 1 stays open while 2 reads `a`, writes `b` and commits, and then thousands more come and go.
    fn after_a_long_time() -> ConflictGraph {
        let mut graph = ConflictGraph::default();
        graph.begin(TxnId(1), AccessMode::ReadWrite, None);
        for id in 2..5_000 {
            graph.begin(TxnId(id), AccessMode::ReadWrite, None);
            read(&mut graph, id, if id == 2 { b"a" } else { b"x" });
            write(&mut graph, id, if id == 2 { b"b" } else { b"x" }).unwrap();
            commit(&mut graph, id);
        }
        assert!(graph.nodes.len() <= COMMITTED_MAX + 2);
        graph
    }

    #[test]
    fn write_skew_is_found_against_a_summarized_transaction() {
        let mut graph = after_a_long_time();
        graph.note_missed(TxnId(1), WriterId(Lsn(2))).unwrap();
        assert!(write(&mut graph, 1, b"a").is_err());
    }

    #[test]
    fn an_old_transaction_without_conflicts_commits_and_leaves_nothing_behind() {
        let mut graph = after_a_long_time();
        graph.note_missed(TxnId(1), WriterId(Lsn(2))).unwrap();
        write(&mut graph, 1, b"c").unwrap();
        commit(&mut graph, 1);
        assert!(
            graph.nodes.is_empty() && graph.by_writer_id.is_empty() && graph.committed_marks == 0
        );
    }
}
