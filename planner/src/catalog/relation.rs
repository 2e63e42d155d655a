//! Relations, and the constraints and triggers that hang on them.
//!
//! A column is named by its position in [`Relation::columns`], which is also its place in a stored row. Positions never
//! change: a dropped column keeps its entry.

use lockpoint_types::collation::COLLATOR_VERSION;
use lockpoint_types::terms::TermClass;
use lockpoint_types::{Oid, Type, key};

use super::IndexMethod;

use crate::stored::StoredSql;

/// Anything that has a row in `pg_class`.
#[derive(Clone, Debug, PartialEq)]
pub struct Relation {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub kind: RelationKind,
    pub persistence: Persistence,
    pub columns: Vec<Column>,
    /// The composite type of its rows, and the array of that. Indexes and sequences have neither.
    pub row_type: Option<RowType>,
    /// The tree that holds its rows, entries or counter; 0 if it stores nothing.
    pub storage: u64,
    /// `WITH (name = value)` options, which are recorded and change nothing.
    pub options: Vec<(String, String)>,
    pub dump_only: DumpOnly,
    pub row_security: super::RowSecurity,
    pub hierarchy: super::Hierarchy,
}

/// What a table says about replication and clustering. Lockpoint does neither, and keeps this for dumps.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DumpOnly {
    pub replica_identity: ReplicaIdentity<Oid>,
    pub clustered_on: Option<Oid>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum ReplicaIdentity<Index> {
    #[default]
    Default,
    Full,
    Nothing,
    Index(Index),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RowType {
    pub ty: Type,
    pub array: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RelationKind {
    Table,
    Index(Index),
    Sequence(Sequence),
    View(View),
    MaterializedView {
        sql: StoredSql,
        populated: bool,
    },
    /// The relation behind `CREATE TYPE … AS (…)`.
    Composite,
    /// Computed by the executor. `lookups` are the columns by which it can find rows without listing all of them.
    System {
        lookups: Vec<usize>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistence {
    Permanent,
    Unlogged,
    Temporary,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    pub typmod: i32,
    /// 0 for the type's default.
    pub collation: Oid,
    pub not_null: bool,
    pub default: Option<ColumnDefault>,
    /// Of a generated column: whether it was declared without `STORED`.
    pub is_virtual: bool,
    /// The encoded one-value row that stands in for this column in rows written before it was added.
    pub missing: Option<Vec<u8>>,
    pub dropped: bool,
    /// Whether the table has it only from its parents, and so loses it with them.
    pub only_inherited: bool,
    pub tuning: ColumnTuning,
    /// Hints for PostgreSQL's planner, such as `n_distinct`. They are kept for dumps.
    pub options: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ColumnDefault {
    Expression(StoredSql),
    Identity { sequence: Oid, always: bool },
    Generated(StoredSql),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Index {
    pub table: Oid,
    /// Entries are kept in a B+tree whatever the method.
    pub method: IndexMethod,
    pub keys: Vec<IndexKey>,
    pub include: Vec<usize>,
    pub predicate: Option<StoredSql>,
    pub unique: bool,
    pub primary: bool,
    pub nulls_distinct: bool,
    pub entries: Entries,
    /// If its entries are terms: how each key is taken apart, or none for one that is left out. Otherwise it is empty.
    pub term_classes: Vec<Option<TermClass>>,
}

/// What an index's entries rest on besides its rows and its definition.
#[derive(Clone, Debug, PartialEq)]
pub enum Entries {
    Plain,
    /// They hold, or were chosen by, the sort keys of this version of the collator.
    Collated {
        version: String,
    },
    /// Format 1 made them, and recorded nothing.
    Unexamined,
    /// They are known to be wrong. Until it is rebuilt, the index is neither searched nor kept up.
    Stale,
}

impl Index {
    pub fn is_stale(&self) -> bool {
        match &self.entries {
            Entries::Plain | Entries::Unexamined => false,
            Entries::Collated { version } => version != COLLATOR_VERSION,
            Entries::Stale => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct IndexKey {
    pub source: KeySource,
    pub descending: bool,
    pub nulls_first: bool,
    /// 0 unless the index names one.
    pub collation: Oid,
    pub operator_class: Option<String>,
    /// The parameters of the class, which are only recorded.
    pub class_options: Vec<(String, u32)>,
}

impl IndexKey {
    /// How this column is encoded in the index's keys.
    pub fn order(&self) -> key::Order {
        key::Order {
            descending: self.descending,
            nulls_first: self.nulls_first,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum KeySource {
    Column(usize),
    Expression(StoredSql),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sequence {
    pub ty: Type,
    pub start: i64,
    pub increment: i64,
    pub min: i64,
    pub max: i64,
    pub cache: i64,
    pub cycle: bool,
    /// The table and column that it is dropped with.
    pub owned_by: Option<(Oid, usize)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct View {
    pub sql: StoredSql,
    pub check_option: Option<CheckOption>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CheckOption {
    Local,
    Cascaded,
}

/// A constraint of a table or of a domain.
#[derive(Clone, Debug, PartialEq)]
pub struct Constraint {
    pub oid: Oid,
    pub name: String,
    /// The table's OID, or the domain's.
    pub parent: Oid,
    pub kind: ConstraintKind,
    pub columns: Vec<usize>,
    pub deferrable: bool,
    pub initially_deferred: bool,
    pub validated: bool,
    /// Of a check or a foreign key: it is only recorded, and never counts as validated.
    pub not_enforced: bool,
    /// Of a check or `NOT NULL`: whether heirs are spared it.
    pub no_inherit: bool,
    /// Of a check or `NOT NULL`: as [`Column::only_inherited`].
    pub only_inherited: bool,
    /// Of a partition's foreign key: that of the partitioned table.
    pub cloned_from: Option<Oid>,
    pub temporal: Option<Temporal>,
}

/// What a constraint stands for if its last column is a period, which is a range or a multirange.
///
/// A key `WITHOUT OVERLAPS` is of the kind [`ConstraintKind::Exclusion`], and its index is neither unique nor primary, so
/// that nothing searches it or names rows by it as if it were a B+tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Temporal {
    PrimaryKey,
    Unique,
    ForeignKey,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConstraintKind {
    Check(StoredSql),
    /// It names what [`Column::not_null`], or a domain, enforces.
    NotNull,
    PrimaryKey {
        index: Oid,
    },
    Unique {
        index: Oid,
    },
    /// One operator for each key of the index.
    Exclusion {
        index: Oid,
        operators: Vec<String>,
    },
    ForeignKey(ForeignKey),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ForeignKey {
    pub referenced_table: Oid,
    pub referenced_columns: Vec<usize>,
    pub referenced_index: Oid,
    pub match_full: bool,
    pub on_update: ReferentialAction,
    pub on_delete: ReferentialAction,
    /// The columns that `ON DELETE SET …` changes; empty for all of the key.
    pub delete_sets: Vec<usize>,
    /// Those of its two tables whose changes it ignores, after `DISABLE TRIGGER ALL`.
    pub suspended_on: Vec<Oid>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReferentialAction {
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    pub oid: Oid,
    pub name: String,
    pub table: Oid,
    pub timing: TriggerTiming,
    pub events: Vec<TriggerEvent>,
    /// `UPDATE OF`; empty for any column.
    pub update_columns: Vec<usize>,
    pub for_each_row: bool,
    pub condition: Option<StoredSql>,
    pub function: Oid,
    pub arguments: Vec<String>,
    pub old_table: Option<String>,
    pub new_table: Option<String>,
    pub is_constraint: bool,
    pub deferrable: bool,
    pub initially_deferred: bool,
    pub firing: TriggerFiring,
    /// Of a partition's trigger: that of the partitioned table.
    pub cloned_from: Option<Oid>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerTiming {
    Before,
    After,
    InsteadOf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerEvent {
    Insert,
    Update,
    Delete,
    Truncate,
}

/// Under which `session_replication_role` a trigger fires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerFiring {
    Origin,
    Replica,
    Always,
    Disabled,
}

impl TriggerFiring {
    /// `is_replica` is what `session_replication_role` says.
    pub fn fires(self, is_replica: bool) -> bool {
        match self {
            Self::Origin => !is_replica,
            Self::Replica => is_replica,
            Self::Always => true,
            Self::Disabled => false,
        }
    }

    /// As `pg_trigger.tgenabled`.
    pub fn code(self) -> u8 {
        match self {
            Self::Origin => b'O',
            Self::Replica => b'R',
            Self::Always => b'A',
            Self::Disabled => b'D',
        }
    }
}

impl From<crate::ast::TriggerFiring> for TriggerFiring {
    fn from(written: crate::ast::TriggerFiring) -> Self {
        use crate::ast::TriggerFiring as Written;
        match written {
            Written::Origin => Self::Origin,
            Written::Replica => Self::Replica,
            Written::Always => Self::Always,
            Written::Never => Self::Disabled,
        }
    }
}

impl Relation {
    /// Whether it is a system relation that PostgreSQL has as a table, and not as a view.
    pub fn is_system_table(&self) -> bool {
        const FIRST_SYSTEM_VIEW: Oid = 12_000;
        matches!(self.kind, RelationKind::System { .. }) && self.oid < FIRST_SYSTEM_VIEW
    }

    /// The columns that have not been dropped, with their positions.
    pub fn live_columns(&self) -> impl Iterator<Item = (usize, &Column)> {
        self.columns
            .iter()
            .enumerate()
            .filter(|(_, column)| !column.dropped)
    }

    pub fn column_position(&self, name: &str) -> Option<usize> {
        self.live_columns()
            .find(|(_, column)| column.name == name)
            .map(|(position, _)| position)
    }

    pub fn as_index(&self) -> Option<&Index> {
        match &self.kind {
            RelationKind::Index(index) => Some(index),
            _ => None,
        }
    }

    pub fn as_sequence(&self) -> Option<&Sequence> {
        match &self.kind {
            RelationKind::Sequence(sequence) => Some(sequence),
            _ => None,
        }
    }
}

impl RelationKind {
    /// What messages call it.
    pub fn noun(&self) -> &'static str {
        match self {
            Self::Table | Self::System { .. } => "table",
            Self::Index(_) => "index",
            Self::Sequence(_) => "sequence",
            Self::View(_) => "view",
            Self::MaterializedView { .. } => "materialized view",
            Self::Composite => "composite type",
        }
    }
}

/// How PostgreSQL is to store and sample a column, where that is not the default. It is kept for dumps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ColumnTuning {
    /// As `pg_attribute.attstorage`.
    pub storage: Option<u8>,
    /// As `pg_attribute.attcompression`.
    pub compression: Option<u8>,
    pub statistics_target: Option<i32>,
}

impl ColumnTuning {
    /// What a table that is `LIKE` the column's has of it.
    pub fn copied(self, including: crate::ast::Including) -> ColumnTuning {
        ColumnTuning {
            storage: self.storage.filter(|_| including.storage),
            compression: self.compression.filter(|_| including.compression),
            statistics_target: None,
        }
    }

    pub fn inherited(self) -> ColumnTuning {
        ColumnTuning {
            statistics_target: None,
            ..self
        }
    }

    /// What outlasts a change of type.
    pub fn retyped(self) -> ColumnTuning {
        ColumnTuning {
            statistics_target: self.statistics_target,
            ..Self::default()
        }
    }
}

impl Column {
    /// A nullable column with no default.
    pub fn new(name: impl Into<String>, ty: Type, typmod: i32) -> Self {
        let name = name.into();
        Self {
            name,
            ty,
            typmod,
            collation: 0,
            not_null: false,
            default: None,
            is_virtual: false,
            missing: None,
            options: Vec::new(),
            dropped: false,
            only_inherited: false,
            tuning: ColumnTuning::default(),
        }
    }
}

impl ReferentialAction {
    pub fn sql(self) -> &'static str {
        match self {
            Self::NoAction => "NO ACTION",
            Self::Restrict => "RESTRICT",
            Self::Cascade => "CASCADE",
            Self::SetNull => "SET NULL",
            Self::SetDefault => "SET DEFAULT",
        }
    }
}

impl TriggerTiming {
    pub fn sql(self) -> &'static str {
        match self {
            Self::Before => "BEFORE",
            Self::After => "AFTER",
            Self::InsteadOf => "INSTEAD OF",
        }
    }
}

impl TriggerEvent {
    pub fn sql(self) -> &'static str {
        match self {
            Self::Insert => "INSERT",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
            Self::Truncate => "TRUNCATE",
        }
    }
}

impl Constraint {
    /// A plain one, of a table's column or of a domain.
    pub fn not_null(oid: Oid, name: String, parent: Oid, columns: Vec<usize>) -> Constraint {
        Constraint {
            oid,
            name,
            parent,
            kind: ConstraintKind::NotNull,
            columns,
            deferrable: false,
            initially_deferred: false,
            validated: true,
            not_enforced: false,
            no_inherit: false,
            only_inherited: false,
            cloned_from: None,
            temporal: None,
        }
    }

    pub fn is_primary_key(&self) -> bool {
        matches!(self.kind, ConstraintKind::PrimaryKey { .. })
            || self.temporal == Some(Temporal::PrimaryKey)
    }

    /// Whether it is a primary key or a unique constraint `WITHOUT OVERLAPS`.
    pub fn is_temporal_key(&self) -> bool {
        matches!(self.temporal, Some(Temporal::PrimaryKey | Temporal::Unique))
    }

    /// The position of its period.
    pub fn period(&self) -> Option<usize> {
        self.temporal.and(self.columns.last().copied())
    }

    /// Of an exclusion constraint or a temporal key: one for each key of its index.
    pub fn exclusion_operators(&self) -> Option<&[String]> {
        match &self.kind {
            ConstraintKind::Exclusion { operators, .. } => Some(operators),
            _ => None,
        }
    }

    pub fn is_not_null(&self) -> bool {
        matches!(self.kind, ConstraintKind::NotNull)
    }

    pub fn as_foreign_key(&self) -> Option<&ForeignKey> {
        if let ConstraintKind::ForeignKey(key) = &self.kind {
            Some(key)
        } else {
            None
        }
    }

    /// The index that enforces it.
    pub fn index(&self) -> Option<Oid> {
        match self.kind {
            ConstraintKind::PrimaryKey { index }
            | ConstraintKind::Unique { index }
            | ConstraintKind::Exclusion { index, .. } => Some(index),
            ConstraintKind::Check(_) | ConstraintKind::NotNull | ConstraintKind::ForeignKey(_) => {
                None
            }
        }
    }
}
