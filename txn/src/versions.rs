//! Snapshots, and the moment at which old versions may go.
//!
//! Old versions live in the log (see `lockpoint_storage`), so all that is kept here is who is
//! writing and who is reading. A snapshot sees the writers that had committed when it was taken.
//! A commit is published before its locks are released, so whoever depends on it is published
//! later. Under the protocols that release nothing early, every snapshot is thus a prefix of a serial
//! order. That is why a read-only transaction is serializable there without locks.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use lockpoint_storage::{Lsn, Space, TreeId, Writer, WriterId};
use parking_lot::{Mutex, RwLock};

use crate::{Error, Result};

pub(crate) struct Versions {
    space: Space,
    registry: Mutex<Registry>,
    /// Held shared while a writer is out of the queue, having its garbage collected.
    collecting: RwLock<()>,
}

#[derive(Default)]
struct Registry {
    /// The writers that have neither committed nor rolled back, in ascending order.
    writing: Vec<WriterId>,
    /// The pids of their connections, for reports. A writer that recovery found has none.
    pids: Vec<(WriterId, i32)>,
    /// A copy of `writing` for snapshots to share, made on demand.
    shared_writing: Option<Arc<[WriterId]>>,
    commits: u64,
    /// Just past the youngest writer that has ended.
    ended_until: WriterId,
    /// How many snapshots are open at each horizon.
    readers: BTreeMap<Horizon, usize>,
    /// In order of commit.
    garbage: VecDeque<Garbage>,
}

/// A committed writer, whose replaced versions some snapshot may still want.
struct Garbage {
    commit_number: u64,
    writer: Writer,
}

/// How far back a snapshot looks. Both parts only grow from one snapshot to the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Horizon {
    commits: u64,
    oldest_unseen: WriterId,
}

pub(crate) struct Snapshot {
    versions: Arc<Versions>,
    horizon: Horizon,
    pub visibility: Visibility,
    pub last_tree: TreeId,
}

/// Which writers a snapshot sees. Unlike the snapshot, it keeps no version alive.
#[derive(Clone)]
pub struct Visibility {
    oldest_unseen: WriterId,
    /// The first writer that had not begun.
    limit: WriterId,
    ended_until: WriterId,
    writing: Arc<[WriterId]>,
}

impl Visibility {
    /// Just past the youngest writer that it sees.
    pub fn sees_until(&self) -> WriterId {
        self.ended_until
    }

    /// The writers before [`Visibility::sees_until`] that it does not see, oldest first.
    pub fn gaps(&self) -> &[WriterId] {
        &self.writing[..self.writing.partition_point(|id| *id < self.ended_until)]
    }
    /// Whether the writer had ended when the snapshot was taken.
    #[inline]
    pub fn sees(&self, writer: WriterId) -> bool {
        writer < self.oldest_unseen
            || (writer < self.limit && self.writing.binary_search(&writer).is_err())
    }
}

impl Snapshot {
    #[inline]
    pub fn sees(&self, writer: WriterId) -> bool {
        self.visibility.sees(writer)
    }
}

impl Clone for Snapshot {
    fn clone(&self) -> Snapshot {
        let mut registry = self.versions.registry.lock();
        *registry.readers.entry(self.horizon).or_default() += 1;
        Snapshot {
            versions: self.versions.clone(),
            visibility: self.visibility.clone(),
            ..*self
        }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        let mut registry = self.versions.registry.lock();
        let count = registry
            .readers
            .get_mut(&self.horizon)
            .expect("an open snapshot is registered");
        *count -= 1;
        if *count == 0 {
            registry.readers.remove(&self.horizon);
            self.versions.space.retain_versions(
                registry
                    .oldest_reader()
                    .map(|horizon| horizon.oldest_unseen),
            );
        }
    }
}

impl Registry {
    fn oldest_reader(&self) -> Option<Horizon> {
        self.readers.first_key_value().map(|(horizon, _)| *horizon)
    }

    /// Takes the next writer whose commit every open snapshot sees.
    fn pop_collectable(&mut self) -> Option<Garbage> {
        let seen_by_all = self
            .oldest_reader()
            .map_or(u64::MAX, |horizon| horizon.commits);
        self.garbage
            .pop_front_if(|garbage| garbage.commit_number <= seen_by_all)
    }
}

