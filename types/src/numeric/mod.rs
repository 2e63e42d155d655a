//! Exact decimal numbers.
//!
//! A finite number is an integer coefficient and a scale, the count of its decimal places. The scale is part of the
//! value that the user sees (`1.0` and `1.00` print differently) but not of its order. Coefficients that fit an
//! `i128` are held inline; every operation tries those first and falls back to a [`Decimal`].

mod arithmetic;
mod decimal;
mod small;
mod transcendental;

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use num_bigint::BigInt;
use num_traits::ToPrimitive;

use crate::{Error, Result, Type, error, string};

pub(crate) use decimal::{Decimal, Rounding};
pub use small::SmallNumeric;

pub(crate) const SCALE_MAX: i32 = 16383;
pub(crate) const INTEGER_DIGITS_MAX: i32 = 131_072;

#[derive(Clone)]
pub struct Numeric(pub(crate) Repr);

#[derive(Clone)]
pub(crate) enum Repr {
    Small(Packed, u16),
    /// Invariant: the coefficient does not fit an `i128`, and the scale is within `0..=SCALE_MAX`.
    Big(Arc<Decimal>),
    NegativeInfinity,
    Infinity,
    NaN,
}

/// An `i128` without its 16-byte alignment, which would make every `Value` a third larger.
#[derive(Clone, Copy)]
#[repr(Rust, packed(8))]
pub(crate) struct Packed(pub i128);

/// A finite number spelled out: `digits × 10^-scale`, with no leading zeros but a lone one for zero.
pub(crate) struct Digits {
    pub negative: bool,
    pub digits: String,
    pub scale: usize,
}

impl Numeric {
    pub const NAN: Numeric = Numeric(Repr::NaN);
    pub(crate) const INFINITY: Numeric = Numeric(Repr::Infinity);
    pub(crate) const NEGATIVE_INFINITY: Numeric = Numeric(Repr::NegativeInfinity);
    pub const ZERO: Numeric = Numeric::scaled(0, 0);
    pub(crate) const ONE: Numeric = Numeric::scaled(1, 0);

    /// `coefficient × 10^-scale`.
    pub(crate) const fn scaled(coefficient: i128, scale: u16) -> Numeric {
        Numeric(Repr::Small(Packed(coefficient), scale))
    }

    pub(crate) fn infinity(negative: bool) -> Numeric {
        if negative {
            Numeric::NEGATIVE_INFINITY
        } else {
            Numeric::INFINITY
        }
    }

    pub(crate) fn from_decimal(mut decimal: Decimal) -> Result<Numeric> {
        let digits_at_most = decimal.coefficient.bits() as i64 / 3 + 1 - i64::from(decimal.scale);
        let near_limit = digits_at_most > i64::from(INTEGER_DIGITS_MAX) && !decimal.is_zero();
        if decimal.scale > SCALE_MAX || (near_limit && decimal.exponent() >= INTEGER_DIGITS_MAX) {
            return Err(overflow());
        }
        if decimal.scale < 0 {
            decimal = if decimal.is_zero() {
                Decimal::new(0, 0)
            } else {
                decimal.round(0)
            };
        }
        Ok(match decimal.coefficient.to_i128() {
            Some(coefficient) => Numeric::scaled(coefficient, decimal.scale as u16),
            None => Numeric(Repr::Big(Arc::new(decimal))),
        })
    }

