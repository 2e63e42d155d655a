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

use foldhash::{HashMap, HashSet};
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

/// A dependent that falls, and the transaction that takes it down.
pub(crate) struct Casualty {
    pub dependent: Dependent,
    pub source: TxnId,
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
    ended: Vec<Ended>,
}

/// A transaction that has ended, but may not be forgotten yet.
struct Ended {
    id: TxnId,
    writer: Option<WriterId>,
    /// If it fell: the last transaction that had begun by then. Those up to it may have copied one of
    /// its versions from a page, and have yet to look at the stamp.
    needed_until: Option<TxnId>,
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

    /// Marks a transaction as fallen, with all that depend on it. Returns those, in an order in
    /// which they can be undone: each before its source.
    pub fn fall(&self, id: TxnId) -> Vec<Casualty> {
        /// A transaction on the path of a depth-first search.
        struct Visit {
            id: TxnId,
            reached_as: Option<Casualty>,
            next_dependent: usize,
        }

        let graph = &mut *self.graph.lock();
        let mut order = Vec::new();
        let mut seen = HashSet::default();
        let mut path = vec![Visit {
            id,
            reached_as: None,
            next_dependent: 0,
        }];
        while let Some(mut visit) = path.pop() {
            let source = visit.id;
            let node = graph.nodes.entry(source).or_default();
            node.has_fallen = true;
            let Some(dependent) = node.dependents.get(visit.next_dependent) else {
                order.extend(visit.reached_as);
                continue;
            };
            visit.next_dependent += 1;
            path.push(visit);
            if seen.insert(dependent.id) {
                path.push(Visit {
                    id: dependent.id,
                    reached_as: Some(Casualty {
                        dependent: dependent.clone(),
                        source,
                    }),
                    next_dependent: 0,
                });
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
        let graph = &mut *self.graph.lock();
        for node in graph.nodes.values_mut() {
            node.dependents.retain(|dependent| dependent.id != id);
        }
        let has_fallen = graph.nodes.get(&id).is_some_and(|node| node.has_fallen);
        graph.ended.push(Ended {
            id,
            writer,
            needed_until: has_fallen.then_some(last_begun),
        });
        let is_needless =
            |ended: &mut Ended| first_open.is_none() || first_open > ended.needed_until;
        for ended in graph.ended.extract_if(.., is_needless) {
            graph.nodes.remove(&ended.id);
            if let Some(writer) = ended.writer {
                graph.exposed.remove(&writer);
            }
        }
        self.has_exposed
            .store(!graph.exposed.is_empty(), Ordering::Release);
    }
}
