//! Adding, subtracting and stepping through times, and moving them between zones.

use crate::datetime::{SECOND, ZoneSpec};
use crate::{
    Body, Builtin, Call, Date, Env, Interval, PostgresVersion, Result, Time, TimeTz, Timestamp,
    Type, Value, Zone, bail, builtins,
};

/// A `timestamp` is on a wall clock that never jumps.
fn plus(local: Timestamp, interval: Interval) -> Result<Timestamp> {
    local.plus(interval, &Zone::utc())
}

/// An infinite factor is out of range before version 17.
fn times(interval: Interval, factor: f64, env: &dyn Env) -> Result<Interval> {
    if factor.is_infinite() && !PostgresVersion::V17.is_newer_than_server(env) {
        return Interval::infinite_as(interval.span() as f64 * factor);
    }
    interval.times(factor)
}

fn shift(time: Time, micros: i128) -> Time {
    Time::wrapping(i128::from(time.0) + micros)
}

fn shift_tz(time: TimeTz, micros: i128) -> TimeTz {
    TimeTz {
        time: shift(time.time, micros),
        ..time
    }
}

fn at_time(date: Date, micros: i64) -> Result<Timestamp> {
    date.at_midnight()?.add_micros(micros)
}

fn today(env: &dyn Env) -> Result<Timestamp> {
    env.time_zone()
        .to_local(env.transaction_time())?
        .date()
        .at_midnight()
}

fn offset_of(zone: Interval) -> Result<i32> {
    match i32::try_from(zone.micros / SECOND) {
        Ok(offset) if zone.months == 0 && zone.days == 0 && offset.unsigned_abs() < 168 * 3600 => {
            Ok(offset)
        }
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "interval time zone must be less than a week, without months or days"
        ),
    }
}

fn add_seconds(timestamp: Timestamp, seconds: i32) -> Result<Timestamp> {
    timestamp.add_micros(i64::from(seconds) * SECOND)
}

