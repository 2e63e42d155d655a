//! Who the session acts as, which decides the policies that its plans hold.

use std::sync::Arc;

use lockpoint_planner::Authority;
use lockpoint_planner::ast::RoleAttribute;
use lockpoint_types::Oid;

use super::Context;
use crate::instance::{DATABASE_OWNER_ROLE, Roles};

impl Context {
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
    fn current_role(&self) -> Oid {
        Context::current_role(self)
    }

    fn bypasses_row_security(&self, role: Oid) -> bool {
        let roles = self.roles_for_planning();
        let role = roles.get(role);
        role.is_some_and(|role| {
            role.has(RoleAttribute::Superuser) || role.has(RoleAttribute::BypassRls)
        })
    }

    fn has_rights_of(&self, role: Oid, group: Oid) -> bool {
        let group = match group {
            DATABASE_OWNER_ROLE => self.definition_of(self.database()).owner,
            group => group,
        };
        self.roles_for_planning().inherits_from(role, group)
    }

    fn accepts_filtering(&self) -> bool {
        self.settings().text_of("row_security") == "on"
    }
}
