//! Special functions, random numbers within bounds, and integers in other bases.

use crate::{Numeric, Random, Result, bail, builtins};

fn check_bounds<T: Ord>(min: T, max: T) -> Result<()> {
    if min > max {
        bail!(
            INVALID_PARAMETER_VALUE,
            "lower bound must be less than or equal to upper bound"
        );
    }
    Ok(())
}

fn integer_between(min: i64, max: i64, random: &Random) -> Result<i64> {
    check_bounds(min, max)?;
    Ok(min.wrapping_add_unsigned(random.up_to(max.abs_diff(min))))
}

/// Every number of the bounds' scale is as likely as any other.
fn numeric_between(min: &Numeric, max: &Numeric, random: &Random) -> Result<Numeric> {
    if !min.is_finite() || !max.is_finite() {
        bail!(INVALID_PARAMETER_VALUE, "a bound cannot be NaN or infinity");
    }
    check_bounds(min, max)?;
    let span = max.minus(min)?;
    let span_digits = span.to_string().replace('.', "");
    let limit = span_digits.trim_start_matches('0').as_bytes();
    // The first digit is drawn within the limit's, so at least half of all draws are kept.
    let digits = loop {
        let mut digits = String::new();
        for place in 0..limit.len() {
            let highest = if place == 0 { limit[0] - b'0' } else { 9 };
            digits.push(char::from(b'0' + random.up_to(highest.into()) as u8));
        }
        if digits.as_bytes() <= limit {
            break digits;
        }
    };
    min.plus(&format!("0{digits}e-{}", span.scale().unwrap_or(0)).parse()?)
}

/// The Box-Muller transform.
fn standard_normal(random: &Random) -> f64 {
    let radius = (-2.0 * libm::log(1.0 - random.next_f64())).sqrt();
    radius * libm::sin(std::f64::consts::TAU * (1.0 - random.next_f64()))
}

fn gamma(x: f64) -> Result<f64> {
    let result = libm::tgamma(x);
    if result == 0.0 {
        bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: underflow");
    }
    if !result.is_finite() && !x.is_nan() && x != f64::INFINITY {
        bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow");
    }
    Ok(result)
}

fn log_gamma(x: f64) -> Result<f64> {
    let result = libm::lgamma(x);
    if result.is_infinite() && x.is_finite() {
        bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow");
    }
    Ok(result)
}

builtins! {
    pub(super) const SINCE_16(call);

    immutable fn erf(x: float8) -> float8 { libm::erf(x) }
    immutable fn erfc(x: float8) -> float8 { libm::erfc(x) }
    volatile fn random_normal(mean: float8 = "0", stddev: float8 = "1") -> float8 {
        stddev * standard_normal(call.env.random()) + mean
    }
}

builtins! {
    pub(super) const SINCE_17(call);

    volatile fn random(min: int4, max: int4) -> int4 { integer_between(min.into(), max.into(), call.env.random())? as i32 }
    volatile fn random(min: int8, max: int8) -> int8 { integer_between(min, max, call.env.random()) }
    volatile fn random(min: numeric, max: numeric) -> numeric { numeric_between(min, max, call.env.random()) }

    immutable fn to_bin(a: int4) -> text { format!("{a:b}") }
    immutable fn to_bin(a: int8) -> text { format!("{a:b}") }
    immutable fn to_oct(a: int4) -> text { format!("{a:o}") }
    immutable fn to_oct(a: int8) -> text { format!("{a:o}") }
}

builtins! {
    pub(super) const SINCE_18(call);

    immutable fn gamma(x: float8) -> float8 { gamma(x) }
    immutable fn lgamma(x: float8) -> float8 { log_gamma(x) }
}
