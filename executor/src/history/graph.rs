//! The dependency graph of committed transactions.
//!
//! A transaction can gain an incoming edge only from one that overlapped it. So a cycle that is yet to close leads
//! through one that overlaps an open transaction, and whatever cannot be reached from those is dropped. While
//! transactions take turns, the graph is empty.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use lockpoint_txn::TxnId;

use super::Tick;
use super::dependency::Edge;
use super::trace::Trace;

const NODES_MAX: usize = 500;
const RECENT_MAX: usize = 256;
/// For the graph, and again for the recent transactions.
const BYTES_MAX: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Graph {
    nodes: BTreeMap<TxnId, Node>,
    /// The last transactions to commit, whether or not they are nodes; newest first.
    recent: VecDeque<Arc<Trace>>,
}

struct Node {
    trace: Arc<Trace>,
    successors: BTreeMap<TxnId, Vec<Edge>>,
}

/// For each transaction on it, all the edges to the next.
pub(super) type Cycle = Vec<Vec<Edge>>;

impl Graph {
    /// Returns the nodes to compare it with, and the recent transactions, in its database.
    pub fn add(&mut self, trace: Arc<Trace>) -> (Vec<Arc<Trace>>, Vec<Arc<Trace>>) {
        let is_near = |other: &&Arc<Trace>| other.database == trace.database;
        let others = self
            .nodes
            .values()
            .map(|node| &node.trace)
            .filter(is_near)
            .cloned()
            .collect();
        let recent = self.recent.iter().filter(is_near).cloned().collect();
        self.recent.push_front(trace.clone());
        let mut bytes = 0;
        let fitting = self.recent.iter().take(RECENT_MAX).take_while(|it| {
            bytes += it.bytes;
            bytes <= BYTES_MAX
        });
        self.recent.truncate(fitting.count());
        self.nodes.insert(
            trace.txn,
            Node {
                trace,
                successors: BTreeMap::new(),
            },
        );
        (others, recent)
    }

    /// Adds a node's edges. Returns every cycle of two that it lies on, or else a shortest one.
    pub fn connect(&mut self, txn: TxnId, edges: Vec<Edge>) -> Vec<Cycle> {
        for edge in edges {
            if self.nodes.contains_key(&edge.to.0.txn)
                && let Some(node) = self.nodes.get_mut(&edge.from.0.txn)
            {
                node.successors.entry(edge.to.0.txn).or_default().push(edge);
            }
        }
        let pairs = self
            .successors(txn)
            .filter(|&next| self.successors(next).any(|it| it == txn));
        let mut cycles: Vec<Vec<TxnId>> = pairs.map(|next| vec![txn, next]).collect();
        if cycles.is_empty() {
            cycles.extend(self.shortest_cycle(txn));
        }
        let edges_along = |cycle: Vec<TxnId>| {
            let hops = cycle.iter().zip(cycle.iter().cycle().skip(1));
            hops.map(|(from, to)| self.nodes[from].successors[to].clone())
                .collect()
        };
        cycles.into_iter().map(edges_along).collect()
    }

    fn successors(&self, txn: TxnId) -> impl Iterator<Item = TxnId> {
        self.nodes
            .get(&txn)
            .into_iter()
            .flat_map(|node| node.successors.keys().copied())
    }

    fn shortest_cycle(&self, start: TxnId) -> Option<Vec<TxnId>> {
        let mut seen = BTreeSet::new();
        let mut paths = VecDeque::from([vec![start]]);
        while let Some(path) = paths.pop_front() {
            for next in self.successors(*path.last()?) {
                if next == start {
                    return Some(path);
                }
                if seen.insert(next) {
                    paths.push_back([&path[..], &[next]].concat());
                }
            }
        }
        None
    }

    /// Returns whether, to stay within bounds, it had to drop a node that could still have come to lie on a cycle.
    pub fn prune(&mut self, oldest_open: Tick) -> bool {
        let overlapping = self
            .nodes
            .values()
            .filter(|node| node.trace.committed > Some(oldest_open));
        let mut kept: BTreeSet<TxnId> = overlapping.map(|node| node.trace.txn).collect();
        let mut frontier = Vec::from_iter(kept.iter().copied());
        while let Some(txn) = frontier.pop() {
            frontier.extend(self.successors(txn).filter(|&next| kept.insert(next)));
        }
        let needed = kept.len();
        let mut bytes = kept
            .iter()
            .map(|txn| self.nodes[txn].trace.bytes)
            .sum::<usize>();
        while (kept.len() > NODES_MAX || bytes > BYTES_MAX)
            && let Some(oldest) = kept.pop_first()
        {
            bytes -= self.nodes[&oldest].trace.bytes;
        }
        self.nodes.retain(|txn, _| kept.contains(txn));
        if kept.len() < needed {
            for node in self.nodes.values_mut() {
                node.successors.retain(|txn, _| kept.contains(txn));
            }
        }
        kept.len() < needed
    }
}
