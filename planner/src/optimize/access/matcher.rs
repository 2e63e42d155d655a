//! Reading conditions as restrictions on a key.

use lockpoint_types::collation::Comparing;
use lockpoint_types::{Array, CompareOp, Type, Value};

use crate::ast::{IsTest, Quantifier};
use crate::optimize::Planner;
use crate::plan::{KeyBound, KeyConditions, KeyMatch};
use crate::tree::{Expr, ExprKind, SlotSet};

impl Planner<'_> {
    /// The value that a condition demands of `key`, if it can be known before the scan.
    pub(in crate::optimize) fn demanded_value(
        &self,
        key: &Expr,
        own: &SlotSet,
        condition: &Expr,
    ) -> Option<Expr> {
        match (Matcher {
            planner: self,
            key,
            own,
        })
        .comparison(condition)?
        {
            (CompareOp::Eq, value) => Some(value.clone()),
            _ => None,
        }
    }
}

/// Reads conditions as restrictions on one key.
pub(super) struct Matcher<'a> {
    pub planner: &'a Planner<'a>,
    pub key: &'a Expr,
    pub own: &'a SlotSet,
}

impl Matcher<'_> {
    fn is_key(&self, expr: &Expr) -> bool {
        is_same_key(expr, self.key)
    }

    fn is_known(&self, expr: &Expr) -> bool {
        !self.planner.dependence(expr).reads.intersects(self.own)
    }

    /// The condition as `key op value`.
    fn comparison<'e>(&self, condition: &'e Expr) -> Option<(CompareOp, &'e Expr)> {
        match &condition.kind {
            ExprKind::Compare { op, left, right } if self.is_key(left) && self.is_known(right) => {
                Some((*op, right))
            }
            ExprKind::Compare { op, left, right } if self.is_key(right) && self.is_known(left) => {
                Some((op.commuted(), left))
            }
            _ => None,
        }
    }

    pub fn equality(&self, condition: &Expr) -> Option<KeyMatch> {
        let ExprKind::CollationKey {
            operand,
            collation,
            comparing: Comparing::Order,
        } = &self.key.kind
        else {
            return self.direct_equality(condition);
        };
        // A test of equality names the value itself, and equal values have the same sort key.
        let sort_key = |value| {
            self.planner
                .cx
                .collation_key(value, *collation, Comparing::Order)
        };
        let of_value = Matcher {
            key: operand,
            ..*self
        };
        Some(match of_value.direct_equality(condition)? {
            KeyMatch::Value(value) => KeyMatch::Value(sort_key(value)),
            KeyMatch::AnyOf(values) => KeyMatch::AnyOf(sort_key(values)),
            KeyMatch::Null => KeyMatch::Null,
        })
    }

    fn direct_equality(&self, condition: &Expr) -> Option<KeyMatch> {
        let any_of = |kind| Some(KeyMatch::AnyOf(Expr::new(kind, Type::ANYARRAY)));
        match &condition.kind {
            _ if self.is_key(condition) => Some(KeyMatch::Value(Expr::boolean(true))),
            ExprKind::Not(operand) if self.is_key(operand) => {
                Some(KeyMatch::Value(Expr::boolean(false)))
            }
            // A row of null fields is null too, but its key is not.
            ExprKind::Is {
                operand,
                test: IsTest::Null,
                negated: false,
            } if self.is_key(operand) && operand.ty.builtin().is_some() => Some(KeyMatch::Null),
            ExprKind::Quantified {
                quantifier: Quantifier::Any,
                operator,
            } => {
                let [operand, array] = &operator.args[..] else {
                    return None;
                };
                let fits = operator.callee.comparison() == Some(CompareOp::Eq)
                    && self.is_key(operand)
                    && self.is_known(array);
                fits.then(|| KeyMatch::AnyOf(array.clone()))
            }
            ExprKind::InSet { operand, values } if self.is_key(operand) => any_of(ExprKind::Const(
                Array::list(operand.ty, values.iter().cloned().collect())
                    .ok()?
                    .into(),
            )),
            ExprKind::Or(parts) => {
                let value = |part| {
                    self.comparison(part)
                        .filter(|(op, _)| *op == CompareOp::Eq)
                        .map(|(_, value)| value.clone())
                };
                any_of(ExprKind::Array {
                    element: self.key.ty,
                    items: parts.iter().map(value).collect::<Option<_>>()?,
                    nested: false,
                })
            }
            _ => self
                .comparison(condition)
                .filter(|(op, _)| *op == CompareOp::Eq)
                .map(|(_, it)| KeyMatch::Value(it.clone())),
        }
    }

    pub fn add_bounds(&self, condition: &Expr, search: &mut KeyConditions) {
        let mut bound = |op, value: &Expr| {
            let (end, inclusive) = match op {
                CompareOp::Gt | CompareOp::Ge => (&mut search.lower, op == CompareOp::Ge),
                CompareOp::Lt | CompareOp::Le => (&mut search.upper, op == CompareOp::Le),
                CompareOp::Eq | CompareOp::Ne => return,
            };
            end.get_or_insert_with(|| KeyBound {
                value: value.clone(),
                inclusive,
            });
        };
        match &condition.kind {
            ExprKind::CompareRows { op, left, right }
                if self.is_key(&left[0]) && self.is_known(&right[0]) =>
            {
                bound(
                    if matches!(op, CompareOp::Gt | CompareOp::Ge) {
                        CompareOp::Ge
                    } else {
                        CompareOp::Le
                    },
                    &right[0],
                );
            }
            ExprKind::Call(call)
                if call.callee.builtin_name() == Some("~~")
                    && call.types[0] == Type::TEXT
                    && self.is_key(&call.args[0]) =>
            {
                let pattern = call.args[1]
                    .as_const()
                    .and_then(Value::as_str)
                    .unwrap_or_default();
                let prefix = &pattern[..pattern.find(['%', '_', '\\']).unwrap_or(pattern.len())];
                if !prefix.is_empty() {
                    bound(CompareOp::Ge, &Expr::constant(prefix.into(), Type::TEXT));
                }
                if let Some(limit) = successor(prefix) {
                    bound(CompareOp::Lt, &Expr::constant(limit.into(), Type::TEXT));
                }
            }
            _ => {
                if let Some((op, value)) = self.comparison(condition) {
                    bound(op, value);
                }
            }
        }
    }
}

pub(super) fn is_same_key(one: &Expr, other: &Expr) -> bool {
    match (&one.unlabelled().kind, &other.unlabelled().kind) {
        (
            ExprKind::CollationKey {
                operand,
                collation,
                comparing,
            },
            ExprKind::CollationKey {
                operand: other_operand,
                collation: other_collation,
                comparing: other_comparing,
            },
        ) => {
            (collation, comparing) == (other_collation, other_comparing)
                && is_same_key(operand, other_operand)
        }
        (one, other) => one == other,
    }
}

/// A string above every one that starts with `prefix`.
fn successor(prefix: &str) -> Option<String> {
    let mut characters = prefix.chars();
    let next = char::from_u32(u32::from(characters.next_back()?) + 1)?;
    Some(format!("{}{next}", characters.as_str()))
}
