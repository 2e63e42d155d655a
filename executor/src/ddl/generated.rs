//! What is particular to generated columns: the limits of virtual ones, and a change of expression.
//!
//! A virtual column is computed when its row is written, like a stored one, since an immutable expression gives the same
//! value then as later. It has PostgreSQL's limits all the same, so that a schema made here loads there.

use std::sync::Arc;

use lockpoint_planner::ast;
use lockpoint_planner::catalog::{ColumnDefault, FIRST_USER_OID, Relation};
use lockpoint_planner::tree::{Callee, Child, Expr, ExprKind};
use lockpoint_txn::TableMode;
use lockpoint_types::{Result, Type, bail};

use super::Editor;
use super::events::Rewrite;
use super::stored::Site;

/// `things` is what cannot be made over a virtual column, in the plural.
pub(super) fn check_not_virtual(table: &Relation, positions: &[usize], things: &str) -> Result<()> {
    if positions.iter().any(|&position| {
        table
            .columns
            .get(position)
            .is_some_and(|column| column.is_virtual)
    }) {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "{things} on virtual generated columns are not supported"
        );
    }
    Ok(())
}

pub(super) fn check_virtual_type(column: &str, ty: Type) -> Result<()> {
    if ty.0 >= FIRST_USER_OID {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "virtual generated column \"{column}\" cannot have a user-defined type or a domain"
        );
    }
    Ok(())
}

pub(super) fn check_virtual_expression(expr: &Expr) -> Result<()> {
    let mut is_built_in = true;
    Child::Expr(expr).walk(&mut |part| {
        if let Child::Expr(expr) = part {
            is_built_in &= expr.ty.0 < FIRST_USER_OID && !calls_users_function(expr);
        }
    });
    if !is_built_in {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "the expression of a virtual generated column cannot use a user-defined function or type"
        );
    }
    Ok(())
}

fn calls_users_function(expr: &Expr) -> bool {
    matches!(&expr.kind, ExprKind::Call(call) if matches!(call.callee, Callee::User(_)))
}

impl Editor<'_> {
    /// `SET EXPRESSION`. Every row gets its new value, and is checked again.
    pub fn set_expression(
        &self,
        before: &Arc<Relation>,
        position: usize,
        expr: &ast::Expr,
    ) -> Result<()> {
        let site = Site::Generated(before, position);
        let bound = self.bind(expr, site)?;
        let default = Some(ColumnDefault::Generated(self.store_bound(&bound, site)?));
        let table = self.set(before.oid, |table: &mut Relation| {
            table.columns[position].default = default
        })?;
        if table.is_partitioned() {
            return Ok(());
        }
        if !table.columns[position].is_virtual {
            self.announce_rewrite(table.oid, Rewrite::Default)?;
        }
        let value = self.lazy_evaluator(bound);
        self.rewrite(before, &mut |old| {
            let mut new = old.to_vec();
            new[position] = value(old)?;
            Ok(new)
        })?;

        let catalog = self.catalog();
        let table = self.relation(table.oid)?;
        if table.columns[position].not_null && catalog.not_null(table.oid, position).is_none() {
            self.verify_not_null(&table, &[position])?;
        }
        let own = catalog
            .constraints(table.oid)
            .filter(|it| it.index().is_none() && it.columns.contains(&position));
        for constraint in own.filter(|it| it.validated) {
            self.verify(constraint)?;
        }
        for key in catalog
            .foreign_keys_over(table.oid)
            .filter(|it| it.validated)
        {
            self.lock(key.parent, TableMode::ShareRowExclusive)?;
            self.lock_descendants(key.parent, TableMode::ShareRowExclusive)?;
            self.verify(key)?;
        }
        Ok(())
    }
}
