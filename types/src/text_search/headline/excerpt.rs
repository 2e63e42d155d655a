//! A headline in one piece.

use std::ops::Range;

use super::Headline;
use crate::Result;

/// Of two excerpts, the greater is the better.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Merit {
    has_whole_cover: bool,
    hits: usize,
    ends_well: bool,
}

impl Headline<'_> {
    pub(super) fn show_excerpt(&mut self) -> Result<()> {
        let mut best: Option<(Merit, Range<usize>)> = None;
        for cover in self.covers()? {
            self.env.check_interrupts()?;
            let span = self.fit(cover.clone());
            let merit = Merit {
                has_whole_cover: span.end >= cover.end,
                hits: self.hits(span.clone()),
                ends_well: span
                    .clone()
                    .last()
                    .is_some_and(|last| !self.is_poor_end(last)),
            };
            if best.as_ref().is_none_or(|(best, _)| merit > *best) {
                best = Some((merit, span));
            }
        }
        match best {
            Some((_, span)) => self.show(span),
            None => self.show_beginning(),
        }
        Ok(())
    }

    /// Cuts or stretches a cover to between the least and the most words, with good ends if it can.
    fn fit(&self, cover: Range<usize>) -> Range<usize> {
        let options = self.options;
        let mut span = cover.start..self.end_after(cover.clone(), options.max_words);
        let mut length = self.length(span.clone());
        if length >= options.max_words {
            // PostgreSQL starts to look for a good end just after the cut.
            let mut place = span.end.min(cover.end - 1);
            while length > options.min_words && place > span.start && self.is_poor_end(place) {
                length -= self.words[place].length();
                span.end = place;
                place -= 1;
            }
            return span;
        }
        let may_stop = |length, edge| {
            length >= options.max_words || (length >= options.min_words && !self.is_poor_end(edge))
        };
        while span.end < self.words.len() && !may_stop(length, span.end - 1) {
            length += self.words[span.end].length();
            span.end += 1;
        }
        if length < options.min_words {
            while span.start > 0 && !may_stop(length, span.start) {
                span.start -= 1;
                length += self.words[span.start].length();
            }
        }
        span
    }
}
