//! The dates and times that `.datetime()` makes of strings. They exist only while a path is evaluated.

use std::cmp::Ordering;

use crate::datetime::{DAY, Minutes, SECOND, ZoneSpec, display, offset_text, round_micros};
use crate::template::datetime::{Matching, Template};
use crate::{Date, Env, Formats, Result, Time, TimeTz, Timestamp, Type, Value, Zone, bail, error};

#[derive(Clone, Copy)]
pub(crate) struct DateTime {
    days: Option<i64>,
    micros: Option<i64>,
    offset: Option<i32>,
}

impl DateTime {
    /// Without a template, the text may be in any of the ISO 8601 forms.
    pub fn parse(text: &str, template: Option<&str>) -> Result<DateTime> {
        let Some(template) = template else {
            let starts = ["", "yyyy-mm-dd ", "yyyy-mm-dd\"T\""].into_iter();
            let times = starts.flat_map(|start| {
                ["", ".US"].map(|fraction| format!("{start}HH24:MI:SS{fraction}"))
            });
            let mut templates = times
                .flat_map(|time| ["TZH:TZM", "TZH", ""].map(|zone| format!("{time}{zone}")))
                .chain(["yyyy-mm-dd".to_owned()]);
            return templates
                .find_map(|template| DateTime::parse(text, Some(&template)).ok())
                .ok_or_else(|| {
                    error!(
                        INVALID_ARGUMENT_FOR_SQL_JSON_DATETIME_FUNCTION,
                        "datetime format is not recognized: \"{text}\""
                    )
                    .hint("Use a datetime template argument to specify the input data format.")
                });
        };
        let template = Template::new(template)?;
        let reading = template.parse(text, Matching::Strict)?;
        let (has_date, has_time, has_zone) = template.coverage();
        if !has_time && (has_zone || !has_date) {
            bail!(
                INVALID_DATETIME_FORMAT,
                "datetime format is zoned but not timed, or neither dated nor timed"
            );
        }
        if has_time {
            Timestamp::from_day_and_time(reading.days, 0).map(drop)
        } else {
            Date::from_days(reading.days).map(drop)
        }?;
        Ok(DateTime {
            days: has_date.then_some(reading.days),
            micros: has_time.then_some(reading.micros),
            offset: reading.offset,
        })
    }

    /// Any of the ISO 8601 forms, where a time may also end in `Z` or another abbreviation of a zone.
    pub fn parse_with_abbreviation(text: &str, env: &dyn Env) -> Result<DateTime> {
        let bare = text.trim_end_matches(|it: char| it.is_ascii_alphabetic());
        let Some(zone) = ZoneSpec::abbreviation(&text[bare.len()..].to_ascii_lowercase()) else {
            return DateTime::parse(text, None);
        };
        match DateTime::parse(bare.trim_end(), None) {
            Ok(local) if local.micros.is_some() && local.offset.is_none() => {
                let offset = match local.days {
                    Some(_) => zone.offset_for_local(Timestamp(local.utc_micros(0) as i64)),
                    None => zone.offset_at(env.transaction_time()),
                };
                Ok(DateTime {
                    offset: Some(offset),
                    ..local
                })
            }
            _ => DateTime::parse(text, None),
        }
    }

    /// None for a value of any other type, and for an infinite one. A `timestamptz` is shown in the session's zone.
    pub fn of(value: &Value, env: &dyn Env) -> Option<DateTime> {
        let (days, micros, offset) = match *value {
            Value::Date(date) if date.is_finite() => (Some(date.0.into()), None, None),
            Value::Time(time) => (None, Some(time.0), None),
            Value::TimeTz(time) => (None, Some(time.time.0), Some(time.offset)),
            Value::Timestamp(local) if local.is_finite() => {
                return Some(DateTime::at(local.0, None));
            }
            Value::TimestampTz(instant) if instant.is_finite() => {
                let offset = env.time_zone().offset_at(instant);
                return Some(DateTime::at(
                    instant.0 + i64::from(offset) * SECOND,
                    Some(offset),
                ));
            }
            _ => return None,
        };
        Some(DateTime {
            days,
            micros,
            offset,
        })
    }

    fn at(local_micros: i64, offset: Option<i32>) -> DateTime {
        DateTime {
            days: Some(local_micros.div_euclid(DAY)),
            micros: Some(local_micros.rem_euclid(DAY)),
            offset,
        }
    }

