//! A transaction's state and its level. `locking`, `reading` and `writing` hold what it does,
//! `savepoint` how that is undone, and `ending` how it ends. At each step it consults its
//! protocol's scheduler.
//!
//! Every method takes `&self` and keeps no borrow across a wait, so that nested statements and
//! open cursors can share one transaction.

mod dependencies;
mod ending;
mod explicit;
mod handover;
mod locking;
mod progress;
mod proof;
mod reading;
mod savepoint;
mod scan;
mod writing;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use lockpoint_storage::{Lsn, Space, TreeId, Writer, WriterId};

pub(crate) use dependencies::Dependencies;
pub use explicit::{Declarer, LockSet};
pub use locking::LockMark;
pub use proof::{Blind, KeyMode, WriteLock, WriteMode};
pub use reading::{Latest, SharedSnapshot, View};
pub use savepoint::Savepoint;
pub use scan::Scan;
pub use writing::RowId;

use self::progress::{FinishedStatements, Progress};
use crate::cascade::Changes;
use crate::lock::{ESCALATE_AT, Identity, LockTable, LockerId, ModeSet};
use crate::protocol::{Running, scheduler};
use crate::versions::Snapshot;
use crate::workspace::Workspace;
use crate::{Capabilities, Connection, Control, Database, Error, Prepared, Result, Rule, TxnId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolation {
    /// A snapshot for each statement. A writer that has waited goes on with the newest version.
    ReadCommitted,
    /// One snapshot. The second writer of a row fails.
    RepeatableRead,
    /// Reads go through the protocol, or use one snapshot if that is as good or the protocol watches them.
    Serializable,
}

/// Whether a transaction may write, as SQL's `SET TRANSACTION` says it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessMode {
    ReadWrite,
    ReadOnly,
}

/// `ending` draws the ways from one to another.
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
    scheduler: Running,
    stage: Cell<Stage>,
    has_ended: Cell<bool>,
    prepared: OnceCell<Arc<Prepared>>,

    // Reading.
    isolation: Cell<Isolation>,
    access_mode: Cell<AccessMode>,
    has_read: Cell<bool>,
    /// The snapshot of the whole transaction, at the levels that have one.
    snapshot: RefCell<Option<Rc<Snapshot>>>,

    // Writing.
    /// The writer is made by the first change, so a transaction that only reads logs nothing.
    changes: Changes,
    writer_id: Cell<Option<WriterId>>,
    created_trees: RefCell<HashSet<TreeId>>,
    finished_statements: RefCell<FinishedStatements>,
    /// The last step of a counter. A client may keep that value, so the commit waits for it.
    counter_step: Cell<Option<Lsn>>,

    // Locking.
    /// What the lock table is known to have granted, by table, which spares asking again.
    table_locks: RefCell<HashMap<u32, ModeSet>>,
    /// How many more locks on keys may be asked for before escalation is considered.
    locks_until_review: Cell<usize>,
    is_shrinking: Cell<bool>,
    may_have_predecessors: Cell<bool>,
}

impl Transaction {
    pub(crate) fn new(
        connection: Rc<Connection>,
        identity: Identity,
        control: Control,
        isolation: Isolation,
    ) -> Transaction {
        Transaction {
            connection,
            identity,
            control,
            scheduler: control.protocol.begin(),
            stage: Cell::new(Stage::Active),
            has_ended: Cell::new(false),
            prepared: OnceCell::new(),
            isolation: Cell::new(isolation),
            access_mode: Cell::new(AccessMode::ReadWrite),
            has_read: Cell::new(false),
            snapshot: RefCell::new(None),
            changes: Changes::default(),
            writer_id: Cell::new(None),
            created_trees: RefCell::default(),
            finished_statements: RefCell::default(),
            counter_step: Cell::new(None),
            table_locks: RefCell::default(),
            locks_until_review: Cell::new(ESCALATE_AT),
            is_shrinking: Cell::new(false),
            may_have_predecessors: Cell::new(false),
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

    /// The protocol and deadlock policy that it runs under, from its start to its end.
    pub fn control(&self) -> Control {
        self.control
    }

    /// What its protocol allows and guarantees.
    #[inline]
    pub fn capabilities(&self) -> &'static Capabilities {
        self.control.protocol.capabilities()
    }

    pub fn isolation(&self) -> Isolation {
        self.isolation.get()
    }

    /// The level by whose rules it reads and meets others' writes. That is a weaker one where the protocol makes up
    /// the difference by watching.
    #[inline]
    pub fn effective_isolation(&self) -> Isolation {
        match self.isolation() {
            Isolation::Serializable if self.capabilities().reads_snapshots => {
                Isolation::RepeatableRead
            }
            level => level,
        }
    }

    pub(crate) fn access_mode(&self) -> AccessMode {
        self.access_mode.get()
    }

    /// Whether a statement has had a view, after which the way of reading is settled.
    pub fn has_read(&self) -> bool {
        self.has_read.get()
    }

    /// What its versions are stamped with, once it has logged a change.
    pub fn writer_id(&self) -> Option<WriterId> {
        self.writer_id.get()
    }

    /// Whether it has made a change, even one that is still private.
    pub fn has_written(&self) -> bool {
        self.writer_id.get().is_some() || self.deferred_changes() > 0
    }

    /// Chooses how to read. Does nothing once [`Transaction::has_read`]. Refusing writes in a
    /// read-only transaction is up to the caller, who knows which tables are private.
    pub fn configure(&self, isolation: Isolation, access_mode: AccessMode) {
        if !self.has_read() {
            self.isolation.set(isolation);
            self.access_mode.set(access_mode);
        }
    }

    /// Fails once another transaction has doomed this one, by a wound or a cascade. All that is
    /// left then is to [`Transaction::end`] it, which the other may be waiting for.
    #[inline]
    pub fn check(&self) -> Result<()> {
        match self.connection.signal.doom() {
            Some(why) => Err(Error::Aborted(why)),
            None => Ok(()),
        }
    }

    /// Precedes every step.
    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        self.check()?;
        assert!(
            !self.has_ended.get(),
            "a transaction that has ended takes no step"
        );
        Ok(())
    }

    pub(crate) fn forbid<T>(&self, rule: Rule) -> Result<T> {
        Err(Error::Forbidden(self.control.protocol, rule))
    }

    pub(crate) fn with_locks<T>(&self, step: impl FnOnce(&mut LockTable, LockerId) -> T) -> T {
        self.database()
            .locks
            .with(|table| step(table, self.connection.locker))
    }

    fn space(&self) -> &Space {
        &self.connection.database.space
    }

    #[inline]
    fn dependencies(&self) -> Option<&Dependencies> {
        scheduler!(self.dependencies())
    }

    #[inline]
    fn workspace(&self) -> Option<&RefCell<Workspace>> {
        scheduler!(self.workspace())
    }

    /// Its last record in the log.
    fn position(&self) -> Lsn {
        // One that has no writer is spared the mutex.
        if self.writer_id.get().is_none() {
            return Lsn::default();
        }
        let writer = self.changes.lock();
        writer.as_ref().map(Writer::position).unwrap_or_default()
    }

    #[inline]
    fn deferred_changes(&self) -> usize {
        self.workspace()
            .map_or(0, |workspace| workspace.borrow().mark())
    }

    fn progress(&self) -> Progress {
        Progress {
            logged: self.position(),
            deferred: self.deferred_changes(),
        }
    }
}
