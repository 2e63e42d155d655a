//! Building an index over the rows that a table already has: sort the entries, then load whole leaves.

use lockpoint_txn::{Direction, KeyRange, RowId, Scan, TableMode, View};
use lockpoint_types::{Error, Oid, Result, error};

use super::check::on_table;
use super::exclusion;
use super::index::{check_size, describe_key_of, holders};
use crate::context::Context;
use crate::lock_text::OrSql;
use crate::table::{RowKey, Table, TableIndex};

/// Beyond this, the sort spills to a file.
const SORT_MEMORY_BYTES: usize = 16 << 20;

/// Fills the index's tree, which is new and empty. The caller locked the table against writers before creating it.
pub fn build_index(cx: &Context, table: Oid, index: Oid) -> Result<()> {
    let table = Table::open(cx, table)?;
    let Some(index) = table.index(index) else {
        return Ok(());
    };
    load(cx, &table, index, cx.transaction().committed_view())?;
    if index.exclusion.is_some() {
        check_exclusion(cx, &table, index)?;
    }
    Ok(())
}

/// Likewise, but writers go on while it is built from a snapshot. They are kept out only while it catches up with
/// them, and until the commit. The caller's lock keeps the table's definition as it is.
pub fn build_index_concurrently(cx: &Context, table: Oid, index: Oid) -> Result<()> {
    // They may be removing the duplicates.
    cx.outlast_holders(table, TableMode::Share)?;
    let table = Table::open(cx, table)?;
    let Some(index) = table.index(index) else {
        return cx.outlast_snapshots();
    };
    let built_from = cx.transaction().committed_view();
    load(cx, &table, index, built_from.clone())?;
    cx.outlast_snapshots()?;
    cx.lock_relation_concurrently(table.oid(), TableMode::Share)?;
    catch_up(cx, &table, index, &built_from)
}

/// Brings an index that lists the rows of `before` up to date. Keys are computed only for the rows that have changed.
fn catch_up(cx: &Context, table: &Table, index: &TableIndex, before: &View) -> Result<()> {
    let transaction = cx.transaction();
    let lock = transaction
        .lock_own_tree(index.tree)
        .ok_or_else(|| Error::internal("an index is built in a new tree"))?;
    let now = transaction.committed_view();
    // All old entries go before any new one comes, since a unique key may have passed from one row to another.
    for_each_changed_key(cx, table, index, [before, &now], |id, key| {
        transaction
            .delete(&lock, index.tree, &key.into_entry(id))
            .or_sql()
    })?;
    for_each_changed_key(cx, table, index, [&now, before], |id, key| {
        check_size(index, &key.bytes)?;
        if index.is_unique_for(key.has_null)
            && !holders(cx, transaction.locked_view(), index, &key.bytes)?.is_empty()
        {
            return Err(duplicate(cx, table, index, id)?);
        }
        transaction
            .put(&lock, index.tree, &key.into_entry(id), &[])
            .or_sql()
    })
}

/// Visits the keys of each row that the first view shows, unless the second shows the same row.
fn for_each_changed_key(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    views: [&View; 2],
    mut visit: impl FnMut(RowId, RowKey) -> Result<()>,
) -> Result<()> {
    let transaction = cx.transaction();
    let [mut rows, mut others] = views.map(|view| {
        Scan::new(
            view.clone(),
            table.tree,
            KeyRange::default(),
            Direction::Forward,
        )
    });
    let mut has_other = others.advance(&transaction).or_sql()?;
    let mut row = Vec::new();
    while rows.advance(&transaction).or_sql()? {
        cx.check_interrupts()?;
        while has_other && others.key() < rows.key() {
            has_other = others.advance(&transaction).or_sql()?;
        }
        if has_other && others.key() == rows.key() && others.value() == rows.value() {
            continue;
        }
        table.decode(rows.value(), &mut row)?;
        for key in index.entry_keys(cx, &row)? {
            visit(RowId::from_suffix(rows.key()), key)?;
        }
    }
    Ok(())
}

fn duplicate(cx: &Context, table: &Table, index: &TableIndex, id: RowId) -> Result<Error> {
    let key = describe_key_of(cx, table, index, id)?;
    let error = error!(
        UNIQUE_VIOLATION,
        "could not create unique index \"{}\"", index.relation.name
    );
    Ok(blame(
        cx,
        table,
        index,
        error.detail(format!("Key {key} is duplicated.")),
    ))
}

fn load(cx: &Context, table: &Table, index: &TableIndex, view: View) -> Result<()> {
    let transaction = cx.transaction();

    // While it is sorted, an entry ends in a byte that says whether its key must be unique.
    let mut sorter = transaction.sorter(SORT_MEMORY_BYTES);
    table.scan_columns(
        cx,
        view,
        |position| index.reads(position),
        |id, row| {
            for key in index.entry_keys(cx, row)? {
                cx.check_interrupts()?;
                check_size(index, &key.bytes)?;
                let is_unique = index.is_unique_for(key.has_null);
                let mut entry = key.into_entry(id);
                entry.push(is_unique.into());
                sorter.push(&entry).or_sql()?;
            }
            Ok(())
        },
    )?;

    let mut sorted = sorter.finish().or_sql()?;
    let mut loader = transaction.loader(index.tree);
    let mut entry = Vec::new();
    let mut previous = Vec::new();
    while sorted.next_into(&mut entry).or_sql()? {
        cx.check_interrupts()?;
        let is_unique = entry.pop() == Some(1);
        if is_unique
            && entry.len() == previous.len()
            && previous.starts_with(&entry[..entry.len() - RowId::BYTES])
        {
            return Err(duplicate(cx, table, index, RowId::from_suffix(&entry))?);
        }
        loader.push(&entry).or_sql()?;
        std::mem::swap(&mut entry, &mut previous);
    }
    loader.finish().or_sql()
}

fn check_exclusion(cx: &Context, table: &Table, index: &TableIndex) -> Result<()> {
    table.scan(cx, cx.transaction().committed_view(), |id, row| {
        if index.covers(cx, row)?
            && let Some(rival) =
                exclusion::find_rival(cx, table, index, Some(id), index.values_of(cx, row)?)?
        {
            let [key, rival] = [id, rival].map(|id| describe_key_of(cx, table, index, id));
            let error = error!(
                EXCLUSION_VIOLATION,
                "could not create exclusion constraint \"{}\"", index.relation.name
            );
            return Err(blame(
                cx,
                table,
                index,
                error.detail(format!("Key {} conflicts with key {}.", key?, rival?)),
            ));
        }
        Ok(())
    })
}

fn blame(cx: &Context, table: &Table, index: &TableIndex, error: Error) -> Error {
    on_table(cx, error, &table.relation).constraint(&index.relation.name)
}
