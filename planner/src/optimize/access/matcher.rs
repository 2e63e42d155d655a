//! Reading conditions as restrictions on a key.

use lockpoint_types::collation::Comparing;
use lockpoint_types::{Array, CompareOp, Type, Value, like_prefix};

use crate::ast::{IsTest, Quantifier};
use crate::optimize::{Planner, time_bounds};
use crate::plan::{FurtherBound, KeyBound, KeyConditions, KeyMatch};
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
    pub fn is_key(&self, expr: &Expr) -> bool {
        is_same_key(expr, self.key)
    }

    pub fn is_known(&self, expr: &Expr) -> bool {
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

    /// Likewise, if the key is a date or a timestamp that is cast to the type of the value.
    fn widened_comparison<'e>(&self, condition: &'e Expr) -> Option<(CompareOp, &'e Expr)> {
        let ExprKind::Compare { left, right, .. } = &condition.kind else {
            return None;
        };
        let is_widened_key =
            |side: &&Expr| time_bounds::widened(side).is_some_and(|it| self.is_key(it));
        let key = [&**left, &**right].into_iter().find(is_widened_key)?;
        Matcher { key, ..*self }.comparison(condition)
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

    pub fn direct_equality(&self, condition: &Expr) -> Option<KeyMatch> {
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

    /// A comparison of rows, as far as their fields are `keys`, of which this key is the first.
    pub fn row_bound(&self, keys: &[Expr], condition: &Expr) -> Option<FurtherBound> {
        let ExprKind::CompareRows { op, left, right } = &condition.kind else {
            return None;
        };
        let (op, fields, values) = if self.is_key(&left[0]) {
            (*op, left, right)
        } else {
            (op.commuted(), right, left)
        };
        let width = (keys.iter().zip(fields).zip(values))
            .take_while(|((key, field), value)| is_same_key(key, field) && self.is_known(value))
            .count();
        let op = match op {
            CompareOp::Gt if width < fields.len() => CompareOp::Ge,
            CompareOp::Lt if width < fields.len() => CompareOp::Le,
            _ => op,
        };
        (width > 0).then(|| FurtherBound::Row {
            op,
            values: values[..width].to_vec(),
        })
    }

    /// A comparison of the key with a value, with a pattern such as `$1 || '%'`, or with null.
    pub fn plain_bound(&self, condition: &Expr) -> Option<FurtherBound> {
        if let ExprKind::Is {
            operand,
            test: IsTest::Null,
            negated: true,
        } = &condition.kind
        {
            let spares_rows = self.is_key(operand) && self.planner.has_many_nulls(operand);
            return spares_rows.then_some(FurtherBound::NotNull);
        }
        if let Some(pattern) = self.like_pattern(condition) {
            let has_prefix = self.is_known(pattern) && is_appended_to(pattern);
            return has_prefix.then(|| FurtherBound::Pattern(pattern.clone()));
        }
        match self.comparison(condition)? {
            (CompareOp::Eq | CompareOp::Ne, _) => None,
            (op, value) => Some(FurtherBound::Row {
                op,
                values: vec![value.clone()],
            }),
        }
    }

    fn like_pattern<'e>(&self, condition: &'e Expr) -> Option<&'e Expr> {
        let ExprKind::Call(call) = &condition.kind else {
            return None;
        };
        let is_like = call.callee.builtin_name() == Some("~~") && call.types[0] == Type::TEXT;
        (is_like && self.is_key(&call.args[0])).then(|| &call.args[1])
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
            _ if let Some(pattern) = self.like_pattern(condition) => {
                let prefix = like_prefix(
                    pattern
                        .as_const()
                        .and_then(Value::as_str)
                        .unwrap_or_default(),
                );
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
                } else if let Some((op, value)) = self.widened_comparison(condition) {
                    for (op, value) in time_bounds::bounds(self.key.ty, op, value) {
                        bound(op, &value);
                    }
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

/// Whether a pattern is made by appending to something that is not written with a wildcard first. A bare parameter is
/// not: it often starts with `%`, and the whole index would be read.
fn is_appended_to(pattern: &Expr) -> bool {
    let mut first = pattern.unlabelled();
    while let ExprKind::Call(call) = &first.kind
        && call.callee.builtin_name() == Some("||")
    {
        first = call.args[0].unlabelled();
    }
    let text = first.as_const().and_then(Value::as_str);
    !std::ptr::eq(first, pattern.unlabelled())
        && text.is_none_or(|text| !like_prefix(text).is_empty())
}

/// A string above every one that starts with `prefix`.
fn successor(prefix: &str) -> Option<String> {
    let mut characters = prefix.chars();
    let next = char::from_u32(u32::from(characters.next_back()?) + 1)?;
    Some(format!("{}{next}", characters.as_str()))
}
