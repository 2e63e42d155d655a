//! The ways to find a table's rows through its indexes.
//!
//! A path only has to find every row that meets the conditions. The scan's filter checks them all again.

#![allow(
    dead_code,
    reason = "not all that a path tells is weighed in the choice yet"
)]

mod btree;
mod matcher;

use std::sync::Arc;

use super::Planner;
use super::block::Conjunct;
use crate::catalog::{IndexMethod, Relation};
use crate::implication::implies;
use crate::plan::{Access, KeyMatch};
use crate::tree::{Expr, IndexKeys, SlotSet, SortKey};

/// The order that the rows are wanted in.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted<'a> {
    pub order: &'a [SortKey],
    /// Only the first rows will be read, which makes the order alone a reason to use an index.
    pub limited: bool,
}

pub(super) struct Path {
    pub access: Access,
    pub probes: Vec<PathProbe>,
    pub combination: Combination,
    /// It finds at most one row.
    pub unique: bool,
    /// How many leading keys of the wanted order its rows come sorted by. A key that an equality fixes counts.
    pub sorted_keys: usize,
    /// It need not fetch the rows.
    pub index_only: bool,
    pub is_partial: bool,
}

/// How the rows that a path's probes find are put together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Combination {
    One,
    Union,
    Intersection,
}

/// One search of one index.
pub(super) struct PathProbe {
    pub index: Arc<Relation>,
    pub method: IndexMethod,
    /// The conditions that it narrows by, as the query has them, and a partial index's predicate.
    pub narrowing: Vec<Expr>,
    /// About how many times it descends the tree.
    pub descents: f64,
}

/// What a statement asks of a table.
#[derive(Clone, Copy)]
struct Request<'a> {
    own: &'a SlotSet,
    /// None of them is volatile.
    conditions: &'a [&'a Expr],
    order: &'a [SortKey],
    needed: &'a SlotSet,
}

impl Path {
    pub fn narrows(&self) -> bool {
        self.probes.iter().any(|probe| !probe.narrowing.is_empty())
    }

    /// Whether it looks for given values, and not only between bounds.
    pub fn seeks_values(&self) -> bool {
        (self.access.as_index_search()).is_none_or(|search| !search.keys.equal.is_empty())
    }

    pub fn gives(&self, order: &[SortKey]) -> bool {
        !order.is_empty() && self.sorted_keys == order.len()
    }

    /// Greater is better.
    fn merit(&self, order: &[SortKey]) -> impl Ord + use<> {
        let (equal, single_values, bounds, primary) = match self.access.as_index_search() {
            Some(search) => {
                let keys = &search.keys;
                let single = keys
                    .equal
                    .iter()
                    .filter(|it| matches!(it, KeyMatch::Value(_)));
                (
                    keys.equal.len(),
                    single.count(),
                    usize::from(keys.lower.is_some()) + usize::from(keys.upper.is_some()),
                    search.index.as_index().is_some_and(|index| index.primary),
                )
            }
            None => (0, 0, 3, false),
        };
        let sorted = self.gives(order);
        (
            self.unique,
            equal,
            single_values,
            bounds,
            sorted,
            self.is_partial,
            primary,
        )
    }
}

impl Planner<'_> {
    /// Every path that narrows the scan, sorts it or spares it the rows. Reading the whole table is not listed.
    ///
    /// `own` is the table's slots, and `needed` those of them that the statement reads. Any other slot that a condition
    /// reads has its value when the scan is opened.
    pub(super) fn paths(
        &self,
        indexes: &[IndexKeys],
        own: &SlotSet,
        conditions: &[&Conjunct],
        order: &[SortKey],
        needed: &SlotSet,
    ) -> Vec<Path> {
        let stable = conditions.iter().filter(|it| !it.volatile);
        let conditions: Vec<&Expr> = stable.map(|it| &it.expr).collect();
        let request = Request {
            own,
            conditions: &conditions,
            order,
            needed,
        };
        indexes
            .iter()
            .filter_map(|index| self.index_path(index, request))
            .collect()
    }

    fn index_path(&self, index: &IndexKeys, request: Request) -> Option<Path> {
        let method = index.index.as_index()?.method;
        if method != IndexMethod::BTree
            || (index.predicate.as_ref()).is_some_and(|it| !implies(request.conditions, it))
        {
            return None;
        }
        self.btree_path(index, request)
    }

    pub(super) fn best_path(
        &self,
        indexes: &[IndexKeys],
        own: &SlotSet,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Option<Path> {
        self.paths(
            indexes,
            own,
            conditions,
            wanted.order,
            &self.used.intersection(own),
        )
        .into_iter()
        .rev()
        .filter(|path| path.narrows() || path.gives(wanted.order) && wanted.limited)
        .max_by_key(|path| path.merit(wanted.order))
    }
}
