//! The cursor over tokens that every rule of the grammar moves, and the bound on the depth of trees.
//!
//! Rules match phrases: keywords and symbols separated by spaces, such as `"if not exists"`.

use lockpoint_types::{Error, Result, SqlState, stack};

use super::token::{Token, TokenKind};
use crate::ast::NewTable;

/// The greatest height of a tree, whether it comes from nesting or from a chain such as `a + b + ...`.
/// Lists, `AND` and `OR` are flat and do not count.
pub const MAX_DEPTH: usize = 4000;

pub struct Parser<'a> {
    source: &'a str,
    tokens: &'a [Token<'a>],
    position: usize,
    /// How many nested rules are open.
    depth: usize,
    /// The depth of the deepest node built in the innermost open rule.
    deepest: usize,
    pub(super) select_into: SelectInto,
    /// Noted only for [`super::normalize`].
    pub(super) constants: Option<super::normalize::Constants>,
    /// What the tokens of stored SQL stand for, in order.
    pub(super) references: &'a [super::stored::Placed<'a>],
    /// Where the literals start that [stand for parameters](super::with_parameters).
    pub(super) varying: &'a [u32],
}

/// Only the first `SELECT` of a statement may have `INTO`, which turns the statement into `CREATE TABLE AS`.
#[derive(Default)]
pub(super) enum SelectInto {
    #[default]
    Refused,
    Allowed,
    Found(Box<NewTable>),
}

/// How many tokens of a phrase come next.
enum Match {
    Whole(usize),
    Partial(usize),
}

