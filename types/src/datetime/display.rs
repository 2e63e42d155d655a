//! Dates, times and intervals as text, in each `DateStyle` and `IntervalStyle`.

use std::fmt::{Result, Write};

use super::calendar::{self, Civil, MONTH_NAMES, WEEKDAY_NAMES};
use super::{
    Clock, DAY, Date, Interval, Minutes, SECOND, Time, TimeTz, Timestamp, Zone, offset_text,
};
use crate::{DateOrder, DateStyle, Formats, IntervalStyle};

pub(crate) fn date(date: Date, formats: Formats, out: &mut dyn Write) -> Result {
    if !date.is_finite() {
        return infinity(date.0 < 0, out);
    }
    let civil = Civil::from_days(date.0.into());
    numeric_date(civil, formats, out)?;
    era(civil, out)
}

pub(crate) fn time(time: Time, out: &mut dyn Write) -> Result {
    let clock = Clock::of(time.0);
    let [hour, minute, second] = [clock.hour, clock.minute, clock.second].map(i64::abs);
    if hour < 100 {
        write_pairs(*b"hh:mm:ss", &[(0, hour), (3, minute), (6, second)], out)?;
    } else {
        write!(out, "{hour}:{minute:02}:{second:02}")?;
    }
    fraction(clock.micro, out)
}

/// Writes `form` with a number below 100 at each of some places. `write!` takes several times as long to pad numbers.
#[inline]
fn write_pairs<const N: usize>(
    mut form: [u8; N],
    pairs: &[(usize, i64)],
    out: &mut dyn Write,
) -> Result {
    for &(place, number) in pairs {
        form[place] = b'0' + (number / 10) as u8;
        form[place + 1] = b'0' + (number % 10) as u8;
    }
    out.write_str(str::from_utf8(&form).map_err(|_| std::fmt::Error)?)
}

fn zone_offset(offset: i32, out: &mut dyn Write) -> Result {
    let hours = i64::from(offset / 3600).abs();
    if offset % 3600 != 0 || hours >= 100 {
        return out.write_str(&offset_text(offset, Minutes::UnlessZero));
    }
    let sign = if offset < 0 { b'-' } else { b'+' };
    write_pairs([sign, b'h', b'h'], &[(1, hours)], out)
}

pub(crate) fn timetz(value: TimeTz, out: &mut dyn Write) -> Result {
    time(value.time, out)?;
    zone_offset(value.offset, out)
}

/// A `timestamptz` if there is a zone to show it in, else a `timestamp`.
pub(crate) fn timestamp(
    value: Timestamp,
    zone: Option<&Zone>,
    formats: Formats,
    out: &mut dyn Write,
) -> Result {
    if !value.is_finite() {
        return infinity(value.0 < 0, out);
    }
    let offset = zone.map_or(0, |zone| zone.offset_at(value));
    let (civil, micros) = Timestamp(value.0 + i64::from(offset) * SECOND).split();
    if formats.date_style == DateStyle::Postgres {
        let weekday = &WEEKDAY_NAMES[calendar::weekday(civil.to_days()) as usize][..3];
        let month = &MONTH_NAMES[civil.month as usize - 1][..3];
        let day = civil.day;
        match formats.date_order {
            DateOrder::Dmy => write!(out, "{weekday} {day:02} {month} ")?,
            _ => write!(out, "{weekday} {month} {day:02} ")?,
        }
        time(Time(micros), out)?;
        write!(out, " {:04}", year_in_era(civil))?;
    } else {
        numeric_date(civil, formats, out)?;
        out.write_char(' ')?;
        time(Time(micros), out)?;
    }
    match zone {
        Some(_) if formats.date_style == DateStyle::Iso => zone_offset(offset, out)?,
        Some(zone) => write!(out, " {}", zone.abbreviation_at(value))?,
        None => {}
    }
    era(civil, out)
}

