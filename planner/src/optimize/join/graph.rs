//! A block as a graph: its members, the conditions that tie them, and how many rows come of joining them.

use lockpoint_types::CompareOp;

use crate::optimize::Planner;
use crate::optimize::block::{Conjunct, Item, Member};
use crate::optimize::implied::Implied;
use crate::plan::JoinType;
use crate::tree::{Expr, ExprKind, Slot, SlotSet};

pub(super) struct Graph<'a> {
    pub members: &'a [Member],
    pub edges: Vec<Edge<'a>>,
    /// For each member, the edges that read it.
    touching: Vec<Vec<usize>>,
    /// For each member: if it is the subquery of a semi-join on nothing but equalities, their sides over it. With one
    /// row for each value of these it can be joined like any table, and so come first.
    pub distinct_keys: Vec<Option<Vec<&'a Expr>>>,
    pub slots: SlotSet,
}

pub(super) struct Edge<'a> {
    pub conjunct: &'a Conjunct,
    /// The slots of members that it reads.
    reads: SlotSet,
    /// The set of equal columns of which it equates two.
    class: Option<usize>,
    /// Other edges say the same, once all members are joined.
    is_implied: bool,
    /// The conditions of the members on their own already account for the rows that it rejects.
    is_accounted_for: bool,
}

impl<'a> Graph<'a> {
    pub fn new(
        planner: &Planner,
        members: &'a [Member],
        conjuncts: &[&'a Conjunct],
        implied: &'a Implied,
    ) -> Graph<'a> {
        let mut slots = SlotSet::default();
        for member in members {
            slots.add_all(&member.slots);
        }
        let edge = |conjunct: &'a Conjunct, is_implied| {
            let class = implied.class_of(&conjunct.expr);
            Edge {
                conjunct,
                reads: conjunct.reads.intersection(&slots),
                class: class.map(|(number, _)| number),
                is_implied,
                is_accounted_for: class.is_some_and(|(_, class)| class.value.is_some()),
            }
        };
        let mut edges: Vec<Edge> = conjuncts.iter().map(|it| edge(it, false)).collect();
        edges.extend(implied.conjuncts.iter().map(|it| edge(it, true)));
        let distinct_keys: Vec<_> = members
            .iter()
            .map(|it| planner.semi_join_keys(it))
            .collect();
        for (member, keys) in members.iter().zip(&distinct_keys) {
            if keys.is_some() {
                edges.extend(member.on.iter().map(|it| edge(it, false)));
            }
        }
        let touching = |member: &Member| {
            let touches = |edge: &usize| edges[*edge].reads.intersects(&member.slots);
            (0..edges.len()).filter(touches).collect()
        };
        Graph {
            touching: members.iter().map(touching).collect(),
            members,
            edges,
            distinct_keys,
            slots,
        }
    }

    /// Whether all that `reads` holds of the `missing` slots is the member's.
    pub fn is_ready(&self, reads: &SlotSet, missing: &SlotSet, position: usize) -> bool {
        (reads.intersection(missing)).is_subset(&self.members[position].slots)
    }

    /// The edges that can be checked once a member is joined, and not before.
    pub fn ready_edges(&self, missing: &SlotSet, position: usize) -> Vec<usize> {
        let touching = self.touching[position].iter().copied();
        touching
            .filter(|&edge| self.is_ready(&self.edges[edge].reads, missing, position))
            .collect()
    }

    /// Leaves out the implied equalities that say nothing beyond another of `edges`.
    pub fn without_repeats(&self, edges: &[usize]) -> Vec<usize> {
        let mut classes = Vec::new();
        let mut kept = Vec::new();
        for &number in edges {
            let edge = &self.edges[number];
            if !(edge.is_implied && edge.class.is_some_and(|it| classes.contains(&it))) {
                classes.extend(edge.class);
                kept.push(number);
            }
        }
        kept
    }

    pub fn conjuncts(&self, edges: &[usize]) -> Vec<&'a Conjunct> {
        edges.iter().map(|&it| self.edges[it].conjunct).collect()
    }

    /// Whether a condition can be checked on a member's rows alone.
    pub fn is_own(&self, conjunct: &Conjunct, position: usize) -> bool {
        !conjunct.volatile && self.is_ready(&conjunct.reads, &self.slots, position)
    }

    fn member_with(&self, slot: Slot) -> Option<usize> {
        self.members.iter().position(|it| it.slots.contains(slot))
    }

    /// The fraction of the pairs of a joined row and a member's row that meet the edges between them.
    pub fn selectivity(&self, planner: &Planner, edges: &[usize], position: usize) -> f64 {
        let own = &self.members[position].slots;
        let shared = edges.iter().map(|&it| &self.edges[it]);
        let shared =
            shared.filter(|it| !it.is_accounted_for && !self.is_own(it.conjunct, position));
        let mut equalities: Vec<Equality> = Vec::new();
        let mut others = Vec::new();
        for edge in shared {
            match planner.equated_sides(edge.conjunct, &self.slots, own) {
                Some(sides) => equalities.push(self.equality(planner, edge, sides, position)),
                None => others.push(edge.conjunct),
            }
        }
        of_equalities(&equalities) * planner.of_join_conditions(&others, own, &self.slots)
    }

    fn equality(&self, planner: &Planner, edge: &Edge, sides: Sides, position: usize) -> Equality {
        let mut partners = edge.reads.iter().filter_map(|slot| self.member_with(slot));
        let partner = partners.find(|&partner| partner != position);
        let rows_of = |position: usize| planner.table_rows(&self.members[position].item);
        Equality {
            class: edge.class,
            partner,
            selectivity: planner.of_sides(sides),
            least: (rows_of(position).zip(partner.and_then(rows_of)))
                .map_or(0.0, |(own, theirs)| 1.0 / own.min(theirs)),
        }
    }
}

