//! A statement without its constants, by which `pg_stat_statements` knows those that differ in nothing else.
//!
//! Which tokens are constants is the parser's word, so neither the length in `varchar(10)` nor the position in
//! `ORDER BY 1` is one. Case, spaces and comments make no difference.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use lockpoint_types::Result;

use super::{Backslashes, Parser, TokenKind, tokenize_with};
use crate::ast::{Expr, ExprKind, Literal, Statement};

pub struct Normalized {
    /// With `$n` in the place of each constant.
    pub text: String,
    pub fingerprint: u64,
}

/// Where each constant starts, and where it ends.
pub(super) type Constants = BTreeMap<u32, u32>;

/// `sql` is one statement. Only queries and writes lose their constants, and `PREPARE` counts as what it prepares.
pub fn normalize(sql: &str, backslashes: Backslashes) -> Result<Normalized> {
    let tokens = tokenize_with(sql, backslashes)?;
    let mut parser = Parser::new(sql, &tokens);
    parser.constants = Some(Constants::new());
    let statement = parser.statement()?;
    let has_constants = matches!(statement, Statement::Dml(_) | Statement::Prepare { .. });
    let constants = parser
        .constants
        .take()
        .filter(|_| has_constants)
        .unwrap_or_default();
    let start = tokens[0].at;
    let end = parser.previous_end();
    let body_start = match statement {
        Statement::Prepare { .. } => tokens
            .iter()
            .find(|token| token.syntax() == "as")
            .map_or(start, |token| token.end),
        _ => start,
    };

    let mut hasher = DefaultHasher::new();
    let mut last_parameter = 0;
    for token in tokens
        .iter()
        .filter(|token| (body_start..end).contains(&token.at))
    {
        match constants.range(..=token.at).next_back() {
            // A constant counts by its last token, so that its sign does not.
            Some((_, &end)) if token.end < end => {}
            Some((_, &end)) if token.end == end => (token.kind as u8).hash(&mut hasher),
            _ => (token.kind == TokenKind::String, &token.text).hash(&mut hasher),
        }
        if token.kind == TokenKind::Parameter {
            last_parameter = last_parameter.max(token.text.parse().unwrap_or(0));
        }
    }

    let mut text = String::new();
    let mut copied = start as usize;
    for ((&from, &to), number) in constants.iter().zip(last_parameter + 1_usize..) {
        text += &sql[copied..from as usize];
        text += &format!("${number}");
        copied = to as usize;
    }
    text += &sql[copied..end as usize];
    Ok(Normalized {
        text,
        fingerprint: hasher.finish(),
    })
}

impl Parser<'_> {
    /// All from `start` to the last token is one constant.
    #[inline]
    pub(super) fn note_constant(&mut self, start: u32) {
        if self.constants.is_some() {
            let end = self.previous_end();
            let constants = self.constants.get_or_insert_default();
            constants.split_off(&start);
            constants.insert(start, end);
        }
    }

    /// An item of `ORDER BY` or `GROUP BY`, where a bare number is a column's position.
    pub(super) fn key_expression(&mut self) -> Result<Expr> {
        let key = self.expression()?;
        if let (Some(constants), ExprKind::Literal(Literal::Integer(_))) =
            (&mut self.constants, &key.kind)
        {
            constants.remove(&key.at);
        }
        Ok(key)
    }
}

#[cfg(test)]
mod tests {
    use super::normalize;

    #[test]
    fn only_constants_are_replaced() {
        let sql = "SELECT -1, $2, 'a'::varchar(10), date '2020-01-01', 3 - 2 WHERE NULL IS NULL ORDER BY 1 LIMIT 5;";
        let text =
            "SELECT $3, $2, $4::varchar(10), date $5, $6 - $7 WHERE $8 IS NULL ORDER BY 1 LIMIT $9";
        assert_eq!(normalize(sql, Default::default()).unwrap().text, text);
    }

    #[test]
    fn statements_are_the_same_whatever_their_constants_and_layout() {
        let fingerprint = |sql| normalize(sql, Default::default()).unwrap().fingerprint;
        let first = fingerprint("SELECT a, b FROM t WHERE a = 1 ORDER BY 1");
        assert_eq!(
            first,
            fingerprint("select A,b /* c */ from \"t\" where a=-20 order by 1")
        );
        assert_ne!(
            first,
            fingerprint("SELECT a, b FROM t WHERE a = 1 ORDER BY 2")
        );
        assert_ne!(
            first,
            fingerprint("SELECT a, b FROM t WHERE b = 1 ORDER BY 1")
        );
    }
}
