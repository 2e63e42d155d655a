//! Planning the clauses of a `SELECT` above its joins, in SQL's order, and passing down to the joins what they want.

use std::rc::Rc;

use lockpoint_types::Result;

use super::block::Rows;
use super::cost::{Disorder, ROW, Wanted};
use super::group::{grouping_order, move_having_to_where};
use super::planned::shared_keys;
use super::pull_up::{Definitions, is_movable, projection_of, substitute};
use super::query::Ending;
use super::window::window_order;
use super::{Planned, Planner};
use crate::plan::{Compute, LockRows, Node};
use crate::tree::{
    ChildMut, Distinct, Expr, ExprKind, From, ScanPurpose, Select, Slot, SlotSet, SortKey,
    SourceKind,
};

impl Planner<'_> {
    /// Everything but `LIMIT`. The sort keys of `ending` are left in the form in which that can evaluate them.
    pub(super) fn select(
        &mut self,
        mut select: Select,
        columns: &[Slot],
        ending: &mut Ending,
    ) -> Result<Planned> {
        move_having_to_where(&mut select);
        self.carry_dependent_keys(&mut select);
        let Select {
            from,
            filter,
            grouping,
            mut having,
            mut windows,
            mut targets,
            mut distinct,
        } = select;
        let last_order = last_order(&distinct, &ending.order_by);
        let last_order = over_input(last_order, columns, &targets);
        if distinct.is_none() {
            ending.order_by.clone_from(&last_order);
        }

        let rows = if from.iter().any(has_locked_table) {
            Rows::Rechecked
        } else {
            Rows::Final
        };
        let block = self.block(from, filter, rows)?;
        let locked = self.locked_tables(&block);
        let recheck = (!locked.is_empty()).then(|| self.recheck(&block));

        // The joins serve the first clause that has a use for an order.
        let group_order = grouping.as_ref().map(|it| grouping_order(it, &last_order));
        let first_order = match (&group_order, windows.first()) {
            (Some(order), _) => order.clone(),
            (None, Some(window)) => window_order(window),
            (None, None) => last_order.clone(),
        };
        let streams = windows.is_empty()
            && first_order.starts_with(&last_order)
            && (grouping.is_none() || !first_order.is_empty());
        let wanted = Wanted {
            order: &first_order,
            limit: ending.expected.filter(|_| streams),
            otherwise: match grouping {
                Some(_) if !first_order.is_empty() => Disorder::Hashed,
                _ => Disorder::Sorted,
            },
        };
        let mut planned = match &grouping {
            Some(grouping) if grouping.keys.is_empty() => self.aggregated_rows(block, grouping)?,
            _ => self.join_block(block, wanted)?,
        };

        let picks_unordered = distinct.is_some() && ending.order_by.is_empty();
        let distinct_keys = distinct
            .iter_mut()
            .flat_map(|(Distinct::Rows(keys) | Distinct::On(keys))| keys);
        let mut keys: Vec<&mut Expr> = ending
            .order_by
            .iter_mut()
            .map(|key| &mut key.expr)
            .chain(distinct_keys)
            .collect();
        if let Some(grouping) = grouping {
            let mut readers: Vec<&mut Expr> = targets
                .iter_mut()
                .chain(&mut having)
                .chain(keys.iter_mut().map(|key| &mut **key))
                .collect();
            for window in &mut windows {
                window.each_child_mut(&mut |child| readers.extend(child.into_expr()));
            }
            planned = self.group(planned, grouping, &first_order, readers)?;
            let having = self.conjuncts(having)?;
            planned = self.filtered(planned, having);
            if !windows.is_empty() {
                planned.sorted = 0;
            }
        }
        let mut order_so_far = first_order;
        planned = self.compute_volatile_window_keys(planned, &mut windows, &mut targets)?;
        for window in windows {
            let order = window_order(&window);
            planned.sorted = planned.sorted.min(shared_keys(&order_so_far, &order));
            planned = self.window(planned, window)?;
            order_so_far = order;
        }
        planned.sorted = planned.sorted.min(shared_keys(&order_so_far, &last_order));

        // What the keys read is computed before sorting; the rest after, and so only for the rows that are taken.
        let mut keyed = SlotSet::default();
        for key in &keys {
            keyed.add_all(&key.free_slots());
        }
        let keyed_targets = columns
            .iter()
            .zip(&targets)
            .filter(|(slot, _)| keyed.contains(**slot))
            .map(|(_, target)| target);
        if keyed_targets
            .chain(keys.iter().map(|key| &**key))
            .any(Expr::has_set_call)
            || picks_unordered && targets.iter().any(Expr::has_set_call)
        {
            planned = self.expand_sets(
                planned,
                targets
                    .iter_mut()
                    .chain(keys.iter_mut().map(|key| &mut **key))
                    .collect(),
            )?;
        }
        for key in keys {
            self.lower(key)?;
        }
        let (mut early, mut late): (Vec<_>, Vec<_>) = columns
            .iter()
            .copied()
            .zip(targets)
            .partition(|(slot, _)| keyed.contains(*slot));
        for (_, target) in &mut early {
            self.lower(target)?;
        }
        // A locked row may turn out to have a newer version, and then all of the list must show that one.
        let again = early
            .iter()
            .filter(|(_, target)| !locked.is_empty() && !target.is_volatile())
            .cloned()
            .collect();
        planned = planned.computing(early);

        let bound = ending
            .bound()
            .filter(|_| locked.is_empty() && !late.iter().any(|(_, target)| target.has_set_call()));
        planned = match &distinct {
            Some(Distinct::Rows(keys)) => {
                let sorted = &ending.order_by[..planned.sorted];
                let are_adjacent = keys
                    .iter()
                    .all(|key| sorted.iter().any(|it| it.expr == *key));
                let distinct = self.first_of_each(planned, keys.clone(), are_adjacent);
                self.sort(distinct, ending.order_by.clone(), bound)
            }
            Some(Distinct::On(keys)) => {
                let order = self::last_order(&distinct, &ending.order_by);
                let leading = order.iter().take_while(|it| keys.contains(&it.expr));
                let are_adjacent = keys
                    .iter()
                    .all(|key| leading.clone().any(|it| it.expr == *key));
                let sorted = self.sort(planned, order, None);
                self.first_of_each(sorted, keys.clone(), are_adjacent)
            }
            None => self.sort(planned, ending.order_by.clone(), bound),
        };
        if let Some(recheck) = recheck {
            planned = planned.under(|input| {
                Node::LockRows(Rc::new(LockRows {
                    input,
                    tables: locked,
                    recheck,
                }))
            });
        }
        planned = self.expand_sets(
            planned.computing(again),
            late.iter_mut().map(|(_, target)| target).collect(),
        )?;
        for (_, target) in &mut late {
            self.lower(target)?;
        }
        Ok(planned.computing(late))
    }

    /// Takes the set-returning calls out of `exprs`, innermost first. Calls of one depth run side by side.
    pub(super) fn expand_sets(
        &mut self,
        mut input: Planned,
        mut exprs: Vec<&mut Expr>,
    ) -> Result<Planned> {
        while exprs.iter().any(|expr| expr.has_set_call()) {
            let mut values = Vec::new();
            for expr in &mut exprs {
                self.take_innermost_sets(expr, &mut values);
            }
            for (_, call) in &mut values {
                self.lower(call)?;
            }
            input.slots.extend(values.iter().map(|(slot, _)| *slot));
            let each = values
                .iter()
                .map(|(_, call)| self.rows_of_call(call))
                .fold(1.0, f64::max);
            let estimate = input
                .estimate
                .streamed(each * ROW, input.estimate.rows * each);
            let node = Node::ExpandSets(Rc::new(Compute {
                input: input.node,
                values,
            }));
            input = self.planned(node, input.slots, estimate);
        }
        Ok(input)
    }

    fn take_innermost_sets(&mut self, expr: &mut Expr, calls: &mut Vec<(Slot, Expr)>) -> bool {
        let mut found = false;
        expr.each_child_mut(&mut |child| {
            found |= child
                .into_expr()
                .is_some_and(|child| self.take_innermost_sets(child, calls))
        });
        if found || !expr.is_set_call() {
            return found;
        }
        let same = calls
            .iter()
            .find(|(_, call)| call == expr && !call.is_volatile())
            .map(|(slot, _)| *slot);
        let slot = same.unwrap_or_else(|| self.new_slot());
        let call = std::mem::replace(expr, expr.like(ExprKind::Column(slot)));
        calls.extend(same.is_none().then_some((slot, call)));
        true
    }
}

