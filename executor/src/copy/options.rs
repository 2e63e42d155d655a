//! The options of `COPY`, checked against one another.

use lockpoint_planner::ast::{NamedOption, OptionValue};
use lockpoint_types::{Error, PostgresVersion, Result, Type, bail, error};

use crate::context::Format;
use crate::encoding::Encoding;
use crate::settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Text,
    Csv,
    Binary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Absent,
    Present,
    /// Present, and it must name the columns.
    Match,
}

/// What becomes of a row with a value that its column's type does not accept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnError {
    Stop,
    /// It is skipped, unless that many have been already.
    Ignore {
        limit: Option<u64>,
    },
}

/// Which notices tell of skipped rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verbosity {
    Silent,
    Summary,
    EachRow,
}

#[derive(Debug)]
pub struct Options {
    pub layout: Layout,
    pub header: Header,
    pub delimiter: u8,
    pub quote: u8,
    pub escape: u8,
    pub null: String,
    /// What stands for a column's default.
    pub default: Option<String>,
    pub on_error: OnError,
    pub verbosity: Verbosity,
    pub encoding: Encoding,
    /// These three have an entry for each column copied.
    pub force_quote: Vec<bool>,
    pub force_not_null: Vec<bool>,
    pub force_null: Vec<bool>,
}

const NAMES: [&str; 15] = [
    "default",
    "on_error",
    "reject_limit",
    "log_verbosity",
    "format",
    "freeze",
    "delimiter",
    "null",
    "header",
    "quote",
    "escape",
    "force_quote",
    "force_not_null",
    "force_null",
    "encoding",
];

impl Options {
    /// `unknown_column` gives the error for a column that an option names and `columns` lacks.
    pub fn read(
        given: &[NamedOption],
        inward: bool,
        columns: &[&str],
        encoding: Encoding,
        version: PostgresVersion,
        unknown_column: &dyn Fn(&str, &str) -> Error,
    ) -> Result<Options> {
        for (position, option) in given.iter().enumerate() {
            if !NAMES.contains(&option.name.as_str()) {
                return Err(
                    Error::syntax(format!("option \"{}\" not recognized", option.name))
                        .at(option.at),
                );
            }
            option.check_not_among(&given[..position])?;
        }
        let given = Given(given);
        let layout = match given.text("format")? {
            None | Some("text") => Layout::Text,
            Some("csv") => Layout::Csv,
            Some("binary") => Layout::Binary,
            Some(other) => bail!(
                INVALID_PARAMETER_VALUE,
                "COPY format \"{other}\" not recognized"
            ),
        };
        given.check_applicable(layout, inward, version)?;
        let csv = layout == Layout::Csv;
        let quote = given.byte("quote")?.unwrap_or(b'"');
        let forced = |name| given.columns(name, columns, unknown_column);
        let options = Options {
            layout,
            header: given.header(layout, inward)?,
            delimiter: given
                .byte("delimiter")?
                .unwrap_or(if csv { b',' } else { b'\t' }),
            quote,
            escape: given.byte("escape")?.unwrap_or(quote),
            null: given
                .text("null")?
                .unwrap_or(if csv { "" } else { "\\N" })
                .to_owned(),
            default: given.text("default")?.map(str::to_owned),
            on_error: given.on_error(layout)?,
            verbosity: given.verbosity()?,
            encoding: given.text("encoding")?.map_or(Ok(encoding), |name| {
                Encoding::named(name).ok_or_else(|| {
                    error!(
                        INVALID_PARAMETER_VALUE,
                        "argument to option \"encoding\" must be a valid encoding name"
                    )
                })
            })?,
            force_quote: forced("force_quote")?,
            force_not_null: forced("force_not_null")?,
            force_null: forced("force_null")?,
        };
        if inward && layout != Layout::Binary && !options.encoding.is_ascii_safe() {
            return Err(Error::unsupported(format!(
                "COPY FROM in encoding {}",
                options.encoding.name()
            ))
            .hint("Convert the data to UTF8."));
        }
        options.check_unambiguous()?;
        Ok(options)
    }

