//! The index terms that a document must have for a path to accept it: those of the scalars that the path tests with `==`.

use super::{Expr, Path, Predicate, Step};
use crate::terms::TermQuery;
use crate::terms::json::Names;
use crate::{CompareOp, Result, stack};

impl Path {
    /// For `@@`.
    pub fn terms_if_true(&self) -> Result<TermQuery> {
        match &self.body {
            Expr::Predicate(predicate) => if_true(predicate, None),
            _ => Ok(TermQuery::Everything),
        }
    }

    /// For `@?`.
    pub fn terms_if_found(&self) -> Result<TermQuery> {
        Ok(follow(&self.body, None)?.demand)
    }
}

/// What is known if an expression yields an item.
struct Found {
    /// Where the item stands, if it is a part of the document that names alone lead to.
    names: Option<Names>,
    demand: TermQuery,
}

/// `current` is where `@` stands.
fn follow(expr: &Expr, current: Option<&Names>) -> Result<Found> {
    stack::check()?;
    let at = |names| Found {
        names,
        demand: TermQuery::Everything,
    };
    let (base, steps) = match expr {
        Expr::Root => return Ok(at(Some(Names::default()))),
        Expr::Current => return Ok(at(current.cloned())),
        Expr::Steps(base, steps) => (base, steps),
        _ => return Ok(at(None)),
    };
    let Found {
        mut names,
        mut demand,
    } = follow(base, current)?;
    for step in steps {
        match step {
            Step::Member(name) => names = names.map(|names| names.then(name)),
            Step::Elements(_) | Step::AllElements => {}
            Step::Filter(test) => demand = TermQuery::all([demand, if_true(test, names.as_ref())?]),
            _ => names = None,
        }
    }
    Ok(Found { names, demand })
}

fn if_true(predicate: &Predicate, current: Option<&Names>) -> Result<TermQuery> {
    stack::check()?;
    let both = |[left, right]: &[Predicate; 2]| -> Result<_> {
        Ok([if_true(left, current)?, if_true(right, current)?])
    };
    Ok(match predicate {
        Predicate::And(operands) => TermQuery::all(both(operands)?),
        Predicate::Or(operands) => TermQuery::any(both(operands)?),
        Predicate::Exists(expr) => follow(expr, current)?.demand,
        Predicate::Compare(
            CompareOp::Eq,
            [expr, Expr::Literal(scalar)] | [Expr::Literal(scalar), expr],
        ) => {
            let Found { names, demand } = follow(expr, current)?;
            let term = names.map(|names| TermQuery::Term(names.term(scalar)));
            TermQuery::all(term.into_iter().chain([demand]))
        }
        _ => TermQuery::Everything,
    })
}
