//! What work costs, in microseconds of a typical processor. Only the proportions matter.

use super::Planner;
use super::block::Conjunct;
use crate::catalog::Function;
use crate::plan::Estimate;
use crate::tree::{Callee, Child, Expr, ExprKind, SlotSet, SortKey};

/// Evaluating one node of an expression.
const OPERATION: f64 = 0.005;
/// For each unit of a user's function's `COST`.
const FUNCTION_UNIT: f64 = 0.02;
/// Handing a row up.
pub(super) const ROW: f64 = 0.01;
/// Keeping a row in a buffer or a hash table.
pub(super) const KEEP: f64 = 0.05;
const HASH_PROBE: f64 = 0.02;
/// More for each use of a hash table that is too large for the processor's cache.
const CACHE_MISS: f64 = 0.06;
const CACHED_ENTRIES: f64 = 50_000.0;
const COMPARISON: f64 = 0.008;
/// Added to a method that a setting turns off.
pub(super) const DISABLED: f64 = 1e10;
/// From this cost in [`Conjunct::cost`], a condition is checked only on the rows that pass the others.
const LATE_CONDITION: f32 = 50.0;

/// What the reader of some rows wants of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted<'a> {
    pub order: &'a [SortKey],
    /// About how many rows it will take, or how many groups if it groups them.
    pub limit: Option<f64>,
    pub otherwise: Disorder,
}

/// What happens to rows that do not come in the wanted order.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Disorder {
    #[default]
    Sorted,
    /// They are grouped in a hash table.
    Hashed,
    /// They are of no use, if any others can be had.
    Shunned,
}

/// What a way to produce rows comes to.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub estimate: Estimate,
    /// By how many leading keys of the wanted order they come sorted.
    pub sorted: usize,
}

impl Wanted<'_> {
    pub fn first(limit: Option<f64>) -> Wanted<'static> {
        Wanted {
            limit,
            ..Wanted::default()
        }
    }
}

impl Outcome {
    pub fn unsorted(estimate: Estimate) -> Outcome {
        Outcome {
            estimate,
            sorted: 0,
        }
    }
}

impl Estimate {
    /// Of rows that are at hand, and cost `each` to give.
    pub(super) fn of_rows(rows: f64, each: f64) -> Estimate {
        Estimate {
            rows,
            startup: 0.0,
            total: rows * each,
        }
    }

    /// After a step that spends `each` on a row, and gives `rows` as it goes.
    pub(super) fn streamed(self, each: f64, rows: f64) -> Estimate {
        Estimate {
            rows,
            startup: self.startup,
            total: self.total + self.rows * each,
        }
    }

    /// After a step that spends `each` on every row before it gives the first of `rows`.
    pub(super) fn gathered(self, each: f64, rows: f64) -> Estimate {
        let startup = self.total + self.rows * each;
        Estimate {
            rows,
            startup,
            total: startup + rows * ROW,
        }
    }

    /// With a cost that comes before all else.
    pub(super) fn after(self, cost: f64) -> Estimate {
        Estimate {
            rows: self.rows,
            startup: self.startup + cost,
            total: self.total + cost,
        }
    }
}

pub(super) fn unless(is_enabled: bool) -> f64 {
    if is_enabled { 0.0 } else { DISABLED }
}

/// One use of a hash table of so many entries.
pub(super) fn hashing(entries: f64) -> f64 {
    HASH_PROBE + CACHE_MISS * entries / (entries + CACHED_ENTRIES)
}

