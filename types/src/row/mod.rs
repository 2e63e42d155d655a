//! Stored rows. This is an on-disk format, and reading it needs no catalog.
//!
//! A row is a count and that many values. A value is a tag and a body whose length the tag either fixes or says is
//! given by a prefix, so a reader skips a value without decoding it. Counts and lengths are LEB128; other numbers
//! are little-endian.
//!
//! | Tag | Body |
//! |---|---|
//! | `00..=1F` | of a fixed length: the value's fields in order (see [`FIXED_LENGTHS`]) |
//! | `20..=7F` | a length, and then as below |
//! | `80..=FF` | text of `tag - 0x80` bytes |
//!
//! | Value | After the length |
//! |---|---|
//! | strings, bytea | the bytes |
//! | bits | the count of unused bits in the last byte; the bits, packed from the top |
//! | numeric | a 2-byte scale and the coefficient in two's complement; a scale from `FFFD` up is -∞, ∞ or NaN |
//! | jsonb | null, a boolean, a string or a number as a value; or a JSON tag, a count and the members |
//! | vector | 4 bytes for each element |
//! | cube | for each dimension, the 8 bytes of each corner's coordinate |
//! | point, box and the other shapes | type, the protocol's binary form |
//! | array | element type, a count and each dimension's lower bound and length, the elements as a row |
//! | record | type, a count and each field's name, type and modifier, the values as a row |
//! | tsquery | the protocol's binary form, in UTF-8 |
//! | enum whose key has digits | type, the key's float, the digits |
//! | range | type; unless empty, for each bound whether it is inclusive, and its value or NULL |

mod reader;

use std::sync::Arc;

use num_bigint::BigInt;

use crate::array::Dimension;
use crate::extension::cube::{self, Cube};
use crate::numeric::{Decimal, Repr};
use crate::text_search::TsQuery;
use crate::{
    Array, Cut, Date, EnumKey, EnumValue, Error, Field, Inet, Interval, Jsonb, Numeric, Range,
    Record, RecordShape, Result, Side, Text, Time, TimeTz, Timestamp, Type, Value, bits, error,
    geometry,
};

pub use reader::{Places, Reader};

mod tag {
    pub const NULL: u8 = 0x00;
    pub const FALSE: u8 = 0x01;
    pub const TRUE: u8 = 0x02;
    pub const INT2: u8 = 0x03;
    pub const INT4: u8 = 0x04;
    pub const INT8: u8 = 0x05;
    pub const FLOAT4: u8 = 0x06;
    pub const FLOAT8: u8 = 0x07;
    pub const CHAR: u8 = 0x08;
    pub const OID: u8 = 0x09;
    pub const UNSIGNED: u8 = 0x0A;
    pub const DATE: u8 = 0x0B;
    pub const TIME: u8 = 0x0C;
    pub const TIMETZ: u8 = 0x0D;
    pub const TIMESTAMP: u8 = 0x0E;
    pub const TIMESTAMPTZ: u8 = 0x0F;
    pub const INTERVAL: u8 = 0x10;
    pub const UUID: u8 = 0x11;
    pub const INET: u8 = 0x12;
    pub const ENUM: u8 = 0x13;

    pub const TEXT: u8 = 0x20;
    pub const BPCHAR: u8 = 0x21;
    pub const CITEXT: u8 = 0x22;
    pub const BYTEA: u8 = 0x23;
    pub const BITS: u8 = 0x24;
    pub const NUMERIC: u8 = 0x25;
    pub const JSONB: u8 = 0x26;
    pub const ARRAY: u8 = 0x27;
    pub const RECORD: u8 = 0x28;
    pub const RANGE: u8 = 0x29;
    pub const LONG_ENUM: u8 = 0x2A;
    pub const TSQUERY: u8 = 0x2B;

    pub const GEOMETRY: u8 = 0x2C;
    pub const VECTOR: u8 = 0x30;
    pub const CUBE: u8 = 0x31;
    /// One byte, which is 1 for the negative one.
    pub const INFINITE_INTERVAL: u8 = 0x3D;

    /// These two occur only within a jsonb.
    pub const JSON_ARRAY: u8 = 0x7E;
    pub const JSON_OBJECT: u8 = 0x7F;

    pub const SHORT_TEXT: u8 = 0x80;
}

/// The length of the body, by tag.
pub(crate) const FIXED_LENGTHS: [u8; 20] = [
    0, 0, 0, 2, 4, 8, 4, 8, 1, 4, 8, 4, 8, 12, 8, 8, 16, 16, 18, 12,
];

