//! How well a document answers a query: by the frequency of its terms (`ts_rank`), or by the density of the spans
//! that satisfy it (`ts_rank_cd`; Clarke, Cormack and Tudhope, "Relevance ranking for one to three term queries").
//!
//! Single and double precision alternate as they do in PostgreSQL, since ranks are printed to the last digit.

use super::matching::{Document, Occurrences, matches};
use super::query::{Operator, Shape, Term, TsQuery};
use super::vector::{Entry, INDEX_MAX, Position, TsVector, Weight};
use crate::{Array, Env, Result, Value, bail};

/// The bits of the `normalization` argument: what the rank is divided by.
mod divisor {
    pub const LOG_LENGTH: i32 = 1;
    pub const LENGTH: i32 = 2;
    pub const COVER_DISTANCE: i32 = 4;
    pub const LEXEMES: i32 = 8;
    pub const LOG_LEXEMES: i32 = 16;
    pub const ITSELF_PLUS_ONE: i32 = 32;
}

/// What a word of each weight is worth, from D to A.
#[derive(Clone, Copy)]
pub(crate) struct Worth([f32; 4]);

impl Worth {
    pub const DEFAULT: Worth = Worth([0.1, 0.2, 0.4, 1.0]);

    pub fn of_array(array: &Array) -> Result<Worth> {
        let mut worth = Worth::DEFAULT;
        if array.dimensions().len() != 1 {
            bail!(
                ARRAY_SUBSCRIPT_ERROR,
                "array of weight must be one-dimensional"
            );
        }
        if array.elements().len() < worth.0.len() {
            bail!(ARRAY_SUBSCRIPT_ERROR, "array of weight is too short");
        }
        if array.elements().iter().any(Value::is_null) {
            bail!(
                NULL_VALUE_NOT_ALLOWED,
                "array of weight must not contain nulls"
            );
        }
        for (own, given) in worth
            .0
            .iter_mut()
            .zip(array.elements().iter().filter_map(Value::as_f64))
        {
            if given > 1.0 {
                bail!(INVALID_PARAMETER_VALUE, "weight out of range");
            }
            if given >= 0.0 {
                *own = given as f32;
            }
        }
        Ok(worth)
    }

    fn of(self, position: Position) -> f32 {
        self.0[position.weight as usize]
    }
}

pub(crate) struct Ranking<'a> {
    pub worth: Worth,
    pub vector: TsVector,
    pub query: &'a TsQuery,
    pub normalization: i32,
    pub env: &'a dyn Env,
}

/// A lexeme without positions counts as one word of the least weight, at the end.
fn positions_of(entry: &Entry) -> &[Position] {
    if entry.positions.is_empty() {
        &[Position {
            index: INDEX_MAX,
            weight: Weight::D,
        }]
    } else {
        &entry.positions
    }
}

/// What it is worth that two terms stand `distance` words apart.
fn closeness(distance: u16) -> f32 {
    if distance == 0 || distance > 100 {
        return 1e-30;
    }
    (1.0 / (1.005 + 0.05 * (f64::from(distance) / 1.5 - 2.0).exp())) as f32
}

