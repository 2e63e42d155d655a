//! Roles, and their memberships.

use std::sync::Arc;

use lockpoint_planner::ast::{RoleAttribute, RoleName, RoleOption, SettingChange};
use lockpoint_planner::catalog::{FIRST_USER_OID, Object};
use lockpoint_types::{Error, Oid, Result, Severity, Timestamp, Type, Value, bail, error, io};

use super::Editor;
use crate::instance::{Role, SharedChange};
use crate::runner::Purpose;

/// What `GRANT` or `REVOKE` of a role does to a membership.
#[derive(Clone, Copy)]
pub(super) enum MembershipChange {
    Grant,
    GrantWithAdminOption,
    Revoke,
    RevokeAdminOption,
}

impl Editor<'_> {
    pub fn role_text(&self, role: &RoleName) -> String {
        match role {
            RoleName::Named(name) => name.clone(),
            RoleName::CurrentUser => self.runner.current_user(),
            RoleName::SessionUser => self
                .runner
                .settings()
                .text_of("session_authorization")
                .to_owned(),
            RoleName::Public => "public".to_owned(),
        }
    }

    /// A role that is to own something or hold a privilege. It is locked against being dropped.
    pub fn role_oid(&self, role: &RoleName) -> Result<Oid> {
        let name = self.role_text(role);
        Ok(self.runner.lock_role_named(&name, Purpose::Refer)?.oid)
    }

    pub fn edit_role(
        &self,
        name: &str,
        change: impl FnOnce(&mut Role) -> Result<()>,
    ) -> Result<()> {
        let mut role = Arc::unwrap_or_clone(self.runner.lock_role_named(name, Purpose::Alter)?);
        change(&mut role)?;
        self.put_role(role);
        Ok(())
    }

    fn put_role(&self, role: Role) {
        self.runner
            .change_shared(SharedChange::PutRole(Arc::new(role)));
    }

    fn claim_role_name(&self, name: &str) -> Result<()> {
        check_not_reserved(name)?;
        let is_free = || self.runner.roles().find(name).is_none();
        if is_free() {
            self.runner.reserve_role_name(name)?;
            if is_free() {
                return Ok(());
            }
        }
        bail!(DUPLICATE_OBJECT, "role \"{name}\" already exists")
    }

    pub fn create_role(&self, name: &str, options: &[RoleOption]) -> Result<()> {
        self.claim_role_name(name)?;
        self.put_role(Role::new(self.new_oid()?, name, &[RoleAttribute::Inherit]));
        self.alter_role(&RoleName::Named(name.to_owned()), options)
    }

    pub fn alter_role(&self, role: &RoleName, options: &[RoleOption]) -> Result<()> {
        let name = self.role_text(role);
        self.edit_role(&name, |role| {
            check_not_reserved(&role.name)?;
            for option in options {
                self.apply_role_option(role, option)?;
            }
            Ok(())
        })?;
        let itself = std::slice::from_ref(&name);
        for option in options {
            match option {
                RoleOption::InRoles(groups) => {
                    let groups: Vec<_> = groups.iter().map(|group| self.role_text(group)).collect();
                    self.grant_roles(MembershipChange::Grant, &groups, std::slice::from_ref(role))?;
                }
                RoleOption::Members(members) => {
                    self.grant_roles(MembershipChange::Grant, itself, members)?
                }
                RoleOption::Admins(members) => {
                    self.grant_roles(MembershipChange::GrantWithAdminOption, itself, members)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Memberships are left to the caller, since they change other roles too.
    fn apply_role_option(&self, role: &mut Role, option: &RoleOption) -> Result<()> {
        match *option {
            RoleOption::Attribute(attribute, true) => _ = role.attributes.insert(attribute),
            RoleOption::Attribute(attribute, false) => _ = role.attributes.remove(&attribute),
            RoleOption::ConnectionLimit(limit @ ..-1) => {
                bail!(INVALID_PARAMETER_VALUE, "invalid connection limit: {limit}")
            }
            RoleOption::ConnectionLimit(limit) => role.connection_limit = limit,
            RoleOption::ValidUntil(ref text) => role.valid_until = Some(self.time_in(text)?),
            RoleOption::Password => self.runner.notice(
                Severity::Warning,
                error!(
                    WARNING,
                    "the password is not kept: roles do not decide who may connect"
                ),
            ),
            RoleOption::InRoles(_) | RoleOption::Members(_) | RoleOption::Admins(_) => {}
        }
        Ok(())
    }

    fn time_in(&self, text: &str) -> Result<Timestamp> {
        match io::parse_text(text, Type::TIMESTAMPTZ, -1, self.runner.context())? {
            Value::TimestampTz(time) => Ok(time),
            _ => Err(Error::internal("a timestamp was read as another type")),
        }
    }

    pub fn alter_role_setting(&self, role: &RoleName, change: &SettingChange) -> Result<()> {
        self.edit_role(&self.role_text(role), |role| {
            check_not_reserved(&role.name)?;
            self.runner.record_setting(&mut role.settings, change)
        })
    }

    pub fn rename_role(&self, name: &str, new_name: &str) -> Result<()> {
        if self.runner.roles().named(name)?.oid == self.runner.current_role() {
            bail!(FEATURE_NOT_SUPPORTED, "current user cannot be renamed");
        }
        check_not_reserved(name)?;
        self.edit_role(name, |role| {
            self.claim_role_name(new_name)?;
            new_name.clone_into(&mut role.name);
            Ok(())
        })
    }

    pub fn drop_role(&self, name: &str) -> Result<()> {
        let runner = self.runner;
        runner.roles().named(name)?;
        if name == runner.current_user() || name == self.role_text(&RoleName::SessionUser) {
            bail!(OBJECT_IN_USE, "current user cannot be dropped");
        }
        let oid = runner.lock_role_named(name, Purpose::Drop)?.oid;
        if oid < FIRST_USER_OID || self.is_depended_on(oid) {
            bail!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "role \"{name}\" cannot be dropped because some objects depend on it"
            );
        }
        for member in runner.roles().iter() {
            if member.member_of.contains_key(&oid)
                && let Some(member) = runner.lock_role(member.oid, Purpose::Alter)?
            {
                let mut member = Arc::unwrap_or_clone(member);
                member.member_of.remove(&oid);
                self.put_role(member);
            }
        }
        runner.change_shared(SharedChange::DropRole(oid));
        Ok(())
    }

    /// Whether the role owns anything, holds a privilege or is named by a policy, in any database.
    fn is_depended_on(&self, role: Oid) -> bool {
        let runner = self.runner;
        let depends = |object: &Arc<Object>| {
            if let Some(policy) = object.as_policy() {
                return policy.roles.contains(&role);
            }
            object.parent().is_none()
                && (object.owner == role || object.grants.iter().any(|grant| grant.grantee == role))
        };
        runner.refresh_catalog();
        runner.instance.databases().iter().any(|database| {
            let catalog = if Arc::ptr_eq(database, runner.database()) {
                self.catalog()
            } else {
                database.catalog().0
            };
            runner.definition_of(database).owner == role || catalog.objects().any(depends)
        })
    }

    pub fn grant_roles(
        &self,
        change: MembershipChange,
        groups: &[String],
        members: &[RoleName],
    ) -> Result<()> {
        for group in groups {
            let group = self.runner.lock_role_named(group, Purpose::Refer)?;
            for member in members {
                self.edit_role(&self.role_text(member), |member| {
                    self.change_membership(change, member, &group)
                })?;
            }
        }
        Ok(())
    }

    fn change_membership(
        &self,
        change: MembershipChange,
        member: &mut Role,
        group: &Role,
    ) -> Result<()> {
        use MembershipChange::{Grant, GrantWithAdminOption, Revoke, RevokeAdminOption};
        let has_admin_option = member.member_of.get(&group.oid).copied();
        match (change, has_admin_option) {
            (Grant, Some(_)) | (GrantWithAdminOption, Some(true)) => self.notice(format!(
                "role \"{}\" is already a member of role \"{}\"",
                member.name, group.name
            )),
            (Grant | GrantWithAdminOption, None)
                if self.runner.roles().leads_to(group.oid, member.oid) =>
            {
                bail!(
                    INVALID_GRANT_OPERATION,
                    "role \"{}\" is a member of role \"{}\"",
                    group.name,
                    member.name
                )
            }
            (Revoke | RevokeAdminOption, None) => self.runner.notice(
                Severity::Warning,
                error!(
                    WARNING,
                    "role \"{}\" is not a member of role \"{}\"", member.name, group.name
                ),
            ),
            (Grant, None) | (RevokeAdminOption, Some(_)) => {
                _ = member.member_of.insert(group.oid, false)
            }
            (GrantWithAdminOption, _) => _ = member.member_of.insert(group.oid, true),
            (Revoke, Some(_)) => _ = member.member_of.remove(&group.oid),
        }
        Ok(())
    }
}

fn check_not_reserved(name: &str) -> Result<()> {
    if name.starts_with("pg_") || matches!(name, "public" | "none") {
        bail!(RESERVED_NAME, "role name \"{name}\" is reserved");
    }
    Ok(())
}
