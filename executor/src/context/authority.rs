//! Who the session acts as, and what that role may do.
//!
//! Roles always decide which policies apply. Privileges count only under `lockpoint.enforce_privileges`; without it,
//! every `require` here passes.

use std::sync::Arc;

use lockpoint_planner::Authority;
use lockpoint_planner::ast::RoleAttribute;
use lockpoint_planner::catalog::{Extent, Privilege, Rights};
use lockpoint_planner::plan::Demand;
use lockpoint_types::{Oid, Result, bail};

use super::Context;
use crate::instance::{BOOTSTRAP_ROLE, Backend, Roles, SIGNAL_BACKEND_ROLE};

impl Context {
    pub(crate) fn session_role(&self) -> Oid {
        self.settings
            .borrow()
            .session_role
            .unwrap_or(BOOTSTRAP_ROLE)
    }

    pub(crate) fn current_role(&self) -> Oid {
        self.acting_role.get().unwrap_or_else(|| self.chosen_role())
    }

    /// As `SET ROLE` has left it.
    fn chosen_role(&self) -> Oid {
        self.settings
            .borrow()
            .set_role
            .unwrap_or_else(|| self.session_role())
    }

    pub(crate) fn current_user(&self) -> String {
        let role = self.current_role();
        // A user without a role of its own acts as `postgres`, under its own name.
        if (role != BOOTSTRAP_ROLE || role != self.chosen_role())
            && let Some(role) = self.roles().get(role)
        {
            return role.name.clone();
        }
        let settings = self.settings();
        match settings.text_of("role") {
            "none" => settings.text_of("session_authorization").to_owned(),
            role => role.to_owned(),
        }
    }

    /// Runs `body` with another current role, as a `SECURITY DEFINER` function does.
    pub(crate) fn acting_as<T>(&self, role: Oid, body: impl FnOnce() -> T) -> T {
        let outer = self.acting_role.get();
        self.set_acting_role(Some(role));
        let outcome = body();
        self.set_acting_role(outer);
        outcome
    }

    fn set_acting_role(&self, role: Option<Oid>) {
        if role.unwrap_or_else(|| self.chosen_role()) == self.current_role() {
            self.acting_role.set(role);
        } else {
            self.changing_outlook(|| self.acting_role.set(role));
        }
    }

    pub(crate) fn acting_as_owner_of<T>(&self, object: Oid, body: impl FnOnce() -> T) -> T {
        let owner = self.catalog().object(object).map(|object| object.owner);
        self.acting_as(owner.unwrap_or_else(|| self.current_role()), body)
    }

