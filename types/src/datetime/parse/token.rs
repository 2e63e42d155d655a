//! Cutting date and time text into tokens.

use super::{Fault, Parsed};
use crate::string::{is_space, split_digits, split_while};

const TOKENS_MAX: usize = 25;
const TEXT_BYTES_MAX: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Digits, with at most one point.
    Number,
    /// Parts joined by `-`, `/` or `.`: a date, or else a zone such as `america/lima`.
    Joined,
    /// Digits with a colon.
    Clock,
    /// A sign and digits: an offset from UTC, or a signed part of an interval.
    Signed,
    Word,
}

pub(super) type Token<'a> = (Kind, &'a str);

/// The text in lower case, without the spaces that may follow a sign.
pub(super) fn normalize(text: &str) -> String {
    let mut normal = String::with_capacity(text.len());
    for character in text.chars() {
        if !(is_space(character) && normal.ends_with(['+', '-'])) {
            normal.push(character.to_ascii_lowercase());
        }
    }
    normal
}

/// Splits normalized text. Punctuation between tokens is dropped.
pub(super) fn tokenize(mut text: &str) -> Parsed<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let after_first = &text[first.len_utf8()..];
        let (kind, rest) = match first {
            '0'..='9' => after_digits(split_digits(text).1),
            '.' => (Kind::Number, split_digits(after_first).1),
            'a'..='z' => word(text),
            '+' | '-' if after_first.starts_with(is_digit) => (
                Kind::Signed,
                skip(after_first, |c| is_digit(c) || matches!(c, ':' | '.' | '-')),
            ),
            '+' | '-' if after_first.starts_with(is_letter) => {
                (Kind::Word, skip(after_first, is_letter))
            }
            '+' | '-' => return Err(Fault::Syntax),
            _ if is_space(first) || first.is_ascii_punctuation() => {
                text = after_first;
                continue;
            }
            _ => return Err(Fault::Syntax),
        };
        let token = &text[..text.len() - rest.len()];
        if tokens.len() == TOKENS_MAX || token.len() > TEXT_BYTES_MAX {
            return Err(Fault::Syntax);
        }
        tokens.push((kind, token));
        text = rest;
    }
    Ok(tokens)
}

/// Classifies a token that starts with digits by what follows them, and finds its end.
fn after_digits(text: &str) -> (Kind, &str) {
    match text.chars().next() {
        Some(':') => (
            Kind::Clock,
            skip(text, |c| is_digit(c) || c == ':' || c == '.'),
        ),
        Some(joint @ ('-' | '/' | '.')) => match split_digits(&text[1..]) {
            ("", rest) => (
                Kind::Joined,
                skip(rest, |c| c.is_ascii_alphanumeric() || c == joint),
            ),
            (_, rest) if rest.starts_with(joint) => {
                (Kind::Joined, skip(rest, |c| is_digit(c) || c == joint))
            }
            (_, rest) => (
                if joint == '.' {
                    Kind::Number
                } else {
                    Kind::Joined
                },
                rest,
            ),
        },
        _ => (Kind::Number, text),
    }
}

/// A word runs on into a date (`jan-02`) or a zone (`est5edt`), but a keyword stops at a digit (`t0405`).
fn word(text: &str) -> (Kind, &str) {
    let (letters, rest) = split_while(text, is_letter);
    let runs_on = rest.starts_with(['-', '/', '.'])
        || (rest.starts_with(|c| c == '+' || is_digit(c))
            && super::fields::keyword(letters).is_none());
    if runs_on {
        (
            Kind::Joined,
            skip(rest, |c| c.is_ascii_alphanumeric() || "+-/_.:".contains(c)),
        )
    } else {
        (Kind::Word, rest)
    }
}

fn skip(text: &str, accept: impl Fn(char) -> bool) -> &str {
    split_while(text, accept).1
}

pub(super) fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}

pub(super) fn is_letter(character: char) -> bool {
    character.is_ascii_lowercase()
}
