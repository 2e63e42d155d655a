//! Roles, and the groups that each belongs to.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockpoint_planner::ast::{GrantClass, RoleAttribute};
use lockpoint_planner::catalog::{
    Acl, Extent, Grant, MAINTAIN_ROLE, Privilege, READ_ALL_DATA_ROLE, Rights, WRITE_ALL_DATA_ROLE,
};
use lockpoint_types::{Oid, PostgresVersion, Result, Timestamp, error};

use crate::settings::{Settings, on_off};

/// `postgres`. A user that has no role of its own name acts as this one.
pub(crate) const BOOTSTRAP_ROLE: Oid = 10;

/// Its one member is the owner of the current database. It owns the schema `public`.
pub(crate) const DATABASE_OWNER_ROLE: Oid = 6171;

/// Its members see what all sessions do.
pub(crate) const READ_ALL_STATS_ROLE: Oid = 3375;
pub(crate) const SIGNAL_BACKEND_ROLE: Oid = 4200;
pub(crate) const CHECKPOINT_ROLE: Oid = 4544;
const MONITOR_ROLE: Oid = 3373;
pub(crate) const READ_ALL_SETTINGS_ROLE: Oid = 3374;
const SCAN_TABLES_ROLE: Oid = 3377;

/// The roles that PostgreSQL comes with, which migrations grant to their own.
const PREDEFINED: [(Oid, &str); 12] = [
    (DATABASE_OWNER_ROLE, "pg_database_owner"),
    (READ_ALL_DATA_ROLE, "pg_read_all_data"),
    (WRITE_ALL_DATA_ROLE, "pg_write_all_data"),
    (MONITOR_ROLE, "pg_monitor"),
    (READ_ALL_SETTINGS_ROLE, "pg_read_all_settings"),
    (READ_ALL_STATS_ROLE, "pg_read_all_stats"),
    (SCAN_TABLES_ROLE, "pg_stat_scan_tables"),
    (4569, "pg_read_server_files"),
    (4570, "pg_write_server_files"),
    (4571, "pg_execute_server_program"),
    (SIGNAL_BACKEND_ROLE, "pg_signal_backend"),
    (CHECKPOINT_ROLE, "pg_checkpoint"),
];

/// Those of later versions. They exist under all, so that their dumps load.
const LATER: [(Oid, &str, PostgresVersion); 4] = [
    (4550, "pg_use_reserved_connections", PostgresVersion::V16),
    (6304, "pg_create_subscription", PostgresVersion::V16),
    (MAINTAIN_ROLE, "pg_maintain", PostgresVersion::V17),
    (6392, "pg_signal_autovacuum_worker", PostgresVersion::V18),
];

/// From PostgreSQL 16 on, a role has one for each grantor that has put it in a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Membership {
    pub group: Oid,
    pub admin_option: bool,
    /// None if it follows the member's attribute, as before PostgreSQL 16.
    pub inherit_option: Option<bool>,
    /// Whether the member may become the group.
    pub set_option: bool,
    pub grantor: Oid,
}

impl Membership {
    /// One whose grantor is not on record.
    pub(crate) fn new(group: Oid, admin_option: bool) -> Membership {
        Membership {
            group,
            admin_option,
            inherit_option: None,
            set_option: true,
            grantor: BOOTSTRAP_ROLE,
        }
    }

    pub(crate) fn is_inherited_by(&self, member: &Role) -> bool {
        self.inherit_option
            .unwrap_or(member.has(RoleAttribute::Inherit))
    }
}

#[derive(Clone, Debug)]
pub struct Role {
    pub oid: Oid,
    pub name: String,
    pub attributes: BTreeSet<RoleAttribute>,
    pub connection_limit: i32,
    pub valid_until: Option<Timestamp>,
    /// A [`Verifier`](super::Verifier) as text, or an MD5 hash that a dump has brought.
    pub password: Option<String>,
    /// In order of group.
    pub member_of: Vec<Membership>,
    pub settings: Vec<(String, String)>,
    /// Those for one database, which may since have been dropped.
    pub settings_in: BTreeMap<Oid, Vec<(String, String)>>,
    /// `GRANT ... ON PARAMETER`, by name in lower case. Only `postgres` has any, as the owner of all settings.
    pub grants_on_settings: BTreeMap<String, Vec<Grant>>,
    pub comment: Option<String>,
}

impl Role {
    pub fn has(&self, attribute: RoleAttribute) -> bool {
        self.attributes.contains(&attribute)
    }

    pub(crate) fn is_directly_in(&self, group: Oid) -> bool {
        self.member_of.iter().any(|held| held.group == group)
    }

    pub(crate) fn holds_admin_option(&self, group: Oid) -> bool {
        self.member_of
            .iter()
            .any(|held| held.group == group && held.admin_option)
    }

    /// Whether the catalogs of that version show it.
    pub(crate) fn is_listed_in(&self, version: PostgresVersion) -> bool {
        !LATER
            .iter()
            .any(|&(oid, _, since)| oid == self.oid && version < since)
    }

