//! Range scans. A cursor copies a batch of cells from one leaf and remembers only the range that
//! is left, so between calls it holds no latch and the tree may change freely.

use std::ops::{Bound, Range};
use std::sync::Arc;

use super::{Tree, child_index};
use crate::engine::TreeState;
use crate::entry::{Entry, Kind};
use crate::ids::PageId;
use crate::page::{Cell, Page, cell_start};
use crate::paging::Caching;
use crate::paging::PageRead;
use crate::{Result, Space, Stamp, TreeId};

/// Batches start small, for the scan that wants one row, and double up to a whole leaf.
const FIRST_BATCH_CELLS: usize = 8;
/// From here on the leaf is copied as it is. One long copy is quicker than many short ones from all over a cold page.
const WHOLE_LEAF_CELLS: usize = 64;
/// After so many whole leaves, a scan asks whether its tree is too large to be cached.
const LONG_SCAN_LEAVES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// The keys from `start` up to but excluding `end`. The default is all keys.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct KeyRange {
    pub start: Vec<u8>,
    pub end: Option<Vec<u8>>,
}

impl KeyRange {
    /// The keys that begin with `prefix`.
    pub fn prefixed(prefix: &[u8]) -> KeyRange {
        let end = prefix.iter().rposition(|&byte| byte < 0xFF).map(|last| {
            let mut end = prefix[..=last].to_vec();
            end[last] += 1;
            end
        });
        KeyRange {
            start: prefix.to_vec(),
            end,
        }
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        *self.start <= *key && self.end.as_deref().is_none_or(|end| key < end)
    }

    pub fn is_empty(&self) -> bool {
        !self.contains(&self.start)
    }

    /// For searching an ordered map, if the range is not empty.
    pub fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (
            Bound::Included(&self.start),
            self.end
                .as_deref()
                .map_or(Bound::Unbounded, Bound::Excluded),
        )
    }
}

pub struct Cursor {
    tree: TreeId,
    direction: Direction,
    /// What has not been copied yet.
    remaining: KeyRange,
    is_exhausted: bool,
    batch_cells: usize,
    /// Cells end to end, or a whole leaf.
    batch: Vec<u8>,
    /// If it is a leaf: the indexes of the cells that are yet to be read.
    unread: Option<Range<usize>>,
    whole_leaves: usize,
    caching: Caching,
    /// The current cell within `batch`.
    current: Range<usize>,
    key: Range<usize>,
    stamp: Stamp,
    /// The current value within `batch`, or `None` if it is in `resolved`.
    inline: Option<Range<usize>>,
    resolved: Vec<u8>,
    /// Kept from one batch to the next, which saves looking it up.
    state: Option<Arc<TreeState>>,
    last_leaf: Option<LastLeaf>,
}

/// The page is a leaf of the tree for as long as the version of its shape is this.
#[derive(Clone, Copy)]
struct LastLeaf {
    version: u64,
    page: PageId,
}

impl Cursor {
    pub fn new(tree: TreeId, range: KeyRange, direction: Direction) -> Cursor {
        Cursor {
            tree,
            direction,
            is_exhausted: range.is_empty(),
            remaining: range,
            batch_cells: FIRST_BATCH_CELLS,
            batch: Vec::new(),
            unread: None,
            whole_leaves: 0,
            caching: Caching::Keep,
            current: 0..0,
            key: 0..0,
            stamp: Stamp::default(),
            inline: None,
            resolved: Vec::new(),
            state: None,
            last_leaf: None,
        }
    }

    /// Starts again on another range, in the same space. If that lies in the leaf read last, it takes no descent.
    pub fn restart(&mut self, range: KeyRange) {
        self.is_exhausted = range.is_empty();
        self.remaining = range;
        self.batch_cells = FIRST_BATCH_CELLS;
        self.whole_leaves = 0;
        self.caching = Caching::Keep;
        self.drop_batch();
    }

    fn drop_batch(&mut self) {
        self.batch.clear();
        self.unread = None;
        self.current = 0..0;
    }

