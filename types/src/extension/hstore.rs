//! The `hstore` extension. A value is a `jsonb` object whose members are strings or null.

use super::{Comparisons, DataType, Extension, OperatorClass};
use crate::builtins::json::build;
use crate::json::{self, Document};
use crate::{Array, Jsonb, Record, Result, Text, Type, Value, bail, builtins, io};

pub(super) const EXTENSION: Extension = Extension {
    types: &[DataType::new(
        Type::HSTORE,
        Comparisons::Equality,
        |text, _| io::hstore::parse(text).map(Value::from),
    )],
    functions: &[FUNCTIONS],
    operator_classes: &[
        OperatorClass::default("gin", "gin_hstore_ops", Type::HSTORE),
        OperatorClass::default("gist", "gist_hstore_ops", Type::HSTORE),
    ],
    ignores_search_path: true,
    ..Extension::new(
        "hstore",
        "1.8",
        "data type for storing sets of (key, value) pairs",
    )
};

/// Of pairs with one key, the first wins.
fn collect<'a>(pairs: impl Iterator<Item = (&'a Value, &'a Value)>) -> Result<Jsonb> {
    let member = |(key, value): (&Value, &Value)| match key.as_str() {
        Some(key) => Ok((Text::from(key), string_or_null(value.as_str()))),
        None => bail!(
            NULL_VALUE_NOT_ALLOWED,
            "null value not allowed for hstore key"
        ),
    };
    let mut members = pairs.map(member).collect::<Result<Vec<_>>>()?;
    members.reverse();
    Ok(Jsonb::object(members))
}

/// From alternating keys and values.
pub(crate) fn from_pairs(array: &Array) -> Result<Jsonb> {
    collect(build::pairs_of(array)?)
}

fn string_or_null(text: Option<&str>) -> Jsonb {
    text.map_or(Jsonb::Null, |text| Jsonb::String(text.into()))
}

fn text_of(member: Option<&Jsonb>) -> Value {
    member.and_then(Jsonb::as_string).cloned().into()
}

fn pairs(store: &Jsonb) -> Vec<[Value; 2]> {
    store
        .as_members()
        .iter()
        .map(|(key, value)| [key.clone().into(), text_of(Some(value))])
        .collect()
}

fn column(store: &Jsonb, index: usize) -> Vec<Value> {
    pairs(store)
        .iter()
        .map(|pair| pair[index].clone())
        .collect()
}

fn filtered(store: &Jsonb, keep: impl Fn(&Text, &Jsonb) -> bool) -> Jsonb {
    Jsonb::Object(
        store
            .as_members()
            .iter()
            .filter(|(key, value)| keep(key, value))
            .cloned()
            .collect(),
    )
}

fn has_key(keys: &Array, key: &str) -> bool {
    keys.elements().iter().any(|own| own.as_str() == Some(key))
}

fn contains(store: &Jsonb, other: &Jsonb) -> bool {
    other
        .as_members()
        .iter()
        .all(|(key, value)| store.get(key) == Some(value))
}

/// The members as JSON text, with the strings that look like booleans and numbers unquoted.
fn loose_json(store: &Jsonb) -> String {
    let member = |(key, value): &(Text, Jsonb)| {
        let value = match value.as_string().map(Text::as_str) {
            Some("t") => "true".into(),
            Some("f") => "false".into(),
            Some(number) if json::is_number(number) => number.into(),
            _ => value.to_json_text(),
        };
        format!("{}: {value}", json::quote(key))
    };
    format!(
        "{{{}}}",
        store
            .as_members()
            .iter()
            .map(member)
            .collect::<Vec<_>>()
            .join(", ")
    )
}

