//! Array operators and functions.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::sync::Arc;

use super::text::join_values;
use crate::array::{Dimension, Slice, check_dimension_count};
use crate::{Array, Call, Env, Error, Result, Type, Value, bail, builtins, error};

fn dimension(array: &Array, number: i32) -> Option<Dimension> {
    array
        .dimensions()
        .get(usize::try_from(number).ok()?.checked_sub(1)?)
        .copied()
}

fn lower_bound(array: &Array) -> i32 {
    array
        .dimensions()
        .first()
        .map_or(1, |dimension| dimension.lower)
}

/// A list of `elements` with the type and lower bound of `array`.
fn list_like(array: &Array, elements: Vec<Value>) -> Result<Array> {
    Array::new(
        array.element_type(),
        vec![Dimension {
            lower: lower_bound(array),
            len: elements.len(),
        }],
        elements,
    )
}

fn push(
    array: Option<&Arc<Array>>,
    element: Option<&Value>,
    at_front: bool,
    call: &Call,
) -> Result<Array> {
    let element = [element.cloned().into()];
    match array {
        Some(array) if array.dimensions().len() > 1 => {
            bail!(
                DATA_EXCEPTION,
                "argument must be empty or one-dimensional array"
            )
        }
        Some(array) if at_front => list_like(array, [&element, array.elements()].concat()),
        Some(array) => list_like(array, [array.elements(), &element].concat()),
        None => Array::list(
            call.env
                .types()
                .element_type(call.returns)
                .unwrap_or(Type::UNKNOWN),
            element.into(),
        ),
    }
}

/// Joins along the first dimension. An array with one dimension fewer is a single item of the other.
fn concatenate(left: &Array, right: &Array) -> Result<Array> {
    let first = left.dimensions();
    let second = right.dimensions();
    let (outer, added) = match () {
        _ if first.len() == second.len() && first[1..] == second[1..] => (first, second[0].len),
        _ if first[1..] == *second => (first, 1),
        _ if *first == second[1..] => (second, 1),
        _ => {
            return Err(error!(
                ARRAY_SUBSCRIPT_ERROR,
                "cannot concatenate incompatible arrays"
            )
            .detail("The arrays' dimensions do not fit together."));
        }
    };
    let mut dimensions = outer.to_vec();
    dimensions[0].len += added;
    Array::count_elements(&dimensions)?;
    Array::new(
        left.element_type(),
        dimensions,
        [left.elements(), right.elements()].concat(),
    )
}

/// For each element of `wanted`, whether `array` has it. NULL is never found.
fn found_in(array: &Arc<Array>, wanted: &Arc<Array>, call: &Call) -> Result<Vec<bool>> {
    const SCAN_MAX: usize = 16;
    let present = equality_keys(array, call)?;
    let wanted = equality_keys(wanted, call)?;
    let is_large = present.elements().len().min(wanted.elements().len()) > SCAN_MAX;
    let set: Option<HashSet<_>> = is_large.then(|| present.elements().iter().collect());
    let has = |element: &Value| match &set {
        _ if element.is_null() => false,
        Some(set) => set.contains(element),
        None => present.elements().contains(element),
    };
    Ok(wanted.elements().iter().map(has).collect())
}

/// The array with each element as the call's collation compares it.
fn equality_keys(array: &Arc<Array>, call: &Call) -> Result<Arc<Array>> {
    match &*call.equality_key(&Value::Array(Arc::clone(array)))? {
        Value::Array(keys) => Ok(Arc::clone(keys)),
        _ => Err(Error::internal("the key of an array is not an array")),
    }
}

/// A test for equality with the call's second argument. Here NULL equals NULL.
fn sought<'a>(call: &'a Call) -> Result<impl Fn(&Value) -> Result<bool> + 'a> {
    let wanted = call.equality_key(&call.args[1])?;
    Ok(move |element: &Value| Ok(*call.equality_key(element)? == *wanted))
}

