//! Searching a B+tree: equalities on its leading keys, bounds on the next, and the order that it gives.

use std::sync::Arc;

use lockpoint_types::Value;

use super::matcher::{Matcher, is_same_key};
use super::{Combination, Path, PathProbe, Request};
use crate::catalog::Index;
use crate::optimize::Planner;
use crate::plan::{Access, IndexSearch, KeyConditions, KeyMatch};
use crate::tree::{Expr, ExprKind, IndexKeys, SlotSet, SortKey};

/// The length assumed of a list that is not written out.
const LIST_LENGTH: f64 = 10.0;

impl Planner<'_> {
    pub(super) fn btree_path(&self, keys: &IndexKeys, request: Request) -> Option<Path> {
        let index = keys.index.as_index()?;
        let mut used = Vec::new();
        let found = self.match_keys(&keys.keys, request.own, request.conditions, &mut used);
        let order = order_given(index, &keys.keys, &found.equal, request.order);
        if found.is_empty() && keys.predicate.is_none() && order.keys == 0 {
            return None;
        }
        let unique = index.unique
            && found.equal.len() == keys.keys.len()
            && found
                .equal
                .iter()
                .all(|it| matches!(it, KeyMatch::Value(_)));
        let probe = PathProbe {
            index: Arc::clone(&keys.index),
            method: index.method,
            narrowing: used.into_iter().chain(&keys.predicate).cloned().collect(),
            descents: found.equal.iter().map(value_count).product(),
        };
        Some(Path {
            access: Access::Index(IndexSearch {
                index: Arc::clone(&keys.index),
                keys: found,
                backward: order.backward,
            }),
            probes: vec![probe],
            combination: Combination::One,
            unique,
            sorted_keys: order.keys,
            index_only: false,
            is_partial: keys.predicate.is_some(),
        })
    }

    /// What conditions that are not volatile demand of the leading columns of a key.
    pub(in crate::optimize) fn key_conditions(
        &self,
        keys: &[Expr],
        own: &SlotSet,
        conditions: &[&Expr],
    ) -> KeyConditions {
        self.match_keys(keys, own, conditions, &mut Vec::new())
    }

    /// Adds to `used` each condition that contributes.
    fn match_keys<'e>(
        &self,
        keys: &[Expr],
        own: &SlotSet,
        conditions: &[&'e Expr],
        used: &mut Vec<&'e Expr>,
    ) -> KeyConditions {
        let mut found = KeyConditions::default();
        for key in keys {
            let matcher = Matcher {
                planner: self,
                key: key.unlabelled(),
                own,
            };
            let equalities = conditions
                .iter()
                .filter_map(|&condition| Some((condition, matcher.equality(condition)?)));
            let best = equalities.min_by_key(|(_, it)| !matches!(it, KeyMatch::Value(_)));
            let Some((condition, equality)) = best else {
                for &condition in conditions {
                    let before = (found.lower.is_some(), found.upper.is_some());
                    matcher.add_bounds(condition, &mut found);
                    if before != (found.lower.is_some(), found.upper.is_some()) {
                        used.push(condition);
                    }
                }
                break;
            };
            used.push(condition);
            found.equal.push(equality);
        }
        found
    }
}

/// About how many values it stands for.
fn value_count(wanted: &KeyMatch) -> f64 {
    let KeyMatch::AnyOf(list) = wanted else {
        return 1.0;
    };
    match &list.uncollated().kind {
        ExprKind::Const(Value::Array(array)) => array.elements().len() as f64,
        ExprKind::Array { items, .. } => items.len() as f64,
        _ => LIST_LENGTH,
    }
}

/// How far an index gives a wanted order, and which way it must be read for that.
struct GivenOrder {
    keys: usize,
    backward: bool,
}

fn order_given(index: &Index, keys: &[Expr], equal: &[KeyMatch], order: &[SortKey]) -> GivenOrder {
    let is_fixed = |position: usize| {
        matches!(
            equal.get(position),
            Some(KeyMatch::Value(_) | KeyMatch::Null)
        )
    };
    let is_key = |position: usize, wanted: &SortKey| is_same_key(&keys[position], &wanted.expr);
    let mut varying = (0..keys.len()).filter(|position| !is_fixed(*position));
    let mut backward = None;
    let mut sorted_keys = 0;
    for wanted in order {
        if !(0..keys.len()).any(|it| is_fixed(it) && is_key(it, wanted)) {
            let Some(position) = varying.next().filter(|it| is_key(*it, wanted)) else {
                break;
            };
            let declared = &index.keys[position];
            let reversed = declared.descending != wanted.descending;
            if (declared.nulls_first != wanted.nulls_first) != reversed
                || *backward.get_or_insert(reversed) != reversed
            {
                break;
            }
        }
        sorted_keys += 1;
    }
    GivenOrder {
        keys: sorted_keys,
        backward: backward == Some(true),
    }
}
