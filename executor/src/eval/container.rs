//! Reading and replacing parts of arrays, shapes, `jsonb` and `hstore`.

use lockpoint_planner::tree::{Expr, Subscript};
use lockpoint_types::array::{Dimension, Slice};
use lockpoint_types::identifier::NAME_BYTES_MAX;
use lockpoint_types::{Array, Jsonb, Result, Type, TypeCatalog, Value, bail};

use crate::context::Context;

/// The values of subscripts.
pub(super) enum Parts {
    Indexes(Vec<Value>),
    /// None if a bound is null.
    Slices(Option<Vec<Slice>>),
}

pub(super) fn parts(
    subscripts: &[Subscript],
    evaluate: &mut dyn FnMut(&Expr) -> Result<Value>,
) -> Result<Parts> {
    let mut indexes = Vec::new();
    let mut slices = Vec::new();
    let mut has_null = false;
    for subscript in subscripts {
        match subscript {
            Subscript::Index(index) => indexes.push(evaluate(index)?),
            Subscript::Slice { lower, upper } => {
                let mut bound = |expr: &Option<Expr>| {
                    let value = expr.as_ref().map(&mut *evaluate).transpose()?;
                    has_null |= value.as_ref().is_some_and(Value::is_null);
                    Result::<_>::Ok(value.as_ref().and_then(integer))
                };
                slices.push(Slice {
                    lower: bound(lower)?,
                    upper: bound(upper)?,
                });
            }
        }
    }
    Ok(if slices.is_empty() {
        Parts::Indexes(indexes)
    } else {
        Parts::Slices((!has_null).then_some(slices))
    })
}

pub(super) fn fetch(whole: Value, ty: Type, parts: Parts) -> Result<Value> {
    Ok(match (&whole, parts) {
        (Value::Array(array), Parts::Indexes(indexes)) => {
            integers(&indexes).map_or(Value::Null, |it| array.get(&it))
        }
        (Value::Array(array), Parts::Slices(Some(slices))) => array.slice(&slices)?.into(),
        (Value::Geometry(shape), Parts::Indexes(indexes)) if indexes.len() == 1 => {
            let position = integer(&indexes[0]).and_then(|index| usize::try_from(index).ok());
            position
                .and_then(|position| shape.parts().into_iter().nth(position))
                .unwrap_or_default()
        }
        (Value::Text(name), Parts::Indexes(indexes)) => {
            let position = integer(&indexes[0]).and_then(|index| usize::try_from(index).ok());
            let position = position.filter(|&position| position <= NAME_BYTES_MAX);
            position.map_or(Value::Null, |position| {
                Value::Char(name.as_bytes().get(position).copied().unwrap_or(0))
            })
        }
        (Value::Jsonb(json), Parts::Indexes(keys)) => match json.subscript(&keys)? {
            Value::Jsonb(part) if ty == Type::HSTORE => match &*part {
                Jsonb::String(text) => text.clone().into(),
                _ => Value::Null,
            },
            part => part,
        },
        _ => Value::Null,
    })
}

pub(super) fn store(
    cx: &Context,
    whole: Value,
    ty: Type,
    parts: Parts,
    value: Value,
) -> Result<Value> {
    let Some(element) = cx.catalog().element_type(ty) else {
        let Parts::Indexes(keys) = parts else {
            return Ok(whole);
        };
        if ty.is_geometric() {
            return store_in_shape(whole, &keys, &value);
        }
        let value = match value {
            Value::Text(text) => Jsonb::String(text).into(),
            json => json,
        };
        return Jsonb::with_subscript(&whole, &keys, &value);
    };
    let empty = Array::list(element, Vec::new())?;
    let array = whole.as_array().unwrap_or(&empty);
    let changed = match parts {
        Parts::Indexes(indexes) => {
            integers(&indexes).map(|indexes| array.with_element(&indexes, value))
        }
        Parts::Slices(Some(_)) if value.is_null() => return Ok(whole),
        Parts::Slices(slices) => slices
            .zip(value.as_array())
            .map(|(slices, source)| array.with_slice(&slices, source)),
    };
    match changed {
        Some(array) => Ok(array?.into()),
        None => Err(Array::null_subscript()),
    }
}

/// No part of a shape can be null, so with a null on either side it stays as it is.
fn store_in_shape(whole: Value, indexes: &[Value], part: &Value) -> Result<Value> {
    match (whole.as_geometry(), integers(indexes).as_deref()) {
        (_, None) => Err(Array::null_subscript()),
        (Some(shape), Some(&[index])) if !part.is_null() => {
            Ok(shape.with_part(index, part)?.into())
        }
        (_, Some([_])) => Ok(whole),
        _ => bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts"),
    }
}

fn integer(value: &Value) -> Option<i32> {
    value.as_i64().and_then(|integer| integer.try_into().ok())
}

fn integers(values: &[Value]) -> Option<Vec<i32>> {
    values.iter().map(integer).collect()
}

/// An `int2vector` or `oidvector`, whose subscripts start at 0.
pub(super) fn vector(ty: Type, element: Type, items: Vec<Value>) -> Result<Array> {
    if items
        .iter()
        .any(|item| item.is_null() || item.as_array().is_some())
    {
        bail!(DATATYPE_MISMATCH, "array is not a valid {ty}");
    }
    let dimension = Dimension {
        lower: 0,
        len: items.len(),
    };
    Array::new(element, vec![dimension], items)
}
