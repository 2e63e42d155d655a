//! Roots, logarithms and powers.
//!
//! Each function first chooses the scale of its result as PostgreSQL does, from an estimate of the result's size.
//! It then computes with [`GUARD_DIGITS`] to spare and rounds once.

use std::f64::consts::{LN_10, LOG10_2, LOG10_E};

use super::arithmetic::{INEXACT_SCALE_MAX, SIGNIFICANT_DIGITS_MIN};
use super::{Decimal, INTEGER_DIGITS_MAX, Numeric, Rounding, overflow};
use crate::{Error, PostgresVersion, Result, Type, bail};

const GUARD_DIGITS: i32 = 20;
/// `exp` of this or more overflows, and of its negative is zero.
const EXP_ARGUMENT_MAX: f64 = 6000.0;

/// The scale that shows enough digits of a result near `10^exponent`, and no fewer places than the operands have.
fn result_scale(exponent: i32, operand_scale: i32) -> i32 {
    (SIGNIFICANT_DIGITS_MIN - exponent)
        .max(operand_scale)
        .clamp(0, INEXACT_SCALE_MAX)
}

impl Decimal {
    fn one() -> Decimal {
        Decimal::new(1, 0)
    }

    /// Drops all but about `digits` significant digits.
    fn keep(self, digits: i32) -> Decimal {
        let scale = if self.is_zero() {
            self.scale
        } else {
            digits - self.log10() as i32
        };
        if scale < self.scale {
            self.round(scale)
        } else {
            self
        }
    }

    fn over(&self, divisor: &Decimal, scale: i32) -> Decimal {
        self.divide(divisor, scale, Rounding::HalfAwayFromZero)
    }

    fn sqrt(&self, scale: i32) -> Decimal {
        Decimal::new(
            self.rescale(2 * (scale + 1), Rounding::TowardZero)
                .coefficient
                .sqrt(),
            scale + 1,
        )
        .round(scale)
    }

    /// Halves the argument until Taylor's series converges quickly, and squares the sum as often.
    fn exp(&self, digits: i32) -> Decimal {
        let halvings = if self.is_zero() {
            0
        } else {
            ((self.log10() + 2.0) / LOG10_2).ceil().max(0.0) as u32
        };
        let scale = digits + GUARD_DIGITS;
        let small = self.over(&Decimal::new(1u64 << halvings, 0), scale);
        let mut sum = Decimal::one();
        let mut term = small.clone();
        for position in 2.. {
            if term.is_zero() {
                break;
            }
            sum = sum.add(&term);
            term = term
                .multiply(&small)
                .over(&Decimal::new(position, 0), scale);
        }
        (0..halvings).fold(sum, |root, _| root.multiply(&root).keep(scale))
    }

    /// Takes square roots until the argument is near 1, where `ln x = 2 atanh((x - 1) / (x + 1))` converges quickly.
    fn ln(&self, scale: i32) -> Decimal {
        let scale = scale.max(0) + GUARD_DIGITS;
        let mut near_one = self.clone().keep(scale);
        let mut factor = 2u64;
        while near_one.log10().abs() > 0.01 {
            near_one = near_one.sqrt(scale - (near_one.log10() / 2.0) as i32);
            factor *= 2;
        }
        let mut power = near_one
            .subtract(&Decimal::one())
            .over(&near_one.add(&Decimal::one()), scale);
        let square = power.multiply(&power).round(scale);
        let mut sum = Decimal::new(0, 0);
        for odd in (1..).step_by(2) {
            if power.is_zero() {
                break;
            }
            sum = sum.add(&power.over(&Decimal::new(odd, 0), scale));
            power = power.multiply(&square).round(scale);
        }
        sum.multiply(&Decimal::new(factor, 0))
    }

    /// About the power of ten of the logarithm.
    fn ln_exponent(&self) -> i32 {
        let excess = self.subtract(&Decimal::one());
        match excess.abs().compare(&Decimal::new(1, 1)).is_le() {
            true if excess.is_zero() => 0,
            true => excess.exponent(),
            false => (self.log10() * LN_10).abs().log10() as i32,
        }
    }

