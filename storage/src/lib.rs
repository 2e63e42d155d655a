//! Durable ordered maps from bytes to bytes: B+trees over shadow paging, recovered by ARIES.
//!
//! A [`Store`] is one folder: a data file, a log and a buffer pool. It holds [`Space`]s, one per
//! database, and a space holds trees. A [`Writer`] changes trees and then commits or rolls back.
//! This crate takes no locks on keys: the caller must keep two writers off the same key.
//!
//! Every entry carries the [`Stamp`] of the log record that wrote it, and that record holds what
//! the entry was before. A reader names the stamps it accepts and gets the newest such version.
//!
//! From the bottom up: `folder` (files), `log`, `paging` (slots, page tables, the pool), `btree`,
//! `writer` (undo), then `checkpoint` and `recovery`. [`archive`] and [`inspect`] serve the operator.
//!
//! Latch order: the change gate, a tree, one page, then the log or a page table.

pub mod archive;
mod btree;
mod checkpoint;
pub mod codec;
mod engine;
mod entry;
mod error;
pub mod folder;
mod ids;
pub mod inspect;
mod layout;
mod log;
mod manifest;
mod overflow;
mod page;
mod paging;
mod recovery;
mod redo;
mod sort;
mod space;
mod store;
mod temporary;
mod writer;

pub use btree::{Bookmark, Cursor, Direction, KeyRange, Loader, TreeShape};
pub use checkpoint::CheckpointCounts;
pub use entry::{KEY_BYTES_MAX, Stamp, VALUE_BYTES_MAX};
pub use error::{DAMAGE_ADVICE, Error, Result};
pub use ids::{Lsn, SpaceId, TreeId, WriterId};
pub use log::Durable;
pub use page::PAGE_BYTES;
pub use paging::counts::PageCounts;
pub use recovery::RecoveryReport;
pub use sort::{Sorted, Sorter};
pub use space::Space;
pub use store::{Options, Store};
pub use temporary::TemporaryFile;
pub use writer::Writer;