    pub fn format(&self) -> Format {
        if self.layout == Layout::Binary {
            Format::Binary
        } else {
            Format::Text
        }
    }

    fn check_unambiguous(&self) -> Result<()> {
        let csv = self.layout == Layout::Csv;
        let delimiter = self.delimiter;
        if matches!(delimiter, b'\n' | b'\r') {
            bail!(
                INVALID_PARAMETER_VALUE,
                "COPY delimiter cannot be newline or carriage return"
            );
        }
        if self.null.contains(['\n', '\r']) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "COPY null representation cannot use newline or carriage return"
            );
        }
        if !csv && matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9') {
            bail!(
                INVALID_PARAMETER_VALUE,
                "COPY delimiter cannot be \"{}\"",
                delimiter as char
            );
        }
        if csv && delimiter == self.quote {
            bail!(
                INVALID_PARAMETER_VALUE,
                "COPY delimiter and quote must be different"
            );
        }
        if self.null.as_bytes().contains(&delimiter) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "COPY delimiter must not appear in the NULL specification"
            );
        }
        if csv && self.null.as_bytes().contains(&self.quote) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "CSV quote character must not appear in the NULL specification"
            );
        }
        self.check_default_marker()
    }

    fn check_default_marker(&self) -> Result<()> {
        let Some(marker) = &self.default else {
            return Ok(());
        };
        if marker.contains(['\n', '\r']) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "COPY default representation cannot use newline or carriage return"
            );
        }
        let fault = if marker.as_bytes().contains(&self.delimiter) {
            "COPY delimiter character must not appear in the DEFAULT specification"
        } else if self.layout == Layout::Csv && marker.as_bytes().contains(&self.quote) {
            "CSV quote character must not appear in the DEFAULT specification"
        } else if *marker == self.null {
            "NULL specification and DEFAULT specification cannot be the same"
        } else {
            return Ok(());
        };
        bail!(FEATURE_NOT_SUPPORTED, "{fault}")
    }
}

struct Given<'a>(&'a [NamedOption]);

