//! `tsquery`: a tree of conditions on lexemes.
//!
//! The tree is held flat, with each operator after its operands, so that a deep one is copied, compared and dropped
//! without recursion.

mod binary;
pub(crate) mod parse;
mod rewrite;

use super::scan;
use super::vector::Weight;
use super::{LEXEME_BYTES_MAX, LEXEMES_BYTES_MAX};
use crate::{Result, Text, bail, error, stack};

/// The greatest distance of a phrase operator.
const DISTANCE_MAX: u16 = 1 << 14;

/// A set of weights. The empty set stands for all.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Weights(u8);

impl Weights {
    pub fn insert(&mut self, weight: Weight) {
        self.0 |= 1 << weight as u8;
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, weight: Weight) -> bool {
        self.0 & (1 << weight as u8) != 0
    }

    pub fn admits(self, weight: Weight) -> bool {
        self.is_empty() || self.contains(weight)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Term {
    pub lexeme: Text,
    pub weights: Weights,
    pub is_prefix: bool,
}

impl Term {
    pub fn finds(&self, lexeme: &str) -> bool {
        if self.is_prefix {
            lexeme.starts_with(self.lexeme.as_str())
        } else {
            self.lexeme == lexeme
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    And,
    Or,
    /// The right operand stands this many words after the left.
    Phrase(u16),
}

impl Operator {
    pub const FOLLOWED_BY: Operator = Operator::Phrase(1);
    const NOT_PRECEDENCE: u8 = 4;

    pub fn phrase(distance: i64) -> Result<Operator> {
        let distance = u16::try_from(distance)
            .ok()
            .filter(|&distance| distance <= DISTANCE_MAX);
        distance.map(Operator::Phrase).ok_or_else(|| {
            error!(INVALID_PARAMETER_VALUE, "distance in phrase operator must be an integer value between zero and {DISTANCE_MAX} inclusive")
        })
    }

    fn precedence(self) -> u8 {
        match self {
            Operator::Or => 1,
            Operator::And => 2,
            Operator::Phrase(_) => 3,
        }
    }
}

#[derive(Clone, Debug)]
enum Node {
    Term(Term),
    Not,
    Binary {
        operator: Operator,
        right_nodes: usize,
    },
}

/// A query with no nodes matches nothing.
#[derive(Clone, Debug, Default)]
pub struct TsQuery {
    nodes: Vec<Node>,
}

/// A query that is not empty, or a part of one.
#[derive(Clone, Copy)]
pub(crate) struct Tree<'a> {
    root: &'a Node,
    below: &'a [Node],
}

pub(crate) enum Shape<'a> {
    Term(&'a Term),
    Not(Tree<'a>),
    Binary(Operator, Tree<'a>, Tree<'a>),
}

impl<'a> Tree<'a> {
    pub fn shape(self) -> Shape<'a> {
        let tree = |nodes: &'a [Node]| Tree {
            root: &nodes[nodes.len() - 1],
            below: &nodes[..nodes.len() - 1],
        };
        match *self.root {
            Node::Term(ref term) => Shape::Term(term),
            Node::Not => Shape::Not(tree(self.below)),
            Node::Binary {
                operator,
                right_nodes,
            } => {
                let (left, right) = self.below.split_at(self.below.len() - right_nodes);
                Shape::Binary(operator, tree(left), tree(right))
            }
        }
    }

    /// `binding` is the precedence of the operator that this is an operand of.
    fn print(self, binding: u8, out: &mut String) -> Result<()> {
        stack::check()?;
        match self.shape() {
            Shape::Term(term) => {
                scan::push_quoted(&term.lexeme, out);
                if term.is_prefix || !term.weights.is_empty() {
                    out.push(':');
                }
                if term.is_prefix {
                    out.push('*');
                }
                let weights = Weight::DESCENDING
                    .into_iter()
                    .filter(|&weight| term.weights.contains(weight));
                out.extend(weights.map(Weight::letter));
            }
            Shape::Not(operand) => {
                out.push('!');
                operand.print(Operator::NOT_PRECEDENCE, out)?;
            }
            Shape::Binary(operator, left, right) => {
                let precedence = operator.precedence();
                if precedence < binding {
                    out.push_str("( ");
                }
                left.print(precedence, out)?;
                match operator {
                    Operator::And => out.push_str(" & "),
                    Operator::Or => out.push_str(" | "),
                    Operator::FOLLOWED_BY => out.push_str(" <-> "),
                    Operator::Phrase(distance) => out.push_str(&format!(" <{distance}> ")),
                }
                // Unlike the others, the phrase operator is not associative.
                let is_phrase = matches!(operator, Operator::Phrase(_));
                right.print(precedence + u8::from(is_phrase), out)?;
                if precedence < binding {
                    out.push_str(" )");
                }
            }
        }
        Ok(())
    }

    /// What is left without negations: the part that an inverted index can look up.
    fn indexable(self) -> Result<TsQuery> {
        stack::check()?;
        match self.shape() {
            Shape::Term(term) => TsQuery::term(term.clone()),
            Shape::Not(_) => Ok(TsQuery::default()),
            Shape::Binary(operator, left, right) => {
                let left = left.indexable()?;
                let right = right.indexable()?;
                if operator == Operator::Or && (left.is_empty() || right.is_empty()) {
                    return Ok(TsQuery::default());
                }
                left.join(operator, right)
            }
        }
    }
}

impl TsQuery {
    pub(crate) fn term(term: Term) -> Result<TsQuery> {
        if term.lexeme.len() > LEXEME_BYTES_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "word is too long in tsquery ({} bytes, max {LEXEME_BYTES_MAX} bytes)",
                term.lexeme.len()
            );
        }
        Ok(TsQuery {
            nodes: vec![Node::Term(term)],
        })
    }

