//! Range scans. A cursor copies a batch of cells from one leaf and remembers only the range that
//! is left, so between calls it holds no latch and the tree may change freely.

use std::ops::{Bound, Range};
use std::sync::Arc;

use super::{Tree, child_index};
use crate::engine::TreeState;
use crate::entry::{Entry, Kind};
use crate::ids::PageId;
use crate::page::{Cell, Page};
use crate::paging::PageRead;
use crate::{Result, Space, Stamp, TreeId};

/// Batches start small, for the scan that wants one row, and double up to a whole leaf.
const FIRST_BATCH_CELLS: usize = 8;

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
    batch: Vec<u8>,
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
        self.batch.clear();
        self.current = 0..0;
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
            self.current.end = self.batch.len();
        }
        while self.current.end < self.batch.len() {
            let next = Cell::parse(&self.batch[self.current.end..]);
            if next.key >= key {
                break;
            }
            self.current.end += next.bytes.len();
        }
    }

    /// Moves to the next cell, even if it is a tombstone. Only [`Cursor::key`] is then meaningful.
    #[inline]
    pub(crate) fn advance_cell(&mut self, space: &Space) -> Result<bool> {
        while self.current.end == self.batch.len() {
            if self.is_exhausted {
                return Ok(false);
            }
            let tree = match self.state.take() {
                Some(state) => Tree {
                    engine: &space.engine,
                    space: &space.state,
                    id: self.tree,
                    state,
                },
                None => space.tree(self.tree)?,
            };
            self.refill(&tree)?;
            self.state = Some(tree.state);
        }
        let start = self.current.end;
        let cell = Cell::parse(&self.batch[start..]);
        self.current = start..start + cell.bytes.len();
        let key_end = self.current.end - cell.payload.len();
        self.key = key_end - cell.key.len()..key_end;
        Ok(true)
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
        self.batch.clear();
        self.current = 0..0;
        let shape = tree.shared()?;
        let Some(root) = shape.root else {
            self.is_exhausted = true;
            return Ok(());
        };
        // The key at which the scan goes on after this batch, if it lies within the range.
        let mut resume = None;
        let leaf = match self.enclosing_leaf(tree, shape.version)? {
            Some(leaf) => leaf,
            None => {
                let page = tree.descend(root, |branch| self.choose_child(branch, &mut resume))?;
                self.last_leaf = Some(LastLeaf {
                    version: shape.version,
                    page,
                });
                tree.page(page)?
            }
        };
        let first = leaf.rank(&self.remaining.start);
        let available = self
            .remaining
            .end
            .as_ref()
            .map_or(leaf.count(), |end| leaf.rank_from(first, end))
            - first;
        let taken = available.min(self.batch_cells);
        let index = |step| match self.direction {
            Direction::Forward => first + step,
            Direction::Backward => first + available - 1 - step,
        };
        self.batch.reserve(if taken > 0 {
            taken * leaf.cell(index(0)).bytes.len()
        } else {
            0
        });
        if taken > 4 * FIRST_BATCH_CELLS {
            leaf.warm();
        }
        for step in 0..taken {
            self.batch.extend_from_slice(leaf.cell(index(step)).bytes);
        }
        if taken < available {
            let boundary = index(taken) + usize::from(self.direction == Direction::Backward);
            resume = Some(leaf.cell(boundary).key.to_vec());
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
