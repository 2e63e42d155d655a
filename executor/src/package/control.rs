//! An extension's control file: lines of `name = value`, as in `postgresql.conf`.

use std::path::Path;

use lockpoint_types::extension::{Extension, PLPGSQL};
use lockpoint_types::{Error, Result, bail, error};

use crate::encoding::Encoding;
use crate::{settings, text_file};

#[derive(Clone)]
pub(crate) struct Control {
    pub default_version: Option<String>,
    pub comment: Option<String>,
    pub requires: Vec<String>,
    /// Whether it takes a superuser to create it.
    pub superuser: bool,
    /// Whether its script runs as a superuser for any role that may create schemas.
    pub trusted: bool,
    pub relocatable: bool,
    /// The one schema that it may be in.
    pub schema: Option<String>,
    pub module_pathname: Option<String>,
    /// Of its scripts.
    pub directory: Option<String>,
    pub encoding: Option<Encoding>,
}

impl Default for Control {
    fn default() -> Control {
        Control {
            default_version: None,
            comment: None,
            requires: Vec::new(),
            superuser: true,
            trusted: false,
            relocatable: false,
            schema: None,
            module_pathname: None,
            directory: None,
            encoding: None,
        }
    }
}

impl Control {
    pub(super) fn of(extension: &Extension) -> Control {
        let is_language = extension.name == PLPGSQL.name;
        Control {
            default_version: Some(extension.version.to_owned()),
            comment: Some(extension.comment.to_owned()),
            requires: extension.requires.into_iter().map(str::to_owned).collect(),
            trusted: extension.is_trusted(),
            relocatable: !is_language,
            schema: is_language.then(|| "pg_catalog".to_owned()),
            ..Control::default()
        }
    }

    pub(super) fn amended_by(mut self, file: &Path) -> Result<Control> {
        for (line, number) in text_file::read(file)?.lines().zip(1..) {
            let placed = |error: Error| {
                Error::new(
                    error.state(),
                    format!("{}:{number}: {}", file.display(), error.message()),
                )
            };
            if let Some((name, value)) = assignment(line).map_err(placed)? {
                self.set(name, value).map_err(placed)?;
            }
        }
        if self.relocatable && self.schema.is_some() {
            bail!(
                SYNTAX_ERROR,
                "{}: parameter \"schema\" cannot be specified when \"relocatable\" is true",
                file.display()
            );
        }
        Ok(self)
    }

    fn set(&mut self, name: &str, value: String) -> Result<()> {
        let as_boolean = || {
            settings::boolean(&value).ok_or_else(|| {
                error!(
                    INVALID_PARAMETER_VALUE,
                    "parameter \"{name}\" requires a Boolean value"
                )
            })
        };
        match name {
            "default_version" => self.default_version = Some(value),
            "comment" => self.comment = Some(value),
            "schema" => self.schema = Some(value),
            "module_pathname" => self.module_pathname = Some(value),
            "directory" => self.directory = Some(value),
            "requires" => self.requires = settings::names(name, &value)?,
            "superuser" => self.superuser = as_boolean()?,
            "trusted" => self.trusted = as_boolean()?,
            "relocatable" => self.relocatable = as_boolean()?,
            "encoding" => {
                let unknown =
                    || error!(UNDEFINED_OBJECT, "\"{value}\" is not a valid encoding name");
                self.encoding = Some(Encoding::named(&value).ok_or_else(unknown)?);
            }
            _ => bail!(SYNTAX_ERROR, "unrecognized parameter \"{name}\""),
        }
        Ok(())
    }
}

/// None for a line that is empty or a comment. The `=` is optional.
fn assignment(line: &str) -> Result<Option<(&str, String)>> {
    let is_over = |rest: &str| rest.trim_start().is_empty() || rest.trim_start().starts_with('#');
    if is_over(line) {
        return Ok(None);
    }
    let (name, rest) = word(line.trim_start());
    let rest = rest.trim_start();
    let rest = rest.strip_prefix('=').unwrap_or(rest).trim_start();
    let value = match rest.strip_prefix('\'') {
        Some(inside) => quoted(inside),
        None => Some(word(rest))
            .filter(|(value, _)| !value.is_empty())
            .map(|(value, rest)| (value.to_owned(), rest)),
    };
    match value {
        Some((value, rest)) if !name.is_empty() && is_over(rest) => Ok(Some((name, value))),
        _ => bail!(
            SYNTAX_ERROR,
            "expected name = 'value', with straight single quotes"
        ),
    }
}

/// With the rest of the text.
fn word(text: &str) -> (&str, &str) {
    let is_part = |character: char| character.is_alphanumeric() || "_-.:/".contains(character);
    text.split_at(
        text.find(|character| !is_part(character))
            .unwrap_or(text.len()),
    )
}

/// `text` follows the opening quote. Gives what follows the closing one too.
fn quoted(text: &str) -> Option<(String, &str)> {
    let mut value = String::new();
    let mut characters = text.chars();
    loop {
        match characters.next()? {
            '\'' if !characters.as_str().starts_with('\'') => {
                return Some((value, characters.as_str()));
            }
            '\'' => value.push(characters.next()?),
            '\\' => value.push(match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                other => other,
            }),
            other => value.push(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::assignment;

    #[test]
    fn a_line_is_read_as_in_postgresql_conf() {
        for (line, value) in [
            ("a = 'it''s # \\'it\\'' # note", "it's # 'it'"),
            ("\ta 1.0", "1.0"),
            ("a=''", ""),
        ] {
            assert_eq!(assignment(line).unwrap(), Some(("a", value.to_owned())));
        }
        assert_eq!(assignment("  # a = 1").unwrap(), None);
        for line in [
            "a =",
            "a = 'open",
            "a = two words",
            "a = \"b\"",
            "= 1",
            "a = \u{2018}b\u{2019}",
        ] {
            assert!(assignment(line).is_err(), "{line}");
        }
    }
}
