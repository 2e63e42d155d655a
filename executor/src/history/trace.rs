//! What one transaction did.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashSet;
use lockpoint_planner::catalog::Relation;
use lockpoint_txn::storage::WriterId;
use lockpoint_txn::{RowId, TxnId, Visibility};
use lockpoint_types::{Oid, Value};

use super::Tick;
use super::predicate::{Order, Predicate};

/// A trace that has reached this size stops growing.
const TRACE_BYTES_MAX: usize = 16 << 20;

/// Positions of columns.
pub(super) type Columns = BTreeSet<usize>;

#[derive(Default)]
pub(super) struct Trace {
    pub txn: TxnId,
    pub pid: i32,
    pub database: Oid,
    pub isolation: &'static str,
    pub is_block: bool,
    /// Whether its protocol locks. Under the others, writes do not take effect in the order in which they are made.
    pub is_by_locks: bool,
    pub statements: Vec<Statement>,
    pub reads: Vec<Read>,
    pub writes: Vec<Write>,
    /// The rows that the transaction ran into when it tried to insert their key.
    pub key_conflicts: HashSet<(Oid, RowId)>,
    pub writer: Option<WriterId>,
    /// Taken before its locks are released.
    pub committed: Option<Tick>,
    pub bytes: usize,
}

/// One that the client sent. What its functions and triggers do is put down to it.
pub(super) struct Statement {
    pub sql: Arc<str>,
    pub parameters: Vec<String>,
    pub result: Option<String>,
    pub rows: usize,
    pub began: Tick,
    pub ended: Option<Tick>,
    /// Whether it takes a row lock or an advisory lock for its own sake.
    pub locks: bool,
}

/// One scan of a table.
pub(super) struct Read {
    pub statement: usize,
    pub table: Oid,
    pub purpose: Purpose,
    /// `None` if it locked what it read, and so saw the newest version of everything.
    pub snapshot: Option<Visibility>,
    pub predicate: Predicate,
    pub columns: Columns,
    pub rows: HashSet<RowId>,
    pub extent: Extent,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Query,
    /// The rows that it finds are locked and read again. So are those of the next.
    LockingQuery,
    Change,
}

/// How far a scan got. A `LIMIT` or an `EXISTS` may stop it early, and then it depends on nothing further on.
pub(super) enum Extent {
    Nothing,
    UpTo(Arc<Order>, Vec<u8>),
    Everything,
}

pub(super) struct Write {
    pub statement: usize,
    pub tick: Tick,
    pub table: Arc<Relation>,
    pub id: RowId,
    pub key: String,
    pub before: Option<Vec<Value>>,
    pub after: Option<Vec<Value>>,
    /// The columns that got a value from the client, and not one computed from the row.
    pub supplied: Arc<Columns>,
}

impl Trace {
    /// Counts memory, and returns whether there is room for it.
    pub fn admit(&mut self, bytes: usize) -> bool {
        self.bytes += bytes;
        !self.is_full()
    }

    pub fn is_full(&self) -> bool {
        self.bytes > TRACE_BYTES_MAX
    }

    /// Whether `read`, one of this transaction's, saw a write by another.
    pub fn saw(&self, read: &Read, author: &Trace, write: &Write) -> bool {
        let ended = self.statements[read.statement].ended.unwrap_or(Tick::MAX);
        let Some(snapshot) = &read.snapshot else {
            return write.tick < ended;
        };
        let waited_for_it = read.purpose != Purpose::Query
            && read.rows.contains(&write.id)
            && author.committed.is_some_and(|committed| committed < ended);
        waited_for_it || author.writer.is_some_and(|writer| snapshot.sees(writer))
    }
}

impl Write {
    pub fn row(&self) -> (Oid, RowId) {
        (self.table.oid, self.id)
    }

    /// For an insert or a delete, all of them.
    pub fn changed_columns(&self) -> Columns {
        let differs = |&position: &usize| match (&self.before, &self.after) {
            (Some(before), Some(after)) => before.get(position) != after.get(position),
            _ => true,
        };
        (0..self.table.columns.len()).filter(differs).collect()
    }
}
