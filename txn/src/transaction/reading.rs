//! What a statement sees. Reading never waits: the waiting is done by the locks that come first.

use std::rc::Rc;

use lockpoint_storage::{Bookmark, Lsn, Stamp, TreeId, WriterId};

use super::protocol::ReadLocks;
use super::{Isolation, Transaction};
use crate::versions::{Snapshot, Visibility};
use crate::{Error, Protocol, Result};

/// A statement's picture of the database. It includes the changes that its transaction made before
/// the statement began, and none made since, so a statement never meets its own writes.
#[derive(Clone)]
pub struct View {
    /// Without one the view shows the newest version of everything.
    snapshot: Option<Rc<Snapshot>>,
    needs_locks: bool,
    own_changes_until: Lsn,
    /// Likewise for the changes in the workspace.
    pub(super) deferred_until: usize,
    /// Likewise for the trees that it creates.
    own_trees_until: TreeId,
    _read_locks: Option<Rc<ReadLocks>>,
}

impl View {
    /// Whether what is read must be locked first.
    pub fn needs_locks(&self) -> bool {
        self.needs_locks
    }

    pub fn visibility(&self) -> Option<Visibility> {
        self.snapshot
            .as_ref()
            .map(|snapshot| snapshot.visibility.clone())
    }
}

/// A snapshot on its way from one transaction to others of the same database.
#[derive(Clone)]
pub struct SharedSnapshot(Snapshot);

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

impl Transaction {
    /// The view for a statement that begins now, as the isolation level has it.
    pub fn view(&self) -> View {
        self.has_read.set(true);
        if self.protocol() == Protocol::Optimistic {
            self.start_reading();
        }
        let mut view = match self.isolation() {
            Isolation::ReadCommitted => self.committed_view(),
            Isolation::Serializable if !self.keeps_one_snapshot() => self.locked_view(),
            _ => {
                let snapshot = self
                    .snapshot
                    .borrow_mut()
                    .get_or_insert_with(|| self.take_snapshot())
                    .clone();
                self.view_of(Some(snapshot), false)
            }
        };
        view._read_locks = self
            .protocol()
            .orders_by_timestamp()
            .then(|| self.read_locks());
        view
    }

    fn keeps_one_snapshot(&self) -> bool {
        match self.isolation() {
            Isolation::ReadCommitted => false,
            Isolation::RepeatableRead => true,
            Isolation::Serializable => {
                self.is_read_only.get() && self.protocol().commits_in_serial_order()
            }
        }
    }

    /// What a statement would see now, less this transaction's changes. None if it reads under locks instead.
    pub fn export_snapshot(&self) -> Option<SharedSnapshot> {
        let view = self.view();
        view.snapshot
            .as_deref()
            .filter(|_| !view.needs_locks)
            .cloned()
            .map(SharedSnapshot)
    }

    /// Makes `shared` the snapshot of the whole transaction. Returns false if it has read already, or keeps no such thing.
    pub fn import_snapshot(&self, shared: SharedSnapshot) -> bool {
        let is_possible = !self.has_read() && self.keeps_one_snapshot();
        if is_possible {
            self.has_read.set(true);
            self.snapshot.replace(Some(Rc::new(shared.0)));
        }
        is_possible
    }

    fn view_of(&self, snapshot: Option<Rc<Snapshot>>, needs_locks: bool) -> View {
        let (own_changes_until, deferred_until) = (self.position(), self.deferred_changes());
        View {
            snapshot,
            needs_locks,
            own_changes_until,
            deferred_until,
            own_trees_until: self.space().last_tree(),
            _read_locks: None,
        }
    }

    /// The newest version of everything, whatever the level, for one who holds the locks to read it.
    /// Under `optimistic` those keep nobody out, so it is the newest that is committed.
    pub fn locked_view(&self) -> View {
        self.view_of(
            (self.protocol() == Protocol::Optimistic).then(|| self.take_snapshot()),
            true,
        )
    }

    /// What is committed now, whatever the level, and this transaction's changes so far.
    pub fn committed_view(&self) -> View {
        self.view_of(Some(self.take_snapshot()), false)
    }

    /// `view`, with a snapshot taken now if it had none.
    pub fn without_locks(&self, view: &View) -> View {
        let snapshot = view
            .snapshot
            .clone()
            .unwrap_or_else(|| self.take_snapshot());
        View {
            snapshot: Some(snapshot),
            needs_locks: false,
            _read_locks: None,
            ..*view
        }
    }

    fn take_snapshot(&self) -> Rc<Snapshot> {
        Rc::new(self.database().versions.snapshot())
    }

    fn is_own(&self, stamp: Stamp) -> bool {
        Some(stamp.writer) == self.writer_id.get()
    }

    #[inline]
    pub(super) fn sees(&self, view: &View, stamp: Stamp) -> bool {
        if self.is_own(stamp) {
            return stamp.lsn <= view.own_changes_until;
        }
        let Some(snapshot) = &view.snapshot else {
            if self.protocol().cascades() {
                self.depend_on(stamp.writer);
            }
            return true;
        };
        snapshot.sees(stamp.writer)
    }

    /// A cascade undoes changes under a reader's feet, so what it has read counts only if it is not doomed.
    #[inline]
    pub(super) fn check_read(&self) -> Result<()> {
        if self.protocol().cascades() {
            self.check()
        } else {
            Ok(())
        }
    }

    /// Whether another transaction, which the view does not see, created the tree.
    pub fn misses_creation(&self, view: &View, tree: TreeId) -> Result<bool> {
        let Some(snapshot) = &view.snapshot else {
            return Ok(false);
        };
        let creator = self.space().creator(tree)?;
        Ok(!snapshot.sees(creator) && Some(creator) != self.writer_id.get())
    }

