//! Transparent huge pages, on Linux. The allocator asks for them, which suits a large cache, but each thread's first
//! allocation then takes 2 MB: an empty server has 18 MB of them, beside 3 MB of ordinary pages without.
//!
//! So the process starts without them. If the kernel refuses either change, that costs only memory or speed.

use std::sync::atomic::{AtomicBool, Ordering};

use rustix::thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled};

static WERE_ALLOWED: AtomicBool = AtomicBool::new(false);

/// `main` would be too late: the allocator's own constructor has touched two huge pages by then.
// SAFETY: the loader calls each entry of this section as a C function. This one makes two system calls and stores to
// an atomic, so it needs nothing that is set up later.
#[allow(unsafe_code)]
#[unsafe(link_section = ".init_array.00001")]
#[used]
static BEFORE_THE_ALLOCATOR: extern "C" fn() = withhold;

extern "C" fn withhold() {
    WERE_ALLOWED.store(
        transparent_huge_pages_are_disabled() == Ok(false),
        Ordering::Relaxed,
    );
    disable_transparent_huge_pages(true).ok();
}

/// Restores what the process was started with, which the programs that it starts inherit.
pub fn allow() {
    if WERE_ALLOWED.load(Ordering::Relaxed) {
        disable_transparent_huge_pages(false).ok();
    }
}
