//! Typed expressions.

use std::collections::HashSet;
use std::sync::Arc;

use lockpoint_types::cast::Cast;
use lockpoint_types::collation::Comparing;
use lockpoint_types::{
    Body, Builtin, Category, CompareOp, Oid, RecordShape, Type, TypeKind, Value, Volatility,
    sql_json,
};

use super::{Query, Slot};
use crate::ast::{IsTest, Quantifier};
use crate::catalog::Function;

const DEFAULT_KEYWORD: &str = "DEFAULT";

/// Two expressions are equal if either can stand for the other. Their constants must then be identical, not just equal.
#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub typmod: i32,
    /// 0 for the default.
    pub collation: Oid,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    Const(Value),
    Column(Slot),
    /// `$1` is 0. Variables of functions are parameters too.
    Parameter(usize),
    /// The value that the enclosing construct is working on: that of a simple `CASE`, or an element being converted.
    Operand,
    /// `VALUE` in a domain's check.
    DomainValue,
    Call(Box<Call>),
    /// A comparison by [`Value`]'s own order, which is also that of indexes and hash tables.
    Compare {
        op: CompareOp,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    /// `<`, `<=`, `>` or `>=` between rows: the first unequal pair decides.
    CompareRows {
        op: CompareOp,
        left: Vec<Expr>,
        right: Vec<Expr>,
    },
    /// The operator's arguments are a value and an array; its types are those of the value and an element.
    Quantified {
        quantifier: Quantifier,
        operator: Box<Call>,
    },
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    Is {
        operand: Box<Expr>,
        test: IsTest,
        negated: bool,
    },
    Distinct {
        left: Box<Expr>,
        right: Box<Expr>,
        negated: bool,
    },
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    Coalesce(Vec<Expr>),
    NullIf(Box<Expr>, Box<Expr>),
    Extreme {
        greatest: bool,
        operands: Vec<Expr>,
    },
    /// If `nested`, the items are arrays, which become the slices of one with a further dimension.
    Array {
        element: Type,
        items: Vec<Expr>,
        nested: bool,
    },
    Row {
        shape: Same<RecordShape>,
        fields: Vec<Expr>,
    },
    Field {
        record: Box<Expr>,
        position: usize,
    },
    /// Of an array or of `jsonb`.
    Subscript {
        base: Box<Expr>,
        subscripts: Vec<Subscript>,
    },
    /// A copy of a record with one field replaced.
    WithField {
        record: Box<Expr>,
        shape: Same<RecordShape>,
        position: usize,
        value: Box<Expr>,
    },
    /// A copy of an array or `jsonb` with a part replaced.
    WithElement {
        base: Box<Expr>,
        subscripts: Vec<Subscript>,
        value: Box<Expr>,
    },
    /// `written` tells a cast that the SQL asked for from one that was implied.
    Cast {
        operand: Box<Expr>,
        conversion: Conversion,
        written: bool,
        /// Whether it was asked for as in `date(x)`.
        is_call: Spelled<bool>,
    },
    /// `COLLATE`; which one is in [`Expr::collation`].
    Collate(Box<Expr>),
    /// What is compared in the place of a value that holds strings: its [`lockpoint_types::collation::key`]. It has no
    /// spelling in SQL. `NULLIF`, `GREATEST` and aggregates compare by the key, and give the value under it.
    CollationKey {
        operand: Box<Expr>,
        collation: Oid,
        comparing: Comparing,
    },
    /// A whole-row reference (`name` is `*`) or a system column: `value`, or null where the source's marker is null.
    OfSource {
        marker: Box<Expr>,
        name: &'static str,
        value: Box<Expr>,
    },
    /// A keyword such as `CURRENT_DATE`, and the expression that it stands for.
    Keyword {
        text: String,
        value: Box<Expr>,
    },
    /// The id of the row of `table` that a cursor is on.
    CursorRow {
        cursor: Box<Expr>,
        table: Oid,
        /// For a table with descendants, one of them. The id is null if the row is another's.
        member: Option<Box<Expr>>,
    },
    Subquery(Box<Subquery>),
    /// Only in plans: what a `Subquery` becomes. `index` is into [`crate::plan::Plan::subplans`].
    Subplan {
        index: usize,
        usage: SubplanUse,
    },
    /// Only in plans: `= ANY` of many constants.
    InSet {
        operand: Box<Expr>,
        values: Arc<HashSet<Value>>,
    },
}

