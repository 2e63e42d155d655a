//! Reading JSON text: checking it, finding the parts of it, and building a tree from it.

use std::str::FromStr;

use super::Jsonb;
use crate::io::scalar::hex_number;
use crate::string::{split_digits, split_while};
use crate::value::check_nesting;
use crate::{Error, Numeric, Result, Text, check_size, error};

pub(crate) fn validate(text: &str) -> Result<()> {
    let mut parser = Parser::new(text);
    parser.skip_value()?;
    parser.end()
}

impl FromStr for Jsonb {
    type Err = Error;

    fn from_str(text: &str) -> Result<Jsonb> {
        let mut parser = Parser::new(text);
        let json = parser.value()?;
        parser.end().map(|()| json)
    }
}

pub(super) struct Parser<'a> {
    /// Never starts with white space.
    rest: &'a str,
    depth: usize,
    /// The values built so far. A tree takes many times the memory of its text.
    nodes: usize,
}

fn invalid(detail: impl Into<String>) -> Error {
    error!(
        INVALID_TEXT_REPRESENTATION,
        "invalid input syntax for type json"
    )
    .detail(detail)
}

fn is_white_space(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r')
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Parser<'a> {
        Parser {
            rest: text.trim_start_matches(is_white_space),
            depth: 0,
            nodes: 0,
        }
    }

    fn advance_to(&mut self, rest: &'a str) {
        self.rest = rest.trim_start_matches(is_white_space);
    }

    fn eat(&mut self, mark: char) -> bool {
        self.rest
            .strip_prefix(mark)
            .map(|rest| self.advance_to(rest))
            .is_some()
    }

    fn expected(&self, what: &str) -> Error {
        match self.rest.chars().next() {
            Some(first) => {
                let word = split_while(self.rest, char::is_alphanumeric).0;
                invalid(format!(
                    "Expected {what}, but found \"{}\".",
                    &self.rest[..word.len().max(first.len_utf8())]
                ))
            }
            None => invalid("The input string ended unexpectedly."),
        }
    }

    fn end(&self) -> Result<()> {
        if self.rest.is_empty() {
            Ok(())
        } else {
            Err(self.expected("end of input"))
        }
    }

    /// Calls `item` at each item of the array or object that starts here, and which `close` ends.
    fn list(&mut self, close: char, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.advance_to(&self.rest[1..]);
        self.depth += 1;
        check_nesting(self.depth)?;
        let mut is_first = true;
        while !self.eat(close) {
            if !std::mem::take(&mut is_first) && !self.eat(',') {
                return Err(self.expected(&format!("\",\" or \"{close}\"")));
            }
            item(self)?;
        }
        self.depth -= 1;
        Ok(())
    }

    pub fn elements<T>(&mut self, element: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut elements = Vec::new();
        self.list(']', |parser| {
            element(parser).map(|element| elements.push(element))
        })?;
        Ok(elements)
    }

    pub fn members<T>(&mut self, value: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<(Text, T)>> {
        let mut members = Vec::new();
        self.list('}', |parser| {
            members.push((unescape(parser.key()?)?, value(parser)?));
            Ok(())
        })?;
        Ok(members)
    }

    fn key(&mut self) -> Result<&'a str> {
        let key = if self.rest.starts_with('"') {
            self.string()?
        } else {
            return Err(self.expected("string"));
        };
        if self.eat(':') {
            Ok(key)
        } else {
            Err(self.expected("\":\""))
        }
    }

    /// Checks a value, and returns its text.
    pub fn skip_value(&mut self) -> Result<&'a str> {
        let start = self.rest;
        match start.bytes().next() {
            Some(b'[') => self.list(']', |parser| parser.skip_value().map(drop))?,
            Some(b'{') => self.list('}', |parser| {
                parser.key().and_then(|_| parser.skip_value()).map(drop)
            })?,
            Some(b'"') => drop(self.string()?),
            _ => drop(self.literal()?),
        }
        Ok(start[..start.len() - self.rest.len()].trim_end_matches(is_white_space))
    }

    fn value(&mut self) -> Result<Jsonb> {
        self.nodes += 1;
        check_size(self.nodes * size_of::<Jsonb>())?;
        Ok(match self.rest.bytes().next() {
            Some(b'[') => Jsonb::Array(self.elements(Parser::value)?.into()),
            Some(b'{') => Jsonb::object(self.members(Parser::value)?),
            Some(b'"') => Jsonb::String(unescape(self.string()?)?),
            _ => match self.literal()? {
                "null" => Jsonb::Null,
                "true" => Jsonb::Bool(true),
                "false" => Jsonb::Bool(false),
                number => {
                    let number: Numeric = number.parse()?;
                    self.nodes += number.heap_size() / size_of::<Jsonb>();
                    Jsonb::Number(number)
                }
            },
        })
    }

    /// A number, `true`, `false` or `null`.
    fn literal(&mut self) -> Result<&'a str> {
        let (word, rest) = split_while(self.rest, |c| {
            c.is_alphanumeric() || matches!(c, '-' | '+' | '.' | '_')
        });
        match word {
            "" => return Err(self.expected("JSON value")),
            "true" | "false" | "null" => {}
            _ if is_number(word) => {}
            _ => return Err(invalid(format!("Token \"{word}\" is invalid."))),
        }
        self.advance_to(rest);
        Ok(word)
    }

    /// Checks a string, and returns what is between its quotes.
    fn string(&mut self) -> Result<&'a str> {
        let text = self.rest;
        let bytes = self.rest.as_bytes();
        let mut position = 1;
        loop {
            position += match bytes[position..] {
                [b'"', ..] => break,
                [
                    b'\\',
                    b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't',
                    ..,
                ] => 2,
                [b'\\', b'u', ..]
                    if text
                        .get(position + 2..position + 6)
                        .and_then(hex_number)
                        .is_some() =>
                {
                    6
                }
                [b'\\', b'u', ..] => {
                    return Err(invalid(
                        "\"\\u\" must be followed by four hexadecimal digits.",
                    ));
                }
                [b'\\', _, ..] => {
                    return Err(invalid("A string holds an invalid escape sequence."));
                }
                [byte @ ..0x20, ..] => {
                    return Err(invalid(format!(
                        "Character with value {byte:#04x} must be escaped."
                    )));
                }
                [_, ..] => 1,
                [] => return Err(invalid("A string is not closed.")),
            };
        }
        self.advance_to(&text[position + 1..]);
        Ok(&text[1..position])
    }
}

