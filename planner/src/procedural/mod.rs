//! The bodies of functions: PL/pgSQL, and SQL as a special case of it.
//!
//! A [`Program`] has its variables numbered and its embedded SQL parsed. That SQL is bound only when it first runs,
//! against the variables that were in scope where it was written.

mod control;
mod cursor;
mod declare;
mod parser;
mod report;
mod statement;

use lockpoint_types::{Severity, SqlState, Type};

pub use parser::{Header, plpgsql, sql_function};

use crate::ast::{self, FetchDirection, QualifiedName, TypeName};
use crate::bind::NameConflict;

/// A position in [`Program::variables`].
pub type VariableId = usize;
/// A position in [`Program::sql`].
pub type SqlId = usize;

pub struct Program {
    /// Those of the [`Header`] come first.
    pub variables: Vec<Variable>,
    pub sql: Vec<Sql>,
    pub body: Vec<Statement>,
    pub conflict: NameConflict,
    /// The variables that are used where a row will not do. Their types are not known here.
    pub scalars: Vec<VariableId>,
    names: Vec<Name>,
}

pub struct Variable {
    pub name: String,
    pub ty: VariableType,
    pub collation: Option<QualifiedName>,
    pub constant: bool,
    pub not_null: bool,
    pub default: Option<SqlId>,
    pub cursor: Option<BoundCursor>,
}

#[derive(Clone)]
pub enum VariableType {
    Known(Type),
    Named(TypeName),
    /// `variable%TYPE`.
    OfVariable(VariableId),
    /// `table.column%TYPE`.
    OfColumn(QualifiedName, String),
    /// `table%ROWTYPE`.
    RowOf(QualifiedName),
    /// One of the last three, followed by `[]`.
    ArrayOf(Box<VariableType>),
    /// That of whatever was last assigned: the operand of a `CASE`.
    Varying,
}

#[derive(Clone)]
pub struct BoundCursor {
    pub query: SqlId,
    pub parameters: Vec<VariableId>,
    pub scroll: Option<bool>,
}

/// An embedded statement. An expression is a `SELECT` of it.
pub struct Sql {
    /// As errors quote it. Its bytes line up with those of the body from `start` on.
    pub text: String,
    pub start: u32,
    pub kind: SqlKind,
    pub statement: ast::Statement,
    /// The innermost name in scope.
    scope: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SqlKind {
    Statement,
    Expression,
    Assignment,
}

/// A link in the chain of names in scope: a variable's, or the label that starts a block.
struct Name {
    name: String,
    variable: Option<VariableId>,
    outer: Option<usize>,
}

pub struct Statement {
    pub line: usize,
    /// What an error's context calls it.
    pub name: &'static str,
    pub kind: StatementKind,
}

pub enum StatementKind {
    Block(Block),
    Assign(Target, SqlId),
    /// To a part that subscripts pick. `value` is a `SELECT` of one expression.
    AssignPart {
        variable: VariableId,
        whole: ast::Expr,
        path: Vec<ast::Indirection>,
        value: SqlId,
    },
    /// `IF` and `CASE`. Without `otherwise`, it is an error if no branch is taken.
    Choose {
        operand: Option<(VariableId, SqlId)>,
        branches: Vec<(SqlId, Vec<Statement>)>,
        otherwise: Option<Vec<Statement>>,
    },
    Loop {
        label: Option<String>,
        kind: LoopKind,
        body: Vec<Statement>,
    },
    /// `EXIT`, or `CONTINUE` if `again`.
    Exit {
        label: Option<String>,
        again: bool,
        when: Option<SqlId>,
    },
    Return(Option<SqlId>),
    ReturnNext(Option<SqlId>),
    ReturnQuery(Rows),
    /// The last statement of a SQL function, whose rows are its result.
    ReturnRows(SqlId),
    Raise(Raise),
    /// `RAISE` on its own, in a handler.
    Reraise,
    Assert {
        condition: SqlId,
        message: Option<SqlId>,
    },
    Run {
        rows: Rows,
        into: Option<Into>,
    },
    /// Runs a statement and discards its rows.
    Perform(SqlId),
    Diagnostics(Vec<(Target, Diagnostic)>),
    Open {
        cursor: VariableId,
        source: CursorSource,
    },
    /// `MOVE` has no targets. `count` replaces the number in `direction`.
    Fetch {
        cursor: VariableId,
        direction: FetchDirection,
        count: Option<SqlId>,
        into: Vec<Target>,
    },
    Close(VariableId),
    EndTransaction {
        commit: bool,
        chain: bool,
    },
}

pub struct Block {
    pub label: Option<String>,
    /// Each with its line.
    pub declared: Vec<(VariableId, usize)>,
    pub body: Vec<Statement>,
    pub handlers: Vec<Handler>,
    /// `SQLSTATE` and `SQLERRM`, if there are handlers.
    pub error_variables: Option<[VariableId; 2]>,
}

pub struct Handler {
    /// None stands for `OTHERS`.
    pub conditions: Vec<Option<SqlState>>,
    pub body: Vec<Statement>,
}

/// A variable, or a field of one.
pub struct Target {
    pub variable: VariableId,
    pub field: Option<String>,
}

pub struct Into {
    pub targets: Vec<Target>,
    pub strict: bool,
}

pub enum Rows {
    Static(SqlId),
    /// `EXECUTE text USING arguments`.
    Dynamic {
        text: SqlId,
        arguments: Vec<SqlId>,
    },
}

pub enum CursorSource {
    /// The cursor's own query, with a value for each of its parameters.
    Bound(Vec<SqlId>),
    Given {
        rows: Rows,
        scroll: Option<bool>,
    },
}

pub enum LoopKind {
    Forever,
    While(SqlId),
    Range {
        counter: VariableId,
        from: SqlId,
        to: SqlId,
        step: Option<SqlId>,
        reverse: bool,
    },
    Query {
        targets: Vec<Target>,
        rows: Rows,
    },
    Cursor {
        row: VariableId,
        cursor: VariableId,
        arguments: Vec<SqlId>,
    },
    Array {
        targets: Vec<Target>,
        slice: usize,
        array: SqlId,
    },
}

pub struct Raise {
    /// None for an exception.
    pub severity: Option<Severity>,
    /// With the name or code as written.
    pub condition: Option<(SqlState, String)>,
    pub format: Option<String>,
    pub arguments: Vec<SqlId>,
    pub options: Vec<(Diagnostic, SqlId)>,
}

/// An item of `GET DIAGNOSTICS`, or an option of `RAISE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Diagnostic {
    RowCount,
    RoutineOid,
    Context,
    State,
    Message,
    Detail,
    Hint,
    Column,
    Constraint,
    DataType,
    Table,
    Schema,
    ErrorContext,
}

