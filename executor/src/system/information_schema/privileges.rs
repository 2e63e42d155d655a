//! Roles, and the privileges on record.

use lockpoint_planner::ast::RoleAttribute;
use lockpoint_planner::catalog::{COLUMN_PRIVILEGES, Grant, Object, PUBLIC_ROLE};

use super::{specific_name, tables, yes_or_no};
use crate::instance::{INFORMATION_SCHEMA, Role};
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.enabled_roles = 13_180
    for role in enabled_roles(reader) => { role_name: name = &role.name }

    INFORMATION_SCHEMA.applicable_roles = 13_181
    for (member, (&group, &is_admin)) in enabled_roles(reader).flat_map(|it| it.member_of.iter().map(move |of| (it, of))) => {
        grantee: name = &member.name,
        role_name: name = reader.role_name(group),
        is_grantable: varchar = yes_or_no(is_admin),
    }

    INFORMATION_SCHEMA.table_privileges = 13_182 by (table_name: Name)
    for (object, grant) in table_grants(reader) => {
        grantor: name = reader.role_name(object.owner),
        grantee: name = grantee_name(reader, &grant),
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(object.schema()),
        table_name: name = object.name(),
        privilege_type: varchar = grant.privilege.to_uppercase(),
        is_grantable: varchar = yes_or_no(grant.grantable || grant.grantee == object.owner),
        with_hierarchy: varchar = yes_or_no(grant.privilege == "select"),
    }

    INFORMATION_SCHEMA.role_table_grants = 13_183 by (table_name: Name)
    for (object, grant) in table_grants(reader) => {
        grantor: name = reader.role_name(object.owner),
        grantee: name = grantee_name(reader, &grant),
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(object.schema()),
        table_name: name = object.name(),
        privilege_type: varchar = grant.privilege.to_uppercase(),
        is_grantable: varchar = yes_or_no(grant.grantable || grant.grantee == object.owner),
        with_hierarchy: varchar = yes_or_no(grant.privilege == "select"),
    }

    INFORMATION_SCHEMA.column_privileges = 13_184 by (table_name: Name)
    for (object, column, grant) in column_grants(reader) => {
        grantor: name = reader.role_name(object.owner),
        grantee: name = grantee_name(reader, &grant),
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(object.schema()),
        table_name: name = object.name(),
        column_name: name = column,
        privilege_type: varchar = grant.privilege.to_uppercase(),
        is_grantable: varchar = yes_or_no(grant.grantable || grant.grantee == object.owner),
    }

    INFORMATION_SCHEMA.routine_privileges = 13_185 by (routine_name: Name)
    for (object, function, grant) in reader.functions().flat_map(|(object, function)| {
        object.effective_grants().into_iter().map(move |grant| (object, function, grant))
    }) => {
        grantor: name = reader.role_name(object.owner),
        grantee: name = grantee_name(reader, &grant),
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(function.schema),
        routine_name: name = &function.name,
        privilege_type: varchar = grant.privilege.to_uppercase(),
        is_grantable: varchar = yes_or_no(grant.grantable || grant.grantee == object.owner),
    }
}

fn enabled_roles<'a>(reader: &'a Reader) -> impl Iterator<Item = &'a Role> {
    let current = reader.cx.current_role();
    let is_superuser = reader
        .roles
        .get(current)
        .is_some_and(|role| role.has(RoleAttribute::Superuser));
    let inherited = reader.roles_of(current, true);
    reader
        .roles
        .iter()
        .filter(move |role| is_superuser || inherited.contains(&role.oid))
}

fn grantee_name(reader: &Reader, grant: &Grant) -> String {
    if grant.grantee == PUBLIC_ROLE {
        "PUBLIC".to_owned()
    } else {
        reader.role_name(grant.grantee)
    }
}

fn table_grants<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Object, Grant)> {
    let grants = tables(reader).flat_map(|(object, _)| {
        object
            .effective_grants()
            .into_iter()
            .map(move |it| (object, it))
    });
    grants.filter(|(_, grant)| grant.column.is_none())
}

/// A privilege on a table is one on each of its columns.
fn column_grants<'a>(reader: &Reader<'a>) -> Vec<(&'a Object, &'a str, Grant)> {
    let mut found = Vec::new();
    for (object, table) in tables(reader) {
        for grant in object
            .effective_grants()
            .into_iter()
            .filter(|it| COLUMN_PRIVILEGES.contains(&it.privilege.as_str()))
        {
            let columns = table
                .live_columns()
                .filter(|(position, _)| grant.column.is_none_or(|only| only == *position));
            found.extend(columns.map(|(_, column)| (object, column.name.as_str(), grant.clone())));
        }
    }
    found
}
