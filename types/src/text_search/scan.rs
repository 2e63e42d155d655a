//! Reading the text and the binary forms that `tsvector` and `tsquery` have in common.

use crate::{Error, Result, Type, error};

/// The characters that end an unquoted lexeme in a query.
pub(super) fn is_operator(character: char) -> bool {
    matches!(character, '!' | '&' | '|' | '(' | ')' | '<')
}

pub(super) fn is_space(character: char) -> bool {
    // The C library does not count the spaces that forbid a line break.
    character.is_whitespace() && !matches!(character, '\u{85}' | '\u{a0}' | '\u{2007}' | '\u{202f}')
}

/// Appends a lexeme in quotes.
pub(super) fn push_quoted(lexeme: &str, out: &mut String) {
    out.push('\'');
    for character in lexeme.chars() {
        if matches!(character, '\'' | '\\') {
            out.push(character);
        }
        out.push(character);
    }
    out.push('\'');
}

pub(super) struct Scanner<'a> {
    ty: Type,
    pub whole: &'a str,
    pub rest: &'a str,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, ty: Type) -> Scanner<'a> {
        Scanner {
            ty,
            whole: text,
            rest: text,
        }
    }

    pub fn syntax_error(&self) -> Error {
        Error::syntax(format!("syntax error in {}: \"{}\"", self.ty, self.whole))
    }

    pub fn peek(&self) -> Option<char> {
        self.rest.chars().next()
    }

    pub fn advance(&mut self) -> Option<char> {
        let character = self.peek()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    pub fn eat(&mut self, expected: char) -> bool {
        let is_next = self.peek() == Some(expected);
        if is_next {
            self.advance();
        }
        is_next
    }

    pub fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest.trim_start_matches(belongs);
        let taken = &self.rest[..self.rest.len() - rest.len()];
        self.rest = rest;
        taken
    }

    pub fn skip_spaces(&mut self) {
        self.take_while(is_space);
    }

    /// A lexeme, quoted or not. It is never empty.
    pub fn lexeme(&mut self) -> Result<String> {
        let lexeme = if self.eat('\'') {
            self.quoted_lexeme()?
        } else {
            self.bare_lexeme()?
        };
        if lexeme.is_empty() {
            return Err(self.syntax_error());
        }
        Ok(lexeme)
    }

    fn quoted_lexeme(&mut self) -> Result<String> {
        let mut lexeme = String::new();
        loop {
            match self.advance() {
                None => return Err(self.syntax_error()),
                Some('\\') => lexeme.push(self.escaped()?),
                Some('\'') if !self.eat('\'') => return Ok(lexeme),
                Some(character) => lexeme.push(character),
            }
        }
    }

    fn bare_lexeme(&mut self) -> Result<String> {
        let mut lexeme = String::new();
        while let Some(character) = self.peek() {
            let is_end = is_space(character)
                || (character == ':' && !lexeme.is_empty())
                || (self.ty == Type::TSQUERY && is_operator(character));
            if is_end {
                break;
            }
            self.advance();
            lexeme.push(if character == '\\' {
                self.escaped()?
            } else {
                character
            });
        }
        Ok(lexeme)
    }

    fn escaped(&mut self) -> Result<char> {
        self.advance().ok_or_else(|| {
            Error::syntax(format!("there is no escaped character: \"{}\"", self.whole))
        })
    }
}

/// Reads big-endian numbers, and strings that end in a zero byte.
pub(crate) struct Bytes<'a>(pub &'a [u8]);

pub(super) fn malformed(reason: &str) -> Error {
    error!(
        INVALID_BINARY_REPRESENTATION,
        "invalid text search value: {reason}"
    )
}

impl<'a> Bytes<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*taken)
    }

    pub(super) fn u8(&mut self) -> Result<u8> {
        self.take().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16> {
        self.take().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32> {
        self.take().map(u32::from_be_bytes)
    }

    pub(super) fn string(&mut self) -> Result<&'a [u8]> {
        let end = memchr::memchr(0, self.0).ok_or_else(cut_short)?;
        let string = &self.0[..end];
        self.0 = &self.0[end + 1..];
        Ok(string)
    }
}

fn cut_short() -> Error {
    error!(PROTOCOL_VIOLATION, "insufficient data left in message")
}
