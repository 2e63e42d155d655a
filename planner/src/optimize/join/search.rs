//! Searching for the cheapest order in which to join a block's members, one at a time.
//!
//! This is Selinger's dynamic programming: for each set of members, only the ways to join it that nothing beats are
//! extended. Just the most promising sets of each size are kept, as in a beam search. A first pass keeps one, which is
//! greedy and quadratic. The dearer its plan, the more a second pass keeps, so planning stays small beside running.

use std::collections::HashMap;

use lockpoint_types::{Error, Result};

use super::graph::Graph;
use super::step::{Step, Weigher};
use crate::optimize::Planner;
use crate::optimize::cost::{Outcome, Wanted};
use crate::tree::SlotSet;

/// With so many sets of each size, the search is exhaustive for ten members.
const SETS_MAX: f64 = 256.0;
/// The most steps that one search weighs, unless it is greedy.
const STEPS_MAX: f64 = 30_000.0;
/// The second pass weighs one step for so much of the first plan's cost.
const COST_PER_STEP: f64 = 5.0;
/// What each row is expected to cost in the joins still to come.
const LATER_ROW_COST: f64 = 0.3;

/// The ways to join one set of members.
struct Set {
    /// The slots of the members that it lacks.
    missing: SlotSet,
    /// All ways share one estimate, so that none wins by an error in its own.
    rows: f64,
    /// Positions in [`Search::links`].
    ways: Vec<usize>,
}

/// The last step of a way, and the way before it.
struct Link {
    previous: Option<usize>,
    step: Step,
}

struct Search<'a, 'p, 'c> {
    weigher: Weigher<'a, 'p, 'c>,
    wanted: Wanted<'a>,
    links: Vec<Link>,
}

impl Planner<'_> {
    /// One step for each member.
    pub(super) fn cheapest_order(&mut self, graph: &Graph, wanted: Wanted) -> Result<Vec<Step>> {
        let mut search = Search {
            weigher: Weigher::new(self, graph, wanted),
            wanted,
            links: Vec::new(),
        };
        let steps_per_set = (graph.members.len() as f64).powi(2);
        let (mut cost, mut last) = search.run(1)?;
        let sets = ((cost / COST_PER_STEP).min(STEPS_MAX) / steps_per_set).min(SETS_MAX) as usize;
        if sets > 1 {
            let (other_cost, other) = search.run(sets)?;
            if other_cost < cost {
                (cost, last) = (other_cost, other);
            }
        }
        debug_assert!(!cost.is_nan());
        let way = std::iter::successors(Some(last), |&link| search.links[link].previous);
        let mut steps: Vec<Step> = way.map(|link| search.links[link].step.clone()).collect();
        steps.reverse();
        Ok(steps)
    }
}

impl Search<'_, '_, '_> {
    /// The best way that it finds, and its cost.
    fn run(&mut self, sets_kept: usize) -> Result<(f64, usize)> {
        let graph = self.weigher.graph;
        let mut sets = vec![Set {
            missing: graph.slots.clone(),
            rows: 1.0,
            ways: Vec::new(),
        }];
        for _ in graph.members {
            let mut larger = Level::default();
            for set in &sets {
                self.extend(set, &mut larger)?;
            }
            sets = larger.sets;
            if sets.len() > sets_kept {
                sets.sort_by(|one, other| self.promise(one).total_cmp(&self.promise(other)));
                sets.truncate(sets_kept);
            }
        }
        let planner = &*self.weigher.planner;
        let ways = sets.iter().flat_map(|set| &set.ways);
        ways.map(|&way| (planner.cost_to_reader(self.outcome(way), self.wanted), way))
            .min_by(|one, other| one.0.total_cmp(&other.0))
            .ok_or_else(|| Error::internal("no order joins all tables"))
    }

    fn outcome(&self, way: usize) -> Outcome {
        self.links[way].step.outcome
    }

    /// Less is better.
    fn promise(&self, set: &Set) -> f64 {
        let costs = set.ways.iter().map(|&way| {
            let Outcome { estimate, sorted } = self.outcome(way);
            let may_stop = sorted > 0 || self.wanted.order.is_empty();
            let to_the_end = estimate.streamed(LATER_ROW_COST, estimate.rows);
            to_the_end.cost_of(self.wanted.limit.filter(|_| may_stop))
        });
        costs.fold(f64::INFINITY, f64::min)
    }

    fn extend(&mut self, set: &Set, larger: &mut Level) -> Result<()> {
        let graph = self.weigher.graph;
        for position in self
            .weigher
            .next_members(&set.missing, set.rows, set.ways.is_empty())?
        {
            let mut missing = set.missing.clone();
            missing.remove_all(&graph.members[position].slots);
            if set.ways.is_empty() {
                for step in self.weigher.first_steps(position)? {
                    self.add(larger, &missing, None, step);
                }
            }
            for &way in &set.ways {
                let before = self.links[way].step.clone();
                for step in self.weigher.steps(&before, &set.missing, position)? {
                    self.add(larger, &missing, Some(way), step);
                }
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        level: &mut Level,
        missing: &SlotSet,
        previous: Option<usize>,
        mut step: Step,
    ) {
        let set = level.set(missing, step.outcome.estimate.rows);
        step.outcome.estimate.rows = set.rows;
        let stops_early = self.wanted.limit.is_some();
        let beats = |one: Outcome, other: Outcome| {
            one.estimate.total <= other.estimate.total
                && one.sorted >= other.sorted
                && (!stops_early || one.estimate.startup <= other.estimate.startup)
        };
        if set
            .ways
            .iter()
            .any(|&way| beats(self.outcome(way), step.outcome))
        {
            return;
        }
        set.ways
            .retain(|&way| !beats(step.outcome, self.outcome(way)));
        set.ways.push(self.links.len());
        self.links.push(Link { previous, step });
    }
}

/// The sets of one size, in the order in which they were reached.
#[derive(Default)]
struct Level {
    sets: Vec<Set>,
    positions: HashMap<SlotSet, usize>,
}

impl Level {
    fn set(&mut self, missing: &SlotSet, rows: f64) -> &mut Set {
        let position = *(self.positions.entry(missing.clone())).or_insert(self.sets.len());
        if position == self.sets.len() {
            self.sets.push(Set {
                missing: missing.clone(),
                rows,
                ways: Vec::new(),
            });
        }
        &mut self.sets[position]
    }
}
