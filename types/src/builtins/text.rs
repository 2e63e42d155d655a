//! String functions. Positions count characters, from 1.

use std::ops::Range;

use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};

use crate::string::split_chars;
use crate::{
    Array, Call, Env, Error, Result, Text, Type, Value, bail, builtins, cast, check_size, io,
};

/// The items, counted from 0, that `FROM start FOR length` selects. The range may reach past the end.
pub(super) fn selection(start: i32, length: Option<i32>) -> Result<Range<usize>> {
    let start = i64::from(start) - 1;
    match length {
        Some(..0) => bail!(SUBSTRING_ERROR, "negative substring length not allowed"),
        Some(length) => Ok(start.max(0) as usize..(start + i64::from(length)).max(0) as usize),
        None => Ok(start.max(0) as usize..usize::MAX),
    }
}

/// How many items `OVERLAY ... FROM start FOR length` keeps in front, and from which it keeps the rest.
pub(super) fn overlay_bounds(start: i32, length: i32) -> Result<(usize, usize)> {
    if start <= 0 {
        bail!(SUBSTRING_ERROR, "negative substring length not allowed");
    }
    let end = start
        .checked_add(length)
        .ok_or_else(|| Error::out_of_range(Type::INT4))?;
    Ok((start as usize - 1, end.max(1) as usize - 1))
}

pub(super) fn substring(text: &str, start: i32, length: Option<i32>) -> Result<&str> {
    let range = selection(start, length)?;
    Ok(split_chars(split_chars(text, range.start).1, range.len()).0)
}

pub(super) fn overlay(text: &str, placing: &str, start: i32, length: i32) -> Result<Text> {
    let (kept, resumed) = overlay_bounds(start, length)?;
    join(&[
        split_chars(text, kept).0,
        placing,
        split_chars(text, resumed).1,
    ])
}

pub(super) fn join(parts: &[&str]) -> Result<Text> {
    let length = parts.iter().map(|part| part.len()).sum();
    check_size(length)?;
    let mut joined = Text::with_capacity(length);
    for part in parts {
        joined.push_str(part);
    }
    Ok(joined)
}

pub(super) fn length(text: &str) -> i32 {
    text.chars().count() as i32
}

pub(super) fn position(text: &str, part: &str) -> i32 {
    text.find(part)
        .map_or(0, |offset| length(&text[..offset]) + 1)
}

/// `text` cut to `width`, and the padding that brings it up to `width`.
fn pad<'a>(text: &'a str, width: i32, fill: &str) -> Result<(&'a str, String)> {
    let width = width.max(0) as usize;
    check_size(width)?;
    let kept = split_chars(text, width).0;
    Ok((
        kept,
        fill.chars()
            .cycle()
            .take(width - kept.chars().count())
            .collect(),
    ))
}

/// Splits after `count` characters, or, if that is negative, before so many from the end.
fn split_from_either_end(text: &str, count: i64) -> (&str, &str) {
    split_chars(
        text,
        if count < 0 {
            (i64::from(length(text)) + count).max(0)
        } else {
            count
        } as usize,
    )
}

fn replace(text: &str, from: &str, to: &str) -> Result<String> {
    if from.is_empty() {
        return Ok(text.to_owned());
    }
    check_size(text.len() + text.matches(from).count() * to.len().saturating_sub(from.len()))?;
    Ok(text.replace(from, to))
}

fn split_part<'a>(text: &'a str, delimiter: &str, position: i32) -> Result<&'a str> {
    let part = match position {
        0 => bail!(INVALID_PARAMETER_VALUE, "field position must not be zero"),
        _ if delimiter.is_empty() => Some(text).filter(|_| position.unsigned_abs() == 1),
        1.. => text.split(delimiter).nth(position as usize - 1),
        ..0 => (text
            .split(delimiter)
            .count()
            .checked_sub(position.unsigned_abs() as usize))
        .and_then(|index| text.split(delimiter).nth(index)),
    };
    Ok(part.unwrap_or_default())
}

