//! Queries: `SELECT`, `VALUES`, set operations and `WITH`.

use super::{Dml, Expr, Ident, Operator, QualifiedName, TypeName, Window};
use crate::stored::SourceLabel;

/// Parentheses leave no trace: `(SELECT 1) ORDER BY 1` is one `Query`. `TABLE t` is `SELECT * FROM t`.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub with: Option<With>,
    pub body: QueryBody,
    pub order_by: Vec<OrderItem>,
    /// `LIMIT ALL` is a null literal.
    pub limit: Option<Expr>,
    pub with_ties: bool,
    pub offset: Option<Expr>,
    pub locking: Vec<LockingClause>,
    pub at: u32,
}

impl Query {
    pub fn new(body: QueryBody, at: u32) -> Self {
        let order_by = Vec::new();
        let locking = Vec::new();
        Self {
            with: None,
            body,
            order_by,
            limit: None,
            with_ties: false,
            offset: None,
            locking,
            at,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum QueryBody {
    Select(Box<Select>),
    Values(Vec<Vec<Expr>>),
    SetOperation {
        operator: SetOperator,
        all: bool,
        left: Box<Query>,
        right: Box<Query>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

/// A statement's `SELECT ... INTO` arrives as `CREATE TABLE AS`; the parser refuses `INTO` anywhere else.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Select {
    pub distinct: Option<Distinct>,
    pub items: Vec<SelectItem>,
    pub from: Vec<FromItem>,
    pub filter: Option<Expr>,
    pub group_by: Vec<GroupItem>,
    /// `GROUP BY DISTINCT`.
    pub group_distinct: bool,
    pub having: Option<Expr>,
    pub windows: Vec<(Ident, Window)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Distinct {
    Rows,
    On(Vec<Expr>),
}

/// An item of a select list or of `RETURNING`. `*` is an expression.
#[derive(Clone, Debug, PartialEq)]
pub struct SelectItem {
    pub expr: Expr,
    pub alias: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum GroupItem {
    /// A parenthesised list `(a, b)` is an implicit `Row`, here and inside `Rollup` and `Cube`.
    Expr(Expr),
    /// `()`.
    Empty,
    Rollup(Vec<Expr>),
    Cube(Vec<Expr>),
    Sets(Vec<GroupItem>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct OrderItem {
    pub expr: Expr,
    pub direction: Direction,
    pub nulls_first: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Direction {
    Ascending,
    Descending,
    Using(Operator),
}

#[derive(Clone, Debug, PartialEq)]
pub struct LockingClause {
    pub strength: LockStrength,
    /// Empty for every table of the query.
    pub of: Vec<Ident>,
    pub wait: LockWait,
}

/// Ordered from weakest to strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LockStrength {
    KeyShare,
    Share,
    NoKeyUpdate,
    Update,
}

/// Ordered so that the greatest wins when several clauses name one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LockWait {
    Block,
    SkipLocked,
    NoWait,
}

/// `TABLESAMPLE method (args) REPEATABLE (seed)`.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub method: QualifiedName,
    pub args: Vec<Expr>,
    pub seed: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FromItem {
    Table {
        name: QualifiedName,
        only: bool,
        alias: Option<Alias>,
    },
    Subquery {
        query: Box<Query>,
        alias: Option<Alias>,
        lateral: bool,
    },
    /// One function, or several under `ROWS FROM`. Functions are always lateral.
    Functions {
        functions: Vec<FromFunction>,
        rows_from: bool,
        ordinality: bool,
        alias: Option<Alias>,
    },
    Join(Box<Join>),
    Sampled {
        table: Box<FromItem>,
        sample: Box<Sample>,
    },
    /// Only in stored SQL: any item but a join, with the number by which its columns are read.
    Labelled {
        label: SourceLabel,
        item: Box<FromItem>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Alias {
    pub name: String,
    pub columns: Vec<String>,
    pub at: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FromFunction {
    /// A `Function`, or syntax that looks like one, such as `Coalesce` or `Cast`.
    pub call: Expr,
    /// The column definition list of a function that returns `record`, wherever it was written.
    pub columns: Vec<TypedColumn>,
}

/// `name type [COLLATE collation]`.
#[derive(Clone, Debug, PartialEq)]
pub struct TypedColumn {
    pub name: Ident,
    pub ty: TypeName,
    pub collation: Option<QualifiedName>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    pub left: FromItem,
    pub right: FromItem,
    pub condition: JoinCondition,
    /// `(a JOIN b ON ...) AS alias`.
    pub alias: Option<Alias>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

#[derive(Clone, Debug, PartialEq)]
pub enum JoinCondition {
    Cross,
    Natural,
    On(Expr),
    Using {
        columns: Vec<Ident>,
        alias: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct With {
    pub recursive: bool,
    pub tables: Vec<CommonTable>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CommonTable {
    pub name: Ident,
    pub columns: Vec<String>,
    /// `[NOT] MATERIALIZED`.
    pub materialized: Option<bool>,
    pub body: Dml,
    pub search: Option<Search>,
    pub cycle: Option<Box<Cycle>>,
}

/// `SEARCH DEPTH|BREADTH FIRST BY columns SET sequence_column`.
#[derive(Clone, Debug, PartialEq)]
pub struct Search {
    pub breadth_first: bool,
    pub columns: Vec<Ident>,
    pub sequence_column: String,
}

/// `CYCLE columns SET mark_column TO mark_value DEFAULT mark_default USING path_column`.
#[derive(Clone, Debug, PartialEq)]
pub struct Cycle {
    pub columns: Vec<Ident>,
    pub mark_column: String,
    /// `TRUE` unless given.
    pub mark_value: Expr,
    /// `FALSE` unless given.
    pub mark_default: Expr,
    pub path_column: String,
}
