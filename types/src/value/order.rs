//! The order of values in a B-tree, which is also the order of `ORDER BY` and the equality of `GROUP BY`.
//!
//! Invariant: comparing two values, comparing their [`key`] encodings and comparing their hashes for equality all
//! agree. NULL equals NULL and sorts last; NaN equals NaN and sorts after every number.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::Value;
use crate::{geometry, key};

/// The sets of values that compare with each other. The discriminants are the tags of index keys, and so on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(crate) enum Family {
    Bool = 0x02,
    /// Owns the tags `0x10..=0x21`, which also give the integer's sign and length.
    Integer = 0x10,
    Float = 0x30,
    Numeric = 0x31,
    Text = 0x32,
    Char = 0x33,
    Bytea = 0x34,
    Bits = 0x35,
    Oid = 0x36,
    Unsigned = 0x37,
    Date = 0x38,
    Time = 0x39,
    TimeTz = 0x3A,
    Timestamp = 0x3B,
    TimestampTz = 0x3C,
    Interval = 0x3D,
    Uuid = 0x3E,
    Inet = 0x3F,
    Jsonb = 0x40,
    Enum = 0x41,
    Array = 0x42,
    Record = 0x43,
    Range = 0x44,
    TsQuery = 0x45,
    /// By their bytes. SQL gives shapes no order, but a value of any type may be a key of a cache.
    Geometry = 0x46,
    Vector = 0x50,
    Cube = 0x51,
    Null = 0xFE,
}

impl Value {
    pub(crate) fn family(&self) -> Family {
        match self {
            Value::Null => Family::Null,
            Value::Bool(_) => Family::Bool,
            Value::Int2(_) | Value::Int4(_) | Value::Int8(_) => Family::Integer,
            Value::Float4(_) | Value::Float8(_) => Family::Float,
            Value::Numeric(_) => Family::Numeric,
            Value::Text(_) | Value::Bpchar(_) | Value::Citext(_) => Family::Text,
            Value::Char(_) => Family::Char,
            Value::Bytea(_) => Family::Bytea,
            Value::Bits(_) => Family::Bits,
            Value::Oid(_) => Family::Oid,
            Value::Unsigned(_) => Family::Unsigned,
            Value::Date(_) => Family::Date,
            Value::Time(_) => Family::Time,
            Value::TimeTz(_) => Family::TimeTz,
            Value::Timestamp(_) => Family::Timestamp,
            Value::TimestampTz(_) => Family::TimestampTz,
            Value::Interval(_) => Family::Interval,
            Value::Uuid(_) => Family::Uuid,
            Value::Inet(_) => Family::Inet,
            Value::Jsonb(_) => Family::Jsonb,
            Value::Vector(_) => Family::Vector,
            Value::Cube(_) => Family::Cube,
            Value::Geometry(_) => Family::Geometry,
            Value::Enum(_) => Family::Enum,
            Value::Array(_) => Family::Array,
            Value::Record(_) => Family::Record,
            Value::Range(_) => Family::Range,
            Value::TsQuery(_) => Family::TsQuery,
        }
    }

