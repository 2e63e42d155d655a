//! `to_timestamp` and `to_date`.
//!
//! By default matching is loose: spaces are skipped, any separator stands for any other or for none, and whatever is
//! left of the template or the input is ignored. JSON paths match strictly.

use std::collections::HashMap;

use super::{Field, Key, Matching, Template};
use crate::datetime::calendar::{self, Civil, MONTH_NAMES, WEEKDAY_NAMES};
use crate::datetime::{Clock, EPOCH_JULIAN_DAY, SECOND, ZoneSpec, round_micros};
use crate::string::{self, is_space, split_chars, split_digits, split_sign};
use crate::template::{Piece, roman};
use crate::{Result, TimeTz, Timestamp, bail, error};

/// What a text said. Fields that it left out are those of 1 BC, January 1, at midnight.
pub(crate) struct Reading {
    pub days: i64,
    pub micros: i64,
    pub offset: Option<i32>,
}

impl Template {
    pub fn parse(&self, text: &str, matching: Matching) -> Result<Reading> {
        let strict = matching == Matching::Strict;
        let mut reader = Reader {
            text,
            rest: text,
            exact: strict,
            skipped: 0,
            values: Values::default(),
        };
        if strict && self.0.iter().any(|piece| matches!(piece, Piece::Literal { character, is_quoted: false } if !"-./,':; ".contains(*character))) {
            bail!(INVALID_DATETIME_FORMAT, "invalid datetime format separator");
        }
        for (index, piece) in self.0.iter().enumerate() {
            match *piece {
                _ if reader.rest.is_empty() && strict => {
                    bail!(
                        INVALID_DATETIME_FORMAT,
                        "input string is too short for datetime format"
                    )
                }
                _ if reader.rest.is_empty() => break,
                Piece::Key(Key {
                    field: Field::Exact,
                    ..
                }) => reader.exact = true,
                Piece::Key(key) => {
                    reader.skip_spaces();
                    reader.field(key, self.0.get(index + 1))?;
                    reader.skipped = 0;
                    reader.skip_spaces();
                }
                Piece::Literal { character, .. } if strict => {
                    match reader.rest.strip_prefix(character) {
                        Some(rest) => reader.rest = rest,
                        None => bail!(
                            INVALID_DATETIME_FORMAT,
                            "unmatched format character \"{character}\""
                        ),
                    }
                }
                Piece::Literal {
                    character,
                    is_quoted,
                } => {
                    if index == 0 {
                        reader.skip_spaces();
                    }
                    reader.literal(!is_quoted && is_separator(character));
                }
            }
        }
        if strict && !string::trim(reader.rest).is_empty() {
            bail!(
                INVALID_DATETIME_FORMAT,
                "trailing characters remain in input string after datetime format"
            );
        }
        reader.values.finish(text)
    }
}

fn is_separator(character: char) -> bool {
    is_space(character) || character.is_ascii_punctuation()
}

struct Reader<'a> {
    text: &'a str,
    rest: &'a str,
    exact: bool,
    /// How many more characters have been passed over since the last field than the template had literals.
    skipped: isize,
    values: Values,
}

