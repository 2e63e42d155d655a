//! Roles, which are recorded and decide nothing.

use lockpoint_planner::ast::{RoleName, RoleOption, SettingChange};
use lockpoint_planner::catalog::FIRST_USER_OID;
use lockpoint_types::{Oid, Result, Severity, bail, error};

use super::Editor;
use crate::instance::{Role, Roles};

fn check_free(roles: &Roles, name: &str) -> Result<()> {
    if name.starts_with("pg_") || matches!(name, "public" | "none") {
        bail!(RESERVED_NAME, "role name \"{name}\" is reserved");
    }
    roles.find(name).map_or(Ok(()), |_| {
        Err(error!(DUPLICATE_OBJECT, "role \"{name}\" already exists"))
    })
}

impl Editor<'_> {
    pub fn role_text(&self, role: &RoleName) -> String {
        match role {
            RoleName::Named(name) => name.clone(),
            RoleName::CurrentUser => self.session.current_user(),
            RoleName::SessionUser => self
                .session
                .settings()
                .text_of("session_authorization")
                .to_owned(),
            RoleName::Public => "public".to_owned(),
        }
    }

    pub fn role_oid(&self, role: &RoleName) -> Result<Oid> {
        self.session.role_named(&self.role_text(role))
    }

    pub fn edit_role(&self, oid: Oid, change: impl Fn(&mut Role) + 'static) -> Result<()> {
        self.session.change_roles(move |roles| {
            let mut role = roles
                .get(oid)
                .cloned()
                .ok_or_else(|| error!(UNDEFINED_OBJECT, "role {oid} was concurrently dropped"))?;
            change(&mut role);
            roles.put(role);
            Ok(())
        })
    }

    pub fn create_role(&self, name: &str, options: &[RoleOption]) -> Result<()> {
        let role = Role::new(self.session.instance.new_role_oid(), name, &["inherit"]);
        self.session.change_roles(move |roles| {
            check_free(roles, &role.name).map(|()| roles.put(role.clone()))
        })?;
        self.alter_role(&RoleName::Named(name.to_owned()), options)
    }

    pub fn alter_role(&self, role: &RoleName, options: &[RoleOption]) -> Result<()> {
        let oid = self.role_oid(role)?;
        for option in options.iter().cloned() {
            match option {
                RoleOption::Attribute(attribute, has) => self.edit_role(oid, move |role| {
                    role.attributes.remove(attribute);
                    role.attributes.extend(has.then(|| attribute.to_owned()));
                })?,
                RoleOption::ConnectionLimit(limit) => {
                    self.edit_role(oid, move |role| role.connection_limit = limit)?
                }
                RoleOption::ValidUntil(time) => {
                    self.edit_role(oid, move |role| role.valid_until = Some(time.clone()))?
                }
                RoleOption::InRoles(groups) => {
                    let groups: Vec<_> = groups.iter().map(|group| self.role_text(group)).collect();
                    self.grant_roles(true, &groups, std::slice::from_ref(role), false)?;
                }
                RoleOption::Members(members) => {
                    self.grant_roles(true, &[self.role_text(role)], &members, false)?
                }
                RoleOption::Password => {
                    self.session.notice(
                        Severity::Warning,
                        error!(
                            WARNING,
                            "the password is not kept: roles do not decide who may connect"
                        ),
                    );
                }
            }
        }
        Ok(())
    }

    pub fn alter_role_setting(&self, role: &RoleName, change: &SettingChange) -> Result<()> {
        let oid = self.role_oid(role)?;
        let mut settings = self
            .session
            .roles()
            .get(oid)
            .map(|role| role.settings.clone())
            .unwrap_or_default();
        self.session.record_setting(&mut settings, change)?;
        self.edit_role(oid, move |role| role.settings.clone_from(&settings))
    }

    pub fn rename_role(&self, name: &str, new_name: &str) -> Result<()> {
        let (oid, new_name) = (self.session.roles().named(name)?.oid, new_name.to_owned());
        if oid == self.session.current_role() {
            bail!(FEATURE_NOT_SUPPORTED, "current user cannot be renamed");
        }
        let claimed = new_name.clone();
        self.session
            .change_roles(move |roles| check_free(roles, &claimed))?;
        self.edit_role(oid, move |role| role.name.clone_from(&new_name))
    }

    pub fn drop_role(&self, name: &str) -> Result<()> {
        let (session, oid) = (self.session, self.session.roles().named(name)?.oid);
        if name == session.current_user() || name == self.role_text(&RoleName::SessionUser) {
            bail!(OBJECT_IN_USE, "current user cannot be dropped");
        }
        let is_needed = oid < FIRST_USER_OID
            || session.instance.databases().iter().any(|database| {
                let catalog = if std::sync::Arc::ptr_eq(database, session.database()) {
                    self.catalog()
                } else {
                    database.catalog().0
                };
                session.definition_of(database).owner == oid
                    || catalog.objects().any(|object| {
                        object.parent().is_none()
                            && (object.owner == oid
                                || object.grants.iter().any(|grant| grant.grantee == oid))
                    })
            });
        if is_needed {
            bail!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "role \"{name}\" cannot be dropped because some objects depend on it"
            );
        }
        session.change_roles(move |roles| {
            roles.remove(oid);
            Ok(())
        })
    }

    /// Makes roles members of others, or with `grant` false, ends that or only its admin option.
    pub fn grant_roles(
        &self,
        grant: bool,
        groups: &[String],
        members: &[RoleName],
        admin_option: bool,
    ) -> Result<()> {
        for group in groups {
            let group = self.session.role_named(group)?;
            for member in members {
                self.edit_role(self.role_oid(member)?, move |member| {
                    match (grant, admin_option) {
                        (true, _) => *member.member_of.entry(group).or_default() |= admin_option,
                        (false, true) => drop(
                            member
                                .member_of
                                .entry(group)
                                .and_modify(|is_admin| *is_admin = false),
                        ),
                        (false, false) => drop(member.member_of.remove(&group)),
                    }
                })?;
            }
        }
        Ok(())
    }
}
