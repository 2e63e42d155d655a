//! Index keys: bytes that sort as the values they stand for. This is an on-disk format.
//!
//! Invariants: comparing encodings bytewise agrees with [`Value`]'s order; equal values (`1.0` and `1.00`, an `int2`
//! and an `int8`) encode alike; and no encoding is a prefix of another, so a key of several columns is just their
//! concatenation. The first byte is never `00` or `FF`, which leaves those to mark the ends of a range.
//!
//! NULL is the byte `01` if it sorts first and `FE` if last. Any other value is a tag (its [`Family`]) and a body,
//! with every bit flipped in a descending column. Numbers are big-endian, with the sign bit flipped if they have one.
//!
//! | Value | Body |
//! |---|---|
//! | integer | the `n` significant bytes; the tag is `19 + n`, or `18 - n` if negative |
//! | float | the 8 bytes of a double, all flipped if negative; one zero and one NaN |
//! | numeric | a class; unless zero or special, a 4-byte exponent, digit pairs plus 1, and `00`, all flipped if negative |
//! | string, bytea | the bytes with `00` as `00 FF`, then `00 00` |
//! | date, time, timestamp, oid, uuid | the number, at its own width |
//! | timetz | the time in UTC, then the offset westward |
//! | interval | its span in 16 bytes |
//! | inet | family, network, prefix length, address |
//! | enum | its key's float; if the key has digits, then `7F`, those and `00` |
//! | jsonb | a rank; then the scalar's body, or a 4-byte count and the members |
//! | vector | for each element `01` and its body as a float, then `00` |
//! | cube | its lower corner and its upper, each as a record of floats |
//! | tsquery | its sort key, as a bytea |
//! | record | the fields' keys, then `00` |
//! | array | as a record; then the count of dimensions, their lengths, and their lower bounds |
//! | range | `00` if empty; else two cuts, each `01` (below all), `03` (above all), or `02`, a key and a side |

mod decode;
mod display;

use crate::numeric::Digits;
use crate::value::Family;
use crate::{Cut, Jsonb, Numeric, Value};

pub use decode::{decode_into, is_decodable};
pub use display::display;

const NULL_FIRST: u8 = 0x01;
const NULL_LAST: u8 = Family::Null as u8;
/// The tag of 0. The tag below it is that of -1, whose bytes are likewise all insignificant.
const INTEGER_ZERO: u8 = Family::Integer as u8 + 9;
const END: u8 = 0x00;
const VECTOR_ELEMENT: u8 = 0x01;
/// It is the tag of no value, so that the digits are not shown as a further column.
const ENUM_DIGITS: u8 = 0x7F;

/// The first byte of a numeric's body.
mod class {
    pub const NEGATIVE_INFINITY: u8 = 1;
    pub const NEGATIVE: u8 = 2;
    pub const ZERO: u8 = 3;
    pub const POSITIVE: u8 = 4;
    pub const INFINITY: u8 = 5;
    pub const NAN: u8 = 6;
}

/// How one column of a key sorts. Where NULL goes does not depend on the direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub descending: bool,
    pub nulls_first: bool,
}

impl Order {
    /// SQL's default, with NULL last.
    pub const ASCENDING: Order = Order {
        descending: false,
        nulls_first: false,
    };
}

/// Appends one column of a key.
#[inline]
pub fn encode(value: &Value, order: Order, out: &mut Vec<u8>) {
    if value.is_null() {
        return out.push(if order.nulls_first {
            NULL_FIRST
        } else {
            NULL_LAST
        });
    }
    let start = out.len();
    put_value(value, out);
    if order.descending {
        flip(&mut out[start..]);
    }
}

fn flip(bytes: &mut [u8]) {
    for byte in bytes.iter_mut() {
        *byte = !*byte;
    }
}

fn put_value(value: &Value, out: &mut Vec<u8>) {
    if let Some(integer) = value.as_i64() {
        return put_integer(integer, out);
    }
    out.push(value.family() as u8);
    match value {
        Value::Null | Value::Int2(_) | Value::Int4(_) | Value::Int8(_) => {}
        Value::Bool(value) => out.push(u8::from(*value)),
        Value::Float4(value) => put_float(f64::from(*value), out),
        Value::Float8(value) => put_float(*value, out),
        Value::Numeric(number) => put_numeric(number, out),
        Value::Text(text) => put_bytes(text.as_bytes(), out),
        Value::Bpchar(_) | Value::Citext(_) => {
            put_bytes(value.significant_text().unwrap_or_default().as_bytes(), out);
        }
        Value::Char(byte) => out.push(*byte),
        Value::Bytea(bytes) => put_bytes(bytes, out),
        Value::TsQuery(query) => put_bytes(&query.sort_key(), out),
        Value::Geometry(shape) => put_bytes(&crate::geometry::binary::to_bytes(shape), out),
        Value::Bits(digits) => put_bytes(digits.as_bytes(), out),
        Value::Oid(oid) => out.extend(oid.to_be_bytes()),
        Value::Unsigned(number) => out.extend(number.to_be_bytes()),
        Value::Date(date) => put_i32(date.0, out),
        Value::Time(time) => put_i64(time.0, out),
        Value::TimeTz(time) => {
            put_i64(time.utc_micros(), out);
            put_i32(-time.offset, out);
        }
        Value::Timestamp(timestamp) | Value::TimestampTz(timestamp) => put_i64(timestamp.0, out),
        Value::Interval(interval) => out.extend((interval.span() ^ i128::MIN).to_be_bytes()),
        Value::Uuid(bytes) => out.extend(bytes),
        Value::Inet(inet) => {
            let (is_v6, network, prefix, address) = inet.sort_key();
            out.push(is_v6.into());
            out.extend(network.to_be_bytes());
            out.push(prefix);
            out.extend(address.to_be_bytes());
        }
        Value::Jsonb(json) if json.sorts_first() => out.push(END),
        Value::Jsonb(json) => put_jsonb(json, out),
        Value::Vector(elements) => {
            for &element in elements.iter() {
                out.push(VECTOR_ELEMENT);
                put_float(element.into(), out);
            }
            out.push(END);
        }
        Value::Cube(cube) => {
            for corner in cube.sort_key() {
                put_sequence(&corner, out);
            }
        }
        Value::Enum(member) => {
            put_float(member.major(), out);
            if !member.minor().is_empty() {
                out.push(ENUM_DIGITS);
                out.extend_from_slice(member.minor());
                out.push(END);
            }
        }
        Value::Array(array) => {
            put_sequence(array.elements(), out);
            out.push(array.dimensions().len() as u8);
            for dimension in array.dimensions() {
                put_i32(dimension.len as i32, out);
            }
            for dimension in array.dimensions() {
                put_i32(dimension.lower, out);
            }
        }
        Value::Record(record) => put_sequence(record.values(), out),
        Value::Range(range) => match range.cuts() {
            Some((lower, upper)) => {
                for cut in [lower, upper] {
                    put_cut(cut, out);
                }
            }
            None => out.push(END),
        },
    }
}

