//! Who has used whose uncommitted changes, under the protocols that release exclusive locks early.
//!
//! A writer that releases one is *exposed*. Whoever then reads or overwrites a version of its
//! making is its *dependent*: it may commit only after the writer, and falls if the writer does.
//! Undo restores before-images, so a dependent's changes must be undone first. The writer that
//! falls does that itself, and need not wait for a dependent's client.
//!
//! Dependencies follow the order in which locks were passed on, so they form no cycle.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::HashMap;
use lockpoint_storage::{Writer, WriterId};
use parking_lot::Mutex;

use crate::TxnId;
use crate::lock::LockerId;

/// A transaction's writer, once it has one, where another transaction can undo it.
pub(crate) type Changes = Arc<Mutex<Option<Writer>>>;

#[derive(Clone)]
pub(crate) struct Dependent {
    pub locker: LockerId,
    pub id: TxnId,
    pub changes: Changes,
}

#[derive(Default)]
pub(crate) struct Cascade {
    /// False while `graph` knows of no writer, which spares readers its mutex.
    has_exposed: AtomicBool,
    graph: Mutex<Graph>,
}

#[derive(Default)]
struct Graph {
    exposed: HashMap<WriterId, TxnId>,
    /// The exposed transactions, and those that have fallen with one.
    nodes: HashMap<TxnId, Node>,
    /// The fallen that have ended, each with the last transaction that had begun by then. Those
    /// may have copied one of its versions from a page, and have yet to look at the stamp.
    ended: Vec<(TxnId, Option<WriterId>, TxnId)>,
}

#[derive(Default)]
struct Node {
    dependents: Vec<Dependent>,
    has_fallen: bool,
}

/// What the maker of a version means to one who uses it.
pub(crate) enum Source {
    Committed,
    Open(TxnId),
    Fallen(TxnId),
}

impl Cascade {
    /// Returns false if the transaction has fallen already.
    pub fn expose(&self, id: TxnId, writer: WriterId) -> bool {
        let graph = &mut *self.graph.lock();
        graph.exposed.insert(writer, id);
        self.has_exposed.store(true, Ordering::Release);
        !graph.nodes.entry(id).or_default().has_fallen
    }

    /// Notes that `user` has met a version of `writer`'s, under a lock.
    #[inline]
    pub fn meet(
        &self,
        writer: WriterId,
        user: TxnId,
        describe: impl FnOnce() -> Dependent,
    ) -> Source {
        if !self.has_exposed.load(Ordering::Acquire) {
            return Source::Committed;
        }
        let graph = &mut *self.graph.lock();
        let Some(&id) = graph.exposed.get(&writer) else {
            return Source::Committed;
        };
        let node = graph.nodes.entry(id).or_default();
        if node.has_fallen {
            return Source::Fallen(id);
        }
        if !node.dependents.iter().any(|dependent| dependent.id == user) {
            node.dependents.push(describe());
        }
        Source::Open(id)
    }

    /// Marks a transaction as fallen, with all that depend on it. Returns those, each with the one
    /// that it depends on, in an order in which they can be undone.
    pub fn fall(&self, id: TxnId) -> Vec<(Dependent, TxnId)> {
        let graph = &mut *self.graph.lock();
        let (mut order, mut seen) = (Vec::new(), foldhash::HashSet::default());
        // Depth first. Each item is a transaction, how it was reached, and its next dependent to visit.
        let mut path = vec![(id, None, 0)];
        while let Some((id, reached, next)) = path.pop() {
            let node = graph.nodes.entry(id).or_default();
            node.has_fallen = true;
            let Some(dependent) = node.dependents.get(next) else {
                order.extend(reached);
                continue;
            };
            path.push((id, reached, next + 1));
            if seen.insert(dependent.id) {
                path.push((dependent.id, Some((dependent.clone(), id)), 0));
            }
        }
        order
    }

    /// Forgets a transaction that has ended. `first_open` and `last_begun` bound those still open.
    pub fn forget(
        &self,
        id: TxnId,
        writer: Option<WriterId>,
        first_open: Option<TxnId>,
        last_begun: TxnId,
    ) {
        let Graph {
            exposed,
            nodes,
            ended,
        } = &mut *self.graph.lock();
        nodes
            .values_mut()
            .for_each(|node| node.dependents.retain(|dependent| dependent.id != id));
        let has_fallen = nodes.get(&id).is_some_and(|node| node.has_fallen);
        ended.push((id, writer, if has_fallen { last_begun } else { TxnId(0) }));
        for (id, writer, _) in ended.extract_if(.., |(.., last)| {
            first_open.is_none_or(|first| first > *last)
        }) {
            nodes.remove(&id);
            writer.map(|writer| exposed.remove(&writer));
        }
        self.has_exposed
            .store(!exposed.is_empty(), Ordering::Release);
    }
}
