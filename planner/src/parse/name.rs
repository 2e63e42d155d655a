//! Names, constants and lists of options.

use lockpoint_types::{Error, Result, error};

use super::keyword::{KeywordClass, keyword_class};
use super::parser::Parser;
use super::token::{Token, TokenKind};
use crate::ast::{Ident, NamedOption, OptionValue, QualifiedName};

/// Whether a token may be a name where, of the restricted keywords, only one class is allowed.
fn is_name(token: &Token, allowed: KeywordClass) -> bool {
    match token.kind {
        TokenKind::Word => keyword_class(&token.text).is_none_or(|class| class == allowed),
        kind => kind == TokenKind::QuotedWord,
    }
}

pub(super) fn is_column_name(token: &Token) -> bool {
    is_name(token, KeywordClass::ColumnName)
}

pub(super) fn is_function_name(token: &Token) -> bool {
    is_name(token, KeywordClass::FunctionName)
}

pub(super) fn is_label(token: &Token) -> bool {
    matches!(token.kind, TokenKind::Word | TokenKind::QuotedWord)
}

/// Reads one to three dotted parts as a name.
pub(super) fn qualified(mut parts: Vec<String>, at: u32) -> Result<QualifiedName> {
    if parts.len() > 3 {
        return Err(Error::syntax(format!(
            "improper qualified name (too many dotted names): {}",
            parts.join(".")
        ))
        .at(at));
    }
    let name = parts.pop().unwrap_or_default();
    Ok(QualifiedName {
        name,
        schema: parts.pop(),
        database: parts.pop(),
        at,
    })
}

