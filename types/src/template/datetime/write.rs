//! `to_char` of timestamps and intervals.

use super::{Case, Field, Key, Template};
use crate::datetime::calendar::{self, Civil, MONTH_NAMES, WEEKDAY_NAMES};
use crate::datetime::{Clock, EPOCH_JULIAN_DAY, Minutes, SECOND, offset_text};
use crate::template::{Piece, ordinal_suffix, roman};
use crate::{Interval, Result, Text, Timestamp, Zone, error};

/// What a template can show. An interval's years, months and days stand in for a date.
pub(crate) struct Moment {
    date: Civil,
    micros: i64,
    offset: i32,
    zone_name: Text,
    is_interval: bool,
}

impl Moment {
    /// A finite timestamp, as `zone` shows it if there is one.
    pub fn of_timestamp(timestamp: Timestamp, zone: Option<&Zone>) -> Moment {
        let (offset, zone_name) = zone
            .map(|zone| (zone.offset_at(timestamp), zone.abbreviation_at(timestamp)))
            .unwrap_or_default();
        let (date, micros) = Timestamp(timestamp.0 + i64::from(offset) * SECOND).split();
        Moment {
            date,
            micros,
            offset,
            zone_name,
            is_interval: false,
        }
    }

    pub fn of_interval(interval: Interval) -> Moment {
        let months = i64::from(interval.months);
        let date = Civil {
            year: months / 12,
            month: months % 12,
            day: interval.days.into(),
        };
        Moment {
            date,
            micros: interval.micros,
            offset: 0,
            zone_name: Text::new(),
            is_interval: true,
        }
    }

    fn year(&self, astronomical: i64) -> i64 {
        if self.is_interval {
            astronomical
        } else {
            calendar::year_without_zero(astronomical).abs()
        }
    }

    /// A numeric field, and how many digits it is padded to.
    fn number(&self, field: Field) -> (i64, usize) {
        let Civil { year, month, day } = self.date;
        let clock = Clock::of(self.micros);
        let days = self.date.to_days();
        let day_of_year = if self.is_interval {
            (year * 12 + month) * 30 + day
        } else {
            self.date.day_of_year()
        };
        let last_digits = |year: i64, digits: u32| {
            (
                if digits == 4 {
                    year
                } else {
                    year % 10i64.pow(digits)
                },
                digits as usize,
            )
        };
        match field {
            Field::Century if self.is_interval => (year / 100, 2),
            Field::Century => (
                calendar::year_without_zero((year - 1).div_euclid(100) + 1),
                2,
            ),
            Field::Year(digits) => last_digits(self.year(year), digits),
            Field::IsoYear(digits) => last_digits(self.year(calendar::iso_week(days).0), digits),
            Field::Quarter => ((month - 1) / 3 + 1, 1),
            Field::Month => (month, 2),
            Field::WeekOfYear => ((day_of_year - 1) / 7 + 1, 2),
            Field::WeekOfMonth => ((day - 1) / 7 + 1, 1),
            Field::IsoWeek => (calendar::iso_week(days).1, 2),
            Field::DayOfYear => (day_of_year, 3),
            Field::IsoDayOfYear => (
                days - calendar::iso_new_year(calendar::iso_week(days).0) + 1,
                3,
            ),
            Field::Day => (day, 2),
            Field::Weekday => (calendar::weekday(days) + 1, 1),
            Field::IsoWeekday => (calendar::iso_weekday(days), 1),
            Field::JulianDay => (days + EPOCH_JULIAN_DAY, 1),
            Field::Hour24 => (clock.hour, 2),
            Field::Hour12 => (
                if clock.hour % 12 == 0 {
                    12
                } else {
                    clock.hour % 12
                },
                2,
            ),
            Field::Minute => (clock.minute, 2),
            Field::Second => (clock.second, 2),
            Field::SecondOfDay => (self.micros / SECOND, 1),
            Field::Fraction(digits) => (clock.micro / 10i64.pow(6 - digits), digits as usize),
            Field::Millisecond => (clock.micro / 1000, 3),
            Field::OffsetMinute => ((self.offset.abs() / 60 % 60).into(), 2),
            _ => (clock.micro, 6),
        }
    }

