//! `ts_rewrite`: replacing a part of a query.
//!
//! Chains of `&` and of `|` are compared as sets, so that `a & b` is found in `b & c & a`.

use std::cmp::{Ordering, Reverse};

use super::{Operator, Shape, Term, Tree, TsQuery, check_size};
use crate::value::check_nesting;
use crate::{Env, Result, stack};

/// A query in which an operator may have many operands. They are listed from right to left.
#[derive(Clone)]
enum Branch {
    Term(Term),
    Not(Box<Branch>),
    Chain(Operator, Vec<Branch>),
}

impl Branch {
    /// Merges and sorts the chains of `tree`. `depth` is bounded because comparing and dropping recurse unchecked.
    fn canonical(tree: Tree, depth: usize) -> Result<Branch> {
        check_nesting(depth)?;
        stack::check()?;
        match tree.shape() {
            Shape::Term(term) => Ok(Branch::Term(term.clone())),
            Shape::Not(operand) => Ok(Branch::Not(Branch::canonical(operand, depth + 1)?.into())),
            Shape::Binary(operator, left, right) => {
                let is_associative = !matches!(operator, Operator::Phrase(_));
                let mut operands = Vec::new();
                let mut pending = vec![left, right];
                while let Some(operand) = pending.pop() {
                    match operand.shape() {
                        Shape::Binary(inner, left, right)
                            if is_associative && inner == operator =>
                        {
                            pending.extend([left, right])
                        }
                        _ => operands.push(Branch::canonical(operand, depth + 1)?),
                    }
                }
                if is_associative {
                    operands.sort_by(Branch::compare);
                }
                Ok(Branch::Chain(operator, operands))
            }
        }
    }

    /// The tree as it is written, with two operands to each operator.
    fn verbatim(tree: Tree, depth: usize) -> Result<Branch> {
        check_nesting(depth)?;
        stack::check()?;
        let convert = |operand| Branch::verbatim(operand, depth + 1);
        Ok(match tree.shape() {
            Shape::Term(term) => Branch::Term(term.clone()),
            Shape::Not(operand) => Branch::Not(convert(operand)?.into()),
            Shape::Binary(operator, left, right) => {
                Branch::Chain(operator, vec![convert(right)?, convert(left)?])
            }
        })
    }

    /// Sorts the operands of every chain, and merges none.
    fn sort(&mut self) {
        match self {
            Branch::Term(_) => {}
            Branch::Not(operand) => operand.sort(),
            Branch::Chain(operator, operands) => {
                operands.iter_mut().for_each(Branch::sort);
                if !matches!(operator, Operator::Phrase(_)) {
                    operands.sort_by(Branch::compare);
                }
            }
        }
    }

    fn compare(&self, other: &Branch) -> Ordering {
        match (self, other) {
            (Branch::Term(own), Branch::Term(other)) => own.sort_key().cmp(&other.sort_key()),
            (Branch::Not(own), Branch::Not(other)) => own.compare(other),
            (Branch::Chain(own_operator, own), Branch::Chain(other_operator, others)) => {
                let distance = |operator: &Operator| match *operator {
                    Operator::Phrase(distance) => Reverse(distance),
                    _ => Reverse(0),
                };
                let mut pairs = own
                    .iter()
                    .zip(others)
                    .map(|(own, other)| own.compare(other));
                (other_operator.code(), others.len())
                    .cmp(&(own_operator.code(), own.len()))
                    .then_with(|| pairs.find(|order| order.is_ne()).unwrap_or(Ordering::Equal))
                    .then_with(|| distance(own_operator).cmp(&distance(other_operator)))
            }
            (Branch::Chain(..), _) | (Branch::Not(_), Branch::Term(_)) => Ordering::Less,
            _ => Ordering::Greater,
        }
    }

    fn into_query(self) -> Result<TsQuery> {
        stack::check()?;
        match self {
            Branch::Term(term) => TsQuery::term(term),
            Branch::Not(operand) => operand.into_query().map(TsQuery::negate),
            Branch::Chain(operator, operands) => {
                // PostgreSQL pairs the first two, and moves the last into the second place.
                let mut operands = operands.into_iter();
                let mut query = operands
                    .next()
                    .map_or(Ok(TsQuery::default()), Branch::into_query)?;
                for operand in operands.next().into_iter().chain(operands.rev()) {
                    query = operand.into_query()?.join(operator, query)?;
                }
                Ok(query)
            }
        }
    }
}

