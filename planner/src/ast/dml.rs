//! The statements that the planner plans: queries, `INSERT`, `UPDATE`, `DELETE` and `MERGE`.

use super::{Expr, FromItem, Ident, Indirection, QualifiedName, Query, SelectItem, With};
use crate::stored::{SourceLabel, StoredSql};

#[derive(Clone, Debug, PartialEq)]
pub enum Dml {
    Query(Box<Query>),
    Insert(Box<Insert>),
    Update(Box<Update>),
    Delete(Box<Delete>),
    Merge(Box<Merge>),
    /// Any of those, from the catalog.
    Stored(StoredSql),
}

/// The table that a statement writes.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    /// Only in stored SQL.
    pub label: Option<SourceLabel>,
    pub name: QualifiedName,
    pub only: bool,
    pub alias: Option<String>,
}

/// A column to store into, or part of one: `a`, `a[1]`, `a.field`.
#[derive(Clone, Debug, PartialEq)]
pub struct TargetColumn {
    pub name: Ident,
    pub indirection: Vec<Indirection>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Insert {
    pub with: Option<With>,
    pub target: Target,
    pub columns: Vec<TargetColumn>,
    pub overriding: Option<Overriding>,
    /// `None` for `DEFAULT VALUES`.
    pub source: Option<Query>,
    pub on_conflict: Option<OnConflict>,
    pub returning: Returning,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overriding {
    SystemValue,
    UserValue,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OnConflict {
    pub target: Option<ConflictTarget>,
    pub action: ConflictAction,
    pub at: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConflictTarget {
    Index {
        elements: Vec<IndexElement>,
        predicate: Option<Expr>,
    },
    Constraint(Ident),
}

/// One key of an index, as `CREATE INDEX` and `ON CONFLICT` write it.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexElement {
    /// A plain column is a `Column` of one name.
    pub expr: Expr,
    pub collation: Option<QualifiedName>,
    pub operator_class: Option<QualifiedName>,
    pub class_options: Vec<super::NamedOption>,
    pub descending: Option<bool>,
    pub nulls_first: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConflictAction {
    Nothing,
    Update {
        assignments: Vec<Assignment>,
        filter: Option<Expr>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Assignment {
    Single {
        column: TargetColumn,
        value: Expr,
    },
    /// `(a, b) = source`. The source is valid only as a `Row` or a `Subquery`.
    Multiple {
        columns: Vec<TargetColumn>,
        source: Expr,
    },
}

/// The `WHERE` of an `UPDATE` or `DELETE`.
#[derive(Clone, Debug, PartialEq)]
pub enum RowFilter {
    Where(Expr),
    CurrentOf(Ident),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub with: Option<With>,
    pub target: Target,
    pub assignments: Vec<Assignment>,
    pub from: Vec<FromItem>,
    pub filter: Option<RowFilter>,
    pub returning: Returning,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Delete {
    pub with: Option<With>,
    pub target: Target,
    pub using: Vec<FromItem>,
    pub filter: Option<RowFilter>,
    pub returning: Returning,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Merge {
    pub with: Option<With>,
    pub target: Target,
    pub source: FromItem,
    pub on: Expr,
    pub clauses: Vec<MergeClause>,
    pub returning: Returning,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Returning {
    /// The name of the row as it was, if the clause gives one or may use the usual one.
    pub old: Option<RowAlias>,
    pub new: Option<RowAlias>,
    pub items: Vec<SelectItem>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RowAlias {
    /// Only in stored SQL.
    pub label: Option<SourceLabel>,
    pub name: String,
    /// Whether `WITH` gave it. If not, it yields to any table or variable of that name.
    pub is_declared: bool,
}

/// Which sides of `MERGE`'s join have a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MergeMatch {
    Matched,
    /// Only the target.
    NotBySource,
    /// Only the source.
    NotByTarget,
}

/// `WHEN [NOT] MATCHED [AND condition] THEN action`. The parser admits only the actions that fit `when`.
#[derive(Clone, Debug, PartialEq)]
pub struct MergeClause {
    pub when: MergeMatch,
    pub condition: Option<Expr>,
    pub action: MergeAction,
}

#[derive(Clone, Debug, PartialEq)]
pub enum MergeAction {
    Nothing,
    Delete,
    Update(Vec<Assignment>),
    /// `values` is `None` for `DEFAULT VALUES`.
    Insert {
        columns: Vec<TargetColumn>,
        overriding: Option<Overriding>,
        values: Option<Vec<Expr>>,
    },
}
