//! What a statement sees. Reading never waits: the waiting is done by the locks that come first.

use std::rc::Rc;

use lockpoint_storage::{Bookmark, KeyRange, Stamp, TreeId, WriterId};

use super::{AccessMode, Isolation, Progress, Transaction};
use crate::protocol::{StatementGuard, scheduler};
use crate::versions::{Snapshot, Visibility};
use crate::{Error, Result, TxnId};

/// A statement's picture of the database. It includes the changes that its transaction made before
/// the statement began, and none made since, so a statement never meets its own writes.
#[derive(Clone)]
pub struct View {
    /// Without one the view shows the newest version of everything.
    snapshot: Option<Rc<Snapshot>>,
    needs_locks: bool,
    is_watched: bool,
    /// How far its transaction's changes had come.
    pub(super) own_changes: Progress,
    /// Likewise for the trees that it creates.
    own_trees_until: TreeId,
    _guard: Option<StatementGuard>,
}

impl View {
    /// Whether what is read must be locked first.
    pub fn needs_locks(&self) -> bool {
        self.needs_locks
    }

    /// Whether the protocol notes what is read. As with locks, a reader should then ask for no more than it needs.
    pub fn is_watched(&self) -> bool {
        self.is_watched
    }

    /// For a look that decides nothing about the statement's outcome.
    pub fn unwatched(self) -> View {
        View {
            is_watched: false,
            ..self
        }
    }

    /// Whether the two are known to show the same rows, on the same terms.
    pub fn is_same_as(&self, other: &View) -> bool {
        self.snapshot.as_ref().map(Rc::as_ptr) == other.snapshot.as_ref().map(Rc::as_ptr)
            && (self.needs_locks, self.is_watched) == (other.needs_locks, other.is_watched)
            && (self.own_changes, self.own_trees_until)
                == (other.own_changes, other.own_trees_until)
    }

    /// Whose changes it shows, if it is a snapshot.
    pub fn visibility(&self) -> Option<Visibility> {
        self.snapshot
            .as_ref()
            .map(|snapshot| snapshot.visibility.clone())
    }
}

/// A snapshot on its way from one transaction to others of the same database.
#[derive(Clone)]
pub struct SharedSnapshot {
    snapshot: Snapshot,
    pub(crate) exporter: TxnId,
    /// Whether a serializable transaction reads it without being watched.
    pub(crate) is_safe: bool,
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

impl Transaction {
    /// The view for a statement that begins now, as the isolation level has it.
    pub fn view(&self) -> View {
        self.has_read.set(true);
        let guard = scheduler!(self.before_view(self));
        let mut view = if self.keeps_one_snapshot() {
            let mut snapshot = self.snapshot.borrow_mut();
            let snapshot = snapshot.get_or_insert_with(|| {
                self.database().snapshot_keepers.lock().insert(self.id());
                scheduler!(self.take_lasting_snapshot(self))
            });
            View {
                is_watched: scheduler!(self.watches_reads()),
                ..self.view_of(snapshot.clone())
            }
        } else if self.isolation() == Isolation::Serializable {
            self.locked_view()
        } else {
            self.committed_view()
        };
        view._guard = guard;
        view
    }

    /// For `SERIALIZABLE READ ONLY DEFERRABLE`, before the first view: waits until it can have a snapshot with which it
    /// neither aborts nor makes others abort.
    pub async fn defer_view(&self) -> Result<()> {
        if self.has_read() || self.access_mode() != AccessMode::ReadOnly {
            return Ok(());
        }
        self.carry_out(scheduler!(self.before_deferrable_view(self)))
            .await
    }

    /// At the end, or before anything has been read from it. The next view would take another.
    pub(crate) fn drop_snapshot(&self) {
        if self.snapshot.take().is_some() {
            self.database().snapshot_keepers.lock().remove(&self.id());
        }
    }

    /// The other transactions that read one snapshot to their end, and have taken it.
    pub fn other_snapshot_keepers(&self) -> Vec<TxnId> {
        let keepers = self.database().snapshot_keepers.lock();
        keepers
            .iter()
            .copied()
            .filter(|id| *id != self.id())
            .collect()
    }

