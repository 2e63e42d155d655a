//! Joining a block's members: [`search`] finds the order and the method of each [`step`], and this builds the nodes.
//!
//! Each step adds one member to the rows so far, and either side may be the one that is hashed. A member may itself
//! be a block or a subquery.

mod graph;
mod search;
mod step;

use std::rc::Rc;

use lockpoint_types::{Error, Result, bail, stack};

use self::graph::Graph;
use self::step::{Meeting, Method, Step, as_wanted, ascending, in_order};
use super::block::{Block, Conjunct, Item, exprs_of};
use super::cost::{KEEP, Outcome, Wanted, hashing};
use super::{Planned, Planner};
use crate::plan::{
    Estimate, HashJoin, JoinType, JoinedScan, Materialize, MergeJoin, NestedLoop, Node, Side,
};
use crate::tree::{Expr, SlotSet, SortKey};

/// A step, with its own copy of all that building it takes.
struct Recipe {
    step: Step,
    join: JoinType,
    own: Vec<Conjunct>,
    shared: Vec<Conjunct>,
    after: Vec<Conjunct>,
    distinct_keys: Option<Vec<Expr>>,
    /// Under a merge join, the order of each side.
    merge_orders: Option<[[SortKey; 1]; 2]>,
    slots: SlotSet,
    /// The slots from outside that the member, under its own conditions, depends on.
    reads: SlotSet,
}

/// The two sides of a join that reads each of them once.
struct Inputs {
    outer: Planned,
    inner: Planned,
    /// The inner side's rows stay the same while these slots do.
    inner_reads: SlotSet,
}