/// The positions from `start` on at which the call's second argument is, up to `count_max` of them.
fn positions(array: &Array, start: i32, count_max: usize, call: &Call) -> Result<Vec<i32>> {
    if array.dimensions().len() > 1 {
        return Err(Error::unsupported(
            "searching for elements in multidimensional arrays",
        ));
    }
    let is_sought = sought(call)?;
    let mut positions = Vec::new();
    for (element, position) in array.elements().iter().zip(lower_bound(array)..) {
        if position >= start && is_sought(element)? {
            positions.push(position);
        }
        if positions.len() == count_max {
            break;
        }
    }
    Ok(positions)
}

fn fill(
    value: Option<&Value>,
    lengths: Option<&Arc<Array>>,
    lower_bounds: Option<Option<&Arc<Array>>>,
    ty: Type,
) -> Result<Array> {
    let integers = |array: Option<&Arc<Array>>| -> Result<Vec<i64>> {
        let Some(array) = array else {
            bail!(
                NULL_VALUE_NOT_ALLOWED,
                "dimension array or low bound array cannot be null"
            )
        };
        if array.dimensions().len() > 1 {
            bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts");
        }
        let integers: Option<_> = array.elements().iter().map(Value::as_i64).collect();
        integers.ok_or_else(|| error!(NULL_VALUE_NOT_ALLOWED, "dimension values cannot be null"))
    };
    let lengths = integers(lengths)?;
    check_dimension_count(lengths.len())?;
    let lower_bounds = lower_bounds.map_or(Ok(vec![1; lengths.len()]), integers)?;
    if lower_bounds.len() != lengths.len() {
        bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts");
    }
    let dimension = |(&len, &lower): (&i64, &i64)| Dimension {
        lower: lower as i32,
        len: len as usize,
    };
    let dimensions: Vec<_> = lengths.iter().zip(&lower_bounds).map(dimension).collect();
    let elements = vec![value.cloned().into(); Array::count_elements(&dimensions)?];
    Array::new(ty, dimensions, elements)
}

fn to_string(
    array: &Array,
    separator: &str,
    null_string: Option<&str>,
    env: &dyn Env,
) -> Result<String> {
    let null = Value::from(null_string);
    let shown = array
        .elements()
        .iter()
        .map(|element| if element.is_null() { &null } else { element });
    join_values(
        shown.map(|element| (element, array.element_type())),
        separator,
        env,
    )
}