fn put_integer(value: i64, out: &mut Vec<u8>) {
    let magnitude = if value < 0 { !value } else { value };
    let length = 8 - (magnitude.leading_zeros() / 8) as u8;
    let end = out.len() + 1 + usize::from(length);
    out.push(if value < 0 {
        INTEGER_ZERO - 1 - length
    } else {
        INTEGER_ZERO + length
    });
    // A copy of a fixed size is quicker than one of just the significant bytes.
    out.extend_from_slice(
        &value
            .unbounded_shl(64 - 8 * u32::from(length))
            .to_be_bytes(),
    );
    out.truncate(end);
}

fn put_i32(value: i32, out: &mut Vec<u8>) {
    out.extend((value ^ i32::MIN).to_be_bytes());
}

fn put_i64(value: i64, out: &mut Vec<u8>) {
    out.extend((value ^ i64::MIN).to_be_bytes());
}

fn put_float(value: f64, out: &mut Vec<u8>) {
    // Adding zero turns -0 into 0.
    let bits = if value.is_nan() {
        i64::MAX
    } else {
        (value + 0.0).to_bits() as i64
    };
    put_i64(if bits < 0 { bits ^ i64::MAX } else { bits }, out);
}

fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    // For a few bytes, a loop is quicker than a search and a copy.
    if bytes.len() <= 4 || bytes.contains(&0) {
        for &byte in bytes {
            out.push(byte);
            if byte == 0 {
                out.push(0xFF);
            }
        }
    } else {
        out.extend_from_slice(bytes);
    }
    out.extend([END, END]);
}

fn put_numeric(number: &Numeric, out: &mut Vec<u8>) {
    match number.as_small() {
        Some((0, _)) => out.push(class::ZERO),
        Some((coefficient, scale)) => {
            let mut buffer = itoa::Buffer::new();
            let digits = match u64::try_from(coefficient.unsigned_abs()) {
                Ok(magnitude) => buffer.format(magnitude),
                Err(_) => buffer.format(coefficient.unsigned_abs()),
            };
            put_digits(coefficient < 0, digits, scale.into(), out);
        }
        None => match number.to_digits() {
            Some(Digits {
                negative,
                digits,
                scale,
            }) => put_digits(negative, &digits, scale, out),
            None if number.is_nan() => out.push(class::NAN),
            None if number.is_negative() => out.push(class::NEGATIVE_INFINITY),
            None => out.push(class::INFINITY),
        },
    }
}

fn put_digits(negative: bool, digits: &str, scale: usize, out: &mut Vec<u8>) {
    out.push(if negative {
        class::NEGATIVE
    } else {
        class::POSITIVE
    });
    let start = out.len();
    put_i32(digits.len() as i32 - scale as i32, out);
    for pair in digits.trim_end_matches('0').as_bytes().chunks(2) {
        out.push((pair[0] - b'0') * 10 + pair.get(1).map_or(0, |digit| digit - b'0') + 1);
    }
    out.push(END);
    if negative {
        flip(&mut out[start..]);
    }
}

fn put_jsonb(json: &Jsonb, out: &mut Vec<u8>) {
    out.push(json.rank());
    match json {
        Jsonb::Null => {}
        Jsonb::String(text) => put_bytes(text.as_bytes(), out),
        Jsonb::Number(number) => put_numeric(number, out),
        Jsonb::Bool(value) => out.push(u8::from(*value)),
        Jsonb::Array(elements) => {
            put_i32(elements.len() as i32, out);
            for element in elements.iter() {
                put_jsonb(element, out);
            }
        }
        Jsonb::Object(members) => {
            put_i32(members.len() as i32, out);
            for (key, value) in members.iter() {
                put_bytes(key.as_bytes(), out);
                put_jsonb(value, out);
            }
        }
    }
}

fn put_sequence(values: &[Value], out: &mut Vec<u8>) {
    for value in values {
        put_value(value, out);
    }
    out.push(END);
}

fn put_cut(cut: &Cut, out: &mut Vec<u8>) {
    match cut {
        Cut::BelowAll => out.push(1),
        Cut::At(value, side) => {
            out.push(2);
            put_value(value, out);
            out.push(*side as u8);
        }
        Cut::AboveAll => out.push(3),
    }
}
