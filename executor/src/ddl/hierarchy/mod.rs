//! Defining and changing tables that [inherit or are partitioned](lockpoint_planner::catalog::Hierarchy).
//!
//! Invariant: an heir has each column and each inheritable check of its parents, by the same name and definition. A
//! partition also has an index for each valid index of its parent, and a clone of each foreign key and row trigger.
//!
//! - [`inherit`] gives a table its parents' columns and checks, or sees that it has them.
//! - [`bound`] defines partition keys and bounds, and [`partition`] attaches and detaches.
//! - [`clone`] gives partitions their indexes, foreign keys and triggers.
//! - [`refuse`] stops the changes that would break the invariant, and [`propagate`] carries the others down.

mod bound;
mod clone;
mod identity;
mod inherit;
mod partition;
mod propagate;
mod refuse;

use std::sync::Arc;

use lockpoint_planner::catalog::Relation;
use lockpoint_txn::{Isolation, TableMode};
use lockpoint_types::{Oid, Result};

use super::Editor;

pub(super) use clone::{check_exclusion_covers_partitions, check_key_covers_partitions};
pub(super) use propagate::Part;

impl Editor<'_> {
    /// The lock on a table that gains an heir.
    ///
    /// PostgreSQL's lets readers go on. But one that has locked all of the table's rows would then see more appear, so
    /// a serializable transaction waits for them.
    pub fn adoption_lock(&self) -> TableMode {
        match self.runner.transaction().effective_isolation() {
            Isolation::Serializable => TableMode::AccessExclusive,
            Isolation::ReadCommitted | Isolation::RepeatableRead => TableMode::ShareUpdateExclusive,
        }
    }

    /// The caller holds a lock on the parent that keeps it from gaining more.
    pub fn lock_heirs(&self, parent: Oid, mode: TableMode) -> Result<Vec<Arc<Relation>>> {
        for heir in self.catalog().heirs(parent) {
            self.lock(heir.oid, mode)?;
        }
        Ok(self.catalog().heirs(parent).cloned().collect())
    }

    pub fn lock_descendants(&self, root: Oid, mode: TableMode) -> Result<Vec<Arc<Relation>>> {
        let mut pending = vec![root];
        while let Some(parent) = pending.pop() {
            pending.extend(self.lock_heirs(parent, mode)?.iter().map(|heir| heir.oid));
        }
        Ok(self
            .catalog()
            .descendants(root)
            .into_iter()
            .cloned()
            .collect())
    }
}