fn series(
    start: Timestamp,
    stop: Timestamp,
    step: Interval,
    zone: Zone,
) -> Result<impl Iterator<Item = Result<Timestamp>>> {
    if step.span() == 0 {
        bail!(INVALID_PARAMETER_VALUE, "step size cannot equal zero");
    }
    if !step.is_finite() {
        bail!(INVALID_PARAMETER_VALUE, "step size cannot be infinite");
    }
    let terms = std::iter::successors(Some(Ok(start)), move |term: &Result<_>| {
        Some(Timestamp::plus(*term.as_ref().ok()?, step, &zone))
    });
    Ok(terms.take_while(move |term| {
        term.as_ref().map_or(true, |&term| {
            if step.span() > 0 {
                term <= stop
            } else {
                term >= stop
            }
        })
    }))
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "+"(date: date, days: int4) -> date { date.add_days(days.into()) }
    immutable fn "+"(days: int4, date: date) -> date { date.add_days(days.into()) }
    immutable fn "-"(date: date, days: int4) -> date { date.add_days(-i64::from(days)) }
    immutable fn "-"(later: date, earlier: date) -> int4 {
        if !later.is_finite() || !earlier.is_finite() {
            bail!(DATETIME_FIELD_OVERFLOW, "cannot subtract infinite dates");
        }
        later.0 - earlier.0
    }
    immutable fn "+"(date: date, interval: interval) -> timestamp { plus(date.at_midnight()?, interval) }
    immutable fn "+"(interval: interval, date: date) -> timestamp { plus(date.at_midnight()?, interval) }
    immutable fn "-"(date: date, interval: interval) -> timestamp { plus(date.at_midnight()?, interval.negated()?) }
    immutable fn "+" | timestamp(date: date, time: time) -> timestamp { at_time(date, time.0) }
    immutable fn "+"(time: time, date: date) -> timestamp { at_time(date, time.0) }
    immutable fn "+" | timestamptz(date: date, time: timetz) -> timestamptz { at_time(date, time.utc_micros()) }
    immutable fn "+"(time: timetz, date: date) -> timestamptz { at_time(date, time.utc_micros()) }
    stable fn timestamptz(date: date, time: time) -> timestamptz { call.env.time_zone().to_instant(at_time(date, time.0)?) }

    immutable fn "+"(time: time, interval: interval) -> time { shift(time, interval.clock_micros()?) }
    immutable fn "+"(interval: interval, time: time) -> time { shift(time, interval.clock_micros()?) }
    immutable fn "-"(time: time, interval: interval) -> time { shift(time, -interval.clock_micros()?) }
    immutable fn "-"(later: time, earlier: time) -> interval { Interval::from_micros(later.0 - earlier.0) }
    immutable fn "+"(time: timetz, interval: interval) -> timetz { shift_tz(time, interval.clock_micros()?) }
    immutable fn "+"(interval: interval, time: timetz) -> timetz { shift_tz(time, interval.clock_micros()?) }
    immutable fn "-"(time: timetz, interval: interval) -> timetz { shift_tz(time, -interval.clock_micros()?) }

    immutable fn "+"(local: timestamp, interval: interval) -> timestamp { plus(local, interval) }
    immutable fn "+"(interval: interval, local: timestamp) -> timestamp { plus(local, interval) }
    immutable fn "-"(local: timestamp, interval: interval) -> timestamp { plus(local, interval.negated()?) }
    immutable fn "-"(later: timestamp, earlier: timestamp) -> interval { later.since(earlier, call.env) }
    stable fn "+"(instant: timestamptz, interval: interval) -> timestamptz { instant.plus(interval, &call.env.time_zone()) }
    stable fn "+"(interval: interval, instant: timestamptz) -> timestamptz { instant.plus(interval, &call.env.time_zone()) }
    stable fn "-"(instant: timestamptz, interval: interval) -> timestamptz {
        instant.plus(interval.negated()?, &call.env.time_zone())
    }
    immutable fn "-"(later: timestamptz, earlier: timestamptz) -> interval { later.since(earlier, call.env) }

    immutable fn "+"(a: interval, b: interval) -> interval { a.plus(b) }
    immutable fn "-"(a: interval, b: interval) -> interval { a.minus(b) }
    immutable fn "-"(interval: interval) -> interval { interval.negated() }
    immutable fn "*"(interval: interval, factor: float8) -> interval { times(interval, factor, call.env) }
    immutable fn "*"(factor: float8, interval: interval) -> interval { times(interval, factor, call.env) }
    immutable fn "/"(interval: interval, divisor: float8) -> interval { interval.divided_by(divisor) }
    immutable fn justify_hours(interval: interval) -> interval { interval.justify_hours() }
    immutable fn justify_days(interval: interval) -> interval { interval.justify_days() }
    immutable fn justify_interval(interval: interval) -> interval { interval.justify() }

    immutable fn age(later: timestamp, earlier: timestamp) -> interval { later.age(earlier, call.env) }
    immutable fn age(later: timestamptz, earlier: timestamptz) -> interval {
        call.env.time_zone().to_local(later)?.age(call.env.time_zone().to_local(earlier)?, call.env)
    }
    stable fn age(earlier: timestamp) -> interval { today(call.env)?.age(earlier, call.env) }
    stable fn age(earlier: timestamptz) -> interval { today(call.env)?.age(call.env.time_zone().to_local(earlier)?, call.env) }

    immutable fn isfinite(date: date) -> bool { date.is_finite() }
    immutable fn isfinite(local: timestamp) -> bool { local.is_finite() }
    immutable fn isfinite(instant: timestamptz) -> bool { instant.is_finite() }
    immutable fn isfinite(interval: interval) -> bool { interval.is_finite() }

    /// `AT TIME ZONE`.
    immutable fn timezone(zone: text, instant: timestamptz) -> timestamp {
        add_seconds(instant, ZoneSpec::lookup(zone)?.offset_at(instant))
    }
    immutable fn timezone(zone: text, local: timestamp) -> timestamptz {
        add_seconds(local, -ZoneSpec::lookup(zone)?.offset_for_local(local))
    }
    stable fn timezone(zone: text, time: timetz) -> timetz {
        time.at_offset(ZoneSpec::lookup(zone)?.offset_at(call.env.transaction_time()))
    }
    immutable fn timezone(zone: interval, instant: timestamptz) -> timestamp { add_seconds(instant, offset_of(zone)?) }
    immutable fn timezone(zone: interval, local: timestamp) -> timestamptz { add_seconds(local, -offset_of(zone)?) }
    immutable fn timezone(zone: interval, time: timetz) -> timetz { time.at_offset(offset_of(zone)?) }

    immutable fn generate_series(start: timestamp, stop: timestamp, step: interval) -> setof timestamp {
        series(start, stop, step, Zone::utc())?
    }
    stable fn generate_series(start: timestamptz, stop: timestamptz, step: interval) -> setof timestamptz {
        series(start, stop, step, call.env.time_zone())?
    }
}

