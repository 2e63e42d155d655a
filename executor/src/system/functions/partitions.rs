//! The functions that describe partitioned tables and their partitions.

use std::sync::Arc;

use lockpoint_planner::catalog::{Catalog, PartitionStrategy, Relation};
use lockpoint_planner::partition::PartitionMap;
use lockpoint_types::{Call, Oid, Result, TypeCatalog, Value, bail, builtins, partition_hash};

use crate::context::Context;
use crate::eval;
use crate::system::reader::Reader;

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn pg_get_partkeydef(table: oid) -> text {
        Reader::for_call(call, |reader| match reader.catalog.relation(table) {
            Some(table) => reader.definitions(false).partition_key(table),
            None => Ok(None),
        })
    }
    stable fn pg_get_partition_constraintdef(partition: oid) -> text {
        Reader::for_call(call, |reader| match reader.catalog.relation(partition) {
            Some(partition) => reader.definitions(false).partition_constraint(partition),
            None => Ok(None),
        })
    }
    volatile fn pg_partition_ancestors(relation: regclass) -> setof regclass(relid: regclass) {
        let catalog = Context::of(call.env)?.catalog();
        lineage(&catalog, relation).map(|member| Value::Oid(member.oid)).collect::<Vec<_>>()
    }
    immutable fn pg_partition_root(relation: regclass) -> regclass {
        let catalog = Context::of(call.env)?.catalog();
        lineage(&catalog, relation).last().map(|root| root.oid)
    }
    volatile fn pg_partition_tree(rootrelid: regclass) -> table(relid: regclass, parentrelid: regclass, isleaf: bool, level: int4) {
        let catalog = Context::of(call.env)?.catalog();
        let depth = |member: Oid| catalog.partition_lineage(member).count() as i32;
        let root = lineage(&catalog, rootrelid).next();
        let members = root.into_iter().flat_map(|root| [vec![root], catalog.descendants(root.oid)].concat());
        members.map(|member| [
            Value::Oid(member.oid),
            member.partition_of().map_or(Value::Null, Value::Oid),
            (!member.is_partitioned()).into(),
            (depth(member.oid) - depth(rootrelid)).into(),
        ]).collect::<Vec<_>>()
    }
    immutable fn satisfies_hash_partition(table: nullable<oid>, modulus: nullable<int4>, remainder: nullable<int4>, _key: variadic<any>) -> bool {
        match (table, modulus, remainder) {
            (Some(table), Some(modulus), Some(remainder)) => has_remainder(call, table, modulus, remainder),
            _ => Ok(false),
        }
    }
}

/// Empty for a relation that neither is a partition nor is partitioned.
fn lineage(catalog: &Catalog, relation: Oid) -> impl Iterator<Item = &Arc<Relation>> {
    (catalog.partition_lineage(relation))
        .filter(|member| member.is_partitioned() || member.partition_of().is_some())
}

fn has_remainder(call: &Call, table: Oid, modulus: i32, remainder: i32) -> Result<bool> {
    const KEY_START: usize = 3;
    if !(0..modulus).contains(&remainder) {
        bail!(
            INVALID_PARAMETER_VALUE,
            "remainder for hash partition must be at least zero and less than modulus"
        );
    }
    let keys = Reader::for_call(call, |reader| {
        let is_hashed = |table: &&Arc<Relation>| {
            table
                .hierarchy
                .key
                .as_ref()
                .is_some_and(|key| key.strategy == PartitionStrategy::Hash)
        };
        match reader.catalog.relation(table).filter(is_hashed) {
            Some(table) => Ok(PartitionMap::of(reader.context, table)?.keys),
            None => bail!(
                INVALID_PARAMETER_VALUE,
                "the relation with OID {table} is not a hash partitioned table"
            ),
        }
    })?;
    let cx = Context::of(call.env)?;
    let catalog = cx.catalog();
    let types = call.types[KEY_START..]
        .iter()
        .map(|&ty| catalog.base_type(ty));
    if !types.eq(keys
        .iter()
        .map(|key| catalog.base_type(key.uncollated().ty)))
    {
        bail!(
            INVALID_PARAMETER_VALUE,
            "the values do not have the number and the types of the partition key's columns"
        );
    }
    let mut values = Vec::new();
    for (key, value) in keys.iter().zip(&call.args[KEY_START..]) {
        values.push(eval::compared_as(cx, key, value)?.into_owned());
    }
    Ok(partition_hash::of_key(&values, call.env)? % modulus as u64 == remainder as u64)
}