impl Reader<'_> {
    fn advance(&mut self, characters: usize) {
        self.rest = split_chars(self.rest, characters).1;
    }

    fn skip_spaces(&mut self) {
        while !self.exact && self.rest.starts_with(is_space) {
            self.advance(1);
            self.skipped += 1;
        }
    }

    fn literal(&mut self, wants_separator: bool) {
        let consumes = self.exact
            || if wants_separator {
                self.rest.starts_with(is_separator)
            } else {
                self.skipped <= 0
            };
        if consumes {
            self.advance(1)
        } else {
            self.skipped -= 1
        }
    }

    /// Reads a number and its length. It has exactly `width` characters if there is nothing else to tell where it ends.
    fn number(&mut self, width: Option<usize>) -> Result<(i64, usize)> {
        let start = self.rest.trim_start_matches(is_space);
        let field = width.map_or(start, |width| split_chars(start, width).0);
        let (digits, after) = split_digits(split_sign(field).1);
        let length = field.len() - after.len();
        if digits.is_empty() || width.is_some_and(|width| length < width) {
            bail!(
                INVALID_DATETIME_FORMAT,
                "invalid value \"{}\" for a numeric field",
                split_chars(field, 8).0
            );
        }
        self.rest = &start[length..];
        match field[..length].parse::<i32>() {
            Ok(number) => Ok((number.into(), length)),
            Err(_) => bail!(
                DATETIME_FIELD_OVERFLOW,
                "value \"{}\" in source string is out of range",
                &field[..length]
            ),
        }
    }

    /// Reads the longest of `names` that comes next, and returns its place among them, from 1.
    fn name(&mut self, names: impl IntoIterator<Item: AsRef<str>>) -> Result<i64> {
        let candidates = names.into_iter().zip(1..);
        let found = candidates.filter_map(|(name, place)| {
            Some((
                string::strip_prefix_ignoring_case(self.rest, name.as_ref())?,
                place,
            ))
        });
        let Some((rest, place)) = found.min_by_key(|(rest, _)| rest.len()) else {
            bail!(
                INVALID_DATETIME_FORMAT,
                "invalid value \"{}\" for a named field",
                string::split_while(self.rest, |c| !is_space(c)).0
            );
        };
        self.rest = rest;
        Ok(place)
    }

    /// Notes their sign.
    fn offset_hours(&mut self, width: Option<usize>) -> Result<i64> {
        // A minus may already have been passed over as a separator.
        let skipped_minus =
            self.skipped > 0 && self.text[..self.text.len() - self.rest.len()].ends_with('-');
        let sign = self
            .rest
            .chars()
            .next()
            .filter(|sign| matches!(sign, '+' | '-' | ' '));
        let is_negative = sign.map_or(skipped_minus, |sign| sign == '-');
        self.values.offset_sign = Some(if is_negative { -1 } else { 1 });
        self.advance(sign.iter().count());
        Ok(self.number(width)?.0)
    }

    /// Reads the longest abbreviation of a zone that comes next.
    fn abbreviation(&mut self) -> Result<()> {
        const LETTERS_MAX: usize = 10;
        let word = string::split_while(self.rest, |it| it.is_ascii_alphabetic()).0;
        for length in (1..=word.len().min(LETTERS_MAX)).rev() {
            if let Some(zone) = ZoneSpec::abbreviation(&word[..length].to_ascii_lowercase()) {
                self.values.zone = Some(zone);
                self.rest = &self.rest[length..];
                return Ok(());
            }
        }
        Err(error!(
            INVALID_DATETIME_FORMAT,
            "invalid value \"{word}\" for \"TZ\""
        )
        .detail("Time zone abbreviation is not recognized."))
    }

    fn field(&mut self, key: Key, next: Option<&Piece<Key>>) -> Result<()> {
        use Field::*;
        self.values.note(key.field)?;
        let digits_follow = match next {
            Some(Piece::Key(next)) => {
                !next.field.is_name() && !matches!(next.field, Exact | Offset | OffsetHour)
            }
            Some(Piece::Literal { character, .. }) => character.is_ascii_digit(),
            None => false,
        };
        let width = |width: u32| {
            (digits_follow && !key.unpadded && key.ordinal.is_none()).then_some(width as usize)
        };
        let cut = |short: bool| move |name: &'static str| if short { &name[..3] } else { name };
        let (slot, value) = match key.field {
            Exact => return Ok(()),
            ZoneName if self.rest.starts_with(char::is_alphabetic) => return self.abbreviation(),
            ZoneName | Offset => {
                let hours = self.offset_hours(width(2))?;
                if let Some(rest) = self.rest.strip_prefix(':') {
                    self.rest = rest;
                    let minutes = self.number(width(2))?.0;
                    self.values.slots.insert(OffsetMinute, minutes);
                }
                (OffsetHour, hours)
            }
            Era { dotted } => (
                Era { dotted: false },
                self.name(if dotted {
                    ["a.d.", "b.c."]
                } else {
                    ["ad", "bc"]
                })? - 1,
            ),
            Meridiem { dotted } => (
                Meridiem { dotted: false },
                self.name(if dotted {
                    ["a.m.", "p.m."]
                } else {
                    ["am", "pm"]
                })? - 1,
            ),
            MonthName { short } => (Month, self.name(MONTH_NAMES.map(cut(short)))?),
            RomanMonth => (Month, self.name((1..=12).map(roman))?),
            WeekdayName { short } => (Weekday, self.name(WEEKDAY_NAMES.map(cut(short)))?),
            IsoWeekday => (Weekday, self.number(width(1))?.0.min(7) % 7 + 1),
            Year(digits) | IsoYear(digits) => {
                let (year, length) = self.number(width(digits))?;
                self.values.year_digits = digits;
                (
                    Year(4),
                    if digits < 4 && length < 4 {
                        near_2020(year)
                    } else {
                        year
                    },
                )
            }
            YearWithComma => {
                let thousands = self.number(None)?.0;
                self.name([","])?;
                self.values.year_digits = 4;
                (Year(4), thousands * 1000 + self.number(Some(3))?.0)
            }
            Millisecond | Microsecond | Fraction(_) => {
                let (slot, places) = if key.field == Millisecond {
                    (Millisecond, 3)
                } else {
                    (Microsecond, 6)
                };
                let (fraction, length) =
                    self.number(width(if let Fraction(digits) = key.field {
                        digits
                    } else {
                        places
                    }))?;
                (
                    slot,
                    fraction * 10i64.pow(places.saturating_sub(length as u32)),
                )
            }
            OffsetHour => (OffsetHour, self.offset_hours(width(2))?),
            Hour12 | Hour24 => (Hour24, self.number(width(2))?.0),
            IsoWeek | WeekOfYear => (WeekOfYear, self.number(width(2))?.0),
            IsoDayOfYear | DayOfYear => (DayOfYear, self.number(width(3))?.0),
            SecondOfDay => (SecondOfDay, self.number(width(5))?.0),
            Quarter | WeekOfMonth | Weekday | JulianDay => (key.field, self.number(width(1))?.0),
            Century | Month | Day | Minute | Second | OffsetMinute => {
                (key.field, self.number(width(2))?.0)
            }
        };
        self.advance(if key.ordinal.is_some() && !key.field.is_name() {
            2
        } else {
            0
        });
        if self
            .values
            .slots
            .insert(slot, value)
            .is_some_and(|earlier| earlier != 0 && earlier != value)
        {
            bail!(
                INVALID_DATETIME_FORMAT,
                "conflicting values for a field in formatting string"
            );
        }
        Ok(())
    }
}

