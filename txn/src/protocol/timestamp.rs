//! `timestamp`: conflicting operations take effect in the order of their transactions' numbers, and
//! one that comes too late aborts.
//!
//! This is strict timestamp ordering. A request that is in time still takes its lock: to the end for
//! a write, so that nobody meets an uncommitted change, and for a read only while a statement is
//! reading. It is stamped and queued in one step, so every wait runs from younger to older, and
//! there is no deadlock.

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use super::{
    Access, Capabilities, Conflicts, Decision, Definition, Protocol, Running, Scheduler,
    StatementGuard,
};
use crate::lock::{LockerId, Outcome, Usage};
use crate::{Database, Result, RowMode, Transaction, TxnId, Wait};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "timestamp",
    capabilities: CAPABILITIES,
    begin: Running::new::<TimestampOrdering>,
});

pub(super) const CAPABILITIES: Capabilities = Capabilities {
    conflicts: Conflicts::Timestamp,
    commits_in_serial_order: false,
    ..Capabilities::LOCKING
};

#[derive(Default)]
pub(super) struct TimestampOrdering {
    read_locks: RefCell<Weak<ReadLocks>>,
}

/// Shared by the views of the statements under way. When the last goes, so do the locks for reading.
struct ReadLocks {
    database: Arc<Database>,
    locker: LockerId,
    transaction: TxnId,
}

impl Drop for ReadLocks {
    fn drop(&mut self) {
        self.database
            .locks
            .with(|table| table.release_reads(self.locker, self.transaction));
    }
}

impl Scheduler for TimestampOrdering {
    fn before_view(&self, transaction: &Transaction) -> Option<StatementGuard> {
        if let Some(shared) = self.read_locks.borrow().upgrade() {
            return Some(shared);
        }
        let connection = transaction.connection();
        let locks = Rc::new(ReadLocks {
            database: connection.database.clone(),
            locker: connection.locker,
            transaction: transaction.id(),
        });
        self.read_locks.replace(Rc::downgrade(&locks));
        Some(locks)
    }

    fn before_access<'a>(
        &'a self,
        transaction: &'a Transaction,
        access: Access,
    ) -> Result<Decision<'a>> {
        Ok(Decision::wait(access_in_order(
            transaction,
            access.without_update_mode(),
        )))
    }

    /// It counts as a write of every row.
    fn before_table_lock<'a>(
        &'a self,
        transaction: &'a Transaction,
        table: u32,
        wait: Wait,
    ) -> Result<Decision<'a>> {
        Ok(Decision::wait(transaction.lock_rows(
            table,
            RowMode::KeyExclusive,
            wait,
        )))
    }
}

pub(super) async fn access_in_order(transaction: &Transaction, access: Access) -> Result<()> {
    let wait = access.wait;
    for request in transaction.requests(access.lock.with_intention()) {
        let step = transaction.connection().wait_for(|table| {
            // One who would skip what is locked must hear that it is, and not that it is late.
            if wait == Wait::Never && !table.is_free(&request) {
                return table.submit(request, wait);
            }
            table.stamp(&request, Usage::Reads)?;
            if table.covers(&request) {
                Ok(Outcome::Granted)
            } else {
                table.submit(request, wait)
            }
        });
        step.await?;
    }
    Ok(())
}
