//! Making SQL records of JSON objects, by matching keys to field names.

use std::sync::Arc;

use super::access::{elements, members};
use crate::array::{Dimension, check_dimension_count};
use crate::json::{Document, Kind, Raw};
use crate::{
    Array, Call, Env, Record, RecordShape, Result, Type, TypeKind, Value, bail, builtins, error,
    io, stack,
};

/// The fields to fill: those of the composite type `ty`, or else those of the anonymous record `base`.
pub(crate) fn shape_of(base: Option<&Value>, ty: Type, env: &dyn Env) -> Result<Arc<RecordShape>> {
    let types = env.types();
    match (&types.info(types.base_type(ty))?.kind, base.and_then(Value::as_record)) {
        (TypeKind::Composite(shape), _) => Ok(shape.clone()),
        (_, Some(record)) => Ok(record.shape().clone()),
        _ if ty == Type::RECORD => Err(error!(FEATURE_NOT_SUPPORTED, "could not determine row type for result")
            .hint("Provide a non-null record argument, or call the function in FROM with a column definition list.")),
        _ => bail!(DATATYPE_MISMATCH, "first argument must be a row type"),
    }
}

/// Fields that the object does not mention keep their values from `base`.
fn record<D: Document>(
    json: &D,
    shape: Arc<RecordShape>,
    base: Option<&Value>,
    env: &dyn Env,
) -> Result<Value> {
    let members = members(json)?;
    let base = base
        .and_then(Value::as_record)
        .map(|base| base.current(env))
        .transpose()?;
    let mut values = Vec::with_capacity(shape.fields.len());
    for (position, field) in shape.fields.iter().enumerate() {
        let old = base.as_ref().and_then(|base| base.values().get(position));
        values.push(
            match (members.iter().rfind(|(key, _)| *key == field.name), old) {
                (Some((_, json)), _) => convert(json, field.ty, field.typmod, old, env)?,
                (None, Some(old)) => old.clone(),
                (None, None) => io::null_of(field.ty, env)?,
            },
        );
    }
    Record::new(shape, values).map(Value::from)
}

pub(crate) fn convert<D: Document>(
    json: &D,
    ty: Type,
    typmod: i32,
    old: Option<&Value>,
    env: &dyn Env,
) -> Result<Value> {
    stack::check()?;
    match (&env.types().info(ty)?.kind, json.kind()) {
        (_, Kind::Null) => io::null_of(ty, env),
        (TypeKind::Domain { base, typmod }, _) => {
            let value = convert(json, *base, *typmod, old, env)?;
            env.check_domain(&value, ty).map(|()| value)
        }
        _ if ty == Type::JSON || ty == Type::JSONB => {
            io::parse_text(&json.to_json_text(), ty, -1, env)
        }
        (TypeKind::Array(element), kind) if kind != Kind::String => {
            array(json, *element, typmod, env)
        }
        (TypeKind::Composite(shape), kind) if kind != Kind::String => {
            record(json, shape.clone(), old, env)
        }
        _ => io::parse_text(&json.to_sql_text()?.unwrap_or_default(), ty, typmod, env),
    }
}

/// The array has as many dimensions as its first element is deep, and the others must match.
fn array<D: Document>(json: &D, element_type: Type, typmod: i32, env: &dyn Env) -> Result<Value> {
    let mut dimensions = Vec::new();
    let mut level = vec![json.clone()];
    while dimensions.is_empty()
        || level
            .first()
            .is_some_and(|first| first.kind() == Kind::Array)
    {
        check_dimension_count(dimensions.len() + 1)?;
        if level.iter().any(|item| item.kind() != Kind::Array) {
            bail!(INVALID_TEXT_REPRESENTATION, "expected JSON array");
        }
        let lists = level.iter().map(D::elements).collect::<Result<Vec<_>>>()?;
        if lists.iter().any(|list| list.len() != lists[0].len()) {
            return Err(error!(INVALID_TEXT_REPRESENTATION, "malformed JSON array")
                .detail("Multidimensional arrays must have sub-arrays with matching dimensions."));
        }
        dimensions.push(Dimension::from_one(lists[0].len()));
        level = lists.concat();
    }
    let elements = level
        .iter()
        .map(|item| convert(item, element_type, typmod, None, env));
    Array::new(element_type, dimensions, elements.collect::<Result<_>>()?).map(Value::from)
}

pub(crate) fn populate(json: &impl Document, base: Option<&Value>, call: &Call) -> Result<Value> {
    let shape = shape_of(base.or(call.args.last()), call.returns, call.env)?;
    let value = record(json, shape, base, call.env)?;
    if io::base_type(call.returns, call.env) != call.returns {
        call.env.check_domain(&value, call.returns)?;
    }
    Ok(value)
}

fn populate_set(json: &impl Document, base: Option<&Value>, call: &Call) -> Result<Vec<Value>> {
    shape_of(base.or(call.args.last()), call.returns, call.env)?;
    elements(json)?
        .iter()
        .map(|element| populate(element, base, call))
        .collect()
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn json_populate_record(base: nullable<anyelement>, from_json: nullable<json>) -> anyelement {
        from_json.map_or(Ok(base.cloned().into()), |json| populate(&Raw::new(json), base, call))
    }
    stable fn jsonb_populate_record(base: nullable<anyelement>, from_json: nullable<jsonb>) -> anyelement {
        from_json.map_or(Ok(base.cloned().into()), |json| populate(json, base, call))
    }
    stable fn json_populate_recordset(base: nullable<anyelement>, from_json: json) -> setof anyelement {
        populate_set(&Raw::new(from_json), base, call)?
    }
    stable fn jsonb_populate_recordset(base: nullable<anyelement>, from_json: jsonb) -> setof anyelement {
        populate_set(from_json, base, call)?
    }
    stable fn json_to_record(json: json) -> record { populate(&Raw::new(json), None, call) }
    stable fn jsonb_to_record(json: jsonb) -> record { populate(json, None, call) }
    stable fn json_to_recordset(json: json) -> setof record { populate_set(&Raw::new(json), None, call)? }
    stable fn jsonb_to_recordset(json: jsonb) -> setof record { populate_set(json, None, call)? }
}
