//! Taking times apart: `extract`, `date_part`, `date_trunc` and `date_bin`.

use crate::datetime::calendar::{self, Civil, year_without_zero};
use crate::datetime::{
    Clock, DAY, EPOCH_JULIAN_DAY, EPOCH_UNIX_SECONDS, HOUR, MINUTE, SECOND, Unit, ZoneSpec,
    out_of_range,
};
use crate::{
    Call, Date, Error, Interval, Numeric, PostgresVersion, Result, Timestamp, Type, Value, bail,
    builtins, error,
};

/// Looks up a unit and applies `apply`, which gives `None` for a unit that `ty` lacks.
fn with_unit<T>(name: &str, ty: Type, apply: impl FnOnce(Unit) -> Result<Option<T>>) -> Result<T> {
    let name = name.to_ascii_lowercase();
    let unit = Unit::named(&name).ok_or_else(|| {
        error!(
            INVALID_PARAMETER_VALUE,
            "unit \"{name}\" not recognized for type {ty}"
        )
    })?;
    apply(unit)?.ok_or_else(|| match (ty, unit) {
        (
            Type::TIME | Type::TIMETZ | Type::INTERVAL,
            Unit::DayOfWeek | Unit::IsoDayOfWeek | Unit::DayOfYear | Unit::IsoYear | Unit::Julian,
        ) => {
            error!(
                INVALID_PARAMETER_VALUE,
                "unit \"{name}\" not recognized for type {ty}"
            )
        }
        _ => error!(
            FEATURE_NOT_SUPPORTED,
            "unit \"{name}\" not supported for type {ty}"
        ),
    })
}

fn seconds(micros: impl Into<i128>) -> Numeric {
    Numeric::scaled(micros.into(), 6)
}

fn clock_field(unit: Unit, micros: i64) -> Option<Numeric> {
    Some(match unit {
        Unit::Microsecond => (micros % MINUTE).into(),
        Unit::Millisecond => Numeric::scaled((micros % MINUTE).into(), 3),
        Unit::Second => seconds(micros % MINUTE),
        Unit::Minute => Clock::of(micros).minute.into(),
        Unit::Hour => Clock::of(micros).hour.into(),
        _ => return None,
    })
}

fn offset_field(unit: Unit, offset: i32) -> Option<Numeric> {
    Some(Numeric::from(i64::from(match unit {
        Unit::Timezone => offset,
        Unit::TimezoneHour => offset / 3600,
        Unit::TimezoneMinute => offset / 60 % 60,
        _ => return None,
    })))
}

fn date_field(unit: Unit, days: i64) -> Option<Numeric> {
    let civil = Civil::from_days(days);
    // The first century runs from year 1 to 100, and the one before it is number -1.
    let era_of = |years: i64| year_without_zero((civil.year - 1).div_euclid(years) + 1);
    Some(Numeric::from(match unit {
        Unit::Day => civil.day,
        Unit::Week => calendar::iso_week(days).1,
        Unit::Month => civil.month,
        Unit::Quarter => (civil.month - 1) / 3 + 1,
        Unit::Year => year_without_zero(civil.year),
        Unit::Decade => civil.year.div_euclid(10),
        Unit::Century => era_of(100),
        Unit::Millennium => era_of(1000),
        Unit::DayOfWeek => calendar::weekday(days),
        Unit::IsoDayOfWeek => calendar::iso_weekday(days),
        Unit::DayOfYear => civil.day_of_year(),
        Unit::IsoYear => year_without_zero(calendar::iso_week(days).0),
        Unit::Julian => days + EPOCH_JULIAN_DAY,
        Unit::Epoch => days * (DAY / SECOND) + EPOCH_UNIX_SECONDS,
        _ => return None,
    }))
}

/// A field that grows with time is infinite at infinity. One that cycles has no value there.
fn infinite_field(unit: Unit, negative: bool) -> Value {
    let grows = matches!(
        unit,
        Unit::Year
            | Unit::Decade
            | Unit::Century
            | Unit::Millennium
            | Unit::IsoYear
            | Unit::Julian
            | Unit::Epoch
    );
    grows.then(|| Numeric::infinity(negative)).into()
}

fn timestamp_field(unit: Unit, timestamp: Timestamp, offset: Option<i32>) -> Result<Option<Value>> {
    if !timestamp.is_finite() {
        return Ok(Some(infinite_field(unit, timestamp.0 < 0)));
    }
    let local = timestamp.0 + i64::from(offset.unwrap_or(0)) * SECOND;
    let days = local.div_euclid(DAY);
    let micros = local.rem_euclid(DAY);
    let field = match unit {
        Unit::Epoch => Some(seconds(
            i128::from(timestamp.0) + i128::from(EPOCH_UNIX_SECONDS * SECOND),
        )),
        Unit::Julian => Some(
            Numeric::from(micros)
                .divided_by(&DAY.into())?
                .plus(&(days + EPOCH_JULIAN_DAY).into())?,
        ),
        _ => clock_field(unit, micros)
            .or_else(|| date_field(unit, days))
            .or_else(|| offset_field(unit, offset?)),
    };
    Ok(field.map(Value::from))
}