/// A call of a function or of an operator.
#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub callee: Callee,
    /// In the order of the parameters, with defaults filled in.
    pub args: Vec<Expr>,
    pub types: Vec<Type>,
    /// The collation of the arguments; 0 for the default.
    pub collation: Oid,
    pub spelling: Spelling,
    /// The user's operator that stands for the callee, if it was called by one.
    pub operator: Spelled<Option<Arc<crate::catalog::UserOperator>>>,
    /// The arguments that were written, unless that is all of them, in order and without names.
    pub written: Spelled<Option<Arc<[WrittenArgument]>>>,
    /// For an aggregate that a user has defined.
    pub steps: Option<Same<Steps>>,
}

#[derive(Clone, Copy, Debug)]
pub struct WrittenArgument {
    pub parameter: usize,
    pub is_named: bool,
}

/// How an aggregate is computed for the types of one call. The calls have types and no arguments.
pub struct Steps {
    pub state: Type,
    pub initial: Value,
    pub transition: Call,
    pub finish: Option<Call>,
}

#[derive(Clone, Debug)]
pub enum Callee {
    Builtin(&'static Builtin),
    User(Arc<Function>),
}

/// How a call was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Function,
    /// The last argument is an array that the call gathered, or that was marked `VARIADIC`.
    Variadic,
    Operator,
    /// SQL's own syntax, such as `EXTRACT(year FROM x)`.
    Sql,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Subscript {
    Index(Expr),
    Slice {
        lower: Option<Expr>,
        upper: Option<Expr>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Conversion {
    /// The value stays as it is.
    Relabel,
    Function(Static<Cast>),
    /// A cast that a user has defined with a function. The expression reads the value as the operand.
    Defined(Box<Expr>),
    ThroughText,
    /// Fits the value to [`Expr::typmod`].
    Modifier {
        explicit: bool,
    },
    /// Converts each element, which the expression reads as the operand.
    Elements(Box<Expr>),
    /// Converts a record whose fields are known only at run time.
    Fields(Same<RecordShape>),
    Domain {
        not_null: bool,
        checks: Vec<(String, Expr)>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Subquery {
    pub query: Query,
    pub usage: SubplanUse,
}

/// What an expression makes of a subquery's rows.
#[derive(Clone, Debug, PartialEq)]
pub enum SubplanUse {
    Scalar,
    /// Its one row, as a record.
    Row(Same<RecordShape>),
    Exists,
    Array,
    /// The test reads the subquery's output slots.
    Quantified {
        quantifier: Quantifier,
        test: Box<Expr>,
    },
    /// Only in plans: `= ANY`, answered by looking these up among the subplan's keys.
    Hashed(Vec<Expr>),
}

/// Shared data that follows from the rest of its expression, and so takes no part in comparing expressions.
pub struct Same<T>(pub Arc<T>);

/// How something was written. It is kept for printing, and takes no part in comparing expressions.
#[derive(Clone, Debug, Default)]
pub struct Spelled<T>(pub T);

/// A built-in, compared by identity.
pub struct Static<T: 'static>(pub &'static T);

impl Expr {
    pub fn new(kind: ExprKind, ty: Type) -> Self {
        Self {
            kind,
            ty,
            typmod: -1,
            collation: 0,
        }
    }

    pub fn constant(value: Value, ty: Type) -> Self {
        Self::new(ExprKind::Const(value), ty)
    }

    pub fn null(ty: Type) -> Self {
        Self::constant(Value::Null, ty)
    }

    /// `DEFAULT`, in a statement that is kept as it was written.
    pub(crate) fn default_keyword(ty: Type) -> Self {
        let value = Box::new(Self::null(ty));
        Self::new(
            ExprKind::Keyword {
                text: DEFAULT_KEYWORD.to_owned(),
                value,
            },
            ty,
        )
    }

    pub(crate) fn is_default_keyword(&self) -> bool {
        matches!(&self.kind, ExprKind::Keyword { text, .. } if text == DEFAULT_KEYWORD)
    }

    pub fn boolean(value: bool) -> Self {
        Self::constant(Value::Bool(value), Type::BOOL)
    }

    pub fn column(slot: Slot, ty: Type) -> Self {
        Self::new(ExprKind::Column(slot), ty)
    }

    pub fn compare(op: CompareOp, left: Self, right: Self) -> Self {
        Self::new(
            ExprKind::Compare {
                op,
                left: Box::new(left),
                right: Box::new(right),
            },
            Type::BOOL,
        )
    }

    /// A cast that the SQL did not ask for.
    pub(crate) fn implied_cast(operand: Self, conversion: Conversion, ty: Type) -> Self {
        Self::new(
            ExprKind::Cast {
                operand: Box::new(operand),
                conversion,
                written: false,
                is_call: Spelled(false),
            },
            ty,
        )
    }

    /// Another expression of this one's type, modifier and collation.
    pub fn like(&self, kind: ExprKind) -> Self {
        Self {
            kind,
            ty: self.ty,
            typmod: self.typmod,
            collation: self.collation,
        }
    }

    /// The conjunction, or none if there is nothing to require.
    pub fn all(mut conditions: Vec<Self>) -> Option<Self> {
        if conditions.len() > 1 {
            Some(Self::new(ExprKind::And(conditions), Type::BOOL))
        } else {
            conditions.pop()
        }
    }

    /// Moves the expression out, leaving a null.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::null(Type::UNKNOWN))
    }

    pub fn as_const(&self) -> Option<&Value> {
        match &self.kind {
            ExprKind::Const(value) => Some(value),
            _ => None,
        }
    }

    pub fn as_column(&self) -> Option<Slot> {
        match self.kind {
            ExprKind::Column(slot) => Some(slot),
            _ => None,
        }
    }

    /// What is left under the casts that change no value.
    pub fn unlabelled(&self) -> &Self {
        match &self.kind {
            ExprKind::Cast {
                operand,
                conversion: Conversion::Relabel,
                ..
            }
            | ExprKind::Collate(operand) => operand.unlabelled(),
            _ => self,
        }
    }

    /// The value that this is the collation key of, or else itself.
    pub fn uncollated(&self) -> &Self {
        match &self.kind {
            ExprKind::CollationKey { operand, .. } => operand,
            _ => self,
        }
    }

    pub fn is_collation_key(&self) -> bool {
        matches!(self.kind, ExprKind::CollationKey { .. })
    }

    /// The volatility of this node alone.
    pub fn own_volatility(&self) -> Volatility {
        match &self.kind {
            ExprKind::Call(call) if call.appends_text_form() => {
                text_form_volatility(call.types[0]).max(text_form_volatility(call.types[1]))
            }
            ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => {
                call.callee.volatility()
            }
            ExprKind::Cast {
                conversion: Conversion::Function(cast),
                ..
            } => cast.0.volatility,
            ExprKind::Cast {
                conversion: Conversion::ThroughText,
                operand,
                ..
            } => text_form_volatility(operand.ty).max(text_form_volatility(self.ty)),
            ExprKind::Cast {
                conversion: Conversion::Fields(_),
                ..
            }
            | ExprKind::CursorRow { .. } => Volatility::Stable,
            _ => Volatility::Immutable,
        }
    }
}

/// The text of these types depends on settings or on the catalog, and so does that of every type made of others.
pub(crate) fn text_form_volatility(ty: Type) -> Volatility {
    let is_fixed = ty == Type::UNKNOWN
        || ty.builtin().is_some_and(|info| {
            info.kind == TypeKind::Base
                && !matches!(info.category, Category::DateTime | Category::Timespan)
                && !matches!(ty, Type::MONEY | Type::ACLITEM | Type::XML)
                && !ty.is_reg()
        });
    if is_fixed {
        Volatility::Immutable
    } else {
        Volatility::Stable
    }
}

impl Call {
    pub fn new(callee: Callee, args: Vec<Expr>, spelling: Spelling) -> Self {
        Self {
            callee,
            types: args.iter().map(|arg| arg.ty).collect(),
            args,
            collation: 0,
            spelling,
            operator: Spelled(None),
            written: Spelled(None),
            steps: None,
        }
    }

    /// The construct of SQL/JSON that this stands for, if any.
    pub(crate) fn sql_json(&self) -> Option<sql_json::Function> {
        match self.callee {
            Callee::Builtin(builtin) if self.spelling == Spelling::Sql => {
                sql_json::Function::of(builtin)
            }
            _ => None,
        }
    }

    /// Whether this is `text || anynonarray`, either way round, which is only as changeable as the cast in it.
    fn appends_text_form(&self) -> bool {
        matches!(self.callee, Callee::Builtin(it) if it.name == "||" && it.params.contains(&Type::ANYNONARRAY))
    }
}

impl Callee {
    pub fn name(&self) -> &str {
        match self {
            Self::Builtin(builtin) => builtin.name,
            Self::User(function) => &function.name,
        }
    }

    pub fn volatility(&self) -> Volatility {
        match self {
            Self::Builtin(builtin) => builtin.volatility,
            Self::User(function) => function.volatility,
        }
    }

    pub fn body(&self) -> Option<&'static Body> {
        match self {
            Self::Builtin(builtin) => Some(&builtin.body),
            Self::User(_) => None,
        }
    }

    /// The name of a built-in. A user's function of the same name is another thing.
    pub(crate) fn builtin_name(&self) -> Option<&'static str> {
        match self {
            Self::Builtin(builtin) => Some(builtin.name),
            Self::User(_) => None,
        }
    }

    pub fn is_strict(&self) -> bool {
        match self {
            Self::Builtin(builtin) => builtin.strict,
            Self::User(function) => function.strict,
        }
    }

    /// Whether it is an aggregate that takes no `WITHIN GROUP`.
    pub(crate) fn is_plain_aggregate(&self) -> bool {
        match self {
            Self::Builtin(builtin) => matches!(builtin.body, Body::Aggregate(_)),
            Self::User(function) => function.aggregation.is_some(),
        }
    }

    pub(crate) fn declared_result(&self) -> Type {
        match self {
            Self::Builtin(builtin) => builtin.returns,
            Self::User(function) => function.returns,
        }
    }

    pub fn returns_set(&self) -> bool {
        match self {
            Self::Builtin(builtin) => matches!(builtin.body, Body::Set(_)),
            Self::User(function) => function.returns_set,
        }
    }

    pub fn comparison(&self) -> Option<CompareOp> {
        match self.body()? {
            Body::Compare(op) => Some(*op),
            _ => None,
        }
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        if self.ty != other.ty || self.typmod != other.typmod || self.collation != other.collation {
            return false;
        }
        match (&self.kind, &other.kind) {
            (ExprKind::Const(mine), ExprKind::Const(theirs)) => mine.is_identical(theirs),
            (mine, theirs) => mine == theirs,
        }
    }
}

impl PartialEq for Callee {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Builtin(mine), Self::Builtin(theirs)) => std::ptr::eq(*mine, *theirs),
            (Self::User(mine), Self::User(theirs)) => mine.oid == theirs.oid,
            _ => false,
        }
    }
}

impl<T> Clone for Same<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> PartialEq for Same<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> std::fmt::Debug for Same<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("_")
    }
}

impl<T> PartialEq for Spelled<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> Clone for Static<T> {
    fn clone(&self) -> Self {
        Self(self.0)
    }
}

impl<T> PartialEq for Static<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T> std::fmt::Debug for Static<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("_")
    }
}
