//! `SELECT`: its list, `DISTINCT` and `ORDER BY`.

use lockpoint_types::{Error, Result, bail, error};

use super::collation::{Comparing, check_no_conflict};
use super::scope::{Clause, RangeColumn};
use super::{Binder, column_name};
use crate::ast::{self, Direction, ExprKind as Syntax, Literal};
use crate::stored::Reference;
use crate::tree::{Body, ChildMut, Distinct, Expr, ExprKind, OutputColumn, Query, Select, SortKey};

const OUTPUT_COLUMNS_MAX: usize = 1664;

/// A select list: each column, and the expression that gives it.
#[derive(Default)]
pub(super) struct Outputs {
    pub columns: Vec<OutputColumn>,
    pub targets: Vec<Expr>,
}

impl Binder<'_> {
    pub(super) fn select(
        &mut self,
        select: &ast::Select,
        order_by: &[ast::OrderItem],
    ) -> Result<Query> {
        let from = self.bind_from_list(&select.from)?;
        self.window_clause(&select.windows)?;
        let mut outputs = self.in_clause(Clause::SELECT, |binder| binder.outputs(&select.items))?;
        let filter = self.condition_clause(select.filter.as_ref(), Clause::plain("WHERE"))?;
        let having = self.condition_clause(select.having.as_ref(), Clause::HAVING)?;
        let order_by = self.order_by(
            order_by,
            &mut outputs,
            Clause {
                name: "ORDER BY",
                ..Clause::SELECT
            },
        )?;
        let grouping = self.group_by(select, &mut outputs)?;
        let distinct = select
            .distinct
            .as_ref()
            .map(|it| self.distinct(it, &mut outputs, &order_by))
            .transpose()?;

        let Outputs { columns, targets } = outputs;
        let windows = std::mem::take(&mut self.scope().windows);
        let mut select = Select {
            from,
            filter,
            grouping,
            having,
            windows,
            targets,
            distinct,
        };
        self.finish_grouping(&mut select, &order_by)?;
        Ok(Query {
            order_by,
            ..Query::new(Body::Select(Box::new(select)), columns)
        })
    }

    pub(super) fn outputs(&mut self, items: &[ast::SelectItem]) -> Result<Outputs> {
        let mut outputs = Outputs::default();
        for item in items {
            let columns = match self.expansion(&item.expr)? {
                Some(columns) => columns,
                None => vec![self.item(item)?],
            };
            for RangeColumn {
                name,
                value,
                origin,
            } in columns
            {
                outputs.columns.push(OutputColumn {
                    origin,
                    ..self.output_column(name, &value)?
                });
                outputs.targets.push(value);
            }
            if outputs.columns.len() > OUTPUT_COLUMNS_MAX {
                bail!(
                    TOO_MANY_COLUMNS,
                    "target lists can have at most {OUTPUT_COLUMNS_MAX} entries"
                );
            }
        }
        Ok(outputs)
    }

    fn item(&mut self, item: &ast::SelectItem) -> Result<RangeColumn> {
        let (value, origin) = match &item.expr.kind {
            Syntax::Column(names) => self
                .column(names)
                .map(|it| (it.value, it.origin))
                .map_err(|it| it.at(item.expr.at))?,
            Syntax::Resolved(resolved)
                if let Reference::Column { source, column } = &resolved.reference =>
            {
                let column = self.numbered_column(*source, column)?;
                (column.value, column.origin)
            }
            _ => (self.expr(&item.expr)?, None),
        };
        let name = match (&item.alias, &item.expr.kind, &value.kind) {
            (Some(alias), ..) => alias,
            (None, Syntax::Subquery(_), ExprKind::Subquery(subquery)) => {
                &subquery.query.columns[0].name
            }
            (None, ..) => column_name(&item.expr),
        };
        Ok(RangeColumn {
            name: name.to_owned(),
            value,
            origin,
        })
    }

    /// A fresh slot for values like `value`.
    pub(super) fn output_column(&mut self, name: String, value: &Expr) -> Result<OutputColumn> {
        let slot = self.new_slot();
        if value.ty == lockpoint_types::Type::RECORD
            && let Some(shape) = self.record_shape(value)?
        {
            self.slot_shapes.insert(slot, shape);
        }
        Ok(OutputColumn {
            name,
            slot,
            ty: value.ty,
            typmod: value.typmod,
            collation: value.collation,
            origin: None,
        })
    }

    pub(super) fn order_by(
        &mut self,
        items: &[ast::OrderItem],
        outputs: &mut Outputs,
        clause: Clause,
    ) -> Result<Vec<SortKey>> {
        let mut keys = Vec::with_capacity(items.len());
        for item in items {
            let key = self.output_or_expr(&item.expr, outputs, clause)?;
            keys.push(self.sort_key(key, item)?);
        }
        Ok(keys)
    }

    pub(super) fn sort_key(&mut self, key: Expr, item: &ast::OrderItem) -> Result<SortKey> {
        let descending = match &item.direction {
            Direction::Ascending => false,
            Direction::Descending => true,
            Direction::Using(operator) => match operator.symbol.as_str() {
                "<" | "~<~" => false,
                ">" | "~>~" => true,
                other => bail!(
                    WRONG_OBJECT_TYPE,
                    "operator {other} is not a valid ordering operator"
                ),
            },
        };
        let key = self.text_if_unknown(key)?;
        let expr = match &item.direction {
            // These compare bytes, whatever the collation.
            Direction::Using(operator) if operator.symbol.starts_with('~') => key,
            _ => self
                .comparable(key, Comparing::Order)
                .map_err(|error| error.at(item.expr.at))?,
        };
        Ok(SortKey {
            expr,
            descending,
            nulls_first: item.nulls_first.unwrap_or(descending),
        })
    }

    /// A reference to the output column that `expr` names, numbers or repeats; otherwise `expr` itself.
    fn output_or_expr(
        &mut self,
        expr: &ast::Expr,
        outputs: &mut Outputs,
        clause: Clause,
    ) -> Result<Expr> {
        let position = match named_output(expr, outputs, clause.name)? {
            Some(position) => position,
            None => {
                let first_new_slot = self.slot_levels.len();
                let bound = self.in_clause(clause, |binder| binder.expr(expr))?;
                let repeats = |target: &Expr| self.is_same_expression(target, &bound);
                let Some(position) = outputs.targets.iter().position(repeats) else {
                    return Ok(bound);
                };
                self.forget_calls_from(first_new_slot);
                position
            }
        };
        self.settle_output(outputs, position)?;
        if outputs.targets[position].as_column().is_none() {
            check_no_conflict(&outputs.targets[position])?;
        }
        Ok(outputs.columns[position].reference())
    }

    /// Equality, for which a volatile aggregate or window call is the same as the one that it repeats.
    fn is_same_expression(&self, one: &Expr, other: &Expr) -> bool {
        if self.repeated_calls.is_empty() {
            return one == other;
        }
        let with_first_calls = |expr: &Expr| {
            let mut expr = expr.clone();
            ChildMut::Expr(&mut expr).rewrite(&mut |part| {
                if let Some(first) = part
                    .as_column()
                    .and_then(|slot| self.repeated_calls.get(&slot))
                {
                    part.kind = ExprKind::Column(*first);
                }
                false
            });
            expr
        };
        with_first_calls(one) == with_first_calls(other)
    }

    /// Drops the aggregate and window calls of an expression that turned out not to be needed.
    fn forget_calls_from(&mut self, first_slot: usize) {
        let scope = self.scope();
        scope
            .aggregates
            .retain(|aggregate| aggregate.slot.index() < first_slot);
        for window in &mut scope.windows {
            window.calls.retain(|call| call.slot.index() < first_slot);
        }
    }

    /// An untyped output column that is sorted or grouped by becomes text.
    pub(super) fn settle_output(&mut self, outputs: &mut Outputs, position: usize) -> Result<()> {
        outputs.targets[position] = self.text_if_unknown(outputs.targets[position].take())?;
        outputs.columns[position].ty = outputs.targets[position].ty;
        Ok(())
    }

    fn distinct(
        &mut self,
        distinct: &ast::Distinct,
        outputs: &mut Outputs,
        order_by: &[SortKey],
    ) -> Result<Distinct> {
        let mut keys = Vec::new();
        let sorted = || order_by.iter().map(|key| key.expr.uncollated());
        let ast::Distinct::On(written) = distinct else {
            for position in 0..outputs.columns.len() {
                self.settle_output(outputs, position)?;
                keys.push(
                    self.comparable(outputs.columns[position].reference(), Comparing::Equality)?,
                );
            }
            if !sorted().all(|key| keys.iter().any(|output| output.uncollated() == key)) {
                bail!(
                    INVALID_COLUMN_REFERENCE,
                    "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
                );
            }
            return Ok(Distinct::Rows(keys));
        };
        for expr in written {
            let key = self.output_or_expr(
                expr,
                outputs,
                Clause {
                    name: "DISTINCT ON",
                    ..Clause::SELECT
                },
            )?;
            let key = self.text_if_unknown(key)?;
            keys.push(self.comparable(key, Comparing::Equality)?);
        }
        let leading: Vec<&Expr> = sorted()
            .take_while(|key| keys.iter().any(|it| it.uncollated() == *key))
            .collect();
        if leading.len() < order_by.len()
            && !keys.iter().all(|key| leading.contains(&key.uncollated()))
        {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
            );
        }
        Ok(Distinct::On(keys))
    }
}

/// The output column that a bare name or number denotes.
pub(super) fn named_output(
    expr: &ast::Expr,
    outputs: &Outputs,
    clause: &str,
) -> Result<Option<usize>> {
    match &expr.kind {
        Syntax::Column(names) if names.len() == 1 => {
            let mut matches = (0..outputs.columns.len())
                .filter(|position| outputs.columns[*position].name == names[0]);
            let first = matches.next();
            if first.is_some_and(|first| {
                matches.any(|other| outputs.targets[other] != outputs.targets[first])
            }) {
                return Err(
                    error!(AMBIGUOUS_COLUMN, "{clause} \"{}\" is ambiguous", names[0]).at(expr.at),
                );
            }
            Ok(first)
        }
        Syntax::Literal(Literal::Integer(number)) => match usize::try_from(*number) {
            Ok(number) if (1..=outputs.columns.len()).contains(&number) => Ok(Some(number - 1)),
            _ => Err(error!(
                INVALID_COLUMN_REFERENCE,
                "{clause} position {number} is not in select list"
            )
            .at(expr.at)),
        },
        Syntax::Literal(_) => {
            Err(Error::syntax(format!("non-integer constant in {clause}")).at(expr.at))
        }
        _ => Ok(None),
    }
}
