//! What `EXPLAIN` says of a scan.

use lockpoint_planner::ast::LockWait;
use lockpoint_planner::plan::{self, Access};
use lockpoint_txn::lock::Mode;

use super::scanned::{modes, waits};

pub struct AccessDescription {
    pub kind: &'static str,
    /// What stands between the kind and the table's name.
    pub detail: String,
    pub fields: Vec<(&'static str, String)>,
}

pub fn describe_access(scan: &plan::Scan) -> AccessDescription {
    match &scan.access {
        Access::Table => AccessDescription {
            kind: "Seq Scan",
            detail: String::new(),
            fields: Vec::new(),
        },
        Access::Index(search) => {
            let direction = if search.backward { " Backward" } else { "" };
            AccessDescription {
                kind: "Index Scan",
                detail: format!("{direction} using {}", search.index.name),
                fields: vec![("Index Name", search.index.name.clone())],
            }
        }
    }
}

/// What the scan locks at SERIALIZABLE, for `EXPLAIN`.
pub fn describe_locks(scan: &plan::Scan) -> String {
    let (row_mode, search_mode) = modes(scan.purpose);
    let [row, search] = [row_mode, search_mode].map(|mode| Mode::Row(mode).name());
    let index = scan
        .access
        .as_index_search()
        .and_then(|search| Some((search.index.as_index()?, search.keys.equal.len())));
    match index {
        _ if waits(scan.purpose) == LockWait::SkipLocked => "only the rows returned".to_owned(),
        None => format!("{search} on all rows"),
        Some((index, fixed)) => match (fixed == index.keys.len(), index.primary) {
            (true, true) => format!("{row} on the key"),
            (true, false) => format!(
                "{search} on the key, {} on each row",
                if index.unique { row } else { search }
            ),
            (false, true) => format!("{search} on the interval"),
            (false, false) => format!("{search} on the interval and on each row"),
        },
    }
}