    /// Where the batch's next cell starts.
    #[inline]
    fn next_start(&self) -> Option<usize> {
        let Some(unread) = &self.unread else {
            return (self.current.end < self.batch.len()).then_some(self.current.end);
        };
        let index = match self.direction {
            Direction::Forward => unread.clone().next(),
            Direction::Backward => unread.clone().next_back(),
        };
        Some(cell_start(&self.batch, index?))
    }

    /// Makes the batch's next cell, which is at `start`, the current one.
    #[inline]
    fn step_to(&mut self, start: usize) {
        match (&mut self.unread, self.direction) {
            (Some(unread), Direction::Forward) => unread.start += 1,
            (Some(unread), Direction::Backward) => unread.end -= 1,
            (None, _) => {}
        }
        let cell = Cell::parse(&self.batch[start..]);
        self.current = start..start + cell.bytes.len();
        let key_end = self.current.end - cell.payload.len();
        self.key = key_end - cell.key.len()..key_end;
    }

    pub fn tree(&self) -> TreeId {
        self.tree
    }

    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// Moves to the next key that has a value in the newest version that `sees` accepts.
    #[inline]
    pub fn advance(&mut self, space: &Space, sees: impl Fn(Stamp) -> bool) -> Result<bool> {
        while self.advance_cell(space)? {
            let payload = &self.batch[self.key.end..self.current.end];
            let entry = Entry::parse(payload);
            if entry.kind == Kind::Inline && sees(entry.stamp) {
                self.stamp = entry.stamp;
                self.inline = Some(self.current.end - entry.body.len()..self.current.end);
                return Ok(true);
            }
            payload.clone_into(&mut self.resolved);
            if let Some(stamp) = space.resolve(self.tree, &sees, &mut self.resolved)? {
                self.stamp = stamp;
                self.inline = None;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Passes over the keys before `key`, going forward. It stands on no key until it has advanced again.
    pub fn skip_to(&mut self, key: &[u8]) {
        assert_eq!(self.direction, Direction::Forward);
        if !self.is_exhausted && *self.remaining.start < *key {
            key.clone_into(&mut self.remaining.start);
            self.is_exhausted = self.remaining.is_empty();
            self.batch_cells = FIRST_BATCH_CELLS;
            self.drop_batch();
        }
        while let Some(start) = self.next_start()
            && Cell::parse(&self.batch[start..]).key < key
        {
            self.step_to(start);
        }
    }

    /// Moves to the next cell, even if it is a tombstone. Only [`Cursor::key`] is then meaningful.
    #[inline(always)]
    pub(crate) fn advance_cell(&mut self, space: &Space) -> Result<bool> {
        loop {
            if let Some(start) = self.next_start() {
                self.step_to(start);
                return Ok(true);
            }
            if self.is_exhausted {
                return Ok(false);
            }
            self.next_batch(space)?;
        }
    }

    #[inline(never)]
    fn next_batch(&mut self, space: &Space) -> Result<()> {
        let tree = match self.state.take() {
            Some(state) => Tree {
                engine: &space.engine,
                space: &space.state,
                id: self.tree,
                state,
            },
            None => space.tree(self.tree)?,
        };
        if self.whole_leaves == LONG_SCAN_LEAVES && tree.outgrows_pool()? {
            self.caching = Caching::Bypass;
        }
        self.refill(&tree)?;
        self.state = Some(tree.state);
        Ok(())
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.batch[self.key.clone()]
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        self.inline
            .clone()
            .map_or(&self.resolved, |range| &self.batch[range])
    }

    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    fn refill(&mut self, tree: &Tree) -> Result<()> {
        let shape = tree.shared()?;
        let Some(root) = shape.root else {
            self.drop_batch();
            self.is_exhausted = true;
            return Ok(());
        };
        // The key at which the scan goes on after this batch, if it lies within the range.
        let mut resume = None;
        if self.batch_cells >= WHOLE_LEAF_CELLS {
            let page = tree.descend(root, |branch| self.choose_child(branch, &mut resume))?;
            self.copy_leaf(tree, page)?;
        } else {
            let leaf = match self.enclosing_leaf(tree, shape.version)? {
                Some(leaf) => leaf,
                None => {
                    let page =
                        tree.descend(root, |branch| self.choose_child(branch, &mut resume))?;
                    self.last_leaf = Some(LastLeaf {
                        version: shape.version,
                        page,
                    });
                    tree.page(page)?
                }
            };
            resume = self.copy_cells(&leaf).or(resume);
            self.batch_cells *= 2;
        }
        match (resume, self.direction) {
            (None, _) => self.is_exhausted = true,
            (Some(key), Direction::Forward) => self.remaining.start = key,
            (Some(key), Direction::Backward) => self.remaining.end = Some(key),
        }
        Ok(())
    }

    /// The leaf that was read last, if all of the remaining range lies between its first key and its last.
    fn enclosing_leaf<'a>(&self, tree: &Tree<'a>, version: u64) -> Result<Option<PageRead<'a>>> {
        let (Some(last), Some(end)) = (
            self.last_leaf.filter(|it| it.version == version),
            &self.remaining.end,
        ) else {
            return Ok(None);
        };
        let leaf = tree.page(last.page)?;
        let encloses = leaf.count() > 0
            && *leaf.cell(0).key <= *self.remaining.start
            && **end <= *leaf.cell(leaf.count() - 1).key;
        Ok(encloses.then_some(leaf))
    }

    /// The indexes of a leaf's cells that lie in the remaining range.
    fn cells_in_range(&self, leaf: &Page) -> Range<usize> {
        let first = leaf.rank(&self.remaining.start);
        let end = self.remaining.end.as_ref();
        first..end.map_or(leaf.count(), |end| leaf.rank_from(first, end))
    }

    fn copy_leaf(&mut self, tree: &Tree, page: PageId) -> Result<()> {
        let mut leaf = Page::in_place_of(std::mem::take(&mut self.batch));
        self.drop_batch();
        (tree.engine.pool).copy(&tree.space.pages, page, self.caching, &mut leaf)?;
        self.unread = Some(self.cells_in_range(&leaf));
        self.batch = leaf.into_bytes();
        self.whole_leaves += 1;
        Ok(())
    }

    /// If that leaves some of the range's cells in the leaf, gives the key at which to go on.
    fn copy_cells(&mut self, leaf: &Page) -> Option<Vec<u8>> {
        self.drop_batch();
        let cells = self.cells_in_range(leaf);
        let taken = cells.len().min(self.batch_cells);
        let direction = self.direction;
        let index = |step| match direction {
            Direction::Forward => cells.start + step,
            Direction::Backward => cells.end - 1 - step,
        };
        if taken > 0 {
            self.batch.reserve(taken * leaf.cell(index(0)).bytes.len());
        }
        for step in 0..taken {
            self.batch.extend_from_slice(leaf.cell(index(step)).bytes);
        }
        (taken < cells.len()).then(|| {
            let boundary = index(taken) + usize::from(direction == Direction::Backward);
            leaf.cell(boundary).key.to_vec()
        })
    }

    /// Picks the child in which the remaining range begins, and notes its far bound.
    fn choose_child(&self, branch: &Page, resume: &mut Option<Vec<u8>>) -> usize {
        let (index, bound) = match self.direction {
            Direction::Forward => {
                let index = child_index(branch, &self.remaining.start);
                (index, index + 1)
            }
            Direction::Backward => {
                let index = self
                    .remaining
                    .end
                    .as_ref()
                    .map_or(branch.count(), |end| branch.rank(end))
                    - 1;
                (index, index)
            }
        };
        if bound < branch.count() {
            let key = branch.cell(bound).key;
            if self.remaining.contains(key) && key != self.remaining.start {
                *resume = Some(key.to_vec());
            }
        }
        index
    }
}
