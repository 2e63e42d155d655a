//! Choosing how to read one stored table.
//!
//! What a scan examines it also locks, and so holds up others. That is part of its cost, and it is why a small table is
//! read through an index that fits though reading all of it would be as quick.

use std::rc::Rc;
use std::sync::Arc;

use super::access::{Combination, Path, PathProbe};
use super::block::{Conjunct, exprs_of};
use super::cost::{Outcome, Wanted, unless};
use super::facts::{TABLE_ROWS_MIN, TableFacts};
use super::{Planned, Planner};
use crate::catalog::{IndexMethod, Relation};
use crate::plan::{Access, Estimate, Node, Scan};
use crate::statistics::SAMPLED_ROWS_MIN;
use crate::tree::{Expr, IndexKeys, ScanPurpose, Slot, SlotSet, SystemSlots};

/// Stepping to a table's next row, and each byte of it.
const NEXT_ROW: f64 = 0.02;
const ROW_BYTE: f64 = 0.0001;
/// The size assumed of a row, for want of statistics.
const ROW_BYTES: f64 = 100.0;
/// How many rows a list of ids is taken to name.
const LISTED_ROWS: f64 = 10.0;
const PAGE_BYTES: f64 = 8192.0;
/// Reading a page that is not in the cache.
const PAGE_READ: f64 = 2.5;
/// Finding a key in an index, and stepping to the next entry.
const DESCENT: f64 = 0.6;
const NEXT_ENTRY: f64 = 0.025;
/// Sorting a row's id among those that other searches found.
const COMBINE_ENTRY: f64 = 0.03;
/// Fetching a row that lies beside the one before, and one that does not.
const FETCH_NEAR: f64 = 0.07;
pub(super) const FETCH_FAR: f64 = 0.45;
/// Taking a row's own lock, which a search by any index but the primary key must.
const ROW_LOCK: f64 = 0.6;
/// The harm to others of locking a row, and of locking a table as a whole.
const LOCKED_ROW: f64 = 0.15;
const LOCKED_TABLE: f64 = 1000.0;
/// Where reading locks nothing: the risk that a table has grown by the time a kept plan reads all of it.
const UNLOCKED_TABLE: f64 = 100.0;

/// What a statement asks of a table that it names, or of each of that table's descendants.
#[derive(Clone, Copy)]
pub(super) struct TableSearch<'a> {
    pub alias: &'a str,
    /// The slots that the scan fills.
    pub own: &'a SlotSet,
    pub conditions: &'a [&'a Conjunct],
    pub wanted: Wanted<'a>,
    pub row_id: Slot,
    pub system: SystemSlots,
    pub purpose: ScanPurpose,
}

/// The sizes that a scan's cost depends on.
#[derive(Clone, Copy)]
struct Extent {
    rows: f64,
    row_bytes: f64,
    /// The chance that a page is not in the cache.
    miss_rate: f64,
}

