//! Conversions between built-in types: the contents of `pg_cast`.
//!
//! A cast's function looks at the value it is given, so one function serves every cast to its type. The planner
//! derives the other conversions: of domains, of arrays and records by their parts, and to and from strings.

use std::sync::LazyLock;

use crate::builtins;
use crate::builtins::integer::{Integer, narrow};
use crate::datetime::SECOND;
use crate::extension::{earthdistance, hstore, vector};
use crate::geometry::convert;
use crate::io::{float, scalar};
use crate::json::Document;
use crate::{
    Env, Error, Interval, Jsonb, Numeric, PostgresVersion, Result, Text, Time, TimeTz, Timestamp,
    Type, Value, Volatility, bail, bits, identifier, money, multirange, network, xml,
};

/// The least that a statement must do to get a cast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Context {
    Implicit,
    Assignment,
    Explicit,
}

/// Converts a value that is not NULL.
pub type CastFunction = fn(&Value, &dyn Env) -> Result<Value>;

#[derive(Clone, Copy, Debug)]
pub struct Cast {
    pub from: Type,
    pub to: Type,
    pub context: Context,
    /// `None` if the value is already one of the target type.
    pub function: Option<CastFunction>,
    pub volatility: Volatility,
}

impl Cast {
    /// Whether it came after the version that the server passes for. A user's cast may then take its place.
    pub fn is_newer_than_server(&self, env: &dyn Env) -> bool {
        let came_with_18 = matches!(
            (self.from, self.to),
            (Type::BYTEA, Type::INT2 | Type::INT4 | Type::INT8)
                | (Type::INT2 | Type::INT4 | Type::INT8, Type::BYTEA)
        );
        came_with_18 && PostgresVersion::V18.is_newer_than_server(env)
    }
}

/// Sorted by source and target.
pub fn all() -> &'static [Cast] {
    static CASTS: LazyLock<Vec<Cast>> = LazyLock::new(|| {
        let mut casts = declared();
        casts.sort_by_key(|cast| (cast.from, cast.to));
        casts
    });
    &CASTS
}

pub fn find(from: Type, to: Type) -> Option<&'static Cast> {
    all()
        .binary_search_by_key(&(from, to), |cast| (cast.from, cast.to))
        .ok()
        .map(|index| &all()[index])
}

/// Each line casts every type on its left to every type on its right, with a function unless the value stays as it is.
macro_rules! casts {
    ($($context:ident $($from:ident)|+ => $($to:ident)|+ $(, $volatility:ident $function:expr)?;)*) => {{
        let mut casts = Vec::new();
        $(
            let (volatility, function) = casts!(@how $($volatility $function)?);
            for from in [$(Type::$from),+] {
                casts.extend([$(Type::$to),+].map(|to| Cast { from, to, context: Context::$context, function, volatility }));
            }
        )*
        casts
    }};
    (@how) => { (Volatility::Immutable, None) };
    (@how $volatility:ident $function:expr) => { (Volatility::$volatility, Some::<CastFunction>($function)) };
}

