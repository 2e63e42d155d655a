//! `ts_headline`: an excerpt of a document in which a query's words are marked.
//!
//! A cover is a run of tokens that satisfies the query. The headline is the best cover, stretched or cut to the length
//! that was asked for, or several fragments of covers.

mod excerpt;
mod fragments;
mod options;

use std::ops::Range;

use super::matching::{Document, Occurrences, matches};
use super::parser::Token;
use super::query::{Term, TsQuery};
use super::vector::INDEX_MAX;
use super::{Analyzer, TokenType};
use crate::{Env, Result, check_size};
pub(crate) use options::Options;

/// A token. One that several terms find is listed once for each, and counts that often towards a length.
struct Word<'a> {
    token: Token<'a>,
    index: usize,
    term: Option<&'a Term>,
    is_repeat: bool,
    is_shown: bool,
}

impl Word<'_> {
    /// What it adds to the length of a headline.
    fn length(&self) -> usize {
        let kind = self.token.kind;
        usize::from(!matches!(kind, TokenType::Blank | TokenType::Tag) && !kind.has_parts())
    }

    fn is_hit(&self) -> bool {
        self.term.is_some() && !self.is_repeat
    }
}

impl Document for &[Word<'_>] {
    fn occurrences(&self, term: &Term) -> Occurrences {
        let found = self
            .iter()
            .filter(|word| word.term.is_some_and(|own| std::ptr::eq(own, term)));
        Occurrences::At(found.map(|word| word.index).collect())
    }
}

struct Headline<'a> {
    words: Vec<Word<'a>>,
    query: &'a TsQuery,
    options: &'a Options,
    env: &'a dyn Env,
}

pub(crate) fn headline(
    document: &str,
    query: &TsQuery,
    options: &Options,
    analyzer: &Analyzer,
) -> Result<String> {
    let mut words = Vec::new();
    analyzer.for_each_token(document, |token, lexeme, index| {
        let index = index.min(INDEX_MAX.into());
        let word = |term, is_repeat| Word {
            token,
            index,
            term,
            is_repeat,
            is_shown: false,
        };
        let mut terms = lexeme
            .iter()
            .flat_map(|lexeme| query.terms().filter(|term| term.finds(lexeme)));
        words.push(word(terms.next(), false));
        words.extend(terms.map(|term| word(Some(term), true)));
        check_size(size_of_val(&words[..]))
    })?;
    let mut headline = Headline {
        words,
        query,
        options,
        env: analyzer.env,
    };
    if options.max_fragments > 0 {
        headline.show_fragments()?;
    } else if options.highlight_all {
        headline.show(0..headline.words.len());
    } else {
        headline.show_excerpt()?;
    }
    headline.text()
}

impl Headline<'_> {
    /// Whether a headline had better not start or end with this word.
    fn is_poor_end(&self, place: usize) -> bool {
        use TokenType::*;
        let word = &self.words[place];
        let is_no_word = word.length() == 0
            || matches!(
                word.token.kind,
                Scientific | Version | Float | Int | Uint | Protocol | Entity
            );
        (is_no_word || word.token.text.len() <= self.options.short_word) && !word.is_hit()
    }

    fn length(&self, span: Range<usize>) -> usize {
        self.words[span].iter().map(Word::length).sum()
    }

    fn hits(&self, span: Range<usize>) -> usize {
        self.words[span].iter().filter(|word| word.is_hit()).count()
    }

    /// The end of the longest start of `span` that has at most `length` words and nothing after the last.
    fn end_after(&self, span: Range<usize>, length: usize) -> usize {
        let mut taken = 0;
        let mut end = span.start;
        while end < span.end && taken < length {
            taken += self.words[end].length();
            end += 1;
        }
        end
    }

    /// For each word that a term finds, the shortest cover that starts there, unless that is far too long to show.
    fn covers(&self) -> Result<Vec<Range<usize>>> {
        let tokens_max = (self.options.max_words * 10)
            .max(100)
            .saturating_mul(self.options.max_fragments.max(1));
        let found: Vec<usize> = (0..self.words.len())
            .filter(|&place| self.words[place].term.is_some())
            .collect();
        let mut covers = Vec::new();
        for (ordinal, &first) in found.iter().enumerate() {
            for &last in found[ordinal..]
                .iter()
                .take_while(|&&last| last - first < tokens_max)
            {
                if matches(&&self.words[first..=last], self.query, self.env)? {
                    covers.push(first..last + 1);
                    break;
                }
            }
        }
        Ok(covers)
    }

    fn show(&mut self, span: Range<usize>) {
        for word in &mut self.words[span] {
            word.is_shown = !word.is_repeat;
        }
    }

    /// What is shown of a document that has no cover.
    fn show_beginning(&mut self) {
        self.show(0..self.end_after(0..self.words.len(), self.options.min_words));
    }

    fn text(&self) -> Result<String> {
        let options = self.options;
        let mut text = String::new();
        let mut has_begun = false;
        let mut is_in_fragment = false;
        for word in self.words.iter().filter(|word| !word.is_repeat) {
            if word.is_shown && !is_in_fragment && has_begun {
                text.push_str(&options.fragment_delimiter);
            }
            is_in_fragment = word.is_shown;
            has_begun |= word.is_shown;
            if !word.is_shown || word.token.kind.has_parts() {
                continue;
            }
            if word.token.kind == TokenType::Tag && !options.highlight_all {
                text.push(' ');
            } else if word.term.is_some() {
                text.extend([
                    &options.start_selection,
                    word.token.text,
                    &options.stop_selection,
                ]);
            } else {
                text.push_str(word.token.text);
            }
            check_size(text.len())?;
        }
        Ok(text)
    }
}
