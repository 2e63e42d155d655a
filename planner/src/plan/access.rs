//! The nodes that touch stored rows.

use std::sync::Arc;

use lockpoint_types::terms::TermOperator;
use lockpoint_types::{CompareOp, Oid};

use super::Node;
use crate::catalog::Relation;
use crate::partition::PartitionMap;
use crate::tree::{Expr, RowLock, ScanPurpose, Slot, SystemSlots, Write};

/// Reads a table, a materialized view or a sequence.
#[derive(Debug)]
pub struct Scan {
    pub relation: Arc<Relation>,
    pub alias: String,
    pub access: Access,
    /// The positions that the statement uses, ascending, and where each goes.
    pub columns: Vec<(usize, Slot)>,
    /// Receives the row id as an `Int8`.
    pub row_id: Slot,
    /// Receives the table's OID, if the statement reaches it through an ancestor.
    pub table_oid: Option<Slot>,
    /// Receives `xmin`, if the statement reads it.
    pub xmin: Option<Slot>,
    /// The whole condition, including what `access` already ensures.
    pub filter: Option<Expr>,
    pub purpose: ScanPurpose,
}

impl Scan {
    /// Whether the keys of its index are all that it needs of a row.
    pub fn is_index_only(&self) -> bool {
        self.purpose == ScanPurpose::Read
            && self.xmin.is_none()
            && (self.access.as_index_search()).is_some_and(|search| search.has_all_columns)
    }
}

/// Reads a table's descendants in turn, and the table itself unless it is partitioned. All fill the same slots.
#[derive(Debug)]
pub struct HierarchyScan {
    pub root: Arc<Relation>,
    /// Each a [`Scan`] or, for a partition that has partitions, another of these.
    pub members: Vec<(Oid, Node)>,
    /// Set if more partitions can be left out once the values of parameters and outer rows are known.
    pub pruning: Option<Pruning>,
    pub row_id: Slot,
    pub table_oid: Slot,
}

#[derive(Debug)]
pub struct Pruning {
    pub partitions: PartitionMap,
    pub conditions: KeyConditions,
}

/// How a scan finds the rows that its filter then checks.
#[derive(Clone, Debug)]
pub enum Access {
    /// All of them, in row id order.
    Table,
    /// In the order of a B+tree.
    Index(IndexSearch),
    /// In row id order.
    Set(RowSet),
}

/// Rows, among which are all that the scan is to find.
#[derive(Clone, Debug)]
pub enum RowSet {
    Keys(IndexSearch),
    Terms(TermSearch),
    /// A `ctid`, an array of them, or the id of a cursor's row.
    Ids(Expr),
    Union(Vec<RowSet>),
    Intersection(Vec<RowSet>),
}

impl RowSet {
    fn indexes(&self) -> Vec<&Arc<Relation>> {
        match self {
            RowSet::Keys(search) => vec![&search.index],
            RowSet::Terms(search) => vec![&search.index],
            RowSet::Ids(_) => Vec::new(),
            RowSet::Union(sets) | RowSet::Intersection(sets) => {
                sets.iter().flat_map(RowSet::indexes).collect()
            }
        }
    }
}

/// A search of an index of terms, for the rows that may meet all the conditions.
#[derive(Clone, Debug)]
pub struct TermSearch {
    pub index: Arc<Relation>,
    pub conditions: Vec<TermCondition>,
}

#[derive(Clone, Debug)]
pub struct TermCondition {
    /// Its position among the index's keys.
    pub key: usize,
    pub operator: TermOperator,
    /// It is evaluated each time the scan is opened.
    pub argument: Expr,
    /// The argument is an array, and the operator must hold for one of its elements.
    pub is_any: bool,
    pub collation: Oid,
}

impl Access {
    /// The indexes that it reads.
    pub fn indexes(&self) -> Vec<&Arc<Relation>> {
        match self {
            Access::Table => Vec::new(),
            Access::Index(search) => vec![&search.index],
            Access::Set(set) => set.indexes(),
        }
    }

