//! Deriving one JSON document from another.

use std::fmt::Write;

use crate::json::{self, Document, Edit, Kind, Raw};
use crate::{Array, Jsonb, Result, Value, bail, builtins, error};

fn edit(target: &Jsonb, path: &Array, edit: Edit) -> Result<Value> {
    if path.dimensions().len() > 1 {
        bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts");
    }
    match edit {
        Edit::Delete if target.kind().is_scalar() => {
            bail!(INVALID_PARAMETER_VALUE, "cannot delete path in scalar")
        }
        _ if target.kind().is_scalar() => {
            bail!(INVALID_PARAMETER_VALUE, "cannot set path in scalar")
        }
        Edit::Delete | Edit::Replace(_) if target.children().next().is_none() => {
            Ok(target.to_value())
        }
        _ => target.edited(path.elements(), edit),
    }
}

fn set(value: &Jsonb, create_if_missing: bool) -> Edit<'_> {
    if create_if_missing {
        Edit::Set(value)
    } else {
        Edit::Replace(value)
    }
}

/// Without the members, or the strings of an array, that `is_listed` picks.
fn without(json: &Jsonb, is_listed: impl Fn(&str) -> bool) -> Result<Jsonb> {
    match json {
        Jsonb::Object(members) => Ok(Jsonb::Object(
            members
                .iter()
                .filter(|(key, _)| !is_listed(key))
                .cloned()
                .collect(),
        )),
        Jsonb::Array(elements) => {
            let is_kept =
                |element: &&Jsonb| !element.as_string().is_some_and(|text| is_listed(text));
            Ok(Jsonb::Array(
                elements.iter().filter(is_kept).cloned().collect(),
            ))
        }
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot delete from scalar"),
    }
}

/// What becomes of the nulls in arrays, when those in objects are stripped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NullElements {
    Keep,
    Strip,
}

pub(crate) fn strip_nulls(json: &Jsonb, nulls: NullElements) -> Jsonb {
    match json {
        Jsonb::Array(elements) => {
            let kept = elements
                .iter()
                .filter(|it| nulls == NullElements::Keep || **it != Jsonb::Null);
            Jsonb::Array(kept.map(|it| strip_nulls(it, nulls)).collect())
        }
        Jsonb::Object(members) => {
            let kept = members.iter().filter(|(_, value)| *value != Jsonb::Null);
            Jsonb::Object(
                kept.map(|(key, value)| (key.clone(), strip_nulls(value, nulls)))
                    .collect(),
            )
        }
        scalar => scalar.clone(),
    }
}

/// Also drops all white space.
pub(crate) fn write_without_nulls(json: Raw, nulls: NullElements, out: &mut String) -> Result<()> {
    let (open, close, items): (_, _, Vec<_>) = match json.kind() {
        Kind::Array => (
            '[',
            ']',
            json.elements()?
                .into_iter()
                .filter(|it| nulls == NullElements::Keep || it.kind() != Kind::Null)
                .map(|element| (None, element))
                .collect(),
        ),
        Kind::Object => {
            let kept = json
                .members()?
                .into_iter()
                .filter(|(_, value)| value.kind() != Kind::Null);
            (
                '{',
                '}',
                kept.map(|(key, value)| (Some(key), value)).collect(),
            )
        }
        Kind::String => {
            return Ok(write!(
                out,
                "{}",
                json::quote(&json.to_sql_text()?.unwrap_or_default())
            )?);
        }
        _ => return Ok(out.write_str(&json.to_json_text())?),
    };
    out.push(open);
    for (index, (key, value)) in items.into_iter().enumerate() {
        out.push_str(if index > 0 { "," } else { "" });
        if let Some(key) = key {
            write!(out, "{}:", json::quote(&key))?;
        }
        write_without_nulls(value, nulls, out)?;
    }
    out.push(close);
    Ok(())
}

builtins! {
    pub(super) const FUNCTIONS(call);

    /// Two objects merge. Anything else is joined as arrays.
    immutable fn "||" | jsonb_concat(left: jsonb, right: jsonb) -> jsonb {
        match (left, right) {
            (Jsonb::Object(left), Jsonb::Object(right)) => Jsonb::object([&left[..], right].concat()).checked(),
            _ => Jsonb::Array([left.as_list(), right.as_list()].concat().into()).checked(),
        }
    }

    immutable fn "-" | jsonb_delete(json: jsonb, key: text) -> jsonb { without(json, |own| own == key) }
    immutable fn "-" | jsonb_delete(json: jsonb, keys: text_array) -> jsonb {
        if keys.dimensions().len() > 1 {
            bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts");
        }
        without(json, |own| keys.elements().iter().any(|key| key.as_str() == Some(own)))
    }
    immutable fn "-" | jsonb_delete(json: jsonb, index: int4) -> jsonb {
        match json.kind() {
            Kind::Array => json.edited(&[index.to_string().into()], Edit::Delete),
            Kind::Object => bail!(INVALID_PARAMETER_VALUE, "cannot delete from object using integer index"),
            _ => bail!(INVALID_PARAMETER_VALUE, "cannot delete from scalar"),
        }
    }
    immutable fn "#-" | jsonb_delete_path(json: jsonb, path: text_array) -> jsonb { edit(json, path, Edit::Delete) }

    immutable fn jsonb_set(jsonb_in: jsonb, path: text_array, replacement: jsonb, create_if_missing: bool = "true") -> jsonb {
        edit(jsonb_in, path, set(replacement, create_if_missing))
    }
    immutable fn jsonb_set_lax(
        jsonb_in: jsonb,
        path: text_array,
        replacement: nullable<jsonb>,
        create_if_missing: bool = "true",
        null_value_treatment: nullable<text> = "use_json_null",
    ) -> jsonb {
        match (replacement, null_value_treatment) {
            (Some(replacement), Some(_)) => edit(jsonb_in, path, set(replacement, create_if_missing)),
            (None, Some("use_json_null")) => edit(jsonb_in, path, set(&Jsonb::Null, create_if_missing)),
            (None, Some("delete_key")) => edit(jsonb_in, path, Edit::Delete),
            (None, Some("return_target")) => Ok(jsonb_in.to_value()),
            (None, Some("raise_exception")) => bail!(NULL_VALUE_NOT_ALLOWED, "JSON value must not be null"),
            _ => Err(error!(
                INVALID_PARAMETER_VALUE,
                "null_value_treatment must be \"delete_key\", \"return_target\", \"use_json_null\", or \"raise_exception\""
            )),
        }
    }
    immutable fn jsonb_insert(jsonb_in: jsonb, path: text_array, replacement: jsonb, insert_after: bool = "false") -> jsonb {
        edit(jsonb_in, path, Edit::Insert { value: replacement, after: insert_after })
    }

    immutable fn jsonb_strip_nulls(json: jsonb) -> jsonb { strip_nulls(json, NullElements::Keep) }
    immutable fn json_strip_nulls(json: json) -> json {
        let mut out = String::new();
        write_without_nulls(Raw::new(json), NullElements::Keep, &mut out).map(|()| out)
    }
}
