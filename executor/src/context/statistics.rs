//! The optimizer's statistics. A table is sampled when a plan first needs that, and again once enough of it has changed.

use std::sync::Arc;

use lockpoint_planner::ast::IsolationLevel;
use lockpoint_planner::catalog::Relation;
use lockpoint_planner::statistics::{Conditions, Statistics, TableStatistics};
use lockpoint_types::Result;

use super::Context;
use crate::instance::{TableState, tree_of};

impl Statistics for Context {
    /// It takes no lock, so a table that has just been dropped has no rows.
    fn row_count(&self, table: &Relation) -> u64 {
        let space = self.connection.database().space();
        space.estimate_entries(tree_of(table)).unwrap_or(0)
    }

    fn of(&self, table: &Arc<Relation>) -> Result<Option<Arc<TableStatistics>>> {
        let catalog = self.catalog();
        let committed = self.database().counters.lock().of(table.oid).accesses;
        let state = TableState {
            table: Arc::clone(table),
            indexes: catalog.indexes(table.oid).map(|index| index.oid).collect(),
            rows: self.row_count(table),
            changes: committed.changes() + self.own_accesses(table.oid).changes(),
        };
        let samples = &self.database().samples;
        if let Some(current) = samples.current(&state) {
            return Ok(Some(current));
        }
        let Some(sample) = self.host().sample(table, state.rows)? else {
            return Ok(None);
        };
        let statistics =
            self.with_planner(|planner| TableStatistics::of(planner, table, &sample))?;
        let statistics = Arc::new(statistics);
        samples.keep(state, Arc::clone(&statistics), &catalog);
        Ok(Some(statistics))
    }

    fn conditions(&self) -> Conditions {
        let settings = self.settings.borrow();
        let transaction = self.characteristics();
        Conditions {
            reads_lock: transaction.isolation == IsolationLevel::Serializable
                && !transaction.read_only,
            cache_bytes: settings.cache_bytes as f64,
            enabled: settings.plan_methods,
        }
    }
}

impl Context {
    /// It stands still until some table may have changed enough to call for other plans.
    pub(crate) fn data_clock(&self) -> u64 {
        self.database().samples.clock() + self.own_change_ticks()
    }
}
