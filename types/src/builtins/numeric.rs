//! Operators and functions on exact numbers.

use crate::numeric::Rounding;
use crate::{
    Error, Numeric, PostgresVersion, Result, SqlState, Type, bail, builtins, error, string,
};

pub(super) fn check_buckets(
    count: i32,
    any_nan: bool,
    bounds_are_finite: bool,
    bounds_differ: bool,
) -> Result<()> {
    let complaint = match () {
        _ if count <= 0 => "count must be greater than zero",
        _ if any_nan => "operand, lower bound, and upper bound cannot be NaN",
        _ if !bounds_are_finite => "lower and upper bounds must be finite",
        _ if !bounds_differ => "lower bound cannot equal upper bound",
        _ => return Ok(()),
    };
    bail!(INVALID_ARGUMENT_FOR_WIDTH_BUCKET_FUNCTION, "{complaint}")
}

fn width_bucket(operand: &Numeric, start: &Numeric, end: &Numeric, count: i32) -> Result<i32> {
    let any_nan = operand.is_nan() || start.is_nan() || end.is_nan();
    check_buckets(
        count,
        any_nan,
        start.is_finite() && end.is_finite(),
        start != end,
    )?;
    let before = start.cmp(end);
    let buckets_below = if operand.cmp(start) == before {
        -1
    } else if operand.cmp(end) != before {
        count
    } else {
        let scaled = operand.minus(start)?.times(&i64::from(count).into())?;
        scaled
            .divide(&end.minus(start)?, 0, Rounding::TowardZero)?
            .to_integer(Type::INT4)?
    };
    buckets_below
        .checked_add(1)
        .ok_or_else(|| Error::out_of_range(Type::INT4))
}

fn series(
    start: &Numeric,
    stop: &Numeric,
    step: &Numeric,
) -> Result<impl Iterator<Item = Numeric> + use<>> {
    for (what, number) in [
        ("start value", start),
        ("stop value", stop),
        ("step size", step),
    ] {
        if !number.is_finite() {
            bail!(
                INVALID_PARAMETER_VALUE,
                "{what} cannot be {}",
                if number.is_nan() { "NaN" } else { "infinity" }
            );
        }
    }
    if step.is_zero() {
        bail!(INVALID_PARAMETER_VALUE, "step size cannot equal zero");
    }
    let descends = step.is_negative();
    let stop = stop.clone();
    let step = step.clone();
    let terms = std::iter::successors(Some(start.clone()), move |term| term.plus(&step).ok());
    Ok(terms.take_while(move |term| {
        if descends {
            *term >= stop
        } else {
            *term <= stop
        }
    }))
}

const SIZE_UNITS: [&str; 6] = ["bytes", "kB", "MB", "GB", "TB", "PB"];

/// In the smallest unit that keeps the number under 10240.
fn size_pretty(bytes: &Numeric) -> Result<String> {
    let mut size = bytes.clone();
    let mut unit = 0;
    while unit + 1 < SIZE_UNITS.len() && size.abs()? >= 10_240.into() {
        unit += 1;
        size = bytes.divide(&(1i64 << (10 * unit)).into(), 0, Rounding::HalfAwayFromZero)?;
    }
    Ok(format!("{size} {}", SIZE_UNITS[unit]))
}