    /// A field that is a word, and the width it is padded to.
    fn name(&self, field: Field) -> (String, usize) {
        let shortened = |name: &str, short: bool| {
            if short {
                (name[..3].to_owned(), 0)
            } else {
                (name.to_owned(), 9)
            }
        };
        let letters = |[first, second]: [char; 2], dotted: bool| {
            (
                if dotted {
                    format!("{first}.{second}.")
                } else {
                    format!("{first}{second}")
                },
                0,
            )
        };
        match field {
            Field::Era { dotted } => letters(
                if self.date.year > 0 {
                    ['A', 'D']
                } else {
                    ['B', 'C']
                },
                dotted,
            ),
            Field::Meridiem { dotted } => letters(
                [
                    if Clock::of(self.micros).hour % 24 >= 12 {
                        'P'
                    } else {
                        'A'
                    },
                    'M',
                ],
                dotted,
            ),
            Field::MonthName { short } => {
                shortened(MONTH_NAMES[self.date.month as usize - 1], short)
            }
            Field::WeekdayName { short } => shortened(
                WEEKDAY_NAMES[calendar::weekday(self.date.to_days()) as usize],
                short,
            ),
            Field::RomanMonth => match (self.date.month, self.date.year) {
                (0, 0) => (String::new(), 0),
                (0, year) => (roman(if year > 0 { 12 } else { 1 }), 4),
                (month, _) => (roman(if month < 0 { 13 + month } else { month }), 4),
            },
            _ => (self.zone_name.to_string(), 0),
        }
    }

    fn text(&self, key: Key) -> Result<String> {
        use Field::*;
        if self.is_interval
            && (key.field.is_of_zone()
                || matches!(
                    key.field,
                    Era { .. } | MonthName { .. } | WeekdayName { .. } | Weekday | IsoWeekday
                ))
        {
            return Err(error!(
                INVALID_DATETIME_FORMAT,
                "invalid format specification for an interval value"
            )
            .hint("Intervals are not tied to specific calendar dates."));
        }
        let digits = match key.field {
            Exact => return Ok(String::new()),
            Quarter if self.date.month == 0 => return Ok(String::new()),
            OffsetHour => return Ok(offset_text(self.offset, Minutes::Always)[..3].to_owned()),
            Offset => {
                let text = offset_text(self.offset / 60 * 60, Minutes::UnlessZero);
                return Ok(if key.unpadded && text[1..].starts_with('0') {
                    text.replacen('0', "", 1)
                } else {
                    text
                });
            }
            field if field.is_name() => {
                let (name, width) = self.name(field);
                let name = format!(
                    "{name:width$}",
                    width = if key.unpadded { 0 } else { width }
                );
                return Ok(match key.case {
                    Case::Upper => name.to_ascii_uppercase(),
                    Case::Capitalized => name,
                    Case::Lower => name.to_ascii_lowercase(),
                });
            }
            YearWithComma => format!(
                "{},{:03}",
                self.year(self.date.year) / 1000,
                self.year(self.date.year) % 1000
            ),
            field => {
                let (number, width) = self.number(field);
                let keeps_zeros = !key.unpadded
                    || matches!(
                        field,
                        Fraction(_) | Millisecond | Microsecond | OffsetMinute
                    );
                let sign_takes_a_digit = matches!(
                    field,
                    Day | DayOfYear | WeekOfYear | Fraction(_) | Millisecond | Microsecond
                );
                let width = if keeps_zeros {
                    width + usize::from(number < 0 && !sign_takes_a_digit)
                } else {
                    0
                };
                format!("{number:0width$}")
            }
        };
        let suffix = key
            .ordinal
            .map(|case| ordinal_suffix(&digits, case == Case::Upper));
        Ok(digits + &suffix.unwrap_or_default())
    }
}

impl Template {
    pub fn format(&self, moment: &Moment) -> Result<String> {
        let mut out = String::new();
        for piece in &self.0 {
            match *piece {
                Piece::Key(key) => out += &moment.text(key)?,
                Piece::Literal { character, .. } => out.push(character),
            }
        }
        Ok(out)
    }
}
