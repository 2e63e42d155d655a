//! Templates for dates and times, such as `YYYY-MM-DD HH24:MI`.

mod read;
mod write;

use super::{Piece, pieces, strip_keyword};
use crate::{Result, string};

pub(crate) use write::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Field {
    Century,
    /// The last so many digits; 4 means all.
    Year(u32),
    IsoYear(u32),
    YearWithComma,
    Era {
        dotted: bool,
    },
    Quarter,
    Month,
    MonthName {
        short: bool,
    },
    RomanMonth,
    WeekOfYear,
    WeekOfMonth,
    IsoWeek,
    DayOfYear,
    IsoDayOfYear,
    Day,
    Weekday,
    IsoWeekday,
    WeekdayName {
        short: bool,
    },
    JulianDay,
    Hour24,
    Hour12,
    Meridiem {
        dotted: bool,
    },
    Minute,
    Second,
    SecondOfDay,
    /// `FF1` to `FF6`.
    Fraction(u32),
    Millisecond,
    Microsecond,
    ZoneName,
    Offset,
    OffsetHour,
    OffsetMinute,
    /// `FX`: from here on, input must match the template's spacing.
    Exact,
}

/// Each keyword comes before those that are a prefix of it.
const KEYWORDS: &[(&str, Field)] = {
    use Field::*;
    &[
        ("A.D.", Era { dotted: true }),
        ("B.C.", Era { dotted: true }),
        ("AD", Era { dotted: false }),
        ("BC", Era { dotted: false }),
        ("A.M.", Meridiem { dotted: true }),
        ("P.M.", Meridiem { dotted: true }),
        ("AM", Meridiem { dotted: false }),
        ("PM", Meridiem { dotted: false }),
        ("CC", Century),
        ("DAY", WeekdayName { short: false }),
        ("DY", WeekdayName { short: true }),
        ("DDD", DayOfYear),
        ("DD", Day),
        ("D", Weekday),
        ("FF1", Fraction(1)),
        ("FF2", Fraction(2)),
        ("FF3", Fraction(3)),
        ("FF4", Fraction(4)),
        ("FF5", Fraction(5)),
        ("FF6", Fraction(6)),
        ("FX", Exact),
        ("HH24", Hour24),
        ("HH12", Hour12),
        ("HH", Hour12),
        ("IDDD", IsoDayOfYear),
        ("ID", IsoWeekday),
        ("IW", IsoWeek),
        ("IYYY", IsoYear(4)),
        ("IYY", IsoYear(3)),
        ("IY", IsoYear(2)),
        ("I", IsoYear(1)),
        ("J", JulianDay),
        ("MI", Minute),
        ("MM", Month),
        ("MONTH", MonthName { short: false }),
        ("MON", MonthName { short: true }),
        ("MS", Millisecond),
        ("OF", Offset),
        ("Q", Quarter),
        ("RM", RomanMonth),
        ("SSSSS", SecondOfDay),
        ("SSSS", SecondOfDay),
        ("SS", Second),
        ("TZH", OffsetHour),
        ("TZM", OffsetMinute),
        ("TZ", ZoneName),
        ("US", Microsecond),
        ("WW", WeekOfYear),
        ("W", WeekOfMonth),
        ("Y,YYY", YearWithComma),
        ("YYYY", Year(4)),
        ("YYY", Year(3)),
        ("YY", Year(2)),
        ("Y", Year(1)),
    ]
};

impl Field {
    fn is_name(self) -> bool {
        use Field::*;
        matches!(
            self,
            Era { .. }
                | MonthName { .. }
                | RomanMonth
                | WeekdayName { .. }
                | Meridiem { .. }
                | ZoneName
        )
    }

    fn is_of_zone(self) -> bool {
        matches!(
            self,
            Field::ZoneName | Field::Offset | Field::OffsetHour | Field::OffsetMinute
        )
    }

    fn is_of_time(self) -> bool {
        use Field::*;
        matches!(
            self,
            Hour24
                | Hour12
                | Meridiem { .. }
                | Minute
                | Second
                | SecondOfDay
                | Fraction(_)
                | Millisecond
                | Microsecond
        )
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Case {
    Upper,
    Capitalized,
    Lower,
}

#[derive(Clone, Copy)]
struct Key {
    field: Field,
    /// As the template spells it, which is how a name is written.
    case: Case,
    /// `FM`, or for a name `TM`.
    unpadded: bool,
    /// `TH` or `th`.
    ordinal: Option<Case>,
}

fn key(text: &str) -> Option<(Key, &str)> {
    let case_of = |word: &str| match word.as_bytes() {
        [b'a'..=b'z', ..] => Case::Lower,
        [_, b'a'..=b'z', ..] => Case::Capitalized,
        _ => Case::Upper,
    };
    let fill_mode = strip_keyword(text, "FM");
    let translated = strip_keyword(text, "TM");
    let text = fill_mode.or(translated).unwrap_or(text);
    let (field, rest, case) = KEYWORDS.iter().find_map(|&(keyword, field)| {
        let rest = string::strip_prefix_ignoring_case(text, keyword)?;
        let word = &text[..keyword.len()];
        let may_capitalize = matches!(field, Field::MonthName { .. } | Field::WeekdayName { .. });
        let is_spelled = strip_keyword(word, keyword).is_some()
            || (may_capitalize && strip_keyword(&word[1..], &keyword[1..]).is_some());
        is_spelled.then_some((field, rest, case_of(word)))
    })?;
    let after_ordinal = strip_keyword(rest, "TH");
    let unpadded = fill_mode.is_some() || (translated.is_some() && field.is_name());
    let key = Key {
        field,
        case,
        unpadded,
        ordinal: after_ordinal.map(|_| case_of(rest)),
    };
    Some((
        key,
        after_ordinal
            .or_else(|| strip_keyword(rest, "SP"))
            .unwrap_or(rest),
    ))
}

/// How closely a text must follow a template.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Matching {
    /// Character for character, as in a JSON path.
    Strict,
    /// As `to_date` reads it: separators may differ, and the text may end early.
    Lenient,
}

pub(crate) struct Template(Vec<Piece<Key>>);

impl Template {
    pub fn new(text: &str) -> Result<Template> {
        pieces(text, key).map(Template)
    }

    fn fields(&self) -> impl Iterator<Item = Field> {
        self.0.iter().filter_map(|piece| {
            if let Piece::Key(key) = piece {
                Some(key.field)
            } else {
                None
            }
        })
    }

    /// Whether the template mentions a date, a time and a zone.
    pub fn coverage(&self) -> (bool, bool, bool) {
        let is_of_date =
            |field: Field| !field.is_of_time() && !field.is_of_zone() && field != Field::Exact;
        (
            self.fields().any(is_of_date),
            self.fields().any(Field::is_of_time),
            self.fields().any(Field::is_of_zone),
        )
    }
}
