//! The hash table of joins, groups and sets: from keys to numbers.
//!
//! A short key is in its entry, so finding it reads nothing else. A long one is in a list, and its entry has its hash.
//! Whenever the table is full, integers that have turned out to be close together move to an array.

mod dense;

use std::hash::BuildHasher;
use std::mem;
use std::ops::Range;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use lockpoint_types::Result;

use self::dense::Dense;
use super::key::{Key, KeyForm, KeyList};
use crate::context::Context;
use crate::context::memory::discard;

/// Marks a tag as a hash.
const LONG: u64 = 0xFF << 56;

/// A table of more entries than this is not kept for reuse.
const SMALL_ENTRIES_MAX: usize = 4096;

/// A table is between seven sixteenths and seven eighths full.
const ENTRY_BYTES: usize = 2 * size_of::<Entry>();

/// An array is worth having if at least one in so many of its keys is there.
const SPARSENESS_MAX: i64 = 8;

/// A table of fewer entries is as quick as an array.
const DENSE_ENTRIES_MIN: usize = 100;

#[derive(Default)]
pub(super) struct KeyMap {
    len: usize,
    /// It has all the keys that it covers, and the table has the others.
    dense: Dense,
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

impl Entry {
    fn as_integer(&self) -> Option<i64> {
        KeyForm::Short(self.tag).as_integer()
    }
}

impl KeyMap {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.dense.bytes() + self.table.len() * ENTRY_BYTES + self.long_keys.bytes()
    }

    #[inline]
    pub fn find(&self, key: &Key) -> Option<usize> {
        if let Some(found) = key
            .as_integer()
            .and_then(|integer| self.dense.find(integer))
        {
            return found;
        }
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
        if self.table.len() == self.table.capacity() && self.table.len() >= DENSE_ENTRIES_MIN {
            self.make_room(cx)?;
        }
        self.len += 1;
        if key
            .as_integer()
            .is_some_and(|integer| self.dense.insert(integer, number as u32))
        {
            return Ok(());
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
    fn make_room(&mut self, cx: &Context) -> Result<()> {
        let mut table = match self.dense_keys(cx)? {
            Some(keys) => {
                self.dense = self.dense.widened(cx, keys)?;
                HashTable::new()
            }
            None => HashTable::with_capacity(2 * self.table.len()),
        };
        for entry in &self.table {
            cx.check_interrupts()?;
            if !entry
                .as_integer()
                .is_some_and(|integer| self.dense.insert(integer, entry.number))
            {
                place(&mut table, &self.hasher, *entry);
            }
        }
        discard_table(mem::replace(&mut self.table, table));
        Ok(())
    }

    /// What an array should cover, if the keys are integers and close enough together. One of them may be null.
    fn dense_keys(&self, cx: &Context) -> Result<Option<Range<i64>>> {
        let covered = Some(self.dense.keys()).filter(|keys| !keys.is_empty());
        let mut keys = covered.clone();
        let mut others = 0;
        for entry in &self.table {
            cx.check_interrupts()?;
            match (entry.as_integer(), &mut keys) {
                (Some(key), Some(keys)) => *keys = keys.start.min(key)..keys.end.max(key + 1),
                (Some(key), None) => keys = Some(key..key + 1),
                (None, _) => others += 1,
            }
            let is_sparse =
                |keys: &Range<i64>| keys.end - keys.start > SPARSENESS_MAX * self.len as i64;
            if others > 1 || keys.as_ref().is_some_and(is_sparse) {
                return Ok(None);
            }
        }
        let (Some(keys), Some(covered)) = (&mut keys, covered) else {
            return Ok(keys);
        };
        // More keys are likely on a side where the array has been outgrown. Room for them keeps copies rare.
        let room = (keys.end - keys.start) / 2;
        let start = if keys.start < covered.start {
            keys.start - room
        } else {
            keys.start
        };
        let end = if keys.end > covered.end {
            keys.end + room
        } else {
            keys.end
        };
        Ok(Some(start..end))
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (KeyForm<'_>, usize)> {
        let hashed = self.table.iter().map(|entry| {
            let key = if entry.tag >= LONG {
                KeyForm::Long(self.long_keys.get(entry.long_key as usize))
            } else {
                KeyForm::Short(entry.tag)
            };
            (key, entry.number as usize)
        });
        let dense = self
            .dense
            .iter()
            .map(|(key, number)| (KeyForm::of_integer(key), number));
        hashed.chain(dense)
    }

    pub fn clear(&mut self) {
        if self.table.capacity() > SMALL_ENTRIES_MAX {
            discard_table(mem::take(&mut self.table));
        }
        self.len = 0;
        self.dense = Dense::default();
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