impl Planner<'_> {
    /// Reads one stored table, in the cheapest way.
    pub(super) fn table_scan(
        &mut self,
        relation: Arc<Relation>,
        indexes: &[IndexKeys],
        columns: Vec<(usize, Slot)>,
        search: &TableSearch,
    ) -> Planned {
        let member = search.system.table_oid.map(|_| &*relation);
        let (access, outcome) = self.cheapest_access(member, indexes, search);
        let conditions = search.conditions.iter().map(|&it| it.clone());
        let scan = Scan {
            relation,
            alias: search.alias.to_owned(),
            access,
            columns,
            row_id: search.row_id,
            table_oid: search.system.table_oid,
            xmin: search.system.xmin,
            filter: Expr::all(exprs_of(conditions.collect())),
            purpose: search.purpose,
        };
        let slots = self.passed_on(search);
        Planned {
            sorted: outcome.sorted,
            ..self.planned(Node::Scan(Rc::new(scan)), slots, outcome.estimate)
        }
    }

    /// The slots of a scan that anything above it may read.
    fn passed_on(&self, search: &TableSearch) -> SlotSet {
        let mut slots = search.own.clone();
        for condition in search.conditions {
            let mut spent = condition.reads.intersection(&self.only_tested);
            spent.remove_all(&self.rechecked);
            slots.remove_all(&spent);
        }
        slots
    }

    /// Of the table that the statement names, or of one `member` of its hierarchy.
    pub(super) fn cheapest_access(
        &self,
        member: Option<&Relation>,
        indexes: &[IndexKeys],
        search: &TableSearch,
    ) -> (Access, Outcome) {
        let TableSearch { own, wanted, .. } = *search;
        let needed = self.used.intersection(own);
        let mut paths = self.paths(indexes, own, search.conditions, wanted.order, &needed);
        if let Some(path) = self.take_unique(&mut paths) {
            let outcome = self.of_unique_key(&path, search);
            return (path.access, outcome);
        }

        let extent = self.extent(member, self.facts.table_of(search.row_id));
        if extent.rows < SAMPLED_ROWS_MIN as f64 && self.conditions.enabled.table_scan {
            keep_narrowest(&mut paths, wanted);
        }
        let conditions = search.conditions.iter().map(|it| &it.expr);
        let rows = extent.rows * self.selectivity(conditions, own);
        let checking = self.checking(search.conditions, own);
        let whole = Outcome::unsorted(self.of_whole_table(extent, checking, rows));
        let mut best = (Access::Table, whole);
        let mut least_cost = self.cost_to_reader(whole, wanted);
        for path in paths {
            let outcome = Outcome {
                estimate: Estimate {
                    rows,
                    ..self.of_path(&path, indexes, own, extent, checking)
                },
                sorted: path.sorted_keys,
            };
            let cost = self.cost_to_reader(outcome, wanted);
            if cost < least_cost {
                least_cost = cost;
                best = (path.access, outcome);
            }
        }
        best
    }

    /// Nothing beats a whole unique key, or a row's id. The primary key is also the name by which the row is locked.
    fn take_unique(&self, paths: &mut Vec<Path>) -> Option<Path> {
        let unique = (0..paths.len()).filter(|&it| paths[it].unique);
        let best = unique.min_by_key(|&it| !is_by_primary_key(&paths[it]))?;
        (self.conditions.enabled.index_scan).then(|| paths.swap_remove(best))
    }

    fn of_unique_key(&self, path: &Path, search: &TableSearch) -> Outcome {
        let narrowing = path.probes.iter().flat_map(|probe| &probe.narrowing);
        let others = search.conditions.len().saturating_sub(narrowing.count());
        let checking: f64 = search.conditions.iter().map(|it| it.time).sum();
        let fetch = if path.index_only { 0.0 } else { FETCH_FAR };
        Outcome {
            estimate: Estimate {
                rows: if others == 0 { 1.0 } else { 0.5 },
                startup: DESCENT,
                total: DESCENT + fetch + checking,
            },
            sorted: path.sorted_keys,
        }
    }

    fn extent(&self, member: Option<&Relation>, named: Option<&TableFacts>) -> Extent {
        let rows = match (member, named) {
            (Some(member), _) => (self.cx.statistics.row_count(member) as f64).max(TABLE_ROWS_MIN),
            (None, Some(named)) => named.rows(self.cx),
            (None, None) => TABLE_ROWS_MIN,
        };
        let row_bytes = named.and_then(|it| self.row_bytes(it)).unwrap_or(ROW_BYTES);
        Extent {
            rows,
            row_bytes,
            miss_rate: (1.0 - self.conditions.cache_bytes / (rows * row_bytes)).max(0.0),
        }
    }

    /// The charge for each row that a scan covers, and the charge for covering them all.
    fn lock_charges(&self) -> (f64, f64) {
        if self.conditions.reads_lock {
            (LOCKED_ROW, LOCKED_TABLE)
        } else {
            (0.0, UNLOCKED_TABLE)
        }
    }

    fn of_whole_table(&self, extent: Extent, checking: f64, rows: f64) -> Estimate {
        let (for_row, for_table) = self.lock_charges();
        let locks = for_table + extent.rows * for_row;
        Estimate::of_rows(extent.rows, extent.next_row())
            .streamed(checking, rows)
            .after(locks + unless(self.conditions.enabled.table_scan))
    }

    fn of_path(
        &self,
        path: &Path,
        indexes: &[IndexKeys],
        own: &SlotSet,
        extent: Extent,
        checking: f64,
    ) -> Estimate {
        let (for_row, for_table) = self.lock_charges();
        let fractions: Vec<f64> = (path.probes.iter())
            .map(|probe| self.selectivity(&probe.narrowing, own))
            .collect();
        let entries = match &path.probes[..] {
            [] => LISTED_ROWS,
            _ => extent.rows * fractions.iter().sum::<f64>(),
        };
        let found = match path.combination {
            Combination::Intersection => extent.rows * fractions.iter().product::<f64>(),
            Combination::One | Combination::Union => entries.min(extent.rows),
        };
        let descents: f64 = path
            .probes
            .iter()
            .map(|it| it.descents)
            .sum::<f64>()
            .max(1.0);
        let searching = descents * DESCENT + entries * (NEXT_ENTRY + for_row);

        // The chance that a row lies beside the one that was fetched before it.
        let (nearness, combining) = match &path.probes[..] {
            [probe] if probe.method == IndexMethod::BTree => (self.clustering(probe, indexes), 0.0),
            _ => (found / extent.rows, entries * COMBINE_ENTRY),
        };
        let far_rows = (found * (1.0 - nearness)).max(found.min(descents));
        let fetching = if path.index_only {
            0.0
        } else {
            far_rows * (FETCH_FAR + extent.miss_rate * PAGE_READ)
                + (found - far_rows) * (FETCH_NEAR + extent.next_row())
        };
        let locks_rows = self.conditions.reads_lock && !is_by_primary_key(path);
        let row_locks = if locks_rows { found * ROW_LOCK } else { 0.0 };
        // An index is locked as far as it is read.
        let whole = if path.narrows() { 0.0 } else { for_table };
        let estimate = Estimate {
            rows: found,
            startup: match path.probes.len() {
                0 | 1 => DESCENT,
                _ => searching + combining,
            },
            total: searching + combining + fetching + row_locks + whole + found * checking,
        };
        estimate.after(unless(self.conditions.enabled.index_scan))
    }

    /// From 0 to 1, how closely the stored order of the rows follows that of an index.
    fn clustering(&self, probe: &PathProbe, indexes: &[IndexKeys]) -> f64 {
        let index = indexes.iter().find(|it| it.index.oid == probe.index.oid);
        let leading = index.and_then(|index| self.subject(index.keys.first()?)?.values);
        let Some((index, leading)) = index.zip(leading) else {
            return 0.0;
        };
        // The entries of one key are in stored order, so the rows of a common key lie close together.
        let commonest = leading.common.first().filter(|_| index.keys.len() == 1);
        let density = commonest.map_or(0.0, |(_, fraction)| fraction / leading.common.len() as f64);
        (leading.correlation.powi(8)).max(density)
    }
}

impl Extent {
    fn next_row(self) -> f64 {
        NEXT_ROW + self.row_bytes * (ROW_BYTE + self.miss_rate * PAGE_READ / PAGE_BYTES)
    }
}

fn is_by_primary_key(path: &Path) -> bool {
    matches!(&path.probes[..], [probe] if probe.index.as_index().is_some_and(|it| it.primary))
}

/// Nothing is known of a small table but that it may grow. So one index that narrows the scan is always used, and
/// order alone is a reason only under a limit.
fn keep_narrowest(paths: &mut Vec<Path>, wanted: Wanted) {
    paths.retain(|path| path.combination != Combination::Intersection);
    if paths.iter().any(Path::narrows) {
        paths.retain(Path::narrows);
    } else {
        paths.retain(|path| path.sorted_keys > 0 && wanted.limit.is_some());
    }
}
