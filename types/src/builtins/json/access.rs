//! Looking inside JSON.

use crate::json::{Document, Kind, Raw};
use crate::{Array, Env, Jsonb, Result, Text, Value, bail, builtins};

fn as_json(part: Result<Option<impl Document>>) -> Result<Option<Value>> {
    Ok(part?.map(|part| part.to_value()))
}

fn as_text(part: Result<Option<impl Document>>) -> Result<Option<Text>> {
    part?.map_or(Ok(None), |part| part.to_sql_text())
}

pub(super) fn elements<D: Document>(document: &D) -> Result<Vec<D>> {
    match document.kind() {
        Kind::Array => document.elements(),
        Kind::Object => bail!(
            INVALID_PARAMETER_VALUE,
            "cannot extract elements from an object"
        ),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "cannot extract elements from a scalar"
        ),
    }
}

pub(super) fn members<D: Document>(document: &D) -> Result<Vec<(Text, D)>> {
    match document.kind() {
        Kind::Object => document.members(),
        Kind::Array => bail!(
            INVALID_PARAMETER_VALUE,
            "cannot deconstruct an array as an object"
        ),
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot deconstruct a scalar"),
    }
}

/// Declares the functions that both types have. `$view` makes a [`Document`] of an argument.
macro_rules! shared {
    ($(
        $ty:ident by $view:path: $extract_path:ident $extract_path_text:ident $typeof:ident $array_length:ident
        $array_elements:ident $array_elements_text:ident $object_keys:ident $each:ident $each_text:ident;
    )*) => {
        builtins! {
            pub(super) const SHARED(call);
            $(
                immutable fn "->"(json: $ty, key: text) -> $ty { as_json($view(json).field(key)) }
                immutable fn "->>"(json: $ty, key: text) -> text { as_text($view(json).field(key)) }
                immutable fn "->"(json: $ty, index: int4) -> $ty { as_json($view(json).element(index)) }
                immutable fn "->>"(json: $ty, index: int4) -> text { as_text($view(json).element(index)) }
                immutable fn "#>"(json: $ty, path: text_array) -> $ty { as_json($view(json).at_path(path.elements())) }
                immutable fn "#>>"(json: $ty, path: text_array) -> text { as_text($view(json).at_path(path.elements())) }
                immutable fn $extract_path(from_json: $ty, path_elems: variadic<text_array>) -> $ty {
                    as_json($view(from_json).at_path(path_elems.elements()))
                }
                immutable fn $extract_path_text(from_json: $ty, path_elems: variadic<text_array>) -> text {
                    as_text($view(from_json).at_path(path_elems.elements()))
                }
                immutable fn $typeof(json: $ty) -> text { $view(json).kind().name() }
                immutable fn $array_length(json: $ty) -> int4 { elements(&$view(json))?.len() as i32 }
                immutable fn $array_elements(from_json: $ty) -> setof $ty(value: $ty) {
                    elements(&$view(from_json))?.iter().map(Document::to_value).collect::<Vec<_>>()
                }
                immutable fn $array_elements_text(from_json: $ty) -> setof text(value: text) {
                    elements(&$view(from_json))?.iter().map(Document::to_sql_text).collect::<Vec<_>>()
                }
                immutable fn $object_keys(json: $ty) -> setof text {
                    members(&$view(json))?.into_iter().map(|(key, _)| key).collect::<Vec<_>>()
                }
                immutable fn $each(from_json: $ty) -> table(key: text, value: $ty) {
                    let members = members(&$view(from_json))?.into_iter();
                    members.map(|(key, value)| [key.into(), value.to_value()]).collect::<Vec<_>>()
                }
                immutable fn $each_text(from_json: $ty) -> table(key: text, value: text) {
                    let members = members(&$view(from_json))?.into_iter();
                    members.map(|(key, value)| Ok([key.into(), value.to_sql_text()?.into()])).collect::<Result<Vec<_>>>()?
                }
            )*
        }
    };
}

shared! {
    json by Raw::new: json_extract_path json_extract_path_text json_typeof json_array_length json_array_elements
        json_array_elements_text json_object_keys json_each json_each_text;
    jsonb by Jsonb::clone: jsonb_extract_path jsonb_extract_path_text jsonb_typeof jsonb_array_length jsonb_array_elements
        jsonb_array_elements_text jsonb_object_keys jsonb_each jsonb_each_text;
}

/// At the top alone, an array also contains a bare scalar that is one of its elements.
fn document_contains(outer: &Jsonb, inner: &Jsonb, env: &dyn Env) -> Result<bool> {
    if inner.kind().is_scalar() {
        Ok(outer.as_list().contains(inner))
    } else {
        contains(outer, inner, env)
    }
}

fn contains(outer: &Jsonb, inner: &Jsonb, env: &dyn Env) -> Result<bool> {
    if outer.kind() != inner.kind() || inner.kind().is_scalar() {
        return Ok(outer == inner);
    }
    for (key, wanted) in inner.as_members() {
        if !outer
            .get(key)
            .map_or(Ok(false), |own| contains(own, wanted, env))?
        {
            return Ok(false);
        }
    }
    for wanted in inner.as_elements() {
        env.check_interrupts()?;
        let mut attempts = outer
            .as_elements()
            .iter()
            .map(|own| contains(own, wanted, env));
        if attempts
            .find(|attempt| *attempt != Ok(false))
            .transpose()?
            .is_none()
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether `key` is a key of an object, a string in an array, or the string that the document is.
fn exists(json: &Jsonb, key: &str) -> bool {
    json.get(key).is_some()
        || json
            .as_list()
            .iter()
            .any(|element| element.as_string().is_some_and(|own| own == key))
}

fn keys(array: &Array) -> impl Iterator<Item = &str> {
    array.elements().iter().filter_map(Value::as_str)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "@>" | jsonb_contains(outer: jsonb, inner: jsonb) -> bool { document_contains(outer, inner, call.env) }
    immutable fn "<@" | jsonb_contained(inner: jsonb, outer: jsonb) -> bool { document_contains(outer, inner, call.env) }
    immutable fn "?" | jsonb_exists(json: jsonb, key: text) -> bool { exists(json, key) }
    immutable fn "?|" | jsonb_exists_any(json: jsonb, any: text_array) -> bool { keys(any).any(|key| exists(json, key)) }
    immutable fn "?&" | jsonb_exists_all(json: jsonb, all: text_array) -> bool { keys(all).all(|key| exists(json, key)) }
    immutable fn jsonb_pretty(json: jsonb) -> text { format!("{json:#}") }
}
