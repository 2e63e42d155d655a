//! Rows and keys that an operator holds on to, and the bound on the memory that they may take.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering};

use hashbrown::HashTable;
use lockpoint_types::{Result, Value, error};

const BUFFER_BYTES_MAX: usize = 1 << 30;
const PROCESS_BYTES_MAX: usize = 4 << 30;
/// The shared count moves in steps of this size, and small buffers never touch it.
const STEP_BYTES: usize = 256 << 10;

static PROCESS_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Memory counted against the bounds until this is dropped.
#[derive(Default)]
pub(crate) struct Reservation {
    used_bytes: usize,
    counted_bytes: usize,
}

impl Reservation {
    #[inline]
    pub fn grow(&mut self, bytes: usize) -> Result<()> {
        self.used_bytes += bytes;
        if self.used_bytes < self.counted_bytes + STEP_BYTES {
            Ok(())
        } else {
            self.count()
        }
    }

    /// Counts a list of values.
    pub fn grow_by(&mut self, values: &[Value]) -> Result<()> {
        self.grow(size_of_val(values) + values.iter().map(Value::heap_size).sum::<usize>())
    }

    #[cold]
    fn count(&mut self) -> Result<()> {
        let added = self.used_bytes - std::mem::replace(&mut self.counted_bytes, self.used_bytes);
        let (what, limit) = match PROCESS_BYTES.fetch_add(added, Ordering::Relaxed) + added {
            _ if self.used_bytes > BUFFER_BYTES_MAX => {
                ("One sort, hash table or stored result", BUFFER_BYTES_MAX)
            }
            total if total > PROCESS_BYTES_MAX => {
                ("All running queries together", PROCESS_BYTES_MAX)
            }
            _ => return Ok(()),
        };
        Err(error!(OUT_OF_MEMORY, "out of memory for this query")
            .detail(format!("{what} may take at most {} MB.", limit >> 20))
            .hint("Select fewer rows or columns, or add an index that gives the order."))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.counted_bytes > 0 {
            PROCESS_BYTES.fetch_sub(self.counted_bytes, Ordering::Relaxed);
        }
    }
}

/// Rows of one width, end to end.
#[derive(Default)]
pub(crate) struct RowBuffer {
    width: usize,
    len: usize,
    values: Vec<Value>,
    memory: Reservation,
}

impl RowBuffer {
    pub fn new(width: usize) -> RowBuffer {
        RowBuffer {
            width,
            ..RowBuffer::default()
        }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = Value>) -> Result<()> {
        let start = self.values.len();
        self.values.extend(row);
        debug_assert_eq!(self.values.len() - start, self.width);
        self.len += 1;
        // A word for each row covers what operators keep beside it, and bounds even rows of no columns.
        self.memory.grow(size_of::<usize>())?;
        self.memory.grow_by(&self.values[start..])
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[Value] {
        &self.values[index * self.width..][..self.width]
    }

    pub fn clear(&mut self) {
        *self = RowBuffer::new(self.width);
    }
}

/// Distinct keys, numbered in the order that they were first seen. Nulls are equal here.
#[derive(Default)]
pub(crate) struct KeySet {
    pub keys: RowBuffer,
    /// The keys that are one integer, as most are. They are found without a look at `keys`.
    integers: foldhash::HashMap<i64, usize>,
    table: HashTable<usize>,
    hasher: foldhash::fast::RandomState,
}

impl KeySet {
    pub fn new(width: usize) -> KeySet {
        KeySet {
            keys: RowBuffer::new(width),
            ..KeySet::default()
        }
    }

    /// The key's number, and whether it is new.
    #[inline]
    pub fn insert(&mut self, key: &[Value]) -> Result<(usize, bool)> {
        if let Some(integer) = lone_integer(key) {
            let next = self.keys.len();
            let number = *self.integers.entry(integer).or_insert(self.keys.len());
            return if number == next {
                self.keys.push(key.iter().cloned()).map(|()| (number, true))
            } else {
                Ok((number, false))
            };
        }
        let hash = hash_of(&self.hasher, key);
        self.find_hashed(hash, key).map_or_else(
            || self.add(hash, key).map(|number| (number, true)),
            |number| Ok((number, false)),
        )
    }

    fn add(&mut self, hash: u64, key: &[Value]) -> Result<usize> {
        let Self {
            keys,
            table,
            hasher,
            ..
        } = self;
        keys.push(key.iter().cloned())?;
        Ok(*table
            .insert_unique(hash, keys.len() - 1, |it| hash_of(hasher, keys.row(*it)))
            .get())
    }

    #[inline]
    pub fn find(&self, key: &[Value]) -> Option<usize> {
        match lone_integer(key) {
            Some(integer) => self.integers.get(&integer).copied(),
            None => self.find_hashed(hash_of(&self.hasher, key), key),
        }
    }

    fn find_hashed(&self, hash: u64, key: &[Value]) -> Option<usize> {
        self.table
            .find(hash, |it| {
                self.keys
                    .row(*it)
                    .iter()
                    .zip(key)
                    .all(|(kept, given)| kept == given)
            })
            .copied()
    }
}

#[inline]
fn lone_integer(key: &[Value]) -> Option<i64> {
    if let [value] = key {
        value.as_i64()
    } else {
        None
    }
}

#[inline]
fn hash_of(hasher: &impl BuildHasher, key: &[Value]) -> u64 {
    let mut state = hasher.build_hasher();
    for value in key {
        value.hash(&mut state);
    }
    state.finish()
}
