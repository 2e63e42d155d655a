//! Plans: what the executor runs.
//!
//! Rows do not flow between nodes. A running statement has one array of values, indexed by [`Slot`]; a node asked for
//! its next row writes its columns there, and every expression reads from there. A node that keeps rows for later
//! (a sort, a hash table) names the slots that it saves and restores.
//!
//! Nodes are behind `Rc` so that a suspended portal can own the plan that it runs.

mod access;
mod estimate;
mod node;
mod outline;
mod rules;

use std::rc::Rc;

use lockpoint_types::{Oid, Type};

pub use access::*;
pub use estimate::*;
pub use node::*;
pub use rules::*;

use crate::catalog::{Extent, Privilege};
use crate::optimize::Premises;
use crate::tree::{Action, Body, Expr, OutputColumn, Query, Slot};

#[derive(Debug)]
pub struct Plan {
    pub command: Command,
    pub root: Node,
    /// None for a write without `RETURNING`.
    pub columns: Option<Vec<OutputColumn>>,
    pub parameters: Vec<Type>,
    pub slot_count: usize,
    pub subplans: Vec<Subplan>,
    pub ctes: Vec<CtePlan>,
    /// The statements that rules add. They take the same parameters, and this plan's relations and demands cover theirs.
    pub before: Vec<Rc<Plan>>,
    pub after: Vec<Rc<Plan>>,
    /// Every relation that the statement names, views included. Each is locked before the plan runs.
    pub relations: Vec<(Oid, RelationUse)>,
    /// Each is checked before the plan runs. There are none unless privileges are enforced.
    pub demands: Vec<Demand>,
    pub(crate) estimates: Vec<NodeEstimate>,
    pub premises: Premises,
}

/// A privilege that a role must hold for a statement to run.
#[derive(Clone, Debug, PartialEq)]
pub struct Demand {
    pub role: Oid,
    pub privilege: Privilege,
    pub object: Oid,
    pub extent: Extent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Select,
    Insert,
    Update,
    Delete,
    Merge,
}

/// In the order of the table locks that they need: `ACCESS SHARE`, `ROW SHARE`, `ROW EXCLUSIVE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RelationUse {
    Read,
    LockRows,
    Write,
}

/// A query inside an expression.
#[derive(Debug)]
pub struct Subplan {
    pub root: Node,
    pub columns: Vec<Slot>,
    /// The outer slots that it reads. Its result holds while they keep their values; none if it never holds.
    pub inputs: Option<Vec<Slot>>,
    /// For `= ANY`: its rows as hash keys, which [`crate::tree::SubplanUse::Hashed`] probes.
    pub hash_keys: Vec<Expr>,
}

/// A query of `WITH`, run once and as far as its readers need.
#[derive(Debug)]
pub struct CtePlan {
    pub name: String,
    pub id: Slot,
    pub root: Node,
    pub columns: Vec<Slot>,
    /// A data-modifying one runs to its end even if nothing reads it.
    pub writes: bool,
}

impl Command {
    pub(crate) fn of(query: &Query) -> Command {
        let Body::Modify(modify) = &query.body else {
            return Command::Select;
        };
        match modify.write.action {
            Action::Insert { .. } => Command::Insert,
            Action::Update(_) => Command::Update,
            Action::Delete => Command::Delete,
            Action::Merge(_) => Command::Merge,
        }
    }
}

impl Plan {
    pub fn has_rule_actions(&self) -> bool {
        !self.before.is_empty() || !self.after.is_empty()
    }
    /// Whether a read-only transaction must refuse it, unless its targets are temporary.
    pub fn writes(&self) -> bool {
        self.relations
            .iter()
            .any(|(_, used)| *used != RelationUse::Read)
    }
}