impl Parser<'_> {
    fn text_if(&mut self, accept: impl FnOnce(&Token) -> bool) -> Result<String> {
        if accept(self.peek()) {
            Ok(self.advance().text.to_string())
        } else {
            Err(self.unexpected())
        }
    }

    /// The name of a column, table or most other objects.
    pub fn name(&mut self) -> Result<String> {
        self.text_if(is_column_name)
    }

    pub fn ident(&mut self) -> Result<Ident> {
        Ok(Ident {
            at: self.at(),
            name: self.name()?,
        })
    }

    /// A name where any keyword will do: after `AS` or a dot.
    pub fn label(&mut self) -> Result<String> {
        self.text_if(is_label)
    }

    pub(super) fn function_word(&mut self) -> Result<String> {
        self.text_if(is_function_name)
    }

    pub(super) fn unreserved_word(&mut self) -> Result<String> {
        self.text_if(|token| is_column_name(token) || is_function_name(token))
    }

    pub(super) fn word_or_string(&mut self) -> Result<String> {
        if self.sees_string() {
            self.string()
        } else {
            self.unreserved_word()
        }
    }

    pub fn qualified_name(&mut self) -> Result<QualifiedName> {
        let at = self.at();
        let first = self.name()?;
        self.qualified_name_from(first, at)
    }

    pub(super) fn qualified_name_from(&mut self, first: String, at: u32) -> Result<QualifiedName> {
        if self.sees(".") {
            qualified(self.dotted_from(first)?, at)
        } else {
            Ok(QualifiedName::bare(first, at))
        }
    }

    pub(super) fn dotted_from(&mut self, first: String) -> Result<Vec<String>> {
        let mut parts = vec![first];
        while self.eat(".") {
            parts.push(self.label()?);
        }
        Ok(parts)
    }

    pub(super) fn function_name(&mut self) -> Result<QualifiedName> {
        match self.syntax_at(1) {
            "." => self.qualified_name(),
            _ => Ok(QualifiedName {
                at: self.at(),
                ..QualifiedName::bare(self.function_word()?, 0)
            }),
        }
    }

    /// `table.column`, with the table perhaps qualified.
    pub(super) fn table_and_column(&mut self) -> Result<(QualifiedName, String)> {
        let at = self.at();
        let first = self.name()?;
        let mut parts = self.dotted_from(first)?;
        match parts.pop() {
            Some(column) if !parts.is_empty() => Ok((qualified(parts, at)?, column)),
            _ => Err(Error::syntax("column name must be qualified").at(at)),
        }
    }

    /// A table, with `ONLY` or else with the `*` that is implied.
    pub(super) fn table_name(&mut self) -> Result<crate::ast::TableName> {
        let only = self.eat("only");
        let name = if only && self.sees("(") {
            self.parenthesized(Self::qualified_name)?
        } else {
            self.qualified_name()?
        };
        if !only {
            self.eat("*");
        }
        Ok(crate::ast::TableName { name, only })
    }

    pub(crate) fn sees_string(&self) -> bool {
        self.peek().kind == TokenKind::String
    }

    pub fn string(&mut self) -> Result<String> {
        self.text_if(|token| token.kind == TokenKind::String)
    }

    pub(super) fn sees_number(&self) -> bool {
        self.peek_at(usize::from(matches!(self.syntax(), "+" | "-")))
            .kind
            == TokenKind::Number
    }

    /// A number with its sign, as text.
    pub(super) fn number(&mut self) -> Result<String> {
        let sign = self.eat_one(&[("-", "-"), ("+", "")]).unwrap_or_default();
        Ok(format!(
            "{sign}{}",
            self.text_if(|token| token.kind == TokenKind::Number)?
        ))
    }

    /// A signed integer, where the grammar takes no other number.
    pub fn integer(&mut self) -> Result<i32> {
        let negative = self.eat_one(&[("-", true), ("+", false)]) == Some(true);
        let token = self.peek();
        let digits = token
            .text
            .parse::<i32>()
            .ok()
            .filter(|_| token.kind == TokenKind::Number);
        let value = digits.ok_or_else(|| self.unexpected())?;
        self.advance();
        Ok(if negative { -value } else { value })
    }

    /// Any number, which must then turn out to be a `bigint`.
    pub(super) fn bigint(&mut self) -> Result<i64> {
        let text = self.number()?;
        text.parse().map_err(|_| {
            if text.contains(['.', 'e', 'E']) {
                error!(
                    INVALID_TEXT_REPRESENTATION,
                    "invalid input syntax for type bigint: \"{text}\""
                )
            } else {
                error!(
                    NUMERIC_VALUE_OUT_OF_RANGE,
                    "value \"{text}\" is out of range for type bigint"
                )
            }
        })
    }

    /// `CASCADE`, as opposed to `RESTRICT` or nothing.
    pub(super) fn cascade(&mut self) -> bool {
        self.eat_one(&[("cascade", true), ("restrict", false)]) == Some(true)
    }

    pub(super) fn option_value(&mut self) -> Result<OptionValue> {
        Ok(match self.syntax() {
            "," | ")" => OptionValue::Absent,
            "(" => OptionValue::List(self.tuple(Self::word_or_string)?),
            _ if self.eat("*") => OptionValue::Star,
            _ if self.sees_number() => OptionValue::Text(self.number()?),
            _ if self.sees_string() => OptionValue::Text(self.string()?),
            _ => OptionValue::Text(self.label()?),
        })
    }

    /// `(name value, ...)`, as `EXPLAIN`, `VACUUM` and `COPY` take.
    pub(super) fn utility_options(&mut self) -> Result<Vec<NamedOption>> {
        self.tuple(|parser| {
            Ok(NamedOption {
                at: parser.at(),
                name: parser.label()?,
                value: parser.option_value()?,
            })
        })
    }

    /// `(name = value, ...)`, as storage parameters are written.
    pub(super) fn definition_options(&mut self) -> Result<Vec<NamedOption>> {
        self.tuple(|parser| {
            let at = parser.at();
            let first = parser.label()?;
            let name = parser.dotted_from(first)?.join(".");
            Ok(NamedOption {
                name,
                value: parser
                    .after("=", Self::option_value)?
                    .unwrap_or(OptionValue::Absent),
                at,
            })
        })
    }

    /// Those of the keywords that come next, in this order, as options without values.
    pub(super) fn keyword_options(&mut self, keywords: &[&str]) -> Vec<NamedOption> {
        let option = |&keyword: &&str| {
            let at = self.at();
            self.eat(keyword).then(|| NamedOption {
                name: keyword.to_owned(),
                value: OptionValue::Absent,
                at,
            })
        };
        keywords.iter().filter_map(option).collect()
    }
}
