//! Arithmetic and rounding, with PostgreSQL's rules for the scale of each result.

use std::fmt::LowerExp;

use num_integer::Integer;

use super::{Decimal, INTEGER_DIGITS_MAX, Numeric, Repr, Rounding, SCALE_MAX, product, shift_left};
use crate::{Error, Result, Type, bail, error};

/// An inexact result has at least this many significant digits, so that it is no worse than a double.
pub(super) const SIGNIFICANT_DIGITS_MIN: i32 = 16;
/// An inexact result has at most this many decimal places.
pub(super) const INEXACT_SCALE_MAX: i32 = 1000;

fn divide_small(dividend: i128, divisor: i128, rounding: Rounding) -> Option<i128> {
    let quotient = dividend.checked_div(divisor)?;
    let remainder = (dividend % divisor).unsigned_abs();
    let rounds_away =
        rounding == Rounding::HalfAwayFromZero && remainder >= divisor.unsigned_abs() - remainder;
    Some(
        quotient
            + if rounds_away {
                dividend.signum() * divisor.signum()
            } else {
                0
            },
    )
}

impl Numeric {
    fn both_decimals(&self, other: &Numeric) -> Option<(Decimal, Decimal)> {
        self.to_decimal().zip(other.to_decimal())
    }

    #[inline]
    pub fn plus(&self, other: &Numeric) -> Result<Numeric> {
        if let Some((left, right, scale)) = self.align_small(other)
            && let Some(sum) = left.checked_add(right)
        {
            return Ok(Numeric::scaled(sum, scale));
        }
        self.plus_unbounded(other)
    }

    fn plus_unbounded(&self, other: &Numeric) -> Result<Numeric> {
        match self.both_decimals(other) {
            Some((left, right)) => Numeric::from_decimal(left.add(&right)),
            None if self.is_finite() => Ok(other.clone()),
            None if other.is_finite() || self == other => Ok(self.clone()),
            None => Ok(Numeric::NAN),
        }
    }

    #[inline]
    pub fn minus(&self, other: &Numeric) -> Result<Numeric> {
        if let Some((left, right, scale)) = self.align_small(other)
            && let Some(difference) = left.checked_sub(right)
        {
            return Ok(Numeric::scaled(difference, scale));
        }
        self.plus(&other.negated()?)
    }

    #[inline]
    pub fn times(&self, other: &Numeric) -> Result<Numeric> {
        if let Some(((left, left_scale), (right, right_scale))) =
            self.as_small().zip(other.as_small())
            && let Some(product) = product(left, right)
            && i32::from(left_scale + right_scale) <= SCALE_MAX
        {
            return Ok(Numeric::scaled(product, left_scale + right_scale));
        }
        self.times_unbounded(other)
    }

    fn times_unbounded(&self, other: &Numeric) -> Result<Numeric> {
        match self.both_decimals(other) {
            Some((left, right)) => {
                let product = left.multiply(&right);
                Numeric::from_decimal(product.round(product.scale.min(SCALE_MAX)))
            }
            None if self.is_nan() || other.is_nan() || self.is_zero() || other.is_zero() => {
                Ok(Numeric::NAN)
            }
            None => Ok(Numeric::infinity(self.is_negative() != other.is_negative())),
        }
    }

    pub(crate) fn divided_by(&self, divisor: &Numeric) -> Result<Numeric> {
        self.divide(
            divisor,
            self.quotient_scale(divisor),
            Rounding::HalfAwayFromZero,
        )
    }

    /// Enough places for [`SIGNIFICANT_DIGITS_MIN`] digits, and no fewer than either operand has. The size of the
    /// quotient is guessed from the leading base-10000 digits, as PostgreSQL guesses it.
    fn quotient_scale(&self, divisor: &Numeric) -> i32 {
        let (weight, leading) = self.leading_group();
        let (divisor_weight, divisor_leading) = divisor.leading_group();
        let quotient_weight = weight - divisor_weight - i32::from(leading <= divisor_leading);
        let operand_scale = self.scale().max(divisor.scale()).unwrap_or(0);
        (SIGNIFICANT_DIGITS_MIN - quotient_weight * 4)
            .max(operand_scale)
            .min(INEXACT_SCALE_MAX)
    }