/// Without a delimiter, each character is a field.
fn fields(text: &str, delimiter: Option<&str>, null_string: Option<&str>) -> Result<Vec<Value>> {
    let parts: Box<dyn Iterator<Item = &str>> = match delimiter {
        _ if text.is_empty() => return Ok(Vec::new()),
        None => Box::new(text.split_inclusive(|_| true)),
        Some("") => Box::new([text].into_iter()),
        Some(delimiter) => Box::new(text.split(delimiter)),
    };
    let field = |(count, part)| {
        check_size(count * size_of::<Value>())
            .map(|()| Some(part).filter(|&part| Some(part) != null_string).into())
    };
    parts.enumerate().map(field).collect()
}

fn normalize(text: &str, form: &str) -> Result<String> {
    let normalized = match form.to_ascii_uppercase().as_str() {
        "NFC" => ComposingNormalizer::new_nfc().normalize(text),
        "NFD" => DecomposingNormalizer::new_nfd().normalize(text),
        "NFKC" => ComposingNormalizer::new_nfkc().normalize(text),
        "NFKD" => DecomposingNormalizer::new_nfkd().normalize(text),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "invalid normalization form: {form}"
        ),
    };
    check_size(normalized.len()).map(|()| normalized.into_owned())
}

/// `value::text`, which for a few types is not what they print as.
pub(super) fn cast_to_text(value: &Value, ty: Type, env: &dyn Env) -> Result<Text> {
    match cast::find(io::base_type(ty, env), Type::TEXT).and_then(|cast| cast.function) {
        Some(convert) => Ok(convert(value, env)?.as_str().unwrap_or_default().into()),
        None => io::to_text(value, ty, env).map(Text::from),
    }
}

/// Joins the printed forms of the values that are not NULL.
pub(super) fn join_values<'a>(
    values: impl Iterator<Item = (&'a Value, Type)>,
    separator: &str,
    env: &dyn Env,
) -> Result<String> {
    let mut joined = String::new();
    for (index, (value, ty)) in values.filter(|(value, _)| !value.is_null()).enumerate() {
        joined.push_str(if index > 0 { separator } else { "" });
        joined.push_str(&io::to_text(value, ty, env)?);
        check_size(joined.len())?;
    }
    Ok(joined)
}

