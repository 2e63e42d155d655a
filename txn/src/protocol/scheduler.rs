//! The interface that every protocol implements.

use std::any::Any;
use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;

use lockpoint_storage::{KeyRange, TreeId, WriterId};

use crate::lock::{Lock, Mode, Resource, Target};
use crate::transaction::Dependencies;
use crate::versions::Snapshot;
use crate::workspace::Workspace;
use crate::{
    Blind, Columns, Declarer, Keyspace, LockSet, Result, RowMode, Rule, SharedSnapshot,
    Transaction, Wait,
};

/// One transaction's part in its protocol. It is made as the transaction begins, holds all that
/// the protocol remembers of it, and hears of each step before that is taken. What transactions
/// must know of one another is in the lock table.
///
/// The defaults are those of locking that releases nothing early. Like the transaction, a scheduler
/// keeps no borrow across a wait.
pub(crate) trait Scheduler {
    // Views.

    /// A statement is about to take its view, which keeps the result alive.
    fn before_view(&self, _transaction: &Transaction) -> Option<StatementGuard> {
        None
    }

    /// The snapshot that is read by one who has asked for its rows. Without one it reads the newest
    /// versions, so the protocol must keep writers away.
    fn snapshot_under_locks(&self, _transaction: &Transaction) -> Option<Rc<Snapshot>> {
        None
    }

    /// The snapshot of a transaction that keeps one to its end.
    fn take_lasting_snapshot(&self, transaction: &Transaction) -> Rc<Snapshot> {
        transaction.take_snapshot()
    }

    /// Another's is about to take the place of that, unless this says no.
    fn admits_snapshot(&self, _transaction: &Transaction, _shared: &SharedSnapshot) -> bool {
        true
    }

    /// See [`Transaction::defer_view`].
    fn before_deferrable_view<'a>(&'a self, _transaction: &'a Transaction) -> Decision<'a> {
        Decision::Grant
    }

    // Reads of the lasting snapshot, which ask for no access.

    /// Whether the three hooks below are to be called.
    fn watches_reads(&self) -> bool {
        false
    }

    fn before_watched_read(
        &self,
        _transaction: &Transaction,
        _tree: TreeId,
        _range: KeyRange,
    ) -> Result<()> {
        Ok(())
    }

    /// The read passes over a version that is too new. A page may be latched, so this must not wait.
    fn note_missed_version(&self, _writer: WriterId) {}

    /// An entry, or the end of the range, has been found, and nobody has acted on it yet.
    fn after_watched_read(&self, _transaction: &Transaction) -> Result<()> {
        Ok(())
    }

    // Reads and writes.

    /// Rows are about to be read, or read and then changed: the mode says which. This is asked for
    /// every key and interval that is examined, unless the table's rows are known to be held whole.
    fn before_access<'a>(
        &'a self,
        transaction: &'a Transaction,
        access: Access,
    ) -> Result<Decision<'a>>;

    /// A lock on a relation that keeps writers out lets its holder use the rows without asking, as
    /// `TRUNCATE` and `CREATE INDEX` do. One is about to be taken.
    fn before_table_lock<'a>(
        &'a self,
        _transaction: &'a Transaction,
        _table: u32,
        _wait: Wait,
    ) -> Result<Decision<'a>> {
        Ok(Decision::Grant)
    }

    /// Some columns of a row are about to be replaced, and none is read. `None` treats that as any
    /// exclusive access.
    fn before_blind_write<'a>(
        &'a self,
        _transaction: &'a Transaction,
        _keyspace: Keyspace,
        _key: &[u8],
        _columns: Columns,
    ) -> Option<Waiting<'a, Blind>> {
        None
    }

    /// An entry of `tree`, for which access was granted, is about to change.
    fn before_write(&self, _transaction: &Transaction, _tree: TreeId) -> Destination<'_> {
        Destination::Tree
    }

    /// The entry has changed in its tree, or without a key the tree has been dropped.
    fn after_write(
        &self,
        _transaction: &Transaction,
        _tree: TreeId,
        _key: Option<&[u8]>,
    ) -> Result<()> {
        Ok(())
    }

    /// Many keys have been asked for. Returns how many the transaction now accounts for, which
    /// decides whether its locks escalate, and when this is called again.
    fn review_size(&self, transaction: &Transaction) -> usize {
        transaction.held_count()
    }

    /// The private changes that reads must lay over the trees, and the commit must write.
    fn workspace(&self) -> Option<&RefCell<Workspace>> {
        None
    }

    /// A protocol that releases exclusive locks early must keep these, to stay recoverable.
    fn dependencies(&self) -> Option<&Dependencies> {
        None
    }

    // Savepoints.

    /// How far the scheduler's own state has come.
    fn savepoint(&self) -> usize {
        0
    }

    /// The changes since `savepoint` have been undone.
    fn roll_back_to(&self, _savepoint: usize) {}

    // The end.

    /// Fails if [`Scheduler::validate`] is already sure to.
    fn validate_so_far(&self, _transaction: &Transaction) -> Result<()> {
        Ok(())
    }

    /// The last chance to refuse a commit or a prepare. From then on only locks protect the
    /// transaction, since those are all that a prepared one keeps.
    fn validate(&self, _transaction: &Transaction) -> Result<()> {
        Ok(())
    }

    /// The commit has been published, and the locks are still held.
    fn end_committed(&self, _transaction: &Transaction) {}

    /// Likewise the rollback. A transaction that is prepared leaves its scheduler, and hears of neither.
    fn end_rolled_back(&self, _transaction: &Transaction) {}

    // The steps that a client takes explicitly.

    /// The client asks for a lock on a key.
    fn acquire<'a>(
        &'a self,
        transaction: &'a Transaction,
        node: Node<'a>,
        mode: RowMode,
    ) -> Result<Decision<'a>> {
        if !transaction.capabilities().locks_rows() {
            return transaction.forbid(Rule::NoLocks);
        }
        Ok(Decision::wait(transaction.lock_key(
            node.keyspace,
            node.key,
            mode,
            Wait::Block,
        )))
    }

    /// The client asks to release or downgrade a lock, which happens unless a rule is named.
    fn before_release(&self, transaction: &Transaction, _release: Release) -> Result<(), Rule> {
        if transaction.capabilities().locks_rows() {
            Err(Rule::HoldToEnd)
        } else {
            Err(Rule::NoLocks)
        }
    }

    /// See [`Transaction::visit_node`].
    fn visit_node<'a>(
        &'a self,
        _transaction: &'a Transaction,
        _node: Node<'a>,
        _wait: Wait,
    ) -> Decision<'a> {
        Decision::Grant
    }

    /// See [`Transaction::declare`].
    fn declare<'a>(&'a self, transaction: &'a Transaction, _set: LockSet) -> Result<Decision<'a>> {
        transaction.forbid(Rule::NoDeclarations)
    }

    /// See [`Transaction::set_declarer`].
    fn set_declarer(&self, _declarer: Declarer) {}

    /// The locks that a statement which declares for itself has found taken, since the last call.
    fn take_missed_locks(&self) -> Vec<Lock> {
        Vec::new()
    }
}