    fn keeps_one_snapshot(&self) -> bool {
        match self.effective_isolation() {
            Isolation::ReadCommitted => false,
            Isolation::RepeatableRead => true,
            Isolation::Serializable => {
                self.access_mode.get() == AccessMode::ReadOnly
                    && self.capabilities().commits_in_serial_order
            }
        }
    }

    /// What a statement would see now, less this transaction's changes. None if it reads under locks instead.
    pub fn export_snapshot(&self) -> Option<SharedSnapshot> {
        let view = self.view();
        if view.needs_locks {
            return None;
        }
        Some(SharedSnapshot {
            snapshot: view.snapshot.as_deref()?.clone(),
            exporter: self.id(),
            is_safe: self.isolation() == Isolation::Serializable && !view.is_watched,
        })
    }

    /// Makes `shared` the snapshot of the whole transaction. Returns false if it has read already, keeps no such thing,
    /// or could not be serializable with this one.
    pub fn import_snapshot(&self, shared: SharedSnapshot) -> bool {
        let is_possible = !self.has_read()
            && self.keeps_one_snapshot()
            && scheduler!(self.admits_snapshot(self, &shared));
        if is_possible {
            self.has_read.set(true);
            self.database().snapshot_keepers.lock().insert(self.id());
            self.snapshot.replace(Some(Rc::new(shared.snapshot)));
        }
        is_possible
    }

    fn view_of(&self, snapshot: Rc<Snapshot>) -> View {
        View {
            snapshot: Some(snapshot),
            needs_locks: false,
            is_watched: false,
            own_changes: self.progress(),
            own_trees_until: self.space().last_tree(),
            _guard: None,
        }
    }

    /// The newest version of everything, whatever the level, for one who holds the locks to read it.
    /// Under a protocol whose locks keep nobody out, it is the newest that is committed.
    pub fn locked_view(&self) -> View {
        View {
            snapshot: scheduler!(self.snapshot_under_locks(self)),
            needs_locks: true,
            is_watched: false,
            own_changes: self.progress(),
            own_trees_until: self.space().last_tree(),
            _guard: None,
        }
    }

    /// What is committed now, whatever the level, and this transaction's changes so far.
    pub fn committed_view(&self) -> View {
        self.view_of(self.take_snapshot())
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
            _guard: None,
            ..*view
        }
    }

    pub(crate) fn take_snapshot(&self) -> Rc<Snapshot> {
        Rc::new(self.database().versions.snapshot())
    }

    pub(super) fn is_own(&self, stamp: Stamp) -> bool {
        Some(stamp.writer) == self.writer_id.get()
    }

    #[inline]
    pub(super) fn sees(&self, view: &View, stamp: Stamp) -> bool {
        if self.is_own(stamp) {
            return stamp.lsn <= view.own_changes.logged;
        }
        let Some(snapshot) = &view.snapshot else {
            if let Some(dependencies) = self.dependencies() {
                dependencies.add(self, stamp.writer);
            }
            return true;
        };
        let is_seen = snapshot.sees(stamp.writer);
        if !is_seen && view.is_watched {
            scheduler!(self.note_missed_version(stamp.writer));
        }
        is_seen
    }

    /// Tells a protocol that watches reads that the transaction acts on what lies in `range`, however it learned that.
    pub fn rely_on(&self, tree: TreeId, range: KeyRange) -> Result<()> {
        scheduler!(self.before_watched_read(self, tree, range))
    }