impl<'a> Parser<'a> {
    /// `tokens` must come from [`super::tokenize`] of `source`.
    pub fn new(source: &'a str, tokens: &'a [Token<'a>]) -> Self {
        Self {
            source,
            tokens,
            position: 0,
            depth: 0,
            deepest: 0,
            select_into: SelectInto::Refused,
            constants: None,
            references: &[],
            varying: &[],
        }
    }

    /// The token so many ahead of the next; past the end, the end.
    pub(crate) fn peek_at(&self, ahead: usize) -> &'a Token<'a> {
        &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)]
    }

    /// Whether a name has been among the tokens since the byte `start`.
    pub(super) fn has_read_name(&self, name: &str, start: u32) -> bool {
        let read = self.tokens[..self.position].iter().rev();
        read.take_while(|token| token.at >= start).any(|token| {
            matches!(token.kind, TokenKind::Word | TokenKind::QuotedWord) && token.text == name
        })
    }

    pub fn peek(&self) -> &'a Token<'a> {
        self.peek_at(0)
    }

    /// The next token if it is a keyword or symbol, or else the empty string.
    pub fn syntax(&self) -> &'a str {
        self.peek().syntax()
    }

    pub(crate) fn syntax_at(&self, ahead: usize) -> &'a str {
        self.peek_at(ahead).syntax()
    }

    pub fn advance(&mut self) -> &'a Token<'a> {
        let token = self.peek();
        self.position += usize::from(token.kind != TokenKind::End);
        token
    }

    pub(super) fn skip(&mut self, count: usize) {
        self.position = (self.position + count).min(self.tokens.len() - 1);
    }

    /// The last token consumed. There must be one.
    pub(super) fn previous(&self) -> &'a Token<'a> {
        &self.tokens[self.position - 1]
    }

    /// The offset of the next token.
    pub fn at(&self) -> u32 {
        self.peek().at
    }

    /// The offset just past the last token consumed.
    pub(crate) fn previous_end(&self) -> u32 {
        self.position
            .checked_sub(1)
            .map_or(0, |previous| self.tokens[previous].end)
    }

    /// The text from an offset up to the last token consumed.
    pub(crate) fn source_from(&self, start: u32) -> &'a str {
        &self.source[start as usize..self.previous_end().max(start) as usize]
    }

    pub(crate) fn at_end(&self) -> bool {
        self.peek().kind == TokenKind::End
    }

    pub(crate) fn at_statement_end(&self) -> bool {
        self.peek().ends_statement()
    }

    fn matched(&self, phrase: &str) -> Match {
        let mut rest = phrase;
        let mut count = 0;
        loop {
            let word = self.syntax_at(count);
            match rest.strip_prefix(word).filter(|_| !word.is_empty()) {
                Some("") => return Match::Whole(count + 1),
                Some(after) if after.starts_with(' ') => {
                    rest = &after[1..];
                    count += 1;
                }
                _ => return Match::Partial(count),
            }
        }
    }

    /// Whether all of the phrase comes next.
    pub fn sees(&self, phrase: &str) -> bool {
        matches!(self.matched(phrase), Match::Whole(_))
    }

    /// Consumes the phrase if all of it comes next.
    pub fn eat(&mut self, phrase: &str) -> bool {
        let Match::Whole(count) = self.matched(phrase) else {
            return false;
        };
        self.position += count;
        true
    }

    /// Consumes the phrase, or fails at the first token that departs from it.
    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        match self.matched(phrase) {
            Match::Whole(count) => {
                self.position += count;
                Ok(())
            }
            Match::Partial(count) => {
                self.position += count;
                Err(self.unexpected())
            }
        }
    }

    /// Consumes the first of the phrases that comes next, and gives its meaning.
    pub fn eat_one<T: Clone>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices
            .iter()
            .find(|(phrase, _)| self.eat(phrase))
            .map(|(_, meaning)| meaning.clone())
    }

    pub fn expect_one<T: Clone>(&mut self, choices: &[(&str, T)]) -> Result<T> {
        self.eat_one(choices).ok_or_else(|| self.unexpected())
    }

    /// Applies a rule if the phrase that introduces it comes next.
    pub fn after<T>(
        &mut self,
        phrase: &str,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        if self.eat(phrase) {
            rule(self).map(Some)
        } else {
            Ok(None)
        }
    }

    /// One or more items separated by commas.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A list introduced by a phrase; empty if the phrase does not come next.
    pub fn list_after<T>(
        &mut self,
        phrase: &str,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat(phrase) {
            self.list(item)
        } else {
            Ok(Vec::new())
        }
    }

    pub fn parenthesized<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let inner = rule(self)?;
        self.expect(")")?;
        Ok(inner)
    }

    /// `(a, b)`.
    pub fn tuple<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.parenthesized(|parser| parser.list(item))
    }

    /// `(a, b)` or `()`.
    pub fn tuple_or_empty<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat("( )") {
            Ok(Vec::new())
        } else {
            self.tuple(item)
        }
    }

    /// `(a, b)` or nothing.
    pub fn optional_tuple<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.sees("(") {
            self.tuple(item)
        } else {
            Ok(Vec::new())
        }
    }

    /// The syntax error for the next token.
    pub fn unexpected(&self) -> Error {
        let token = self.peek();
        let message = match token.kind {
            TokenKind::End => "syntax error at end of input".to_owned(),
            _ => format!(
                "syntax error at or near \"{}\"",
                &self.source[token.at as usize..token.end as usize]
            ),
        };
        Error::syntax(message).at(token.at)
    }

    /// Refuses a feature if the phrase that introduces it comes next.
    pub(super) fn refuse(&self, phrase: &str, feature: &str) -> Result<()> {
        if self.sees(phrase) {
            Err(Error::unsupported(feature).at(self.at()))
        } else {
            Ok(())
        }
    }

    /// Applies a rule that may recur. Every cycle in the grammar passes through here.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        stack::check()?;
        let outer = std::mem::replace(&mut self.deepest, self.depth);
        self.deepen()?;
        self.depth += 1;
        let parsed = rule(self);
        self.depth -= 1;
        self.deepest = self.deepest.max(outer);
        parsed
    }

    /// Notes that what the open rule has built so far becomes the child of a new node.
    pub(super) fn deepen(&mut self) -> Result<()> {
        self.deepest += 1;
        if self.deepest <= MAX_DEPTH {
            return Ok(());
        }
        Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, "statement is too deeply nested")
            .detail(format!(
                "Nesting, and chains of operators, joins or set operations, are limited to {MAX_DEPTH} levels."
            ))
            .at(self.at()))
    }
}