/// ISO 8601 with a `T`, as JSON has it, shown at `offset` if there is one.
pub(crate) fn timestamp_iso8601(
    value: Timestamp,
    offset: Option<i32>,
    out: &mut dyn Write,
) -> Result {
    if !value.is_finite() {
        return infinity(value.0 < 0, out);
    }
    let local = value.0 + i64::from(offset.unwrap_or(0)) * SECOND;
    let civil = Civil::from_days(local.div_euclid(DAY));
    numeric_date(civil, Formats::default(), out)?;
    out.write_char('T')?;
    time(Time(local.rem_euclid(DAY)), out)?;
    out.write_str(
        &offset
            .map(|offset| offset_text(offset, Minutes::Always))
            .unwrap_or_default(),
    )?;
    era(civil, out)
}

fn infinity(negative: bool, out: &mut dyn Write) -> Result {
    out.write_str(if negative { "-infinity" } else { "infinity" })
}

fn numeric_date(civil: Civil, formats: Formats, out: &mut dyn Write) -> Result {
    let year = year_in_era(civil);
    let month = civil.month;
    let day = civil.day;
    let (first, second) = if formats.date_order == DateOrder::Dmy {
        (day, month)
    } else {
        (month, day)
    };
    match formats.date_style {
        DateStyle::Iso if year < 10_000 => {
            let pairs = [(0, year / 100), (2, year % 100), (5, month), (8, day)];
            write_pairs(*b"yyyy-mm-dd", &pairs, out)
        }
        DateStyle::Iso => write!(out, "{year:04}-{month:02}-{day:02}"),
        DateStyle::Sql => write!(out, "{first:02}/{second:02}/{year:04}"),
        DateStyle::Postgres => write!(out, "{first:02}-{second:02}-{year:04}"),
        DateStyle::German => write!(out, "{day:02}.{month:02}.{year:04}"),
    }
}

fn year_in_era(civil: Civil) -> i64 {
    calendar::year_without_zero(civil.year).abs()
}

fn era(civil: Civil, out: &mut dyn Write) -> Result {
    out.write_str(if civil.year > 0 { "" } else { " BC" })
}

/// The decimal places of a second, without trailing zeros.
fn fraction(micros: i64, out: &mut dyn Write) -> Result {
    let mut digits = micros.abs();
    let mut width = 6;
    if digits == 0 {
        return Ok(());
    }
    while digits % 10 == 0 {
        digits /= 10;
        width -= 1;
    }
    write!(out, ".{digits:0width$}")
}

fn seconds(micros: i64, out: &mut dyn Write) -> Result {
    write!(
        out,
        "{}{}",
        if micros < 0 { "-" } else { "" },
        (micros / SECOND).abs()
    )?;
    fraction(micros % SECOND, out)
}

pub(crate) fn interval(value: Interval, style: IntervalStyle, out: &mut dyn Write) -> Result {
    if !value.is_finite() {
        return infinity(value.is_negative(), out);
    }
    let clock = Clock::of(value.micros);
    let parts = Parts {
        date: [
            (value.months / 12).into(),
            (value.months % 12).into(),
            value.days.into(),
        ],
        micros: value.micros,
        clock,
        second_micros: clock.second * SECOND + clock.micro,
    };
    match style {
        IntervalStyle::Postgres => parts.postgres(out),
        IntervalStyle::PostgresVerbose => parts.verbose(out),
        IntervalStyle::SqlStandard => parts.sql_standard(out),
        IntervalStyle::Iso8601 => parts.iso8601(out),
    }
}

struct Parts {
    /// Years, months and days.
    date: [i64; 3],
    micros: i64,
    clock: Clock,
    second_micros: i64,
}

