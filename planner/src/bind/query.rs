//! What surrounds a query's body, and the bodies other than `SELECT`: `VALUES` and set operations.

use lockpoint_types::{Error, Result, Type, bail, error};

use super::collation::Comparing;
use super::column::computed;
use super::scope::{Clause, Range, Scope};
use super::select::Outputs;
use super::{Binder, Coercion};
use crate::ast::{self, QueryBody, SetOperator};
use crate::tree::{Body, Branch, Expr, OutputColumn, Query, SetOperation};

impl Binder<'_> {
    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Query> {
        let mut bound = self.untyped_query(query)?;
        self.settle_result(&mut bound)?;
        Ok(bound)
    }

    /// A query whose untyped literals are still untyped in its result, for `UNION` or `INSERT` to decide.
    pub(super) fn untyped_query(&mut self, query: &ast::Query) -> Result<Query> {
        self.descend()?;
        self.with(query.with.as_ref(), |binder| {
            binder.query_with_body(query, |binder| match &query.body {
                QueryBody::Select(select) => binder.select(select, &query.order_by),
                QueryBody::Values(rows) => binder.values(rows),
                QueryBody::SetOperation {
                    operator,
                    all,
                    left,
                    right,
                } => {
                    let left = binder.untyped_query(left)?;
                    let right = binder.untyped_query(right)?;
                    binder.set_operation(*operator, *all, left, right)
                }
            })
        })
    }

    /// Binds the body in a scope of its own, then `ORDER BY`, `LIMIT` and locking clauses.
    pub(super) fn query_with_body(
        &mut self,
        query: &ast::Query,
        body: impl FnOnce(&mut Self) -> Result<Query>,
    ) -> Result<Query> {
        let bound = self.in_scope(Scope::default(), |binder| {
            let mut bound = body(binder)?;
            if !matches!(query.body, QueryBody::Select(_)) && !query.order_by.is_empty() {
                binder.order_by_result(&mut bound, &query.order_by)?;
            }
            bound.limit = binder.row_count(query.limit.as_ref(), "LIMIT")?;
            bound.offset = binder.row_count(query.offset.as_ref(), "OFFSET")?;
            bound.with_ties = query.with_ties;
            if query.with_ties
                && query
                    .limit
                    .as_ref()
                    .is_some_and(|limit| limit.kind == ast::ExprKind::Literal(ast::Literal::Null))
            {
                bail!(
                    INVALID_ROW_COUNT_IN_LIMIT_CLAUSE,
                    "row count cannot be null in FETCH FIRST ... WITH TIES clause"
                );
            }
            for clause in &query.locking {
                binder.lock_rows(&mut bound, clause)?;
            }
            Ok(bound)
        });
        Ok(bound?.0)
    }

    fn row_count(
        &mut self,
        count: Option<&ast::Expr>,
        clause: &'static str,
    ) -> Result<Option<Expr>> {
        let Some(count) = count else { return Ok(None) };
        let bound = self.in_clause(Clause::plain(clause), |binder| binder.expr(count))?;
        self.check_reads_no_column(&bound, clause)?;
        self.coerce_argument(bound, Type::INT8, clause)
            .map(Some)
            .map_err(|error| error.at(count.at))
    }

    fn order_by_result(&mut self, query: &mut Query, items: &[ast::OrderItem]) -> Result<()> {
        let columns = query
            .columns
            .iter()
            .map(|column| computed(&column.name, column.reference()));
        self.scope()
            .ranges
            .push(Range::new(None, columns.collect()));
        let targets = query.columns.iter().map(OutputColumn::reference).collect();
        let mut outputs = Outputs {
            columns: query.columns.clone(),
            targets,
        };
        query.order_by = self.order_by(items, &mut outputs, Clause::plain("ORDER BY"))?;
        self.scope().ranges.clear();
        if matches!(query.body, Body::SetOperation(_))
            && query
                .order_by
                .iter()
                .any(|key| key.expr.uncollated().as_column().is_none())
        {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "invalid UNION/INTERSECT/EXCEPT ORDER BY clause"
            );
            return Err(
                error.detail("Only result column names can be used, not expressions or functions.")
            );
        }
        Ok(())
    }

    fn values(&mut self, rows: &[Vec<ast::Expr>]) -> Result<Query> {
        let rows = self.in_clause(Clause::plain("VALUES"), |binder| {
            rows.iter().map(|row| binder.expr_list(row)).collect()
        });
        self.values_query(rows?)
    }

    pub(super) fn values_query(&mut self, mut rows: Vec<Vec<Expr>>) -> Result<Query> {
        let width = rows.first().map_or(0, Vec::len);
        if rows.iter().any(|row| row.len() != width) {
            return Err(Error::syntax("VALUES lists must all be the same length"));
        }
        let mut columns = Vec::with_capacity(width);
        for position in 0..width {
            let model = self.unify(
                rows.iter_mut().map(|row| &mut row[position]).collect(),
                "VALUES",
            )?;
            let column =
                self.output_column(format!("column{}", position + 1), &rows[0][position])?;
            columns.push(OutputColumn {
                typmod: model.typmod,
                collation: model.collation,
                ..column
            });
        }
        Ok(Query::new(Body::Values(rows), columns))
    }

    pub(super) fn set_operation(
        &mut self,
        operator: SetOperator,
        all: bool,
        left: Query,
        right: Query,
    ) -> Result<Query> {
        let name = match operator {
            SetOperator::Union => "UNION",
            SetOperator::Intersect => "INTERSECT",
            SetOperator::Except => "EXCEPT",
        };
        if left.columns.len() != right.columns.len() {
            bail!(
                SYNTAX_ERROR,
                "each {name} query must have the same number of columns"
            );
        }
        let [mut left, mut right] = [left, right].map(|query| Branch {
            query,
            values: Vec::new(),
        });
        let mut columns = Vec::new();
        let mut keys = Vec::new();
        for position in 0..left.query.columns.len() {
            let ty = self.choose_type(
                &[
                    left.query.columns[position].ty,
                    right.query.columns[position].ty,
                ],
                name,
            )?;
            for branch in [&mut left, &mut right] {
                self.give_output_type(&mut branch.query, position, ty)?;
                branch
                    .values
                    .push(branch.query.columns[position].reference());
            }
            let model = self.unify(
                vec![&mut left.values[position], &mut right.values[position]],
                name,
            )?;
            let column = self.output_column(
                left.query.columns[position].name.clone(),
                &left.values[position],
            )?;
            // `COLLATE` in a branch's select list wins over the other branch's column.
            let written = [&left, &right].map(|branch| match &branch.query.body {
                Body::Select(select) if select.targets[position].ty == ty => {
                    &select.targets[position]
                }
                _ => &branch.values[position],
            });
            let column = OutputColumn {
                typmod: model.typmod,
                collation: self.merged_collation(written)?,
                ..column
            };
            if !all || operator != SetOperator::Union {
                keys.push(self.comparable(column.reference(), Comparing::Equality)?);
            }
            columns.push(column);
        }
        Ok(Query::new(
            Body::SetOperation(Box::new(SetOperation {
                operator,
                all,
                left,
                right,
                keys,
            })),
            columns,
        ))
    }

    /// Gives a type to an output column that has none yet.
    pub(super) fn give_output_type(
        &mut self,
        query: &mut Query,
        position: usize,
        ty: Type,
    ) -> Result<()> {
        let column = &mut query.columns[position];
        let target = match &mut query.body {
            Body::Select(select) if column.ty == Type::UNKNOWN => &mut select.targets[position],
            Body::Modify(modify) if column.ty == Type::UNKNOWN => &mut modify.returning[position],
            _ => return Ok(()),
        };
        *target = self.coerce(target.take(), ty, -1, Coercion::Implicit)?;
        column.ty = target.ty;
        Ok(())
    }

    /// Makes the untyped columns text.
    pub(super) fn settle_result(&mut self, query: &mut Query) -> Result<()> {
        for position in 0..query.columns.len() {
            self.give_output_type(query, position, Type::TEXT)?;
        }
        Ok(())
    }
}
