//! Records and ranges as text. They quote their fields and bounds alike: an empty one is NULL, and within double
//! quotes a quote or backslash is doubled.

use std::sync::Arc;

use super::{null_of, parse_text, to_text};
use crate::string::{self, is_space};
use crate::{
    Array, Cut, Env, Error, Range, Record, RecordShape, Result, Side, Type, TypeKind, Value,
    check_size, error, multirange,
};

/// Takes one item from the front of `rest`, and returns it with the one of `delimiters` that ended it.
fn take_item(rest: &mut &str, delimiters: &[char]) -> Option<(Option<String>, char)> {
    let is_null = rest.starts_with(delimiters);
    let mut text = String::new();
    let mut is_quoted = false;
    let mut characters = rest.chars();
    loop {
        match characters.next()? {
            '\\' => text.push(characters.next()?),
            '"' if is_quoted && characters.as_str().starts_with('"') => {
                text.extend(characters.next())
            }
            '"' => is_quoted = !is_quoted,
            delimiter if !is_quoted && delimiters.contains(&delimiter) => {
                *rest = characters.as_str();
                return Some(((!is_null).then_some(text), delimiter));
            }
            character => text.push(character),
        }
    }
}

fn push_item(
    value: &Value,
    ty: Type,
    delimiters: &str,
    env: &dyn Env,
    out: &mut String,
) -> Result<()> {
    let text = to_text(value, ty, env)?;
    let is_special = |character| {
        is_space(character) || matches!(character, '"' | '\\') || delimiters.contains(character)
    };
    if !value.is_null() && (text.is_empty() || text.contains(is_special)) {
        out.extend(["\"", &text.replace('"', "\"\"").replace('\\', "\\\\"), "\""]);
    } else {
        out.push_str(&text);
    }
    check_size(out.len())
}

fn malformed(what: &str, text: &str, detail: &str) -> Error {
    error!(
        INVALID_TEXT_REPRESENTATION,
        "malformed {what} literal: \"{text}\""
    )
    .detail(detail)
}

pub(super) fn parse_record(text: &str, shape: &Arc<RecordShape>, env: &dyn Env) -> Result<Record> {
    let malformed = |detail| malformed("record", text, detail);
    let mut rest = string::trim(text)
        .strip_prefix('(')
        .ok_or_else(|| malformed("Missing left parenthesis."))?;
    let mut is_closed = shape.fields.is_empty() && string::eat_char(&mut rest, ')');
    let mut values = Vec::with_capacity(shape.fields.len());
    for field in &shape.fields {
        if is_closed {
            return Err(malformed("Too few columns."));
        }
        let (item, delimiter) = take_item(&mut rest, &[',', ')'])
            .ok_or_else(|| malformed("Unexpected end of input."))?;
        values.push(item.map_or_else(
            || null_of(field.ty, env),
            |item| parse_text(&item, field.ty, field.typmod, env),
        )?);
        is_closed = delimiter == ')';
    }
    match (is_closed, rest) {
        (true, "") => Record::new(shape.clone(), values),
        (true, _) => Err(malformed("Junk after right parenthesis.")),
        (false, _) => Err(malformed("Too many columns.")),
    }
}

pub(super) fn record_text(record: &Record, env: &dyn Env) -> Result<String> {
    let mut out = String::from("(");
    for (index, (field, value)) in record.current(env)?.fields().enumerate() {
        out.push_str(if index > 0 { "," } else { "" });
        push_item(value, field.ty, "(),", env, &mut out)?;
    }
    Ok(out + ")")
}

pub(super) fn parse_range(text: &str, ty: Type, subtype: Type, env: &dyn Env) -> Result<Range> {
    const DELIMITERS: &[char] = &[',', ')', ']'];
    let malformed = |detail| malformed("range", text, detail);
    let trimmed = string::trim(text);
    if trimmed.eq_ignore_ascii_case("empty") {
        return Ok(Range::empty(ty));
    }
    let mut rest = trimmed
        .strip_prefix(['[', '('])
        .ok_or_else(|| malformed("Missing left parenthesis or bracket."))?;
    let bound = |item: Option<String>| {
        item.map_or(Ok(Value::Null), |item| parse_text(&item, subtype, -1, env))
    };
    match (
        take_item(&mut rest, DELIMITERS),
        take_item(&mut rest, DELIMITERS),
        rest,
    ) {
        (Some((lower, ',')), Some((upper, close @ (')' | ']'))), "") => Range::new(
            ty,
            Cut::lower(bound(lower)?, trimmed.starts_with('[')),
            Cut::upper(bound(upper)?, close == ']'),
            env,
        ),
        _ => Err(malformed(
            "Expected two bounds with a comma between them, and a right parenthesis or bracket.",
        )),
    }
}

pub(super) fn subtype(range: &Range, env: &dyn Env) -> Result<Type> {
    match env.types().info(range.ty())?.kind {
        TypeKind::Range(subtype) => Ok(subtype),
        _ => Err(Error::internal(format!(
            "{:?} is not a range type",
            range.ty()
        ))),
    }
}

pub(super) fn range_text(range: &Range, env: &dyn Env) -> Result<String> {
    let Some((lower, upper)) = range.cuts() else {
        return Ok("empty".to_owned());
    };
    let subtype = subtype(range, env)?;
    let mut out = String::from(if lower.side() == Some(Side::Below) {
        "["
    } else {
        "("
    });
    for (cut, after) in [
        (lower, ","),
        (
            upper,
            if upper.side() == Some(Side::Above) {
                "]"
            } else {
                ")"
            },
        ),
    ] {
        push_item(
            cut.value().unwrap_or(&Value::Null),
            subtype,
            "()[],",
            env,
            &mut out,
        )?;
        out.push_str(after);
    }
    Ok(out)
}

pub(super) fn parse_multirange(text: &str, range_type: Type, env: &dyn Env) -> Result<Value> {
    let malformed = |detail| malformed("multirange", text, detail);
    let inner = string::trim(text)
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'));
    let mut rest = string::trim(inner.ok_or_else(|| malformed("Expected ranges between braces."))?);
    let mut ranges = Vec::new();
    while !rest.is_empty() {
        if !ranges.is_empty() {
            rest = string::trim(
                rest.strip_prefix(',')
                    .ok_or_else(|| malformed("Expected comma or end of multirange."))?,
            );
        }
        let start = rest;
        match rest.split_at_checked("empty".len()) {
            Some((word, after)) if word.eq_ignore_ascii_case("empty") => rest = after,
            _ => drop(
                take_item(&mut rest, &[')', ']'])
                    .ok_or_else(|| malformed("Unexpected end of input."))?,
            ),
        }
        ranges.push(parse_text(
            &start[..start.len() - rest.len()],
            range_type,
            -1,
            env,
        )?);
        rest = string::trim(rest);
    }
    multirange::covering(range_type, multirange::spans(&ranges, env)?)
}

pub(super) fn multirange_text(ranges: &Array, env: &dyn Env) -> Result<String> {
    let texts = ranges
        .elements()
        .iter()
        .map(|range| to_text(range, ranges.element_type(), env));
    Ok(format!(
        "{{{}}}",
        texts.collect::<Result<Vec<_>>>()?.join(",")
    ))
}
