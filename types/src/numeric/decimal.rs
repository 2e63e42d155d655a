//! Finite decimals of any size: the slow path of [`Numeric`](super::Numeric), and the working type of its
//! transcendental functions.

use std::cmp::Ordering;

use num_bigint::{BigInt, Sign};
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive, Zero};

/// `coefficient × 10^-scale`. The scale may be negative.
#[derive(Clone, Debug)]
pub(crate) struct Decimal {
    pub coefficient: BigInt,
    pub scale: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rounding {
    HalfAwayFromZero,
    TowardZero,
}

pub(super) fn power_of_ten(exponent: u32) -> BigInt {
    10u128
        .checked_pow(exponent)
        .map_or_else(|| BigInt::from(10).pow(exponent), BigInt::from)
}

fn divide(dividend: &BigInt, divisor: &BigInt, rounding: Rounding) -> BigInt {
    let (quotient, remainder) = dividend.div_rem(divisor);
    if rounding == Rounding::TowardZero || remainder.magnitude() * 2u32 < *divisor.magnitude() {
        quotient
    } else if dividend.sign() == divisor.sign() {
        quotient + 1
    } else {
        quotient - 1
    }
}

impl Decimal {
    pub fn new(coefficient: impl Into<BigInt>, scale: i32) -> Decimal {
        Decimal {
            coefficient: coefficient.into(),
            scale,
        }
    }

    pub fn is_zero(&self) -> bool {
        self.coefficient.is_zero()
    }

    pub fn is_negative(&self) -> bool {
        self.coefficient.is_negative()
    }

    /// This number with exactly `scale` decimal places.
    pub fn rescale(&self, scale: i32, rounding: Rounding) -> Decimal {
        let shift = power_of_ten(scale.abs_diff(self.scale));
        if scale >= self.scale {
            Decimal::new(&self.coefficient * shift, scale)
        } else {
            Decimal::new(divide(&self.coefficient, &shift, rounding), scale)
        }
    }

    pub fn round(&self, scale: i32) -> Decimal {
        self.rescale(scale, Rounding::HalfAwayFromZero)
    }

    /// Both coefficients at the larger of the two scales, and that scale.
    pub fn align(&self, other: &Decimal) -> (BigInt, BigInt, i32) {
        let scale = self.scale.max(other.scale);
        (
            self.round(scale).coefficient,
            other.round(scale).coefficient,
            scale,
        )
    }

    pub fn add(&self, other: &Decimal) -> Decimal {
        let (left, right, scale) = self.align(other);
        Decimal::new(left + right, scale)
    }

    pub fn subtract(&self, other: &Decimal) -> Decimal {
        let (left, right, scale) = self.align(other);
        Decimal::new(left - right, scale)
    }

    pub fn multiply(&self, other: &Decimal) -> Decimal {
        Decimal::new(
            &self.coefficient * &other.coefficient,
            self.scale + other.scale,
        )
    }

    /// The quotient to `scale` places. `divisor` must not be zero.
    pub fn divide(&self, divisor: &Decimal, scale: i32, rounding: Rounding) -> Decimal {
        let places = scale + divisor.scale - self.scale;
        let shift = power_of_ten(places.unsigned_abs());
        if places >= 0 {
            Decimal::new(
                divide(&(&self.coefficient * shift), &divisor.coefficient, rounding),
                scale,
            )
        } else {
            Decimal::new(
                divide(&self.coefficient, &(&divisor.coefficient * shift), rounding),
                scale,
            )
        }
    }

    pub fn negate(&self) -> Decimal {
        Decimal::new(-&self.coefficient, self.scale)
    }

    pub fn abs(&self) -> Decimal {
        Decimal::new(self.coefficient.abs(), self.scale)
    }

    pub fn compare(&self, other: &Decimal) -> Ordering {
        if self.coefficient.sign() != other.coefficient.sign()
            || self.coefficient.sign() == Sign::NoSign
        {
            return self.coefficient.sign().cmp(&other.coefficient.sign());
        }
        let (left, right, _) = self.align(other);
        left.cmp(&right)
    }

    /// The common logarithm of the magnitude, approximately.
    pub fn log10(&self) -> f64 {
        let dropped_bits = self.coefficient.bits().saturating_sub(64);
        let leading = (self.coefficient.magnitude() >> dropped_bits)
            .to_f64()
            .unwrap_or_default();
        leading.log10() + dropped_bits as f64 * std::f64::consts::LOG10_2 - f64::from(self.scale)
    }

    /// The power of ten of the leading digit, exactly. The number must not be zero.
    pub fn exponent(&self) -> i32 {
        let estimate = (self.log10() + f64::from(self.scale)).round() as u32;
        let reaches = self.coefficient.magnitude() >= power_of_ten(estimate).magnitude();
        estimate as i32 - i32::from(!reaches) - self.scale
    }
}
