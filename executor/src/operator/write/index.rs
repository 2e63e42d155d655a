//! Keeping indexes in step with rows, and unique keys unique.
//!
//! Whoever adds or removes a unique key holds it `key-exclusive`. So one who holds any lock on the key finds only
//! committed entries under it, or its own, and a duplicate waits for the fate of the first insert.

use std::cmp::Ordering;

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::Extent;
use lockpoint_planner::catalog::KeySource;
use lockpoint_planner::deparse::Definitions;
use lockpoint_txn::storage::KEY_BYTES_MAX;
use lockpoint_txn::{Isolation, KeyRange, RowId, RowMode, View, Wait, WriteLock, WriteMode};
use lockpoint_types::{Error, Result, Value, error};

use super::check::{column_text, key_text, on_table, value_text};
use super::events::{AfterEvents, Check};
use super::exclusion;
use crate::context::Context;
use crate::lock_text::OrSql;
use crate::table::{RowKey, Table, TableIndex};
use crate::{eval, table};

/// An entry is the key and a row id, and while it is being sorted a flag as well.
const INDEX_KEY_BYTES_MAX: usize = KEY_BYTES_MAX - RowId::BYTES - 1;

/// An entry that a change to a row removes from an index, and one that it adds.
pub(super) struct IndexChange<'a> {
    index: &'a TableIndex,
    old: Option<LockedKey>,
    new: Option<LockedKey>,
    /// The new key is taken, but the constraint is deferrable and may hold again by the time it is checked.
    needs_recheck: bool,
}

struct LockedKey {
    bytes: Vec<u8>,
    lock: WriteLock,
}

/// What comes of asking for a unique key.
enum Claim {
    Free(WriteLock),
    Taken(RowId),
}

/// Locks and checks the keys that change when `old` becomes `new`. Either may be absent.
pub(super) fn prepare<'a>(
    cx: &Context,
    table: &'a Table,
    old: Option<(RowId, &[Value])>,
    new: Option<&[Value]>,
) -> Result<Vec<IndexChange<'a>>> {
    let mut changes = Vec::new();
    let (id, old) = old.unzip();
    if new.is_some() {
        table.check_keys_enforced()?;
    }
    for index in &table.indexes {
        if old
            .zip(new)
            .is_some_and(|(old, new)| index.is_unaffected(old, new))
        {
            continue;
        }
        let rewrite = Rewrite {
            cx,
            table,
            index,
            id,
            old,
            new,
        };
        if index.terms.is_some() {
            rewrite.prepare_terms(&mut changes)?;
        } else {
            changes.extend(rewrite.prepare_key()?);
        }
    }
    Ok(changes)
}

/// A change to a row, as it bears on one index.
#[derive(Clone, Copy)]
struct Rewrite<'a, 'r> {
    cx: &'r Context,
    table: &'a Table,
    index: &'a TableIndex,
    id: Option<RowId>,
    old: Option<&'r [Value]>,
    new: Option<&'r [Value]>,
}

