//! Tokens as PostgreSQL's lexer sees them, made from `sqlparser`'s.
//!
//! Kinds and values are `sqlparser`'s. What is added here is what it leaves out or gets wrong: folding
//! and cutting names, strings with escapes or continued on another line, and where an operator ends.

use std::borrow::Cow;
use std::ops::Range;
use std::vec;

use lockpoint_types::identifier::{self, NAME_BYTES_MAX};
use lockpoint_types::io::number::leading_number;
use lockpoint_types::{Error, Result, bail};
use sqlparser::tokenizer::Token as Scanned;

use super::escape;
use super::scan::{self, Piece};

/// Tokens and trees take some tens of bytes for each byte of text, so text is bounded well below a message's limit.
const MAX_SOURCE_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    /// An identifier or keyword without quotes, in lower case.
    Word,
    QuotedWord,
    /// Any form of string, with its quoting and escapes resolved.
    String,
    /// With its leading `b` or `x`.
    BitString,
    Number,
    /// The digits of `$n`.
    Parameter,
    Operator,
    /// `( ) [ ] , ; . : :: := => ..`, or a character with no meaning in SQL.
    Punctuation,
    /// Only in stored SQL: a [`crate::stored::Reference`].
    Reference,
    End,
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: Cow<'a, str>,
    /// The token's bytes in the source.
    pub at: u32,
    pub end: u32,
}

impl Token<'_> {
    /// The text if the grammar may match on it; empty for anything quoted and for numbers.
    pub fn syntax(&self) -> &str {
        match self.kind {
            TokenKind::Word | TokenKind::Operator | TokenKind::Punctuation => &self.text,
            _ => "",
        }
    }

    pub(super) fn ends_statement(&self) -> bool {
        self.kind == TokenKind::End || self.syntax() == ";"
    }
}

/// What a backslash is in a string without an `E` before it: the setting `standard_conforming_strings`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Backslashes {
    #[default]
    Ordinary,
    Escape,
}

/// The last token is always [`TokenKind::End`].
pub fn tokenize(sql: &str) -> Result<Vec<Token<'_>>> {
    tokenize_with(sql, Backslashes::Ordinary)
}

pub fn tokenize_with(sql: &str, backslashes: Backslashes) -> Result<Vec<Token<'_>>> {
    if sql.len() > MAX_SOURCE_BYTES {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "SQL text of {} bytes is longer than the limit of {MAX_SOURCE_BYTES}",
            sql.len()
        );
    }
    let pieces = scan::pieces(sql, backslashes)?;
    let mut lexer = Lexer {
        sql,
        backslashes,
        tokens: Vec::with_capacity(pieces.len() + 1),
        rest: pieces.into_iter(),
        start: 0,
        end: 0,
    };
    while let Some(piece) = lexer.rest.next() {
        lexer
            .read(piece)
            .map_err(|error| error.at(lexer.start as u32))?;
    }
    lexer.push_at(TokenKind::End, "", sql.len()..sql.len());
    Ok(lexer.tokens)
}

struct Lexer<'a> {
    sql: &'a str,
    backslashes: Backslashes,
    rest: vec::IntoIter<Piece>,
    /// The bytes of the token that is being read. It grows as pieces are taken.
    start: usize,
    end: usize,
    tokens: Vec<Token<'a>>,
}

impl<'a> Lexer<'a> {
    fn peek(&self) -> Option<&Piece> {
        self.rest.as_slice().first()
    }

    /// Adds the next piece to the token, if it is wanted.
    fn take_if(&mut self, wanted: impl FnOnce(&Self, &Piece) -> bool) -> Option<Piece> {
        if !wanted(self, self.peek()?) {
            return None;
        }
        let piece = self.rest.next()?;
        self.end = piece.end;
        Some(piece)
    }

    /// Adds the next piece to the token, if it touches it and is wanted.
    fn take_touching(&mut self, wanted: impl FnOnce(&str) -> bool) -> Option<Piece> {
        self.take_if(|lexer, next| next.start == lexer.end && wanted(lexer.text_of(next)))
    }

