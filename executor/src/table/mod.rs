//! A table's rows and the keys of its indexes.
//!
//! A table is a tree from row id to row. An index is a tree whose keys are an encoded index key followed by the row id.
//! Locks name an index key without that suffix, and a row by its primary key, or by its row id if it has none.

mod audit;
mod definition;
mod index;
mod layout;
mod member;
mod postings;
mod sample;
mod terms;

pub(crate) use audit::IndexAudit;
pub(crate) use definition::{Referrer, Table};
pub(crate) use index::{RowKey, TableIndex};
pub(crate) use layout::Layout;
use lockpoint_planner::catalog::Relation;
use lockpoint_txn::{Direction, KeyRange, RowId, Scan, Transaction, TreeId, View, WriterId};
use lockpoint_types::terms::TermQuery;
use lockpoint_types::{Result, Value};
pub(crate) use member::Member;
pub(crate) use postings::Postings;
pub(crate) use sample::sample;

use crate::context::Context;
use crate::lock_text::OrSql;

/// What PostgreSQL shows for a version that is older than every transaction.
const FROZEN_XID: u32 = 2;

/// The column `xmin`: the low half of the id of the transaction that wrote a version.
pub(crate) fn xmin_of(writer: Option<WriterId>) -> Value {
    Value::Oid(writer.map_or(FROZEN_XID, |writer| (writer.0.0 as u32).max(FROZEN_XID)))
}

/// Visits the newest version of each of the table's own rows. The caller's lock on the table keeps writers out.
pub(crate) fn for_each_row(
    cx: &Context,
    table: &Relation,
    mut visit: impl FnMut(&[Value]) -> Result<()>,
) -> Result<()> {
    if table.is_partitioned() {
        return Ok(());
    }
    Layout::of(table)?.scan(cx, cx.transaction().committed_view(), |_, row| visit(row))
}

/// The rows that have entries in a range of an index.
pub(crate) fn rows_in_range(
    transaction: &Transaction,
    view: View,
    index: TreeId,
    range: KeyRange,
) -> Result<Vec<RowId>> {
    let mut entries = Scan::new(view, index, range, Direction::Forward);
    let mut rows = Vec::new();
    while entries.advance(transaction).or_sql()? {
        rows.push(RowId::from_suffix(entries.key()));
    }
    Ok(rows)
}

/// The rows that satisfy a search of an index of terms, and perhaps some others. It takes no lock.
pub(crate) fn rows_with_terms(
    cx: &Context,
    table: &Table,
    view: &View,
    index: &TableIndex,
    query: &TermQuery,
) -> Result<Vec<RowId>> {
    let Some(postings) = Postings::open(cx, view, index.tree, query)? else {
        return rows_in_range(
            &cx.transaction(),
            view.clone(),
            table.tree,
            KeyRange::default(),
        );
    };
    let mut rows = Vec::new();
    postings.drain_into(cx, &mut rows, usize::MAX)?;
    Ok(rows)
}
