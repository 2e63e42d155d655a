//! Reading intervals: PostgreSQL's own spelling, which includes the SQL standard's, and ISO 8601 durations.

use super::token::{self, Kind, Token};
use super::{Fault, Parsed, clock, fraction, leading_integer};
use crate::datetime::{DAY, HOUR, Interval, MINUTE, SECOND, Unit};
use crate::typmod::IntervalFields;
use crate::{Env, IntervalStyle, PostgresVersion, Result, string};

/// The sums so far. Each must stay within its type after every addition.
#[derive(Default)]
pub(super) struct Parts {
    years: i32,
    months: i32,
    days: i32,
    micros: i64,
}

fn add_to<T: Copy + Into<i128> + TryFrom<i128>>(sum: &mut T, count: i64, scale: i64) -> Parsed<()> {
    let fit = |wide: i128| T::try_from(wide).map_err(|_| Fault::FieldOverflow);
    *sum = fit((*sum).into() + fit(i128::from(count) * i128::from(scale))?.into())?;
    Ok(())
}

impl Parts {
    pub fn into_interval(self) -> Result<Interval> {
        Interval::from_parts(
            i128::from(self.years) * 12 + i128::from(self.months),
            self.days.into(),
            self.micros.into(),
        )
    }

    /// Adds `whole + fraction` units. A fraction of a year goes into months, and one of a month or a week into days
    /// and time.
    fn add(&mut self, unit: Unit, whole: i64, fraction: f64) -> Parsed<()> {
        match unit {
            Unit::Microsecond => self.add_time(whole, fraction, 1),
            Unit::Millisecond => self.add_time(whole, fraction, 1000),
            Unit::Second => self.add_time(whole, fraction, SECOND),
            Unit::Minute => self.add_time(whole, fraction, MINUTE),
            Unit::Hour => self.add_time(whole, fraction, HOUR),
            Unit::Day => add_to(&mut self.days, whole, 1).and_then(|()| self.add_days(fraction)),
            Unit::Week => {
                add_to(&mut self.days, whole, 7).and_then(|()| self.add_days(fraction * 7.0))
            }
            Unit::Month => {
                add_to(&mut self.months, whole, 1).and_then(|()| self.add_days(fraction * 30.0))
            }
            Unit::Year => self.add_years(whole, fraction, 1),
            Unit::Decade => self.add_years(whole, fraction, 10),
            Unit::Century => self.add_years(whole, fraction, 100),
            Unit::Millennium => self.add_years(whole, fraction, 1000),
            _ => Err(Fault::Syntax),
        }
    }

    fn add_time(&mut self, whole: i64, fraction: f64, unit_micros: i64) -> Parsed<()> {
        let micros = fraction * unit_micros as f64;
        let rounded = if micros.fract().abs() > 0.5 {
            micros.round()
        } else {
            micros.trunc()
        };
        add_to(&mut self.micros, whole, unit_micros)?;
        add_to(&mut self.micros, rounded as i64, 1)
    }

    fn add_days(&mut self, days: f64) -> Parsed<()> {
        add_to(&mut self.days, days as i64, 1)?;
        self.add_time(0, days.fract(), DAY)
    }

    fn add_years(&mut self, whole: i64, fraction: f64, unit_years: i64) -> Parsed<()> {
        add_to(&mut self.years, whole, unit_years)?;
        add_to(
            &mut self.months,
            (fraction * unit_years as f64 * 12.0).round_ties_even() as i64,
            1,
        )
    }

    fn negated(self) -> Option<Parts> {
        Some(Parts {
            years: self.years.checked_neg()?,
            months: self.months.checked_neg()?,
            days: self.days.checked_neg()?,
            micros: self.micros.checked_neg()?,
        })
    }
}

/// The units from a microsecond up to `unit`, as a set of bits.
fn units_through(unit: Unit) -> u32 {
    (2 << unit as u32) - 1
}

/// Reads from right to left, so that each unit is known before its number. A last number without a unit takes the
/// last of `fields`, and one before a time of day counts days.
pub(super) fn postgres(text: &str, fields: IntervalFields, env: &dyn Env) -> Parsed<Parts> {
    let text = token::normalize(text);
    let tokens = token::tokenize(&text)?;
    if has_stray_word(&tokens) && !PostgresVersion::V17.is_newer_than_server(env) {
        return Err(Fault::Syntax);
    }
    // In the SQL standard, a leading minus applies to every part.
    let all_negative = env.formats().interval_style == IntervalStyle::SqlStandard
        && tokens
            .first()
            .is_some_and(|(_, first)| first.starts_with('-'))
        && !tokens[1..]
            .iter()
            .any(|(_, token)| token.starts_with(['-', '+']));
    let minutes_first = fields.0 == IntervalFields::MINUTE.0 | IntervalFields::SECOND.0;
    let mut unit = Some(match fields.last() {
        IntervalFields::YEAR => Unit::Year,
        IntervalFields::MONTH => Unit::Month,
        IntervalFields::DAY => Unit::Day,
        IntervalFields::HOUR => Unit::Hour,
        IntervalFields::MINUTE => Unit::Minute,
        _ => Unit::Second,
    });
    let mut parts = Parts::default();
    let mut seen = 0;
    let mut ago = false;
    for &(kind, token) in tokens.iter().rev() {
        let (negative, unsigned) = string::split_sign(token);
        let sign = if negative || all_negative { -1 } else { 1 };
        let claimed = match kind {
            Kind::Word if token == "ago" => {
                ago = true;
                unit = None;
                0
            }
            Kind::Word => {
                unit = Some(
                    Unit::named(token)
                        .filter(|&unit| unit < Unit::DayOfWeek)
                        .ok_or(Fault::Syntax)?,
                );
                0
            }
            Kind::Clock | Kind::Signed if token.contains(':') => {
                let micros = clock(unsigned, minutes_first).and_then(|clock| {
                    i64::try_from(clock.micros()).map_err(|_| Fault::FieldOverflow)
                });
                parts.micros = sign
                    * micros.map_err(|fault| {
                        if kind == Kind::Signed {
                            Fault::Syntax
                        } else {
                            fault
                        }
                    })?;
                unit = Some(Unit::Day);
                units_through(Unit::Hour)
            }
            _ => {
                let (mut whole, rest) = leading_integer::<i64>(token)?;
                let mut part = 0.0;
                if let Some(months) = rest.strip_prefix('-') {
                    whole = years_and_months(whole, months, negative)?;
                    unit = Some(Unit::Month);
                } else {
                    part = fraction(rest)? * sign as f64;
                }
                let current = unit.ok_or(Fault::Syntax)?;
                parts.add(
                    current,
                    if all_negative && whole > 0 {
                        -whole
                    } else {
                        whole
                    },
                    part,
                )?;
                unit = if current == Unit::Hour {
                    Some(Unit::Day)
                } else {
                    unit
                };
                if current == Unit::Second && part != 0.0 {
                    units_through(current)
                } else {
                    1 << current as u32
                }
            }
        };
        if seen & claimed != 0 {
            return Err(Fault::Syntax);
        }
        seen |= claimed;
    }
    match (seen, ago) {
        (0, _) => Err(Fault::Syntax),
        (_, true) => parts.negated().ok_or(Fault::FieldOverflow),
        (_, false) => Ok(parts),
    }
}

