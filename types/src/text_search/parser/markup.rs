//! XML's tags, comments and entities.

use super::{digits, run};
use crate::text_search::scan::is_space;

fn starts_name(character: char) -> bool {
    character.is_ascii_alphabetic() || matches!(character, ':' | '_')
}

fn name_length(text: &str) -> usize {
    run(text, |character| {
        character.is_alphanumeric() || matches!(character, ':' | '_' | '.' | '-')
    })
}

/// The length of the entity that `text` starts with, such as `&amp;` or `&#38;`.
pub(super) fn entity(text: &str) -> Option<usize> {
    let end = match text.as_bytes() {
        [_, b'#', b'x' | b'X', first, ..] if first.is_ascii_hexdigit() => {
            3 + run(&text[3..], |digit| digit.is_ascii_hexdigit())
        }
        [_, b'#', b'0'..=b'9', ..] => 2 + digits(&text[2..]),
        _ if text[1..].starts_with(starts_name) => 1 + name_length(&text[1..]),
        _ => return None,
    };
    text[end..].starts_with(';').then_some(end + 1)
}

/// The length of the tag or comment that `text` starts with. Notes whether it opens or closes a script or a style.
pub(super) fn tag(text: &str, is_in_code: &mut bool) -> Option<usize> {
    let name_start = match text.as_bytes() {
        [_, b'!', b'-', b'-', ..] => return text[4..].find("-->").map(|length| 4 + length + 3),
        [_, b'!', b'D' | b'd', ..] | [_, b'?', b'x', ..] => return end_of_attributes(text, 3),
        [_, b'/', first, ..] if first.is_ascii_alphabetic() => 2,
        _ if text[1..].starts_with(starts_name) => 1,
        _ => return None,
    };
    let name_end = name_start + name_length(&text[name_start..]);
    let after = &text[name_end..];
    if after.starts_with("/>") {
        return Some(name_end + 2);
    }
    if !after.starts_with(|next| next == '>' || is_space(next)) {
        return None;
    }
    let name = &text[name_start..name_end];
    if name.eq_ignore_ascii_case("script") || name.eq_ignore_ascii_case("style") {
        *is_in_code = name_start == 1;
    }
    end_of_attributes(text, name_end)
}

fn end_of_attributes(text: &str, start: usize) -> Option<usize> {
    let mut characters = text[start..].chars();
    loop {
        match characters.next()? {
            '>' => return Some(text.len() - characters.as_str().len()),
            quote @ ('"' | '\'') => loop {
                match characters.next()? {
                    '\\' => _ = characters.next()?,
                    character if character == quote => break,
                    _ => {}
                }
            },
            other
                if other.is_ascii_alphanumeric()
                    || is_space(other)
                    || "=-_#/:.&?%~".contains(other) => {}
            _ => return None,
        }
    }
}
