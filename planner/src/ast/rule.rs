//! `CREATE RULE`.

use super::{Dml, Expr, QualifiedName};
use crate::catalog::{RuleAction, TriggerEvent};

#[derive(Clone, Debug, PartialEq)]
pub struct CreateRule {
    pub name: String,
    pub or_replace: bool,
    pub table: QualifiedName,
    pub event: TriggerEvent,
    pub condition: Option<Expr>,
    pub is_instead: bool,
    pub actions: Vec<RuleAction<Dml>>,
}
