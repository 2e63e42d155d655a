//! What became of recent writers.
//!
//! A rollback removes a writer's versions, so no reader needs to know this. It is kept only for clients that ask, in
//! memory, and as the set of those that rolled back: a commit costs nothing here.

use std::collections::BTreeSet;

use lockpoint_storage::WriterId;
use parking_lot::Mutex;

const ROLLBACKS_MAX: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// No writer can have this id yet.
    Future,
    InProgress,
    Committed,
    RolledBack,
    /// It ended before the store was opened, or too many rollbacks ago.
    Forgotten,
}

#[derive(Default)]
pub(crate) struct Outcomes(Mutex<Remembered>);

/// Invariant: `rolled_back` has every writer from `since` on that has rolled back.
#[derive(Default)]
struct Remembered {
    since: WriterId,
    rolled_back: BTreeSet<WriterId>,
}

impl Outcomes {
    pub fn remember_from(&self, first: WriterId) {
        self.0.lock().since = first;
    }

    /// It must precede the publication of the writer's end, or the writer would pass for committed meanwhile.
    pub fn note_rollback(&self, writer: WriterId) {
        let remembered = &mut *self.0.lock();
        remembered.rolled_back.insert(writer);
        if remembered.rolled_back.len() > ROLLBACKS_MAX {
            remembered.rolled_back.pop_first();
            let oldest = remembered.rolled_back.first().copied().unwrap_or(writer);
            remembered.since = remembered.since.max(oldest);
        }
    }

    pub fn of_ended(&self, writer: WriterId) -> Outcome {
        let remembered = self.0.lock();
        if remembered.rolled_back.contains(&writer) {
            Outcome::RolledBack
        } else if writer < remembered.since {
            Outcome::Forgotten
        } else {
            Outcome::Committed
        }
    }
}

#[cfg(test)]
mod tests {
    use lockpoint_storage::Lsn;

    use super::*;

    #[test]
    fn a_forgotten_rollback_never_passes_for_a_commit() {
        let writer = |number: usize| WriterId(Lsn(number as u64));
        let outcomes = Outcomes::default();
        for number in 0..=ROLLBACKS_MAX {
            outcomes.note_rollback(writer(2 * number));
        }
        assert_eq!(outcomes.of_ended(writer(0)), Outcome::Forgotten);
        assert_eq!(outcomes.of_ended(writer(2)), Outcome::RolledBack);
        assert_eq!(outcomes.of_ended(writer(3)), Outcome::Committed);
    }
}
