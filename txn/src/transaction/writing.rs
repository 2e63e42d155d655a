//! Changes. The caller holds an exclusive lock that covers each key it writes.

use lockpoint_storage::{Loader, Sorter, Space, TreeId, Writer};

use super::{Stage, Transaction};
use crate::{Protocol, Result};

/// The key of a row in its table's tree. It never changes, and grows with each insert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub u64);

impl RowId {
    pub const BYTES: usize = 8;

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
            none => none.insert(self.database().versions.begin_writer()?),
        };
        self.writer_id.set(Some(writer.id()));
        Ok(change(writer)?)
    }

    /// Adds a row under a new id.
    pub fn insert(&self, table: TreeId, row: &[u8]) -> Result<RowId> {
        let id = RowId(self.space().next_number(table)?);
        self.put(table, &id.key(), row)?;
        Ok(id)
    }

    /// Inserts `key`, or replaces its value.
    pub fn put(&self, tree: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.change(tree, key, Some(value))
    }

    pub fn delete(&self, tree: TreeId, key: &[u8]) -> Result<()> {
        self.change(tree, key, None)
    }

    fn change(&self, tree: TreeId, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if self.protocol() == Protocol::Optimistic && !self.notes().own_trees.contains(&tree) {
            return self.notes().workspace.write(tree, key, value);
        }
        if self.protocol().cascades()
            && let Some(stamp) = self.space().newest_stamp(tree, key)?
            && Some(stamp.writer) != self.writer_id.get()
        {
            self.depend_on(stamp.writer);
        }
        self.write_through(tree, key, value)
    }

    pub(super) fn write_through(
        &self,
        tree: TreeId,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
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
        if self.protocol() == Protocol::Optimistic {
            self.notes().own_trees.push(tree);
        }
        Ok(tree)
    }

    /// The tree goes some time after the commit.
    pub fn drop_tree(&self, tree: TreeId) -> Result<()> {
        self.write(|writer| writer.drop_tree(tree))
    }

    pub fn sorter(&self, memory_bytes: usize) -> Sorter {
        self.space().sorter(memory_bytes)
    }

    /// Fills an empty tree that this transaction has just created.
    pub fn loader(&self, tree: TreeId) -> Loader<'_> {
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
