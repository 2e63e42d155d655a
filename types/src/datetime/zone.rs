//! Time zones: the IANA database (built in, so every host agrees), POSIX specifications and fixed offsets.

use std::sync::{Arc, LazyLock};

use jiff::tz::{AmbiguousOffset, TimeZone};

use super::calendar::CYCLE_DAYS;
use super::{DAY, EPOCH_UNIX_SECONDS, SECOND, Timestamp};
use crate::{Result, Text, string};

/// Cheap to clone.
#[derive(Clone, Debug)]
pub struct Zone(Arc<Named>);

#[derive(Debug)]
struct Named {
    name: String,
    rules: Rules,
}

#[derive(Debug)]
enum Rules {
    Fixed { offset: i32, abbreviation: Text },
    Varying(TimeZone),
}

impl Zone {
    pub fn utc() -> Zone {
        static UTC: LazyLock<Zone> = LazyLock::new(|| {
            Zone::new(
                "UTC".to_owned(),
                Rules::Fixed {
                    offset: 0,
                    abbreviation: "UTC".into(),
                },
            )
        });
        UTC.clone()
    }

    fn new(name: String, rules: Rules) -> Zone {
        Zone(Arc::new(Named { name, rules }))
    }

    /// The zone that is always `offset` seconds east of UTC.
    pub fn fixed(offset: i32) -> Zone {
        let abbreviation = offset_text(offset, Minutes::UnlessZero);
        let westward = offset_text(-offset, Minutes::UnlessZero);
        let name = format!(
            "<{abbreviation}>{}",
            if offset == 0 { "-00" } else { &westward }
        );
        Zone::new(
            name,
            Rules::Fixed {
                offset,
                abbreviation: abbreviation.into(),
            },
        )
    }

    /// A value of the `TimeZone` setting: a number of hours east of UTC, or what [`Zone::named`] takes.
    pub fn from_setting(setting: &str) -> Option<Zone> {
        match setting.parse::<f64>() {
            Ok(hours) => {
                (hours.abs() < 168.0).then(|| Zone::fixed((hours * 3600.0).round() as i32))
            }
            Err(_) => Zone::named(setting),
        }
    }

    /// An IANA name in any case, or a POSIX specification such as `EST5EDT` or `UTC+3`, whose offsets count west.
    pub fn named(name: &str) -> Option<Zone> {
        if name.eq_ignore_ascii_case("utc") {
            return Some(Zone::utc());
        }
        match TimeZone::get(name) {
            Ok(zone) => Some(Zone::new(
                zone.iana_name()?.to_owned(),
                Rules::Varying(zone),
            )),
            Err(_) => Zone::posix(name.to_ascii_uppercase()),
        }
    }

    /// Every IANA name, in no particular order.
    pub fn names() -> Vec<String> {
        jiff::tz::db()
            .available()
            .map(|name| name.as_str().to_owned())
            .collect()
    }

    fn posix(name: String) -> Option<Zone> {
        let (abbreviation, rest) = match name.strip_prefix('<') {
            Some(quoted) => quoted.split_once('>')?,
            None => string::split_while(&name, |c| {
                !c.is_ascii_digit() && !matches!(c, ',' | '+' | '-')
            }),
        };
        let (east, rest) = string::split_sign(rest);
        let (clock, daylight) = string::split_while(rest, |c| c.is_ascii_digit() || c == ':');
        let mut units = [(3600, 167), (60, 59), (1, 60)].into_iter();
        let mut seconds = 0;
        for part in clock.split(':') {
            let (unit, most) = units.next()?;
            seconds += unit * part.parse::<i32>().ok().filter(|&count| count <= most)?;
        }
        let rules = if daylight.is_empty() {
            Rules::Fixed {
                offset: if east { seconds } else { -seconds },
                abbreviation: abbreviation.into(),
            }
        } else {
            let default_dates = if daylight.contains(',') {
                ""
            } else {
                ",M3.2.0,M11.1.0"
            };
            Rules::Varying(TimeZone::posix(&format!("{name}{default_dates}")).ok()?)
        };
        Some(Zone::new(name, rules))
    }

