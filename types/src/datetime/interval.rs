//! Intervals. Months, days and microseconds are kept apart, because neither converts to the next without a date.

use super::{DAY, HOUR, MINUTE, SECOND, out_of_range, round_micros};
use crate::{Env, Error, PostgresVersion, Result, bail, typmod::IntervalFields};

/// An infinite one has the extreme parts, as in PostgreSQL's binary form. Before version 17 those parts made a finite
/// interval, which a database may hold, so they alone do not make it infinite.
#[derive(Clone, Copy, Debug, Default)]
// So that it fits in a `Value` beside the tag.
#[repr(Rust, packed(4))]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
    /// 1 or -1 if it is infinite, and otherwise 0.
    infinity: i8,
}

impl Interval {
    pub(crate) const INFINITY: Interval = Interval {
        infinity: 1,
        ..Interval::new(i32::MAX, i32::MAX, i64::MAX)
    };
    pub(crate) const NEGATIVE_INFINITY: Interval = Interval {
        infinity: -1,
        ..Interval::new(i32::MIN, i32::MIN, i64::MIN)
    };

    /// A finite one.
    pub const fn new(months: i32, days: i32, micros: i64) -> Interval {
        Interval {
            months,
            days,
            micros,
            infinity: 0,
        }
    }

    pub const fn from_micros(micros: i64) -> Interval {
        Interval::new(0, 0, micros)
    }

    pub(crate) fn infinite(is_negative: bool) -> Interval {
        if is_negative {
            Interval::NEGATIVE_INFINITY
        } else {
            Interval::INFINITY
        }
    }

    pub fn is_finite(self) -> bool {
        self.infinity == 0
    }

    pub(crate) fn is_negative(self) -> bool {
        self.span() < 0
    }

    /// What a client takes its parts for in the binary form, by the version that the server reports.
    pub(crate) fn as_binary_means(self, env: &dyn Env) -> Interval {
        let infinite = Interval::infinite(self.is_negative());
        if self.parts() == infinite.parts() && !PostgresVersion::V17.is_newer_than_server(env) {
            infinite
        } else {
            Interval::new(self.months, self.days, self.micros)
        }
    }

    /// An interval of parts that were computed in wider integers, if they fit.
    pub(crate) fn from_parts(months: i128, days: i128, micros: i128) -> Result<Interval> {
        match (months.try_into(), days.try_into(), micros.try_into()) {
            (Ok(months), Ok(days), Ok(micros)) => Ok(Interval::new(months, days, micros)),
            _ => Err(out_of_range("interval")),
        }
    }

    pub(crate) fn parts(self) -> (i128, i128, i128) {
        (self.months.into(), self.days.into(), self.micros.into())
    }

    /// The length by which intervals are ordered, in microseconds: a month is 30 days and a day 24 hours.
    /// That of an infinite one lies just beyond all others.
    pub fn span(self) -> i128 {
        let (months, days, micros) = self.parts();
        (months * 30 + days) * i128::from(DAY) + micros + i128::from(self.infinity)
    }

    /// The sum of two terms with these signs of infinity, unless both are finite.
    fn infinite_sum(left: i8, right: i8) -> Option<Result<Interval>> {
        match (left, left + right) {
            (0, 0) => None,
            (_, 0) => Some(Err(out_of_range("interval"))),
            (_, sign) => Some(Ok(Interval::infinite(sign < 0))),
        }
    }

    pub fn plus(self, other: Interval) -> Result<Interval> {
        if let Some(sum) = Interval::infinite_sum(self.infinity, other.infinity) {
            return sum;
        }
        let left = self.parts();
        let right = other.parts();
        Interval::from_parts(left.0 + right.0, left.1 + right.1, left.2 + right.2)
    }

    pub fn minus(self, other: Interval) -> Result<Interval> {
        if let Some(sum) = Interval::infinite_sum(self.infinity, -other.infinity) {
            return sum;
        }
        let left = self.parts();
        let right = other.parts();
        Interval::from_parts(left.0 - right.0, left.1 - right.1, left.2 - right.2)
    }

