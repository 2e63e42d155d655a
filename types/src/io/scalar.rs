//! The text forms of the small scalar types.

use std::fmt::{self, Write};
use std::num::{IntErrorKind, ParseIntError};
use std::str::FromStr;

use crate::string::{self, is_space};
use crate::{ByteaOutput, Error, Oid, Result, Type, bail, error};

/// Any unambiguous start of `true`, `false`, `yes`, `no`, `on` or `off`, or a 1 or a 0.
pub fn parse_bool(text: &str) -> Option<bool> {
    let word = string::trim(text);
    let starts = |full: &&str| {
        word != "o" && !word.is_empty() && string::strip_prefix_ignoring_case(full, word).is_some()
    };
    match (
        ["true", "yes", "on", "1"].iter().any(starts),
        ["false", "no", "off", "0"].iter().any(starts),
    ) {
        (is_true, is_false) if is_true != is_false => Some(is_true),
        _ => None,
    }
}

pub(crate) fn parse_integer<T: FromStr<Err = ParseIntError>>(text: &str, ty: Type) -> Result<T> {
    string::trim(text)
        .parse()
        .map_err(|error: ParseIntError| match error.kind() {
            IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => value_out_of_range(text, ty),
            _ => Error::invalid_input(ty, text),
        })
}

fn value_out_of_range(text: &str, ty: Type) -> Error {
    error!(
        NUMERIC_VALUE_OUT_OF_RANGE,
        "value \"{text}\" is out of range for type {ty}"
    )
}

/// A negative number wraps around.
pub(super) fn parse_oid(text: &str, ty: Type) -> Result<Oid> {
    match parse_integer::<i64>(text, ty)? {
        number @ -0x8000_0000..=0xFFFF_FFFF => Ok(number as Oid),
        _ => Err(value_out_of_range(text, ty)),
    }
}

/// The first byte, or the one that `\ooo` spells.
pub(crate) fn parse_char(text: &str) -> u8 {
    match *text.as_bytes() {
        [
            b'\\',
            high @ b'0'..=b'7',
            middle @ b'0'..=b'7',
            low @ b'0'..=b'7',
        ] => octal([high, middle, low]),
        [first, ..] => first,
        [] => 0,
    }
}

pub(crate) fn char_text(byte: u8) -> String {
    match byte {
        0 => String::new(),
        0x80.. => format!("\\{byte:03o}"),
        _ => char::from(byte).to_string(),
    }
}

fn octal(digits: [u8; 3]) -> u8 {
    digits
        .iter()
        .fold(0, |byte, digit| byte << 3 | (digit - b'0'))
}

pub(super) fn parse_bytea(text: &str) -> Result<Vec<u8>> {
    text.strip_prefix("\\x")
        .map_or_else(|| unescape_bytes(text), decode_hex)
}

/// Pairs of digits, which white space may separate.
pub(crate) fn decode_hex(text: &str) -> Result<Vec<u8>> {
    let value = |digit: char| match digit.to_digit(16) {
        Some(value) => Ok(value as u8),
        None => Err(error!(
            INVALID_PARAMETER_VALUE,
            "invalid hexadecimal digit: \"{digit}\""
        )),
    };
    let mut bytes = Vec::with_capacity(text.len() / 2);
    let mut digits = text.chars();
    while let Some(high) = digits
        .find(|&digit| !is_space(digit))
        .map(value)
        .transpose()?
    {
        let Some(low) = digits.next() else {
            bail!(
                INVALID_PARAMETER_VALUE,
                "invalid hexadecimal data: odd number of digits"
            );
        };
        bytes.push(high << 4 | value(low)?);
    }
    Ok(bytes)
}

pub(crate) fn encode_hex(bytes: &[u8]) -> String {
    let digit = |value: u8| char::from(b"0123456789abcdef"[usize::from(value)]);
    bytes
        .iter()
        .flat_map(|byte| [digit(byte >> 4), digit(byte & 0xF)])
        .collect()
}

