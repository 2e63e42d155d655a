//! Paths that put several searches together: their union for an `OR`, and their intersection for an `AND`.

use super::{Combination, Path, Request};
use crate::optimize::Planner;
use crate::plan::{Access, RowSet};
use crate::tree::{Expr, ExprKind, IndexKeys, SlotSet};

/// Only so many of the most promising searches are paired, since the pairs grow with the square.
const PAIRED_SEARCHES_MAX: usize = 4;

fn is_or(condition: &Expr) -> bool {
    matches!(condition.kind, ExprKind::Or(_))
}

impl Planner<'_> {
    /// The union of a search for each arm of `condition`, if it is an `OR` and every arm has one.
    pub(super) fn union_path(
        &self,
        indexes: &[IndexKeys],
        condition: &Expr,
        request: Request,
    ) -> Option<Path> {
        let ExprKind::Or(arms) = &condition.kind else {
            return None;
        };
        lockpoint_types::stack::check().ok()?;
        let mut sets = Vec::new();
        let mut probes = Vec::new();
        for arm in arms {
            let path = self.arm_path(indexes, arm, request)?;
            probes.extend(path.probes);
            sets.push(row_set(path.access)?);
        }
        Some(Path::unordered(
            RowSet::Union(sets),
            probes,
            Combination::Union,
        ))
    }

    /// The conditions beside the `OR` may help, as by fixing an index's first key, but the arm's own must take part.
    fn arm_path(&self, indexes: &[IndexKeys], arm: &Expr, request: Request) -> Option<Path> {
        let parts = match &arm.kind {
            ExprKind::And(parts) => &parts[..],
            _ => std::slice::from_ref(arm),
        };
        let beside = request.conditions.iter().copied().filter(|it| !is_or(it));
        let conditions: Vec<&Expr> = parts.iter().chain(beside).collect();
        let request = Request {
            conditions: &conditions,
            order: &[],
            needed: request.own,
            ..request
        };
        let by_id = parts
            .iter()
            .find_map(|part| self.row_id_path(part, request));
        let by_index = || {
            let paths = indexes
                .iter()
                .filter_map(|index| self.index_path(index, request));
            let share = |path: &Path| self.share_found(path, request.own);
            paths
                .filter(Path::narrows)
                .min_by(|one, other| share(one).total_cmp(&share(other)))
        };
        let by_union = || {
            parts
                .iter()
                .find_map(|part| self.union_path(indexes, part, request))
        };
        by_id.or_else(by_index).or_else(by_union)
    }

    /// The share of the table's rows that a search of one index finds.
    fn share_found(&self, search: &Path, own: &SlotSet) -> f64 {
        let narrowing = search.probes.iter().flat_map(|probe| &probe.narrowing);
        if search.unique {
            0.0
        } else {
            self.selectivity(narrowing, own)
        }
    }

    /// The intersections of two searches that narrow by different conditions.
    pub(super) fn intersections(&self, searches: &[Path], own: &SlotSet) -> Vec<Path> {
        let mut narrowing: Vec<&Path> = searches.iter().filter(|path| path.narrows()).collect();
        if narrowing.len() > PAIRED_SEARCHES_MAX {
            let share = |path: &Path| self.share_found(path, own);
            narrowing.sort_by(|one, other| share(one).total_cmp(&share(other)));
            narrowing.truncate(PAIRED_SEARCHES_MAX);
        }
        let mut paths = Vec::new();
        for (place, first) in narrowing.iter().enumerate() {
            for second in &narrowing[place + 1..] {
                let mut conditions = first.probes.iter().flat_map(|probe| &probe.narrowing);
                if conditions.any(|condition| second.narrows_by(condition)) {
                    continue;
                }
                let sets = [first, second]
                    .into_iter()
                    .filter_map(|path| row_set(path.access.clone()));
                let probes = [&first.probes[..], &second.probes].concat();
                paths.push(Path::unordered(
                    RowSet::Intersection(sets.collect()),
                    probes,
                    Combination::Intersection,
                ));
            }
        }
        paths
    }
}

fn row_set(access: Access) -> Option<RowSet> {
    match access {
        Access::Table => None,
        Access::Index(search) => Some(RowSet::Keys(search)),
        Access::Set(set) => Some(set),
    }
}
