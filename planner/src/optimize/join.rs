//! Ordering a block's members and choosing how to join each.
//!
//! The order is greedy: start from the member with the fewest rows, and always add the one that multiplies them least.
//! That takes time quadratic in the number of members, and never makes a cross product while a condition can avoid it.

use std::rc::Rc;

use lockpoint_types::{CompareOp, Error, Result, bail, stack};

use super::access::Wanted;
use super::block::{Block, Conjunct, Member, exprs_of};
use super::estimate::{matching_rows, rows_of_unique_key};
use super::source::Seek;
use super::{Planned, Planner};
use crate::plan::{HashJoin, JoinType, JoinedScan, Materialize, NestedLoop, Node, Side};
use crate::tree::{Expr, ExprKind, Slot, SlotSet};

/// Up to this many outer rows, an index is searched for each however small the inner table is.
const SEEKS_ALWAYS_CHEAP: f64 = 1000.0;
/// How many rows can be scanned and hashed in the time of one index search.
const ROWS_PER_SEEK: f64 = 4.0;

/// A block while it is being joined.
struct Joining {
    members: Vec<Option<Member>>,
    /// For each member, its size, and the conjuncts that read it.
    sizes: Vec<f64>,
    touching: Vec<Vec<usize>>,
    conjuncts: Vec<Option<Conjunct>>,
    /// The slots of the members that are not joined yet.
    missing: SlotSet,
}

/// A member that could be joined next.
struct Candidate {
    position: usize,
    /// How many rows it would make of each row so far.
    fanout: f64,
    /// It multiplies the rows, and no condition ties it to them.
    is_cross_product: bool,
}

impl Joining {
    fn is_ready(&self, reads: &SlotSet, member: &Member) -> bool {
        reads.intersection(&self.missing).is_subset(&member.slots)
    }

    /// The conjuncts that can be checked once the member at `position` is joined, and not before.
    fn ready_conjuncts<'a>(
        &'a self,
        position: usize,
        member: &'a Member,
    ) -> impl Iterator<Item = (usize, &'a Conjunct)> {
        let pending = self.touching[position]
            .iter()
            .filter_map(|index| Some((*index, self.conjuncts[*index].as_ref()?)));
        pending.filter(|(_, conjunct)| self.is_ready(&conjunct.reads, member))
    }

    fn take(&mut self, position: usize) -> Option<(Member, Vec<Conjunct>)> {
        let member = self.members[position].take()?;
        let ready: Vec<usize> = self
            .ready_conjuncts(position, &member)
            .map(|(index, _)| index)
            .collect();
        self.missing.remove_all(&member.slots);
        Some((
            member,
            ready
                .into_iter()
                .filter_map(|index| self.conjuncts[index].take())
                .collect(),
        ))
    }
}