struct Equality {
    class: Option<usize>,
    /// The member on its other side.
    partner: Option<usize>,
    selectivity: f64,
    /// What it would be if the smaller of the two tables were joined by a unique key.
    least: f64,
}

fn of_equalities(equalities: &[Equality]) -> f64 {
    // Of the equalities within one class, the weakest implies the others.
    let mut product = 1.0;
    for (number, equality) in equalities.iter().enumerate() {
        let is_weaker = |(other_number, other): (usize, &Equality)| {
            other.class.is_some()
                && other.class == equality.class
                && (other.selectivity, other_number) > (equality.selectivity, number)
        };
        if !equalities.iter().enumerate().any(is_weaker) {
            product *= equality.selectivity;
        }
    }
    // Several equalities with one table are mostly a foreign key of several columns, which are far from independent.
    for equality in equalities {
        let parts = equalities
            .iter()
            .filter(|it| it.partner == equality.partner);
        if parts.clone().count() > 1 && parts.clone().all(|it| it.selectivity > it.least) {
            product = f64::max(product, equality.least);
        }
    }
    product
}

/// An equality between two sides of a join.
#[derive(Clone, Copy)]
pub(super) struct Sides<'e> {
    pub outer: &'e Expr,
    pub inner: &'e Expr,
}

/// Of an equality between values of which nothing is known.
const UNKNOWN_EQUIJOIN: f64 = 0.005;

impl Planner<'_> {
    /// The inner side reads nothing but `inner`, so that a hash table of it may be kept. The outer reads some of `outer`.
    pub(super) fn equated_sides<'e>(
        &self,
        conjunct: &'e Conjunct,
        outer: &SlotSet,
        inner: &SlotSet,
    ) -> Option<Sides<'e>> {
        let ExprKind::Compare {
            op: CompareOp::Eq,
            left,
            right,
        } = &conjunct.expr.kind
        else {
            return None;
        };
        let fits = |sides: &Sides| {
            let outer_reads = self.dependence(sides.outer).reads;
            let inner_reads = self.dependence(sides.inner).reads;
            outer_reads.intersects(outer)
                && !outer_reads.intersects(inner)
                && inner_reads.is_subset(inner)
        };
        let ways = [(left, right), (right, left)].map(|(outer, inner)| Sides { outer, inner });
        ways.into_iter().find(|it| !conjunct.volatile && fits(it))
    }

    fn of_sides(&self, sides: Sides) -> f64 {
        (self.of_equijoin(sides.outer, sides.inner)).unwrap_or(UNKNOWN_EQUIJOIN)
    }

    /// The fraction of pairs that meet conditions between a member, whose slots are `own`, and the rest of `all`.
    pub(super) fn of_join_conditions(
        &self,
        conditions: &[&Conjunct],
        own: &SlotSet,
        all: &SlotSet,
    ) -> f64 {
        let mut fraction = 1.0;
        let mut others = Vec::new();
        for condition in conditions {
            match self.equated_sides(condition, all, own) {
                Some(sides) => fraction *= self.of_sides(sides),
                None if matches!(condition.expr.kind, ExprKind::Or(_)) => {
                    fraction *= self.of_alternatives(&condition.expr, all);
                }
                None => others.push(&condition.expr),
            }
        }
        fraction * self.selectivity(others, own)
    }

    /// What an `OR` rejects beyond the conditions on single members that were drawn from it.
    fn of_alternatives(&self, condition: &Expr, all: &SlotSet) -> f64 {
        let drawn = self.drawn_from_alternatives.borrow();
        let parts = drawn.iter().filter(|(whole, _)| whole == condition);
        let passed = self.selectivity(parts.map(|(_, part)| part), all);
        (self.selectivity([condition], all) / passed.max(f64::MIN_POSITIVE)).min(1.0)
    }

    fn semi_join_keys<'m>(&self, member: &'m Member) -> Option<Vec<&'m Expr>> {
        if member.join != JoinType::Semi || member.on.is_empty() {
            return None;
        }
        let keys = member.on.iter().map(|condition| {
            let sides = self.equated_sides(condition, &condition.reads, &member.slots)?;
            Some(sides.inner)
        });
        keys.collect()
    }

    /// The size of the table that an item is, if it is one.
    fn table_rows(&self, item: &Item) -> Option<f64> {
        Some(
            self.facts
                .table_of(item.lone_source()?.marker)?
                .rows(self.cx),
        )
    }
}
