//! Helpers for strings. Positions and lengths in SQL count characters, and case maps one character to one.

use crate::{Result, error};

/// The white space that input functions skip.
pub(crate) fn is_space(character: char) -> bool {
    matches!(character, ' ' | '\t'..='\r')
}

pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(is_space)
}

pub(crate) fn lower_char(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

pub(crate) fn upper_char(character: char) -> char {
    let mut upper = character.to_uppercase();
    if upper.len() == 1 {
        upper.next().unwrap_or(character)
    } else {
        character
    }
}

pub(crate) fn lower(text: &str) -> String {
    if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        text.chars().map(lower_char).collect()
    }
}

pub(crate) fn upper(text: &str) -> String {
    if text.is_ascii() {
        text.to_ascii_uppercase()
    } else {
        text.chars().map(upper_char).collect()
    }
}

/// Splits `text` after `count` characters, or at its end if it has fewer.
pub(crate) fn split_chars(text: &str, count: usize) -> (&str, &str) {
    text.split_at(
        text.char_indices()
            .nth(count)
            .map_or(text.len(), |(offset, _)| offset),
    )
}

/// Splits off the leading run of characters that satisfy `accept`.
pub(crate) fn split_while(text: &str, accept: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(
        text.find(|character| !accept(character))
            .unwrap_or(text.len()),
    )
}

pub(crate) fn split_digits(text: &str) -> (&str, &str) {
    split_while(text, |character| character.is_ascii_digit())
}

/// Splits off an optional sign, and says whether it was a minus.
pub(crate) fn split_sign(text: &str) -> (bool, &str) {
    match text.strip_prefix('-') {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

pub(crate) fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Bytes as text, which must be UTF-8 without a zero byte.
pub(crate) fn from_utf8(bytes: &[u8]) -> Result<&str> {
    let invalid = |byte: u8| {
        error!(
            CHARACTER_NOT_IN_REPERTOIRE,
            "invalid byte sequence for encoding \"UTF8\": {byte:#04x}"
        )
    };
    let text = str::from_utf8(bytes).map_err(|error| invalid(bytes[error.valid_up_to()]))?;
    if bytes.contains(&0) {
        Err(invalid(0))
    } else {
        Ok(text)
    }
}

/// Consumes `prefix`, if the text starts with it.
pub(crate) fn eat(text: &mut &str, prefix: &str) -> bool {
    let Some(rest) = text.strip_prefix(prefix) else {
        return false;
    };
    *text = rest;
    true
}

pub(crate) fn eat_char(text: &mut &str, prefix: char) -> bool {
    eat(text, prefix.encode_utf8(&mut [0; 4]))
}
