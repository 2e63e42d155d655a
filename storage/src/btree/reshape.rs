//! Splits and merges. Each is one redo-only record that takes a valid tree to a valid tree, so a
//! crash between two of them needs no repair, and no rollback has to reverse one.

use super::{Tree, child, child_index, has_room};
use crate::Result;
use crate::engine::{Changing, Shape};
use crate::ids::PageId;
use crate::log::{Action, Body, Edit, Record, Step};
use crate::page::{CAPACITY, Page, footprint, push_cell};
use crate::paging::PageRead;
use crate::redo::Redo;

const SPARSE_BYTES: usize = CAPACITY / 4;
/// A merged page keeps some room, so that it does not split again at once.
const MERGED_BYTES_MAX: usize = CAPACITY * 3 / 4;

/// A merge is tried when a leaf becomes sparse and when it becomes empty, not at each step between.
pub(super) fn invites_merge(used_before: usize, used: usize) -> bool {
    used < used_before && (used == 0 || (used < SPARSE_BYTES && used_before >= SPARSE_BYTES))
}

/// A page on the way from the root to a leaf.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    page: PageId,
    /// Its position in its parent.
    index: usize,
    /// Whether it is the last page of its level.
    is_rightmost: bool,
}

/// A new page to the right of an old one.
pub(super) struct Split<'a> {
    /// How many cells the old page keeps.
    pub kept: usize,
    pub separator: &'a [u8],
    pub cells: &'a [u8],
}

