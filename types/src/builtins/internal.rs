//! The names under which PostgreSQL implements its extremes and binary output, such as `int4larger` and `float8send`.
//! Older SQL calls them directly, and users' aggregates take them for steps.

use crate::{Body, Builtin, Call, Result, Type, Value, io};

const PREFIXES: &[(Type, &str)] = &[
    (Type::BOOL, "bool"),
    (Type::INT2, "int2"),
    (Type::INT4, "int4"),
    (Type::INT8, "int8"),
    (Type::FLOAT4, "float4"),
    (Type::FLOAT8, "float8"),
    (Type::NUMERIC, "numeric_"),
    (Type::TEXT, "text"),
    (Type::BYTEA, "bytea"),
    (Type::DATE, "date_"),
    (Type::TIMESTAMP, "timestamp_"),
    (Type::TIMESTAMPTZ, "timestamptz_"),
    (Type::INTERVAL, "interval_"),
    (Type::UUID, "uuid_"),
    (Type::ANYRANGE, "range_"),
    (Type::TSVECTOR, "tsvector_"),
    (Type::TSQUERY, "tsquery_"),
];

pub(super) fn send_functions() -> impl Iterator<Item = Builtin> {
    fn send(call: &Call) -> Result<Value> {
        let mut bytes = Vec::new();
        io::write_binary(&call.args[0], call.types[0], call.env, &mut bytes).map(|()| bytes.into())
    }
    PREFIXES.iter().map(|(ty, prefix)| {
        let prefix = match *ty {
            Type::TSVECTOR | Type::TSQUERY => prefix.trim_end_matches('_'),
            _ => prefix,
        };
        Builtin::new(
            format!("{prefix}send").leak(),
            std::slice::from_ref(ty),
            Type::BYTEA,
            Body::Scalar(send),
        )
    })
}

/// `int4larger`, `text_smaller` and their kin.
pub(super) fn extreme_functions() -> impl Iterator<Item = Builtin> {
    let larger = Body::Scalar(|call| {
        let is_first = call.compare(&call.args[0], &call.args[1])?.is_gt();
        Ok(call.args[usize::from(!is_first)].clone())
    });
    let smaller = Body::Scalar(|call| {
        let is_first = call.compare(&call.args[0], &call.args[1])?.is_lt();
        Ok(call.args[usize::from(!is_first)].clone())
    });
    let types = PREFIXES.iter().filter(|(ty, _)| {
        !matches!(
            *ty,
            Type::BOOL | Type::BYTEA | Type::UUID | Type::ANYRANGE | Type::TSVECTOR | Type::TSQUERY
        )
    });
    types.flat_map(move |&(ty, prefix)| {
        let joint = if ty == Type::TEXT { "_" } else { "" };
        let params = &*vec![ty; 2].leak();
        [("larger", larger), ("smaller", smaller)].map(|(suffix, body)| {
            Builtin::new(format!("{prefix}{joint}{suffix}").leak(), params, ty, body)
        })
    })
}
