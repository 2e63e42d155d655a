//! Pivot tables: consecutive rows with one name in their first column become one row.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Cell, Output, Source};
use crate::{Env, Error, Field, RecordShape, Result, Type, Value, bail, builtins};

fn groups(source: &Source) -> impl Iterator<Item = &[Vec<Cell>]> {
    source.rows.chunk_by(|one, other| one[0] == other[0])
}

/// Fills the columns from the left, whatever the categories.
fn by_position(sql: &str, mut output: Output) -> Result<Vec<Value>> {
    let source = Source::read(sql, output.env)?;
    if source.rows.is_empty() {
        return Ok(Vec::new());
    }
    let [name_type, _, value_type] = source.types[..] else {
        bail!(
            INVALID_PARAMETER_VALUE,
            "the query of crosstab must return 3 columns: row name, category and value"
        );
    };
    let [name, values @ ..] = &output.shape.fields[..] else {
        return Err(incompatible());
    };
    if values.is_empty() {
        return Err(incompatible());
    }
    if name.ty != name_type {
        bail!(
            DATATYPE_MISMATCH,
            "the first column of crosstab must have the type of its query's row names"
        );
    }
    if values.iter().any(|field| field.ty != value_type) {
        return Err(incompatible());
    }
    for group in groups(&source) {
        output.push(
            [&group[0][0]]
                .into_iter()
                .chain(group.iter().map(|row| &row[2])),
        )?;
    }
    Ok(output.rows)
}

fn incompatible() -> Error {
    Error::syntax("return and sql tuple descriptions are incompatible")
}

/// Each category's place among the columns of values.
fn categories(sql: &str, env: &dyn Env) -> Result<HashMap<String, usize>> {
    let mut places = HashMap::new();
    for row in Source::read(sql, env)?.rows {
        let Ok([category]) = <[Cell; 1]>::try_from(row) else {
            bail!(
                SYNTAX_ERROR,
                "provided \"categories\" SQL must return 1 column of at least one row"
            );
        };
        let Some(category) = category else {
            bail!(
                SYNTAX_ERROR,
                "provided \"categories\" SQL must not return NULL values"
            );
        };
        if places.insert(category, places.len()).is_some() {
            bail!(DUPLICATE_OBJECT, "duplicate category name");
        }
    }
    Ok(places)
}

/// The query's last two columns are the category and the value. Those before come from a group's first row.
fn by_category(sql: &str, categories_sql: &str, mut output: Output) -> Result<Vec<Value>> {
    let width = output.shape.fields.len();
    if width < 2 {
        return Err(incompatible());
    }
    let places = categories(categories_sql, output.env)?;
    let source = Source::read(sql, output.env)?;
    if source.rows.is_empty() {
        return Ok(Vec::new());
    }
    if places.is_empty() {
        bail!(
            SYNTAX_ERROR,
            "provided \"categories\" SQL must return 1 column of at least one row"
        );
    }
    if source.types.len() < 3 {
        bail!(
            INVALID_PARAMETER_VALUE,
            "the query of crosstab must return a row name, a category and a value"
        );
    }
    let leading = source.types.len() - 2;
    if width != leading + places.len() {
        bail!(
            SYNTAX_ERROR,
            "the call of crosstab lists {width} columns, but it returns {}",
            leading + places.len()
        );
    }
    for group in groups(&source) {
        let mut values = vec![&None; places.len()];
        for row in group {
            if let Some(&place) = row[leading]
                .as_ref()
                .and_then(|category| places.get(category))
            {
                values[place] = &row[leading + 1];
            }
        }
        output.push(group[0][..leading].iter().chain(values))?;
    }
    Ok(output.rows)
}

/// A row name and `count` values, all of them text.
fn of_text(sql: &str, count: usize, env: &dyn Env) -> Result<Vec<Value>> {
    let categories =
        (1..=count).map(|number| Field::new(&*format!("category_{number}"), Type::TEXT));
    let fields = [Field::new("row_name", Type::TEXT)]
        .into_iter()
        .chain(categories)
        .collect();
    by_position(
        sql,
        Output::new(
            Arc::new(RecordShape {
                ty: Type::RECORD,
                fields,
            }),
            env,
        ),
    )
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn crosstab(sql: text) -> setof record { by_position(sql, Output::for_call(call)?)? }
    stable fn crosstab(sql: text, _ignored: int4) -> setof record { by_position(sql, Output::for_call(call)?)? }
    stable fn crosstab(sql: text, categories_sql: text) -> setof record {
        by_category(sql, categories_sql, Output::for_call(call)?)?
    }
    stable fn crosstab2(sql: text) -> setof record(row_name: text, category_1: text, category_2: text) {
        of_text(sql, 2, call.env)?
    }
    stable fn crosstab3(sql: text) -> setof record(row_name: text, category_1: text, category_2: text, category_3: text) {
        of_text(sql, 3, call.env)?
    }
    stable fn crosstab4(sql: text)
        -> setof record(row_name: text, category_1: text, category_2: text, category_3: text, category_4: text) {
        of_text(sql, 4, call.env)?
    }
}
