//! What `EXPLAIN` says of a scan.

use lockpoint_planner::ast::LockWait;
use lockpoint_planner::plan::{self, Access, RowSet};
use lockpoint_txn::lock::Mode;

use super::scanned::{modes, waits};

pub struct AccessDescription {
    pub kind: &'static str,
    /// What stands between the kind and the table's name.
    pub detail: String,
    pub fields: Vec<(&'static str, String)>,
}

pub fn describe_access(scan: &plan::Scan) -> AccessDescription {
    let (kind, direction, using) = match &scan.access {
        Access::Table => ("Seq Scan", "", None),
        Access::Index(search) => (
            if scan.is_index_only() {
                "Index Only Scan"
            } else {
                "Index Scan"
            },
            if search.backward { " Backward" } else { "" },
            Some(search.index.name.clone()),
        ),
        Access::Set(RowSet::Ids(_)) => ("Tid Scan", "", None),
        Access::Set(set) => ("Bitmap Heap Scan", "", Some(set_text(set))),
    };
    AccessDescription {
        kind,
        detail: (using.as_ref())
            .map_or_else(String::new, |using| format!("{direction} using {using}")),
        fields: Vec::from_iter(using.map(|using| ("Index Name", using))),
    }
}

/// Such as `a OR b`. An index that several members of a union search is named once.
fn set_text(set: &RowSet) -> String {
    let (members, word) = match set {
        RowSet::Keys(search) => return search.index.name.clone(),
        RowSet::Terms(search) => return search.index.name.clone(),
        RowSet::Ids(_) => return "ctid".to_owned(),
        RowSet::Union(members) => (members, " OR "),
        RowSet::Intersection(members) => (members, " AND "),
    };
    let mut texts = Vec::new();
    for text in members.iter().map(set_text) {
        if !texts.contains(&text) {
            texts.push(text);
        }
    }
    texts.join(word)
}

/// What the scan locks at SERIALIZABLE.
pub fn describe_locks(scan: &plan::Scan) -> String {
    let (row_mode, search_mode) = modes(scan.purpose);
    let [row, search] = [row_mode, search_mode].map(|mode| Mode::Row(mode).name());
    let searched = match &scan.access {
        _ if waits(scan.purpose) == LockWait::SkipLocked => {
            return "only the rows returned".to_owned();
        }
        Access::Table => return format!("{search} on all rows"),
        Access::Set(RowSet::Ids(_)) => return format!("{search} on each row"),
        Access::Set(RowSet::Terms(_)) => return format!("{search} on the terms and on each row"),
        Access::Set(_) => return format!("{search} on what each index is asked and on each row"),
        Access::Index(searched) => searched,
    };
    let Some(index) = searched.index.as_index() else {
        return String::new();
    };
    let is_whole_key = searched.keys.equal.len() == index.keys.len();
    match (is_whole_key, index.primary || scan.is_index_only()) {
        (true, true) => format!("{row} on the key"),
        (true, false) => format!(
            "{search} on the key, {} on each row",
            if index.unique { row } else { search }
        ),
        (false, true) => format!("{search} on the interval"),
        (false, false) => format!("{search} on the interval and on each row"),
    }
}
