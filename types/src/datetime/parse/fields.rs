//! Assigning tokens to the fields of a date and time.
//!
//! Each token claims some fields, and claiming one twice is an error. A bare number fills the next field that is
//! still free, in an order that `DateStyle` and the number's length decide.

use super::token::{self, Kind, Token, is_digit, is_letter};
use super::{Fault, Parsed, clock, fraction, fraction_micros, leading_integer, local_now};
use crate::datetime::calendar::{self, Civil, MONTH_NAMES, WEEKDAY_NAMES};
use crate::datetime::{Clock, EPOCH_JULIAN_DAY, Unit, ZoneSpec};
use crate::string::split_while;
use crate::{DateOrder, Env, PostgresVersion, TimeTz, Zone};

/// A set of fields.
type Claim = u16;

const YEAR: Claim = 1 << 0;
const MONTH: Claim = 1 << 1;
const DAY: Claim = 1 << 2;
const HOUR: Claim = 1 << 3;
const MINUTE: Claim = 1 << 4;
const SECOND: Claim = 1 << 5;
const ZONE: Claim = 1 << 6;
const DAYLIGHT_SAVING: Claim = 1 << 7;
const MERIDIEM: Claim = 1 << 8;
const ERA: Claim = 1 << 9;
const WEEKDAY: Claim = 1 << 10;
const SPECIAL: Claim = 1 << 11;
const DATE: Claim = YEAR | MONTH | DAY;
const TIME: Claim = HOUR | MINUTE | SECOND;

#[derive(Clone, Copy, Debug)]
pub(super) enum Special {
    Epoch,
    Infinity,
    NegativeInfinity,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Keyword {
    Special(Special),
    Now,
    /// Today, moved by this many days.
    Today(i64),
    MidnightUtc,
    Month(i64),
    Weekday,
    Meridiem {
        afternoon: bool,
    },
    Era {
        before_christ: bool,
    },
    DaylightSaving,
    /// Says what the next number is, as in `J2451187` or `y2001m02d04`.
    Label(Unit),
    /// The `T` of ISO 8601.
    TimeFollows,
    Filler,
}

pub(super) fn keyword(word: &str) -> Option<Keyword> {
    let spells =
        |name: &&str| word.eq_ignore_ascii_case(name) || word.eq_ignore_ascii_case(&name[..3]);
    Some(match word {
        "epoch" => Keyword::Special(Special::Epoch),
        "infinity" | "+infinity" => Keyword::Special(Special::Infinity),
        "-infinity" => Keyword::Special(Special::NegativeInfinity),
        "now" => Keyword::Now,
        "yesterday" => Keyword::Today(-1),
        "today" => Keyword::Today(0),
        "tomorrow" => Keyword::Today(1),
        "allballs" => Keyword::MidnightUtc,
        "am" | "pm" => Keyword::Meridiem {
            afternoon: word == "pm",
        },
        "ad" | "bc" => Keyword::Era {
            before_christ: word == "bc",
        },
        "dst" => Keyword::DaylightSaving,
        "t" => Keyword::TimeFollows,
        "at" | "on" => Keyword::Filler,
        "m" => Keyword::Label(Unit::Month),
        "mm" => Keyword::Label(Unit::Minute),
        "y" | "d" | "h" | "s" | "j" | "jd" | "julian" => Keyword::Label(Unit::named(word)?),
        "sept" => Keyword::Month(9),
        "tues" | "weds" | "thur" | "thurs" => Keyword::Weekday,
        _ if WEEKDAY_NAMES.iter().any(spells) => Keyword::Weekday,
        _ => Keyword::Month(MONTH_NAMES.iter().position(spells)? as i64 + 1),
    })
}

/// From version 16 a special value stands alone, and only a Julian day has a label.
fn is_strict(env: &dyn Env) -> bool {
    !PostgresVersion::V16.is_newer_than_server(env)
}

pub(super) struct Fields {
    pub date: Civil,
    pub clock: Clock,
    pub zone: Option<ZoneSpec>,
    pub special: Option<Special>,
    claimed: Claim,
    order: DateOrder,
    /// A `Label` or `TimeFollows` that awaits its number.
    label: Option<Keyword>,
    day_of_year: Option<i64>,
    afternoon: bool,
    before_christ: bool,
    daylight_saving: bool,
    /// The year came from a Julian day or the clock, so it needs no adjusting.
    year_is_exact: bool,
    year_is_short: bool,
    month_is_named: bool,
}

impl Fields {
    fn new(env: &dyn Env) -> Fields {
        Fields {
            date: Civil {
                year: 0,
                month: 0,
                day: 0,
            },
            clock: Clock::default(),
            zone: None,
            special: None,
            claimed: 0,
            order: env.formats().date_order,
            label: None,
            day_of_year: None,
            afternoon: false,
            before_christ: false,
            daylight_saving: false,
            year_is_exact: false,
            year_is_short: false,
            month_is_named: false,
        }
    }