/// A request for some or all rows of a table.
pub(crate) struct Access {
    pub table: u32,
    pub lock: Lock,
    pub wait: Wait,
}

impl Access {
    pub fn to_key(keyspace: Keyspace, key: &[u8], mode: Mode, wait: Wait) -> Access {
        let resource = Resource::key(Target::Keys(keyspace), key);
        Access {
            table: keyspace.table,
            lock: Lock { resource, mode },
            wait,
        }
    }

    pub fn to_all_rows(table: u32, mode: Mode, wait: Wait) -> Access {
        let resource = Resource::whole(Target::Rows(table));
        Access {
            table,
            lock: Lock { resource, mode },
            wait,
        }
    }

    /// `update` only makes searchers queue. Where they do not queue, a search is a read.
    pub(super) fn without_update_mode(mut self) -> Access {
        self.lock.mode = self.lock.mode.map(|mode| match mode {
            RowMode::Update => RowMode::Shared,
            other => other,
        });
        self
    }
}

/// A scheduler's answer to a request that it does not refuse.
pub(crate) enum Decision<'a> {
    /// The transaction may go on.
    Grant,
    /// It may once it has this lock, after the intention lock that goes with it.
    Lock(Access),
    /// It may once this has succeeded.
    Wait(Waiting<'a, ()>),
}

pub(crate) type Waiting<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + 'a>>;

impl<'a> Decision<'a> {
    pub(super) fn wait(future: impl Future<Output = Result<()>> + 'a) -> Decision<'a> {
        Decision::Wait(Box::pin(future))
    }
}

/// Where a change goes.
pub(crate) enum Destination<'a> {
    /// Through the log, at once.
    Tree,
    Workspace(&'a RefCell<Workspace>),
}

/// Dropped once the statements under way are done with their views.
pub(crate) type StatementGuard = Rc<dyn Any>;

/// A row, with its place in the tree that its table's rows may form.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub keyspace: Keyspace,
    pub key: &'a [u8],
    /// In the same keyspace. Only a protocol that locks [`super::LockOrder::ParentFirst`] reads it.
    pub parent: Option<&'a [u8]>,
}

/// A request to weaken the lock on a key.
#[derive(Clone, Copy)]
pub(crate) struct Release<'a> {
    pub key: &'a [u8],
    pub held: Option<RowMode>,
    /// The mode that is left by a downgrade.
    pub kept: Option<RowMode>,
}

impl Release<'_> {
    pub fn is_of_exclusive_lock(&self) -> bool {
        self.held >= Some(RowMode::Exclusive)
    }

    pub(super) fn check_held(&self) -> Result<(), Rule> {
        if self.held > self.kept {
            Ok(())
        } else {
            Err(Rule::NotHeld)
        }
    }
}

/// A transaction's scheduler. The default one has no state and is called directly, so that its
/// hooks inline into the path of every read and write, where most of them vanish.
pub(crate) enum Running {
    Default,
    Other(Box<dyn Scheduler>),
}

impl Running {
    pub(super) fn new<S: Scheduler + Default + 'static>() -> Running {
        Running::Other(Box::new(S::default()))
    }
}

/// `scheduler!(transaction.hook(arguments))` calls a method of the transaction's [`Scheduler`].
macro_rules! scheduler {
    ($transaction:ident.$hook:ident($($argument:expr),*)) => {
        match &$transaction.scheduler {
            $crate::protocol::Running::Default => {
                $crate::protocol::Scheduler::$hook(&$crate::protocol::DefaultScheduler, $($argument),*)
            }
            $crate::protocol::Running::Other(scheduler) => scheduler.$hook($($argument),*),
        }
    };
}
pub(crate) use scheduler;