impl Versions {
    pub fn new(space: Space) -> Arc<Versions> {
        let registry = Registry {
            ended_until: space.next_writer(),
            ..Registry::default()
        };
        Arc::new(Versions {
            space,
            registry: Mutex::new(registry),
            collecting: RwLock::new(()),
        })
    }

    pub fn snapshot(self: &Arc<Self>) -> Snapshot {
        let registry = &mut *self.registry.lock();
        let limit = self.space.next_writer();
        let oldest_unseen = registry.writing.first().copied().unwrap_or(limit);
        if registry.readers.is_empty() {
            self.space.retain_versions(Some(oldest_unseen));
        }
        let horizon = Horizon {
            commits: registry.commits,
            oldest_unseen,
        };
        *registry.readers.entry(horizon).or_default() += 1;
        let writing = registry
            .shared_writing
            .get_or_insert_with(|| registry.writing[..].into())
            .clone();
        let visibility = Visibility {
            oldest_unseen,
            limit,
            ended_until: registry.ended_until,
            writing,
        };
        Snapshot {
            versions: self.clone(),
            horizon,
            visibility,
            last_tree: self.space.last_tree(),
        }
    }

    pub fn writers(&self) -> Vec<(WriterId, i32)> {
        self.registry.lock().pids.clone()
    }

    /// For a writer that has been prepared, and so has left its connection.
    pub fn forget_pid(&self, writer: WriterId) {
        self.registry.lock().pids.retain(|(id, _)| *id != writer);
    }

    pub fn begin_writer(&self, pid: i32) -> Result<Writer> {
        let mut registry = self.registry.lock();
        let writer = Writer::begin(&self.space)?;
        registry.writing.push(writer.id());
        registry.pids.push((writer.id(), pid));
        registry.shared_writing = None;
        Ok(writer)
    }

    pub fn is_writing(&self, writer: WriterId) -> bool {
        self.registry.lock().writing.binary_search(&writer).is_ok()
    }

    /// Hides a prepared writer that recovery found. They must come in order, before any other begins.
    pub fn readmit(&self, writer: &Writer) {
        self.registry.lock().writing.push(writer.id());
    }

    /// Publishes the end of a writer that has committed or rolled back. Returns it if it can be
    /// finished at once; one with garbage joins the queue instead.
    pub fn end_writer(&self, writer: Writer) -> Option<Writer> {
        let registry = &mut *self.registry.lock();
        registry.writing.retain(|id| *id != writer.id());
        registry.pids.retain(|(id, _)| *id != writer.id());
        registry.shared_writing = None;
        registry.commits += 1;
        let just_past = WriterId(Lsn(writer.id().0.0 + 1));
        registry.ended_until = registry.ended_until.max(just_past);
        if !writer.has_garbage() {
            return Some(writer);
        }
        registry.garbage.push_back(Garbage {
            commit_number: registry.commits,
            writer,
        });
        None
    }

    /// Collects the garbage that no snapshot needs, visiting at most `budget` log records. Returns
    /// false if the budget ran out first.
    pub fn collect(&self, budget: usize) -> Result<bool> {
        let _collecting = self.collecting.read();
        self.collect_queued(budget)
    }

    fn collect_queued(&self, mut budget: usize) -> Result<bool> {
        loop {
            let Some(mut garbage) = self.registry.lock().pop_collectable() else {
                return Ok(true);
            };
            if !garbage.writer.finish(&mut budget)? {
                self.registry.lock().garbage.push_front(garbage);
                return Ok(false);
            }
        }
    }

    /// Runs `action` while the space holds only committed data and no garbage.
    pub fn while_settled<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        let _alone = self.collecting.write();
        self.collect_queued(usize::MAX)?;
        let registry = self.registry.lock();
        if registry.writing.is_empty() && registry.garbage.is_empty() {
            action()
        } else {
            Err(Error::TemplateInUse)
        }
    }

    /// Lets the log go of the writers of a space that has been dropped.
    pub fn abandon(&self) -> Result<()> {
        let garbage = std::mem::take(&mut self.registry.lock().garbage);
        for Garbage { mut writer, .. } in garbage {
            let mut budget = usize::MAX;
            writer.finish(&mut budget)?;
        }
        Ok(())
    }
}
