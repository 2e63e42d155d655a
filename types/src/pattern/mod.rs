//! Pattern matching: `LIKE`, `SIMILAR TO` and regular expressions.

pub(crate) mod like;
pub(crate) mod regex;

use crate::{Result, error};

/// The character of an `ESCAPE` clause; none if it is empty.
fn escape_character(escape: &str) -> Result<Option<char>> {
    let mut characters = escape.chars();
    match (characters.next(), characters.next()) {
        (only, None) => Ok(only),
        _ => Err(error!(INVALID_ESCAPE_SEQUENCE, "invalid escape string")
            .hint("Escape string must be empty or one character.")),
    }
}

/// Translates a `SIMILAR TO` pattern into a regular expression. Escaped double quotes divide it into up to three
/// parts, of which the second is captured and the first matches as little as it can.
pub(crate) fn similar_to_regex(pattern: &str, escape: &str) -> Result<String> {
    let escape = escape_character(escape)?;
    let mut separators = ["){1,1}?(", "){1,1}(?:"].into_iter();
    let mut regex = String::from("^(?:");
    let mut bracket_depth = 0usize;
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => match characters.next() {
                Some('"') if bracket_depth == 0 => regex.push_str(separators.next().ok_or_else(|| {
                    error!(
                        INVALID_USE_OF_ESCAPE_CHARACTER,
                        "SQL regular expression may not contain more than two escape-double-quote separators"
                    )
                })?),
                Some(escaped) => regex.extend(['\\', escaped]),
                None => {}
            },
            '[' | ']' => {
                // A bracket that comes first in a set is a member of it.
                let is_first =
                    bracket_depth == 1 && (regex.ends_with('[') || regex.ends_with("[^")) && !regex.ends_with("\\[");
                bracket_depth =
                    if character == '[' { bracket_depth + 1 } else { bracket_depth.saturating_sub((!is_first).into()) };
                regex.push(character);
            }
            '\\' => regex.push_str("\\\\"),
            _ if bracket_depth > 0 => regex.push(character),
            '%' => regex.push_str(".*"),
            '_' => regex.push('.'),
            '(' => regex.push_str("(?:"),
            '.' | '^' | '$' => regex.extend(['\\', character]),
            _ => regex.push(character),
        }
    }
    Ok(regex + ")$")
}
