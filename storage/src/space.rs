//! A space is the trees of one database. This is its reading side; `writer` is the other.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::btree::{Bookmark, Tree};
use crate::engine::{Engine, SpaceState};
use crate::entry::{Entry, Kind, UNSTAMPED, is_first_version};
use crate::log::{self, Body};
use crate::overflow::Reference;
use crate::{
    Cursor, Direction, Durable, KeyRange, Lsn, PAGE_BYTES, Result, Sorter, SpaceId, Stamp, TreeId,
    TreeShape, WriterId,
};

#[derive(Clone)]
pub struct Space {
    pub(crate) engine: Arc<Engine>,
    pub(crate) state: Arc<SpaceState>,
}

impl Space {
    pub fn id(&self) -> SpaceId {
        self.state.id
    }

    /// Whatever the owner wants to know of a space without opening it, such as its name.
    pub fn label(&self) -> Vec<u8> {
        self.state.label.lock().clone()
    }

    pub(crate) fn tree(&self, tree: TreeId) -> Result<Tree<'_>> {
        Tree::open(&self.engine, &self.state, tree)
    }

    /// Reads into `value` the newest version of `key` that `sees` accepts, and returns its stamp.
    /// `None` means that the key has no value in that version.
    pub fn get(
        &self,
        tree: TreeId,
        key: &[u8],
        sees: impl Fn(Stamp) -> bool,
        value: &mut Vec<u8>,
    ) -> Result<Option<Stamp>> {
        self.get_near(&mut Bookmark::default(), tree, key, sees, value)
    }

    /// [`Space::get`], as one of a series in this space.
    pub fn get_near(
        &self,
        bookmark: &mut Bookmark,
        tree: TreeId,
        key: &[u8],
        sees: impl Fn(Stamp) -> bool,
        value: &mut Vec<u8>,
    ) -> Result<Option<Stamp>> {
        match Tree::get_near(
            (&self.engine, &self.state, tree),
            bookmark,
            key,
            |payload| payload.clone_into(value),
        )? {
            Some(()) => self.resolve(tree, &sees, value),
            None => Ok(None),
        }
    }

    /// The stamp of the newest version of `key`, even if that is a deletion or is not committed.
    pub fn newest_stamp(&self, tree: TreeId, key: &[u8]) -> Result<Option<Stamp>> {
        self.tree(tree)?
            .get(key, |payload| Entry::parse(payload).stamp)
    }

    /// Turns the leaf payload in `buffer` into the value that `sees` accepts. Each step back in
    /// time reads the before-image in the log record that the rejected stamp points to.
    pub(crate) fn resolve(
        &self,
        tree: TreeId,
        sees: &impl Fn(Stamp) -> bool,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<Stamp>> {
        let mut frame = Vec::new();
        loop {
            let Entry { kind, stamp, body } = Entry::parse(buffer);
            if stamp == Stamp::default() || sees(stamp) {
                match kind {
                    Kind::Inline => drop(buffer.drain(..buffer.len() - body.len())),
                    Kind::Overflow => Reference::decode(body).read(self, tree, buffer)?,
                    Kind::Tombstone => return Ok(None),
                }
                return Ok(Some(stamp));
            }
            if is_first_version(buffer) {
                return Ok(None);
            }
            let Body::Update(update) = self.engine.log.read(stamp.lsn, &mut frame)?.body else {
                return Err(log::unreadable(&self.engine.log.segments, stamp.lsn));
            };
            let Some(before) = update.before else {
                return Ok(None);
            };
            before.clone_into(buffer);
        }
    }

    /// Keeps readable the versions replaced by `oldest` and by later writers. `None` keeps only
    /// those replaced by writers that have not finished.
    pub fn retain_versions(&self, oldest: Option<WriterId>) {
        self.state.versions_from.store(
            oldest.map_or(u64::MAX, |writer| writer.0.0),
            Ordering::SeqCst,
        );
    }

    /// Every writer that begins from now on gets this id or a later one.
    pub fn next_writer(&self) -> WriterId {
        WriterId(self.engine.log.end())
    }

    /// Every tree created from now on gets a later id than this.
    pub fn last_tree(&self) -> TreeId {
        TreeId(self.state.last_tree.load(Ordering::Relaxed))
    }

    pub fn creator(&self, tree: TreeId) -> Result<WriterId> {
        Ok(self.tree(tree)?.state.creator)
    }

    /// A number above all those in use, for a tree whose keys are big-endian `u64`s.
    pub fn next_number(&self, tree: TreeId) -> Result<u64> {
        let last_number = &self.tree(tree)?.state.last_number;
        if last_number.load(Ordering::Relaxed) == 0 {
            let mut cursor = Cursor::new(tree, KeyRange::default(), Direction::Backward);
            if cursor.advance_cell(self)? {
                last_number.fetch_max(
                    cursor.key().try_into().map_or(0, u64::from_be_bytes),
                    Ordering::Relaxed,
                );
            }
        }
        Ok(last_number.fetch_add(1, Ordering::Relaxed) + 1)
    }

    /// Atomically replaces a short value outside any transaction: no rollback takes it back. If
    /// `change` returns `None`, nothing happens. Otherwise returns the position of the log record.
    pub fn replace<const N: usize>(
        &self,
        tree: TreeId,
        key: &[u8],
        change: impl FnOnce(Option<&[u8]>) -> Option<[u8; N]>,
    ) -> Result<Option<Lsn>> {
        let changing = self.engine.change()?;
        let tree = self.tree(tree)?;
        let place = tree.place(&changing, key, UNSTAMPED.len() + N)?;
        let Some(value) = change(place.payload().map(|old| Entry::parse(old).body)) else {
            return Ok(None);
        };
        let payload = [UNSTAMPED, &value].concat();
        place
            .edit_to(Some(&payload))
            .map(|edit| place.perform(Body::Edit(edit)))
            .transpose()
    }

    pub fn durable(&self, record: Lsn) -> Durable {
        self.engine.durable(record)
    }

    /// A sorter that spills to this store's folder once it holds `memory_bytes`.
    pub fn sorter(&self, memory_bytes: usize) -> Sorter {
        Sorter::new(self.engine.files.clone(), memory_bytes)
    }

    /// The size of the pages of one tree, or of all.
    pub fn size_bytes(&self, tree: Option<TreeId>) -> u64 {
        let pages = self.state.pages.table.lock().pages_of(tree);
        (pages * PAGE_BYTES) as u64
    }

    /// Roughly how many entries a tree has, at the cost of one lookup.
    pub fn estimate_entries(&self, tree: TreeId) -> Result<u64> {
        self.tree(tree)?.estimate_entries()
    }

    /// The trees of this space, in order of creation.
    pub fn trees(&self) -> Vec<TreeId> {
        let mut trees: Vec<_> = self
            .state
            .trees
            .read()
            .keys()
            .copied()
            .filter(|id| *id != id.overflow())
            .collect();
        trees.sort();
        trees
    }

    /// Verifies the structure of a tree. Overflow fragments count among its entries.
    pub fn check(&self, tree: TreeId) -> Result<TreeShape> {
        let mut shape = TreeShape::default();
        for tree in [tree, tree.overflow()] {
            self.tree(tree)?.check(&mut shape)?;
        }
        Ok(shape)
    }
}