/// Undoes `\\` and `\ooo`.
pub(crate) fn unescape_bytes(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [
                b'\\',
                high @ b'0'..=b'3',
                middle @ b'0'..=b'7',
                low @ b'0'..=b'7',
                ..,
            ] => (octal([high, middle, low]), 4),
            [b'\\', ..] => bail!(
                INVALID_TEXT_REPRESENTATION,
                "invalid input syntax for type bytea"
            ),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

/// Doubles backslashes, and spells in octal each byte that is not `plain`.
pub(crate) fn escape_bytes(bytes: &[u8], plain: std::ops::RangeInclusive<u8>) -> String {
    let mut text = String::with_capacity(bytes.len());
    for &byte in bytes {
        match byte {
            b'\\' => text.push_str("\\\\"),
            _ if plain.contains(&byte) => text.push(byte.into()),
            _ => text.extend(
                [
                    b'\\',
                    b'0' + (byte >> 6),
                    b'0' + (byte >> 3 & 7),
                    b'0' + (byte & 7),
                ]
                .map(char::from),
            ),
        }
    }
    text
}

pub(super) fn bytea_text(bytes: &[u8], style: ByteaOutput) -> String {
    match style {
        ByteaOutput::Hex => format!("\\x{}", encode_hex(bytes)),
        ByteaOutput::Escape => escape_bytes(bytes, b' '..=b'~'),
    }
}

/// 32 digits, perhaps in braces, with a hyphen allowed after any group of four.
pub(super) fn parse_uuid(text: &str) -> Option<[u8; 16]> {
    let mut rest = text
        .strip_prefix('{')
        .map_or(Some(text), |inner| inner.strip_suffix('}'))?;
    let mut number = 0u128;
    for group in 0..8 {
        let (digits, after) = rest
            .strip_prefix('-')
            .filter(|_| group > 0)
            .unwrap_or(rest)
            .split_at_checked(4)?;
        number = number << 16 | u128::from(hex_number(digits)?);
        rest = after;
    }
    rest.is_empty().then(|| number.to_be_bytes())
}

/// One to eight hexadecimal digits, and nothing else.
pub(crate) fn hex_number(digits: &str) -> Option<u32> {
    u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| digits.len() <= 8 && !digits.starts_with('+'))
}

pub(super) fn write_uuid(bytes: &[u8; 16], out: &mut dyn Write) -> fmt::Result {
    let digits = encode_hex(bytes);
    write!(
        out,
        "{}-{}-{}-{}-{}",
        &digits[..8],
        &digits[8..12],
        &digits[12..16],
        &digits[16..20],
        &digits[20..]
    )
}

pub(super) fn parse_tid(text: &str) -> Option<u64> {
    let (block, offset) = string::trim(text)
        .strip_prefix('(')?
        .strip_suffix(')')?
        .split_once(',')?;
    Some(
        u64::from(parse_oid(block, Type::TID).ok()?) << 16
            | u64::from(string::trim(offset).parse::<u16>().ok()?),
    )
}

pub(super) fn parse_lsn(text: &str) -> Option<u64> {
    let (high, low) = text.split_once('/')?;
    Some(u64::from(hex_number(high)?) << 32 | u64::from(hex_number(low)?))
}

pub(super) fn write_unsigned(number: u64, ty: Type, out: &mut dyn Write) -> fmt::Result {
    let octets = |bytes: &[u8]| {
        bytes
            .chunks(1)
            .map(encode_hex)
            .collect::<Vec<_>>()
            .join(":")
    };
    match ty {
        Type::TID => write!(out, "({},{})", number >> 16, number as u16),
        Type::PG_LSN => write!(out, "{:X}/{:X}", number >> 32, number as u32),
        Type::MONEY => crate::money::write(crate::money::cents(number), out),
        Type::MACADDR => out.write_str(&octets(&number.to_be_bytes()[2..])),
        Type::MACADDR8 => out.write_str(&octets(&number.to_be_bytes())),
        _ => write!(out, "{number}"),
    }
}

/// `grantee=privileges/grantor`, where an empty grantee is everyone.
pub(super) fn parse_aclitem(text: &str) -> Result<&str> {
    let privileges = text
        .rsplit_once('=')
        .and_then(|(_, rest)| rest.split('/').next());
    match privileges {
        Some(letters)
            if letters
                .chars()
                .all(|letter| "arwdDxtXUCTcsAm*".contains(letter))
                && !string::trim(text).ends_with('/') =>
        {
            Ok(string::trim(text))
        }
        _ => Err(Error::invalid_input(Type::ACLITEM, text)),
    }
}
