//! PostgreSQL's regular expressions.
//!
//! The usual crates take the first alternative that matches. POSIX and PostgreSQL take the longest match (or the
//! shortest, if the pattern's first quantifier is non-greedy), and have escapes of their own, hence this engine.
//! [`syntax`] parses a pattern, [`compile`] turns it into instructions, and [`search`] runs them by backtracking with
//! a record of the states already tried, which keeps the work proportional to pattern times text.
//! [`divide`] then shares the match out among the groups. A pattern with back references keeps the groups that
//! backtracking found, since its parts cannot be matched apart.

mod compile;
mod divide;
mod search;
mod syntax;
mod trigrams;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use crate::collation::Letters;
use crate::{Env, Error, Result, bail, error};
use compile::Program;
use divide::Division;
use search::{Goal, Search};
pub(crate) use trigrams::required_trigrams;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Options {
    pub ignore_case: bool,
    /// `.` and negated sets do not match a newline.
    pub stop_at_newline: bool,
    /// `^` and `$` also match beside a newline.
    pub anchor_at_newline: bool,
    /// White space and `#` comments in the pattern are ignored.
    pub expanded: bool,
    /// The pattern is plain text.
    pub literal: bool,
    /// What has a case, and what can be in a class.
    pub letters: Letters,
}

impl Options {
    /// Applies one option letter, and says whether it is one.
    fn set(&mut self, letter: char) -> Result<bool> {
        match letter {
            'i' | 'c' => self.ignore_case = letter == 'i',
            'm' | 'n' | 'p' | 's' | 'w' => {
                self.stop_at_newline = matches!(letter, 'm' | 'n' | 'p');
                self.anchor_at_newline = matches!(letter, 'm' | 'n' | 'w');
            }
            'x' | 't' => self.expanded = letter == 'x',
            'q' => self.literal = true,
            'b' | 'e' => {
                return Err(Error::unsupported(
                    "basic or extended regular expression syntax",
                ));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Reads a function's flags, and says whether they include `g`.
    pub fn from_flags(flags: &str) -> Result<(Options, bool)> {
        let mut options = Options::default();
        for letter in flags.chars().filter(|&letter| letter != 'g') {
            if !options.set(letter)? {
                bail!(
                    INVALID_PARAMETER_VALUE,
                    "invalid regular expression option: \"{letter}\""
                );
            }
        }
        Ok((options, flags.contains('g')))
    }
}

fn invalid(reason: &str) -> Error {
    error!(
        INVALID_REGULAR_EXPRESSION,
        "invalid regular expression: {reason}"
    )
}

pub(crate) struct Regex {
    program: Program,
    groups: usize,
    division: Option<Division>,
    prefers_shortest: bool,
}

/// The byte ranges of a match (at 0) and of its groups.
pub(crate) type Captures = Vec<Option<Range<usize>>>;

impl Regex {
    /// Compiles `pattern`, or finds it among this thread's most recent.
    pub fn cached(pattern: &str, options: Options) -> Result<Rc<Regex>> {
        const CACHED_MAX: usize = 32;
        thread_local! {
            static RECENT: RefCell<Vec<(String, Options, Rc<Regex>)>> = const { RefCell::new(Vec::new()) };
        }
        RECENT.with_borrow_mut(|recent| {
            match recent
                .iter()
                .position(|entry| entry.0 == pattern && entry.1 == options)
            {
                Some(position) => recent[..=position].rotate_right(1),
                None => recent.insert(
                    0,
                    (
                        pattern.to_owned(),
                        options,
                        Rc::new(Regex::new(pattern, options)?),
                    ),
                ),
            }
            recent.truncate(CACHED_MAX);
            Ok(recent[0].2.clone())
        })
    }

    fn new(pattern: &str, options: Options) -> Result<Regex> {
        let (tree, groups, options) = syntax::parse(pattern, options)?;
        let program = Program::new(&tree, options)?;
        let division = (groups > 0 && program.referenced_groups.is_empty())
            .then(|| Division::of(&tree, options));
        Ok(Regex {
            program,
            groups,
            division: division.transpose()?,
            prefers_shortest: tree.greed() == Some(false),
        })
    }

    pub fn groups(&self) -> usize {
        self.groups
    }

    pub fn is_match(&self, text: &str, env: &dyn Env) -> Result<bool> {
        Ok(Search::new(&self.program, self.groups, text, env)
            .leftmost(0, Goal::Any)?
            .is_some())
    }

    /// The matches that begin at byte `start` or later and do not overlap. After an empty one, a character is skipped.
    pub fn matches<'a>(
        &'a self,
        text: &'a str,
        start: usize,
        env: &'a dyn Env,
    ) -> impl Iterator<Item = Result<Captures>> {
        let mut search = Search::new(&self.program, self.groups, text, env);
        let mut next_start = Some(start);
        std::iter::from_fn(move || {
            let goal = if self.prefers_shortest {
                Goal::Shortest
            } else {
                Goal::Longest
            };
            let found = search.leftmost(next_start.take()?, goal).transpose()?;
            let Ok([Some(whole), ..]) = found.as_deref() else {
                return Some(found);
            };
            let skipped = if whole.is_empty() {
                text[whole.end..].chars().next().map(char::len_utf8)
            } else {
                Some(0)
            };
            next_start = skipped.map(|skipped| whole.end + skipped);
            Some(match &self.division {
                Some(division) => division.captures(self.groups, text, whole.clone(), env),
                None => found,
            })
        })
    }
}
