//! The one write to a system relation that is accepted, as the DDL that it stands for.
//!
//! Fixture loaders such as Rails' clear `pg_constraint.convalidated` and then run `VALIDATE CONSTRAINT`, to check rows
//! that went in while the triggers were off.

use lockpoint_planner::catalog::{Constraint, Relation};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Result, Value, bail};

use super::Editor;
use crate::runner::Runner;

/// `new` differs from `old` in `convalidated` at most, which the binder has seen to. Setting it checks the rows.
pub(crate) fn update_constraint_row(
    runner: &Runner,
    catalog: &Relation,
    old: &[Value],
    new: &[Value],
) -> Result<()> {
    let position = |name| {
        catalog
            .column_position(name)
            .ok_or_else(|| Error::internal("pg_constraint has lost a column"))
    };
    let Value::Oid(oid) = old[position("oid")?] else {
        return Err(Error::internal("a constraint has no OID"));
    };
    let Some(validated) = new[position("convalidated")?].as_bool() else {
        bail!(
            NOT_NULL_VIOLATION,
            "null value in column \"convalidated\" of relation \"pg_constraint\" violates not-null constraint"
        );
    };
    let editor = Editor::new(runner);
    if let Some(constraint) = editor.catalog().constraint(oid) {
        editor.lock(constraint.parent, TableMode::ShareUpdateExclusive)?;
    }
    // It may have been dropped or changed during the wait.
    let Some(constraint) = editor.catalog().constraint(oid).cloned() else {
        return Ok(());
    };
    if constraint.validated == validated {
        return Ok(());
    }
    if constraint.index().is_some()
        || constraint.not_enforced
        || editor.catalog().relation(constraint.parent).is_none()
    {
        return Err(Error::unsupported(
            "changing convalidated of anything but a table's enforced check or foreign key",
        ));
    }
    if validated {
        editor.verify(&constraint)?;
    }
    editor.set(oid, |constraint: &mut Constraint| {
        constraint.validated = validated
    })?;
    Ok(())
}
