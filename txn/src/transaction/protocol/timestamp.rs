//! `timestamp` and `thomas`: conflicting operations take effect in the order of their transactions'
//! numbers, and one that comes too late aborts.
//!
//! This is strict timestamp ordering. A request that is in time still takes its lock: to the end for
//! a write, so that nobody meets an uncommitted change, and for a read only while a statement is
//! reading. It is stamped and queued in one step, so every wait runs from younger to older, and
//! there is no deadlock.

use std::rc::Rc;
use std::sync::Arc;

use super::with_intention;
use crate::lock::{LockerId, Mode, Outcome, Resource, Target};
use crate::{Columns, Database, Keyspace, Protocol, Result, RowMode, Transaction, TxnId, Wait};

/// What is to become of a blind write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blind {
    Write,
    /// By Thomas' rule it counts as done, and must be left out.
    Obsolete,
}

/// Shared by the views of the statements under way. When the last goes, so do the locks for reading.
pub(in crate::transaction) struct ReadLocks {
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

impl Transaction {
    pub(in crate::transaction) fn read_locks(&self) -> Rc<ReadLocks> {
        let known = &mut self.notes().read_locks;
        known.upgrade().unwrap_or_else(|| {
            let (database, locker) = (self.connection.database.clone(), self.connection.locker);
            let locks = Rc::new(ReadLocks {
                database,
                locker,
                transaction: self.id(),
            });
            *known = Rc::downgrade(&locks);
            locks
        })
    }

    pub(super) async fn access_in_order(
        &self,
        resource: Resource,
        mode: Mode,
        wait: Wait,
    ) -> Result<()> {
        for request in self.requests(with_intention(resource, mode)) {
            let step = self.connection.wait_for(|table| {
                // One who would skip what is locked must hear that it is, and not that it is late.
                if wait == Wait::Never && !table.is_free(&request) {
                    return table.submit(request, wait);
                }
                table.stamp(&request, false)?;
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

    /// Asks to replace some columns of a row without reading any. Only `thomas` and `optimistic`
    /// treat that differently from an exclusive lock.
    pub async fn lock_blind(
        &self,
        keyspace: Keyspace,
        key: &[u8],
        columns: Columns,
    ) -> Result<Blind> {
        self.check_open()?;
        let resource = Resource::key(Target::Keys(keyspace), key);
        match self.protocol() {
            Protocol::Thomas => {
                return self
                    .overwrite_in_order(keyspace.table, resource, columns)
                    .await;
            }
            Protocol::Optimistic => self.record_blind_write(resource),
            _ => {
                self.lock_key(keyspace, key, RowMode::Exclusive, Wait::Block)
                    .await?
            }
        }
        Ok(Blind::Write)
    }

    async fn overwrite_in_order(
        &self,
        table: u32,
        key: Resource,
        columns: Columns,
    ) -> Result<Blind> {
        let rows = Resource::whole(Target::Rows(table));
        self.access_in_order(rows, Mode::Intention(RowMode::Exclusive), Wait::Block)
            .await?;
        let (request, mut verdict) = (
            self.request(key.clone(), Mode::Row(RowMode::Exclusive)),
            Blind::Write,
        );
        let step = self.connection.wait_for(|table| {
            if table.is_obsolete(&request, columns) {
                verdict = Blind::Obsolete;
                return Ok(Outcome::Granted);
            }
            table.stamp(&request, true)?;
            table.submit(request, Wait::Block)
        });
        step.await?;
        let writes = &mut self.notes().blind_writes;
        // To forget one only makes an older transaction abort where it could have skipped.
        if verdict == Blind::Write && writes.len() < crate::lock::ESCALATE_AT {
            writes.push((key, columns));
        }
        Ok(verdict)
    }

    pub(in crate::transaction) fn publish_blind_writes(&self) {
        let writes = std::mem::take(&mut self.notes().blind_writes);
        self.with_locks(|table, locker| table.note_overwritten(locker, writes));
    }
}
