//! Definitions of relations: tables, indexes, views and sequences.

use super::{
    Execute, Expr, Ident, IndexElement, NamedOption, Operator, QualifiedName, Query, RoleName,
    TypeName,
};
use crate::catalog::{PartitionBound, PartitionStrategy, ReplicaIdentity};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistence {
    Permanent,
    Unlogged,
    Temporary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnCommit {
    PreserveRows,
    DeleteRows,
    Drop,
}

/// What `CREATE TABLE`, `CREATE TABLE AS` and `CREATE MATERIALIZED VIEW` share.
#[derive(Clone, Debug, PartialEq)]
pub struct NewTable {
    pub name: QualifiedName,
    pub persistence: Persistence,
    pub if_not_exists: bool,
    pub storage_options: Vec<NamedOption>,
    pub on_commit: Option<OnCommit>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateTable {
    pub table: NewTable,
    pub elements: Vec<TableElement>,
    /// Those of `INHERITS`, or the one of `PARTITION OF`.
    pub parents: Vec<QualifiedName>,
    pub bound: Option<PartitionBound<Expr>>,
    pub partition_by: Option<PartitionBy>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PartitionBy {
    pub strategy: PartitionStrategy,
    pub elements: Vec<IndexElement>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableElement {
    Column(Box<ColumnDefinition>),
    /// What a partition adds to a column of its parent. It has no type.
    ColumnOptions(Box<ColumnDefinition>),
    Constraint(Box<Constraint>),
    Like {
        source: QualifiedName,
        including: Including,
    },
}

/// What `LIKE` copies beside names, types and `NOT NULL`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Including {
    pub comments: bool,
    pub constraints: bool,
    pub defaults: bool,
    pub generated: bool,
    pub identity: bool,
    pub indexes: bool,
    pub statistics: bool,
    pub storage: bool,
    pub compression: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ColumnDefinition {
    pub name: Ident,
    pub ty: TypeName,
    pub collation: Option<QualifiedName>,
    pub storage: Option<String>,
    pub compression: Option<String>,
    /// `NOT NULL`, `NULL` or neither.
    pub not_null: Option<bool>,
    /// Each `NOT NULL`, with its name and attributes.
    pub not_null_constraints: Vec<Constraint>,
    pub source: Option<ValueSource>,
    /// Written on the column, but in the form of table constraints.
    pub constraints: Vec<Constraint>,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug, PartialEq)]
pub enum ValueSource {
    Default(Expr),
    Identity(Identity),
    Generated { expr: Expr, is_virtual: bool },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    pub always: bool,
    pub options: Vec<SequenceOption>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Constraint {
    pub name: Option<String>,
    pub kind: ConstraintKind,
    pub deferral: Deferral,
    pub not_valid: bool,
    pub not_enforced: bool,
    pub no_inherit: bool,
    pub at: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deferral {
    pub deferrable: bool,
    pub initially_deferred: bool,
}

/// What `ALTER CONSTRAINT` sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConstraintChange {
    pub deferral: Option<Deferral>,
    pub not_enforced: Option<bool>,
    pub no_inherit: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConstraintKind {
    Check(Expr),
    NotNull(Ident),
    /// `UNIQUE` or `PRIMARY KEY`.
    Key {
        primary: bool,
        columns: Vec<Ident>,
        /// Said of the last column.
        without_overlaps: bool,
        nulls_not_distinct: bool,
        parameters: IndexParameters,
    },
    /// `UNIQUE USING INDEX` or `PRIMARY KEY USING INDEX`.
    KeyUsingIndex {
        primary: bool,
        index: Ident,
    },
    Exclusion {
        method: Option<String>,
        elements: Vec<(IndexElement, Operator)>,
        parameters: IndexParameters,
        predicate: Option<Expr>,
    },
    ForeignKey(ForeignKey),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct IndexParameters {
    pub include: Vec<Ident>,
    pub storage_options: Vec<NamedOption>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ForeignKey {
    pub columns: Vec<Ident>,
    /// The last column is marked `PERIOD`.
    pub has_period: bool,
    pub parent: QualifiedName,
    /// Empty for the parent's primary key.
    pub parent_columns: Vec<Ident>,
    pub parent_has_period: bool,
    pub match_full: bool,
    pub on_update: ReferentialAction,
    pub on_delete: ReferentialAction,
    /// The list after `ON DELETE SET NULL` or `SET DEFAULT`; empty for all columns.
    pub on_delete_columns: Vec<Ident>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReferentialAction {
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

/// `CREATE TABLE AS`, `SELECT INTO` or `CREATE MATERIALIZED VIEW`.
#[derive(Clone, Debug, PartialEq)]
pub struct CreateTableAs {
    pub table: NewTable,
    pub materialized_view: bool,
    /// Written as `SELECT INTO`, which event triggers are told.
    pub is_select_into: bool,
    pub columns: Vec<Ident>,
    pub source: TableSource,
    pub with_data: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableSource {
    Query(Box<Query>),
    Execute(Execute),
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateIndex {
    pub name: Option<String>,
    pub table: QualifiedName,
    pub only: bool,
    pub unique: bool,
    pub concurrently: bool,
    pub if_not_exists: bool,
    pub method: Option<String>,
    pub elements: Vec<IndexElement>,
    pub nulls_not_distinct: bool,
    pub parameters: IndexParameters,
    pub predicate: Option<Expr>,
}

/// A recursive view arrives with its query wrapped in `WITH RECURSIVE`, and `WITH CHECK OPTION` as the option
/// `check_option`.
#[derive(Clone, Debug, PartialEq)]
pub struct CreateView {
    pub name: QualifiedName,
    pub or_replace: bool,
    pub temporary: bool,
    pub columns: Vec<Ident>,
    pub options: Vec<NamedOption>,
    pub query: Query,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateSequence {
    pub name: QualifiedName,
    pub persistence: Persistence,
    pub if_not_exists: bool,
    pub options: Vec<SequenceOption>,
}

/// The parser has refused an option given twice.
#[derive(Clone, Debug, PartialEq)]
pub enum SequenceOption {
    As(TypeName),
    Increment(i64),
    MinValue(Option<i64>),
    MaxValue(Option<i64>),
    Start(i64),
    Restart(Option<i64>),
    Cache(i64),
    Cycle(bool),
    /// A table and its column, or `NONE`.
    OwnedBy(Option<(QualifiedName, String)>),
    /// `SEQUENCE NAME`, in an identity column.
    Name(QualifiedName),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RelationKind {
    Table,
    Index,
    Sequence,
    View,
    MaterializedView,
    /// `ALTER TYPE` on attributes.
    CompositeType,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AlterRelation {
    pub kind: RelationKind,
    pub name: QualifiedName,
    pub only: bool,
    pub if_exists: bool,
    pub actions: Vec<AlterAction>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum AlterAction {
    AddColumn {
        column: Box<ColumnDefinition>,
        if_not_exists: bool,
    },
    DropColumn {
        name: String,
        if_exists: bool,
        cascade: bool,
    },
    AlterColumn {
        name: String,
        change: ColumnChange,
    },
    AddConstraint(Box<Constraint>),
    AlterConstraint {
        name: String,
        change: ConstraintChange,
    },
    ValidateConstraint(String),
    DropConstraint {
        name: String,
        if_exists: bool,
        cascade: bool,
    },
    EnableTriggers {
        which: TriggerSelection,
        firing: TriggerFiring,
    },
    EnableRule {
        name: String,
        firing: TriggerFiring,
    },
    SetPersistence(Persistence),
    SetOptions(Vec<NamedOption>),
    ResetOptions(Vec<NamedOption>),
    ClusterOn(Option<String>),
    RowSecurity(super::RowSecurityChange),
    ReplicaIdentity(ReplicaIdentity<String>),
    /// `SET TABLESPACE pg_default` and the like.
    StorageHint,
    Owner(RoleName),
    Inherit(QualifiedName),
    NoInherit(QualifiedName),
    /// The remaining actions each stand alone in their statement.
    Rename(String),
    RenameColumn {
        from: String,
        to: String,
    },
    RenameConstraint {
        from: String,
        to: String,
    },
    SetSchema(String),
    /// An index is attached without a bound.
    AttachPartition {
        partition: QualifiedName,
        bound: Option<PartitionBound<Expr>>,
    },
    DetachPartition {
        partition: QualifiedName,
        mode: DetachMode,
    },
    Sequence(Vec<SequenceOption>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DetachMode {
    AtOnce,
    Concurrently,
    /// Completes a concurrent one that was interrupted.
    Finalize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ColumnChange {
    Type {
        ty: Box<TypeName>,
        collation: Option<QualifiedName>,
        using: Option<Box<Expr>>,
    },
    Default(Option<Expr>),
    NotNull(bool),
    SetExpression(Expr),
    DropExpression {
        if_exists: bool,
    },
    AddIdentity(Identity),
    SetIdentity {
        always: Option<bool>,
        options: Vec<SequenceOption>,
    },
    DropIdentity {
        if_exists: bool,
    },
    Tune(Tuning),
    SetOptions(Vec<NamedOption>),
    ResetOptions(Vec<NamedOption>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TriggerSelection {
    Named(String),
    User,
    All,
}

/// Under which `session_replication_role` a trigger fires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerFiring {
    Origin,
    Replica,
    Always,
    Never,
}

/// `SET STORAGE`, `SET COMPRESSION` or `SET STATISTICS` of a column.
#[derive(Clone, Debug, PartialEq)]
pub enum Tuning {
    Storage(String),
    Compression(String),
    Statistics(i32),
}
