//! Planning a subquery that stays apart from its parent: a derived table, a view or the query of `IN`.
//!
//! It is handed the conditions that it can check early, and the order that is wanted if it can give that cheaply. To
//! learn what that comes to before the parent has chosen, a copy is planned as a trial and thrown away.

use std::collections::HashMap;

use lockpoint_types::Result;

use super::barrier::is_leakproof;
use super::block::{Conjunct, exprs_of};
use super::cost::{Outcome, Wanted};
use super::planned::shared_keys;
use super::prune::is_repeatable;
use super::pull_up::is_movable;
use super::push_down::push_down;
use super::{Planned, Planner};
use crate::plan::Estimate;
use crate::tree::{Body, Distinct, Query, Slot, SlotSet};

/// Subqueries within subqueries multiply the trials, so a statement gets no more than these.
const TRIALS_MAX: usize = 200;
/// What a subquery is taken to come to after that.
const UNTRIED: Estimate = Estimate {
    rows: 100.0,
    startup: 0.0,
    total: 1000.0,
};

/// How the parent sees a subquery.
#[derive(Clone, Copy)]
pub(super) struct Derived<'a> {
    pub own: &'a SlotSet,
    pub marker: Option<Slot>,
    /// It is a view with `security_barrier`.
    pub is_barrier: bool,
}

#[derive(Default)]
pub(super) struct Trials {
    count: usize,
    /// How many are under way, one within the other.
    depth: usize,
    outcomes: HashMap<Question, Outcome>,
}

/// Two askings that agree in this have about the same outcome.
#[derive(PartialEq, Eq, Hash)]
struct Question {
    own: SlotSet,
    conditions_read: Vec<SlotSet>,
    order_keys: usize,
    is_limited: bool,
}

impl Derived<'_> {
    /// Returns the conditions that the query could not take.
    fn narrow<'c>(self, query: &mut Query, conditions: &[&'c Conjunct]) -> Vec<&'c Conjunct> {
        let mut left = Vec::new();
        for &condition in conditions {
            let may_enter = !self.marker.is_some_and(|it| condition.reads.contains(it))
                && (!self.is_barrier || is_leakproof(&condition.expr, self.own));
            if !(may_enter && push_down(query, &condition.expr)) {
                left.push(condition);
            }
        }
        left
    }

    /// Whether the wanted order may be made the query's own.
    fn may_order(self, query: &Query, wanted: Wanted) -> bool {
        let columns: SlotSet = query.columns.iter().map(|column| column.slot).collect();
        let is_plain = match &query.body {
            Body::Select(select) => !matches!(select.distinct, Some(Distinct::On(_))),
            Body::SetOperation(_) => true,
            Body::Values(_) | Body::Modify(_) => false,
        };
        is_plain
            && wanted.limit.is_some()
            && !wanted.order.is_empty()
            && query.order_by.is_empty()
            && query.limit.is_none()
            && query.offset.is_none()
            && (wanted.order.iter())
                .all(|key| is_movable(&key.expr) && key.expr.free_slots().is_subset(&columns))
            && is_repeatable(query)
    }
}

/// How many rows the query will be asked for, if it gives them in an order that lets its reader stop.
fn demand(query: &Query, wanted: Wanted) -> Option<f64> {
    wanted
        .limit
        .filter(|_| query.order_by.starts_with(wanted.order))
}

/// A row that is locked after the sort may have changed its key.
fn sorted_keys(query: &Query, wanted: Wanted) -> usize {
    match shared_keys(&query.order_by, wanted.order) {
        keys if keys > 0 && is_repeatable(query) => keys,
        _ => 0,
    }
}

impl Planner<'_> {
    pub(super) fn derived(
        &mut self,
        mut query: Query,
        seen: Derived,
        conditions: Vec<Conjunct>,
        wanted: Wanted,
    ) -> Result<Planned> {
        let borrowed: Vec<&Conjunct> = conditions.iter().collect();
        if seen.may_order(&query, wanted)
            && self
                .foresee_derived(&query, seen, &borrowed, wanted)?
                .sorted
                > 0
        {
            query.order_by = wanted.order.to_vec();
        }
        let left = seen.narrow(&mut query, &borrowed);
        let sorted = sorted_keys(&query, wanted);
        let demand = demand(&query, wanted);
        let planned = self.query(query, demand)?;
        let estimate = self.filtering(planned.estimate, &left, seen.own);
        let mut planned = self.marked(Planned { sorted, ..planned }, seen.marker);
        planned.slots = seen.own.clone();
        if conditions.is_empty() {
            return Ok(planned);
        }
        Ok(
            self.above(planned.checking(exprs_of(conditions)), estimate, |filter| {
                filter
            }),
        )
    }

    pub(super) fn foresee_derived(
        &mut self,
        query: &Query,
        seen: Derived,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Result<Outcome> {
        let question = Question {
            own: seen.own.clone(),
            conditions_read: conditions.iter().map(|it| it.reads.clone()).collect(),
            order_keys: wanted.order.len(),
            is_limited: wanted.limit.is_some(),
        };
        if let Some(known) = self.trials.outcomes.get(&question) {
            return Ok(*known);
        }
        let mut narrowed = query.clone();
        let left = seen.narrow(&mut narrowed, conditions);
        let ordered = seen.may_order(query, wanted).then(|| Query {
            order_by: wanted.order.to_vec(),
            ..narrowed.clone()
        });
        let mut outcomes = Vec::new();
        for variant in [narrowed].into_iter().chain(ordered) {
            let sorted = sorted_keys(&variant, wanted);
            let demand = demand(&variant, wanted);
            let estimate = self.trial(variant, demand)?;
            let estimate = self.filtering(estimate, &left, seen.own);
            outcomes.push(Outcome { estimate, sorted });
        }
        let best = match outcomes[..] {
            [plain, ordered]
                if self.cost_to_reader(ordered, wanted) < self.cost_to_reader(plain, wanted) =>
            {
                ordered
            }
            _ => outcomes[0],
        };
        self.trials.outcomes.insert(question, best);
        Ok(best)
    }

    pub(super) fn is_in_trial(&self) -> bool {
        self.trials.depth > 0
    }

    /// Plans a query, and keeps nothing of that but the estimate.
    pub(super) fn trial(&mut self, query: Query, demand: Option<f64>) -> Result<Estimate> {
        if self.trials.count == TRIALS_MAX {
            return Ok(UNTRIED);
        }
        self.trials.count += 1;
        let slot_count = self.slot_count;
        let slot_sets = [&self.used, &self.pulled_up, &self.rechecked].map(SlotSet::clone);
        let subplans = self.subplans.len();
        let ctes = self.ctes.len();
        let relations = self.relations.len();
        let estimates = self.estimates.len();

        self.trials.depth += 1;
        let estimate = self.query(query, demand)?.estimate;
        self.trials.depth -= 1;

        self.slot_count = slot_count;
        [self.used, self.pulled_up, self.rechecked] = slot_sets;
        self.subplans.truncate(subplans);
        self.subplan_dependence.truncate(subplans);
        self.subplan_costs.truncate(subplans);
        self.row_subplans.retain(|_, index| *index < subplans);
        self.ctes.truncate(ctes);
        self.relations.truncate(relations);
        self.estimates.truncate(estimates);
        Ok(estimate)
    }
}
