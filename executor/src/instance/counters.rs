//! What has been done in a database since the server started, for the `pg_stat_*` views.
//!
//! A session counts on its own while a transaction runs, and adds that here once at its end. As in PostgreSQL, rows
//! count whether or not the transaction commits.

use foldhash::HashMap;
use lockpoint_planner::catalog::Catalog;
use lockpoint_txn::storage::PageCounts;
use lockpoint_types::{Oid, Timestamp};

/// The counts of dropped relations are sought out once there are this many more than after the last search.
const STALE_ENTRIES_MAX: usize = 1024;

/// What has been done to a table or, as far as scans go, to an index.
#[derive(Clone, Copy, Default)]
pub(crate) struct Accesses {
    pub scans: i64,
    /// The rows that those found, before any filter.
    pub read: i64,
    pub inserted: i64,
    pub updated: i64,
    pub deleted: i64,
}

impl Accesses {
    fn add(&mut self, more: &Accesses) {
        self.scans += more.scans;
        self.read += more.read;
        self.inserted += more.inserted;
        self.updated += more.updated;
        self.deleted += more.deleted;
    }

    pub fn changes(&self) -> i64 {
        self.inserted + self.updated + self.deleted
    }
}

/// The runs of `VACUUM`, or of `ANALYZE`, on one table.
#[derive(Clone, Copy, Default)]
pub(crate) struct Runs {
    pub count: i64,
    pub last: Option<Timestamp>,
    /// The table's counts at the time.
    pub accesses: Accesses,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RelationCounts {
    pub accesses: Accesses,
    pub vacuums: Runs,
    pub analyses: Runs,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct DatabaseCounts {
    pub commits: i64,
    pub rollbacks: i64,
    pub deadlocks: i64,
    pub sessions: i64,
    pub pages: PageCounts,
    /// Of all relations, dropped ones included.
    pub accesses: Accesses,
    pub reset_at: Option<Timestamp>,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub totals: DatabaseCounts,
    relations: HashMap<Oid, RelationCounts>,
    live_entries: usize,
}

impl Runs {
    fn add(&mut self, accesses: Accesses) {
        *self = Runs {
            count: self.count + 1,
            last: Some(Timestamp::now()),
            accesses,
        };
    }
}

impl Counters {
    pub fn of(&self, relation: Oid) -> RelationCounts {
        self.relations.get(&relation).copied().unwrap_or_default()
    }

    pub fn add(&mut self, relation: Oid, accesses: &Accesses) {
        self.totals.accesses.add(accesses);
        self.relations
            .entry(relation)
            .or_default()
            .accesses
            .add(accesses);
    }

    /// Of the relations that `is_index` picks.
    pub fn rows_read_by(&self, is_index: impl Fn(Oid) -> bool) -> i64 {
        let picked = self.relations.iter().filter(|(oid, _)| is_index(**oid));
        picked.map(|(_, counts)| counts.accesses.read).sum()
    }

    pub fn note_vacuum(&mut self, table: Oid) {
        let counts = self.relations.entry(table).or_default();
        counts.vacuums.add(counts.accesses);
    }

    pub fn note_analysis(&mut self, table: Oid) {
        let counts = self.relations.entry(table).or_default();
        counts.analyses.add(counts.accesses);
    }

    pub fn may_hold_many_dropped(&self) -> bool {
        self.relations.len() > self.live_entries + STALE_ENTRIES_MAX
    }

    pub fn forget_dropped(&mut self, catalog: &Catalog) {
        self.relations
            .retain(|oid, _| catalog.relation(*oid).is_some());
        self.live_entries = self.relations.len();
    }

    pub fn reset(&mut self) {
        *self = Counters::default();
        self.totals.reset_at = Some(Timestamp::now());
    }

    pub fn reset_relation(&mut self, relation: Oid) {
        self.relations.remove(&relation);
    }
}
