//! B+trees from byte keys to payloads.
//!
//! A branch's cell is (lowest key of a child, the child's page). Its first key is therefore its
//! own lower bound, the empty string in the root, and branches split and merge just as leaves do.
//! Leaves have no sibling links: a cursor finds the next leaf from the bound in the parent.
//!
//! Branches change only under the exclusive tree latch. Everyone else holds it shared and latches
//! one page at a time, so changes to different leaves run in parallel.

mod check;
mod cursor;
mod load;
mod reshape;

use std::sync::Arc;

use parking_lot::{RwLockReadGuard, RwLockWriteGuard};

pub use check::TreeShape;
pub use cursor::{Cursor, Direction, KeyRange};
pub use load::Loader;

use crate::codec::array_at;
use crate::engine::{Changing, Engine, Shape, SpaceState, TreeState};
use crate::ids::PageId;
use crate::log::{Action, Body, Edit, Record};
use crate::page::{Page, footprint};
use crate::paging::{PageRead, PageWrite};
use crate::{Error, Lsn, Result, TreeId};

pub(crate) struct Tree<'a> {
    engine: &'a Engine,
    space: &'a SpaceState,
    id: TreeId,
    pub state: Arc<TreeState>,
}

/// Where the last of a series of lookups ended. The next looks there first, and so needs no descent if it is near.
#[derive(Default)]
pub struct Bookmark(Option<(TreeId, Arc<TreeState>, MarkedCell)>);

struct MarkedCell {
    /// The page is a leaf of the tree for as long as [`Shape::version`] is this.
    version: u64,
    page: PageId,
    /// Only a guess: cells move within a leaf.
    index: usize,
    is_warm: bool,
}

/// The index of the child whose range holds `key`.
fn child_index(branch: &Page, key: &[u8]) -> usize {
    branch.search(key).unwrap_or_else(|after| after - 1)
}

fn child(branch: &Page, index: usize) -> PageId {
    PageId(u32::from_le_bytes(array_at(branch.cell(index).payload, 0)))
}

impl<'a> Tree<'a> {
    pub fn open(engine: &'a Engine, space: &'a SpaceState, id: TreeId) -> Result<Tree<'a>> {
        let state = space
            .trees
            .read()
            .get(&id)
            .cloned()
            .ok_or(Error::NoSuchTree(id))?;
        Ok(Tree {
            engine,
            space,
            id,
            state,
        })
    }

    fn shared(&self) -> Result<RwLockReadGuard<'_, Shape>> {
        let shape = self.state.shape.read();
        self.check_usable(&shape).map(|()| shape)
    }

    fn exclusive(&self) -> Result<RwLockWriteGuard<'_, Shape>> {
        let mut shape = self.state.shape.write();
        shape.version += 1;
        self.check_usable(&shape).map(|()| shape)
    }

    /// A failure in the middle of a reshape stops the store, and leaves the tree unfit to read.
    fn check_usable(&self, shape: &Shape) -> Result<()> {
        if shape.dropped {
            Err(Error::NoSuchTree(self.id))
        } else {
            self.engine.log.check()
        }
    }

    #[inline]
    fn page(&self, page: PageId) -> Result<PageRead<'a>> {
        self.engine.pool.read(&self.space.pages, page)
    }

    /// Walks down from `root` to a leaf, which it does not latch. `choose` picks each child.
    fn descend(&self, root: PageId, mut choose: impl FnMut(&Page) -> usize) -> Result<PageId> {
        let mut id = root;
        loop {
            let page = self.page(id)?;
            if page.level() > 0 {
                id = child(&page, choose(&page));
            }
            if page.level() <= 1 {
                return Ok(id);
            }
        }
    }

    /// Shows `read` the payload of `key`, under the leaf's latch.
    pub fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        self.get_from(&mut None, key, read)
    }

    /// [`Tree::get`], as one of a series. The bookmark must have been used in no other space.
    pub fn get_near<T>(
        (engine, space, id): (&Engine, &SpaceState, TreeId),
        bookmark: &mut Bookmark,
        key: &[u8],
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>> {
        let (tree, mut last) = match bookmark.0.take() {
            Some((marked, state, cell)) if marked == id => (
                Tree {
                    engine,
                    space,
                    id,
                    state,
                },
                Some(cell),
            ),
            _ => (Tree::open(engine, space, id)?, None),
        };
        let found = tree.get_from(&mut last, key, read);
        bookmark.0 = last.map(|cell| (id, tree.state, cell));
        found
    }

    /// Tries the leaf of `last` first, and leaves there the place of `key`.
    fn get_from<T>(
        &self,
        last: &mut Option<MarkedCell>,
        key: &[u8],
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>> {
        let shape = self.shared()?;
        if let Some(last) = last.as_mut().filter(|last| last.version == shape.version) {
            let leaf = self.page(last.page)?;
            let next = last.index + 1;
            let is_next = next < leaf.count() && leaf.cell(next).key == key;
            if is_next && !std::mem::replace(&mut last.is_warm, true) {
                leaf.warm();
            }
            if let Ok(index) = if is_next { Ok(next) } else { leaf.search(key) } {
                last.index = index;
                return Ok(Some(read(leaf.cell(index).payload)));
            }
        }
        let Some(root) = shape.root else {
            return Ok(None);
        };
        let page = self.descend(root, |branch| child_index(branch, key))?;
        let leaf = self.page(page)?;
        let position @ (Ok(index) | Err(index)) = leaf.search(key);
        *last = Some(MarkedCell {
            version: shape.version,
            page,
            index,
            is_warm: false,
        });
        Ok(position.ok().map(|index| read(leaf.cell(index).payload)))
    }

    /// Guesses the number of entries from the fan-out along a few paths.
    pub fn estimate_entries(&self) -> Result<u64> {
        self.estimate(|leaf| leaf.count() as u64)
    }

    fn outgrows_pool(&self) -> Result<bool> {
        Ok(self.estimate(|_| 1)? > self.engine.pool.capacity_pages())
    }

    /// Of the sum of `weight` over all leaves.
    fn estimate(&self, weight: fn(&Page) -> u64) -> Result<u64> {
        let shape = self.shared()?;
        (shape.root).map_or(Ok(0), |root| self.estimate_under(root, Edge::Last, weight))
    }

    /// The middle child stands for its siblings, except that the tree's last may be nearly empty.
    fn estimate_under(&self, id: PageId, edge: Edge, weight: fn(&Page) -> u64) -> Result<u64> {
        let page = self.page(id)?;
        if page.level() == 0 {
            return Ok(weight(&page));
        }
        let count = page.count();
        let middle = child(&page, (count - 1) / 2);
        let last = child(&page, count - 1);
        drop(page);
        let typical = self.estimate_under(middle, Edge::Inner, weight)?;
        let of_last = match edge {
            Edge::Inner => typical,
            Edge::Last => self.estimate_under(last, Edge::Last, weight)?,
        };
        Ok(typical * (count as u64 - 1) + of_last)
    }

    /// Latches the place of `key`, splitting until it has room for a payload of the given size.
    /// A size of 0 asks for no room.
    pub fn place<'t>(
        &'t self,
        changing: &'t Changing,
        key: &'t [u8],
        payload_bytes: usize,
    ) -> Result<Place<'t>> {
        let needed = if payload_bytes == 0 {
            0
        } else {
            footprint(key.len(), payload_bytes)
        };
        loop {
            let shape = self.shared()?;
            if let Some(root) = shape.root {
                let page = self.descend(root, |branch| child_index(branch, key))?;
                let leaf = self.engine.pool.write(&self.space.pages, page)?;
                let position = leaf.search(key);
                if has_room(&leaf, position, needed) {
                    let (Ok(index) | Err(index)) = position;
                    let is_occupied = position.is_ok();
                    return Ok(Place {
                        tree: self,
                        changing,
                        key,
                        page,
                        index,
                        is_occupied,
                        leaf,
                        shape,
                    });
                }
            }
            drop(shape);
            self.make_room(changing, key, needed)?;
        }
    }
}

