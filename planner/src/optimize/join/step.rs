//! The methods by which one more member can be joined, and what each costs.

use std::collections::HashMap;
use std::rc::Rc;

use lockpoint_types::Result;

use super::graph::{Graph, Sides};
use crate::optimize::Planner;
use crate::optimize::block::Conjunct;
use crate::optimize::cost::{Disorder, KEEP, Outcome, ROW, Wanted, hashing, unless};
use crate::optimize::facts::TABLE_ROWS_MIN;
use crate::optimize::scan::FETCH_FAR;
use crate::plan::{Estimate, JoinType};
use crate::tree::{Expr, SlotSet, SortKey};

/// Searching a member for each outer row must cost less than this share of reading it once. Otherwise no index
/// serves the search, and one outer row more than was expected would double the work.
const SEARCH_SHARE_MAX: f64 = 0.5;
/// Up to so many outer rows, a small table is searched for each, which locks only the rows that are joined.
const SEARCHES_ALWAYS_CHEAP: f64 = 1000.0;
/// Below so many rows on either side, a merge join cannot beat a hash join.
const MERGED_ROWS_MIN: f64 = 10_000.0;
/// The least share of rows that are taken to have no match, and to pass a test of an outer join's nulls.
const UNMATCHED_SHARE_MIN: f64 = 0.1;
/// No estimate grows beyond this, so that costs stay finite.
const ROWS_MAX: f64 = 1e18;

#[derive(Clone)]
pub(super) struct Step {
    pub member: usize,
    /// The edges that are checked here.
    pub edges: Rc<[usize]>,
    pub method: Method,
    /// A semi-join's subquery is made distinct, and then joined like a table.
    pub is_distinct: bool,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    /// It is the first member, and is read in the cheapest way.
    First,
    /// Likewise, but so that the reader's order and limit are served.
    FirstAsWanted,
    /// It is searched anew for each outer row.
    Search,
    /// It is read once and kept, and each outer row is tried with all of it.
    Keep,
    HashMember,
    /// The rows so far are hashed, and it probes them.
    HashOuter,
    Merge,
}

/// How a member meets the rows so far.
pub(super) struct Meeting<'a> {
    pub join: JoinType,
    /// The conditions of the join that read the member alone, and the others.
    pub own: Vec<&'a Conjunct>,
    pub shared: Vec<&'a Conjunct>,
    /// What an outer join's own conditions reject is replaced by nulls. The query's conditions come after that.
    pub after: Vec<&'a Conjunct>,
}

impl<'a> Meeting<'a> {
    pub fn of(graph: &Graph<'a>, position: usize, edges: &[usize], is_distinct: bool) -> Self {
        let member = &graph.members[position];
        let ready = graph.conjuncts(edges);
        let (join, on, after) = match member.join {
            _ if is_distinct => (JoinType::Inner, ready, Vec::new()),
            join if join == JoinType::Inner || graph.distinct_keys[position].is_some() => {
                (join, ready, Vec::new())
            }
            join => (join, member.on.iter().collect(), ready),
        };
        let (own, shared) = on.into_iter().partition(|it| graph.is_own(it, position));
        Meeting {
            join,
            own,
            shared,
            after,
        }
    }

    pub fn all(&self) -> Vec<&'a Conjunct> {
        [&self.own[..], &self.shared[..]].concat()
    }

    /// A semi-join and an anti-join stop at the first match.
    pub fn wanted_of_search(&self) -> Wanted<'static> {
        Wanted::first(matches!(self.join, JoinType::Semi | JoinType::Anti).then_some(1.0))
    }
}

pub(super) fn ascending(key: &Expr) -> [SortKey; 1] {
    [SortKey::ascending(key.clone())]
}

pub(super) fn in_order(order: &[SortKey]) -> Wanted<'_> {
    Wanted {
        order,
        ..Wanted::default()
    }
}

/// What the first member is asked for, on behalf of the join's reader.
pub(super) fn as_wanted(wanted: Wanted) -> Wanted {
    Wanted {
        otherwise: Disorder::Shunned,
        ..wanted
    }
}

pub(super) struct Weigher<'a, 'p, 'c> {
    pub planner: &'p mut Planner<'c>,
    pub graph: &'a Graph<'a>,
    wanted: Wanted<'a>,
    /// What reading a member comes to, by the member and the addresses of the conditions that it is given.
    readings: HashMap<(usize, Vec<*const Conjunct>), Estimate>,
}

