//! Whether a document satisfies a query.
//!
//! Outside a phrase, a query is Boolean logic. Within one, each part yields the places at which it holds.

use super::query::{Operator, Shape, Term, Tree, TsQuery};
use super::vector::TsVector;
use crate::{Env, Result, stack};

/// Where a document has a term.
pub(crate) enum Occurrences {
    /// In ascending order. None, if it does not have the term.
    At(Vec<usize>),
    /// It has the term, but has lost its positions.
    Somewhere,
}

pub(crate) trait Document {
    fn occurrences(&self, term: &Term) -> Occurrences;
}

impl Document for TsVector {
    fn occurrences(&self, term: &Term) -> Occurrences {
        let mut indexes = Vec::new();
        for entry in self.find(&term.lexeme, term.is_prefix) {
            if entry.positions.is_empty() {
                return Occurrences::Somewhere;
            }
            let admitted = entry
                .positions
                .iter()
                .filter(|position| term.weights.admits(position.weight));
            indexes.extend(admitted.map(|position| usize::from(position.index)));
        }
        indexes.sort_unstable();
        indexes.dedup();
        Occurrences::At(indexes)
    }
}

pub(crate) fn matches(document: &dyn Document, query: &TsQuery, env: &dyn Env) -> Result<bool> {
    query
        .tree()
        .map_or(Ok(false), |tree| Matcher { document, env }.holds(tree))
}

/// The places at which a part of a phrase holds.
#[derive(Default)]
struct Places {
    /// The positions of the last word of each match, ascending.
    ends: Vec<usize>,
    /// It holds everywhere but at `ends`.
    is_negated: bool,
    /// How many words a match has before its last.
    width: usize,
}

impl Places {
    fn is_nowhere(&self) -> bool {
        self.ends.is_empty() && !self.is_negated
    }

    fn shifted(mut self, words: usize) -> Places {
        for end in &mut self.ends {
            *end += words;
        }
        self
    }

    fn holds_at(&self, end: usize) -> bool {
        self.ends.binary_search(&end).is_ok() != self.is_negated
    }

    fn combine(
        left: &Places,
        right: &Places,
        width: usize,
        logic: fn(bool, bool) -> bool,
    ) -> Places {
        let is_negated = logic(left.is_negated, right.is_negated);
        let mut ends = [&left.ends[..], &right.ends[..]].concat();
        ends.sort_unstable();
        ends.dedup();
        ends.retain(|&end| logic(left.holds_at(end), right.holds_at(end)) != is_negated);
        Places {
            ends,
            is_negated,
            width,
        }
    }
}

struct Matcher<'a> {
    document: &'a dyn Document,
    env: &'a dyn Env,
}

impl Matcher<'_> {
    fn holds(&self, tree: Tree) -> Result<bool> {
        stack::check()?;
        self.env.check_interrupts()?;
        Ok(match tree.shape() {
            Shape::Term(term) => match self.document.occurrences(term) {
                Occurrences::At(indexes) => !indexes.is_empty(),
                Occurrences::Somewhere => true,
            },
            Shape::Not(operand) => !self.holds(operand)?,
            Shape::Binary(Operator::And, left, right) => self.holds(left)? && self.holds(right)?,
            Shape::Binary(Operator::Or, left, right) => self.holds(left)? || self.holds(right)?,
            Shape::Binary(Operator::Phrase(_), ..) => self
                .places(tree)?
                .is_some_and(|places| !places.is_nowhere()),
        })
    }

    /// `None` if the answer depends on positions that the document has lost.
    fn places(&self, tree: Tree) -> Result<Option<Places>> {
        stack::check()?;
        self.env.check_interrupts()?;
        match tree.shape() {
            Shape::Term(term) => Ok(match self.document.occurrences(term) {
                Occurrences::At(ends) => Some(Places {
                    ends,
                    ..Places::default()
                }),
                Occurrences::Somewhere => None,
            }),
            Shape::Not(operand) => Ok(self.places(operand)?.map(|places| Places {
                is_negated: !places.is_negated,
                ..places
            })),
            Shape::Binary(operator, left, right) => {
                Ok(join(operator, self.places(left)?, self.places(right)?))
            }
        }
    }
}

fn join(operator: Operator, left: Option<Places>, right: Option<Places>) -> Option<Places> {
    let is_nowhere = |side: &Option<Places>| side.as_ref().is_some_and(Places::is_nowhere);
    if operator != Operator::Or && (is_nowhere(&left) || is_nowhere(&right)) {
        return Some(Places::default());
    }
    let (left, right) = left.zip(right)?;
    if let Operator::Phrase(distance) = operator {
        let reach = usize::from(distance) + right.width;
        let width = left.width + reach;
        return Some(Places::combine(
            &left.shifted(reach),
            &right,
            width,
            |left, right| left && right,
        ));
    }
    // The operands of `&` and `|` start at the same word, and the narrower is padded.
    let width_of = |side: &Places| if side.is_nowhere() { 0 } else { side.width };
    let width = width_of(&left).max(width_of(&right));
    let [left, right] = [left, right].map(|side| {
        let padding = width - width_of(&side);
        side.shifted(padding)
    });
    Some(match operator {
        Operator::And => Places::combine(&left, &right, width, |left, right| left && right),
        _ => Places::combine(&left, &right, width, |left, right| left || right),
    })
}
