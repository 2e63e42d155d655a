//! Creating, altering and dropping roles.

use std::sync::Arc;

use lockpoint_planner::ast::{
    MembershipOptions, RoleAttribute, RoleName, RoleOption, SettingChange,
};
use lockpoint_planner::catalog::FIRST_USER_OID;
use lockpoint_types::{Error, Oid, Result, Severity, Timestamp, Type, Value, bail, error, io};

use super::Editor;
use super::membership::MembershipChange;
use crate::instance::{Role, SharedChange, Verifier, is_md5_hash};
use crate::runner::Purpose;
use crate::settings::restricted::ENFORCE_PRIVILEGES;

/// Only a superuser may give these, and only one may alter a role that has the first two.
const RESERVED_ATTRIBUTES: [RoleAttribute; 3] = [
    RoleAttribute::Superuser,
    RoleAttribute::Replication,
    RoleAttribute::BypassRls,
];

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
        let is_reserved = |option: &RoleOption| matches!(option, RoleOption::Attribute(it, true) if RESERVED_ATTRIBUTES.contains(it));
        if self.tracks_grantors() {
            self.require_own_attributes(
                options
                    .iter()
                    .filter(|it| matches!(it, RoleOption::Attribute(_, true))),
            )?;
        } else if options.iter().any(is_reserved) {
            self.runner
                .require_superuser("create superusers, replication users or bypassrls users")?;
        }
        self.runner
            .require_attribute(RoleAttribute::CreateRole, "create role")?;
        self.claim_role_name(name)?;
        let oid = self.new_oid()?;
        self.put_role(Role::new(oid, name, &[RoleAttribute::Inherit]));
        if self.tracks_grantors() {
            self.grant_to_creator(oid)?;
        }
        self.apply_role_options(name, options)
    }

    /// From PostgreSQL 16 on, a power is given or taken only by a role that has it.
    fn require_own_attributes<'o>(
        &self,
        options: impl Iterator<Item = &'o RoleOption>,
    ) -> Result<()> {
        for option in options {
            if let RoleOption::Attribute(attribute, _) = *option
                && (attribute == RoleAttribute::CreateDb
                    || RESERVED_ATTRIBUTES.contains(&attribute))
            {
                self.runner.require_attribute(
                    attribute,
                    "change an attribute that the current role lacks",
                )?;
            }
        }
        Ok(())
    }

    pub fn alter_role(&self, role: &RoleName, options: &[RoleOption]) -> Result<()> {
        let name = self.role_text(role);
        let role = self.runner.lock_role_named(&name, Purpose::Refer)?;
        check_not_reserved(&role.name)?;
        let is_reserved = |option: &RoleOption| matches!(option, RoleOption::Attribute(it, _) if RESERVED_ATTRIBUTES.contains(it));
        if self.tracks_grantors() {
            self.require_own_attributes(options.iter())?;
        } else if options.iter().any(is_reserved) || role.has(RoleAttribute::Replication) {
            self.runner.require_superuser("change the superuser, replication or bypassrls attribute, or alter a replication role")?;
        }
        let is_own_password =
            role.oid == self.runner.current_role() && matches!(options, [RoleOption::Password(_)]);
        let is_of_members = self.tracks_grantors()
            && matches!(
                options,
                [RoleOption::Members(_) | RoleOption::FormerMembers(_)]
            );
        if !is_own_password && !is_of_members {
            self.require_to_manage(&role, "alter role")?;
        }
        self.apply_role_options(&name, options)
    }

    /// `CREATEROLE` reaches no superuser, and from PostgreSQL 16 on only the roles that its holder administers.
    pub fn require_to_manage(&self, role: &Role, deed: &str) -> Result<()> {
        if role.has(RoleAttribute::Superuser) {
            self.runner.require_superuser("alter or drop superusers")?;
        }
        self.runner
            .require_attribute(RoleAttribute::CreateRole, deed)?;
        self.require_to_administer(role)
    }

    fn apply_role_options(&self, name: &str, options: &[RoleOption]) -> Result<()> {
        self.edit_role(name, |role| {
            options
                .iter()
                .try_for_each(|option| self.apply_role_option(role, option))
        })?;
        let usual = MembershipOptions::default();
        for option in options {
            let (change, members) = match option {
                RoleOption::InRoles(groups) => {
                    let itself = [RoleName::Named(name.to_owned())];
                    for group in groups {
                        self.change_group(
                            MembershipChange::Grant(usual),
                            &self.role_text(group),
                            &itself,
                            None,
                        )?;
                    }
                    continue;
                }
                RoleOption::Members(members) => (MembershipChange::Grant(usual), members),
                RoleOption::Admins(members) => (
                    MembershipChange::Grant(MembershipOptions {
                        admin: Some(true),
                        ..usual
                    }),
                    members,
                ),
                RoleOption::FormerMembers(members) => (
                    MembershipChange::Revoke {
                        options: usual,
                        cascade: false,
                    },
                    members,
                ),
                _ => continue,
            };
            self.change_group(change, name, members, None)?;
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
            RoleOption::Password(ref text) => {
                role.password = text.as_deref().and_then(|text| self.stored_password(text))
            }
            RoleOption::InRoles(_)
            | RoleOption::Members(_)
            | RoleOption::Admins(_)
            | RoleOption::FormerMembers(_) => {}
        }
        Ok(())
    }

    /// A dump, or psql's `\password`, gives a password that is hashed already.
    fn stored_password(&self, text: &str) -> Option<String> {
        if text.is_empty() {
            self.notice("empty string is not a valid password, clearing password");
            return None;
        }
        if !self.runner.enforces_privileges() {
            let warning = error!(
                WARNING,
                "the password is recorded but not asked for, since {ENFORCE_PRIVILEGES} is off"
            );
            self.runner.notice(Severity::Warning, warning);
        } else if is_md5_hash(text) {
            let warning = error!(
                WARNING,
                "an MD5 hash lets nobody in: clients sign in with SCRAM-SHA-256"
            );
            self.runner.notice(Severity::Warning, warning);
        }
        let is_hashed = is_md5_hash(text) || Verifier::parse(text).is_some();
        Some(if is_hashed {
            text.to_owned()
        } else {
            Verifier::new(text).to_text()
        })
    }

    fn time_in(&self, text: &str) -> Result<Timestamp> {
        match io::parse_text(text, Type::TIMESTAMPTZ, -1, self.runner.context())? {
            Value::TimestampTz(time) => Ok(time),
            _ => Err(Error::internal("a timestamp was read as another type")),
        }
    }

    pub fn alter_role_setting(
        &self,
        role: &RoleName,
        database: Option<&str>,
        change: &SettingChange,
    ) -> Result<()> {
        let database = database
            .map(|name| self.runner.lock_database_named(name, Purpose::Refer))
            .transpose()?;
        self.edit_role(&self.role_text(role), |role| {
            check_not_reserved(&role.name)?;
            if role.oid != self.runner.current_role() {
                self.require_to_manage(role, "alter role")?;
            }
            let settings = match database {
                Some(database) => role
                    .settings_in
                    .entry(database.definition().oid)
                    .or_default(),
                None => &mut role.settings,
            };
            self.runner.record_setting(settings, change)
        })
    }

    pub fn rename_role(&self, name: &str, new_name: &str) -> Result<()> {
        let oid = self.runner.roles().named(name)?.oid;
        if oid == self.runner.session_role() {
            bail!(FEATURE_NOT_SUPPORTED, "session user cannot be renamed");
        }
        if oid == self.runner.current_role() {
            bail!(FEATURE_NOT_SUPPORTED, "current user cannot be renamed");
        }
        check_not_reserved(name)?;
        self.edit_role(name, |role| {
            self.require_to_manage(role, "rename role")?;
            self.claim_role_name(new_name)?;
            new_name.clone_into(&mut role.name);
            Ok(())
        })
    }

    pub fn drop_role(&self, name: &str) -> Result<()> {
        let runner = self.runner;
        runner.require_attribute(RoleAttribute::CreateRole, "drop role")?;
        let named = runner.roles().named(name)?.clone();
        if [runner.current_role(), runner.session_role()].contains(&named.oid) {
            bail!(OBJECT_IN_USE, "current user cannot be dropped");
        }
        self.require_to_manage(&named, "drop role")?;
        let oid = runner.lock_role_named(name, Purpose::Drop)?.oid;
        if oid < FIRST_USER_OID {
            bail!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "cannot drop role {name} because it is required by the database system"
            );
        }
        let mut dependents = self.dependents_of_role(oid)?;
        if self.tracks_grantors() {
            dependents.extend(self.memberships_granted_by(oid));
        }
        if !dependents.is_empty() {
            return Err(error!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "role \"{name}\" cannot be dropped because some objects depend on it"
            )
            .detail(dependents.join("\n")));
        }
        for member in runner.roles().iter() {
            if member.is_directly_in(oid)
                && let Some(member) = runner.lock_role(member.oid, Purpose::Alter)?
            {
                let mut member = Arc::unwrap_or_clone(member);
                member.member_of.retain(|held| held.group != oid);
                self.put_role(member);
            }
        }
        runner.change_shared(SharedChange::DropRole(oid));
        Ok(())
    }
}

fn check_not_reserved(name: &str) -> Result<()> {
    if name.starts_with("pg_") || matches!(name, "public" | "none") {
        bail!(RESERVED_NAME, "role name \"{name}\" is reserved");
    }
    Ok(())
}
