//! Parsing a statement with parameters in the place of some of its literals.

use std::ops::Range;

use lockpoint_types::{Error, Result};

use super::{Parser, TokenKind, tokenize};
use crate::ast::{Expr, ExprKind, Literal, Statement};

/// The first statement of `sql`, with `$n` for the literal at the nth of `places`. A number's place includes its sign.
pub(crate) fn with_parameters(sql: &str, places: &[Range<usize>]) -> Result<Statement> {
    let mut tokens = tokenize(sql)?;
    let mut starts = Vec::with_capacity(places.len());
    for place in places {
        let is_signed = sql[place.clone()].starts_with('-');
        let start = (place.start + usize::from(is_signed)) as u32;
        let position = tokens.partition_point(|token| token.at < start);
        let token = &tokens[position];
        if !matches!(token.kind, TokenKind::Number | TokenKind::String)
            || (token.at, token.end as usize) != (start, place.end)
            || (is_signed && tokens[position - 1].syntax() != "-")
        {
            return Err(Error::syntax("not a literal").at(start));
        }
        if is_signed {
            tokens.remove(position - 1);
        }
        starts.push(start);
    }
    let mut parser = Parser::new(sql, &tokens);
    parser.varying = &starts;
    let statement = parser.statement()?;
    if parser.peek().ends_statement() {
        Ok(statement)
    } else {
        Err(parser.unexpected())
    }
}

impl Parser<'_> {
    /// The expression of a literal whose token starts at `at`.
    pub(super) fn literal_at(&self, literal: Literal, at: u32) -> Expr {
        let kind = match self.varying.iter().position(|start| *start == at) {
            Some(index) => ExprKind::Parameter(index as u32 + 1),
            None => ExprKind::Literal(literal),
        };
        Expr { kind, at }
    }
}
