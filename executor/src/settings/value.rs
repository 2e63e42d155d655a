//! Reading a setting's value and putting it in the spelling that `SHOW` gives.

use std::time::Duration;

use lockpoint_planner::parse::{self, TokenKind};
use lockpoint_types::{
    DateOrder, DateStyle, DefaultEnv, Error, Interval, Result, Type, Value, Zone, bail, error, io,
};

use super::Settings;

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Bool,
    Integer {
        min: i64,
        max: i64,
        unit: Unit,
    },
    Real,
    Choice(&'static [&'static str]),
    Text,
    /// Text that `SET` may give as several values.
    List,
    /// A list of identifiers.
    Names,
}

/// What a bare number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    None,
    Milliseconds,
    Seconds,
    Minutes,
    Bytes,
    Kilobytes,
    Pages,
    Megabytes,
}

const TIME_UNITS: &[(&str, i64)] = &[
    ("d", 86_400_000_000),
    ("h", 3_600_000_000),
    ("min", 60_000_000),
    ("s", 1_000_000),
    ("ms", 1000),
    ("us", 1),
];
const MEMORY_UNITS: &[(&str, i64)] = &[
    ("TB", 1 << 40),
    ("GB", 1 << 30),
    ("MB", 1 << 20),
    ("kB", 1 << 10),
    ("B", 1),
];

impl Unit {
    pub(super) const ALL: [Unit; 8] = [
        Unit::None,
        Unit::Milliseconds,
        Unit::Seconds,
        Unit::Minutes,
        Unit::Bytes,
        Unit::Kilobytes,
        Unit::Pages,
        Unit::Megabytes,
    ];

    /// As `pg_settings` gives it.
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Unit::None => return None,
            Unit::Milliseconds => "ms",
            Unit::Seconds => "s",
            Unit::Minutes => "min",
            Unit::Bytes => "B",
            Unit::Kilobytes => "kB",
            Unit::Pages => "8kB",
            Unit::Megabytes => "MB",
        })
    }
    /// The suffixes that a value may have, largest first, and this unit's size on their scale.
    fn scale(self) -> (&'static [(&'static str, i64)], i64) {
        match self {
            Unit::None => (&[], 1),
            Unit::Milliseconds => (TIME_UNITS, 1000),
            Unit::Seconds => (TIME_UNITS, 1_000_000),
            Unit::Minutes => (TIME_UNITS, 60_000_000),
            Unit::Bytes => (MEMORY_UNITS, 1),
            Unit::Megabytes => (MEMORY_UNITS, 1 << 20),
            Unit::Kilobytes => (MEMORY_UNITS, 1 << 10),
            Unit::Pages => (MEMORY_UNITS, 8 << 10),
        }
    }

    /// A number with an optional suffix, as a count of this unit.
    pub fn read(self, text: &str) -> Option<i64> {
        let (suffixes, size) = self.scale();
        let text = text.trim();
        let (number, suffix) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
        let factor = if suffix.is_empty() {
            size
        } else {
            suffixes.iter().find(|(name, _)| *name == suffix)?.1
        };
        let count = (number.trim_end().parse::<f64>().ok()? * factor as f64 / size as f64)
            .round_ties_even();
        (count.abs() <= f64::from(i32::MAX)).then_some(count as i64)
    }

    /// In the largest unit that leaves a whole number.
    fn show(self, count: i64) -> String {
        let (suffixes, size) = self.scale();
        match suffixes
            .iter()
            .find(|(_, factor)| count > 0 && count * size % factor == 0)
        {
            Some((suffix, factor)) => format!("{}{suffix}", count * size / factor),
            None => count.to_string(),
        }
    }
}

impl Kind {
    pub(super) fn normalize(self, name: &str, text: &str) -> Result<String> {
        match self {
            Kind::Bool => match boolean(text) {
                Some(on) => Ok(on_off(on).to_owned()),
                None => bail!(
                    INVALID_PARAMETER_VALUE,
                    "parameter \"{name}\" requires a Boolean value"
                ),
            },
            Kind::Integer { min, max, unit } => match unit.read(text) {
                Some(count) if (min..=max).contains(&count) => Ok(unit.show(count)),
                Some(count) => bail!(
                    INVALID_PARAMETER_VALUE,
                    "{count} is outside the valid range for parameter \"{name}\" ({min} .. {max})"
                ),
                None => Err(invalid(name, text)),
            },
            Kind::Real => text
                .trim()
                .parse::<f64>()
                .ok()
                .filter(|real| real.is_finite())
                .map(|real| real.to_string())
                .ok_or_else(|| invalid(name, text)),
            Kind::Choice(choices) => {
                let spelled = boolean(text).map_or(text, |on| on_off(on));
                let choice = choices
                    .iter()
                    .find(|choice| choice.eq_ignore_ascii_case(spelled));
                choice.map(|&choice| choice.to_owned()).ok_or_else(|| {
                    invalid(name, text).hint(format!("Available values: {}.", choices.join(", ")))
                })
            }
            Kind::Text | Kind::List | Kind::Names => Ok(text.to_owned()),
        }
    }
}

