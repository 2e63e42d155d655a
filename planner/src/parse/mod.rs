//! Text to syntax tree.
//!
//! `sqlparser` reads the tokens ([`scan`]), and [`token`] repairs them where PostgreSQL's lexical rules differ. Each
//! construct then has one grammar: `sqlparser`'s where that can be PostgreSQL's exactly ([`delegated`]), and otherwise
//! our recursive descent. Both build [`crate::ast`].
//!
//! Text that PostgreSQL would not parse gets 42601. A statement that it would run and Lockpoint does not gets 0A000.
//! Another language that embeds SQL calls [`tokenize`] and drives a [`Parser`] itself.

mod aggregate;
mod alter;
mod call;
mod copy;
mod ddl;
mod deferral;
mod delegated;
mod dml;
mod escape;
mod event_trigger;
mod expr;
mod extension;
mod from;
mod json;
mod keyword;
mod name;
mod normalize;
mod object;
mod operator;
mod parser;
mod partition;
mod password;
mod policy;
mod primary;
mod publication;
mod query;
mod role;
mod routine;
mod rule;
mod scan;
mod setting;
mod statement;
mod statistics;
mod stored;
mod table;
#[cfg(test)]
mod tests;
mod text_search;
mod token;
mod type_name;
mod user_type;
mod varying;

pub use keyword::{KeywordClass, is_bare_label, keyword_class};
use lockpoint_types::Result;
pub use normalize::{Normalized, normalize};
pub use parser::{MAX_DEPTH, Parser};
pub use password::without_passwords;
pub use stored::{stored_expression, stored_statement};
pub use token::{Backslashes, Token, TokenKind, tokenize, tokenize_with};
pub(crate) use varying::with_parameters;

use crate::ast::{Expr, Parsed, QualifiedName, RoutineKind, RoutineName, TypeName};

/// Parses statements separated by semicolons. Empty ones are left out.
pub fn statements(sql: &str) -> Result<Vec<Parsed>> {
    statements_with(sql, Backslashes::Ordinary)
}

/// Likewise, of a user who may have turned `standard_conforming_strings` off.
pub fn statements_with(sql: &str, backslashes: Backslashes) -> Result<Vec<Parsed>> {
    all_of(sql, &tokenize_with(sql, backslashes)?, |parser| {
        let mut statements = Vec::new();
        loop {
            while parser.eat(";") {}
            if parser.at_end() {
                return Ok(statements);
            }
            let start = parser.at() as usize;
            let statement = parser.statement()?;
            statements.push(Parsed {
                statement,
                range: start..parser.previous_end() as usize,
            });
            if !parser.at_end() {
                parser.expect(";")?;
            }
        }
    })
}

/// Parses text that must be one expression and nothing more.
pub fn expression(sql: &str) -> Result<Expr> {
    whole(sql, |parser| parser.expression())
}

/// Parses a type's name given as a value, as to `regtype`.
pub fn type_name(sql: &str) -> Result<TypeName> {
    whole(sql, |parser| parser.type_name())
}

/// Parses a name given as a value, as to `regclass`, where keywords need no quotes.
pub fn qualified_name(sql: &str) -> Result<QualifiedName> {
    whole(sql, |parser| {
        let first = parser.label()?;
        parser.qualified_name_from(first, 0)
    })
}

/// Parses `name` or `name(types)`, as given to `regproc` and `regprocedure`.
pub fn routine_name(sql: &str) -> Result<RoutineName> {
    whole(sql, |parser| parser.routine_name(RoutineKind::Any))
}

/// Parses an operator's symbol, as given to `regoper`.
pub fn operator(sql: &str) -> Result<crate::ast::Operator> {
    whole(sql, |parser| parser.qualified_operator())
}

/// Parses a symbol with the types of the operands, as given to `regoperator`.
pub fn operator_name(sql: &str) -> Result<crate::ast::OperatorName> {
    whole(sql, |parser| parser.operator_name())
}

fn whole<T>(sql: &str, rule: impl FnOnce(&mut Parser) -> Result<T>) -> Result<T> {
    all_of(sql, &tokenize(sql)?, rule)
}

fn all_of<T>(
    sql: &str,
    tokens: &[Token],
    rule: impl FnOnce(&mut Parser) -> Result<T>,
) -> Result<T> {
    let mut parser = Parser::new(sql, tokens);
    let parsed = rule(&mut parser)?;
    if parser.at_end() {
        Ok(parsed)
    } else {
        Err(parser.unexpected())
    }
}
