//! `optimistic`, in the three phases of Kung and Robinson.
//!
//! 1. **Read.** Each statement reads what is committed, and writes to a private workspace. A request
//!    for a lock is only recorded.
//! 2. **Validate.** The transaction fails if a commit since its first statement wrote anything that
//!    it read. It then takes the recorded locks all at once, and fails if a commit under way has one.
//! 3. **Write.** The workspace goes through the log like any other changes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use lockpoint_storage::TreeId;

use super::scheduler::Waiting;
use super::{
    Access, Capabilities, Conflicts, Decision, Definition, Destination, Protocol, Running,
    Scheduler, StatementGuard,
};
use crate::lock::{ESCALATE_AT, Lock, Mode, Resource, Target, most_locked};
use crate::versions::Snapshot;
use crate::workspace::Workspace;
use crate::{Blind, Columns, Keyspace, Result, RowMode, Transaction};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "optimistic",
    capabilities: Capabilities {
        conflicts: Conflicts::Validate,
        defers_writes: true,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<Optimistic>,
});

/// The read and write sets are kept as the locks that another protocol would have taken.
#[derive(Default)]
struct Optimistic {
    has_started_reading: Cell<bool>,
    /// Each was a read, even if it is in a mode for writing.
    read_set: RefCell<HashSet<Lock>>,
    blind_writes: RefCell<Vec<Lock>>,
    /// The tables that count as read or written whole.
    escalated: RefCell<HashMap<u32, RowMode>>,
    workspace: RefCell<Workspace>,
}

impl Optimistic {
    /// This must precede the first snapshot, so that every commit which that misses is counted.
    fn start_reading(&self, transaction: &Transaction) {
        if !self.has_started_reading.replace(true) {
            transaction.with_locks(|table, locker| table.start_reading(locker));
        }
    }
}

impl Scheduler for Optimistic {
    fn before_view(&self, transaction: &Transaction) -> Option<StatementGuard> {
        self.start_reading(transaction);
        None
    }

    /// Its requests keep nobody out, so it reads the newest that is committed.
    fn snapshot_under_locks(&self, transaction: &Transaction) -> Option<Rc<Snapshot>> {
        Some(transaction.take_snapshot())
    }

    fn before_access(&self, transaction: &Transaction, access: Access) -> Result<Decision<'_>> {
        self.start_reading(transaction);
        let Access { table, lock, .. } = access.without_update_mode();
        if self.escalated.borrow().get(&table).copied() < lock.mode.row_mode() {
            self.read_set.borrow_mut().extend(lock.with_intention());
        }
        Ok(Decision::Grant)
    }

    fn before_blind_write<'a>(
        &'a self,
        transaction: &'a Transaction,
        keyspace: Keyspace,
        key: &[u8],
        _: Columns,
    ) -> Option<Waiting<'a, Blind>> {
        self.start_reading(transaction);
        let lock = Lock::on_key(keyspace, key, RowMode::Exclusive);
        self.blind_writes.borrow_mut().extend(lock.with_intention());
        Some(Box::pin(async { Ok(Blind::Write(transaction.proof())) }))
    }

    fn before_write(&self, transaction: &Transaction, tree: TreeId) -> Destination<'_> {
        // Nobody else can reach a tree that it has created, so changes there need no deferring.
        if transaction.has_created(tree) {
            Destination::Tree
        } else {
            Destination::Workspace(&self.workspace)
        }
    }

    /// Bounds the read set as escalation bounds locks.
    fn review_size(&self, _: &Transaction) -> usize {
        let mut read_set = self.read_set.borrow_mut();
        let locks = read_set.iter().map(|lock| (&lock.resource, lock.mode));
        if read_set.len() >= ESCALATE_AT
            && let Some(whole) = most_locked(locks)
        {
            read_set.retain(|lock| lock.resource.target.rows_of() != Some(whole.table));
            let rows = Resource::whole(Target::Rows(whole.table));
            read_set.insert(Lock::new(rows, Mode::Row(whole.mode)));
            self.escalated.borrow_mut().insert(whole.table, whole.mode);
        }
        read_set.len()
    }

    fn workspace(&self) -> Option<&RefCell<Workspace>> {
        Some(&self.workspace)
    }

    fn savepoint(&self) -> usize {
        self.workspace.borrow().mark()
    }

    /// The read set stays, since the client has seen the data.
    fn roll_back_to(&self, savepoint: usize) {
        self.workspace.borrow_mut().roll_back_to(savepoint);
    }

    fn validate_so_far(&self, transaction: &Transaction) -> Result<()> {
        let reads = transaction.requests(self.read_set.borrow().iter().cloned());
        if reads.is_empty() {
            return Ok(());
        }
        transaction.with_locks(|table, locker| table.validate(locker, &reads, &[]))
    }

    fn validate(&self, transaction: &Transaction) -> Result<()> {
        let read_set = self.read_set.borrow();
        let blind_writes = self.blind_writes.borrow();
        let locks = transaction.requests(read_set.iter().chain(&*blind_writes).cloned());
        if locks.is_empty() {
            return Ok(());
        }
        let reads = &locks[..read_set.len()];
        transaction.with_locks(|table, locker| table.validate(locker, reads, &locks))
    }
}
