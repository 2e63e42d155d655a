//! Tables, views, sequences and whatever else has a row in `pg_class`.

use lockpoint_planner::catalog::{
    Catalog, ConstraintKind, PG_CATALOG, Persistence, Relation, RelationKind, ReplicaIdentity,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::Oid;

use super::{NodeTree, assignments};
use crate::context::Context;
use crate::instance::tree_of;
use crate::system::projections;

pub(super) const HEAP_METHOD: Oid = 2;
const PAGE_BYTES: u64 = 8192;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_class = 1259 by (oid: Oid, relname: Name)
    for (object, relation) in reader.relations() => {
        oid: oid = relation.oid,
        relname: name = &relation.name,
        relnamespace: oid = relation.schema,
        reltype: oid = relation.row_type.map_or(0, |row| row.ty.0),
        reloftype: oid = 0,
        relowner: oid = object.owner,
        relam: oid = access_method(relation),
        relfilenode: oid = relation.storage as Oid,
        reltablespace: oid = 0,
        relpages: int4 = (stored_bytes(reader.cx, relation) / PAGE_BYTES) as i32,
        reltuples: float4 = if relation.storage == 0 { -1.0 } else { reader.context.statistics.row_count(relation) as f32 },
        relallvisible: int4 = 0,
        #[since(V18)] relallfrozen: int4 = 0,
        reltoastrelid: oid = 0,
        relhasindex: bool = reader.catalog.indexes(relation.oid).next().is_some(),
        relisshared: bool = is_shared(relation.oid),
        relpersistence: char = match relation.persistence {
            Persistence::Permanent => b'p',
            Persistence::Unlogged => b'u',
            Persistence::Temporary => b't',
        },
        relkind: char = kind(relation),
        relnatts: int2 = relation.columns.len() as i16,
        relchecks: int2 = {
            let constraints = reader.catalog.constraints(relation.oid);
            constraints.filter(|constraint| matches!(constraint.kind, ConstraintKind::Check(_))).count() as i16
        },
        relhasrules: bool = query_of(relation).is_some() || reader.catalog.rules(relation.oid).next().is_some(),
        relhastriggers: bool = has_triggers(reader.catalog, relation),
        relhassubclass: bool = reader.catalog.has_heirs(relation.oid),
        relrowsecurity: bool = relation.row_security.is_enabled,
        relforcerowsecurity: bool = relation.row_security.is_forced,
        relispopulated: bool = is_populated(relation),
        relreplident: char = match relation.dump_only.replica_identity {
            ReplicaIdentity::Default if matches!(relation.kind, RelationKind::Table | RelationKind::MaterializedView { .. }) => b'd',
            ReplicaIdentity::Default | ReplicaIdentity::Nothing => b'n',
            ReplicaIdentity::Full => b'f',
            ReplicaIdentity::Index(_) => b'i',
        },
        relispartition: bool = relation.partition_of().is_some(),
        relrewrite: oid = 0,
        relfrozenxid: xid = if matches!(kind(relation), b'r' | b'm') { crate::system::functions::next_xid(reader.cx) } else { 0 },
        relminmxid: xid = Oid::from(matches!(kind(relation), b'r' | b'm')),
        relacl: aclitem_array = if relation.kind == RelationKind::Composite { None } else { reader.acl_of(object)? },
        reloptions: text_array = assignments(&relation.options),
        relpartbound: pg_node_tree = NodeTree::of_bound(relation),
    }

    PG_CATALOG.pg_sequence = 2224 by (seqrelid: Oid)
    for (oid, sequence) in reader.relations().filter_map(|(_, it)| Some((it.oid, it.as_sequence()?))) => {
        seqrelid: oid = oid,
        seqtypid: oid = sequence.ty.0,
        seqstart: int8 = sequence.start,
        seqincrement: int8 = sequence.increment,
        seqmax: int8 = sequence.max,
        seqmin: int8 = sequence.min,
        seqcache: int8 = sequence.cache,
        seqcycle: bool = sequence.cycle,
    }

}

/// As `pg_class.relkind`.
pub(in crate::system) fn kind(relation: &Relation) -> u8 {
    match relation.kind {
        RelationKind::Table if relation.is_partitioned() => b'p',
        RelationKind::Index(_) if relation.is_partitioned() => b'I',
        RelationKind::Table => b'r',
        RelationKind::System { .. } if relation.is_system_table() => b'r',
        RelationKind::System { .. } | RelationKind::View(_) => b'v',
        RelationKind::Index(_) => b'i',
        RelationKind::Sequence(_) => b'S',
        RelationKind::MaterializedView { .. } => b'm',
        RelationKind::Composite => b'c',
    }
}

/// Whether it is the catalog of something that all databases share.
pub(in crate::system) fn is_shared(relation: Oid) -> bool {
    [
        1213, 1214, 1260, 1261, 1262, 2396, 2964, 3592, 6000, 6100, 6243,
    ]
    .contains(&relation)
}

fn access_method(relation: &Relation) -> Oid {
    match relation.as_index() {
        Some(index) => index.method.oid(),
        None if matches!(kind(relation), b'r' | b'm') => HEAP_METHOD,
        None => 0,
    }
}

pub(in crate::system) fn query_of(relation: &Relation) -> Option<&StoredSql> {
    match &relation.kind {
        RelationKind::View(view) => Some(&view.sql),
        RelationKind::MaterializedView { sql, .. } => Some(sql),
        _ => None,
    }
}

pub(super) fn is_populated(relation: &Relation) -> bool {
    !matches!(
        relation.kind,
        RelationKind::MaterializedView {
            populated: false,
            ..
        }
    )
}

/// PostgreSQL enforces foreign keys and deferrable keys by triggers, so `psql` looks for them only if this is true.
pub(super) fn has_triggers(catalog: &Catalog, table: &Relation) -> bool {
    catalog.triggers(table.oid).next().is_some()
        || catalog.foreign_keys_over(table.oid).next().is_some()
        || catalog
            .constraints(table.oid)
            .any(|it| it.deferrable || matches!(it.kind, ConstraintKind::ForeignKey(_)))
}

pub(in crate::system) fn stored_bytes(cx: &Context, relation: &Relation) -> u64 {
    match relation.storage {
        0 => 0,
        _ => cx
            .database()
            .data
            .space()
            .size_bytes(Some(tree_of(relation))),
    }
}