struct Rule<'a> {
    target: Branch,
    substitute: Option<Branch>,
    substitute_nodes: usize,
    nodes_added: usize,
    env: &'a dyn Env,
}

impl Rule<'_> {
    fn substitute(&mut self) -> Result<Option<Branch>> {
        self.nodes_added += self.substitute_nodes;
        check_size(self.nodes_added)?;
        Ok(self.substitute.clone())
    }

    fn apply(&mut self, branch: Branch) -> Result<Option<Branch>> {
        stack::check()?;
        self.env.check_interrupts()?;
        if branch.compare(&self.target).is_eq() {
            return self.substitute();
        }
        match branch {
            Branch::Term(_) => Ok(Some(branch)),
            Branch::Not(operand) => Ok(self
                .apply(*operand)?
                .map(|operand| Branch::Not(operand.into()))),
            Branch::Chain(operator, operands) => self.apply_to_chain(operator, operands),
        }
    }

    fn apply_to_chain(
        &mut self,
        operator: Operator,
        mut operands: Vec<Branch>,
    ) -> Result<Option<Branch>> {
        // What is put in takes its place in the order, and is not searched again.
        let mut inserted = None;
        if self.remove_target(operator, &mut operands)
            && let Some(mut substitute) = self.substitute()?
        {
            substitute.sort();
            let place = operands.partition_point(|operand| operand.compare(&substitute).is_le());
            operands.insert(place, substitute);
            inserted = Some(place);
        }
        let mut rewritten = Vec::new();
        for (place, operand) in operands.into_iter().enumerate() {
            rewritten.extend(if inserted == Some(place) {
                Some(operand)
            } else {
                self.apply(operand)?
            });
        }
        Ok(if rewritten.len() > 1 {
            Some(Branch::Chain(operator, rewritten))
        } else {
            rewritten.pop()
        })
    }

    /// If the target is a chain of `operator` whose operands are all among `operands`, takes them out.
    fn remove_target(&self, operator: Operator, operands: &mut Vec<Branch>) -> bool {
        let wanted = match &self.target {
            Branch::Chain(own, wanted) if *own == operator && wanted.len() < operands.len() => {
                wanted
            }
            _ => return false,
        };
        let mut wanted = wanted.iter().peekable();
        let is_wanted = |operand: &Branch| {
            wanted
                .next_if(|next| next.compare(operand).is_eq())
                .is_some()
        };
        let found: Vec<bool> = operands.iter().map(is_wanted).collect();
        if wanted.peek().is_some() {
            return false;
        }
        let mut found = found.into_iter();
        operands.retain(|_| found.next() == Some(false));
        true
    }
}

impl TsQuery {
    /// This query with `substitute` wherever it has `target`.
    pub fn rewrite(
        &self,
        target: &TsQuery,
        substitute: &TsQuery,
        env: &dyn Env,
    ) -> Result<TsQuery> {
        let (Some(tree), Some(target)) = (self.tree(), target.tree()) else {
            return Ok(self.clone());
        };
        let mut rule = Rule {
            target: Branch::canonical(target, 0)?,
            substitute: substitute
                .tree()
                .map(|tree| Branch::verbatim(tree, 0))
                .transpose()?,
            substitute_nodes: substitute.node_count(),
            nodes_added: 0,
            env,
        };
        let rewritten = rule.apply(Branch::canonical(tree, 0)?)?;
        rewritten
            .map_or(Ok(TsQuery::default()), Branch::into_query)?
            .checked()
    }

    /// The same condition with its chains merged and sorted, as `ts_rewrite` leaves it after a table of rules.
    pub fn canonical(&self) -> Result<TsQuery> {
        match self.tree() {
            Some(tree) => Branch::canonical(tree, 0)?.into_query(),
            None => Ok(TsQuery::default()),
        }
    }
}