    pub fn to_sql(self) -> (Value, Type) {
        let instant = |offset| Timestamp(self.utc_micros(offset) as i64);
        match (self.days, self.micros.map(Time), self.offset) {
            (days, None, _) => (Value::Date(Date(days.unwrap_or(0) as i32)), Type::DATE),
            (None, Some(time), None) => (Value::Time(time), Type::TIME),
            (None, Some(time), Some(offset)) => {
                (Value::TimeTz(TimeTz { time, offset }), Type::TIMETZ)
            }
            (Some(_), _, None) => (Value::Timestamp(instant(0)), Type::TIMESTAMP),
            (Some(_), _, Some(offset)) => (Value::TimestampTz(instant(offset)), Type::TIMESTAMPTZ),
        }
    }

    /// As a cast would convert it. None if there is no such cast.
    pub fn convert(self, to: Type, may_use_zone: bool, env: &dyn Env) -> Result<Option<DateTime>> {
        let (value, from) = self.to_sql();
        if from == to {
            return Ok(Some(self));
        }
        let Some(cast) = crate::cast::find(from, to).and_then(|cast| cast.function) else {
            return Ok(None);
        };
        if self.offset.is_some() != matches!(to, Type::TIMETZ | Type::TIMESTAMPTZ) && !may_use_zone
        {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot convert value from {from} to {to} without time zone usage"
            )
            .hint("Use *_tz() function for time zone support."));
        }
        Ok(DateTime::of(&cast(&value, env)?, env))
    }

    /// With no more than so many digits in the fraction of its seconds.
    pub fn rounded(self, precision: i32) -> DateTime {
        let micros = self
            .micros
            .map(|micros| round_micros(micros, precision).unwrap_or(micros));
        match (self.days, micros) {
            (Some(days), Some(DAY)) => DateTime {
                days: Some(days + 1),
                micros: Some(0),
                ..self
            },
            _ => DateTime { micros, ..self },
        }
    }

    pub fn type_name(self) -> &'static str {
        match (self.days, self.micros, self.offset) {
            (_, None, _) => "date",
            (None, _, None) => "time without time zone",
            (None, _, Some(_)) => "time with time zone",
            (Some(_), _, None) => "timestamp without time zone",
            (Some(_), _, Some(_)) => "timestamp with time zone",
        }
    }

    pub fn to_text(self) -> Result<String> {
        let mut text = String::new();
        match (self.days, self.micros.map(Time), self.offset) {
            (days, None, _) => display::date(
                Date(days.unwrap_or(0) as i32),
                Formats::default(),
                &mut text,
            )?,
            (None, Some(time), offset) => {
                display::time(time, &mut text)?;
                text.extend(offset.map(|offset| offset_text(offset, Minutes::Always)));
            }
            (Some(_), _, offset) => display::timestamp_iso8601(
                Timestamp(self.utc_micros(offset.unwrap_or(0)) as i64),
                offset,
                &mut text,
            )?,
        }
        Ok(text)
    }

    fn utc_micros(self, offset: i32) -> i128 {
        i128::from(self.days.unwrap_or(0)) * i128::from(DAY)
            + i128::from(self.micros.unwrap_or(0) - i64::from(offset) * SECOND)
    }

    /// `None` if one has a date and the other not. If only one has a zone, the session's is needed for the other.
    pub fn compare(
        self,
        other: DateTime,
        may_use_zone: bool,
        env: &dyn Env,
    ) -> Result<Option<Ordering>> {
        if self.days.is_some() != other.days.is_some() {
            return Ok(None);
        }
        let needs_zone = self.offset.is_some() != other.offset.is_some();
        if needs_zone && !may_use_zone {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot compare {} with {} without time zone usage",
                self.type_name(),
                other.type_name()
            )
            .hint("Use *_tz() function for time zone support."));
        }
        let zone = if needs_zone {
            env.time_zone()
        } else {
            Zone::utc()
        };
        let offset = |value: DateTime| match value.days {
            _ if value.offset.is_some() => value.offset.unwrap_or_default(),
            Some(_) => {
                zone.offset_for_local(Timestamp(value.utc_micros(0).min(i64::MAX.into()) as i64))
            }
            None => zone.offset_at(env.transaction_time()),
        };
        let time = |value: DateTime| TimeTz {
            time: Time(value.micros.unwrap_or(0)),
            offset: offset(value),
        };
        Ok(Some(match self.days {
            Some(_) => self
                .utc_micros(offset(self))
                .cmp(&other.utc_micros(offset(other))),
            None => time(self).cmp(&time(other)),
        }))
    }
}