/// The zone in which days and months are counted, by any name that `AT TIME ZONE` takes.
pub(crate) fn zone_for_arithmetic(name: &str) -> Result<Zone> {
    Ok(match ZoneSpec::lookup(name)? {
        ZoneSpec::Standard(offset) | ZoneSpec::DaylightSaving(offset) => Zone::fixed(offset),
        ZoneSpec::Historical(zone, _) | ZoneSpec::Named(zone) => zone,
    })
}

builtins! {
    pub(crate) const SINCE_16(call);

    immutable fn generate_series(start: timestamptz, stop: timestamptz, step: interval, zone: text) -> setof timestamptz {
        series(start, stop, step, zone_for_arithmetic(zone)?)?
    }
}

macro_rules! overlaps {
    ($($ty:ident: $($first:ident $second:ident),*;)*) => {
        &[$($(Builtin::new("overlaps", &[Type::$ty, Type::$first, Type::$ty, Type::$second], Type::BOOL, Body::Scalar(overlaps))
            .accepting_nulls(),)*)*]
    };
}

pub(super) const OVERLAPS: &[Builtin] = overlaps! {
    TIME: TIME TIME, TIME INTERVAL, INTERVAL TIME, INTERVAL INTERVAL;
    TIMETZ: TIMETZ TIMETZ;
    TIMESTAMP: TIMESTAMP TIMESTAMP, TIMESTAMP INTERVAL, INTERVAL TIMESTAMP, INTERVAL INTERVAL;
    TIMESTAMPTZ: TIMESTAMPTZ TIMESTAMPTZ, TIMESTAMPTZ INTERVAL, INTERVAL TIMESTAMPTZ, INTERVAL INTERVAL;
};

/// Periods are half-open, and their ends may come in either order. With an end unknown, so is the answer, unless the
/// other period's known extent settles it.
fn overlaps(call: &Call) -> Result<Value> {
    let period = |ends: &[Value]| -> Result<[Value; 2]> {
        let other = match *ends {
            [Value::Time(start), Value::Interval(length)] => {
                shift(start, length.clock_micros()?).into()
            }
            [Value::Timestamp(start), Value::Interval(length)] => {
                Value::Timestamp(plus(start, length)?)
            }
            [Value::TimestampTz(start), Value::Interval(length)] => {
                Value::TimestampTz(start.plus(length, &call.env.time_zone())?)
            }
            [Value::Null, Value::Interval(_)] => Value::Null,
            _ => ends[1].clone(),
        };
        // NULL sorts last, so a period with one known end starts there.
        let mut period = [ends[0].clone(), other];
        period.sort();
        Ok(period)
    };
    let mut periods = [period(&call.args[..2])?, period(&call.args[2..])?];
    periods.sort();
    let [[first_start, first_end], [second_start, second_end]] = periods;
    Ok(match () {
        _ if second_start.is_null() || first_end.is_null() => Value::Null,
        _ if first_start < second_start && second_start < first_end => true.into(),
        _ if second_end.is_null() => Value::Null,
        _ => (first_start == second_start).into(),
    })
}
