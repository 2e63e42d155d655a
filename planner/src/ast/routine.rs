//! Definitions of functions, procedures, aggregates, casts and triggers.

use lockpoint_types::cast;

use super::{Deferral, Expr, Ident, QualifiedName, SettingChange, TypeName};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoutineKind {
    Function,
    Procedure,
    Aggregate,
    /// `ROUTINE`: any of them.
    Any,
}

/// A routine as `DROP`, `ALTER` and `COMMENT` name it.
#[derive(Clone, Debug, PartialEq)]
pub struct RoutineName {
    pub kind: RoutineKind,
    pub name: QualifiedName,
    /// Without a list the name must be unique.
    pub parameters: Option<Vec<Parameter>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    pub mode: ParameterMode,
    pub name: Option<String>,
    pub ty: ParameterType,
    pub default: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ParameterType {
    Named(TypeName),
    /// `table.column%TYPE`.
    OfColumn(QualifiedName, String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterMode {
    In,
    Out,
    InOut,
    Variadic,
    /// A column of `RETURNS TABLE`.
    Table,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateRoutine {
    pub name: QualifiedName,
    pub procedure: bool,
    pub or_replace: bool,
    pub parameters: Vec<Parameter>,
    /// `None` if the output parameters give the type.
    pub returns: Option<ParameterType>,
    pub returns_set: bool,
    pub language: Option<String>,
    pub body: Option<RoutineBody>,
    pub options: Vec<RoutineOption>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateAggregate {
    pub name: QualifiedName,
    pub or_replace: bool,
    pub parameters: Vec<Parameter>,
    pub state: Option<TypeName>,
    pub initial: Option<String>,
    pub transition: Option<QualifiedName>,
    pub finish: Option<QualifiedName>,
    pub finish_takes_extra: bool,
    pub combine: Option<QualifiedName>,
    pub options: Vec<RoutineOption>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateCast {
    pub types: Box<[TypeName; 2]>,
    /// `None` for `WITH INOUT`.
    pub function: Option<RoutineName>,
    pub context: cast::Context,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RoutineBody {
    /// `AS 'text'`.
    Quoted(String),
    /// `RETURN expression` or `BEGIN ATOMIC ... END`, as a script that does the same.
    Standard { is_return: bool, script: String },
}

/// The parser has refused an option given twice.
#[derive(Clone, Debug, PartialEq)]
pub enum RoutineOption {
    Volatility(RoutineVolatility),
    Strict(bool),
    SecurityDefiner(bool),
    Leakproof(bool),
    /// `safe`, `restricted` or `unsafe`.
    Parallel(String),
    Cost(f32),
    Rows(f32),
    Setting(SettingChange),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoutineVolatility {
    Immutable,
    Stable,
    Volatile,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateTrigger {
    pub name: String,
    pub table: QualifiedName,
    pub or_replace: bool,
    /// Present for `CREATE CONSTRAINT TRIGGER`.
    pub constraint: Option<Deferral>,
    pub timing: TriggerTiming,
    pub events: Vec<TriggerEvent>,
    pub old_table: Option<String>,
    pub new_table: Option<String>,
    pub for_each_row: bool,
    pub condition: Option<Expr>,
    pub function: QualifiedName,
    pub args: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerTiming {
    Before,
    After,
    InsteadOf,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TriggerEvent {
    Insert,
    /// With the columns of `UPDATE OF`.
    Update(Vec<Ident>),
    Delete,
    Truncate,
}
