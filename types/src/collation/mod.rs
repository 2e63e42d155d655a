//! Collations: how strings compare, and which of their characters are letters.
//!
//! A [`Value`] always compares by code point. A collation belongs to a comparison or to a call, which names it by its
//! OID. To compare under it, each side is replaced by its [`key`]: a value of the same build whose strings have become
//! sort keys. Sorts, hash tables and indexes then need no collation of their own.
//!
//! The OID 0 stands for code points and the database's letters. A value that names no collation has it, until it is
//! compared: then [`resolve`] gives it the database's own, if that sorts otherwise.

mod class;
mod collator;
mod letters;
mod locale;
pub mod system;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::Arc;

pub(crate) use class::Class;
pub(crate) use collator::UNICODE_VERSION;
pub use collator::{COLLATOR_VERSION, Collator};
pub use letters::Letters;
pub use locale::Locale;

use crate::{Env, Field, Jsonb, Oid, Record, Result, Text, Type, TypeKind, Value, error};

/// The collation of a value made from columns whose collations differ. Only using it is an error.
pub const UNDETERMINED: Oid = Oid::MAX;

/// The collation `"default"`, which is the database's.
pub const DEFAULT: Oid = 100;

#[derive(Clone)]
pub enum Collation {
    /// Strings sort by code point, as under `C` and `C.UTF-8`.
    CodePoint(Letters),
    /// A locale of the [operating system](system), which chooses its order and its letters apart.
    System(Arc<Collator>, Letters),
    Icu(Arc<Collator>),
}

/// What a value is compared for. Most collations change the order, and leave equality alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparing {
    Equality,
    Order,
}

impl Collation {
    pub fn of(oid: Oid, env: &dyn Env) -> Result<Collation> {
        check_determined(oid)?;
        if oid == 0 {
            return Ok(Collation::CodePoint(env.letters()));
        }
        env.collation(oid)
    }

    /// That of a locale of the operating system, which has been [checked](system::check).
    pub fn of_system(collate: &str, letters: Letters) -> Result<Collation> {
        if system::is_plain(collate) {
            return Ok(Collation::CodePoint(letters));
        }
        Ok(Collation::System(Collator::cached(collate, true)?, letters))
    }

    pub fn letters(&self) -> Letters {
        match self {
            Collation::CodePoint(letters) | Collation::System(_, letters) => *letters,
            Collation::Icu(_) => Letters::Icu,
        }
    }

    pub fn lower(&self, text: &str) -> String {
        match self {
            Collation::CodePoint(letters) | Collation::System(_, letters) => letters.lower(text),
            Collation::Icu(collator) => collator.lower(text),
        }
    }

    pub fn upper(&self, text: &str) -> String {
        match self {
            Collation::CodePoint(letters) | Collation::System(_, letters) => letters.upper(text),
            Collation::Icu(collator) => collator.upper(text),
        }
    }

    pub(crate) fn capitalize_words(&self, text: &str) -> String {
        match self {
            Collation::CodePoint(letters) | Collation::System(_, letters) => {
                letters.capitalize_words(text)
            }
            Collation::Icu(collator) => collator.capitalize_words(text),
        }
    }

    /// None if the text's own code points give the same answers.
    fn sort_key(&self, text: &str, comparing: Comparing) -> Option<Value> {
        match self {
            Collation::Icu(collator)
                if comparing == Comparing::Order || !collator.is_deterministic() =>
            {
                Some(collator.sort_key(text).into())
            }
            Collation::System(collator, _) if comparing == Comparing::Order => {
                Some(collator.system_sort_key(text).into())
            }
            _ => None,
        }
    }
}

/// The collation under which values of a type compare, given the one that they have.
pub fn resolve(collation: Oid, ty: Type, env: &dyn Env) -> Oid {
    if collation != 0 || !env.has_linguistic_default() {
        return collation;
    }
    let types = env.types();
    let follows_database = match types.base_type(types.element_type(ty).unwrap_or(ty)) {
        Type::NAME => false,
        // The strings in a `jsonb` have no collation but the database's.
        Type::UNKNOWN | Type::JSONB => true,
        scalar => types.find(scalar).is_some_and(|info| info.collatable),
    };
    if follows_database { DEFAULT } else { 0 }
}

pub fn check_determined(collation: Oid) -> Result<()> {
    if collation != UNDETERMINED {
        return Ok(());
    }
    Err(error!(
        INDETERMINATE_COLLATION,
        "could not determine which collation to use for string comparison"
    )
    .hint("Use the COLLATE clause to set the collation explicitly."))
}

