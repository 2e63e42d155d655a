//! Cutting a path into tokens.

use crate::io::scalar::hex_number;
use crate::string::{is_space, split_while};
use crate::{Error, Numeric, Result, Text, bail, error};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Symbol(&'static str),
    Word(Text),
    String(Text),
    Variable(Text),
    Number(Numeric),
}

/// Each comes before those that are a prefix of it.
const SYMBOLS: &str = "&& || ** <= >= == <> != ? % $ . [ ] { } ( ) | & ! = < > @ # , * : - + /";

fn is_word_character(character: char) -> bool {
    !is_space(character) && character != '"' && !SYMBOLS.contains(character)
}

pub(super) fn syntax_error(near: impl std::fmt::Display) -> Error {
    Error::syntax(format!("syntax error {near} of jsonpath input"))
}

pub(super) fn tokenize(mut rest: &str) -> Result<Vec<Token>> {
    let mut tokens = Vec::new();
    loop {
        rest = rest.trim_start_matches(is_space);
        let mut characters = rest.chars();
        let Some(first) = characters.next() else {
            return Ok(tokens);
        };
        let after_first = characters.as_str();
        let (token, after) = match (first, characters.next()) {
            ('/', Some('*')) => {
                rest = rest[2..]
                    .split_once("*/")
                    .ok_or_else(|| syntax_error("in a comment"))?
                    .1;
                continue;
            }
            ('0'..='9', _) | ('.', Some('0'..='9')) => number(rest)?,
            ('"', _) => {
                characters_of(after_first, true).map(|(text, rest)| (Token::String(text), rest))?
            }
            ('$', Some('"')) => {
                characters_of(&rest[2..], true).map(|(name, rest)| (Token::Variable(name), rest))?
            }
            ('$', Some(next)) if is_word_character(next) => characters_of(after_first, false)
                .map(|(name, rest)| (Token::Variable(name), rest))?,
            _ => match SYMBOLS.split(' ').find(|symbol| rest.starts_with(symbol)) {
                Some(symbol) => (Token::Symbol(symbol), &rest[symbol.len()..]),
                None => characters_of(rest, false).map(|(word, rest)| (Token::Word(word), rest))?,
            },
        };
        tokens.push(token);
        rest = after;
    }
}

/// What follows the digits at the start of `text`. Single underscores may stand between them.
fn after_digits(text: &str, radix: u32) -> &str {
    let is_digit = |character: char| character.is_digit(radix);
    let mut rest = text;
    while rest.starts_with(is_digit) {
        rest = rest.trim_start_matches(is_digit);
        match rest.strip_prefix('_') {
            Some(after) if after.starts_with(is_digit) => rest = after,
            _ => break,
        }
    }
    rest
}

fn after_decimal(text: &str) -> &str {
    let mut rest = text.strip_prefix('0').unwrap_or(after_digits(text, 10));
    if let Some(fraction) = rest.strip_prefix('.') {
        rest = after_digits(fraction, 10);
    }
    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        let after = after_digits(digits, 10);
        if after.len() < digits.len() {
            return after;
        }
    }
    rest
}

fn number(text: &str) -> Result<(Token, &str)> {
    let (radix, body) = match text.split_at_checked(2) {
        Some(("0x" | "0X", body)) => (16, body),
        Some(("0o" | "0O", body)) => (8, body),
        Some(("0b" | "0B", body)) => (2, body),
        _ => (10, text),
    };
    let rest = if radix == 10 {
        after_decimal(body)
    } else {
        after_digits(body, radix)
    };
    let digits = body[..body.len() - rest.len()].replace('_', "");
    if digits.is_empty() || rest.starts_with(is_word_character) {
        return Err(syntax_error("after a numeric literal"));
    }
    let number = if radix == 10 {
        digits.parse()?
    } else {
        let value = num_bigint::BigUint::parse_bytes(digits.as_bytes(), radix);
        value.unwrap_or_default().to_string().parse()?
    };
    Ok((Token::Number(number), rest))
}

/// Reads up to a closing quote, or else to the end of a word, and undoes escapes.
fn characters_of(text: &str, is_quoted: bool) -> Result<(Text, &str)> {
    let mut units: Vec<u16> = Vec::new();
    let mut characters = text.chars();
    while is_quoted || characters.as_str().starts_with(is_word_character) {
        let code = match characters
            .next()
            .ok_or_else(|| syntax_error("in a string at the end"))?
        {
            '"' => break,
            '\\' => {
                let (code, rest) = escape(characters.as_str())
                    .ok_or_else(|| syntax_error("in an escape sequence"))?;
                characters = rest.chars();
                code
            }
            character => character.into(),
        };
        match (char::from_u32(code), u16::try_from(code)) {
            (Some('\0'), _) => bail!(
                UNTRANSLATABLE_CHARACTER,
                "unsupported Unicode escape sequence"
            ),
            (Some(character), _) => units.extend_from_slice(character.encode_utf16(&mut [0; 2])),
            (None, Ok(surrogate)) => units.push(surrogate),
            (None, Err(_)) => return Err(Error::syntax("invalid Unicode code point")),
        }
    }
    let decoded = String::from_utf16(&units).map_err(|_| {
        error!(
            INVALID_TEXT_REPRESENTATION,
            "invalid input syntax for type jsonpath"
        )
        .detail("Unicode surrogates must come in pairs.")
    });
    Ok((decoded?.into(), characters.as_str()))
}

/// The code point that follows a backslash.
fn escape(text: &str) -> Option<(u32, &str)> {
    let mut characters = text.chars();
    let letter = characters.next()?;
    let rest = characters.as_str();
    let (digits, rest) = match (letter, rest.strip_prefix('{')) {
        ('u', Some(braced)) => {
            let (digits, rest) = split_while(braced, |digit| digit.is_ascii_hexdigit());
            (
                digits,
                rest.strip_prefix('}').filter(|_| digits.len() <= 6)?,
            )
        }
        ('u', None) => rest.split_at_checked(4)?,
        ('x', _) => rest.split_at_checked(2)?,
        _ => {
            return Some((
                "btnvfr"
                    .find(letter)
                    .map_or(letter.into(), |index| 8 + index as u32),
                rest,
            ));
        }
    };
    Some((hex_number(digits)?, rest))
}
