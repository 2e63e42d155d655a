//! Floating-point operators and functions. Finite operands never quietly give an infinite result, nor do nonzero
//! ones give zero where the true result is not.

use std::f64::consts::PI;

use super::numeric::check_buckets;
use crate::{Error, Result, Type, bail, builtins, error};

fn checked(result: f64, may_be_infinite: bool, may_be_zero: bool) -> Result<f64> {
    match result {
        _ if result.is_infinite() && !may_be_infinite => {
            bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow")
        }
        0.0 if !may_be_zero => bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: underflow"),
        _ => Ok(result),
    }
}

pub(crate) fn add(a: f64, b: f64) -> Result<f64> {
    checked(a + b, a.is_infinite() || b.is_infinite(), true)
}

pub(crate) fn multiply(a: f64, b: f64) -> Result<f64> {
    checked(
        a * b,
        a.is_infinite() || b.is_infinite(),
        a == 0.0 || b == 0.0,
    )
}

pub(crate) fn divide(a: f64, b: f64) -> Result<f64> {
    if b == 0.0 && !a.is_nan() {
        Err(Error::division_by_zero())
    } else {
        checked(a / b, a.is_infinite(), a == 0.0 || b.is_infinite())
    }
}

/// A double has so many more digits than a single that rounding twice gives what single-precision arithmetic would.
pub(crate) fn narrow(wide: f64) -> Result<f32> {
    checked((wide as f32).into(), wide.is_infinite(), wide == 0.0).map(|_| wide as f32)
}

fn power(base: f64, exponent: f64) -> Result<f64> {
    if base == 0.0 && exponent < 0.0 {
        bail!(
            INVALID_ARGUMENT_FOR_POWER_FUNCTION,
            "zero raised to a negative power is undefined"
        );
    }
    if base < 0.0 && exponent.floor() < exponent {
        bail!(
            INVALID_ARGUMENT_FOR_POWER_FUNCTION,
            "a negative number raised to a non-integer power yields a complex result"
        );
    }
    let any_infinite = base.is_infinite() || exponent.is_infinite();
    checked(
        base.powf(exponent),
        any_infinite,
        any_infinite || base == 0.0,
    )
}

fn logarithm(x: f64, function: fn(f64) -> f64) -> Result<f64> {
    match x {
        0.0 => bail!(
            INVALID_ARGUMENT_FOR_LOGARITHM,
            "cannot take logarithm of zero"
        ),
        ..0.0 => bail!(
            INVALID_ARGUMENT_FOR_LOGARITHM,
            "cannot take logarithm of a negative number"
        ),
        _ => Ok(function(x)),
    }
}

/// Applies a function that gives NaN outside its domain, and reports that as an error.
fn within_domain(x: f64, function: impl Fn(f64) -> f64) -> Result<f64> {
    Some(function(x))
        .filter(|y| x.is_nan() || !y.is_nan())
        .ok_or_else(|| error!(NUMERIC_VALUE_OUT_OF_RANGE, "input is out of range"))
}

/// Trigonometry in degrees. Each function is scaled by its own value at a landmark, which makes it exact at the
/// multiples of 30 or 45 degrees where the true value is a simple fraction.
mod degrees {
    /// The sine of an angle from 0 to 90, given with its complement.
    fn sine_in_quadrant(angle: f64, complement: f64) -> f64 {
        if angle <= 30.0 {
            angle.to_radians().sin() / 30f64.to_radians().sin() / 2.0
        } else {
            1.0 - (1.0 - complement.to_radians().cos()) / (1.0 - 60f64.to_radians().cos()) / 2.0
        }
    }

    pub fn sin_cos(angle: f64) -> (f64, f64) {
        let mut angle = angle % 360.0;
        let mut sine_sign = 1.0;
        let mut cosine_sign = 1.0;
        if angle < 0.0 {
            angle = -angle;
            sine_sign = -sine_sign;
        }
        if angle > 180.0 {
            angle = 360.0 - angle;
            sine_sign = -sine_sign;
        }
        if angle > 90.0 {
            angle = 180.0 - angle;
            cosine_sign = -cosine_sign;
        }
        let cosine = if angle <= 60.0 {
            sine_in_quadrant(90.0, angle)
        } else {
            sine_in_quadrant(90.0 - angle, angle)
        };
        (
            sine_sign * sine_in_quadrant(angle, 90.0 - angle),
            cosine_sign * cosine,
        )
    }

