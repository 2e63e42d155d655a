//! The state that all handles to one store share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::thread;

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::checkpoint::Checkpointer;
use crate::folder::Files;
use crate::ids::PageId;
use crate::log::{Body, Log, Record, unix_micros};
use crate::paging::{PageMap, PageTable, Pool};
use crate::writer::WriterState;
use crate::{Durable, Lsn, Options, Result, SpaceId, TreeId, WriterId};

pub(crate) struct Engine {
    pub options: Options,
    pub files: Files,
    pub log: Arc<Log>,
    pub pool: Pool,
    /// The change gate. Each change holds it shared from before it logs until it has applied, so
    /// whoever holds it exclusively sees memory agree with the end of the log.
    pub gate: RwLock<()>,
    pub spaces: Mutex<Spaces>,
    /// The transaction table.
    pub writers: Mutex<BTreeMap<WriterId, Arc<WriterState>>>,
    pub checkpointer: Checkpointer,
    /// The log from this position on is not recycled, since an archive lacks it.
    pub log_kept_from: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Spaces {
    pub by_id: BTreeMap<SpaceId, Arc<SpaceState>>,
    pub last_id: u32,
}

/// Proof that the change gate is held. It is not reentrant.
pub(crate) struct Changing<'a> {
    _gate: RwLockReadGuard<'a, ()>,
    /// None for a change that cleans up after an earlier panic.
    log: Option<&'a Log>,
}

/// A panic in the middle of a change may leave pages that disagree with the log. Only recovery can mend them.
impl Drop for Changing<'_> {
    fn drop(&mut self) {
        if let Some(log) = self.log
            && thread::panicking()
        {
            log.stop("an internal error interrupted a change");
        }
    }
}

impl Engine {
    pub fn change(&self) -> Result<Changing<'_>> {
        self.log.make_room()?;
        self.checkpointer.notice(self.log.end());
        Ok(Changing {
            _gate: self.gate.read(),
            log: (!thread::panicking()).then_some(&self.log),
        })
    }

    /// Waits for the changes under way, and holds back new ones.
    pub fn quiesce(&self) -> Result<RwLockWriteGuard<'_, ()>> {
        let gate = self.gate.write();
        self.log.check()?;
        Ok(gate)
    }

    pub fn durable(&self, lsn: Lsn) -> Durable {
        if self.options.durable {
            Durable::of(&self.log, lsn)
        } else {
            Durable::ready()
        }
    }

    /// Logs the time, under a name or none, as a point that a restore can stop at.
    pub fn mark(&self, name: &[u8]) -> Lsn {
        self.log.append(&Record {
            space: SpaceId(0),
            body: Body::Mark {
                unix_micros: unix_micros(),
                name,
            },
        })
    }

    pub fn space(&self, id: SpaceId) -> Option<Arc<SpaceState>> {
        self.spaces.lock().by_id.get(&id).cloned()
    }

    pub fn all_spaces(&self) -> Vec<Arc<SpaceState>> {
        self.spaces.lock().by_id.values().cloned().collect()
    }
}

pub(crate) struct SpaceState {
    pub id: SpaceId,
    pub label: Mutex<Vec<u8>>,
    pub pages: Arc<PageMap>,
    pub trees: RwLock<HashMap<TreeId, Arc<TreeState>>>,
    pub last_tree: AtomicU32,
    /// Readers may ask for the versions replaced from this position on.
    pub versions_from: AtomicU64,
}

/// A space at one instant. It keeps its slots from being reused.
#[derive(Clone)]
pub(crate) struct SpaceImage {
    pub label: Vec<u8>,
    pub table: PageTable,
    pub roots: BTreeMap<TreeId, Option<PageId>>,
    pub last_tree: u32,
}

impl SpaceImage {
    pub fn empty() -> SpaceImage {
        let roots = [(TreeId::FIRST, None), (TreeId::FIRST.overflow(), None)].into();
        SpaceImage {
            label: Vec::new(),
            table: PageTable::default(),
            roots,
            last_tree: TreeId::FIRST.0,
        }
    }
}

impl SpaceState {
    pub fn new(id: SpaceId, image: SpaceImage) -> Arc<SpaceState> {
        Arc::new(SpaceState {
            id,
            label: Mutex::new(image.label),
            pages: PageMap::new(PageTable {
                dirty: BTreeMap::new(),
                ..image.table
            }),
            trees: RwLock::new(
                image
                    .roots
                    .into_iter()
                    .map(|(id, root)| (id, TreeState::new(root, WriterId::default())))
                    .collect(),
            ),
            last_tree: image.last_tree.into(),
            versions_from: u64::MAX.into(),
        })
    }

    /// The caller has quiesced the engine.
    pub fn image(&self) -> SpaceImage {
        SpaceImage {
            label: self.label.lock().clone(),
            table: self.pages.table.lock().clone(),
            roots: self
                .trees
                .read()
                .iter()
                .map(|(id, tree)| (*id, tree.shape.read().root))
                .collect(),
            last_tree: self.last_tree.load(Ordering::Relaxed),
        }
    }
}

pub(crate) struct TreeState {
    /// The tree latch: shared to read or change a leaf, exclusive to split, merge or drop.
    pub shape: RwLock<Shape>,
    /// The last number given out by `Space::next_number`; 0 until it has looked at the tree.
    pub last_number: AtomicU64,
    /// After a restart or a clone every reader sees the creator, and it is kept only if it is prepared.
    pub creator: WriterId,
}

pub(crate) struct Shape {
    /// A tree has no page until its first write.
    pub root: Option<PageId>,
    pub dropped: bool,
    /// Changes whenever a page may have joined or left the tree.
    pub version: u64,
}

impl TreeState {
    pub fn new(root: Option<PageId>, creator: WriterId) -> Arc<TreeState> {
        Arc::new(TreeState {
            shape: RwLock::new(Shape {
                root,
                dropped: false,
                version: 0,
            }),
            last_number: 0.into(),
            creator,
        })
    }
}
