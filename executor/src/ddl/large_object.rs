//! The owners, privileges and comments of large objects, which are rows and no objects of the catalog.

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::catalog::Acl;
use lockpoint_types::{Oid, Result, error};

use super::Editor;
use super::grant::{Named, Request, whole_privileges};
use crate::large_object::{LargeObject, Metadata};

impl Editor<'_> {
    pub fn comment_on_large_object(&self, oid: Oid, text: Option<&str>) -> Result<()> {
        let object = LargeObject::named(self.runner, oid);
        object.lock_as_owner()?;
        object.set_comment(text)
    }

    pub fn transfer_large_object(&self, oid: Oid, owner: Oid) -> Result<()> {
        let object = LargeObject::named(self.runner, oid);
        let metadata = object.lock_as_owner()?;
        self.runner.require_membership(owner)?;
        let mut acl = metadata.acl();
        acl.transfer_to(owner);
        object.set_metadata(Metadata {
            oid,
            owner,
            grants: metadata.grants.map(|_| acl.grants),
        })
    }

    pub fn grant_on_large_object(&self, request: &Request, oid: Oid) -> Result<()> {
        let privileges = whole_privileges(request.statement, GrantClass::LargeObjects)?;
        let name = format!("large object {oid}");
        let denied = error!(INSUFFICIENT_PRIVILEGE, "permission denied for {name}");
        self.change_large_object_acl(oid, |acl| {
            self.change_acl(
                request,
                acl,
                &Named {
                    column: None,
                    privileges,
                },
                &name,
                denied,
            )
        })
    }

    fn change_large_object_acl(
        &self,
        oid: Oid,
        change: impl FnOnce(&mut Acl) -> Result<()>,
    ) -> Result<()> {
        let object = LargeObject::named(self.runner, oid);
        let metadata = object.lock()?;
        let mut acl = metadata.acl();
        change(&mut acl)?;
        object.set_metadata(Metadata {
            grants: Some(acl.grants),
            ..metadata
        })
    }

    /// Those of this database that a role owns, or has privileges on.
    pub fn large_objects_tied_to(&self, role: Oid) -> Result<Vec<Metadata>> {
        let mut all = Metadata::all(self.runner, None)?;
        all.retain(|it| {
            it.owner == role || it.grants.iter().flatten().any(|grant| grant.mentions(role))
        });
        Ok(all)
    }

    /// For `DROP OWNED`.
    pub fn drop_large_objects_of(&self, role: Oid) -> Result<()> {
        for Metadata { oid, owner, .. } in self.large_objects_tied_to(role)? {
            if owner == role {
                LargeObject::named(self.runner, oid).unlink()?;
            } else if self.runner.has_rights_of(owner) {
                self.change_large_object_acl(oid, |acl| {
                    acl.revoke_all_from(role, &|role| self.runner.rights_of(role))
                })?;
            }
        }
        Ok(())
    }

    /// For `REASSIGN OWNED`.
    pub fn reassign_large_objects(&self, role: Oid, heir: Oid) -> Result<()> {
        for owned in self
            .large_objects_tied_to(role)?
            .iter()
            .filter(|it| it.owner == role)
        {
            self.transfer_large_object(owned.oid, heir)?;
        }
        Ok(())
    }
}
