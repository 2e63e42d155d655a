//! The SQL standard's views of the catalog, filled as PostgreSQL 15 fills them.
//!
//! Their columns have the types beneath the standard's domains, which is how clients are told of them anyway.

mod constraints;
mod data_type;
mod helpers;
mod privileges;
mod routines;
mod tables;
mod types;
mod usage;
mod visibility;

use std::sync::Arc;

use lockpoint_planner::catalog::{
    C_COLLATION, Definition, Domain, Function, Object, Relation, UserType, UserTypeKind,
};
use lockpoint_types::{Oid, Type};

pub(crate) use self::helpers::FUNCTIONS as STANDARD_HELPERS;
use super::SystemRelation;
use super::pg_catalog::relation_kind;
use super::reader::Reader;
use crate::instance::INFORMATION_SCHEMA;

pub(super) const FAMILIES: &[&[SystemRelation]] = &[
    constraints::RELATIONS,
    privileges::GRANTS,
    privileges::RELATIONS,
    routines::RELATIONS,
    tables::RELATIONS,
    types::RELATIONS,
    usage::RELATIONS,
];

const FIRST_DOMAIN: Oid = 13_010;

/// The standard's domains, which clients cast to, and the built-in functions that are written in SQL or PL/pgSQL.
pub(crate) fn supporting_objects() -> impl Iterator<Item = Definition> {
    let domains = [
        ("cardinal_number", Type::INT4),
        ("character_data", Type::VARCHAR),
        ("sql_identifier", Type::NAME),
        ("time_stamp", Type::TIMESTAMPTZ),
        ("yes_or_no", Type::VARCHAR),
    ];
    let domains =
        domains
            .into_iter()
            .zip((FIRST_DOMAIN..).step_by(2))
            .map(|((name, base), oid)| {
                let collation = if matches!(base, Type::VARCHAR | Type::NAME) {
                    C_COLLATION
                } else {
                    0
                };
                let kind = UserTypeKind::Domain(Domain {
                    base,
                    typmod: -1,
                    collation,
                    not_null: false,
                    default: None,
                });
                let ty = Type(oid);
                let array = Type(oid + 1);
                let name = name.to_owned();
                Definition::Type(Arc::new(UserType {
                    has_stray_keys: false,
                    ty,
                    array,
                    schema: INFORMATION_SCHEMA,
                    name,
                    kind,
                }))
            });
    let suppress_redundant_updates = Function {
        oid: 1291,
        language: lockpoint_planner::catalog::Language::PlPgSql,
        volatility: lockpoint_types::Volatility::Volatile,
        body: "BEGIN RETURN CASE WHEN NEW::text <> OLD::text THEN NEW END; END".to_owned(),
        ..super::routines::internal(
            "suppress_redundant_updates_trigger".to_owned(),
            Vec::new(),
            Type::TRIGGER,
        )
    };
    domains
        .chain(helpers::routines())
        .chain([Definition::Function(Arc::new(suppress_redundant_updates))])
}

fn yes_or_no(holds: bool) -> &'static str {
    if holds { "YES" } else { "NO" }
}

/// Overloads share a name, so the standard adds one that is unique.
fn specific_name(function: &Function) -> String {
    format!("{}_{}", function.name, function.oid)
}

/// The relations that the standard counts as tables: tables and views, and no other session's.
fn tables<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Object, &'a Relation)> {
    reader.relations().filter(|(object, it)| {
        matches!(relation_kind(it), b'r' | b'p' | b'v')
            && !reader.is_other_temp_schema(it.schema)
            && reader.sees(object)
    })
}
