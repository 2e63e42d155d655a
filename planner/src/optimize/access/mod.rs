//! The ways to find a table's rows through its indexes.
//!
//! A path only has to find every row that meets the conditions. The scan's filter checks them all again.

mod btree;
mod combine;
mod matcher;
mod row_id;
mod terms;

use std::sync::Arc;

use lockpoint_types::Value;

use super::Planner;
use super::block::Conjunct;
use crate::catalog::{IndexMethod, Relation};
use crate::implication::implies;
use crate::plan::{Access, RowSet};
use crate::tree::{Expr, ExprKind, IndexKeys, SlotSet, SortKey};

/// The length assumed of a list that is not written out.
const LIST_LENGTH: f64 = 10.0;

pub(super) struct Path {
    pub access: Access,
    /// There are none if the statement gives the ids of the rows.
    pub probes: Vec<PathProbe>,
    pub combination: Combination,
    /// It finds at most one row.
    pub unique: bool,
    /// How many leading keys of the wanted order its rows come sorted by. A key that an equality fixes counts.
    pub sorted_keys: usize,
    /// It need not fetch the rows.
    pub index_only: bool,
}

/// How the rows that a path's probes find are put together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Combination {
    One,
    Union,
    Intersection,
}

/// One search of one index.
#[derive(Clone)]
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

/// About how many elements an array has.
fn list_length(list: &Expr) -> f64 {
    match &list.uncollated().kind {
        ExprKind::Const(Value::Array(array)) => array.elements().len() as f64,
        ExprKind::Array { items, .. } => items.len() as f64,
        _ => LIST_LENGTH,
    }
}

impl Path {
    fn unordered(set: RowSet, probes: Vec<PathProbe>, combination: Combination) -> Path {
        Path {
            access: Access::Set(set),
            probes,
            combination,
            unique: false,
            sorted_keys: 0,
            index_only: false,
        }
    }

    fn narrows_by(&self, condition: &Expr) -> bool {
        self.probes
            .iter()
            .any(|probe| probe.narrowing.contains(condition))
    }

    pub fn narrows(&self) -> bool {
        self.probes.is_empty() || self.probes.iter().any(|probe| !probe.narrowing.is_empty())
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
        let searches = indexes
            .iter()
            .filter_map(|index| self.index_path(index, request));
        let mut paths: Vec<Path> = searches.collect();
        // Nothing can be gained by combining a search for one row with another.
        if !paths.iter().any(|path| path.unique) {
            let is_served = |condition: &Expr| paths.iter().any(|path| path.narrows_by(condition));
            let unions = (conditions.iter())
                .filter(|condition| {
                    matches!(condition.kind, ExprKind::Or(_)) && !is_served(condition)
                })
                .filter_map(|condition| self.union_path(indexes, condition, request));
            let combined: Vec<Path> = unions.chain(self.intersections(&paths, own)).collect();
            paths.extend(combined);
        }
        paths.extend(
            conditions
                .iter()
                .filter_map(|condition| self.row_id_path(condition, request)),
        );
        paths
    }

    fn index_path(&self, index: &IndexKeys, request: Request) -> Option<Path> {
        if (index.predicate.as_ref()).is_some_and(|it| !implies(request.conditions, it)) {
            return None;
        }
        match index.index.as_index()?.method {
            IndexMethod::BTree => self.btree_path(index, request),
            _ => self.term_path(index, request),
        }
    }
}
