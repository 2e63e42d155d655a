//! `LIKE`. Only the latest `%` is ever retried, so matching takes at most the text's length times the pattern's.

use crate::{Env, Result, bail};

/// `_` matches one UTF-8 character if `is_text`, else one byte.
pub(crate) fn matches(
    mut text: &[u8],
    mut pattern: &[u8],
    is_text: bool,
    env: &dyn Env,
) -> Result<bool> {
    const RETRIES_PER_CHECK: usize = 16;
    let skip_one = |text: &[u8]| {
        1 + text[1..]
            .iter()
            .take_while(|&&byte| is_text && byte & 0xC0 == 0x80)
            .count()
    };
    // After a `%`, a match can only go on where the text has the pattern's next character.
    let next_chance = |text: &[u8], pattern: &[u8]| match pattern.first() {
        Some(b'%' | b'_' | b'\\') | None => Some(0),
        Some(&literal) => memchr::memchr(literal, text),
    };
    // What followed the latest `%`, and the text at which it was last tried.
    let mut retry = None;
    let mut retries = 0;
    while let Some(&next) = text.first() {
        (text, pattern) = match (pattern, retry) {
            ([b'%'], _) => return Ok(true),
            ([b'%', rest @ ..], _) => *retry.insert((text, rest)),
            ([b'_', rest @ ..], _) => (&text[skip_one(text)..], rest),
            ([b'\\'], _) => bail!(
                INVALID_ESCAPE_SEQUENCE,
                "LIKE pattern must not end with escape character"
            ),
            ([b'\\', literal, rest @ ..], _) if *literal == next => (&text[1..], rest),
            ([literal, rest @ ..], _) if *literal == next && next != b'\\' => (&text[1..], rest),
            (_, Some((tried, rest))) => {
                retries += 1;
                if retries % RETRIES_PER_CHECK == 0 {
                    env.check_interrupts()?;
                }
                let untried = &tried[skip_one(tried)..];
                let Some(skipped) = next_chance(untried, rest) else {
                    return Ok(false);
                };
                *retry.insert((&untried[skipped..], rest))
            }
            (_, None) => return Ok(false),
        };
    }
    Ok(pattern.iter().all(|&byte| byte == b'%'))
}

/// Text that every match of the pattern starts with.
pub fn like_prefix(pattern: &str) -> &str {
    &pattern[..pattern.find(['%', '_', '\\']).unwrap_or(pattern.len())]
}

/// Rewrites a pattern that has its own escape character, or none, to use the backslash.
pub(crate) fn with_backslash_escapes(pattern: &str, escape: &str) -> Result<String> {
    let escape = super::escape_character(escape)?;
    let mut rewritten = String::with_capacity(pattern.len());
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        if Some(character) == escape {
            rewritten.extend(['\\'].into_iter().chain(characters.next()));
        } else {
            rewritten.extend(
                (character == '\\')
                    .then_some('\\')
                    .into_iter()
                    .chain([character]),
            );
        }
    }
    Ok(rewritten)
}
