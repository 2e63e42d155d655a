//! Relations that are computed when they are read. To the planner they are ordinary relations, and reading one takes
//! no lock on anything that it describes.
//!
//! One declaration gives a relation its place in the catalog, its columns and its rows. A family of them is a constant
//! listed in [`FAMILIES`]: made by [`relations!`] if it gives whole rows, or by [`projections!`] if it gives an
//! expression for each column.
//!
//! A declaration covers every version of PostgreSQL. `since V16` after a relation's OID, and `#[since(V16)]` or
//! `#[before(V17)]` in front of a column, say which have it. A column that moves or changes its type is declared twice.

mod acl;
mod activity;
mod estimators;
mod first_catalog;
mod functions;
mod history;
mod identity;
mod information_schema;
pub(crate) mod large_objects;
mod locks;
mod pg_catalog;
mod projection;
mod reader;
mod routines;
mod row_types;
mod support_functions;
mod xmin;

use crate::context::{Context, Lookup};
use std::collections::HashMap;
use std::sync::LazyLock;

use lockpoint_planner::catalog::{Column, Persistence, Relation, RelationKind};
use lockpoint_planner::plan::SystemScan;
use lockpoint_types::{Builtin, Error, Oid, PostgresVersion, Result, Type, Value, Versions};

pub(crate) use estimators::Estimate;
pub(crate) use first_catalog::first_catalog;
pub(crate) use functions::view_functions;
pub(crate) use identity::Identity;
use information_schema::supporting_objects;
pub(crate) use pg_catalog::text_search::{TSVECTOR_UPDATE_TRIGGER, TSVECTOR_UPDATE_TRIGGER_COLUMN};
pub(crate) use pg_catalog::{Layout, ObjectAddress};
use projection::projections;
pub(crate) use routines::{built_in_routine, built_in_routine_named, oid_of as routine_oid};

pub(crate) use self::information_schema::STANDARD_HELPERS;

const FAMILIES: &[&[SystemRelation]] = &[
    activity::RELATIONS,
    history::RELATIONS,
    large_objects::RELATIONS,
    large_objects::STORED,
    locks::RELATIONS,
];

const FUNCTIONS: &[&[Builtin]] = &[
    identity::FUNCTIONS,
    locks::FUNCTIONS,
    pg_catalog::STATISTICS_FUNCTIONS,
    pg_catalog::extensions::FUNCTIONS,
];

/// The columns that a query reads, as a set of bits by position.
pub(crate) type Wanted = u128;

type Rows = Vec<Vec<Value>>;

pub(crate) struct SystemRelation {
    pub oid: Oid,
    pub schema: Oid,
    pub name: &'static str,
    pub versions: Versions,
    /// Those of all versions. `rows` is given positions among these.
    pub columns: &'static [SystemColumn],
    /// The columns by which `rows` can find rows without listing all of them.
    pub lookups: &'static [&'static str],
    /// Its rows have only the columns that are wanted.
    pub rows: fn(&Context, Lookup, Wanted) -> Result<Rows>,
}

pub(crate) struct SystemColumn {
    pub name: &'static str,
    pub ty: Type,
    pub versions: Versions,
}

impl SystemRelation {
    /// The columns that a version has, each with its position in the declaration.
    fn columns_in(&self, version: PostgresVersion) -> impl Iterator<Item = (usize, &SystemColumn)> {
        self.columns
            .iter()
            .enumerate()
            .filter(move |(_, column)| column.versions.contains(version))
    }
}

