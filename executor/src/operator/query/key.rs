//! Keys as bytes, which are equal if the values are. Nulls are equal here.

use std::mem;

use lockpoint_types::{Result, Value, key};

use crate::context::Context;
use crate::context::memory::discard;

/// A word that stands for an integer begins with a zero byte, as no encoded key does.
const INTEGER_MASK: u64 = u64::MAX >> 8;

/// The word for a key of no columns, which must not pass for an integer.
const NO_COLUMNS: u64 = INTEGER_MASK + 1;

/// One key, in a buffer that serves again for the next.
#[derive(Default)]
pub(super) struct Key {
    /// A key of one date, or of one integer that fits 56 bits, is not encoded.
    integer: Option<i64>,
    bytes: Vec<u8>,
}

pub(super) enum KeyForm<'a> {
    /// All of the key, padded. Its first byte is never `FF`.
    Short(u64),
    Long(&'a [u8]),
}

impl Key {
    /// Makes this a key of one column.
    #[inline]
    pub fn set(&mut self, value: &Value) {
        self.clear();
        self.integer = match *value {
            Value::Date(date) => Some(date.0.into()),
            _ => value
                .as_i64()
                .filter(|integer| integer << 8 >> 8 == *integer),
        };
        if self.integer.is_none() {
            self.push(value);
        }
    }

    #[inline]
    pub fn as_integer(&self) -> Option<i64> {
        self.integer
    }

    #[inline]
    pub fn clear(&mut self) {
        self.integer = None;
        self.bytes.clear();
    }

    /// Adds a column to a key that was cleared. Keys that are compared must all be made this way, or all be set.
    #[inline]
    pub fn push(&mut self, value: &Value) {
        key::encode(value, key::Order::ASCENDING, &mut self.bytes);
    }

    #[inline]
    pub fn form(&self) -> KeyForm<'_> {
        match self.integer {
            Some(integer) => KeyForm::of_integer(integer),
            None if self.bytes.is_empty() => KeyForm::Short(NO_COLUMNS),
            // No key is a prefix of another, so padding makes none equal to another.
            None if self.bytes.len() <= 8 => {
                let word = self
                    .bytes
                    .iter()
                    .fold(0, |word, byte| word << 8 | u64::from(*byte));
                KeyForm::Short(word.unbounded_shl(64 - 8 * self.bytes.len() as u32))
            }
            None => KeyForm::Long(&self.bytes),
        }
    }
}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Key) -> bool {
        self.integer == other.integer && are_equal(&self.bytes, &other.bytes)
    }
}

/// Some processors take a hundred nanoseconds to compare empty slices that point nowhere.
#[inline]
pub(super) fn are_equal(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && (one.is_empty() || one == other)
}

impl KeyForm<'_> {
    #[inline]
    pub fn of_integer(integer: i64) -> Self {
        KeyForm::Short(integer as u64 & INTEGER_MASK)
    }

    pub fn as_integer(&self) -> Option<i64> {
        match *self {
            KeyForm::Short(word) if word <= INTEGER_MASK => Some((word as i64) << 8 >> 8),
            _ => None,
        }
    }

    /// Appends bytes by which a sort brings equal keys together. The order is not that of the values.
    #[inline]
    pub fn append_to(&self, out: &mut Vec<u8>) {
        match self {
            KeyForm::Short(word) => out.extend(word.to_be_bytes()),
            KeyForm::Long(bytes) => out.extend_from_slice(bytes),
        }
    }
}

/// Few enough that a chunk of ordinary keys is no larger than a chunk of rows.
const KEYS_PER_CHUNK: usize = 128;

/// A chunk is expected to be as large as the one before, within reason.
const CHUNK_GUESS_BYTES_MAX: usize = 1 << 20;

/// A list of encoded keys. It grows a chunk at a time, so that growth never copies much.
#[derive(Default)]
pub(super) struct KeyList {
    full: Vec<KeyChunk>,
    last: KeyChunk,
    bytes: usize,
}

#[derive(Default)]
struct KeyChunk {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl KeyList {
    #[inline]
    pub fn len(&self) -> usize {
        self.full.len() * KEYS_PER_CHUNK + self.last.ends.len()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn push(&mut self, key: &[u8]) {
        if self.last.ends.len() == KEYS_PER_CHUNK {
            self.start_chunk();
        }
        self.last.bytes.extend_from_slice(key);
        self.last.ends.push(self.last.bytes.len());
        self.bytes += key.len() + size_of::<usize>();
    }

    #[cold]
    fn start_chunk(&mut self) {
        let next = KeyChunk {
            bytes: Vec::with_capacity(self.last.bytes.len().min(CHUNK_GUESS_BYTES_MAX)),
            ends: Vec::with_capacity(KEYS_PER_CHUNK),
        };
        self.last.bytes.shrink_to_fit();
        self.full.push(mem::replace(&mut self.last, next));
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let chunk = self.full.get(index / KEYS_PER_CHUNK).unwrap_or(&self.last);
        let within = index % KEYS_PER_CHUNK;
        let start = within.checked_sub(1).map_or(0, |before| chunk.ends[before]);
        &chunk.bytes[start..chunk.ends[within]]
    }

    #[inline]
    pub fn clear(&mut self) {
        if !self.full.is_empty() {
            discard(mem::take(&mut self.full), self.bytes);
        }
        self.last.bytes.clear();
        self.last.bytes.shrink_to(CHUNK_GUESS_BYTES_MAX);
        self.last.ends.clear();
        self.bytes = 0;
    }

    /// As [`KeyList::clear`], for a caller that is about to fill the memory again, and so needs it free now.
    pub fn free(&mut self, cx: &Context) -> Result<()> {
        while let Some(chunk) = self.full.pop() {
            cx.check_interrupts_after(chunk.bytes.len())?;
        }
        self.clear();
        Ok(())
    }
}

impl Drop for KeyList {
    fn drop(&mut self) {
        self.clear();
    }
}
