//! Shadow paging: from a page's number to its bytes, in memory or in the data file.
//!
//! A page is never written in place. Each write takes a free slot of the data file (`slots`) and
//! updates the space's page table (`table`), which a checkpoint later makes durable by switching
//! the root. The buffer pool (`pool`) caches pages in between.

pub(crate) mod counts;
mod pool;
mod slots;
mod sparse;
mod table;

pub(crate) use pool::{Caching, PageMap, PageRead, PageWrite, Pool};
pub(crate) use slots::{DataFile, Slot, SlotClaims};
pub(crate) use table::{Chunk, PageTable};
