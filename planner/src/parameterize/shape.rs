//! Splitting a text into its literals and the rest, in one pass and without the tokenizer.
//!
//! This only proposes where literals are. A literal varies only once the parser has found one token in its very place.

use std::ops::Range;

use lockpoint_types::{Env, Result, Type, Value, io};

/// A text without its numbers and strings.
pub struct Shape<'a> {
    pub text: &'a str,
    /// The text, with the [`Kind`] of each literal in its place.
    pub key: Vec<u8>,
    pub(super) literals: Vec<Literal>,
}

pub(super) struct Literal {
    pub bytes: Range<usize>,
    pub kind: Kind,
}

/// All that the choice of an operator or a function may depend on. No UTF-8 holds these bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Int4 = 0xF8,
    Int8,
    Numeric,
    String,
}

impl Kind {
    pub fn ty(self) -> Type {
        match self {
            Kind::Int4 => Type::INT4,
            Kind::Int8 => Type::INT8,
            Kind::Numeric => Type::NUMERIC,
            Kind::String => Type::UNKNOWN,
        }
    }
}

impl<'a> Shape<'a> {
    /// There is none for a text with a parameter, or with a string in any but the standard's plain form.
    pub fn of(text: &'a str) -> Option<Shape<'a>> {
        let bytes = text.as_bytes();
        let mut literals = Vec::new();
        let mut at = 0;
        while let Some(&byte) = bytes.get(at) {
            let start = at;
            let mut kind = None;
            at = match (byte, bytes.get(at + 1)) {
                (b'\'', _) if at > 0 && (is_in_name(bytes[at - 1]) || bytes[at - 1] == b'&') => {
                    return None;
                }
                (b'\'', _) => {
                    kind = Some(Kind::String);
                    end_of_quoted(bytes, at)?
                }
                (b'"', _) => end_of_quoted(bytes, at)?,
                (b'$' | 0, _) => return None,
                (b'-', Some(b'-')) => end_of_run(bytes, at, |byte| !b"\n\r".contains(&byte)),
                (b'/', Some(b'*')) => end_of_comment(bytes, at)?,
                (b'0'..=b'9', _) | (b'-', Some(b'0'..=b'9'))
                    if let Some(end) = end_of_number(bytes, at) =>
                {
                    kind = Some(kind_of_number(&text[start..end]));
                    end
                }
                _ if is_in_name(byte) => end_of_run(bytes, at, is_in_name),
                _ => at + 1,
            };
            if let Some(kind) = kind {
                let bytes = start..at;
                literals.push(Literal { bytes, kind });
            }
        }
        let mut key = Vec::with_capacity(bytes.len());
        let mut copied = 0;
        for literal in &literals {
            key.extend_from_slice(&bytes[copied..literal.bytes.start]);
            key.push(literal.kind as u8);
            copied = literal.bytes.end;
        }
        key.extend_from_slice(&bytes[copied..]);
        Some(Shape {
            text,
            key,
            literals,
        })
    }

    /// Each literal as it is written.
    pub fn literals(&self) -> impl Iterator<Item = &'a str> {
        (0..self.literals.len()).map(|position| self.written(position))
    }

    pub(super) fn written(&self, position: usize) -> &'a str {
        &self.text[self.literals[position].bytes.clone()]
    }

    pub(super) fn read(&self, position: usize, ty: Type, env: &dyn Env) -> Result<Value> {
        let written = self.written(position);
        if self.literals[position].kind != Kind::String {
            return io::parse_text(written, ty, -1, env);
        }
        let quoted = &written[1..written.len() - 1];
        if quoted.contains('\'') {
            io::parse_text(&quoted.replace("''", "'"), ty, -1, env)
        } else {
            io::parse_text(quoted, ty, -1, env)
        }
    }
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | 0x80..)
}

fn end_of_run(bytes: &[u8], start: usize, belongs: impl Fn(u8) -> bool) -> usize {
    let run = bytes[start..].iter().take_while(|byte| belongs(**byte));
    start + run.count()
}

fn end_of_quoted(bytes: &[u8], start: usize) -> Option<usize> {
    let quote = bytes[start];
    let mut at = start;
    while bytes.get(at) == Some(&quote) {
        at = end_of_run(bytes, at + 1, |byte| byte != quote && byte != 0);
        if *bytes.get(at)? != quote {
            return None;
        }
        at += 1;
    }
    Some(at)
}

fn end_of_comment(bytes: &[u8], start: usize) -> Option<usize> {
    let mut depth = 1;
    let mut at = start + 2;
    while depth > 0 {
        match bytes.get(at..at + 2)? {
            b"/*" => depth += 1,
            b"*/" => depth -= 1,
            _ => {
                at += 1;
                continue;
            }
        }
        at += 2;
    }
    Some(at)
}

/// None unless a plain decimal number starts here, with any sign that is sure to be its own.
fn end_of_number(bytes: &[u8], start: usize) -> Option<usize> {
    let digits = |from| end_of_run(bytes, from, |byte| byte.is_ascii_digit());
    let is_signed = bytes[start] == b'-';
    let mut end = digits(start + usize::from(is_signed));
    if let [b'.', b'0'..=b'9', ..] = bytes[end..] {
        end = digits(end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => end = digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => end = digits(end + 2),
        _ => {}
    }
    let (before, after) = (&bytes[..start], &bytes[end..]);
    let is_whole = !before.ends_with(b".")
        && (after.first()).is_none_or(|&next| next != b'.' && !is_in_name(next));
    (is_whole && (!is_signed || takes_sign(before, after))).then_some(end)
}

/// A minus may instead be part of an operator, as in `!=-`, or apply to a cast, which a comment may precede.
fn takes_sign(before: &[u8], after: &[u8]) -> bool {
    let stands_apart = match before {
        [.., b' ' | b'\n' | b'\t' | b'(' | b'[' | b','] => true,
        [.., last, b'='] => is_in_name(*last) || b" \")".contains(last),
        _ => false,
    };
    let next = &after[end_of_run(after, 0, |byte| byte <= b' ')..];
    stands_apart && ![b"::", b"--", b"/*"].iter().any(|it| next.starts_with(*it))
}

fn kind_of_number(written: &str) -> Kind {
    match written.parse::<i64>().map(i32::try_from) {
        Ok(Ok(_)) => Kind::Int4,
        Ok(Err(_)) => Kind::Int8,
        Err(_) => Kind::Numeric,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_numbers_and_strings_are_literals() {
        for (text, expected) in [
            ("a=-1 AND t1.b = 'it''s' OR 1.5e-3", "-1 'it''s' 1.5e-3"),
            ("a !=-1, b-2, -3::text, -4 /**/ ::text", "1 2 3 4"),
            ("0x1F, 1_000, .5, 1., \"a'1\"", ""),
            ("/* 1 /* ' */ 2 */ 3 -- 4\n5", "3 5"),
        ] {
            let found: Vec<_> = Shape::of(text).unwrap().literals().collect();
            assert_eq!(found.join(" "), expected, "{text}");
        }
        for text in ["E'a'", "U&'a'", "$$a$$", "$1", "'a", "'a''", "/*/", "'\0'"] {
            assert!(Shape::of(text).is_none(), "{text}");
        }
    }

    #[test]
    fn the_key_tells_the_types_of_numbers() {
        let key = |text| Shape::of(text).unwrap().key;
        assert_eq!(key("f(1, 'a')"), key("f(-2147483648, '')"));
        for other in ["f(2147483648, 'a')", "f(1.0, 'a')", "f('1', 'a')"] {
            assert_ne!(key("f(1, 'a')"), key(other));
        }
    }
}
