//! Undoing a transaction's changes, back to a savepoint or to its start.

use lockpoint_storage::Lsn;

use super::{Isolation, LockMark, Progress, Stage, Transaction};
use crate::Result;
use crate::protocol::scheduler;

const UNDO_STEP_RECORDS: usize = 1024;

/// A point that a transaction can roll back to.
#[derive(Clone, Copy, Debug)]
pub struct Savepoint {
    changes: Progress,
    /// Only the scheduler knows what it means.
    scheduler: usize,
    locks: LockMark,
}

impl Transaction {
    pub fn savepoint(&self) -> Savepoint {
        Savepoint {
            changes: self.progress(),
            scheduler: scheduler!(self.savepoint()),
            locks: self.lock_mark(),
        }
    }

    /// Undoes the changes made since `savepoint`, which stays valid. The locks taken since are
    /// freed too, except at SERIALIZABLE: the client has seen the data, and may act on it.
    pub fn roll_back_to(&self, savepoint: Savepoint) -> Result<()> {
        // 1. Undo the changes, while their locks are still held.
        self.undo(Some(savepoint), usize::MAX)?;
        // 2. Forget them, so that later changes are not taken for theirs.
        self.finished_statements
            .borrow_mut()
            .roll_back_to(savepoint.changes);
        scheduler!(self.roll_back_to(savepoint.scheduler));
        // 3. Let others in.
        if self.effective_isolation() == Isolation::Serializable {
            self.release_advisory_locks_since(savepoint.locks);
        } else {
            self.release_locks_since(savepoint.locks);
        }
        Ok(())
    }

    /// Undoes a small part of the changes since `savepoint`, or since the start, and returns
    /// whether none is left. It lets a long rollback share its thread; the rollback proper follows.
    pub fn undo_some(&self, savepoint: Option<Savepoint>) -> Result<bool> {
        if self.stage.get() >= Stage::Prepared || self.has_ended.get() {
            return Ok(true);
        }
        self.undo(savepoint, UNDO_STEP_RECORDS)
    }

    /// Undoes at most `budget` log records, and returns whether that was all.
    pub(super) fn undo(&self, savepoint: Option<Savepoint>, budget: usize) -> Result<bool> {
        let position = savepoint.map_or(Lsn::default(), |savepoint| savepoint.changes.logged);
        if let Some(dependencies) = self.dependencies() {
            match savepoint {
                Some(_) => dependencies.check_undo_to(self, position)?,
                // Undo restores before-images, so what others wrote on top must go first.
                None => dependencies.undo_dependents(self)?,
            }
        }
        if savepoint.is_some() {
            self.check()?;
        }
        match &mut *self.changes.lock() {
            Some(writer) => Ok(writer.roll_back_towards(position, budget)?),
            None => Ok(true),
        }
    }
}
