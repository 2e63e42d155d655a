//! Privileges: which there are on each kind of object, and who holds them before any `GRANT`.

use std::sync::Arc;

use lockpoint_types::Oid;

use super::{Acl, Catalog, Definition, Grant, Object, RelationKind};
use crate::ast::GrantClass;

/// The grantee that stands for every role.
pub const PUBLIC_ROLE: Oid = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Privilege {
    Insert,
    Select,
    Update,
    Delete,
    Truncate,
    References,
    Trigger,
    Execute,
    Usage,
    Create,
    Temporary,
    Connect,
    Set,
    AlterSystem,
    /// `VACUUM`, `ANALYZE`, `REINDEX`, `REFRESH` and `LOCK`. Before PostgreSQL 17 it is not shown, and only an owner gets it
    /// with `ALL`.
    Maintain,
}

use Privilege::*;

impl Privilege {
    /// In the order in which an `aclitem` prints them.
    pub const ALL: [Privilege; 15] = [
        Insert,
        Select,
        Update,
        Delete,
        Truncate,
        References,
        Trigger,
        Execute,
        Usage,
        Create,
        Temporary,
        Connect,
        Set,
        AlterSystem,
        Maintain,
    ];
    pub const ON_COLUMNS: &[Privilege] = &[Insert, Select, Update, References];

    /// As `GRANT` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Insert => "INSERT",
            Select => "SELECT",
            Update => "UPDATE",
            Delete => "DELETE",
            Truncate => "TRUNCATE",
            References => "REFERENCES",
            Trigger => "TRIGGER",
            Execute => "EXECUTE",
            Usage => "USAGE",
            Create => "CREATE",
            Temporary => "TEMPORARY",
            Connect => "CONNECT",
            Set => "SET",
            AlterSystem => "ALTER SYSTEM",
            Maintain => "MAINTAIN",
        }
    }

    /// As an `aclitem` spells it.
    pub fn letter(self) -> char {
        char::from(b"arwdDxtXUCTcsAm"[self as usize])
    }

    pub fn named(name: &str) -> Option<Privilege> {
        let mut all = Privilege::ALL.into_iter();
        let found = all.find(|privilege| privilege.name().eq_ignore_ascii_case(name));
        found.or(name.eq_ignore_ascii_case("temp").then_some(Temporary))
    }
}

impl GrantClass {
    pub fn privileges(self) -> &'static [Privilege] {
        match self {
            GrantClass::Tables => &[
                Insert, Select, Update, Delete, Truncate, References, Trigger, Maintain,
            ],
            GrantClass::Sequences => &[Select, Update, Usage],
            GrantClass::Routines => &[Execute],
            GrantClass::Types => &[Usage],
            GrantClass::Schemas => &[Usage, Create],
            GrantClass::Databases => &[Create, Temporary, Connect],
            GrantClass::LargeObjects => &[Select, Update],
            GrantClass::Settings => &[Set, AlterSystem],
        }
    }

    /// What an object starts with: everything for its owner, and a little for everyone.
    pub fn initial_acl(self, owner: Oid) -> Acl {
        let of_everyone: &[Privilege] = match self {
            GrantClass::Routines | GrantClass::Types => self.privileges(),
            GrantClass::Databases => &[Temporary, Connect],
            GrantClass::Tables
            | GrantClass::Sequences
            | GrantClass::Schemas
            | GrantClass::LargeObjects
            | GrantClass::Settings => &[],
        };
        let mut grants = Grant::all_of(of_everyone, PUBLIC_ROLE);
        grants.extend(Grant::all_of(self.privileges(), owner));
        Acl { owner, grants }
    }

    /// What messages call an object of the class.
    pub fn noun(self) -> &'static str {
        match self {
            GrantClass::Tables => "relation",
            GrantClass::Sequences => "sequence",
            GrantClass::Routines => "function",
            GrantClass::Types => "type",
            GrantClass::Schemas => "schema",
            GrantClass::Databases => "database",
            GrantClass::LargeObjects => "large object",
            GrantClass::Settings => "parameter",
        }
    }
}

/// What `ALTER DEFAULT PRIVILEGES` has said about one role's future objects of one class. The role is the owner of
/// the [`Object`] that holds this, and the privileges are that object's grants.
#[derive(Clone, Debug, PartialEq)]
pub struct DefaultPrivileges {
    pub oid: Oid,
    /// [`DefaultPrivileges::name_for`] its role and class.
    pub name: String,
    /// Those for a schema add to those for the whole database, which have 0 here and replace the initial ones.
    pub schema: Oid,
    pub class: GrantClass,
}

impl DefaultPrivileges {
    /// The name under which they are found and locked.
    pub fn name_for(role: Oid, class: GrantClass) -> String {
        format!("default privileges {role} {}", class.noun())
    }
}

impl Catalog {
    pub fn default_privileges(
        &self,
        role: Oid,
        class: GrantClass,
        schema: Oid,
    ) -> Option<&Arc<Object>> {
        let mut named = self.objects_named(&DefaultPrivileges::name_for(role, class));
        named.find(|object| {
            object
                .as_default_privileges()
                .is_some_and(|it| it.schema == schema)
        })
    }
}

impl Object {
    /// None if there are no privileges on objects of its kind.
    pub fn grant_class(&self) -> Option<GrantClass> {
        match &self.definition {
            Definition::Relation(relation) => match relation.kind {
                RelationKind::Sequence(_) => Some(GrantClass::Sequences),
                RelationKind::Composite => Some(GrantClass::Types),
                RelationKind::Index(_) => None,
                _ => Some(GrantClass::Tables),
            },
            Definition::Function(_) => Some(GrantClass::Routines),
            Definition::Type(_) => Some(GrantClass::Types),
            Definition::Schema(_) => Some(GrantClass::Schemas),
            _ => None,
        }
    }

    /// The privileges that are held on it and on its columns.
    pub fn acl(&self) -> Acl {
        let mut acl = match self.grant_class() {
            Some(class) if !self.explicit_grants => class.initial_acl(self.owner),
            _ => Acl::empty(self.owner),
        };
        acl.grants.extend(&self.grants);
        if self
            .as_relation()
            .is_some_and(|relation| relation.is_public_catalog())
        {
            acl.grants.extend(Grant::all_of(&[Select], PUBLIC_ROLE));
        }
        acl
    }

    /// Gives it to another role, along with the privileges that its owner holds and has granted.
    pub fn transfer_to(&mut self, owner: Oid) {
        let mut acl = Acl {
            owner: self.owner,
            grants: std::mem::take(&mut self.grants),
        };
        acl.transfer_to(owner);
        self.owner = acl.owner;
        self.grants = acl.grants;
    }
}

impl super::Relation {
    /// Everyone may read the system relations, but for those that hold passwords or users' data.
    fn is_public_catalog(&self) -> bool {
        const PRIVATE: &[&str] = &[
            "pg_config",
            "pg_file_settings",
            "pg_authid",
            "pg_shadow",
            "pg_user_mapping",
            "pg_statistic",
            "pg_statistic_ext_data",
            "pg_largeobject",
        ];
        self.oid < super::FIRST_USER_OID && !PRIVATE.contains(&self.name.as_str())
    }
}
