//! A plan without its expressions: what it reads, by which paths and in which order.

use std::mem::{Discriminant, discriminant};

use lockpoint_types::Oid;

use super::{Access, Node, Plan, RelationUse};

#[derive(Debug, PartialEq)]
pub(crate) struct Outline {
    relations: Vec<(Oid, RelationUse)>,
    steps: Vec<Step>,
}

#[derive(Debug, PartialEq)]
enum Step {
    Scan {
        alias: String,
        indexes: Vec<Oid>,
        search: Option<Search>,
    },
    SystemScan {
        looked_up: Option<usize>,
    },
    Other(Discriminant<Node>),
}

#[derive(Debug, PartialEq)]
struct Search {
    equal_keys: usize,
    has_lower: bool,
    has_upper: bool,
    further_bounds: usize,
    backward: bool,
}

impl Plan {
    pub(crate) fn outline(&self) -> Outline {
        let mut pending = vec![&self.root];
        pending.extend(self.subplans.iter().map(|subplan| &subplan.root));
        pending.extend(self.ctes.iter().map(|cte| &cte.root));
        let mut steps = Vec::new();
        while let Some(node) = pending.pop() {
            pending.extend(inputs(node));
            steps.push(match node {
                Node::Filter(_) | Node::Compute(_) => continue,
                Node::Scan(scan) => Step::Scan {
                    alias: scan.alias.clone(),
                    indexes: scan.access.indexes().iter().map(|it| it.oid).collect(),
                    search: search(&scan.access),
                },
                Node::SystemScan(scan) => Step::SystemScan {
                    looked_up: scan.lookup.as_ref().map(|(position, _)| *position),
                },
                other => Step::Other(discriminant(other)),
            });
        }
        Outline {
            relations: self.relations.clone(),
            steps,
        }
    }
}

fn search(access: &Access) -> Option<Search> {
    access.as_index_search().map(|search| Search {
        equal_keys: search.keys.equal.len(),
        has_lower: search.keys.lower.is_some(),
        has_upper: search.keys.upper.is_some(),
        further_bounds: search.further_bounds.len(),
        backward: search.backward,
    })
}

fn inputs(node: &Node) -> Vec<&Node> {
    match node {
        Node::Unit
        | Node::Scan(_)
        | Node::SystemScan(_)
        | Node::Values(_)
        | Node::FunctionScan(_)
        | Node::BufferScan(_) => Vec::new(),
        Node::HierarchyScan(it) => it.members.iter().map(|(_, member)| member).collect(),
        Node::Filter(it) => vec![&it.input],
        Node::Compute(it) | Node::ExpandSets(it) => vec![&it.input],
        Node::NestedLoop(it) => vec![&it.outer, &it.inner],
        Node::HashJoin(it) => vec![&it.outer, &it.inner],
        Node::MergeJoin(it) => vec![&it.outer, &it.inner],
        Node::Materialize(it) => vec![&it.input],
        Node::Group(it) => vec![&it.input],
        Node::Window(it) => vec![&it.input],
        Node::Sort(it) => vec![&it.input],
        Node::Distinct(it) => vec![&it.input],
        Node::Limit(it) => vec![&it.input],
        Node::Append(it) => it.inputs.iter().collect(),
        Node::MergeAppend(it) => it.inputs.iter().collect(),
        Node::SetOperation(it) => vec![&it.left, &it.right],
        Node::RecursiveUnion(it) => vec![&it.first, &it.step],
        Node::With(it) => vec![&it.input],
        Node::LockRows(it) => vec![&it.input],
        Node::Modify(it) => vec![&it.input],
    }
}