impl Program {
    /// The variable that leading names denote in a piece of SQL, and how many names that took.
    pub fn resolve(&self, sql: SqlId, names: &[String]) -> Option<(VariableId, usize)> {
        self.find(self.sql[sql].scope, names)
    }

    /// A variable followed by a field wins over a label followed by a variable only if it is nearer and has fields.
    fn find(&self, scope: Option<usize>, names: &[String]) -> Option<(VariableId, usize)> {
        let mut in_block = None;
        for link in std::iter::successors(scope, |link| self.names[*link].outer)
            .map(|link| &self.names[link])
        {
            match link.variable {
                Some(variable)
                    if link.name == names[0]
                        && (names.len() == 1 || self.may_have_fields(variable)) =>
                {
                    return Some((variable, 1));
                }
                Some(variable) if names.get(1) == Some(&link.name) => {
                    in_block = in_block.or(Some(variable))
                }
                Some(_) => {}
                None if link.name == names[0] && in_block.is_some() => {
                    return in_block.map(|variable| (variable, 2));
                }
                None => in_block = None,
            }
        }
        None
    }

    fn may_have_fields(&self, variable: VariableId) -> bool {
        let is_scalar = |ty: Type| ty != Type::RECORD && ty.builtin().is_some();
        match &self.variables[variable].ty {
            VariableType::Known(ty) => !is_scalar(*ty),
            VariableType::ArrayOf(_) => false,
            VariableType::Named(name) => {
                !name.array && !Type::builtin_named(&name.name.name).is_some_and(is_scalar)
            }
            _ => true,
        }
    }
}

impl Statement {
    /// `first_word` tells apart the statements that are of one kind.
    fn new(line: usize, first_word: &str, kind: StatementKind) -> Statement {
        use StatementKind as Kind;
        let name = match &kind {
            Kind::Block(_) => "statement block",
            Kind::Assign(..) | Kind::AssignPart { .. } => "assignment",
            Kind::Choose { .. } if first_word == "case" => "CASE",
            Kind::Choose { .. } => "IF",
            Kind::Loop { kind, .. } => kind.name(),
            Kind::Exit { again: true, .. } => "CONTINUE",
            Kind::Exit { .. } => "EXIT",
            Kind::Return(_) | Kind::ReturnRows(_) => "RETURN",
            Kind::ReturnNext(_) => "RETURN NEXT",
            Kind::ReturnQuery(_) => "RETURN QUERY",
            Kind::Raise(_) | Kind::Reraise => "RAISE",
            Kind::Assert { .. } => "ASSERT",
            Kind::Run { .. } => match first_word {
                "execute" => "EXECUTE",
                "call" => "CALL",
                "do" => "DO",
                _ => "SQL statement",
            },
            Kind::Perform(_) => "PERFORM",
            Kind::Diagnostics(items) if items.iter().any(|(_, item)| item.is_stacked()) => {
                "GET STACKED DIAGNOSTICS"
            }
            Kind::Diagnostics(_) => "GET DIAGNOSTICS",
            Kind::Open { .. } => "OPEN",
            Kind::Fetch { .. } if first_word == "move" => "MOVE",
            Kind::Fetch { .. } => "FETCH",
            Kind::Close(_) => "CLOSE",
            Kind::EndTransaction { commit: true, .. } => "COMMIT",
            Kind::EndTransaction { .. } => "ROLLBACK",
        };
        Statement { line, name, kind }
    }
}

impl LoopKind {
    fn name(&self) -> &'static str {
        match self {
            Self::Forever => "LOOP",
            Self::While(_) => "WHILE",
            Self::Range { .. } => "FOR with integer loop variable",
            Self::Query {
                rows: Rows::Static(_),
                ..
            } => "FOR over SELECT rows",
            Self::Query { .. } => "FOR over EXECUTE statement",
            Self::Cursor { .. } => "FOR over cursor",
            Self::Array { .. } => "FOREACH over array",
        }
    }
}

impl Diagnostic {
    fn is_stacked(self) -> bool {
        !matches!(self, Self::RowCount | Self::Context)
    }
}
