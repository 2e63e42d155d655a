//! Multiranges: sets of values that ranges describe.
//!
//! A multirange is held as an array of its ranges, which are in order, not empty, and have gaps between them. That form
//! is unique, so it compares, hashes and is stored as any array is.

use crate::{Array, Cut, Range, Result, Type, Value};

/// The lower and upper cut of a range that is not empty.
pub(crate) type Span<'a> = (&'a Cut, &'a Cut);

/// The spans of a multirange, or of a single range.
pub(crate) fn spans(value: &Value) -> impl Iterator<Item = Span<'_>> {
    let ranges = value
        .as_array()
        .map_or(std::slice::from_ref(value), Array::elements);
    ranges.iter().filter_map(|range| {
        if let Value::Range(range) = range {
            range.cuts()
        } else {
            None
        }
    })
}

/// The multirange that covers some spans of a range type.
pub(crate) fn covering<'a>(
    range_type: Type,
    spans: impl IntoIterator<Item = Span<'a>>,
) -> Result<Value> {
    let mut spans: Vec<_> = spans
        .into_iter()
        .filter(|(lower, upper)| lower < upper)
        .collect();
    spans.sort();
    spans.dedup_by(|next, kept| {
        let touches = next.0 <= kept.1;
        kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
        touches
    });
    let ranges = spans
        .into_iter()
        .map(|(lower, upper)| Range::between(range_type, lower.clone(), upper.clone()).into());
    Array::list(range_type, ranges.collect()).map(Value::from)
}

/// Both lists must be in order, without overlaps.
pub(crate) fn intersection<'a>(left: &[Span<'a>], right: &[Span<'a>]) -> Vec<Span<'a>> {
    let mut left = left;
    let mut right = right;
    let mut shared = Vec::new();
    while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right) {
        shared.extend(Some((a.0.max(b.0), a.1.min(b.1))).filter(|(lower, upper)| lower < upper));
        if a.1 < b.1 {
            left = left_rest
        } else {
            right = right_rest
        }
    }
    shared
}

/// The gaps before, between and after spans that are in order.
pub(crate) fn complement<'a>(spans: &[Span<'a>]) -> Vec<Span<'a>> {
    let starts = [&Cut::BelowAll]
        .into_iter()
        .chain(spans.iter().map(|span| span.1));
    starts
        .zip(spans.iter().map(|span| span.0).chain([&Cut::AboveAll]))
        .collect()
}
