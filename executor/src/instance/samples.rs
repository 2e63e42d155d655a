//! The statistics of a database's tables, which all its sessions share. They live in memory only, since drawing a
//! sample again takes milliseconds.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use lockpoint_planner::catalog::{Catalog, Relation};
use lockpoint_planner::statistics::TableStatistics;
use lockpoint_types::Oid;
use parking_lot::Mutex;

/// After so many changed rows, kept plans look at their tables again.
pub(crate) const CHANGES_PER_TICK: u64 = 256;
/// A table is sampled again once this share of its rows has changed, and some more.
const STALE_SHARE: f64 = 0.2;
const STALE_ROWS: f64 = 500.0;

#[derive(Default)]
pub(crate) struct Samples {
    tables: Mutex<HashMap<Oid, (TableState, Arc<TableStatistics>)>>,
    clock: AtomicU64,
}

/// All that tells whether a sample still stands for its table.
pub(crate) struct TableState {
    pub table: Arc<Relation>,
    pub indexes: Vec<Oid>,
    pub rows: u64,
    /// Counted since the server started, or since the counters were reset.
    pub changes: i64,
}

impl TableState {
    fn is_like(&self, now: &TableState) -> bool {
        let changed = (self.changes.abs_diff(now.changes)).max(self.rows.abs_diff(now.rows));
        (changed as f64) < STALE_ROWS + STALE_SHARE * self.rows as f64
            && self.indexes == now.indexes
            && self.table.storage == now.table.storage
            && (Arc::ptr_eq(&self.table, &now.table) || self.table.columns == now.table.columns)
    }
}

impl Samples {
    pub fn current(&self, now: &TableState) -> Option<Arc<TableStatistics>> {
        let tables = self.tables.lock();
        let (then, statistics) = tables.get(&now.table.oid)?;
        then.is_like(now).then(|| Arc::clone(statistics))
    }

    /// Also forgets the tables that `catalog` lacks.
    pub fn keep(&self, state: TableState, statistics: Arc<TableStatistics>, catalog: &Catalog) {
        let mut tables = self.tables.lock();
        tables.retain(|oid, _| catalog.relation(*oid).is_some());
        tables.insert(state.table.oid, (state, statistics));
    }

    /// The table is sampled anew when that is next needed.
    pub fn forget(&self, table: Oid) {
        self.tables.lock().remove(&table);
        self.tick();
    }

    pub fn tick(&self) {
        self.clock.fetch_add(1, Ordering::Relaxed);
    }

    pub fn clock(&self) -> u64 {
        self.clock.load(Ordering::Relaxed)
    }
}