    /// The position and value of the first digit in base 10000; zeros if there is none.
    pub(super) fn leading_group(&self) -> (i32, u32) {
        let Some(number) = self.to_digits().filter(|_| !self.is_zero()) else {
            return (0, 0);
        };
        let exponent = number.digits.len() as i32 - number.scale as i32 - 1;
        let digits = number
            .digits
            .bytes()
            .chain([b'0'; 3])
            .take(exponent.rem_euclid(4) as usize + 1);
        (
            exponent.div_euclid(4),
            digits.fold(0, |group, digit| group * 10 + u32::from(digit - b'0')),
        )
    }

    pub(crate) fn divide(
        &self,
        divisor: &Numeric,
        scale: i32,
        rounding: Rounding,
    ) -> Result<Numeric> {
        if self.is_nan() || divisor.is_nan() || !(self.is_finite() || divisor.is_finite()) {
            return Ok(Numeric::NAN);
        }
        if divisor.is_zero() {
            return Err(Error::division_by_zero());
        }
        if let Some((dividend, divisor, _)) = self.align_small(divisor)
            && let Some(quotient) = shift_left(dividend, scale as u32)
                .and_then(|it| divide_small(it, divisor, rounding))
        {
            return Ok(Numeric::scaled(quotient, scale as u16));
        }
        match self.both_decimals(divisor) {
            Some((dividend, divisor)) => {
                Numeric::from_decimal(dividend.divide(&divisor, scale, rounding))
            }
            None if self.is_finite() => Ok(Numeric::ZERO),
            None => Ok(Numeric::infinity(
                self.is_negative() != divisor.is_negative(),
            )),
        }
    }

    /// The remainder of a division toward zero.
    pub(crate) fn modulo(&self, divisor: &Numeric) -> Result<Numeric> {
        if divisor.is_zero() && !self.is_nan() {
            return Err(Error::division_by_zero());
        }
        if let Some((dividend, divisor, scale)) = self.align_small(divisor) {
            return Ok(Numeric::scaled(dividend.wrapping_rem(divisor), scale));
        }
        match self
            .both_decimals(divisor)
            .map(|(dividend, divisor)| dividend.align(&divisor))
        {
            Some((dividend, divisor, scale)) => {
                Numeric::from_decimal(Decimal::new(dividend % divisor, scale))
            }
            None if self.is_finite() && !divisor.is_nan() => Ok(self.clone()),
            None => Ok(Numeric::NAN),
        }
    }

    pub(crate) fn gcd(&self, other: &Numeric) -> Result<Numeric> {
        let Some((left, right)) = self.both_decimals(other) else {
            return Ok(Numeric::NAN);
        };
        let (left, right, scale) = left.align(&right);
        // One step of Euclid's algorithm first, since the binary one is slow on operands of very different sizes.
        let (small, large) = if left.bits() < right.bits() {
            (left, right)
        } else {
            (right, left)
        };
        let reduced = if small.bits() == 0 {
            large
        } else {
            large % &small
        };
        Numeric::from_decimal(Decimal::new(small.gcd(&reduced), scale))
    }

    pub(crate) fn lcm(&self, other: &Numeric) -> Result<Numeric> {
        let gcd = self.gcd(other)?;
        if gcd.is_zero() {
            return Ok(gcd);
        }
        self.divide(&gcd, 0, Rounding::TowardZero)?
            .times(other)?
            .abs()?
            .round(gcd.scale().unwrap_or(0))
    }

    pub fn negated(&self) -> Result<Numeric> {
        match &self.0 {
            Repr::Small(coefficient, scale) => match { coefficient.0 }.checked_neg() {
                Some(negated) => Ok(Numeric::scaled(negated, *scale)),
                None => {
                    Numeric::from_decimal(Decimal::new(coefficient.0, i32::from(*scale)).negate())
                }
            },
            Repr::Big(decimal) => Numeric::from_decimal(decimal.negate()),
            Repr::NaN => Ok(Numeric::NAN),
            Repr::Infinity | Repr::NegativeInfinity => Ok(Numeric::infinity(!self.is_negative())),
        }
    }

    pub fn abs(&self) -> Result<Numeric> {
        if self.is_negative() {
            self.negated()
        } else {
            Ok(self.clone())
        }
    }

