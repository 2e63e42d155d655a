//! What depends on a role, and the statements that rid it of that: `DROP OWNED` and `REASSIGN OWNED`.

use std::sync::Arc;

use lockpoint_planner::ast::RoleName;
use lockpoint_planner::catalog::{FIRST_USER_OID, Object, Policy};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, bail};

use super::Editor;
use super::drop::{Dependents, Target};

/// How many dependents an error lists.
const LISTED_MAX: usize = 100;

fn is_owned_by(object: &Object, role: Oid) -> bool {
    object.has_owner() && object.owner == role
}

/// How an object depends on a role, if it does.
fn tie(object: &Object, role: Oid) -> Option<&'static str> {
    if is_owned_by(object, role) {
        Some("owner of")
    } else if object.grants.iter().any(|grant| grant.mentions(role)) {
        Some("privileges for")
    } else {
        object
            .as_policy()
            .filter(|policy| policy.roles.contains(&role))
            .map(|_| "target of")
    }
}

impl Editor<'_> {
    /// A line for each thing that keeps the role from being dropped, in any database.
    pub fn dependents_of_role(&self, role: Oid) -> Result<Vec<String>> {
        let runner = self.runner;
        runner.refresh_catalog();
        let catalog = self.catalog();
        let ties = catalog
            .objects()
            .filter_map(|object| Some((tie(object, role)?, object.oid())));
        let mut lines: Vec<_> = ties
            .take(LISTED_MAX)
            .map(|(tie, oid)| format!("{tie} {}", self.describe(Target::Object(oid))))
            .collect();
        for object in self.large_objects_tied_to(role)?.iter().take(LISTED_MAX) {
            let tie = if object.owner == role {
                "owner of"
            } else {
                "privileges for"
            };
            lines.push(format!("{tie} large object {}", object.oid));
        }
        for database in runner.instance.databases() {
            let definition = runner.definition_of(&database);
            let name = &definition.name;
            if definition.owner == role {
                lines.push(format!("owner of database {name}"));
            } else if definition
                .acl()
                .grants
                .iter()
                .any(|grant| grant.mentions(role))
            {
                lines.push(format!("privileges for database {name}"));
            }
            if !Arc::ptr_eq(&database, runner.database()) {
                match database
                    .catalog()
                    .0
                    .objects()
                    .filter_map(|object| tie(object, role))
                    .count()
                {
                    0 => {}
                    1 => lines.push(format!("1 object in database {name}")),
                    count => lines.push(format!("{count} objects in database {name}")),
                }
            }
        }
        lines.extend(
            self.settings_granted_to(role)
                .iter()
                .map(|name| format!("privileges for parameter {name}")),
        );
        Ok(lines)
    }

    fn settings_granted_to(&self, role: Oid) -> Vec<String> {
        let roles = self.runner.roles();
        let granted = roles
            .acls_of_settings()
            .filter(|(_, acl)| acl.grants.iter().any(|grant| grant.mentions(role)));
        granted.map(|(name, _)| name.clone()).collect()
    }

    /// `verb` is what is to be done to their objects.
    fn roles_to_clear(&self, roles: &[RoleName], verb: &str) -> Result<Vec<Oid>> {
        let mut found = Vec::new();
        for role in roles {
            let oid = self.role_oid(role)?;
            if !self.runner.has_rights_of(oid) {
                bail!(
                    INSUFFICIENT_PRIVILEGE,
                    "permission denied to {verb} objects"
                );
            }
            if oid < FIRST_USER_OID {
                let name = self.role_text(role);
                bail!(
                    DEPENDENT_OBJECTS_STILL_EXIST,
                    "cannot {verb} objects owned by role {name} because they are required by the database system"
                );
            }
            found.push(oid);
        }
        Ok(found)
    }

    pub fn drop_owned(&self, roles: &[RoleName], cascade: bool) -> Result<()> {
        let mut doomed = Vec::new();
        for role in self.roles_to_clear(roles, "drop")? {
            self.drop_large_objects_of(role)?;
            if self.tracks_grantors() {
                self.revoke_memberships_granted_by(role)?;
            }
            if self.runner.limited_rights().is_none() {
                for name in self.settings_granted_to(role) {
                    self.change_acl_of_setting(&name, |acl| {
                        acl.revoke_all_from(role, &|role| self.runner.rights_of(role))
                    })?;
                }
            }
            for object in self
                .catalog()
                .objects()
                .filter(|object| tie(object, role).is_some())
            {
                let is_sole_target = object
                    .as_policy()
                    .is_some_and(|policy| policy.roles.iter().all(|&it| it == role));
                if is_owned_by(object, role) || is_sole_target {
                    doomed.push(Target::Object(object.oid()));
                } else {
                    self.untie(object, role)?;
                }
            }
            for database in self.runner.instance.databases() {
                let definition = self.runner.definition_of(&database);
                if definition.owner != role
                    && definition
                        .acl()
                        .grants
                        .iter()
                        .any(|grant| grant.mentions(role))
                {
                    self.edit_database(&definition.name, |database| {
                        let mut acl = database.acl();
                        if self.runner.has_rights_of(acl.owner) {
                            acl.revoke_all_from(role, &|role| self.runner.rights_of(role))?;
                            database.grants = Some(acl.grants);
                        }
                        Ok(())
                    })?;
                }
            }
        }
        self.drop_targets(&doomed, Dependents::cascade_if(cascade))
    }

    /// Takes a role out of a policy or a list of privileges. Only an object's owner can take back what it has granted.
    fn untie(&self, object: &Object, role: Oid) -> Result<()> {
        let rights_of = |role| self.runner.rights_of(role);
        if let Some(policy) = object.as_policy() {
            self.lock(policy.table, TableMode::AccessExclusive)?;
            return self
                .set(policy.oid, |policy: &mut Policy| {
                    policy.roles.retain(|&it| it != role)
                })
                .map(drop);
        }
        if let Some(defaults) = object.as_default_privileges() {
            return self.change_default_acl(object.owner, defaults.class, defaults.schema, |acl| {
                acl.revoke_all_from(role, &rights_of)
            });
        }
        if !self.runner.has_rights_of(object.owner) {
            let warning = lockpoint_types::error!(
                PRIVILEGE_NOT_REVOKED,
                "no privileges could be revoked for \"{}\"",
                object.name()
            );
            self.runner
                .notice(lockpoint_types::Severity::Warning, warning);
            return Ok(());
        }
        let mut object = self.check_out(object.oid())?;
        let mut acl = object.acl();
        acl.revoke_all_from(role, &rights_of)?;
        acl.grants
            .retain(|grant| object.explicit_grants || grant.column.is_some());
        object.grants = acl.grants;
        self.install(object);
        Ok(())
    }

    pub fn reassign_owned(&self, roles: &[RoleName], heir: &RoleName) -> Result<()> {
        let roles = self.roles_to_clear(roles, "reassign")?;
        let new_owner = self.role_oid(heir)?;
        if !self.runner.has_rights_of(new_owner) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to reassign objects"
            );
        }
        for role in roles {
            self.reassign_large_objects(role, new_owner)?;
            let is_passed_on = |object: &&Arc<Object>| {
                is_owned_by(object, role) && object.as_default_privileges().is_none()
            };
            for object in self.catalog().objects().filter(is_passed_on) {
                self.lock(object.oid(), TableMode::AccessExclusive)?;
                self.set_owner(object.oid(), heir)?;
            }
            for database in self.runner.instance.databases() {
                let definition = self.runner.definition_of(&database);
                if definition.owner == role {
                    self.edit_database(&definition.name, |database| {
                        self.transfer_database(database, new_owner)
                    })?;
                }
            }
        }
        Ok(())
    }
}