    /// A cascade undoes changes under a reader's feet, so what it has read counts only if it is not doomed.
    #[inline]
    pub(super) fn check_read(&self, view: &View) -> Result<()> {
        if view.is_watched {
            scheduler!(self.after_watched_read(self))?;
        }
        if self.dependencies().is_some() {
            self.check()?;
        }
        Ok(())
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

    /// Whether the tree is newer than the view's snapshot. If it is an index, it may list rows that the view does not show.
    pub fn snapshot_predates(&self, view: &View, tree: TreeId) -> Result<bool> {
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
        if view.own_changes.deferred > 0
            && let Some(workspace) = self.workspace()
            && let Some(changes) = workspace.borrow().changes_to(tree, key)
            && let Some(private) = changes.before(view.own_changes.deferred)
        {
            if let Some(private) = private {
                private.clone_into(value);
            }
            return Ok(private.is_some());
        }
        if view.is_watched {
            let end = Some([key, &[0]].concat());
            self.rely_on(
                tree,
                KeyRange {
                    start: key.to_vec(),
                    end,
                },
            )?;
        }
        let sees = |stamp| self.sees(view, stamp);
        let found = self.space().get_near(bookmark, tree, key, sees, value)?;
        self.check_read(view)?;
        Ok(found.is_some())
    }

    /// The number of the last change to `key` that is still private.
    fn last_deferred_change(&self, tree: TreeId, key: &[u8]) -> Option<usize> {
        self.workspace()?
            .borrow()
            .changes_to(tree, key)?
            .last_number()
    }

    /// Who wrote the version of `key` that `view` shows.
    pub fn writer_of(&self, view: &View, tree: TreeId, key: &[u8]) -> Result<Option<WriterId>> {
        Ok(self
            .space()
            .get(tree, key, |stamp| self.sees(view, stamp), &mut Vec::new())?
            .map(|stamp| stamp.writer))
    }

    /// As [`Transaction::writer_of`], but a change that is still private counts as this transaction's.
    pub fn author_of(&self, view: &View, tree: TreeId, key: &[u8]) -> Result<Option<WriterId>> {
        let is_private = self.workspace().is_some_and(|workspace| {
            let workspace = workspace.borrow();
            let changes = workspace.changes_to(tree, key);
            changes.is_some_and(|changes| changes.before(view.own_changes.deferred).is_some())
        });
        if is_private {
            return self.begin_writing().map(Some);
        }
        self.writer_of(view, tree, key)
    }

    /// Whether `key` has been put or deleted in a way that `view` does not show.
    pub fn is_changed_since(&self, view: &View, tree: TreeId, key: &[u8]) -> Result<bool> {
        let newest = self.space().newest_stamp(tree, key)?;
        Ok(newest.is_some_and(|stamp| !self.sees(view, stamp)))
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
        if let Some(number) = self.last_deferred_change(tree, key) {
            if number < view.own_changes.deferred {
                return Ok(Latest::Same);
            }
            let exists = self.get(&self.locked_view(), tree, key, value)?;
            return Ok(Latest::OwnChange { exists });
        }
        let newest = self.space().newest_stamp(tree, key)?;
        if newest.is_some_and(|stamp| self.sees(view, stamp)) {
            return Ok(Latest::Same);
        }
        let now = if self.capabilities().cascades() {
            self.locked_view()
        } else {
            self.committed_view()
        };
        let found = self
            .space()
            .get(tree, key, |stamp| self.sees(&now, stamp), value)?;
        Ok(match found {
            Some(stamp) if self.sees(view, stamp) => Latest::Same,
            Some(stamp) if self.is_own(stamp) => Latest::OwnChange { exists: true },
            Some(_) => Latest::Changed,
            None if newest.is_some_and(|stamp| self.is_own(stamp)) => {
                Latest::OwnChange { exists: false }
            }
            None => Latest::Deleted,
        })
    }

    /// Notes that the statement which had `view` has made all its changes.
    pub fn finish_statement(&self, view: &View) {
        let end = self.progress();
        self.finished_statements
            .borrow_mut()
            .add(view.own_changes, end);
    }

    /// For a row that has an [`Latest::OwnChange`]: whether that was made by a statement that has
    /// finished, and so not by the one under way but by a trigger or a function that it called.
    pub fn is_changed_by_inner_statement(&self, tree: TreeId, key: &[u8]) -> Result<bool> {
        let finished = self.finished_statements.borrow();
        if let Some(number) = self.last_deferred_change(tree, key) {
            return Ok(finished.made_deferred(number));
        }
        let newest = self.space().newest_stamp(tree, key)?;
        Ok(newest.is_some_and(|stamp| finished.made_logged(stamp.lsn)))
    }

    /// Fails if the level forbids going on with a row that has moved past the statement's view.
    pub fn admit(&self, latest: Latest) -> Result<()> {
        match latest {
            Latest::Changed | Latest::Deleted
                if self.effective_isolation() == Isolation::RepeatableRead =>
            {
                Err(Error::WriteConflict {
                    deleted: latest == Latest::Deleted,
                })
            }
            _ => Ok(()),
        }
    }
}