/// What stands for `value` in a comparison. Indexes store it, so it is an on-disk format.
///
/// `collation` applies to a string and to the strings of an array. Each field of a record has its own, and so
/// has a range type.
pub fn key<'v>(
    value: &'v Value,
    collation: Oid,
    comparing: Comparing,
    env: &dyn Env,
) -> Result<Cow<'v, Value>> {
    if is_own_key(value, collation) {
        return Ok(Cow::Borrowed(value));
    }
    let key = match value {
        Value::Text(text) => Collation::of(collation, env)?.sort_key(text, comparing),
        Value::Bpchar(text) => {
            Collation::of(collation, env)?.sort_key(text.trim_end_matches(' '), comparing)
        }
        // Whatever the collation, it is the database's letters whose case is ignored.
        Value::Citext(text) => {
            let folded = env.letters().lower(text);
            let key = Collation::of(collation, env)?.sort_key(&folded, comparing);
            Some(key.unwrap_or_else(|| folded.into()))
        }
        Value::Array(array) => {
            let key_of =
                |element: &Value| key(element, collation, comparing, env).map(Cow::into_owned);
            Some(array.try_map(Type::BYTEA, key_of)?.into())
        }
        Value::Jsonb(json) if comparing == Comparing::Order => {
            Some(json_key(json, &Collation::of(collation, env)?).into())
        }
        Value::Record(record) => Some(record_key(record, comparing, env)?.into()),
        Value::Range(range) => Some(range.key(comparing, env)?.into()),
        _ => None,
    };
    Ok(key.map_or(Cow::Borrowed(value), Cow::Owned))
}

/// The order of two values of one type under a collation.
#[inline]
pub fn compare(left: &Value, right: &Value, collation: Oid, env: &dyn Env) -> Result<Ordering> {
    if is_own_key(left, collation) && is_own_key(right, collation) {
        return Ok(left.cmp(right));
    }
    let left = key(left, collation, Comparing::Order, env)?;
    let right = key(right, collation, Comparing::Order, env)?;
    Ok(left.cmp(&right))
}

/// A quick test for the values that no collation can affect.
fn is_own_key(value: &Value, collation: Oid) -> bool {
    match value {
        Value::Text(_) | Value::Bpchar(_) => collation == 0,
        Value::Jsonb(_) => collation != DEFAULT,
        Value::Citext(_) | Value::Record(_) => false,
        Value::Range(range) => range.ty().builtin().is_some(),
        Value::Array(array) => {
            let sample = array.elements().iter().find(|element| !element.is_null());
            sample.is_none_or(|element| is_own_key(element, collation))
        }
        _ => true,
    }
}

/// Members keep their places, so the result is fit only for comparing.
fn json_key(json: &Jsonb, collation: &Collation) -> Jsonb {
    // A sort key becomes text of the same order, one character for each byte.
    let text_key = |text: &Text| match collation.sort_key(text, Comparing::Order) {
        Some(Value::Bytea(key)) => key.iter().map(|&byte| char::from(byte)).collect(),
        _ => text.clone(),
    };
    match json {
        Jsonb::String(text) => Jsonb::String(text_key(text)),
        Jsonb::Array(elements) => {
            Jsonb::Array(elements.iter().map(|it| json_key(it, collation)).collect())
        }
        Jsonb::Object(members) => Jsonb::Object(
            members
                .iter()
                .map(|(name, it)| (text_key(name), json_key(it, collation)))
                .collect(),
        ),
        scalar => scalar.clone(),
    }
}

fn record_key(record: &Record, comparing: Comparing, env: &dyn Env) -> Result<Record> {
    // A stored record has kept its fields' names, but their collations are only in the catalog.
    let types = env.types();
    let declared = match types.user_type(record.shape().ty).map(|info| &info.kind) {
        Some(TypeKind::Composite(shape)) => shape,
        _ => record.shape(),
    };
    let collation_of = |position: usize, field: &Field| {
        let in_place = declared.fields.get(position);
        in_place
            .filter(|it| it.name == field.name)
            .or_else(|| declared.fields.iter().find(|it| it.name == field.name))
            .or(in_place)
            .map_or(0, |it| it.collation)
    };
    let mut keys = Vec::with_capacity(record.values().len());
    for (position, (field, value)) in record.fields().enumerate() {
        let collation = resolve(collation_of(position, field), field.ty, env);
        keys.push(key(value, collation, comparing, env)?.into_owned());
    }
    Record::new(Arc::clone(record.shape()), keys)
}
