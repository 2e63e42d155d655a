//! Roles, and the privileges on record.

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::catalog::{Grant, Object, PUBLIC_ROLE, Privilege};
use lockpoint_types::Oid;

use super::{specific_name, tables, yes_or_no};
use crate::instance::{INFORMATION_SCHEMA, Membership, Role};
use crate::system::projections;
use crate::system::reader::Reader;

/// Declares a view of grants twice: with those to `PUBLIC`, and with only those that concern the enabled roles.
macro_rules! grant_views {
    ($family:ident($reader:ident): $(
        $all:ident = $all_oid:literal, $own:ident = $own_oid:literal by $key:ident
        for $held:ident in $grants:expr => { $($column:ident: $ty:ident = $value:expr,)* }
    )*) => {
        projections! {
            pub(super) const $family($reader);
            $(
                INFORMATION_SCHEMA.$all = $all_oid by ($key: Name)
                for $held in $grants.into_iter().filter(|it| it.grant.grantee == PUBLIC_ROLE || it.concerns_user($reader)) => {
                    grantor: name = $reader.role_name($held.grantor()),
                    grantee: name = $held.grantee_name($reader),
                    $($column: $ty = $value,)*
                }

                INFORMATION_SCHEMA.$own = $own_oid by ($key: Name)
                for $held in $grants.into_iter().filter(|it| it.concerns_user($reader)) => {
                    grantor: name = $reader.role_name($held.grantor()),
                    grantee: name = $held.grantee_name($reader),
                    $($column: $ty = $value,)*
                }
            )*
        }
    };
}

grant_views! {
    GRANTS(reader):

    table_privileges = 13_182, role_table_grants = 13_183 by table_name
    for held in grants_on(tables(reader).map(|(object, _)| object)).filter(|it| it.grant.column.is_none()) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(held.object.schema()),
        table_name: name = held.object.name(),
        privilege_type: varchar = held.grant.privilege.name(),
        is_grantable: varchar = held.is_grantable(reader),
        with_hierarchy: varchar = yes_or_no(held.grant.privilege == Privilege::Select),
    }

    column_privileges = 13_184, role_column_grants = 13_186 by table_name
    for held in column_grants(reader) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(held.object.schema()),
        table_name: name = held.object.name(),
        column_name: name = held.object.as_relation().zip(held.grant.column).map(|(table, at)| &table.columns[at].name),
        privilege_type: varchar = held.grant.privilege.name(),
        is_grantable: varchar = held.is_grantable(reader),
    }

    routine_privileges = 13_185, role_routine_grants = 13_187 by routine_name
    for held in grants_of_class(reader, GrantClass::Routines) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(held.object.schema()),
        specific_name: name = held.object.as_function().map(|function| specific_name(function)),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(held.object.schema()),
        routine_name: name = held.object.name(),
        privilege_type: varchar = held.grant.privilege.name(),
        is_grantable: varchar = held.is_grantable(reader),
    }

    usage_privileges = 13_188, role_usage_grants = 13_189 by object_name
    for held in grants_of_class(reader, GrantClass::Sequences)
        .chain(grants_of_class(reader, GrantClass::Types).filter(|it| it.object.defined_type().is_some_and(|it| reader.catalog.domain(it.ty).is_some())))
        .filter(|it| it.grant.privilege == Privilege::Usage) => {
        object_catalog: name = reader.database_name(),
        object_schema: name = reader.schema_name(held.object.schema()),
        object_name: name = held.object.name(),
        object_type: varchar = if held.object.as_type().is_some() { "DOMAIN" } else { "SEQUENCE" },
        privilege_type: varchar = held.grant.privilege.name(),
        is_grantable: varchar = held.is_grantable(reader),
    }

    udt_privileges = 13_190, role_udt_grants = 13_191 by udt_name
    for held in grants_of_class(reader, GrantClass::Types).filter(|it| it.object.as_relation().is_some()) => {
        udt_catalog: name = reader.database_name(),
        udt_schema: name = reader.schema_name(held.object.schema()),
        udt_name: name = held.object.name(),
        privilege_type: varchar = "TYPE USAGE",
        is_grantable: varchar = held.is_grantable(reader),
    }
}

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.enabled_roles = 13_180
    for role in enabled_roles(reader) => { role_name: name = &role.name }

    INFORMATION_SCHEMA.applicable_roles = 13_181
    for (member, group, membership) in memberships(reader) => {
        grantee: name = &member.name,
        role_name: name = reader.role_name(group),
        is_grantable: varchar = yes_or_no(membership.admin_option),
    }

    INFORMATION_SCHEMA.administrable_role_authorizations = 13_192
    for (member, group, _) in memberships(reader).filter(|(.., membership)| membership.admin_option) => {
        grantee: name = &member.name,
        role_name: name = reader.role_name(group),
        is_grantable: varchar = "YES",
    }
}

