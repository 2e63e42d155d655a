//! Roles, and the groups that each belongs to.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockpoint_planner::ast::{GrantClass, RoleAttribute};
use lockpoint_planner::catalog::{
    Acl, Extent, Grant, Privilege, READ_ALL_DATA_ROLE, Rights, WRITE_ALL_DATA_ROLE,
};
use lockpoint_types::{Oid, Result, Timestamp, error};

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

#[derive(Clone, Copy, Debug)]
pub struct Membership {
    pub admin_option: bool,
    pub grantor: Oid,
}

impl Membership {
    /// One whose grantor is not on record.
    pub(crate) fn new(admin_option: bool) -> Membership {
        Membership {
            admin_option,
            grantor: BOOTSTRAP_ROLE,
        }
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
    /// By group.
    pub member_of: BTreeMap<Oid, Membership>,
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
            member_of: BTreeMap::new(),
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
                role.member_of = groups.map(|group| (group, Membership::new(false))).into();
            }
            role
        });
        Roles(
            [Role::new(BOOTSTRAP_ROLE, "postgres", &all)]
                .into_iter()
                .chain(predefined)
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
            roles: self.walk(role, database_owner, |member| {
                member.has(RoleAttribute::Inherit)
            }),
        }
    }

    /// `role` and all its groups, whether it inherits from them or not.
    pub(crate) fn groups_of(&self, role: Oid, database_owner: Oid) -> Vec<Oid> {
        self.walk(role, database_owner, |_| true)
    }

    /// Breadth first, so that the nearest groups come first.
    fn walk(&self, role: Oid, database_owner: Oid, passes_on: impl Fn(&Role) -> bool) -> Vec<Oid> {
        let mut found = vec![role];
        let mut next = 0;
        while let Some(&oid) = found.get(next) {
            if let Some(member) = self.get(oid).filter(|member| passes_on(member)) {
                let implied = (oid == database_owner).then_some(DATABASE_OWNER_ROLE);
                for group in member.member_of.keys().copied().chain(implied) {
                    if !found.contains(&group) {
                        found.push(group);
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