impl Planner<'_> {
    /// What [`Planner::join_block`] would come to, if the block had further `conditions`.
    pub(super) fn foresee_block(
        &mut self,
        block: &Block,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Result<Outcome> {
        stack::check()?;
        let conjuncts: Vec<&Conjunct> = block
            .conjuncts
            .iter()
            .chain(conditions.iter().copied())
            .collect();
        match &block.members[..] {
            [] => Ok(Outcome::unsorted(Estimate::of_rows(1.0, 0.0))),
            [only] => self.foresee(&only.item, &conjuncts, wanted),
            members => {
                let implied = self.implied(members, &conjuncts);
                let graph = Graph::new(self, members, &conjuncts, &implied);
                let last = self.cheapest_order(&graph, wanted)?.pop();
                (last.map(|step| step.outcome))
                    .ok_or_else(|| Error::internal("a join has no steps"))
            }
        }
    }

    pub(super) fn join_block(&mut self, mut block: Block, wanted: Wanted) -> Result<Planned> {
        stack::check()?;
        let local = block.slots();
        // A condition that reads no member is checked once before all else. If it is volatile, it is checked for each
        // row instead: among the conditions of a lone member, or after all joins.
        let is_lone = block.members.len() == 1;
        let (last, first): (Vec<_>, Vec<_>) = (block.conjuncts)
            .extract_if(.., |it| {
                !(it.reads.intersects(&local) || (is_lone && it.volatile))
            })
            .partition(|it| it.volatile);
        let joined = match block.members.len() {
            0 => Planned::unit(),
            1 => self.item(block.members.remove(0).item, block.conjuncts, wanted)?,
            _ => self.join_members(block, wanted)?,
        };
        let gate = Planned::unit().checking(exprs_of(first)).node;
        let gated = match gate {
            Node::Unit => joined,
            outer => {
                let estimate = joined.estimate;
                self.above(joined, estimate, |inner| {
                    Node::NestedLoop(Rc::new(NestedLoop {
                        join: JoinType::Inner,
                        outer,
                        inner,
                        condition: None,
                        inner_slots: Vec::new(),
                        joined_scan: None,
                    }))
                })
            }
        };
        Ok(self.filtered(gated, last))
    }

    fn join_members(&mut self, block: Block, wanted: Wanted) -> Result<Planned> {
        let recipes = self.recipes(&block, wanted)?;
        let mut items: Vec<_> = block.members.into_iter().map(|it| Some(it.item)).collect();
        // A merge join in second place has the first member read in its order.
        let merged_order = recipes.get(1).and_then(|it| it.merge_orders.clone());
        let mut joined: Option<Planned> = None;
        for (number, recipe) in recipes.into_iter().enumerate() {
            let item = items[recipe.step.member].take();
            let item = item.ok_or_else(|| Error::internal("a member is joined twice"))?;
            joined = Some(match joined {
                None => {
                    let wanted = match (&merged_order, recipe.step.method) {
                        (Some([order, _]), _) => in_order(order),
                        (None, Method::FirstAsWanted) => as_wanted(wanted),
                        (None, _) => Wanted::default(),
                    };
                    let conditions = [recipe.own, recipe.shared].concat();
                    self.member(item, conditions, recipe.distinct_keys, wanted)?
                }
                Some(mut outer) => {
                    if recipe.step.method == Method::Merge && number > 1 {
                        outer.sorted = 0;
                    }
                    self.join(outer, item, recipe, wanted)?
                }
            });
        }
        joined.ok_or_else(|| Error::internal("a join has no steps"))
    }

    fn recipes(&mut self, block: &Block, wanted: Wanted) -> Result<Vec<Recipe>> {
        let conjuncts: Vec<&Conjunct> = block.conjuncts.iter().collect();
        let implied = self.implied(&block.members, &conjuncts);
        let graph = Graph::new(self, &block.members, &conjuncts, &implied);
        let owned = |conjuncts: Vec<&Conjunct>| conjuncts.into_iter().cloned().collect();
        let mut recipes = Vec::new();
        for step in self.cheapest_order(&graph, wanted)? {
            let member = &block.members[step.member];
            let meeting = Meeting::of(&graph, step.member, &step.edges, step.is_distinct);
            let mut reads = member.reads.clone();
            for conjunct in &meeting.own {
                reads.add_all(&conjunct.reads);
            }
            reads.remove_all(&member.slots);
            let mut shared = meeting
                .shared
                .iter()
                .filter(|_| step.method == Method::Merge);
            let merge_key =
                shared.find_map(|it| self.equated_sides(it, &graph.slots, &member.slots));
            let keys = graph.distinct_keys[step.member]
                .as_ref()
                .filter(|_| step.is_distinct);
            recipes.push(Recipe {
                step,
                join: meeting.join,
                merge_orders: merge_key.map(|key| [key.outer, key.inner].map(ascending)),
                own: owned(meeting.own),
                shared: owned(meeting.shared),
                after: owned(meeting.after),
                distinct_keys: keys.map(|keys| keys.iter().map(|&key| key.clone()).collect()),
                slots: member.slots.clone(),
                reads,
            });
        }
        Ok(recipes)
    }

    fn member(
        &mut self,
        item: Item,
        conditions: Vec<Conjunct>,
        distinct_keys: Option<Vec<Expr>>,
        wanted: Wanted,
    ) -> Result<Planned> {
        let planned = self.item(item, conditions, wanted)?;
        Ok(match distinct_keys {
            Some(keys) => self.first_of_each(planned, keys, false),
            None => planned,
        })
    }

    fn join(
        &mut self,
        outer: Planned,
        item: Item,
        recipe: Recipe,
        wanted: Wanted,
    ) -> Result<Planned> {
        let Recipe {
            step,
            join,
            own,
            shared,
            after,
            distinct_keys,
            merge_orders,
            slots: member_slots,
            reads: inner_reads,
        } = recipe;
        let mut slots = outer.slots.clone();
        match join {
            JoinType::Semi => slots.add_all(&member_slots.intersection(&self.rechecked)),
            JoinType::Anti => {}
            _ => slots.add_all(&member_slots),
        }
        let mut sorted = outer.sorted;
        let node = if step.method == Method::Search {
            let first_only = matches!(join, JoinType::Semi | JoinType::Anti).then_some(1.0);
            let inner = self.item(item, [own, shared].concat(), Wanted::first(first_only))?;
            Node::NestedLoop(Rc::new(NestedLoop {
                join,
                outer: outer.node,
                inner_slots: self.saved(&inner),
                inner: inner.node,
                condition: None,
                joined_scan: None,
            }))
        } else {
            let inner_order = merge_orders.as_ref().map_or(&[][..], |[_, inner]| inner);
            let inputs = Inputs {
                outer,
                inner: self.member(item, own, distinct_keys, in_order(inner_order))?,
                inner_reads,
            };
            match (step.method, merge_orders) {
                (_, Some(orders)) => {
                    sorted = usize::from(wanted.order.starts_with(&orders[0]));
                    self.merge_join(join, inputs, orders, shared)
                }
                (Method::Keep, _) => self.loop_over_kept(join, inputs, shared),
                (Method::HashOuter, _) => {
                    sorted = 0;
                    Node::HashJoin(Rc::new(swapped(self.hash_join(join, inputs, shared))))
                }
                _ => Node::HashJoin(Rc::new(self.hash_join(join, inputs, shared))),
            }
        };
        let estimate = step.outcome.estimate;
        let joined = Planned {
            sorted,
            ..self.planned(node, slots, estimate)
        };
        Ok(joined.checking(exprs_of(after)))
    }

    fn loop_over_kept(&mut self, join: JoinType, inputs: Inputs, on: Vec<Conjunct>) -> Node {
        let joined_scan = joined_scan(join, &inputs.inner.node, &on);
        let inner_slots = self.saved(&inputs.inner);
        let kept = Materialize {
            input: inputs.inner.node,
            saved: inner_slots.clone(),
            inputs: inputs.inner_reads.iter().collect(),
        };
        Node::NestedLoop(Rc::new(NestedLoop {
            join,
            outer: inputs.outer.node,
            inner: Node::Materialize(Rc::new(kept)),
            condition: Expr::all(exprs_of(on)),
            inner_slots,
            joined_scan,
        }))
    }

    fn hash_join(&self, join: JoinType, inputs: Inputs, mut on: Vec<Conjunct>) -> HashJoin {
        let Inputs {
            outer,
            inner,
            inner_reads,
        } = inputs;
        // Either side of an inner join picks from the other. It is the larger of which less matters.
        let is_outer_larger = join == JoinType::Inner && outer.estimate.rows > inner.estimate.rows;
        let of_outer = joined_scan(join, &outer.node, &on).filter(|_| is_outer_larger);
        let joined_scan =
            (of_outer.map(on_other_side)).or_else(|| joined_scan(join, &inner.node, &on));
        let mut outer_keys = Vec::new();
        let mut inner_keys = Vec::new();
        on.retain(|condition| {
            let sides = self.equated_sides(condition, &outer.slots, &inner.slots);
            outer_keys.extend(sides.map(|it| it.outer.clone()));
            inner_keys.extend(sides.map(|it| it.inner.clone()));
            sides.is_none()
        });
        HashJoin {
            join,
            outer_slots: self.saved(&outer),
            inner_slots: self.saved(&inner),
            keeps_order: outer.sorted > 0,
            outer: outer.node,
            inner: inner.node,
            outer_keys,
            inner_keys,
            condition: Expr::all(exprs_of(on)),
            inner_inputs: Some(inner_reads.iter().collect()),
            joined_scan,
        }
    }

    fn merge_join(
        &mut self,
        join: JoinType,
        inputs: Inputs,
        [outer_order, inner_order]: [[SortKey; 1]; 2],
        on: Vec<Conjunct>,
    ) -> Node {
        let outer = self.sort(inputs.outer, outer_order.to_vec(), None);
        let inner = self.sort(inputs.inner, inner_order.to_vec(), None);
        Node::MergeJoin(Rc::new(MergeJoin {
            join,
            joined_scan: joined_scan(join, &inner.node, &on),
            inner_slots: self.saved(&inner),
            outer: outer.node,
            inner: inner.node,
            outer_keys: outer_order.map(|key| key.expr).into(),
            inner_keys: inner_order.map(|key| key.expr).into(),
            condition: Expr::all(exprs_of(on)),
        }))
    }

    pub(super) fn full_join(
        &mut self,
        left: Block,
        right: Block,
        on: Vec<Conjunct>,
    ) -> Result<Planned> {
        let inputs = Inputs {
            inner_reads: right.reads(),
            outer: self.join_block(left, Wanted::default())?,
            inner: self.join_block(right, Wanted::default())?,
        };
        let estimate = of_full_join(inputs.outer.estimate, inputs.inner.estimate);
        let mut slots = inputs.outer.slots.clone();
        slots.add_all(&inputs.inner.slots);
        let is_constant = on.iter().all(|it| it.expr.as_const().is_some());
        let join = self.hash_join(JoinType::Full, inputs, on);
        if join.outer_keys.is_empty() && !is_constant {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "FULL JOIN is only supported with merge-joinable or hash-joinable join conditions"
            );
        }
        Ok(self.planned(Node::HashJoin(Rc::new(join)), slots, estimate))
    }
}

