//! Cuts text into pieces with `sqlparser`'s tokenizer.
//!
//! Only the boundaries are taken from it. It runs on a dialect with next to no features, so what PostgreSQL reads as
//! one token (`E'..'`, `U&".."`, `<->`) may come as several pieces, which [`super::token`] joins.

use std::borrow::Cow;
use std::cell::Cell;

use lockpoint_types::{Error, Result};
use sqlparser::dialect::Dialect;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Word,
    QuotedWord,
    Number,
    /// In single quotes, perhaps with a leading `x`.
    String,
    DollarString,
    Other,
}

/// White space and comments are the gaps between pieces.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub shape: Shape,
    pub start: usize,
    pub end: usize,
}

#[derive(Debug, Default)]
struct Boundaries {
    /// The next string follows an `E`, or continues a string that did.
    backslash_escapes: Cell<bool>,
}

impl Dialect for Boundaries {
    fn is_identifier_start(&self, ch: char) -> bool {
        ch.is_ascii_alphabetic() || ch == '_' || !ch.is_ascii()
    }

    fn is_identifier_part(&self, ch: char) -> bool {
        self.is_identifier_start(ch) || ch.is_ascii_digit() || ch == '$'
    }

    fn is_delimited_identifier_start(&self, ch: char) -> bool {
        ch == '"'
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }

    fn supports_national_string_literal(&self) -> bool {
        false
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        self.backslash_escapes.get()
    }
}

pub(super) fn pieces(sql: &str) -> Result<Vec<Piece>> {
    let dialect = Boundaries::default();
    let masked = mask(sql);
    let mut pieces = Vec::with_capacity(32);
    let mut cursor = Cursor {
        sql,
        offset: 0,
        location: Location::new(1, 1),
    };
    let record = |token: TokenWithSpan| {
        let start = cursor.offset;
        let end = cursor.advance_to(token.span.end);
        let shape = match &token.token {
            Token::Whitespace(_) => return token,
            Token::Word(word) if word.quote_style.is_some() => Shape::QuotedWord,
            Token::Word(_) => Shape::Word,
            Token::Number(..) => Shape::Number,
            Token::HexStringLiteral(_) if sql[start..].starts_with('0') => Shape::Number,
            Token::SingleQuotedString(_) | Token::HexStringLiteral(_) => Shape::String,
            Token::DollarQuotedString(_) => Shape::DollarString,
            _ => Shape::Other,
        };
        if shape != Shape::String {
            dialect
                .backslash_escapes
                .set(matches!(&sql[start..end], "e" | "E") && sql[end..].starts_with('\''));
        }
        pieces.push(Piece { shape, start, end });
        token
    };
    let outcome = Tokenizer::new(&dialect, &masked)
        .with_unescape(false)
        .tokenize_with_location_into_buf_with_mapper(&mut Vec::with_capacity(32), record);
    match outcome {
        Ok(()) => Ok(pieces),
        Err(_) => Err(unterminated(sql, cursor.offset)),
    }
}

/// Overwrites, byte for byte, what the tokenizer would cut differently from PostgreSQL: an operator that runs into a
/// comment, `?1`, `._name` and the `..` of `1..10`. Inside a string or comment this moves no boundary, and the text
/// of a piece is read from the original.
fn mask(sql: &str) -> Cow<'_, str> {
    let mut masked = Cow::Borrowed(sql);
    let bytes = sql.as_bytes();
    for at in 0..bytes.len() {
        let replacement = match bytes[at..] {
            [b'|', b'/', b'*', ..] | [b'#', b'-', b'-', ..] | [b'?', b'0'..=b'9' | 0x80.., ..] => {
                "+"
            }
            [b'.', b'_', ..] => ",",
            [b'.', b'.', ..] => ",,",
            _ => continue,
        };
        masked
            .to_mut()
            .replace_range(at..at + replacement.len(), replacement);
    }
    masked
}

fn unterminated(sql: &str, start: usize) -> Error {
    let rest = &sql[start..];
    let what = match rest.as_bytes().first() {
        Some(b'"') => "quoted identifier",
        Some(b'$') => "dollar-quoted string",
        Some(b'/') => "/* comment",
        _ => "quoted string",
    };
    let shown = &rest[..rest.floor_char_boundary(200)];
    Error::syntax(format!("unterminated {what} at or near \"{shown}\"")).at(start as u32)
}

/// Turns the tokenizer's lines and columns, which only ever increase, into byte offsets.
struct Cursor<'a> {
    sql: &'a str,
    offset: usize,
    location: Location,
}

impl Cursor<'_> {
    fn advance_to(&mut self, target: Location) -> usize {
        for ch in self.sql[self.offset..].chars() {
            if self.location == target {
                break;
            }
            self.offset += ch.len_utf8();
            self.location = match ch {
                '\n' => Location::new(self.location.line + 1, 1),
                _ => Location::new(self.location.line, self.location.column + 1),
            };
        }
        self.offset
    }
}