pub(super) fn invalid(name: &str, text: &str) -> Error {
    error!(
        INVALID_PARAMETER_VALUE,
        "invalid value for parameter \"{name}\": \"{text}\""
    )
}

/// Any of SQL's spellings, or enough of one to tell.
pub fn boolean(text: &str) -> Option<bool> {
    let text = text.to_ascii_lowercase();
    let spellings = [
        ("true", true),
        ("yes", true),
        ("on", true),
        ("1", true),
        ("false", false),
        ("no", false),
        ("off", false),
        ("0", false),
    ];
    let mut matching = spellings
        .iter()
        .filter(|(spelling, _)| spelling.starts_with(&text));
    matching
        .next()
        .filter(|_| matching.next().is_none())
        .map(|&(_, on)| on)
}

pub(crate) fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}

/// Zero means no limit.
pub(super) fn duration(text: &str) -> Option<Duration> {
    Unit::Milliseconds
        .read(text)
        .filter(|&count| count > 0)
        .map(|count| Duration::from_millis(count as u64))
}

pub(crate) fn bytes(text: &str) -> usize {
    Unit::Kilobytes
        .read(text)
        .map_or(0, |kilobytes| kilobytes as usize * 1024)
}

/// Splits a list of identifiers, folding those without quotes.
pub(crate) fn names(setting: &str, text: &str) -> Result<Vec<String>> {
    let malformed = || invalid(setting, text).detail("List syntax is invalid.");
    let mut quoted = false;
    let items = text.split(|character| {
        quoted ^= character == '"';
        character == ',' && !quoted
    });
    let name = |item: &str| match item.trim() {
        "\"\"" => Ok(String::new()),
        item if item.starts_with('"') => match parse::tokenize(item).as_deref() {
            Ok([name, _end]) if name.kind == TokenKind::QuotedWord => Ok(name.text.to_string()),
            _ => Err(malformed()),
        },
        item if item.is_empty() || item.contains(char::is_whitespace) => Err(malformed()),
        item => Ok(item.to_ascii_lowercase()),
    };
    if text.trim().is_empty() {
        Ok(Vec::new())
    } else {
        items.map(name).collect()
    }
}

/// A style, an order or both. What is not named stays as it was.
pub(super) fn set_date_style(settings: &mut Settings, text: &mut String) -> Result<()> {
    let mut style = None;
    let mut order = None;
    for word in names("DateStyle", text)? {
        let conflicts = match word.as_str() {
            "iso" => differs(&mut style, (DateStyle::Iso, "ISO")),
            "sql" => differs(&mut style, (DateStyle::Sql, "SQL")),
            "postgres" => differs(&mut style, (DateStyle::Postgres, "Postgres")),
            "german" => differs(&mut style, (DateStyle::German, "German")),
            "ymd" => differs(&mut order, DateOrder::Ymd),
            "dmy" | "euro" | "european" => differs(&mut order, DateOrder::Dmy),
            "mdy" | "us" | "noneuro" | "noneuropean" => differs(&mut order, DateOrder::Mdy),
            _ => {
                return Err(invalid("DateStyle", text)
                    .detail(format!("Unrecognized key word: \"{word}\".")));
            }
        };
        if conflicts {
            return Err(
                invalid("DateStyle", text).detail("Conflicting \"datestyle\" specifications.")
            );
        }
    }
    let earlier = settings
        .text_of("DateStyle")
        .split(',')
        .next()
        .unwrap_or_default()
        .to_owned();
    let formats = &mut settings.formats;
    let implied = matches!(style, Some((DateStyle::German, _))).then_some(DateOrder::Dmy);
    formats.date_order = order.or(implied).unwrap_or(formats.date_order);
    let (style, name) = style.unwrap_or((formats.date_style, &earlier));
    formats.date_style = style;
    *text = format!(
        "{name}, {}",
        format!("{:?}", formats.date_order).to_uppercase()
    );
    Ok(())
}

fn differs<T: PartialEq + Copy>(slot: &mut Option<T>, value: T) -> bool {
    slot.replace(value).is_some_and(|earlier| earlier != value)
}

fn zone_at_offset(interval: &str) -> Option<Zone> {
    match io::parse_text(interval, Type::INTERVAL, -1, &DefaultEnv::default()) {
        Ok(Value::Interval(Interval {
            months: 0,
            days: 0,
            micros,
            ..
        })) => Zone::from_setting(&(micros as f64 / 3.6e9).to_string()),
        _ => None,
    }
}

pub(super) fn set_time_zone(settings: &mut Settings, text: &mut String) -> Result<()> {
    let zone = match text
        .split_once('\'')
        .filter(|(word, _)| word.trim().eq_ignore_ascii_case("interval"))
    {
        Some((_, quoted)) => quoted.strip_suffix('\'').and_then(zone_at_offset),
        None => Zone::from_setting(text),
    };
    settings.time_zone = zone.ok_or_else(|| invalid("TimeZone", text))?;
    *text = settings.time_zone.name().to_owned();
    Ok(())
}
