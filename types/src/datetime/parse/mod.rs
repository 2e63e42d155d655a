//! Reading dates, times and intervals in the many spellings that PostgreSQL accepts.
//!
//! [`token`] cuts the text into pieces by their look alone. [`fields`] and [`interval`] then decide what each piece
//! means, from its shape and from what has been seen so far.

mod fields;
mod interval;
mod token;

use super::calendar::Civil;
use super::{
    Clock, DAY, Date, EPOCH_UNIX_SECONDS, Interval, SECOND, Time, TimeTz, Timestamp, ZoneSpec,
};
use crate::typmod::IntervalFields;
use crate::{Env, Error, Result, error, string};
use fields::{Fields, Special};

/// Why some text is not a value. The entry points add the text and the type.
#[derive(Debug, PartialEq)]
enum Fault {
    Syntax,
    FieldOverflow,
    OffsetOverflow,
    IntervalOverflow,
    UnknownZone(String),
}

type Parsed<T> = Result<T, Fault>;

impl Fault {
    fn into_error(self, type_name: &str, text: &str) -> Error {
        match self {
            Fault::Syntax => error!(
                INVALID_DATETIME_FORMAT,
                "invalid input syntax for type {type_name}: \"{text}\""
            ),
            Fault::FieldOverflow => error!(
                DATETIME_FIELD_OVERFLOW,
                "date/time field value out of range: \"{text}\""
            ),
            Fault::OffsetOverflow => {
                error!(
                    INVALID_TIME_ZONE_DISPLACEMENT_VALUE,
                    "time zone displacement out of range: \"{text}\""
                )
            }
            Fault::IntervalOverflow => error!(
                INTERVAL_FIELD_OVERFLOW,
                "interval field value out of range: \"{text}\""
            ),
            Fault::UnknownZone(name) => error!(
                INVALID_PARAMETER_VALUE,
                "time zone \"{name}\" not recognized"
            ),
        }
    }
}

pub(crate) fn date(text: &str, env: &dyn Env) -> Result<Date> {
    let fields = Fields::of_timestamp(text, env).map_err(|fault| fault.into_error("date", text))?;
    match fields.special {
        Some(special) => Ok(special.timestamp().date()),
        None => Date::from_days(fields.date.to_days())
            .map_err(|_| error!(DATETIME_FIELD_OVERFLOW, "date out of range: \"{text}\"")),
    }
}

/// Any zone in the text is ignored.
pub(crate) fn timestamp(text: &str, env: &dyn Env) -> Result<Timestamp> {
    let fields =
        Fields::of_timestamp(text, env).map_err(|fault| fault.into_error("timestamp", text))?;
    finish_timestamp(&fields, text, |_| 0)
}

pub(crate) fn timestamptz(text: &str, env: &dyn Env) -> Result<Timestamp> {
    let fields = Fields::of_timestamp(text, env)
        .map_err(|fault| fault.into_error("timestamp with time zone", text))?;
    finish_timestamp(&fields, text, |local| match &fields.zone {
        Some(zone) => zone.offset_for_local(local),
        None => env.time_zone().offset_for_local(local),
    })
}

fn finish_timestamp(
    fields: &Fields,
    text: &str,
    offset_of: impl Fn(Timestamp) -> i32,
) -> Result<Timestamp> {
    if let Some(special) = fields.special {
        return Ok(special.timestamp());
    }
    let local = wall_clock(fields.date, fields.clock);
    let offset = i64::try_from(local).map_or(0, |local| offset_of(Timestamp(local)));
    Timestamp::from_micros(local - i128::from(i64::from(offset) * SECOND)).map_err(|_| {
        error!(
            DATETIME_FIELD_OVERFLOW,
            "timestamp out of range: \"{text}\""
        )
    })
}

fn wall_clock(date: Civil, clock: Clock) -> i128 {
    i128::from(date.to_days()) * i128::from(DAY) + clock.micros()
}

pub(crate) fn time(text: &str, env: &dyn Env) -> Result<Time> {
    time_with_offset(text, env)
        .map(|time| time.time)
        .map_err(|fault| fault.into_error("time", text))
}

pub(crate) fn timetz(text: &str, env: &dyn Env) -> Result<TimeTz> {
    time_with_offset(text, env).map_err(|fault| fault.into_error("time with time zone", text))
}

