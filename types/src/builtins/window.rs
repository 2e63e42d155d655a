//! Window functions, and the tests behind a frame's `RANGE ... PRECEDING` and `FOLLOWING`.

use std::cmp::Ordering;

use crate::datetime::{DAY, Interval};
use crate::{
    Body, Builtin, Numeric, Result, Time, TimeTz, Timestamp, Type, Value, WindowRow, Zone, bail,
    builtins,
};

const fn window(
    name: &'static str,
    params: &'static [Type],
    returns: Type,
    body: fn(&WindowRow) -> Result<Value>,
) -> Builtin {
    Builtin::new(name, params, returns, Body::Window(body)).accepting_nulls()
}

const ELEMENT: Type = Type::ANYELEMENT;
const COMPATIBLE: Type = Type::ANYCOMPATIBLE;

pub(super) const FUNCTIONS: &[Builtin] = &[
    window("row_number", &[], Type::INT8, |row| {
        Ok(Value::Int8(row.position as i64 + 1))
    }),
    window("rank", &[], Type::INT8, |row| {
        Ok(Value::Int8(row.peers.start as i64 + 1))
    }),
    window("dense_rank", &[], Type::INT8, |row| {
        Ok(Value::Int8(row.peer_groups_before as i64 + 1))
    }),
    window("percent_rank", &[], Type::FLOAT8, |row| {
        Ok((row.peers.start as f64 / (row.partition.len - 1).max(1) as f64).into())
    }),
    window("cume_dist", &[], Type::FLOAT8, |row| {
        Ok((row.peers.end as f64 / row.partition.len as f64).into())
    }),
    window("ntile", &[Type::INT4], Type::INT4, ntile),
    window("lag", &[ELEMENT], ELEMENT, |row| neighbour(row, -1)),
    window("lag", &[ELEMENT, Type::INT4], ELEMENT, |row| {
        neighbour(row, -1)
    }),
    window(
        "lag",
        &[COMPATIBLE, Type::INT4, COMPATIBLE],
        COMPATIBLE,
        |row| neighbour(row, -1),
    ),
    window("lead", &[ELEMENT], ELEMENT, |row| neighbour(row, 1)),
    window("lead", &[ELEMENT, Type::INT4], ELEMENT, |row| {
        neighbour(row, 1)
    }),
    window(
        "lead",
        &[COMPATIBLE, Type::INT4, COMPATIBLE],
        COMPATIBLE,
        |row| neighbour(row, 1),
    ),
    window("first_value", &[ELEMENT], ELEMENT, |row| {
        value_at(row, frame(row).next())
    }),
    window("last_value", &[ELEMENT], ELEMENT, |row| {
        value_at(row, frame(row).next_back())
    }),
    window("nth_value", &[ELEMENT, Type::INT4], ELEMENT, nth_value),
];

fn frame(row: &WindowRow) -> impl DoubleEndedIterator<Item = usize> {
    row.frame.iter().cloned().flatten()
}

fn value_at(row: &WindowRow, position: Option<usize>) -> Result<Value> {
    position.map_or(Ok(Value::Null), row.partition.at)
}

/// The first buckets each take one of the rows that do not divide evenly.
fn ntile(row: &WindowRow) -> Result<Value> {
    let buckets = match (row.partition.at)(0)?.as_i64() {
        None => return Ok(Value::Null),
        Some(..=0) => bail!(
            INVALID_ARGUMENT_FOR_NTILE_FUNCTION,
            "argument of ntile must be greater than zero"
        ),
        Some(buckets) => buckets as usize,
    };
    let size = row.partition.len / buckets;
    let larger = row.partition.len % buckets;
    let bucket = if row.position < larger * (size + 1) {
        row.position / (size + 1)
    } else {
        (row.position - larger) / size
    };
    Ok(Value::Int4(bucket as i32 + 1))
}

fn neighbour(row: &WindowRow, direction: i64) -> Result<Value> {
    let Some(distance) = row.arguments.get(1).map_or(Some(1), Value::as_i64) else {
        return Ok(Value::Null);
    };
    match row
        .position
        .checked_add_signed((distance * direction) as isize)
    {
        Some(position) if position < row.partition.len => (row.partition.at)(position),
        _ => Ok(row.arguments.get(2).cloned().into()),
    }
}

fn nth_value(row: &WindowRow) -> Result<Value> {
    match row.arguments[1].as_i64() {
        None => Ok(Value::Null),
        Some(..=0) => bail!(
            INVALID_ARGUMENT_FOR_NTH_VALUE_FUNCTION,
            "argument of nth_value must be greater than zero"
        ),
        Some(number) => value_at(row, frame(row).nth(number as usize - 1)),
    }
}

/// Whether a value is at most (if `less`) or at least a frame's bound, given how the two compare.
fn within(
    offset_is_valid: bool,
    less: bool,
    compare: impl FnOnce() -> Result<Ordering>,
) -> Result<bool> {
    if !offset_is_valid {
        bail!(
            INVALID_PRECEDING_OR_FOLLOWING_SIZE,
            "invalid preceding or following size in window function"
        );
    }
    Ok(if less {
        compare()?.is_le()
    } else {
        compare()?.is_ge()
    })
}