pub(crate) fn is_number(text: &str) -> bool {
    fn after_digits(text: &str) -> Option<&str> {
        Some(split_digits(text))
            .filter(|(digits, _)| !digits.is_empty())
            .map(|(_, rest)| rest)
    }
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let rest = unsigned
        .strip_prefix('0')
        .or_else(|| after_digits(unsigned));
    let rest = rest.and_then(|rest| rest.strip_prefix('.').map_or(Some(rest), after_digits));
    let rest = rest.and_then(|rest| match rest.strip_prefix(['e', 'E']) {
        Some(exponent) => after_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent)),
        None => Some(rest),
    });
    rest == Some("")
}

/// The text that the inside of a checked string stands for.
pub(super) fn unescape(mut rest: &str) -> Result<Text> {
    let mut text = Text::new();
    while let Some((plain, escaped)) = rest.split_once('\\') {
        text.push_str(plain);
        let (letter, after) = escaped.split_at(1);
        rest = after;
        text.push(match letter {
            "b" => '\u{8}',
            "f" => '\u{c}',
            "n" => '\n',
            "r" => '\r',
            "t" => '\t',
            "u" => unicode_escape(&mut rest)?,
            _ => char::from(letter.as_bytes()[0]),
        });
    }
    if text.is_empty() {
        return Ok(rest.into());
    }
    text.push_str(rest);
    Ok(text)
}

/// Takes the digits of a `\u` escape, and the whole of a second one if the two are a surrogate pair.
fn unicode_escape(rest: &mut &str) -> Result<char> {
    let unit = |text: &str| text.get(..4).and_then(hex_number).map(|unit| unit as u16);
    let units = [unit(rest), rest[4..].strip_prefix("\\u").and_then(unit)];
    match char::decode_utf16(units.into_iter().flatten()).next() {
        Some(Ok('\0')) => Err(error!(
            UNTRANSLATABLE_CHARACTER,
            "unsupported Unicode escape sequence"
        )
        .detail("\\u0000 cannot be converted to text.")),
        Some(Ok(character)) => {
            *rest = &rest[character.len_utf16() * 6 - 2..];
            Ok(character)
        }
        _ => Err(invalid(
            "Unicode surrogates must come in pairs, the high one first.",
        )),
    }
}
