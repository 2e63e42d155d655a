//! A transaction's part in `lock::handover`.

use lockpoint_storage::Durable;

use super::{Isolation, Stage, Transaction};
use crate::{DeadlockPolicy, Result};

impl Transaction {
    fn hands_over_keys(&self) -> bool {
        self.capabilities().hands_over_keys && self.control.deadlock == DeadlockPolicy::Detect
    }

    /// Lets the exclusive locks on keys that are asked for from now on be taken over from a
    /// transaction whose commit is not durable yet. What is read under such a lock must not reach
    /// the client before [`crate::Connection::await_durable_reads`] succeeds.
    ///
    /// A snapshot would not show that commit, so at the weaker levels this does nothing.
    pub fn start_taking_over(&self) {
        if self.hands_over_keys() && self.isolation() == Isolation::Serializable {
            self.connection.takes_over_keys.set(true);
            self.connection.may_have_taken_over.set(true);
            self.may_have_predecessors.set(true);
        }
    }

    /// Later requests wait for their locks as usual.
    pub fn stop_taking_over(&self) {
        self.connection.takes_over_keys.set(false);
    }

    /// Lets others take its keys over. `commit` is what [`Transaction::commit`] returned, and has
    /// yet to be awaited.
    pub fn offer_keys(&self, commit: &Durable) {
        assert_eq!(
            self.stage.get(),
            Stage::Committed,
            "only a commit that is logged is sure to precede the next"
        );
        if self.hands_over_keys() {
            self.with_locks(|table, locker| table.offer_keys(locker, commit.record()));
        }
    }

    /// If not, [`Transaction::await_predecessors`] has nothing to do.
    #[inline]
    pub fn may_have_predecessors(&self) -> bool {
        self.may_have_predecessors.get()
    }

    /// Waits until the transactions whose keys it took over have published their commits. That
    /// must precede any snapshot that it takes, and the end of its own commit or prepare.
    ///
    /// It takes no longer than a sync of the log, and must not be abandoned.
    pub async fn await_predecessors(&self) -> Result<()> {
        if self.may_have_predecessors.replace(false) {
            let predecessors = self.with_locks(|table, locker| {
                // This spares the next reply a visit of its own.
                self.connection.note_unsynced_commit(table);
                table.take_predecessors(locker)
            });
            for predecessor in predecessors {
                self.await_end_of(predecessor).await?;
            }
        }
        Ok(())
    }
}