    /// Reads a date, with or without a time.
    pub fn of_timestamp(text: &str, env: &dyn Env) -> Parsed<Fields> {
        let mut fields = Fields::new(env);
        for token in token::tokenize(&token::normalize(text))? {
            fields.timestamp_token(token, env)?;
        }
        if fields.special.is_some() && fields.claimed != SPECIAL && is_strict(env) {
            return Err(Fault::Syntax);
        }
        fields.finish()?;
        if fields.special.is_some() || fields.has_date() {
            Ok(fields)
        } else {
            Err(Fault::Syntax)
        }
    }

    /// Reads a time, which a date may precede.
    pub fn of_time(text: &str, env: &dyn Env) -> Parsed<Fields> {
        let mut fields = Fields::new(env);
        let text = token::normalize(text);
        let mut tokens = &token::tokenize(&text)?[..];
        if let [(Kind::Joined, date), (Kind::Clock, _), ..]
        | [(Kind::Joined, date), .., (Kind::Joined, _)] = tokens
        {
            fields.joined_date(date)?;
            tokens = &tokens[1..];
        }
        for &token in tokens {
            fields.time_token(token, env)?;
        }
        fields.finish()?;
        if fields.has(TIME) {
            Ok(fields)
        } else {
            Err(Fault::Syntax)
        }
    }

    pub fn has_date(&self) -> bool {
        self.has(DATE)
    }

    fn has(&self, fields: Claim) -> bool {
        self.claimed & fields == fields
    }

    fn claim(&mut self, fields: Claim) -> Parsed<()> {
        if self.claimed & fields != 0 {
            return Err(Fault::Syntax);
        }
        self.claimed |= fields;
        Ok(())
    }

    fn timestamp_token(&mut self, (kind, text): Token, env: &dyn Env) -> Parsed<()> {
        match (kind, self.label.take()) {
            (Kind::Number, Some(label)) => self.labelled(label, text),
            (Kind::Number, None) => match text.find('.') {
                Some(_) if self.claimed & DATE == 0 => self.joined_date(text),
                Some(3..) => self.run_together(text, self.has_date()),
                _ if text.len() >= 6 && (self.claimed & DATE == 0 || self.claimed & TIME == 0) => {
                    self.run_together(text, self.has_date())
                }
                _ => self.number(text),
            },
            (Kind::Joined, Some(label)) => self.number_with_offset(label, text),
            (Kind::Joined, None) if self.has(MONTH | DAY) => self.joined_time_or_zone(text),
            (Kind::Joined, None) => self.joined_date(text),
            (Kind::Clock, None | Some(Keyword::TimeFollows)) => {
                self.clock = clock(text, false)?;
                self.clock.to_time().ok_or(Fault::FieldOverflow)?;
                self.claim(TIME)
            }
            (Kind::Signed, None) => self.set_zone(ZoneSpec::Standard(offset(text)?)),
            (Kind::Word, None) if text == "t" && !self.has_date() => Err(Fault::Syntax),
            (Kind::Word, None) => self.word(text, env),
            _ => Err(Fault::Syntax),
        }
    }