fn subscripts(array: &Array, number: i32) -> std::ops::Range<i32> {
    dimension(array, number).map_or(0..0, |dimension| dimension.lower..dimension.upper() + 1)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn array_ndims(array: anyarray) -> int4 { (!array.is_empty()).then_some(array.dimensions().len() as i32) }
    immutable fn array_length(array: anyarray, number: int4) -> int4 { dimension(array, number).map(|axis| axis.len as i32) }
    immutable fn array_lower(array: anyarray, number: int4) -> int4 { dimension(array, number).map(|axis| axis.lower) }
    immutable fn array_upper(array: anyarray, number: int4) -> int4 { dimension(array, number).map(Dimension::upper) }
    immutable fn cardinality(array: anyarray) -> int4 { array.elements().len() as i32 }
    immutable fn array_dims(array: anyarray) -> text {
        let bounds = array.dimensions().iter().map(|axis| format!("[{}:{}]", axis.lower, axis.upper()));
        (!array.is_empty()).then(|| bounds.collect::<String>())
    }

    immutable fn "||" | array_append(array: nullable<anycompatiblearray>, element: nullable<anycompatible>) -> anycompatiblearray {
        push(array, element, false, call)
    }
    immutable fn "||" | array_prepend(element: nullable<anycompatible>, array: nullable<anycompatiblearray>) -> anycompatiblearray {
        push(array, element, true, call)
    }
    immutable fn "||" | array_cat(left: nullable<anycompatiblearray>, right: nullable<anycompatiblearray>) -> anycompatiblearray {
        match (left.filter(|left| !left.is_empty()), right.filter(|right| !right.is_empty())) {
            (Some(left), Some(right)) => Some(Arc::new(concatenate(left, right)?)),
            (Some(only), None) | (None, Some(only)) => Some(only.clone()),
            (None, None) => left.or(right).cloned(),
        }
    }

    immutable fn "@>"(array: anyarray, wanted: anyarray) -> bool { !found_in(array, wanted, call)?.contains(&false) }
    immutable fn "<@"(wanted: anyarray, array: anyarray) -> bool { !found_in(array, wanted, call)?.contains(&false) }
    immutable fn "&&"(array: anyarray, wanted: anyarray) -> bool { found_in(array, wanted, call)?.contains(&true) }
    immutable fn array_position(array: anycompatiblearray, _wanted: nullable<anycompatible>) -> int4 {
        positions(array, i32::MIN, 1, call)?.pop()
    }
    immutable fn array_position(array: anycompatiblearray, _wanted: nullable<anycompatible>, start: nullable<int4>) -> int4 {
        let Some(start) = start else { bail!(NULL_VALUE_NOT_ALLOWED, "initial position must not be null") };
        positions(array, start, 1, call)?.pop()
    }
    immutable fn array_positions(array: anycompatiblearray, _wanted: nullable<anycompatible>) -> int4_array {
        Array::list(Type::INT4, positions(array, i32::MIN, usize::MAX, call)?.into_iter().map(Value::from).collect())
    }
    /// `thresholds` are the sorted lower bounds of the buckets.
    immutable fn width_bucket(operand: anycompatible, thresholds: anycompatiblearray) -> int4 {
        if thresholds.dimensions().len() > 1 {
            bail!(ARRAY_SUBSCRIPT_ERROR, "thresholds must be one-dimensional array");
        }
        if thresholds.elements().iter().any(Value::is_null) {
            bail!(NULL_VALUE_NOT_ALLOWED, "thresholds array must not contain NULLs");
        }
        let mut failure = None;
        let below = thresholds.elements().partition_point(|threshold| {
            call.compare(threshold, operand).map_err(|error| failure = Some(error)).is_ok_and(Ordering::is_le)
        });
        failure.map_or(Ok(below as i32), Err)
    }

    immutable fn array_remove(array: anycompatiblearray, _unwanted: nullable<anycompatible>) -> anycompatiblearray {
        if array.dimensions().len() > 1 {
            return Err(Error::unsupported("removing elements from multidimensional arrays"));
        }
        let is_unwanted = sought(call)?;
        let mut kept = Vec::new();
        for element in array.elements() {
            if !is_unwanted(element)? {
                kept.push(element.clone());
            }
        }
        list_like(array, kept)
    }
    immutable fn array_replace(array: anycompatiblearray, _from: nullable<anycompatible>, _to: nullable<anycompatible>) -> anycompatiblearray {
        let is_replaced = sought(call)?;
        array.try_map(array.element_type(), |own| Ok(if is_replaced(own)? { &call.args[2] } else { own }.clone()))
    }
    immutable fn trim_array(array: anyarray, count: int4) -> anyarray {
        let outer = dimension(array, 1).unwrap_or(Dimension::from_one(0));
        if count < 0 || count as usize > outer.len {
            bail!(ARRAY_SUBSCRIPT_ERROR, "number of elements to trim must be between 0 and {}", outer.len);
        }
        array.slice(&[Slice { lower: None, upper: Some(outer.upper().saturating_sub(count)) }])
    }
    immutable fn array_fill(value: nullable<anyelement>, lengths: nullable<int4_array>) -> anyarray {
        fill(value, lengths, None, call.types[0])
    }
    immutable fn array_fill(value: nullable<anyelement>, lengths: nullable<int4_array>, lower_bounds: nullable<int4_array>) -> anyarray {
        fill(value, lengths, Some(lower_bounds), call.types[0])
    }

    stable fn array_to_string(array: anyarray, separator: text) -> text { to_string(array, separator, None, call.env) }
    stable fn array_to_string(array: anyarray, separator: text, null_string: nullable<text>) -> text {
        to_string(array, separator, null_string, call.env)
    }

    immutable fn unnest(array: anyarray) -> setof anyelement {
        let array = array.clone();
        (0..array.elements().len()).map(move |index| array.elements()[index].clone())
    }
    immutable fn generate_subscripts(array: anyarray, number: int4) -> setof int4 { subscripts(array, number) }
    immutable fn generate_subscripts(array: anyarray, number: int4, reverse: bool) -> setof int4 {
        let mut remaining = subscripts(array, number);
        std::iter::from_fn(move || if reverse { remaining.next_back() } else { remaining.next() })
    }
}
