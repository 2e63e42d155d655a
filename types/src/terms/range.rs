//! The terms of ranges, and of each range in a multirange.
//!
//! A bound has a *position*, a 64-bit number that never falls as the bound rises. A range's term is its length class,
//! its first position and its last; each class holds ranges up to eight times as long as the one before. A range that
//! reaches a given position starts at most its class's length before it, so a search is one interval in each class.
//!
//! The term of an empty range or multirange is the key of null.

use super::{Term, TermInterval, TermOperator, TermQuery, push_key, term_of};
use crate::collation::Comparing;
use crate::multirange::ranges;
use crate::{Cut, Env, Result, Side, Type, Value};

const BITS_PER_CLASS: u32 = 3;
const LAST_CLASS: u32 = u64::BITS.div_ceil(BITS_PER_CLASS);
/// It follows a key to mean "after every key that starts so".
const AFTER: u8 = 0xFF;

/// Whether the bounds of this type have positions.
pub fn has_positions(bound: Type) -> bool {
    matches!(
        bound,
        Type::INT2
            | Type::INT4
            | Type::INT8
            | Type::DATE
            | Type::TIME
            | Type::TIMESTAMP
            | Type::TIMESTAMPTZ
            | Type::NUMERIC
            | Type::FLOAT4
            | Type::FLOAT8
    )
}

/// The position of a value that shares it with no other.
fn exact_position(value: &Value) -> Option<i64> {
    match value {
        Value::Date(date) => Some(date.0.into()),
        Value::Time(time) => Some(time.0),
        Value::Timestamp(time) | Value::TimestampTz(time) => Some(time.0),
        _ => value.as_i64(),
    }
}

fn position(value: &Value) -> i64 {
    if let Some(exact) = exact_position(value) {
        return exact;
    }
    let float = match value {
        // Parsing rounds correctly, so equal numbers of different scales agree.
        Value::Numeric(number) => number.to_string().parse().ok(),
        _ => value.as_f64(),
    };
    // NaN sorts last. Adding zero turns -0 into 0.
    let bits = float
        .filter(|it: &f64| !it.is_nan())
        .map_or(i64::MAX, |it| (it + 0.0).to_bits() as i64);
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// The positions from `first` to `last`, both included.
#[derive(Clone, Copy)]
struct Stretch {
    first: i64,
    last: i64,
}

/// A stretch for each range that is not empty, or one for an element.
fn stretches(value: &Value) -> Vec<Stretch> {
    if !matches!(value, Value::Range(_) | Value::Array(_)) {
        let at = position(value);
        return vec![Stretch {
            first: at,
            last: at,
        }];
    }
    let stretch = |(lower, upper): (&Cut, &Cut)| {
        let first = lower.value().map_or(i64::MIN, position);
        let last = match upper {
            Cut::At(bound, Side::Below) if let Some(exact) = exact_position(bound) => {
                exact.saturating_sub(1)
            }
            _ => upper.value().map_or(i64::MAX, position),
        };
        Stretch { first, last }
    };
    ranges(value)
        .filter_map(|range| range.cuts())
        .map(stretch)
        .collect()
}

fn start_of(class: u32, first: i64) -> Term {
    let mut term = Vec::with_capacity(32);
    push_key(&Value::Int8(class.into()), &mut term);
    push_key(&Value::Int8(first), &mut term);
    term
}

/// It has a fixed width, so it can be compared without reading what precedes it.
fn tail_of(last: i64) -> Term {
    term_of(&Value::Unsigned((last ^ i64::MIN).cast_unsigned()))
}

pub(super) fn terms(value: &Value) -> Vec<Term> {
    let term = |Stretch { first, last }| {
        let bits = u64::BITS - last.abs_diff(first).leading_zeros();
        [
            start_of(bits.div_ceil(BITS_PER_CLASS), first),
            tail_of(last),
        ]
        .concat()
    };
    let mut terms: Vec<Term> = stretches(value).into_iter().map(term).collect();
    if terms.is_empty() {
        terms.push(term_of(&Value::Null));
    }
    terms
}

/// The ranges that start by the one position and last until the other.
fn spanning(starts_by: i64, lasts_until: i64) -> TermQuery {
    let interval = |class: u32| {
        let longest = 1u64
            .checked_shl(class * BITS_PER_CLASS)
            .map_or(u64::MAX, |limit| limit - 1);
        let earliest = lasts_until.saturating_sub_unsigned(longest);
        let mut end = start_of(class, starts_by);
        end.push(AFTER);
        (earliest <= starts_by).then(|| TermInterval {
            start: start_of(class, earliest),
            end,
        })
    };
    TermQuery::Between {
        intervals: (0..=LAST_CLASS).filter_map(interval).collect(),
        least_tail: tail_of(lasts_until),
    }
}

pub(super) fn query(operator: TermOperator, argument: &Value) -> TermQuery {
    let stretches = stretches(argument);
    let empty = || TermQuery::Term(term_of(&Value::Null));
    let overlapping = stretches.iter().map(|it| spanning(it.last, it.first));
    match (operator, stretches.first()) {
        (TermOperator::Equals, None) => empty(),
        (TermOperator::Contains, None) => TermQuery::Everything,
        (TermOperator::Equals | TermOperator::Contains, Some(it)) => spanning(it.first, it.last),
        (TermOperator::IsContainedBy, _) => TermQuery::any(overlapping.chain([empty()])),
        (TermOperator::Adjoins, _) => {
            let widened =
                |it: &Stretch| spanning(it.last.saturating_add(1), it.first.saturating_sub(1));
            TermQuery::any(stretches.iter().map(widened))
        }
        _ => TermQuery::any(overlapping),
    }
}

/// For each range that is not empty, the keys of the values in it. Two such intervals overlap just if the ranges do.
pub fn spans_as_keys(value: &Value, env: &dyn Env) -> Result<Vec<TermInterval>> {
    let key_of = |cut: &Cut| {
        let mut key = Vec::new();
        if let Some(bound) = cut.value() {
            push_key(bound, &mut key);
        }
        if matches!(cut, Cut::AboveAll | Cut::At(_, Side::Above)) {
            key.push(AFTER);
        }
        key
    };
    let mut spans = Vec::new();
    for range in ranges(value) {
        if let Some((lower, upper)) = range.key(Comparing::Order, env)?.cuts() {
            spans.push(TermInterval {
                start: key_of(lower),
                end: key_of(upper),
            });
        }
    }
    Ok(spans)
}
