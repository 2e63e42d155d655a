//! Runs `sqlparser`'s tokenizer, and gives each of its tokens its bytes in the text.
//!
//! The dialect turns on only what the tokenizer reads as PostgreSQL does. So `E'..'`, `U&".."` and
//! `<->` come as several pieces, which [`super::token`] joins. `tests/sqlparser` shows why.

use std::any::TypeId;
use std::borrow::Cow;
use std::cell::Cell;

use lockpoint_types::{Error, Result, bail};
use sqlparser::dialect::{Dialect, PostgreSqlDialect};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::Backslashes;

/// One of `sqlparser`'s tokens. White space and comments are the gaps between pieces.
pub(super) struct Piece {
    pub token: Token,
    pub start: usize,
    pub end: usize,
}

/// Put where the tokenizer would run two of PostgreSQL's tokens together. No SQL text holds it, so
/// it can be taken out of a string's value again.
const SEPARATOR: char = '\0';

#[derive(Debug)]
struct Lexicon {
    /// The next string follows an `E`, or continues a string that did.
    backslash_escapes: Cell<bool>,
}

impl Dialect for Lexicon {
    /// Only for this type does the tokenizer read `B'01'`, and end a comment at a carriage return.
    fn dialect(&self) -> TypeId {
        TypeId::of::<PostgreSqlDialect>()
    }

    fn is_identifier_start(&self, ch: char) -> bool {
        starts_name(ch)
    }

    fn is_identifier_part(&self, ch: char) -> bool {
        starts_name(ch) || ch.is_ascii_digit() || ch == '$'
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

pub(super) fn starts_name(ch: char) -> bool {
    ch.is_ascii_alphabetic() || ch == '_' || !ch.is_ascii()
}

pub(super) fn pieces(sql: &str, backslashes: Backslashes) -> Result<Vec<Piece>> {
    let separated = separate(sql)?;
    let has_separators = separated.len() > sql.len();
    let always_escapes = backslashes == Backslashes::Escape;
    let lexicon = Lexicon {
        backslash_escapes: Cell::new(always_escapes),
    };
    let mut pieces = Vec::with_capacity(32);
    let mut cursor = Cursor {
        rest: separated.chars(),
        location: Location::new(1, 1),
        offset: 0,
    };
    let take = |TokenWithSpan { mut token, span }| {
        let start = cursor.offset;
        let end = cursor.advance_to(span.end);
        if !matches!(token, Token::Whitespace(_) | Token::Char(SEPARATOR)) {
            if !matches!(token, Token::SingleQuotedString(_)) {
                let is_prefix =
                    matches!(&sql[start..end], "e" | "E") && sql[end..].starts_with('\'');
                lexicon.backslash_escapes.set(is_prefix || always_escapes);
            }
            if has_separators {
                remove_separators(&mut token);
            }
            pieces.push(Piece { token, start, end });
        }
        // The tokenizer keeps what it is handed back, but in this dialect it never needs it.
        TokenWithSpan::new_eof()
    };
    let outcome = Tokenizer::new(&lexicon, &separated)
        .tokenize_with_location_into_buf_with_mapper(&mut Vec::with_capacity(32), take);
    match outcome {
        Ok(()) => Ok(pieces),
        Err(_) => Err(unterminated(sql, cursor.offset)),
    }
}

/// Parts an operator from a comment or a number that it touches, and a dot from the `_` of a name
/// or the other dot of `1..10`. Inside a string or a comment, a separator moves no boundary.
fn separate(sql: &str) -> Result<Cow<'_, str>> {
    let bytes = sql.as_bytes();
    let mut separated = String::new();
    let mut copied = 0;
    for at in 0..bytes.len() {
        let cuts = match bytes[at..] {
            [0, ..] => bail!(
                CHARACTER_NOT_IN_REPERTOIRE,
                "invalid byte sequence for encoding \"UTF8\": 0x00"
            ),
            [b'|', b'/', b'*', ..]
            | [b'#', b'-', b'-', ..]
            | [b'?', b'0'..=b'9' | 0x80.., ..]
            | [b'.', b'_', ..] => at + 1..=at + 1,
            [b'.', b'.', ..] => at.max(copied)..=at + 2,
            _ => continue,
        };
        for cut in cuts {
            separated += &sql[copied..cut];
            separated.push(SEPARATOR);
            copied = cut;
        }
    }
    if separated.is_empty() {
        return Ok(sql.into());
    }
    Ok((separated + &sql[copied..]).into())
}

fn remove_separators(token: &mut Token) {
    let value = match token {
        Token::Word(word) => &mut word.value,
        Token::DollarQuotedString(string) => &mut string.value,
        Token::SingleQuotedString(value)
        | Token::SingleQuotedByteStringLiteral(value)
        | Token::DoubleQuotedByteStringLiteral(value) => value,
        _ => return,
    };
    value.retain(|ch| ch != SEPARATOR);
}

/// The only way in which the tokenizer can fail, in this dialect.
fn unterminated(sql: &str, start: usize) -> Error {
    // The tokenizer takes the name `b` for a part of a quoted name that follows it.
    let start = start + usize::from(matches!(sql.as_bytes()[start..], [b'b' | b'B', b'"', ..]));
    let rest = &sql[start..];
    let what = match rest.as_bytes() {
        [b'"', ..] => "quoted identifier",
        [b'$', ..] => "dollar-quoted string",
        [b'/', ..] => "/* comment",
        _ => "quoted string",
    };
    let shown = &rest[..rest.floor_char_boundary(200)];
    Error::syntax(format!("unterminated {what} at or near \"{shown}\"")).at(start as u32)
}

/// Turns the tokenizer's lines and columns, which only ever increase, into offsets in the text as
/// it was without separators.
struct Cursor<'a> {
    rest: std::str::Chars<'a>,
    location: Location,
    offset: usize,
}

impl Cursor<'_> {
    fn advance_to(&mut self, target: Location) -> usize {
        while self.location != target
            && let Some(ch) = self.rest.next()
        {
            if ch != SEPARATOR {
                self.offset += ch.len_utf8();
            }
            self.location = match ch {
                '\n' => Location::new(self.location.line + 1, 1),
                _ => Location::new(self.location.line, self.location.column + 1),
            };
        }
        self.offset
    }
}
