//! Roles as members of other roles.

use lockpoint_planner::ast::{GrantRole, RoleAttribute, RoleName};
use lockpoint_types::{Error, Oid, Result, Severity, bail, error};

use super::Editor;
use crate::instance::{DATABASE_OWNER_ROLE, Membership, Role};
use crate::runner::Purpose;

/// What `GRANT` or `REVOKE` of a role does to a membership.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MembershipChange {
    Grant,
    GrantWithAdminOption,
    Revoke,
    RevokeAdminOption,
}

use MembershipChange::{Grant, GrantWithAdminOption, Revoke, RevokeAdminOption};

impl Editor<'_> {
    pub fn grant_roles(&self, statement: &GrantRole) -> Result<()> {
        let change = match (statement.grant, statement.admin_option) {
            (true, false) => Grant,
            (true, true) => GrantWithAdminOption,
            (false, false) => Revoke,
            (false, true) => RevokeAdminOption,
        };
        let grantor =
            self.role_oid(statement.grantor.as_ref().unwrap_or(&RoleName::CurrentUser))?;
        if statement.grant && grantor != self.runner.current_role() {
            self.runner.require_superuser("set grantor")?;
        }
        for group in &statement.roles {
            self.change_group(change, group, &statement.members, grantor)?;
        }
        Ok(())
    }

    pub fn change_group(
        &self,
        change: MembershipChange,
        group: &str,
        members: &[RoleName],
        grantor: Oid,
    ) -> Result<()> {
        let group = self.runner.lock_role_named(group, Purpose::Refer)?;
        self.require_to_administer(&group)?;
        for member in members {
            self.edit_role(&self.role_text(member), |member| {
                self.change_membership(change, member, &group, grantor)
            })?;
        }
        Ok(())
    }

    fn require_to_administer(&self, group: &Role) -> Result<()> {
        let runner = self.runner;
        if group.has(RoleAttribute::Superuser) {
            return runner.require_superuser("alter superusers");
        }
        let role = runner.current_role();
        if runner.enforces_privileges()
            && !runner.roles().has(role, RoleAttribute::CreateRole)
            && !runner.is_admin(role, group.oid)
        {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must have admin option on role \"{}\"",
                group.name
            );
        }
        Ok(())
    }

    fn change_membership(
        &self,
        change: MembershipChange,
        member: &mut Role,
        group: &Role,
        grantor: Oid,
    ) -> Result<()> {
        let Role {
            name: group_name, ..
        } = group;
        let name = &member.name;
        match (change, member.member_of.get_mut(&group.oid)) {
            (Grant, Some(_))
            | (
                GrantWithAdminOption,
                Some(Membership {
                    admin_option: true, ..
                }),
            ) => {
                self.notice(format!(
                    "role \"{name}\" is already a member of role \"{group_name}\""
                ));
            }
            (Grant | GrantWithAdminOption, _) => {
                if [member.oid, group.oid].contains(&DATABASE_OWNER_ROLE) {
                    return Err(Error::new(
                        lockpoint_types::SqlState::INTERNAL_ERROR,
                        "role \"pg_database_owner\" cannot have explicit members, or be a member of any role",
                    ));
                }
                if self
                    .runner
                    .roles()
                    .groups_of(group.oid, self.runner.database_owner())
                    .contains(&member.oid)
                {
                    bail!(
                        INVALID_GRANT_OPERATION,
                        "role \"{group_name}\" is a member of role \"{name}\""
                    );
                }
                let admin_option = change == GrantWithAdminOption;
                member.member_of.insert(
                    group.oid,
                    Membership {
                        admin_option,
                        grantor,
                    },
                );
            }
            (Revoke | RevokeAdminOption, None) => {
                let warning = error!(
                    WARNING,
                    "role \"{name}\" is not a member of role \"{group_name}\""
                );
                self.runner.notice(Severity::Warning, warning);
            }
            (RevokeAdminOption, Some(membership)) => membership.admin_option = false,
            (Revoke, Some(_)) => {
                member.member_of.remove(&group.oid);
            }
        }
        Ok(())
    }
}