fn declared() -> Vec<Cast> {
    casts! {
        Assignment INT4 | INT8 | FLOAT4 | FLOAT8 | NUMERIC => INT2, Immutable to_integer::<i16>;
        Implicit INT2 => INT4, Immutable to_integer::<i32>;
        Assignment INT8 | FLOAT4 | FLOAT8 | NUMERIC => INT4, Immutable to_integer::<i32>;
        Implicit INT2 | INT4 => INT8, Immutable to_integer::<i64>;
        Assignment FLOAT4 | FLOAT8 | NUMERIC => INT8, Immutable to_integer::<i64>;
        Implicit INT2 | INT4 | INT8 | NUMERIC => FLOAT4, Immutable to_float4;
        Assignment FLOAT8 => FLOAT4, Immutable to_float4;
        Implicit INT2 | INT4 | INT8 | NUMERIC | FLOAT4 => FLOAT8, Immutable to_float8;
        Implicit INT2 | INT4 | INT8 => NUMERIC, Immutable to_numeric;
        Assignment FLOAT4 | FLOAT8 => NUMERIC, Immutable to_numeric;
        Explicit INT4 => BOOL, Immutable to_bool;
        Explicit JSONB => BOOL, Immutable |json, env| unless_json_null(json, env, to_bool);
        Explicit JSONB => INT2, Immutable |json, env| unless_json_null(json, env, to_integer::<i16>);
        Explicit JSONB => INT4, Immutable |json, env| unless_json_null(json, env, to_integer::<i32>);
        Explicit BOOL | CHAR | BIT => INT4, Immutable to_integer::<i32>;
        Explicit JSONB => INT8, Immutable |json, env| unless_json_null(json, env, to_integer::<i64>);
        Explicit BIT => INT8, Immutable to_integer::<i64>;
        Explicit BYTEA => INT2, Immutable bytes_to_integer::<i16>;
        Explicit BYTEA => INT4, Immutable bytes_to_integer::<i32>;
        Explicit BYTEA => INT8, Immutable bytes_to_integer::<i64>;
        Explicit INT2 | INT4 | INT8 => BYTEA, Immutable integer_to_bytes;
        Explicit JSONB => FLOAT4, Immutable |json, env| unless_json_null(json, env, to_float4);
        Explicit JSONB => FLOAT8, Immutable |json, env| unless_json_null(json, env, to_float8);
        Explicit JSONB => NUMERIC, Immutable |json, env| unless_json_null(json, env, to_numeric);

        Implicit INT2 | INT4 | INT8 => OID | REGPROC | REGPROCEDURE | REGOPER | REGOPERATOR | REGCLASS | REGTYPE
            | REGCOLLATION | REGCONFIG | REGDICTIONARY | REGROLE | REGNAMESPACE, Immutable to_oid;
        Implicit OID => REGPROC | REGPROCEDURE | REGOPER | REGOPERATOR | REGCLASS | REGTYPE | REGCOLLATION | REGCONFIG
            | REGDICTIONARY | REGROLE | REGNAMESPACE;
        Implicit REGPROC | REGPROCEDURE | REGOPER | REGOPERATOR | REGCLASS | REGTYPE | REGCOLLATION | REGCONFIG
            | REGDICTIONARY | REGROLE | REGNAMESPACE => OID;
        Assignment OID | REGPROC | REGPROCEDURE | REGOPER | REGOPERATOR | REGCLASS | REGTYPE | REGCOLLATION | REGCONFIG
            | REGDICTIONARY | REGROLE | REGNAMESPACE => INT4, Immutable to_integer::<i32>;
        Assignment OID | REGPROC | REGPROCEDURE | REGOPER | REGOPERATOR | REGCLASS | REGTYPE | REGCOLLATION | REGCONFIG
            | REGDICTIONARY | REGROLE | REGNAMESPACE => INT8, Immutable to_integer::<i64>;
        Implicit REGPROC => REGPROCEDURE;
        Implicit REGPROCEDURE => REGPROC;
        Implicit REGOPER => REGOPERATOR;
        Implicit REGOPERATOR => REGOPER;
        Implicit TEXT | VARCHAR => REGCLASS, Stable to_regclass;
        Explicit XID8 => XID, Immutable to_oid;

        Implicit TEXT => VARCHAR;
        Implicit VARCHAR | NAME | PG_NODE_TREE => TEXT;
        Assignment NAME => VARCHAR;
        Implicit BPCHAR | CITEXT => TEXT | VARCHAR, Immutable to_text;
        Implicit CHAR => TEXT, Immutable to_text;
        Assignment CHAR => VARCHAR, Immutable to_text;
        Assignment BOOL | INET | CIDR => TEXT | VARCHAR, Immutable to_text;
        Implicit TEXT | VARCHAR => BPCHAR, Immutable to_bpchar;
        Assignment NAME | CHAR | BOOL | INET | CIDR | CITEXT => BPCHAR, Immutable to_bpchar;
        Assignment TEXT | VARCHAR | BPCHAR | BOOL | INET => CITEXT, Immutable to_citext;
        Implicit TEXT | VARCHAR | BPCHAR => NAME, Immutable to_name;
        Assignment TEXT | VARCHAR | BPCHAR => CHAR, Immutable to_char;
        Explicit INT4 => CHAR, Immutable to_char;

        Assignment TIMESTAMP => DATE, Immutable to_date;
        Assignment TIMESTAMPTZ => DATE, Stable to_date;
        Assignment TIMESTAMP | TIMETZ | INTERVAL => TIME, Immutable to_time;
        Assignment TIMESTAMPTZ => TIME, Stable to_time;
        Implicit TIME => TIMETZ, Stable to_timetz;
        Assignment TIMESTAMPTZ => TIMETZ, Stable to_timetz;
        Implicit DATE => TIMESTAMP, Immutable |value, env| wall_clock(value, env).map(Value::Timestamp);
        Assignment TIMESTAMPTZ => TIMESTAMP, Stable |value, env| wall_clock(value, env).map(Value::Timestamp);
        Implicit DATE | TIMESTAMP => TIMESTAMPTZ, Stable to_timestamptz;
        Implicit TIME => INTERVAL, Immutable to_interval;

        Implicit CIDR => INET;
        Assignment INET => CIDR, Immutable to_cidr;
        Implicit MACADDR => MACADDR8, Immutable to_macaddr8;
        Implicit MACADDR8 => MACADDR, Immutable to_macaddr;
        Implicit BIT => VARBIT;
        Implicit VARBIT => BIT;
        Explicit INT4 | INT8 => BIT, Immutable to_bits;

        Assignment JSON => JSONB, Immutable |value, _| string_of(value)?.parse::<Jsonb>().map(Value::from);
        Assignment JSONB => JSON, Immutable to_text;
        Explicit HSTORE => JSON, Immutable to_text;
        Explicit HSTORE => JSONB;
        Explicit TEXT_ARRAY => HSTORE, Immutable to_hstore;
        Assignment INT4_ARRAY | FLOAT4_ARRAY | FLOAT8_ARRAY | NUMERIC_ARRAY => VECTOR, Immutable vector::from_array;
        Implicit VECTOR => FLOAT4_ARRAY, Immutable vector::to_array;
        Implicit CUBE => EARTH, Immutable earthdistance::from_cube;
        Implicit EARTH => CUBE;

        Assignment XML => TEXT | VARCHAR;
        Assignment XML => BPCHAR, Immutable to_bpchar;
        Explicit TEXT | VARCHAR | BPCHAR => XML, Stable |value, env| xml::parse(&string_of(value)?, env);

        Explicit LSEG | BOX | POLYGON | CIRCLE => POINT, Immutable convert::to_point;
        Explicit BOX => LSEG, Immutable convert::to_segment;
        Assignment POINT => BOX, Immutable convert::to_box;
        Explicit POLYGON | CIRCLE => BOX, Immutable convert::to_box;
        Assignment POLYGON => PATH, Immutable convert::to_path;
        Assignment PATH | BOX => POLYGON, Immutable convert::to_polygon;
        Explicit CIRCLE => POLYGON, Immutable convert::to_polygon;
        Explicit BOX | POLYGON => CIRCLE, Immutable convert::to_circle;

        Assignment INT4 | INT8 | NUMERIC => MONEY, Stable to_money;
        Assignment MONEY => NUMERIC, Stable from_money;
        Explicit INT4RANGE => INT4MULTIRANGE, Immutable to_multirange;
        Explicit INT8RANGE => INT8MULTIRANGE, Immutable to_multirange;
        Explicit NUMRANGE => NUMMULTIRANGE, Immutable to_multirange;
        Explicit DATERANGE => DATEMULTIRANGE, Immutable to_multirange;
        Explicit TSRANGE => TSMULTIRANGE, Immutable to_multirange;
        Explicit TSTZRANGE => TSTZMULTIRANGE, Immutable to_multirange;
    }
}

