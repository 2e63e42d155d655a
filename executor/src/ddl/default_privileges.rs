//! The owner and the privileges that a new object starts with, and `ALTER DEFAULT PRIVILEGES`.

use std::sync::Arc;

use lockpoint_planner::ast::{GrantClass, RoleName};
use lockpoint_planner::catalog::{Acl, DefaultPrivileges, Definition, Object};
use lockpoint_types::{Oid, Result, bail};

use super::Editor;
use super::grant::{Named, Request, whole_privileges};
use crate::runner::Purpose;

/// What holds while nothing is on record. `schema` is 0 for the whole database.
fn unaltered(role: Oid, class: GrantClass, schema: Oid) -> Acl {
    if schema == 0 {
        class.initial_acl(role)
    } else {
        Acl::empty(role)
    }
}

impl Editor<'_> {
    /// A part of a table, such as an index or a serial column's sequence, is that table's owner's.
    pub fn new_object(&self, definition: Definition) -> Result<Object> {
        let mut object = Object::new(definition, self.runner.current_role());
        let serves = object
            .as_relation()
            .and_then(|relation| relation.as_sequence()?.owned_by);
        let serves = serves.filter(|_| self.command != "CREATE SEQUENCE");
        if let Some(whole) = object.parent().or(serves.map(|(table, _)| table))
            && let Some(whole) = self.catalog().object(whole)
        {
            object.owner = whole.owner;
        }
        let Some(class) = object.grant_class() else {
            return Ok(object);
        };
        let mut acl = self.default_acl(object.owner, class, 0);
        if object.schema() != 0 {
            for grant in self
                .default_acl(object.owner, class, object.schema())
                .grants
            {
                acl.add(grant);
            }
        }
        if !acl.is_equivalent_to(&class.initial_acl(object.owner)) {
            acl.grants.sort_by_key(|grant| grant.grantee);
            for grants in acl
                .grants
                .chunk_by(|one, other| one.grantee == other.grantee)
            {
                self.runner.lock_role(grants[0].grantee, Purpose::Refer)?;
            }
            object.grants = acl.grants;
            object.explicit_grants = true;
        }
        Ok(object)
    }

    fn default_acl(&self, role: Oid, class: GrantClass, schema: Oid) -> Acl {
        let recorded = self
            .catalog()
            .default_privileges(role, class, schema)
            .map(|object| object.acl());
        recorded.unwrap_or_else(|| unaltered(role, class, schema))
    }

    pub(super) fn alter_default_privileges(
        &self,
        request: &Request,
        class: GrantClass,
        roles: &[RoleName],
        schemas: &[String],
    ) -> Result<()> {
        let named = Named {
            column: None,
            privileges: whole_privileges(request.statement, class)?,
        };
        if class == GrantClass::Schemas && !schemas.is_empty() {
            bail!(
                INVALID_GRANT_OPERATION,
                "cannot use IN SCHEMA clause when using GRANT/REVOKE ON SCHEMAS"
            );
        }
        let schema_named = |name: &String| self.runner.with_planner(|context| context.schema(name));
        let mut schemas = schemas
            .iter()
            .map(schema_named)
            .collect::<Result<Vec<_>>>()?;
        if schemas.is_empty() {
            schemas.push(0);
        }
        for role in if roles.is_empty() {
            &[RoleName::CurrentUser]
        } else {
            roles
        } {
            let role = self.role_oid(role)?;
            self.runner.require_membership(role)?;
            for &schema in &schemas {
                self.change_default_acl(role, class, schema, |acl| {
                    self.apply_to(acl, request, &named, None)
                })?;
            }
        }
        Ok(())
    }

    /// A record that comes to say nothing is removed.
    pub(super) fn change_default_acl(
        &self,
        role: Oid,
        class: GrantClass,
        schema: Oid,
        change: impl FnOnce(&mut Acl) -> Result<()>,
    ) -> Result<()> {
        let name = DefaultPrivileges::name_for(role, class);
        self.reserve_name(schema, &name)?;
        let recorded = self
            .catalog()
            .default_privileges(role, class, schema)
            .map(|object| object.oid());
        if let Some(oid) = recorded {
            self.runner.lock_catalog_object(oid)?;
        }
        let mut acl = self.default_acl(role, class, schema);
        change(&mut acl)?;
        if acl.is_equivalent_to(&unaltered(role, class, schema)) {
            if let Some(oid) = recorded {
                self.runner.change_catalog(oid, None);
            }
            return Ok(());
        }
        acl.grants.sort_by_key(|grant| grant.grantee);
        let oid = recorded.map_or_else(|| self.new_oid(), Ok)?;
        let definition = Definition::DefaultPrivileges(Arc::new(DefaultPrivileges {
            oid,
            name,
            schema,
            class,
        }));
        self.put(Object {
            grants: acl.grants,
            explicit_grants: true,
            ..Object::new(definition, role)
        })
    }
}
