//! Rules: statements that run beside a write to a relation, or in its place.

use lockpoint_types::Oid;

use super::{TriggerEvent, TriggerFiring};
use crate::stored::StoredSql;

/// Its SQL knows `NEW` and `OLD` as a trigger's condition does.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub oid: Oid,
    pub name: String,
    pub table: Oid,
    /// Never `TRUNCATE`.
    pub event: TriggerEvent,
    pub is_instead: bool,
    pub condition: Option<StoredSql>,
    pub actions: Vec<RuleAction>,
    pub firing: TriggerFiring,
}

/// `S` is a query or a write, as it is written or stored.
#[derive(Clone, Debug, PartialEq)]
pub enum RuleAction<S = StoredSql> {
    Statement(S),
    Notify { channel: String, payload: String },
}

impl Rule {
    /// Whether nothing is left of the statement that it applies to.
    pub fn replaces_wholly(&self) -> bool {
        self.is_instead && self.condition.is_none()
    }
}