impl<'a> Rewrite<'a, '_> {
    fn no_change(self) -> IndexChange<'a> {
        IndexChange {
            index: self.index,
            old: None,
            new: None,
            needs_recheck: false,
        }
    }

    /// The old key and the new, unless they are the same.
    fn changed_keys(self) -> Result<Option<[Option<RowKey>; 2]>> {
        let key_of =
            |row: Option<&[Value]>| row.map_or(Ok(None), |row| self.index.key_of(self.cx, row));
        let keys = [key_of(self.old)?, key_of(self.new)?];
        Ok((keys[0] != keys[1]).then_some(keys))
    }

    fn prepare_key(self) -> Result<Option<IndexChange<'a>>> {
        let Self { cx, index, .. } = self;
        let Some([old_key, new_key]) = self.changed_keys()? else {
            return Ok(None);
        };
        let mut change = self.no_change();
        if let Some((key, row)) = old_key.zip(self.old) {
            if index.exclusion.is_some() {
                exclusion::lock(cx, index, row)?;
            }
            // Whoever takes the key next must come later, though it finds the key free without a watched read.
            if index.is_unique_for(key.has_null) {
                rely_on_key(cx, index, &key.bytes)?;
            }
            change.old = Some(lock_entry(cx, index, key)?);
        }
        let Some((key, row)) = new_key.zip(self.new) else {
            return Ok(Some(change));
        };
        check_size(index, &key.bytes)?;
        let is_unique = index.is_unique_for(key.has_null);
        if is_unique && !self.is_deferrable() {
            change.new = match claim(cx, index, &key.bytes)? {
                Claim::Free(lock) => Some(LockedKey {
                    bytes: key.bytes,
                    lock,
                }),
                Claim::Taken(rival) => return Err(self.refusal(row, rival)?),
            };
            return Ok(Some(change));
        }
        let key = lock_entry(cx, index, key)?;
        let rival = if is_unique {
            holders(cx, cx.transaction().locked_view(), index, &key.bytes)?.pop()
        } else {
            exclusion::find_conflict(cx, self.table, index, self.id, row)?
        };
        change.needs_recheck = self.must_recheck(row, rival)?;
        change.new = Some(key);
        Ok(Some(change))
    }

    /// Only the terms that the row gains or loses are locked, and in a mode that other writers share.
    fn prepare_terms(self, changes: &mut Vec<IndexChange<'a>>) -> Result<()> {
        let Self { cx, index, .. } = self;
        if index.exclusion.is_some()
            && let Some([old_key, new_key]) = self.changed_keys()?
        {
            if let Some(row) = old_key.and(self.old) {
                exclusion::lock(cx, index, row)?;
            }
            if let Some(row) = new_key.and(self.new) {
                let rival = exclusion::find_conflict(cx, self.table, index, self.id, row)?;
                let needs_recheck = self.must_recheck(row, rival)?;
                changes.push(IndexChange {
                    needs_recheck,
                    ..self.no_change()
                });
            }
        }
        let keys_of = |row: Option<&[Value]>| row.map(|row| index.entry_keys(cx, row)).transpose();
        let mut old_keys = keys_of(self.old)?.into_iter().flatten().peekable();
        let mut new_keys = keys_of(self.new)?.into_iter().flatten().peekable();
        loop {
            cx.check_interrupts()?;
            let order = match (old_keys.peek(), new_keys.peek()) {
                (None, None) => return Ok(()),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some(old), Some(new)) => old.bytes.cmp(&new.bytes),
            };
            let old = old_keys.next_if(|_| order.is_le());
            let new = new_keys.next_if(|_| order.is_ge());
            if order.is_ne() {
                let lock =
                    |key: Option<RowKey>| key.map(|key| lock_entry(cx, index, key)).transpose();
                changes.push(IndexChange {
                    old: lock(old)?,
                    new: lock(new)?,
                    ..self.no_change()
                });
            }
        }
    }

    fn is_deferrable(self) -> bool {
        (self.index.constraint.as_ref()).is_some_and(|constraint| constraint.deferrable)
    }

    /// Fails if the row has a rival, unless the constraint is checked later.
    fn must_recheck(self, row: &[Value], rival: Option<RowId>) -> Result<bool> {
        match rival {
            Some(rival) if !self.is_deferrable() => Err(self.refusal(row, rival)?),
            _ => Ok(rival.is_some()),
        }
    }

    fn refusal(self, row: &[Value], rival: RowId) -> Result<Error> {
        let Self {
            cx,
            table,
            index,
            id,
            ..
        } = self;
        cx.observer.key_conflict(cx, table.oid(), rival);
        attempt_writes(cx, table, index, id, row)?;
        violation(cx, table, index, row, rival)
    }
}

/// A transaction that had found the key free is told to retry, and not that the key is taken.
fn attempt_writes(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    id: Option<RowId>,
    row: &[Value],
) -> Result<()> {
    let transaction = cx.transaction();
    // A new row has no id yet. Only a read of the whole table covers this one.
    let id = id.unwrap_or(RowId(i64::MAX as u64));
    transaction.attempt_write(table.tree, &id.key()).or_sql()?;
    for key in index.entry_keys(cx, row)? {
        transaction
            .attempt_write(index.tree, &key.into_entry(id))
            .or_sql()?;
    }
    Ok(())
}

