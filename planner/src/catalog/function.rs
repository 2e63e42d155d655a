//! Functions, procedures, aggregates and casts that users define.

use lockpoint_types::{Builtin, Oid, Result, Type, Volatility, bail, cast};

use crate::stored::StoredSql;

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub is_procedure: bool,
    pub parameters: Vec<Parameter>,
    /// `record` if there are several output parameters.
    pub returns: Type,
    pub returns_set: bool,
    pub language: Language,
    /// Empty if it has a standard body.
    pub body: String,
    pub standard_body: Option<StandardBody>,
    pub strict: bool,
    pub volatility: Volatility,
    pub security_definer: bool,
    pub leakproof: bool,
    /// `s`, `r` or `u`, as in `pg_proc`.
    pub parallel: char,
    pub cost: Option<f32>,
    pub rows: Option<f32>,
    /// Settings that hold while it runs.
    pub settings: Vec<(String, String)>,
    /// An aggregate has this in the place of a body.
    pub aggregation: Option<Aggregation>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Aggregation {
    pub state: Type,
    /// The text of the first state.
    pub initial: Option<String>,
    pub transition: FunctionRef,
    pub finish: Option<FunctionRef>,
    /// Whether `finish` also takes a null for each argument, from which a polymorphic result gets its type.
    pub finish_takes_extra: bool,
    /// Recorded for dumps. No aggregate runs in parts.
    pub combine: Option<FunctionRef>,
}

/// A function or an operator that another definition names. Built-in ones have no lasting OIDs.
#[derive(Clone, Debug, PartialEq)]
pub enum FunctionRef {
    Defined(Oid),
    BuiltIn { name: String, parameters: Vec<Oid> },
}

#[derive(Clone, Debug, PartialEq)]
pub struct UserCast {
    pub oid: Oid,
    /// [`UserCast::name_for`] its types.
    pub name: String,
    pub from: Type,
    pub to: Type,
    /// Without one, the value goes through its text.
    pub function: Option<FunctionRef>,
    pub context: cast::Context,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    /// Empty if it has none.
    pub name: String,
    pub ty: Type,
    pub mode: ParameterMode,
    pub default: Option<StoredSql>,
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

/// A body that was written as SQL and not as a string. Like a view's query, it keeps the meaning that it had then.
#[derive(Clone, Debug, PartialEq)]
pub struct StandardBody {
    pub form: BodyForm,
    pub statements: Vec<StoredSql>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodyForm {
    /// `RETURN expression`, kept as a `SELECT`.
    Return,
    /// `BEGIN ATOMIC … END`.
    Atomic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Sql,
    PlPgSql,
}

impl Function {
    pub const DEFAULT_COST: f32 = 100.0;
    pub const DEFAULT_ROWS: f32 = 1000.0;

    /// An immutable function with no body and no options.
    pub fn declared(
        schema: Oid,
        name: String,
        parameters: Vec<Parameter>,
        returns: Type,
    ) -> Function {
        Function {
            oid: 0,
            schema,
            name,
            is_procedure: false,
            parameters,
            returns,
            returns_set: false,
            language: Language::Sql,
            body: String::new(),
            standard_body: None,
            strict: false,
            volatility: Volatility::Immutable,
            security_definer: false,
            leakproof: false,
            parallel: 'u',
            cost: None,
            rows: None,
            settings: Vec::new(),
            aggregation: None,
        }
    }

    /// As `pg_proc.prokind`.
    pub fn kind(&self) -> u8 {
        match self {
            Function {
                is_procedure: true, ..
            } => b'p',
            Function {
                aggregation: Some(_),
                ..
            } => b'a',
            _ => b'f',
        }
    }

    /// For what only a function or a procedure can do.
    pub fn refuse_aggregate(&self) -> Result<()> {
        if self.aggregation.is_some() {
            bail!(
                WRONG_OBJECT_TYPE,
                "\"{}\" is an aggregate function",
                self.name
            );
        }
        Ok(())
    }

    pub fn has_standard_body(&self) -> bool {
        self.standard_body.is_some()
    }

    /// The parameters that identify it.
    pub fn inputs(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters
            .iter()
            .filter(|parameter| parameter.mode.is_input())
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters
            .iter()
            .filter(|parameter| parameter.mode.is_output())
    }

    /// The parameters that a call supplies: `CALL` names a procedure's output parameters too.
    pub fn call_parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters
            .iter()
            .filter(|parameter| self.is_procedure || parameter.mode.is_input())
    }
}

impl FunctionRef {
    pub fn built_in(builtin: &Builtin) -> FunctionRef {
        FunctionRef::BuiltIn {
            name: builtin.name.to_owned(),
            parameters: builtin.params.iter().map(|ty| ty.0).collect(),
        }
    }
}

impl Aggregation {
    pub fn functions(&self) -> impl Iterator<Item = &FunctionRef> {
        [&self.transition]
            .into_iter()
            .chain(&self.finish)
            .chain(&self.combine)
    }
}

impl UserCast {
    /// The name under which a cast is locked.
    pub fn name_for(from: Type, to: Type) -> String {
        format!("cast {} {}", from.0, to.0)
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