    /// About the power of ten of this number raised to `exponent`.
    fn power_exponent(&self, exponent: i32) -> i32 {
        if self.is_zero() {
            return 0;
        }
        let limit = f64::from(INTEGER_DIGITS_MAX);
        (self.log10() * f64::from(exponent)).clamp(-limit, limit) as i32
    }

    fn integer_power(&self, exponent: i32, scale: i32) -> Result<Decimal> {
        if self.is_zero() || exponent == 0 {
            return Ok(Decimal::new(i32::from(exponent == 0), 0));
        }
        let magnitude = self.log10() * f64::from(exponent);
        if magnitude > f64::from(INTEGER_DIGITS_MAX + 1) {
            return Err(overflow());
        }
        if magnitude + 2.0 < f64::from(-scale) {
            return Ok(Decimal::new(0, 0));
        }
        let digits = magnitude as i32 + scale + 2 * GUARD_DIGITS;
        let mut power = Decimal::one();
        for bit in (0..=exponent.unsigned_abs().ilog2()).rev() {
            power = power.multiply(&power).keep(digits);
            if exponent.unsigned_abs() >> bit & 1 == 1 {
                power = power.multiply(self).keep(digits);
            }
        }
        Ok(if exponent < 0 {
            Decimal::one().over(&power, scale)
        } else {
            power
        })
    }

    /// `exp(exponent × ln self)`, for a positive number.
    fn real_power(&self, exponent: &Decimal) -> Result<Decimal> {
        let rough = self.ln(-self.ln_exponent()).multiply(exponent);
        let logarithm = if rough.is_zero() {
            0.0
        } else {
            10f64.powf(rough.log10())
        };
        match (logarithm > EXP_ARGUMENT_MAX, rough.is_negative()) {
            (true, true) => return Ok(Decimal::new(0, INEXACT_SCALE_MAX)),
            (true, false) => return Err(overflow()),
            (false, _) => {}
        }
        let magnitude = (logarithm * LOG10_E) as i32 * if rough.is_negative() { -1 } else { 1 };
        let scale = result_scale(magnitude, self.scale.max(exponent.scale));
        let digits = (scale + magnitude).max(0);
        Ok(self
            .ln(digits + exponent.log10().max(0.0) as i32)
            .multiply(exponent)
            .exp(digits)
            .round(scale))
    }
}

impl Numeric {
    pub fn sqrt(&self) -> Result<Numeric> {
        self.sqrt_to(result_scale(
            self.leading_group().0 * 2 + 1,
            self.scale().unwrap_or(0),
        ))
    }

    pub(crate) fn sqrt_to(&self, scale: i32) -> Result<Numeric> {
        if self.is_negative() {
            bail!(
                INVALID_ARGUMENT_FOR_POWER_FUNCTION,
                "cannot take square root of a negative number"
            );
        }
        self.to_decimal().map_or(Ok(self.clone()), |decimal| {
            Numeric::from_decimal(decimal.sqrt(scale))
        })
    }

    pub(crate) fn exp(&self) -> Result<Numeric> {
        let Some(decimal) = self.to_decimal() else {
            return Ok(if self.is_negative() {
                Numeric::ZERO
            } else {
                self.clone()
            });
        };
        let argument = self.to_f64();
        let magnitude = (argument.clamp(-EXP_ARGUMENT_MAX, EXP_ARGUMENT_MAX) * LOG10_E) as i32;
        let scale = result_scale(magnitude, decimal.scale);
        match argument {
            EXP_ARGUMENT_MAX.. => Err(overflow()),
            _ if argument <= -EXP_ARGUMENT_MAX => Numeric::ZERO.round(scale),
            _ => Numeric::from_decimal(decimal.exp((scale + magnitude).max(0)).round(scale)),
        }
    }

    fn check_logarithm(&self) -> Result<()> {
        match (self.is_zero(), self.is_negative()) {
            (true, _) => bail!(
                INVALID_ARGUMENT_FOR_LOGARITHM,
                "cannot take logarithm of zero"
            ),
            (_, true) => bail!(
                INVALID_ARGUMENT_FOR_LOGARITHM,
                "cannot take logarithm of a negative number"
            ),
            _ => Ok(()),
        }
    }