fn to_money(value: &Value, env: &dyn Env) -> Result<Value> {
    match value {
        Value::Numeric(amount) => money::of_numeric(amount),
        integer => to_money(&to_numeric(integer, env)?, env),
    }
}

fn from_money(value: &Value, _: &dyn Env) -> Result<Value> {
    let Value::Unsigned(held) = value else {
        return Err(unexpected(value));
    };
    Ok(Numeric::scaled(money::cents(*held).into(), 2).into())
}

/// The cast from any range type that a user has defined to its multirange.
pub static TO_MULTIRANGE: Cast = Cast {
    from: Type::ANYRANGE,
    to: Type::ANYMULTIRANGE,
    context: Context::Explicit,
    function: Some(to_multirange),
    volatility: Volatility::Immutable,
};

fn to_multirange(value: &Value, env: &dyn Env) -> Result<Value> {
    let Value::Range(range) = value else {
        return Err(unexpected(value));
    };
    multirange::covering(range.ty(), multirange::spans([value], env)?)
}

#[cold]
pub(crate) fn unexpected(value: &Value) -> Error {
    Error::internal(format!(
        "cast applied to a value of the wrong type: {value:?}"
    ))
}

/// Before version 18, a JSON null cannot be cast.
fn unless_json_null(json: &Value, env: &dyn Env, cast: CastFunction) -> Result<Value> {
    let is_null = matches!(json, Value::Jsonb(json) if **json == Jsonb::Null);
    if is_null && !PostgresVersion::V18.is_newer_than_server(env) {
        return Ok(Value::Null);
    }
    cast(json, env)
}

