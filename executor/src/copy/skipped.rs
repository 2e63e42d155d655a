//! The rows that `COPY FROM` skips under `ON_ERROR ignore`.

use lockpoint_types::{Error, Result, Severity, SqlState, bail, error};

use super::options::{OnError, Options, Verbosity};
use crate::runner::Runner;

const SHOWN_BYTES_MAX: usize = 100;

pub struct Skipped<'a> {
    runner: &'a Runner,
    options: &'a Options,
    count: u64,
}

impl<'a> Skipped<'a> {
    pub fn new(runner: &'a Runner, options: &'a Options) -> Self {
        Skipped {
            runner,
            options,
            count: 0,
        }
    }

    /// Fails once there are too many.
    pub fn add(&mut self, line_number: u64, column: &str, field: Option<&[u8]>) -> Result<()> {
        self.count += 1;
        if self.options.verbosity == Verbosity::EachRow {
            let value = self.shown(field)?;
            self.notice(&format!(
                "skipping row due to data type incompatibility at line {line_number} for column \"{column}\": {value}"
            ));
        }
        if let OnError::Ignore { limit: Some(limit) } = self.options.on_error
            && self.count > limit
        {
            bail!(
                INVALID_TEXT_REPRESENTATION,
                "skipped more than REJECT_LIMIT ({limit}) rows due to data type incompatibility"
            );
        }
        Ok(())
    }

    pub fn report(&self) {
        let rows = match self.count {
            0 => return,
            1 => "1 row was".to_owned(),
            count => format!("{count} rows were"),
        };
        if self.options.verbosity != Verbosity::Silent {
            self.notice(&format!("{rows} skipped due to data type incompatibility"));
        }
    }

    fn shown(&self, field: Option<&[u8]>) -> Result<String> {
        let Some(field) = field else {
            return Ok("null input".to_owned());
        };
        let text = self.options.encoding.decode(field)?;
        let end = text.floor_char_boundary(SHOWN_BYTES_MAX);
        let ellipsis = if end < text.len() { "..." } else { "" };
        Ok(format!("\"{}{ellipsis}\"", &text[..end]))
    }

    fn notice(&self, message: &str) {
        self.runner
            .notice(Severity::Notice, error!(SUCCESSFUL_COMPLETION, "{message}"));
    }
}

/// Whether a type, or a domain's constraint, has turned a value down. A fault of the encoding is not that, and neither
/// is an error that a user's function has raised, whose work nothing would undo.
pub fn is_bad_value(error: &Error) -> bool {
    if error.fields().context.is_some() {
        return false;
    }
    match error.state() {
        SqlState::CHARACTER_NOT_IN_REPERTOIRE | SqlState::UNTRANSLATABLE_CHARACTER => false,
        SqlState::NOT_NULL_VIOLATION | SqlState::CHECK_VIOLATION | SqlState::SYNTAX_ERROR => true,
        state => state.code().starts_with("22"),
    }
}
