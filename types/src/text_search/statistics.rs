//! `ts_stat`: how often each lexeme occurs in a set of documents.

use std::collections::BTreeMap;

use super::query::Weights;
use super::vector::{TsVector, Weight};
use crate::{Result, Text, Value, check_size};

#[derive(Default)]
struct Counts {
    documents: i32,
    occurrences: i32,
}

#[derive(Default)]
pub struct Statistics {
    weights: Weights,
    counts: BTreeMap<Text, Counts>,
    bytes: usize,
}

impl Statistics {
    /// Counts only the occurrences whose weight is among the letters of `weights`, if it has any.
    pub fn new(weights: &str) -> Statistics {
        let mut statistics = Statistics::default();
        for weight in weights.chars().filter_map(Weight::of_letter) {
            statistics.weights.insert(weight);
        }
        statistics
    }

    /// Counts a `tsvector`, unless it is NULL.
    pub fn add(&mut self, vector: &Value) -> Result<()> {
        let Value::Bytea(held) = vector else {
            return Ok(());
        };
        for entry in TsVector::decode(held)?.entries {
            let occurrences = if self.weights.is_empty() {
                entry.positions.len().max(1)
            } else {
                entry
                    .positions
                    .iter()
                    .filter(|position| self.weights.contains(position.weight))
                    .count()
            };
            if occurrences == 0 {
                continue;
            }
            if !self.counts.contains_key(&entry.lexeme) {
                self.bytes += entry.lexeme.len() + size_of::<(Text, Counts)>();
                check_size(self.bytes)?;
            }
            let counts = self.counts.entry(entry.lexeme).or_default();
            counts.documents = counts.documents.saturating_add(1);
            counts.occurrences = counts.occurrences.saturating_add(occurrences as i32);
        }
        Ok(())
    }

    /// Each lexeme, its documents and its occurrences, in PostgreSQL's descending order.
    pub fn into_rows(self) -> impl Iterator<Item = [Value; 3]> {
        let rows = self.counts.into_iter().rev();
        rows.map(|(lexeme, counts)| {
            [
                lexeme.into(),
                counts.documents.into(),
                counts.occurrences.into(),
            ]
        })
    }
}