    /// The number, if it is finite.
    pub(crate) fn to_decimal(&self) -> Option<Decimal> {
        match &self.0 {
            Repr::Small(coefficient, scale) => Some(Decimal::new(coefficient.0, i32::from(*scale))),
            Repr::Big(decimal) => Some(Decimal::clone(decimal)),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn as_small(&self) -> Option<(i128, u16)> {
        match self.0 {
            Repr::Small(coefficient, scale) => Some((coefficient.0, scale)),
            _ => None,
        }
    }

    /// Both coefficients at the larger scale, and that scale, if they fit the fast path.
    #[inline]
    fn align_small(&self, other: &Numeric) -> Option<(i128, i128, u16)> {
        let (left, left_scale) = self.as_small()?;
        let (right, right_scale) = other.as_small()?;
        match left_scale.cmp(&right_scale) {
            Ordering::Equal => Some((left, right, left_scale)),
            Ordering::Less => Some((
                shift_left(left, (right_scale - left_scale).into())?,
                right,
                right_scale,
            )),
            Ordering::Greater => Some((
                left,
                shift_left(right, (left_scale - right_scale).into())?,
                left_scale,
            )),
        }
    }

    pub(crate) fn to_digits(&self) -> Option<Digits> {
        let digits = match &self.0 {
            Repr::Small(coefficient, _) => itoa::Buffer::new()
                .format({ coefficient.0 }.unsigned_abs())
                .to_owned(),
            Repr::Big(decimal) => decimal.coefficient.magnitude().to_string(),
            _ => return None,
        };
        Some(Digits {
            negative: self.is_negative(),
            digits,
            scale: self.scale()? as usize,
        })
    }

    pub(crate) fn is_nan(&self) -> bool {
        matches!(self.0, Repr::NaN)
    }

    pub fn is_finite(&self) -> bool {
        matches!(self.0, Repr::Small(..) | Repr::Big(_))
    }

    pub(crate) fn is_zero(&self) -> bool {
        matches!(self.as_small(), Some((0, _)))
    }

    pub(crate) fn is_negative(&self) -> bool {
        match &self.0 {
            Repr::Small(coefficient, _) => coefficient.0 < 0,
            Repr::Big(decimal) => decimal.is_negative(),
            other => matches!(other, Repr::NegativeInfinity),
        }
    }

    /// The count of decimal places, if the number is finite.
    pub fn scale(&self) -> Option<i32> {
        match &self.0 {
            Repr::Small(_, scale) => Some(i32::from(*scale)),
            Repr::Big(decimal) => Some(decimal.scale),
            _ => None,
        }
    }

    /// The nearest float, which is infinite or zero if the number is beyond a float's range.
    pub(crate) fn to_f64(&self) -> f64 {
        match self.as_small() {
            // Both operands are exact, so the quotient is correctly rounded.
            Some((coefficient, scale @ 0..=15)) if coefficient.unsigned_abs() < 1 << 53 => {
                coefficient as f64 / 10u64.pow(scale.into()) as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        match &self.0 {
            Repr::Big(decimal) => size_of::<Decimal>() + decimal.coefficient.bits() as usize / 8,
            _ => 0,
        }
    }

    /// Orders the kinds of number: -Infinity, the finite ones, Infinity, NaN.
    fn rank(&self) -> u8 {
        match self.0 {
            Repr::NegativeInfinity => 0,
            Repr::Small(..) | Repr::Big(_) => 1,
            Repr::Infinity => 2,
            Repr::NaN => 3,
        }
    }
}

/// `value × 10^places`, if that fits.
#[inline]
fn shift_left(value: i128, places: u32) -> Option<i128> {
    const POWERS_OF_TEN: [i128; 39] = {
        let mut powers = [1; 39];
        let mut exponent = 1;
        while exponent < powers.len() {
            powers[exponent] = powers[exponent - 1] * 10;
            exponent += 1;
        }
        powers
    };
    product(value, *POWERS_OF_TEN.get(places as usize)?)
}

/// Factors of 64 bits cannot overflow, and take one instruction where checking takes dozens.
#[inline]
fn product(left: i128, right: i128) -> Option<i128> {
    match (i64::try_from(left), i64::try_from(right)) {
        (Ok(left), Ok(right)) => Some(i128::from(left) * i128::from(right)),
        _ => left.checked_mul(right),
    }
}

fn overflow() -> Error {
    error!(NUMERIC_VALUE_OUT_OF_RANGE, "value overflows numeric format")
}

impl From<i64> for Numeric {
    fn from(value: i64) -> Numeric {
        Numeric::scaled(value.into(), 0)
    }
}

impl Ord for Numeric {
    fn cmp(&self, other: &Numeric) -> Ordering {
        if let Some((left, right, _)) = self.align_small(other) {
            return left.cmp(&right);
        }
        match (self.to_decimal(), other.to_decimal()) {
            (Some(left), Some(right)) => left.compare(&right),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Numeric {
    fn partial_cmp(&self, other: &Numeric) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Numeric {
    fn eq(&self, other: &Numeric) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Numeric {}

impl FromStr for Numeric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Numeric> {
        let invalid = || Error::invalid_input(Type::NUMERIC, text);
        let trimmed = string::trim(text);
        let (negative, unsigned) = string::split_sign(trimmed);
        let (whole, rest) = string::split_digits(unsigned);
        let (fraction, rest) = rest
            .strip_prefix('.')
            .map_or(("", rest), string::split_digits);
        if whole.is_empty() && fraction.is_empty() {
            let is_infinity =
                unsigned.eq_ignore_ascii_case("infinity") || unsigned.eq_ignore_ascii_case("inf");
            return match trimmed.eq_ignore_ascii_case("nan") {
                true => Ok(Numeric::NAN),
                false if is_infinity => Ok(Numeric::infinity(negative)),
                false => Err(invalid()),
            };
        }
        let exponent = match rest.strip_prefix(['e', 'E']) {
            Some(exponent) => match string::split_digits(string::split_sign(exponent).1) {
                (digits, "") if !digits.is_empty() => {
                    exponent.parse::<i32>().map_err(|_| overflow())?
                }
                _ => return Err(invalid()),
            },
            None if rest.is_empty() => 0,
            None => return Err(invalid()),
        };
        let scale = fraction.len() as i64 - i64::from(exponent);
        let digits = || {
            whole
                .bytes()
                .chain(fraction.bytes())
                .skip_while(|&digit| digit == b'0')
                .map(|digit| digit - b'0')
        };
        let digit_count = digits().count() as i64;
        let too_many_digits = digit_count > 0 && digit_count - scale > INTEGER_DIGITS_MAX.into();
        if scale > SCALE_MAX.into() || too_many_digits || exponent >= i32::MAX / 2 {
            return Err(overflow());
        }
        if digit_count <= 38 && scale >= 0 {
            let magnitude = digits().fold(0, |number, digit| number * 10 + i128::from(digit));
            return Ok(Numeric::scaled(
                if negative { -magnitude } else { magnitude },
                scale as u16,
            ));
        }
        let sign = if negative {
            num_bigint::Sign::Minus
        } else {
            num_bigint::Sign::Plus
        };
        let coefficient =
            BigInt::from_radix_be(sign, &digits().collect::<Vec<_>>(), 10).ok_or_else(invalid)?;
        Numeric::from_decimal(Decimal::new(coefficient, scale as i32))
    }
}

impl fmt::Display for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Digits {
            negative,
            digits,
            scale,
        }) = self.to_digits()
        else {
            return f.write_str(match self.0 {
                Repr::NaN => "NaN",
                Repr::Infinity => "Infinity",
                _ => "-Infinity",
            });
        };
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
        f.write_str(if negative { "-" } else { "" })?;
        f.write_str(if whole.is_empty() { "0" } else { whole })?;
        if scale > 0 {
            write!(f, ".{fraction:0>scale$}")
        } else {
            Ok(())
        }
    }
}

impl fmt::Debug for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