impl Planner<'_> {
    /// The cost of evaluating a lowered expression once.
    pub(super) fn evaluation(&self, expr: &Expr) -> f64 {
        let mut cost = 0.0;
        Child::Expr(expr).walk(&mut |part| {
            let Child::Expr(part) = part else { return };
            cost += match &part.kind {
                ExprKind::Const(_) | ExprKind::Column(_) | ExprKind::Parameter(_) => 0.0,
                ExprKind::Subplan { index, .. } => OPERATION + self.subplan_costs[*index],
                ExprKind::Call(call) => match &call.callee {
                    Callee::User(function) => {
                        f64::from(function.cost.unwrap_or(Function::DEFAULT_COST)) * FUNCTION_UNIT
                    }
                    Callee::Builtin(_) => 4.0 * OPERATION,
                },
                _ => OPERATION,
            };
        });
        cost
    }

    /// The cost of checking conditions on one row.
    pub(super) fn checking(&self, conditions: &[&Conjunct], own: &SlotSet) -> f64 {
        let is_late = |it: &&&Conjunct| it.cost >= LATE_CONDITION;
        let early = conditions.iter().filter(|it| !is_late(it));
        let of_early: f64 = early.clone().map(|it| it.time).sum();
        let of_late: f64 = conditions.iter().filter(is_late).map(|it| it.time).sum();
        if of_late == 0.0 {
            return of_early;
        }
        of_early + of_late * self.selectivity(early.map(|it| &it.expr), own)
    }

    pub(super) fn filtering(
        &self,
        input: Estimate,
        conditions: &[&Conjunct],
        own: &SlotSet,
    ) -> Estimate {
        let passing = self.selectivity(conditions.iter().map(|it| &it.expr), own);
        input.streamed(self.checking(conditions, own), input.rows * passing)
    }

    /// `limit` is the number of rows that will be taken, if the sort may drop the others.
    pub(super) fn sorting(&self, input: Outcome, keys: &[SortKey], limit: Option<f64>) -> Estimate {
        let Outcome { estimate, sorted } = input;
        let comparisons = |rows: f64| COMPARISON * rows.max(2.0).log2();
        let sorting = if sorted == 0 {
            let kept = limit.map_or(estimate.rows, |limit| limit.min(estimate.rows));
            let kept_share = (4.0 * kept / estimate.rows.max(1.0)).min(1.0);
            let each = ROW + COMPARISON + kept_share * (KEEP + comparisons(kept));
            estimate.gathered(each, estimate.rows)
        } else {
            let runs = self.group_count(keys[..sorted].iter().map(|it| &it.expr), estimate.rows);
            let run = estimate.rows / runs;
            let streamed = estimate.streamed(KEEP + comparisons(run), estimate.rows);
            Estimate {
                startup: streamed.cost_of(Some(run)),
                ..streamed
            }
        };
        sorting.after(unless(self.conditions.enabled.sort || sorted > 0))
    }

    pub(super) fn hash_grouping(&self, input: Estimate, groups: f64) -> Estimate {
        let each = hashing(groups) + KEEP * groups / input.rows.max(1.0);
        (input.gathered(each, groups)).after(unless(self.conditions.enabled.hash_grouping))
    }

    /// What it costs to give the reader what it wants, starting from `outcome`.
    pub(super) fn cost_to_reader(&self, outcome: Outcome, wanted: Wanted) -> f64 {
        let Outcome { estimate, sorted } = outcome;
        let missing_keys = wanted.order.len() - sorted;
        match wanted.otherwise {
            Disorder::Hashed => {
                let groups =
                    self.group_count(wanted.order.iter().map(|it| &it.expr), estimate.rows);
                let grouped = match missing_keys {
                    0 => estimate.streamed(COMPARISON, groups),
                    _ => self.hash_grouping(estimate, groups),
                };
                grouped.cost_of(wanted.limit)
            }
            _ if missing_keys == 0 => estimate.cost_of(wanted.limit),
            Disorder::Sorted => {
                (self.sorting(outcome, wanted.order, wanted.limit)).cost_of(wanted.limit)
            }
            Disorder::Shunned if sorted == 0 => estimate.total + DISABLED / 2.0,
            Disorder::Shunned => {
                (self.sorting(outcome, wanted.order, wanted.limit)).cost_of(wanted.limit)
            }
        }
    }
}
