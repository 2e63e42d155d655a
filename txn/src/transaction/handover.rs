//! A transaction's part in `lock::handover`.

use super::{Isolation, Stage, Transaction};
use crate::lock::{Mode, Resource, Target};
use crate::{Control, Result, RowMode, Wait};

impl Transaction {
    /// Says whether the exclusive locks on keys that are asked for from now on may be taken over from a transaction
    /// whose commit is not durable yet. If so, nothing that is read may reach the client before
    /// [`Transaction::await_predecessors`]. A snapshot would not show that commit, so the weaker levels just wait.
    pub fn take_over_keys(&self, may: bool) {
        let may = may
            && self.control == Control::default()
            && self.isolation() == Isolation::Serializable;
        self.takes_over_keys.set(may);
        self.may_have_predecessors.update(|known| known || may);
    }

    /// To be called between [`Transaction::commit`] and the wait for its sync.
    pub fn offer_keys(&self) {
        assert_eq!(
            self.stage.get(),
            Stage::Committed,
            "only a commit that is logged is sure to precede the next"
        );
        if self.control == Control::default() {
            self.with_locks(|table, locker| table.offer_keys(locker));
        }
    }

    #[inline]
    pub fn may_have_predecessors(&self) -> bool {
        self.may_have_predecessors.get()
    }

    /// Takes no longer than a sync of the log, and must not be abandoned. A commit ends only after it.
    pub async fn await_predecessors(&self) -> Result<()> {
        if self.may_have_predecessors.replace(false) {
            for predecessor in self.with_locks(|table, locker| table.take_predecessors(locker)) {
                let end = Resource::whole(Target::Transaction(predecessor));
                self.acquire(end, Mode::Row(RowMode::Shared), Wait::Block)
                    .await?;
            }
        }
        Ok(())
    }
}
