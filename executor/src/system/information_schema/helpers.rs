//! The functions behind PostgreSQL's standard views. They are undocumented, but drivers and migration tools call them.

use std::sync::Arc;

use lockpoint_planner::catalog::{Definition, Function, KeySource, Language, ParameterMode};
use lockpoint_types::{Call, Oid, Result, Type, builtins};

use super::data_type::DataType;
use crate::instance::INFORMATION_SCHEMA;
use crate::system::reader::Reader;
use crate::system::routines::{internal, parameter};

const FIRST_HELPER: Oid = 13_020;

builtins! {
    pub(crate) const FUNCTIONS(call);

    immutable fn _pg_char_max_length(ty: oid, typmod: int4) -> int4 { about(call, ty, typmod, |it| it.maximum_length()) }
    immutable fn _pg_char_octet_length(ty: oid, typmod: int4) -> int4 { about(call, ty, typmod, |it| it.octet_length())? }
    immutable fn _pg_numeric_precision(ty: oid, typmod: int4) -> int4 { about(call, ty, typmod, |it| it.precision()) }
    immutable fn _pg_numeric_precision_radix(ty: oid, typmod: int4) -> int4 { about(call, ty, typmod, |it| it.radix()) }
    immutable fn _pg_numeric_scale(ty: oid, typmod: int4) -> int4 { about(call, ty, typmod, |it| it.scale()) }
    immutable fn _pg_datetime_precision(ty: oid, typmod: int4) -> int4 { about(call, ty, typmod, |it| it.datetime_precision()) }
    immutable fn _pg_interval_type(ty: oid, typmod: int4) -> text { about(call, ty, typmod, |it| it.interval_fields()) }

    /// Which key of the index a column of its table is.
    stable fn _pg_index_position(index: oid, column: int2) -> int4 {
        Reader::for_call(call, |reader| {
            let keys = reader.catalog.relation(index).and_then(|it| it.as_index()).into_iter().flat_map(|it| &it.keys);
            let is_column = |source: &KeySource| matches!(*source, KeySource::Column(at) if at + 1 == column as usize);
            Ok(keys.zip(1..).find(|(key, _)| is_column(&key.source)).map(|(_, number): (_, i32)| number))
        })
    }
}

fn about<T>(call: &Call, ty: Oid, typmod: i32, answer: impl FnOnce(DataType) -> T) -> Result<T> {
    Reader::for_call(call, |reader| {
        Ok(answer(reader.data_type(Type(ty), typmod)))
    })
}

/// Those that are written in SQL or PL/pgSQL.
pub(super) fn routines() -> impl Iterator<Item = Definition> {
    let expand_array = {
        let parameters = vec![
            parameter("", Type::ANYARRAY, ParameterMode::In),
            parameter("x", Type::ANYELEMENT, ParameterMode::Out),
            parameter("n", Type::INT4, ParameterMode::Out),
        ];
        let body = "SELECT element, place::int FROM pg_catalog.unnest($1) WITH ORDINALITY AS numbered (element, place)";
        Function {
            returns_set: true,
            body: body.to_owned(),
            ..internal("_pg_expandarray".to_owned(), parameters, Type::RECORD)
        }
    };
    // These take a row of `pg_attribute` and one of `pg_type`, and look through a domain.
    let of_column = |name: &str, returns, of_domain, otherwise| Function {
        language: Language::PlPgSql,
        body: format!(
            "BEGIN RETURN CASE $2.typtype WHEN 'd' THEN $2.{of_domain} ELSE $1.{otherwise} END; END"
        ),
        ..internal(
            name.to_owned(),
            vec![parameter("", Type::RECORD, ParameterMode::In); 2],
            returns,
        )
    };
    let routines = [
        expand_array,
        of_column("_pg_truetypid", Type::OID, "typbasetype", "atttypid"),
        of_column("_pg_truetypmod", Type::INT4, "typtypmod", "atttypmod"),
    ];
    (routines.into_iter().zip(FIRST_HELPER..)).map(|(function, oid)| {
        Definition::Function(Arc::new(Function {
            oid,
            schema: INFORMATION_SCHEMA,
            ..function
        }))
    })
}
