//! Privileges: which there are on each kind of object, and who holds them before any `GRANT`.

use lockpoint_types::Oid;

use super::{Definition, Object, RelationKind};
use crate::ast::GrantClass;

/// The grantee that stands for every role.
pub const PUBLIC_ROLE: Oid = 0;

pub const COLUMN_PRIVILEGES: &[&str] = &["insert", "select", "update", "references"];

#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub grantee: Oid,
    /// In lower case, as `GRANT` spells it.
    pub privilege: String,
    pub column: Option<usize>,
    pub grantable: bool,
}

impl Grant {
    /// Privileges on a whole object, which their holder may not pass on.
    pub fn all_of(privileges: &[&str], grantee: Oid) -> Vec<Grant> {
        let grant = |privilege: &&str| Grant {
            grantee,
            privilege: (*privilege).to_owned(),
            column: None,
            grantable: false,
        };
        privileges.iter().map(grant).collect()
    }
}

impl GrantClass {
    pub fn privileges(self) -> &'static [&'static str] {
        match self {
            GrantClass::Tables => &[
                "insert",
                "select",
                "update",
                "delete",
                "truncate",
                "references",
                "trigger",
            ],
            GrantClass::Sequences => &["select", "update", "usage"],
            GrantClass::Routines => &["execute"],
            GrantClass::Types => &["usage"],
            GrantClass::Schemas => &["usage", "create"],
        }
    }

    /// What a new object starts with: everything for its owner, and for everyone if it is a routine or a type.
    pub fn default_grants(self, owner: Oid) -> Vec<Grant> {
        let everyone =
            matches!(self, GrantClass::Routines | GrantClass::Types).then_some(PUBLIC_ROLE);
        everyone
            .into_iter()
            .chain([owner])
            .flat_map(|grantee| Grant::all_of(self.privileges(), grantee))
            .collect()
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
    pub fn effective_grants(&self) -> Vec<Grant> {
        let defaults = self
            .grant_class()
            .filter(|_| !self.explicit_grants)
            .map(|class| class.default_grants(self.owner));
        defaults
            .into_iter()
            .flatten()
            .chain(self.grants.iter().cloned())
            .collect()
    }

    /// Gives it to another role, along with the privileges that its owner holds.
    pub fn transfer_to(&mut self, owner: Oid) {
        if self.owner != owner {
            self.grants
                .retain(|grant| grant.grantee != owner || grant.column.is_some());
            for grant in self
                .grants
                .iter_mut()
                .filter(|grant| grant.grantee == self.owner)
            {
                grant.grantee = owner;
            }
            self.owner = owner;
        }
    }
}
