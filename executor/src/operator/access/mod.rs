//! Reading stored rows, under the locks or the snapshot that the isolation level calls for.

pub mod advisory;
pub mod explicit;
mod hierarchy_scan;
mod index_scan;
mod lock_rows;
pub(crate) mod recheck;
mod row_lock;
mod scan;
mod search;

pub use hierarchy_scan::MemberScan;
pub(crate) use hierarchy_scan::member_in;
pub use lock_rows::RowLocker;
pub(crate) use row_lock::{Locked, await_row, lock_row};
pub use scan::{TableScan, describe_locks};
pub(crate) use search::{Probe, Probes};
