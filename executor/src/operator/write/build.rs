//! Building an index over the rows that a table already has: sort the entries, then load whole leaves.

use lockpoint_txn::RowId;
use lockpoint_types::{Error, Oid, Result, error};

use super::check::on_table;
use super::exclusion;
use super::index::{check_size, describe_key_of};
use crate::context::Context;
use crate::lock_text::OrSql;
use crate::table::{Table, TableIndex};

/// Beyond this, the sort spills to a file.
const SORT_MEMORY_BYTES: usize = 16 << 20;

/// Fills the index's tree, which is new and empty. The caller locked the table against writers before creating it.
pub fn build_index(cx: &Context, table: Oid, index: Oid) -> Result<()> {
    let transaction = cx.transaction();
    let table = Table::open(cx, table)?;
    let Some(index) = table.index(index) else {
        return Ok(());
    };

    // While it is sorted, an entry ends in a byte that says whether its key must be unique.
    let mut sorter = transaction.sorter(SORT_MEMORY_BYTES);
    table.scan_columns(
        cx,
        transaction.committed_view(),
        |position| index.reads(position),
        |id, row| {
            let Some(key) = index.key_of(cx, row)? else {
                return Ok(());
            };
            check_size(index, &key.bytes)?;
            let is_unique = index.is_unique_for(key.has_null);
            let mut entry = key.into_entry(id);
            entry.push(is_unique.into());
            sorter.push(&entry).or_sql()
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
            let key = describe_key_of(cx, &table, index, RowId::from_suffix(&entry))?;
            let error = error!(
                UNIQUE_VIOLATION,
                "could not create unique index \"{}\"", index.relation.name
            );
            return Err(blame(
                cx,
                &table,
                index,
                error.detail(format!("Key {key} is duplicated.")),
            ));
        }
        loader.push(&entry).or_sql()?;
        std::mem::swap(&mut entry, &mut previous);
    }
    loader.finish().or_sql()?;
    if index.exclusion.is_some() {
        check_exclusion(cx, &table, index)
    } else {
        Ok(())
    }
}

fn check_exclusion(cx: &Context, table: &Table, index: &TableIndex) -> Result<()> {
    table.scan(cx, cx.transaction().committed_view(), |id, row| {
        if index.key_of(cx, row)?.is_some()
            && let Some(rival) = exclusion::find_conflict(cx, table, index, Some(id), row)?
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