    /// If either operand is empty, the result is the other.
    pub(crate) fn join(mut self, operator: Operator, mut right: TsQuery) -> Result<TsQuery> {
        if self.is_empty() {
            return Ok(right);
        }
        let right_nodes = right.nodes.len();
        if right_nodes > 0 {
            check_size(self.nodes.len() + right_nodes)?;
            self.nodes.append(&mut right.nodes);
            self.nodes.push(Node::Binary {
                operator,
                right_nodes,
            });
        }
        Ok(self)
    }

    pub(crate) fn negate(mut self) -> TsQuery {
        if !self.is_empty() {
            self.nodes.push(Node::Not);
        }
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub(crate) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn tree(&self) -> Option<Tree<'_>> {
        let (root, below) = self.nodes.split_last()?;
        Some(Tree { root, below })
    }

    /// From right to left, which is PostgreSQL's order.
    pub(crate) fn terms(&self) -> impl Iterator<Item = &Term> {
        self.nodes.iter().rev().filter_map(|node| match node {
            Node::Term(term) => Some(term),
            _ => None,
        })
    }

    fn lexeme_bytes(&self) -> usize {
        self.terms().map(|term| term.lexeme.len() + 1).sum()
    }

    /// Refuses a query that is too big to be a value.
    pub(crate) fn checked(self) -> Result<TsQuery> {
        check_size(self.lexeme_bytes().max(self.nodes.len())).map(|()| self)
    }

    pub(crate) fn heap_size(&self) -> usize {
        size_of_val(&self.nodes[..]) + self.lexeme_bytes()
    }

    pub(crate) fn text(&self) -> Result<String> {
        let mut text = String::new();
        if let Some(tree) = self.tree() {
            tree.print(0, &mut text)?;
        }
        Ok(text)
    }

    pub(crate) fn indexable(&self) -> Result<TsQuery> {
        self.tree().map_or(Ok(TsQuery::default()), Tree::indexable)
    }
}

fn check_size(size: usize) -> Result<()> {
    if size > LEXEMES_BYTES_MAX {
        bail!(PROGRAM_LIMIT_EXCEEDED, "tsquery is too large");
    }
    Ok(())
}