const SCALE_OF_NEGATIVE_INFINITY: u16 = 0xFFFD;
const SCALE_OF_INFINITY: u16 = 0xFFFE;
const SCALE_OF_NAN: u16 = 0xFFFF;

/// Appends a row.
pub fn encode(values: &[Value], out: &mut Vec<u8>) {
    put_count(values.len(), out);
    for value in values {
        put_value(value, out);
    }
}

pub fn decode(bytes: &[u8]) -> Result<Vec<Value>> {
    Input(bytes).row().ok_or_else(corrupt)
}

#[cold]
fn corrupt() -> Error {
    error!(DATA_CORRUPTED, "a stored row is malformed")
}

fn put_count(mut count: usize, out: &mut Vec<u8>) {
    while count >= 0x80 {
        out.push(count as u8 | 0x80);
        count >>= 7;
    }
    out.push(count as u8);
}

#[inline]
fn put_fixed(tag: u8, fields: &[&[u8]], out: &mut Vec<u8>) {
    out.push(tag);
    for field in fields {
        out.extend_from_slice(field);
    }
}

fn put_sized(tag: u8, body: &[u8], out: &mut Vec<u8>) {
    out.push(tag);
    put_count(body.len(), out);
    out.extend_from_slice(body);
}

/// Writes a body whose length is not known beforehand.
fn put_built(tag: u8, out: &mut Vec<u8>, build: impl FnOnce(&mut Vec<u8>)) {
    out.push(tag);
    let start = out.len();
    build(out);
    let length = out.len() - start;
    put_count(length, out);
    out[start..].rotate_left(length);
}

fn put_text(text: &str, out: &mut Vec<u8>) {
    match text.len() {
        length @ ..0x80 => put_fixed(tag::SHORT_TEXT | length as u8, &[text.as_bytes()], out),
        _ => put_sized(tag::TEXT, text.as_bytes(), out),
    }
}

fn put_value(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Null => out.push(tag::NULL),
        Value::Bool(value) => out.push(if *value { tag::TRUE } else { tag::FALSE }),
        Value::Int2(value) => put_fixed(tag::INT2, &[&value.to_le_bytes()], out),
        Value::Int4(value) => put_fixed(tag::INT4, &[&value.to_le_bytes()], out),
        Value::Int8(value) => put_fixed(tag::INT8, &[&value.to_le_bytes()], out),
        Value::Float4(value) => put_fixed(tag::FLOAT4, &[&value.to_le_bytes()], out),
        Value::Float8(value) => put_fixed(tag::FLOAT8, &[&value.to_le_bytes()], out),
        Value::Char(byte) => out.extend([tag::CHAR, *byte]),
        Value::Oid(oid) => put_fixed(tag::OID, &[&oid.to_le_bytes()], out),
        Value::Unsigned(number) => put_fixed(tag::UNSIGNED, &[&number.to_le_bytes()], out),
        Value::Date(date) => put_fixed(tag::DATE, &[&date.0.to_le_bytes()], out),
        Value::Time(time) => put_fixed(tag::TIME, &[&time.0.to_le_bytes()], out),
        Value::TimeTz(TimeTz { time, offset }) => put_fixed(
            tag::TIMETZ,
            &[&time.0.to_le_bytes(), &offset.to_le_bytes()],
            out,
        ),
        Value::Timestamp(timestamp) => {
            put_fixed(tag::TIMESTAMP, &[&timestamp.0.to_le_bytes()], out)
        }
        Value::TimestampTz(timestamp) => {
            put_fixed(tag::TIMESTAMPTZ, &[&timestamp.0.to_le_bytes()], out)
        }
        Value::Interval(interval) if !interval.is_finite() => put_sized(
            tag::INFINITE_INTERVAL,
            &[interval.is_negative().into()],
            out,
        ),
        &Value::Interval(Interval {
            months,
            days,
            micros,
            ..
        }) => {
            put_fixed(
                tag::INTERVAL,
                &[
                    &months.to_le_bytes(),
                    &days.to_le_bytes(),
                    &micros.to_le_bytes(),
                ],
                out,
            );
        }
        Value::Uuid(bytes) => put_fixed(tag::UUID, &[bytes], out),
        Value::Inet(inet) => put_fixed(
            tag::INET,
            &[&[inet.is_v6.into(), inet.prefix], &inet.octets],
            out,
        ),
        Value::Enum(member) => put_enum(member, out),
        Value::Text(text) => put_text(text, out),
        Value::Bpchar(text) => put_sized(tag::BPCHAR, text.as_bytes(), out),
        Value::Citext(text) => put_sized(tag::CITEXT, text.as_bytes(), out),
        Value::TsQuery(query) => put_built(tag::TSQUERY, out, |out| query.store(out)),
        Value::Bytea(bytes) => put_sized(tag::BYTEA, bytes, out),
        Value::Vector(elements) => put_built(tag::VECTOR, out, |out| {
            out.extend(elements.iter().flat_map(|element| element.to_le_bytes()));
        }),
        Value::Geometry(shape) => put_built(tag::GEOMETRY, out, |out| {
            out.extend(shape.ty().0.to_le_bytes());
            out.extend(geometry::binary::to_bytes(shape));
        }),
        Value::Cube(cube) => put_built(tag::CUBE, out, |out| {
            for side in &cube.sides {
                out.extend(side.first.to_le_bytes());
                out.extend(side.second.to_le_bytes());
            }
        }),
        Value::Bits(digits) => put_built(tag::BITS, out, |out| {
            out.push((digits.len().wrapping_neg() % 8) as u8);
            out.extend(bits::pack(digits));
        }),
        Value::Numeric(number) => put_numeric(number, out),
        Value::Jsonb(json) => put_built(tag::JSONB, out, |out| put_jsonb(json, out)),
        Value::Array(array) => put_built(tag::ARRAY, out, |out| put_array(array, out)),
        Value::Record(record) => put_built(tag::RECORD, out, |out| put_record(record, out)),
        Value::Range(range) => put_built(tag::RANGE, out, |out| put_range(range, out)),
    }
}