fn integers(
    value: impl Into<i128>,
    base: impl Into<i128>,
    offset: impl Into<i128>,
    subtract: bool,
    less: bool,
) -> Result<bool> {
    let offset = offset.into();
    within(offset >= 0, less, || {
        Ok(value
            .into()
            .cmp(&(base.into() + if subtract { -offset } else { offset })))
    })
}

/// An infinite offset from the opposite infinity reaches every value but NaN.
fn floats(value: f64, base: f64, offset: f64, subtract: bool, less: bool) -> Result<bool> {
    let bound = if subtract {
        base - offset
    } else {
        base + offset
    };
    let reaches_all = bound.is_nan() && !base.is_nan() && !value.is_nan();
    let bound = if bound.is_nan() { base } else { bound };
    within(offset >= 0.0, less, || {
        Ok(if reaches_all {
            Ordering::Equal
        } else {
            Value::from(value).cmp(&bound.into())
        })
    })
}

fn numerics(
    value: &Numeric,
    base: &Numeric,
    offset: &Numeric,
    subtract: bool,
    less: bool,
) -> Result<bool> {
    within(!offset.is_nan() && !offset.is_negative(), less, || {
        let bound = if subtract {
            base.minus(offset)?
        } else {
            base.plus(offset)?
        };
        let reaches_all = bound.is_nan() && !base.is_nan() && !value.is_nan();
        Ok(if reaches_all {
            Ordering::Equal
        } else {
            value.cmp(if bound.is_nan() { base } else { &bound })
        })
    })
}

fn timestamps(
    value: Timestamp,
    base: Timestamp,
    offset: Interval,
    subtract: bool,
    less: bool,
    zone: &Zone,
) -> Result<bool> {
    within(offset.span() >= 0, less, || {
        // Infinitely far back from infinity lies every value, and likewise the other way.
        if !offset.is_finite() && !base.is_finite() && subtract == (base.0 > 0) {
            return Ok(Ordering::Equal);
        }
        Ok(value.cmp(&base.plus(if subtract { offset.negated()? } else { offset }, zone)?))
    })
}

fn intervals(
    value: Interval,
    base: Interval,
    offset: Interval,
    subtract: bool,
    less: bool,
) -> Result<bool> {
    if base.is_finite() && offset.is_finite() && value.is_finite() {
        return integers(value.span(), base.span(), offset.span(), subtract, less);
    }
    let length = |interval: Interval| match interval.span() as f64 {
        span if interval.is_finite() => span,
        span => span * f64::INFINITY,
    };
    floats(length(value), length(base), length(offset), subtract, less)
}

builtins! {
    pub(super) const IN_RANGE(call);

    immutable fn in_range(value: int2, base: int2, offset: int2, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: int2, base: int2, offset: int4, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: int2, base: int2, offset: int8, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: int4, base: int4, offset: int2, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: int4, base: int4, offset: int4, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: int4, base: int4, offset: int8, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: int8, base: int8, offset: int8, sub: bool, less: bool) -> bool { integers(value, base, offset, sub, less) }
    immutable fn in_range(value: float4, base: float4, offset: float8, sub: bool, less: bool) -> bool {
        floats(value.into(), base.into(), offset, sub, less)
    }
    immutable fn in_range(value: float8, base: float8, offset: float8, sub: bool, less: bool) -> bool {
        floats(value, base, offset, sub, less)
    }
    immutable fn in_range(value: numeric, base: numeric, offset: numeric, sub: bool, less: bool) -> bool {
        numerics(value, base, offset, sub, less)
    }
    immutable fn in_range(value: date, base: date, offset: interval, sub: bool, less: bool) -> bool {
        timestamps(value.at_midnight()?, base.at_midnight()?, offset, sub, less, &Zone::utc())
    }
    immutable fn in_range(value: timestamp, base: timestamp, offset: interval, sub: bool, less: bool) -> bool {
        timestamps(value, base, offset, sub, less, &Zone::utc())
    }
    stable fn in_range(value: timestamptz, base: timestamptz, offset: interval, sub: bool, less: bool) -> bool {
        timestamps(value, base, offset, sub, less, &call.env.time_zone())
    }
    immutable fn in_range(value: interval, base: interval, offset: interval, sub: bool, less: bool) -> bool {
        intervals(value, base, offset, sub, less)
    }
    /// A time of day does not wrap around here, and ignores an offset's days and months.
    immutable fn in_range(value: time, base: time, offset: interval, sub: bool, less: bool) -> bool {
        integers(value.0, base.0, offset.micros, sub, less)
    }
    immutable fn in_range(value: timetz, base: timetz, offset: interval, sub: bool, less: bool) -> bool {
        let distance = offset.micros.clamp(0, 4 * DAY);
        let bound = TimeTz { time: Time(base.time.0 + if sub { -distance } else { distance }), ..base };
        within(offset.micros >= 0, less, || Ok(value.cmp(&bound)))
    }
}
