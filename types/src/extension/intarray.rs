//! `intarray`: arrays of integers without NULLs, as lists and as sets. A `query_int` is kept as its text.

use std::collections::BTreeSet;

use super::boolean_query::{self, Query};
use super::{Comparisons, DataType, Extension, OperatorClass};
use crate::{Array, Result, Type, Value, bail, builtins, error, string};

pub(super) const EXTENSION: Extension = Extension {
    types: &[DataType::new(
        Type::QUERY_INT,
        Comparisons::None,
        |text, _| Ok(Query::parse(text, take_operand)?.to_string().into()),
    )],
    functions: &[FUNCTIONS],
    missing_functions: &["querytree"],
    operator_classes: &[
        OperatorClass::default("gist", "gist__int_ops", Type::INT4_ARRAY),
        OperatorClass::optional("gist", "gist__intbig_ops", Type::INT4_ARRAY),
        OperatorClass::optional("gin", "gin__int_ops", Type::INT4_ARRAY),
    ],
    ..Extension::new(
        "intarray",
        "1.5",
        "functions, operators, and index support for 1-D arrays of integers",
    )
};

/// A leading zero makes a number octal.
fn take_operand(rest: &mut &str) -> Result<i32> {
    let (number, after) = string::split_while(rest, |next| next.is_ascii_digit() || next == '-');
    *rest = after;
    let radix = if number.trim_start_matches('-').starts_with('0') {
        8
    } else {
        10
    };
    i32::from_str_radix(number, radix).map_err(|_| boolean_query::syntax_error())
}

fn satisfies(array: &Array, query: &str) -> Result<bool> {
    let members = set(array)?;
    Query::parse(query, take_operand)?.holds(&|number| Ok(members.contains(number)))
}

fn list(array: &Array) -> Result<Vec<i32>> {
    let number = |element: &Value| match element {
        Value::Int4(number) => Ok(*number),
        _ => Err(error!(
            NULL_VALUE_NOT_ALLOWED,
            "array must not contain nulls"
        )),
    };
    array.elements().iter().map(number).collect()
}

fn set(array: &Array) -> Result<BTreeSet<i32>> {
    list(array).map(BTreeSet::from_iter)
}

fn array_of(numbers: impl IntoIterator<Item = i32>) -> Result<Array> {
    Array::list(Type::INT4, numbers.into_iter().map(Value::Int4).collect())
}

/// `original` with other elements. It keeps its lower bounds, and its shape if the count is the same.
fn refilled(original: &Array, numbers: Vec<i32>) -> Result<Array> {
    if numbers.is_empty() {
        return array_of([]);
    }
    let mut dimensions = original.dimensions().to_vec();
    if numbers.len() != original.elements().len() {
        for (index, dimension) in dimensions.iter_mut().enumerate() {
            dimension.len = if index == 0 { numbers.len() } else { 1 };
        }
    }
    Array::new(
        Type::INT4,
        dimensions,
        numbers.into_iter().map(Value::Int4).collect(),
    )
}

fn sort(array: &Array, direction: &str) -> Result<Array> {
    let mut numbers = list(array)?;
    numbers.sort_unstable();
    if direction.eq_ignore_ascii_case("desc") {
        numbers.reverse();
    } else if numbers.len() > 1 && !direction.eq_ignore_ascii_case("asc") {
        bail!(
            INVALID_PARAMETER_VALUE,
            "second parameter must be \"ASC\" or \"DESC\""
        );
    }
    refilled(array, numbers)
}

/// `start` counts from 1, or from the end if negative. A length of 0 takes the rest, and a negative one leaves that
/// many elements off.
fn subarray(array: &Array, start: i32, length: i32) -> Result<Array> {
    let numbers = list(array)?;
    let count = numbers.len() as i64;
    let start = match i64::from(start) {
        start @ ..0 => count + start,
        start => (start - 1).max(0),
    };
    let end = i64::from(length) + if length > 0 { start } else { count };
    let part = numbers.get(start.max(0) as usize..end.clamp(0, count) as usize);
    array_of(part.unwrap_or_default().iter().copied())
}

builtins! {
    const FUNCTIONS(call);

    immutable fn "#" | icount(array: int4_array) -> int4 { array.elements().len() as i32 }
    immutable fn intset(number: int4) -> int4_array { array_of([number]) }
    immutable fn sort(array: int4_array, direction: text) -> int4_array { sort(array, direction) }
    immutable fn sort | sort_asc(array: int4_array) -> int4_array { sort(array, "asc") }
    immutable fn sort_desc(array: int4_array) -> int4_array { sort(array, "desc") }
    immutable fn uniq(array: int4_array) -> int4_array {
        let mut numbers = list(array)?;
        numbers.dedup();
        refilled(array, numbers)
    }
    immutable fn "#" | idx(array: int4_array, number: int4) -> int4 {
        list(array)?.iter().position(|&own| own == number).map_or(0, |index| index as i32 + 1)
    }
    immutable fn subarray(array: int4_array, start: int4) -> int4_array { subarray(array, start, 0) }
    immutable fn subarray(array: int4_array, start: int4, length: int4) -> int4_array { subarray(array, start, length) }

    immutable fn "+" | intarray_push_elem(array: int4_array, number: int4) -> int4_array {
        array_of(list(array)?.into_iter().chain([number]))
    }
    immutable fn "+" | intarray_push_array(left: int4_array, right: int4_array) -> int4_array {
        array_of([list(left)?, list(right)?].concat())
    }
    immutable fn "-" | intarray_del_elem(array: int4_array, number: int4) -> int4_array {
        refilled(array, list(array)?.into_iter().filter(|&own| own != number).collect())
    }

    immutable fn "&&" | _int_overlap(left: int4_array, right: int4_array) -> bool { !set(left)?.is_disjoint(&set(right)?) }
    immutable fn "@>" | _int_contains(left: int4_array, right: int4_array) -> bool { set(left)?.is_superset(&set(right)?) }
    immutable fn "<@" | _int_contained(left: int4_array, right: int4_array) -> bool { set(left)?.is_subset(&set(right)?) }
    immutable fn "-" | intset_subtract(left: int4_array, right: int4_array) -> int4_array { array_of(&set(left)? - &set(right)?) }
    immutable fn "&" | _int_inter(left: int4_array, right: int4_array) -> int4_array { array_of(&set(left)? & &set(right)?) }
    immutable fn "|" | _int_union(left: int4_array, right: int4_array) -> int4_array { array_of(&set(left)? | &set(right)?) }
    immutable fn "|" | intset_union_elem(array: int4_array, number: int4) -> int4_array {
        array_of(&set(array)? | &BTreeSet::from([number]))
    }

    immutable fn "@@" | boolop(array: int4_array, query: query_int) -> bool { satisfies(array, query) }
    immutable fn "~~" | rboolop(query: query_int, array: int4_array) -> bool { satisfies(array, query) }
}
