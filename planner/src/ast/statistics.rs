//! Statements about statistics objects.

use super::{Expr, QualifiedName};

#[derive(Clone, Debug, PartialEq)]
pub enum StatisticsDdl {
    Create(CreateStatistics),
    SetTarget {
        name: QualifiedName,
        if_exists: bool,
        target: i32,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateStatistics {
    pub name: Option<QualifiedName>,
    pub if_not_exists: bool,
    /// Empty for all.
    pub kinds: Vec<String>,
    pub keys: Vec<Expr>,
    pub table: QualifiedName,
}
