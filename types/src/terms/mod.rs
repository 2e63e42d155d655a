//! What an inverted index lists a value under, and where it looks for the values that an operator accepts.
//!
//! A *term* is a byte string in the form of a [key](crate::key). Terms are an on-disk format. No term of a class is a
//! prefix of another, so the entries of one term lie together, in the order of their rows.
//!
//! Invariant: if an operator holds for a value, the value's terms satisfy the operator's [`TermQuery`]. The reverse need
//! not be so, since the operator is checked again.
//!
//! | Class | A value's terms |
//! |---|---|
//! | `Value` | Its key |
//! | `Elements` | The key of each element that is not null; that of null if there is none |
//! | `JsonPaths` | For each scalar: the names that lead to it, `01`, and its key. Arrays on the way leave no trace |
//! | `Json` | Those, and each name at the top followed by `FE` |
//! | `Lexemes` | The key of each lexeme |
//! | `Trigrams` | The key of each trigram, as `show_trgm` prints it |
//! | `Ranges` | See [`range`] |
//!
//! A term that is longer than [`KEPT_BYTES`] is cut there, and gets 16 bytes of the SHA-256 of the whole.

pub(crate) mod json;
mod lexeme;
mod query;
mod range;
pub(crate) mod trigram;

use sha2::{Digest, Sha256};

use crate::extension::pg_trgm;
use crate::{Env, Oid, Result, Value, key};

pub use query::{TermInterval, TermQuery};
pub use range::{has_positions, spans_as_keys};

pub type Term = Vec<u8>;

const KEPT_BYTES: usize = 96;
const DIGEST_BYTES: usize = 16;

/// How the values of one key of an index are taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TermClass {
    Value,
    Elements,
    /// For `hstore` too.
    Json,
    JsonPaths,
    Lexemes,
    Trigrams,
    /// For multiranges too.
    Ranges,
}

/// An operator with the indexed value on its left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TermOperator {
    Equals,
    Contains,
    IsContainedBy,
    Overlaps,
    Adjoins,
    HasKey,
    HasAnyKey,
    HasAllKeys,
    /// `@@`, with a `tsquery` or a `jsonpath`.
    Matches,
    HasPath,
    Like {
        ignores_case: bool,
    },
    MatchesRegex {
        ignores_case: bool,
    },
    Resembles(Resemblance),
}

/// Which of `pg_trgm`'s thresholds applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resemblance {
    Whole,
    Word,
    StrictWord,
}

/// The side of an operator on which the indexed value stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeySide {
    Left,
    Right,
}

impl TermOperator {
    pub fn named(symbol: &str, side: KeySide) -> Option<TermOperator> {
        use KeySide::{Left, Right};
        Some(match (symbol, side) {
            ("=", _) => Self::Equals,
            ("@>", Left) | ("<@", Right) => Self::Contains,
            ("<@", Left) | ("@>", Right) => Self::IsContainedBy,
            ("&&", _) => Self::Overlaps,
            ("-|-", _) => Self::Adjoins,
            ("?", Left) => Self::HasKey,
            ("?|", Left) => Self::HasAnyKey,
            ("?&", Left) => Self::HasAllKeys,
            ("@@" | "@@@", _) => Self::Matches,
            ("@?", Left) => Self::HasPath,
            ("~~" | "~~*", Left) => Self::Like {
                ignores_case: symbol == "~~*",
            },
            ("~" | "~*", Left) => Self::MatchesRegex {
                ignores_case: symbol == "~*",
            },
            ("%", _) => Self::Resembles(Resemblance::Whole),
            ("%>", Left) | ("<%", Right) => Self::Resembles(Resemblance::Word),
            ("%>>", Left) | ("<<%", Right) => Self::Resembles(Resemblance::StrictWord),
            _ => return None,
        })
    }
}