    /// Adding zero turns -0 into 0.
    pub fn tan(angle: f64) -> f64 {
        let (sine, cosine) = sin_cos(angle);
        let (sine_45, cosine_45) = sin_cos(45.0);
        sine / cosine / (sine_45 / cosine_45) + 0.0
    }

    pub fn cot(angle: f64) -> f64 {
        let (sine, cosine) = sin_cos(angle);
        let (sine_45, cosine_45) = sin_cos(45.0);
        cosine / sine / (cosine_45 / sine_45) + 0.0
    }

    pub fn asin(x: f64) -> f64 {
        let angle = if x.abs() <= 0.5 {
            x.abs().asin() / 0.5f64.asin() * 30.0
        } else {
            90.0 - acos(x.abs())
        };
        angle.copysign(x)
    }

    pub fn acos(x: f64) -> f64 {
        if x <= 0.5 {
            90.0 - asin(x)
        } else {
            x.acos() / 0.5f64.acos() * 60.0
        }
    }

    pub fn of_arctangent(radians: f64) -> f64 {
        radians / 1f64.atan() * 45.0
    }
}

fn width_bucket(operand: f64, start: f64, end: f64, count: i32) -> Result<i32> {
    let any_nan = operand.is_nan() || start.is_nan() || end.is_nan();
    check_buckets(
        count,
        any_nan,
        start.is_finite() && end.is_finite(),
        start != end,
    )?;
    let before = start.partial_cmp(&end);
    let buckets_below = if operand.partial_cmp(&start) == before {
        -1
    } else if operand.partial_cmp(&end) != before {
        count
    } else {
        // Halving keeps the differences finite.
        let share = (operand / 2.0 - start / 2.0) / (end / 2.0 - start / 2.0);
        let direct = f64::from(count) * (operand - start) / (end - start);
        (if direct.is_normal() {
            direct
        } else {
            share * f64::from(count)
        } as i32)
            .min(count - 1)
    };
    buckets_below
        .checked_add(1)
        .ok_or_else(|| Error::out_of_range(Type::INT4))
}

