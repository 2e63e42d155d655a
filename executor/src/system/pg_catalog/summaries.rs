//! The views that list relations by name, for people to read.

use lockpoint_planner::catalog::{Extent, PG_CATALOG, Privilege};

use super::relations::{has_triggers, is_populated, kind};
use crate::operator::write;
use crate::system::projections;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_tables = 12_220 by (tablename: Name)
    for (object, table) in reader.relations().filter(|(_, relation)| matches!(kind(relation), b'r' | b'p')) => {
        schemaname: name = reader.schema_name(table.schema),
        tablename: name = &table.name,
        tableowner: name = reader.role_name(object.owner),
        tablespace: name,
        hasindexes: bool = reader.catalog.indexes(table.oid).next().is_some(),
        hasrules: bool = reader.catalog.rules(table.oid).next().is_some(),
        hastriggers: bool = has_triggers(reader.catalog, table),
        rowsecurity: bool = table.row_security.is_enabled,
    }

    PG_CATALOG.pg_views = 12_221 by (viewname: Name)
    for (object, view) in reader.relations().filter(|(_, relation)| kind(relation) == b'v') => {
        schemaname: name = reader.schema_name(view.schema),
        viewname: name = &view.name,
        viewowner: name = reader.role_name(object.owner),
        definition: text = reader.definitions(false).view(view),
    }

    PG_CATALOG.pg_matviews = 12_222 by (matviewname: Name)
    for (object, view) in reader.relations().filter(|(_, relation)| kind(relation) == b'm') => {
        schemaname: name = reader.schema_name(view.schema),
        matviewname: name = &view.name,
        matviewowner: name = reader.role_name(object.owner),
        tablespace: name,
        hasindexes: bool = reader.catalog.indexes(view.oid).next().is_some(),
        ispopulated: bool = is_populated(view),
        definition: text = reader.definitions(false).view(view),
    }

    PG_CATALOG.pg_indexes = 12_223 by (indexname: Name, tablename: ParentName)
    for (index, _, table) in reader.indexes() => {
        schemaname: name = reader.schema_name(table.schema),
        tablename: name = &table.name,
        indexname: name = &index.name,
        tablespace: name,
        indexdef: text = reader.definitions(false).index(index),
    }

    PG_CATALOG.pg_sequences = 12_224 by (sequencename: Name)
    for (object, relation, sequence) in reader.relations().filter_map(|(object, it)| Some((object, it, it.as_sequence()?))) => {
        schemaname: name = reader.schema_name(relation.schema),
        sequencename: name = &relation.name,
        sequenceowner: name = reader.role_name(object.owner),
        data_type: regtype = sequence.ty.0,
        start_value: int8 = sequence.start,
        min_value: int8 = sequence.min,
        max_value: int8 = sequence.max,
        increment_by: int8 = sequence.increment,
        cycle: bool = sequence.cycle,
        cache_size: int8 = sequence.cache,
        last_value: int8 = match reader.cx.require(&[Privilege::Select, Privilege::Usage], relation.oid, &Extent::Whole) {
            Ok(()) => write::sequence::last_value(reader.cx, relation.oid)?,
            Err(_) => None,
        },
    }
}
