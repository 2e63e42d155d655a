//! `hstore` as text: `"key"=>"value", "other"=>NULL`.

use super::array::push_quoted;
use crate::string::is_space;
use crate::{Error, Jsonb, Result, Text};

pub(crate) fn parse(text: &str) -> Result<Jsonb> {
    let mut pairs = Vec::new();
    let mut rest = text.trim_start_matches(is_space);
    while !rest.is_empty() {
        let pair = take_pair(&mut rest);
        pairs.push(
            pair.ok_or_else(|| Error::syntax(format!("syntax error in hstore: \"{text}\"")))?,
        );
    }
    // Of pairs with one key, the first wins.
    pairs.reverse();
    Ok(Jsonb::object(pairs))
}

fn take_pair(rest: &mut &str) -> Option<(Text, Jsonb)> {
    let (key, _) = take_word(rest, '=')?;
    *rest = rest.strip_prefix("=>")?.trim_start_matches(is_space);
    let (value, is_quoted) = take_word(rest, ',')?;
    if !rest.is_empty() {
        *rest = rest.strip_prefix(',')?.trim_start_matches(is_space);
    }
    Some((
        key,
        if !is_quoted && value.eq_ignore_ascii_case("null") {
            Jsonb::Null
        } else {
            Jsonb::String(value)
        },
    ))
}

/// Takes a key or value and the white space after it, and says whether it was quoted.
fn take_word(rest: &mut &str, terminator: char) -> Option<(Text, bool)> {
    let is_quoted = rest.starts_with('"');
    let mut characters = rest[usize::from(is_quoted)..].chars();
    let mut word = Text::new();
    while is_quoted
        || characters
            .as_str()
            .starts_with(|next| next != terminator && !is_space(next))
    {
        match characters.next()? {
            '"' if is_quoted => break,
            '\\' => word.push(characters.next()?),
            character => word.push(character),
        }
    }
    *rest = characters.as_str().trim_start_matches(is_space);
    (is_quoted || !word.is_empty()).then_some((word, is_quoted))
}

pub(super) fn text(pairs: &Jsonb) -> String {
    let mut out = String::new();
    for (key, value) in pairs.as_members() {
        out.push_str(if out.is_empty() { "" } else { ", " });
        push_quoted(key, &mut out);
        out.push_str("=>");
        match value.as_string() {
            Some(value) => push_quoted(value, &mut out),
            None => out.push_str("NULL"),
        }
    }
    out
}
