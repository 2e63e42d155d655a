//! Queries inside expressions.

use lockpoint_types::{Error, RecordShape, Result, Type, TypeCatalog, bail};

use super::Binder;
use crate::ast::{self, ExprKind as Syntax, Operator, Quantifier};
use crate::tree::{Expr, ExprKind, OutputColumn, Query, Same, SubplanUse, Subquery};

impl Binder<'_> {
    fn subquery(&mut self, query: &ast::Query) -> Result<Query> {
        let clause = self.scope().clause;
        if !clause.subqueries {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot use subquery in {}",
                clause.name.trim_end_matches('s')
            );
        }
        self.query(query)
    }

    pub(super) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Expr> {
        let query = self.subquery(query)?;
        Ok(only_column(&query)?.like(node(query, SubplanUse::Scalar)))
    }

    pub(super) fn exists(&mut self, query: &ast::Query) -> Result<Expr> {
        Ok(Expr::new(
            node(self.subquery(query)?, SubplanUse::Exists),
            Type::BOOL,
        ))
    }

    pub(super) fn array_subquery(&mut self, query: &ast::Query) -> Result<Expr> {
        let query = self.subquery(query)?;
        let column = only_column(&query)?;
        let is_array = self.cx.catalog.domain(column.ty).is_none()
            && self.cx.catalog.element_type(column.ty).is_some();
        let ty = if is_array {
            column.ty
        } else {
            self.array_of(column.ty)?
        };
        Ok(Expr {
            ty,
            ..column.like(node(query, SubplanUse::Array))
        })
    }

    pub(super) fn quantified_subquery(
        &mut self,
        op: &Operator,
        quantifier: Quantifier,
        left: &ast::Expr,
        query: &ast::Query,
    ) -> Result<Expr> {
        let query = self.subquery(query)?;
        let left = match &left.kind {
            Syntax::Row { fields, .. } => self.expr_list(fields)?,
            _ => vec![self.expr(left)?],
        };
        check_width(left.len(), query.columns.len())?;
        let test = Box::new(self.compare_rows(
            op,
            left,
            query.columns.iter().map(OutputColumn::reference).collect(),
        )?);
        Ok(Expr::new(
            node(query, SubplanUse::Quantified { quantifier, test }),
            Type::BOOL,
        ))
    }

    pub(super) fn compare_row_with_subquery(
        &mut self,
        op: &Operator,
        left: &[ast::Expr],
        query: &ast::Query,
    ) -> Result<Expr> {
        let left = self.expr_list(left)?;
        let right = self.subquery_fields(query)?;
        check_width(left.len(), right.len())?;
        self.compare_rows(op, left, right)
    }

    /// The columns of a subquery's one row. Each holds a copy of the subquery.
    pub(super) fn subquery_fields(&mut self, query: &ast::Query) -> Result<Vec<Expr>> {
        let before = self.tree_nodes;
        let query = self.subquery(query)?;
        let columns: Vec<Expr> = query.columns.iter().map(OutputColumn::reference).collect();
        self.tree_nodes += (self.tree_nodes - before) * columns.len();
        self.descend()?;
        let shape = Same(RecordShape::anonymous(
            columns.iter().map(|column| (column.ty, column.collation)),
        ));
        let record = Box::new(Expr::new(node(query, SubplanUse::Row(shape)), Type::RECORD));
        let field = |(position, column): (usize, &Expr)| {
            column.like(ExprKind::Field {
                record: record.clone(),
                position,
            })
        };
        Ok(columns.iter().enumerate().map(field).collect())
    }
}

fn node(query: Query, usage: SubplanUse) -> ExprKind {
    ExprKind::Subquery(Box::new(Subquery { query, usage }))
}

fn only_column(query: &Query) -> Result<Expr> {
    match &query.columns[..] {
        [column] => Ok(column.reference()),
        _ => Err(Error::syntax("subquery must return only one column")),
    }
}

fn check_width(wanted: usize, given: usize) -> Result<()> {
    if wanted != given {
        bail!(
            SYNTAX_ERROR,
            "subquery has too {} columns",
            if given > wanted { "many" } else { "few" }
        );
    }
    Ok(())
}