/// The number that a `jsonb` is.
fn json_number(json: &Jsonb, ty: Type) -> Result<&Numeric> {
    match json {
        Jsonb::Number(number) => Ok(number),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "cannot cast jsonb {} to type {ty}",
            json.kind().name()
        ),
    }
}

/// The most significant byte comes first. Only a value of the full width can be negative.
fn bytes_to_integer<T: Integer + Into<Value>>(value: &Value, _: &dyn Env) -> Result<Value> {
    let Value::Bytea(bytes) = value else {
        return Err(unexpected(value));
    };
    if bytes.len() > size_of::<T>() {
        return Err(Error::out_of_range(T::TYPE));
    }
    let bits = bytes
        .iter()
        .fold(0, |bits, &byte| (bits << 8) | i64::from(byte));
    let unused = 64 - 8 * size_of::<T>();
    narrow::<T>((bits << unused) >> unused).map(T::into)
}

fn integer_to_bytes(value: &Value, _: &dyn Env) -> Result<Value> {
    match value {
        Value::Int2(integer) => Ok(integer.to_be_bytes().to_vec().into()),
        Value::Int4(integer) => Ok(integer.to_be_bytes().to_vec().into()),
        Value::Int8(integer) => Ok(integer.to_be_bytes().to_vec().into()),
        _ => Err(unexpected(value)),
    }
}

fn to_integer<T: Integer + Into<Value>>(value: &Value, _: &dyn Env) -> Result<Value> {
    // OIDs and bit strings are reinterpreted: all ones is -1 in an integer of their width.
    let reinterpret = |bits: u64| {
        if T::TYPE == Type::INT4 {
            i64::from(bits as i32)
        } else {
            bits as i64
        }
    };
    let wide = match value {
        Value::Int2(_) | Value::Int4(_) | Value::Int8(_) => value.as_i64().unwrap_or_default(),
        Value::Float4(_) | Value::Float8(_) => match value.as_f64().filter(|float| !float.is_nan())
        {
            Some(float) => return narrow::<T>(float.round_ties_even() as i128).map(T::into),
            None => return Err(Error::out_of_range(T::TYPE)),
        },
        Value::Numeric(number) => return number.to_integer::<T>(T::TYPE).map(T::into),
        Value::Jsonb(json) => {
            return json_number(json, T::TYPE)?
                .to_integer::<T>(T::TYPE)
                .map(T::into);
        }
        Value::Bool(value) => i64::from(*value),
        Value::Char(byte) => (*byte as i8).into(),
        Value::Oid(oid) => reinterpret((*oid).into()),
        Value::Bits(digits) if digits.len() > 8 * size_of::<T>() => {
            return Err(Error::out_of_range(T::TYPE));
        }
        Value::Bits(digits) => reinterpret(u64::from_str_radix(digits, 2).unwrap_or(0)),
        _ => return Err(unexpected(value)),
    };
    narrow::<T>(wide).map(T::into)
}