    pub fn negated(self) -> Result<Interval> {
        Interval::default().minus(self)
    }

    pub fn times(self, factor: f64) -> Result<Interval> {
        self.scaled(|part| part * factor)
    }

    pub(crate) fn divided_by(self, divisor: f64) -> Result<Interval> {
        if divisor == 0.0 {
            Err(Error::division_by_zero())
        } else {
            self.scaled(|part| part / divisor)
        }
    }

    /// `number` is infinite, or NaN for a result such as zero times infinity.
    pub(crate) fn infinite_as(number: f64) -> Result<Interval> {
        if number.is_nan() {
            return Err(out_of_range("interval"));
        }
        Ok(Interval::infinite(number < 0.0))
    }

    /// Scales each part. Fractions spill downwards, months into days and days into time, and never upwards.
    fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Interval> {
        const DAY_SECONDS: f64 = (DAY / SECOND) as f64;
        if !self.is_finite() {
            return Interval::infinite_as(scale(f64::from(self.infinity) * f64::INFINITY));
        }
        let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let months = scale(self.months.into());
        let days = scale(self.days.into());
        let spilled_days = to_micro(months.fract() * 30.0);
        let spilled_seconds =
            to_micro((days.fract() + spilled_days - spilled_days.trunc()) * DAY_SECONDS);
        let whole_days =
            days.trunc() + spilled_days.trunc() + (spilled_seconds / DAY_SECONDS).trunc();
        let micros =
            (scale(self.micros as f64) + spilled_seconds % DAY_SECONDS * 1e6).round_ties_even();
        if micros.is_nan() {
            return Err(out_of_range("interval"));
        }
        Interval::from_parts(months as i128, whole_days as i128, micros as i128)
    }

    /// Moves whole days out of the time, and leaves both with one sign.
    pub(crate) fn justify_hours(self) -> Result<Interval> {
        if !self.is_finite() {
            return Ok(self);
        }
        let (months, days, micros) = self.parts();
        let total = days * i128::from(DAY) + micros;
        Interval::from_parts(months, total / i128::from(DAY), total % i128::from(DAY))
    }

    /// Moves periods of 30 days into the months, and leaves both with one sign.
    pub(crate) fn justify_days(self) -> Result<Interval> {
        if !self.is_finite() {
            return Ok(self);
        }
        let (months, days, micros) = self.parts();
        let total = months * 30 + days;
        Interval::from_parts(total / 30, total % 30, micros)
    }

    pub(crate) fn justify(self) -> Result<Interval> {
        if !self.is_finite() {
            return Ok(self);
        }
        let days = self.span() / i128::from(DAY);
        let micros = self.span() % i128::from(DAY);
        Interval::from_parts(days / 30, days % 30, micros)
    }

    /// The part that moves a time of day.
    pub(crate) fn clock_micros(self) -> Result<i128> {
        if !self.is_finite() {
            bail!(
                DATETIME_FIELD_OVERFLOW,
                "an infinite interval has no time of day"
            );
        }
        Ok(self.micros.into())
    }

    /// Drops what is finer than the last of `fields`, and rounds the seconds to `precision` places.
    pub(crate) fn restricted(self, fields: IntervalFields, precision: i32) -> Result<Interval> {
        if !self.is_finite() {
            return Ok(self);
        }
        let whole = |unit| Interval {
            micros: self.micros / unit * unit,
            ..self
        };
        Ok(match fields.last() {
            IntervalFields::YEAR => Interval::new(self.months / 12 * 12, 0, 0),
            IntervalFields::MONTH => Interval {
                days: 0,
                micros: 0,
                ..self
            },
            IntervalFields::DAY => Interval { micros: 0, ..self },
            IntervalFields::HOUR => whole(HOUR),
            IntervalFields::MINUTE => whole(MINUTE),
            _ => Interval {
                micros: round_micros(self.micros, precision)
                    .ok_or_else(|| out_of_range("interval"))?,
                ..self
            },
        })
    }
}