    /// To `scale` places, halves away from zero. A negative scale rounds to tens, hundreds and so on.
    pub fn round(&self, scale: i32) -> Result<Numeric> {
        self.rescale(scale, Rounding::HalfAwayFromZero)
    }

    pub(crate) fn trunc(&self, scale: i32) -> Result<Numeric> {
        self.rescale(scale, Rounding::TowardZero)
    }

    fn rescale(&self, scale: i32, rounding: Rounding) -> Result<Numeric> {
        let scale = scale.clamp(-INTEGER_DIGITS_MAX - 1, SCALE_MAX);
        if let (Some((coefficient, own)), Ok(scale)) = (self.as_small(), u16::try_from(scale)) {
            let rescaled = match scale.checked_sub(own) {
                Some(places) => shift_left(coefficient, places.into()),
                None => shift_left(1, (own - scale).into())
                    .and_then(|unit| divide_small(coefficient, unit, rounding)),
            };
            if let Some(coefficient) = rescaled {
                return Ok(Numeric::scaled(coefficient, scale));
            }
        }
        self.to_decimal().map_or(Ok(self.clone()), |decimal| {
            Numeric::from_decimal(decimal.rescale(scale, rounding))
        })
    }

    pub fn floor(&self) -> Result<Numeric> {
        let whole = self.trunc(0)?;
        if whole > *self {
            whole.minus(&Numeric::ONE)
        } else {
            Ok(whole)
        }
    }

    pub fn ceil(&self) -> Result<Numeric> {
        let whole = self.trunc(0)?;
        if whole < *self {
            whole.plus(&Numeric::ONE)
        } else {
            Ok(whole)
        }
    }

    /// The fewest decimal places that lose nothing, if the number is finite.
    pub(crate) fn min_scale(&self) -> Option<i32> {
        let number = self.to_digits()?;
        let zeros = number.digits.len() - number.digits.trim_end_matches('0').len();
        Some(if self.is_zero() {
            0
        } else {
            number.scale.saturating_sub(zeros) as i32
        })
    }

    /// The number as a `numeric(precision, scale)` column holds it.
    pub(crate) fn fit(&self, precision: i32, scale: i32) -> Result<Numeric> {
        let rounded = self.round(scale)?;
        let digits = precision - scale;
        let fits = match &rounded.0 {
            Repr::NaN => true,
            Repr::Small(coefficient, own) => {
                let magnitude = { coefficient.0 }.unsigned_abs().checked_ilog10();
                magnitude.is_none_or(|magnitude| magnitude as i32 - i32::from(*own) < digits)
            }
            Repr::Big(decimal) => decimal.exponent() < digits,
            Repr::Infinity | Repr::NegativeInfinity => false,
        };
        if fits {
            return Ok(rounded);
        }
        let rule = match digits {
            _ if !self.is_finite() => "cannot hold an infinite value".to_owned(),
            0 => "must round to an absolute value less than 1".to_owned(),
            _ => format!("must round to an absolute value less than 10^{digits}"),
        };
        Err(
            error!(NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow").detail(format!(
                "A field with precision {precision}, scale {scale} {rule}."
            )),
        )
    }

    /// The nearest integer, as the Rust type of `ty`.
    pub(crate) fn to_integer<T: TryFrom<i128>>(&self, ty: Type) -> Result<T> {
        if !self.is_finite() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot convert {} to {ty}",
                if self.is_nan() { "NaN" } else { "infinity" }
            );
        }
        self.round(0)?
            .as_small()
            .and_then(|(whole, _)| whole.try_into().ok())
            .ok_or_else(|| Error::out_of_range(ty))
    }

    /// A float, to the 15 digits that it is sure to hold.
    pub(crate) fn from_f64(value: f64) -> Result<Numeric> {
        Numeric::from_float(value, f64::DIGITS)
    }

    pub(crate) fn from_float(value: impl LowerExp, digits: u32) -> Result<Numeric> {
        let text = format!("{value:.*e}", digits as usize - 1);
        match text.split_once('e') {
            Some((mantissa, exponent)) => {
                format!("{}e{exponent}", mantissa.trim_end_matches('0')).parse()
            }
            None => text.parse(),
        }
    }
}
