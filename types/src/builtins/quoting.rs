//! Functions that write or read pieces of SQL: `format`, the `quote_*` family, `parse_ident` and `unistr`.

use super::text::{cast_to_text, length};
use crate::identifier::{quote, quote_literal};
use crate::io::scalar::hex_number;
use crate::string::{is_space, split_digits, split_while};
use crate::{Array, Call, Error, Result, Type, Value, bail, builtins, check_size, error, io};

/// Runs through a format string. The call's first argument is that string, so the others count from 1.
struct Formatter<'a> {
    rest: &'a str,
    call: &'a Call<'a>,
    last_argument: usize,
}

impl Formatter<'_> {
    fn run(mut self) -> Result<String> {
        let mut out = String::new();
        while let Some((literal, rest)) = self.rest.split_once('%') {
            self.rest = rest;
            out.push_str(literal);
            out.push_str(&if self.eat('%') {
                "%".to_owned()
            } else {
                self.specifier()?
            });
            check_size(out.len())?;
        }
        Ok(out + self.rest)
    }

    fn eat(&mut self, mark: char) -> bool {
        crate::string::eat_char(&mut self.rest, mark)
    }

    fn number(&mut self) -> Result<Option<i32>> {
        let (digits, rest) = split_digits(self.rest);
        self.rest = rest;
        let parse = |digits: &str| {
            digits
                .parse()
                .map_err(|_| error!(NUMERIC_VALUE_OUT_OF_RANGE, "number is out of range"))
        };
        Some(digits)
            .filter(|digits| !digits.is_empty())
            .map(parse)
            .transpose()
    }

    /// The `n` of an `n$`, if one comes next.
    fn position(&mut self) -> Result<Option<i32>> {
        if !split_digits(self.rest).1.starts_with('$') {
            return Ok(None);
        }
        let position = self.number()?.filter(|_| self.eat('$'));
        if position == Some(0) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "format specifies argument 0, but arguments are numbered from 1"
            );
        }
        Ok(position)
    }

    /// The text of the argument at `position`, or else of the next one.
    fn argument(&mut self, position: Option<i32>) -> Result<Option<String>> {
        self.last_argument = position.map_or(self.last_argument + 1, |position| position as usize);
        match self.call.args.get(self.last_argument) {
            Some(Value::Null) => Ok(None),
            Some(value) => {
                io::to_text(value, self.call.types[self.last_argument], self.call.env).map(Some)
            }
            None => bail!(INVALID_PARAMETER_VALUE, "too few arguments for format()"),
        }
    }

    /// Reads and applies `[position][flags][width]type`.
    fn specifier(&mut self) -> Result<String> {
        let position = self.position()?;
        let (flags, rest) = split_while(self.rest, |flag| flag == '-');
        self.rest = rest;
        let width: i32 = if self.eat('*') {
            let position = self.position()?;
            self.argument(position)?
                .map_or(Ok(0), |width| io::scalar::parse_integer(&width, Type::INT4))?
        } else {
            self.number()?.unwrap_or(0)
        };
        let text = match self.rest.chars().next() {
            Some('s') => self.argument(position)?.unwrap_or_default(),
            Some('L') => self
                .argument(position)?
                .map_or("NULL".to_owned(), |text| quote_literal(&text)),
            Some('I') => match self.argument(position)? {
                Some(name) => quote(&name).into_owned(),
                None => bail!(
                    NULL_VALUE_NOT_ALLOWED,
                    "null values cannot be formatted as an SQL identifier"
                ),
            },
            Some(other) => bail!(
                INVALID_PARAMETER_VALUE,
                "unrecognized format() type specifier \"{other}\""
            ),
            None => bail!(
                INVALID_PARAMETER_VALUE,
                "unterminated format() type specifier"
            ),
        };
        self.rest = &self.rest[1..];
        check_size(width.unsigned_abs() as usize)?;
        let padding = " ".repeat((width.abs() - length(&text)).max(0) as usize);
        Ok(if width < 0 || !flags.is_empty() {
            text + &padding
        } else {
            padding + &text
        })
    }
}

/// Unless `strict`, whatever follows the last name is ignored.
fn parse_ident(text: &str, strict: bool) -> Option<Vec<Value>> {
    let starts_name = |c: char| c.is_ascii_alphabetic() || c == '_' || !c.is_ascii();
    let mut names = Vec::new();
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(is_space);
        let mut name = String::new();
        if rest.starts_with(starts_name) {
            let (word, after) =
                split_while(rest, |c| starts_name(c) || c.is_ascii_digit() || c == '$');
            name = word.to_ascii_lowercase();
            rest = after;
        } else {
            while let Some(quoted) = rest.strip_prefix('"') {
                let (piece, after) = quoted.split_once('"')?;
                name.extend([piece, if after.starts_with('"') { "\"" } else { "" }]);
                rest = after;
            }
        }
        names.push(Some(name).filter(|name| !name.is_empty())?.into());
        match rest.trim_start_matches(is_space).strip_prefix('.') {
            Some(after) => rest = after,
            None => return (!strict || rest.chars().all(is_space)).then_some(names),
        }
    }
}

fn unistr(mut rest: &str) -> Result<String> {
    let mut units: Vec<u16> = Vec::new();
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let (skipped, digits) = match escape.bytes().next() {
            Some(b'\\') => (1, 0),
            Some(b'u') => (1, 4),
            Some(b'+') => (1, 6),
            Some(b'U') => (1, 8),
            _ => (0, 4),
        };
        let code = if digits == 0 {
            Some('\\'.into())
        } else {
            escape.get(skipped..skipped + digits).and_then(hex_number)
        };
        let code = code.ok_or_else(|| Error::syntax("invalid Unicode escape"))?;
        match char::from_u32(code) {
            _ if !(1..=0x10_FFFF).contains(&code) => {
                bail!(
                    INVALID_PARAMETER_VALUE,
                    "invalid Unicode code point: {code:04X}"
                )
            }
            Some(character) => units.extend_from_slice(character.encode_utf16(&mut [0; 2])),
            None => units.push(code as u16),
        }
        rest = &escape[skipped + digits..];
    }
    units.extend(rest.encode_utf16());
    String::from_utf16(&units).map_err(|_| Error::syntax("invalid Unicode surrogate pair"))
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn format(format: text) -> text { Formatter { rest: format, call, last_argument: 0 }.run() }
    stable fn format(format: text, _arguments: variadic<any>) -> text { Formatter { rest: format, call, last_argument: 0 }.run() }

    immutable fn quote_ident(name: text) -> text { quote(name).into_owned() }
    immutable fn quote_literal(text: text) -> text { quote_literal(text) }
    stable fn quote_literal(value: anyelement) -> text { quote_literal(&cast_to_text(value, call.types[0], call.env)?) }
    immutable fn quote_nullable(text: nullable<text>) -> text { text.map_or("NULL".to_owned(), quote_literal) }
    stable fn quote_nullable(value: nullable<anyelement>) -> text {
        match value {
            Some(value) => quote_literal(&cast_to_text(value, call.types[0], call.env)?),
            None => "NULL".to_owned(),
        }
    }

    immutable fn parse_ident(str: text, strict: bool = "true") -> text_array {
        match parse_ident(str, strict) {
            Some(names) => Array::list(Type::TEXT, names),
            None => bail!(INVALID_PARAMETER_VALUE, "string is not a valid identifier: \"{str}\""),
        }
    }
    immutable fn unistr(text: text) -> text { unistr(text) }
}
