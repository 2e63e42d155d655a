//! Multiranges: sets of values that ranges describe.
//!
//! A multirange is held as an array of its ranges, which are in order, not empty, and have gaps between them. That form
//! is unique, so it compares, hashes and is stored as any array is.

use crate::range::{End, Ends};
use crate::{Array, Env, Range, Result, Type, Value};

/// The ranges of a multirange or an array, or a single range.
pub(crate) fn ranges(value: &Value) -> impl DoubleEndedIterator<Item = &Range> {
    let members = value
        .as_array()
        .map_or(std::slice::from_ref(value), Array::elements);
    members.iter().filter_map(|member| match member {
        Value::Range(range) => Some(&**range),
        _ => None,
    })
}

/// The ends of all [`ranges`] in the values that are not empty.
pub(crate) fn spans<'a>(
    values: impl IntoIterator<Item = &'a Value>,
    env: &dyn Env,
) -> Result<Vec<Ends<'a>>> {
    let all = values.into_iter().flat_map(ranges);
    all.filter_map(|range| range.ends(env).transpose())
        .collect()
}

/// The multirange that covers some spans of a range type.
pub(crate) fn covering(range_type: Type, mut spans: Vec<Ends>) -> Result<Value> {
    spans.sort();
    spans.dedup_by(|next, kept| {
        let touches = next.lower <= kept.upper;
        if touches && next.upper > kept.upper {
            kept.upper = next.upper.clone();
        }
        touches
    });
    let ranges = spans
        .iter()
        .map(|span| Range::spanning(range_type, &span.lower, &span.upper).into());
    Array::list(range_type, ranges.collect()).map(Value::from)
}

/// Both lists must be in order, without overlaps.
pub(crate) fn intersection<'a>(mut left: &[Ends<'a>], mut right: &[Ends<'a>]) -> Vec<Ends<'a>> {
    let mut shared = Vec::new();
    while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right) {
        let lower = Ord::max(&a.lower, &b.lower);
        let upper = Ord::min(&a.upper, &b.upper);
        if lower < upper {
            shared.push(Ends {
                lower: lower.clone(),
                upper: upper.clone(),
            });
        }
        if a.upper < b.upper {
            left = left_rest;
        } else {
            right = right_rest;
        }
    }
    shared
}

/// The gaps before, between and after spans that are in order. The first and the last may be empty.
pub(crate) fn complement(spans: Vec<Ends>) -> Vec<Ends> {
    let mut gaps = Vec::with_capacity(spans.len() + 1);
    let mut lower = End::BELOW_ALL;
    for span in spans {
        gaps.push(Ends {
            lower,
            upper: span.lower,
        });
        lower = span.upper;
    }
    gaps.push(Ends {
        lower,
        upper: End::ABOVE_ALL,
    });
    gaps
}
