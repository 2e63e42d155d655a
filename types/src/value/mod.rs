//! SQL values.
//!
//! A value knows how it sorts, hashes and is stored, so indexes and operators never consult a catalog. It does not
//! always know its SQL type: types that sort alike share a variant, and only reading and printing tell them apart.

mod identity;
mod order;

use std::sync::Arc;

use crate::extension::cube::Cube;
use crate::geometry::Geometry;
use crate::text_search::TsQuery;
use crate::{
    Array, Cut, Date, EnumValue, Inet, Interval, Jsonb, Numeric, Oid, Range, Record, Result, Time,
    TimeTz, Timestamp, bail,
};

pub(crate) use order::{Family, compare_floats};

/// A string that is cheap to clone: inline up to 15 bytes, shared beyond.
pub type Text = ecow::EcoString;

/// The most memory that one value may take.
pub const VALUE_BYTES_MAX: usize = 256 << 20;

/// How deeply arrays, records and JSON may nest. Comparing, storing and dropping a value recurse without checking
/// the stack, and rely on this bound.
pub const NESTING_MAX: usize = 400;

#[derive(Clone, Debug, Default)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    Int2(i16),
    Int4(i32),
    Int8(i64),
    Float4(f32),
    Float8(f64),
    Numeric(Numeric),
    /// `text`, `varchar`, `name`, `unknown`, and the types kept as their text: `json`, `jsonpath`, `refcursor`,
    /// `aclitem`, `pg_node_tree`, `cstring`, `void`, `ltree`, `lquery`, `ltxtquery`, `query_int` and `xml`.
    Text(Text),
    /// `character(n)`, whose trailing spaces do not count in comparisons.
    Bpchar(Text),
    /// Text that compares without regard to case.
    Citext(Text),
    /// The one-byte `"char"`.
    Char(u8),
    /// `bytea`, and `tsvector` as bytes that sort in its order.
    Bytea(Arc<[u8]>),
    /// `bit` and `varbit`, as the digits 0 and 1.
    Bits(Text),
    /// `oid`, the `reg*` types, `xid` and `cid`.
    Oid(Oid),
    /// `pg_lsn`, `xid8`, `macaddr`, `macaddr8`, and `tid` as `block << 16 | offset`.
    Unsigned(u64),
    Date(Date),
    Time(Time),
    TimeTz(TimeTz),
    Timestamp(Timestamp),
    TimestampTz(Timestamp),
    Interval(Interval),
    Uuid([u8; 16]),
    /// `inet` and `cidr`.
    Inet(Inet),
    /// `jsonb`, and `hstore` as an object of strings and nulls.
    Jsonb(Arc<Jsonb>),
    /// pgvector's `vector`.
    Vector(Arc<[f32]>),
    /// `cube` and `earth`.
    Cube(Arc<Cube>),
    Geometry(Arc<Geometry>),
    Enum(EnumValue),
    Array(Arc<Array>),
    Record(Arc<Record>),
    Range(Arc<Range>),
    TsQuery(Arc<TsQuery>),
}

const _: () = assert!(size_of::<Value>() == 24);

impl Value {
    /// What a function returns when it has nothing to return.
    pub const VOID: Value = Value::Text(Text::new());

    pub fn text(text: impl Into<Text>) -> Value {
        Value::Text(text.into())
    }

    /// `*self = other.clone()`. Between integers or times, as in most joins and groups, it costs one move.
    #[inline]
    pub fn assign(&mut self, other: &Value) {
        match (&mut *self, other) {
            (Value::Int4(own), Value::Int4(number)) => *own = *number,
            (Value::Int8(own), Value::Int8(number)) => *own = *number,
            (Value::TimestampTz(own), Value::TimestampTz(time)) => *own = *time,
            (Value::Date(own), Value::Date(date)) => *own = *date,
            _ => self.assign_uncommon(other),
        }
    }