fn typed_args<'a>(call: &Call<'a>) -> impl Iterator<Item = (&'a Value, Type)> + use<'a> {
    call.args.iter().zip(call.types.iter().copied())
}

pub(super) fn translate(text: &str, from: &str, to: &str) -> Result<String> {
    let mut replacements = std::collections::HashMap::new();
    for (from, to) in from
        .chars()
        .zip(to.chars().map(Some).chain(std::iter::repeat(None)))
    {
        replacements.entry(from).or_insert(to);
    }
    let translated: String = text
        .chars()
        .filter_map(|c| *replacements.get(&c).unwrap_or(&Some(c)))
        .collect();
    check_size(translated.len())?;
    Ok(translated)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "||" | textcat(left: text, right: text) -> text { join(&[left, right]) }
    stable fn "||"(left: text, right: anynonarray) -> text { join(&[left, &cast_to_text(right, call.types[1], call.env)?]) }
    stable fn "||"(left: anynonarray, right: text) -> text { join(&[&cast_to_text(left, call.types[0], call.env)?, right]) }
    stable fn concat(_values: variadic<any>) -> text { join_values(typed_args(call), "", call.env) }
    stable fn concat_ws(separator: text, _values: variadic<any>) -> text {
        join_values(typed_args(call).skip(1), separator, call.env)
    }

    immutable fn length | char_length | character_length | textlen(text: text) -> int4 { length(text) }
    immutable fn length | char_length | character_length(text: bpchar) -> int4 { length(text.trim_end_matches(' ')) }
    immutable fn octet_length(text: text) -> int4 { text.len() as i32 }
    immutable fn octet_length(text: bpchar) -> int4 { text.len() as i32 }
    immutable fn bit_length(text: text) -> int4 { super::integer::narrow::<i32>(text.len() as i64 * 8) }

    immutable fn lower(text: text) -> text { call.collation()?.lower(text) }
    immutable fn upper(text: text) -> text { call.collation()?.upper(text) }
    immutable fn initcap(text: text) -> text { call.collation()?.capitalize_words(text) }
    immutable fn normalize(text: text, form: text = "NFC") -> text { normalize(text, form) }
    immutable fn is_normalized(text: text, form: text = "NFC") -> bool { normalize(text, form)? == text }

    immutable fn substring | substr(text: text, start: int4) -> text { substring(text, start, None) }
    immutable fn substring | substr(text: text, start: int4, count: int4) -> text { substring(text, start, Some(count)) }
    immutable fn overlay(text: text, placing: text, start: int4) -> text { overlay(text, placing, start, length(placing)) }
    immutable fn overlay(text: text, placing: text, start: int4, count: int4) -> text { overlay(text, placing, start, count) }
    immutable fn left(text: text, count: int4) -> text { split_from_either_end(text, count.into()).0 }
    immutable fn right(text: text, count: int4) -> text {
        if count == 0 { "" } else { split_from_either_end(text, -i64::from(count)).1 }
    }
    immutable fn position | strpos(text: text, part: text) -> int4 { position(text, part) }
    immutable fn "^@" | starts_with(text: text, prefix: text) -> bool { text.starts_with(prefix) }

    immutable fn btrim(text: text, characters: text = " ") -> text { text.trim_matches(|c| characters.contains(c)) }
    immutable fn ltrim(text: text, characters: text = " ") -> text { text.trim_start_matches(|c| characters.contains(c)) }
    immutable fn rtrim(text: text, characters: text = " ") -> text { text.trim_end_matches(|c| characters.contains(c)) }
    immutable fn lpad(text: text, width: int4, fill: text = " ") -> text {
        pad(text, width, fill).and_then(|(kept, padding)| join(&[&padding, kept]))
    }
    immutable fn rpad(text: text, width: int4, fill: text = " ") -> text {
        pad(text, width, fill).and_then(|(kept, padding)| join(&[kept, &padding]))
    }
    immutable fn repeat(text: text, count: int4) -> text {
        check_size(text.len() * count.max(0) as usize).map(|()| text.repeat(count.max(0) as usize))
    }
    immutable fn replace(text: text, from: text, to: text) -> text { replace(text, from, to) }
    immutable fn reverse(text: text) -> text { text.chars().rev().collect::<String>() }
    immutable fn translate(text: text, from: text, to: text) -> text { translate(text, from, to) }

    immutable fn split_part(text: text, delimiter: text, position: int4) -> text { split_part(text, delimiter, position) }
    immutable fn string_to_array(text: text, delimiter: nullable<text>) -> text_array {
        Array::list(Type::TEXT, fields(text, delimiter, None)?)
    }
    immutable fn string_to_array(text: text, delimiter: nullable<text>, null_string: nullable<text>) -> text_array {
        Array::list(Type::TEXT, fields(text, delimiter, null_string)?)
    }
    immutable fn string_to_table(text: text, delimiter: nullable<text>) -> setof text { fields(text, delimiter, None)? }
    immutable fn string_to_table(text: text, delimiter: nullable<text>, null_string: nullable<text>) -> setof text {
        fields(text, delimiter, null_string)?
    }

    immutable fn ascii(text: text) -> int4 { text.chars().next().map_or(0, |first| first as i32) }
    immutable fn chr(code: int4) -> text {
        match char::from_u32(code as u32) {
            _ if code < 0 => bail!(INVALID_PARAMETER_VALUE, "character number must be positive"),
            Some('\0') => bail!(PROGRAM_LIMIT_EXCEEDED, "null character not permitted"),
            Some(character) => character.to_string(),
            None => bail!(PROGRAM_LIMIT_EXCEEDED, "requested character not valid for encoding: {code}"),
        }
    }

    /// These compare bytes whatever the collation.
    immutable fn "~<~"(left: text, right: text) -> bool { left < right }
    immutable fn "~<=~"(left: text, right: text) -> bool { left <= right }
    immutable fn "~>=~"(left: text, right: text) -> bool { left >= right }
    immutable fn "~>~"(left: text, right: text) -> bool { left > right }
}
