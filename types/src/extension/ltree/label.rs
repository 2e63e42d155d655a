//! Labels, and the patterns for one label that `lquery` and `ltxtquery` are made of.

use std::fmt;

use crate::collation::Letters;
use crate::{Result, bail, string};

const CHARACTERS_MAX: usize = 255;

pub(super) fn is_label_character(character: char, letters: Letters) -> bool {
    character == '_' || letters.is_alphanumeric(character)
}

/// Takes the label at the front of `rest`, if one is there.
pub(super) fn take<'a>(rest: &mut &'a str, letters: Letters) -> Result<Option<&'a str>> {
    let (label, after) = string::split_while(rest, |next| is_label_character(next, letters));
    if label.chars().count() > CHARACTERS_MAX {
        bail!(NAME_TOO_LONG, "label string is too long");
    }
    *rest = after;
    Ok(Some(label).filter(|label| !label.is_empty()))
}

pub(super) struct LabelPattern<'a> {
    text: &'a str,
    /// `%`: each of its words, which underscores separate, must be a word of the label.
    by_words: bool,
    /// `@`
    ignores_case: bool,
    /// `*`
    is_prefix: bool,
}

impl<'a> LabelPattern<'a> {
    /// Takes a label and its modifiers from the front of `rest`.
    pub(super) fn take(rest: &mut &'a str, letters: Letters) -> Result<Option<LabelPattern<'a>>> {
        let Some(text) = take(rest, letters)? else {
            return Ok(None);
        };
        let (modifiers, after) = string::split_while(rest, |next| matches!(next, '%' | '@' | '*'));
        *rest = after;
        Ok(Some(LabelPattern {
            text,
            by_words: modifiers.contains('%'),
            ignores_case: modifiers.contains('@'),
            is_prefix: modifiers.contains('*'),
        }))
    }

    pub(super) fn matches(&self, label: &str, letters: Letters) -> bool {
        fn words(text: &str) -> impl Iterator<Item = &str> {
            text.split('_').filter(|word| !word.is_empty())
        }
        let compare = |wanted: &str, found: &str| {
            if self.is_prefix {
                found.starts_with(wanted)
            } else {
                found == wanted
            }
        };
        let fits = |wanted: &str, found: &str| {
            if self.ignores_case {
                compare(&letters.lower(wanted), &letters.lower(found))
            } else {
                compare(wanted, found)
            }
        };
        if self.by_words {
            words(self.text).all(|wanted| words(label).any(|found| fits(wanted, found)))
        } else {
            fits(self.text, label)
        }
    }
}

impl fmt::Display for LabelPattern<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)?;
        for (is_set, modifier) in [
            (self.by_words, "%"),
            (self.ignores_case, "@"),
            (self.is_prefix, "*"),
        ] {
            if is_set {
                f.write_str(modifier)?;
            }
        }
        Ok(())
    }
}
