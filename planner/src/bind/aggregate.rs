//! Calls of aggregates. Each is handed to the query that it belongs to, and leaves a slot in its place.

use lockpoint_types::{Body, Result, Type, Volatility, bail};

use super::Binder;
use super::collation::Comparing;
use super::scope::Clause;
use crate::ast::{self, FunctionCall};
use crate::tree::{Aggregate, Call, Callee, Child, Expr, ExprKind, Slot, SlotSet, Spelling};

const GROUPING_ARGUMENTS_MAX: usize = 31;

impl Binder<'_> {
    pub(super) fn aggregate(
        &mut self,
        written: &FunctionCall,
        mut call: Call,
        returns: Type,
    ) -> Result<Expr> {
        if written.args.iter().any(|arg| arg.name.is_some()) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "aggregates cannot use named arguments"
            );
        }

        let mut order_by = Vec::new();
        for item in &written.order_by {
            let mut key = self.expr(&item.expr)?;
            if written.distinct {
                let Some(arg) = call
                    .args
                    .iter()
                    .find(|arg| **arg == key || is_implied_cast_of(arg, &key))
                else {
                    let message = "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list";
                    bail!(INVALID_COLUMN_REFERENCE, "{message}");
                };
                key = arg.clone();
            }
            order_by.push(self.sort_key(key, item)?);
        }
        self.apply_collation(&mut call)?;
        let collation = self.result_collation(&call, returns)?;
        if written.distinct {
            for (arg, ty) in call.args.iter_mut().zip(&mut call.types) {
                let value = self.text_if_unknown(arg.take())?;
                *ty = value.ty;
                // The distinct values reach the function in order.
                let value_collation = value.collation;
                self.comparable(value.clone(), Comparing::Equality)?;
                *arg = self.collated(value, value_collation, Comparing::Order)?;
            }
        }
        let filter = self.aggregate_filter(written)?;
        let result = self.register(Aggregate {
            slot: Slot(0),
            ty: returns,
            call,
            distinct: written.distinct,
            order_by,
            within_group: false,
            filter,
        })?;
        Ok(Expr {
            collation,
            ..result
        })
    }

    pub(super) fn aggregate_filter(&mut self, written: &FunctionCall) -> Result<Option<Expr>> {
        self.condition_clause(written.filter.as_ref(), Clause::plain("FILTER"))
    }

    pub(super) fn ordered_set_aggregate(
        &mut self,
        written: &FunctionCall,
        mut args: Vec<Expr>,
    ) -> Result<Expr> {
        let name = &written.name;
        let direct_count = args.len();
        let mut columns = self.exprs(written.order_by.iter().map(|item| &item.expr))?;
        let hypothetical = self
            .cx
            .builtins(None, &name.name)
            .find(|it| matches!(it.body, Body::Hypothetical(_)));
        let (mut call, returns) = if let Some(builtin) = hypothetical {
            if direct_count != columns.len() {
                let types: Vec<Type> = args.iter().chain(&columns).map(|arg| arg.ty).collect();
                bail!(
                    UNDEFINED_FUNCTION,
                    "function {} does not exist",
                    self.describe_call(written, &types)
                );
            }
            for (arg, column) in args.iter_mut().zip(&mut columns) {
                let collation = self.unify(vec![column, arg], "WITHIN GROUP")?.collation;
                column.collation = collation;
                if self
                    .comparable(column.clone(), Comparing::Order)?
                    .is_collation_key()
                {
                    *arg = self.key_of(arg.take(), collation, Comparing::Order);
                }
            }
            args.append(&mut columns);
            (
                Call::new(Callee::Builtin(builtin), args, Spelling::Function),
                builtin.returns,
            )
        } else {
            args.append(&mut columns);
            let types: Vec<Type> = args.iter().map(|arg| arg.ty).collect();
            let candidate = self.best_candidate(
                self.candidates(written, args.len())?,
                written,
                &types,
                "function",
            )?;
            if !matches!(candidate.callee.body(), Some(Body::OrderedSet(_))) {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP"
                );
            }
            if written.order_by.len() != 1 {
                bail!(
                    UNDEFINED_FUNCTION,
                    "function {} does not exist",
                    self.describe_call(written, &types)
                );
            }
            self.apply(candidate, args, written)?
        };
        if written.over.is_some() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "OVER is not supported for ordered-set aggregate {name}"
            );
        }
        // Each column of a hypothetical set has a collation of its own.
        let mut collation = 0;
        if hypothetical.is_none() {
            self.apply_collation(&mut call)?;
            collation = self.result_collation(&call, returns)?;
        }
        let keys = call
            .args
            .split_off(direct_count)
            .into_iter()
            .zip(&written.order_by);
        let order_by = keys
            .map(|(key, item)| self.sort_key(key, item))
            .collect::<Result<_>>()?;
        let filter = self.aggregate_filter(written)?;
        let result = self.register(Aggregate {
            slot: Slot(0),
            ty: returns,
            call,
            distinct: false,
            order_by,
            within_group: true,
            filter,
        })?;
        Ok(Expr {
            collation,
            ..result
        })
    }

    fn register(&mut self, mut aggregate: Aggregate) -> Result<Expr> {
        let mut read = SlotSet::default();
        let mut has_set = false;
        aggregate.each_child(&mut |child| {
            has_set |= matches!(child, Child::Expr(expr) if expr.has_set_call());
            read.add_all(&child.free_slots());
        });
        if has_set {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "aggregate function calls cannot contain set-returning function calls"
            );
        }
        let level = self.owning_level(&read, "aggregate functions")?;
        if aggregate.within_group {
            let mut ordered = SlotSet::default();
            for key in &aggregate.order_by {
                ordered.add_all(&key.expr.free_slots());
            }
            if self
                .innermost_level(&ordered)
                .is_some_and(|own| own < level)
            {
                bail!(
                    GROUPING_ERROR,
                    "outer-level aggregate cannot contain a lower-level variable in its direct arguments"
                );
            }
        }
        let ty = aggregate.ty;
        let mut is_volatile = false;
        aggregate
            .each_child(&mut |child| is_volatile |= child.volatility() == Volatility::Volatile);
        let same = self.scopes[level - 1].aggregates.iter().find(|earlier| {
            aggregate.slot = earlier.slot;
            **earlier == aggregate
        });
        let same = same.map(|earlier| earlier.slot);
        if let Some(slot) = same.filter(|_| !is_volatile) {
            return Ok(Expr::column(slot, ty));
        }
        let slot = self.slot_at(level);
        if let Some(first) = same {
            self.repeated_calls.insert(slot, first);
        }
        self.scopes[level - 1]
            .aggregates
            .push(Aggregate { slot, ..aggregate });
        Ok(Expr::column(slot, ty))
    }

    pub(super) fn grouping_call(&mut self, arguments: &[ast::Expr]) -> Result<Expr> {
        if arguments.len() > GROUPING_ARGUMENTS_MAX {
            bail!(
                TOO_MANY_ARGUMENTS,
                "GROUPING must have fewer than {} arguments",
                GROUPING_ARGUMENTS_MAX + 1
            );
        }
        let arguments = self.exprs(arguments)?;
        let mut read = SlotSet::default();
        for argument in &arguments {
            read.add_all(&argument.free_slots());
        }
        let level = self.owning_level(&read, "grouping operations")?;
        let same = self.scopes[level - 1]
            .masks
            .iter()
            .find(|(_, earlier)| *earlier == arguments)
            .map(|(slot, _)| *slot);
        let slot = same.unwrap_or_else(|| {
            let slot = self.slot_at(level);
            self.scopes[level - 1].masks.push((slot, arguments));
            slot
        });
        Ok(Expr::column(slot, Type::INT4))
    }

    /// An aggregate belongs to the innermost query whose columns it reads, or else to the one that it is in.
    fn owning_level(&self, read: &SlotSet, what: &str) -> Result<usize> {
        let level = self.innermost_level(read).unwrap_or(self.scopes.len());
        let scope = &self.scopes[level - 1];
        if !scope.clause.aggregates {
            bail!(
                GROUPING_ERROR,
                "{what} are not allowed in {}",
                scope.clause.name
            );
        }
        let mut computed = scope
            .aggregates
            .iter()
            .map(|it| it.slot)
            .chain(scope.masks.iter().map(|(slot, _)| *slot));
        if computed.any(|slot| read.contains(slot)) {
            bail!(GROUPING_ERROR, "aggregate function calls cannot be nested");
        }
        if scope
            .windows
            .iter()
            .flat_map(|window| &window.calls)
            .any(|call| read.contains(call.slot))
        {
            bail!(
                GROUPING_ERROR,
                "aggregate function calls cannot contain window function calls"
            );
        }
        Ok(level)
    }

    fn innermost_level(&self, read: &SlotSet) -> Option<usize> {
        let levels = read.iter().map(|slot| self.slot_levels[slot.index()]);
        levels
            .filter(|level| (1..=self.scopes.len()).contains(level))
            .max()
    }

    fn slot_at(&mut self, level: usize) -> Slot {
        let slot = self.new_slot();
        self.slot_levels[slot.index()] = level;
        slot
    }
}

fn is_implied_cast_of(converted: &Expr, value: &Expr) -> bool {
    matches!(&converted.kind, ExprKind::Cast { operand, written: false, .. } if **operand == *value)
}
