//! Range operators and functions, each a comparison of [`Cut`]s.

use crate::range::{End, Ends};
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
        call.env,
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

/// Whether neither range is empty and `test` holds of their ends.
fn both(left: &Range, right: &Range, call: &Call, test: fn(Ends, Ends) -> bool) -> Result<bool> {
    let ends = left.ends(call.env)?.zip(right.ends(call.env)?);
    Ok(ends.is_some_and(|(left, right)| test(left, right)))
}

fn contains(outer: &Range, inner: &Range, call: &Call) -> Result<bool> {
    if inner.cuts().is_none() {
        return Ok(true);
    }
    both(outer, inner, call, |outer, inner| {
        outer.lower <= inner.lower && inner.upper <= outer.upper
    })
}

fn contains_element(range: &Range, element: &Value, call: &Call) -> Result<bool> {
    let below = Cut::At(element.clone(), Side::Below);
    let below = End::new(&below, range.ty(), call.env)?;
    Ok(range
        .ends(call.env)?
        .is_some_and(|ends| ends.lower <= below && below < ends.upper))
}

fn merge(left: &Range, right: &Range, call: &Call) -> Result<Range> {
    Ok(match (left.ends(call.env)?, right.ends(call.env)?) {
        (Some(a), Some(b)) => {
            Range::spanning(left.ty(), &a.lower.min(b.lower), &a.upper.max(b.upper))
        }
        (Some(_), None) => left.clone(),
        (None, _) => right.clone(),
    })
}

fn intersect(left: &Range, right: &Range, call: &Call) -> Result<Range> {
    Ok(match left.ends(call.env)?.zip(right.ends(call.env)?) {
        Some((a, b)) => Range::spanning(left.ty(), &a.lower.max(b.lower), &a.upper.min(b.upper)),
        None => Range::empty(left.ty()),
    })
}

fn subtract(left: &Range, right: &Range, call: &Call) -> Result<Range> {
    let Some((a, b)) = left.ends(call.env)?.zip(right.ends(call.env)?) else {
        return Ok(left.clone());
    };
    let (lower, upper) = match (a.lower < b.lower, b.upper < a.upper) {
        (true, true) => bail!(
            DATA_EXCEPTION,
            "result of range difference would not be contiguous"
        ),
        (true, false) => (a.lower, a.upper.min(b.lower)),
        (false, _) => (a.lower.max(b.upper), a.upper),
    };
    Ok(Range::spanning(left.ty(), &lower, &upper))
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

    immutable fn "@>" | range_contains(outer: anyrange, inner: anyrange) -> bool { contains(outer, inner, call) }
    immutable fn "<@" | range_contained_by(inner: anyrange, outer: anyrange) -> bool { contains(outer, inner, call) }
    immutable fn "@>" | range_contains_elem(range: anyrange, element: anyelement) -> bool { contains_element(range, element, call) }
    immutable fn "<@" | elem_contained_by_range(element: anyelement, range: anyrange) -> bool { contains_element(range, element, call) }
    immutable fn "&&" | range_overlaps(a: anyrange, b: anyrange) -> bool { both(a, b, call, |a, b| a.lower < b.upper && b.lower < a.upper) }
    immutable fn "<<" | range_before(a: anyrange, b: anyrange) -> bool { both(a, b, call, |a, b| a.upper <= b.lower) }
    immutable fn ">>" | range_after(a: anyrange, b: anyrange) -> bool { both(a, b, call, |a, b| a.lower >= b.upper) }
    immutable fn "&<" | range_overleft(a: anyrange, b: anyrange) -> bool { both(a, b, call, |a, b| a.upper <= b.upper) }
    immutable fn "&>" | range_overright(a: anyrange, b: anyrange) -> bool { both(a, b, call, |a, b| a.lower >= b.lower) }
    immutable fn "-|-" | range_adjacent(a: anyrange, b: anyrange) -> bool { both(a, b, call, |a, b| a.upper == b.lower || b.upper == a.lower) }

    immutable fn "+" | range_union(a: anyrange, b: anyrange) -> anyrange {
        if both(a, b, call, |a, b| a.upper < b.lower || b.upper < a.lower)? {
            bail!(DATA_EXCEPTION, "result of range union would not be contiguous");
        }
        merge(a, b, call)
    }
    immutable fn "*" | range_intersect(a: anyrange, b: anyrange) -> anyrange { intersect(a, b, call) }
    immutable fn "-" | range_minus(a: anyrange, b: anyrange) -> anyrange { subtract(a, b, call) }
    immutable fn range_merge(a: anyrange, b: anyrange) -> anyrange { merge(a, b, call) }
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
            self.0 = Some(intersect(self.0.as_ref().unwrap_or(range), range, call)?);
        }
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(self.0.clone().into())
    }
}