const RADIANS_PER_DEGREE: f64 = PI / 180.0;

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "+" | float4pl(a: float4, b: float4) -> float4 { narrow(add(a.into(), b.into())?) }
    immutable fn "-" | float4mi(a: float4, b: float4) -> float4 { narrow(add(a.into(), (-b).into())?) }
    immutable fn "*" | float4mul(a: float4, b: float4) -> float4 { narrow(multiply(a.into(), b.into())?) }
    immutable fn "/" | float4div(a: float4, b: float4) -> float4 { narrow(divide(a.into(), b.into())?) }
    immutable fn "+" | float8pl(a: float8, b: float8) -> float8 { add(a, b) }
    immutable fn "-" | float8mi(a: float8, b: float8) -> float8 { add(a, -b) }
    immutable fn "*" | float8mul(a: float8, b: float8) -> float8 { multiply(a, b) }
    immutable fn "/" | float8div(a: float8, b: float8) -> float8 { divide(a, b) }
    immutable fn "+"(a: float4, b: float8) -> float8 { add(a.into(), b) }
    immutable fn "-"(a: float4, b: float8) -> float8 { add(a.into(), -b) }
    immutable fn "*"(a: float4, b: float8) -> float8 { multiply(a.into(), b) }
    immutable fn "/"(a: float4, b: float8) -> float8 { divide(a.into(), b) }
    immutable fn "+"(a: float8, b: float4) -> float8 { add(a, b.into()) }
    immutable fn "-"(a: float8, b: float4) -> float8 { add(a, (-b).into()) }
    immutable fn "*"(a: float8, b: float4) -> float8 { multiply(a, b.into()) }
    immutable fn "/"(a: float8, b: float4) -> float8 { divide(a, b.into()) }
    immutable fn "+"(x: float4) -> float4 { x }
    immutable fn "+"(x: float8) -> float8 { x }
    immutable fn "-"(x: float4) -> float4 { -x }
    immutable fn "-"(x: float8) -> float8 { -x }
    immutable fn "@" | abs(x: float4) -> float4 { x.abs() }
    immutable fn "@" | abs(x: float8) -> float8 { x.abs() }

    immutable fn round(x: float8) -> float8 { x.round_ties_even() }
    immutable fn trunc(x: float8) -> float8 { x.trunc() }
    immutable fn floor(x: float8) -> float8 { x.floor() }
    immutable fn ceil | ceiling(x: float8) -> float8 { x.ceil() }
    immutable fn sign(x: float8) -> float8 { f64::from(i8::from(x > 0.0) - i8::from(x < 0.0)) }
    immutable fn width_bucket(operand: float8, start: float8, end: float8, count: int4) -> int4 {
        width_bucket(operand, start, end, count)
    }

    immutable fn "^" | power | pow(base: float8, exponent: float8) -> float8 { power(base, exponent) }
    immutable fn "|/" | sqrt(x: float8) -> float8 {
        if x < 0.0 {
            bail!(INVALID_ARGUMENT_FOR_POWER_FUNCTION, "cannot take square root of a negative number");
        }
        x.sqrt()
    }
    immutable fn "||/" | cbrt(x: float8) -> float8 { x.cbrt() }
    immutable fn exp(x: float8) -> float8 { checked(x.exp(), x.is_infinite(), x.is_infinite()) }
    immutable fn ln(x: float8) -> float8 { logarithm(x, f64::ln) }
    immutable fn log | log10(x: float8) -> float8 { logarithm(x, f64::log10) }

    immutable fn pi() -> float8 { PI }
    immutable fn degrees(x: float8) -> float8 { divide(x, RADIANS_PER_DEGREE) }
    immutable fn radians(x: float8) -> float8 { multiply(x, RADIANS_PER_DEGREE) }
    immutable fn sin(x: float8) -> float8 { within_domain(x, f64::sin) }
    immutable fn cos(x: float8) -> float8 { within_domain(x, f64::cos) }
    immutable fn tan(x: float8) -> float8 { within_domain(x, f64::tan) }
    immutable fn cot(x: float8) -> float8 { within_domain(x, |x| 1.0 / x.tan()) }
    immutable fn asin(x: float8) -> float8 { within_domain(x, f64::asin) }
    immutable fn acos(x: float8) -> float8 { within_domain(x, f64::acos) }
    immutable fn atan(x: float8) -> float8 { x.atan() }
    immutable fn atan2(y: float8, x: float8) -> float8 { y.atan2(x) }
    immutable fn sind(x: float8) -> float8 { within_domain(x, |x| degrees::sin_cos(x).0) }
    immutable fn cosd(x: float8) -> float8 { within_domain(x, |x| degrees::sin_cos(x).1) }
    immutable fn tand(x: float8) -> float8 { within_domain(x, degrees::tan) }
    immutable fn cotd(x: float8) -> float8 { within_domain(x, degrees::cot) }
    immutable fn asind(x: float8) -> float8 { within_domain(x, degrees::asin) }
    immutable fn acosd(x: float8) -> float8 { within_domain(x, degrees::acos) }
    immutable fn atand(x: float8) -> float8 { degrees::of_arctangent(x.atan()) }
    immutable fn atan2d(y: float8, x: float8) -> float8 { degrees::of_arctangent(y.atan2(x)) }
    immutable fn sinh(x: float8) -> float8 { x.sinh() }
    immutable fn cosh(x: float8) -> float8 { x.cosh() }
    immutable fn tanh(x: float8) -> float8 { x.tanh() }
    immutable fn asinh(x: float8) -> float8 { libm::asinh(x) }
    immutable fn acosh(x: float8) -> float8 { within_domain(x, |x| if x < 1.0 { f64::NAN } else { libm::acosh(x) }) }
    immutable fn atanh(x: float8) -> float8 { within_domain(x, libm::atanh) }

    volatile fn random() -> float8 { call.env.random().next_f64() }
    volatile fn setseed(seed: float8) -> void {
        if !(-1.0..=1.0).contains(&seed) {
            bail!(INVALID_PARAMETER_VALUE, "setseed parameter {seed} is out of allowed range [-1,1]");
        }
        call.env.random().set_seed(seed)
    }
}
