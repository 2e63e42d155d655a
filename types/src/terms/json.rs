//! The terms of `jsonb` and `hstore`.
//!
//! A scalar's term holds its path, so containment never searches for a name that every document has.

use super::{Term, TermOperator, TermQuery, push_key, shortened};
use crate::json::path::Path;
use crate::{Jsonb, Result, Text, Value, key};

/// The names that lead to a part of a document.
#[derive(Clone, Default)]
pub(crate) struct Names(Term);

impl Names {
    pub fn then(&self, name: &Text) -> Names {
        let mut names = self.0.clone();
        push_key(&Value::Text(name.clone()), &mut names);
        Names(shortened(names))
    }

    /// That of a scalar which stands here.
    pub fn term(&self, scalar: &Jsonb) -> Term {
        let value = match scalar {
            Jsonb::String(text) => Value::Text(text.clone()),
            Jsonb::Number(number) => Value::Numeric(number.clone()),
            Jsonb::Bool(value) => Value::Bool(*value),
            Jsonb::Null | Jsonb::Array(_) | Jsonb::Object(_) => Value::Null,
        };
        let mut term = self.0.clone();
        let first = key::Order {
            descending: false,
            nulls_first: true,
        };
        key::encode(&Value::Null, first, &mut term);
        push_key(&value, &mut term);
        shortened(term)
    }
}

pub(super) fn path_terms(json: &Jsonb) -> Vec<Term> {
    let mut terms = Vec::new();
    add_path_terms(json, &Names::default(), &mut terms);
    terms
}

fn add_path_terms(json: &Jsonb, names: &Names, terms: &mut Vec<Term>) {
    match json {
        Jsonb::Array(elements) => {
            for element in elements.iter() {
                add_path_terms(element, names, terms);
            }
        }
        Jsonb::Object(members) => {
            for (name, value) in members.iter() {
                add_path_terms(value, &names.then(name), terms);
            }
        }
        scalar => terms.push(names.term(scalar)),
    }
}

pub(super) fn name_terms(json: &Jsonb) -> Vec<Term> {
    json.as_members()
        .iter()
        .map(|(name, _)| name_term(name))
        .collect()
}

fn name_term(name: &Text) -> Term {
    let mut term = Vec::new();
    push_key(&Value::Text(name.clone()), &mut term);
    push_key(&Value::Null, &mut term);
    shortened(term)
}

/// `?` also finds a string at the top, alone or in an array.
fn has_key(name: &str) -> TermQuery {
    let name = Text::from(name);
    let terms = [
        name_term(&name),
        Names::default().term(&Jsonb::String(name)),
    ];
    TermQuery::any(terms.map(TermQuery::Term))
}

pub(super) fn query(operator: TermOperator, argument: &Value) -> Result<TermQuery> {
    let listed = argument
        .as_array()
        .into_iter()
        .flat_map(|array| array.elements());
    let keys = listed.filter_map(Value::as_str).map(has_key);
    Ok(match (operator, argument) {
        (TermOperator::Contains, Value::Jsonb(json)) => {
            TermQuery::all(path_terms(json).into_iter().map(TermQuery::Term))
        }
        (TermOperator::HasKey, Value::Text(name)) => has_key(name),
        (TermOperator::HasAnyKey, Value::Array(_)) => TermQuery::any(keys),
        (TermOperator::HasAllKeys, Value::Array(_)) => TermQuery::all(keys),
        (TermOperator::Matches, Value::Text(path)) => Path::cached(path)?.terms_if_true()?,
        (TermOperator::HasPath, Value::Text(path)) => Path::cached(path)?.terms_if_found()?,
        _ => TermQuery::Everything,
    })
}
