//! Passing a snapshot from one session to others, by which the workers of a parallel `pg_dump` see the same data.

use super::Runner;
use crate::instance::Backend;
use std::sync::Arc;

use lockpoint_types::{Result, bail, error};

const EXPORTS_MAX: usize = 10_000;

const NEEDS_SNAPSHOT: &str = "Use REPEATABLE READ, or SERIALIZABLE READ ONLY.";

/// Withdraws the snapshots that a transaction has exported, when it ends.
pub(super) struct Exports(Arc<Backend>);

impl Drop for Exports {
    fn drop(&mut self) {
        self.0.exported_snapshots.lock().clear();
    }
}

impl Runner {
    /// Returns the name by which others can import it until this transaction ends.
    pub(crate) fn export_snapshot(&self) -> Result<String> {
        let transaction = self.transaction();
        let Some(snapshot) = transaction.export_snapshot() else {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "a transaction that locks what it reads has no snapshot to export"
            )
            .hint(NEEDS_SNAPSHOT));
        };
        self.block
            .borrow_mut()
            .exports
            .get_or_insert_with(|| Exports(self.backend.clone()));
        let mut exported = self.backend.exported_snapshots.lock();
        if exported.len() >= EXPORTS_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a transaction cannot export more than {EXPORTS_MAX} snapshots"
            );
        }
        let name = format!(
            "{:08X}-{:08X}-{}",
            self.pid(),
            transaction.id().0,
            exported.len() + 1
        );
        Ok(exported.push_mut((name, snapshot)).0.clone())
    }

    pub(crate) fn import_snapshot(&self, name: &str) -> Result<()> {
        if self.block.borrow().has_queried || self.has_savepoints() {
            bail!(
                ACTIVE_SQL_TRANSACTION,
                "SET TRANSACTION SNAPSHOT must be called before any query"
            );
        }
        let neighbours = self
            .instance
            .backends()
            .into_iter()
            .filter(|other| Arc::ptr_eq(&other.database, self.database()));
        let mut found = neighbours.filter_map(|other| {
            other
                .exported_snapshots
                .lock()
                .iter()
                .find(|(exported, _)| exported == name)
                .map(|(_, it)| it.clone())
        });
        let snapshot = found.next().ok_or_else(|| {
            error!(
                INVALID_PARAMETER_VALUE,
                "invalid snapshot identifier: \"{name}\""
            )
        })?;
        if !self.transaction().import_snapshot(snapshot) {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "this transaction does not read from one snapshot, and cannot import one"
            )
            .hint(NEEDS_SNAPSHOT));
        }
        self.note_query();
        Ok(())
    }
}