fn put_enum(member: &EnumValue, out: &mut Vec<u8>) {
    let ty = member.ty().0.to_le_bytes();
    let major = member.major().to_le_bytes();
    match member.minor() {
        [] => put_fixed(tag::ENUM, &[&ty, &major], out),
        minor => put_sized(tag::LONG_ENUM, &[&ty, &major[..], minor].concat(), out),
    }
}

fn put_numeric(number: &Numeric, out: &mut Vec<u8>) {
    put_built(tag::NUMERIC, out, |out| match &number.0 {
        Repr::Small(coefficient, scale) => {
            let coefficient = coefficient.0;
            let significant_bits = 129 - (coefficient ^ (coefficient >> 127)).leading_zeros();
            out.extend(scale.to_le_bytes());
            out.extend_from_slice(
                &coefficient.to_le_bytes()[..significant_bits.div_ceil(8) as usize],
            );
        }
        Repr::Big(decimal) => {
            out.extend((decimal.scale as u16).to_le_bytes());
            out.extend(decimal.coefficient.to_signed_bytes_le());
        }
        Repr::NegativeInfinity => out.extend(SCALE_OF_NEGATIVE_INFINITY.to_le_bytes()),
        Repr::Infinity => out.extend(SCALE_OF_INFINITY.to_le_bytes()),
        Repr::NaN => out.extend(SCALE_OF_NAN.to_le_bytes()),
    });
}

fn put_jsonb(json: &Jsonb, out: &mut Vec<u8>) {
    match json {
        Jsonb::Null => out.push(tag::NULL),
        Jsonb::Bool(value) => put_value(&Value::Bool(*value), out),
        Jsonb::String(text) => put_text(text, out),
        Jsonb::Number(number) => put_numeric(number, out),
        Jsonb::Array(elements) => {
            out.push(tag::JSON_ARRAY);
            put_count(elements.len(), out);
            for element in elements.iter() {
                put_jsonb(element, out);
            }
        }
        Jsonb::Object(members) => {
            out.push(tag::JSON_OBJECT);
            put_count(members.len(), out);
            for (key, value) in members.iter() {
                put_text(key, out);
                put_jsonb(value, out);
            }
        }
    }
}

fn put_array(array: &Array, out: &mut Vec<u8>) {
    out.extend(array.element_type().0.to_le_bytes());
    put_count(array.dimensions().len(), out);
    for dimension in array.dimensions() {
        out.extend(dimension.lower.to_le_bytes());
        put_count(dimension.len, out);
    }
    encode(array.elements(), out);
}

fn put_record(record: &Record, out: &mut Vec<u8>) {
    out.extend(record.shape().ty.0.to_le_bytes());
    put_count(record.values().len(), out);
    for field in &record.shape().fields {
        put_text(&field.name, out);
        out.extend(field.ty.0.to_le_bytes());
        out.extend(field.typmod.to_le_bytes());
    }
    encode(record.values(), out);
}

