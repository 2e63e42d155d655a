//! Errors and notices, with the fields that PostgreSQL's protocol carries.

mod sqlstate;

use std::fmt;

use crate::Type;

pub use sqlstate::SqlState;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for a program (the SQLSTATE) and for a person (the rest). A notice has the same parts.
///
/// One pointer wide, so that a `Result` costs the successful path nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<ErrorFields>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ErrorFields {
    pub state: SqlState,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// A byte offset into the statement's text.
    pub position: Option<u32>,
    /// Set in place of `position` if the fault is in SQL that the client did not send.
    pub internal_query: Option<InternalQuery>,
    pub schema: Option<String>,
    pub table: Option<String>,
    pub column: Option<String>,
    pub constraint: Option<String>,
    pub data_type: Option<String>,
    /// What was running, one line each, innermost first.
    pub context: Option<String>,
    /// Whether `context` lists the running routines already.
    pub has_call_stack: bool,
    /// The function that would raise it in PostgreSQL, for the few errors that drivers tell apart by that.
    pub routine: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InternalQuery {
    pub text: String,
    /// A byte offset into it.
    pub position: u32,
}

macro_rules! setters {
    ($($field:ident),*) => {
        $(pub fn $field(mut self, text: impl Into<String>) -> Error {
            self.0.$field = Some(text.into());
            self
        })*
    };
}

impl Error {
    #[cold]
    pub fn new(state: SqlState, message: impl Into<String>) -> Error {
        Error(Box::new(ErrorFields {
            state,
            message: message.into(),
            detail: None,
            hint: None,
            position: None,
            internal_query: None,
            schema: None,
            table: None,
            column: None,
            constraint: None,
            data_type: None,
            context: None,
            has_call_stack: false,
            routine: None,
        }))
    }

    /// Refuses a feature by name (0A000).
    pub fn unsupported(what: impl fmt::Display) -> Error {
        Error::new(
            SqlState::FEATURE_NOT_SUPPORTED,
            format!("{what} is not supported"),
        )
    }

    pub fn syntax(message: impl Into<String>) -> Error {
        Error::new(SqlState::SYNTAX_ERROR, message)
    }

    /// A bug in Lockpoint, not in what the client sent.
    pub fn internal(message: impl Into<String>) -> Error {
        Error::new(SqlState::INTERNAL_ERROR, message)
    }

    /// An integer result that does not fit `ty` (22003).
    pub fn out_of_range(ty: Type) -> Error {
        Error::new(
            SqlState::NUMERIC_VALUE_OUT_OF_RANGE,
            format!("{ty} out of range"),
        )
    }

    pub(crate) fn division_by_zero() -> Error {
        Error::new(SqlState::DIVISION_BY_ZERO, "division by zero")
    }

    /// Text that does not spell a value of `ty` (22P02).
    pub fn invalid_input(ty: Type, text: &str) -> Error {
        Error::new(
            SqlState::INVALID_TEXT_REPRESENTATION,
            format!("invalid input syntax for type {ty}: \"{text}\""),
        )
    }

    setters!(
        detail, hint, schema, table, column, constraint, data_type, routine
    );

    /// Points at a byte of the statement, unless an inner, more exact position is already known.
    pub fn at(mut self, byte_offset: u32) -> Error {
        self.0.position.get_or_insert(byte_offset);
        self
    }

    /// For an error in text that the client did not just send.
    pub fn without_position(mut self) -> Error {
        self.fields_mut().position = None;
        self
    }

    /// Makes the position one in `text`, which is not the client's statement, and which starts at the offset `start`.
    pub fn within(mut self, text: &str, start: u32) -> Error {
        if let Some(position) = self.0.position.take() {
            self.0.internal_query = Some(InternalQuery {
                text: text.to_owned(),
                position: position.saturating_sub(start),
            });
        }
        self
    }

    /// Adds an outer line to the context.
    pub fn context(mut self, line: impl Into<String>) -> Error {
        self.0.context = Some(match self.0.context.take() {
            Some(inner) => inner + "\n" + &line.into(),
            None => line.into(),
        });
        self
    }

    pub fn state(&self) -> SqlState {
        self.0.state
    }

    /// Whether a value was at fault, and not the session or the server. Only such an error may be taken as an answer.
    pub fn is_about_input(&self) -> bool {
        let code = self.state().to_string();
        matches!(&code[..2], "22" | "23" | "3F" | "42")
            && self.state() != SqlState::INSUFFICIENT_PRIVILEGE
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn fields(&self) -> &ErrorFields {
        &self.0
    }

    pub fn fields_mut(&mut self) -> &mut ErrorFields {
        &mut self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (SQLSTATE {})", self.0.message, self.0.state)
    }
}

impl std::error::Error for Error {}

/// Lets `write!` into a string be followed by `?`.
impl From<fmt::Error> for Error {
    fn from(_: fmt::Error) -> Error {
        Error::internal("could not format a value")
    }
}

/// How serious a report is, in the order that `client_min_messages` uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Debug,
    Log,
    Notice,
    Warning,
    /// Asked for by the user, so sent whatever the threshold.
    Info,
    Error,
    Fatal,
}

impl Severity {
    pub fn as_str(self) -> &'static str {
        match self {
            Severity::Debug => "DEBUG",
            Severity::Log => "LOG",
            Severity::Notice => "NOTICE",
            Severity::Warning => "WARNING",
            Severity::Info => "INFO",
            Severity::Error => "ERROR",
            Severity::Fatal => "FATAL",
        }
    }
}

/// Builds an [`Error`] from a condition name and a format string.
#[macro_export]
macro_rules! error {
    ($condition:ident, $($format:tt)+) => {
        $crate::Error::new($crate::SqlState::$condition, ::std::format!($($format)+))
    };
}

/// Returns the error that [`error!`] builds.
#[macro_export]
macro_rules! bail {
    ($condition:ident, $($format:tt)+) => {
        return ::std::result::Result::Err($crate::error!($condition, $($format)+))
    };
}