    /// The part of a string that comparisons look at.
    pub(crate) fn significant_text(&self) -> Option<std::borrow::Cow<'_, str>> {
        match self {
            Value::Text(text) => Some(text.as_str().into()),
            Value::Bpchar(text) => Some(unpadded(text).into()),
            Value::Citext(text) => Some(crate::string::lower(text).into()),
            _ => None,
        }
    }

    fn compare_uncommon(&self, other: &Value) -> Ordering {
        use Value::*;
        match (self, other) {
            (Bpchar(left), Bpchar(right)) => compare_padded(left, right),
            (Bool(left), Bool(right)) => left.cmp(right),
            (Numeric(left), Numeric(right)) => left.cmp(right),
            (Char(left), Char(right)) => left.cmp(right),
            (Bytea(left), Bytea(right)) => left.cmp(right),
            (Bits(left), Bits(right)) => left.cmp(right),
            (Oid(left), Oid(right)) => left.cmp(right),
            (Unsigned(left), Unsigned(right)) => left.cmp(right),
            (Date(left), Date(right)) => left.cmp(right),
            (Time(left), Time(right)) => left.cmp(right),
            (TimeTz(left), TimeTz(right)) => left.cmp(right),
            (Timestamp(left), Timestamp(right)) | (TimestampTz(left), TimestampTz(right)) => {
                left.cmp(right)
            }
            (Interval(left), Interval(right)) => left.span().cmp(&right.span()),
            (Uuid(left), Uuid(right)) => left.cmp(right),
            (Inet(left), Inet(right)) => left.cmp(right),
            (Jsonb(left), Jsonb(right)) => left.compare_documents(right),
            // No element of a vector is NaN.
            (Vector(left), Vector(right)) => left.partial_cmp(right).unwrap_or(Ordering::Equal),
            (Cube(left), Cube(right)) => left.sort_key().cmp(&right.sort_key()),
            (TsQuery(left), TsQuery(right)) => left.sort_key().cmp(&right.sort_key()),
            (Geometry(left), Geometry(right)) => {
                geometry::binary::to_bytes(left).cmp(&geometry::binary::to_bytes(right))
            }
            (Enum(left), Enum(right)) => left.order(right),
            (Array(left), Array(right)) => left.compare(right),
            (Record(left), Record(right)) => left.values().cmp(right.values()),
            (Range(left), Range(right)) => left.compare(right),
            _ => match (self.family(), other.family()) {
                (Family::Integer, Family::Integer) => self.as_i64().cmp(&other.as_i64()),
                (Family::Text, Family::Text) => {
                    self.significant_text().cmp(&other.significant_text())
                }
                (left, right) => match (self.as_f64(), other.as_f64()) {
                    (Some(left), Some(right)) => compare_floats(left, right),
                    _ => left.cmp(&right),
                },
            },
        }
    }
}

#[inline]
fn unpadded(text: &str) -> &str {
    &text[..text
        .bytes()
        .rposition(|byte| byte != b' ')
        .map_or(0, |last| last + 1)]
}

/// The order of the unpadded strings. Most differ before either's padding, which then need not be measured.
fn compare_padded(left: &str, right: &str) -> Ordering {
    match left
        .bytes()
        .zip(right.bytes())
        .find(|(left, right)| left != right)
    {
        Some((left, right)) if left != b' ' && right != b' ' => left.cmp(&right),
        None if left.len() == right.len() => Ordering::Equal,
        _ => unpadded(left).cmp(unpadded(right)),
    }
}

pub(crate) fn compare_floats(left: f64, right: f64) -> Ordering {
    left.partial_cmp(&right)
        .unwrap_or_else(|| left.is_nan().cmp(&right.is_nan()))
}

impl Ord for Value {
    #[inline]
    fn cmp(&self, other: &Value) -> Ordering {
        match (self, other) {
            (Value::Int4(left), Value::Int4(right)) => left.cmp(right),
            (Value::Int8(left), Value::Int8(right)) => left.cmp(right),
            (Value::Text(left), Value::Text(right)) => left.as_bytes().cmp(right.as_bytes()),
            _ => self.compare_uncommon(other),
        }
    }
}

impl PartialOrd for Value {
    #[inline]
    fn partial_cmp(&self, other: &Value) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Value) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match *self {
            Value::Int4(number) => state.write_i64(number.into()),
            Value::Int8(number) => state.write_i64(number),
            _ => self.hash_uncommon(state),
        }
    }
}

impl Value {
    fn hash_uncommon<H: Hasher>(&self, state: &mut H) {
        match self {
            Value::Null => state.write_u8(0),
            Value::Bool(value) => value.hash(state),
            Value::Int2(number) => state.write_i64((*number).into()),
            Value::Text(_) | Value::Bpchar(_) | Value::Citext(_) => {
                self.significant_text().hash(state)
            }
            Value::Oid(oid) => oid.hash(state),
            Value::Date(date) => date.hash(state),
            Value::Timestamp(timestamp) | Value::TimestampTz(timestamp) => timestamp.hash(state),
            Value::Uuid(bytes) => bytes.hash(state),
            _ => {
                let mut bytes = Vec::with_capacity(32);
                key::encode(self, key::Order::ASCENDING, &mut bytes);
                state.write(&bytes);
            }
        }
    }
}
