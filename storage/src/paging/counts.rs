//! How many pages a thread has used. It counts on its own, since a shared counter would be written at every access.

use std::cell::Cell;

#[derive(Clone, Copy, Default)]
pub struct PageCounts {
    /// Found in the pool.
    pub hits: u64,
    /// Read from the data file.
    pub reads: u64,
}

thread_local! {
    static HITS: Cell<u64> = const { Cell::new(0) };
    static READS: Cell<u64> = const { Cell::new(0) };
}

impl PageCounts {
    /// Those of this thread since it last asked.
    pub fn take() -> PageCounts {
        PageCounts {
            hits: HITS.take(),
            reads: READS.take(),
        }
    }
}

#[inline]
pub(super) fn count_hit() {
    HITS.set(HITS.get() + 1);
}

pub(super) fn count_read() {
    READS.set(READS.get() + 1);
}
