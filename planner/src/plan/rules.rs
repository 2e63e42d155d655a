//! What every write to one table has to compute and check, whichever statement makes it.

use std::sync::Arc;

use crate::catalog::{Constraint, Relation, Trigger};
use crate::partition::PartitionMap;
use crate::tree::{Expr, IndexKeys};

/// The expressions read the row from slots `0..n`, by position. None has a subquery or a parameter.
#[derive(Debug)]
pub struct TableRules {
    pub relation: Arc<Relation>,
    /// For every position; null where there is no default, and for generated columns.
    pub defaults: Vec<Expr>,
    pub generated: Vec<(usize, Expr)>,
    /// In name order, which is the order in which they are checked.
    pub checks: Vec<(Arc<Constraint>, Expr)>,
    pub indexes: Vec<IndexRule>,
    /// In name order. A condition reads `NEW` from slots `0..n` and `OLD` from `n..2n`.
    pub triggers: Vec<(Arc<Trigger>, Option<Expr>)>,
    pub partitions: Option<PartitionMap>,
}

#[derive(Debug)]
pub struct IndexRule {
    pub keys: IndexKeys,
    /// The primary key, unique or exclusion constraint that it enforces.
    pub constraint: Option<Arc<Constraint>>,
    /// Under an exclusion constraint, true if the keys of two rows conflict. It reads one row's key values from slots
    /// `0..k` and the other's from `k..2k`.
    pub conflict: Option<Expr>,
}
