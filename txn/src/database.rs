//! One database: a space of trees, with its own lock table and its own snapshots.

use std::sync::Arc;
use std::time::SystemTime;

use lockpoint_storage::Space;

use crate::Result;
use crate::lock::{Deadlock, LockManager, LockTable};
use crate::manager::Common;
use crate::versions::Versions;

/// How many log records of garbage a transaction collects as it ends. The rest is left to the
/// reclaimer, so that a commit after a huge delete answers at once.
const INLINE_COLLECTION_RECORDS: usize = 1024;

pub struct Database {
    pub(crate) space: Space,
    pub(crate) locks: LockManager,
    pub(crate) versions: Arc<Versions>,
    pub(crate) common: Arc<Common>,
}

impl Database {
    pub(crate) fn new(space: Space, common: Arc<Common>) -> Arc<Database> {
        Arc::new(Database { versions: Versions::new(space.clone()), space, locks: LockManager::default(), common })
    }

    /// For its id, label and sizes. Data is read and written through a transaction.
    pub fn space(&self) -> &Space {
        &self.space
    }

    /// Looks at the lock table. This waits for no lock.
    pub fn inspect_locks<T>(&self, inspect: impl FnOnce(&LockTable) -> T) -> T {
        self.locks.with(|table| inspect(table))
    }

    /// Newest first.
    pub fn recent_deadlocks(&self) -> Vec<(SystemTime, Arc<Deadlock>)> {
        self.locks.recent_deadlocks()
    }

    /// Collects now all the garbage that no snapshot needs. It would otherwise go shortly.
    pub fn vacuum(&self) -> Result<()> {
        self.versions.collect(usize::MAX).map(drop)
    }

    pub(crate) fn collect_some(&self) -> Result<()> {
        if self.versions.collect(INLINE_COLLECTION_RECORDS)? || self.common.reclaim_later(&self.versions) {
            return Ok(());
        }
        self.vacuum()
    }
}