fn interval_field(unit: Unit, interval: Interval) -> Option<Numeric> {
    let years = i64::from(interval.months / 12);
    let months = i64::from(interval.months % 12);
    Some(Numeric::from(match unit {
        Unit::Day => interval.days.into(),
        Unit::Month => months,
        Unit::Quarter => months / 3 + 1,
        Unit::Year => years,
        Unit::Decade => years / 10,
        Unit::Century => years / 100,
        Unit::Millennium => years / 1000,
        // A year is 365.25 days, which is 5.25 more than its twelve months of 30.
        Unit::Epoch => {
            return Some(seconds(
                interval.span() + i128::from(years) * i128::from(21 * DAY / 4),
            ));
        }
        _ => return clock_field(unit, interval.micros),
    }))
}

/// An interval's hours and days do not cycle.
fn infinite_interval_field(unit: Unit, negative: bool) -> Option<Value> {
    match unit {
        Unit::Hour | Unit::Day => Some(Numeric::infinity(negative).into()),
        Unit::Week => Some(Value::Null),
        _ => interval_field(unit, Interval::default()).map(|_| infinite_field(unit, negative)),
    }
}

/// From version 18 on, an interval has weeks, and its quarter has the sign of its months.
fn week_or_quarter(unit: Unit, interval: Interval) -> i64 {
    let quarters = i64::from(interval.months % 12 / 3);
    match unit {
        Unit::Week => i64::from(interval.days / 7),
        _ if interval.months < 0 => quarters - 1,
        _ => quarters + 1,
    }
}

/// `extract`, of the call's second argument.
fn extract(name: &str, call: &Call) -> Result<Value> {
    with_unit(name, call.types[1], |unit| {
        let field = match call.args[1] {
            Value::Timestamp(local) => return timestamp_field(unit, local, None),
            Value::TimestampTz(instant) => {
                return timestamp_field(
                    unit,
                    instant,
                    Some(call.env.time_zone().offset_at(instant)),
                );
            }
            Value::Date(date) if date.is_finite() => date_field(unit, date.0.into()),
            Value::Date(Date(days)) => {
                return Ok(date_field(unit, 0).map(|_| infinite_field(unit, days < 0)));
            }
            Value::Time(time) if unit == Unit::Epoch => Some(seconds(time.0)),
            Value::Time(time) => clock_field(unit, time.0),
            Value::TimeTz(time) if unit == Unit::Epoch => Some(seconds(time.utc_micros())),
            Value::TimeTz(time) => {
                clock_field(unit, time.time.0).or_else(|| offset_field(unit, time.offset))
            }
            Value::Interval(interval) if !interval.is_finite() => {
                return Ok(infinite_interval_field(unit, interval.is_negative()));
            }
            Value::Interval(interval)
                if matches!(unit, Unit::Week | Unit::Quarter)
                    && !PostgresVersion::V18.is_newer_than_server(call.env) =>
            {
                Some(week_or_quarter(unit, interval).into())
            }
            Value::Interval(interval) => interval_field(unit, interval),
            _ => return Err(Error::internal("extract from a value that is not a time")),
        };
        Ok(field.map(Value::from))
    })
}

fn as_float(field: Value) -> Option<f64> {
    if let Value::Numeric(number) = field {
        Some(number.to_f64())
    } else {
        None
    }
}

fn clock_unit_micros(unit: Unit) -> Option<i64> {
    match unit {
        Unit::Microsecond => Some(1),
        Unit::Millisecond => Some(1000),
        Unit::Second => Some(SECOND),
        Unit::Minute => Some(MINUTE),
        Unit::Hour => Some(HOUR),
        _ => None,
    }
}

/// The first day of the `unit` in which day `days` falls.
fn first_day(unit: Unit, days: i64) -> Option<i64> {
    let civil = Civil::from_days(days);
    let start_of_era =
        |years: i64| calendar::new_year((civil.year - 1).div_euclid(years) * years + 1);
    Some(match unit {
        Unit::Day => days,
        Unit::Week => days + 1 - calendar::iso_weekday(days),
        Unit::Month => Civil { day: 1, ..civil }.to_days(),
        Unit::Quarter => Civil {
            month: (civil.month - 1) / 3 * 3 + 1,
            day: 1,
            ..civil
        }
        .to_days(),
        Unit::Year => calendar::new_year(civil.year),
        Unit::Decade => calendar::new_year(civil.year.div_euclid(10) * 10),
        Unit::Century => start_of_era(100),
        Unit::Millennium => start_of_era(1000),
        _ => return None,
    })
}

/// `date_trunc` knows only the units of intervals.
fn with_truncation_unit<T>(
    name: &str,
    ty: Type,
    apply: impl FnOnce(Unit) -> Result<Option<T>>,
) -> Result<T> {
    with_unit(name, ty, |unit| {
        if unit >= Unit::DayOfWeek {
            bail!(
                INVALID_PARAMETER_VALUE,
                "unit \"{name}\" not recognized for type {ty}"
            )
        } else {
            apply(unit)
        }
    })
}

