//! `ltree`: paths of labels in a tree, such as `Top.Science.Astronomy`, and two kinds of pattern for them.
//!
//! A value of each type is its text. The dot sorts before every character of a label, so the order of the bytes is
//! the order of paths, label by label.

mod label;
mod lquery;
mod search;

use self::lquery::Lquery;
use super::{Comparisons, DataType, Extension, OperatorClass};
use crate::{Array, Body, Builtin, Call, Env, Error, Result, Type, Value, bail, builtins};

pub(super) const EXTENSION: Extension = Extension {
    types: &[
        DataType::new(Type::LTREE, Comparisons::All, |text, env| {
            checked(text, env).map(Value::from)
        }),
        DataType::new(Type::LQUERY, Comparisons::None, |text, env| {
            Ok(Lquery::parse(text, env.letters())?.to_string().into())
        }),
        DataType::new(Type::LTXTQUERY, Comparisons::None, |text, env| {
            Ok(search::parse_ltxtquery(text, env)?.to_string().into())
        }),
    ],
    functions: &[FUNCTIONS, COMMON_ANCESTORS, search::OPERATORS],
    operator_classes: &[
        OperatorClass::default("btree", "ltree_ops", Type::LTREE),
        OperatorClass::default("gist", "gist_ltree_ops", Type::LTREE),
        OperatorClass::default("gist", "gist__ltree_ops", Type::LTREE_ARRAY),
    ],
    ..Extension::new(
        "ltree",
        "1.2",
        "data type for hierarchical tree-like structures",
    )
};

const LEVELS_MAX: usize = 65_535;

/// `rest` is the end of `text`, from where it went wrong.
fn syntax_error(ty: Type, text: &str, rest: &str) -> Error {
    if rest.is_empty() {
        return Error::syntax(format!("{ty} syntax error")).detail("Unexpected end of input.");
    }
    let position = text[..text.len() - rest.len()].chars().count() + 1;
    Error::syntax(format!("{ty} syntax error at character {position}"))
}

fn labels(path: &str) -> Vec<&str> {
    path.split_terminator('.').collect()
}

fn check_depth(path: &str) -> Result<()> {
    let count = path.split('.').count();
    if count > LEVELS_MAX {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "number of ltree labels ({count}) exceeds the maximum allowed ({LEVELS_MAX})"
        );
    }
    Ok(())
}

/// `text`, if it is a path.
fn checked<'a>(text: &'a str, env: &dyn Env) -> Result<&'a str> {
    check_depth(text)?;
    let mut rest = text;
    while !rest.is_empty() {
        let is_label = label::take(&mut rest, env.letters())?.is_some();
        match rest.strip_prefix('.') {
            Some("") if is_label => return Err(syntax_error(Type::LTREE, text, "")),
            Some(after) if is_label => rest = after,
            None if rest.is_empty() => {}
            _ => return Err(syntax_error(Type::LTREE, text, rest)),
        }
    }
    Ok(text)
}

fn concatenate(left: &str, right: &str) -> Result<String> {
    let dot = if left.is_empty() || right.is_empty() {
        ""
    } else {
        "."
    };
    let path = [left, dot, right].concat();
    check_depth(&path).map(|()| path)
}

/// The labels from `start` up to `end`, counted from 0.
fn slice(labels: &[&str], start: i64, end: i64) -> Result<String> {
    if start < 0 || start >= labels.len() as i64 || start > end {
        bail!(INVALID_PARAMETER_VALUE, "invalid positions");
    }
    Ok(labels[start as usize..labels.len().min(end as usize)].join("."))
}

/// A negative offset counts from the end, and a negative length leaves that many labels off.
fn subpath(path: &str, offset: i32, length: Option<i32>) -> Result<String> {
    let labels = labels(path);
    let count = labels.len() as i64;
    let mut start = i64::from(offset);
    // PostgreSQL 15 lets an offset go round the path twice.
    for _ in 0..2 {
        if start < 0 {
            start += count;
        }
    }
    let end = match length.map(i64::from) {
        None => count,
        Some(length @ ..0) => count + length,
        Some(length) => start + length,
    };
    slice(&labels, start, end)
}

/// Where `part` first occurs at or after `offset`, or -1.
fn index(path: &str, part: &str, offset: i32, env: &dyn Env) -> Result<i32> {
    let (path, part) = (labels(path), labels(part));
    let start = match offset {
        ..0 => path.len().saturating_sub(offset.unsigned_abs() as usize),
        _ => offset as usize,
    };
    for position in start..path.len() {
        env.check_interrupts()?;
        if !part.is_empty() && path[position..].starts_with(&part) {
            return Ok(position as i32);
        }
    }
    Ok(-1)
}

/// The longest path that is a proper ancestor of them all.
fn common_ancestor(paths: &[&str]) -> Option<String> {
    let mut common = labels(paths.first()?);
    for path in paths {
        let labels = labels(path);
        let (_, ancestors) = labels.split_last()?;
        let shared = common
            .iter()
            .zip(ancestors)
            .take_while(|(one, other)| one == other);
        common.truncate(shared.count());
    }
    Some(common.join("."))
}

/// The elements of an array of paths or patterns.
fn members(array: &Array) -> Result<Vec<&str>> {
    if array.dimensions().len() > 1 {
        bail!(ARRAY_SUBSCRIPT_ERROR, "array must be one-dimensional");
    }
    match array.elements().iter().map(Value::as_str).collect() {
        Some(members) => Ok(members),
        None => bail!(NULL_VALUE_NOT_ALLOWED, "array must not contain nulls"),
    }
}

/// `lca` of two to eight paths.
const COMMON_ANCESTORS: &[Builtin] = {
    fn body(call: &Call) -> Result<Value> {
        let paths: Option<Vec<&str>> = call.args.iter().map(Value::as_str).collect();
        Ok(paths.and_then(|paths| common_ancestor(&paths)).into())
    }
    const fn lca(count: usize) -> Builtin {
        const PATHS: &[Type] = &[Type::LTREE; 8];
        Builtin::new(
            "lca",
            PATHS.split_at(count).0,
            Type::LTREE,
            Body::Scalar(body),
        )
    }
    &[lca(2), lca(3), lca(4), lca(5), lca(6), lca(7), lca(8)]
};

builtins! {
    const FUNCTIONS(call);

    immutable fn text2ltree(text: text) -> ltree { checked(text, call.env) }
    immutable fn ltree2text(path: ltree) -> text { path }
    immutable fn nlevel(path: ltree) -> int4 { labels(path).len() as i32 }
    immutable fn subltree(path: ltree, start: int4, end: int4) -> ltree { slice(&labels(path), start.into(), end.into()) }
    immutable fn subpath(path: ltree, offset: int4) -> ltree { subpath(path, offset, None) }
    immutable fn subpath(path: ltree, offset: int4, length: int4) -> ltree { subpath(path, offset, Some(length)) }
    immutable fn index(path: ltree, part: ltree) -> int4 { index(path, part, 0, call.env) }
    immutable fn index(path: ltree, part: ltree, offset: int4) -> int4 { index(path, part, offset, call.env) }
    immutable fn lca(paths: ltree_array) -> ltree { common_ancestor(&members(paths)?) }
    immutable fn "||" | ltree_addltree(left: ltree, right: ltree) -> ltree { concatenate(left, right) }
    immutable fn "||" | ltree_addtext(left: ltree, right: text) -> ltree { concatenate(left, checked(right, call.env)?) }
    immutable fn "||" | ltree_textadd(left: text, right: ltree) -> ltree { concatenate(checked(left, call.env)?, right) }
}
