//! Changes. Each demands the proof of the lock that covers its key.

use lockpoint_storage::{Loader, Sorter, Space, TreeId, Writer, WriterId};

use super::{Stage, Transaction, WriteLock};
use crate::Result;
use crate::protocol::{Destination, scheduler};

/// The key of a row in its table's tree. It never changes, and grows with each insert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub u64);

impl RowId {
    pub const BYTES: usize = 8;

    /// Keys sort as their ids do.
    pub fn key(self) -> [u8; RowId::BYTES] {
        self.0.to_be_bytes()
    }

    /// The id that `key` ends with: a row's own key, or an index entry.
    #[inline]
    pub fn from_suffix(key: &[u8]) -> RowId {
        RowId(u64::from_be_bytes(
            *key.last_chunk().expect("the key ends with a row id"),
        ))
    }
}

impl Transaction {
    pub(super) fn write<T>(
        &self,
        change: impl FnOnce(&mut Writer) -> lockpoint_storage::Result<T>,
    ) -> Result<T> {
        let mut writer = self.changes.lock();
        // Checked under the mutex, since a cascade dooms a transaction and then undoes it.
        self.check_open()?;
        assert!(
            self.stage.get() <= Stage::Sealed,
            "a transaction that is over writes nothing"
        );
        let writer = match &mut *writer {
            Some(writer) => writer,
            none => none.insert(self.database().versions.begin_writer(self.connection.pid)?),
        };
        self.writer_id.set(Some(writer.id()));
        Ok(change(writer)?)
    }

    /// What its versions will be stamped with. From now on it is a writer, even if it changes nothing.
    pub fn begin_writing(&self) -> Result<WriterId> {
        match self.writer_id() {
            Some(id) => Ok(id),
            None => self.write(|writer| Ok(writer.id())),
        }
    }

    /// Adds a row under a new id.
    pub fn insert(&self, lock: &WriteLock, table: TreeId, row: &[u8]) -> Result<RowId> {
        let id = RowId(self.space().next_number(table)?);
        self.put(lock, table, &id.key(), row)?;
        Ok(id)
    }

    /// Inserts `key`, or replaces its value.
    pub fn put(&self, lock: &WriteLock, tree: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.change(lock, tree, key, Some(value))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, lock: &WriteLock, tree: TreeId, key: &[u8]) -> Result<()> {
        self.change(lock, tree, key, None)
    }

    fn change(
        &self,
        lock: &WriteLock,
        tree: TreeId,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
        assert_eq!(lock.holder, self.id(), "a lock ends with its transaction");
        if let Destination::Workspace(workspace) = scheduler!(self.before_write(self, tree)) {
            return workspace.borrow_mut().write(tree, key, value);
        }
        if let Some(dependencies) = self.dependencies()
            && let Some(overwritten) = self.space().newest_stamp(tree, key)?
            && !self.is_own(overwritten)
        {
            dependencies.add(self, overwritten.writer);
        }
        self.write_through(tree, key, value)?;
        scheduler!(self.after_write(self, tree, Some(key)))
    }

    /// For a write that is about to be refused on account of another's. If the two could not have run in this order,
    /// this fails, and the client retries instead of believing the refusal.
    pub fn attempt_write(&self, tree: TreeId, key: &[u8]) -> Result<()> {
        scheduler!(self.after_write(self, tree, Some(key)))
    }

    /// Sends the private changes through the log, once the transaction is sure to commit or prepare.
    pub(super) fn write_deferred(&self) -> Result<()> {
        if let Some(workspace) = self.workspace() {
            for (tree, change) in workspace.take().into_last_changes() {
                self.write_through(tree, &change.key, change.value.as_deref())?;
            }
        }
        Ok(())
    }

    fn write_through(&self, tree: TreeId, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.write(|writer| match value {
            Some(value) => writer.put(tree, key, value),
            None => writer.delete(tree, key),
        })
    }

    /// Puts or deletes a key in a space that all databases share. No protocol or snapshot covers that space: the
    /// caller keeps every other transaction off the key until this one has ended.
    pub fn change_shared(&self, space: &Space, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.write(|writer| writer.change_in(space, TreeId::FIRST, key, value))
    }

    /// To hold an index, the tree must be created after its table is locked against writers: see
    /// [`Transaction::predates_index`].
    pub fn create_tree(&self) -> Result<TreeId> {
        let tree = self.write(Writer::create_tree)?;
        self.created_trees.borrow_mut().insert(tree);
        Ok(tree)
    }

    pub(crate) fn has_created(&self, tree: TreeId) -> bool {
        self.created_trees.borrow().contains(&tree)
    }

    /// The tree goes some time after the commit.
    pub fn drop_tree(&self, tree: TreeId) -> Result<()> {
        self.write(|writer| writer.drop_tree(tree))?;
        scheduler!(self.after_write(self, tree, None))
    }

    /// A sorter that spills to the store's folder once it holds `memory_bytes`.
    pub fn sorter(&self, memory_bytes: usize) -> Sorter {
        self.space().sorter(memory_bytes)
    }

    /// Fills an empty tree that this transaction has just created.
    pub fn loader(&self, tree: TreeId) -> Loader<'_> {
        assert!(self.has_created(tree), "a load takes no lock");
        Loader::new(self.space(), tree)
    }

    /// Reads and perhaps replaces the counter that a tree holds, atomically and without a lock.
    /// Others see the step at once, and no rollback takes it back. A new counter is `None`.
    pub fn step_counter<const N: usize>(
        &self,
        tree: TreeId,
        step: impl FnOnce(Option<[u8; N]>) -> Option<[u8; N]>,
    ) -> Result<()> {
        let logged = self.space().replace(tree, &[], |old| {
            step(old.and_then(|old| old.try_into().ok()))
        })?;
        self.counter_step.update(|earlier| logged.or(earlier));
        Ok(())
    }
}
