//! Columns and their defaults.

use std::borrow::Cow;

use lockpoint_planner::catalog::{Catalog, Column, ColumnDefault, Object, PG_CATALOG, Relation};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{Oid, Type, TypeCatalog};

use super::types::Layout;
use super::{NodeTree, number, relations};
use crate::system::projections;

/// Numbered from -1 downwards.
const SYSTEM_COLUMNS: [(&str, Type); 6] = [
    ("ctid", Type::TID),
    ("xmin", Type::XID),
    ("cmin", Type::CID),
    ("xmax", Type::XID),
    ("cmax", Type::CID),
    ("tableoid", Type::OID),
];

/// Defaults are parts of their tables here, and get OIDs above any that a database gives out in practice.
pub(super) const FIRST_DEFAULT_OID: Oid = 1 << 31;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_attribute = 1249 by (attrelid: Oid)
    for (object, number, column) in reader.relations().flat_map(|(object, relation)| attributes(reader.catalog, object, relation)) => {
        attrelid: oid = object.oid(),
        attname: name = if column.dropped { format!("........pg.dropped.{number}........") } else { column.name.clone() },
        atttypid: oid = if column.dropped { 0 } else { column.ty.0 },
        #[before(V16)] attstattarget: int4 = if column.dropped || number < 0 { 0 } else { column.tuning.statistics_target.unwrap_or(-1) },
        attlen: int2 = Layout::of(reader.catalog, column.ty).length,
        attnum: int2 = number,
        #[before(V16)] attndims: int4 = i32::from(is_array(reader.catalog, column.ty)),
        #[before(V18)] attcacheoff: int4 = -1,
        atttypmod: int4 = column.typmod,
        #[since(V16)] attndims: int2 = i16::from(is_array(reader.catalog, column.ty)),
        attbyval: bool = Layout::of(reader.catalog, column.ty).by_value,
        attalign: char = Layout::of(reader.catalog, column.ty).alignment,
        attstorage: char = column.tuning.storage.unwrap_or_else(|| Layout::of(reader.catalog, column.ty).storage),
        attcompression: char = column.tuning.compression.unwrap_or(0),
        attnotnull: bool = column.not_null && !column.dropped,
        atthasdef: bool = default_sql(&column).is_some(),
        atthasmissing: bool = column.missing.is_some(),
        attidentity: char = match column.default {
            Some(ColumnDefault::Identity { always: true, .. }) => b'a',
            Some(ColumnDefault::Identity { always: false, .. }) => b'd',
            _ => 0,
        },
        attgenerated: char = match column.default {
            Some(ColumnDefault::Generated(_)) if column.is_virtual => b'v',
            Some(ColumnDefault::Generated(_)) => b's',
            _ => 0,
        },
        attisdropped: bool = column.dropped,
        attislocal: bool = !column.only_inherited,
        #[before(V16)] attinhcount: int4 = giver_count(reader.catalog, object, number, &column),
        #[since(V16)] attinhcount: int2 = giver_count(reader.catalog, object, number, &column) as i16,
        #[since(V16)] #[before(V17)] attstattarget: int2 = if column.dropped || number < 0 { 0 } else { column.tuning.statistics_target.unwrap_or(-1) as i16 },
        attcollation: oid = reader.catalog.column_collation(&column),
        #[since(V17)] attstattarget: int2 = column.tuning.statistics_target.filter(|target| *target >= 0).map(|target| target as i16),
        attacl: aclitem_array = usize::try_from(number - 1).map(|position| reader.acl_of_column(object, position)).ok(),
        attoptions: text_array = super::assignments(&column.options),
        attfdwoptions: text_array,
        attmissingval: anyarray,
    }

    PG_CATALOG.pg_attrdef = 2604 by (adrelid: Oid)
    for (table, position, sql) in reader.columns().filter_map(|(table, at, it)| Some((table, at, default_sql(it)?))) => {
        oid: oid = default_oid(table.oid, position),
        adrelid: oid = table.oid,
        adnum: int2 = number(position),
        adbin: pg_node_tree = NodeTree::of([sql], None),
    }
}

fn is_array(catalog: &Catalog, ty: Type) -> bool {
    catalog.domain(ty).is_none() && catalog.element_type(ty).is_some()
}

/// From how many parents a relation has a column.
fn giver_count(catalog: &Catalog, object: &Object, number: i16, column: &Column) -> i32 {
    match object.as_relation() {
        Some(table) if number > 0 && table.as_index().is_none() => {
            catalog.column_givers(table, &column.name).len() as i32
        }
        _ => 0,
    }
}

/// A relation's columns with their numbers, the system columns first.
fn attributes<'a>(
    catalog: &'a Catalog,
    object: &'a Object,
    relation: &'a Relation,
) -> impl Iterator<Item = (&'a Object, i16, Cow<'a, Column>)> {
    let has_system_columns = matches!(relations::kind(relation), b'r' | b'p' | b'm' | b'S');
    let system = SYSTEM_COLUMNS
        .iter()
        .enumerate()
        .rev()
        .filter(move |_| has_system_columns)
        .map(|(at, &(name, ty))| {
            (
                -number(at),
                Cow::Owned(Column {
                    not_null: true,
                    ..Column::new(name, ty, -1)
                }),
            )
        });
    let own = relation
        .columns
        .iter()
        .enumerate()
        .map(
            move |(position, column)| match stored_key_type(catalog, relation, position) {
                Some(ty) => (
                    number(position),
                    Cow::Owned(Column::new(&column.name, ty, -1)),
                ),
                None => (number(position), Cow::Borrowed(column)),
            },
        );
    system
        .chain(own)
        .map(move |(number, column)| (object, number, column))
}

fn stored_key_type(catalog: &Catalog, relation: &Relation, position: usize) -> Option<Type> {
    let index = relation.as_index()?;
    let ty = relation.columns[position].ty;
    let class = catalog.operator_class(
        index.method,
        index.keys.get(position)?.operator_class.as_deref(),
        ty,
    )?;
    class.stored_type().and_then(|stored| {
        if stored == Type::ANYELEMENT {
            catalog.element_type(ty)
        } else {
            Some(stored)
        }
    })
}

pub(in crate::system) fn default_sql(column: &Column) -> Option<&StoredSql> {
    match column.default.as_ref().filter(|_| !column.dropped)? {
        ColumnDefault::Expression(sql) | ColumnDefault::Generated(sql) => Some(sql),
        ColumnDefault::Identity { .. } => None,
    }
}

/// A position takes 11 bits, so two defaults share an OID only if their tables' OIDs are a multiple of 2^20 apart.
pub(in crate::system) fn default_oid(table: Oid, position: usize) -> Oid {
    FIRST_DEFAULT_OID | table << 11 | position as Oid
}