/// Whether a page is the last of its level.
#[derive(Clone, Copy)]
enum Edge {
    Inner,
    Last,
}

fn has_room(leaf: &Page, position: Result<usize, usize>, needed: usize) -> bool {
    needed <= leaf.free() + position.map_or(0, |index| leaf.cell(index).footprint())
}

/// Where a key is or would be, latched for one change.
pub(crate) struct Place<'t> {
    tree: &'t Tree<'t>,
    changing: &'t Changing<'t>,
    key: &'t [u8],
    pub page: PageId,
    pub index: usize,
    is_occupied: bool,
    leaf: PageWrite<'t>,
    shape: RwLockReadGuard<'t, Shape>,
}

impl<'t> Place<'t> {
    pub fn payload(&self) -> Option<&[u8]> {
        self.is_occupied.then(|| self.leaf.cell(self.index).payload)
    }

    /// The edit that leaves the key with `payload`, or removes it. `None` if it is absent already.
    pub fn edit_to(&self, payload: Option<&'t [u8]>) -> Option<Edit<'t>> {
        let action = match (self.is_occupied, payload) {
            (true, Some(payload)) => Action::Replace {
                key: self.key,
                payload,
            },
            (false, Some(payload)) => Action::Insert {
                key: self.key,
                payload,
            },
            (true, None) => Action::Remove,
            (false, None) => return None,
        };
        Some(Edit {
            page: self.page,
            index: self.index,
            action,
        })
    }

    /// Logs and applies a record that changes this place and no other.
    pub fn perform(mut self, body: Body) -> Result<Lsn> {
        let record = Record {
            space: self.tree.space.id,
            body,
        };
        let lsn = self.tree.engine.log.append(&record);
        let used_before = self.leaf.used();
        match &record.body {
            Body::Update(update) => self.leaf.change(lsn, |page| update.apply(page, lsn)),
            Body::Edit(edit)
            | Body::Compensation {
                edit: Some(edit), ..
            } => {
                self.leaf.change(lsn, |page| edit.apply(page));
            }
            _ => {}
        }
        if reshape::invites_merge(used_before, self.leaf.used()) {
            drop((self.leaf, self.shape));
            // The caller must learn the record's position, or else the store must stop.
            self.tree
                .engine
                .log
                .or_stop(self.tree.merge(self.changing, self.key))?;
        }
        Ok(lsn)
    }
}
