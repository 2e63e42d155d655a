//! Who read and wrote what, and the executions that no serial order explains.
//!
//! While `lockpoint.history` is on, a session keeps a `trace` of its transaction: the predicate of each scan, and each
//! row before and after its change. As a transaction commits, it derives its `dependency` on those that overlapped
//! it, and adds them to the `graph`. A cycle there is an `anomaly`. All of this happens at once, in the committing
//! session, because by the time anyone asks, the tables may be gone.
//!
//! A predicate is evaluated by the SQL evaluator, which may suspend the session, so never under the recorder's mutex.

mod anomaly;
mod autocommit;
mod dependency;
mod graph;
mod interleave;
mod predicate;
mod record;
mod shape;
mod trace;
mod watch;

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

pub use anomaly::{Anomaly, AnomalyKind, Link, Step};
pub use interleave::{Interleaver, Seed};
use lockpoint_txn::TxnId;
use lockpoint_txn::storage::WriterId;
use lockpoint_types::Oid;
use parking_lot::Mutex;
pub(crate) use record::Recording;
pub(crate) use watch::WatchedScan;

use self::graph::Graph;
use self::trace::Trace;
use crate::instance::Instance;

const OPERATIONS_MAX: usize = 100_000;
const ANOMALIES_MAX: usize = 1000;

/// A moment, in the order of all that is recorded.
type Tick = u64;

/// The history of a whole server, so that what was found in a database outlasts it.
#[derive(Default)]
pub struct History {
    clock: AtomicU64,
    recorder: Mutex<Recorder>,
    interleaver: OnceLock<Interleaver>,
}

#[derive(Default)]
struct Recorder {
    operations: VecDeque<Operation>,
    /// Whose the versions of recent writers are.
    authors: BTreeMap<WriterId, TxnId>,
    /// The transactions whose dependencies are yet to be derived, and when each began.
    open: BTreeMap<TxnId, (Tick, Arc<Mutex<Trace>>)>,
    graph: Graph,
    anomalies: Vec<Anomaly>,
    is_incomplete: bool,
}

/// A row of `lockpoint.history`.
#[derive(Clone)]
pub(crate) struct Operation {
    pub tick: Tick,
    pub database: Oid,
    pub txn: TxnId,
    pub pid: i32,
    pub kind: &'static str,
    /// The table and the row's key.
    pub row: Option<(String, String)>,
    /// The transaction that wrote the version, unless that was before the history began.
    pub version: Option<TxnId>,
    pub statement: Arc<str>,
}

impl History {
    pub fn of(instance: &Instance) -> &History {
        let kept = instance
            .history
            .get_or_init(|| Box::new(History::default()));
        kept.downcast_ref().expect("only a history is kept there")
    }

    fn tick(&self) -> Tick {
        self.clock.fetch_add(1, Ordering::SeqCst) + 1
    }

    /// Each distinct anomaly once, in the order in which they were found.
    pub fn anomalies(&self) -> Vec<Anomaly> {
        self.recorder.lock().anomalies.clone()
    }

    /// Whether a bound on memory or effort has made the analysis leave something out.
    pub fn is_incomplete(&self) -> bool {
        self.recorder.lock().is_incomplete
    }

    /// From now on, holds recorded transactions back so that they overlap. Only the first seed counts.
    pub fn interleave(&self, seed: Seed) -> &Interleaver {
        self.interleaver.get_or_init(|| Interleaver::new(seed))
    }

    pub(crate) fn operations(&self, database: Oid) -> Vec<Operation> {
        self.recorder
            .lock()
            .operations
            .iter()
            .filter(|it| it.database == database)
            .cloned()
            .collect()
    }

    fn report(&self, anomaly: Anomaly) {
        let anomalies = &mut self.recorder.lock().anomalies;
        let count = anomalies.len();
        match anomalies.iter_mut().find(|known| known.id == anomaly.id) {
            Some(known) => known.occurrences += 1,
            None if count < ANOMALIES_MAX => anomalies.push(anomaly),
            None => {}
        }
    }
}

impl Recorder {
    fn log(&mut self, operation: Operation) {
        if self.operations.len() == OPERATIONS_MAX {
            self.operations.pop_front();
        }
        self.operations.push_back(operation);
    }

    fn note_author(&mut self, writer: WriterId, txn: TxnId) {
        if self.authors.insert(writer, txn).is_none() && self.authors.len() > OPERATIONS_MAX {
            self.authors.pop_first();
        }
    }

    /// Forgets an open transaction, and with it whatever can no longer come to lie on a cycle.
    fn close(&mut self, txn: TxnId) {
        self.open.remove(&txn);
        let oldest_open = self
            .open
            .values()
            .map(|(began, _)| *began)
            .min()
            .unwrap_or(Tick::MAX);
        self.is_incomplete |= self.graph.prune(oldest_open);
    }
}
