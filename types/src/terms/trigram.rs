//! The trigrams of a text, and those that every match of a pattern has.

use super::{Term, TermOperator, TermQuery, term_of};
use crate::collation::{Collation, Letters};
use crate::extension::pg_trgm::{Trigram, trigrams};
use crate::pattern::regex;
use crate::{Env, Oid, Result, Value};

fn term(trigram: Trigram) -> Term {
    term_of(&Value::Text(trigram.to_text()))
}

pub(super) fn terms(text: &str, env: &dyn Env) -> Result<Vec<Term>> {
    Ok(trigrams(text, env)?.into_iter().map(term).collect())
}

/// Each kind of similarity is at most the share of the text's trigrams that the other has too.
pub(super) fn resembling(text: &str, threshold: f64, env: &dyn Env) -> Result<TermQuery> {
    // Similarities are rounded to `float4`.
    const SLACK: f64 = 1.0 - 1e-6;
    if threshold <= 0.0 {
        return Ok(TermQuery::Everything);
    }
    let parts: Vec<_> = terms(text, env)?.into_iter().map(TermQuery::Term).collect();
    let count = ((parts.len() as f64 * threshold * SLACK).ceil() as usize).max(1);
    Ok(TermQuery::AtLeast { count, parts })
}

pub(super) fn matching(
    operator: TermOperator,
    pattern: &str,
    collation: Oid,
    env: &dyn Env,
) -> Result<TermQuery> {
    let letters = Collation::of(collation, env)?.letters();
    let alphabet = |ignores_case| Alphabet {
        indexed: env.letters(),
        folded_by: Some(letters).filter(|_| ignores_case),
    };
    Ok(match operator {
        TermOperator::Like { ignores_case } => like(pattern, alphabet(ignores_case)),
        // The operator reports a pattern that does not parse.
        TermOperator::MatchesRegex { ignores_case } => {
            regex::required_trigrams(pattern, ignores_case, letters, alphabet)
                .unwrap_or(TermQuery::Everything)
        }
        _ => TermQuery::all(terms(pattern, env)?.into_iter().map(TermQuery::Term)),
    })
}

fn like(pattern: &str, alphabet: Alphabet) -> TermQuery {
    let mut reader = PatternReader::new(alphabet);
    let mut characters = pattern.chars();
    reader.word_edge();
    while let Some(character) = characters.next() {
        match character {
            '%' | '_' => reader.gap(),
            '\\' => match characters.next() {
                Some(escaped) => reader.literal(escaped),
                None => return TermQuery::Everything,
            },
            _ => reader.literal(character),
        }
    }
    reader.word_edge();
    reader.finish()
}

#[derive(Clone, Copy)]
pub(crate) struct Alphabet {
    /// The letters by which texts were taken apart.
    indexed: Letters,
    /// Those by which the pattern ignores case, if it does.
    folded_by: Option<Letters>,
}

impl Alphabet {
    /// Whether all that matches this character of a pattern is indexed as the character itself would be.
    fn is_dependable(self, character: char) -> bool {
        match self.folded_by {
            None => true,
            Some(folding)
                if folding == self.indexed && !matches!(folding, Letters::Icu | Letters::Full) =>
            {
                true
            }
            // The Kelvin sign is a `k` to some, and what `i` goes with depends on the language.
            _ if character.is_ascii() => !matches!(character.to_ascii_lowercase(), 'i' | 'k'),
            // Full case mappings look at neighbours, and add or drop combining marks.
            _ => {
                self.indexed != Letters::Ascii
                    && !matches!(
                        character,
                        'İ' | 'ı' | 'Ì' | 'Í' | 'Ĩ' | 'Σ' | 'σ' | 'ς' | 'K' | '\u{300}'..='\u{36F}'
                    )
            }
        }
    }
}

/// Is told a pattern from left to right, and gathers the trigrams that a match cannot lack.
pub(crate) struct PatternReader {
    pub alphabet: Alphabet,
    /// The last two characters as a trigram would have them, as far as they are known.
    window: [Option<char>; 2],
    demands: Vec<TermQuery>,
}

impl PatternReader {
    pub fn new(alphabet: Alphabet) -> PatternReader {
        PatternReader {
            alphabet,
            window: [None; 2],
            demands: Vec::new(),
        }
    }

    pub fn literal(&mut self, character: char) {
        let letters = self.alphabet.indexed;
        if !self.alphabet.is_dependable(character) {
            self.gap();
        } else if letters.is_alphanumeric(character) {
            self.push(letters.lower_char(character));
        } else {
            self.word_edge();
        }
    }

    /// No word goes on across this place.
    pub fn word_edge(&mut self) {
        if self.window[1] != Some(' ') {
            self.push(' ');
        }
        self.window = [Some(' '); 2];
    }

    /// Anything may stand here.
    pub fn gap(&mut self) {
        self.window = [None; 2];
    }

    /// Something stands here of which only this is known.
    pub fn part(&mut self, demand: TermQuery) {
        self.gap();
        self.demands.push(demand);
    }

    fn push(&mut self, character: char) {
        if let [Some(first), Some(second)] = self.window {
            self.demands.push(TermQuery::Term(term(Trigram::of([
                first, second, character,
            ]))));
        }
        self.window = [self.window[1], Some(character)];
    }

    pub fn finish(self) -> TermQuery {
        TermQuery::all(self.demands)
    }
}
