//! `tsvector_update_trigger(vector, configuration, text, ...)`, which keeps a `tsvector` column current.

use lockpoint_planner::catalog::{TriggerEvent, TriggerTiming};
use lockpoint_planner::parse;
use lockpoint_types::text_search::vector_of_texts;
use lockpoint_types::{Env, Oid, Result, Type, TypeCatalog, Value, bail, error};

use crate::context::{Context, TriggerCall};
use crate::system::TSVECTOR_UPDATE_TRIGGER_COLUMN;

/// The new row, with its vector made again if the statement has set one of the texts.
pub(super) fn run(cx: &Context, call: &TriggerCall) -> Result<Vec<Value>> {
    let mut row = match call.new {
        Some(row) if call.trigger.timing == TriggerTiming::Before => row.to_vec(),
        _ => bail!(
            TRIGGER_PROTOCOL_VIOLATED,
            "tsvector_update_trigger must be fired BEFORE INSERT or UPDATE, for each row"
        ),
    };
    let (vector, configuration, sources) = match &call.trigger.arguments[..] {
        [vector, configuration, sources @ ..] if !sources.is_empty() => {
            (vector, configuration, sources)
        }
        _ => bail!(
            TRIGGER_PROTOCOL_VIOLATED,
            "tsvector_update_trigger needs a tsvector column, a configuration and text columns"
        ),
    };
    let vector = column(cx, call, vector, &[Type::TSVECTOR])?;
    let configuration = if call.trigger.function == TSVECTOR_UPDATE_TRIGGER_COLUMN {
        match row[column(cx, call, configuration, &[Type::REGCONFIG])?] {
            Value::Oid(oid) => oid,
            _ => bail!(
                NULL_VALUE_NOT_ALLOWED,
                "configuration column \"{configuration}\" must not be null"
            ),
        }
    } else {
        configuration_named(cx, configuration)?
    };
    let mut texts = Vec::new();
    let mut is_stale = call.event == TriggerEvent::Insert;
    for source in sources {
        let position = column(cx, call, source, &[Type::TEXT, Type::VARCHAR, Type::CITEXT])?;
        is_stale |= call.updated_columns.contains(&position);
        texts.extend(row[position].as_str());
    }
    if is_stale {
        row[vector] = vector_of_texts(configuration, &texts, cx)?;
    }
    Ok(row)
}

/// The position of a column, which must have one of `types`.
fn column(cx: &Context, call: &TriggerCall, name: &str, types: &[Type]) -> Result<usize> {
    let position = call
        .table
        .column_position(name)
        .ok_or_else(|| error!(UNDEFINED_COLUMN, "column \"{name}\" does not exist"))?;
    if !types.contains(&cx.catalog().base_type(call.table.columns[position].ty)) {
        bail!(
            DATATYPE_MISMATCH,
            "column \"{name}\" is not of {} type",
            types[0]
        );
    }
    Ok(position)
}

/// The name needs its schema, so that the trigger does the same under any search path.
fn configuration_named(cx: &Context, name: &str) -> Result<Oid> {
    if parse::qualified_name(name).is_ok_and(|name| name.schema.is_none()) {
        bail!(
            INVALID_PARAMETER_VALUE,
            "text search configuration name \"{name}\" must be schema-qualified"
        );
    }
    cx.object_oid(Type::REGCONFIG, name)
}