impl TermClass {
    /// The value's terms, in order and each once. Null has none.
    pub fn terms(self, value: &Value, env: &dyn Env) -> Result<Vec<Term>> {
        let mut terms = match (self, value) {
            (_, Value::Null) => Vec::new(),
            (Self::Value, _) => vec![term_of(value)],
            (Self::Elements, Value::Array(array)) => element_terms(array.elements()),
            (Self::Json, Value::Jsonb(json)) => {
                [json::path_terms(json), json::name_terms(json)].concat()
            }
            (Self::JsonPaths, Value::Jsonb(json)) => json::path_terms(json),
            (Self::Lexemes, Value::Bytea(vector)) => lexeme::terms(vector)?,
            (Self::Trigrams, _) => trigram::terms(value.as_str().unwrap_or_default(), env)?,
            (Self::Ranges, _) => range::terms(value),
            _ => Vec::new(),
        };
        terms.sort_unstable();
        terms.dedup();
        Ok(terms)
    }

    /// Whether [`TermClass::query`] can narrow a search by this operator.
    pub fn serves(self, operator: TermOperator) -> bool {
        use TermOperator::*;
        match self {
            Self::Value => operator == Equals,
            Self::Elements => matches!(operator, Equals | Contains | IsContainedBy | Overlaps),
            Self::Json => matches!(
                operator,
                Contains | HasKey | HasAnyKey | HasAllKeys | Matches | HasPath
            ),
            Self::JsonPaths => matches!(operator, Contains | Matches | HasPath),
            Self::Lexemes => operator == Matches,
            Self::Trigrams => matches!(
                operator,
                Equals | Like { .. } | MatchesRegex { .. } | Resembles(_)
            ),
            Self::Ranges => matches!(
                operator,
                Equals | Contains | IsContainedBy | Overlaps | Adjoins
            ),
        }
    }

    /// Where the values are of which `value operator argument` holds, under the collation.
    pub fn query(
        self,
        operator: TermOperator,
        argument: &Value,
        collation: Oid,
        env: &dyn Env,
    ) -> Result<TermQuery> {
        use TermOperator::*;
        Ok(match (self, operator, argument) {
            (.., Value::Null) => TermQuery::NOTHING,
            _ if !self.serves(operator) => TermQuery::Everything,
            (Self::Value, ..) => TermQuery::Term(term_of(argument)),
            (Self::Elements, _, Value::Array(array)) => element_query(operator, array.elements()),
            (Self::Json | Self::JsonPaths, ..) => json::query(operator, argument)?,
            (Self::Lexemes, _, Value::TsQuery(query)) => lexeme::query(query),
            (Self::Trigrams, Resembles(resemblance), Value::Text(text)) => {
                trigram::resembling(text, pg_trgm::threshold(resemblance, env)?, env)?
            }
            (Self::Trigrams, _, Value::Text(pattern)) => {
                trigram::matching(operator, pattern, collation, env)?
            }
            (Self::Ranges, ..) => range::query(operator, argument),
            _ => TermQuery::Everything,
        })
    }
}

fn push_key(value: &Value, term: &mut Term) {
    key::encode(value, key::Order::ASCENDING, term);
}

fn term_of(value: &Value) -> Term {
    let mut term = Vec::with_capacity(24);
    push_key(value, &mut term);
    shortened(term)
}

fn shortened(mut term: Term) -> Term {
    if term.len() > KEPT_BYTES {
        let digest = Sha256::digest(&term);
        term.truncate(KEPT_BYTES);
        term.extend_from_slice(&digest[..DIGEST_BYTES]);
    }
    term
}

fn present_terms(elements: &[Value]) -> impl Iterator<Item = Term> {
    elements.iter().filter(|it| !it.is_null()).map(term_of)
}

fn element_terms(elements: &[Value]) -> Vec<Term> {
    let mut terms: Vec<Term> = present_terms(elements).collect();
    if terms.is_empty() {
        terms.push(term_of(&Value::Null));
    }
    terms
}

fn element_query(operator: TermOperator, elements: &[Value]) -> TermQuery {
    let present = present_terms(elements).map(TermQuery::Term);
    match operator {
        TermOperator::Contains => TermQuery::all(present),
        TermOperator::Overlaps => TermQuery::any(present),
        TermOperator::IsContainedBy => {
            TermQuery::any(present.chain([TermQuery::Term(term_of(&Value::Null))]))
        }
        _ => TermQuery::all(element_terms(elements).into_iter().map(TermQuery::Term)),
    }
}
