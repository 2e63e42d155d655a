//! The type names that a signature in [`builtins!`](crate::builtins!) may use, and the Rust types behind them.

#![expect(non_camel_case_types, reason = "signatures spell types as SQL does")]

use std::marker::PhantomData;
use std::sync::Arc;

use crate::extension::cube::Cube;
use crate::geometry::{Circle, Geometry, Line, Path, Point, Polygon, Rectangle, Segment};
use crate::text_search::TsQuery;
use crate::{
    Array, Date, EnumValue, Inet, Interval, Jsonb, Numeric, Oid, Range, Record, Result, Text, Time,
    TimeTz, Timestamp, Type, Value,
};

pub trait SqlType {
    const TYPE: Type;
    const NULLABLE: core::primitive::bool = false;
    const VARIADIC: core::primitive::bool = false;

    /// What a parameter of this type is in the function's body.
    type Argument<'a>;

    /// Takes the argument from the front of `args`, unless it is NULL or of another type.
    fn argument(args: &[Value]) -> Option<Self::Argument<'_>>;
}

/// A Rust type that a function declared to return `S` may give.
pub trait IntoSql<S> {
    fn into_sql(self) -> Result<Value>;
}

impl<S> IntoSql<S> for Value {
    #[inline]
    fn into_sql(self) -> Result<Value> {
        Ok(self)
    }
}

impl<S, T: IntoSql<S>> IntoSql<S> for Option<T> {
    #[inline]
    fn into_sql(self) -> Result<Value> {
        self.map_or(Ok(Value::Null), T::into_sql)
    }
}

impl<S, T: IntoSql<S>> IntoSql<S> for Result<T> {
    #[inline]
    fn into_sql(self) -> Result<Value> {
        self?.into_sql()
    }
}

/// Each group: the SQL types; the variant that holds them; how a body sees an argument; what a body may return.
macro_rules! sql_types {
    ($($($name:ident = $ty:ident),+ => $variant:ident $argument:tt $results:tt;)*) => {
        $($(sql_types!(@one $name $ty $variant $argument $results);)+)*
    };
    (@one $name:ident $ty:ident $variant:ident ($held:ident -> $argument:ty = $view:expr) [$($result:ty),*]) => {
        pub enum $name {}

        impl SqlType for $name {
            const TYPE: Type = Type::$ty;
            type Argument<'a> = $argument;

            #[inline]
            fn argument(args: &[Value]) -> Option<Self::Argument<'_>> {
                match args.first() {
                    Some(Value::$variant($held)) => Some($view),
                    _ => None,
                }
            }
        }

        $(impl IntoSql<$name> for $result {
            #[inline]
            fn into_sql(self) -> Result<Value> {
                Ok(Value::$variant(self.into()))
            }
        })*
    };
}

