//! Those who hold locks, and what the lock table knows of each.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::SystemTime;

use lockpoint_storage::Lsn;

use super::{Mode, Resource, Scope, Target};
use crate::Abort;

/// Whoever holds locks: a connection, which never conflicts with itself and waits for one thing at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LockerId(pub u64);

/// Transactions are numbered in the order in which they begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxnId(pub u64);

/// A transaction, as the lock table and its reports know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub id: TxnId,
    /// Its own id, or after an abort that of its first attempt. The greatest is the youngest.
    pub age: TxnId,
    pub began: SystemTime,
}

/// Where a transaction stands in two-phase locking.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    #[default]
    Growing,
    /// It has released a lock early.
    Shrinking,
    /// Nothing but its own failure can abort it now.
    Committing,
    /// It has promised to commit if told to, and belongs to no connection.
    Prepared,
}

impl Phase {
    /// As `lockpoint.transactions` shows it.
    pub fn name(self) -> &'static str {
        ["growing", "shrinking", "committing", "prepared"][self as usize]
    }
}

/// A locker's own note of a grant.
pub(super) struct Held {
    pub resource: Resource,
    pub mode: Mode,
    pub scope: Scope,
    /// The table's clock when it was granted.
    pub time: u64,
}

#[derive(Default)]
pub(super) struct Locker {
    pub pid: i32,
    pub transaction: Option<Identity>,
    /// The locks of the transaction, oldest first.
    pub held: Vec<Held>,
    pub held_by_session: Vec<Held>,
    /// Where it has more locks, in packs, and the table's clock when it last made one.
    pub packed_targets: BTreeSet<Target>,
    pub packed_until: u64,
    pub waits_on: Option<Target>,
    pub phase: Phase,
    /// The table's clock when the transaction last gained a lock.
    pub lock_point: Option<u64>,
    /// Why another transaction has decided that this one must roll back.
    pub doom: Option<Arc<Abort>>,
    /// The stamps later than this concern the transaction.
    pub since: Option<u64>,
    /// The table's clock when the locks for reading were last given back.
    pub reads_released_at: u64,
    /// The committing transactions whose keys it has taken over.
    pub predecessors: Vec<TxnId>,
    /// The latest commit record of a predecessor, of this transaction or of an earlier one.
    pub unsynced_commit: Option<Lsn>,
    /// The transaction's own commit record, once it offers its keys.
    pub offered_commit: Lsn,
}