    /// Before `SET ROLE` or `SET SESSION AUTHORIZATION`, which would lead out of [`Context::acting_as`].
    pub(crate) fn stop_acting(&self, setting: &str) -> Result<()> {
        if self.acting_role.get().is_some() && self.enforces_privileges() {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "cannot set parameter \"{setting}\" within security-definer function"
            );
        }
        self.set_acting_role(None);
        Ok(())
    }

    #[inline]
    pub(crate) fn enforces_privileges(&self) -> bool {
        self.settings.borrow().enforces_privileges
    }

    pub(crate) fn database_owner(&self) -> Oid {
        self.definition_of(self.database()).owner
    }

    pub(crate) fn rights_of(&self, role: Oid) -> Rights {
        self.roles().rights_of(role, self.database_owner())
    }

    /// Whether `role` may become `group`.
    pub(crate) fn may_become(&self, role: Oid, group: Oid) -> bool {
        let roles = self.roles();
        roles.has(role, RoleAttribute::Superuser)
            || roles
                .settable_by(role, self.database_owner())
                .contains(&group)
    }

    /// Whatever the options of its memberships.
    pub(crate) fn is_member(&self, role: Oid, group: Oid) -> bool {
        let roles = self.roles();
        roles.has(role, RoleAttribute::Superuser)
            || roles
                .groups_of(role, self.database_owner())
                .contains(&group)
    }

    /// Whether `role` may give `group` more members.
    pub(crate) fn is_admin(&self, role: Oid, group: Oid) -> bool {
        let roles = self.roles();
        let has_option = |member: Oid| {
            roles
                .get(member)
                .is_some_and(|it| it.holds_admin_option(group))
        };
        roles.has(role, RoleAttribute::Superuser)
            || roles
                .groups_of(role, self.database_owner())
                .into_iter()
                .any(has_option)
    }

    /// The current role's rights, unless it may do everything.
    #[inline]
    pub(crate) fn limited_rights(&self) -> Option<Rights> {
        if !self.enforces_privileges() {
            return None;
        }
        Some(self.rights_of(self.current_role())).filter(|rights| !rights.is_superuser)
    }

    pub(crate) fn has_rights_of(&self, role: Oid) -> bool {
        self.limited_rights()
            .is_none_or(|rights| rights.includes(role))
    }

    /// Requires one of the privileges.
    pub(crate) fn require(
        &self,
        privileges: &[Privilege],
        object: Oid,
        extent: &Extent,
    ) -> Result<()> {
        self.require_of(self.current_role(), privileges, object, extent)
    }

    pub(crate) fn require_of(
        &self,
        role: Oid,
        privileges: &[Privilege],
        object: Oid,
        extent: &Extent,
    ) -> Result<()> {
        if self.enforces_privileges()
            && let Some(object) = self.catalog().object(object)
        {
            let rights = self.rights_of(role);
            if !privileges
                .iter()
                .any(|&privilege| rights.may(privilege, object, extent))
            {
                return Err(object.permission_denied());
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn require_all(&self, demands: &[Demand]) -> Result<()> {
        for Demand {
            role,
            privilege,
            object,
            extent,
        } in demands
        {
            self.require_of(*role, &[*privilege], *object, extent)?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn require_execute(&self, function: Oid) -> Result<()> {
        self.require(&[Privilege::Execute], function, &Extent::Whole)
    }

    pub(crate) fn require_on_database(&self, privilege: Privilege) -> Result<()> {
        let database = self.definition_of(self.database());
        if self
            .limited_rights()
            .is_some_and(|rights| !rights.holds(&database.acl(), privilege, &Extent::Whole))
        {
            let name = &database.name;
            if privilege == Privilege::Temporary {
                bail!(
                    INSUFFICIENT_PRIVILEGE,
                    "permission denied to create temporary tables in database \"{name}\""
                );
            }
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied for database {name}"
            );
        }
        Ok(())
    }

    /// `deed` completes "must be superuser to".
    pub(crate) fn require_superuser(&self, deed: &str) -> Result<()> {
        if self.limited_rights().is_some() {
            bail!(INSUFFICIENT_PRIVILEGE, "must be superuser to {deed}");
        }
        Ok(())
    }

    /// Attributes are never inherited. `deed` completes "permission denied to".
    pub(crate) fn require_attribute(&self, attribute: RoleAttribute, deed: &str) -> Result<()> {
        if self.limited_rights().is_some() && !self.roles().has(self.current_role(), attribute) {
            bail!(INSUFFICIENT_PRIVILEGE, "permission denied to {deed}");
        }
        Ok(())
    }

    /// Before something is given to `role`.
    pub(crate) fn require_membership(&self, role: Oid) -> Result<()> {
        if self.enforces_privileges() && !self.may_become(self.current_role(), role) {
            let name = self
                .roles()
                .get(role)
                .map(|role| role.name.clone())
                .unwrap_or_default();
            bail!(INSUFFICIENT_PRIVILEGE, "must be member of role \"{name}\"");
        }
        Ok(())
    }

    /// Before another session is cancelled or ended.
    pub(crate) fn require_to_signal(&self, backend: &Backend) -> Result<()> {
        if self.roles().has(backend.role, RoleAttribute::Superuser) {
            self.require_superuser("signal a superuser's session")?;
        }
        if !self.has_rights_of(backend.role) && !self.has_rights_of(SIGNAL_BACKEND_ROLE) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must be a member of the role whose session is being signalled or member of pg_signal_backend"
            );
        }
        Ok(())
    }

    /// The roles, noted as those that the session's plans now depend on.
    fn roles_for_planning(&self) -> Arc<Roles> {
        let roles = self.roles();
        self.planned_roles
            .borrow_mut()
            .get_or_insert_with(|| roles.clone());
        roles
    }

    /// Drops the plans if they were made for attributes or memberships that have changed since.
    #[inline]
    pub(super) fn refresh_roles(&self) {
        let is_stale = |planned: &Arc<Roles>| !Arc::ptr_eq(planned, &self.roles());
        if self.planned_roles.borrow().as_ref().is_some_and(is_stale) {
            self.planned_roles.take();
            self.forget_plans();
        }
    }
}

impl Authority for Context {
    fn enforces_privileges(&self) -> bool {
        Context::enforces_privileges(self)
    }

    fn check_usage(&self, schema: Oid) -> Result<()> {
        if !self.enforces_privileges() || Some(schema) == self.temp_schema() {
            return Ok(());
        }
        self.roles_for_planning();
        self.require(&[Privilege::Usage], schema, &Extent::Whole)
    }

    fn current_role(&self) -> Oid {
        Context::current_role(self)
    }

    fn bypasses_row_security(&self, role: Oid) -> bool {
        let roles = self.roles_for_planning();
        roles.has(role, RoleAttribute::Superuser) || roles.has(role, RoleAttribute::BypassRls)
    }

    fn has_rights_of(&self, role: Oid, group: Oid) -> bool {
        self.roles_for_planning()
            .rights_of(role, self.database_owner())
            .includes(group)
    }

    fn is_replica(&self) -> bool {
        self.settings().replica_role
    }

    fn accepts_filtering(&self) -> bool {
        self.settings().text_of("row_security") == "on"
    }
}
