//! Arithmetic between timestamps and intervals.

use super::calendar::{self, Civil};
use super::{DAY, Interval, Timestamp, Zone, out_of_range};
use crate::{Env, PostgresVersion, Result, bail};

impl Timestamp {
    pub(crate) fn from_day_and_time(days: i64, micros: i64) -> Result<Timestamp> {
        Timestamp::from_micros(i128::from(days) * i128::from(DAY) + i128::from(micros))
    }

    /// The date and the microseconds since its midnight. The timestamp must be finite.
    pub(crate) fn split(self) -> (Civil, i64) {
        (
            Civil::from_days(self.0.div_euclid(DAY)),
            self.0.rem_euclid(DAY),
        )
    }

    /// Adds months and then days on the wall clock of `zone`, and last the time, which is elapsed time.
    pub fn plus(self, interval: Interval, zone: &Zone) -> Result<Timestamp> {
        if !interval.is_finite() {
            let (end, opposite) = if interval.is_negative() {
                (Timestamp::NEGATIVE_INFINITY, Timestamp::INFINITY)
            } else {
                (Timestamp::INFINITY, Timestamp::NEGATIVE_INFINITY)
            };
            return if self == opposite {
                Err(out_of_range("timestamp"))
            } else {
                Ok(end)
            };
        }
        let mut instant = self;
        if !self.is_finite() {
            return Ok(self);
        }
        if interval.months != 0 {
            let (date, time) = zone.to_local(instant)?.split();
            instant = zone.to_instant(Timestamp::from_day_and_time(
                date.add_months(interval.months.into()).to_days(),
                time,
            )?)?;
        }
        if interval.days != 0 {
            instant = zone.to_instant(Timestamp::from_day_and_time(
                interval.days.into(),
                zone.to_local(instant)?.0,
            )?)?;
        }
        instant.add_micros(interval.micros)
    }

    /// The difference of two timestamps that are not both finite. There is one from version 17.
    fn infinitely_since(self, earlier: Timestamp, env: &dyn Env) -> Result<Interval> {
        if self == earlier || PostgresVersion::V17.is_newer_than_server(env) {
            bail!(
                DATETIME_FIELD_OVERFLOW,
                "cannot subtract infinite timestamps"
            );
        }
        Ok(Interval::infinite(self < earlier))
    }

    /// The time elapsed since `earlier`, in days of 24 hours.
    pub fn since(self, earlier: Timestamp, env: &dyn Env) -> Result<Interval> {
        if !self.is_finite() || !earlier.is_finite() {
            return self.infinitely_since(earlier, env);
        }
        Interval::from_micros(
            self.0
                .checked_sub(earlier.0)
                .ok_or_else(|| out_of_range("interval"))?,
        )
        .justify_hours()
    }

    /// The difference between two wall-clock times, field by field. Days are borrowed from the earlier one's month.
    pub(crate) fn age(self, other: Timestamp, env: &dyn Env) -> Result<Interval> {
        if !self.is_finite() || !other.is_finite() {
            return self.infinitely_since(other, env);
        }
        if self < other {
            return other.age(self, env)?.negated();
        }
        let (later, later_time) = self.split();
        let (earlier, earlier_time) = other.split();
        let mut months = (later.year - earlier.year) * 12 + later.month - earlier.month;
        let mut days = later.day - earlier.day - i64::from(later_time < earlier_time);
        if days < 0 {
            days += calendar::days_in_month(earlier.year, earlier.month);
            months -= 1;
        }
        Interval::from_parts(
            months.into(),
            days.into(),
            (later_time - earlier_time).rem_euclid(DAY).into(),
        )
    }
}
