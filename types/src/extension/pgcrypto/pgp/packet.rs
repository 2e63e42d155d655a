//! The framing of OpenPGP packets (RFC 4880, section 4).

use super::failure;
use crate::{Error, Result};

pub(super) mod tag {
    pub const PUBLIC_SESSION_KEY: u8 = 1;
    pub const SYMMETRIC_SESSION_KEY: u8 = 3;
    pub const SECRET_KEY: u8 = 5;
    pub const PUBLIC_KEY: u8 = 6;
    pub const COMPRESSED: u8 = 8;
    pub const ENCRYPTED: u8 = 9;
    pub const MARKER: u8 = 10;
    pub const LITERAL: u8 = 11;
    pub const ENCRYPTED_WITH_CHECK: u8 = 18;
}

pub(super) struct Packet {
    pub tag: u8,
    pub body: Vec<u8>,
}

/// One message for every fault, so that it tells an attacker nothing about the plain text.
pub(super) fn corrupt() -> Error {
    failure("Wrong key or corrupt data")
}

pub(super) fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    input.split_off(..length).ok_or_else(corrupt)
}

pub(super) fn take_byte(input: &mut &[u8]) -> Result<u8> {
    Ok(take(input, 1)?[0])
}

fn take_number(input: &mut &[u8], length: usize) -> Result<usize> {
    let bytes = take(input, length)?;
    Ok(bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | usize::from(byte)))
}

impl Packet {
    pub(super) fn read(input: &mut &[u8]) -> Result<Packet> {
        let first = take_byte(input)?;
        match first >> 6 {
            0b11 => Ok(Packet {
                tag: first & 0x3F,
                body: read_body(input)?,
            }),
            // The old format, whose last two bits give the size of the length.
            0b10 => {
                let length = match first & 3 {
                    3 => input.len(),
                    size => take_number(input, 1 << size)?,
                };
                Ok(Packet {
                    tag: first >> 2 & 0x0F,
                    body: take(input, length)?.to_vec(),
                })
            }
            _ => Err(corrupt()),
        }
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0xC0 | self.tag];
        match self.body.len() {
            length @ ..192 => bytes.push(length as u8),
            length @ ..8384 => bytes.extend((length as u16 - 192 + (192 << 8)).to_be_bytes()),
            length => {
                bytes.push(0xFF);
                bytes.extend((length as u32).to_be_bytes());
            }
        }
        bytes.extend_from_slice(&self.body);
        bytes
    }
}

/// A body in the new format, which may come in parts.
fn read_body(input: &mut &[u8]) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let length = match take_number(input, 1)? {
            first @ ..192 => first,
            first @ ..224 => ((first - 192) << 8) + take_number(input, 1)? + 192,
            255 => take_number(input, 4)?,
            partial => {
                body.extend_from_slice(take(input, 1 << (partial & 0x1F))?);
                continue;
            }
        };
        body.extend_from_slice(take(input, length)?);
        return Ok(body);
    }
}
