//! Access control lists: who has granted what to whom, and what a role may do by them.
//!
//! Invariant: every grant can be traced to the owner through a chain of grant options. [`Acl::grant`] lets no chain
//! close into a circle, and [`Acl::revoke`] leaves none hanging.

use lockpoint_types::{Oid, Result, bail, error};

use super::{Object, PUBLIC_ROLE, Privilege, RelationKind};
use crate::ast::GrantClass;

/// The predefined role that may read every table, view and sequence.
pub const READ_ALL_DATA_ROLE: Oid = 6181;
/// Likewise, to write.
pub const WRITE_ALL_DATA_ROLE: Oid = 6182;
pub const MAINTAIN_ROLE: Oid = 6337;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grant {
    pub grantee: Oid,
    /// None for the owner, whoever that comes to be.
    pub grantor: Option<Oid>,
    pub privilege: Privilege,
    pub column: Option<usize>,
    pub grantable: bool,
}

impl Grant {
    /// Privileges on a whole object, from its owner, which their holder may not pass on.
    pub fn all_of(privileges: &[Privilege], grantee: Oid) -> Vec<Grant> {
        let grant = |&privilege| Grant {
            grantee,
            grantor: None,
            privilege,
            column: None,
            grantable: false,
        };
        privileges.iter().map(grant).collect()
    }

    /// Whether the two differ in no more than the grant option.
    fn is_same_as(&self, other: &Grant) -> bool {
        *self
            == Grant {
                grantable: self.grantable,
                ..*other
            }
    }

    /// A privilege on a table is one on each of its columns.
    fn covers(&self, privilege: Privilege, column: Option<usize>) -> bool {
        self.privilege == privilege && (self.column.is_none() || self.column == column)
    }

