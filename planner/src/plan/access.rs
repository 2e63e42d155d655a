//! The nodes that touch stored rows.

use std::sync::Arc;

use super::Node;
use crate::catalog::Relation;
use crate::tree::{Expr, RowLock, ScanPurpose, Slot, Write};

/// Reads a table, a materialized view or a sequence.
#[derive(Debug)]
pub struct Scan {
    pub relation: Arc<Relation>,
    pub alias: String,
    /// None to read the whole table in row id order.
    pub index: Option<IndexSearch>,
    /// The positions that the statement uses, ascending, and where each goes.
    pub columns: Vec<(usize, Slot)>,
    /// Receives the row id as an `Int8`.
    pub row_id: Slot,
    /// The whole condition, including what `index` already ensures.
    pub filter: Option<Expr>,
    pub purpose: ScanPurpose,
}

/// The entries whose first keys equal `equal` and whose next key lies between `lower` and `upper`.
///
/// The expressions are evaluated each time the scan is opened. The bounds are in the order of values, whichever way
/// the key is sorted, and either of them excludes nulls. A null bound or value matches nothing.
#[derive(Debug)]
pub struct IndexSearch {
    pub index: Arc<Relation>,
    pub equal: Vec<KeyMatch>,
    pub lower: Option<KeyBound>,
    pub upper: Option<KeyBound>,
    /// Rows come in the order of the index, or in its reverse, also across the values of [`KeyMatch::AnyOf`].
    pub backward: bool,
}

#[derive(Debug)]
pub enum KeyMatch {
    Value(Expr),
    /// The elements of an array, which may repeat or be null.
    AnyOf(Expr),
    Null,
}

#[derive(Debug)]
pub struct KeyBound {
    pub value: Expr,
    pub inclusive: bool,
}

/// Reads a relation that the executor computes.
#[derive(Debug)]
pub struct SystemScan {
    pub relation: Arc<Relation>,
    pub alias: String,
    /// A column and the value that it must equal. It is a hint: a filter above checks it again.
    pub lookup: Option<(usize, Expr)>,
    pub columns: Vec<(usize, Slot)>,
}

/// Locks the rows behind each row of its input, as `FOR UPDATE` and its kin ask.
#[derive(Debug)]
pub struct LockRows {
    pub input: Node,
    pub tables: Vec<LockedTable>,
    /// Under READ COMMITTED, what must still hold once a newer version of a row has been put in its slots.
    pub recheck: Option<Expr>,
}

#[derive(Debug)]
pub struct LockedTable {
    pub relation: Arc<Relation>,
    pub columns: Vec<(usize, Slot)>,
    pub row_id: Slot,
    pub lock: RowLock,
}

/// Writes once for each row of its input, and gives one row for each row written, in the slots of [`Write::columns`].
#[derive(Debug)]
pub struct Modify {
    /// Fills all of the target's slots, unless the action is `INSERT`.
    pub input: Node,
    pub write: Write,
    /// As in [`LockRows`]. Under `MERGE`, the join condition.
    pub recheck: Option<Expr>,
    /// Every slot that is read above this node: what to keep of a row that is handed up later.
    pub saved: Vec<Slot>,
}
