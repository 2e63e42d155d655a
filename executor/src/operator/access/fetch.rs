//! Fetching the rows whose ids a search has found, and locking them if the view calls for that.

use lockpoint_planner::plan;
use lockpoint_txn::{Bookmark, Latest, RowId, RowMode, Transaction, View};
use lockpoint_types::{Error, Result, Value, error};

use super::lock_row;
use super::scanned::{Scanned, wait_policy};
use crate::context::Context;
use crate::lock_text::{OrSql, row_is_busy};
use crate::table::Table;

/// How rows are locked that the locks of the search do not cover.
pub(super) struct RowLocks {
    mode: RowMode,
    /// A snapshot in which to read their names. It has every row that the search has locked an entry of.
    names: View,
}

impl RowLocks {
    /// For after the search has its own locks.
    pub fn after_search(
        transaction: &Transaction,
        scanned: &Scanned,
        mode: RowMode,
    ) -> Option<RowLocks> {
        let is_needed =
            scanned.view.needs_locks() && !transaction.holds_rows(scanned.table.oid(), mode);
        is_needed.then(|| RowLocks {
            mode,
            names: transaction.without_locks(&scanned.view),
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fetch {
    Found,
    /// The view does not show the row. An index built in bulk has no versions, so it may list such a one.
    Unseen,
    /// There is no row to lock.
    Unnamed,
}

#[derive(Default)]
pub(super) struct RowFetcher {
    /// The row that was fetched last.
    pub stored: Vec<u8>,
    bookmark: Bookmark,
    decoded: Vec<Value>,
}

impl RowFetcher {
    #[inline]
    pub fn fetch(
        &mut self,
        transaction: &Transaction,
        table: &Table,
        view: &View,
        id: RowId,
    ) -> Result<Fetch> {
        let found = transaction.get_near(
            &mut self.bookmark,
            view,
            table.tree,
            &id.key(),
            &mut self.stored,
        );
        Ok(if found.or_sql()? {
            Fetch::Found
        } else {
            Fetch::Unseen
        })
    }

    pub fn lock_and_fetch(
        &mut self,
        cx: &Context,
        plan: &plan::Scan,
        Scanned { table, view }: &Scanned,
        RowLocks { mode, names }: &RowLocks,
        id: RowId,
    ) -> Result<Fetch> {
        let transaction = cx.transaction();
        if self.fetch(&transaction, table, names, id)? != Fetch::Found {
            return Ok(Fetch::Unnamed);
        }
        table.decode(&self.stored, &mut self.decoded)?;
        match lock_row(
            cx,
            table,
            names,
            (id, &mut self.decoded),
            *mode,
            wait_policy(plan),
        )? {
            None => Err(row_is_busy(&plan.relation.name)),
            Some(Latest::Same) => Ok(Fetch::Found),
            Some(_) => self.fetch(&transaction, table, view, id),
        }
    }
}

/// The error for an entry that is locked and has no row, unless the transaction has read too much to go on anyway.
pub(super) fn dangling_entry(transaction: &Transaction, plan: &plan::Scan) -> Error {
    if let Err(doomed) = transaction.validate_so_far().or_sql() {
        return doomed;
    }
    let names: Vec<&str> = plan
        .access
        .indexes()
        .iter()
        .map(|index| index.name.as_str())
        .collect();
    error!(
        INDEX_CORRUPTED,
        "index \"{}\" lists a row that does not exist",
        names.join("\" or \"")
    )
    .hint("Rebuild it with REINDEX.")
}
