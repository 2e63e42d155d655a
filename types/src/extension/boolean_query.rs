//! Operands joined by `&`, `|` and `!`: the grammar that `ltxtquery` and `query_int` share.

use std::fmt::{self, Display};

use crate::{Error, Result, stack, string};

pub(super) enum Query<T> {
    Operand(T),
    Not(Box<Query<T>>),
    /// These two hold at least two queries.
    And(Vec<Query<T>>),
    Or(Vec<Query<T>>),
}

struct Parser<'a, F> {
    rest: &'a str,
    /// Takes an operand from the front of the text.
    operand: F,
}

pub(super) fn syntax_error() -> Error {
    Error::syntax("syntax error")
}

impl<'a, T, F: FnMut(&mut &'a str) -> Result<T>> Parser<'a, F> {
    fn eat(&mut self, symbol: char) -> bool {
        self.rest = self.rest.trim_start_matches(string::is_space);
        let after = self.rest.strip_prefix(symbol);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn joined(
        &mut self,
        symbol: char,
        part: fn(&mut Self) -> Result<Query<T>>,
        join: fn(Vec<Query<T>>) -> Query<T>,
    ) -> Result<Query<T>> {
        let mut parts = vec![part(self)?];
        while self.eat(symbol) {
            parts.push(part(self)?);
        }
        Ok(if parts.len() == 1 {
            parts.remove(0)
        } else {
            join(parts)
        })
    }

    fn disjunction(&mut self) -> Result<Query<T>> {
        self.joined('|', Self::conjunction, Query::Or)
    }

    fn conjunction(&mut self) -> Result<Query<T>> {
        self.joined('&', Self::factor, Query::And)
    }

    /// Its check of the stack also bounds the walks over a query, whose frames are smaller.
    fn factor(&mut self) -> Result<Query<T>> {
        stack::check()?;
        if self.eat('!') {
            return Ok(Query::Not(Box::new(self.factor()?)));
        }
        if !self.eat('(') {
            return (self.operand)(&mut self.rest).map(Query::Operand);
        }
        let inner = self.disjunction()?;
        if self.eat(')') {
            Ok(inner)
        } else {
            Err(syntax_error())
        }
    }
}

impl<T> Query<T> {
    pub(super) fn parse<'a>(
        text: &'a str,
        operand: impl FnMut(&mut &'a str) -> Result<T>,
    ) -> Result<Query<T>> {
        // Each operand takes far more memory parsed than written.
        crate::check_size(text.len() * size_of::<Query<T>>())?;
        let mut parser = Parser {
            rest: text,
            operand,
        };
        let query = parser.disjunction()?;
        if parser.rest.is_empty() {
            Ok(query)
        } else {
            Err(syntax_error())
        }
    }

    pub(super) fn holds(&self, test: &impl Fn(&T) -> Result<bool>) -> Result<bool> {
        let (parts, deciding) = match self {
            Query::Operand(operand) => return test(operand),
            Query::Not(inner) => return Ok(!inner.holds(test)?),
            Query::And(parts) => (parts, false),
            Query::Or(parts) => (parts, true),
        };
        for part in parts {
            if part.holds(test)? == deciding {
                return Ok(deciding);
            }
        }
        Ok(!deciding)
    }
}

impl<T: Display> Query<T> {
    fn write_nested(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Query::Or(_) => write!(f, "( {self} )"),
            _ => self.fmt(f),
        }
    }
}

/// Every `|` but the outermost is in parentheses, grouped from the left.
impl<T: Display> Display for Query<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Query::Operand(operand) => operand.fmt(f),
            Query::Not(inner) if matches!(**inner, Query::Operand(_)) => write!(f, "!{inner}"),
            Query::Not(inner) => write!(f, "!( {inner} )"),
            Query::And(parts) => {
                for (index, part) in parts.iter().enumerate() {
                    f.write_str(if index == 0 { "" } else { " & " })?;
                    part.write_nested(f)?;
                }
                Ok(())
            }
            Query::Or(parts) => {
                f.write_str(&"( ".repeat(parts.len() - 2))?;
                for (index, part) in parts.iter().enumerate() {
                    f.write_str(match index {
                        0 => "",
                        1 => " | ",
                        _ => " ) | ",
                    })?;
                    part.write_nested(f)?;
                }
                Ok(())
            }
        }
    }
}
