//! Multirange operators and functions. Most take a range wherever they take a multirange.

use crate::multirange::{Span, complement, covering, intersection, spans};
use crate::{
    Accumulator, Body, Builtin, Call, Cut, Error, Range, Result, Side, Type, Value, bail, builtins,
};

macro_rules! constructors {
    ($($name:literal $multirange:ident of $range:ident in $ranges:ident),*) => {
        &[$(
            Builtin::new($name, &[], Type::$multirange, Body::Scalar(construct)),
            Builtin::new($name, &[Type::$range], Type::$multirange, Body::Scalar(construct)),
            Builtin { variadic: true, ..Builtin::new($name, &[Type::$ranges], Type::$multirange, Body::Scalar(construct)) },
        )*]
    };
}

pub(super) const CONSTRUCTORS: &[Builtin] = constructors! {
    "int4multirange" INT4MULTIRANGE of INT4RANGE in INT4RANGE_ARRAY,
    "int8multirange" INT8MULTIRANGE of INT8RANGE in INT8RANGE_ARRAY,
    "nummultirange" NUMMULTIRANGE of NUMRANGE in NUMRANGE_ARRAY,
    "datemultirange" DATEMULTIRANGE of DATERANGE in DATERANGE_ARRAY,
    "tsmultirange" TSMULTIRANGE of TSRANGE in TSRANGE_ARRAY,
    "tstzmultirange" TSTZMULTIRANGE of TSTZRANGE in TSTZRANGE_ARRAY
};

/// From ranges, given as arguments or as one array.
pub fn construct(call: &Call) -> Result<Value> {
    let ranges = call
        .args
        .first()
        .and_then(Value::as_array)
        .map_or(call.args, |array| array.elements());
    if matches!(call.args, [Value::Null]) {
        return Ok(Value::Null);
    }
    if ranges.iter().any(Value::is_null) {
        bail!(
            NULL_VALUE_NOT_ALLOWED,
            "multirange values cannot contain null members"
        );
    }
    result(call, call.args.iter().flat_map(spans))
}

fn result<'a>(call: &Call, spans: impl IntoIterator<Item = Span<'a>>) -> Result<Value> {
    covering(
        crate::io::member_range(call.returns, call.env)
            .ok_or_else(|| Error::internal("not a multirange type"))?,
        spans,
    )
}

/// Each operator is declared for two multiranges, and for a range on either side.
macro_rules! predicates {
    ($($symbol:literal => $test:expr),* $(,)?) => {
        &[$(
            predicates!(@one $symbol ANYMULTIRANGE ANYMULTIRANGE $test),
            predicates!(@one $symbol ANYMULTIRANGE ANYRANGE $test),
            predicates!(@one $symbol ANYRANGE ANYMULTIRANGE $test),
        )*]
    };
    (@one $symbol:literal $left:ident $right:ident $test:expr) => {
        Builtin::new($symbol, &[Type::$left, Type::$right], Type::BOOL, Body::Scalar(|call| Ok(compare(call, $test).into())))
    };
}

pub(super) const PREDICATES: &[Builtin] = predicates! {
    "@>" => |outer, inner| intersection(outer, inner) == inner,
    "<@" => |inner, outer| intersection(outer, inner) == inner,
    "&&" => |a, b| !intersection(a, b).is_empty(),
    "<<" => |a, b| by_extents(a, b, |a, b| a.1 <= b.0),
    ">>" => |a, b| by_extents(a, b, |a, b| a.0 >= b.1),
    "&<" => |a, b| by_extents(a, b, |a, b| a.1 <= b.1),
    "&>" => |a, b| by_extents(a, b, |a, b| a.0 >= b.0),
    "-|-" => |a, b| by_extents(a, b, |a, b| a.1 == b.0 || b.1 == a.0),
};

fn compare(call: &Call, test: for<'a> fn(&[Span<'a>], &[Span<'a>]) -> bool) -> bool {
    test(&listed(&call.args[0]), &listed(&call.args[1]))
}

fn listed(value: &Value) -> Vec<Span<'_>> {
    spans(value).collect()
}

