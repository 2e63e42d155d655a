//! The default parser, which cuts a document into words, numbers, addresses, paths and markup.
//!
//! Every character is in some token. A hyphenated word and a URL are given whole, and then again in parts.

mod address;
mod markup;
mod token_type;

use std::collections::VecDeque;

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};

use crate::Oid;
use crate::collation::{Class, Letters};
pub use token_type::TokenType;

/// The OID of `pg_catalog.default`, the only parser.
pub const DEFAULT_PARSER: Oid = 3722;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub kind: TokenType,
    pub text: &'a str,
}

/// A token's kind and its length in bytes.
type Found = (TokenType, usize);

pub(crate) struct Tokens<'a> {
    rest: &'a str,
    letters: Letters,
    /// The parts of the URL that was last given.
    parts: VecDeque<Token<'a>>,
    /// The parts of a hyphenated word are being given.
    is_in_compound: bool,
    /// Within `<script>` or `<style>`, all but tags is blank.
    is_in_code: bool,
}

/// The length of the start of `text` whose characters all `belong`.
fn run(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.len() - text.trim_start_matches(belongs).len()
}

fn digits(text: &str) -> usize {
    run(text, |character| character.is_ascii_digit())
}

/// Accents and vowel signs continue a word, but do not start one.
fn is_mark(character: char) -> bool {
    !character.is_ascii()
        && GeneralCategoryGroup::Mark
            .contains(CodePointMapData::<GeneralCategory>::new().get(character))
}

/// Chooses among the kinds for ASCII letters, for any letters, and for letters with digits.
fn kind_of_word(word: &str, [ascii, letters, mixed]: [TokenType; 3]) -> TokenType {
    if word.bytes().any(|byte| byte.is_ascii_digit()) {
        mixed
    } else if word.is_ascii() {
        ascii
    } else {
        letters
    }
}

/// The length of a leading `.` and digits, or 0.
fn fraction(text: &str) -> usize {
    match text.strip_prefix('.').map(digits) {
        None | Some(0) => 0,
        Some(digits) => 1 + digits,
    }
}

/// The length of a leading exponent such as `e-3`, or 0.
fn exponent(text: &str) -> usize {
    let Some(signed) = text.strip_prefix(['e', 'E']) else {
        return 0;
    };
    let unsigned = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    match digits(unsigned) {
        0 => 0,
        digits => text.len() - unsigned.len() + digits,
    }
}

/// The number that `text` starts with, after a sign of `sign_length` bytes.
fn number(text: &str, sign_length: usize) -> Found {
    let whole = sign_length + digits(&text[sign_length..]);
    let mut end = whole + fraction(&text[whole..]);
    if end > whole && fraction(&text[end..]) > 0 {
        if sign_length > 0 {
            return (TokenType::Blank, sign_length);
        }
        while let length @ 1.. = fraction(&text[end..]) {
            end += length;
        }
        return (TokenType::Version, end);
    }
    match exponent(&text[end..]) {
        0 if end > whole => (TokenType::Float, end),
        0 if sign_length > 0 => (TokenType::Int, end),
        0 => (TokenType::Uint, end),
        length => (TokenType::Scientific, end + length),
    }
}

