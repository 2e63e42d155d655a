//! What a statement sees. Reading never waits: the waiting is done by the locks that come first.

use std::rc::Rc;

use lockpoint_storage::{Cursor, Direction, KeyRange, Lsn, Stamp, TreeId, WriterId};

use super::{Isolation, Transaction};
use crate::versions::{Snapshot, Visibility};
use crate::{Error, Result};

/// A statement's picture of the database. It includes the changes that its transaction made before
/// the statement began, and none made since, so a statement never meets its own writes.
#[derive(Clone)]
pub struct View {
    /// Without one the view shows the newest version of everything, and the reader must lock first.
    snapshot: Option<Rc<Snapshot>>,
    own_changes_until: Lsn,
}

impl View {
    /// Whether what is read must be locked first.
    pub fn needs_locks(&self) -> bool {
        self.snapshot.is_none()
    }

    pub fn visibility(&self) -> Option<Visibility> {
        self.snapshot.as_ref().map(|snapshot| snapshot.visibility.clone())
    }
}

/// How the newest committed version of a row stands to the one in a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Latest {
    Same,
    /// Another transaction has changed it since.
    Changed,
    /// Another transaction has deleted it since.
    Deleted,
    /// This transaction has changed or deleted it since the statement began.
    OwnChange {
        exists: bool,
    },
}

/// A position in a range of a tree. It borrows nothing, so it may outlive the call that made it.
pub struct Scan {
    cursor: Cursor,
    view: View,
}

impl Scan {
    pub fn new(view: View, tree: TreeId, range: KeyRange, direction: Direction) -> Scan {
        Scan { cursor: Cursor::new(tree, range, direction), view }
    }

    #[inline]
    pub fn advance(&mut self, transaction: &Transaction) -> Result<bool> {
        Ok(self.cursor.advance(transaction.space(), |stamp| transaction.sees(&self.view, stamp))?)
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        self.cursor.key()
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        self.cursor.value()
    }
}

impl Transaction {
    /// The view for a statement that begins now, as the isolation level has it.
    pub fn view(&self) -> View {
        self.has_read.set(true);
        let snapshot = match self.isolation() {
            Isolation::ReadCommitted => Some(self.take_snapshot()),
            Isolation::Serializable if !self.is_read_only.get() => None,
            _ => Some(self.snapshot.borrow_mut().get_or_insert_with(|| self.take_snapshot()).clone()),
        };
        View { snapshot, own_changes_until: self.position() }
    }

    /// The newest version of everything, whatever the level, for one who holds the locks to read it.
    pub fn locked_view(&self) -> View {
        View { snapshot: None, own_changes_until: self.position() }
    }

    /// What is committed now, whatever the level, and this transaction's changes so far.
    pub fn committed_view(&self) -> View {
        self.without_locks(&self.locked_view())
    }

    /// `view`, with a snapshot taken now if it had none.
    pub fn without_locks(&self, view: &View) -> View {
        View { snapshot: Some(view.snapshot.clone().unwrap_or_else(|| self.take_snapshot())), ..*view }
    }

    fn take_snapshot(&self) -> Rc<Snapshot> {
        Rc::new(self.database().versions.snapshot())
    }

    fn is_own(&self, stamp: Stamp) -> bool {
        Some(stamp.writer) == self.writer_id.get()
    }

    #[inline]
    fn sees(&self, view: &View, stamp: Stamp) -> bool {
        if self.is_own(stamp) {
            return stamp.lsn <= view.own_changes_until;
        }
        view.snapshot.as_ref().is_none_or(|snapshot| snapshot.sees(stamp.writer))
    }

    /// Whether another transaction, which the view does not see, created the tree.
    pub fn misses_creation(&self, view: &View, tree: TreeId) -> Result<bool> {
        let Some(snapshot) = &view.snapshot else { return Ok(false) };
        let creator = self.space().creator(tree)?;
        Ok(!snapshot.sees(creator) && Some(creator) != self.writer_id.get())
    }

    /// Whether the view is older than the tree. An index that is newer lacks the entries of the
    /// versions that the view shows.
    pub fn predates(&self, view: &View, tree: TreeId) -> Result<bool> {
        let is_later = view.snapshot.as_ref().is_some_and(|snapshot| snapshot.last_tree < tree);
        Ok(is_later || self.misses_creation(view, tree)?)
    }

    /// Reads the value of `key` into `value`, and returns whether it has one.
    pub fn get(&self, view: &View, tree: TreeId, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        Ok(self.space().get(tree, key, |stamp| self.sees(view, stamp), value)?.is_some())
    }

    /// Who wrote the version of `key` that `view` shows.
    pub fn writer_of(&self, view: &View, tree: TreeId, key: &[u8]) -> Result<Option<WriterId>> {
        Ok(self.space().get(tree, key, |stamp| self.sees(view, stamp), &mut Vec::new())?.map(|stamp| stamp.writer))
    }

    /// Compares a row that `view` showed with its newest committed or own version. If that is
    /// another version and not a deletion, it is left in `value`.
    pub fn latest(&self, view: &View, tree: TreeId, key: &[u8], value: &mut Vec<u8>) -> Result<Latest> {
        let newest = self.space().newest_stamp(tree, key)?;
        if newest.is_some_and(|stamp| self.sees(view, stamp)) {
            return Ok(Latest::Same);
        }
        let now = self.committed_view();
        Ok(match self.space().get(tree, key, |stamp| self.sees(&now, stamp), value)? {
            Some(stamp) if self.sees(view, stamp) => Latest::Same,
            Some(stamp) if self.is_own(stamp) => Latest::OwnChange { exists: true },
            Some(_) => Latest::Changed,
            None if newest.is_some_and(|stamp| self.is_own(stamp)) => Latest::OwnChange { exists: false },
            None => Latest::Deleted,
        })
    }

    /// Fails if the level forbids going on with a row that has moved past the statement's view.
    pub fn admit(&self, latest: Latest) -> Result<()> {
        match latest {
            Latest::Changed | Latest::Deleted if self.isolation() == Isolation::RepeatableRead => {
                Err(Error::WriteConflict { deleted: latest == Latest::Deleted })
            }
            _ => Ok(()),
        }
    }
}