pub(crate) fn to_float4(value: &Value, _: &dyn Env) -> Result<Value> {
    Ok(Value::Float4(match *value {
        Value::Float8(wide) => builtins::float::narrow(wide)?,
        Value::Numeric(ref number) => float::parse(&number.to_string(), Type::FLOAT4)?,
        Value::Jsonb(ref json) => {
            float::parse(&json_number(json, Type::FLOAT4)?.to_string(), Type::FLOAT4)?
        }
        _ => value.as_i64().ok_or_else(|| unexpected(value))? as f32,
    }))
}

fn to_float8(value: &Value, _: &dyn Env) -> Result<Value> {
    Ok(Value::Float8(match value {
        Value::Float4(narrow) => f64::from(*narrow),
        Value::Numeric(number) => match number.to_f64() {
            float if float.is_normal() => float,
            _ => float::parse(&number.to_string(), Type::FLOAT8)?,
        },
        Value::Jsonb(json) => {
            float::parse(&json_number(json, Type::FLOAT8)?.to_string(), Type::FLOAT8)?
        }
        _ => value.as_i64().ok_or_else(|| unexpected(value))? as f64,
    }))
}

fn to_numeric(value: &Value, _: &dyn Env) -> Result<Value> {
    match value {
        Value::Float4(float) => Numeric::from_float(*float, f32::DIGITS).map(Value::from),
        Value::Float8(float) => Numeric::from_f64(*float).map(Value::from),
        Value::Jsonb(json) => json_number(json, Type::NUMERIC).cloned().map(Value::from),
        _ => Ok(Numeric::from(value.as_i64().ok_or_else(|| unexpected(value))?).into()),
    }
}

fn to_bool(value: &Value, _: &dyn Env) -> Result<Value> {
    match value {
        Value::Int4(number) => Ok((*number != 0).into()),
        Value::Jsonb(json) => match **json {
            Jsonb::Bool(value) => Ok(value.into()),
            _ => bail!(
                INVALID_PARAMETER_VALUE,
                "cannot cast jsonb {} to type boolean",
                json.kind().name()
            ),
        },
        _ => Err(unexpected(value)),
    }
}

fn to_oid(value: &Value, _: &dyn Env) -> Result<Value> {
    Ok(Value::Oid(match *value {
        Value::Int8(..0 | 0x1_0000_0000..) => bail!(NUMERIC_VALUE_OUT_OF_RANGE, "OID out of range"),
        Value::Unsigned(number) => number as u32,
        _ => value.as_i64().ok_or_else(|| unexpected(value))? as u32,
    }))
}

fn to_regclass(value: &Value, env: &dyn Env) -> Result<Value> {
    env.object_oid(Type::REGCLASS, &string_of(value)?)
        .map(Value::Oid)
}

/// The value as a string. For these types that is not quite what they print as.
fn string_of(value: &Value) -> Result<Text> {
    Ok(match value {
        Value::Text(text) | Value::Citext(text) => text.clone(),
        Value::Bpchar(text) => text.trim_end_matches(' ').into(),
        Value::Char(byte) => scalar::char_text(*byte).into(),
        Value::Bool(value) => value.to_string().into(),
        Value::Inet(inet) => inet.text(true).into(),
        Value::Jsonb(json) => json.to_json_text(),
        _ => return Err(unexpected(value)),
    })
}

fn to_text(value: &Value, _: &dyn Env) -> Result<Value> {
    string_of(value).map(Value::Text)
}

fn to_bpchar(value: &Value, _: &dyn Env) -> Result<Value> {
    string_of(value).map(Value::Bpchar)
}

fn to_citext(value: &Value, _: &dyn Env) -> Result<Value> {
    string_of(value).map(Value::Citext)
}

fn to_name(value: &Value, _: &dyn Env) -> Result<Value> {
    Ok(identifier::truncate(&string_of(value)?).into())
}

