//! Roles and databases as they are stored. The JSON of these types is a disk format.
//!
//! A name here never changes. A new fact, such as a password, an option of a membership or the database that a role's
//! setting is for, is a new field with a default. A field that is not known is refused, so that it is never lost.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_planner::ast::RoleAttribute;
use lockpoint_types::collation::Locale;
use lockpoint_types::{Oid, Timestamp};
use serde::{Deserialize, Serialize};

use super::SharedChange;
use crate::instance;
use crate::instance::DatabaseDefinition;
use crate::instance::disk::Grants;

pub fn encode(form: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(form).expect("a disk form has no map with other keys than strings")
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Role {
    oid: Oid,
    pub name: String,
    attributes: Vec<Attribute>,
    connection_limit: i32,
    /// In microseconds since 2000, UTC.
    valid_until: Option<i64>,
    #[serde(default)]
    password: Option<String>,
    memberships: Vec<Membership>,
    settings: Vec<RoleSetting>,
    /// By database, each a name and its value.
    #[serde(default)]
    settings_in: BTreeMap<Oid, Vec<(String, String)>>,
    #[serde(default)]
    grants_on_settings: BTreeMap<String, Grants>,
    comment: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Attribute {
    Superuser,
    CreateDb,
    CreateRole,
    Inherit,
    Login,
    Replication,
    BypassRls,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Membership {
    group: Oid,
    admin_option: bool,
    #[serde(default)]
    grantor: Option<Oid>,
    #[serde(default)]
    inherit_option: Option<bool>,
    #[serde(default)]
    set_option: Option<bool>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RoleSetting {
    name: String,
    value: String,
}

/// The labels of format 1 have this form too, without the fields that have defaults.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Database {
    oid: Oid,
    pub name: String,
    owner: Oid,
    is_template: bool,
    allow_connections: bool,
    connection_limit: i32,
    #[serde(default)]
    grants: Option<Grants>,
    /// Each a name and its value.
    settings: Vec<(String, String)>,
    comment: Option<String>,
    #[serde(default)]
    collate: Option<String>,
    #[serde(default)]
    ctype: Option<String>,
    #[serde(default)]
    icu_locale: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    PutRole(Role),
    DropRole(Oid),
    PutDatabase(Database),
    DropDatabase(Oid),
}

impl From<RoleAttribute> for Attribute {
    fn from(attribute: RoleAttribute) -> Attribute {
        match attribute {
            RoleAttribute::Superuser => Attribute::Superuser,
            RoleAttribute::CreateDb => Attribute::CreateDb,
            RoleAttribute::CreateRole => Attribute::CreateRole,
            RoleAttribute::Inherit => Attribute::Inherit,
            RoleAttribute::Login => Attribute::Login,
            RoleAttribute::Replication => Attribute::Replication,
            RoleAttribute::BypassRls => Attribute::BypassRls,
        }
    }
}

impl From<Attribute> for RoleAttribute {
    fn from(stored: Attribute) -> RoleAttribute {
        match stored {
            Attribute::Superuser => RoleAttribute::Superuser,
            Attribute::CreateDb => RoleAttribute::CreateDb,
            Attribute::CreateRole => RoleAttribute::CreateRole,
            Attribute::Inherit => RoleAttribute::Inherit,
            Attribute::Login => RoleAttribute::Login,
            Attribute::Replication => RoleAttribute::Replication,
            Attribute::BypassRls => RoleAttribute::BypassRls,
        }
    }
}

impl From<&instance::Role> for Role {
    fn from(role: &instance::Role) -> Role {
        let membership = |held: &instance::Membership| Membership {
            group: held.group,
            inherit_option: held.inherit_option,
            set_option: Some(held.set_option),
            admin_option: held.admin_option,
            grantor: Some(held.grantor),
        };
        let setting = |(name, value)| RoleSetting { name, value };
        Role {
            oid: role.oid,
            name: role.name.clone(),
            attributes: role.attributes.iter().copied().map(Into::into).collect(),
            connection_limit: role.connection_limit,
            valid_until: role.valid_until.map(|time| time.0),
            password: role.password.clone(),
            settings_in: role.settings_in.clone(),
            grants_on_settings: role
                .grants_on_settings
                .iter()
                .map(|(name, grants)| (name.clone(), grants.into()))
                .collect(),
            memberships: role.member_of.iter().map(membership).collect(),
            settings: role.settings.iter().cloned().map(setting).collect(),
            comment: role.comment.clone(),
        }
    }
}

impl From<Role> for instance::Role {
    fn from(stored: Role) -> instance::Role {
        let memberships = stored
            .memberships
            .into_iter()
            .map(|held| instance::Membership {
                group: held.group,
                admin_option: held.admin_option,
                inherit_option: held.inherit_option,
                set_option: held.set_option.unwrap_or(true),
                grantor: held.grantor.unwrap_or(instance::BOOTSTRAP_ROLE),
            });
        let settings = stored.settings.into_iter();
        instance::Role {
            oid: stored.oid,
            name: stored.name,
            attributes: stored.attributes.into_iter().map(Into::into).collect(),
            connection_limit: stored.connection_limit,
            valid_until: stored.valid_until.map(Timestamp),
            password: stored.password,
            settings_in: stored.settings_in,
            grants_on_settings: stored
                .grants_on_settings
                .into_iter()
                .map(|(name, grants)| (name, grants.into()))
                .collect(),
            member_of: memberships.collect(),
            settings: settings.map(|it| (it.name, it.value)).collect(),
            comment: stored.comment,
        }
    }
}

impl From<&DatabaseDefinition> for Database {
    fn from(database: &DatabaseDefinition) -> Database {
        Database {
            oid: database.oid,
            name: database.name.clone(),
            owner: database.owner,
            is_template: database.is_template,
            allow_connections: database.allow_connections,
            connection_limit: database.connection_limit,
            grants: database.grants.as_ref().map(Into::into),
            settings: database.settings.clone(),
            comment: database.comment.clone(),
            collate: database.locale.collate.clone(),
            ctype: database.locale.ctype.clone(),
            icu_locale: database.locale.icu.clone(),
        }
    }
}

impl From<Database> for DatabaseDefinition {
    fn from(stored: Database) -> DatabaseDefinition {
        DatabaseDefinition {
            oid: stored.oid,
            name: stored.name,
            owner: stored.owner,
            is_template: stored.is_template,
            allow_connections: stored.allow_connections,
            connection_limit: stored.connection_limit,
            grants: stored.grants.map(Into::into),
            settings: stored.settings,
            comment: stored.comment,
            locale: Locale {
                collate: stored.collate,
                ctype: stored.ctype,
                icu: stored.icu_locale,
            },
        }
    }
}

impl From<SharedChange> for Change {
    fn from(change: SharedChange) -> Change {
        match change {
            SharedChange::PutRole(role) => Change::PutRole(Role::from(&*role)),
            SharedChange::DropRole(oid) => Change::DropRole(oid),
            SharedChange::PutDatabase(database) => Change::PutDatabase(Database::from(&*database)),
            SharedChange::DropDatabase(oid) => Change::DropDatabase(oid),
        }
    }
}

impl From<Change> for SharedChange {
    fn from(stored: Change) -> SharedChange {
        match stored {
            Change::PutRole(role) => SharedChange::PutRole(Arc::new(role.into())),
            Change::DropRole(oid) => SharedChange::DropRole(oid),
            Change::PutDatabase(database) => SharedChange::PutDatabase(Arc::new(database.into())),
            Change::DropDatabase(oid) => SharedChange::DropDatabase(oid),
        }
    }
}
