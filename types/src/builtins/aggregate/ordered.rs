//! Aggregates with `WITHIN GROUP (ORDER BY ...)`.

use crate::{Body, Builtin, Call, Placement, Result, Series, Type, Value, bail};

pub(super) const AGGREGATES: &[Builtin] = &[
    Builtin::new(
        "mode",
        &[Type::ANYELEMENT],
        Type::ANYELEMENT,
        Body::OrderedSet(mode),
    ),
    Builtin::new(
        "percentile_disc",
        &[Type::FLOAT8, Type::ANYELEMENT],
        Type::ANYELEMENT,
        DISCRETE,
    ),
    Builtin::new(
        "percentile_disc",
        &[Type::FLOAT8_ARRAY, Type::ANYELEMENT],
        Type::ANYARRAY,
        DISCRETE,
    ),
    Builtin::new(
        "percentile_cont",
        &[Type::FLOAT8, Type::FLOAT8],
        Type::FLOAT8,
        CONTINUOUS,
    ),
    Builtin::new(
        "percentile_cont",
        &[Type::FLOAT8, Type::INTERVAL],
        Type::INTERVAL,
        CONTINUOUS,
    ),
    Builtin::new(
        "percentile_cont",
        &[Type::FLOAT8_ARRAY, Type::FLOAT8],
        Type::FLOAT8_ARRAY,
        CONTINUOUS,
    ),
    Builtin::new(
        "percentile_cont",
        &[Type::FLOAT8_ARRAY, Type::INTERVAL],
        Type::INTERVAL_ARRAY,
        CONTINUOUS,
    ),
    hypothetical("rank", Type::INT8, |place| {
        Value::Int8(place.rows_before as i64 + 1)
    }),
    hypothetical("dense_rank", Type::INT8, |place| {
        Value::Int8(place.distinct_rows_before as i64 + 1)
    }),
    hypothetical("percent_rank", Type::FLOAT8, |place| {
        (place.rows_before as f64 / place.rows.max(1) as f64).into()
    }),
    hypothetical("cume_dist", Type::FLOAT8, |place| {
        ((place.rows_before + place.equal_rows + 1) as f64 / (place.rows + 1) as f64).into()
    }),
];

const DISCRETE: Body = Body::OrderedSet(|call, sorted| percentiles(call, sorted, discrete));
const CONTINUOUS: Body = Body::OrderedSet(|call, sorted| percentiles(call, sorted, continuous));

const fn hypothetical(name: &'static str, returns: Type, body: fn(Placement) -> Value) -> Builtin {
    Builtin {
        variadic: true,
        ..Builtin::new(name, &[Type::ANY], returns, Body::Hypothetical(body)).accepting_nulls()
    }
}

/// The first of the most frequent values.
fn mode(call: &Call, sorted: Series) -> Result<Value> {
    let mut best = Value::Null;
    let mut best_count = 0;
    let mut run_key = Value::Null;
    let mut run_first = Value::Null;
    let mut run_count = 0;
    for position in 0..sorted.len {
        let value = (sorted.at)(position)?;
        let key = call.equality_key(&value)?;
        if *key != run_key {
            run_key = key.into_owned();
            run_first = value;
            run_count = 0;
        }
        run_count += 1;
        if run_count > best_count {
            best = run_first.clone();
            best_count = run_count;
        }
    }
    Ok(best)
}

/// Applies `percentile` to the call's fraction, or to each in its array of them.
fn percentiles(
    call: &Call,
    sorted: Series,
    percentile: fn(f64, Series) -> Result<Value>,
) -> Result<Value> {
    let one = |fraction: &Value| match fraction.as_f64() {
        Some(fraction) if !(0.0..=1.0).contains(&fraction) => {
            bail!(
                NUMERIC_VALUE_OUT_OF_RANGE,
                "percentile value {fraction} is not between 0 and 1"
            )
        }
        Some(fraction) if sorted.len > 0 => percentile(fraction, sorted),
        _ => Ok(Value::Null),
    };
    match call.args.first() {
        Some(Value::Array(fractions)) if sorted.len > 0 => {
            let element_type = call
                .env
                .types()
                .element_type(call.returns)
                .unwrap_or(Type::UNKNOWN);
            fractions.try_map(element_type, one).map(Value::from)
        }
        fraction => fraction.map_or(Ok(Value::Null), one),
    }
}

fn discrete(fraction: f64, sorted: Series) -> Result<Value> {
    (sorted.at)(((fraction * sorted.len as f64).ceil() as usize).saturating_sub(1))
}

fn continuous(fraction: f64, sorted: Series) -> Result<Value> {
    let position = fraction * (sorted.len - 1) as f64;
    Ok(
        match (
            &(sorted.at)(position.floor() as usize)?,
            &(sorted.at)(position.ceil() as usize)?,
            position.fract(),
        ) {
            (&Value::Float8(low), &Value::Float8(high), share) if share > 0.0 => {
                (low + share * (high - low)).into()
            }
            (&Value::Interval(low), &Value::Interval(high), share) if share > 0.0 => {
                low.plus(high.minus(low)?.times(share)?)?.into()
            }
            (exact, ..) => exact.clone(),
        },
    )
}