    /// The canonical spelling, as `SHOW TimeZone` gives it.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn is_always_utc(&self) -> bool {
        match &self.0.rules {
            Rules::Fixed { offset, .. } => *offset == 0,
            Rules::Varying(zone) => {
                let start = jiff::Timestamp::MIN;
                zone.to_offset(start).is_zero() && zone.following(start).next().is_none()
            }
        }
    }

    pub fn offset_at(&self, instant: Timestamp) -> i32 {
        match &self.0.rules {
            Rules::Fixed { offset, .. } => *offset,
            Rules::Varying(zone) => zone.to_offset(to_jiff(instant)).seconds(),
        }
    }

    pub fn abbreviation_at(&self, instant: Timestamp) -> Text {
        match &self.0.rules {
            Rules::Fixed { abbreviation, .. } => abbreviation.clone(),
            Rules::Varying(zone) => zone.to_offset_info(to_jiff(instant)).abbreviation().into(),
        }
    }

    pub fn is_daylight_saving_at(&self, instant: Timestamp) -> bool {
        matches!(&self.0.rules, Rules::Varying(zone) if zone.to_offset_info(to_jiff(instant)).dst().is_dst())
    }

    /// The offset in force when clocks show `local`. A time that was skipped takes the offset from before the change
    /// and a time that came twice the one from after it, so both read as standard time.
    pub(crate) fn offset_for_local(&self, local: Timestamp) -> i32 {
        match &self.0.rules {
            Rules::Fixed { offset, .. } => *offset,
            Rules::Varying(zone) => {
                match zone
                    .to_ambiguous_timestamp(TimeZone::UTC.to_datetime(to_jiff(local)))
                    .offset()
                {
                    AmbiguousOffset::Unambiguous { offset }
                    | AmbiguousOffset::Gap { before: offset, .. }
                    | AmbiguousOffset::Fold { after: offset, .. } => offset.seconds(),
                }
            }
        }
    }

    /// The offset that `abbreviation` last stood for by `instant`, or else the first that it stood for afterwards.
    pub(crate) fn offset_called(&self, abbreviation: &str, instant: Timestamp) -> Option<i32> {
        /// More transitions than any zone has recorded. A zone with a standing rule has them without end.
        const SEARCH_MAX: usize = 1000;
        let Rules::Varying(zone) = &self.0.rules else {
            return None;
        };
        let just_after = to_jiff(Timestamp(instant.0.saturating_add(SECOND)));
        let mut transitions = zone
            .preceding(just_after)
            .take(SEARCH_MAX)
            .chain(zone.following(just_after).take(SEARCH_MAX));
        transitions
            .find(|change| change.abbreviation().eq_ignore_ascii_case(abbreviation))
            .map(|change| change.offset().seconds())
    }

    /// The offset, if it has never changed.
    pub(crate) fn constant_offset(&self) -> Option<i32> {
        let changes = matches!(&self.0.rules, Rules::Varying(zone) if zone.following(jiff::Timestamp::MIN).next().is_some());
        (!changes).then(|| self.offset_at(Timestamp(0)))
    }

    /// What clocks here show at `instant`.
    pub(crate) fn to_local(&self, instant: Timestamp) -> Result<Timestamp> {
        instant.add_micros(i64::from(self.offset_at(instant)) * SECOND)
    }

    /// The instant at which clocks here show `local`.
    pub(crate) fn to_instant(&self, local: Timestamp) -> Result<Timestamp> {
        local.add_micros(-i64::from(self.offset_for_local(local)) * SECOND)
    }
}

/// Jiff stops at the year 9999. Later times move back by whole calendar cycles, over which a zone's last rule repeats.
fn to_jiff(timestamp: Timestamp) -> jiff::Timestamp {
    const CYCLE_SECONDS: i64 = CYCLE_DAYS * (DAY / SECOND);
    let mut seconds = timestamp.0.div_euclid(SECOND);
    if seconds > 2 * CYCLE_SECONDS {
        seconds = CYCLE_SECONDS + seconds % CYCLE_SECONDS;
    }
    jiff::Timestamp::from_second(seconds.max(-20 * CYCLE_SECONDS) + EPOCH_UNIX_SECONDS)
        .unwrap_or_default()
}

/// When an offset is written with its minutes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Minutes {
    Always,
    UnlessZero,
}

/// `+05`, `+05:30` or `+05:30:15`.
pub(crate) fn offset_text(offset: i32, minutes: Minutes) -> String {
    let sign = if offset < 0 { '-' } else { '+' };
    let total = offset.unsigned_abs();
    match (total / 3600, total / 60 % 60, total % 60) {
        (hours, 0, 0) if minutes == Minutes::UnlessZero => format!("{sign}{hours:02}"),
        (hours, minutes, 0) => format!("{sign}{hours:02}:{minutes:02}"),
        (hours, minutes, seconds) => format!("{sign}{hours:02}:{minutes:02}:{seconds:02}"),
    }
}
