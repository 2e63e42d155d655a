//! Functions and procedures that users define.

use lockpoint_types::{Oid, Type, Volatility};
use serde::{Deserialize, Serialize};

use super::type_oid;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Function {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub is_procedure: bool,
    pub parameters: Vec<Parameter>,
    /// `record` if there are several output parameters.
    #[serde(with = "type_oid")]
    pub returns: Type,
    pub returns_set: bool,
    pub language: Language,
    pub body: String,
    pub body_form: BodyForm,
    pub strict: bool,
    #[serde(with = "StoredVolatility")]
    pub volatility: Volatility,
    pub security_definer: bool,
    pub leakproof: bool,
    /// `s`, `r` or `u`, as in `pg_proc`.
    pub parallel: char,
    pub cost: Option<f32>,
    pub rows: Option<f32>,
    /// Settings that hold while it runs.
    pub settings: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    /// Empty if it has none.
    pub name: String,
    #[serde(with = "type_oid")]
    pub ty: Type,
    pub mode: ParameterMode,
    pub default: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ParameterMode {
    In,
    Out,
    InOut,
    Variadic,
    /// A column of `RETURNS TABLE`.
    Table,
}

/// How a body was written. Unless as a string, it is kept as a script of printed SQL, as a view's query is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BodyForm {
    String,
    /// `RETURN expression`, kept as a `SELECT`.
    Return,
    /// `BEGIN ATOMIC … END`.
    Atomic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Language {
    Sql,
    PlPgSql,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Volatility")]
enum StoredVolatility {
    Immutable,
    Stable,
    Volatile,
}

impl Function {
    pub const DEFAULT_COST: f32 = 100.0;
    pub const DEFAULT_ROWS: f32 = 1000.0;

    pub fn has_standard_body(&self) -> bool {
        self.body_form != BodyForm::String
    }

    /// The parameters that identify it.
    pub fn inputs(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters.iter().filter(|parameter| parameter.mode.is_input())
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters.iter().filter(|parameter| parameter.mode.is_output())
    }

    /// The parameters that a call supplies: `CALL` names a procedure's output parameters too.
    pub fn call_parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters.iter().filter(|parameter| self.is_procedure || parameter.mode.is_input())
    }
}

impl Language {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sql => "sql",
            Self::PlPgSql => "plpgsql",
        }
    }
}

impl ParameterMode {
    pub fn is_input(self) -> bool {
        matches!(self, Self::In | Self::InOut | Self::Variadic)
    }

    pub fn is_output(self) -> bool {
        matches!(self, Self::Out | Self::InOut | Self::Table)
    }
}
