//! The bounds on the memory that statements take.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use lockpoint_types::{Result, Value, error};

use super::machine;
use crate::context::Context;
use crate::settings::Settings;

/// Row numbers fit 32 bits because of this.
const HOLDER_BYTES_MAX: usize = 1 << 30;

/// What is assumed to be spare on a machine that has more, or does not tell.
const SPARE_BYTES_MAX: u64 = 16 << 30;

/// What the server needs beside its cache and its queries: stacks, the log's buffers, and the allocator's slack.
const SERVER_BYTES: u64 = 128 << 20;

/// While memory is short, what holds less than this goes on: spilling it would free little and cost much.
const SHORTAGE_BYTES_MIN: usize = 4 << 20;

/// The shared count moves in steps of this size, and small holders never touch it.
const STEP_BYTES: usize = 32 << 10;

static PROCESS_BYTES: AtomicUsize = AtomicUsize::new(0);

static BUDGET: OnceLock<Budget> = OnceLock::new();

/// Bounds on the count for the process.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// Past this, memory is short.
    pool_bytes: usize,
    /// Past this, what cannot spill fails.
    limit_bytes: usize,
}

impl Budget {
    /// The first server of the process to have a session decides it.
    pub fn establish(server: &Settings) {
        BUDGET.get_or_init(|| {
            let cache_bytes = server.bytes_of("shared_buffers") as u64;
            Budget::within(machine::memory_bytes(), cache_bytes)
        });
    }

    /// A cache may never fill, so a quarter of the memory is taken to be spare however large it is.
    fn within(memory_bytes: Option<u64>, cache_bytes: u64) -> Budget {
        let spare = memory_bytes.map_or(SPARE_BYTES_MAX, |memory| {
            let spare = memory.saturating_sub(cache_bytes + SERVER_BYTES);
            spare.max(memory / 4).min(SPARE_BYTES_MAX)
        });
        let to_usize = |bytes| usize::try_from(bytes).unwrap_or(HOLDER_BYTES_MAX);
        Budget {
            pool_bytes: to_usize(spare / 4),
            limit_bytes: to_usize(spare.min(SPARE_BYTES_MAX / 2)),
        }
    }

    fn get() -> Budget {
        BUDGET
            .get()
            .copied()
            .unwrap_or_else(|| Budget::within(None, 0))
    }
}

/// One holder's part of the count for the process.
#[derive(Default)]
struct Share(usize);

impl Share {
    #[inline]
    fn is_behind(&self, bytes: usize) -> bool {
        bytes >= self.0 + STEP_BYTES
    }

    /// Returns the count for the process.
    fn raise_to(&mut self, bytes: usize) -> usize {
        let added = bytes - std::mem::replace(&mut self.0, bytes);
        PROCESS_BYTES.fetch_add(added, Ordering::Relaxed) + added
    }
}

impl Drop for Share {
    #[inline]
    fn drop(&mut self) {
        if self.0 > 0 {
            PROCESS_BYTES.fetch_sub(self.0, Ordering::Relaxed);
        }
    }
}

/// The memory of something that can spill, counted until this is dropped.
#[derive(Default)]
pub(crate) struct Allowance(Share);

impl Allowance {
    /// Notes that the holder has grown to `bytes`. If this says so, it must spill or stop growing.
    #[inline]
    pub fn is_exceeded(&mut self, cx: &Context, bytes: usize) -> bool {
        self.0.is_behind(bytes) && self.count(cx, bytes)
    }

    #[cold]
    fn count(&mut self, cx: &Context, bytes: usize) -> bool {
        let pool = Budget::get().pool_bytes;
        let total = self.0.raise_to(bytes);
        let limit = match total {
            _ if total > 2 * pool => 0,
            _ if total > pool => SHORTAGE_BYTES_MIN,
            _ => HOLDER_BYTES_MAX.min(pool / 2),
        };
        bytes > limit
            || cx
                .settings()
                .work_mem
                .is_some_and(|work_mem| bytes >= work_mem)
    }
}

/// The memory of something that cannot spill, counted until this is dropped.
#[derive(Default)]
pub(crate) struct Reservation {
    bytes: usize,
    share: Share,
}

impl Reservation {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn grow(&mut self, bytes: usize) -> Result<()> {
        self.bytes += bytes;
        if self.share.is_behind(self.bytes) {
            self.count()
        } else {
            Ok(())
        }
    }

    /// Counts a list of values.
    pub fn grow_by(&mut self, values: &[Value]) -> Result<()> {
        self.grow(size_of_val(values) + values.iter().map(Value::heap_size).sum::<usize>())
    }

    /// Does nothing if that much is counted already.
    #[inline]
    pub fn grow_to(&mut self, bytes: usize) -> Result<()> {
        self.grow(bytes.saturating_sub(self.bytes))
    }

    #[cold]
    fn count(&mut self) -> Result<()> {
        let process_limit = Budget::get().limit_bytes;
        let (what, limit) = match self.share.raise_to(self.bytes) {
            _ if self.bytes > HOLDER_BYTES_MAX => ("What cannot spill to disk", HOLDER_BYTES_MAX),
            total if total > process_limit => ("All running queries together", process_limit),
            _ => return Ok(()),
        };
        Err(error!(OUT_OF_MEMORY, "out of memory for this query")
            .detail(format!("{what} may take at most {} MB.", limit >> 20))
            .hint("Select fewer rows or columns."))
    }
}
