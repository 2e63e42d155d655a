//! `COPY` to and from the client, in text, CSV and binary.

mod inward;
mod options;
mod outward;
mod reader;
mod skipped;
#[cfg(test)]
mod tests;
mod writer;

use lockpoint_planner::ast::{Copy, CopyDirection, Ident};
use lockpoint_planner::catalog::{ColumnDefault, Relation};
use lockpoint_types::{Error, Result, bail, error};

use crate::runner::Runner;

const BINARY_SIGNATURE: &[u8] = b"PGCOPY\n\xFF\r\n\0";

/// The control characters that the text format writes as a backslash and a letter.
const ESCAPES: [(u8, u8); 6] = [
    (0x08, b'b'),
    (0x0c, b'f'),
    (b'\n', b'n'),
    (b'\r', b'r'),
    (b'\t', b't'),
    (0x0b, b'v'),
];

/// Returns the number of rows copied.
pub fn run(runner: &Runner, copy: &Copy) -> Result<u64> {
    match &copy.direction {
        CopyDirection::In {
            table,
            columns,
            filter,
        } => inward::run(runner, table, columns, filter.as_ref(), &copy.options),
        CopyDirection::OutOfTable { table, columns } => {
            outward::of_table(runner, table, columns, &copy.options)
        }
        CopyDirection::OutOfQuery(query) => outward::of_query(runner, query, &copy.options, None),
    }
}

/// The positions of the listed columns; without a list, of all that are not generated.
fn column_positions(table: &Relation, listed: &[Ident]) -> Result<Vec<usize>> {
    let is_generated = |position: usize| {
        matches!(
            table.columns[position].default,
            Some(ColumnDefault::Generated(_))
        )
    };
    if listed.is_empty() {
        return Ok(table
            .live_columns()
            .map(|(position, _)| position)
            .filter(|&position| !is_generated(position))
            .collect());
    }
    let mut positions = Vec::new();
    for Ident { name, .. } in listed {
        let position = table
            .column_position(name)
            .ok_or_else(|| unknown_column(Some(table), "", name))?;
        if is_generated(position) {
            return Err(error!(
                INVALID_COLUMN_REFERENCE,
                "column \"{name}\" is a generated column"
            )
            .detail("Generated columns cannot be used in COPY."));
        }
        if positions.contains(&position) {
            bail!(
                DUPLICATE_COLUMN,
                "column \"{name}\" specified more than once"
            );
        }
        positions.push(position);
    }
    Ok(positions)
}

/// The error for a column that is not among those copied.
fn unknown_column(table: Option<&Relation>, option: &str, name: &str) -> Error {
    match table {
        Some(table) if table.column_position(name).is_some() => {
            error!(
                INVALID_COLUMN_REFERENCE,
                "{} column \"{name}\" not referenced by COPY",
                option.to_uppercase()
            )
        }
        Some(table) => error!(
            UNDEFINED_COLUMN,
            "column \"{name}\" of relation \"{}\" does not exist", table.name
        ),
        None => error!(UNDEFINED_COLUMN, "column \"{name}\" does not exist"),
    }
}