/// The year nearest 2020 that ends in these digits.
fn near_2020(year: i64) -> i64 {
    match year {
        ..70 | 100..520 => year + 2000,
        70..100 => year + 1900,
        520..1000 => year + 1000,
        _ => year,
    }
}

#[derive(Default)]
struct Values {
    /// Fields that say the same thing share a slot. Zero is as good as absent.
    slots: HashMap<Field, i64>,
    /// Whether the date is an ISO week date or a Gregorian one, once a field has said.
    is_iso: Option<bool>,
    twelve_hour: bool,
    year_digits: u32,
    precision: Option<u32>,
    offset_sign: Option<i64>,
    zone: Option<ZoneSpec>,
}

impl Values {
    fn note(&mut self, field: Field) -> Result<()> {
        use Field::*;
        let is_iso = match field {
            IsoYear(_) | IsoWeek | IsoDayOfYear | IsoWeekday => Some(true),
            Year(_)
            | YearWithComma
            | Month
            | MonthName { .. }
            | RomanMonth
            | WeekOfYear
            | WeekOfMonth
            | DayOfYear
            | Day
            | Weekday => Some(false),
            _ => None,
        };
        match field {
            Hour12 | Meridiem { .. } => self.twelve_hour = true,
            Fraction(digits) => self.precision = Some(digits),
            OffsetMinute => self.offset_sign = self.offset_sign.or(Some(1)),
            _ => {}
        }
        if is_iso.is_some_and(|is_iso| *self.is_iso.get_or_insert(is_iso) != is_iso) {
            return Err(error!(
                INVALID_DATETIME_FORMAT,
                "invalid combination of date conventions"
            )
            .hint("Do not mix Gregorian and ISO week date conventions in a formatting template."));
        }
        Ok(())
    }

    fn get(&self, field: Field) -> Option<i64> {
        self.slots.get(&field).copied().filter(|&value| value != 0)
    }

    fn finish(&self, text: &str) -> Result<Reading> {
        let overflow = || {
            error!(
                DATETIME_FIELD_OVERFLOW,
                "date/time field value out of range: \"{text}\""
            )
        };
        let micros = self.micros()?.ok_or_else(overflow)?;
        let days = self.days()?.ok_or_else(overflow)?;
        let hours = self.get(Field::OffsetHour).unwrap_or(0);
        let minutes = self.get(Field::OffsetMinute).unwrap_or(0);
        if !(0..=i64::from(TimeTz::OFFSET_MAX) / 3600).contains(&hours)
            || !(0..60).contains(&minutes)
        {
            bail!(
                INVALID_TIME_ZONE_DISPLACEMENT_VALUE,
                "time zone displacement out of range: \"{text}\""
            );
        }
        let offset = match (self.offset_sign, &self.zone) {
            (Some(sign), _) => Some((sign * (hours * 60 + minutes) * 60) as i32),
            (None, Some(zone)) => {
                Some(zone.offset_for_local(Timestamp::from_day_and_time(days, micros)?))
            }
            (None, None) => None,
        };
        Ok(Reading {
            days,
            micros,
            offset,
        })
    }