    fn time_token(&mut self, (kind, text): Token, env: &dyn Env) -> Parsed<()> {
        match (kind, keyword(text)) {
            (Kind::Number, _) if self.label.is_none() => self.run_together(text, true),
            (Kind::Joined, _) if self.label.is_none() => self.joined_time_or_zone(text),
            (Kind::Word, Some(Keyword::TimeFollows)) => self.word(text, env),
            (
                Kind::Word,
                Some(
                    Keyword::Special(_) | Keyword::Today(_) | Keyword::Month(_) | Keyword::Weekday,
                ),
            ) => Err(Fault::Syntax),
            _ => self.timestamp_token((kind, text), env),
        }
    }

    fn set_zone(&mut self, zone: ZoneSpec) -> Parsed<()> {
        self.zone = Some(zone);
        self.claim(ZONE)
    }

    fn set_exact_date(&mut self, days: i64) -> Parsed<()> {
        self.date = Civil::from_days(days);
        self.year_is_exact = true;
        self.claim(DATE)
    }

    fn word(&mut self, word: &str, env: &dyn Env) -> Parsed<()> {
        let Some(keyword) = keyword(word) else {
            let zone =
                ZoneSpec::abbreviation(word).or_else(|| Zone::named(word).map(ZoneSpec::Named));
            return self.set_zone(zone.ok_or(Fault::Syntax)?);
        };
        match keyword {
            Keyword::Special(special) => {
                self.special = Some(special);
                self.claim(SPECIAL)
            }
            Keyword::Now => {
                let (date, micros) = local_now(env);
                self.clock = Clock::of(micros);
                self.set_exact_date(date.to_days())?;
                self.set_zone(ZoneSpec::Standard(
                    env.time_zone().offset_at(env.transaction_time()),
                ))?;
                self.claim(TIME)
            }
            Keyword::Today(days) => self.set_exact_date(local_now(env).0.to_days() + days),
            Keyword::MidnightUtc => self
                .set_zone(ZoneSpec::Standard(0))
                .and_then(|()| self.claim(TIME)),
            Keyword::Month(month) => {
                // In "8 Jan", the 8 was taken for the month.
                let was_day = self.claimed & (MONTH | DAY) == MONTH && !self.month_is_named;
                let was_day = was_day && (1..=31).contains(&self.date.month);
                if was_day {
                    self.date.day = self.date.month;
                }
                self.date.month = month;
                self.month_is_named = true;
                self.claim(if was_day { DAY } else { MONTH })
            }
            Keyword::Weekday => self.claim(WEEKDAY),
            Keyword::Meridiem { afternoon } => {
                self.afternoon = afternoon;
                self.claim(MERIDIEM)
            }
            Keyword::Era { before_christ } => {
                self.before_christ = before_christ;
                self.claim(ERA)
            }
            Keyword::DaylightSaving => {
                self.daylight_saving = true;
                self.claim(DAYLIGHT_SAVING)
            }
            Keyword::Label(unit) if unit != Unit::Julian && is_strict(env) => Err(Fault::Syntax),
            Keyword::Label(_) | Keyword::TimeFollows => {
                self.label = Some(keyword);
                Ok(())
            }
            Keyword::Filler => Ok(()),
        }
    }

    fn labelled(&mut self, label: Keyword, text: &str) -> Parsed<()> {
        let Keyword::Label(unit) = label else {
            return self.run_together(text, true);
        };
        let (number, rest) = leading_integer::<i32>(text)?;
        let (field, claim) = match unit {
            Unit::Julian => {
                self.set_exact_date(i64::from(number) - EPOCH_JULIAN_DAY)?;
                self.clock = Clock::of((fraction(rest)? * crate::datetime::DAY as f64) as i64);
                return self.claim(if rest.is_empty() { 0 } else { TIME });
            }
            Unit::Second => {
                self.clock.micro = fraction_micros(rest)?;
                (&mut self.clock.second, SECOND)
            }
            _ if !rest.is_empty() => return Err(Fault::Syntax),
            Unit::Year => (&mut self.date.year, YEAR),
            Unit::Month if !self.has(MONTH | HOUR) => (&mut self.date.month, MONTH),
            Unit::Day => (&mut self.date.day, DAY),
            Unit::Hour => (&mut self.clock.hour, HOUR),
            _ => (&mut self.clock.minute, MINUTE),
        };
        *field = number.into();
        self.claim(claim)
    }