fn rely_on_key(cx: &Context, index: &TableIndex, key: &[u8]) -> Result<()> {
    let transaction = cx.transaction();
    if !transaction.capabilities().reads_snapshots {
        return Ok(());
    }
    transaction
        .rely_on(index.tree, KeyRange::prefixed(key))
        .or_sql()
}

/// Locks a key to add or remove an entry under it, whoever else has the key.
fn lock_entry(cx: &Context, index: &TableIndex, key: RowKey) -> Result<LockedKey> {
    let transaction = cx.transaction();
    let lock = if index.is_unique_for(key.has_null) {
        cx.acquire(transaction.lock_key(
            index.keyspace,
            &key.bytes,
            WriteMode::KeyExclusive,
            Wait::Block,
        ))?
    } else {
        cx.acquire(transaction.lock_shared_key(index.keyspace, &key.bytes))?
    };
    Ok(LockedKey {
        bytes: key.bytes,
        lock,
    })
}

impl IndexChange<'_> {
    pub fn apply(self, cx: &Context, id: RowId, after: &mut AfterEvents) -> Result<()> {
        let transaction = cx.transaction();
        let entry = |mut key: Vec<u8>| {
            key.extend_from_slice(&id.key());
            key
        };
        if let Some(LockedKey { bytes, lock }) = self.old {
            transaction
                .delete(&lock, self.index.tree, &entry(bytes))
                .or_sql()?;
        }
        if let Some(LockedKey { bytes, lock }) = self.new {
            transaction
                .put(&lock, self.index.tree, &entry(bytes), &[])
                .or_sql()?;
        }
        match self
            .index
            .constraint
            .as_ref()
            .filter(|_| self.needs_recheck)
        {
            Some(constraint) => after.push_check(constraint, Check::Key(id)),
            None => Ok(()),
        }
    }
}

pub(super) fn check_size(index: &TableIndex, key: &[u8]) -> Result<()> {
    if key.len() <= INDEX_KEY_BYTES_MAX {
        return Ok(());
    }
    let size = key.len();
    let name = &index.relation.name;
    Err(error!(
        PROGRAM_LIMIT_EXCEEDED,
        "index row size {size} exceeds maximum {INDEX_KEY_BYTES_MAX} for index \"{name}\""
    )
    .hint("Index a hash of the value, such as md5(value), instead."))
}

/// The rows that have exactly this key.
pub(super) fn holders(
    cx: &Context,
    view: View,
    index: &TableIndex,
    key: &[u8],
) -> Result<Vec<RowId>> {
    table::rows_in_range(&cx.transaction(), view, index.tree, KeyRange::prefixed(key))
}

/// Takes a unique key for a new entry, or finds the row that has it.
fn claim(cx: &Context, index: &TableIndex, key: &[u8]) -> Result<Claim> {
    let transaction = cx.transaction();
    let request = transaction.lock_key(index.keyspace, key, WriteMode::KeyExclusive, Wait::Never);
    let Some(lock) = cx.acquire_if_free(request)? else {
        return claim_contended(cx, index, key);
    };
    let holder = holders(cx, transaction.locked_view(), index, key)?.pop();
    Ok(holder.map_or(Claim::Free(lock), Claim::Taken))
}

/// The row that has a unique key. If there is none, the key is kept free until the transaction ends.
pub(super) fn find_or_claim(cx: &Context, index: &TableIndex, key: &[u8]) -> Result<Option<RowId>> {
    Ok(match claim_contended(cx, index, key)? {
        Claim::Free(_) => None,
        Claim::Taken(holder) => Some(holder),
    })
}