fn size_bytes(text: &str) -> Result<i64> {
    let invalid = || error!(INVALID_PARAMETER_VALUE, "invalid size: \"{text}\"");
    let trimmed = string::trim(text);
    let (number, unit) = trimmed.split_at(
        trimmed
            .trim_end_matches(|c: char| c.is_ascii_alphabetic())
            .len(),
    );
    let number = number
        .parse::<Numeric>()
        .map_err(|error| match error.state() {
            SqlState::NUMERIC_VALUE_OUT_OF_RANGE => error,
            _ => invalid(),
        })?;
    let is_bytes = unit.is_empty() || unit.eq_ignore_ascii_case("B");
    let power = SIZE_UNITS
        .iter()
        .position(|name| is_bytes || name.eq_ignore_ascii_case(unit));
    let power = power.ok_or_else(|| {
        invalid().hint("Valid units are \"bytes\", \"kB\", \"MB\", \"GB\", \"TB\", and \"PB\".")
    })?;
    number
        .times(&(1i64 << (10 * power)).into())?
        .to_integer(Type::INT8)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "+" | numeric_add(a: numeric, b: numeric) -> numeric { a.plus(b) }
    immutable fn "-" | numeric_sub(a: numeric, b: numeric) -> numeric { a.minus(b) }
    immutable fn "*" | numeric_mul(a: numeric, b: numeric) -> numeric { a.times(b) }
    immutable fn "/" | numeric_div(a: numeric, b: numeric) -> numeric { a.divided_by(b) }
    immutable fn "%" | mod(a: numeric, b: numeric) -> numeric { a.modulo(b) }
    immutable fn "^" | power | pow(a: numeric, b: numeric) -> numeric { a.power(b, PostgresVersion::reported(call.env)) }
    immutable fn "+"(a: numeric) -> numeric { a.clone() }
    immutable fn "-"(a: numeric) -> numeric { a.negated() }
    immutable fn "@" | abs(a: numeric) -> numeric { a.abs() }
    immutable fn div(a: numeric, b: numeric) -> numeric { a.divide(b, 0, Rounding::TowardZero) }
    immutable fn gcd(a: numeric, b: numeric) -> numeric { a.gcd(b) }
    immutable fn lcm(a: numeric, b: numeric) -> numeric { a.lcm(b) }
    immutable fn numeric_inc(a: numeric) -> numeric { a.plus(&Numeric::ONE) }
    immutable fn sign(a: numeric) -> numeric {
        if a.is_nan() { Numeric::NAN } else { Numeric::from(a.cmp(&Numeric::ZERO) as i64) }
    }

    immutable fn round(a: numeric) -> numeric { a.round(0) }
    immutable fn round(a: numeric, scale: int4) -> numeric { a.round(scale) }
    immutable fn trunc(a: numeric) -> numeric { a.trunc(0) }
    immutable fn trunc(a: numeric, scale: int4) -> numeric { a.trunc(scale) }
    immutable fn floor(a: numeric) -> numeric { a.floor() }
    immutable fn ceil | ceiling(a: numeric) -> numeric { a.ceil() }
    immutable fn scale(a: numeric) -> int4 { a.scale() }
    immutable fn min_scale(a: numeric) -> int4 { a.min_scale() }
    immutable fn trim_scale(a: numeric) -> numeric { a.trunc(a.min_scale().unwrap_or(0)) }

    immutable fn sqrt(a: numeric) -> numeric { a.sqrt() }
    immutable fn exp(a: numeric) -> numeric { a.exp() }
    immutable fn ln(a: numeric) -> numeric { a.ln() }
    immutable fn log | log10(a: numeric) -> numeric { a.log(&10.into()) }
    immutable fn log(base: numeric, a: numeric) -> numeric { a.log(base) }
    immutable fn factorial(count: int8) -> numeric { Numeric::factorial(count) }

    immutable fn width_bucket(operand: numeric, start: numeric, end: numeric, count: int4) -> int4 {
        width_bucket(operand, start, end, count)
    }
    immutable fn generate_series(start: numeric, stop: numeric) -> setof numeric { series(start, stop, &Numeric::ONE)? }
    immutable fn generate_series(start: numeric, stop: numeric, step: numeric) -> setof numeric { series(start, stop, step)? }

    immutable fn pg_size_pretty(bytes: int8) -> text { size_pretty(&bytes.into()) }
    immutable fn pg_size_pretty(bytes: numeric) -> text { size_pretty(bytes) }
    immutable fn pg_size_bytes(size: text) -> int8 { size_bytes(size) }
}