    /// `040506-08`, or the `2451187-08` of a Julian day.
    fn number_with_offset(&mut self, label: Keyword, text: &str) -> Parsed<()> {
        let (number, zone) = text.split_at(text.find('-').ok_or(Fault::Syntax)?);
        self.set_zone(ZoneSpec::Standard(offset(zone)?))?;
        self.labelled(label, number)
    }

    fn joined_time_or_zone(&mut self, text: &str) -> Parsed<()> {
        if text.starts_with(is_digit) {
            return if self.has(TIME) {
                Err(Fault::Syntax)
            } else {
                self.number_with_offset(Keyword::TimeFollows, text)
            };
        }
        self.set_zone(ZoneSpec::Named(
            Zone::named(text).ok_or_else(|| Fault::UnknownZone(text.to_owned()))?,
        ))
    }

    /// `2001-02-03` or `3-feb-2001`. A named month is placed first, since it is the one part that is certain.
    fn joined_date(&mut self, mut text: &str) -> Parsed<()> {
        let mut numbers = Vec::new();
        let month_was_named = std::mem::take(&mut self.month_is_named);
        while !text.is_empty() {
            text = text.trim_start_matches(|c: char| !c.is_ascii_alphanumeric());
            let (part, rest) = split_while(
                text,
                if text.starts_with(is_digit) {
                    is_digit
                } else {
                    is_letter
                },
            );
            if part.starts_with(is_digit) {
                numbers.push(part);
            } else if let Some(Keyword::Month(month)) = keyword(part) {
                self.date.month = month;
                self.month_is_named = true;
                self.claim(MONTH)?;
            } else {
                return Err(Fault::Syntax);
            }
            text = rest.get(1..).unwrap_or_default();
        }
        for number in numbers {
            self.number(number)?;
        }
        self.month_is_named |= month_was_named;
        if self.claimed & !ZONE == DATE {
            Ok(())
        } else {
            Err(Fault::Syntax)
        }
    }

    /// A number on its own: the next free part of the date, or else a time.
    fn number(&mut self, text: &str) -> Parsed<()> {
        const YEAR_AND_MONTH: Claim = YEAR | MONTH;
        const MONTH_AND_DAY: Claim = MONTH | DAY;
        let (number, rest) = leading_integer::<i32>(text)?;
        if rest.len() == text.len() {
            return Err(Fault::Syntax);
        }
        if !rest.is_empty() {
            self.clock.micro = fraction_micros(rest)?;
        }
        let mut number = i64::from(number);
        let is_long = text.len() >= 3;
        let looks_like_year = is_long || self.order == DateOrder::Ymd;
        let field = match self.claimed & DATE {
            YEAR if text.len() == 3 && (1..=366).contains(&number) => {
                self.day_of_year = Some(number);
                return self.claim(MONTH | DAY);
            }
            0 if looks_like_year => YEAR,
            0 if self.order == DateOrder::Dmy => DAY,
            0 | YEAR | DAY => MONTH,
            MONTH if self.month_is_named && looks_like_year => YEAR,
            YEAR_AND_MONTH if self.month_is_named && is_long && self.year_is_short => {
                // In "08 Jan 1999", the 08 was taken for the year.
                std::mem::swap(&mut self.date.year, &mut number);
                self.year_is_short = false;
                DAY
            }
            MONTH | YEAR_AND_MONTH => DAY,
            MONTH_AND_DAY => YEAR,
            DATE => return self.run_together(text, true),
            _ => return Err(Fault::Syntax),
        };
        match field {
            YEAR => {
                self.date.year = number;
                self.year_is_short = !is_long;
            }
            MONTH => self.date.month = number,
            _ => self.date.day = number,
        }
        self.claim(field)
    }

