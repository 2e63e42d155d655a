//! Reading stored rows, under the locks or the snapshot that the isolation level calls for.

pub mod advisory;
mod describe;
mod ensured;
pub mod explicit;
mod fetch;
mod hierarchy_scan;
mod index_scan;
mod key_columns;
mod lock_rows;
pub(crate) mod recheck;
mod row_lock;
mod scan;
mod scanned;
mod search;
mod set_scan;
mod staged_filter;

use std::rc::Rc;

use lockpoint_planner::plan::{Access, Scan};

use crate::operator::query::Operator;
pub use describe::{describe_access, describe_locks};
pub use hierarchy_scan::MemberScan;
pub(crate) use hierarchy_scan::member_in;
pub use lock_rows::RowLocker;
pub(crate) use row_lock::{Locked, await_row, lock_row};
pub(crate) use search::{Probe, Probes};

/// `is_limited` says whether a `LIMIT` above may stop asking before the end.
pub(crate) fn scan_operator(plan: &Rc<Scan>, is_limited: bool) -> Box<dyn Operator> {
    let plan = Rc::clone(plan);
    match plan.access {
        Access::Index(_) => Box::new(index_scan::IndexScan::new(plan, is_limited)),
        // A sequence has a `ctid`, but its row is not stored as others are.
        Access::Set(_) if plan.relation.as_sequence().is_none() => {
            Box::new(set_scan::SetScan::new(plan))
        }
        Access::Set(_) | Access::Table => Box::new(scan::TableScan::new(plan)),
    }
}
