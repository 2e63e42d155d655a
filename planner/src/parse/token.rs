//! Tokens as PostgreSQL's lexer sees them, made from the pieces that [`super::scan`] cuts.

use std::borrow::Cow;

use lockpoint_types::identifier::{self, NAME_BYTES_MAX};
use lockpoint_types::{Error, Result, bail};

use super::scan::{self, Piece, Shape};
use super::string;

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
}

/// The last token is always [`TokenKind::End`].
pub fn tokenize(sql: &str) -> Result<Vec<Token<'_>>> {
    if sql.len() > MAX_SOURCE_BYTES {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "SQL text of {} bytes is longer than the limit of {MAX_SOURCE_BYTES}",
            sql.len()
        );
    }
    let pieces = scan::pieces(sql)?;
    let mut lexer = Lexer {
        sql,
        tokens: Vec::with_capacity(pieces.len() + 1),
        rest: &pieces,
    };
    while let Some(piece) = lexer.take() {
        lexer
            .read(piece)
            .map_err(|error| error.at(piece.start as u32))?;
    }
    lexer.push(TokenKind::End, "", sql.len(), sql.len());
    Ok(lexer.tokens)
}

struct Lexer<'a, 'p> {
    sql: &'a str,
    rest: &'p [Piece],
    tokens: Vec<Token<'a>>,
}

