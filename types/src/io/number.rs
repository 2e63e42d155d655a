//! Numbers that are written in another base, as `0x1F`, `0o17` and `0b11`, or with underscores between their digits.

use num_bigint::BigUint;

use crate::{Result, bail, string};

/// A little more than the largest `numeric` has. It bounds the work of changing the base.
const BITS_MAX: usize = 440_000;

/// The unsigned number with which a text begins.
pub struct LeadingNumber {
    /// In bytes of the text.
    pub length: usize,
    /// In base ten, without underscores.
    pub decimal: String,
}

pub fn leading_number(text: &str) -> Result<Option<LeadingNumber>> {
    let radix = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => 16,
        [b'0', b'o' | b'O', ..] => 8,
        [b'0', b'b' | b'B', ..] => 2,
        _ => return Ok(leading_decimal(text)),
    };
    let start = 2 + usize::from(text[2..].starts_with('_'));
    let length = end_of_digits(text, start, radix);
    let digits = text[start..length].replace('_', "");
    if digits.trim_start_matches('0').len() * radix.ilog2() as usize > BITS_MAX {
        bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value overflows numeric format");
    }
    let value = BigUint::parse_bytes(digits.as_bytes(), radix);
    Ok(value.map(|value| LeadingNumber {
        length,
        decimal: value.to_string(),
    }))
}

fn leading_decimal(text: &str) -> Option<LeadingNumber> {
    let mut length = end_of_digits(text, 0, 10);
    // Two dots are a token of their own, as in `1..10`.
    if text[length..].starts_with('.') && !text[length..].starts_with("..") {
        length = end_of_digits(text, length + 1, 10);
    }
    if matches!(&text[..length], "" | ".") {
        return None;
    }
    if let Some(exponent) = text[length..].strip_prefix(['e', 'E']) {
        let start = length + 1 + usize::from(exponent.starts_with(['+', '-']));
        let end = end_of_digits(text, start, 10);
        if end > start {
            length = end;
        }
    }
    Some(LeadingNumber {
        length,
        decimal: text[..length].replace('_', ""),
    })
}

/// An underscore counts only between two digits.
fn end_of_digits(text: &str, start: usize, radix: u32) -> usize {
    let is_digit = |byte: u8| char::from(byte).is_digit(radix);
    let mut end = start;
    loop {
        match text.as_bytes()[end..] {
            [digit, ..] if is_digit(digit) => end += 1,
            [b'_', digit, ..] if end > start && is_digit(digit) => end += 2,
            _ => return end,
        }
    }
}

/// Reads a value with `parse`, which need only know plain decimals.
pub(super) fn in_any_notation<T>(text: &str, parse: impl Fn(&str) -> Result<T>) -> Result<T> {
    let plain = parse(text);
    if plain.is_ok() {
        return plain;
    }
    let (is_negative, unsigned) = string::split_sign(string::trim(text));
    match leading_number(unsigned)? {
        Some(number) if number.length == unsigned.len() && number.decimal != unsigned => {
            let sign = if is_negative { "-" } else { "" };
            parse(&format!("{sign}{}", number.decimal))
        }
        _ => plain,
    }
}
