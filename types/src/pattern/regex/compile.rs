//! From a pattern's tree to instructions.

use std::rc::Rc;

use super::syntax::{Anchor, Node, Set};
use super::{Options, invalid};
use crate::collation::Letters;
use crate::{Result, stack};

/// Counted repeats are written out, so a short pattern can ask for any number of nodes.
const NODES_MAX: usize = 100_000;

pub(super) enum Instruction {
    /// In lower case if case is ignored.
    Literal(char),
    Set(Rc<Set>),
    Anchor(Anchor),
    /// Tries `first`, and later `second`. Forks are numbered, for the record of states already tried.
    Fork {
        number: usize,
        first: usize,
        second: usize,
    },
    Jump(usize),
    /// Notes the position in a slot: `2n` for the start of group `n`, and `2n + 1` for its end.
    Save(usize),
    Look {
        body: Box<Program>,
        negated: bool,
    },
    BackReference(usize),
    Match,
}

#[derive(Default)]
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    pub forks: usize,
    pub ignore_case: bool,
    pub letters: Letters,
    /// It reads the text from right to left, as a lookbehind does.
    pub backward: bool,
    pub referenced_groups: Vec<usize>,
}

impl Program {
    pub fn new(tree: &Node, options: Options) -> Result<Program> {
        Program::within(tree, options, false, &mut { NODES_MAX })
    }

    /// Takes one from `budget` for each node.
    pub fn within(
        tree: &Node,
        options: Options,
        backward: bool,
        budget: &mut usize,
    ) -> Result<Program> {
        Program {
            ignore_case: options.ignore_case,
            letters: options.letters,
            backward,
            ..Program::default()
        }
        .finish(tree, budget)
    }

    fn finish(mut self, tree: &Node, budget: &mut usize) -> Result<Program> {
        self.emit(tree, None, budget)?;
        self.instructions.push(Instruction::Match);
        Ok(self)
    }

    /// Leaves room for a jump or fork whose target is not yet known.
    fn reserve(&mut self) -> usize {
        self.instructions.push(Instruction::Match);
        self.instructions.len() - 1
    }

    /// Makes the instruction at `at` a choice between `body` and what will be emitted next.
    fn fork(&mut self, at: usize, body: usize, prefers_body: bool) {
        let next = self.instructions.len();
        let (first, second) = if prefers_body {
            (body, next)
        } else {
            (next, body)
        };
        self.instructions[at] = Instruction::Fork {
            number: self.forks,
            first,
            second,
        };
        self.forks += 1;
    }

    /// `forced` is the greed of an enclosing `{1,1}` or `{1,1}?`, which overrides that of the quantifiers inside.
    fn emit(&mut self, node: &Node, forced: Option<bool>, budget: &mut usize) -> Result<()> {
        stack::check()?;
        *budget = budget
            .checked_sub(1)
            .ok_or_else(|| invalid("regular expression is too complex"))?;
        let instruction = match node {
            Node::Literal(character) if self.ignore_case => {
                Instruction::Literal(self.letters.lower_char(*character))
            }
            Node::Literal(character) => Instruction::Literal(*character),
            Node::Set(set) => Instruction::Set(set.clone()),
            Node::Anchor(anchor) => Instruction::Anchor(*anchor),
            Node::Sequence(parts) if self.backward => {
                for part in parts.iter().rev() {
                    self.emit(part, forced, budget)?;
                }
                return Ok(());
            }
            Node::Sequence(parts) => {
                for part in parts {
                    self.emit(part, forced, budget)?;
                }
                return Ok(());
            }
            Node::Alternatives(alternatives) => {
                return self.alternatives(alternatives, forced, budget);
            }
            Node::Repeat {
                body,
                min: 1,
                max: Some(1),
                greedy,
            } => return self.emit(body, forced.or(*greedy), budget),
            Node::Repeat {
                body,
                min,
                max,
                greedy,
            } => {
                let emit_body = &mut |program: &mut Program| program.emit(body, forced, budget);
                return self.repeat(*min, *max, forced.or(*greedy).unwrap_or(true), emit_body);
            }
            Node::Group(number, body) => {
                self.instructions.push(Instruction::Save(2 * number));
                self.emit(body, forced, budget)?;
                Instruction::Save(2 * number + 1)
            }
            Node::Look {
                body,
                behind,
                negated,
            } => {
                let program = Program {
                    ignore_case: self.ignore_case,
                    letters: self.letters,
                    backward: *behind,
                    ..Program::default()
                };
                Instruction::Look {
                    body: Box::new(program.finish(body, budget)?),
                    negated: *negated,
                }
            }
            Node::BackReference(number) => {
                if !self.referenced_groups.contains(number) {
                    self.referenced_groups.push(*number);
                }
                Instruction::BackReference(*number)
            }
        };
        self.instructions.push(instruction);
        Ok(())
    }

    fn alternatives(
        &mut self,
        alternatives: &[Node],
        forced: Option<bool>,
        budget: &mut usize,
    ) -> Result<()> {
        let Some((last, others)) = alternatives.split_last() else {
            return Ok(());
        };
        let mut exits = Vec::new();
        for alternative in others {
            let fork = self.reserve();
            self.emit(alternative, forced, budget)?;
            exits.push(self.reserve());
            self.fork(fork, fork + 1, true);
        }
        self.emit(last, forced, budget)?;
        for exit in exits {
            self.instructions[exit] = Instruction::Jump(self.instructions.len());
        }
        Ok(())
    }

    /// Writes out the copies that are required and those that are optional. Without a maximum, the last loops.
    fn repeat(
        &mut self,
        min: u32,
        max: Option<u32>,
        greedy: bool,
        emit_body: &mut dyn FnMut(&mut Program) -> Result<()>,
    ) -> Result<()> {
        let mut skips = Vec::new();
        let mut last_copy = 0;
        for copy in 0..max.unwrap_or(min.max(1)) {
            if copy >= min {
                skips.push(self.reserve());
            }
            last_copy = self.instructions.len();
            emit_body(self)?;
        }
        if max.is_none() {
            let again = self.reserve();
            self.fork(again, last_copy, greedy);
        }
        for skip in skips {
            self.fork(skip, skip + 1, greedy);
        }
        Ok(())
    }
}
