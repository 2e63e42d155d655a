//! `lquery`: a pattern for a whole path, such as `Top.*{0,2}.sport*@.!football|tennis{1,}`.

use std::fmt;

use super::label::LabelPattern;
use super::{LEVELS_MAX, syntax_error};
use crate::collation::Letters;
use crate::{Env, Result, Type, bail, check_size, string};

pub(super) struct Lquery<'a> {
    items: Vec<Item<'a>>,
}

/// Matches a run of labels.
struct Item<'a> {
    /// Empty for `*`, which takes any label.
    alternatives: Vec<LabelPattern<'a>>,
    is_negated: bool,
    /// Without one, `*` takes any number of labels and another item takes one.
    quantifier: Option<Quantifier>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Quantifier {
    least: usize,
    most: usize,
}

const ANY_NUMBER: Quantifier = Quantifier {
    least: 0,
    most: LEVELS_MAX,
};

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    letters: Letters,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, symbol: char) -> bool {
        let after = self.rest.strip_prefix(symbol);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn unexpected<T>(&self) -> Result<T> {
        Err(syntax_error(Type::LQUERY, self.text, self.rest))
    }

    fn item(&mut self) -> Result<Item<'a>> {
        let mut item = Item {
            alternatives: Vec::new(),
            is_negated: false,
            quantifier: None,
        };
        if !self.eat('*') {
            item.is_negated = self.eat('!');
            while item.alternatives.is_empty() || self.eat('|') {
                match LabelPattern::take(&mut self.rest, self.letters)? {
                    Some(pattern) => item.alternatives.push(pattern),
                    None => return self.unexpected(),
                }
            }
        }
        if self.eat('{') {
            item.quantifier = Some(self.quantifier()?);
        }
        Ok(item)
    }

    fn quantifier(&mut self) -> Result<Quantifier> {
        let quantifier = match (self.limit()?, self.eat(',')) {
            (least, true) => Quantifier {
                least: least.unwrap_or(0),
                most: self.limit()?.unwrap_or(LEVELS_MAX),
            },
            (Some(count), false) => Quantifier {
                least: count,
                most: count,
            },
            (None, false) => return self.unexpected(),
        };
        if quantifier.least > quantifier.most || !self.eat('}') {
            return self.unexpected();
        }
        Ok(quantifier)
    }

    fn limit(&mut self) -> Result<Option<usize>> {
        let (digits, rest) = string::split_digits(self.rest);
        self.rest = rest;
        match digits.parse() {
            _ if digits.is_empty() => Ok(None),
            Ok(limit @ ..=LEVELS_MAX) => Ok(Some(limit)),
            _ => bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "lquery limit ({digits}) exceeds the maximum allowed ({LEVELS_MAX})"
            ),
        }
    }
}

impl<'a> Lquery<'a> {
    pub(super) fn parse(text: &'a str, letters: Letters) -> Result<Lquery<'a>> {
        check_size(text.len() * size_of::<LabelPattern>())?;
        let mut parser = Parser {
            text,
            rest: text,
            letters,
        };
        let mut items = vec![parser.item()?];
        while parser.eat('.') {
            if items.len() == LEVELS_MAX {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "number of lquery items exceeds the maximum allowed ({LEVELS_MAX})"
                );
            }
            items.push(parser.item()?);
        }
        if parser.rest.is_empty() {
            Ok(Lquery { items })
        } else {
            parser.unexpected()
        }
    }

    /// Takes time in proportion to items times labels: it follows every way of matching at once.
    pub(super) fn matches(&self, labels: &[&str], env: &dyn Env) -> Result<bool> {
        // Whether the items so far can take exactly this many labels.
        let mut reached = vec![false; labels.len() + 1];
        reached[0] = true;
        for item in &self.items {
            reached = item.advance(&reached, labels, env)?;
        }
        Ok(reached[labels.len()])
    }
}

impl Item<'_> {
    fn count(&self) -> Quantifier {
        match self.quantifier {
            Some(quantifier) => quantifier,
            None if self.alternatives.is_empty() => ANY_NUMBER,
            None => Quantifier { least: 1, most: 1 },
        }
    }

    fn accepts(&self, label: &str, letters: Letters) -> bool {
        let mut patterns = self.alternatives.iter();
        self.alternatives.is_empty()
            || patterns.any(|pattern| pattern.matches(label, letters)) != self.is_negated
    }

    /// Where this item can end, given where it can start.
    fn advance(&self, starts: &[bool], labels: &[&str], env: &dyn Env) -> Result<Vec<bool>> {
        let Quantifier { least, most } = self.count();
        let letters = env.letters();
        let mut ends = Vec::with_capacity(starts.len());
        // Of the starts that are far enough back, the latest has the fewest labels to accept.
        let mut latest_start = None;
        let mut accepted_from = 0;
        for end in 0..starts.len() {
            env.check_interrupts()?;
            if end > 0 && !self.accepts(labels[end - 1], letters) {
                accepted_from = end;
            }
            if end >= least && starts[end - least] {
                latest_start = Some(end - least);
            }
            ends.push(
                latest_start.is_some_and(|start| start >= accepted_from && end - start <= most),
            );
        }
        Ok(ends)
    }
}

impl fmt::Display for Lquery<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let items: Vec<String> = self.items.iter().map(Item::to_string).collect();
        f.write_str(&items.join("."))
    }
}

impl fmt::Display for Item<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let patterns: Vec<String> = self
            .alternatives
            .iter()
            .map(LabelPattern::to_string)
            .collect();
        if patterns.is_empty() {
            f.write_str("*")?;
        } else {
            write!(
                f,
                "{}{}",
                if self.is_negated { "!" } else { "" },
                patterns.join("|")
            )?;
        }
        match self.quantifier {
            None => Ok(()),
            Some(ANY_NUMBER) => f.write_str(if patterns.is_empty() { "" } else { "{,}" }),
            Some(Quantifier { least, most }) if least == most => write!(f, "{{{least}}}"),
            Some(Quantifier { least: 0, most }) => write!(f, "{{,{most}}}"),
            Some(Quantifier {
                least,
                most: LEVELS_MAX,
            }) => write!(f, "{{{least},}}"),
            Some(Quantifier { least, most }) => write!(f, "{{{least},{most}}}"),
        }
    }
}
