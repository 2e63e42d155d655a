//! The terms of `tsvector`. Positions and weights are left to the operator.

use super::{KEPT_BYTES, Term, TermInterval, TermQuery, push_key, term_of};
use crate::text_search::TsQuery;
use crate::text_search::query::{Operator, Shape, Tree};
use crate::text_search::vector::TsVector;
use crate::{Result, Text, Value};

/// How often `&` and `|` may alternate on the way down before the rest is left to the operator.
const DEPTH_MAX: usize = 16;

pub(super) fn terms(vector: &[u8]) -> Result<Vec<Term>> {
    let entries = TsVector::decode(vector)?.entries.into_iter();
    Ok(entries
        .map(|entry| term_of(&Value::Text(entry.lexeme)))
        .collect())
}

pub(super) fn query(query: &TsQuery) -> TermQuery {
    query
        .tree()
        .map_or(TermQuery::NOTHING, |tree| demand(tree, 0))
}

fn demand(tree: Tree, depth: usize) -> TermQuery {
    let is_or = match tree.shape() {
        Shape::Term(term) if term.is_prefix => return starting_with(&term.lexeme),
        Shape::Term(term) => return TermQuery::Term(term_of(&Value::Text(term.lexeme.clone()))),
        Shape::Binary(operator, ..) if depth < DEPTH_MAX => operator == Operator::Or,
        // A negation holds of documents that have no term at all.
        Shape::Not(_) | Shape::Binary(..) => return TermQuery::Everything,
    };
    let mut operands = Vec::new();
    let mut pending = vec![tree];
    while let Some(part) = pending.pop() {
        match part.shape() {
            Shape::Binary(operator, left, right) if (operator == Operator::Or) == is_or => {
                pending.extend([left, right])
            }
            _ => operands.push(demand(part, depth + 1)),
        }
    }
    if is_or {
        TermQuery::any(operands)
    } else {
        TermQuery::all(operands)
    }
}

fn starting_with(prefix: &Text) -> TermQuery {
    const TERMINATOR_BYTES: usize = 2;
    let mut start = Vec::new();
    push_key(&Value::Text(prefix.clone()), &mut start);
    // A byte of text must follow, since a digest may begin with the `FF` that ends the interval.
    start.truncate((start.len() - TERMINATOR_BYTES).min(KEPT_BYTES - 1));
    let end = [&start[..], &[0xFF]].concat();
    TermQuery::Between {
        intervals: vec![TermInterval { start, end }],
        least_tail: Vec::new(),
    }
}
