//! From a document to its lexemes, under one configuration.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;

use super::dictionary::{Lexicon, Verdict};
use super::parser::{Token, Tokens};
use super::vector::{Entry, POSITIONS_MAX, Position, TsVector, Weight, check_total_size};
use super::{Configuration, LEXEME_BYTES_MAX, TokenType};
use crate::collation::Letters;
use crate::{Env, Oid, Result, Severity, Text, Value, error};

pub(crate) struct Analyzer<'a> {
    pub env: &'a dyn Env,
    letters: Letters,
    configuration: Configuration,
    lexicons: BTreeMap<Oid, Lexicon>,
}

impl<'a> Analyzer<'a> {
    pub fn new(configuration: Oid, env: &'a dyn Env) -> Result<Analyzer<'a>> {
        let configuration = env.text_search_configuration(configuration)?;
        let mut lexicons = BTreeMap::new();
        for &oid in configuration.mapping.values().flatten() {
            if let Slot::Vacant(slot) = lexicons.entry(oid) {
                slot.insert(env.text_search_dictionary(oid)?.open()?);
            }
        }
        Ok(Analyzer {
            env,
            letters: env.letters(),
            configuration,
            lexicons,
        })
    }

    /// Under the configuration that `default_text_search_config` names.
    pub fn by_default(env: &'a dyn Env) -> Result<Analyzer<'a>> {
        Analyzer::new(env.default_text_search_configuration()?, env)
    }

    pub fn dictionaries(&self, kind: TokenType) -> &[Oid] {
        self.configuration
            .mapping
            .get(&kind)
            .map_or(&[], Vec::as_slice)
    }

    /// What the token's dictionaries make of it, in turn. It is never [`Verdict::Filtered`].
    fn recognize(&self, token: Token) -> Result<Verdict> {
        let mut filtered: Option<Text> = None;
        for dictionary in self.dictionaries(token.kind) {
            let text = filtered.as_deref().unwrap_or(token.text);
            match self.lexicons[dictionary].look_up(text, self.letters)? {
                Verdict::Unknown => {}
                Verdict::Filtered(text) => filtered = Some(text),
                verdict => return Ok(verdict),
            }
        }
        Ok(Verdict::Unknown)
    }

    /// Gives `visit` each token, its lexeme if it has one, and the count of words so far, which includes stop words.
    /// Returns the count of words.
    pub fn for_each_token<'d>(
        &self,
        document: &'d str,
        mut visit: impl FnMut(Token<'d>, Option<Text>, usize) -> Result<()>,
    ) -> Result<usize> {
        let mut words = 0;
        for token in Tokens::new(document, self.letters) {
            self.env.check_interrupts()?;
            if token.text.len() > LEXEME_BYTES_MAX {
                let notice = error!(PROGRAM_LIMIT_EXCEEDED, "word is too long to be indexed")
                    .detail(format!(
                        "Words longer than {} characters are ignored.",
                        LEXEME_BYTES_MAX + 1
                    ));
                self.env.notice(Severity::Notice, notice);
                continue;
            }
            let verdict = self.recognize(token)?;
            words += usize::from(!matches!(verdict, Verdict::Unknown));
            let lexeme = if let Verdict::Lexeme(lexeme) = verdict {
                Some(lexeme)
            } else {
                None
            };
            visit(token, lexeme, words)?;
        }
        Ok(words)
    }

    /// Gives `visit` each lexeme and its position. Returns the count of words.
    pub fn for_each_lexeme(
        &self,
        document: &str,
        mut visit: impl FnMut(Text, usize) -> Result<()>,
    ) -> Result<usize> {
        self.for_each_token(document, |_, lexeme, index| {
            lexeme.map_or(Ok(()), |lexeme| visit(lexeme, index))
        })
    }

    /// The vector of `texts`, one after another.
    pub fn vector(&self, texts: &[impl AsRef<str>], joint: Joint) -> Result<TsVector> {
        let mut positions: BTreeMap<Text, Vec<Position>> = BTreeMap::new();
        let mut bytes = 0;
        let mut offset = 0;
        for text in texts {
            let mut has_lexemes = false;
            let words = self.for_each_lexeme(text.as_ref(), |lexeme, index| {
                has_lexemes = true;
                let length = lexeme.len();
                let own = positions.entry(lexeme).or_default();
                if own.is_empty() {
                    bytes += length;
                }
                if own.len() < POSITIONS_MAX - 1 {
                    own.push(Position::new(offset + index, Weight::D));
                }
                check_total_size(bytes)
            })?;
            offset += words + usize::from(has_lexemes && joint == Joint::Gap);
        }
        let entries = positions
            .into_iter()
            .map(|(lexeme, positions)| Entry { lexeme, positions });
        Ok(TsVector::new(entries.collect()))
    }
}

/// What comes between the texts of one vector.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Joint {
    Nothing,
    /// An unused position, so that no phrase spans two texts.
    Gap,
}

/// The `tsvector` of several texts as one document.
pub fn vector_of_texts(configuration: Oid, texts: &[&str], env: &dyn Env) -> Result<Value> {
    Analyzer::new(configuration, env)?
        .vector(texts, Joint::Nothing)?
        .into_value()
}
