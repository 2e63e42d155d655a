//! What the optimizer expects of a plan.

use std::rc::Rc;

use super::{Node, Plan};

/// Costs are in microseconds of a typical processor, with a charge for what is locked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub rows: f64,
    /// Before the first row.
    pub startup: f64,
    pub total: f64,
}

#[derive(Debug)]
pub struct NodeEstimate {
    pub(crate) node: Node,
    pub estimate: Estimate,
    /// The bytes of a row.
    pub width: u32,
}

impl Estimate {
    /// The cost of only so many rows, or of all.
    pub(crate) fn cost_of(self, rows: Option<f64>) -> f64 {
        let share = rows.map_or(1.0, |rows| (rows / self.rows.max(1.0)).min(1.0));
        self.startup + (self.total - self.startup) * share
    }
}

impl Plan {
    /// None for a node that changes nothing worth telling about its input.
    pub fn estimate_of(&self, node: &Node) -> Option<&NodeEstimate> {
        let address = node.address()?;
        let mut estimates = self.estimates.iter().rev();
        estimates.find(|noted| noted.node.address() == Some(address))
    }
}

impl Node {
    fn address(&self) -> Option<*const ()> {
        Some(match self {
            Node::Unit => return None,
            Node::Scan(it) => Rc::as_ptr(it).cast(),
            Node::HierarchyScan(it) => Rc::as_ptr(it).cast(),
            Node::SystemScan(it) => Rc::as_ptr(it).cast(),
            Node::Values(it) => Rc::as_ptr(it).cast(),
            Node::FunctionScan(it) => Rc::as_ptr(it).cast(),
            Node::BufferScan(it) => Rc::as_ptr(it).cast(),
            Node::Filter(it) => Rc::as_ptr(it).cast(),
            Node::Compute(it) | Node::ExpandSets(it) => Rc::as_ptr(it).cast(),
            Node::NestedLoop(it) => Rc::as_ptr(it).cast(),
            Node::HashJoin(it) => Rc::as_ptr(it).cast(),
            Node::MergeJoin(it) => Rc::as_ptr(it).cast(),
            Node::Materialize(it) => Rc::as_ptr(it).cast(),
            Node::Group(it) => Rc::as_ptr(it).cast(),
            Node::Window(it) => Rc::as_ptr(it).cast(),
            Node::Sort(it) => Rc::as_ptr(it).cast(),
            Node::Distinct(it) => Rc::as_ptr(it).cast(),
            Node::Limit(it) => Rc::as_ptr(it).cast(),
            Node::Append(it) => Rc::as_ptr(it).cast(),
            Node::MergeAppend(it) => Rc::as_ptr(it).cast(),
            Node::SetOperation(it) => Rc::as_ptr(it).cast(),
            Node::RecursiveUnion(it) => Rc::as_ptr(it).cast(),
            Node::With(it) => Rc::as_ptr(it).cast(),
            Node::LockRows(it) => Rc::as_ptr(it).cast(),
            Node::Modify(it) => Rc::as_ptr(it).cast(),
        })
    }
}
