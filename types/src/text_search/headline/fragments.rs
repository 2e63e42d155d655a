//! A headline in several pieces.

use std::cmp::Reverse;
use std::ops::Range;

use super::Headline;
use crate::{Result, check_size};

/// A piece of a cover that is short enough to show.
struct Fragment {
    span: Range<usize>,
    length: usize,
    hits: usize,
}

impl Headline<'_> {
    /// Shows the fragments with the most hits, and of those the shortest, that do not overlap.
    pub(super) fn show_fragments(&mut self) -> Result<()> {
        let mut candidates = Vec::new();
        for mut cover in self.covers()? {
            while !cover.is_empty() {
                self.env.check_interrupts()?;
                let fragment = self.first_fragment(cover.clone());
                cover.start = fragment.span.end.max(cover.start + 1);
                candidates.push(fragment);
                check_size(size_of_val(&candidates[..]))?;
            }
        }
        if candidates.is_empty() {
            self.show_beginning();
        }
        candidates.sort_by_key(|fragment| (Reverse(fragment.hits), fragment.length));
        for _ in 0..self.options.max_fragments {
            self.env.check_interrupts()?;
            if candidates.is_empty() {
                break;
            }
            let span = self.stretch(candidates.remove(0));
            candidates.retain(|other| other.span.end <= span.start || other.span.start >= span.end);
            self.show(span);
        }
        Ok(())
    }

    /// The start of `cover`, from a hit to a hit.
    fn first_fragment(&self, cover: Range<usize>) -> Fragment {
        let start = cover
            .clone()
            .find(|&place| self.words[place].is_hit())
            .unwrap_or(cover.end - 1);
        let cut = self.end_after(start..cover.end, self.options.max_words);
        let mut fragment = Fragment {
            span: start..cover.end,
            length: self.length(start..cut),
            hits: self.hits(start..cut),
        };
        if cut + 1 < cover.end {
            let last = (start..=cut)
                .rfind(|&place| self.words[place].is_hit())
                .unwrap_or(start);
            fragment.span.end = last + 1;
            fragment.length = fragment
                .length
                .saturating_sub(self.length(last + 1..cut + 1));
        }
        fragment
    }

    /// Adds words on both sides, up to the most that are allowed or to another fragment, and drops poor ends again.
    fn stretch(&self, fragment: Fragment) -> Range<usize> {
        let Range { mut start, mut end } = fragment.span;
        let spare = self.options.max_words.saturating_sub(fragment.length);
        let mut added = 0;
        while start > 0 && added < spare / 2 && !self.words[start - 1].is_shown {
            start -= 1;
            added += self.words[start].length();
        }
        while start < fragment.span.start && self.is_poor_end(start) {
            added -= self.words[start].length();
            start += 1;
        }
        while end < self.words.len() && added < spare && !self.words[end].is_shown {
            added += self.words[end].length();
            end += 1;
        }
        while end > fragment.span.end && self.is_poor_end(end - 1) {
            end -= 1;
        }
        start..end
    }
}
