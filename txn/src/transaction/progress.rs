//! Points in the order of a transaction's own changes, and which of those its finished statements made.

use lockpoint_storage::Lsn;

/// How far a transaction's changes have come. Both parts only grow, but for a rollback.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Progress {
    /// The last record in the log.
    pub logged: Lsn,
    /// The number that the next change to the workspace will get.
    pub deferred: usize,
}

struct Stretch {
    start: Progress,
    end: Progress,
}

/// The stretches of changes that finished statements made, in order and merged where they touch.
#[derive(Default)]
pub(super) struct FinishedStatements(Vec<Stretch>);

impl FinishedStatements {
    pub fn add(&mut self, mut start: Progress, end: Progress) {
        while let Some(earlier) = self.0.pop_if(|earlier| earlier.end >= start) {
            start = start.min(earlier.start);
        }
        self.0.push(Stretch { start, end });
    }

    pub fn roll_back_to(&mut self, kept: Progress) {
        let count = self.0.partition_point(|stretch| stretch.start < kept);
        self.0.truncate(count);
        if let Some(last) = self.0.last_mut() {
            last.end = last.end.min(kept);
        }
    }

    /// Whether one of them logged this record.
    pub fn made_logged(&self, record: Lsn) -> bool {
        let index = self.0.partition_point(|it| it.end.logged < record);
        self.0.get(index).is_some_and(|it| it.start.logged < record)
    }

    /// Whether one of them made the change to the workspace that has this number.
    pub fn made_deferred(&self, number: usize) -> bool {
        let index = self.0.partition_point(|it| it.end.deferred <= number);
        self.0
            .get(index)
            .is_some_and(|it| it.start.deferred <= number)
    }
}