/// From the start of the first span to the end of the last.
fn extent<'a>(spans: &[Span<'a>]) -> Option<Span<'a>> {
    Some((spans.first()?.0, spans.last()?.1))
}

fn by_extents(left: &[Span], right: &[Span], test: fn(Span, Span) -> bool) -> bool {
    extent(left)
        .zip(extent(right))
        .is_some_and(|(left, right)| test(left, right))
}

fn has_ends(set: &Value, test: fn(Span) -> bool) -> bool {
    extent(&listed(set)).is_some_and(test)
}

fn contains_element(set: &Value, element: &Value) -> bool {
    let below = Cut::At(element.clone(), Side::Below);
    spans(set).any(|(lower, upper)| *lower <= below && below < *upper)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn lower(set: anymultirange) -> anyelement { spans(set).next().and_then(|span| span.0.value()).cloned() }
    immutable fn upper(set: anymultirange) -> anyelement { spans(set).last().and_then(|span| span.1.value()).cloned() }
    immutable fn isempty(set: anymultirange) -> bool { spans(set).next().is_none() }
    immutable fn lower_inc(set: anymultirange) -> bool { has_ends(set, |ends| ends.0.side() == Some(Side::Below)) }
    immutable fn upper_inc(set: anymultirange) -> bool { has_ends(set, |ends| ends.1.side() == Some(Side::Above)) }
    immutable fn lower_inf(set: anymultirange) -> bool { has_ends(set, |ends| *ends.0 == Cut::BelowAll) }
    immutable fn upper_inf(set: anymultirange) -> bool { has_ends(set, |ends| *ends.1 == Cut::AboveAll) }

    immutable fn "@>"(set: anymultirange, element: anyelement) -> bool { contains_element(set, element) }
    immutable fn "<@"(element: anyelement, set: anymultirange) -> bool { contains_element(set, element) }

    immutable fn "+"(a: anymultirange, b: anymultirange) -> anymultirange { result(call, spans(a).chain(spans(b))) }
    immutable fn "*"(a: anymultirange, b: anymultirange) -> anymultirange { result(call, intersection(&listed(a), &listed(b))) }
    immutable fn "-"(a: anymultirange, b: anymultirange) -> anymultirange {
        result(call, intersection(&listed(a), &complement(&listed(b))))
    }
    immutable fn multirange(range: anyrange) -> anymultirange { result(call, range.cuts()) }
    immutable fn range_merge(set: anymultirange) -> anyrange {
        let between = |(lower, upper): Span| Range::between(call.returns, lower.clone(), upper.clone());
        extent(&listed(set)).map_or(Range::empty(call.returns), between)
    }
    immutable fn unnest(set: anymultirange) -> setof anyrange { set.as_array().map(|it| it.elements().to_vec()).unwrap_or_default() }
}

pub(super) const AGGREGATES: &[Builtin] = &[
    Builtin::aggregate::<Union>("range_agg", &[Type::ANYRANGE], Type::ANYMULTIRANGE),
    Builtin::aggregate::<Union>("range_agg", &[Type::ANYMULTIRANGE], Type::ANYMULTIRANGE),
    Builtin::aggregate::<Intersection>(
        "range_intersect_agg",
        &[Type::ANYMULTIRANGE],
        Type::ANYMULTIRANGE,
    ),
];

#[derive(Default)]
struct Union {
    inputs: Vec<Value>,
    bytes: usize,
}

impl Accumulator for Union {
    fn add(&mut self, call: &Call) -> Result<()> {
        self.bytes += size_of::<Value>() + self.inputs.push_mut(call.args[0].clone()).heap_size();
        crate::check_size(self.bytes)
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        if self.inputs.is_empty() {
            Ok(Value::Null)
        } else {
            result(call, self.inputs.iter().flat_map(spans))
        }
    }

    fn heap_size(&self) -> usize {
        self.bytes
    }
}

#[derive(Default)]
struct Intersection(Value);

impl Accumulator for Intersection {
    fn add(&mut self, call: &Call) -> Result<()> {
        let so_far = if self.0.is_null() {
            &call.args[0]
        } else {
            &self.0
        };
        self.0 = result(call, intersection(&listed(so_far), &listed(&call.args[0])))?;
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(self.0.clone())
    }
}
