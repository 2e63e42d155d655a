//! Reading stored rows, under the locks or the snapshot that the isolation level calls for.
//!
//! A table is a tree from row id to row. An index is a tree whose keys are an encoded index key followed by the row id.
//! Locks name an index key without that suffix, and a row by its primary key, or by its row id if it has none.

pub mod advisory;
mod audit;
pub mod explicit;
mod index_scan;
mod lock_rows;
pub(crate) mod lock_text;
pub(crate) mod recheck;
mod row_lock;
mod scan;
mod search;
mod table;

use lockpoint_planner::catalog::Relation;
use lockpoint_txn::{Direction, KeyRange, RowId, Scan, Transaction, TreeId, View};
use lockpoint_types::{Result, Value};

pub(crate) use audit::IndexAudit;
pub use lock_rows::RowLocker;
pub use lock_text::{describe_wait, sql_error};
pub(crate) use row_lock::{Locked, await_row, lock_row};
pub use scan::{TableScan, describe_locks};
pub(crate) use search::{Probe, Probes};
pub(crate) use table::{RowKey, Table, TableCache, TableIndex};

use crate::Session;
use crate::instance::OrSql;

pub fn tree_of(relation: &Relation) -> TreeId {
    TreeId(relation.storage as u32)
}

/// Roughly how many rows a table has. It takes no lock, so a table that has just been dropped has none.
pub fn row_count(session: &Session, table: &Relation) -> u64 {
    session
        .connection
        .database()
        .space()
        .estimate_entries(tree_of(table))
        .unwrap_or(0)
}

/// Visits the newest version of each row. The caller's lock on the table keeps writers out.
pub fn for_each_row(
    session: &Session,
    table: &Relation,
    mut visit: impl FnMut(&[Value]) -> Result<()>,
) -> Result<()> {
    let layout = table::Layout::of(table)?;
    layout.scan(session, session.transaction().committed_view(), |_, row| {
        visit(row)
    })
}

/// The rows that have entries in a range of an index.
pub(crate) fn rows_in_range(
    transaction: &Transaction,
    view: View,
    index: TreeId,
    range: KeyRange,
) -> Result<Vec<RowId>> {
    let (mut entries, mut rows) = (
        Scan::new(view, index, range, Direction::Forward),
        Vec::new(),
    );
    while entries.advance(transaction).or_sql()? {
        rows.push(RowId::from_suffix(entries.key()));
    }
    Ok(rows)
}

impl Session {
    /// As [`Session::acquire`], but returns false if the request would not wait and the lock is taken.
    #[inline]
    pub fn try_acquire(
        &self,
        request: impl Future<Output = lockpoint_txn::Result<()>>,
    ) -> Result<bool> {
        Ok(self.acquire_if_free(request)?.is_some())
    }

    /// [`Session::try_acquire`] for a request that has a result.
    #[inline]
    pub(crate) fn acquire_if_free<T>(
        &self,
        request: impl Future<Output = lockpoint_txn::Result<T>>,
    ) -> Result<Option<T>> {
        match self.wait_for_lock(request)? {
            Ok(granted) => Ok(Some(granted)),
            Err(lockpoint_txn::Error::Busy(_)) => Ok(None),
            Err(error) => Err(self.refusal(error)),
        }
    }
}
