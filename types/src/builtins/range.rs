//! Range operators and functions, each a comparison of [`Cut`]s.

use crate::{
    Accumulator, Body, Builtin, Call, Cut, Error, Range, Result, Side, Type, Value, bail, builtins,
};

/// `int4range(lower, upper [, bounds])` and its kin, for whichever range type the call returns. A user's range type
/// gets its constructors by reusing this body.
pub fn construct(call: &Call) -> Result<Value> {
    let (lower_inclusive, upper_inclusive) = match call.args.get(2).map(Value::as_str) {
        None | Some(Some("[)")) => (true, false),
        Some(Some("[]")) => (true, true),
        Some(Some("(]")) => (false, true),
        Some(Some("()")) => (false, false),
        Some(None) => bail!(
            DATA_EXCEPTION,
            "range constructor flags argument must not be null"
        ),
        Some(Some(_)) => {
            return Err(Error::syntax("invalid range bound flags")
                .hint("Valid values are \"[]\", \"[)\", \"(]\", and \"()\"."));
        }
    };
    let bound = |index| call.args.get(index).cloned().unwrap_or_default();
    Range::new(
        call.returns,
        Cut::lower(bound(0), lower_inclusive),
        Cut::upper(bound(1), upper_inclusive),
    )
    .map(Value::from)
}

macro_rules! constructors {
    ($($name:literal $range:ident of $subtype:ident),*) => {
        &[$(
            Builtin::new($name, &[Type::$subtype; 2], Type::$range, Body::Scalar(construct)).accepting_nulls(),
            Builtin::new($name, &[Type::$subtype, Type::$subtype, Type::TEXT], Type::$range, Body::Scalar(construct)).accepting_nulls(),
        )*]
    };
}

pub(super) const CONSTRUCTORS: &[Builtin] = constructors! {
    "int4range" INT4RANGE of INT4, "int8range" INT8RANGE of INT8, "numrange" NUMRANGE of NUMERIC,
    "daterange" DATERANGE of DATE, "tsrange" TSRANGE of TIMESTAMP, "tstzrange" TSTZRANGE of TIMESTAMPTZ
};

type Cuts<'a> = (&'a Cut, &'a Cut);

/// Whether neither range is empty and `test` holds of their cuts.
fn both(left: &Range, right: &Range, test: fn(Cuts, Cuts) -> bool) -> bool {
    left.cuts()
        .zip(right.cuts())
        .is_some_and(|(left, right)| test(left, right))
}

fn contains(outer: &Range, inner: &Range) -> bool {
    inner.cuts().is_none()
        || both(outer, inner, |outer, inner| {
            outer.0 <= inner.0 && inner.1 <= outer.1
        })
}

fn contains_element(range: &Range, element: &Value) -> bool {
    let below = Cut::At(element.clone(), Side::Below);
    range
        .cuts()
        .is_some_and(|(lower, upper)| *lower <= below && below < *upper)
}

fn merge(left: &Range, right: &Range) -> Range {
    match (left.cuts(), right.cuts()) {
        (Some(a), Some(b)) => Range::between(left.ty(), a.0.min(b.0).clone(), a.1.max(b.1).clone()),
        (Some(_), None) => left.clone(),
        (None, _) => right.clone(),
    }
}

fn intersect(left: &Range, right: &Range) -> Range {
    match left.cuts().zip(right.cuts()) {
        Some((a, b)) => Range::between(left.ty(), a.0.max(b.0).clone(), a.1.min(b.1).clone()),
        None => Range::empty(left.ty()),
    }
}

fn subtract(left: &Range, right: &Range) -> Result<Range> {
    let Some((a, b)) = left.cuts().zip(right.cuts()) else {
        return Ok(left.clone());
    };
    let (lower, upper) = match (a.0 < b.0, b.1 < a.1) {
        (true, true) => bail!(
            DATA_EXCEPTION,
            "result of range difference would not be contiguous"
        ),
        (true, false) => (a.0, a.1.min(b.0)),
        (false, _) => (a.0.max(b.1), a.1),
    };
    Ok(Range::between(left.ty(), lower.clone(), upper.clone()))
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn lower(range: anyrange) -> anyelement { range.cuts().and_then(|cuts| cuts.0.value()).cloned() }
    immutable fn upper(range: anyrange) -> anyelement { range.cuts().and_then(|cuts| cuts.1.value()).cloned() }
    immutable fn isempty(range: anyrange) -> bool { range.cuts().is_none() }
    immutable fn lower_inc(range: anyrange) -> bool { range.cuts().is_some_and(|cuts| cuts.0.side() == Some(Side::Below)) }
    immutable fn upper_inc(range: anyrange) -> bool { range.cuts().is_some_and(|cuts| cuts.1.side() == Some(Side::Above)) }
    immutable fn lower_inf(range: anyrange) -> bool { matches!(range.cuts(), Some((Cut::BelowAll, _))) }
    immutable fn upper_inf(range: anyrange) -> bool { matches!(range.cuts(), Some((_, Cut::AboveAll))) }

    immutable fn "@>" | range_contains(outer: anyrange, inner: anyrange) -> bool { contains(outer, inner) }
    immutable fn "<@" | range_contained_by(inner: anyrange, outer: anyrange) -> bool { contains(outer, inner) }
    immutable fn "@>" | range_contains_elem(range: anyrange, element: anyelement) -> bool { contains_element(range, element) }
    immutable fn "<@" | elem_contained_by_range(element: anyelement, range: anyrange) -> bool { contains_element(range, element) }
    immutable fn "&&" | range_overlaps(a: anyrange, b: anyrange) -> bool { both(a, b, |a, b| a.0 < b.1 && b.0 < a.1) }
    immutable fn "<<" | range_before(a: anyrange, b: anyrange) -> bool { both(a, b, |a, b| a.1 <= b.0) }
    immutable fn ">>" | range_after(a: anyrange, b: anyrange) -> bool { both(a, b, |a, b| a.0 >= b.1) }
    immutable fn "&<" | range_overleft(a: anyrange, b: anyrange) -> bool { both(a, b, |a, b| a.1 <= b.1) }
    immutable fn "&>" | range_overright(a: anyrange, b: anyrange) -> bool { both(a, b, |a, b| a.0 >= b.0) }
    immutable fn "-|-" | range_adjacent(a: anyrange, b: anyrange) -> bool { both(a, b, |a, b| a.1 == b.0 || b.1 == a.0) }

    immutable fn "+" | range_union(a: anyrange, b: anyrange) -> anyrange {
        if both(a, b, |a, b| a.1 < b.0 || b.1 < a.0) {
            bail!(DATA_EXCEPTION, "result of range union would not be contiguous");
        }
        merge(a, b)
    }
    immutable fn "*" | range_intersect(a: anyrange, b: anyrange) -> anyrange { intersect(a, b) }
    immutable fn "-" | range_minus(a: anyrange, b: anyrange) -> anyrange { subtract(a, b) }
    immutable fn range_merge(a: anyrange, b: anyrange) -> anyrange { merge(a, b) }
}

pub(super) const AGGREGATES: &[Builtin] = &[Builtin::aggregate::<Intersection>(
    "range_intersect_agg",
    &[Type::ANYRANGE],
    Type::ANYRANGE,
)];

#[derive(Default)]
struct Intersection(Option<Range>);

impl Accumulator for Intersection {
    fn add(&mut self, call: &Call) -> Result<()> {
        if let [Value::Range(range)] = call.args {
            self.0 = Some(intersect(self.0.as_ref().unwrap_or(range), range));
        }
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(self.0.clone().into())
    }
}