/// Declares a family of system relations.
///
/// ```text
/// relations! {
///     pub const RELATIONS(session, lookup);
///
///     PG_CATALOG.pg_namespace = 2615 (oid: OID, nspname: NAME) by (oid) { an iterator of [Value; 2] }
/// }
/// ```
///
/// A body may use `?`, and the compiler checks the width of its rows.
macro_rules! relations {
    (
        $visibility:vis const $family:ident($cx:ident, $lookup:ident);
        $(
            $(#[doc = $doc:literal])*
            $schema:ident.$name:ident = $oid:literal $(since $since:ident)?
            ($($(#[$bound:ident($version:ident)])* $column:ident: $ty:ident),* $(,)?) $(by ($($key:ident),*))?
            $body:block
        )*
    ) => {
        $visibility const $family: &[$crate::system::SystemRelation] = &[$({
            const COLUMNS: &[$crate::system::SystemColumn] = &[$($crate::system::SystemColumn {
                name: stringify!($column),
                ty: lockpoint_types::Type::$ty,
                versions: lockpoint_types::Versions::ALL$(.$bound(lockpoint_types::PostgresVersion::$version))*,
            }),*];
            $crate::system::SystemRelation {
                oid: $oid,
                schema: $schema,
                name: stringify!($name),
                versions: lockpoint_types::Versions::ALL$(.since(lockpoint_types::PostgresVersion::$since))?,
                columns: COLUMNS,
                lookups: &[$($(stringify!($key)),*)?],
                rows: |$cx, $lookup, wanted| {
                    let _ = (&$cx, &$lookup);
                    let rows = $body;
                    Ok(rows.into_iter().map(|row: [lockpoint_types::Value; COLUMNS.len()]| $crate::system::only(wanted, row)).collect())
                },
            }
        }),*];
    };
}
use relations;

fn only(wanted: Wanted, row: impl IntoIterator<Item = Value>) -> Vec<Value> {
    let columns = row.into_iter().enumerate();
    let kept = columns.filter(|(position, _)| wanted >> position & 1 == 1);
    kept.map(|(_, value)| value).collect()
}

fn all() -> impl Iterator<Item = &'static SystemRelation> {
    FAMILIES
        .iter()
        .chain(pg_catalog::FAMILIES)
        .chain(information_schema::FAMILIES)
        .copied()
        .flatten()
}

/// The functions that describe the catalog and the server.
pub(crate) fn functions() -> impl Iterator<Item = &'static [Builtin]> {
    FUNCTIONS.iter().chain(functions::FAMILIES).copied()
}

/// Their definitions, for the catalog that every database starts with.
fn definitions(version: PostgresVersion) -> impl Iterator<Item = Relation> {
    all()
        .filter(move |system| system.versions.contains(version))
        .map(move |system| {
            let position = |name: &&str| {
                system
                    .columns_in(version)
                    .position(|(_, column)| column.name == *name)
            };
            Relation {
                oid: system.oid,
                schema: system.schema,
                name: system.name.to_owned(),
                kind: RelationKind::System {
                    lookups: system.lookups.iter().filter_map(position).collect(),
                },
                persistence: Persistence::Permanent,
                columns: system
                    .columns_in(version)
                    .map(|(_, column)| Column::new(column.name, column.ty, -1))
                    .collect(),
                row_type: row_types::of(system.oid),
                storage: 0,
                options: Vec::new(),
                dump_only: Default::default(),
                row_security: Default::default(),
                hierarchy: Default::default(),
            }
        })
}

/// Each row has the columns of `scan`, in their order.
pub(crate) fn rows(cx: &Context, scan: &SystemScan, lookup: Lookup) -> Result<Rows> {
    static BY_OID: LazyLock<HashMap<Oid, &SystemRelation>> =
        LazyLock::new(|| all().map(|it| (it.oid, it)).collect());
    let system = BY_OID
        .get(&scan.relation.oid)
        .ok_or_else(|| Error::internal("a system relation has no rows"))?;
    if lookup.as_ref().is_some_and(|(_, key)| key.is_null()) {
        return Ok(Vec::new());
    }
    let version = cx.settings().postgres;
    let declared: Vec<usize> = system
        .columns_in(version)
        .map(|(position, _)| position)
        .collect();
    let mut wanted: Wanted = 0;
    let mut wants_xmin = false;
    for (position, _) in &scan.columns {
        match declared.get(*position) {
            Some(position) => wanted |= 1 << position,
            None => wants_xmin = true,
        }
    }
    let lookup = lookup.map(|(position, key)| (declared[position], key));
    if !wants_xmin {
        return (system.rows)(cx, lookup, wanted);
    }
    let object: Wanted = 1 << xmin::object_column(system);
    let position = (wanted & (object - 1)).count_ones() as usize;
    let mut rows = (system.rows)(cx, lookup, wanted | object)?;
    xmin::append(cx, system, position, &mut rows)?;
    if wanted & object == 0 {
        for row in &mut rows {
            row.remove(position);
        }
    }
    Ok(rows)
}
