//! Inheritance and partitioning.

use lockpoint_planner::catalog::{KeySource, PG_CATALOG, PartitionBound, PartitionStrategy};
use lockpoint_planner::partition::PartitionMap;
use lockpoint_types::{Type, Value};

use super::{NodeTree, number, vector};
use crate::system::projections;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_inherits = 2611 by (inhrelid: Oid, inhparent: Dependency)
    for (heir, place, parent) in reader.relations().flat_map(|(_, heir)| {
        heir.hierarchy.parents.iter().enumerate().map(|(place, parent)| (heir.oid, place, *parent))
    }) => {
        inhrelid: oid = heir,
        inhparent: oid = parent,
        inhseqno: int4 = place as i32 + 1,
        inhdetachpending: bool = false,
    }

    PG_CATALOG.pg_partitioned_table = 3350 by (partrelid: Oid)
    for (table, key) in reader.objects().filter_map(|it| Some((it.as_relation()?, it.as_relation()?.hierarchy.key.as_ref()?))) => {
        partrelid: oid = table.oid,
        partstrat: char = match key.strategy {
            PartitionStrategy::Range => b'r',
            PartitionStrategy::List => b'l',
            PartitionStrategy::Hash => b'h',
        },
        partnatts: int2 = key.parts.len() as i16,
        partdefid: oid = (reader.catalog.heirs(table.oid))
            .find(|heir| heir.hierarchy.bound == Some(PartitionBound::Default))
            .map_or(0, |default| default.oid),
        partattrs: int2vector = vector(Type::INT2, key.parts.iter().map(|part| match part.source {
            KeySource::Column(position) => number(position).into(),
            KeySource::Expression(_) => Value::Int2(0),
        })),
        partclass: oidvector = {
            let values = PartitionMap::of(reader.context, table)?.keys;
            vector(Type::OID, key.parts.iter().zip(values).map(|(part, value)| {
                let method = key.strategy.index_method();
                let class = reader.catalog.operator_class(method, part.operator_class.as_deref(), value.uncollated().ty);
                Value::Oid(class.map_or(0, |class| class.oid))
            }))
        },
        partcollation: oidvector = {
            let values = PartitionMap::of(reader.context, table)?.keys;
            vector(Type::OID, key.parts.iter().zip(values).map(|(part, value)| {
                let value = value.uncollated();
                let named = [part.collation, value.collation].into_iter().find(|&collation| collation != 0);
                Value::Oid(named.unwrap_or_else(|| reader.catalog.type_collation(value.ty)))
            }))
        },
        partexprs: pg_node_tree = NodeTree::of(key.parts.iter().filter_map(super::indexes::expression), None),
    }
}
