//! Planning `GROUP BY` and aggregates.

use std::rc::Rc;

use lockpoint_types::collation::Comparing;
use lockpoint_types::{Result, Type};

use super::block::{Block, conjuncts_of};
use super::cost::{ROW, Wanted};
use super::pull_up::is_movable;
use super::set_operation::in_turn;
use super::unique::primary_key;
use super::{Planned, Planner};
use crate::Context;
use crate::ast::IsTest;
use crate::plan::{Append, Estimate, Group, GroupKey, Limit, Node};
use crate::tree::{Aggregate, ChildMut, Expr, ExprKind, From, Grouping, Select, SlotSet, SortKey};

/// Adding a row to an aggregate.
const AGGREGATE: f64 = 0.015;

impl Planner<'_> {
    /// Where a table's primary key is among the keys, its other columns part no group, and need only be carried along.
    pub(super) fn carry_dependent_keys(&self, select: &mut Select) {
        let Some(grouping) = select
            .grouping
            .as_mut()
            .filter(|it| is_one_set(it) && it.keys.len() > 1)
        else {
            return;
        };
        for source in select.from.iter().flat_map(From::sources) {
            let is_key = |slot| {
                grouping
                    .keys
                    .iter()
                    .any(|key| key.as_column() == Some(slot))
            };
            let primary = primary_key(self.cx, source);
            let Some(primary) = primary.filter(|columns| columns.iter().all(|it| is_key(*it)))
            else {
                continue;
            };
            let own: SlotSet = source
                .slots()
                .filter(|slot| !primary.contains(slot))
                .collect();
            let is_dependent = |key: &mut Expr| key.as_column().is_some_and(|it| own.contains(it));
            let dependent = grouping.keys.extract_if(.., is_dependent);
            (grouping.dependent_columns).extend(dependent.filter_map(|key| key.as_column()));
        }
        grouping.sets = vec![(0..grouping.keys.len()).collect()];
    }

    /// The rows that aggregates without keys need. If all are `min` or `max`, and indexes give their orders, that is
    /// just the first row of each order.
    pub(super) fn aggregated_rows(&mut self, block: Block, grouping: &Grouping) -> Result<Planned> {
        let orders = grouping
            .aggregates
            .iter()
            .map(|it| extreme_key(self.cx, it));
        let orders: Vec<SortKey> = orders.collect::<Option<_>>().unwrap_or_default();
        if let [order] = &orders[..] {
            return self.first_by(block, order);
        }
        let is_repeatable = matches!(&block.members[..], [only] if only.item.is_repeatable())
            && !block.conjuncts.iter().any(|it| it.volatile);
        let mut are_all_served = is_repeatable && !orders.is_empty();
        for order in &orders {
            are_all_served =
                are_all_served && self.foresee_block(&block, &[], first_in(order))?.sorted > 0;
        }
        if !are_all_served {
            return self.join_block(block, Wanted::default());
        }
        let firsts = orders
            .iter()
            .map(|order| self.first_by(block.clone(), order));
        let firsts = firsts.collect::<Result<Vec<_>>>()?;
        let estimate = in_turn(&firsts.iter().map(|it| it.estimate).collect::<Vec<_>>());
        let inputs = firsts.into_iter().map(|it| it.node).collect();
        Ok(self.planned(
            Node::Append(Rc::new(Append { inputs })),
            block.slots(),
            estimate,
        ))
    }

    /// The first row whose key is not null, if they come in its order. Otherwise all rows.
    fn first_by(&mut self, mut block: Block, key: &SortKey) -> Result<Planned> {
        let not_null = Expr::new(
            ExprKind::Is {
                operand: Box::new(key.expr.uncollated().clone()),
                test: IsTest::Null,
                negated: true,
            },
            Type::BOOL,
        );
        if self.has_many_nulls(key.expr.uncollated()) {
            block.conjuncts.push(self.weighed(not_null.clone()));
        }
        let planned = self.join_block(block, first_in(key))?;
        if planned.sorted == 0 {
            return Ok(planned);
        }
        let estimate = Estimate {
            rows: 1.0,
            total: planned.estimate.cost_of(Some(1.0)),
            ..planned.estimate
        };
        Ok(
            self.above(planned.checking(vec![not_null]), estimate, |input| {
                Node::Limit(Rc::new(Limit {
                    input,
                    limit: Some(Expr::constant(1i64.into(), Type::INT8)),
                    offset: None,
                    ties: Vec::new(),
                }))
            }),
        )
    }

    /// Groups the input, and makes `readers` take each key from its slot.
    ///
    /// `input.sorted` counts keys of `order`, the [`grouping_order`], and so does that of the result.
    pub(super) fn group(
        &mut self,
        mut input: Planned,
        mut grouping: Grouping,
        order: &[SortKey],
        mut readers: Vec<&mut Expr>,
    ) -> Result<Planned> {
        if !self.conditions.enabled.hash_grouping {
            input = self.sort(input, order.to_vec(), None);
        }
        let sorted = !order.is_empty() && input.sorted == order.len();
        let groups = grouping.sets.iter().map(|set| {
            self.group_count(
                set.iter().map(|&key| &grouping.keys[key]),
                input.estimate.rows,
            )
        });
        let groups: f64 = groups.sum();
        let mut keys = Vec::with_capacity(grouping.keys.len());
        for mut key in grouping.keys {
            let (value, compared_as) = match &mut key.kind {
                ExprKind::CollationKey { operand, .. } => {
                    let placeholder = operand.like(ExprKind::Operand);
                    (std::mem::replace(&mut **operand, placeholder), Some(key))
                }
                _ => (key, None),
            };
            let slot = value
                .as_column()
                .filter(|slot| input.slots.contains(*slot))
                .unwrap_or_else(|| self.new_slot());
            keys.push(GroupKey {
                value,
                compared_as,
                slot,
            });
        }
        // Volatile keys may be equal and have different values. Each goes to one output column first.
        for key in keys.iter().filter(|key| key.value.is_volatile()) {
            if let Some(reader) = readers.iter_mut().find(|reader| ***reader == key.value) {
                reader.kind = ExprKind::Column(key.slot);
            }
        }
        let direct = grouping
            .aggregates
            .iter_mut()
            .filter(|it| it.within_group)
            .flat_map(|it| &mut it.call.args);
        let replaced = |key: &&GroupKey| key.value.as_const().is_none() || grouping.sets.len() > 1;
        for reader in readers.into_iter().map(|reader| &mut *reader).chain(direct) {
            ChildMut::Expr(reader).rewrite(&mut |expr| {
                let Some(key) = keys.iter().filter(replaced).find(|key| key.value == *expr) else {
                    return false;
                };
                expr.kind = ExprKind::Column(key.slot);
                true
            });
        }
        let input = self.expand_sets(input, keys.iter_mut().map(|key| &mut key.value).collect())?;
        for key in &mut keys {
            self.lower(&mut key.value)?;
        }
        let Grouping {
            sets,
            dependent_columns: carried,
            mut aggregates,
            masks,
            ..
        } = grouping;
        for aggregate in &mut aggregates {
            self.lower_children(|visit| aggregate.each_child_mut(visit))?;
        }

        let computed = aggregates
            .iter()
            .map(|aggregate| aggregate.slot)
            .chain(masks.iter().map(|(slot, _)| *slot));
        let slots = keys
            .iter()
            .map(|key| key.slot)
            .chain(carried.iter().copied());
        let slots = slots.chain(computed).collect();
        let folded = input
            .estimate
            .streamed(AGGREGATE * aggregates.len() as f64, input.estimate.rows);
        let estimate = match sorted {
            true => folded.streamed(ROW, groups),
            false if keys.is_empty() => folded.gathered(0.0, groups),
            false => self.hash_grouping(folded, groups),
        };
        let group = Group {
            input: input.node,
            keys,
            sets,
            sorted,
            carried,
            aggregates,
            masks,
        };
        Ok(Planned {
            sorted: if sorted { order.len() } else { 0 },
            ..self.planned(Node::Group(Rc::new(group)), slots, estimate)
        })
    }
}

