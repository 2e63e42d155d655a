//! Making dates and times: from their fields, from a Unix time, or from the clock.

use crate::datetime::calendar::Civil;
use crate::datetime::{
    Clock, EPOCH_UNIX_SECONDS, HOUR, MINUTE, SECOND, ZoneSpec, display, out_of_range, parse,
};
use crate::{Date, DateStyle, Formats, Interval, Result, Time, Timestamp, bail, builtins, error};

/// A negative year is BC.
fn make_date(year: i32, month: i32, day: i32) -> Result<Date> {
    let civil = Civil {
        year: i64::from(year) + i64::from(year < 0),
        month: month.into(),
        day: day.into(),
    };
    if year == 0 || !civil.is_valid() {
        bail!(
            DATETIME_FIELD_OVERFLOW,
            "date field value out of range: {year}-{month:02}-{day:02}"
        );
    }
    Date::from_days(civil.to_days())
}

fn make_time(hour: i32, minute: i32, seconds: f64) -> Result<Time> {
    let micro = (seconds * 1e6).round_ties_even();
    let clock = Clock {
        hour: hour.into(),
        minute: minute.into(),
        second: 0,
        micro: micro as i64,
    };
    let time = (0.0..=60e6)
        .contains(&micro)
        .then(|| clock.to_time())
        .flatten();
    time.ok_or_else(|| {
        error!(
            DATETIME_FIELD_OVERFLOW,
            "time field value out of range: {hour}:{minute:02}:{seconds:02}"
        )
    })
}

fn make_timestamp(date: [i32; 3], hour: i32, minute: i32, seconds: f64) -> Result<Timestamp> {
    Timestamp::from_day_and_time(
        make_date(date[0], date[1], date[2])?.0.into(),
        make_time(hour, minute, seconds)?.0,
    )
}

/// Here, unlike in `AT TIME ZONE`, `+2` means two hours east.
fn zone_named(name: &str) -> Result<ZoneSpec> {
    if name.starts_with(|first: char| first.is_ascii_digit()) {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "invalid input syntax for type numeric time zone: \"{name}\""
        )
        .hint("Numeric time zones must have \"-\" or \"+\" as first character."));
    }
    parse::offset(name).map_or_else(
        || ZoneSpec::lookup(name),
        |offset| offset.map(ZoneSpec::Standard),
    )
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn now | transaction_timestamp() -> timestamptz { call.env.transaction_time() }
    stable fn statement_timestamp() -> timestamptz { call.env.statement_time() }
    volatile fn clock_timestamp() -> timestamptz { Timestamp::now() }
    volatile fn timeofday() -> text {
        let (mut text, formats) = (String::new(), Formats { date_style: DateStyle::Postgres, ..Formats::default() });
        display::timestamp(Timestamp::now(), Some(&call.env.time_zone()), formats, &mut text)?;
        text
    }

    immutable fn make_date(year: int4, month: int4, day: int4) -> date { make_date(year, month, day) }
    immutable fn make_time(hour: int4, min: int4, sec: float8) -> time { make_time(hour, min, sec) }
    immutable fn make_timestamp(year: int4, month: int4, mday: int4, hour: int4, min: int4, sec: float8) -> timestamp {
        make_timestamp([year, month, mday], hour, min, sec)
    }
    stable fn make_timestamptz(year: int4, month: int4, mday: int4, hour: int4, min: int4, sec: float8) -> timestamptz {
        call.env.time_zone().to_instant(make_timestamp([year, month, mday], hour, min, sec)?)
    }
    stable fn make_timestamptz(year: int4, month: int4, mday: int4, hour: int4, min: int4, sec: float8, timezone: text) -> timestamptz {
        let local = make_timestamp([year, month, mday], hour, min, sec)?;
        local.add_micros(-i64::from(zone_named(timezone)?.offset_for_local(local)) * SECOND)
    }
    immutable fn make_interval(
        years: int4 = "0", months: int4 = "0", weeks: int4 = "0", days: int4 = "0", hours: int4 = "0", mins: int4 = "0",
        secs: float8 = "0",
    ) -> interval {
        if secs.is_nan() || secs.abs() > 1e20 {
            return Err(out_of_range("interval"));
        }
        let [years, months, weeks, days, hours, mins] = [years, months, weeks, days, hours, mins].map(i128::from);
        let micros = hours * i128::from(HOUR) + mins * i128::from(MINUTE) + (secs * 1e6).round_ties_even() as i128;
        Interval::from_parts(years * 12 + months, weeks * 7 + days, micros)
    }
    immutable fn to_timestamp(unix_seconds: float8) -> timestamptz {
        match unix_seconds {
            f64::INFINITY => Timestamp::INFINITY,
            f64::NEG_INFINITY => Timestamp::NEGATIVE_INFINITY,
            _ if unix_seconds.is_nan() => bail!(DATETIME_FIELD_OVERFLOW, "timestamp cannot be NaN"),
            _ => Timestamp::from_micros(((unix_seconds - EPOCH_UNIX_SECONDS as f64) * 1e6).round_ties_even() as i128)?,
        }
    }
}