/// What is the same for all methods of one step.
struct Sizes {
    outer: Outcome,
    /// Of the member, under its own conditions.
    alone: Estimate,
    /// The pairs that meet the conditions, for each outer row.
    matches: f64,
    rows: f64,
    /// Of the shared conditions, for one pair.
    checking: f64,
}

impl<'a, 'p, 'c> Weigher<'a, 'p, 'c> {
    pub fn new(planner: &'p mut Planner<'c>, graph: &'a Graph<'a>, wanted: Wanted<'a>) -> Self {
        Weigher {
            planner,
            graph,
            wanted,
            readings: HashMap::new(),
        }
    }

    fn reading(
        &mut self,
        position: usize,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Result<Estimate> {
        let addresses = conditions.iter().map(|&it| std::ptr::from_ref(it));
        let key = (position, addresses.collect());
        if let Some(known) = self.readings.get(&key) {
            return Ok(*known);
        }
        let item = &self.graph.members[position].item;
        let estimate = self.planner.foresee(item, conditions, wanted)?.estimate;
        self.readings.insert(key, estimate);
        Ok(estimate)
    }

    /// The members that can come next. A cross product is among them only if it multiplies nothing, or nothing else is.
    pub fn next_members(
        &mut self,
        missing: &SlotSet,
        rows: f64,
        is_first: bool,
    ) -> Result<Vec<usize>> {
        self.planner.cx.env.check_interrupts()?;
        let graph = self.graph;
        let mut joined = graph.slots.clone();
        joined.remove_all(missing);
        let mut possible = Vec::new();
        let mut sensible = Vec::new();
        for (position, member) in graph.members.iter().enumerate() {
            if !member.slots.intersects(missing) || member.reads.intersects(missing) {
                continue;
            }
            let is_free = member.join == JoinType::Inner || graph.distinct_keys[position].is_some();
            if !is_free && (is_first || !self.has_partners(position, missing)) {
                continue;
            }
            possible.push(position);
            let ready = graph.conjuncts(&graph.ready_edges(missing, position));
            let is_tied = !is_free
                || member.reads.intersects(&joined)
                || ready.iter().any(|it| it.reads.intersects(&joined));
            if is_tied
                || rows <= 1.0
                || self.reading(position, &ready, Wanted::default())?.rows <= 1.0
            {
                sensible.push(position);
            }
        }
        Ok(if sensible.is_empty() {
            possible
        } else {
            sensible
        })
    }

    /// Whether all that a member's `ON` reads is joined.
    fn has_partners(&self, position: usize, missing: &SlotSet) -> bool {
        let mut on = self.graph.members[position].on.iter();
        on.all(|condition| self.graph.is_ready(&condition.reads, missing, position))
    }

    fn made_distinct(&self, position: usize, input: Estimate) -> Estimate {
        let keys = self.graph.distinct_keys[position].iter().flatten();
        let rows = self
            .planner
            .group_count(keys.copied(), input.rows)
            .min(input.rows);
        // Only statistics can show that there are repeats to lose.
        let is_guess = self
            .planner
            .is_small_table(&self.graph.members[position].item);
        let rows = if is_guess { input.rows } else { rows };
        input.streamed(hashing(rows) + KEEP, rows)
    }

    pub fn first_steps(&mut self, position: usize) -> Result<Vec<Step>> {
        let graph = self.graph;
        let edges: Rc<[usize]> = graph.ready_edges(&graph.slots, position).into();
        let conditions = graph.conjuncts(&edges);
        let is_distinct = graph.distinct_keys[position].is_some();
        let mut estimate = self.reading(position, &conditions, Wanted::default())?;
        if is_distinct {
            estimate = self.made_distinct(position, estimate);
        }
        let mut steps = vec![Step {
            member: position,
            edges,
            method: Method::First,
            is_distinct,
            outcome: Outcome::unsorted(estimate),
        }];
        let member = &graph.members[position];
        let may_serve = match self.wanted.order.first() {
            Some(key) => key.expr.free_slots().intersects(&member.slots),
            None => self.wanted.limit.is_some(),
        };
        if may_serve && !is_distinct {
            let outcome =
                (self.planner).foresee(&member.item, &conditions, as_wanted(self.wanted))?;
            steps.push(Step {
                method: Method::FirstAsWanted,
                outcome,
                ..steps[0].clone()
            });
        }
        Ok(steps)
    }

    /// The ways to join a member after `before`, which leaves `missing` slots to be joined.
    pub fn steps(
        &mut self,
        before: &Step,
        missing: &SlotSet,
        position: usize,
    ) -> Result<Vec<Step>> {
        let graph = self.graph;
        let ready = graph.ready_edges(missing, position);
        let edges: Rc<[usize]> = graph.without_repeats(&ready).into();
        let may_be_distinct = graph.distinct_keys[position].is_some();
        let is_distinct = may_be_distinct && !self.has_partners(position, missing);
        let meeting = Meeting::of(graph, position, &edges, is_distinct);
        let sizes = self.sizes(before.outcome, &meeting, position, &ready, is_distinct)?;

        let member = &graph.members[position];
        let mut joined = graph.slots.clone();
        joined.remove_all(missing);
        let is_lateral = member.reads.intersects(&joined);
        let mut ways = Vec::new();
        if !is_distinct {
            ways.extend(self.searching(&meeting, position, &sizes, is_lateral)?);
        }
        let must_search = !ways.is_empty()
            && (is_lateral
                || self.planner.conditions.reads_lock
                    && sizes.outer.estimate.rows <= SEARCHES_ALWAYS_CHEAP
                    && self.planner.is_small_table(&member.item)
                    && self.planner.conditions.enabled.nested_loop);
        if !must_search {
            let mut shared = meeting.shared.iter();
            let key = shared.find_map(|it| self.planner.equated_sides(it, &joined, &member.slots));
            if key.is_none() || !self.planner.conditions.enabled.hash_join {
                ways.push(self.keeping(&sizes));
            }
            if let Some(key) = key {
                ways.push(self.hashing_member(&sizes));
                // A recheck needs the row that a semi-join found.
                if meeting.join == JoinType::Inner
                    || !member.slots.intersects(&self.planner.rechecked)
                {
                    ways.push(self.hashing_outer(&sizes));
                }
                if !is_distinct {
                    ways.extend(self.merging(before, &meeting, position, key, &sizes)?);
                }
            }
        }
        let steps = ways.into_iter().map(|(method, outcome)| Step {
            member: position,
            edges: Rc::clone(&edges),
            method,
            is_distinct,
            outcome,
        });
        Ok(steps.collect())
    }

    fn sizes(
        &mut self,
        outer: Outcome,
        meeting: &Meeting,
        position: usize,
        ready: &[usize],
        is_distinct: bool,
    ) -> Result<Sizes> {
        let graph = self.graph;
        let own = &graph.members[position].slots;
        let mut alone = self.reading(position, &meeting.own, Wanted::default())?;
        if is_distinct {
            alone = self.made_distinct(position, alone);
        }
        let planner = &*self.planner;
        let selectivity = match meeting.join {
            JoinType::Inner => graph.selectivity(planner, ready, position),
            _ => planner.of_join_conditions(&meeting.shared, own, &graph.slots),
        };
        let matches = alone.rows.max(1.0) * selectivity;
        let mut fanout = match meeting.join {
            JoinType::Inner => matches,
            JoinType::Semi => matches.min(1.0),
            JoinType::Anti => (1.0 - matches).max(UNMATCHED_SHARE_MIN),
            _ => matches.max(1.0),
        };
        if !meeting.after.is_empty() {
            let after = meeting.after.iter().map(|it| &it.expr);
            fanout *= planner
                .selectivity(after, &graph.slots)
                .max(UNMATCHED_SHARE_MIN);
        }
        Ok(Sizes {
            outer,
            alone,
            matches,
            rows: (outer.estimate.rows.max(1.0) * fanout).min(ROWS_MAX),
            checking: meeting.shared.iter().map(|it| it.time).sum(),
        })
    }

    fn searching(
        &mut self,
        meeting: &Meeting,
        position: usize,
        sizes: &Sizes,
        is_lateral: bool,
    ) -> Result<Option<(Method, Outcome)>> {
        let item = &self.graph.members[position].item;
        if !is_lateral && (meeting.shared.is_empty() || !item.is_repeatable()) {
            return Ok(None);
        }
        let wanted = meeting.wanted_of_search();
        let search = self.reading(position, &meeting.all(), wanted)?;
        let shared_checks = sizes.matches * sizes.checking;
        if !is_lateral && search.total - shared_checks > sizes.alone.total * SEARCH_SHARE_MAX {
            return Ok(None);
        }
        // The join knows better than the search how many rows several equalities leave.
        let overlooked = (sizes.matches - search.rows.max(1.0)).max(0.0);
        let each = match wanted.limit {
            Some(_) => search.cost_of(wanted.limit),
            None => search.total + overlooked * FETCH_FAR,
        };
        let outcome =
            sizes.keeping_order(each, unless(self.planner.conditions.enabled.nested_loop));
        Ok(Some((Method::Search, outcome)))
    }

    fn keeping(&self, sizes: &Sizes) -> (Method, Outcome) {
        let each = ROW + sizes.alone.rows.max(1.0) * (ROW + sizes.checking);
        // Of two small sides the larger is kept, since an observer can tell which kept rows matter.
        let startup = sizes.alone.total + KEEP * (sizes.alone.rows - TABLE_ROWS_MIN).max(0.0);
        let disabled = unless(self.planner.conditions.enabled.nested_loop);
        (Method::Keep, sizes.keeping_order(each, startup + disabled))
    }

    fn hashing_member(&self, sizes: &Sizes) -> (Method, Outcome) {
        let probe = hashing(sizes.alone.rows);
        let startup = sizes.alone.gathered(KEEP + 2.0 * probe, 0.0).total;
        let each = probe + sizes.matches * (ROW + sizes.checking);
        let disabled = unless(self.planner.conditions.enabled.hash_join);
        (
            Method::HashMember,
            sizes.keeping_order(each, startup + disabled),
        )
    }

    fn hashing_outer(&self, sizes: &Sizes) -> (Method, Outcome) {
        let outer = sizes.outer.estimate;
        let probe = hashing(outer.rows);
        // Rows that come from joins are wider than a member's, and their number is less certain.
        let startup = outer.gathered(2.0 * (KEEP + probe), 0.0).total;
        let mut estimate = sizes.alone.streamed(probe, sizes.rows);
        estimate.total += outer.rows * sizes.matches * (2.0 * ROW + sizes.checking);
        let disabled = unless(self.planner.conditions.enabled.hash_join);
        (
            Method::HashOuter,
            Outcome::unsorted(estimate.after(startup + disabled)),
        )
    }

    fn merging(
        &mut self,
        before: &Step,
        meeting: &Meeting,
        position: usize,
        key: Sides,
        sizes: &Sizes,
    ) -> Result<Option<(Method, Outcome)>> {
        let enabled = self.planner.conditions.enabled;
        let is_second = before.method == Method::First && !before.is_distinct;
        let may_win =
            is_second && sizes.outer.estimate.rows.min(sizes.alone.rows) >= MERGED_ROWS_MIN;
        if !enabled.merge_join || (enabled.hash_join && !may_win) {
            return Ok(None);
        }
        let outer_order = ascending(key.outer);
        let outer = if is_second {
            let conditions = self.graph.conjuncts(&before.edges);
            self.sorted_reading(before.member, &conditions, &outer_order)?
        } else {
            let unsorted = Outcome::unsorted(sizes.outer.estimate);
            self.planner.sorting(unsorted, &outer_order, None)
        };
        let inner = self.sorted_reading(position, &meeting.own, &ascending(key.inner))?;
        let pairs = outer.rows * sizes.matches;
        let estimate = Estimate {
            rows: sizes.rows,
            startup: outer.startup + inner.startup,
            total: outer.streamed(2.0 * ROW, 0.0).total
                + inner.streamed(KEEP, 0.0).total
                + pairs * (ROW + sizes.checking),
        };
        let sorted = usize::from(self.wanted.order.starts_with(&outer_order));
        Ok(Some((Method::Merge, Outcome { estimate, sorted })))
    }

    fn sorted_reading(
        &mut self,
        position: usize,
        conditions: &[&Conjunct],
        order: &[SortKey],
    ) -> Result<Estimate> {
        let item = &self.graph.members[position].item;
        let outcome = self.planner.foresee(item, conditions, in_order(order))?;
        Ok(match outcome.sorted {
            0 => self.planner.sorting(outcome, order, None),
            _ => outcome.estimate,
        })
    }
}

impl Sizes {
    /// Of a method that goes through the outer rows in order, and spends `each` on one.
    fn keeping_order(&self, each: f64, startup: f64) -> Outcome {
        let outer = Estimate {
            rows: self.outer.estimate.rows.max(1.0),
            ..self.outer.estimate
        };
        Outcome {
            estimate: outer.streamed(each, self.rows).after(startup),
            sorted: self.outer.sorted,
        }
    }
}
