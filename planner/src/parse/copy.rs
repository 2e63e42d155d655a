//! `COPY`, in both its option syntaxes.

use lockpoint_types::{Error, Result};

use super::parser::Parser;
use crate::ast::{Copy, CopyDirection, NamedOption, OptionValue, Statement};

impl Parser<'_> {
    pub(super) fn copy(&mut self) -> Result<Statement> {
        if self.sees("(") {
            let direction = CopyDirection::OutOfQuery(self.parenthesized(Self::dml)?);
            self.expect("to")?;
            return Ok(Statement::Copy(Box::new(Copy {
                direction,
                options: self.copy_options()?,
            })));
        }
        let mut options = Vec::new();
        if self.sees("binary") {
            options.push(self.old_copy_option()?);
        }
        let table = self.qualified_name()?;
        let columns = self.optional_tuple(Self::ident)?;
        let inward = self.expect_one(&[("from", true), ("to", false)])?;
        options.extend(self.copy_options()?);
        let direction = if inward {
            CopyDirection::In {
                table,
                columns,
                filter: self.after("where", Self::expression)?,
            }
        } else {
            CopyDirection::OutOfTable { table, columns }
        };
        Ok(Statement::Copy(Box::new(Copy { direction, options })))
    }

    /// The client as source or destination, and the options after it.
    fn copy_options(&mut self) -> Result<Vec<NamedOption>> {
        if self.sees("program") || self.sees_string() {
            return Err(
                Error::unsupported("COPY with a file or program on the server")
                    .hint("Use STDIN or STDOUT, as psql's \\copy does.")
                    .at(self.at()),
            );
        }
        self.expect_one(&[("stdin", ()), ("stdout", ())])?;
        let mut options = Vec::new();
        if self.eat("using") || self.sees("delimiters") {
            options.push(self.old_copy_option()?);
        }
        self.eat("with");
        if self.sees("(") {
            options.extend(self.utility_options()?);
            return Ok(options);
        }
        while !self.at_statement_end() && !self.sees("where") {
            options.push(self.old_copy_option()?);
        }
        Ok(options)
    }

    fn old_copy_option(&mut self) -> Result<NamedOption> {
        let at = self.at();
        let forced = [
            ("force quote", "force_quote"),
            ("force not null", "force_not_null"),
            ("force null", "force_null"),
        ];
        let (name, value) = match self.syntax() {
            "binary" | "csv" => ("format", OptionValue::Text(self.label()?)),
            "freeze" | "header" => (self.advance().syntax(), OptionValue::Absent),
            "delimiter" | "delimiters" | "null" | "quote" | "escape" | "encoding" => {
                let name = self.advance().syntax().trim_end_matches('s');
                self.eat("as");
                (name, OptionValue::Text(self.string()?))
            }
            _ => (
                self.expect_one(&forced)?,
                if self.eat("*") {
                    OptionValue::Star
                } else {
                    OptionValue::List(self.list(Self::name)?)
                },
            ),
        };
        Ok(NamedOption {
            name: name.to_owned(),
            value,
            at,
        })
    }
}
