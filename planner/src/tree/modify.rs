//! Typed `INSERT`, `UPDATE`, `DELETE` and `MERGE`.

use std::sync::Arc;

use lockpoint_types::Oid;

use super::{Expr, From, Slot, Spelled, SystemSlots};
use crate::ast::{MergeMatch, Overriding};
use crate::catalog::Relation;

#[derive(Clone, Debug, PartialEq)]
pub struct Modify {
    /// The rows that drive the statement. Except for `INSERT`, the target is among the sources.
    pub from: Vec<From>,
    pub filter: Option<Expr>,
    pub write: Write,
    /// One for each output column.
    pub returning: Vec<Expr>,
    /// Only for an `INSERT` in a [function's body](crate::bind::body_statement).
    pub written_insert: Spelled<Option<Arc<WrittenInsert>>>,
}

/// What binding an `INSERT` uses up, and printing it needs.
#[derive(Debug)]
pub struct WrittenInsert {
    pub target: From,
    pub overriding: Option<Overriding>,
    pub conflict_target: Option<ConflictTarget>,
}

#[derive(Debug)]
pub enum ConflictTarget {
    Constraint(Oid),
    Index {
        keys: Vec<ConflictKey>,
        predicate: Option<Expr>,
    },
}

#[derive(Debug)]
pub struct ConflictKey {
    pub value: Expr,
    pub collation: Option<Oid>,
    pub operator_class: Option<String>,
}

/// What to do for each driving row.
#[derive(Clone, Debug, PartialEq)]
pub struct Write {
    /// A table, or a view with `INSTEAD OF` triggers. A write to any other view has been turned into one to its table.
    pub relation: Arc<Relation>,
    /// One for each position. They hold the existing row while expressions of `action` are evaluated, and the row as
    /// written (or deleted) while `view_checks` and `RETURNING` are.
    pub columns: Vec<Slot>,
    /// The existing row's id; null under `MERGE` if there is none.
    pub row_id: Slot,
    /// They follow the row as `columns` do. The existing row is one of the table that they name, if they do.
    pub system: SystemSlots,
    /// `RETURNING xmax`: under `ON CONFLICT`, zero exactly for a row that was inserted.
    pub xmax: Slot,
    pub action: Action,
    /// `WITH CHECK OPTION`: a view's name and the condition that a written row must make true.
    pub view_checks: Vec<(String, Expr)>,
    /// Set if the table is reached through a view that has its owner's rights.
    pub view_owner: Option<Oid>,
    /// In the order in which they are checked.
    pub policy_checks: Vec<PolicyCheck>,
    pub returned: Returned,
    /// Set if `MERGE` has a clause for rows that the source lacks. It holds while the row at hand matches one.
    pub match_condition: Option<Expr>,
}

/// What `RETURNING` may read of a change, besides the row in [`Write::columns`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Returned {
    pub old: Option<RowImage>,
    pub new: Option<RowImage>,
    /// For `merge_action()`.
    pub action: Option<Slot>,
}

/// A row before or after its change. All is null if there is no such row.
#[derive(Clone, Debug, PartialEq)]
pub struct RowImage {
    pub name: String,
    /// As [`Write::columns`].
    pub columns: Vec<Slot>,
    pub row_id: Slot,
    pub table_oid: Slot,
}

impl Returned {
    pub fn images(&self) -> impl Iterator<Item = &RowImage> {
        self.old.iter().chain(&self.new)
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.images().flat_map(RowImage::slots).chain(self.action)
    }
}

impl RowImage {
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let columns = self.columns.iter().copied();
        columns.chain([self.row_id, self.table_oid])
    }
}

/// What row-level security demands of a row, which is in [`Write::columns`].
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyCheck {
    pub guarded: Guarded,
    /// The name of a restrictive policy. The permissive ones are checked together.
    pub policy: Option<String>,
    pub condition: Expr,
}

/// The row that a [`PolicyCheck`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guarded {
    /// A new row, after its `BEFORE` triggers and before its constraints.
    Inserted,
    /// Likewise.
    Updated,
    /// The existing row that `ON CONFLICT DO UPDATE` is to change.
    Conflicting,
    /// The existing row that `MERGE` is to update.
    MergeUpdate,
    MergeDelete,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// A value for every position, defaults filled in and converted. Generated and dropped columns are null.
    Insert {
        row: Vec<Expr>,
        on_conflict: Option<Box<OnConflict>>,
    },
    /// New values by position, in the order of positions.
    Update(Vec<(usize, Expr)>),
    Delete,
    Merge(Vec<MergeClause>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct OnConflict {
    /// The unique or exclusion indexes whose conflicts are caught.
    pub arbiters: Vec<Oid>,
    /// Whether the statement chose them, which counts as reading their columns.
    pub names_arbiters: bool,
    pub proviso: Option<Proviso>,
    /// None for `DO NOTHING`.
    pub update: Option<ConflictUpdate>,
}

/// A `WHERE` with parameters, which picks partial indexes as arbiters only if their values turn out right. Its
/// expressions are compared and never evaluated.
#[derive(Clone, Debug, PartialEq)]
pub struct Proviso {
    pub written: Expr,
    /// The predicates of the arbiters.
    pub required: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ConflictUpdate {
    /// Where the proposed row goes, by position.
    pub excluded: Vec<Slot>,
    pub assignments: Vec<(usize, Expr)>,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MergeClause {
    pub when: MergeMatch,
    pub condition: Option<Expr>,
    /// None for `DO NOTHING`; never `Merge`.
    pub action: Option<Action>,
}
