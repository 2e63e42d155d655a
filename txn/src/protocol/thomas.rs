//! `thomas`: timestamp ordering with Thomas' write rule. A blind write that comes too late is
//! skipped, and does not abort, if a younger one has replaced it and nobody could have seen it.

use std::cell::RefCell;

use super::scheduler::Waiting;
use super::timestamp::{self, TimestampOrdering, access_in_order};
use super::{
    Access, Capabilities, Decision, Definition, Protocol, Running, Scheduler, StatementGuard,
};
use crate::lock::{BlindWrite, ESCALATE_AT, Lock, Mode, Outcome, Usage};
use crate::{Blind, Columns, Keyspace, Result, RowMode, Transaction, Wait};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "thomas",
    capabilities: Capabilities {
        skips_obsolete_writes: true,
        ..timestamp::CAPABILITIES
    },
    begin: Running::new::<Thomas>,
});

#[derive(Default)]
struct Thomas {
    ordering: TimestampOrdering,
    /// They make older writes obsolete only once they are committed.
    blind_writes: RefCell<Vec<BlindWrite>>,
}

impl Scheduler for Thomas {
    fn before_view(&self, transaction: &Transaction) -> Option<StatementGuard> {
        self.ordering.before_view(transaction)
    }

    fn before_access<'a>(
        &'a self,
        transaction: &'a Transaction,
        access: Access,
    ) -> Result<Decision<'a>> {
        self.ordering.before_access(transaction, access)
    }

    fn before_table_lock<'a>(
        &'a self,
        transaction: &'a Transaction,
        table: u32,
        wait: Wait,
    ) -> Result<Decision<'a>> {
        self.ordering.before_table_lock(transaction, table, wait)
    }

    fn before_blind_write<'a>(
        &'a self,
        transaction: &'a Transaction,
        keyspace: Keyspace,
        key: &[u8],
        columns: Columns,
    ) -> Option<Waiting<'a, Blind>> {
        let lock = Lock::on_key(keyspace, key, RowMode::Exclusive);
        Some(Box::pin(self.overwrite(
            transaction,
            keyspace.table,
            lock,
            columns,
        )))
    }

    fn savepoint(&self) -> usize {
        self.blind_writes.borrow().len()
    }

    fn roll_back_to(&self, savepoint: usize) {
        self.blind_writes.borrow_mut().truncate(savepoint);
    }

    fn end_committed(&self, transaction: &Transaction) {
        let writes = self.blind_writes.take();
        transaction.with_locks(|table, locker| table.note_overwritten(locker, writes));
    }
}

impl Thomas {
    async fn overwrite(
        &self,
        transaction: &Transaction,
        table: u32,
        lock: Lock,
        columns: Columns,
    ) -> Result<Blind> {
        let intention =
            Access::to_all_rows(table, Mode::Intention(RowMode::Exclusive), Wait::Block);
        access_in_order(transaction, intention).await?;

        let key = lock.resource.clone();
        let request = transaction.request(lock);
        let mut is_obsolete = false;
        let step = transaction.connection().wait_for(|table| {
            is_obsolete = table.is_obsolete(&request, columns);
            if is_obsolete {
                return Ok(Outcome::Granted);
            }
            table.stamp(&request, Usage::WritesBlindly)?;
            table.submit(request, Wait::Block)
        });
        step.await?;
        if is_obsolete {
            return Ok(Blind::Obsolete);
        }

        // To forget one only makes an older transaction abort where it could have skipped.
        let mut writes = self.blind_writes.borrow_mut();
        if writes.len() < ESCALATE_AT {
            writes.push(BlindWrite { key, columns });
        }
        Ok(Blind::Write(transaction.proof()))
    }
}
