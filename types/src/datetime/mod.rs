//! Dates, times and intervals.
//!
//! All count from midnight on 2000-01-01 in the proleptic Gregorian calendar, as PostgreSQL's binary format does,
//! and the extreme integers stand for the infinities. Offsets are seconds east of UTC.

mod abbreviation;
mod arithmetic;
pub(crate) mod calendar;
pub(crate) mod display;
mod interval;
pub(crate) mod parse;
mod unit;
mod zone;

use std::cmp::Ordering;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Error, Result, error};

pub(crate) use abbreviation::ZoneSpec;
pub use abbreviation::abbreviations;
pub use interval::Interval;
pub(crate) use unit::Unit;
pub use zone::Zone;
pub(crate) use zone::{Minutes, offset_text};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub(crate) const DAY: i64 = 24 * HOUR;

/// Seconds from the Unix epoch to ours.
pub(crate) const EPOCH_UNIX_SECONDS: i64 = 946_684_800;
pub(crate) const EPOCH_JULIAN_DAY: i64 = 2_451_545;

/// Days since the epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(pub i32);

/// Microseconds since midnight, up to and including 24:00.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeTz {
    pub time: Time,
    pub offset: i32,
}

/// Microseconds since the epoch: on a wall clock for `timestamp`, in UTC for `timestamptz`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Date {
    pub(crate) const INFINITY: Date = Date(i32::MAX);
    pub(crate) const NEGATIVE_INFINITY: Date = Date(i32::MIN);

    /// The date `days` after the epoch, if that is from 4714-11-24 BC to 5874897-12-31.
    pub(crate) fn from_days(days: i64) -> Result<Date> {
        let in_range = (-EPOCH_JULIAN_DAY..2_145_031_949).contains(&days);
        if in_range {
            Ok(Date(days as i32))
        } else {
            Err(out_of_range("date"))
        }
    }

    pub fn is_finite(self) -> bool {
        self != Date::INFINITY && self != Date::NEGATIVE_INFINITY
    }

    pub(crate) fn add_days(self, days: i64) -> Result<Date> {
        if self.is_finite() {
            Date::from_days(i64::from(self.0) + days)
        } else {
            Ok(self)
        }
    }

    pub(crate) fn at_midnight(self) -> Result<Timestamp> {
        match self {
            Date::INFINITY => Ok(Timestamp::INFINITY),
            Date::NEGATIVE_INFINITY => Ok(Timestamp::NEGATIVE_INFINITY),
            Date(days) => Timestamp::from_micros(i128::from(days) * i128::from(DAY))
                .map_err(|_| error!(DATETIME_FIELD_OVERFLOW, "date out of range for timestamp")),
        }
    }
}

impl Time {
    /// The time of day at which a clock that started at midnight stands after `micros`.
    pub(crate) fn wrapping(micros: i128) -> Time {
        Time(micros.rem_euclid(DAY.into()) as i64)
    }
}

impl TimeTz {
    /// The furthest that a zone may be from UTC, in seconds.
    pub(crate) const OFFSET_MAX: i32 = 16 * 3600 - 1;

    pub(crate) fn at_offset(self, offset: i32) -> TimeTz {
        TimeTz {
            time: Time::wrapping((self.utc_micros() + i64::from(offset) * SECOND).into()),
            offset,
        }
    }

    pub(crate) fn utc_micros(self) -> i64 {
        self.time.0 - i64::from(self.offset) * SECOND
    }
}

/// By the instant, and then from east to west: the same instant in two zones is not equal.
impl Ord for TimeTz {
    fn cmp(&self, other: &TimeTz) -> Ordering {
        self.utc_micros()
            .cmp(&other.utc_micros())
            .then(other.offset.cmp(&self.offset))
    }
}

impl PartialOrd for TimeTz {
    fn partial_cmp(&self, other: &TimeTz) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Timestamp {
    pub(crate) const INFINITY: Timestamp = Timestamp(i64::MAX);
    pub(crate) const NEGATIVE_INFINITY: Timestamp = Timestamp(i64::MIN);

    pub fn now() -> Timestamp {
        Timestamp::from(SystemTime::now())
    }

    /// A time as storage keeps it: in microseconds since 1970.
    pub fn from_unix_micros(micros: u64) -> Timestamp {
        Timestamp::from(SystemTime::UNIX_EPOCH + std::time::Duration::from_micros(micros))
    }

    /// The time `micros` after the epoch, if that is from 4714-11-24 BC to the end of 294276.
    pub fn from_micros(micros: i128) -> Result<Timestamp> {
        let in_range =
            (i128::from(-EPOCH_JULIAN_DAY * DAY)..9_223_371_331_200_000_000).contains(&micros);
        if in_range {
            Ok(Timestamp(micros as i64))
        } else {
            Err(out_of_range("timestamp"))
        }
    }

    pub fn is_finite(self) -> bool {
        self != Timestamp::INFINITY && self != Timestamp::NEGATIVE_INFINITY
    }

    pub(crate) fn add_micros(self, micros: i64) -> Result<Timestamp> {
        if self.is_finite() {
            Timestamp::from_micros(i128::from(self.0) + i128::from(micros))
        } else {
            Ok(self)
        }
    }

    pub fn date(self) -> Date {
        match self {
            Timestamp::INFINITY => Date::INFINITY,
            Timestamp::NEGATIVE_INFINITY => Date::NEGATIVE_INFINITY,
            Timestamp(micros) => Date(micros.div_euclid(DAY) as i32),
        }
    }

    /// The time of day, if the timestamp is finite.
    pub fn time(self) -> Option<Time> {
        self.is_finite().then(|| Time(self.0.rem_euclid(DAY)))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Timestamp {
        let unix_micros = time
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_micros() as i64;
        Timestamp(unix_micros - EPOCH_UNIX_SECONDS * SECOND)
    }
}

/// A length of time in the units of a clock. Every part has the sign of the whole, and the hours have no limit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    pub hour: i64,
    pub minute: i64,
    pub second: i64,
    pub micro: i64,
}

impl Clock {
    pub fn of(micros: i64) -> Clock {
        Clock {
            hour: micros / HOUR,
            minute: micros / MINUTE % 60,
            second: micros / SECOND % 60,
            micro: micros % SECOND,
        }
    }

    pub fn micros(self) -> i128 {
        i128::from(self.hour) * i128::from(HOUR)
            + i128::from(self.minute * MINUTE + self.second * SECOND + self.micro)
    }

    /// The time of day, if every part is in range. A leap second runs into the next minute.
    pub fn to_time(self) -> Option<Time> {
        let in_range =
            self.hour >= 0 && (0..60).contains(&self.minute) && (0..=60).contains(&self.second);
        (in_range && self.micro >= 0 && self.micros() <= DAY.into())
            .then(|| Time(self.micros() as i64))
    }
}

pub(crate) fn out_of_range(what: &str) -> Error {
    error!(DATETIME_FIELD_OVERFLOW, "{what} out of range")
}

/// Rounds to `precision` decimal places of a second, halves away from zero. A negative precision changes nothing.
pub(crate) fn round_micros(micros: i64, precision: i32) -> Option<i64> {
    if !(0..6).contains(&precision) {
        return Some(micros);
    }
    let unit = 10i64.pow(6 - precision as u32);
    Some(micros.checked_add(micros.signum() * unit / 2)? / unit * unit)
}
