//! Reordering an array along its first dimension.

use std::cmp::Ordering;

use crate::array::Dimension;
use crate::collation::{self, Comparing};
use crate::{Array, Call, Result, Type, Value, bail, builtins};

/// The elements of each place in the first dimension.
fn slices(array: &Array) -> Vec<&[Value]> {
    match array.dimensions().first() {
        Some(outer) => array
            .elements()
            .chunks(array.elements().len() / outer.len)
            .collect(),
        None => Vec::new(),
    }
}

/// All of the array's slices, in another order.
fn reordered(array: &Array, slices: &[&[Value]]) -> Result<Array> {
    Array::new(
        array.element_type(),
        array.dimensions().to_vec(),
        slices.concat(),
    )
}

/// Moves `count` slices, picked at random, to the front.
fn draw<'a>(array: &'a Array, count: usize, call: &Call) -> Vec<&'a [Value]> {
    let mut slices = slices(array);
    for place in 0..count.min(slices.len()) {
        let offset = call.env.random().up_to((slices.len() - 1 - place) as u64);
        slices.swap(place, place + offset as usize);
    }
    slices
}

fn sample(array: &Array, count: i32, call: &Call) -> Result<Array> {
    let available = array.dimensions().first().map_or(0, |outer| outer.len);
    let Some(count) = usize::try_from(count)
        .ok()
        .filter(|count| *count <= available)
    else {
        bail!(
            INVALID_PARAMETER_VALUE,
            "sample size must be between 0 and {available}"
        );
    };
    if count == 0 {
        return Array::list(array.element_type(), Vec::new());
    }
    let mut dimensions = array.dimensions().to_vec();
    dimensions[0] = Dimension::from_one(count);
    Array::new(
        array.element_type(),
        dimensions,
        draw(array, count, call)[..count].concat(),
    )
}

struct Order {
    descending: bool,
    nulls_first: bool,
}

fn sort(array: &Array, order: Order, call: &Call) -> Result<Array> {
    let slices = slices(array);
    let element = crate::io::base_type(array.element_type(), call.env);
    let is_unordered = matches!(
        element,
        Type::JSON | Type::JSONPATH | Type::XML | Type::XID | Type::CID
    ) || array.elements().iter().any(|it| it.as_geometry().is_some());
    if is_unordered && slices.len() > 1 {
        bail!(
            UNDEFINED_FUNCTION,
            "could not identify a comparison function for type {element}"
        );
    }
    let mut keyed = Vec::with_capacity(slices.len());
    for slice in slices {
        call.env.check_interrupts()?;
        let key = |value| collation::key(value, call.collation, Comparing::Order, call.env);
        keyed.push((slice.iter().map(key).collect::<Result<Vec<_>>>()?, slice));
    }
    // A slice of a table is never null itself.
    let is_null = |slice: &[Value]| array.dimensions().len() == 1 && slice[0].is_null();
    keyed.sort_by(
        |(left_key, left), (right_key, right)| match (is_null(left), is_null(right)) {
            (true, true) => Ordering::Equal,
            (true, false) if order.nulls_first => Ordering::Less,
            (false, true) if !order.nulls_first => Ordering::Less,
            (true, false) | (false, true) => Ordering::Greater,
            (false, false) if order.descending => right_key.cmp(left_key),
            (false, false) => left_key.cmp(right_key),
        },
    );
    let sorted: Vec<_> = keyed.into_iter().map(|(_, slice)| slice).collect();
    reordered(array, &sorted)
}

builtins! {
    pub(super) const SINCE_16(call);

    volatile fn array_shuffle(array: anyarray) -> anyarray { reordered(array, &draw(array, usize::MAX, call)) }
    volatile fn array_sample(array: anyarray, n: int4) -> anyarray { sample(array, n, call) }
}

builtins! {
    pub(super) const SINCE_18(call);

    immutable fn array_reverse(array: anyarray) -> anyarray {
        reordered(array, &slices(array).into_iter().rev().collect::<Vec<_>>())
    }
    immutable fn array_sort(array: anyarray, descending: bool = "false") -> anyarray {
        sort(array, Order { descending, nulls_first: descending }, call)
    }
    immutable fn array_sort(array: anyarray, descending: bool, nulls_first: bool) -> anyarray {
        sort(array, Order { descending, nulls_first }, call)
    }
}