    pub(crate) fn ln(&self) -> Result<Numeric> {
        self.check_logarithm()?;
        let Some(decimal) = self.to_decimal() else {
            return Ok(self.clone());
        };
        let scale = result_scale(decimal.ln_exponent(), decimal.scale);
        Numeric::from_decimal(decimal.ln(scale).round(scale))
    }

    pub fn log(&self, base: &Numeric) -> Result<Numeric> {
        if self.is_nan() || base.is_nan() {
            return Ok(Numeric::NAN);
        }
        base.check_logarithm()?;
        self.check_logarithm()?;
        let (number, base) = match (self.to_decimal(), base.to_decimal()) {
            (Some(_), Some(_)) if *base == Numeric::ONE => return Err(Error::division_by_zero()),
            (Some(number), Some(base)) => (number, base),
            (Some(_), None) => return Ok(Numeric::ZERO),
            (None, Some(_)) => return Ok(Numeric::INFINITY),
            (None, None) => return Ok(Numeric::NAN),
        };
        let magnitude = number.ln_exponent() - base.ln_exponent();
        let scale = result_scale(magnitude, number.scale.max(base.scale));
        let ln = |operand: &Decimal| operand.ln((scale + magnitude).max(0) - operand.ln_exponent());
        Numeric::from_decimal(ln(&number).over(&ln(&base), scale))
    }

    pub fn power(&self, exponent: &Numeric, postgres: PostgresVersion) -> Result<Numeric> {
        if self.is_nan() || exponent.is_nan() {
            return Ok(if exponent.is_zero() || *self == Numeric::ONE {
                Numeric::ONE
            } else {
                Numeric::NAN
            });
        }
        let is_integral = exponent.trunc(0)? == *exponent;
        if self.is_zero() && exponent.is_negative() {
            bail!(
                INVALID_ARGUMENT_FOR_POWER_FUNCTION,
                "zero raised to a negative power is undefined"
            );
        }
        if self.is_negative() && !is_integral {
            bail!(
                INVALID_ARGUMENT_FOR_POWER_FUNCTION,
                "a negative number raised to a non-integer power yields a complex result"
            );
        }
        let is_negative = self.is_negative() && exponent.modulo(&2.into())?.abs()? == Numeric::ONE;
        let Some((base, power)) = self.to_decimal().zip(exponent.to_decimal()) else {
            return Ok(match self.abs()?.cmp(&Numeric::ONE) {
                size if size.is_eq() || exponent.is_zero() => Numeric::ONE,
                size if size.is_gt() != exponent.is_negative() => Numeric::infinity(is_negative),
                _ => Numeric::ZERO,
            });
        };
        Numeric::from_decimal(match exponent.to_integer::<i32>(Type::INT4) {
            Ok(whole) if is_integral => {
                // Until PostgreSQL 16 the size of the result made no difference.
                let scale = if postgres < PostgresVersion::V16 {
                    result_scale(0, base.scale)
                } else {
                    result_scale(base.power_exponent(whole), base.scale.max(power.scale))
                };
                base.integer_power(whole, scale)?.round(scale)
            }
            _ if base.is_zero() => Decimal::new(0, SIGNIFICANT_DIGITS_MIN),
            _ if is_negative => base.abs().real_power(&power)?.negate(),
            _ => base.abs().real_power(&power)?,
        })
    }

    pub(crate) fn factorial(count: i64) -> Result<Numeric> {
        /// The last whose factorial has few enough digits.
        const COUNT_MAX: i64 = 32_177;
        match count {
            ..0 => bail!(
                NUMERIC_VALUE_OUT_OF_RANGE,
                "factorial of a negative number is undefined"
            ),
            0..=COUNT_MAX => {
                Numeric::from_decimal(Decimal::new((1..=count).product::<num_bigint::BigInt>(), 0))
            }
            _ => Err(overflow()),
        }
    }
}