    /// Whether an index lacks entries for versions of its table's rows that the view shows. It has none for the
    /// versions that were replaced before it was built.
    pub fn predates_index(&self, view: &View, index: TreeId, table: TreeId) -> Result<bool> {
        // The transaction may have changed rows between taking the view and building the index.
        if view.own_trees_until < index
            && Some(self.space().creator(index)?) == self.writer_id.get()
        {
            return Ok(true);
        }
        // Others may have, between the snapshot and the build. A table that is newer too shows none of their rows.
        Ok(self.snapshot_predates(view, index)? && !self.snapshot_predates(view, table)?)
    }

    fn snapshot_predates(&self, view: &View, tree: TreeId) -> Result<bool> {
        let is_later = view
            .snapshot
            .as_ref()
            .is_some_and(|snapshot| snapshot.last_tree < tree);
        Ok(is_later || self.misses_creation(view, tree)?)
    }

    /// Reads the value of `key` into `value`, and returns whether it has one.
    pub fn get(&self, view: &View, tree: TreeId, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        self.get_near(&mut Bookmark::default(), view, tree, key, value)
    }

    /// [`Transaction::get`], as one of a series.
    pub fn get_near(
        &self,
        bookmark: &mut Bookmark,
        view: &View,
        tree: TreeId,
        key: &[u8],
        value: &mut Vec<u8>,
    ) -> Result<bool> {
        if view.deferred_until > 0
            && let Some(private) = self
                .notes()
                .workspace
                .history(tree, key)
                .and_then(|it| it.before(view.deferred_until))
        {
            return Ok(private
                .inspect(|private| (*private).clone_into(value))
                .is_some());
        }
        let is_found = self
            .space()
            .get_near(bookmark, tree, key, |stamp| self.sees(view, stamp), value)?
            .is_some();
        self.check_read().map(|()| is_found)
    }

    /// Who wrote the version of `key` that `view` shows.
    pub fn writer_of(&self, view: &View, tree: TreeId, key: &[u8]) -> Result<Option<WriterId>> {
        Ok(self
            .space()
            .get(tree, key, |stamp| self.sees(view, stamp), &mut Vec::new())?
            .map(|stamp| stamp.writer))
    }

    /// Compares a row that `view` showed with its newest committed or own version, or the one that
    /// another has released early. If that is another version and not a deletion, it is left in `value`.
    pub fn latest(
        &self,
        view: &View,
        tree: TreeId,
        key: &[u8],
        value: &mut Vec<u8>,
    ) -> Result<Latest> {
        let private = self.noted(|notes| notes.workspace.history(tree, key)?.last_number());
        match private.map(|number| number >= view.deferred_until) {
            Some(false) => return Ok(Latest::Same),
            Some(true) => {
                return Ok(Latest::OwnChange {
                    exists: self.get(&self.locked_view(), tree, key, value)?,
                });
            }
            None => {}
        }
        let newest = self.space().newest_stamp(tree, key)?;
        if newest.is_some_and(|stamp| self.sees(view, stamp)) {
            return Ok(Latest::Same);
        }
        let now = if self.protocol().cascades() {
            self.locked_view()
        } else {
            self.committed_view()
        };
        Ok(
            match self
                .space()
                .get(tree, key, |stamp| self.sees(&now, stamp), value)?
            {
                Some(stamp) if self.sees(view, stamp) => Latest::Same,
                Some(stamp) if self.is_own(stamp) => Latest::OwnChange { exists: true },
                Some(_) => Latest::Changed,
                None if newest.is_some_and(|stamp| self.is_own(stamp)) => {
                    Latest::OwnChange { exists: false }
                }
                None => Latest::Deleted,
            },
        )
    }

    /// Notes that the statement which had `view` has made all its changes.
    pub fn finish_statement(&self, view: &View) {
        let (mut start, end) = (
            (view.own_changes_until, view.deferred_until),
            (self.position(), self.deferred_changes()),
        );
        let spans = &mut *self.finished_statements.borrow_mut();
        while let Some((earlier, _)) = spans.pop_if(|(_, earlier_end)| *earlier_end >= start) {
            start = start.min(earlier);
        }
        spans.push((start, end));
    }

    /// For a row that has an [`Latest::OwnChange`]: whether that was made by a statement that has
    /// finished, and so not by the one under way but by a trigger or a function that it called.
    pub fn is_changed_by_inner_statement(&self, tree: TreeId, key: &[u8]) -> Result<bool> {
        let spans = self.finished_statements.borrow();
        Ok(
            match self.noted(|notes| notes.workspace.history(tree, key)?.last_number()) {
                Some(number) => spans
                    .get(spans.partition_point(|(_, end)| end.1 <= number))
                    .is_some_and(|it| it.0.1 <= number),
                None => {
                    self.space()
                        .newest_stamp(tree, key)?
                        .is_some_and(|Stamp { lsn, .. }| {
                            spans
                                .get(spans.partition_point(|(_, end)| end.0 < lsn))
                                .is_some_and(|(start, _)| start.0 < lsn)
                        })
                }
            },
        )
    }

    /// Fails if the level forbids going on with a row that has moved past the statement's view.
    pub fn admit(&self, latest: Latest) -> Result<()> {
        match latest {
            Latest::Changed | Latest::Deleted if self.isolation() == Isolation::RepeatableRead => {
                Err(Error::WriteConflict {
                    deleted: latest == Latest::Deleted,
                })
            }
            _ => Ok(()),
        }
    }
}
