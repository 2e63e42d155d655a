//! Dividing a match among its groups.
//!
//! POSIX asks more than backtracking gives: each part of a sequence, from left to right, takes the longest text (or
//! the shortest, if it prefers that) which still lets the rest match. So the parts are run backward from the end of
//! the match, to learn where each may begin, and then forward to choose.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use super::compile::Program;
use super::search::Search;
use super::syntax::Node;
use super::{Captures, Options};
use crate::{Env, Result, stack};

/// Each part is compiled twice, and again in each part around it.
const NODES_MAX: usize = 1_000_000;

/// The shape of a pattern, down to its innermost groups.
pub(super) enum Division {
    NoGroups,
    Group(usize, Box<Division>),
    Sequence(Vec<Part>),
    Alternatives(Vec<Part>),
    /// From no to `max` rounds, of which the groups keep the last.
    Rounds(Box<Part>, Option<u32>),
}

pub(super) struct Part {
    forward: Program,
    backward: Program,
    prefers_shortest: bool,
    division: Division,
}

impl Division {
    pub fn of(tree: &Node, options: Options) -> Result<Division> {
        Compiler {
            options,
            budget: NODES_MAX,
        }
        .division(tree)
    }

    pub fn captures(
        &self,
        groups: usize,
        text: &str,
        whole: Range<usize>,
        env: &dyn Env,
    ) -> Result<Captures> {
        let mut divider = Divider {
            text,
            env,
            captures: vec![None; groups + 1],
        };
        divider.captures[0] = Some(whole.clone());
        divider.divide(self, whole).map(|()| divider.captures)
    }
}

struct Compiler {
    options: Options,
    budget: usize,
}

impl Compiler {
    fn division(&mut self, node: &Node) -> Result<Division> {
        stack::check()?;
        Ok(match node {
            Node::Group(number, body) => Division::Group(*number, Box::new(self.division(body)?)),
            _ if !node.has_groups() => Division::NoGroups,
            Node::Sequence(nodes) => Division::Sequence(self.parts(&runs(nodes))?),
            Node::Alternatives(nodes) => Division::Alternatives(self.parts(nodes)?),
            Node::Repeat {
                body,
                min: 1,
                max: Some(1),
                ..
            } => self.division(body)?,
            Node::Repeat {
                body, min: 0, max, ..
            } => Division::Rounds(Box::new(self.part(body)?), *max),
            Node::Repeat {
                body,
                min,
                max,
                greedy,
            } => {
                let before = Node::Repeat {
                    body: body.clone(),
                    min: min - 1,
                    max: max.map(|max| max - 1),
                    greedy: *greedy,
                };
                Division::Sequence(vec![
                    self.part_divided(&before, Division::NoGroups)?,
                    self.part(body)?,
                ])
            }
            _ => Division::NoGroups,
        })
    }

    fn parts(&mut self, nodes: &[Node]) -> Result<Vec<Part>> {
        nodes.iter().map(|node| self.part(node)).collect()
    }

    fn part(&mut self, node: &Node) -> Result<Part> {
        let division = self.division(node)?;
        self.part_divided(node, division)
    }

    fn part_divided(&mut self, node: &Node, division: Division) -> Result<Part> {
        let mut program =
            |backward| Program::within(node, self.options, backward, &mut self.budget);
        let prefers_shortest = node.greed() == Some(false);
        Ok(Part {
            forward: program(false)?,
            backward: program(true)?,
            prefers_shortest,
            division,
        })
    }
}

/// Neighbours that have no groups, and agree in their greed, take their share as one.
fn runs(nodes: &[Node]) -> Vec<Node> {
    let mut parts = Vec::new();
    let mut run = Vec::new();
    for node in nodes {
        let disagrees = run
            .iter()
            .find_map(Node::greed)
            .zip(node.greed())
            .is_some_and(|(run, own)| run != own);
        if node.has_groups() || disagrees {
            parts.extend((!run.is_empty()).then(|| Node::Sequence(std::mem::take(&mut run))));
            parts.push(node.clone());
        } else {
            run.push(node.clone());
        }
    }
    parts.extend((!run.is_empty()).then_some(Node::Sequence(run)));
    parts
}

