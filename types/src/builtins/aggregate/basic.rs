//! Aggregates that count, pick or collect their input.

use super::summary::{COUNT, GREATEST, LEAST};
use super::wrong_arguments;
use crate::builtins::bits;
use crate::{Accumulator, Array, Builtin, Call, Result, Type, Value, bail, check_size};

macro_rules! extremes {
    ($($ty:ident),*) => {
        &[$(
            Builtin::new("min", &[Type::$ty], Type::$ty, LEAST),
            Builtin::new("max", &[Type::$ty], Type::$ty, GREATEST),
        )*]
    };
}

pub(super) const EXTREMES: &[Builtin] = extremes! {
    INT2, INT4, INT8, FLOAT4, FLOAT8, NUMERIC, TEXT, BPCHAR, CITEXT, DATE, TIME, TIMETZ, TIMESTAMP, TIMESTAMPTZ,
    INTERVAL, OID, TID, XID8, PG_LSN, INET, MONEY, ANYENUM, ANYARRAY
};

pub(crate) const SINCE_16: &[Builtin] = &[Builtin::aggregate::<First>(
    "any_value",
    &[Type::ANYELEMENT],
    Type::ANYELEMENT,
)];

pub(crate) const SINCE_18: &[Builtin] = extremes! { BYTEA, RECORD };

macro_rules! with_bitwise {
    ([$($ty:ident),*] $($others:expr,)*) => {
        &[$($others,)* $(
            Builtin::aggregate::<Bitwise<'&'>>("bit_and", &[Type::$ty], Type::$ty),
            Builtin::aggregate::<Bitwise<'|'>>("bit_or", &[Type::$ty], Type::$ty),
            Builtin::aggregate::<Bitwise<'^'>>("bit_xor", &[Type::$ty], Type::$ty),
        )*]
    };
}

pub(super) const AGGREGATES: &[Builtin] = with_bitwise! {
    [INT2, INT4, INT8, BIT]
    Builtin::new("count", &[], Type::INT8, COUNT),
    Builtin::new("count", &[Type::ANY], Type::INT8, COUNT),
    Builtin::new("bool_and", &[Type::BOOL], Type::BOOL, LEAST),
    Builtin::new("every", &[Type::BOOL], Type::BOOL, LEAST),
    Builtin::new("bool_or", &[Type::BOOL], Type::BOOL, GREATEST),
    Builtin::aggregate::<Joined>("string_agg", &[Type::TEXT, Type::TEXT], Type::TEXT).accepting_nulls(),
    Builtin::aggregate::<Joined>("string_agg", &[Type::BYTEA, Type::BYTEA], Type::BYTEA).accepting_nulls(),
    Builtin::aggregate::<Collected<false>>("array_agg", &[Type::ANYNONARRAY], Type::ANYARRAY).accepting_nulls(),
    Builtin::aggregate::<Collected<true>>("array_agg", &[Type::ANYARRAY], Type::ANYARRAY).accepting_nulls(),
};

#[derive(Default)]
struct First(Value);

impl Accumulator for First {
    fn add(&mut self, call: &Call) -> Result<()> {
        if self.0.is_null() {
            self.0 = call.args[0].clone();
        }
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(self.0.clone())
    }
}

#[derive(Default)]
struct Bitwise<const OPERATOR: char>(Value);

impl<const OPERATOR: char> Accumulator for Bitwise<OPERATOR> {
    fn add(&mut self, call: &Call) -> Result<()> {
        let integers = |left: i64, right: i64| match OPERATOR {
            '&' => left & right,
            '|' => left | right,
            _ => left ^ right,
        };
        self.0 = match (&self.0, call.args) {
            (Value::Null, [first]) => first.clone(),
            (&Value::Int2(left), &[Value::Int2(right)]) => {
                Value::Int2(integers(left.into(), right.into()) as i16)
            }
            (&Value::Int4(left), &[Value::Int4(right)]) => {
                Value::Int4(integers(left.into(), right.into()) as i32)
            }
            (&Value::Int8(left), &[Value::Int8(right)]) => Value::Int8(integers(left, right)),
            (Value::Bits(left), [Value::Bits(right)]) => Value::Bits(match OPERATOR {
                '&' => bits::and(left, right)?.into(),
                '|' => bits::or(left, right)?.into(),
                _ => bits::xor(left, right)?.into(),
            }),
            _ => return wrong_arguments(call),
        };
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(self.0.clone())
    }
}

/// Each value but the first is preceded by the delimiter that came with it.
#[derive(Default)]
struct Joined(Option<Vec<u8>>);

impl Accumulator for Joined {
    fn add(&mut self, call: &Call) -> Result<()> {
        fn bytes(value: &Value) -> &[u8] {
            if let Value::Bytea(bytes) = value {
                bytes
            } else {
                value.as_str().unwrap_or_default().as_bytes()
            }
        }
        match (&mut self.0, call.args) {
            (_, [Value::Null, _]) => {}
            (None, [value, _]) => self.0 = Some(bytes(value).to_vec()),
            (Some(joined), [value, delimiter]) => {
                joined.extend_from_slice(bytes(delimiter));
                joined.extend_from_slice(bytes(value));
            }
            _ => return wrong_arguments(call),
        }
        check_size(self.0.as_ref().map_or(0, Vec::len))
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        Ok(match &self.0 {
            Some(bytes) if call.returns == Type::BYTEA => Value::Bytea(bytes[..].into()),
            Some(text) => Value::text(&*String::from_utf8_lossy(text)),
            None => Value::Null,
        })
    }

    fn heap_size(&self) -> usize {
        self.0.as_ref().map_or(0, Vec::capacity)
    }
}

#[derive(Default)]
struct Collected<const OF_ARRAYS: bool> {
    values: Vec<Value>,
    bytes: usize,
}

impl<const OF_ARRAYS: bool> Accumulator for Collected<OF_ARRAYS> {
    fn add(&mut self, call: &Call) -> Result<()> {
        let [value] = call.args else {
            return wrong_arguments(call);
        };
        match (
            value.as_array(),
            self.values.first().and_then(Value::as_array),
        ) {
            _ if !OF_ARRAYS => {}
            (None, _) => bail!(NULL_VALUE_NOT_ALLOWED, "cannot accumulate null arrays"),
            (Some(array), None) if array.is_empty() => {
                bail!(ARRAY_SUBSCRIPT_ERROR, "cannot accumulate empty arrays")
            }
            (Some(array), Some(first)) if array.dimensions() != first.dimensions() => {
                bail!(
                    ARRAY_SUBSCRIPT_ERROR,
                    "cannot accumulate arrays of different dimensionality"
                )
            }
            _ => {}
        }
        self.bytes += size_of::<Value>() + value.heap_size();
        self.values.push(value.clone());
        check_size(self.bytes)
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        let element_type = call
            .env
            .types()
            .element_type(call.returns)
            .unwrap_or(Type::UNKNOWN);
        match &self.values[..] {
            [] => Ok(Value::Null),
            arrays if OF_ARRAYS => Array::stack(element_type, arrays).map(Value::from),
            elements => Array::list(element_type, elements.to_vec()).map(Value::from),
        }
    }

    fn heap_size(&self) -> usize {
        self.bytes
    }
}
