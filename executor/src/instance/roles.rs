//! Roles. They decide which policies of row-level security apply, and nothing else: any user may connect, and no
//! privilege is checked.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockpoint_planner::ast::RoleAttribute;
use lockpoint_types::{Oid, Result, Timestamp, error};

/// `postgres`. A user that has no role of its own name acts as this one.
pub(crate) const BOOTSTRAP_ROLE: Oid = 10;

/// Its one member is the owner of the current database. It owns the schema `public`.
pub(crate) const DATABASE_OWNER_ROLE: Oid = 6171;

/// The roles that PostgreSQL comes with, which migrations grant to their own.
const PREDEFINED: [(Oid, &str); 7] = [
    (DATABASE_OWNER_ROLE, "pg_database_owner"),
    (6181, "pg_read_all_data"),
    (6182, "pg_write_all_data"),
    (3373, "pg_monitor"),
    (3374, "pg_read_all_settings"),
    (3375, "pg_read_all_stats"),
    (4200, "pg_signal_backend"),
];

#[derive(Clone, Debug)]
pub struct Role {
    pub oid: Oid,
    pub name: String,
    pub attributes: BTreeSet<RoleAttribute>,
    pub connection_limit: i32,
    pub valid_until: Option<Timestamp>,
    /// The roles that it is a member of, and whether with the admin option.
    pub member_of: BTreeMap<Oid, bool>,
    pub settings: Vec<(String, String)>,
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
        let predefined =
            PREDEFINED.map(|(oid, name)| Role::new(oid, name, &[RoleAttribute::Inherit]));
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

    /// Whether `role` is `group`, or a member of it however indirectly.
    pub(crate) fn leads_to(&self, role: Oid, group: Oid) -> bool {
        self.reaches(role, group, |_| true)
    }

    /// Likewise, by way of roles that inherit what their groups may do.
    pub(crate) fn inherits_from(&self, role: Oid, group: Oid) -> bool {
        self.reaches(role, group, |member| member.has(RoleAttribute::Inherit))
    }

    fn reaches(&self, role: Oid, group: Oid, passes_on: impl Fn(&Role) -> bool) -> bool {
        let mut reached = BTreeSet::new();
        let mut unvisited = vec![role];
        while let Some(oid) = unvisited.pop() {
            if reached.insert(oid)
                && let Some(role) = self.get(oid)
                && passes_on(role)
            {
                unvisited.extend(role.member_of.keys());
            }
        }
        reached.contains(&group)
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
