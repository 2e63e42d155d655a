//! The hash table of joins, groups and sets: from keys to numbers.
//!
//! A short key is in its entry, so finding it reads nothing else. A long one is in a list, and its entry has its hash.

use std::hash::BuildHasher;
use std::mem;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use lockpoint_types::Result;

use super::key::{Key, KeyForm, KeyList};
use crate::context::Context;
use crate::context::memory::discard;

/// Marks a tag as a hash.
const LONG: u64 = 0xFF << 56;

/// A table of more entries than this gives way to other sessions while it grows, and is not kept for reuse.
const SMALL_ENTRIES_MAX: usize = 4096;

/// An entry's share of a table that has just doubled, and of the old table beside it.
const ENTRY_BYTES: usize = 3 * size_of::<Entry>();

#[derive(Default)]
pub(super) struct KeyMap {
    table: HashTable<Entry>,
    long_keys: KeyList,
    hasher: RandomState,
}

#[derive(Clone, Copy)]
struct Entry {
    tag: u64,
    number: u32,
    long_key: u32,
}

impl KeyMap {
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.len() * ENTRY_BYTES + self.long_keys.bytes()
    }

    #[inline]
    pub fn find(&self, key: &Key) -> Option<usize> {
        let entry = match key.form() {
            KeyForm::Short(tag) => self
                .table
                .find(self.hasher.hash_one(tag), |it| it.tag == tag),
            KeyForm::Long(bytes) => self.find_long(bytes),
        };
        entry.map(|entry| entry.number as usize)
    }

    fn find_long(&self, bytes: &[u8]) -> Option<&Entry> {
        let tag = self.long_tag(bytes);
        self.table.find(self.hasher.hash_one(tag), |it| {
            it.tag == tag && self.long_keys.get(it.long_key as usize) == bytes
        })
    }

    fn long_tag(&self, bytes: &[u8]) -> u64 {
        self.hasher.hash_one(bytes) | LONG
    }

    /// Adds a key that is not there.
    #[inline]
    pub fn insert(&mut self, cx: &Context, key: &Key, number: usize) -> Result<()> {
        if self.len() == self.table.capacity() && self.len() > SMALL_ENTRIES_MAX {
            self.grow(cx)?;
        }
        let long_key = self.long_keys.len() as u32;
        let tag = match key.form() {
            KeyForm::Short(tag) => tag,
            KeyForm::Long(bytes) => {
                self.long_keys.push(bytes);
                self.long_tag(bytes)
            }
        };
        let entry = Entry {
            tag,
            number: number as u32,
            long_key,
        };
        place(&mut self.table, &self.hasher, entry);
        Ok(())
    }

    /// Adds a key unless it is there, and tells whether it was new.
    #[inline]
    pub fn insert_new(&mut self, cx: &Context, key: &Key) -> Result<bool> {
        if self.find(key).is_some() {
            return Ok(false);
        }
        self.insert(cx, key, self.len()).map(|()| true)
    }

    #[cold]
    fn grow(&mut self, cx: &Context) -> Result<()> {
        let mut larger = HashTable::with_capacity(2 * self.len());
        for entry in &self.table {
            cx.check_interrupts()?;
            place(&mut larger, &self.hasher, *entry);
        }
        discard_table(mem::replace(&mut self.table, larger));
        Ok(())
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (KeyForm<'_>, usize)> {
        self.table.iter().map(|entry| {
            let key = if entry.tag >= LONG {
                KeyForm::Long(self.long_keys.get(entry.long_key as usize))
            } else {
                KeyForm::Short(entry.tag)
            };
            (key, entry.number as usize)
        })
    }

    pub fn clear(&mut self) {
        if self.table.capacity() > SMALL_ENTRIES_MAX {
            discard_table(mem::take(&mut self.table));
        }
        self.table.clear();
        self.long_keys.clear();
    }
}

impl Drop for KeyMap {
    fn drop(&mut self) {
        discard_table(mem::take(&mut self.table));
    }
}

#[inline]
fn place(table: &mut HashTable<Entry>, hasher: &RandomState, entry: Entry) {
    table.insert_unique(hasher.hash_one(entry.tag), entry, |it| {
        hasher.hash_one(it.tag)
    });
}

fn discard_table(table: HashTable<Entry>) {
    let bytes = table.allocation_size();
    discard(table, bytes);
}
