//! What a statement holds on to, in memory and on disk.
//!
//! Whatever grows with the data is counted. What can spill has an [`Allowance`], which tells it when to; what cannot has
//! a [`Reservation`], which fails the statement at a limit. Both add to one count for the whole process.

mod budget;
mod chunked;
pub(crate) mod codec;
mod machine;
mod reaper;
mod spool;
mod tape;

pub(crate) use budget::{Allowance, Budget, Reservation};
pub(crate) use chunked::{Chunked, RowBuffer};
pub(crate) use reaper::discard;
pub(crate) use spool::{Spool, SpoolReader};
pub(crate) use tape::{BLOCK_BYTES, Spill, Tape, TapeReader};
