//! `ssi`: serializable snapshot isolation, which is PostgreSQL's SERIALIZABLE.
//!
//! A transaction runs as at REPEATABLE READ: it reads one snapshot and never waits to, and it locks what it writes. Its
//! reads also leave `marks`, which outlive its commit. From those and the versions that readers pass over, `graph` learns
//! who must precede whom, and aborts a transaction wherever a cycle could form.

mod graph;
mod marks;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use lockpoint_storage::{KeyRange, TreeId, WriterId};
use parking_lot::MutexGuard;

pub(crate) use self::graph::ConflictGraph;
use super::{Access, Capabilities, Decision, Definition, Protocol, Running, Scheduler};
use crate::versions::Snapshot;
use crate::{AccessMode, Isolation, Result, SharedSnapshot, Transaction};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "ssi",
    capabilities: Capabilities {
        reads_snapshots: true,
        commits_in_serial_order: false,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<SerializableSnapshots>,
});

#[derive(Default)]
struct SerializableSnapshots {
    /// Whether it is in the graph: it is serializable, and has a snapshot that is not known to be safe.
    is_watched: Cell<bool>,
    /// The writers of the versions that the read under way has passed over.
    missed: RefCell<Vec<WriterId>>,
}

fn graph(transaction: &Transaction) -> MutexGuard<'_, ConflictGraph> {
    transaction.database().conflict_graph.lock()
}

impl SerializableSnapshots {
    /// A snapshot is safe once all the writers that it overlaps have ended, and none as a pivot that it could expose.
    async fn await_safe_snapshot(&self, transaction: &Transaction) -> Result<()> {
        let id = transaction.id();
        'attempt: loop {
            transaction.view();
            if !self.is_watched.get() {
                return Ok(());
            }
            let rivals = graph(transaction).overlapping_writers(id);
            for rival in rivals {
                while graph(transaction).is_open(rival) {
                    transaction.outlast(rival).await?;
                }
                if graph(transaction).endangers(rival, id) {
                    self.leave(transaction);
                    transaction.drop_snapshot();
                    continue 'attempt;
                }
            }
            self.leave(transaction);
            return Ok(());
        }
    }

    fn leave(&self, transaction: &Transaction) {
        if self.is_watched.replace(false) {
            graph(transaction).remove(transaction.id());
        }
    }
}

impl Scheduler for SerializableSnapshots {
    fn take_lasting_snapshot(&self, transaction: &Transaction) -> Rc<Snapshot> {
        if transaction.isolation() != Isolation::Serializable {
            return transaction.take_snapshot();
        }
        let mut graph = graph(transaction);
        self.is_watched
            .set(graph.begin(transaction.id(), transaction.access_mode(), None));
        transaction.take_snapshot()
    }

    /// The graph remembers the commits since a snapshot only while a transaction that it watches has that snapshot.
    fn admits_snapshot(&self, transaction: &Transaction, shared: &SharedSnapshot) -> bool {
        if transaction.isolation() != Isolation::Serializable {
            return true;
        }
        let mut graph = graph(transaction);
        if graph.is_open(shared.exporter) {
            self.is_watched.set(graph.begin(
                transaction.id(),
                transaction.access_mode(),
                Some(shared.exporter),
            ));
            return true;
        }
        // What a serializable transaction exports unwatched is safe, for one that only reads.
        shared.is_safe && transaction.access_mode() == AccessMode::ReadOnly
    }

    fn before_deferrable_view<'a>(&'a self, transaction: &'a Transaction) -> Decision<'a> {
        Decision::wait(self.await_safe_snapshot(transaction))
    }

    fn watches_reads(&self) -> bool {
        self.is_watched.get()
    }

    fn before_access(&self, _: &Transaction, access: Access) -> Result<Decision<'_>> {
        Ok(Decision::Lock(access))
    }

    fn before_watched_read(
        &self,
        transaction: &Transaction,
        tree: TreeId,
        range: KeyRange,
    ) -> Result<()> {
        if self.is_watched.get() {
            graph(transaction).mark(transaction.id(), tree, range)?;
        }
        Ok(())
    }

    fn note_missed_version(&self, writer: WriterId) {
        let mut missed = self.missed.borrow_mut();
        if missed.last() != Some(&writer) {
            missed.push(writer);
        }
    }

    fn after_watched_read(&self, transaction: &Transaction) -> Result<()> {
        for writer in self.missed.take() {
            graph(transaction).note_missed(transaction.id(), writer)?;
        }
        Ok(())
    }

    fn after_write(
        &self,
        transaction: &Transaction,
        tree: TreeId,
        key: Option<&[u8]>,
    ) -> Result<()> {
        // A statement that reads nothing, such as COPY or TRUNCATE, begins the transaction too.
        if transaction.isolation() == Isolation::Serializable && !transaction.has_read() {
            transaction.view();
        }
        if self.is_watched.get() {
            graph(transaction).note_write(transaction.id(), transaction.writer_id(), tree, key)?;
        }
        if key.is_none() {
            graph(transaction).widen_marks_on(tree, transaction.id());
        }
        Ok(())
    }

    fn validate(&self, transaction: &Transaction) -> Result<()> {
        if self.is_watched.get() {
            graph(transaction).seal(transaction.id())?;
        }
        Ok(())
    }

    fn end_committed(&self, transaction: &Transaction) {
        if self.is_watched.get() {
            graph(transaction).commit(transaction.id());
        }
    }

    fn end_rolled_back(&self, transaction: &Transaction) {
        self.leave(transaction);
    }
}