    pub fn mentions(&self, role: Oid) -> bool {
        self.grantee == role || self.grantor == Some(role)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Acl {
    pub owner: Oid,
    /// In the order in which they were granted.
    pub grants: Vec<Grant>,
}

/// How much a `REVOKE` takes.
#[derive(Clone, Copy)]
pub struct Revocation {
    /// `GRANT OPTION FOR`.
    pub keeps_privilege: bool,
    /// Whether what the grantee has passed on goes too. Otherwise that is an error.
    pub cascades: bool,
}

/// Gives the rights of any role.
pub type RightsOf<'a> = &'a dyn Fn(Oid) -> Rights;

impl Acl {
    pub fn empty(owner: Oid) -> Acl {
        Acl {
            owner,
            grants: Vec::new(),
        }
    }

    /// Adds a grant, or the option to one that is there.
    pub fn add(&mut self, grant: Grant) {
        match self.grants.iter_mut().find(|held| held.is_same_as(&grant)) {
            Some(held) => held.grantable |= grant.grantable,
            None => self.grants.push(grant),
        }
    }

    /// [`Acl::add`], for a grantor that is known to hold the option.
    pub fn grant(&mut self, grant: Grant, rights_of: RightsOf) -> Result<()> {
        if grant.grantable && grant.grantee == PUBLIC_ROLE {
            bail!(
                INVALID_GRANT_OPERATION,
                "grant options can only be granted to roles"
            );
        }
        if let (true, Some(grantor)) = (grant.grantable, grant.grantor) {
            // The grantor must have the option from elsewhere than the grantee.
            let mut without = self.clone();
            let is_grantees = |held: &&Grant| held.grantee == grant.grantee && held.grantable;
            for held in self.grants.iter().filter(is_grantees) {
                without.revoke(
                    held,
                    Revocation {
                        keeps_privilege: false,
                        cascades: true,
                    },
                    rights_of,
                )?;
            }
            if !rights_of(grantor).may_grant(&without, grant.privilege, grant.column) {
                bail!(
                    INVALID_GRANT_OPERATION,
                    "grant options cannot be granted back to your own grantor"
                );
            }
        }
        self.add(grant);
        Ok(())
    }

    /// Takes back a grant. One on a table takes those on its columns with it.
    pub fn revoke(
        &mut self,
        grant: &Grant,
        revocation: Revocation,
        rights_of: RightsOf,
    ) -> Result<()> {
        let is_meant = |held: &Grant| {
            held.grantee == grant.grantee
                && held.grantor == grant.grantor
                && grant.covers(held.privilege, held.column)
        };
        let loses_option = self
            .grants
            .iter()
            .any(|held| is_meant(held) && held.grantable);
        if revocation.keeps_privilege {
            for held in self.grants.iter_mut().filter(|held| is_meant(held)) {
                held.grantable = false;
            }
        } else {
            self.grants.retain(|held| !is_meant(held));
        }

        let mut losers = Vec::from_iter(loses_option.then_some(grant.grantee));
        while let Some(loser) = losers.pop() {
            let rights = rights_of(loser);
            let (hanging, kept): (Vec<Grant>, Vec<Grant>) = self.grants.iter().partition(|held| {
                held.grantor == Some(loser)
                    && held.privilege == grant.privilege
                    && !rights.may_grant(self, held.privilege, held.column)
            });
            if !hanging.is_empty() && !revocation.cascades {
                return Err(
                    error!(DEPENDENT_OBJECTS_STILL_EXIST, "dependent privileges exist")
                        .hint("Use CASCADE to revoke them too."),
                );
            }
            losers.extend(
                hanging
                    .iter()
                    .filter(|lost| lost.grantable)
                    .map(|lost| lost.grantee),
            );
            self.grants = kept;
        }
        Ok(())
    }

    /// Takes all that a role holds, and what it has passed on.
    pub fn revoke_all_from(&mut self, role: Oid, rights_of: RightsOf) -> Result<()> {
        while let Some(&held) = self.grants.iter().find(|held| held.mentions(role)) {
            self.revoke(
                &held,
                Revocation {
                    keeps_privilege: false,
                    cascades: true,
                },
                rights_of,
            )?;
        }
        Ok(())
    }

    /// The new owner takes the place of the old, as grantee and as grantor.
    pub fn transfer_to(&mut self, owner: Oid) {
        for mut grant in std::mem::take(&mut self.grants) {
            if grant.grantee == self.owner {
                grant.grantee = owner;
            }
            grant.grantor.take_if(|grantor| *grantor == owner);
            self.add(grant);
        }
        self.owner = owner;
    }

    /// Whether the two hold the same grants, in whatever order.
    pub fn is_equivalent_to(&self, other: &Acl) -> bool {
        self.grants.len() == other.grants.len()
            && self.grants.iter().all(|grant| other.grants.contains(grant))
    }
}

/// The part of a relation on which a privilege is wanted.
#[derive(Clone, Debug, PartialEq)]
pub enum Extent {
    /// Grants on columns do not count.
    Whole,
    /// Each of these columns. If there are none, any one column will do.
    Columns(Vec<usize>),
}

impl Extent {
    pub const ANY_COLUMN: Extent = Extent::Columns(Vec::new());
}

/// What a role may do: by its own privileges, and by those of the groups that it inherits from.
#[derive(Clone, Debug)]
pub struct Rights {
    pub is_superuser: bool,
    /// The role itself, and then its groups, the nearest first.
    pub roles: Vec<Oid>,
}

impl Rights {
    /// Whether it may do all that `role` may, and so act as the owner of what that owns.
    pub fn includes(&self, role: Oid) -> bool {
        self.is_superuser || self.roles.contains(&role)
    }

    fn grants_in<'a>(&'a self, acl: &'a Acl) -> impl Iterator<Item = &'a Grant> {
        acl.grants
            .iter()
            .filter(|grant| grant.grantee == PUBLIC_ROLE || self.roles.contains(&grant.grantee))
    }

    pub fn holds(&self, acl: &Acl, privilege: Privilege, extent: &Extent) -> bool {
        let is_held_on = |column| {
            self.grants_in(acl)
                .any(|grant| grant.covers(privilege, column))
        };
        self.is_superuser
            || match extent {
                Extent::Whole => is_held_on(None),
                Extent::Columns(columns) if columns.is_empty() => self
                    .grants_in(acl)
                    .any(|grant| grant.privilege == privilege),
                Extent::Columns(columns) => columns.iter().all(|&column| is_held_on(Some(column))),
            }
    }

    /// An owner always holds the grant option, even of a privilege that it has given up.
    pub fn may_grant(&self, acl: &Acl, privilege: Privilege, column: Option<usize>) -> bool {
        self.includes(acl.owner)
            || self
                .grants_in(acl)
                .any(|grant| grant.grantable && grant.covers(privilege, column))
    }

    /// [`Rights::holds`], or by way of `pg_read_all_data`, `pg_write_all_data` or `pg_maintain`.
    pub fn may(&self, privilege: Privilege, object: &Object, extent: &Extent) -> bool {
        self.is_superuser
            || self.has_blanket(privilege, object)
            || self.holds(&object.acl(), privilege, extent)
    }

    fn has_blanket(&self, privilege: Privilege, object: &Object) -> bool {
        let reads_all = self.roles.contains(&READ_ALL_DATA_ROLE);
        let writes_all = self.roles.contains(&WRITE_ALL_DATA_ROLE);
        let is_catalog = object.oid() < super::FIRST_USER_OID;
        match (object.grant_class(), privilege) {
            (Some(GrantClass::Schemas), Privilege::Usage) => reads_all || writes_all,
            (Some(GrantClass::Tables | GrantClass::Sequences), Privilege::Select) => reads_all,
            (
                Some(GrantClass::Tables | GrantClass::Sequences),
                Privilege::Insert | Privilege::Update | Privilege::Delete,
            ) => writes_all && !is_catalog,
            (Some(GrantClass::Tables), Privilege::Maintain) => self.roles.contains(&MAINTAIN_ROLE),
            _ => false,
        }
    }
}

impl Object {
    /// What a message about privileges calls an object of its kind.
    pub fn kind_noun(&self) -> &'static str {
        if let Some(function) = self.as_function() {
            return match function.kind() {
                b'p' => "procedure",
                b'a' => "aggregate",
                _ => "function",
            };
        }
        match (self.as_relation(), self.grant_class()) {
            (Some(relation), _) if relation.kind != RelationKind::Composite => relation.kind.noun(),
            (_, Some(class)) => class.noun(),
            _ if self.as_extension().is_some() => "extension",
            _ if self.as_operator().is_some() => "operator",
            _ if self.as_collation().is_some() => "collation",
            _ if self.as_event_trigger().is_some() => "event trigger",
            _ if self.as_publication().is_some() => "publication",
            _ if self.as_statistics().is_some() => "statistics object",
            _ if self.as_operator().is_some() => "operator",
            _ => self
                .as_text_search()
                .map_or("object", |object| object.kind().noun()),
        }
    }

    pub fn permission_denied(&self) -> lockpoint_types::Error {
        error!(
            INSUFFICIENT_PRIVILEGE,
            "permission denied for {} {}",
            self.kind_noun(),
            self.name()
        )
    }
}
