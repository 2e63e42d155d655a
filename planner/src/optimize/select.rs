//! Planning the clauses of a `SELECT` above its joins: grouping, windows, the select list, sorting and row locks.

use std::collections::HashMap;
use std::rc::Rc;

use lockpoint_types::collation::Comparing;
use lockpoint_types::{Result, Type};

use super::access::Wanted;
use super::block::{Block, Rows, conjuncts_of, exprs_of};
use super::pull_up::{is_movable, projection_of, substitute};
use super::query::Ending;
use super::{Planned, Planner};
use crate::Context;
use crate::ast::IsTest;
use crate::plan::{Compute, DistinctNode, Group, GroupKey, Limit, LockRows, Node, WindowNode};
use crate::tree::{
    ChildMut, Distinct, Expr, ExprKind, From, Grouping, ScanPurpose, Select, Slot, SlotSet,
    SortKey, SourceKind, Window,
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
        let Select {
            from,
            filter,
            grouping,
            mut having,
            mut windows,
            mut targets,
            mut distinct,
        } = select;
        let movable = columns
            .iter()
            .zip(&targets)
            .filter(|(_, target)| !ending.order_by.is_empty() && is_movable(target));
        let movable: HashMap<Slot, Expr> = movable
            .map(|(slot, target)| (*slot, target.clone()))
            .collect();
        if distinct.is_none() {
            for key in &mut ending.order_by {
                substitute(ChildMut::Expr(&mut key.expr), &movable);
            }
        }

        let rows = if from.iter().any(has_locked_table) {
            Rows::Rechecked
        } else {
            Rows::Final
        };
        let block = self.block(from, filter, rows)?;
        let locked = self.locked_tables(&block);
        let recheck = (!locked.is_empty()).then(|| self.recheck(&block));
        let keeps_order = grouping.is_none() && windows.is_empty() && distinct.is_none();
        let wanted = if keeps_order {
            Wanted {
                order: &ending.order_by,
                limited: ending.limit.is_some(),
            }
        } else {
            Wanted::default()
        };
        let mut planned = match grouping
            .as_ref()
            .and_then(|grouping| extreme_key(self.cx, grouping))
        {
            Some(key) => self.first_by(block, key)?,
            None => self.join_block(block, wanted)?,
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
            planned = self
                .group(planned, grouping, readers)?
                .filtered(exprs_of(self.conjuncts(having)?));
        }
        planned = self.compute_volatile_window_keys(planned, &mut windows, &mut targets)?;
        for window in windows {
            planned = self.window(planned, window)?;
        }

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
        planned = match distinct {
            Some(Distinct::Rows(keys)) => {
                self.sort(first_of_each(planned, keys), ending.order_by.clone(), bound)
            }
            Some(Distinct::On(keys)) => {
                let unsorted = keys
                    .iter()
                    .filter(|key| ending.order_by.iter().all(|sorted| sorted.expr != **key));
                let order = ending
                    .order_by
                    .iter()
                    .cloned()
                    .chain(unsorted.cloned().map(ascending))
                    .collect();
                first_of_each(self.sort(planned, order, None), keys)
            }
            None if planned.sorted => planned,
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

    /// The rows that a lone `min` or `max` needs: just the first that is not null, if an index gives them in order.
    fn first_by(&mut self, block: Block, key: SortKey) -> Result<Planned> {
        let planned = self.join_block(
            block,
            Wanted {
                order: std::slice::from_ref(&key),
                limited: true,
            },
        )?;
        if !planned.sorted {
            return Ok(planned);
        }
        let not_null = Expr::new(
            ExprKind::Is {
                operand: Box::new(key.expr.uncollated().clone()),
                test: IsTest::Null,
                negated: true,
            },
            Type::BOOL,
        );
        let limit = Some(Expr::constant(1i64.into(), Type::INT8));
        Ok(planned.filtered(vec![not_null]).under(|input| {
            Node::Limit(Rc::new(Limit {
                input,
                limit,
                offset: None,
                ties: Vec::new(),
            }))
        }))
    }

    /// Groups the input, and makes `readers` take each key from its slot.
    fn group(
        &mut self,
        input: Planned,
        mut grouping: Grouping,
        mut readers: Vec<&mut Expr>,
    ) -> Result<Planned> {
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
        let slots: Vec<Slot> = keys
            .iter()
            .map(|key| key.slot)
            .chain(carried.iter().copied())
            .chain(computed)
            .collect();
        let rows = if keys.is_empty() {
            1.0
        } else {
            input.rows.sqrt()
        };
        Ok(Planned::new(
            Node::Group(Rc::new(Group {
                input: input.node,
                keys,
                sets,
                carried,
                aggregates,
                masks,
                sorted: false,
            })),
            slots,
            rows,
        ))
    }

    /// A volatile key has one value for each row: the sort, every window that has it, and the output column that
    /// repeats it all read that from a slot.
    fn compute_volatile_window_keys(
        &mut self,
        mut input: Planned,
        windows: &mut [Window],
        targets: &mut [Expr],
    ) -> Result<Planned> {
        let mut computed: Vec<(Slot, Expr)> = Vec::new();
        let keys = windows.iter_mut().flat_map(|window| {
            let sorted = window.order_by.iter_mut().map(|key| &mut key.expr);
            window.partition_by.iter_mut().chain(sorted)
        });
        for key in keys.filter(|key| key.is_volatile()) {
            let key = match &mut key.kind {
                ExprKind::CollationKey { operand, .. } => &mut **operand,
                _ => key,
            };
            let known = computed
                .iter()
                .find(|(_, value)| value == key)
                .map(|(slot, _)| *slot);
            let slot = known.unwrap_or_else(|| self.new_slot());
            if known.is_none() {
                if let Some(target) = targets.iter_mut().find(|target| *target == key) {
                    target.kind = ExprKind::Column(slot);
                }
                computed.push((slot, key.clone()));
            }
            key.kind = ExprKind::Column(slot);
        }
        input = self.expand_sets(input, computed.iter_mut().map(|(_, value)| value).collect())?;
        for (_, value) in &mut computed {
            self.lower(value)?;
        }
        Ok(input.computing(computed))
    }

    fn window(&mut self, input: Planned, mut window: Window) -> Result<Planned> {
        let keys = window
            .partition_by
            .iter_mut()
            .chain(window.order_by.iter_mut().map(|key| &mut key.expr));
        let input = self.expand_sets(input, keys.collect())?;
        self.lower_children(|visit| window.each_child_mut(visit))?;
        let order = window
            .partition_by
            .iter()
            .cloned()
            .map(ascending)
            .chain(window.order_by.iter().cloned());
        let mut sorted = self.sort(input, order.collect(), None);
        let saved = self.saved(&sorted);
        sorted
            .slots
            .extend(window.calls.iter().map(|call| call.slot));
        Ok(sorted.under(|input| {
            Node::Window(Rc::new(WindowNode {
                input,
                window,
                saved,
            }))
        }))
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
            input = Planned {
                sorted: false,
                ..input.under(|input| Node::ExpandSets(Rc::new(Compute { input, values })))
            };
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

/// A condition on the keys alone can be checked before grouping, where an index may serve it.
fn move_having_to_where(select: &mut Select) {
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

/// The order in which the answer comes first, if all that a query asks for is one `min` or `max`.
fn extreme_key(cx: Context, grouping: &Grouping) -> Option<SortKey> {
    let ([aggregate], []) = (&grouping.aggregates[..], &grouping.keys[..]) else {
        return None;
    };
    let descending = ["min", "max"]
        .iter()
        .position(|name| Some(*name) == aggregate.call.callee.builtin_name())?
        == 1;
    let mut expr = aggregate
        .call
        .args
        .first()
        .filter(|arg| aggregate.filter.is_none() && is_movable(arg))?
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

pub(super) fn first_of_each(input: Planned, keys: Vec<Expr>) -> Planned {
    let saved = input.slots.iter().collect();
    input.under(|input| {
        Node::Distinct(Rc::new(DistinctNode {
            input,
            keys,
            saved,
            sorted: false,
        }))
    })
}

fn ascending(expr: Expr) -> SortKey {
    SortKey {
        expr,
        descending: false,
        nulls_first: false,
    }
}
