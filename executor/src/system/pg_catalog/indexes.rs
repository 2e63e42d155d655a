//! Indexes, their methods and their operator classes.

use lockpoint_planner::catalog::{
    ConstraintKind, Index, IndexKey, IndexMethod, KeySource, OPERATOR_CLASSES, OperatorClass,
    PG_CATALOG, ReplicaIdentity,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{Type, Value};

use super::relations::HEAP_METHOD;
use super::{NodeTree, number, vector};
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::reader::Reader;
use crate::system::{projections, support_functions};

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_index = 2610 by (indexrelid: Oid, indrelid: Parent)
    for (relation, index, table) in reader.indexes() => {
        indexrelid: oid = relation.oid,
        indrelid: oid = table.oid,
        indnatts: int2 = relation.columns.len() as i16,
        indnkeyatts: int2 = index.keys.len() as i16,
        indisunique: bool = index.unique || reader.catalog.temporal_key_of(relation.oid).is_some(),
        indnullsnotdistinct: bool = !index.nulls_distinct,
        indisprimary: bool = reader.catalog.constraint_of_index(relation.oid).is_some_and(|it| it.is_primary_key()),
        indisexclusion: bool = (reader.catalog.constraint_of_index(relation.oid))
            .is_some_and(|constraint| matches!(constraint.kind, ConstraintKind::Exclusion { .. })),
        indimmediate: bool = reader.catalog.constraint_of_index(relation.oid).is_none_or(|it| !it.deferrable),
        indisclustered: bool = table.dump_only.clustered_on == Some(relation.oid),
        indisvalid: bool = reader.catalog.is_valid_index(relation),
        indcheckxmin: bool = false,
        indisready: bool = true,
        indislive: bool = true,
        indisreplident: bool = table.dump_only.replica_identity == ReplicaIdentity::Index(relation.oid),
        indkey: int2vector = {
            let included = index.include.iter().map(|&position| number(position).into());
            vector(Type::INT2, key_numbers(index).chain(included))
        },
        indcollation: oidvector = {
            let keys = relation.columns.iter().take(index.keys.len());
            vector(Type::OID, keys.map(|column| Value::Oid(reader.catalog.column_collation(column))))
        },
        indclass: oidvector = vector(Type::OID, index.keys.iter().zip(&relation.columns).map(|(key, column)| {
            let class = reader.catalog.operator_class(index.method, key.operator_class.as_deref(), column.ty);
            Value::Oid(class.map_or(0, |class| class.oid))
        })),
        indoption: int2vector = vector(Type::INT2, index.keys.iter().map(order_bits)),
        indexprs: pg_node_tree = NodeTree::of(index.keys.iter().filter_map(expression), None),
        indpred: pg_node_tree = NodeTree::of(&index.predicate, None),
    }

    PG_CATALOG.pg_am = 2601
    for (oid, name) in [(HEAP_METHOD, "heap")].into_iter().chain(methods(reader).map(|it| (it.oid(), it.name()))) => {
        oid: oid = oid,
        amname: name = name,
        amhandler: regproc = reader.built_in_oid(support_functions::method_handler_name(name)),
        amtype: char = if oid == HEAP_METHOD { b't' } else { b'i' },
    }

    PG_CATALOG.pg_opclass = 2616 by (oid: Oid)
    for class in classes(reader) => {
        oid: oid = class.oid,
        opcmethod: oid = class.method.oid(),
        opcname: name = &class.name,
        opcnamespace: oid = reader.context.home_schema(class.extension()),
        opcowner: oid = BOOTSTRAP_ROLE,
        opcfamily: oid = super::index_support::Family::of(class).oid,
        opcintype: oid = class.input.0,
        opcdefault: bool = class.is_default,
        opckeytype: oid = class.stored_type().map_or(0, |ty| ty.0),
    }

}

/// An expression has number 0.
pub(super) fn key_numbers(index: &Index) -> impl Iterator<Item = Value> {
    index.keys.iter().map(|key| match key.source {
        KeySource::Column(position) => Value::Int2(number(position)),
        KeySource::Expression(_) => Value::Int2(0),
    })
}

pub(super) fn expression(key: &IndexKey) -> Option<&StoredSql> {
    if let KeySource::Expression(sql) = &key.source {
        Some(sql)
    } else {
        None
    }
}

fn order_bits(key: &IndexKey) -> Value {
    Value::Int2(i16::from(key.descending) | i16::from(key.nulls_first) << 1)
}

fn methods(reader: &Reader) -> impl Iterator<Item = IndexMethod> {
    let all = IndexMethod::ALL.into_iter();
    all.filter(|method| reader.catalog.has_members_of(method.extension()))
}

pub(super) fn classes(reader: &Reader) -> impl Iterator<Item = &'static OperatorClass> {
    let exists = |class: &OperatorClass| reader.context.home_schema(class.extension()).is_some();
    OPERATOR_CLASSES
        .iter()
        .filter(move |class| reader.may_want(class.oid, &class.name) && exists(class))
}