fn put_range(range: &Range, out: &mut Vec<u8>) {
    out.extend(range.ty().0.to_le_bytes());
    let Some((lower, upper)) = range.cuts() else {
        return;
    };
    for (cut, inclusive_side) in [(lower, Side::Below), (upper, Side::Above)] {
        out.push(u8::from(cut.side() == Some(inclusive_side)));
        put_value(cut.value().unwrap_or(&Value::Null), out);
    }
}

/// Bytes yet to be decoded. Every method gives `None` if they are malformed.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    #[inline]
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*bytes)
    }

    #[inline]
    fn count(&mut self) -> Option<usize> {
        let mut count = 0;
        for shift in (0..35).step_by(7) {
            let [byte] = self.bytes()?;
            count |= usize::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(count);
            }
        }
        None
    }

    /// A count, and that many items.
    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let count = self.count()?;
        let mut items = Vec::with_capacity(count.min(self.0.len()));
        for _ in 0..count {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn row(&mut self) -> Option<Vec<Value>> {
        self.list(Input::value)
    }

    fn ty(&mut self) -> Option<Type> {
        Some(Type(u32::from_le_bytes(self.bytes()?)))
    }

    #[inline]
    fn i32(&mut self) -> Option<i32> {
        self.bytes().map(i32::from_le_bytes)
    }

    #[inline]
    fn i64(&mut self) -> Option<i64> {
        self.bytes().map(i64::from_le_bytes)
    }

    /// The next value's tag and body.
    #[inline]
    fn tagged(&mut self) -> Option<(u8, Input<'a>)> {
        let [tag] = self.bytes()?;
        let length = match tag {
            ..tag::TEXT => usize::from(*FIXED_LENGTHS.get(usize::from(tag))?),
            tag::SHORT_TEXT.. => usize::from(tag - tag::SHORT_TEXT),
            _ => self.count()?,
        };
        Some((tag, Input(self.0.split_off(..length)?)))
    }

    #[inline]
    fn value(&mut self) -> Option<Value> {
        let (tag, mut body) = self.tagged()?;
        Some(match tag {
            tag::NULL => Value::Null,
            tag::FALSE | tag::TRUE => Value::Bool(tag == tag::TRUE),
            tag::INT2 => Value::Int2(i16::from_le_bytes(body.bytes()?)),
            tag::INT4 => Value::Int4(body.i32()?),
            tag::INT8 => Value::Int8(body.i64()?),
            tag::TEXT | tag::SHORT_TEXT.. => Value::Text(body.into_text()?),
            _ => return body.into_uncommon_value(tag),
        })
    }

    fn into_uncommon_value(mut self, tag: u8) -> Option<Value> {
        Some(match tag {
            tag::FLOAT4 => Value::Float4(f32::from_le_bytes(self.bytes()?)),
            tag::FLOAT8 => Value::Float8(f64::from_le_bytes(self.bytes()?)),
            tag::CHAR => Value::Char(u8::from_le_bytes(self.bytes()?)),
            tag::OID => Value::Oid(u32::from_le_bytes(self.bytes()?)),
            tag::UNSIGNED => Value::Unsigned(u64::from_le_bytes(self.bytes()?)),
            tag::DATE => Value::Date(Date(self.i32()?)),
            tag::TIME => Value::Time(Time(self.i64()?)),
            tag::TIMETZ => Value::TimeTz(TimeTz {
                time: Time(self.i64()?),
                offset: self.i32()?,
            }),
            tag::TIMESTAMP => Value::Timestamp(Timestamp(self.i64()?)),
            tag::TIMESTAMPTZ => Value::TimestampTz(Timestamp(self.i64()?)),
            tag::INTERVAL => Interval::new(self.i32()?, self.i32()?, self.i64()?).into(),
            tag::INFINITE_INTERVAL => Interval::infinite(self.bytes()? != [0]).into(),
            tag::UUID => Value::Uuid(self.bytes()?),
            tag::INET => {
                let [is_v6, prefix] = self.bytes()?;
                Value::Inet(Inet {
                    is_v6: is_v6 != 0,
                    prefix,
                    octets: self.bytes()?,
                })
            }
            tag::ENUM | tag::LONG_ENUM => {
                let ty = self.ty()?;
                let key = EnumKey {
                    major: f64::from_le_bytes(self.bytes()?),
                    minor: self.0.to_vec(),
                };
                Value::Enum(EnumValue::new(ty, &key))
            }
            tag::BPCHAR => Value::Bpchar(self.into_text()?),
            tag::CITEXT => Value::Citext(self.into_text()?),
            tag::TSQUERY => Value::TsQuery(TsQuery::load(self.0).ok()?.into()),
            tag::BYTEA => Value::Bytea(self.0.into()),
            tag::VECTOR => {
                let (elements, _) = self.0.as_chunks();
                Value::Vector(elements.iter().copied().map(f32::from_le_bytes).collect())
            }
            tag::GEOMETRY => {
                let ty = self.ty().filter(|ty| ty.is_geometric())?;
                geometry::binary::read(&mut self.0, ty).ok()?.into()
            }
            tag::CUBE => {
                let (coordinates, _) = self.0.as_chunks();
                let sides = coordinates.as_chunks().0.iter().map(|&[first, second]| {
                    cube::Side::new(f64::from_le_bytes(first), f64::from_le_bytes(second))
                });
                Cube::new(sides).ok()?.into()
            }
            tag::BITS => {
                let [unused] = self.bytes()?;
                Value::Bits(
                    bits::unpack(self.0, (self.0.len() * 8).checked_sub(unused.into())?).into(),
                )
            }
            tag::NUMERIC => self.into_numeric()?.into(),
            tag::JSONB => self.jsonb()?.into(),
            tag::ARRAY => {
                let element_type = self.ty()?;
                let dimensions = self.list(|input| {
                    Some(Dimension {
                        lower: input.i32()?,
                        len: input.count()?,
                    })
                })?;
                Array::new(element_type, dimensions, self.row()?)
                    .ok()?
                    .into()
            }
            tag::RECORD => {
                let ty = self.ty()?;
                let fields = self.list(|input| {
                    Some(Field {
                        name: input.text()?,
                        ty: input.ty()?,
                        typmod: input.i32()?,
                        collation: 0,
                    })
                })?;
                Record::new(Arc::new(RecordShape { ty, fields }), self.row()?)
                    .ok()?
                    .into()
            }
            tag::RANGE => match self.ty()? {
                ty if self.0.is_empty() => Range::empty(ty).into(),
                ty => Range::stored(ty, self.cut(Cut::lower)?, self.cut(Cut::upper)?).into(),
            },
            _ => return None,
        })
    }

    #[inline]
    fn into_text(self) -> Option<Text> {
        let text = str::from_utf8(self.0).ok()?;
        if text.len() <= Text::INLINE_LIMIT {
            return Some(text.into());
        }
        // `Text::from` copies a long string a byte at a time.
        let mut long = Text::with_capacity(text.len());
        long.push_str(text);
        Some(long)
    }

    fn text(&mut self) -> Option<Text> {
        self.tagged()?.1.into_text()
    }

    fn cut(&mut self, bound: fn(Value, bool) -> Cut) -> Option<Cut> {
        let [inclusive] = self.bytes()?;
        Some(bound(self.value()?, inclusive != 0))
    }

    fn into_numeric(mut self) -> Option<Numeric> {
        match u16::from_le_bytes(self.bytes()?) {
            SCALE_OF_NEGATIVE_INFINITY => Some(Numeric::NEGATIVE_INFINITY),
            SCALE_OF_INFINITY => Some(Numeric::INFINITY),
            SCALE_OF_NAN => Some(Numeric::NAN),
            scale if self.0.len() <= 16 => {
                let mut bytes = [if *self.0.last()? < 0x80 { 0x00 } else { 0xFF }; 16];
                bytes[..self.0.len()].copy_from_slice(self.0);
                Some(Numeric::scaled(i128::from_le_bytes(bytes), scale))
            }
            scale => Numeric::from_decimal(Decimal::new(
                BigInt::from_signed_bytes_le(self.0),
                scale.into(),
            ))
            .ok(),
        }
    }

    fn jsonb(&mut self) -> Option<Jsonb> {
        if let Some(rest) = self.0.strip_prefix(&[tag::JSON_ARRAY]) {
            self.0 = rest;
            return Some(Jsonb::Array(self.list(Input::jsonb)?.into()));
        }
        if let Some(rest) = self.0.strip_prefix(&[tag::JSON_OBJECT]) {
            self.0 = rest;
            return Some(Jsonb::Object(
                self.list(|input| Some((input.text()?, input.jsonb()?)))?
                    .into(),
            ));
        }
        match self.value()? {
            Value::Null => Some(Jsonb::Null),
            Value::Bool(value) => Some(Jsonb::Bool(value)),
            Value::Text(text) => Some(Jsonb::String(text)),
            Value::Numeric(number) => Some(Jsonb::Number(number)),
            _ => None,
        }
    }
}