/// As [`claim`], for one who expects that the key may be taken. To learn that it is, it waits only for those who
/// could remove the key, and it then holds no more than the isolation level needs.
fn claim_contended(cx: &Context, index: &TableIndex, key: &[u8]) -> Result<Claim> {
    let transaction = cx.transaction();
    let mark = transaction.lock_mark();
    let holder_in = |view| holders(cx, view, index, key).map(|mut rows| rows.pop());
    let committed = holder_in(transaction.committed_view())?;
    // Whoever has merely locked the row is not waited for, by one who need not keep what it learns true.
    if let Some(holder) = committed
        && transaction.effective_isolation() != Isolation::Serializable
        && transaction.capabilities().holds_locks_to_the_end()
        && holder_in(transaction.locked_view())? == committed
    {
        return Ok(Claim::Taken(holder));
    }
    let mut seems_taken = committed.is_some();
    loop {
        if seems_taken {
            cx.acquire(transaction.lock_key(index.keyspace, key, RowMode::KeyShare, Wait::Block))?;
            if let Some(holder) = holder_in(transaction.locked_view())? {
                if transaction.effective_isolation() != Isolation::Serializable {
                    transaction.release_locks_since(mark);
                }
                return Ok(Claim::Taken(holder));
            }
        } else {
            let lock = cx.acquire(transaction.lock_key(
                index.keyspace,
                key,
                WriteMode::KeyExclusive,
                Wait::Block,
            ))?;
            if holder_in(transaction.locked_view())?.is_none() {
                return Ok(Claim::Free(lock));
            }
        }
        transaction.release_locks_since(mark);
        seems_taken = !seems_taken;
    }
}

/// The late check of a deferrable constraint, for a row whose key was taken when it was written.
pub(super) fn recheck(cx: &Context, table: &Table, index: &TableIndex, id: RowId) -> Result<()> {
    let view = cx.transaction().committed_view();
    let Some(row) = table.read(cx, &view, id)? else {
        return Ok(());
    };
    let Some(key) = index.key_of(cx, &row)? else {
        return Ok(());
    };
    let rival = if index.is_unique_for(key.has_null) {
        holders(cx, view, index, &key.bytes)?
            .into_iter()
            .find(|holder| *holder != id)
    } else {
        exclusion::find_conflict(cx, table, index, Some(id), &row)?
    };
    if let Some(rival) = rival {
        return Err(violation(cx, table, index, &row, rival)?);
    }
    Ok(())
}

fn violation(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    row: &[Value],
    rival: RowId,
) -> Result<Error> {
    let name = &index.relation.name;
    let key = describe_key(cx, table, index, row)?;
    let error = if index.exclusion.is_none() {
        error!(
            UNIQUE_VIOLATION,
            "duplicate key value violates unique constraint \"{name}\""
        )
        .detail(format!("Key {key} already exists."))
    } else {
        let rival = describe_key_of(cx, table, index, rival)?;
        error!(
            EXCLUSION_VIOLATION,
            "conflicting key value violates exclusion constraint \"{name}\""
        )
        .detail(format!("Key {key} conflicts with existing key {rival}."))
    };
    let mut error = on_table(cx, error, &table.relation).constraint(name);
    let columns: Option<Vec<usize>> = index.columns().collect();
    if !cx.sees_values(
        &table.relation,
        &columns.map_or(Extent::Whole, Extent::Columns),
    ) {
        error.fields_mut().detail = None;
    }
    Ok(error)
}

pub(super) fn describe_key_of(
    cx: &Context,
    table: &Table,
    index: &TableIndex,
    id: RowId,
) -> Result<String> {
    let row = table.read(cx, &cx.transaction().committed_view(), id)?;
    row.map_or(Ok(String::new()), |row| {
        describe_key(cx, table, index, &row)
    })
}

fn describe_key(cx: &Context, table: &Table, index: &TableIndex, row: &[Value]) -> Result<String> {
    key_text(
        index
            .definition
            .keys
            .iter()
            .zip(&index.keys)
            .map(|(key, expr)| match &key.source {
                KeySource::Column(position) => {
                    column_text(cx, &table.relation, *position, &row[*position])
                }
                KeySource::Expression(sql) => Ok((
                    cx.with_planner(|context| {
                        Definitions::new(context, true)
                            .expression(sql, Place::IndexKey(&table.relation))
                    })?,
                    value_text(
                        cx,
                        &eval::over_row(cx, expr.uncollated(), row)?,
                        expr.uncollated().ty,
                    )?,
                )),
            }),
    )
}
