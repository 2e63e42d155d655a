//! Multirange operators and functions. Most take a range wherever they take a multirange.

use crate::multirange::{complement, covering, intersection, ranges, spans};
use crate::range::{End, Ends};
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
    result(call, spans(call.args, call.env)?)
}

fn result(call: &Call, spans: Vec<Ends>) -> Result<Value> {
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
        Builtin::new($symbol, &[Type::$left, Type::$right], Type::BOOL, Body::Scalar(|call| compare(call, $test).map(Value::from)))
    };
}

pub(super) const PREDICATES: &[Builtin] = predicates! {
    "@>" => |outer, inner| intersection(outer, inner) == inner,
    "<@" => |inner, outer| intersection(outer, inner) == inner,
    "&&" => |a, b| !intersection(a, b).is_empty(),
    "<<" => |a, b| by_extents(a, b, |a, b| a.upper <= b.lower),
    ">>" => |a, b| by_extents(a, b, |a, b| a.lower >= b.upper),
    "&<" => |a, b| by_extents(a, b, |a, b| a.upper <= b.upper),
    "&>" => |a, b| by_extents(a, b, |a, b| a.lower >= b.lower),
    "-|-" => |a, b| by_extents(a, b, |a, b| a.upper == b.lower || b.upper == a.lower),
};

fn compare(call: &Call, test: for<'a> fn(&[Ends<'a>], &[Ends<'a>]) -> bool) -> Result<bool> {
    Ok(test(
        &spans([&call.args[0]], call.env)?,
        &spans([&call.args[1]], call.env)?,
    ))
}

/// From the start of the first span to the end of the last.
fn extent<'a>(spans: &[Ends<'a>]) -> Option<Ends<'a>> {
    Some(Ends {
        lower: spans.first()?.lower.clone(),
        upper: spans.last()?.upper.clone(),
    })
}

fn by_extents(left: &[Ends], right: &[Ends], test: fn(Ends, Ends) -> bool) -> bool {
    extent(left)
        .zip(extent(right))
        .is_some_and(|(left, right)| test(left, right))
}

fn first_cut(set: &Value) -> Option<&Cut> {
    Some(ranges(set).next()?.cuts()?.0)
}

fn last_cut(set: &Value) -> Option<&Cut> {
    Some(ranges(set).next_back()?.cuts()?.1)
}

fn contains_element(set: &Value, element: &Value, call: &Call) -> Result<bool> {
    let Some(sample) = ranges(set).next() else {
        return Ok(false);
    };
    let below = Cut::At(element.clone(), Side::Below);
    let below = End::new(&below, sample.ty(), call.env)?;
    Ok(spans([set], call.env)?
        .iter()
        .any(|span| span.lower <= below && below < span.upper))
}

fn intersect(left: &Value, right: &Value, call: &Call) -> Result<Value> {
    result(
        call,
        intersection(&spans([left], call.env)?, &spans([right], call.env)?),
    )
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn lower(set: anymultirange) -> anyelement { first_cut(set).and_then(Cut::value).cloned() }
    immutable fn upper(set: anymultirange) -> anyelement { last_cut(set).and_then(Cut::value).cloned() }
    immutable fn isempty(set: anymultirange) -> bool { first_cut(set).is_none() }
    immutable fn lower_inc(set: anymultirange) -> bool { first_cut(set).and_then(Cut::side) == Some(Side::Below) }
    immutable fn upper_inc(set: anymultirange) -> bool { last_cut(set).and_then(Cut::side) == Some(Side::Above) }
    immutable fn lower_inf(set: anymultirange) -> bool { first_cut(set) == Some(&Cut::BelowAll) }
    immutable fn upper_inf(set: anymultirange) -> bool { last_cut(set) == Some(&Cut::AboveAll) }

    immutable fn "@>"(set: anymultirange, element: anyelement) -> bool { contains_element(set, element, call) }
    immutable fn "<@"(element: anyelement, set: anymultirange) -> bool { contains_element(set, element, call) }
    immutable fn "+"(a: anymultirange, b: anymultirange) -> anymultirange { result(call, spans([a, b], call.env)?) }
    immutable fn "*"(a: anymultirange, b: anymultirange) -> anymultirange { intersect(a, b, call) }
    immutable fn "-"(a: anymultirange, b: anymultirange) -> anymultirange {
        result(call, intersection(&spans([a], call.env)?, &complement(spans([b], call.env)?)))
    }

    immutable fn multirange(range: anyrange) -> anymultirange { result(call, Vec::from_iter(range.ends(call.env)?)) }
    immutable fn range_merge(set: anymultirange) -> anyrange {
        let whole = extent(&spans([set], call.env)?);
        whole.map_or(Range::empty(call.returns), |it| Range::spanning(call.returns, &it.lower, &it.upper))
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
            result(call, spans(&self.inputs, call.env)?)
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
        self.0 = intersect(so_far, &call.args[0], call)?;
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(self.0.clone())
    }
}
