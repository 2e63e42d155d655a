//! Raising errors and notices, and reading them back in a handler.

use lockpoint_planner::procedural::{Diagnostic, Raise, SqlId, Target};
use lockpoint_types::{Error, Result, Severity, SqlState, Type, Value, bail, error};

use super::Activation;

impl Activation<'_> {
    pub(super) fn raise(&self, raise: &Raise) -> Result<()> {
        let mut condition = raise.condition.clone();
        let mut given = Vec::new();
        given.extend(condition.as_ref().map(|_| Diagnostic::State));
        given.extend(raise.format.as_ref().map(|_| Diagnostic::Message));
        let mut message = raise
            .format
            .as_ref()
            .map(|format| self.format(format, &raise.arguments))
            .transpose()?;
        let mut error = Error::new(SqlState::RAISE_EXCEPTION, "");
        for (option, value) in &raise.options {
            let Some(text) = self.text(*value)? else {
                bail!(
                    NULL_VALUE_NOT_ALLOWED,
                    "RAISE statement option cannot be null"
                )
            };
            if given.contains(option) {
                bail!(SYNTAX_ERROR, "RAISE option already specified: {option:?}");
            }
            given.push(*option);
            match option {
                Diagnostic::Message => message = Some(text),
                Diagnostic::State => {
                    let state =
                        SqlState::from_code(&text).or_else(|| SqlState::from_condition(&text));
                    condition = Some((
                        state.ok_or_else(|| {
                            error!(
                                UNDEFINED_OBJECT,
                                "unrecognized exception condition \"{text}\""
                            )
                        })?,
                        text,
                    ));
                }
                _ => {
                    if let Some(field) = field(&mut error, *option) {
                        *field = Some(text.clone());
                    }
                }
            }
        }
        let usual = match raise.severity {
            None => SqlState::RAISE_EXCEPTION,
            Some(Severity::Warning) => SqlState::WARNING,
            Some(_) => SqlState::SUCCESSFUL_COMPLETION,
        };
        let (state, name) = condition.unwrap_or((usual, usual.code().to_owned()));
        let fields = error.fields_mut();
        fields.state = state;
        fields.message = message.unwrap_or(name);
        match raise.severity {
            Some(severity) => self.runner.notice(severity, error),
            None => return Err(error),
        }
        Ok(())
    }

    /// Each `%` takes an argument, and `%%` is a percent sign.
    fn format(&self, format: &str, arguments: &[SqlId]) -> Result<String> {
        let mut message = String::new();
        let mut arguments = arguments.iter();
        for (number, piece) in format.split("%%").enumerate() {
            message.push_str(if number > 0 { "%" } else { "" });
            for (number, text) in piece.split('%').enumerate() {
                if let Some(argument) = (number > 0).then(|| arguments.next()).flatten() {
                    message.push_str(self.text(*argument)?.as_deref().unwrap_or("<NULL>"));
                }
                message.push_str(text);
            }
        }
        Ok(message)
    }

    pub(super) fn assert(&self, condition: SqlId, message: Option<SqlId>) -> Result<()> {
        if self.runner.settings().get("plpgsql.check_asserts") == Some("off")
            || self.is_true(condition)?
        {
            return Ok(());
        }
        let message = message
            .map(|message| self.text(message))
            .transpose()?
            .flatten();
        bail!(
            ASSERT_FAILURE,
            "{}",
            message.as_deref().unwrap_or("assertion failed")
        )
    }

    pub(super) fn caught_error(&self, statement: &str) -> Result<&Error> {
        self.caught.as_ref().ok_or_else(|| {
            error!(
                STACKED_DIAGNOSTICS_ACCESSED_WITHOUT_ACTIVE_HANDLER,
                "{statement} cannot be used outside an exception handler"
            )
        })
    }

    pub(super) fn get_diagnostic(&mut self, target: &Target, item: Diagnostic) -> Result<()> {
        let text = match item {
            Diagnostic::RowCount => {
                return self.assign(
                    target,
                    Value::Int8(self.row_count.cast_signed()),
                    Type::INT8,
                );
            }
            Diagnostic::RoutineOid => {
                let oid = self
                    .code
                    .function
                    .as_ref()
                    .map_or(0, |function| function.oid);
                return self.assign(target, Value::Oid(oid), Type::OID);
            }
            Diagnostic::Context => self.stack().describe(),
            _ => {
                let mut error = self.caught_error("GET STACKED DIAGNOSTICS")?.clone();
                match item {
                    Diagnostic::State => error.state().code().to_owned(),
                    Diagnostic::Message => error.message().to_owned(),
                    _ => field(&mut error, item)
                        .and_then(Option::take)
                        .unwrap_or_default(),
                }
            }
        };
        self.assign(target, text.into(), Type::TEXT)
    }
}

fn field(error: &mut Error, item: Diagnostic) -> Option<&mut Option<String>> {
    let fields = error.fields_mut();
    match item {
        Diagnostic::Detail => Some(&mut fields.detail),
        Diagnostic::ErrorContext => Some(&mut fields.context),
        Diagnostic::Hint => Some(&mut fields.hint),
        Diagnostic::Column => Some(&mut fields.column),
        Diagnostic::Constraint => Some(&mut fields.constraint),
        Diagnostic::DataType => Some(&mut fields.data_type),
        Diagnostic::Table => Some(&mut fields.table),
        Diagnostic::Schema => Some(&mut fields.schema),
        _ => None,
    }
}
