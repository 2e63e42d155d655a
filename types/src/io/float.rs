//! Floats as text.

use std::fmt::{self, LowerExp, Write};
use std::str::FromStr;

use crate::{Error, Result, Type, bail, string};

pub(crate) trait Float: Copy + PartialEq + FromStr + LowerExp + Into<f64> {
    /// The decimal digits that always survive a round trip through this type.
    const DIGITS: i32;
}

impl Float for f32 {
    const DIGITS: i32 = f32::DIGITS as i32;
}

impl Float for f64 {
    const DIGITS: i32 = f64::DIGITS as i32;
}

/// A number that would round to infinity or to zero is out of range.
pub(crate) fn parse<F: Float>(text: &str, ty: Type) -> Result<F> {
    let number = string::trim(text);
    let value: F = number.parse().map_err(|_| Error::invalid_input(ty, text))?;
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    if (value.into() == 0.0 || value.into().is_infinite())
        && mantissa.contains(|c| matches!(c, '1'..='9'))
    {
        bail!(
            NUMERIC_VALUE_OUT_OF_RANGE,
            "\"{number}\" is out of range for type {ty}"
        );
    }
    Ok(value)
}

/// With positive `extra_digits`, the shortest text that reads back exactly; else that many fewer than the safe digits.
pub(crate) fn write<F: Float>(value: F, extra_digits: i8, out: &mut dyn Write) -> fmt::Result {
    let wide: f64 = value.into();
    if !wide.is_finite() {
        return out.write_str(if wide.is_nan() {
            "NaN"
        } else if wide < 0.0 {
            "-Infinity"
        } else {
            "Infinity"
        });
    }
    let precision = (F::DIGITS + i32::from(extra_digits.min(0))).max(1);
    let Scientific { digits, exponent } = if extra_digits > 0 {
        shortest(value)
    } else {
        Scientific::rounded(value, precision as usize)
    };
    out.write_str(if wide.is_sign_negative() { "-" } else { "" })?;
    let whole_digits = match exponent {
        -4..0 => {
            return write!(
                out,
                "0.{digits:0>width$}",
                width = digits.len() + (-exponent - 1) as usize
            );
        }
        0.. if exponent < precision => exponent as usize + 1,
        _ => {
            let (first, rest) = digits.split_at(1);
            return write!(
                out,
                "{first}{}{rest}e{exponent:+03}",
                if rest.is_empty() { "" } else { "." }
            );
        }
    };
    match digits.split_at_checked(whole_digits) {
        Some((whole, fraction)) if !fraction.is_empty() => write!(out, "{whole}.{fraction}"),
        _ => write!(out, "{digits:0<whole_digits$}"),
    }
}

/// A magnitude as `d.ddd × 10^exponent`, without trailing zeros.
struct Scientific {
    digits: String,
    exponent: i32,
}

impl Scientific {
    fn read(text: &str) -> Scientific {
        let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let mut digits: String = mantissa.chars().filter(char::is_ascii_digit).collect();
        digits.truncate(digits.trim_end_matches('0').len().max(1));
        Scientific {
            digits,
            exponent: exponent.parse().unwrap_or(0),
        }
    }

    fn rounded(value: impl LowerExp, precision: usize) -> Scientific {
        Scientific::read(&format!("{value:.*e}", precision - 1))
    }

    /// Whether the numbers just above and just below this one both read as `value`.
    fn is_strictly_within<F: Float>(&self, value: F) -> bool {
        let whole: u64 = self.digits.parse().unwrap_or(1);
        let exponent = self.exponent + 1 - self.digits.len() as i32;
        let reads_back = |text: String| {
            text.parse::<F>()
                .is_ok_and(|read| read.into() == value.into().abs())
        };
        reads_back(format!("{whole}.{:0>30}e{exponent}", 1))
            && reads_back(format!("{}.{:9>30}e{exponent}", whole - 1, 9))
    }
}

/// PostgreSQL never prints a number that lies exactly between two floats, although rounding to even would read it
/// back, so `1e23` is `9.999999999999999e+22`. Only large integers can be such a number.
fn shortest<F: Float>(value: F) -> Scientific {
    let shortest = Scientific::read(&format!("{value:e}"));
    if shortest.exponent <= F::DIGITS || shortest.is_strictly_within(value) {
        return shortest;
    }
    let mut longer =
        (shortest.digits.len()..=17).map(|precision| Scientific::rounded(value, precision));
    longer
        .find(|candidate| candidate.is_strictly_within(value))
        .unwrap_or(shortest)
}