impl Planner<'_> {
    pub(super) fn join_block(&mut self, block: Block, wanted: Wanted) -> Result<Planned> {
        stack::check()?;
        let local = block.slots();
        let Block {
            mut members,
            mut conjuncts,
        } = block;
        // A condition that reads no member is checked once before all else. If it is volatile, it is checked for each
        // row instead: among the conditions of a lone member, or after all joins.
        let is_lone = members.len() == 1;
        let (last, first) = conjuncts
            .extract_if(.., |it| {
                !(it.reads.intersects(&local) || (is_lone && it.volatile))
            })
            .partition(|it| it.volatile);
        let joined = match members.len() {
            0 => Planned::unit(),
            1 => self.item(members.remove(0).item, conjuncts, wanted)?,
            _ => self.join_members(members, conjuncts, local, wanted)?,
        };
        let gate = Planned::unit().filtered(exprs_of(first)).node;
        let gated = joined.under(|inner| match gate {
            Node::Unit => inner,
            outer => nested_loop(JoinType::Inner, outer, inner, Vec::new(), Vec::new(), None),
        });
        Ok(gated.filtered(exprs_of(last)))
    }

    fn join_members(
        &mut self,
        members: Vec<Member>,
        conjuncts: Vec<Conjunct>,
        local: SlotSet,
        wanted: Wanted,
    ) -> Result<Planned> {
        let touching = |member: &Member| {
            (0..conjuncts.len())
                .filter(|it| conjuncts[*it].reads.intersects(&member.slots))
                .collect()
        };
        let mut joining = Joining {
            sizes: members
                .iter()
                .map(|member| self.size(&member.item))
                .collect(),
            touching: members.iter().map(touching).collect(),
            members: members.into_iter().map(Some).collect(),
            conjuncts: conjuncts.into_iter().map(Some).collect(),
            missing: local,
        };
        let mut joined: Option<Planned> = None;
        while let Some(Candidate {
            position, fanout, ..
        }) = self.next_member(&joining, joined.as_ref())
        {
            self.cx.env.check_interrupts()?;
            let Some((member, conditions)) = joining.take(position) else {
                break;
            };
            joined = Some(match joined {
                None => self.item(member.item, conditions, wanted)?,
                Some(outer) => {
                    let rows = (outer.rows * fanout).max(1.0);
                    Planned {
                        rows,
                        ..self.join(outer, member, conditions, joining.sizes[position])?
                    }
                }
            });
        }
        joined
            .filter(|_| joining.members.iter().all(Option::is_none))
            .ok_or_else(|| Error::internal("no order joins all tables"))
    }

    /// The member that multiplies the rows least. A cross product comes only when nothing else can.
    fn next_member(&self, joining: &Joining, joined: Option<&Planned>) -> Option<Candidate> {
        (0..joining.members.len())
            .filter_map(|position| self.candidate(joining, joined, position))
            .min_by(|one, other| {
                one.is_cross_product
                    .cmp(&other.is_cross_product)
                    .then(one.fanout.total_cmp(&other.fanout))
            })
    }

    /// None if the member is joined already, or needs one that is not.
    fn candidate(
        &self,
        joining: &Joining,
        joined: Option<&Planned>,
        position: usize,
    ) -> Option<Candidate> {
        let member = joining.members[position].as_ref()?;
        if member.reads.intersects(&joining.missing) {
            return None;
        }
        let is_ready = |condition: &Conjunct| joining.is_ready(&condition.reads, member);
        let conditions: Vec<&Conjunct> = match member.join {
            JoinType::Inner => joining
                .ready_conjuncts(position, member)
                .map(|(_, conjunct)| conjunct)
                .collect(),
            _ if joined.is_some() && member.on.iter().all(is_ready) => member.on.iter().collect(),
            _ => return None,
        };
        let size = joining.sizes[position];
        let rows = match self.seek(&member.item, &conditions) {
            Seek::Unique => rows_of_unique_key(size, &conditions),
            _ => matching_rows(size, &conditions),
        };
        let fanout = match member.join {
            JoinType::Inner => rows,
            JoinType::Left | JoinType::Right | JoinType::Full => rows.max(1.0),
            JoinType::Semi | JoinType::Anti | JoinType::RightSemi | JoinType::RightAnti => 0.5,
        };
        let is_tied = |joined: &Planned| {
            conditions
                .iter()
                .any(|it| it.reads.intersects(&joined.slots))
                || member.reads.intersects(&joined.slots)
        };
        Some(Candidate {
            position,
            fanout,
            is_cross_product: fanout > 1.0 && joined.is_some_and(|joined| !is_tied(joined)),
        })
    }

    fn join(
        &mut self,
        outer: Planned,
        member: Member,
        conditions: Vec<Conjunct>,
        size: f64,
    ) -> Result<Planned> {
        let Member {
            item,
            join,
            on,
            slots,
            mut reads,
        } = member;
        // What an outer join's own conditions reject is replaced by nulls; the query's conditions come after that.
        let (on, after) = if join == JoinType::Inner {
            (conditions, Vec::new())
        } else {
            (on, conditions)
        };
        let is_own = |it: &Conjunct| !it.reads.intersects(&outer.slots) && !it.volatile;
        let seek_alone = self.seek(
            &item,
            &on.iter().filter(|it| is_own(it)).collect::<Vec<_>>(),
        );
        let seek_joined = self.seek(&item, &on.iter().collect::<Vec<_>>());
        let seeks =
            seek_joined > seek_alone && outer.rows <= SEEKS_ALWAYS_CHEAP.max(size / ROWS_PER_SEEK);

        let mut all_slots = outer.slots.clone();
        match join {
            JoinType::Inner | JoinType::Left => all_slots.add_all(&slots),
            JoinType::Semi => all_slots.add_all(&slots.intersection(&self.rechecked)),
            _ => {}
        }
        let (node, sorted) = if seeks || reads.intersects(&outer.slots) {
            let inner = self.item(item, on, Wanted::default())?;
            let inner_slots = self.saved(&inner);
            (
                nested_loop(join, outer.node, inner.node, Vec::new(), inner_slots, None),
                outer.sorted,
            )
        } else {
            let (own, shared): (Vec<_>, Vec<_>) = on.into_iter().partition(is_own);
            for conjunct in &own {
                reads.add_all(&conjunct.reads);
            }
            reads.remove_all(&slots);
            let inner = self.item(item, own, Wanted::default())?;
            self.join_once(join, outer, inner, shared, &reads)
        };
        Ok(Planned {
            node,
            slots: all_slots,
            rows: 1.0,
            sorted,
        }
        .filtered(exprs_of(after)))
    }

    /// Joins with an inner side that is read once. Tells whether the outer side's order is kept.
    fn join_once(
        &mut self,
        join: JoinType,
        outer: Planned,
        inner: Planned,
        mut on: Vec<Conjunct>,
        inner_reads: &SlotSet,
    ) -> (Node, bool) {
        let joined_scan = joined_scan(join, &inner.node, &on);
        let (outer_keys, inner_keys) = self.take_hash_keys(&mut on, &outer.slots, &inner.slots);
        let outer_slots = self.saved(&outer);
        let inner_slots = self.saved(&inner);
        let inner_inputs = Some(inner_reads.iter().collect());
        if outer_keys.is_empty() && join != JoinType::Full {
            let kept = Materialize {
                input: inner.node,
                saved: inner_slots.clone(),
                inputs: inner_reads.iter().collect(),
            };
            return (
                nested_loop(
                    join,
                    outer.node,
                    Node::Materialize(Rc::new(kept)),
                    exprs_of(on),
                    inner_slots,
                    joined_scan,
                ),
                outer.sorted,
            );
        }
        let swaps = join == JoinType::Inner && !outer.sorted && outer.rows * 2.0 < inner.rows;
        let sorted = outer.sorted;
        let condition = Expr::all(exprs_of(on));
        let mut hash = HashJoin {
            join,
            outer: outer.node,
            inner: inner.node,
            outer_keys,
            inner_keys,
            condition,
            outer_slots,
            inner_slots,
            inner_inputs,
            joined_scan,
            keeps_order: sorted && join != JoinType::Full,
        };
        if swaps {
            if let Some(joined) = &mut hash.joined_scan {
                joined.side = Side::Outer;
            }

            std::mem::swap(&mut hash.outer, &mut hash.inner);
            std::mem::swap(&mut hash.outer_keys, &mut hash.inner_keys);
            std::mem::swap(&mut hash.outer_slots, &mut hash.inner_slots);
            hash.inner_inputs = None;
        }
        (
            Node::HashJoin(Rc::new(hash)),
            sorted && join != JoinType::Full,
        )
    }

    /// Removes the equalities between the two sides. An inner key reads nothing else, as the hash table may be kept.
    fn take_hash_keys(
        &self,
        conditions: &mut Vec<Conjunct>,
        outer: &SlotSet,
        inner: &SlotSet,
    ) -> (Vec<Expr>, Vec<Expr>) {
        let mut outer_keys = Vec::new();
        let mut inner_keys = Vec::new();
        conditions.retain_mut(|condition| {
            let ExprKind::Compare {
                op: CompareOp::Eq,
                left,
                right,
            } = &mut condition.expr.kind
            else {
                return true;
            };
            let fits = |of_outer: &Expr, of_inner: &Expr| {
                let outer_reads = self.dependence(of_outer).reads;
                let inner_reads = self.dependence(of_inner).reads;
                outer_reads.intersects(outer)
                    && !outer_reads.intersects(inner)
                    && inner_reads.is_subset(inner)
            };
            if condition.volatile {
                return true;
            }
            if fits(right, left) {
                std::mem::swap(left, right);
            } else if !fits(left, right) {
                return true;
            }
            outer_keys.push(left.take());
            inner_keys.push(right.take());
            false
        });
        (outer_keys, inner_keys)
    }

    pub(super) fn full_join(
        &mut self,
        left: Block,
        right: Block,
        on: Vec<Conjunct>,
    ) -> Result<Planned> {
        let reads = right.reads();
        let left = self.join_block(left, Wanted::default())?;
        let right = self.join_block(right, Wanted::default())?;
        let (keys, _) = self.take_hash_keys(&mut on.clone(), &left.slots, &right.slots);
        if keys.is_empty()
            && on
                .iter()
                .any(|condition| condition.expr.as_const().is_none())
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "FULL JOIN is only supported with merge-joinable or hash-joinable join conditions"
            );
        }
        let mut slots = left.slots.clone();
        let rows = left.rows + right.rows;
        slots.add_all(&right.slots);
        Ok(Planned {
            node: self.join_once(JoinType::Full, left, right, on, &reads).0,
            slots,
            rows,
            sorted: false,
        })
    }
}

/// A full join keeps every row of both sides, so all of them matter.
fn joined_scan(join: JoinType, inner: &Node, on: &[Conjunct]) -> Option<JoinedScan> {
    let Node::Scan(scan) = inner else { return None };
    if join == JoinType::Full {
        return None;
    }
    let condition = Expr::all(
        on.iter()
            .map(|conjunct| conjunct.expr.clone())
            .collect::<Vec<_>>(),
    )?;
    Some(JoinedScan {
        side: Side::Inner,
        scan: Rc::clone(scan),
        condition,
    })
}

fn nested_loop(
    join: JoinType,
    outer: Node,
    inner: Node,
    conditions: Vec<Expr>,
    inner_slots: Vec<Slot>,
    joined_scan: Option<JoinedScan>,
) -> Node {
    Node::NestedLoop(Rc::new(NestedLoop {
        join,
        outer,
        inner,
        condition: Expr::all(conditions),
        inner_slots,
        joined_scan,
    }))
}
