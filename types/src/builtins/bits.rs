//! Operators and functions on bit strings.

use super::bytea::{check_bit, check_index};
use super::text::{join, overlay, position, substring};
use crate::bits::digit_of;
use crate::{Result, Value, bail, builtins};

fn combine(
    left: &str,
    right: &str,
    name: &str,
    operation: fn(bool, bool) -> bool,
) -> Result<String> {
    if left.len() != right.len() {
        bail!(
            STRING_DATA_LENGTH_MISMATCH,
            "cannot {name} bit strings of different sizes"
        );
    }
    Ok(left
        .chars()
        .zip(right.chars())
        .map(|(left, right)| digit_of(operation(left == '1', right == '1')))
        .collect())
}

pub(super) fn and(left: &str, right: &str) -> Result<String> {
    combine(left, right, "AND", |left, right| left & right)
}

pub(super) fn or(left: &str, right: &str) -> Result<String> {
    combine(left, right, "OR", |left, right| left | right)
}

pub(super) fn xor(left: &str, right: &str) -> Result<String> {
    combine(left, right, "XOR", |left, right| left ^ right)
}

/// The length stays the same. A negative count shifts right.
fn shift_left(digits: &str, count: i64) -> String {
    let distance = digits.len().min(count.unsigned_abs() as usize);
    let zeros = "0".repeat(distance);
    if count < 0 {
        zeros + &digits[..digits.len() - distance]
    } else {
        digits[distance..].to_owned() + &zeros
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "||"(left: varbit, right: varbit) -> varbit { join(&[left, right]).map(Value::Bits) }
    immutable fn "&"(left: bit, right: bit) -> bit { and(left, right) }
    immutable fn "|"(left: bit, right: bit) -> bit { or(left, right) }
    immutable fn "#"(left: bit, right: bit) -> bit { xor(left, right) }
    immutable fn "~"(bits: bit) -> bit { bits.chars().map(|digit| digit_of(digit == '0')).collect::<String>() }
    immutable fn "<<"(bits: bit, count: int4) -> bit { shift_left(bits, count.into()) }
    immutable fn ">>"(bits: bit, count: int4) -> bit { shift_left(bits, -i64::from(count)) }

    immutable fn length | bit_length(bits: bit) -> int4 { bits.len() as i32 }
    immutable fn octet_length(bits: bit) -> int4 { bits.len().div_ceil(8) as i32 }
    immutable fn bit_count(bits: bit) -> int8 { bits.matches('1').count() as i64 }
    immutable fn substring(bits: bit, start: int4) -> bit { substring(bits, start, None) }
    immutable fn substring(bits: bit, start: int4, count: int4) -> bit { substring(bits, start, Some(count)) }
    immutable fn position(bits: bit, part: bit) -> int4 { if bits.is_empty() { 0 } else { position(bits, part) } }
    immutable fn overlay(bits: bit, placing: bit, start: int4) -> bit {
        overlay(bits, placing, start, placing.len() as i32).map(Value::Bits)
    }
    immutable fn overlay(bits: bit, placing: bit, start: int4, count: int4) -> bit {
        overlay(bits, placing, start, count).map(Value::Bits)
    }
    immutable fn get_bit(bits: bit, index: int4) -> int4 { i32::from(bits.as_bytes()[check_index(index.into(), bits.len())?] & 1) }
    immutable fn set_bit(bits: bit, index: int4, bit: int4) -> bit {
        let index = check_index(index.into(), bits.len())?;
        format!("{}{}{}", &bits[..index], digit_of(check_bit(bit)?), &bits[index + 1..])
    }
}