fn to_char(value: &Value, _: &dyn Env) -> Result<Value> {
    Ok(Value::Char(match *value {
        Value::Int4(code) => i8::try_from(code).map_err(|_| Error::out_of_range(Type::CHAR))? as u8,
        _ => scalar::parse_char(&string_of(value)?),
    }))
}

/// What the session's clocks show at a date's start or at an instant.
fn wall_clock(value: &Value, env: &dyn Env) -> Result<Timestamp> {
    match *value {
        Value::Date(date) => date.at_midnight(),
        Value::Timestamp(local) => Ok(local),
        Value::TimestampTz(instant) => env.time_zone().to_local(instant),
        _ => Err(unexpected(value)),
    }
}

fn to_date(value: &Value, env: &dyn Env) -> Result<Value> {
    Ok(wall_clock(value, env)?.date().into())
}

fn to_time(value: &Value, env: &dyn Env) -> Result<Value> {
    Ok(match value {
        Value::TimeTz(time) => time.time.into(),
        Value::Interval(interval) => Time::wrapping(interval.clock_micros()?).into(),
        _ => wall_clock(value, env)?.time().into(),
    })
}

fn to_timetz(value: &Value, env: &dyn Env) -> Result<Value> {
    let zone = env.time_zone();
    Ok(match *value {
        Value::Time(time) => {
            let today = zone
                .to_local(env.transaction_time())?
                .date()
                .at_midnight()?;
            TimeTz {
                time,
                offset: zone.offset_for_local(today.add_micros(time.0)?),
            }
            .into()
        }
        Value::TimestampTz(instant) if instant.is_finite() => {
            let offset = zone.offset_at(instant);
            TimeTz {
                time: Time::wrapping((instant.0 + i64::from(offset) * SECOND).into()),
                offset,
            }
            .into()
        }
        _ => Value::Null,
    })
}

fn to_timestamptz(value: &Value, env: &dyn Env) -> Result<Value> {
    env.time_zone()
        .to_instant(wall_clock(value, env)?)
        .map(Value::TimestampTz)
}

fn to_interval(value: &Value, _: &dyn Env) -> Result<Value> {
    if let Value::Time(time) = value {
        Ok(Interval::from_micros(time.0).into())
    } else {
        Err(unexpected(value))
    }
}

fn to_cidr(value: &Value, _: &dyn Env) -> Result<Value> {
    if let Value::Inet(inet) = value {
        Ok(inet.network().into())
    } else {
        Err(unexpected(value))
    }
}

fn to_macaddr8(value: &Value, _: &dyn Env) -> Result<Value> {
    if let Value::Unsigned(address) = *value {
        Ok(Value::Unsigned(network::widen_mac(address)))
    } else {
        Err(unexpected(value))
    }
}

fn to_macaddr(value: &Value, _: &dyn Env) -> Result<Value> {
    let Value::Unsigned(wide) = *value else {
        return Err(unexpected(value));
    };
    let address = wide >> 40 << 24 | wide & 0xFF_FFFF;
    if network::widen_mac(address) != wide {
        bail!(
            NUMERIC_VALUE_OUT_OF_RANGE,
            "macaddr8 data out of range to convert to macaddr"
        );
    }
    Ok(Value::Unsigned(address))
}

/// All 64 bits. See [`integer_to_bits`] for a target with a length.
fn to_bits(value: &Value, _: &dyn Env) -> Result<Value> {
    Ok(integer_to_bits(
        value.as_i64().ok_or_else(|| unexpected(value))?,
        64,
    ))
}

/// `integer::bit(length)`. This is the one cast that needs its target's modifier: it keeps the rightmost bits and
/// extends the sign, where fitting a bit string keeps the leftmost and pads with zeros.
pub fn integer_to_bits(integer: i64, length: i32) -> Value {
    let digits = (0..length.max(1))
        .rev()
        .map(|position| bits::digit_of(integer >> position.min(63) & 1 == 1));
    Value::Bits(digits.collect())
}

fn to_hstore(value: &Value, _: &dyn Env) -> Result<Value> {
    hstore::from_pairs(value.as_array().ok_or_else(|| unexpected(value))?).map(Value::from)
}
