//! The precedence graph: an edge for each pair of transactions with conflicting steps, from the one that came first.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Item, Schedule, Txn};

pub(super) struct Precedence {
    /// The transactions that do not abort.
    pub nodes: Vec<Txn>,
    pub edges: BTreeMap<(Txn, Txn), Conflicts>,
}

pub(super) struct Conflicts {
    /// The positions of the first pair of steps that makes the edge.
    pub steps: (usize, usize),
    pub items: BTreeSet<Item>,
}

impl Precedence {
    pub fn of(schedule: &Schedule) -> Precedence {
        let mut edges = BTreeMap::new();
        // For each item, the first read and the first write by each transaction.
        let mut firsts = vec![BTreeMap::<(Txn, bool), usize>::new(); schedule.items.len()];
        for (position, txn, item, writes) in schedule.surviving_accesses() {
            for (&(other, wrote), &earlier) in &firsts[item] {
                if other != txn && (writes || wrote) {
                    let conflicts = Conflicts {
                        steps: (earlier, position),
                        items: BTreeSet::new(),
                    };
                    edges
                        .entry((other, txn))
                        .or_insert(conflicts)
                        .items
                        .insert(item);
                }
            }
            firsts[item].entry((txn, writes)).or_insert(position);
        }
        Precedence {
            nodes: schedule.survivors(),
            edges,
        }
    }

    fn successors(&self, txn: Txn) -> impl Iterator<Item = Txn> {
        self.edges
            .range((txn, Txn::MIN)..=(txn, Txn::MAX))
            .map(|(&(_, to), _)| to)
    }

    /// The serial order that takes the lowest number wherever there is a choice, or else a cycle.
    pub fn serial_order(&self) -> Result<Vec<Txn>, Vec<Txn>> {
        let mut waiting: BTreeMap<Txn, usize> = self.nodes.iter().map(|&txn| (txn, 0)).collect();
        self.edges
            .keys()
            .for_each(|&(_, to)| *waiting.entry(to).or_default() += 1);
        let mut ready: BTreeSet<Txn> = waiting
            .iter()
            .filter(|(_, count)| **count == 0)
            .map(|(txn, _)| *txn)
            .collect();
        let mut order = Vec::new();
        while let Some(txn) = ready.pop_first() {
            waiting.remove(&txn);
            order.push(txn);
            for next in self.successors(txn) {
                let count = waiting.entry(next).or_default();
                *count -= 1;
                ready.extend((*count == 0).then_some(next));
            }
        }
        waiting
            .keys()
            .find_map(|&txn| self.shortest_cycle_through(txn))
            .map_or(Ok(order), Err)
    }

    fn shortest_cycle_through(&self, start: Txn) -> Option<Vec<Txn>> {
        let (mut came_from, mut frontier) = (BTreeMap::new(), VecDeque::from([start]));
        while let Some(txn) = frontier.pop_front() {
            for next in self.successors(txn) {
                if next == start {
                    let mut cycle: Vec<Txn> =
                        std::iter::successors(Some(txn), |it| came_from.get(it).copied()).collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                came_from.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    txn
                });
            }
        }
        None
    }
}

/// The edges of a cycle, the last of them back to its start.
pub(super) fn edges_of(cycle: &[Txn]) -> impl Iterator<Item = (Txn, Txn)> {
    cycle
        .iter()
        .copied()
        .zip(cycle.iter().copied().cycle().skip(1))
}