impl Tree<'_> {
    pub(super) fn path(&self, root: PageId, key: &[u8]) -> Result<Vec<Hop>> {
        let mut path = vec![Hop {
            page: root,
            index: 0,
            is_rightmost: true,
        }];
        loop {
            let hop = path[path.len() - 1];
            let page = self.page(hop.page)?;
            if page.level() == 0 {
                return Ok(path);
            }
            let index = child_index(&page, key);
            let is_rightmost = hop.is_rightmost && index + 1 == page.count();
            path.push(Hop {
                page: child(&page, index),
                index,
                is_rightmost,
            });
        }
    }

    pub(super) fn last_page(&self, path: &[Hop]) -> Result<PageRead<'_>> {
        self.page(path[path.len() - 1].page)
    }

    fn reshape(&self, shape: &mut Shape, steps: Vec<Step>) -> Result<()> {
        let record = Record {
            space: self.space.id,
            body: Body::Reshape(steps),
        };
        let lsn = self.engine.log.append(&record);
        let Body::Reshape(steps) = &record.body else {
            unreachable!("the record was built above")
        };
        let redo = Redo {
            engine: self.engine,
            space: self.space,
            lsn,
            only_dirty: None,
        };
        self.engine.log.or_stop(redo.steps(steps, Some(shape)))
    }

    fn allocate(&self) -> PageId {
        self.space.pages.table.lock().allocate(self.id)
    }

    /// Gives an empty tree its first leaf.
    pub(super) fn plant(&self, shape: &mut Shape, cells: &[u8]) -> Result<()> {
        let tree = self.id;
        let page = self.allocate();
        self.reshape(
            shape,
            vec![
                Step::Allocate {
                    page,
                    tree,
                    level: 0,
                    cells,
                },
                Step::SetRoot { tree, page },
            ],
        )
    }

    /// Takes one step towards `needed` bytes of room for `key`. The caller tries again after it.
    pub(super) fn make_room(&self, _: &Changing, key: &[u8], needed: usize) -> Result<()> {
        let mut shape = self.exclusive()?;
        let Some(root) = shape.root else {
            return self.plant(&mut shape, &[]);
        };
        let path = self.path(root, key)?;
        let leaf = self.last_page(&path)?;
        if has_room(&leaf, leaf.search(key), needed) {
            return Ok(());
        }
        drop(leaf);
        self.split(&mut shape, &path, key)
    }

    /// Splits the last page of `path`, for the sake of a cell with `key`.
    fn split(&self, shape: &mut Shape, path: &[Hop], key: &[u8]) -> Result<()> {
        let page = self.last_page(path)?;
        let kept = split_point(&page, key, path[path.len() - 1].is_rightmost);
        let separator = if kept < page.count() {
            page.cell(kept).key
        } else {
            key
        }
        .to_vec();
        let cells = page.cells_from(kept);
        drop(page);
        self.add_sibling(
            shape,
            path,
            Split {
                kept,
                separator: &separator,
                cells: &cells,
            },
        )
        .map(drop)
    }

    /// Adds a page after the last of `path`. If the parent is full, splits that and returns false.
    pub(super) fn add_sibling(
        &self,
        shape: &mut Shape,
        path: &[Hop],
        split: Split,
    ) -> Result<bool> {
        let (left, ancestors) = path.split_last().expect("a path holds the root");
        let Split {
            kept,
            separator,
            cells,
        } = split;
        if !ancestors.is_empty()
            && self.last_page(ancestors)?.free() < footprint(separator.len(), 4)
        {
            return self.split(shape, ancestors, separator).map(|()| false);
        }
        let (level, count) = self
            .page(left.page)
            .map(|page| (page.level(), page.count()))?;
        let tree = self.id;
        let right = self.allocate();
        let pointer = right.0.to_le_bytes();
        let mut root_cells = Vec::new();
        let mut steps = vec![Step::Allocate {
            page: right,
            tree,
            level,
            cells,
        }];
        steps.extend((kept < count).then_some(Step::Truncate {
            page: left.page,
            count: kept,
        }));
        if let Some(parent) = ancestors.last() {
            let action = Action::Insert {
                key: separator,
                payload: &pointer,
            };
            steps.push(Step::Edit(Edit {
                page: parent.page,
                index: left.index + 1,
                action,
            }));
        } else {
            push_cell(&mut root_cells, &[], [&left.page.0.to_le_bytes(), &[]]);
            push_cell(&mut root_cells, separator, [&pointer, &[]]);
            let page = self.allocate();
            steps.push(Step::Allocate {
                page,
                tree,
                level: level + 1,
                cells: &root_cells,
            });
            steps.push(Step::SetRoot { tree, page });
        }
        self.reshape(shape, steps).map(|()| true)
    }

    /// Merges the sparse pages on the way to `key` with their neighbours, as long as any can be.
    /// Merging two branches makes siblings of the children at their seam, so those are tried too.
    pub(super) fn merge(&self, _: &Changing, key: &[u8]) -> Result<()> {
        let mut shape = self.exclusive()?;
        let mut keys = vec![key.to_vec()];
        while let (Some(root), Some(key)) = (shape.root, keys.pop()) {
            let path = self.path(root, &key)?;
            if path.len() > 1 && self.page(root)?.count() == 1 {
                let steps = vec![
                    Step::SetRoot {
                        tree: self.id,
                        page: path[1].page,
                    },
                    Step::Free { page: root },
                ];
                self.reshape(&mut shape, steps)?;
                keys.push(key);
                continue;
            }
            for pair in path.windows(2).rev() {
                if let Some(seam) = self.merge_child(&mut shape, pair[0].page, pair[1])? {
                    keys.extend([seam, key]);
                    break;
                }
            }
        }
        Ok(())
    }

    /// Merges a child with a neighbour if they fit in one page, and returns the key that parted them.
    fn merge_child(&self, shape: &mut Shape, parent: PageId, hop: Hop) -> Result<Option<Vec<u8>>> {
        let children = self.page(parent)?.count();
        for index in [hop.index, hop.index + 1]
            .into_iter()
            .filter(|index| (1..children).contains(index))
        {
            let (left, right) = self
                .page(parent)
                .map(|page| (child(&page, index - 1), child(&page, index)))?;
            let (left_used, left_limit) = self
                .page(left)
                .map(|page| (page.used(), merge_limit(&page)))?;
            let (right_used, right_limit) = self
                .page(right)
                .map(|page| (page.used(), merge_limit(&page)))?;
            if left_used + right_used <= left_limit.max(right_limit) {
                let seam = self.page(parent)?.cell(index).key.to_vec();
                let cells = self.page(right)?.cells_from(0);
                let unlink = Step::Edit(Edit {
                    page: parent,
                    index,
                    action: Action::Remove,
                });
                let steps = vec![
                    Step::Append {
                        page: left,
                        cells: &cells,
                    },
                    unlink,
                    Step::Free { page: right },
                ];
                return self.reshape(shape, steps).map(|()| Some(seam));
            }
        }
        Ok(None)
    }
}

/// How full a page may be that results from merging this one. An empty leaf, or a branch with one
/// child, is worth losing at any price.
fn merge_limit(page: &Page) -> usize {
    if page.count() <= usize::from(page.level() > 0) {
        CAPACITY
    } else if page.used() < SPARSE_BYTES {
        MERGED_BYTES_MAX
    } else {
        0
    }
}

/// How many cells stay in a page that splits: half by size, unless the new key goes near the end
/// of the whole level. That is taken for an ascending load, which should leave full pages behind.
fn split_point(page: &Page, key: &[u8], is_rightmost: bool) -> usize {
    let count = page.count();
    if let Err(index) = page.search(key)
        && is_rightmost
        && index * 10 >= count * 9
    {
        // A leaf may start out empty, but a branch needs a child.
        return if page.level() == 0 {
            index
        } else {
            index.min(count - 1)
        };
    }
    let mut left_bytes = 0;
    let is_past_half = |&index: &usize| {
        left_bytes += page.cell(index).footprint();
        left_bytes > page.used() / 2
    };
    (0..count)
        .find(is_past_half)
        .unwrap_or(0)
        .clamp(1, count - 1)
}
