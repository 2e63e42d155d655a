//! Lockpoint's SQL values, casts, built-in functions and errors. PostgreSQL 15 defines every answer.
//!
//! - A [`Type`] is an OID, described by a [`TypeCatalog`]. A [`Value`] is an instance of one.
//! - [`io`] reads and writes values for clients; [`key`] and [`row`] encode them for the disk, and [`terms`] takes them apart for indexes.
//! - [`cast`] and [`typmod`] convert them.
//! - [`builtins`](mod@builtins) holds the functions, operators and aggregates, each declared once in its family's file.
//!
//! Nothing here knows of tables or sessions. What a function needs from its caller, it asks of an [`Env`].

pub mod array;
mod bits;
pub mod builtins;
pub mod cast;
mod catalog;
pub mod collation;
mod datetime;
mod enumeration;
mod env;
mod error;
pub mod extension;
pub mod function;
pub mod geometry;
pub mod identifier;
pub mod io;
mod json;
pub mod key;
pub mod log;
mod money;
mod multirange;
mod network;
mod numeric;
pub mod partition_hash;
mod pattern;
pub mod period;
mod random;
mod range;
mod record;
pub mod row;
mod snapshot;
pub mod sql_json;
pub mod stack;
mod string;
mod template;
pub mod terms;
pub mod text_search;
pub mod typmod;
mod value;
mod version;
mod xml;

pub use array::Array;
pub use builtins::Summary;
pub use catalog::{BuiltinTypes, Category, EnumLabel, Oid, Type, TypeCatalog, TypeInfo, TypeKind};
pub use datetime::{Date, Interval, Time, TimeTz, Timestamp, Zone, abbreviations};
pub use enumeration::{EnumKey, EnumValue};
pub use env::{
    ByteaOutput, DateOrder, DateStyle, DefaultEnv, Env, Formats, IntervalStyle, RowVisitor,
};
pub use error::{Error, ErrorFields, Result, Severity, SqlState};
pub use function::{
    Accumulator, Body, Builtin, Call, CompareOp, Library, Placement, Rows, Series, Volatility,
    WindowRow, sql,
};
pub use json::Jsonb;
pub use network::Inet;
pub use numeric::{Numeric, SmallNumeric};
pub use pattern::like::like_prefix;
pub use random::Random;
pub use range::{Cut, Range, Side};
pub use record::{Field, Record, RecordShape};
pub use snapshot::TransactionSnapshot;
pub use value::{NESTING_MAX, Text, VALUE_BYTES_MAX, Value, check_size};
pub use version::{PostgresVersion, Versions};
