//! The precedence graph: an edge for each pair of transactions with conflicting steps, from the one that came first.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Item, Operation, Schedule, Txn};

pub(super) struct Precedence {
    /// The transactions that do not abort.
    pub nodes: Vec<Txn>,
    pub edges: BTreeMap<Edge, Conflicts>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge {
    pub from: Txn,
    pub to: Txn,
}

pub(super) struct Conflicts {
    /// The positions of the first pair of steps that makes the edge.
    pub earlier: usize,
    pub later: usize,
    pub items: BTreeSet<Item>,
}

impl Precedence {
    pub fn of(schedule: &Schedule) -> Precedence {
        let mut edges = BTreeMap::new();
        // For each item, the first read and the first write by each transaction.
        let mut firsts = vec![BTreeMap::<(Txn, Operation), usize>::new(); schedule.items.len()];
        for access in schedule.surviving_accesses() {
            for (&(other, operation), &earlier) in &firsts[access.item] {
                if other != access.txn && operation.conflicts_with(access.operation) {
                    let edge = Edge {
                        from: other,
                        to: access.txn,
                    };
                    let conflicts = edges.entry(edge).or_insert(Conflicts {
                        earlier,
                        later: access.position,
                        items: BTreeSet::new(),
                    });
                    conflicts.items.insert(access.item);
                }
            }
            firsts[access.item]
                .entry((access.txn, access.operation))
                .or_insert(access.position);
        }
        Precedence {
            nodes: schedule.survivors(),
            edges,
        }
    }

    fn successors(&self, txn: Txn) -> impl Iterator<Item = Txn> {
        let edge_to = |to| Edge { from: txn, to };
        self.edges
            .range(edge_to(Txn::MIN)..=edge_to(Txn::MAX))
            .map(|(edge, _)| edge.to)
    }

    /// The serial order that takes the lowest number wherever there is a choice, or else a cycle.
    pub fn serial_order(&self) -> Result<Vec<Txn>, Vec<Txn>> {
        let mut in_degrees: BTreeMap<Txn, usize> = self.nodes.iter().map(|&txn| (txn, 0)).collect();
        for edge in self.edges.keys() {
            *in_degrees.entry(edge.to).or_default() += 1;
        }
        let mut ready: BTreeSet<Txn> = in_degrees
            .iter()
            .filter(|(_, count)| **count == 0)
            .map(|(txn, _)| *txn)
            .collect();
        let mut order = Vec::new();
        while let Some(txn) = ready.pop_first() {
            in_degrees.remove(&txn);
            order.push(txn);
            for next in self.successors(txn) {
                let count = in_degrees.entry(next).or_default();
                *count -= 1;
                if *count == 0 {
                    ready.insert(next);
                }
            }
        }
        in_degrees
            .keys()
            .find_map(|&txn| self.shortest_cycle_through(txn))
            .map_or(Ok(order), Err)
    }

    fn shortest_cycle_through(&self, start: Txn) -> Option<Vec<Txn>> {
        let mut came_from = BTreeMap::new();
        let mut frontier = VecDeque::from([start]);
        while let Some(txn) = frontier.pop_front() {
            for next in self.successors(txn) {
                if next == start {
                    let mut cycle: Vec<Txn> =
                        std::iter::successors(Some(txn), |it| came_from.get(it).copied()).collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                if let Entry::Vacant(unseen) = came_from.entry(next) {
                    unseen.insert(txn);
                    frontier.push_back(next);
                }
            }
        }
        None
    }
}

/// The edges of a cycle, the last of them back to its start.
pub(super) fn edges_of(cycle: &[Txn]) -> impl Iterator<Item = Edge> {
    let successors = cycle.iter().cycle().skip(1);
    cycle
        .iter()
        .zip(successors)
        .map(|(&from, &to)| Edge { from, to })
}
