//! `CREATE POLICY` and `ALTER POLICY`.

use super::{Expr, QualifiedName, RoleName};
use crate::catalog::PolicyCommand;

#[derive(Clone, Debug, PartialEq)]
pub struct CreatePolicy {
    pub command: PolicyCommand,
    pub is_permissive: bool,
    pub clauses: PolicyClauses,
}

/// What both statements say. `ALTER POLICY` leaves alone what is not given.
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyClauses {
    pub name: String,
    pub table: QualifiedName,
    pub roles: Option<Vec<RoleName>>,
    pub using: Option<Expr>,
    pub check: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowSecurityChange {
    Enable,
    Disable,
    Force,
    NoForce,
}
