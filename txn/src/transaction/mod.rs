//! A transaction's state, its level and its savepoints. `locking`, `reading` and `writing` hold what
//! it does, `protocol` what that means under each protocol, and `ending` how it ends.
//!
//! Every method takes `&self` and keeps no borrow across a wait, so that nested statements and
//! open cursors can share one transaction.

mod ending;
mod handover;
mod locking;
mod protocol;
mod reading;
mod scan;
mod writing;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use lockpoint_storage::{Lsn, Space, Writer, WriterId};

pub use locking::LockMark;
pub use protocol::{Blind, LockSet};
pub use reading::{Latest, SharedSnapshot, View};
pub use scan::Scan;
pub use writing::RowId;

use crate::cascade::Changes;
use crate::lock::{ESCALATE_AT, Identity, LockTable, LockerId, ModeSet};
use crate::versions::Snapshot;
use crate::{Connection, Control, Database, Error, Prepared, Protocol, Result, Rule, TxnId};

const UNDO_STEP_RECORDS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolation {
    /// A snapshot for each statement. A writer that has waited goes on with the newest version.
    ReadCommitted,
    /// One snapshot. The second writer of a row fails.
    RepeatableRead,
    /// Reads go through the protocol, or use one snapshot if that is as good.
    Serializable,
}

/// How far its changes have come, in the log and in the workspace.
type Progress = (Lsn, usize);

#[derive(Clone, Copy, Debug)]
pub struct Savepoint {
    changes: Lsn,
    deferred_changes: usize,
    blind_writes: usize,
    locks: LockMark,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Active,
    Sealed,
    Prepared,
    Committed,
    RolledBack,
}

/// Rolls back when dropped, unless it has committed or is prepared.
pub struct Transaction {
    connection: Rc<Connection>,
    identity: Identity,
    control: Control,
    isolation: Cell<Isolation>,
    is_read_only: Cell<bool>,
    has_read: Cell<bool>,
    /// The snapshot of the whole transaction, at the levels that have one.
    snapshot: RefCell<Option<Rc<Snapshot>>>,
    /// The writer is made by the first change, so a transaction that only reads logs nothing.
    changes: Changes,
    writer_id: Cell<Option<WriterId>>,
    /// The stretches of its changes that finished statements made, in order and merged where they touch.
    finished_statements: RefCell<Vec<(Progress, Progress)>>,
    /// The last step of a counter. A client may keep that value, so the commit waits for it.
    counter_step: Cell<Option<Lsn>>,
    /// What the lock table is known to have granted, by table, which spares asking again.
    table_locks: RefCell<HashMap<u32, ModeSet>>,
    /// How many more locks on keys may be asked for before escalation is considered.
    locks_until_review: Cell<usize>,
    /// What the protocols other than the default keep.
    notes: OnceCell<Box<RefCell<protocol::Notes>>>,
    prepared: OnceCell<Arc<Prepared>>,
    takes_over_keys: Cell<bool>,
    may_have_predecessors: Cell<bool>,
    stage: Cell<Stage>,
    has_ended: Cell<bool>,
}

impl Transaction {
    pub(crate) fn new(
        connection: Rc<Connection>,
        identity: Identity,
        control: Control,
        level: Isolation,
    ) -> Transaction {
        Transaction {
            connection,
            identity,
            control,
            isolation: Cell::new(level),
            is_read_only: Cell::new(false),
            has_read: Cell::new(false),
            snapshot: RefCell::new(None),
            changes: Changes::default(),
            writer_id: Cell::new(None),
            finished_statements: RefCell::default(),
            counter_step: Cell::new(None),
            table_locks: RefCell::default(),
            locks_until_review: Cell::new(ESCALATE_AT),
            notes: OnceCell::new(),
            prepared: OnceCell::new(),
            takes_over_keys: Cell::new(false),
            may_have_predecessors: Cell::new(false),
            stage: Cell::new(Stage::Active),
            has_ended: Cell::new(false),
        }
    }

    pub fn id(&self) -> TxnId {
        self.identity.id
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

    fn with_locks<T>(&self, step: impl FnOnce(&mut LockTable, LockerId) -> T) -> T {
        self.database()
            .locks
            .with(|table| step(table, self.connection.locker))
    }

    pub fn control(&self) -> Control {
        self.control
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.control.protocol
    }

    fn forbid<T>(&self, rule: Rule) -> Result<T> {
        Err(Error::Forbidden(self.protocol(), rule))
    }

    /// Fails once another transaction has doomed this one, by a wound or a cascade. All that is
    /// left then is to [`Transaction::end`] it, which the other may be waiting for.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.connection
            .signal
            .doom()
            .map_or(Ok(()), |why| Err(Error::Aborted(why)))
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
        self.writer_id.get().is_some() || self.deferred_changes() > 0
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
        let position = |_| self.changes.lock().as_ref().map(Writer::position);
        self.writer_id.get().and_then(position).unwrap_or_default()
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint {
            changes: self.position(),
            deferred_changes: self.deferred_changes(),
            blind_writes: self.noted(|notes| notes.blind_writes.len()),
            locks: self.lock_mark(),
        }
    }

    /// Undoes the changes made since `savepoint`, which stays valid. The locks taken since are
    /// freed too, except at SERIALIZABLE: the client has seen the data, and may act on it.
    pub fn roll_back_to(&self, savepoint: Savepoint) -> Result<()> {
        self.undo(Some(savepoint), usize::MAX)?;
        let kept = (savepoint.changes, savepoint.deferred_changes);
        let spans = &mut *self.finished_statements.borrow_mut();
        spans.truncate(spans.partition_point(|(start, _)| *start < kept));
        spans
            .last_mut()
            .into_iter()
            .for_each(|(_, end)| *end = kept.min(*end));
        if let Some(notes) = self.notes.get() {
            let notes = &mut *notes.borrow_mut();
            notes.workspace.roll_back_to(savepoint.deferred_changes);
            notes.blind_writes.truncate(savepoint.blind_writes);
        }
        if self.isolation() == Isolation::Serializable {
            self.release_advisory_locks_since(savepoint.locks);
        } else {
            self.release_locks_since(savepoint.locks);
        }
        Ok(())
    }

    /// Undoes a small part of the changes since `savepoint`, or since the start, and returns
    /// whether none is left. It lets a long rollback share its thread; the rollback proper follows.
    pub fn undo_some(&self, savepoint: Option<Savepoint>) -> Result<bool> {
        if self.stage.get() >= Stage::Prepared || self.has_ended.get() {
            Ok(true)
        } else {
            self.undo(savepoint, UNDO_STEP_RECORDS)
        }
    }

    fn undo(&self, savepoint: Option<Savepoint>, budget: usize) -> Result<bool> {
        match savepoint {
            Some(savepoint) => self.check_partial_undo(savepoint.changes)?,
            None => self.undo_dependents()?,
        }
        let position = savepoint.map_or(Lsn::default(), |savepoint| savepoint.changes);
        Ok(self.changes.lock().as_mut().map_or(Ok(true), |writer| {
            writer.roll_back_towards(position, budget)
        })?)
    }
}