    #[inline(never)]
    fn assign_uncommon(&mut self, other: &Value) {
        *self = other.clone();
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    pub fn as_bool(&self) -> Option<bool> {
        match *self {
            Value::Bool(value) => Some(value),
            _ => None,
        }
    }

    /// An integer of any width.
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Value::Int2(value) => Some(value.into()),
            Value::Int4(value) => Some(value.into()),
            Value::Int8(value) => Some(value),
            _ => None,
        }
    }

    /// A float of either width.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Value::Float4(value) => Some(value.into()),
            Value::Float8(value) => Some(value),
            _ => None,
        }
    }

    /// A string of any character type.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Text(text) | Value::Bpchar(text) | Value::Citext(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_array(&self) -> Option<&Array> {
        match self {
            Value::Array(array) => Some(array),
            _ => None,
        }
    }

    pub fn as_geometry(&self) -> Option<&Geometry> {
        match self {
            Value::Geometry(shape) => Some(shape),
            _ => None,
        }
    }

    pub fn as_record(&self) -> Option<&Record> {
        match self {
            Value::Record(record) => Some(record),
            _ => None,
        }
    }

    /// A copy in which `change` has been applied to every element, field and bound, innermost first, and to the whole.
    pub fn map_nested(&self, change: &mut dyn FnMut(Value) -> Result<Value>) -> Result<Value> {
        let rebuilt = match self {
            Value::Array(array) => array
                .try_map(array.element_type(), |element| element.map_nested(change))?
                .into(),
            Value::Record(record) => {
                let fields = record.values().iter().map(|field| field.map_nested(change));
                Record::new(record.shape().clone(), fields.collect::<Result<_>>()?)?.into()
            }
            Value::Range(range) if let Some((lower, upper)) = range.cuts() => {
                let mut map_cut = |cut: &Cut| match cut {
                    Cut::At(bound, side) => {
                        bound.map_nested(change).map(|bound| Cut::At(bound, *side))
                    }
                    unbounded => Ok(unbounded.clone()),
                };
                Range::between(range.ty(), map_cut(lower)?, map_cut(upper)?).into()
            }
            scalar => scalar.clone(),
        };
        change(rebuilt)
    }

    /// About how many bytes this value holds beyond its own 24, counting shared parts in full.
    pub fn heap_size(&self) -> usize {
        match self {
            Value::Text(text) | Value::Bpchar(text) | Value::Citext(text) | Value::Bits(text) => {
                text_heap_size(text)
            }
            Value::Bytea(bytes) => bytes.len(),
            Value::Vector(elements) => size_of_val(&**elements),
            Value::Cube(cube) => size_of_val(&cube.sides[..]),
            Value::Geometry(shape) => shape.heap_size(),
            Value::Numeric(number) => number.heap_size(),
            Value::Jsonb(json) => json.heap_size(),
            Value::Array(array) => array.footprint().bytes,
            Value::Record(record) => record.footprint().bytes,
            Value::Range(range) => range.heap_size(),
            Value::TsQuery(query) => query.heap_size(),
            _ => 0,
        }
    }
}

pub(crate) fn text_heap_size(text: &Text) -> usize {
    if text.len() > Text::INLINE_LIMIT {
        text.len()
    } else {
        0
    }
}

/// Refuses to build a value of `bytes` if that is over [`VALUE_BYTES_MAX`]. Call it before allocating.
pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > VALUE_BYTES_MAX {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "value exceeds the maximum size of {} MB",
            VALUE_BYTES_MAX >> 20
        );
    }
    Ok(())
}

pub(crate) fn check_nesting(depth: usize) -> Result<()> {
    if depth > NESTING_MAX {
        bail!(
            STATEMENT_TOO_COMPLEX,
            "value is nested more than {NESTING_MAX} levels deep"
        );
    }
    Ok(())
}

/// The size and depth of a container, measured once when it is built and known to be within the limits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Footprint {
    bytes: usize,
    depth: usize,
}

impl Footprint {
    pub(crate) fn of(members: &[Value]) -> Result<Footprint> {
        let mut footprint = Footprint {
            bytes: size_of_val(members) + size_of::<Array>(),
            depth: 1,
        };
        for member in members {
            footprint.include(member);
        }
        footprint.checked()
    }

    /// With one more member, or one in the place of another. The depth is never lowered.
    pub(crate) fn with(mut self, member: &Value, replaced: Option<&Value>) -> Result<Footprint> {
        match replaced {
            Some(replaced) => self.bytes = self.bytes.saturating_sub(replaced.heap_size()),
            None => self.bytes += size_of::<Value>(),
        }
        self.include(member);
        self.checked()
    }

    #[inline]
    fn include(&mut self, member: &Value) {
        self.bytes += member.heap_size();
        let depth = match member {
            Value::Array(array) => array.footprint().depth,
            Value::Record(record) => record.footprint().depth,
            _ => 0,
        };
        self.depth = self.depth.max(depth + 1);
    }

    fn checked(self) -> Result<Footprint> {
        check_size(self.bytes)?;
        check_nesting(self.depth)?;
        Ok(self)
    }
}

macro_rules! value_from {
    ($($native:ty => $variant:ident),*) => {
        $(impl From<$native> for Value {
            #[inline]
            fn from(native: $native) -> Value {
                Value::$variant(native.into())
            }
        })*
    };
}

value_from! {
    Cube => Cube, Geometry => Geometry,
    bool => Bool, i16 => Int2, i32 => Int4, i64 => Int8, f32 => Float4, f64 => Float8, Numeric => Numeric,
    &str => Text, String => Text, Text => Text, Vec<u8> => Bytea, Date => Date, Time => Time, TimeTz => TimeTz,
    Interval => Interval, Inet => Inet, Jsonb => Jsonb, Array => Array, Record => Record, Range => Range
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(native: Option<T>) -> Value {
        native.map_or(Value::Null, Into::into)
    }
}