    /// Digits without separators: `yyyymmdd` or `yymmdd` if a date is still wanted, else `hhmmss` or `hhmm`.
    fn run_together(&mut self, text: &str, time_only: bool) -> Parsed<()> {
        let (digits, rest) = crate::string::split_digits(text);
        let part =
            |digits: &str| leading_integer::<i32>(digits).map(|(number, _)| i64::from(number));
        if !time_only && rest.is_empty() && digits.len() >= 6 {
            let (year, rest) = digits.split_at(digits.len() - 4);
            self.date = Civil {
                year: part(year)?,
                month: part(&rest[..2])?,
                day: part(&rest[2..])?,
            };
            self.year_is_short = year.len() == 2;
            return self.claim(DATE);
        }
        if digits.len() != 4 && digits.len() != 6 {
            return Err(Fault::Syntax);
        }
        let hour = part(&digits[..2])?;
        let minute = part(&digits[2..4])?;
        let second = part(&digits[4..])?;
        self.clock = Clock {
            hour,
            minute,
            second,
            micro: fraction_micros(rest)?,
        };
        self.claim(TIME)
    }

    /// Applies what could only be applied once every token was seen, and checks the ranges.
    fn finish(&mut self) -> Parsed<()> {
        let check = |in_range: bool| {
            if in_range {
                Ok(())
            } else {
                Err(Fault::FieldOverflow)
            }
        };
        if self.has(YEAR) && !self.year_is_exact {
            self.date.year = match self.date.year {
                year @ 0..70 if self.year_is_short && !self.before_christ => year + 2000,
                year if year < 1 => return Err(Fault::FieldOverflow),
                year if self.before_christ => 1 - year,
                year if self.year_is_short => year + 1900,
                year => year,
            };
        }
        if let Some(day) = self.day_of_year {
            self.date = Civil::from_days(calendar::new_year(self.date.year) + day - 1);
        }
        check(!self.has(MONTH) || (1..=12).contains(&self.date.month))?;
        check(!self.has(DAY) || (1..=31).contains(&self.date.day))?;
        check(!self.has(DATE) || self.date.is_valid())?;
        if self.has(MERIDIEM) {
            check(self.clock.hour <= 12)?;
            self.clock.hour = self.clock.hour % 12 + if self.afternoon { 12 } else { 0 };
        }
        match (&mut self.zone, self.daylight_saving) {
            (Some(ZoneSpec::Standard(offset)), true) => *offset += 3600,
            (_, true) => return Err(Fault::Syntax),
            (_, false) => {}
        }
        Ok(())
    }
}

/// Reads `+h`, `+hhmm`, `+h:m` or `+h:m:s`.
pub(super) fn offset(text: &str) -> Parsed<i32> {
    let integer = |text| leading_integer::<i32>(text).map_err(|_| Fault::OffsetOverflow);
    let (mut hours, mut rest) = integer(text.strip_prefix(['+', '-']).ok_or(Fault::Syntax)?)?;
    let mut minutes = 0;
    let mut seconds = 0;
    if rest.is_empty() && text.len() > 3 {
        minutes = hours % 100;
        hours /= 100;
    }
    for part in [&mut minutes, &mut seconds] {
        if let Some(digits) = rest.strip_prefix(':') {
            (*part, rest) = integer(digits)?;
        }
    }
    if !(0..=TimeTz::OFFSET_MAX / 3600).contains(&hours)
        || !(0..60).contains(&minutes)
        || !(0..60).contains(&seconds)
    {
        return Err(Fault::OffsetOverflow);
    }
    let magnitude = (hours * 60 + minutes) * 60 + seconds;
    if rest.is_empty() {
        Ok(if text.starts_with('-') {
            -magnitude
        } else {
            magnitude
        })
    } else {
        Err(Fault::Syntax)
    }
}