sql_types! {
    bool = BOOL => Bool (held -> core::primitive::bool = *held) [core::primitive::bool];
    int2 = INT2 => Int2 (held -> i16 = *held) [i16];
    int4 = INT4 => Int4 (held -> i32 = *held) [i32];
    int8 = INT8 => Int8 (held -> i64 = *held) [i64];
    float4 = FLOAT4 => Float4 (held -> f32 = *held) [f32];
    float8 = FLOAT8 => Float8 (held -> f64 = *held) [f64];
    numeric = NUMERIC => Numeric (held -> &'a Numeric = held) [Numeric];
    text = TEXT, varchar = VARCHAR, name = NAME, cstring = CSTRING, json = JSON, jsonpath = JSONPATH,
        refcursor = REFCURSOR, pg_snapshot = PG_SNAPSHOT, txid_snapshot = TXID_SNAPSHOT, pg_ddl_command = PG_DDL_COMMAND, aclitem = ACLITEM, pg_node_tree = PG_NODE_TREE,
        ltree = LTREE, lquery = LQUERY, ltxtquery = LTXTQUERY, query_int = QUERY_INT
        => Text (held -> &'a str = held) [&str, String, &String, Text];
    bpchar = BPCHAR => Bpchar (held -> &'a str = held) [&str, String];
    citext = CITEXT => Citext (held -> &'a str = held) [&str, String];
    char = CHAR => Char (held -> u8 = *held) [u8];
    bytea = BYTEA => Bytea (held -> &'a [u8] = held) [&[u8], Vec<u8>];
    tsvector = TSVECTOR => Bytea (held -> &'a [u8] = held) [];
    tsquery = TSQUERY => TsQuery (held -> &'a TsQuery = held) [TsQuery];
    bit = BIT, varbit = VARBIT => Bits (held -> &'a str = held) [&str, String];
    oid = OID, regclass = REGCLASS, regtype = REGTYPE, regproc = REGPROC, regprocedure = REGPROCEDURE,
        regnamespace = REGNAMESPACE, regrole = REGROLE, regcollation = REGCOLLATION, xid = XID,
        regconfig = REGCONFIG, regdictionary = REGDICTIONARY, regoper = REGOPER, regoperator = REGOPERATOR => Oid (held -> Oid = *held) [Oid];
    pg_lsn = PG_LSN, xid8 = XID8, macaddr = MACADDR, macaddr8 = MACADDR8 => Unsigned (held -> u64 = *held) [u64];
    money = MONEY => Unsigned (held -> i64 = crate::money::cents(*held)) [];
    date = DATE => Date (held -> Date = *held) [Date];
    time = TIME => Time (held -> Time = *held) [Time];
    timetz = TIMETZ => TimeTz (held -> TimeTz = *held) [TimeTz];
    timestamp = TIMESTAMP => Timestamp (held -> Timestamp = *held) [Timestamp];
    timestamptz = TIMESTAMPTZ => TimestampTz (held -> Timestamp = *held) [Timestamp];
    interval = INTERVAL => Interval (held -> Interval = *held) [Interval];
    uuid = UUID => Uuid (held -> [u8; 16] = *held) [[u8; 16]];
    inet = INET, cidr = CIDR => Inet (held -> Inet = *held) [Inet];
    jsonb = JSONB, hstore = HSTORE => Jsonb (held -> &'a Jsonb = held) [Jsonb];
    vector = VECTOR => Vector (held -> &'a [f32] = held) [];
    cube = CUBE, earth = EARTH => Cube (held -> &'a Cube = held) [Cube];
    anyenum = ANYENUM => Enum (held -> EnumValue = held.clone()) [EnumValue];
    anyarray = ANYARRAY, anycompatiblearray = ANYCOMPATIBLEARRAY, text_array = TEXT_ARRAY, name_array = NAME_ARRAY,
        int2_array = INT2_ARRAY, int4_array = INT4_ARRAY, float8_array = FLOAT8_ARRAY, oid_array = OID_ARRAY,
        aclitem_array = ACLITEM_ARRAY, char_array = CHAR_ARRAY, regtype_array = REGTYPE_ARRAY,
        float4_array = FLOAT4_ARRAY, int2vector = INT2VECTOR, oidvector = OIDVECTOR,
        ltree_array = LTREE_ARRAY, lquery_array = LQUERY_ARRAY, regdictionary_array = REGDICTIONARY_ARRAY
        => Array (held -> &'a Arc<Array> = held) [Array, Arc<Array>];
    record = RECORD => Record (held -> &'a Record = held) [Record];
    anyrange = ANYRANGE => Range (held -> &'a Range = held) [Range];
}

/// Each: the SQL type, its shape, and how a body sees an argument.
macro_rules! geometric_types {
    ($($name:ident = $ty:ident => $shape:ident ($held:ident -> $argument:ty = $view:expr);)*) => {
        $(pub enum $name {}

        impl SqlType for $name {
            const TYPE: Type = Type::$ty;
            type Argument<'a> = $argument;

            fn argument(args: &[Value]) -> Option<Self::Argument<'_>> {
                match args.first()?.as_geometry()? {
                    Geometry::$shape($held) => Some($view),
                    _ => None,
                }
            }
        }

        impl IntoSql<$name> for $shape {
            fn into_sql(self) -> Result<Value> {
                Ok(self.into())
            }
        })*
    };
}

geometric_types! {
    point = POINT => Point (held -> Point = *held);
    line = LINE => Line (held -> Line = *held);
    lseg = LSEG => Segment (held -> Segment = *held);
    r#box = BOX => Rectangle (held -> Rectangle = *held);
    path = PATH => Path (held -> &'a Path = held);
    polygon = POLYGON => Polygon (held -> &'a Polygon = held);
    circle = CIRCLE => Circle (held -> Circle = *held);
}

macro_rules! open_types {
    ($($name:ident = $ty:ident),*) => {
        $(pub enum $name {}

        impl SqlType for $name {
            const TYPE: Type = Type::$ty;
            type Argument<'a> = &'a Value;

            #[inline]
            fn argument(args: &[Value]) -> Option<&Value> {
                args.first().filter(|value| !value.is_null())
            }
        })*
    };
}

open_types! {
    any = ANY, anyelement = ANYELEMENT, anynonarray = ANYNONARRAY, anycompatible = ANYCOMPATIBLE, void = VOID,
    trigger = TRIGGER,
    anymultirange = ANYMULTIRANGE
}

impl IntoSql<void> for () {
    fn into_sql(self) -> Result<Value> {
        Ok(Value::VOID)
    }
}

/// A parameter that may be NULL, seen as an `Option`.
pub struct nullable<S>(PhantomData<S>);

impl<S: SqlType> SqlType for nullable<S> {
    const TYPE: Type = S::TYPE;
    const NULLABLE: core::primitive::bool = true;
    type Argument<'a> = Option<S::Argument<'a>>;

    #[inline]
    fn argument(args: &[Value]) -> Option<Self::Argument<'_>> {
        if args.first()?.is_null() {
            Some(None)
        } else {
            S::argument(args).map(Some)
        }
    }
}

/// A last parameter that takes the remaining arguments.
pub struct variadic<S>(PhantomData<S>);

impl SqlType for variadic<any> {
    const TYPE: Type = Type::ANY;
    const NULLABLE: core::primitive::bool = true;
    const VARIADIC: core::primitive::bool = true;
    type Argument<'a> = &'a [Value];

    fn argument(args: &[Value]) -> Option<&[Value]> {
        Some(args)
    }
}

impl SqlType for variadic<text_array> {
    const TYPE: Type = Type::TEXT_ARRAY;
    const VARIADIC: core::primitive::bool = true;
    type Argument<'a> = &'a Arc<Array>;

    fn argument(args: &[Value]) -> Option<&Arc<Array>> {
        text_array::argument(args)
    }
}