pub(super) fn of_full_join(left: Estimate, right: Estimate) -> Estimate {
    let probe = hashing(right.rows);
    left.streamed(probe, left.rows + right.rows)
        .after(right.gathered(KEEP + probe, 0.0).total)
}

/// The same join, with the outer side hashed.
fn swapped(join: HashJoin) -> HashJoin {
    HashJoin {
        join: match join.join {
            JoinType::Left => JoinType::Right,
            JoinType::Semi => JoinType::RightSemi,
            JoinType::Anti => JoinType::RightAnti,
            other => other,
        },
        outer: join.inner,
        inner: join.outer,
        outer_keys: join.inner_keys,
        inner_keys: join.outer_keys,
        outer_slots: join.inner_slots,
        inner_slots: join.outer_slots,
        condition: join.condition,
        inner_inputs: None,
        keeps_order: false,
        joined_scan: join.joined_scan.map(on_other_side),
    }
}

fn on_other_side(scan: JoinedScan) -> JoinedScan {
    let side = match scan.side {
        Side::Outer => Side::Inner,
        Side::Inner => Side::Outer,
    };
    JoinedScan { side, ..scan }
}

/// A full join keeps every row of both sides, so all of them matter.
fn joined_scan(join: JoinType, inner: &Node, on: &[Conjunct]) -> Option<JoinedScan> {
    let Node::Scan(scan) = inner else { return None };
    if join == JoinType::Full {
        return None;
    }
    Some(JoinedScan {
        side: Side::Inner,
        scan: Rc::clone(scan),
        condition: Expr::all(on.iter().map(|conjunct| conjunct.expr.clone()).collect())?,
    })
}