/// A zone whose offset varies needs a date. For the session's zone and for abbreviations, today will do.
fn time_with_offset(text: &str, env: &dyn Env) -> Parsed<TimeTz> {
    let fields = Fields::of_time(text, env)?;
    let time = fields.clock.to_time().ok_or(Fault::FieldOverflow)?;
    let local = |date| {
        Timestamp(wall_clock(date, fields.clock).clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    };
    let offset = match (&fields.zone, fields.has_date()) {
        (Some(ZoneSpec::Named(zone)), false) => zone.constant_offset().ok_or(Fault::Syntax)?,
        (zone, has_date) => {
            let date = if has_date {
                fields.date
            } else {
                local_now(env).0
            };
            zone.clone()
                .unwrap_or_else(|| ZoneSpec::Named(env.time_zone()))
                .offset_for_local(local(date))
        }
    };
    Ok(TimeTz { time, offset })
}

pub(crate) fn interval(text: &str, fields: IntervalFields, env: &dyn Env) -> Result<Interval> {
    let (is_negative, word) = string::split_sign(string::trim(text));
    if string::trim(word).eq_ignore_ascii_case("infinity") {
        return Ok(Interval::infinite(is_negative));
    }
    let parts = match interval::postgres(text, fields, env) {
        Err(Fault::Syntax) => interval::iso8601(text),
        other => other,
    };
    let parts = parts.map_err(|fault| {
        if fault == Fault::FieldOverflow {
            Fault::IntervalOverflow
        } else {
            fault
        }
    });
    parts
        .map_err(|fault| fault.into_error("interval", text))?
        .into_interval()
}

/// An offset alone, such as `+05:30`, if the text is one.
pub(crate) fn offset(text: &str) -> Option<Result<i32>> {
    match fields::offset(text) {
        Ok(offset) => Some(Ok(offset)),
        Err(Fault::Syntax) => None,
        Err(_) => Some(Err(error!(
            INVALID_PARAMETER_VALUE,
            "numeric time zone \"{text}\" out of range"
        ))),
    }
}

impl Special {
    fn timestamp(self) -> Timestamp {
        match self {
            Special::Epoch => Timestamp(-EPOCH_UNIX_SECONDS * SECOND),
            Special::Infinity => Timestamp::INFINITY,
            Special::NegativeInfinity => Timestamp::NEGATIVE_INFINITY,
        }
    }
}

/// The start of the transaction on the session's wall clock.
fn local_now(env: &dyn Env) -> (Civil, i64) {
    let now = env.transaction_time();
    env.time_zone().to_local(now).unwrap_or(now).split()
}

/// Splits off an optionally signed integer that fits `T`. With no digits it is 0, and nothing is consumed.
fn leading_integer<T: TryFrom<i128>>(text: &str) -> Parsed<(T, &str)> {
    let (digits, rest) = string::split_digits(string::split_sign(text).1);
    let (number, rest) = match digits {
        "" => (0, text),
        _ => (
            text[..text.len() - rest.len()]
                .parse()
                .map_err(|_| Fault::FieldOverflow)?,
            rest,
        ),
    };
    Ok((T::try_from(number).map_err(|_| Fault::FieldOverflow)?, rest))
}

/// The value of `.5`, or 0 for no text at all.
fn fraction(text: &str) -> Parsed<f64> {
    match text {
        "" | "." => Ok(0.0),
        _ if text.starts_with('.') => text.parse().map_err(|_| Fault::Syntax),
        _ => Err(Fault::Syntax),
    }
}

fn fraction_micros(text: &str) -> Parsed<i64> {
    Ok((fraction(text)? * 1e6).round_ties_even() as i64)
}

/// Reads `h:m`, `h:m:s[.f]` or `m:s.f`. If `minutes_first`, two bare numbers are minutes and seconds.
fn clock(text: &str, minutes_first: bool) -> Parsed<Clock> {
    let (first, rest) = leading_integer::<i64>(text)?;
    let (second, rest) = leading_integer::<i32>(rest.strip_prefix(':').ok_or(Fault::Syntax)?)?;
    let clock = match rest.strip_prefix(':') {
        Some(rest) => {
            let (third, rest) = leading_integer::<i32>(rest)?;
            Clock {
                hour: first,
                minute: second.into(),
                second: third.into(),
                micro: fraction_micros(rest)?,
            }
        }
        None if rest.is_empty() && !minutes_first => Clock {
            hour: first,
            minute: second.into(),
            ..Clock::default()
        },
        None => Clock {
            hour: 0,
            minute: first,
            second: second.into(),
            micro: fraction_micros(rest)?,
        },
    };
    let in_range =
        clock.hour >= 0 && (0..60).contains(&clock.minute) && (0..=60).contains(&clock.second);
    if in_range {
        Ok(clock)
    } else {
        Err(Fault::FieldOverflow)
    }
}
