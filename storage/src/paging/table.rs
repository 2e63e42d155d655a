//! A space's page table: for each page, the tree that owns it and the slot that holds it.
//!
//! The table is a list of chunks that are shared and copied on write. Copying the list is all it
//! takes to clone a space or to freeze it for a checkpoint, and a checkpoint writes only the
//! chunks that changed. Knowing owners lets a tree be dropped without reading its pages.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::{DataFile, Slot, SlotClaims};
use crate::codec::{Decoder, Encode};
use crate::ids::PageId;
use crate::{Lsn, PAGE_BYTES, Result, TreeId};

/// An encoded entry takes at most 15 bytes, so a chunk fits in a slot.
const CHUNK_PAGES: usize = 512;

#[derive(Clone, Default)]
struct PageEntry {
    /// `None` marks a free page.
    owner: Option<TreeId>,
    /// `None` until the page is first written.
    slot: Option<Arc<Slot>>,
}

#[derive(Clone, Default)]
pub(crate) struct Chunk {
    entries: Vec<PageEntry>,
    owned: usize,
    /// How many of those each tree has, with its overflow pages, under its [`TreeId::overflow`].
    owned_by: BTreeMap<TreeId, usize>,
    /// Where this very content is saved, once it is.
    saved: OnceLock<Arc<Slot>>,
}

impl Chunk {
    pub fn save(&self, data: &DataFile) -> Result<&Slot> {
        if let Some(slot) = self.saved.get() {
            return Ok(slot);
        }
        let mut page = Vec::with_capacity(PAGE_BYTES);
        page.count(self.entries.len());
        for entry in &self.entries {
            Slot::encode(
                entry.slot.as_deref(),
                page.number(entry.owner.map_or(0, |owner| owner.0)),
            );
        }
        page.resize(PAGE_BYTES, 0);
        let slot = data.write(&page)?;
        Ok(self.saved.get_or_init(|| slot))
    }

    /// Those of its pages, and its own if it has been saved.
    pub fn slots(&self) -> impl Iterator<Item = &Arc<Slot>> {
        self.entries
            .iter()
            .filter_map(|entry| entry.slot.as_ref())
            .chain(self.saved.get())
    }

    pub fn load(slot: Arc<Slot>, claims: &mut SlotClaims) -> Result<Chunk> {
        let mut page = vec![0; PAGE_BYTES];
        claims.data.read(&slot, &mut page)?;
        let entries = Decoder(&page).list(|input| {
            let owner = Some(TreeId(input.number()?)).filter(|owner| owner.0 != 0);
            Some(PageEntry {
                owner,
                slot: claims.decode(input)?,
            })
        });
        let entries: Vec<_> =
            entries.ok_or_else(|| claims.data.damaged("a page table is malformed"))?;
        let owners: Vec<TreeId> = entries.iter().filter_map(|entry| entry.owner).collect();
        let mut chunk = Chunk {
            entries,
            saved: slot.into(),
            ..Chunk::default()
        };
        for owner in owners {
            chunk.count_in(owner);
        }
        Ok(chunk)
    }

    fn count_in(&mut self, owner: TreeId) {
        self.owned += 1;
        *self.owned_by.entry(owner.overflow()).or_default() += 1;
    }

    fn count_out(&mut self, owner: TreeId) {
        self.owned -= 1;
        match self.owned_by.get_mut(&owner.overflow()) {
            Some(pages) if *pages > 1 => *pages -= 1,
            _ => {
                self.owned_by.remove(&owner.overflow());
            }
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct PageTable {
    pub chunks: Vec<Arc<Chunk>>,
    /// The dirty-page table: the pages newer than their slots, each with the first record that its
    /// slot lacks.
    pub dirty: BTreeMap<PageId, Lsn>,
}

fn page_at(chunk: usize, index: usize) -> PageId {
    PageId((chunk * CHUNK_PAGES + index) as u32)
}

impl PageTable {
    pub fn slot(&self, page: PageId) -> Option<Arc<Slot>> {
        let page = page.0 as usize;
        self.chunks
            .get(page / CHUNK_PAGES)?
            .entries
            .get(page % CHUNK_PAGES)?
            .slot
            .clone()
    }

    fn change(&mut self, page: PageId, change: impl FnOnce(&mut PageEntry)) {
        let chunk = page.0 as usize / CHUNK_PAGES;
        let index = page.0 as usize % CHUNK_PAGES;
        while self.chunks.len() <= chunk {
            self.chunks.push(Arc::default());
        }
        let chunk = Arc::make_mut(&mut self.chunks[chunk]);
        chunk.saved.take();
        chunk
            .entries
            .resize(chunk.entries.len().max(index + 1), PageEntry::default());
        let entry = &mut chunk.entries[index];
        let before = entry.owner;
        change(entry);
        let after = entry.owner;
        if before == after {
            return;
        }
        if let Some(owner) = before {
            chunk.count_out(owner);
        }
        if let Some(owner) = after {
            chunk.count_in(owner);
        }
    }

    /// How many pages one tree has, or all.
    pub fn pages_of(&self, tree: Option<TreeId>) -> usize {
        let pages_in = |chunk: &Arc<Chunk>| match tree {
            Some(tree) => chunk.owned_by.get(&tree.overflow()).copied().unwrap_or(0),
            None => chunk.owned,
        };
        self.chunks.iter().map(pages_in).sum()
    }

    /// Gives the lowest free page to `owner`.
    pub fn allocate(&mut self, owner: TreeId) -> PageId {
        let page = match self
            .chunks
            .iter()
            .position(|chunk| chunk.owned < CHUNK_PAGES)
        {
            Some(chunk) => {
                let entries = &self.chunks[chunk].entries;
                page_at(
                    chunk,
                    entries
                        .iter()
                        .position(|entry| entry.owner.is_none())
                        .unwrap_or(entries.len()),
                )
            }
            None => page_at(self.chunks.len(), 0),
        };
        self.assign(page, owner);
        page
    }

    pub fn assign(&mut self, page: PageId, owner: TreeId) {
        self.change(page, |entry| entry.owner = Some(owner));
    }

    pub fn free(&mut self, page: PageId) {
        self.change(page, |entry| *entry = PageEntry::default());
        self.dirty.remove(&page);
    }

    /// Records that `slot` holds the page as it is now.
    pub fn written(&mut self, page: PageId, slot: Arc<Slot>) {
        self.change(page, |entry| entry.slot = Some(slot));
        self.dirty.remove(&page);
    }

    /// Every page in use, with its owner.
    pub fn owners(&self) -> impl Iterator<Item = (PageId, TreeId)> {
        self.chunks.iter().enumerate().flat_map(|(number, chunk)| {
            let entries = chunk.entries.iter().enumerate();
            entries.filter_map(move |(index, entry)| Some((page_at(number, index), entry.owner?)))
        })
    }
}
