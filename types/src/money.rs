//! `money`: a 64-bit count of cents, read and written as in the C locale.
//!
//! It is held unsigned, with its sign bit flipped so that it sorts as it should. That keeps it apart from `bigint`,
//! which is then printed without a look at its type.

use std::fmt::{self, Write};

use crate::{Error, Numeric, Result, Type, Value, error};

const SIGN: u64 = 1 << 63;

pub(crate) fn of_cents(cents: i64) -> Value {
    Value::Unsigned(cents as u64 ^ SIGN)
}

pub(crate) fn cents(held: u64) -> i64 {
    (held ^ SIGN) as i64
}

/// Rounded to the cent.
pub(crate) fn of_numeric(amount: &Numeric) -> Result<Value> {
    amount
        .times(&100.into())?
        .to_integer(Type::INT8)
        .map(of_cents)
}

/// Digits with any commas, and around them `$`, a sign, or the parentheses that mean a loss.
pub(crate) fn parse(text: &str) -> Result<Value> {
    let is_around = |character: char| character.is_ascii_whitespace() || "$+-".contains(character);
    let number = text
        .trim_start_matches(|it| is_around(it) || it == '(')
        .trim_end_matches(|it| is_around(it) || it == ')');
    let digits = number.replace(',', "");
    if !digits
        .replacen('.', "", 1)
        .bytes()
        .all(|byte| byte.is_ascii_digit())
    {
        return Err(Error::invalid_input(Type::MONEY, text));
    }
    let sign = if text.contains(['-', '(']) { "-" } else { "" };
    let amount = format!("{sign}0{digits}")
        .parse()
        .and_then(|amount| of_numeric(&amount));
    amount.map_err(|_| {
        error!(
            NUMERIC_VALUE_OUT_OF_RANGE,
            "value \"{text}\" is out of range for type money"
        )
    })
}

pub(crate) fn write(cents: i64, out: &mut dyn Write) -> fmt::Result {
    let whole = (cents.unsigned_abs() / 100).to_string();
    let groups: Vec<_> = whole
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    write!(
        out,
        "{}${}.{:02}",
        if cents < 0 { "-" } else { "" },
        groups.join(","),
        cents.unsigned_abs() % 100
    )
}