/// Whether a unit lacks its number, or `ago` is not the last word. Before version 17 that does no harm.
fn has_stray_word(tokens: &[Token]) -> bool {
    let counted = tokens
        .strip_suffix(&[(Kind::Word, "ago")])
        .unwrap_or(tokens);
    let mut follows_number = false;
    for &(kind, token) in counted {
        if kind == Kind::Word && (token == "ago" || !follows_number) {
            return true;
        }
        follows_number = kind != Kind::Word;
    }
    false
}

/// The months in `years-months`.
fn years_and_months(years: i64, months: &str, negative: bool) -> Parsed<i64> {
    match leading_integer::<i64>(months)? {
        (months @ 0..12, "") => {
            let total = years
                .checked_mul(12)
                .and_then(|total| total.checked_add(if negative { -months } else { months }));
            total.ok_or(Fault::FieldOverflow)
        }
        (0..12, _) => Err(Fault::Syntax),
        _ => Err(Fault::FieldOverflow),
    }
}

/// Reads `P1Y2M3DT4H5M6S`, `P0001-02-03T04:05:06` or `P00010203T040506`.
pub(super) fn iso8601(text: &str) -> Parsed<Parts> {
    let body = text
        .strip_prefix('P')
        .filter(|body| !body.is_empty())
        .ok_or(Fault::Syntax)?;
    let (date, time) = body.split_once('T').unwrap_or((body, ""));
    let mut parts = Parts::default();
    iso8601_half(
        &mut parts,
        date,
        &[
            ('Y', Unit::Year),
            ('M', Unit::Month),
            ('D', Unit::Day),
            ('W', Unit::Week),
        ],
    )?;
    iso8601_half(
        &mut parts,
        time,
        &[('H', Unit::Hour), ('M', Unit::Minute), ('S', Unit::Second)],
    )?;
    Ok(parts)
}

/// Reads what stands on one side of the `T`. The first three of `units` are those of the positional forms.
fn iso8601_half(parts: &mut Parts, mut text: &str, units: &[(char, Unit)]) -> Parsed<()> {
    let is_date = units[0].1 == Unit::Year;
    let (separator, packed_width) = if is_date { ('-', 8) } else { (':', 6) };
    let is_positional = !text.ends_with(|last| units.iter().any(|&(letter, _)| letter == last));
    let mut positions = units[..3].iter();
    while !text.is_empty() {
        let is_packed = positions.len() == 3
            && string::split_digits(text.trim_start_matches('-')).0.len() == packed_width;
        let (whole, part, rest) = iso8601_number(text)?;
        if is_positional && is_packed && rest.is_empty() {
            parts.add(units[0].1, whole / 10_000, 0.0)?;
            parts.add(units[1].1, whole / 100 % 100, 0.0)?;
            parts.add(units[2].1, whole % 100, 0.0)?;
            return parts.add(
                if is_date {
                    Unit::Day
                } else {
                    Unit::Microsecond
                },
                0,
                part,
            );
        }
        let unit = if is_positional {
            positions
                .next()
                .filter(|_| rest.is_empty() || (rest.starts_with(separator) && rest.len() > 1))
        } else {
            units.iter().find(|&&(letter, _)| rest.starts_with(letter))
        };
        parts.add(unit.ok_or(Fault::Syntax)?.1, whole, part)?;
        text = rest.get(1..).unwrap_or_default();
    }
    Ok(())
}

/// Splits off a decimal number as its whole part and its fraction.
fn iso8601_number(text: &str) -> Parsed<(i64, f64, &str)> {
    let candidate = string::split_while(text, |c| {
        c.is_ascii_digit() || matches!(c, '.' | '-' | '+' | 'e' | 'E')
    })
    .0;
    let mut prefixes = (1..=candidate.len().min(64)).rev();
    let (number, length) = prefixes
        .find_map(|end| Some((text[..end].parse::<f64>().ok()?, end)))
        .ok_or(Fault::Syntax)?;
    match number {
        _ if text.starts_with('+') || number.is_infinite() => Err(Fault::Syntax),
        -1e15..=1e15 => Ok((number as i64, number.fract(), &text[length..])),
        _ => Err(Fault::FieldOverflow),
    }
}
