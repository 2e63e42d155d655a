//! Locking one row that a statement has found, and following it if it changed meanwhile.

use lockpoint_txn::{Latest, Protocol, RowId, RowMode, View, Wait};
use lockpoint_types::{Result, Value};

use super::Table;
use crate::instance::OrSql;
use crate::{Session, write};

/// Under the tree protocol a row is a node, which is reached from its parent. False means as `None` does below.
#[inline]
pub(super) fn enter_node(session: &Session, table: &Table, key: &[u8], wait: Wait) -> Result<bool> {
    let transaction = session.transaction();
    let Some(primary) = table
        .primary_index()
        .filter(|_| transaction.protocol() == Protocol::Tree)
    else {
        return Ok(true);
    };
    let parent = write::parent_of(session, table, key)?;
    session.try_acquire(transaction.lock_node(primary.keyspace, key, parent.as_deref(), wait))
}

/// Locks a row, of which `row` holds the version in `view`, and leaves there the newest version. `None` means that
/// the lock is taken and `wait` forbids waiting.
///
/// The lock is named by the primary key, which whoever we waited for may have changed. So the row is read again after
/// each lock, until the name that is held is the name that it has.
pub(crate) fn lock_row(
    session: &Session,
    table: &Table,
    view: &View,
    (id, row): (RowId, &mut Vec<Value>),
    mode: RowMode,
    wait: Wait,
) -> Result<Option<Latest>> {
    let (transaction, mut stored) = (session.transaction(), Vec::new());
    let (keyspace, mut name) = table.lock_name(session, id, row)?;
    loop {
        if !enter_node(session, table, &name, wait)?
            || !session.try_acquire(transaction.lock_key(keyspace, &name, mode, wait))?
        {
            return Ok(None);
        }
        let latest = transaction
            .latest(view, table.tree, &id.key(), &mut stored)
            .or_sql()?;
        if !matches!(latest, Latest::Changed | Latest::OwnChange { exists: true }) {
            return Ok(Some(latest));
        }
        table.decode(&stored, row)?;
        let held = std::mem::replace(&mut name, table.lock_name(session, id, row)?.1);
        if held == name {
            return Ok(Some(latest));
        }
    }
}
