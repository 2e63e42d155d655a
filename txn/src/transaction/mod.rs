//! A transaction's life: its level, its savepoints and its end. `locking`, `reading` and `writing`
//! hold what it does in between.
//!
//! Every method takes `&self` and keeps no borrow across a wait, so that nested statements and
//! open cursors can share one transaction.

mod locking;
mod reading;
mod writing;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use lockpoint_storage::{Durable, Lsn, Space, Writer, WriterId};

pub use locking::LockMark;
pub use reading::{Latest, Scan, View};
pub use writing::RowId;

use crate::lock::{ESCALATE_AT, ModeSet};
use crate::versions::Snapshot;
use crate::{Connection, Database, Result, TxnId};

const UNDO_STEP_RECORDS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolation {
    /// A snapshot for each statement. A writer that has waited goes on with the newest version.
    ReadCommitted,
    /// One snapshot. The second writer of a row fails.
    RepeatableRead,
    /// Reads lock, or use one snapshot if the transaction is read-only.
    Serializable,
}

#[derive(Clone, Copy, Debug)]
pub struct Savepoint {
    changes: Lsn,
    locks: LockMark,
}

/// Rolls back when dropped, unless it has committed.
pub struct Transaction {
    connection: Rc<Connection>,
    id: TxnId,
    isolation: Cell<Isolation>,
    is_read_only: Cell<bool>,
    has_read: Cell<bool>,
    /// The snapshot of the whole transaction, at the levels that have one.
    snapshot: RefCell<Option<Rc<Snapshot>>>,
    /// Made by the first change, so a transaction that only reads logs nothing.
    writer: RefCell<Option<Writer>>,
    writer_id: Cell<Option<WriterId>>,
    /// The last step of a counter. A client may keep that value, so the commit waits for it.
    counter_step: Cell<Option<Lsn>>,
    /// What the lock table is known to have granted, by table, which spares asking again.
    table_locks: RefCell<HashMap<u32, ModeSet>>,
    /// How many more locks on keys may be asked for before escalation is considered.
    locks_until_review: Cell<usize>,
    is_committed: Cell<bool>,
    has_ended: Cell<bool>,
}

impl Transaction {
    pub(crate) fn new(connection: Rc<Connection>, id: TxnId, isolation: Isolation) -> Transaction {
        Transaction {
            connection,
            id,
            isolation: Cell::new(isolation),
            is_read_only: Cell::new(false),
            has_read: Cell::new(false),
            snapshot: RefCell::new(None),
            writer: RefCell::new(None),
            writer_id: Cell::new(None),
            counter_step: Cell::new(None),
            table_locks: RefCell::default(),
            locks_until_review: Cell::new(ESCALATE_AT),
            is_committed: Cell::new(false),
            has_ended: Cell::new(false),
        }
    }

    pub fn id(&self) -> TxnId {
        self.id
    }

    pub fn connection(&self) -> &Rc<Connection> {
        &self.connection
    }

    pub fn database(&self) -> &Database {
        &self.connection.database
    }

    fn space(&self) -> &Space {
        &self.connection.database.space
    }

    pub fn isolation(&self) -> Isolation {
        self.isolation.get()
    }

    /// Whether a statement has had a view, after which the way of reading is settled.
    pub fn has_read(&self) -> bool {
        self.has_read.get()
    }

    /// What its versions are stamped with.
    pub fn writer_id(&self) -> Option<WriterId> {
        self.writer_id.get()
    }

    pub fn has_written(&self) -> bool {
        self.writer_id.get().is_some()
    }

    /// Chooses how to read. Does nothing once [`Transaction::has_read`]. Refusing writes in a
    /// read-only transaction is up to the caller, who knows which tables are private.
    pub fn configure(&self, isolation: Isolation, is_read_only: bool) {
        if !self.has_read() {
            self.isolation.set(isolation);
            self.is_read_only.set(is_read_only);
        }
    }

    fn position(&self) -> Lsn {
        self.writer.borrow().as_ref().map_or(Lsn::default(), Writer::position)
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint { changes: self.position(), locks: self.lock_mark() }
    }

    /// Undoes the changes made since `savepoint`, which stays valid. The locks taken since are
    /// freed too, except at SERIALIZABLE: the client has seen the data, and may act on it.
    pub fn roll_back_to(&self, savepoint: Savepoint) -> Result<()> {
        if let Some(writer) = &mut *self.writer.borrow_mut() {
            writer.roll_back_to(savepoint.changes)?;
        }
        if self.isolation() != Isolation::Serializable {
            self.release_locks_since(savepoint.locks);
        }
        Ok(())
    }

    /// Undoes a small part of the changes since `savepoint`, or since the start, and returns
    /// whether none is left. It lets a long rollback share its thread; the rollback proper follows.
    pub fn undo_some(&self, savepoint: Option<Savepoint>) -> Result<bool> {
        let position = savepoint.map_or(Lsn::default(), |savepoint| savepoint.changes);
        match &mut *self.writer.borrow_mut() {
            Some(writer) if !self.is_committed.get() => Ok(writer.roll_back_towards(position, UNDO_STEP_RECORDS)?),
            _ => Ok(true),
        }
    }

    /// Logs the commit, and returns what to await before acknowledging it, if anything. The
    /// changes stay unseen and locked until [`Transaction::end`].
    pub fn commit(&self) -> Result<Option<Durable>> {
        assert!(!self.has_ended.get() && !self.is_committed.get(), "a transaction commits once");
        let durable = match &mut *self.writer.borrow_mut() {
            Some(writer) => Some(writer.commit()?),
            None => self.counter_step.get().map(|step| self.space().durable(step)),
        };
        self.is_committed.set(true);
        if durable.is_some() {
            self.database().locks.with(|table| table.stop_growing(self.connection.locker));
        }
        Ok(durable)
    }

    /// Publishes the commit, or else rolls back; then releases every lock. Only the first call
    /// does anything, and the transaction has ended even if it fails.
    pub fn end(&self) -> Result<()> {
        if self.has_ended.replace(true) {
            return Ok(());
        }
        let (mut writer, versions) = (self.writer.take(), &self.database().versions);
        let undone = match &mut writer {
            Some(writer) if !self.is_committed.get() => writer.roll_back_to(Lsn::default()),
            _ => Ok(()),
        };
        let may_free_garbage = self.has_read() || self.has_written();
        let unfinished = writer.and_then(|writer| versions.end_writer(writer));
        self.snapshot.take();
        self.connection.end_transaction();
        undone?;
        if let Some(mut writer) = unfinished {
            writer.finish(&mut 0)?;
        }
        if may_free_garbage { self.database().collect_some() } else { Ok(()) }
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // A failed rollback stops the store, which reports it to whoever comes next.
        _ = self.end();
    }
}