    pub fn new(oid: Oid, name: &str, attributes: &[RoleAttribute]) -> Role {
        Role {
            oid,
            name: name.to_owned(),
            attributes: attributes.iter().copied().collect(),
            connection_limit: -1,
            valid_until: None,
            password: None,
            settings_in: BTreeMap::new(),
            grants_on_settings: BTreeMap::new(),
            member_of: Vec::new(),
            settings: Vec::new(),
            comment: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Roles(Vec<Arc<Role>>);

impl Default for Roles {
    fn default() -> Roles {
        let all = [
            RoleAttribute::Superuser,
            RoleAttribute::CreateDb,
            RoleAttribute::CreateRole,
            RoleAttribute::Inherit,
            RoleAttribute::Login,
            RoleAttribute::Replication,
            RoleAttribute::BypassRls,
        ];
        let predefined = PREDEFINED.map(|(oid, name)| {
            let mut role = Role::new(oid, name, &[RoleAttribute::Inherit]);
            if oid == MONITOR_ROLE {
                let groups = [
                    READ_ALL_SETTINGS_ROLE,
                    READ_ALL_STATS_ROLE,
                    SCAN_TABLES_ROLE,
                ];
                role.member_of = groups.map(|group| Membership::new(group, false)).into();
            }
            role
        });
        Roles(
            [Role::new(BOOTSTRAP_ROLE, "postgres", &all)]
                .into_iter()
                .chain(predefined)
                .chain(LATER.map(|(oid, name, _)| Role::new(oid, name, &[RoleAttribute::Inherit])))
                .map(Arc::new)
                .collect(),
        )
    }
}

impl Roles {
    pub fn iter(&self) -> impl Iterator<Item = &Role> {
        self.0.iter().map(Arc::as_ref)
    }

    pub fn get(&self, oid: Oid) -> Option<&Arc<Role>> {
        self.0.iter().find(|role| role.oid == oid)
    }

    pub fn find(&self, name: &str) -> Option<&Role> {
        self.iter().find(|role| role.name == name)
    }

    pub fn named(&self, name: &str) -> Result<&Role> {
        self.find(name)
            .ok_or_else(|| error!(UNDEFINED_OBJECT, "role \"{name}\" does not exist"))
    }

    pub(crate) fn has(&self, role: Oid, attribute: RoleAttribute) -> bool {
        self.get(role).is_some_and(|role| role.has(attribute))
    }

    /// The settings on which anything has been granted.
    pub(crate) fn acls_of_settings(&self) -> impl Iterator<Item = (&String, Acl)> {
        let recorded = self
            .get(BOOTSTRAP_ROLE)
            .into_iter()
            .flat_map(|owner| &owner.grants_on_settings);
        recorded.map(|(name, grants)| {
            (
                name,
                Acl {
                    owner: BOOTSTRAP_ROLE,
                    grants: grants.clone(),
                },
            )
        })
    }

    pub(crate) fn acl_of_setting(&self, name: &str) -> Acl {
        let recorded = self
            .acls_of_settings()
            .find(|(own, _)| own.eq_ignore_ascii_case(name));
        recorded.map_or_else(
            || GrantClass::Settings.initial_acl(BOOTSTRAP_ROLE),
            |(_, acl)| acl,
        )
    }

    /// For a setting that is not everyone's to change.
    pub(crate) fn may_set(&self, rights: &Rights, name: &str) -> bool {
        rights.holds(&self.acl_of_setting(name), Privilege::Set, &Extent::Whole)
    }

    /// Makes `is_superuser` agree with the other settings.
    pub(crate) fn state_superuser(&self, settings: &mut Settings) {
        let role = settings
            .set_role
            .or(settings.session_role)
            .unwrap_or(BOOTSTRAP_ROLE);
        let may_do_everything =
            !settings.enforces_privileges || self.has(role, RoleAttribute::Superuser);
        settings.state_fact("is_superuser", on_off(may_do_everything).to_owned());
    }

    /// What `role` may do in a database of that owner.
    pub(crate) fn rights_of(&self, role: Oid, database_owner: Oid) -> Rights {
        Rights {
            is_superuser: self.has(role, RoleAttribute::Superuser),
            roles: self.walk(role, database_owner, |member, held| {
                held.is_inherited_by(member)
            }),
        }
    }

    /// `role` and all its groups, whether it inherits from them or not.
    pub(crate) fn groups_of(&self, role: Oid, database_owner: Oid) -> Vec<Oid> {
        self.walk(role, database_owner, |_, _| true)
    }

    /// `role` and the groups that it may become.
    pub(crate) fn settable_by(&self, role: Oid, database_owner: Oid) -> Vec<Oid> {
        self.walk(role, database_owner, |_, held| held.set_option)
    }

    /// Breadth first, so that the nearest groups come first.
    fn walk(
        &self,
        role: Oid,
        database_owner: Oid,
        passes_on: impl Fn(&Role, &Membership) -> bool,
    ) -> Vec<Oid> {
        let mut found = vec![role];
        let mut next = 0;
        while let Some(&oid) = found.get(next) {
            if let Some(member) = self.get(oid) {
                let implied =
                    (oid == database_owner).then(|| Membership::new(DATABASE_OWNER_ROLE, false));
                for held in member.member_of.iter().chain(&implied) {
                    if passes_on(member, held) && !found.contains(&held.group) {
                        found.push(held.group);
                    }
                }
            }
            next += 1;
        }
        found
    }

    /// Adds a role, or replaces the one with its OID.
    pub(crate) fn put(&mut self, role: Arc<Role>) {
        match self.0.iter_mut().find(|earlier| earlier.oid == role.oid) {
            Some(earlier) => *earlier = role,
            None => self.0.push(role),
        }
    }

    pub(crate) fn remove(&mut self, oid: Oid) {
        self.0.retain(|role| role.oid != oid);
    }
}