struct Divider<'a> {
    text: &'a str,
    env: &'a dyn Env,
    captures: Captures,
}

impl Divider<'_> {
    /// `span` is known to match.
    fn divide(&mut self, division: &Division, span: Range<usize>) -> Result<()> {
        stack::check()?;
        match division {
            Division::NoGroups => Ok(()),
            Division::Group(number, inner) => {
                self.captures[*number] = Some(span.clone());
                self.divide(inner, span)
            }
            Division::Sequence(parts) => self.sequence(parts, span),
            Division::Alternatives(parts) => {
                for part in parts {
                    if self.end_of(part, &span, |end| end == span.end)?.is_some() {
                        return self.divide(&part.division, span);
                    }
                }
                Ok(())
            }
            Division::Rounds(_, Some(0)) => Ok(()),
            Division::Rounds(body, max) => {
                match self.last_round(body, max.unwrap_or(u32::MAX), span)? {
                    Some(last) => self.divide(&body.division, last),
                    None => Ok(()),
                }
            }
        }
    }

    fn sequence(&mut self, parts: &[Part], mut span: Range<usize>) -> Result<()> {
        let mut possible_ends = vec![BTreeSet::from([span.end])];
        for part in parts.iter().skip(1).rev() {
            possible_ends.push(self.starts_of(
                part,
                &possible_ends[possible_ends.len() - 1],
                &span,
            )?);
        }
        for (part, ends) in parts.iter().zip(possible_ends.iter().rev()) {
            let Some(end) = self.end_of(part, &span, |end| ends.contains(&end))? else {
                break;
            };
            self.divide(&part.division, span.start..end)?;
            span.start = end;
        }
        Ok(())
    }

    /// No round is empty, unless the whole span is.
    fn last_round(
        &self,
        body: &Part,
        max: u32,
        mut span: Range<usize>,
    ) -> Result<Option<Range<usize>>> {
        if span.is_empty() {
            return Ok(self
                .end_of(body, &span, |_| !body.prefers_shortest)?
                .map(|_| span));
        }
        let mut rounds_needed = HashMap::new();
        let mut frontier = BTreeSet::from([span.end]);
        for rounds in 0..max {
            rounds_needed.extend(frontier.iter().map(|&position| (position, rounds)));
            frontier = self.starts_of(body, &frontier, &span)?;
            frontier.retain(|position| !rounds_needed.contains_key(position));
            if frontier.is_empty() {
                break;
            }
        }
        for rounds_left in (0..max).rev() {
            let leaves_enough = |end| {
                end > span.start && rounds_needed.get(&end).is_some_and(|it| *it <= rounds_left)
            };
            match self.end_of(body, &span, leaves_enough)? {
                Some(end) if end < span.end => span.start = end,
                _ => break,
            }
        }
        Ok(Some(span))
    }

    fn search<'a>(&'a self, program: &'a Program) -> Search<'a> {
        Search::new(program, self.captures.len(), self.text, self.env)
    }

    /// The end that the part prefers, of those that are allowed, if it begins where the span does.
    fn end_of(
        &self,
        part: &Part,
        span: &Range<usize>,
        is_allowed: impl Fn(usize) -> bool,
    ) -> Result<Option<usize>> {
        let ends = self
            .search(&part.forward)
            .reach([span.start], span.start, span.len())?;
        let mut allowed = ends.into_iter().filter(|&end| is_allowed(end));
        Ok(if part.prefers_shortest {
            allowed.next()
        } else {
            allowed.next_back()
        })
    }

    fn starts_of(
        &self,
        part: &Part,
        ends: &BTreeSet<usize>,
        span: &Range<usize>,
    ) -> Result<BTreeSet<usize>> {
        let Some(&last) = ends.last() else {
            return Ok(BTreeSet::new());
        };
        self.search(&part.backward)
            .reach(ends.iter().copied(), last, last - span.start)
    }
}
