//! Editing a `tsvector` and taking it apart.

use std::collections::HashSet;

use crate::text_search::vector::{Entry, TsVector, Weight};
use crate::{Array, Result, Type, Value, bail, builtins, error};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn tsvector_concat | "||"(left: tsvector, right: tsvector) -> tsvector {
        TsVector::decode(left)?.concatenate(TsVector::decode(right)?)
    }
    immutable fn tsvector_cmp(left: tsvector, right: tsvector) -> int4 { left.cmp(right) as i32 }
    immutable fn length(vector: tsvector) -> int4 { TsVector::decode(vector)?.entries.len() as i32 }
    immutable fn strip(vector: tsvector) -> tsvector { edit(vector, |entry| entry.positions.clear()) }
    immutable fn setweight(vector: tsvector, weight: char) -> tsvector { set_weight(vector, weight, |_| true) }
    immutable fn setweight(vector: tsvector, weight: char, lexemes: text_array) -> tsvector {
        let lexemes = set_of(lexemes);
        set_weight(vector, weight, |lexeme| lexemes.contains(lexeme))
    }
    immutable fn ts_delete(vector: tsvector, lexeme: text) -> tsvector { delete(vector, &HashSet::from([lexeme])) }
    immutable fn ts_delete(vector: tsvector, lexemes: text_array) -> tsvector { delete(vector, &set_of(lexemes)) }
    immutable fn ts_filter(vector: tsvector, weights: char_array) -> tsvector { filter(vector, weights) }
    immutable fn array_to_tsvector(lexemes: text_array) -> tsvector { from_lexemes(lexemes) }
    immutable fn tsvector_to_array(vector: tsvector) -> text_array {
        let entries = TsVector::decode(vector)?.entries;
        Array::list(Type::TEXT, entries.into_iter().map(|entry| entry.lexeme.into()).collect())
    }
    immutable fn unnest(tsvector: tsvector) -> table(lexeme: text, positions: int2_array, weights: text_array) {
        TsVector::decode(tsvector)?.entries.into_iter().map(row_of).collect::<Result<Vec<_>>>()?
    }
}

fn set_of(lexemes: &Array) -> HashSet<&str> {
    lexemes
        .elements()
        .iter()
        .filter_map(Value::as_str)
        .collect()
}

fn weight_of(letter: u8) -> Result<Weight> {
    let letter = char::from(letter);
    Weight::of_letter(letter).ok_or_else(|| {
        error!(
            INVALID_PARAMETER_VALUE,
            "unrecognized weight: \"{}\"",
            letter.escape_default()
        )
    })
}

fn edit(held: &[u8], change: impl FnMut(&mut Entry)) -> Result<TsVector> {
    let mut vector = TsVector::decode(held)?;
    vector.entries.iter_mut().for_each(change);
    Ok(vector)
}

fn set_weight(held: &[u8], letter: u8, applies_to: impl Fn(&str) -> bool) -> Result<TsVector> {
    let weight = weight_of(letter)?;
    edit(held, |entry| {
        if applies_to(&entry.lexeme) {
            for position in &mut entry.positions {
                position.weight = weight;
            }
        }
    })
}

fn delete(held: &[u8], lexemes: &HashSet<&str>) -> Result<TsVector> {
    let mut vector = TsVector::decode(held)?;
    vector
        .entries
        .retain(|entry| !lexemes.contains(entry.lexeme.as_str()));
    Ok(vector)
}

fn filter(held: &[u8], letters: &Array) -> Result<TsVector> {
    let mut weights = Vec::new();
    for letter in letters.elements() {
        let Value::Char(letter) = *letter else {
            bail!(NULL_VALUE_NOT_ALLOWED, "weight array may not contain nulls");
        };
        let weight = weight_of(letter)?;
        if !weights.contains(&weight) {
            weights.push(weight);
        }
    }
    let mut vector = edit(held, |entry| {
        entry
            .positions
            .retain(|position| weights.contains(&position.weight))
    })?;
    vector.entries.retain(|entry| !entry.positions.is_empty());
    Ok(vector)
}

fn from_lexemes(lexemes: &Array) -> Result<TsVector> {
    let entries = lexemes
        .elements()
        .iter()
        .map(|lexeme| match lexeme.as_str() {
            None => Err(error!(
                NULL_VALUE_NOT_ALLOWED,
                "lexeme array may not contain nulls"
            )),
            Some("") => Err(error!(
                ZERO_LENGTH_CHARACTER_STRING,
                "lexeme array may not contain empty strings"
            )),
            Some(lexeme) => Ok(Entry {
                lexeme: lexeme.into(),
                positions: Vec::new(),
            }),
        });
    entries.collect::<Result<_>>().map(TsVector::new)
}

fn row_of(Entry { lexeme, positions }: Entry) -> Result<[Value; 3]> {
    if positions.is_empty() {
        return Ok([lexeme.into(), Value::Null, Value::Null]);
    }
    let indexes = positions
        .iter()
        .map(|position| Value::Int2(position.index as i16));
    let weights = positions
        .iter()
        .map(|position| Value::text(position.weight.letter()));
    Ok([
        lexeme.into(),
        Array::list(Type::INT2, indexes.collect())?.into(),
        Array::list(Type::TEXT, weights.collect())?.into(),
    ])
}