fn is_one_set(grouping: &Grouping) -> bool {
    matches!(&grouping.sets[..], [set] if set.len() == grouping.keys.len())
        && grouping.masks.is_empty()
}

/// An order in which the rows of each group are adjacent, and that starts as `later` does if it can. It is empty if
/// the rows have to be hashed in any case.
pub(super) fn grouping_order(grouping: &Grouping, later: &[SortKey]) -> Vec<SortKey> {
    let is_plain = |key: &Expr| is_movable(key) && !key.is_collation_key();
    if !is_one_set(grouping) || !grouping.keys.iter().all(is_plain) {
        return Vec::new();
    }
    let leading = later
        .iter()
        .take_while(|key| grouping.keys.contains(&key.expr));
    let mut order: Vec<SortKey> = leading.cloned().collect();
    for key in &grouping.keys {
        if order.iter().all(|sorted| sorted.expr != *key) {
            order.push(SortKey::ascending(key.clone()));
        }
    }
    order
}

/// A condition on the keys alone can be checked before grouping, where an index may serve it.
pub(super) fn move_having_to_where(select: &mut Select) {
    let Some(grouping) = select
        .grouping
        .as_ref()
        .filter(|it| it.sets.len() == 1 && !it.keys.is_empty())
    else {
        return;
    };
    let computed: SlotSet = grouping
        .aggregates
        .iter()
        .map(|it| it.slot)
        .chain(grouping.masks.iter().map(|it| it.0))
        .collect();
    let conditions = conjuncts_of(select.having.take()).into_iter();
    let (early, late): (Vec<_>, Vec<_>) =
        conditions.partition(|it| is_movable(it) && !it.free_slots().intersects(&computed));
    select.having = Expr::all(late);
    select.filter = Expr::all(select.filter.take().into_iter().chain(early).collect());
}

fn first_in(order: &SortKey) -> Wanted<'_> {
    Wanted {
        order: std::slice::from_ref(order),
        limit: Some(1.0),
        ..Wanted::default()
    }
}

/// The order in which the answer comes first, if the aggregate is `min` or `max`.
fn extreme_key(cx: Context, aggregate: &Aggregate) -> Option<SortKey> {
    let descending = match aggregate.call.callee.builtin_name()? {
        "min" => false,
        "max" => true,
        _ => return None,
    };
    let argument = aggregate.call.args.first();
    let mut expr = argument
        .filter(|it| aggregate.filter.is_none() && is_movable(it))?
        .clone();
    if cx.compares_by_key(expr.ty, aggregate.call.collation, Comparing::Order) {
        expr = cx.collation_key(expr, aggregate.call.collation, Comparing::Order);
    }
    Some(SortKey {
        expr,
        descending,
        nulls_first: descending,
    })
}