impl<'a> Tokens<'a> {
    pub fn new(document: &'a str, letters: Letters) -> Tokens<'a> {
        Tokens {
            rest: document,
            letters,
            parts: VecDeque::new(),
            is_in_compound: false,
            is_in_code: false,
        }
    }

    fn is_letter(&self, character: char) -> bool {
        match self.letters {
            _ if character.is_ascii() => character.is_ascii_alphabetic(),
            Letters::Ascii => true,
            _ => Class::Alphabetic.contains(character, Letters::Unicode),
        }
    }

    fn is_alphanumeric(&self, character: char) -> bool {
        character.is_ascii_digit() || self.is_letter(character)
    }

    fn continues_word(&self, character: char) -> bool {
        self.is_alphanumeric(character) || is_mark(character)
    }

    /// The length of the word that `text` starts with, or 0. Digits alone are no word.
    fn word_length(&self, text: &str) -> usize {
        let length = run(text, |character| self.continues_word(character));
        let is_word =
            length > digits(text) && text.starts_with(|first| self.is_alphanumeric(first));
        if is_word { length } else { 0 }
    }

    fn next_part_of_compound(&self) -> Option<Found> {
        if let Some(after) = self.rest.strip_prefix('-') {
            return after
                .starts_with(|next| self.continues_word(next))
                .then_some((TokenType::Blank, 1));
        }
        let length = self.word_length(self.rest);
        let kinds = [TokenType::AsciiPart, TokenType::Part, TokenType::NumPart];
        (length > 0).then(|| (kind_of_word(&self.rest[..length], kinds), length))
    }

    fn recognize(&mut self, first: char) -> Found {
        let text = self.rest;
        let found = match first {
            '<' => markup::tag(text, &mut self.is_in_code).map(|length| (TokenType::Tag, length)),
            _ if self.is_in_code => None,
            _ if self.is_alphanumeric(first) => Some(self.word_or_number()),
            '-' | '+' if digits(&text[1..]) > 0 => Some(number(text, 1)),
            '&' => markup::entity(text).map(|length| (TokenType::Entity, length)),
            '~' | '/' | '.' => address::path(text).map(|length| (TokenType::File, length)),
            _ => None,
        };
        found.unwrap_or_else(|| {
            let is_blank = |character| match character {
                '<' => false,
                _ if self.is_in_code => true,
                '-' | '+' | '&' | '/' => false,
                _ => !self.is_alphanumeric(character),
            };
            (
                TokenType::Blank,
                first.len_utf8() + run(&text[first.len_utf8()..], is_blank),
            )
        })
    }

    /// The token that starts with a letter or a digit. The readings are tried in order of precedence.
    fn word_or_number(&self) -> Found {
        let text = self.rest;
        let leading_digits = digits(text);
        let has_exponent = leading_digits > 0 && exponent(&text[leading_digits..]) > 0;
        if !has_exponent && let Some(found) = address::network(text) {
            return found;
        }
        let length = self.word_length(text);
        if length == 0 || has_exponent {
            let (kind, length) = number(text, 0);
            return match address::path(&text[length..]) {
                Some(path) if kind == TokenType::Uint && text[length..].starts_with('/') => {
                    (TokenType::File, length + path)
                }
                _ => (kind, length),
            };
        }
        let (word, after) = text.split_at(length);
        let kind = kind_of_word(
            word,
            [TokenType::AsciiWord, TokenType::Word, TokenType::NumWord],
        );
        let longer = match after.chars().next() {
            Some('-') => self.compound(length),
            _ if kind == TokenType::Word => None,
            Some('@') => {
                address::mail_domain(after).map(|domain| (TokenType::Email, length + domain))
            }
            Some('.' | '/') => {
                address::rest_of_path(after).map(|path| (TokenType::File, length + path))
            }
            _ if kind == TokenType::AsciiWord && after.starts_with("://") => {
                Some((TokenType::Protocol, length + 3))
            }
            _ => None,
        };
        longer.unwrap_or((kind, length))
    }

    /// The hyphenated word whose first part is `first_length` bytes long.
    fn compound(&self, first_length: usize) -> Option<Found> {
        let mut end = first_length;
        while let Some(length @ 1..) = self.rest[end..]
            .strip_prefix('-')
            .map(|part| self.word_length(part))
        {
            end += 1 + length;
        }
        let kinds = [
            TokenType::AsciiHyphenated,
            TokenType::Hyphenated,
            TokenType::NumHyphenated,
        ];
        (end > first_length).then(|| (kind_of_word(&self.rest[..end], kinds), end))
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        if let Some(part) = self.parts.pop_front() {
            return Some(part);
        }
        let first = self.rest.chars().next()?;
        let part = if self.is_in_compound {
            self.next_part_of_compound()
        } else {
            None
        };
        let (kind, length) = part.unwrap_or_else(|| self.recognize(first));
        self.is_in_compound = part.is_some() || kind.is_hyphenated();
        let (text, rest) = self.rest.split_at(length);
        if !kind.is_hyphenated() {
            self.rest = rest;
        }
        if kind == TokenType::Url
            && let Some(slash) = text.find('/')
        {
            let (host, path) = text.split_at(slash);
            self.parts.extend([
                Token {
                    kind: TokenType::Host,
                    text: host,
                },
                Token {
                    kind: TokenType::UrlPath,
                    text: path,
                },
            ]);
        }
        Some(Token { kind, text })
    }
}
