//! Row-level security: the policies of a table, and whether they are in force.

use lockpoint_types::Oid;

use crate::stored::StoredSql;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowSecurity {
    pub is_enabled: bool,
    /// Whether it binds the table's owner too.
    pub is_forced: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub oid: Oid,
    pub name: String,
    pub table: Oid,
    pub command: PolicyCommand,
    /// A row must pass one permissive policy, and every restrictive one.
    pub is_permissive: bool,
    /// It may be [`PUBLIC_ROLE`](super::PUBLIC_ROLE) alone.
    pub roles: Vec<Oid>,
    /// Which existing rows it admits.
    pub using: Option<StoredSql>,
    /// Which rows may be written. Without it, `using` says that too.
    pub check: Option<StoredSql>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PolicyCommand {
    All,
    Select,
    Insert,
    Update,
    Delete,
}

impl super::Relation {
    /// Of a view: whether its tables are read with the rights of whoever reads it, and not with its owner's.
    pub fn is_security_invoker(&self) -> bool {
        self.has_option_on("security_invoker")
    }

    /// Of a view: whether its conditions are checked before those of a query that reads it.
    pub fn is_security_barrier(&self) -> bool {
        self.has_option_on("security_barrier")
    }

    fn has_option_on(&self, option: &str) -> bool {
        let is_on = |value: &str| lockpoint_types::io::parse_bool(value) == Some(true);
        self.options
            .iter()
            .any(|(name, value)| name == option && is_on(value))
    }
}
