//! Rows in memory. They grow a chunk at a time, so that growth never copies, or briefly doubles, what is there.

use std::hint::black_box;
use std::mem;

use lockpoint_types::{Result, Value};

use super::discard;
use crate::context::Context;

/// The allocator puts anything much larger in a stretch of 4 MB, which a full and fragmented address space may lack.
const CHUNK_BYTES: usize = 64 << 10;

/// What the allocator and a reference count add to a value that is on the heap.
const ALLOCATION_BYTES: usize = 24;

/// Rows of one width, end to end.
pub(crate) struct Chunked<T: Send + 'static> {
    width: usize,
    /// The logarithm of the rows in a chunk.
    shift: u32,
    len: usize,
    full: Vec<Vec<T>>,
    last: Vec<T>,
}

impl<T: Send> Chunked<T> {
    pub fn new(width: usize) -> Self {
        Chunked {
            width,
            shift: CHUNK_BYTES
                .ilog2()
                .saturating_sub((width.max(1) * size_of::<T>()).next_power_of_two().ilog2()),
            len: 0,
            full: Vec::new(),
            last: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Without what the items point to.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.len * self.width * size_of::<T>()
    }

    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = T>) -> &[T] {
        if self.len >> self.shift > self.full.len() {
            self.start_chunk();
        }
        let start = self.last.len();
        self.last.extend(row);
        assert_eq!(self.last.len() - start, self.width);
        self.len += 1;
        &self.last[start..]
    }

    #[cold]
    fn start_chunk(&mut self) {
        let next = Vec::with_capacity(self.width << self.shift);
        self.full.push(mem::replace(&mut self.last, next));
    }

    #[inline]
    fn start_of(&self, index: usize) -> usize {
        (index & ((1 << self.shift) - 1)) * self.width
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[T] {
        let chunk = self.full.get(index >> self.shift).unwrap_or(&self.last);
        &chunk[self.start_of(index)..][..self.width]
    }

    #[inline]
    pub fn row_mut(&mut self, index: usize) -> &mut [T] {
        let start = self.start_of(index);
        let chunk = self
            .full
            .get_mut(index >> self.shift)
            .unwrap_or(&mut self.last);
        &mut chunk[start..][..self.width]
    }

    /// Keeps one chunk's memory for the next rows.
    #[inline]
    pub fn clear(&mut self) {
        if !self.full.is_empty() {
            let bytes = self.bytes();
            discard(mem::take(&mut self.full), bytes);
        }
        self.last.clear();
        self.len = 0;
    }
}

impl<T: Send> Drop for Chunked<T> {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Rows of values, which know how much memory they take. The owner counts that against a bound.
pub(crate) struct RowBuffer {
    rows: Chunked<Value>,
    heap_bytes: usize,
}

impl RowBuffer {
    pub fn new(width: usize) -> RowBuffer {
        RowBuffer {
            rows: Chunked::new(width),
            heap_bytes: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = Value>) {
        for value in self.rows.push(row) {
            let bytes = value.heap_size();
            if bytes > 0 {
                self.heap_bytes += bytes + ALLOCATION_BYTES;
            }
        }
    }

    pub fn width(&self) -> usize {
        self.rows.width
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// A byte for each row bounds even rows of no columns.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.rows.bytes() + self.heap_bytes + self.len()
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[Value] {
        self.rows.row(index)
    }

    #[inline]
    pub fn row_mut(&mut self, index: usize) -> &mut [Value] {
        self.rows.row_mut(index)
    }

    /// Brings rows that are about to be read into the cache. Their misses overlap here, as they would not one by one.
    #[inline]
    pub fn prefetch(&self, rows: impl Iterator<Item = usize>) {
        let mut nulls = 0;
        for row in rows.map(|row| self.row(row)) {
            for end in [row.first(), row.last()] {
                nulls += usize::from(end.is_some_and(Value::is_null));
            }
        }
        black_box(nulls);
    }

    #[inline]
    pub fn clear(&mut self) {
        if !self.rows.full.is_empty() {
            let bytes = self.bytes();
            discard(mem::take(&mut self.rows.full), bytes);
        }
        self.rows.clear();
        self.heap_bytes = 0;
    }

    /// As [`RowBuffer::clear`], for a caller that is about to fill the memory again, and so needs it free now.
    pub fn free(&mut self, cx: &Context) -> Result<()> {
        while self.rows.full.pop().is_some() {
            cx.check_interrupts_after(CHUNK_BYTES)?;
        }
        self.clear();
        Ok(())
    }
}

impl Drop for RowBuffer {
    fn drop(&mut self) {
        self.clear();
    }
}