impl Parts {
    /// The parts down to the minute that are not zero, each with its name.
    fn named<'a>(&self, names: &[&'a str]) -> impl Iterator<Item = (i64, &'a str)> {
        let counts = self
            .date
            .into_iter()
            .chain([self.clock.hour, self.clock.minute]);
        counts
            .zip(names.iter().copied())
            .filter(|&(count, _)| count != 0)
    }

    /// `1 year -2 days +03:00:00`: a part that follows a negative one always has its sign.
    fn postgres(&self, out: &mut dyn Write) -> Result {
        let mut separator = "";
        let mut plus = "";
        for (count, name) in self.named(&["year", "mon", "day"]) {
            write!(
                out,
                "{separator}{}{count} {name}{}",
                if count > 0 { plus } else { "" },
                plural(count)
            )?;
            separator = " ";
            plus = if count < 0 { "+" } else { "" };
        }
        if separator.is_empty() || self.micros != 0 {
            write!(
                out,
                "{separator}{}",
                if self.micros < 0 { "-" } else { plus }
            )?;
            time(Time(self.micros), out)?;
        }
        Ok(())
    }

    /// `@ 1 year 2 days ago`: "ago" negates everything if the first part is negative.
    fn verbose(&self, out: &mut dyn Write) -> Result {
        let parts: Vec<_> = self.named(&["year", "mon", "day", "hour", "min"]).collect();
        let sign = parts
            .first()
            .map_or(self.second_micros, |&(count, _)| count)
            .signum();
        out.write_str(if sign == 0 { "@ 0" } else { "@" })?;
        for (count, name) in parts {
            write!(out, " {} {name}{}", count * sign, plural(count * sign))?;
        }
        if self.second_micros != 0 {
            out.write_char(' ')?;
            seconds(self.second_micros * sign, out)?;
            out.write_str(if self.second_micros.abs() == SECOND {
                " sec"
            } else {
                " secs"
            })?;
        }
        out.write_str(if sign < 0 { " ago" } else { "" })
    }

    /// `1-2` or `3 4:05:06` if the standard can express the value; else all three groups, each with its sign.
    fn sql_standard(&self, out: &mut dyn Write) -> Result {
        let [years, months, days] = self.date;
        let groups = [years * 12 + months, days, self.micros];
        let is_negative = groups.iter().any(|&group| group < 0);
        let is_mixed = (is_negative && groups.iter().any(|&group| group > 0))
            || (groups[0] != 0 && groups[1..] != [0, 0]);
        let [month_sign, day_sign, time_sign] =
            groups.map(|group| if group < 0 { '-' } else { '+' });
        let years = years.abs();
        let months = months.abs();
        let days = days.abs();
        if is_mixed {
            write!(
                out,
                "{month_sign}{years}-{months} {day_sign}{days} {time_sign}"
            )?;
        } else {
            out.write_str(if is_negative { "-" } else { "" })?;
            match groups {
                [0, 0, 0] => return out.write_char('0'),
                [0, 0, _] => {}
                [0, _, _] => write!(out, "{days} ")?,
                _ => return write!(out, "{years}-{months}"),
            }
        }
        write!(
            out,
            "{}:{:02}:{:02}",
            self.clock.hour.abs(),
            self.clock.minute.abs(),
            self.clock.second.abs()
        )?;
        fraction(self.clock.micro, out)
    }

    fn iso8601(&self, out: &mut dyn Write) -> Result {
        if self.date == [0; 3] && self.micros == 0 {
            return out.write_str("PT0S");
        }
        out.write_char('P')?;
        for (count, name) in self.named(&["Y", "M", "D"]) {
            write!(out, "{count}{name}")?;
        }
        out.write_str(if self.micros == 0 { "" } else { "T" })?;
        for (count, name) in [(self.clock.hour, 'H'), (self.clock.minute, 'M')] {
            if count != 0 {
                write!(out, "{count}{name}")?;
            }
        }
        if self.second_micros != 0 {
            seconds(self.second_micros, out)?;
            out.write_char('S')?;
        }
        Ok(())
    }
}

fn plural(count: i64) -> &'static str {
    if count == 1 { "" } else { "s" }
}
