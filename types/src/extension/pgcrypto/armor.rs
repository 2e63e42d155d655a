//! OpenPGP's ASCII armor (RFC 4880, section 6): headers, base 64 and a checksum, between two marker lines.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::failure;
use crate::{Array, Error, Result, Value, bail, builtins, check_size, error};

/// Makes a line of 76 characters.
const BYTES_PER_LINE: usize = 57;

struct Header<'a> {
    key: &'a str,
    value: &'a str,
}

fn corrupt() -> Error {
    failure("Corrupt ascii-armor")
}

/// CRC-24, in base 64.
fn checksum(data: &[u8]) -> String {
    let mut crc: u32 = 0xB7_04CE;
    for &byte in data {
        crc ^= u32::from(byte) << 16;
        for _ in 0..8 {
            crc <<= 1;
            if crc & 0x100_0000 != 0 {
                crc ^= 0x186_4CFB;
            }
        }
    }
    STANDARD.encode(&crc.to_be_bytes()[1..])
}

fn armor(data: &[u8], headers: &[Header]) -> Result<String> {
    check_size(data.len() / BYTES_PER_LINE * 77)?;
    let mut text = "-----BEGIN PGP MESSAGE-----\n".to_owned();
    for Header { key, value } in headers {
        text += &format!("{key}: {value}\n");
    }
    text.push('\n');
    for line in data.chunks(BYTES_PER_LINE) {
        STANDARD.encode_string(line, &mut text);
        text.push('\n');
    }
    Ok(text + &format!("={}\n-----END PGP MESSAGE-----\n", checksum(data)))
}

fn header_part<'a>(part: &'a Value, role: &str) -> Result<&'a str> {
    let Some(text) = part.as_str() else {
        bail!(
            NULL_VALUE_NOT_ALLOWED,
            "null value not allowed for header {role}"
        );
    };
    let forbidden = match text {
        _ if !text.is_ascii() => "non-ASCII characters",
        _ if role == "key" && text.contains(": ") => "\": \"",
        _ if text.contains('\n') => "newlines",
        _ => return Ok(text),
    };
    Err(error!(
        INVALID_PARAMETER_VALUE,
        "header {role} must not contain {forbidden}"
    ))
}

fn headers_of<'a>(keys: &'a Array, values: &'a Array) -> Result<Vec<Header<'a>>> {
    if keys.dimensions().len() > 1 || keys.dimensions().len() != values.dimensions().len() {
        bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts");
    }
    if keys.elements().len() != values.elements().len() {
        bail!(ARRAY_SUBSCRIPT_ERROR, "mismatched array dimensions");
    }
    let pairs = keys.elements().iter().zip(values.elements());
    pairs
        .map(|(key, value)| {
            Ok(Header {
                key: header_part(key, "key")?,
                value: header_part(value, "value")?,
            })
        })
        .collect()
}

/// The lines between the markers.
struct Armored<'a> {
    headers: Vec<&'a str>,
    body: Vec<&'a str>,
}

fn split(text: &str) -> Result<Armored<'_>> {
    let mut lines = text
        .lines()
        .skip_while(|line| !line.starts_with("-----BEGIN"))
        .skip(1);
    let headers = lines.by_ref().take_while(|line| !line.is_empty()).collect();
    let mut body: Vec<&str> = lines.collect();
    let end = body.iter().position(|line| line.starts_with("-----END"));
    body.truncate(end.ok_or_else(corrupt)?);
    Ok(Armored { headers, body })
}

fn dearmor(text: &str) -> Result<Vec<u8>> {
    let encoded: String = split(text)?
        .body
        .concat()
        .split_ascii_whitespace()
        .collect();
    let (encoded, sum) = encoded.rsplit_once('=').ok_or_else(corrupt)?;
    let data = STANDARD.decode(encoded).ok();
    data.filter(|data| checksum(data) == sum)
        .ok_or_else(corrupt)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn armor(data: bytea) -> text { armor(data, &[]) }
    immutable fn armor(data: bytea, keys: text_array, values: text_array) -> text {
        armor(data, &headers_of(keys, values)?)
    }
    immutable fn dearmor(text: text) -> bytea { dearmor(text) }
    immutable fn pgp_armor_headers(text: text) -> table(key: text, value: text) {
        let mut rows = Vec::new();
        for line in split(text)?.headers {
            let (key, value) = line.split_once(": ").ok_or_else(corrupt)?;
            rows.push([key.into(), value.into()]);
        }
        rows
    }
}
