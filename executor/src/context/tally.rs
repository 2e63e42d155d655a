//! A session's count of what its transaction does, until it joins the database's [counters](crate::instance::Counters).

use std::cell::{Cell, RefCell, RefMut};

use foldhash::HashMap;
use lockpoint_txn::storage::PageCounts;
use lockpoint_types::Oid;

use super::{Context, Ending, RowChange};
use crate::instance::{Accesses, CHANGES_PER_TICK};

/// It belongs to the connection so that its allocations serve all its transactions.
#[derive(Default)]
pub(super) struct Tally {
    entries: RefCell<Vec<(Oid, Accesses)>>,
    places: RefCell<HashMap<Oid, usize>>,
    /// The rows that the connection has ever changed.
    changes: Cell<u64>,
}

/// A relation's place in the tally of the current transaction, by which a scan counts each row without a search.
#[derive(Clone, Copy)]
pub(crate) struct TallyPlace(usize);

impl Tally {
    #[inline]
    fn entry(&self, relation: Oid) -> (TallyPlace, RefMut<'_, Accesses>) {
        let mut entries = self.entries.borrow_mut();
        let place = *self
            .places
            .borrow_mut()
            .entry(relation)
            .or_insert(entries.len());
        if place == entries.len() {
            entries.push((relation, Accesses::default()));
        }
        (
            TallyPlace(place),
            RefMut::map(entries, |entries| &mut entries[place].1),
        )
    }
}

impl Context {
    /// Of a whole table, or of an index.
    #[inline]
    pub(crate) fn count_scan(&self, relation: Oid) -> TallyPlace {
        let (place, mut accesses) = self.tally.entry(relation);
        accesses.scans += 1;
        place
    }

    #[inline]
    pub(crate) fn count_row_read(&self, place: TallyPlace) {
        if let Some((_, accesses)) = self.tally.entries.borrow_mut().get_mut(place.0) {
            accesses.read += 1;
        }
    }

    #[inline]
    pub(crate) fn count_change(&self, change: &RowChange) {
        self.tally.changes.update(|changes| changes + 1);
        let (_, mut accesses) = self.tally.entry(change.table);
        match (change.before, change.after) {
            (None, _) => accesses.inserted += 1,
            (Some(_), Some(_)) => accesses.updated += 1,
            (Some(_), None) => accesses.deleted += 1,
        }
    }

    /// These count before they are committed, since the transaction's own plans must follow them.
    pub(super) fn own_change_ticks(&self) -> u64 {
        self.tally.changes.get() / CHANGES_PER_TICK
    }

    /// What the current transaction has done to a relation.
    pub(crate) fn own_accesses(&self, relation: Oid) -> Accesses {
        let place = self.tally.places.borrow().get(&relation).copied();
        place
            .map(|place| self.tally.entries.borrow()[place].1)
            .unwrap_or_default()
    }

    pub(crate) fn count_transaction(&self, ending: Ending) {
        let mut counters = self.database().counters.lock();
        match ending {
            Ending::Commit => counters.totals.commits += 1,
            Ending::Rollback => counters.totals.rollbacks += 1,
        }
        // These are the thread's, so some may be of its other sessions.
        let pages = PageCounts::take();
        counters.totals.pages.hits += pages.hits;
        counters.totals.pages.reads += pages.reads;

        self.tally.places.borrow_mut().clear();
        let ticks = |changes: i64| changes.cast_unsigned() / CHANGES_PER_TICK;
        let ticks_before = ticks(counters.totals.accesses.changes());
        for (relation, accesses) in self.tally.entries.borrow_mut().drain(..) {
            counters.add(relation, &accesses);
        }
        if ticks(counters.totals.accesses.changes()) != ticks_before {
            self.database().samples.tick();
        }
        if counters.may_hold_many_dropped() {
            counters.forget_dropped(&self.database().catalog().0);
        }
    }
}
