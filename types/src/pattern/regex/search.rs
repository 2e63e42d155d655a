//! Running a compiled pattern over a text.
//!
//! What can follow a fork depends only on the position (and on the groups that are referred back to), so each such
//! state is tried once. That bounds the work, ends loops that match nothing, and lets the search go on past its first
//! match to find the longest.

use std::collections::{BTreeSet, HashSet};

use super::Captures;
use super::compile::{Instruction, Program};
use super::syntax::Anchor;
use crate::collation::Class;
use crate::{Env, Result, check_size, stack};

const STEPS_PER_CHECK: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    Any,
    Longest,
    Shortest,
}

enum Job {
    Resume { at: usize, position: usize },
    Restore { slot: usize, value: Option<usize> },
}

pub(super) struct Search<'a> {
    program: &'a Program,
    text: &'a str,
    env: &'a dyn Env,
    slots: Vec<Option<usize>>,
    jobs: Vec<Job>,
    /// Where this search began. `tried` has a bit for each fork at each distance from it, and grows as needed.
    origin: usize,
    tried: Vec<u64>,
    /// Takes the place of `tried` if the pattern has back references.
    tried_with_groups: HashSet<Vec<Option<usize>>>,
    steps: usize,
}

impl<'a> Search<'a> {
    pub fn new(program: &'a Program, groups: usize, text: &'a str, env: &'a dyn Env) -> Search<'a> {
        let slots = vec![None; 2 * (groups + 1)];
        Search {
            program,
            text,
            env,
            slots,
            jobs: Vec::new(),
            origin: 0,
            tried: Vec::new(),
            tried_with_groups: HashSet::new(),
            steps: 0,
        }
    }

    /// The first match that begins at `origin` or later. States that failed for one start fail for the next too.
    pub fn leftmost(&mut self, origin: usize, goal: Goal) -> Result<Option<Captures>> {
        self.origin = origin;
        self.tried.clear();
        let is_anchored = matches!(
            self.program.instructions[0],
            Instruction::Anchor(Anchor::TextStart)
        );
        for start in (origin..=if is_anchored { 0 } else { self.text.len() })
            .filter(|&start| self.text.is_char_boundary(start))
        {
            if let Some(slots) = self.match_at(start, goal)? {
                return Ok(Some(
                    slots
                        .chunks(2)
                        .map(|ends| Some(ends[0]?..ends[1]?))
                        .collect(),
                ));
            }
        }
        Ok(None)
    }

    fn match_at(&mut self, start: usize, goal: Goal) -> Result<Option<Vec<Option<usize>>>> {
        let mut best: Option<Vec<Option<usize>>> = None;
        self.slots.fill(None);
        self.slots[0] = Some(start);
        self.tried_with_groups.clear();
        self.jobs.clear();
        self.jobs.push(Job::Resume {
            at: 0,
            position: start,
        });
        while let Some(job) = self.jobs.pop() {
            let (at, position) = match job {
                Job::Resume { at, position } => (at, position),
                Job::Restore { slot, value } => {
                    self.slots[slot] = value;
                    continue;
                }
            };
            let best_end = best.as_ref().and_then(|slots| slots[1]);
            let limit = best_end
                .filter(|_| goal == Goal::Shortest)
                .map_or(usize::MAX, |end| end - self.origin);
            let Some(end) = self
                .run(at, position, limit)?
                .filter(|&end| goal == Goal::Shortest || Some(end) > best_end)
            else {
                continue;
            };
            self.slots[1] = Some(end);
            best = Some(self.slots.clone());
            if goal == Goal::Any || (goal == Goal::Longest && end == self.text.len()) {
                break;
            }
        }
        Ok(best)
    }

    /// Every position at which a match from one of `starts` ends, no further than `distance` from `origin`.
    pub fn reach(
        mut self,
        starts: impl IntoIterator<Item = usize>,
        origin: usize,
        distance: usize,
    ) -> Result<BTreeSet<usize>> {
        self.origin = origin;
        self.jobs.extend(
            starts
                .into_iter()
                .map(|position| Job::Resume { at: 0, position }),
        );
        let mut ends = BTreeSet::new();
        while let Some(job) = self.jobs.pop() {
            if let Job::Resume { at, position } = job {
                ends.extend(self.run(at, position, distance + 1)?);
            }
        }
        Ok(ends)
    }

    /// Follows one path, leaving a job at each fork. Returns where it matches, if that is less than `limit` from the origin.
    fn run(&mut self, mut at: usize, mut position: usize, limit: usize) -> Result<Option<usize>> {
        let program = self.program;
        while position.abs_diff(self.origin) < limit {
            self.steps += 1;
            if self.steps.is_multiple_of(STEPS_PER_CHECK) {
                self.check_resources()?;
            }
            at += 1;
            let advanced = match &program.instructions[at - 1] {
                Instruction::Literal(wanted) => {
                    self.step(position, |found| self.fold(found) == *wanted)
                }
                Instruction::Set(set) => self.step(position, |found| {
                    set.contains(found, program.ignore_case, program.letters)
                }),
                Instruction::Anchor(anchor) => self.holds(*anchor, position).then_some(position),
                Instruction::Fork { number, .. } if !self.is_new(*number, position)? => None,
                Instruction::Fork { first, second, .. } => {
                    self.jobs.push(Job::Resume {
                        at: *second,
                        position,
                    });
                    at = *first;
                    Some(position)
                }
                Instruction::Jump(target) => {
                    at = *target;
                    Some(position)
                }
                Instruction::Save(slot) => {
                    self.jobs.push(Job::Restore {
                        slot: *slot,
                        value: self.slots[*slot].replace(position),
                    });
                    Some(position)
                }
                Instruction::Look { body, negated } => {
                    (self.look(body, position)? != *negated).then_some(position)
                }
                Instruction::BackReference(group) => {
                    let span = self.slots[2 * group].zip(self.slots[2 * group + 1]);
                    // Each character to compare is a step, or one long comparison after another would keep the thread.
                    let length = span.map_or(0, |(start, end)| end.saturating_sub(start));
                    for _ in 0..length / STEPS_PER_CHECK {
                        self.env.check_interrupts()?;
                    }
                    span.and_then(|(start, end)| {
                        let mut wanted = self.text.get(start..end)?.chars();
                        wanted.try_fold(position, |position, wanted| {
                            self.step(position, |found| self.fold(found) == self.fold(wanted))
                        })
                    })
                }
                Instruction::Match => return Ok(Some(position)),
            };
            let Some(advanced) = advanced else { break };
            position = advanced;
        }
        Ok(None)
    }

    fn check_resources(&self) -> Result<()> {
        let state_bytes = 64 + 32 * self.program.referenced_groups.len();
        check_size(size_of_val(&self.jobs[..]) + self.tried_with_groups.len() * state_bytes)?;
        self.env.check_interrupts()
    }

    fn fold(&self, character: char) -> char {
        if self.program.ignore_case {
            self.program.letters.lower_char(character)
        } else {
            character
        }
    }

    /// The position beyond the next character, if `accept` takes it.
    fn step(&self, position: usize, accept: impl Fn(char) -> bool) -> Option<usize> {
        if self.program.backward {
            self.text[..position]
                .chars()
                .next_back()
                .filter(|&found| accept(found))
                .map(|found| position - found.len_utf8())
        } else {
            self.text[position..]
                .chars()
                .next()
                .filter(|&found| accept(found))
                .map(|found| position + found.len_utf8())
        }
    }

    fn holds(&self, anchor: Anchor, position: usize) -> bool {
        let before = self.text[..position].chars().next_back();
        let after = self.text[position..].chars().next();
        let is_word = |character| Class::Word.contains(character, self.program.letters);
        let in_word = || (before.is_some_and(is_word), after.is_some_and(is_word));
        match anchor {
            Anchor::TextStart => before.is_none(),
            Anchor::TextEnd => after.is_none(),
            Anchor::LineStart => matches!(before, None | Some('\n')),
            Anchor::LineEnd => matches!(after, None | Some('\n')),
            Anchor::WordStart => in_word() == (false, true),
            Anchor::WordEnd => in_word() == (true, false),
            Anchor::WordEdge => in_word().0 != in_word().1,
            Anchor::NotWordEdge => in_word().0 == in_word().1,
        }
    }

    fn look(&mut self, body: &Program, position: usize) -> Result<bool> {
        stack::check()?;
        let mut inner = Search {
            origin: position,
            steps: self.steps,
            ..Search::new(body, 0, self.text, self.env)
        };
        let found = inner.match_at(position, Goal::Any)?.is_some();
        self.steps = inner.steps;
        Ok(found)
    }

    /// Records a state, and says whether this is the first time.
    fn is_new(&mut self, fork: usize, position: usize) -> Result<bool> {
        if !self.program.referenced_groups.is_empty() {
            let groups = self
                .program
                .referenced_groups
                .iter()
                .flat_map(|group| &self.slots[2 * group..2 * group + 2]);
            return Ok(self.tried_with_groups.insert(
                groups
                    .copied()
                    .chain([Some(fork), Some(position)])
                    .collect(),
            ));
        }
        let index = position.abs_diff(self.origin) * self.program.forks + fork;
        let word = index / 64;
        let bit = 1 << (index % 64);
        if word >= self.tried.len() {
            check_size(word * size_of::<u64>())?;
            self.tried.resize(word + 1, 0);
        }
        let is_new = self.tried[word] & bit == 0;
        self.tried[word] |= bit;
        Ok(is_new)
    }
}
