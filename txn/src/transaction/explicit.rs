//! The steps that only some protocols know: locks that a client takes, gives up and declares by hand.
//! A protocol that has no such step refuses it with [`crate::Error::Forbidden`], or says so below.

use super::Transaction;
use crate::lock::{Lock, Mode, Resource, Target};
use crate::protocol::{Node, Release, scheduler};
use crate::{Keyspace, Result, RowMode, Wait};

/// The locks that a transaction declares.
#[derive(Clone, Debug, Default)]
pub struct LockSet {
    pub(crate) locks: Vec<Lock>,
}

impl LockSet {
    pub fn add_key(&mut self, keyspace: Keyspace, key: &[u8], mode: RowMode) {
        self.locks
            .extend(Lock::on_key(keyspace, key, mode).with_intention());
    }

    /// All rows of a table, present and future.
    pub fn add_table(&mut self, table: u32, mode: RowMode) {
        let rows = Resource::whole(Target::Rows(table));
        self.locks.push(Lock::new(rows, Mode::Row(mode)));
    }
}

/// Who declares a transaction's locks, under a protocol that wants them declared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Declarer {
    /// By [`Transaction::declare`].
    #[default]
    Client,
    /// Each statement, by trying, unless the client has declared a set. See
    /// [`Transaction::take_missed_locks`].
    Statement,
}

impl Transaction {
    /// Locks a key because the client says so.
    pub async fn acquire_key(&self, node: Node<'_>, mode: RowMode) -> Result<()> {
        self.carry_out(scheduler!(self.acquire(self, node, mode))?)
            .await
    }

    /// Under a protocol that locks parents first, this must precede any other request for the row.
    /// Under the others it does nothing.
    pub async fn visit_node(&self, node: Node<'_>, wait: Wait) -> Result<()> {
        self.carry_out(scheduler!(self.visit_node(self, node, wait)))
            .await
    }

    /// Releases the lock on a key.
    pub fn release(&self, keyspace: Keyspace, key: &[u8]) -> Result<()> {
        self.weaken(keyspace, key, None)
    }

    /// Turns an exclusive lock on a key into a shared one.
    pub fn downgrade(&self, keyspace: Keyspace, key: &[u8]) -> Result<()> {
        self.weaken(keyspace, key, Some(RowMode::Shared))
    }

    fn weaken(&self, keyspace: Keyspace, key: &[u8], kept: Option<RowMode>) -> Result<()> {
        self.check_open()?;
        let held = self.with_locks(|table, locker| table.mode_of_key(locker, keyspace, key));
        let release = Release { key, held, kept };
        if let Err(rule) = scheduler!(self.before_release(self, release)) {
            return self.forbid(rule);
        }
        if release.is_of_exclusive_lock()
            && let Some(writer) = self.writer_id.get()
        {
            self.dependencies()
                .expect("a protocol that releases exclusive locks keeps dependencies")
                .expose(self, writer)?;
        }
        self.is_shrinking.set(true);
        self.table_locks.borrow_mut().clear();
        let key = Resource::key(Target::Keys(keyspace), key);
        let statement = self.connection.statement.borrow();
        self.with_locks(|table, locker| table.weaken(locker, key, kept, &statement));
        Ok(())
    }

    /// Whether it has released a lock early.
    pub(crate) fn is_shrinking(&self) -> bool {
        self.is_shrinking.get()
    }

    /// Waits until all of `set` can be granted, and holds none of it meanwhile.
    pub async fn declare(&self, set: LockSet) -> Result<()> {
        self.check_open()?;
        self.carry_out(scheduler!(self.declare(self, set))?).await
    }

    /// Holds for the statements from now on. It means nothing to a protocol without declarations.
    #[inline]
    pub fn set_declarer(&self, declarer: Declarer) {
        scheduler!(self.set_declarer(declarer));
    }

    /// If a statement that declares for itself has found a lock taken: that, and all it holds. The
    /// caller undoes the statement, calls [`Transaction::declare_again`], and runs it anew.
    pub fn take_missed_locks(&self) -> Option<LockSet> {
        let mut locks = scheduler!(self.take_missed_locks());
        if locks.is_empty() {
            return None;
        }
        locks.extend(self.held_locks(|target| target.rows_of().is_some()));
        Some(LockSet { locks })
    }

    /// Lets go of all rows, and waits for `set`. The caller has undone and withheld all that it did.
    pub async fn declare_again(&self, set: LockSet) -> Result<()> {
        self.with_locks(|table, locker| table.release_rows(locker));
        self.claim(set.locks).await
    }
}