    /// The token's text so far, as it was written.
    fn text(&self) -> &'a str {
        &self.sql[self.start..self.end]
    }

    fn text_of(&self, piece: &Piece) -> &'a str {
        &self.sql[piece.start..piece.end]
    }

    fn push(&mut self, kind: TokenKind, text: impl Into<Cow<'a, str>>) {
        self.push_at(kind, text, self.start..self.end);
    }

    fn push_at(&mut self, kind: TokenKind, text: impl Into<Cow<'a, str>>, bytes: Range<usize>) {
        self.tokens.push(Token {
            kind,
            text: text.into(),
            at: bytes.start as u32,
            end: bytes.end as u32,
        });
    }

    fn read(&mut self, piece: Piece) -> Result<()> {
        self.start = piece.start;
        self.end = piece.end;
        match piece.token {
            Scanned::Word(word) if word.quote_style.is_some() => self.quoted_word(word.value)?,
            Scanned::Word(word) => self.word(word.value)?,
            // To PostgreSQL, `b"x"` is two names.
            Scanned::DoubleQuotedByteStringLiteral(name) => {
                self.push_at(TokenKind::Word, "b", piece.start..piece.start + 1);
                self.start += 1;
                self.quoted_word(name)?;
            }
            Scanned::Number(digits, false) if !self.touches_word() => {
                self.push(TokenKind::Number, digits);
            }
            // The value that comes with `X'..'` has had backslashes taken out, which are bad digits.
            Scanned::HexStringLiteral(_) if self.text().starts_with(['x', 'X']) => {
                let digits = &self.sql[piece.start + 2..piece.end - 1];
                let value = self.continued(format!("x{digits}"));
                self.push(TokenKind::BitString, value);
            }
            Scanned::Number(..) | Scanned::HexStringLiteral(_) => self.number_in_pieces()?,
            Scanned::SingleQuotedByteStringLiteral(digits) => {
                let value = self.continued(format!("b{digits}"));
                self.push(TokenKind::BitString, value);
            }
            Scanned::SingleQuotedString(_) if self.backslashes == Backslashes::Escape => {
                self.escape_string(Some(piece))?
            }
            Scanned::SingleQuotedString(first) => {
                let value = self.continued(first);
                self.push(TokenKind::String, value);
            }
            Scanned::DollarQuotedString(string) => self.push(TokenKind::String, string.value),
            Scanned::Placeholder(name) if name.starts_with('$') => self.parameter()?,
            Scanned::Period => {
                self.take_touching(|next| next == ".");
                self.push(TokenKind::Punctuation, self.text());
            }
            _ if self.text().starts_with(is_operator_character) => self.operators()?,
            _ => self.push(TokenKind::Punctuation, self.text()),
        }
        Ok(())
    }

    /// A number in another base or with underscores, which `sqlparser` takes for several tokens.
    fn number_in_pieces(&mut self) -> Result<()> {
        if let Some(number) = leading_number(&self.sql[self.start..])? {
            let end = self.start + number.length;
            while self.take_if(|_, next| next.start < end).is_some() {}
            if self.end == end && !self.touches_word() {
                self.push(TokenKind::Number, number.decimal);
                return Ok(());
            }
        }
        bail!(
            SYNTAX_ERROR,
            "trailing junk after numeric literal at or near \"{}\"",
            self.text()
        )
    }

    fn touches_word(&self) -> bool {
        self.peek().is_some_and(|next| {
            next.start == self.end && self.text_of(next).starts_with(scan::starts_name)
        })
    }

    /// A word, or the prefix of a string or quoted name.
    fn word(&mut self, mut word: String) -> Result<()> {
        word.make_ascii_lowercase();
        match (word.as_str(), &self.sql.as_bytes()[self.end..]) {
            ("e", [b'\'', ..]) => {
                let first = self.take_touching(|_| true);
                self.escape_string(first)?;
            }
            ("u", [b'&', b'\'', ..]) if self.backslashes == Backslashes::Escape => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "unsafe use of string constant with Unicode escapes"
                )
            }
            ("u", [b'&', b'\'' | b'"', ..]) => self.unicode_literal()?,
            ("n", [b'\'', ..]) => self.push(TokenKind::Word, "nchar"),
            _ => self.push(TokenKind::Word, truncated(word)),
        }
        Ok(())
    }

    fn quoted_word(&mut self, name: String) -> Result<()> {
        if name.is_empty() {
            bail!(
                SYNTAX_ERROR,
                "zero-length delimited identifier at or near \"\"\"\""
            );
        }
        self.push(TokenKind::QuotedWord, truncated(name));
        Ok(())
    }

    /// The next string, if only white space with a line break parts it from this one.
    fn continuation(&mut self) -> Option<Piece> {
        self.take_if(|lexer, next| {
            let gap = &lexer.sql[lexer.end..next.start];
            matches!(next.token, Scanned::SingleQuotedString(_))
                && gap.contains(['\n', '\r'])
                && !gap.lines().any(|line| line.trim_start().starts_with("/*"))
        })
    }

    /// A string's value, with those of the strings that continue it on later lines.
    fn continued(&mut self, mut value: String) -> String {
        while let Some(next) = self.continuation() {
            if let Scanned::SingleQuotedString(more) = next.token {
                value += &more;
            }
        }
        value
    }

    /// `E'..'`, from its first quote. Its value comes from the text, as `sqlparser`'s escapes are not PostgreSQL's.
    fn escape_string(&mut self, mut part: Option<Piece>) -> Result<()> {
        let mut written = String::new();
        while let Some(piece) = part {
            written += &self.sql[piece.start + 1..piece.end - 1];
            part = self.continuation();
        }
        self.push(TokenKind::String, escape::backslashes(&written)?);
        Ok(())
    }

    /// The rest of `U&'..'` or `U&".."`.
    fn unicode_literal(&mut self) -> Result<()> {
        self.take_touching(|next| next == "&");
        match self.take_touching(|_| true).map(|piece| piece.token) {
            Some(Scanned::Word(name)) => {
                let name = escape::unicode(&name.value, self.escape_character()?)?;
                self.quoted_word(name)
            }
            Some(Scanned::SingleQuotedString(first)) => {
                let written = self.continued(first);
                let value = escape::unicode(&written, self.escape_character()?)?;
                self.push(TokenKind::String, value);
                Ok(())
            }
            _ => Err(Error::syntax("invalid Unicode literal")),
        }
    }

    /// The character of an optional `UESCAPE 'c'`.
    fn escape_character(&mut self) -> Result<char> {
        let keyword =
            self.take_if(|lexer, next| lexer.text_of(next).eq_ignore_ascii_case("uescape"));
        if keyword.is_none() {
            return Ok('\\');
        }
        let literal = self.take_if(|_, _| true).map(|piece| piece.token);
        let Some(Scanned::SingleQuotedString(value)) = literal else {
            bail!(
                SYNTAX_ERROR,
                "UESCAPE must be followed by a simple string literal"
            );
        };
        match *value.as_bytes() {
            [escape] if !escape.is_ascii_hexdigit() && !b"+'\" \t\n\r".contains(&escape) => {
                Ok(escape as char)
            }
            _ => Err(Error::syntax("invalid Unicode escape character")),
        }
    }

    /// `$1`. Anything else that starts with a dollar is left for the grammar to refuse.
    fn parameter(&mut self) -> Result<()> {
        let text = self.text();
        let digits = &text[1..];
        if !digits.starts_with(|ch: char| ch.is_ascii_digit()) {
            self.push(TokenKind::Punctuation, text);
        } else if digits.bytes().all(|byte| byte.is_ascii_digit()) {
            self.push(TokenKind::Parameter, digits);
        } else {
            bail!(
                SYNTAX_ERROR,
                "trailing junk after parameter at or near \"{text}\""
            );
        }
        Ok(())
    }

    /// Joins a run of operator characters, and splits it by PostgreSQL's rule: an operator made only
    /// of SQL's own characters cannot end in `+` or `-`, so `a>=-1` compares with a negative number.
    fn operators(&mut self) -> Result<()> {
        while self
            .take_touching(|next| next.starts_with(is_operator_character))
            .is_some()
        {}
        let run = self.text();
        let extended = run.contains(['~', '!', '@', '#', '^', '&', '|', '`', '?', '%']);
        let length = if extended {
            run.len()
        } else {
            run.trim_end_matches(['+', '-']).len().max(1)
        };
        let first = self.start..self.start + length;
        let signs = first.end..self.end;
        match &run[..length] {
            "=>" => self.push_at(TokenKind::Punctuation, "=>", first),
            "!=" => self.push_at(TokenKind::Operator, "<>", first),
            _ if length > NAME_BYTES_MAX => bail!(SYNTAX_ERROR, "operator too long"),
            symbol => self.push_at(TokenKind::Operator, symbol, first),
        }
        for sign in signs {
            self.push_at(TokenKind::Operator, &self.sql[sign..=sign], sign..sign + 1);
        }
        Ok(())
    }
}

fn truncated(mut name: String) -> String {
    name.truncate(identifier::truncate(&name).len());
    name
}

fn is_operator_character(ch: char) -> bool {
    "+-*/<>=~!@#^&|`?%".contains(ch)
}