/// Truncates on the wall clock of `zone`. Within a day the offset stays, so the hour that comes twice stays apart.
fn truncate(name: &str, ty: Type, instant: Timestamp, zone: &ZoneSpec) -> Result<Timestamp> {
    if !instant.is_finite() {
        return Ok(instant);
    }
    let local = instant.0 + i64::from(zone.offset_at(instant)) * SECOND;
    with_truncation_unit(name, ty, |unit| {
        match (
            clock_unit_micros(unit),
            first_day(unit, local.div_euclid(DAY)),
        ) {
            (Some(micros), _) => instant.add_micros(-local.rem_euclid(micros)).map(Some),
            (_, Some(day)) => {
                let midnight = Timestamp::from_day_and_time(day, 0)?;
                midnight
                    .add_micros(-i64::from(zone.offset_for_local(midnight)) * SECOND)
                    .map(Some)
            }
            (None, None) => Ok(None),
        }
    })
}

fn truncate_interval(unit: Unit, interval: Interval) -> Option<Interval> {
    if !interval.is_finite() {
        return truncate_interval(unit, Interval::default()).map(|_| interval);
    }
    if let Some(micros) = clock_unit_micros(unit) {
        let kept = interval.micros / micros * micros;
        return Some(Interval::new(interval.months, interval.days, kept));
    }
    let months = match unit {
        Unit::Day => return Some(Interval::new(interval.months, interval.days, 0)),
        Unit::Month => 1,
        Unit::Quarter => 3,
        Unit::Year => 12,
        Unit::Decade => 120,
        Unit::Century => 1200,
        Unit::Millennium => 12_000,
        _ => return None,
    };
    Some(Interval::new(interval.months / months * months, 0, 0))
}

fn bin(stride: Interval, timestamp: Timestamp, origin: Timestamp) -> Result<Timestamp> {
    if !timestamp.is_finite() {
        return Ok(timestamp);
    }
    if !origin.is_finite() {
        return Err(out_of_range("origin"));
    }
    if !stride.is_finite() {
        bail!(
            DATETIME_FIELD_OVERFLOW,
            "timestamps cannot be binned into infinite intervals"
        );
    }
    if stride.months != 0 {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "timestamps cannot be binned into intervals containing months or years"
        );
    }
    match (
        i64::try_from(stride.span()),
        timestamp.0.checked_sub(origin.0),
    ) {
        (Ok(..=0), _) => bail!(DATETIME_FIELD_OVERFLOW, "stride must be greater than zero"),
        (Ok(stride), Some(elapsed)) => timestamp.add_micros(-elapsed.rem_euclid(stride)),
        _ => Err(out_of_range("interval")),
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn extract(unit: text, _source: date) -> numeric { extract(unit, call) }
    immutable fn extract(unit: text, _source: time) -> numeric { extract(unit, call) }
    immutable fn extract(unit: text, _source: timetz) -> numeric { extract(unit, call) }
    immutable fn extract(unit: text, _source: timestamp) -> numeric { extract(unit, call) }
    stable fn extract(unit: text, _source: timestamptz) -> numeric { extract(unit, call) }
    immutable fn extract(unit: text, _source: interval) -> numeric { extract(unit, call) }

    immutable fn date_part(unit: text, source: date) -> float8 {
        let midnight = source.at_midnight()?;
        with_unit(unit, Type::TIMESTAMP, |unit| timestamp_field(unit, midnight, None)).map(as_float)
    }
    immutable fn date_part(unit: text, _source: time) -> float8 { extract(unit, call).map(as_float) }
    immutable fn date_part(unit: text, _source: timetz) -> float8 { extract(unit, call).map(as_float) }
    immutable fn date_part(unit: text, _source: timestamp) -> float8 { extract(unit, call).map(as_float) }
    stable fn date_part(unit: text, _source: timestamptz) -> float8 { extract(unit, call).map(as_float) }
    immutable fn date_part(unit: text, _source: interval) -> float8 { extract(unit, call).map(as_float) }

    immutable fn date_trunc(unit: text, local: timestamp) -> timestamp { truncate(unit, Type::TIMESTAMP, local, &ZoneSpec::Standard(0)) }
    stable fn date_trunc(unit: text, instant: timestamptz) -> timestamptz {
        truncate(unit, Type::TIMESTAMPTZ, instant, &ZoneSpec::Named(call.env.time_zone()))
    }
    stable fn date_trunc(unit: text, instant: timestamptz, zone: text) -> timestamptz {
        truncate(unit, Type::TIMESTAMPTZ, instant, &ZoneSpec::lookup(zone)?)
    }
    immutable fn date_trunc(unit: text, interval: interval) -> interval {
        with_truncation_unit(unit, Type::INTERVAL, |unit| Ok(truncate_interval(unit, interval)))
    }
    immutable fn date_bin(stride: interval, source: timestamp, origin: timestamp) -> timestamp { bin(stride, source, origin) }
    immutable fn date_bin(stride: interval, source: timestamptz, origin: timestamptz) -> timestamptz { bin(stride, source, origin) }
}