impl Ranking<'_> {
    fn divides_by(&self, divisor: i32) -> bool {
        self.normalization & divisor != 0
    }

    fn length(&self) -> f64 {
        self.vector
            .entries
            .iter()
            .map(|entry| positions_of(entry).len())
            .sum::<usize>() as f64
    }

    pub fn by_frequency(&self) -> Result<f32> {
        let Some(tree) = self
            .query
            .tree()
            .filter(|_| !self.vector.entries.is_empty())
        else {
            return Ok(0.0);
        };
        let mut terms: Vec<&Term> = self.query.terms().collect();
        terms.sort_by_key(|term| &term.lexeme);
        terms.dedup_by_key(|term| term.lexeme.clone());
        let needs_all = matches!(
            tree.shape(),
            Shape::Binary(Operator::And | Operator::Phrase(_), ..)
        );
        let mut rank = if needs_all && terms.len() > 1 {
            self.rank_of_pairs(&terms)?
        } else {
            self.rank_of_terms(&terms)?
        };

        let lexemes = self.vector.entries.len() as f64;
        let log = |count: f64| (count + 1.0).ln() / 2_f64.ln();
        let divisors = [
            (divisor::LOG_LENGTH, log(self.length())),
            (divisor::LENGTH, self.length()),
            (divisor::LEXEMES, lexemes),
            (divisor::LOG_LEXEMES, log(lexemes)),
        ];
        for (bit, divisor) in divisors {
            if self.divides_by(bit) {
                rank = (f64::from(rank) / divisor) as f32;
            }
        }
        if self.divides_by(divisor::ITSELF_PLUS_ONE) {
            rank /= rank + 1.0;
        }
        Ok(rank)
    }

    /// The mean of the terms' ranks, in which a term's nth occurrence counts 1/n², and its best in full.
    fn rank_of_terms(&self, terms: &[&Term]) -> Result<f32> {
        const SUM_OF_INVERSE_SQUARES: f64 = 1.644_934_066_85;
        let mut rank = 0_f32;
        for term in terms {
            self.env.check_interrupts()?;
            for entry in self.vector.find(&term.lexeme, term.is_prefix) {
                let mut sum = 0_f32;
                let mut best = -1_f32;
                let mut best_share = 0_f32;
                for (ordinal, &position) in (1_u32..).zip(positions_of(entry)) {
                    let worth = self.worth.of(position);
                    let share = worth / (ordinal * ordinal) as f32;
                    sum += share;
                    if worth > best {
                        best = worth;
                        best_share = share;
                    }
                }
                rank = (f64::from(rank)
                    + f64::from(best + sum - best_share) / SUM_OF_INVERSE_SQUARES)
                    as f32;
            }
        }
        Ok(rank / terms.len() as f32)
    }

    /// Takes each two occurrences of different terms as an independent chance that the document is relevant.
    fn rank_of_pairs(&self, terms: &[&Term]) -> Result<f32> {
        let mut rank = None;
        // Of the lexemes that a prefix finds, later terms are paired with the last.
        let mut earlier: Vec<&Entry> = Vec::new();
        for term in terms {
            let found = self.vector.find(&term.lexeme, term.is_prefix);
            for entry in found {
                for other in &earlier {
                    self.env.check_interrupts()?;
                    for chance in self.chances(entry, other) {
                        let combined = |rank: f32| {
                            (1.0 - (1.0 - f64::from(rank)) * (1.0 - f64::from(chance))) as f32
                        };
                        rank = Some(rank.map_or(chance, combined));
                    }
                }
            }
            earlier.extend(found.last());
        }
        Ok(rank.unwrap_or(1e-20))
    }

    fn chances(&self, entry: &Entry, other: &Entry) -> Vec<f32> {
        let is_placed = !entry.positions.is_empty() && !other.positions.is_empty();
        let mut chances = Vec::new();
        for &own in positions_of(entry) {
            for &theirs in positions_of(other) {
                let distance = own.index.abs_diff(theirs.index);
                if distance > 0 || !is_placed {
                    chances.push(
                        (self.worth.of(own) * self.worth.of(theirs) * closeness(distance)).sqrt(),
                    );
                }
            }
        }
        chances
    }

    pub fn by_cover_density(&self) -> Result<f32> {
        let hits = self.hits()?;
        if hits.is_empty() {
            return Ok(0.0);
        }
        let mut rank = 0.0;
        let mut covers = 0.0;
        let mut inverse_distances = 0.0;
        let mut previous_middle = None;
        let mut from = 0;
        while let Some(span) = self.next_cover(&hits, from)? {
            from = span.start + 1;
            let cover = &hits[span];
            let first = usize::from(cover[0].position.index);
            let last = usize::from(cover[cover.len() - 1].position.index);
            let inverse_worth: f64 = cover
                .iter()
                .map(|hit| 1.0 / f64::from(self.worth.of(hit.position)))
                .sum();
            // Several lexemes may share a position, and then the other words cannot be counted.
            let steps = cover.len() - 1;
            let other_words = (last - first).checked_sub(steps).unwrap_or(steps / 2);
            rank += cover.len() as f64 / inverse_worth / (1 + other_words) as f64;

            let middle = (first + last) as f64 / 2.0;
            if let Some(previous) = previous_middle.filter(|&previous| middle > previous) {
                inverse_distances += 1.0 / (middle - previous);
            }
            previous_middle = Some(middle);
            covers += 1.0;
        }

        let lexemes = self.vector.entries.len() as f64;
        let divisors = [
            (divisor::LOG_LENGTH, (self.length() + 1.0).ln()),
            (divisor::LENGTH, self.length()),
            (
                divisor::COVER_DISTANCE,
                if inverse_distances > 0.0 {
                    covers / inverse_distances
                } else {
                    1.0
                },
            ),
            (divisor::LEXEMES, lexemes),
            (divisor::LOG_LEXEMES, (lexemes + 1.0).ln() / 2_f64.ln()),
        ];
        for (bit, divisor) in divisors {
            if self.divides_by(bit) {
                rank /= divisor;
            }
        }
        if self.divides_by(divisor::ITSELF_PLUS_ONE) {
            rank /= rank + 1.0;
        }
        Ok(rank as f32)
    }

    /// The words that some term finds, in the document's order.
    fn hits(&self) -> Result<Vec<Hit<'_>>> {
        let mut hits = Vec::new();
        for entry in &self.vector.entries {
            self.env.check_interrupts()?;
            let terms: Vec<&Term> = self
                .query
                .terms()
                .filter(|term| term.finds(&entry.lexeme))
                .collect();
            let is_found = |position: &&Position| {
                terms
                    .iter()
                    .any(|term| term.weights.admits(position.weight))
            };
            let found = entry.positions.iter().filter(is_found);
            hits.extend(found.map(|&position| Hit {
                lexeme: &entry.lexeme,
                position,
            }));
        }
        hits.sort_by_key(|hit| (hit.position.index, hit.position.weight));
        Ok(hits)
    }

    /// The shortest run of hits from `from` on that satisfies the query and ends soonest.
    fn next_cover(&self, hits: &[Hit], from: usize) -> Result<Option<std::ops::Range<usize>>> {
        for end in from + 1..=hits.len() {
            if !matches(&&hits[from..end], self.query, self.env)? {
                continue;
            }
            for start in (from..end).rev() {
                if matches(&&hits[start..end], self.query, self.env)? {
                    return Ok(Some(start..end));
                }
            }
        }
        Ok(None)
    }
}

struct Hit<'a> {
    lexeme: &'a str,
    position: Position,
}

impl Document for &[Hit<'_>] {
    fn occurrences(&self, term: &Term) -> Occurrences {
        let found = self
            .iter()
            .filter(|hit| term.finds(hit.lexeme) && term.weights.admits(hit.position.weight));
        Occurrences::At(found.map(|hit| hit.position.index.into()).collect())
    }
}