fn enabled_roles<'a>(reader: &'a Reader) -> impl Iterator<Item = &'a Role> {
    let rights = reader.cx.rights_of(reader.cx.current_role());
    reader.roles.iter().filter(move |role| {
        rights.includes(role.oid) && role.is_listed_in(reader.cx.settings().postgres)
    })
}

/// Those of the enabled roles, with each group.
fn memberships<'a>(reader: &'a Reader) -> impl Iterator<Item = (&'a Role, Oid, Membership)> {
    let database_owner = reader.cx.database_owner();
    enabled_roles(reader).flat_map(move |member| {
        let implied = (member.oid == database_owner)
            .then(|| Membership::new(crate::instance::DATABASE_OWNER_ROLE, false));
        let granted = member.member_of.iter().copied();
        granted
            .chain(implied)
            .map(move |membership| (member, membership.group, membership))
    })
}

#[derive(Clone, Copy)]
struct Held<'a> {
    object: &'a Object,
    grant: Grant,
}

impl Held<'_> {
    fn grantor(&self) -> Oid {
        self.grant.grantor.unwrap_or(self.object.owner)
    }

    fn concerns_user(&self, reader: &Reader) -> bool {
        let rights = reader.limited_rights.as_ref();
        rights.is_none_or(|rights| {
            rights.includes(self.grantor()) || rights.includes(self.grant.grantee)
        })
    }

    fn grantee_name(&self, reader: &Reader) -> String {
        match self.grant.grantee {
            PUBLIC_ROLE => "PUBLIC".to_owned(),
            role => reader.role_name(role),
        }
    }

    fn is_grantable(&self, reader: &Reader) -> &'static str {
        yes_or_no(
            self.grant.grantable
                || reader
                    .cx
                    .rights_of(self.grant.grantee)
                    .includes(self.object.owner),
        )
    }
}

fn grants_on<'a>(objects: impl Iterator<Item = &'a Object>) -> impl Iterator<Item = Held<'a>> {
    objects.flat_map(|object| {
        object
            .acl()
            .grants
            .into_iter()
            .filter(|grant| grant.privilege != Privilege::Maintain)
            .map(move |grant| Held { object, grant })
    })
}

fn grants_of_class<'a>(reader: &Reader<'a>, class: GrantClass) -> impl Iterator<Item = Held<'a>> {
    grants_on(
        reader
            .objects()
            .filter(move |object| object.grant_class() == Some(class)),
    )
}

/// A privilege on a table is one on each of its columns.
fn column_grants<'a>(reader: &Reader<'a>) -> Vec<Held<'a>> {
    let mut found = Vec::new();
    for (object, table) in tables(reader) {
        let grants = object.acl().grants;
        for grant in grants
            .iter()
            .filter(|grant| Privilege::ON_COLUMNS.contains(&grant.privilege))
        {
            let repeats_the_tables = grant.column.is_some()
                && grants.contains(&Grant {
                    column: None,
                    ..*grant
                });
            for (position, _) in table.live_columns() {
                if grant.column.is_none_or(|only| only == position) && !repeats_the_tables {
                    found.push(Held {
                        object,
                        grant: Grant {
                            column: Some(position),
                            ..*grant
                        },
                    });
                }
            }
        }
    }
    found
}
