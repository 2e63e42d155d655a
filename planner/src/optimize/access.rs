//! Choosing the index that narrows a table's scan most, or that gives its rows in the order asked for.

use std::sync::Arc;

use lockpoint_types::collation::Comparing;
use lockpoint_types::{Array, CompareOp, Type, Value};

use super::Planner;
use super::block::Conjunct;
use crate::ast::{IsTest, Quantifier};
use crate::catalog::Index;
use crate::implication::implies;
use crate::plan::{IndexSearch, KeyBound, KeyConditions, KeyMatch};
use crate::tree::{Expr, ExprKind, IndexKeys, SlotSet, SortKey};

/// The order that the rows are wanted in.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted<'a> {
    pub order: &'a [SortKey],
    /// Only the first rows will be read, which makes the order alone a reason to use an index.
    pub limited: bool,
}

pub(super) struct Path {
    pub search: IndexSearch,
    /// It finds at most one row.
    pub unique: bool,
    pub sorted: bool,
    partial: bool,
}

impl Path {
    /// Greater is better.
    fn merit(&self) -> impl Ord + use<> {
        let index = &self.search.index;
        let KeyConditions {
            equal,
            lower,
            upper,
        } = &self.search.keys;
        let single_values = equal
            .iter()
            .filter(|it| matches!(it, KeyMatch::Value(_)))
            .count();
        let bounds = usize::from(lower.is_some()) + usize::from(upper.is_some());
        let primary = index.as_index().is_some_and(|index| index.primary);
        (
            self.unique,
            equal.len(),
            single_values,
            bounds,
            self.sorted,
            self.partial,
            primary,
        )
    }

    fn narrows(&self) -> bool {
        self.partial || !self.search.keys.is_empty()
    }
}

impl Planner<'_> {
    /// `own` is the table's slots. Any other slot that a condition reads has its value when the scan is opened.
    pub(super) fn best_path(
        &self,
        indexes: &[IndexKeys],
        own: &SlotSet,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Option<Path> {
        let paths = indexes
            .iter()
            .rev()
            .filter_map(|index| self.path(index, own, conditions, wanted));
        paths
            .filter(|path| path.narrows() || path.sorted && wanted.limited)
            .max_by_key(Path::merit)
    }

    fn path(
        &self,
        keys: &IndexKeys,
        own: &SlotSet,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Option<Path> {
        let index = keys
            .index
            .as_index()
            .filter(|index| index.method == crate::catalog::IndexMethod::BTree)?;
        let conditions: Vec<&Expr> = conditions
            .iter()
            .filter(|it| !it.volatile)
            .map(|it| &it.expr)
            .collect();
        if keys
            .predicate
            .as_ref()
            .is_some_and(|predicate| !implies(&conditions, predicate))
        {
            return None;
        }
        let found = self.key_conditions(&keys.keys, own, &conditions);
        let unique = index.unique
            && found.equal.len() == keys.keys.len()
            && found
                .equal
                .iter()
                .all(|it| matches!(it, KeyMatch::Value(_)));
        let direction = direction(index, &keys.keys, &found.equal, wanted.order);
        let search = IndexSearch {
            index: Arc::clone(&keys.index),
            keys: found,
            backward: direction == Some(Direction::Backward),
        };
        Some(Path {
            search,
            unique,
            sorted: direction.is_some(),
            partial: keys.predicate.is_some(),
        })
    }

    /// What conditions that are not volatile demand of the leading columns of a key.
    pub(super) fn key_conditions(
        &self,
        keys: &[Expr],
        own: &SlotSet,
        conditions: &[&Expr],
    ) -> KeyConditions {
        let mut found = KeyConditions::default();
        for key in keys {
            let matcher = Matcher {
                planner: self,
                key: key.unlabelled(),
                own,
            };
            let matches = conditions
                .iter()
                .filter_map(|condition| matcher.equality(condition));
            let Some(best) = matches.min_by_key(|it| !matches!(it, KeyMatch::Value(_))) else {
                for condition in conditions {
                    matcher.add_bounds(condition, &mut found);
                }
                break;
            };
            found.equal.push(best);
        }
        found
    }

    /// The value that a condition demands of `key`, if it can be known before the scan.
    pub(super) fn demanded_value(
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
struct Matcher<'a> {
    planner: &'a Planner<'a>,
    key: &'a Expr,
    own: &'a SlotSet,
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

    fn equality(&self, condition: &Expr) -> Option<KeyMatch> {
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

    fn add_bounds(&self, condition: &Expr, search: &mut KeyConditions) {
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

fn is_same_key(one: &Expr, other: &Expr) -> bool {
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

/// Which way the index must be read to give `order`; none if it cannot give it.
fn direction(
    index: &Index,
    keys: &[Expr],
    equal: &[KeyMatch],
    order: &[SortKey],
) -> Option<Direction> {
    let is_fixed = |position: usize| {
        matches!(
            equal.get(position),
            Some(KeyMatch::Value(_) | KeyMatch::Null)
        )
    };
    let is_key = |position: usize, wanted: &SortKey| is_same_key(&keys[position], &wanted.expr);
    let mut varying = (0..keys.len()).filter(|position| !is_fixed(*position));
    let mut backward = None;
    for wanted in order
        .iter()
        .filter(|wanted| !(0..keys.len()).any(|it| is_fixed(it) && is_key(it, wanted)))
    {
        let declared = &index.keys[varying
            .next()
            .filter(|position| is_key(*position, wanted))?];
        let reversed = declared.descending != wanted.descending;
        if *backward.get_or_insert(reversed) != reversed
            || (declared.nulls_first != wanted.nulls_first) != reversed
        {
            return None;
        }
    }
    match backward {
        _ if order.is_empty() => None,
        Some(true) => Some(Direction::Backward),
        Some(false) | None => Some(Direction::Forward),
    }
}
