//! The policies of row-level security.

use std::sync::Arc;

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{PG_CATALOG, PUBLIC_ROLE, Policy, PolicyCommand, Relation};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{Array, Result, Type, Value};

use super::NodeTree;
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_policy = 3256 by (oid: Oid, polrelid: Parent, polname: Name)
    for (policy, table) in policies(reader) => {
        oid: oid = policy.oid,
        polname: name = &policy.name,
        polrelid: oid = table.oid,
        polcmd: char = match policy.command {
            PolicyCommand::All => b'*',
            PolicyCommand::Select => b'r',
            PolicyCommand::Insert => b'a',
            PolicyCommand::Update => b'w',
            PolicyCommand::Delete => b'd',
        },
        polpermissive: bool = policy.is_permissive,
        polroles: oid_array = Array::list(Type::OID, policy.roles.iter().copied().map(Value::Oid).collect()),
        polqual: pg_node_tree = NodeTree::of_policy(policy.using.as_ref()),
        polwithcheck: pg_node_tree = NodeTree::of_policy(policy.check.as_ref()),
    }

    PG_CATALOG.pg_policies = 12_240 by (policyname: Name)
    for (policy, table) in policies(reader) => {
        schemaname: name = reader.schema_name(table.schema),
        tablename: name = &table.name,
        policyname: name = &policy.name,
        permissive: text = if policy.is_permissive { "PERMISSIVE" } else { "RESTRICTIVE" },
        roles: name_array = role_names(reader, policy),
        cmd: text = match policy.command {
            PolicyCommand::All => "ALL",
            PolicyCommand::Select => "SELECT",
            PolicyCommand::Insert => "INSERT",
            PolicyCommand::Update => "UPDATE",
            PolicyCommand::Delete => "DELETE",
        },
        qual: text = printed(reader, table, policy.using.as_ref()),
        with_check: text = printed(reader, table, policy.check.as_ref()),
    }
}

fn policies<'a>(
    reader: &Reader<'a>,
) -> impl Iterator<Item = (&'a Policy, &'a Arc<Relation>)> + use<'a> {
    let catalog = reader.catalog;
    reader.objects().filter_map(move |object| {
        let policy = &**object.as_policy()?;
        Some((policy, catalog.relation(policy.table)?))
    })
}

fn role_names(reader: &Reader, policy: &Policy) -> Result<Array> {
    let mut names = Vec::new();
    for &oid in &policy.roles {
        match reader.roles.get(oid) {
            Some(role) => names.push(role.name.as_str()),
            None if oid == PUBLIC_ROLE => names.push("public"),
            None => {}
        }
    }
    names.sort_unstable();
    names.dedup();
    Array::list(Type::NAME, names.into_iter().map(Value::text).collect())
}

fn printed(
    reader: &Reader,
    table: &Arc<Relation>,
    sql: Option<&StoredSql>,
) -> Result<Option<String>> {
    sql.map(|sql| {
        reader
            .definitions(false)
            .expression(sql, Place::Policy(table))
    })
    .transpose()
}
