//! A session's count of what its transaction does, until it joins the database's [counters](crate::instance::Counters).

use std::cell::RefCell;

use foldhash::HashMap;
use lockpoint_types::Oid;

use super::{Context, Ending, RowChange};
use crate::instance::Accesses;

/// By relation. It belongs to the connection so that one allocation serves all its transactions.
#[derive(Default)]
pub(super) struct Tally(RefCell<HashMap<Oid, Accesses>>);

impl Context {
    /// Of a whole table, or of an index.
    #[inline]
    pub(crate) fn count_scan(&self, relation: Oid) {
        self.tally.0.borrow_mut().entry(relation).or_default().scans += 1;
    }

    #[inline]
    pub(crate) fn count_change(&self, change: &RowChange) {
        let mut tally = self.tally.0.borrow_mut();
        let accesses = tally.entry(change.table).or_default();
        match (change.before, change.after) {
            (None, _) => accesses.inserted += 1,
            (Some(_), Some(_)) => accesses.updated += 1,
            (Some(_), None) => accesses.deleted += 1,
        }
    }

    /// What the current transaction has done to a relation.
    pub(crate) fn own_accesses(&self, relation: Oid) -> Accesses {
        self.tally
            .0
            .borrow()
            .get(&relation)
            .copied()
            .unwrap_or_default()
    }

    pub(crate) fn count_transaction(&self, ending: Ending) {
        let mut counters = self.database().counters.lock();
        match ending {
            Ending::Commit => counters.totals.commits += 1,
            Ending::Rollback => counters.totals.rollbacks += 1,
        }
        for (relation, accesses) in self.tally.0.borrow_mut().drain() {
            counters.add(relation, &accesses);
        }
        if counters.may_hold_many_dropped() {
            counters.forget_dropped(&self.database().catalog().0);
        }
    }
}
