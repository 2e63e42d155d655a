//! Writing JSON text.

use std::fmt::{self, Write};

use super::Jsonb;

/// `text` as a JSON string.
pub(crate) fn quote(text: &str) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        f.write_char('"')?;
        let mut rest = text;
        while let Some(position) = rest
            .bytes()
            .position(|byte| byte < b' ' || byte == b'"' || byte == b'\\')
        {
            f.write_str(&rest[..position])?;
            match rest.as_bytes()[position] {
                0x08 => f.write_str("\\b")?,
                0x0C => f.write_str("\\f")?,
                b'\n' => f.write_str("\\n")?,
                b'\r' => f.write_str("\\r")?,
                b'\t' => f.write_str("\\t")?,
                byte @ (b'"' | b'\\') => write!(f, "\\{}", char::from(byte))?,
                byte => write!(f, "\\u{byte:04x}")?,
            }
            rest = &rest[position + 1..];
        }
        f.write_str(rest)?;
        f.write_char('"')
    })
}

/// On one line; or, in the alternate form `{:#}`, with each item on its own, indented.
impl fmt::Display for Jsonb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write(self, 0, f)
    }
}

fn write(json: &Jsonb, depth: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (open, close) = match json {
        Jsonb::Null => return f.write_str("null"),
        Jsonb::Bool(value) => return write!(f, "{value}"),
        Jsonb::Number(number) => return write!(f, "{number}"),
        Jsonb::String(text) => return write!(f, "{}", quote(text)),
        Jsonb::Array(_) => ('[', ']'),
        Jsonb::Object(_) => ('{', '}'),
    };
    let new_line = |depth: usize, f: &mut fmt::Formatter<'_>| {
        if f.alternate() {
            write!(f, "\n{:indent$}", "", indent = depth * 4)
        } else {
            Ok(())
        }
    };
    f.write_char(open)?;
    for (index, child) in json.children().enumerate() {
        if index > 0 {
            f.write_str(if f.alternate() { "," } else { ", " })?;
        }
        new_line(depth + 1, f)?;
        if let Some((key, _)) = json.as_members().get(index) {
            write!(f, "{}: ", quote(key))?;
        }
        write(child, depth + 1, f)?;
    }
    new_line(depth, f)?;
    f.write_char(close)
}
