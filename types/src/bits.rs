//! Bit strings. In memory they are the digits 0 and 1, so string functions serve them; stored or sent, they are packed.

use crate::{Result, bail};

/// Reads `0101`, `b0101` or `x5`.
pub(crate) fn parse(text: &str) -> Result<String> {
    let (radix, name, digits) = match text.strip_prefix(['x', 'X']) {
        Some(digits) => (16, "hexadecimal", digits),
        None => (2, "binary", text.strip_prefix(['b', 'B']).unwrap_or(text)),
    };
    let mut bits = String::new();
    for digit in digits.chars() {
        let Some(value) = digit.to_digit(radix) else {
            bail!(
                INVALID_TEXT_REPRESENTATION,
                "\"{digit}\" is not a valid {name} digit"
            );
        };
        bits.extend(
            (0..radix.ilog2())
                .rev()
                .map(|position| digit_of(value >> position & 1 == 1)),
        );
    }
    Ok(bits)
}

pub(crate) fn digit_of(is_set: bool) -> char {
    if is_set { '1' } else { '0' }
}

/// Eight bits to a byte, the first at the top.
pub(crate) fn pack(digits: &str) -> impl Iterator<Item = u8> {
    let byte = |chunk: &[u8]| {
        chunk.iter().fold(0, |byte, digit| byte << 1 | (digit & 1)) << (8 - chunk.len())
    };
    digits.as_bytes().chunks(8).map(byte)
}

pub(crate) fn unpack(bytes: &[u8], length: usize) -> String {
    let digits = |&byte: &u8| {
        (0..8)
            .rev()
            .map(move |position| digit_of(byte >> position & 1 == 1))
    };
    bytes.iter().flat_map(digits).take(length).collect()
}