    /// The time of day, if it is in range.
    fn micros(&self) -> Result<Option<i64>> {
        let of_day = Clock::of(self.get(Field::SecondOfDay).unwrap_or(0) * SECOND);
        let mut clock = Clock {
            hour: self.get(Field::Hour24).unwrap_or(of_day.hour),
            minute: self.get(Field::Minute).unwrap_or(of_day.minute),
            second: self.get(Field::Second).unwrap_or(of_day.second),
            micro: self.get(Field::Millisecond).unwrap_or(0) * 1000
                + self.get(Field::Microsecond).unwrap_or(0),
        };
        if self.twelve_hour {
            if !(1..=12).contains(&clock.hour) {
                bail!(
                    INVALID_DATETIME_FORMAT,
                    "hour \"{}\" is invalid for the 12-hour clock",
                    clock.hour
                );
            }
            clock.hour =
                clock.hour % 12 + 12 * self.get(Field::Meridiem { dotted: false }).unwrap_or(0);
        }
        let time = clock
            .to_time()
            .filter(|_| clock.hour < 24 && clock.second < 60 && clock.micro < SECOND);
        Ok(time.and_then(|time| {
            round_micros(time.0, self.precision.map_or(-1, |digits| digits as i32))
        }))
    }

    fn year(&self) -> Option<i64> {
        let era = if self.get(Field::Era { dotted: false }).is_some() {
            -1
        } else {
            1
        };
        let within_century =
            |century: i64, year: i64| century.signum() * ((century.abs() - 1) * 100 + year);
        let year = match (self.get(Field::Year(4)), self.get(Field::Century)) {
            (Some(year), Some(century)) if self.year_digits <= 2 => {
                within_century(era * century, (year + 99) % 100 + 1)
            }
            (Some(year), _) => era * year,
            (None, Some(century)) => {
                within_century(era * century, if era * century > 0 { 1 } else { 100 })
            }
            (None, None) => return None,
        };
        Some(year + i64::from(year < 0))
    }

    /// The date, if it exists.
    fn days(&self) -> Result<Option<i64>> {
        let year = self.year();
        let is_iso = self.is_iso == Some(true);
        let mut date = Civil {
            year: year.unwrap_or(0),
            month: 1,
            day: 1,
        };
        let mut day_of_year = self.get(Field::DayOfYear);
        if let Some(julian) = self.get(Field::JulianDay) {
            date = Civil::from_days(julian - EPOCH_JULIAN_DAY);
        }
        match self.get(Field::WeekOfYear) {
            Some(week) if is_iso => {
                let since_monday = self
                    .get(Field::Weekday)
                    .map_or(0, |weekday| (weekday + 5) % 7);
                date = Civil::from_days(
                    calendar::iso_new_year(date.year) + (week - 1) * 7 + since_monday,
                );
            }
            Some(week) => day_of_year = Some((week - 1) * 7 + 1),
            None => {}
        }
        date.day = self
            .get(Field::WeekOfMonth)
            .map(|week| (week - 1) * 7 + 1)
            .or(self.get(Field::Day))
            .unwrap_or(date.day);
        date.month = self.get(Field::Month).unwrap_or(date.month);
        if let Some(day) = day_of_year.filter(|_| date.month <= 1 || date.day <= 1) {
            if year.is_none() {
                bail!(
                    INVALID_DATETIME_FORMAT,
                    "cannot calculate day of year without year information"
                );
            }
            if is_iso {
                return Ok(Some(calendar::iso_new_year(date.year) + day - 1));
            }
            let counted = Civil::from_days(calendar::new_year(date.year) + day - 1);
            if counted.year != date.year {
                return Ok(None);
            }
            date.day = if date.day <= 1 { counted.day } else { date.day };
            date.month = if date.month <= 1 {
                counted.month
            } else {
                date.month
            };
        }
        Ok(date.is_valid().then(|| date.to_days()))
    }
}
