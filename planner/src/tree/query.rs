//! Typed queries.

use std::sync::Arc;

use lockpoint_types::{Builtin, Oid, Type};

use super::{Call, Expr, Modify, Slot, Spelled, Static};
use crate::ast::{FrameExclusion, FrameUnit, JoinKind, LockStrength, LockWait, SetOperator};
use crate::catalog::Relation;

#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub with: Vec<Cte>,
    pub body: Body,
    pub columns: Vec<OutputColumn>,
    /// A key that is an output column is that column's slot.
    pub order_by: Vec<SortKey>,
    pub limit: Option<Expr>,
    pub with_ties: bool,
    pub offset: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OutputColumn {
    pub name: String,
    pub slot: Slot,
    pub ty: Type,
    pub typmod: i32,
    pub collation: Oid,
    /// The relation and position of the column that it passes on unchanged.
    pub origin: Option<(Oid, usize)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Select(Box<Select>),
    Values(Vec<Vec<Expr>>),
    SetOperation(Box<SetOperation>),
    Modify(Box<Modify>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Select {
    pub from: Vec<From>,
    pub filter: Option<Expr>,
    /// Present in every query that aggregates, even without `GROUP BY`.
    pub grouping: Option<Grouping>,
    pub having: Option<Expr>,
    pub windows: Vec<Window>,
    /// One for each output column.
    pub targets: Vec<Expr>,
    pub distinct: Option<Distinct>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Distinct {
    /// The output columns, each as it is compared.
    Rows(Vec<Expr>),
    On(Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Grouping {
    pub keys: Vec<Expr>,
    /// Positions in `keys`. A plain `GROUP BY` is one set of all keys.
    pub sets: Vec<Vec<usize>>,
    /// Columns that are not keys but have one value in a group, because their table's primary key is among the keys.
    pub dependent_columns: Vec<Slot>,
    pub aggregates: Vec<Aggregate>,
    /// Each `GROUPING(…)`, with its arguments as positions in `keys`.
    pub masks: Vec<(Slot, Vec<usize>)>,
    pub written: Spelled<GroupBy>,
}

/// The clause as it was written, before its items were multiplied out into sets.
#[derive(Clone, Debug, Default)]
pub struct GroupBy {
    pub items: Vec<GroupingItem>,
    pub is_distinct: bool,
}

/// The numbers are positions among the keys.
#[derive(Clone, Debug)]
pub enum GroupingItem {
    Keys(Vec<usize>),
    Rollup(Vec<Vec<usize>>),
    Cube(Vec<Vec<usize>>),
    Sets(Vec<GroupingItem>),
}

/// An aggregate call. The expression that held it reads `slot`.
#[derive(Clone, Debug, PartialEq)]
pub struct Aggregate {
    pub slot: Slot,
    pub ty: Type,
    /// For an ordered-set aggregate, the direct arguments; its types go on with those of `order_by`.
    pub call: Call,
    pub distinct: bool,
    pub order_by: Vec<SortKey>,
    pub within_group: bool,
    pub filter: Option<Expr>,
}

/// One window, with the calls made over it.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortKey>,
    pub frame: Frame,
    pub calls: Vec<WindowCall>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WindowCall {
    pub slot: Slot,
    pub ty: Type,
    /// A window function or an aggregate.
    pub call: Call,
    pub filter: Option<Expr>,
    pub window_name: Spelled<Option<String>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    pub end: FrameBound,
    pub exclusion: FrameExclusion,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FrameBound {
    Unbounded,
    CurrentRow,
    Offset {
        offset: Expr,
        preceding: bool,
        /// Under `RANGE`, the `in_range` function for the types of the sort key and the offset.
        in_range: Option<Static<Builtin>>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct SetOperation {
    pub operator: SetOperator,
    pub all: bool,
    pub left: Branch,
    pub right: Branch,
    /// The output columns, each as it is compared.
    pub keys: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Branch {
    pub query: Query,
    /// The query's columns, converted to the types of the result.
    pub values: Vec<Expr>,
}

/// A query of `WITH`.
#[derive(Clone, Debug, PartialEq)]
pub struct Cte {
    pub name: String,
    /// Identifies it. At run time the slot changes whenever the rows may have, which tells caches to let go.
    pub id: Slot,
    pub column_names: Vec<String>,
    pub materialized: Option<bool>,
    /// Set if the query reads itself: it is then a `UNION` whose right side has a [`SourceKind::WorkTable`] of this id.
    pub work_table: Option<Slot>,
    pub query: Query,
    pub references: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum From {
    Source(Box<Source>),
    Join(Box<Join>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    pub left: From,
    pub right: From,
    pub on: Option<Expr>,
    /// Whether `on` was made from `USING` or `NATURAL`.
    pub is_using: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    /// Its alias, or else its own name.
    pub name: String,
    /// After aliasing. A table has one for every position, dropped or not.
    pub columns: Vec<SourceColumn>,
    /// Null only where an outer join found no row. For a table, this is the row id.
    pub marker: Slot,
    pub kind: SourceKind,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SourceColumn {
    pub name: String,
    pub slot: Slot,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SourceKind {
    /// A table, materialized view, sequence or system relation.
    Relation {
        relation: Arc<Relation>,
        indexes: Vec<IndexKeys>,
        purpose: ScanPurpose,
        /// `ONLY`: the rows of its descendants are left out.
        only: bool,
        system: SystemSlots,
        sample: Option<Box<Sample>>,
        /// Set if it is reached through a view that has its owner's rights.
        view_owner: Option<lockpoint_types::Oid>,
        /// The rows that the table's policies admit. No other condition may see the rest.
        visible: Option<Box<Expr>>,
    },
    /// The source's slots are the query's own.
    Subquery {
        query: Box<Query>,
        lateral: bool,
        view: Option<Arc<Relation>>,
    },
    Cte {
        id: Slot,
        name: String,
    },
    WorkTable {
        id: Slot,
        name: String,
    },
    Functions {
        functions: Vec<FromFunction>,
        ordinality: bool,
    },
    /// A trigger's `OLD TABLE` or `NEW TABLE`.
    Transition {
        name: String,
    },
}

/// `TABLESAMPLE`.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub method: SampleMethod,
    pub percent: Expr,
    pub seed: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleMethod {
    Bernoulli,
    System,
}

/// Where the system columns of a table's row go, if the statement needs them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SystemSlots {
    /// Set if the row may be a descendant's.
    pub table_oid: Option<Slot>,
    /// Set for a table or a materialized view.
    pub xmin: Option<Slot>,
}

impl SystemSlots {
    pub fn slots(self) -> impl Iterator<Item = Slot> {
        self.table_oid.into_iter().chain(self.xmin)
    }
}

/// What a statement will do with the rows that it finds, which decides the locks that the search takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanPurpose {
    Read,
    /// `FOR UPDATE` and its kin.
    Lock(RowLock),
    /// `keys` tells whether it assigns a column of a unique index.
    Update {
        keys: bool,
    },
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RowLock {
    pub strength: LockStrength,
    pub wait: LockWait,
    /// How many subqueries or views lie between the table and the nearest clause that locks it.
    pub depth: u32,
}

/// An index, with its keys and predicate as expressions over its table's slots.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexKeys {
    pub index: Arc<Relation>,
    pub keys: Vec<Expr>,
    pub predicate: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FromFunction {
    pub call: Expr,
    /// Set if the call gives records that spread over several columns: the types that those must have.
    pub fields: Option<Vec<(Type, i32)>>,
    /// Whether the query gave a column definition list.
    pub defined_by_query: bool,
    /// The collation that the list gave each column; 0 for none.
    pub collations: Vec<Oid>,
}

impl Query {
    pub fn new(body: Body, columns: Vec<OutputColumn>) -> Self {
        Self {
            with: Vec::new(),
            body,
            columns,
            order_by: Vec::new(),
            limit: None,
            with_ties: false,
            offset: None,
        }
    }
}

impl SortKey {
    pub fn ascending(expr: Expr) -> SortKey {
        SortKey {
            expr,
            descending: false,
            nulls_first: false,
        }
    }
}

impl OutputColumn {
    pub fn reference(&self) -> Expr {
        Expr {
            typmod: self.typmod,
            collation: self.collation,
            ..Expr::column(self.slot, self.ty)
        }
    }
}

impl Source {
    /// Its columns' slots, its marker, and those of its system columns.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let columns = self.columns.iter().map(|column| column.slot);
        columns.chain([self.marker]).chain(self.system().slots())
    }

    pub fn system(&self) -> SystemSlots {
        match self.kind {
            SourceKind::Relation { system, .. } => system,
            _ => SystemSlots::default(),
        }
    }
}

impl From {
    /// Left to right.
    pub fn sources(&self) -> Vec<&Source> {
        let mut sources = Vec::new();
        let mut pending = vec![self];
        while let Some(from) = pending.pop() {
            match from {
                Self::Source(source) => sources.push(&**source),
                Self::Join(join) => pending.extend([&join.right, &join.left]),
            }
        }
        sources
    }

    pub(crate) fn sources_mut(&mut self) -> Vec<&mut Source> {
        match self {
            Self::Source(source) => vec![source],
            Self::Join(join) => join
                .left
                .sources_mut()
                .into_iter()
                .chain(join.right.sources_mut())
                .collect(),
        }
    }
}

impl FromFunction {
    pub fn width(&self) -> usize {
        self.fields.as_ref().map_or(1, Vec::len)
    }
}