impl<'a> Lexer<'a, '_> {
    fn take(&mut self) -> Option<Piece> {
        self.rest.split_off_first().copied()
    }

    fn text(&self, piece: Piece) -> &'a str {
        &self.sql[piece.start..piece.end]
    }

    fn push(&mut self, kind: TokenKind, text: impl Into<Cow<'a, str>>, start: usize, end: usize) {
        self.tokens.push(Token {
            kind,
            text: text.into(),
            at: start as u32,
            end: end as u32,
        });
    }

    fn read(&mut self, piece: Piece) -> Result<()> {
        let text = self.text(piece);
        match piece.shape {
            Shape::Word => return self.word(piece),
            Shape::QuotedWord => {
                let name = string::unquote(text);
                return self.quoted_word(name, piece.start, piece.end);
            }
            Shape::Number => {
                let junk_follows = self
                    .rest
                    .first()
                    .is_some_and(|next| next.shape == Shape::Word && next.start == piece.end);
                if junk_follows || text.contains(['x', 'L']) {
                    bail!(
                        SYNTAX_ERROR,
                        "trailing junk after numeric literal at or near \"{text}\""
                    );
                }
                self.push(TokenKind::Number, text, piece.start, piece.end);
            }
            Shape::String if !text.starts_with('\'') => self.bit_string(
                'x',
                Piece {
                    start: piece.start + 1,
                    ..piece
                },
            ),
            Shape::String => {
                let (quoted, end) = self.continued(piece);
                let value = string::unquote_owned(quoted);
                self.push(TokenKind::String, value, piece.start, end);
            }
            Shape::DollarString => {
                let tag_length = text[1..].find('$').map_or(0, |dollar| dollar + 2);
                self.push(
                    TokenKind::String,
                    &text[tag_length..text.len() - tag_length],
                    piece.start,
                    piece.end,
                );
            }
            Shape::Other => return self.symbol(piece),
        }
        Ok(())
    }

    /// A word, or the prefix of a string or quoted name.
    fn word(&mut self, piece: Piece) -> Result<()> {
        let text = self.text(piece);
        let start = piece.start;
        match (text, &self.sql.as_bytes()[piece.end..], self.rest) {
            ("e" | "E", [b'\'', ..], [first, rest @ ..]) => {
                self.rest = rest;
                let (quoted, end) = self.continued(*first);
                self.push(
                    TokenKind::String,
                    string::unescape_backslashes(&quoted)?,
                    start,
                    end,
                );
            }
            ("b" | "B", [b'\'', ..], [first, rest @ ..]) => {
                self.rest = rest;
                self.bit_string('b', *first);
            }
            ("n" | "N", [b'\'', ..], _) => self.push(TokenKind::Word, "nchar", start, piece.end),
            ("u" | "U", [b'&', b'\'', ..], [_, first, rest @ ..]) => {
                self.rest = rest;
                let (quoted, end) = self.continued(*first);
                let (escape, end) = self.unicode_escape(end)?;
                self.push(
                    TokenKind::String,
                    string::unescape_unicode(&string::unquote(&quoted), escape)?,
                    start,
                    end,
                );
            }
            ("u" | "U", [b'&', b'"', ..], [_, name, rest @ ..]) => {
                self.rest = rest;
                let (escape, end) = self.unicode_escape(name.end)?;
                let name = string::unescape_unicode(&string::unquote(self.text(*name)), escape)?;
                return self.quoted_word(name.into(), start, end);
            }
            _ => {
                let name = identifier::truncate(text);
                let folded = match name.bytes().any(|byte| byte.is_ascii_uppercase()) {
                    true => Cow::Owned(name.to_ascii_lowercase()),
                    false => Cow::Borrowed(name),
                };
                self.push(TokenKind::Word, folded, start, piece.end);
            }
        }
        Ok(())
    }

    fn quoted_word(&mut self, mut name: Cow<'a, str>, start: usize, end: usize) -> Result<()> {
        if name.is_empty() {
            bail!(
                SYNTAX_ERROR,
                "zero-length delimited identifier at or near \"\"\"\""
            );
        }
        if name.len() > NAME_BYTES_MAX {
            name = identifier::truncate(&name).to_owned().into();
        }
        self.push(TokenKind::QuotedWord, name, start, end);
        Ok(())
    }

    fn bit_string(&mut self, radix: char, first: Piece) {
        let (quoted, end) = self.continued(first);
        self.push(
            TokenKind::BitString,
            format!("{radix}{}", string::unquote(&quoted)),
            first.start - 1,
            end,
        );
    }

    /// Joins a string with those that continue it on later lines. Returns them in one pair of quotes, and their end.
    fn continued(&mut self, first: Piece) -> (Cow<'a, str>, usize) {
        let mut quoted = Cow::Borrowed(self.text(first));
        let mut end = first.end;
        while let Some(&next) = self.rest.first()
            && self.text(next).starts_with('\'')
            && let gap = &self.sql[end..next.start]
            && gap.contains(['\n', '\r'])
            && !gap.lines().any(|line| line.trim_start().starts_with("/*"))
        {
            self.take();
            quoted.to_mut().pop();
            quoted.to_mut().push_str(&self.text(next)[1..]);
            end = next.end;
        }
        (quoted, end)
    }

    /// The character of an optional `UESCAPE 'c'`, and where the literal ends with it.
    fn unicode_escape(&mut self, end: usize) -> Result<(char, usize)> {
        if !self
            .rest
            .first()
            .is_some_and(|&next| self.text(next).eq_ignore_ascii_case("uescape"))
        {
            return Ok(('\\', end));
        }
        self.take();
        let Some(literal) = self.take().filter(|piece| piece.shape == Shape::String) else {
            bail!(
                SYNTAX_ERROR,
                "UESCAPE must be followed by a simple string literal"
            );
        };
        match *self.text(literal).as_bytes() {
            [b'\'', escape, b'\'']
                if !escape.is_ascii_hexdigit() && !b"+'\" \t\n\r".contains(&escape) =>
            {
                Ok((escape as char, literal.end))
            }
            _ => Err(Error::syntax("invalid Unicode escape character")),
        }
    }

    fn symbol(&mut self, piece: Piece) -> Result<()> {
        let text = self.text(piece);
        if let Some(digits) = text
            .strip_prefix('$')
            .filter(|rest| rest.starts_with(|ch: char| ch.is_ascii_digit()))
        {
            if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
                bail!(
                    SYNTAX_ERROR,
                    "trailing junk after parameter at or near \"{text}\""
                );
            }
            self.push(TokenKind::Parameter, digits, piece.start, piece.end);
        } else if text.starts_with(is_operator_character) {
            let mut end = piece.end;
            while let Some(&next) = self.rest.first()
                && next.start == end
                && self.text(next).starts_with(is_operator_character)
            {
                self.take();
                end = next.end;
            }
            self.operators(piece.start, end)?;
        } else if self.sql[piece.start..].starts_with("..") {
            self.take();
            self.push(TokenKind::Punctuation, "..", piece.start, piece.start + 2);
        } else {
            self.push(TokenKind::Punctuation, text, piece.start, piece.end);
        }
        Ok(())
    }

    /// Splits a run of operator characters. An operator made only of SQL's own characters cannot end in `+` or `-`,
    /// so `a>=-1` compares with a negative number.
    fn operators(&mut self, start: usize, end: usize) -> Result<()> {
        let run = &self.sql[start..end];
        let extended = run.contains(['~', '!', '@', '#', '^', '&', '|', '`', '?', '%']);
        let length = if extended {
            run.len()
        } else {
            run.trim_end_matches(['+', '-']).len().max(1)
        };
        match &run[..length] {
            "=>" => self.push(TokenKind::Punctuation, "=>", start, start + length),
            "!=" => self.push(TokenKind::Operator, "<>", start, start + length),
            _ if length > NAME_BYTES_MAX => bail!(SYNTAX_ERROR, "operator too long"),
            symbol => self.push(TokenKind::Operator, symbol, start, start + length),
        }
        for sign in start + length..end {
            self.push(TokenKind::Operator, &self.sql[sign..=sign], sign, sign + 1);
        }
        Ok(())
    }
}

fn is_operator_character(ch: char) -> bool {
    "+-*/<>=~!@#^&|`?%".contains(ch)
}
