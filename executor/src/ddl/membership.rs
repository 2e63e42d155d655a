//! Roles as members of other roles.
//!
//! PostgreSQL 16 changed the rules, and the reported version chooses between them. Before it, a role is in a group once,
//! and `CREATEROLE` reaches every group. From it on, each grantor's grant stands by itself and rests on that grantor's
//! admin option.

use lockpoint_planner::ast::{GrantRole, MembershipOptions, RoleAttribute, RoleName};
use lockpoint_types::{Error, Oid, PostgresVersion, Result, Severity, SqlState, bail, error};

use super::Editor;
use crate::instance::{BOOTSTRAP_ROLE, DATABASE_OWNER_ROLE, Membership, Role};
use crate::runner::Purpose;

/// What `GRANT` or `REVOKE` of a role does to a membership.
#[derive(Clone, Copy)]
pub(super) enum MembershipChange {
    Grant(MembershipOptions),
    /// Of the options that are named, or else of the whole.
    Revoke {
        options: MembershipOptions,
        cascade: bool,
    },
}

impl Editor<'_> {
    /// Whether the rules are those of PostgreSQL 16 and later.
    pub fn tracks_grantors(&self) -> bool {
        self.runner.settings().postgres >= PostgresVersion::V16
    }

    pub fn grant_roles(&self, statement: &GrantRole) -> Result<()> {
        let GrantRole {
            options, cascade, ..
        } = *statement;
        let change = if statement.grant {
            MembershipChange::Grant(options)
        } else {
            MembershipChange::Revoke { options, cascade }
        };
        let grantor = statement
            .grantor
            .as_ref()
            .map(|name| self.role_oid(name))
            .transpose()?;
        for group in &statement.roles {
            self.change_group(change, group, &statement.members, grantor)?;
        }
        Ok(())
    }

    /// `grantor` is that of `GRANTED BY`.
    pub fn change_group(
        &self,
        change: MembershipChange,
        group: &str,
        members: &[RoleName],
        grantor: Option<Oid>,
    ) -> Result<()> {
        let group = self.runner.lock_role_named(group, Purpose::Refer)?;
        self.require_to_administer(&group)?;
        let grantor = self.grantor_for(change, &group, grantor)?;
        for member in members {
            let name = self.role_text(member);
            match change {
                MembershipChange::Grant(options) => {
                    self.edit_role(&name, |member| self.admit(member, &group, options, grantor))?;
                }
                MembershipChange::Revoke { options, cascade } => {
                    self.edit_role(&name, |member| {
                        self.withdraw(member, &group, options, grantor);
                        Ok(())
                    })?;
                    self.revoke_unsupported_grants(&name, group.oid, cascade)?;
                }
            }
        }
        Ok(())
    }

    /// A user who is no superuser administers the roles that it creates, and may ask for more.
    pub fn grant_to_creator(&self, role: Oid) -> Result<()> {
        let creator = self.runner.current_role();
        let roles = self.runner.roles();
        let Some(creator) = roles
            .get(creator)
            .filter(|it| !it.has(RoleAttribute::Superuser))
        else {
            return Ok(());
        };
        let asked = self
            .runner
            .settings()
            .text_of("createrole_self_grant")
            .to_lowercase();
        self.edit_role(&creator.name, |creator| {
            creator.member_of.push(Membership {
                inherit_option: Some(false),
                set_option: false,
                ..Membership::new(role, true)
            });
            let inherits = asked.contains("inherit");
            let sets = asked.contains("set");
            if inherits || sets {
                creator.member_of.push(Membership {
                    inherit_option: Some(inherits),
                    set_option: sets,
                    grantor: creator.oid,
                    ..Membership::new(role, false)
                });
            }
            Ok(())
        })
    }

    pub fn require_to_administer(&self, group: &Role) -> Result<()> {
        let runner = self.runner;
        if group.has(RoleAttribute::Superuser) {
            return runner.require_superuser("alter superusers");
        }
        let role = runner.current_role();
        let reaches_all =
            !self.tracks_grantors() && runner.roles().has(role, RoleAttribute::CreateRole);
        if runner.enforces_privileges() && !reaches_all && !runner.is_admin(role, group.oid) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must have admin option on role \"{}\"",
                group.name
            );
        }
        Ok(())
    }

    /// Who is on record as having made the grant.
    fn grantor_for(
        &self,
        change: MembershipChange,
        group: &Role,
        named: Option<Oid>,
    ) -> Result<Oid> {
        let runner = self.runner;
        let current = runner.current_role();
        let is_grant = matches!(change, MembershipChange::Grant(_));
        if !self.tracks_grantors() {
            if is_grant && named.is_some_and(|named| named != current) {
                runner.require_superuser("set grantor")?;
            }
            return Ok(named.unwrap_or(current));
        }
        let roles = runner.roles();
        let is_admin = |role: Oid| {
            roles
                .get(role)
                .is_some_and(|it| it.holds_admin_option(group.oid))
        };
        let rights = runner.rights_of(current);
        let grantor = match named {
            Some(named) => named,
            None if rights.is_superuser => BOOTSTRAP_ROLE,
            None => {
                let nearest = rights.roles.iter().copied().find(|&role| is_admin(role));
                nearest.unwrap_or(BOOTSTRAP_ROLE)
            }
        };
        let is_entitled = grantor == BOOTSTRAP_ROLE || !is_grant || is_admin(grantor);
        if !runner.has_rights_of(grantor) || !is_entitled {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to grant or revoke role \"{}\" as role \"{}\"",
                group.name,
                roles.get(grantor).map_or("", |role| &role.name)
            );
        }
        Ok(grantor)
    }

    /// Where among the member's memberships that grant is.
    fn place_of(&self, member: &Role, group: Oid, grantor: Oid) -> Option<usize> {
        let is_any_grantor = !self.tracks_grantors();
        let mut held = member.member_of.iter();
        held.position(|held| held.group == group && (is_any_grantor || held.grantor == grantor))
    }

    fn admit(
        &self,
        member: &mut Role,
        group: &Role,
        options: MembershipOptions,
        grantor: Oid,
    ) -> Result<()> {
        if options.admin == Some(true) && self.tracks_grantors() {
            self.check_not_granted_back(member, group.oid, grantor)?;
        }
        if let Some(place) = self.place_of(member, group.oid, grantor) {
            let held = member.member_of[place];
            let changed = with_options(held, options);
            if changed == held {
                self.notice(format!(
                    "role \"{}\" is already a member of role \"{}\"",
                    member.name, group.name
                ));
            } else {
                member.member_of[place] = Membership { grantor, ..changed };
            }
            return Ok(());
        }
        if [member.oid, group.oid].contains(&DATABASE_OWNER_ROLE) {
            let state = if self.tracks_grantors() {
                SqlState::FEATURE_NOT_SUPPORTED
            } else {
                SqlState::INTERNAL_ERROR
            };
            return Err(Error::new(
                state,
                "role \"pg_database_owner\" cannot have explicit members, or be a member of any role",
            ));
        }
        let above = self
            .runner
            .roles()
            .groups_of(group.oid, self.runner.database_owner());
        if above.contains(&member.oid) {
            bail!(
                INVALID_GRANT_OPERATION,
                "role \"{}\" is a member of role \"{}\"",
                group.name,
                member.name
            );
        }
        let usual = Membership {
            inherit_option: self
                .tracks_grantors()
                .then(|| member.has(RoleAttribute::Inherit)),
            grantor,
            ..Membership::new(group.oid, false)
        };
        member.member_of.push(with_options(usual, options));
        member.member_of.sort_by_key(|held| held.group);
        Ok(())
    }

    /// The grantor's admin option must not rest on that of the member who is to get it.
    fn check_not_granted_back(&self, member: &Role, group: Oid, grantor: Oid) -> Result<()> {
        let roles = self.runner.roles();
        let mut sources = vec![grantor];
        let mut next = 0;
        while let Some(&source) = sources.get(next) {
            if source == BOOTSTRAP_ROLE {
                return Ok(());
            }
            let role = roles.get(source).filter(|role| role.oid != member.oid);
            for held in role.iter().flat_map(|role| &role.member_of) {
                if held.group == group && held.admin_option && !sources.contains(&held.grantor) {
                    sources.push(held.grantor);
                }
            }
            next += 1;
        }
        if sources.contains(&member.oid) {
            bail!(
                INVALID_GRANT_OPERATION,
                "ADMIN option cannot be granted back to your own grantor"
            );
        }
        Ok(())
    }

    fn withdraw(&self, member: &mut Role, group: &Role, options: MembershipOptions, grantor: Oid) {
        let Some(place) = self.place_of(member, group.oid, grantor) else {
            let warning = error!(
                WARNING,
                "role \"{}\" is not a member of role \"{}\"", member.name, group.name
            );
            return self.runner.notice(Severity::Warning, warning);
        };
        if options == MembershipOptions::default() {
            member.member_of.remove(place);
        } else {
            member.member_of[place] = with_options(member.member_of[place], options);
        }
    }

    /// The grants of a group that a role has made go with its last admin option, and so do those that rest on them.
    fn revoke_unsupported_grants(&self, name: &str, group: Oid, cascade: bool) -> Result<()> {
        if !self.tracks_grantors() {
            return Ok(());
        }
        let mut pending = vec![name.to_owned()];
        while let Some(name) = pending.pop() {
            let roles = self.runner.roles();
            let grantor = roles.named(&name)?;
            if grantor.oid == BOOTSTRAP_ROLE || grantor.holds_admin_option(group) {
                continue;
            }
            let depends = |held: &Membership| held.group == group && held.grantor == grantor.oid;
            for member in roles.iter().filter(|it| it.member_of.iter().any(depends)) {
                if !cascade {
                    return Err(error!(
                        DEPENDENT_OBJECTS_STILL_EXIST,
                        "dependent privileges exist"
                    )
                    .hint("Use CASCADE to revoke them too."));
                }
                self.edit_role(&member.name, |member| {
                    member.member_of.retain(|held| !depends(held));
                    Ok(())
                })?;
                pending.push(member.name.clone());
            }
        }
        Ok(())
    }

    /// For `DROP OWNED`.
    pub fn revoke_memberships_granted_by(&self, grantor: Oid) -> Result<()> {
        let is_granted = |held: &Membership| held.grantor == grantor;
        let roles = self.runner.roles();
        for member in roles
            .iter()
            .filter(|it| it.member_of.iter().any(is_granted))
        {
            self.edit_role(&member.name, |member| {
                member.member_of.retain(|held| !is_granted(held));
                Ok(())
            })?;
        }
        Ok(())
    }

    /// What keeps a role from being dropped, besides objects: the memberships of others that it has granted.
    pub fn memberships_granted_by(&self, grantor: Oid) -> Vec<String> {
        let roles = self.runner.roles();
        let mut found = Vec::new();
        for member in roles.iter().filter(|member| member.oid != grantor) {
            for held in member
                .member_of
                .iter()
                .filter(|held| held.grantor == grantor)
            {
                let group = roles.get(held.group).map_or("", |group| &group.name);
                found.push(format!(
                    "privileges for membership of role {} in role {group}",
                    member.name
                ));
            }
        }
        found
    }
}

fn with_options(held: Membership, options: MembershipOptions) -> Membership {
    Membership {
        admin_option: options.admin.unwrap_or(held.admin_option),
        inherit_option: options.inherit.or(held.inherit_option),
        set_option: options.set.unwrap_or(held.set_option),
        ..held
    }
}
