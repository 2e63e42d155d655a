//! How `CONCURRENTLY` waits: for other transactions to end, and not in a lock's queue, where it would hold up all who
//! come after it.

use std::pin::pin;
use std::time::{Duration, Instant};

use lockpoint_txn::{TableMode, Wait};
use lockpoint_types::{Oid, Result};

use super::Context;
use crate::lock_text::OrSql;

/// A table that is never free would be waited for without end. So after this many rounds, each round also queues.
const ROUNDS_WITHOUT_QUEUEING: u32 = 3;
/// How long it queues, for each round past those.
const QUEUEING_STEP: Duration = Duration::from_millis(20);

impl Context {
    /// Waits for the transactions whose locks on the table now conflict with `mode`.
    pub(crate) fn outlast_holders(&self, table: Oid, mode: TableMode) -> Result<()> {
        let transaction = self.transaction();
        for holder in transaction.holders_against(table, mode) {
            self.acquire(transaction.outlast(holder))?;
        }
        Ok(())
    }

    /// PostgreSQL cannot use a new index until these have ended. Lockpoint can, and waits only where it follows
    /// PostgreSQL's protocol, so that a rehearsed migration takes as long as the real one.
    pub(crate) fn outlast_snapshots(&self) -> Result<()> {
        let transaction = self.transaction();
        if transaction.capabilities().reads_snapshots {
            for keeper in transaction.other_snapshot_keepers() {
                self.acquire(transaction.outlast(keeper))?;
            }
        }
        Ok(())
    }

    /// As [`Context::lock_relation`], but later requests pass this one while it waits.
    pub(crate) fn lock_relation_concurrently(&self, table: Oid, mode: TableMode) -> Result<()> {
        let transaction = self.transaction();
        if !transaction.capabilities().locks_rows() {
            return self.lock_relation(table, mode);
        }
        let mut rounds: u32 = 0;
        while !self.try_acquire(transaction.lock_table(table, mode, Wait::Never))? {
            self.check_interrupts()?;
            self.outlast_holders(table, mode)?;
            rounds += 1;
            if let Some(steps @ 1..) = rounds.checked_sub(ROUNDS_WITHOUT_QUEUEING) {
                let mut request = pin!(transaction.lock_table(table, mode, Wait::Block));
                let until = Instant::now() + QUEUEING_STEP * steps;
                self.wait_until(&mut request, Some(until))?
                    .transpose()
                    .or_sql()?;
            }
        }
        self.refresh_catalog();
        Ok(())
    }
}