    /// The search, if rows come in the order of one B+tree.
    pub fn as_index_search(&self) -> Option<&IndexSearch> {
        match self {
            Access::Index(search) => Some(search),
            Access::Table | Access::Set(_) => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct IndexSearch {
    pub index: Arc<Relation>,
    pub keys: KeyConditions,
    /// Rows come in the order of the index, or in its reverse, also across the values of [`KeyMatch::AnyOf`].
    pub backward: bool,
    /// They narrow the range between the bounds of `keys`.
    pub further_bounds: Vec<FurtherBound>,
    /// The columns that the statement reads can be decoded from the keys.
    pub has_all_columns: bool,
}

/// A limit on the first key that no equality fixes.
#[derive(Clone, Debug)]
pub enum FurtherBound {
    /// That key and those after it, which all sort in one direction, compare so with these values.
    Row {
        op: CompareOp,
        values: Vec<Expr>,
    },
    /// The key is `LIKE` this pattern.
    Pattern(Expr),
    NotNull,
}

/// The keys whose first columns equal `equal` and whose next column lies between `lower` and `upper`.
///
/// The expressions are evaluated each time the scan is opened. The bounds are in the order of values, whichever way
/// the key is sorted, and either of them excludes nulls. A null bound or value matches nothing.
#[derive(Clone, Debug, Default)]
pub struct KeyConditions {
    pub equal: Vec<KeyMatch>,
    pub lower: Option<KeyBound>,
    pub upper: Option<KeyBound>,
}

impl KeyConditions {
    pub fn is_empty(&self) -> bool {
        self.equal.is_empty() && self.lower.is_none() && self.upper.is_none()
    }
}

#[derive(Clone, Debug)]
pub enum KeyMatch {
    Value(Expr),
    /// The elements of an array, which may repeat or be null.
    AnyOf(Expr),
    Null,
}

#[derive(Clone, Debug)]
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
    /// Ascending. The position after the last column stands for `xmin`.
    pub columns: Vec<(usize, Slot)>,
}

/// Locks the rows behind each row of its input, as `FOR UPDATE` and its kin ask.
#[derive(Debug)]
pub struct LockRows {
    pub input: Node,
    pub tables: Vec<LockedTable>,
    pub recheck: Recheck,
}

/// How to work out a joined row again once a newer version of one of its rows has been put in its slots, as READ
/// COMMITTED requires after a wait.
///
/// As in PostgreSQL, no table is searched again. Each keeps the row that it gave, or still gives none.
#[derive(Debug, Default)]
pub struct Recheck {
    pub steps: Vec<RecheckStep>,
    /// The joined row. The operators beneath rely on these slots, so they get their old values back afterwards.
    pub slots: Vec<Slot>,
}

#[derive(Debug)]
pub enum RecheckStep {
    /// Fails unless the condition is true.
    Require(Expr),
    /// Fails if all of these markers are null: an outer join had found no row of their sources.
    Present(Vec<Slot>),
    Compute(Slot, Expr),
    /// The nullable side of an outer join. If its steps fail, its slots become null and the row stands.
    Optional(Recheck),
}

#[derive(Debug)]
pub struct LockedTable {
    pub relation: Arc<Relation>,
    pub columns: Vec<(usize, Slot)>,
    pub row_id: Slot,
    pub system: SystemSlots,
    pub lock: RowLock,
}

/// Writes once for each row of its input, and gives one row for each row written, in the slots of [`Write::columns`].
#[derive(Debug)]
pub struct Modify {
    /// Fills all of the target's slots, unless the action is `INSERT`.
    pub input: Node,
    pub write: Write,
    /// Under `MERGE` it leaves the target's slots null if the row no longer matches.
    pub recheck: Recheck,
    /// Every slot that is read above this node: what to keep of a row that is handed up later.
    pub saved: Vec<Slot>,
}
