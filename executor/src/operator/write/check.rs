//! The constraints that one row can break on its own, and the wording that all violations share.

use lockpoint_planner::catalog::{Constraint, Extent, Relation};
use lockpoint_planner::tree::{Guarded, PolicyCheck};
use lockpoint_types::{Error, Result, Type, Value, bail, error, identifier, io, period};

use crate::context::Context;
use crate::eval;
use crate::table::Table;

/// How much of each value a failing row shows, in bytes.
const SHOWN_BYTES_MAX: usize = 64;

/// Checks `NOT NULL`, then each `CHECK`, then a partition's bound, then the periods of temporal keys.
pub(super) fn check_row(cx: &Context, table: &Table, row: &[Value]) -> Result<()> {
    let relation = &*table.relation;
    if let Some((_, column)) = relation
        .live_columns()
        .find(|(position, column)| column.not_null && row[*position].is_null())
    {
        let error = error!(
            NOT_NULL_VIOLATION,
            "null value in column \"{}\" of relation \"{}\" violates not-null constraint",
            column.name,
            relation.name
        );
        return Err(
            on_table(cx, failing_row(cx, error, relation, row)?, relation).column(&column.name),
        );
    }
    for (constraint, condition) in &table.checks {
        if eval::over_row(cx, condition, row)?.as_bool() == Some(false) {
            let Constraint { name, .. } = &**constraint;
            let error = error!(
                CHECK_VIOLATION,
                "new row for relation \"{}\" violates check constraint \"{name}\"", relation.name
            );
            return Err(
                on_table(cx, failing_row(cx, error, relation, row)?, relation).constraint(name),
            );
        }
    }
    super::partition::check_bound(cx, table, row)?;
    for key in table.indexes.iter().filter_map(|it| it.constraint.as_ref()) {
        if let Some(position) = key.period() {
            check_period(relation, position, row)?;
        }
    }
    Ok(())
}

/// An empty period overlaps nothing, so a key `WITHOUT OVERLAPS` could hold it twice.
pub(crate) fn check_period(relation: &Relation, position: usize, row: &[Value]) -> Result<()> {
    if period::is_empty(&row[position]) {
        bail!(
            CHECK_VIOLATION,
            "empty WITHOUT OVERLAPS value found in column \"{}\" in relation \"{}\"",
            relation.columns[position].name,
            relation.name
        );
    }
    Ok(())
}

/// It does not show the row, which the user may have no right to see.
pub(super) fn policy_violation(check: &PolicyCheck, table: &Relation) -> Error {
    let (row, expression) = match check.guarded {
        Guarded::Inserted | Guarded::Updated => ("new", ""),
        Guarded::Conflicting => ("new", " (USING expression)"),
        Guarded::MergeUpdate | Guarded::MergeDelete => ("target", " (USING expression)"),
    };
    let name = check
        .policy
        .as_ref()
        .map(|name| format!(" \"{name}\""))
        .unwrap_or_default();
    error!(
        INSUFFICIENT_PRIVILEGE,
        "{row} row violates row-level security policy{name}{expression} for table \"{}\"",
        table.name
    )
}

pub(super) fn failing_row(
    cx: &Context,
    error: Error,
    relation: &Relation,
    row: &[Value],
) -> Result<Error> {
    // An update keeps columns that the user may have no right to see.
    let is_seen =
        |&(position, _): &(usize, _)| cx.sees_values(relation, &Extent::Columns(vec![position]));
    let columns: Vec<_> = relation.live_columns().filter(is_seen).collect();
    let sees_whole = cx.sees_values(relation, &Extent::Whole);
    if columns.is_empty() && !sees_whole {
        return Ok(error);
    }
    let mut shown = Vec::new();
    for &(position, column) in &columns {
        let text = value_text(cx, &row[position], column.ty)?;
        let end = text.floor_char_boundary(SHOWN_BYTES_MAX);
        shown.push(if end < text.len() {
            format!("{}...", &text[..end])
        } else {
            text
        });
    }
    let names: Vec<&str> = columns
        .iter()
        .map(|(_, column)| column.name.as_str())
        .collect();
    let heading = if sees_whole {
        String::new()
    } else {
        format!("({}) = ", names.join(", "))
    };
    Ok(error.detail(format!(
        "Failing row contains {heading}({}).",
        shown.join(", ")
    )))
}

/// Fills in the error's schema and table.
pub(crate) fn on_table(cx: &Context, error: Error, relation: &Relation) -> Error {
    let schema = cx
        .catalog()
        .schema(relation.schema)
        .map(|schema| schema.name.clone());
    error
        .schema(schema.unwrap_or_default())
        .table(&relation.name)
}

pub(super) fn value_text(cx: &Context, value: &Value, ty: Type) -> Result<String> {
    if value.is_null() {
        Ok("null".to_owned())
    } else {
        io::to_text(value, ty, cx)
    }
}

/// `Key (a, b)=(1, 2)`, or just `Key` for a role that may not read it.
pub(super) fn key_phrase(key: Option<String>) -> String {
    key.map_or("Key".to_owned(), |key| format!("Key {key}"))
}

/// `(a, b)=(1, 2)`, from each part's name and text.
pub(super) fn key_text(parts: impl Iterator<Item = Result<(String, String)>>) -> Result<String> {
    let (names, values): (Vec<_>, Vec<_>) = parts.collect::<Result<_>>()?;
    Ok(format!("({})=({})", names.join(", "), values.join(", ")))
}

pub(super) fn column_text(
    cx: &Context,
    relation: &Relation,
    position: usize,
    value: &Value,
) -> Result<(String, String)> {
    let column = &relation.columns[position];
    Ok((
        identifier::quote(&column.name).into_owned(),
        value_text(cx, value, column.ty)?,
    ))
}
