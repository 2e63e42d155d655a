//! One database: a space of trees, with its own lock table and its own snapshots.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockpoint_storage::{Space, WriterId};
use parking_lot::Mutex;

use crate::cascade::Cascade;
use crate::lock::{LockManager, LockTable, RecentDeadlock};
use crate::manager::Common;
use crate::prepared::Parked;
use crate::protocol::ConflictGraph;
use crate::versions::Versions;
use crate::{Control, Result, RowMode, TxnId};

/// How many log records of garbage a transaction collects as it ends. The rest is left to the
/// reclaimer, so that a commit after a huge delete answers at once.
const INLINE_COLLECTION_RECORDS: usize = 1024;

/// Transactions in different databases never meet. Its [`crate::Manager`] creates and drops it.
pub struct Database {
    pub(crate) space: Space,
    pub(crate) locks: LockManager,
    pub(crate) versions: Arc<Versions>,
    /// The open transactions that keep one snapshot to their end.
    pub(crate) snapshot_keepers: Mutex<BTreeSet<TxnId>>,
    pub(crate) cascade: Cascade,
    pub(crate) conflict_graph: Mutex<ConflictGraph>,
    /// The prepared transactions, by name.
    pub(crate) prepared: Mutex<BTreeMap<String, Parked>>,
    pub(crate) common: Arc<Common>,
}

impl Database {
    pub(crate) fn new(space: Space, common: Arc<Common>) -> Arc<Database> {
        Arc::new(Database {
            versions: Versions::new(space.clone()),
            space,
            locks: LockManager::default(),
            snapshot_keepers: Mutex::default(),
            cascade: Cascade::default(),
            conflict_graph: Mutex::default(),
            prepared: Mutex::default(),
            common,
        })
    }

    /// For its id, label and sizes. Data is read and written through a transaction.
    pub fn space(&self) -> &Space {
        &self.space
    }

    /// The protocol and deadlock policy in force.
    pub fn control(&self) -> Control {
        self.locks.with(|table| table.control())
    }

    /// It takes effect as soon as no transaction is open, prepared ones aside.
    pub fn set_control(&self, control: Control) {
        self.locks.with(|table| table.set_control(control));
    }

    /// Searches the whole wait-for graph, and aborts the youngest on each cycle. Under the `periodic`
    /// policy nothing else does, and this crate has no clock: whoever waits must call it now and then.
    pub fn detect_deadlocks(&self) {
        self.locks.with(LockTable::detect_deadlocks);
    }

    /// Looks at the lock table. This waits for no lock.
    pub fn inspect_locks<T>(&self, inspect: impl FnOnce(&LockTable) -> T) -> T {
        self.locks.with(|table| inspect(table))
    }

    /// Whether a transaction has locked a name in a mode that conflicts with `mode`.
    pub fn holds_name_against(&self, name: &[u8], mode: RowMode) -> bool {
        self.locks
            .with(|table| table.holds_name_against(name, mode))
    }

    /// The transactions that have begun to write and are not prepared, each with the pid of its connection.
    pub fn writers(&self) -> Vec<(WriterId, i32)> {
        self.versions.writers()
    }

    /// Newest first.
    pub fn recent_deadlocks(&self) -> Vec<RecentDeadlock> {
        self.locks.recent_deadlocks()
    }

    /// Collects now all the garbage that no snapshot needs. It would otherwise go shortly.
    pub fn vacuum(&self) -> Result<()> {
        self.versions.collect(usize::MAX).map(drop)
    }

    pub(crate) fn collect_some(&self) -> Result<()> {
        if self.versions.collect(INLINE_COLLECTION_RECORDS)?
            || self.common.reclaim_later(&self.versions)
        {
            return Ok(());
        }
        self.vacuum()
    }
}