/// Whether the query that has this item locks rows of it. A subquery that is more than a projection locks its own.
fn has_locked_table(from: &From) -> bool {
    from.sources().into_iter().any(|source| match &source.kind {
        SourceKind::Relation { purpose, .. } => matches!(purpose, ScanPurpose::Lock(_)),
        _ => projection_of(source).is_some_and(|query| query.from().iter().any(has_locked_table)),
    })
}

/// The order that the last sort of a `SELECT` makes.
fn last_order(distinct: &Option<Distinct>, order_by: &[SortKey]) -> Vec<SortKey> {
    let mut order = order_by.to_vec();
    if let Some(Distinct::On(keys)) = distinct {
        let unsorted = keys
            .iter()
            .filter(|key| order_by.iter().all(|it| it.expr != **key));
        order.extend(unsorted.cloned().map(SortKey::ascending));
    }
    order
}

/// An order with the output columns in it replaced by their expressions, where that changes nothing.
fn over_input(mut order: Vec<SortKey>, columns: &[Slot], targets: &[Expr]) -> Vec<SortKey> {
    if order.is_empty() {
        return order;
    }
    let movable = columns.iter().zip(targets).filter(|(_, it)| is_movable(it));
    let movable: Definitions = movable.map(|(slot, it)| (*slot, it.clone())).collect();
    for key in &mut order {
        substitute(ChildMut::Expr(&mut key.expr), &movable);
    }
    order
}