builtins! {
    const FUNCTIONS(call);

    immutable fn hstore(key: nullable<text>, value: nullable<text>) -> hstore {
        key.map(|key| Jsonb::object(vec![(key.into(), string_or_null(value))]))
    }
    immutable fn hstore(pairs: text_array) -> hstore { from_pairs(pairs) }
    immutable fn hstore(keys: text_array, values: nullable<text_array>) -> hstore {
        if keys.dimensions().len() > 1 || values.is_some_and(|values| values.dimensions() != keys.dimensions()) {
            bail!(ARRAY_SUBSCRIPT_ERROR, "arrays must have one dimension and the same bounds");
        }
        let values = values.map_or(&[][..], |values| values.elements()).iter().chain(std::iter::repeat(&Value::Null));
        collect(keys.elements().iter().zip(values))
    }
    stable fn hstore(row: record) -> hstore {
        let mut members = Vec::new();
        for (field, value) in row.current(call.env)?.fields() {
            let text = io::to_text(value, field.ty, call.env)?;
            members.push((field.name.clone(), string_or_null(Some(&*text).filter(|_| !value.is_null()))));
        }
        Jsonb::object(members)
    }
    stable fn populate_record | "#="(base: nullable<anyelement>, store: hstore) -> anyelement {
        let shape = builtins::json::populate::shape_of(base, call.returns, call.env)?;
        let mut values = Vec::new();
        for (position, field) in shape.fields.iter().enumerate() {
            values.push(match store.get(&field.name).map(Jsonb::as_string) {
                Some(Some(text)) => io::parse_text(text, field.ty, field.typmod, call.env)?,
                Some(None) => io::null_of(field.ty, call.env)?,
                None => base.and_then(Value::as_record).and_then(|base| base.values().get(position)).cloned().into(),
            });
        }
        Value::from(Record::new(shape, values)?)
    }

    immutable fn "->" | fetchval(store: hstore, key: text) -> text { text_of(store.get(key)) }
    immutable fn "->" | slice_array(store: hstore, keys: text_array) -> text_array {
        keys.try_map(Type::TEXT, |key| Ok(text_of(key.as_str().and_then(|key| store.get(key)))))
    }
    immutable fn slice(store: hstore, keys: text_array) -> hstore { filtered(store, |key, _| has_key(keys, key)) }
    immutable fn "?" | exist(store: hstore, key: text) -> bool { store.get(key).is_some() }
    immutable fn "?|" | exists_any(store: hstore, keys: text_array) -> bool {
        keys.elements().iter().filter_map(Value::as_str).any(|key| store.get(key).is_some())
    }
    immutable fn "?&" | exists_all(store: hstore, keys: text_array) -> bool {
        keys.elements().iter().filter_map(Value::as_str).all(|key| store.get(key).is_some())
    }
    immutable fn defined(store: hstore, key: text) -> bool { store.get(key).and_then(Jsonb::as_string).is_some() }
    immutable fn "@>"(store: hstore, other: hstore) -> bool { contains(store, other) }
    immutable fn "<@"(store: hstore, other: hstore) -> bool { contains(other, store) }

    immutable fn "||"(store: hstore, other: hstore) -> hstore {
        Jsonb::object([store.as_members(), other.as_members()].concat()).checked()
    }
    immutable fn "-" | delete(store: hstore, key: text) -> hstore { filtered(store, |own, _| own != key) }
    immutable fn "-" | delete(store: hstore, keys: text_array) -> hstore { filtered(store, |key, _| !has_key(keys, key)) }
    immutable fn "-" | delete(store: hstore, other: hstore) -> hstore {
        filtered(store, |key, value| other.get(key) != Some(value))
    }

    immutable fn akeys(store: hstore) -> text_array { Array::list(Type::TEXT, column(store, 0)) }
    immutable fn avals(store: hstore) -> text_array { Array::list(Type::TEXT, column(store, 1)) }
    immutable fn skeys(store: hstore) -> setof text { column(store, 0) }
    immutable fn svals(store: hstore) -> setof text { column(store, 1) }
    immutable fn each(store: hstore) -> table(key: text, value: text) { pairs(store) }
    immutable fn "%%" | hstore_to_array(store: hstore) -> text_array { Array::list(Type::TEXT, pairs(store).concat()) }
    immutable fn "%#" | hstore_to_matrix(store: hstore) -> text_array {
        let rows = pairs(store).into_iter().map(|pair| Array::list(Type::TEXT, pair.into()).map(Value::from));
        Array::stack(Type::TEXT, &rows.collect::<Result<Vec<_>>>()?)
    }
    immutable fn hstore_to_json(store: hstore) -> json { store.to_string() }
    immutable fn hstore_to_jsonb(store: hstore) -> jsonb { store.clone() }
    immutable fn hstore_to_json_loose(store: hstore) -> json { loose_json(store) }
    immutable fn hstore_to_jsonb_loose(store: hstore) -> jsonb { loose_json(store).parse::<Jsonb>() }
}
