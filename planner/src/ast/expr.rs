//! Value expressions.

use super::{Ident, JsonClauses, OrderItem, QualifiedName, Query, TypeName};
use crate::stored::{Reference, Routine};

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub kind: ExprKind,
    /// Where the operator or keyword is, or else where the expression starts.
    pub at: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    Literal(Literal),
    /// `$n`, counted from 1.
    Parameter(u32),
    /// `a`, `t.a` or `s.t.a`.
    Column(Vec<String>),
    /// `*` (no qualifiers), `t.*` or `s.t.*`.
    Star(Vec<String>),
    /// `(x).f`, `x[1]`, `x[1:2].f`, `(x).*`.
    Indirection {
        base: Box<Expr>,
        steps: Vec<Indirection>,
    },
    /// A prefix operator has no left side. `!=` arrives as `<>`, `LIKE` as `~~`, `SIMILAR TO` as `~`.
    Operator {
        operator: Operator,
        left: Option<Box<Expr>>,
        right: Box<Expr>,
    },
    /// `left operator ANY|ALL (array)`.
    Quantified {
        operator: Operator,
        quantifier: Quantifier,
        left: Box<Expr>,
        array: Box<Expr>,
    },
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    /// `IS [NOT] NULL|TRUE|FALSE|UNKNOWN`.
    Is {
        operand: Box<Expr>,
        test: IsTest,
        negated: bool,
    },
    /// `IS [NOT] DISTINCT FROM`.
    Distinct {
        left: Box<Expr>,
        right: Box<Expr>,
        negated: bool,
    },
    Between {
        operand: Box<Expr>,
        low: Box<Expr>,
        high: Box<Expr>,
        negated: bool,
        symmetric: bool,
    },
    InList {
        operand: Box<Expr>,
        list: Vec<Expr>,
        negated: bool,
    },
    /// `left operator ANY|ALL (query)`. `IN (query)` arrives as `= ANY`, and `NOT IN` as `Not` of that.
    QuantifiedSubquery {
        operator: Operator,
        quantifier: Quantifier,
        left: Box<Expr>,
        query: Box<Query>,
    },
    Subquery(Box<Query>),
    Exists(Box<Query>),
    ArraySubquery(Box<Query>),
    /// `ARRAY[...]`; an inner `[...]` is an `Array` too.
    Array(Vec<Expr>),
    /// `ROW(a)` is explicit, `(a, b)` is not.
    Row {
        fields: Vec<Expr>,
        explicit: bool,
    },
    /// `CAST`, `::`, and a typed literal such as `date '2020-01-01'`.
    Cast {
        operand: Box<Expr>,
        to: Box<TypeName>,
    },
    Collate {
        operand: Box<Expr>,
        collation: Box<QualifiedName>,
    },
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Option<Box<Expr>>,
    },
    Function(Box<FunctionCall>),
    Coalesce(Vec<Expr>),
    Greatest(Vec<Expr>),
    Least(Vec<Expr>),
    NullIf(Box<Expr>, Box<Expr>),
    /// `GROUPING(a, b)`.
    Grouping(Vec<Expr>),
    /// `CURRENT_TIMESTAMP(3)`, `CURRENT_USER` and their kin.
    SqlValue {
        function: SqlValueFunction,
        precision: Option<i32>,
    },
    /// `DEFAULT`: parsed anywhere, valid only as a value to store.
    Default,
    /// Only in stored SQL.
    Resolved(Box<Resolved>),
}

/// A column, a constant, an operator or a cast that needs no looking up.
#[derive(Clone, Debug, PartialEq)]
pub struct Resolved {
    pub reference: Reference,
    pub operands: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Null,
    Bool(bool),
    /// Digits alone that fit, with a leading minus folded in: `int4` if it can be, otherwise `int8`.
    Integer(i64),
    /// Any other number, as written and with its sign.
    Numeric(String),
    String(String),
    /// `B'101'` is `b101` and `X'1F'` is `x1F`, which are input forms of `bit`.
    BitString(String),
}

/// `+` or `OPERATOR(pg_catalog.+)`.
#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    pub schema: Option<String>,
    pub symbol: String,
}

impl Operator {
    pub fn new(symbol: impl Into<String>) -> Self {
        Self {
            schema: None,
            symbol: symbol.into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    Any,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IsTest {
    Null,
    True,
    False,
    Unknown,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Indirection {
    Field(String),
    /// `.*`, always the last step.
    Star,
    Index(Expr),
    Slice {
        lower: Option<Expr>,
        upper: Option<Expr>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SqlValueFunction {
    CurrentDate,
    CurrentTime,
    CurrentTimestamp,
    LocalTime,
    LocalTimestamp,
    CurrentRole,
    CurrentUser,
    SessionUser,
    /// No keyword in version 15, so the binder takes it for one only where it names nothing else.
    SystemUser,
    User,
    CurrentCatalog,
    CurrentSchema,
}

impl SqlValueFunction {
    /// The keyword in lower case, which is also the name of its result column.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::CurrentDate => "current_date",
            Self::CurrentTime => "current_time",
            Self::CurrentTimestamp => "current_timestamp",
            Self::LocalTime => "localtime",
            Self::LocalTimestamp => "localtimestamp",
            Self::CurrentRole => "current_role",
            Self::CurrentUser => "current_user",
            Self::SessionUser => "session_user",
            Self::SystemUser => "system_user",
            Self::User => "user",
            Self::CurrentCatalog => "current_catalog",
            Self::CurrentSchema => "current_schema",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct FunctionCall {
    pub name: QualifiedName,
    pub args: Vec<Argument>,
    /// `count(*)`.
    pub star: bool,
    pub distinct: bool,
    /// The last argument is marked `VARIADIC`.
    pub variadic: bool,
    /// From inside the parentheses, or from `WITHIN GROUP`.
    pub order_by: Vec<OrderItem>,
    pub within_group: bool,
    pub filter: Option<Expr>,
    pub over: Option<Over>,
    /// Written in SQL's own syntax, as `EXTRACT(year FROM x)` or `x AT TIME ZONE z`.
    pub sql_syntax: bool,
    /// Only in stored SQL: the function that is meant, whatever its name.
    pub resolved: Option<Box<Routine>>,
    /// Present if it has a clause that only SQL/JSON has.
    pub json: Option<Box<JsonClauses>>,
}

impl FunctionCall {
    /// A call with positional arguments and no clauses.
    pub fn plain(name: QualifiedName, args: Vec<Expr>) -> Self {
        Self {
            name,
            args: args
                .into_iter()
                .map(|value| Argument { name: None, value })
                .collect(),
            star: false,
            distinct: false,
            variadic: false,
            order_by: Vec::new(),
            within_group: false,
            filter: None,
            over: None,
            sql_syntax: false,
            resolved: None,
            json: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Argument {
    /// `name => value`.
    pub name: Option<String>,
    pub value: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Over {
    /// `OVER w`: that window, frame and all.
    Named(Ident),
    Window(Box<Window>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// The window that this one extends: `(w ORDER BY x)`.
    pub base: Option<Ident>,
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<OrderItem>,
    pub frame: Option<Frame>,
    pub at: u32,
}

/// The parser has refused bounds in an impossible order.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    pub end: FrameBound,
    pub exclusion: FrameExclusion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameUnit {
    Range,
    Rows,
    Groups,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FrameBound {
    UnboundedPreceding,
    Preceding(Expr),
    CurrentRow,
    Following(Expr),
    UnboundedFollowing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameExclusion {
    NoOthers,
    CurrentRow,
    Group,
    Ties,
}
