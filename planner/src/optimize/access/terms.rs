//! Searching an index of terms: GIN, hash, GiST or SP-GiST.

use std::sync::Arc;

use lockpoint_types::Type;
use lockpoint_types::collation::Comparing;
use lockpoint_types::terms::{KeySide, TermClass, TermOperator, TermQuery};

use super::matcher::Matcher;
use super::{Combination, Path, PathProbe, Request, list_length};
use crate::ast::Quantifier;
use crate::optimize::Planner;
use crate::plan::{KeyMatch, RowSet, TermCondition, TermSearch};
use crate::tree::{Call, Expr, ExprKind, IndexKeys};

/// The number of terms assumed of a value that is not known yet, unless it is its own term.
const TERMS_PER_VALUE: f64 = 3.0;

impl Planner<'_> {
    pub(super) fn term_path(&self, keys: &IndexKeys, request: Request) -> Option<Path> {
        let index = keys.index.as_index()?;
        let mut conditions = Vec::new();
        let mut narrowing = Vec::new();
        let mut descents = 0.0;
        for (position, (key, class)) in keys.keys.iter().zip(&index.term_classes).enumerate() {
            let Some(class) = *class else { continue };
            let matcher = Matcher {
                planner: self,
                key: key.unlabelled(),
                own: request.own,
            };
            for &condition in request.conditions {
                if let Some(found) = matcher.term_condition(position, condition)
                    && class.serves(found.operator)
                    && let Some(count) = self.term_count(class, &found)
                {
                    descents += count;
                    conditions.push(found);
                    narrowing.push(condition.clone());
                }
            }
        }
        if conditions.is_empty() {
            return None;
        }
        narrowing.extend(keys.predicate.clone());
        let search = TermSearch {
            index: Arc::clone(&keys.index),
            conditions,
        };
        let probe = PathProbe {
            index: Arc::clone(&keys.index),
            method: index.method,
            narrowing,
            descents,
        };
        Some(Path {
            ..Path::unordered(RowSet::Terms(search), vec![probe], Combination::One)
        })
    }

    /// About how many terms a condition searches for. None if it is known to narrow nothing, as `LIKE '%a%'` is.
    fn term_count(&self, class: TermClass, condition: &TermCondition) -> Option<f64> {
        let per_value = if class == TermClass::Value {
            1.0
        } else {
            TERMS_PER_VALUE
        };
        if condition.is_any {
            return Some(per_value * list_length(&condition.argument));
        }
        let query = (condition.argument.as_const())
            .map(|value| class.query(condition.operator, value, condition.collation, self.cx.env));
        match query {
            Some(Ok(TermQuery::Everything)) => None,
            Some(Ok(query)) => Some(query.size() as f64),
            Some(Err(_)) | None => Some(per_value),
        }
    }
}

impl Matcher<'_> {
    fn term_condition(&self, key: usize, condition: &Expr) -> Option<TermCondition> {
        let (operator, argument, is_any, collation) =
            match (self.direct_equality(condition), &condition.kind) {
                (Some(KeyMatch::Value(value)), _) => (TermOperator::Equals, value, false, 0),
                (Some(KeyMatch::AnyOf(values)), _) => (TermOperator::Equals, values, true, 0),
                (None, ExprKind::Call(call)) => {
                    let (operator, side) = self.term_operator(call)?;
                    let argument = &call.args[usize::from(side == KeySide::Left)];
                    (operator, argument.clone(), false, call.collation)
                }
                (
                    None,
                    ExprKind::Quantified {
                        quantifier: Quantifier::Any,
                        operator: call,
                    },
                ) => {
                    let (operator, _) = self
                        .term_operator(call)
                        .filter(|(_, side)| *side == KeySide::Left)?;
                    (operator, call.args[1].clone(), true, call.collation)
                }
                _ => return None,
            };
        Some(TermCondition {
            key,
            operator,
            argument,
            is_any,
            collation,
        })
    }

    fn term_operator(&self, call: &Call) -> Option<(TermOperator, KeySide)> {
        let side = match &call.args[..] {
            [left, right] if self.is_key(left) && self.is_known(right) => KeySide::Left,
            [left, right] if self.is_key(right) && self.is_known(left) => KeySide::Right,
            _ => return None,
        };
        let operator = TermOperator::named(call.callee.builtin_name()?, side)?;
        // Terms know nothing of a collation under which different strings are equal, nor of `citext`'s patterns.
        let is_exact = operator != TermOperator::Equals
            && call.types[0] != Type::CITEXT
            && !self
                .planner
                .cx
                .compares_by_key(self.key.ty, call.collation, Comparing::Equality);
        is_exact.then_some((operator, side))
    }
}
