//! Locking one row that a statement has found, and following it if it changed meanwhile.

use lockpoint_txn::{KeyMode, Latest, LockOrder, Node, RowId, RowMode, View, Wait};
use lockpoint_types::{Error, Result, Value};

use crate::context::Context;
use crate::lock_text::OrSql;
use crate::operator::write;
use crate::table::Table;

/// Where parents are locked first, a row is a node that is reached from its parent. False means as `None` does below.
#[inline]
pub(super) fn enter_node(cx: &Context, table: &Table, key: &[u8], wait: Wait) -> Result<bool> {
    let transaction = cx.transaction();
    if transaction.capabilities().lock_order != LockOrder::ParentFirst {
        return Ok(true);
    }
    let Some(primary) = table.primary_index() else {
        return Ok(true);
    };
    let parent = write::parent_of(cx, table, key)?;
    let node = Node {
        keyspace: primary.keyspace,
        key,
        parent: parent.as_deref(),
    };
    cx.try_acquire(transaction.visit_node(node, wait))
}

/// A row that has been locked.
pub(crate) struct Locked<Proof> {
    /// How its newest version stands to the one that the statement found.
    pub latest: Latest,
    /// A `WriteLock`, if the mode was one for writing.
    pub proof: Proof,
}

/// Locks a row, of which `row` holds the version in `view`, and leaves there the newest version. `None` means that
/// the lock is taken and `wait` forbids waiting.
pub(crate) fn lock_row(
    cx: &Context,
    table: &Table,
    view: &View,
    row: (RowId, &mut Vec<Value>),
    mode: RowMode,
    wait: Wait,
) -> Result<Option<Latest>> {
    let locked = lock_and_follow(cx, table, view, row, mode, wait)?;
    Ok(locked.map(|locked| locked.latest))
}

/// As [`lock_row`], but it waits if need be, and keeps the proof.
pub(crate) fn await_row<M: KeyMode>(
    cx: &Context,
    table: &Table,
    view: &View,
    row: (RowId, &mut Vec<Value>),
    mode: M,
) -> Result<Locked<M::Proof>> {
    lock_and_follow(cx, table, view, row, mode, Wait::Block)?
        .ok_or_else(|| Error::internal("a lock that was waited for was refused"))
}

/// The lock is named by the primary key, which whoever we waited for may have changed. So the row is read again after
/// each lock, until the name that is held is the name that it has.
fn lock_and_follow<M: KeyMode>(
    cx: &Context,
    table: &Table,
    view: &View,
    (id, row): (RowId, &mut Vec<Value>),
    mode: M,
    wait: Wait,
) -> Result<Option<Locked<M::Proof>>> {
    let transaction = cx.transaction();
    let mut stored = Vec::new();
    let (keyspace, mut name) = table.lock_name(cx, id, row)?;
    loop {
        if !enter_node(cx, table, &name, wait)? {
            return Ok(None);
        }
        let Some(proof) = cx.acquire_if_free(transaction.lock_key(keyspace, &name, mode, wait))?
        else {
            return Ok(None);
        };
        let latest = transaction
            .latest(view, table.tree, &id.key(), &mut stored)
            .or_sql()?;
        if matches!(latest, Latest::Changed | Latest::OwnChange { exists: true }) {
            table.decode(&stored, row)?;
            let (_, newest_name) = table.lock_name(cx, id, row)?;
            if newest_name != name {
                name = newest_name;
                continue;
            }
        }
        if latest == Latest::Deleted {
            write::check_not_moved(cx, table, view, id)?;
        }
        return Ok(Some(Locked { latest, proof }));
    }
}