impl<'a> Given<'a> {
    fn value(&self, name: &str) -> Option<&'a OptionValue> {
        self.0
            .iter()
            .find(|option| option.name == name)
            .map(|option| &option.value)
    }

    fn text(&self, name: &str) -> Result<Option<&'a str>> {
        match self.value(name) {
            None => Ok(None),
            Some(OptionValue::Text(text)) => Ok(Some(text)),
            Some(_) => bail!(SYNTAX_ERROR, "{name} requires a parameter"),
        }
    }

    fn byte(&self, name: &str) -> Result<Option<u8>> {
        match self.text(name)?.map(str::as_bytes) {
            None => Ok(None),
            Some(&[byte]) => Ok(Some(byte)),
            Some(_) => bail!(
                FEATURE_NOT_SUPPORTED,
                "COPY {name} must be a single one-byte character"
            ),
        }
    }

    fn header(&self, layout: Layout, inward: bool) -> Result<Header> {
        let header = match self.value("header") {
            None => Header::Absent,
            Some(OptionValue::Text(text)) if text.eq_ignore_ascii_case("match") => Header::Match,
            Some(value) if settings::option_is_on("header", value)? => Header::Present,
            Some(_) => Header::Absent,
        };
        if header == Header::Match && !inward {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot use \"match\" with HEADER in COPY TO"
            );
        }
        if header != Header::Absent && layout == Layout::Binary {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot specify HEADER in BINARY mode"
            );
        }
        Ok(header)
    }

    fn on_error(&self, layout: Layout) -> Result<OnError> {
        let limit = self.reject_limit()?;
        match self.text("on_error")?.map(str::to_lowercase).as_deref() {
            None | Some("stop") if limit.is_some() => bail!(
                INVALID_PARAMETER_VALUE,
                "COPY REJECT_LIMIT requires ON_ERROR to be set to IGNORE"
            ),
            None | Some("stop") => Ok(OnError::Stop),
            Some("ignore") if layout == Layout::Binary => {
                bail!(SYNTAX_ERROR, "only ON_ERROR STOP is allowed in BINARY mode")
            }
            Some("ignore") => Ok(OnError::Ignore { limit }),
            Some(other) => bail!(
                INVALID_PARAMETER_VALUE,
                "COPY ON_ERROR \"{other}\" not recognized"
            ),
        }
    }

    fn reject_limit(&self) -> Result<Option<u64>> {
        let Some(text) = self.text("reject_limit")? else {
            return Ok(None);
        };
        match text.parse::<i64>() {
            Ok(limit @ 1..) => Ok(Some(limit.unsigned_abs())),
            Ok(limit) => bail!(
                INVALID_PARAMETER_VALUE,
                "REJECT_LIMIT ({limit}) must be greater than zero"
            ),
            Err(_) => Err(Error::invalid_input(Type::INT8, text)),
        }
    }

    fn verbosity(&self) -> Result<Verbosity> {
        match self
            .text("log_verbosity")?
            .map(str::to_lowercase)
            .as_deref()
        {
            Some("silent") => Ok(Verbosity::Silent),
            None | Some("default") => Ok(Verbosity::Summary),
            Some("verbose") => Ok(Verbosity::EachRow),
            Some(other) => bail!(
                INVALID_PARAMETER_VALUE,
                "COPY LOG_VERBOSITY \"{other}\" not recognized"
            ),
        }
    }

    fn columns(
        &self,
        name: &str,
        columns: &[&str],
        unknown: &dyn Fn(&str, &str) -> Error,
    ) -> Result<Vec<bool>> {
        match self.value(name) {
            None => Ok(vec![false; columns.len()]),
            Some(OptionValue::Star) => Ok(vec![true; columns.len()]),
            Some(OptionValue::List(listed)) => match listed
                .iter()
                .find(|column| !columns.contains(&column.as_str()))
            {
                Some(column) => Err(unknown(name, column)),
                None => Ok(columns
                    .iter()
                    .map(|column| listed.iter().any(|name| name == column))
                    .collect()),
            },
            Some(_) => bail!(
                INVALID_PARAMETER_VALUE,
                "argument to option \"{name}\" must be a list of column names"
            ),
        }
    }

    fn check_applicable(
        &self,
        layout: Layout,
        inward: bool,
        version: PostgresVersion,
    ) -> Result<()> {
        for NamedOption { name, value, .. } in self.0 {
            let spoken = name.replace('_', " ");
            match name.as_str() {
                "freeze" => settings::option_is_on(name, value).map(drop)?,
                "delimiter" | "null" | "default" if layout == Layout::Binary => {
                    bail!(
                        SYNTAX_ERROR,
                        "cannot specify {} in BINARY mode",
                        name.to_uppercase()
                    )
                }
                "quote" | "escape" | "force_quote" | "force_not_null" | "force_null"
                    if layout != Layout::Csv =>
                {
                    bail!(
                        FEATURE_NOT_SUPPORTED,
                        "COPY {spoken} available only in CSV mode"
                    )
                }
                "force_quote" if inward => bail!(
                    FEATURE_NOT_SUPPORTED,
                    "COPY {spoken} only available using COPY TO"
                ),
                "on_error" if !inward => bail!(
                    INVALID_PARAMETER_VALUE,
                    "COPY ON_ERROR cannot be used with COPY TO"
                ),
                "force_not_null" | "force_null" if !inward && version >= PostgresVersion::V17 => {
                    bail!(
                        INVALID_PARAMETER_VALUE,
                        "COPY {} cannot be used with COPY TO",
                        name.to_uppercase()
                    )
                }
                "force_not_null" | "force_null" | "default" if !inward => {
                    bail!(
                        FEATURE_NOT_SUPPORTED,
                        "COPY {spoken} only available using COPY FROM"
                    )
                }
                _ => {}
            }
        }
        Ok(())
    }
}
