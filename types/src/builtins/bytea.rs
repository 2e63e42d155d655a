//! Functions on byte strings, and conversions between them and text.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::text::{overlay_bounds, selection};
use crate::io::scalar::{decode_hex, encode_hex, escape_bytes, unescape_bytes};
use crate::{Error, Result, bail, builtins, check_size, error, string};

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::RequireCanonical),
);

fn substring(bytes: &[u8], start: i32, length: Option<i32>) -> Result<&[u8]> {
    let range = selection(start, length)?;
    Ok(bytes
        .get(range.start..range.end.min(bytes.len()))
        .unwrap_or_default())
}

fn join(parts: &[&[u8]]) -> Result<Vec<u8>> {
    check_size(parts.iter().map(|part| part.len()).sum()).map(|()| parts.concat())
}

fn overlay(bytes: &[u8], placing: &[u8], start: i32, length: i32) -> Result<Vec<u8>> {
    let (kept, resumed) = overlay_bounds(start, length)?;
    join(&[
        &bytes[..kept.min(bytes.len())],
        placing,
        bytes.get(resumed..).unwrap_or_default(),
    ])
}

fn trim_start<'a>(bytes: &'a [u8], unwanted: &[u8]) -> &'a [u8] {
    &bytes[bytes
        .iter()
        .take_while(|byte| unwanted.contains(byte))
        .count()..]
}

fn trim_end<'a>(bytes: &'a [u8], unwanted: &[u8]) -> &'a [u8] {
    &bytes[..bytes.len()
        - bytes
            .iter()
            .rev()
            .take_while(|byte| unwanted.contains(byte))
            .count()]
}

/// `index` as a position among `count` bytes or bits.
pub(super) fn check_index(index: i64, count: usize) -> Result<usize> {
    let position = usize::try_from(index)
        .ok()
        .filter(|&position| position < count);
    position.ok_or_else(|| {
        error!(
            ARRAY_SUBSCRIPT_ERROR,
            "index {index} out of valid range, 0..{}",
            count as i64 - 1
        )
    })
}

pub(super) fn check_bit(bit: i32) -> Result<bool> {
    if bit == 0 || bit == 1 {
        Ok(bit == 1)
    } else {
        bail!(INVALID_PARAMETER_VALUE, "new bit must be 0 or 1")
    }
}

fn with_byte(bytes: &[u8], index: usize, byte: u8) -> Vec<u8> {
    [&bytes[..index], &[byte], &bytes[index + 1..]].concat()
}

fn unknown_encoding(name: &str) -> Error {
    error!(INVALID_PARAMETER_VALUE, "unrecognized encoding: \"{name}\"")
}

fn encode(bytes: &[u8], format: &str) -> Result<String> {
    /// Makes lines of 76 characters.
    const LINE_BYTES: usize = 57;
    let text = match format.to_ascii_lowercase().as_str() {
        "hex" => encode_hex(bytes),
        "escape" => escape_bytes(bytes, 0x01..=0x7F),
        "base64" => {
            let line = |line: &[u8]| {
                BASE64.encode(line) + if line.len() == LINE_BYTES { "\n" } else { "" }
            };
            bytes.chunks(LINE_BYTES).map(line).collect()
        }
        _ => return Err(unknown_encoding(format)),
    };
    check_size(text.len()).map(|()| text)
}

fn decode(text: &str, format: &str) -> Result<Vec<u8>> {
    match format.to_ascii_lowercase().as_str() {
        "hex" => decode_hex(text),
        "escape" => unescape_bytes(text),
        "base64" => BASE64
            .decode(text.replace(string::is_space, ""))
            .map_err(|cause| {
                error!(INVALID_PARAMETER_VALUE, "invalid base64 sequence").detail(cause.to_string())
            }),
        _ => Err(unknown_encoding(format)),
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "||"(left: bytea, right: bytea) -> bytea { join(&[left, right]) }
    immutable fn length | octet_length(bytes: bytea) -> int4 { bytes.len() as i32 }
    immutable fn bit_length(bytes: bytea) -> int4 { super::integer::narrow::<i32>(bytes.len() as i64 * 8) }
    immutable fn bit_count(bytes: bytea) -> int8 { bytes.iter().map(|byte| i64::from(byte.count_ones())).sum::<i64>() }
    immutable fn substring | substr(bytes: bytea, start: int4) -> bytea { substring(bytes, start, None) }
    immutable fn substring | substr(bytes: bytea, start: int4, count: int4) -> bytea { substring(bytes, start, Some(count)) }
    immutable fn overlay(bytes: bytea, placing: bytea, start: int4) -> bytea { overlay(bytes, placing, start, placing.len() as i32) }
    immutable fn overlay(bytes: bytea, placing: bytea, start: int4, count: int4) -> bytea { overlay(bytes, placing, start, count) }
    immutable fn position(bytes: bytea, part: bytea) -> int4 { memchr::memmem::find(bytes, part).map_or(0, |offset| offset as i32 + 1) }
    immutable fn btrim(bytes: bytea, unwanted: bytea) -> bytea { trim_end(trim_start(bytes, unwanted), unwanted) }
    immutable fn ltrim(bytes: bytea, unwanted: bytea) -> bytea { trim_start(bytes, unwanted) }
    immutable fn rtrim(bytes: bytea, unwanted: bytea) -> bytea { trim_end(bytes, unwanted) }

    immutable fn get_byte(bytes: bytea, index: int4) -> int4 { i32::from(bytes[check_index(index.into(), bytes.len())?]) }
    immutable fn set_byte(bytes: bytea, index: int4, byte: int4) -> bytea {
        with_byte(bytes, check_index(index.into(), bytes.len())?, byte as u8)
    }
    /// Within a byte, bits count from the least significant.
    immutable fn get_bit(bytes: bytea, index: int8) -> int4 {
        check_index(index, bytes.len() * 8).map(|index| i32::from(bytes[index / 8] >> (index % 8) & 1))
    }
    immutable fn set_bit(bytes: bytea, index: int8, bit: int4) -> bytea {
        let index = check_index(index, bytes.len() * 8)?;
        with_byte(bytes, index / 8, bytes[index / 8] & !(1 << (index % 8)) | u8::from(check_bit(bit)?) << (index % 8))
    }

    immutable fn encode(bytes: bytea, format: text) -> text { encode(bytes, format) }
    immutable fn decode(text: text, format: text) -> bytea { decode(text, format) }
}
