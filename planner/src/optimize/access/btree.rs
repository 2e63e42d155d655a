//! Searching a B+tree: equalities on its leading keys, bounds on the next, and the order that it gives.

use std::sync::Arc;

use lockpoint_types::{TypeCatalog, key};

use super::matcher::{Matcher, is_same_key};
use super::{Combination, Path, PathProbe, Request, list_length};
use crate::catalog::Index;
use crate::optimize::Planner;
use crate::plan::{Access, FurtherBound, IndexSearch, KeyConditions, KeyMatch};
use crate::tree::{Expr, IndexKeys, SlotSet, SortKey};

impl Planner<'_> {
    pub(super) fn btree_path(&self, keys: &IndexKeys, request: Request) -> Option<Path> {
        let index = keys.index.as_index()?;
        let mut used = Vec::new();
        let found = self.match_keys(&keys.keys, request.own, request.conditions, &mut used);
        let order = order_given(index, &keys.keys, &found.equal, request.order);
        let further_bounds = self.further_bounds(keys, found.equal.len(), request, &mut used);
        let index_only = self.has_all_columns(&keys.keys, request.needed);
        if used.is_empty() && keys.predicate.is_none() && order.keys == 0 && !index_only {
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
                further_bounds,
                has_all_columns: index_only,
            }),
            probes: vec![probe],
            combination: Combination::One,
            unique,
            sorted_keys: order.keys,
            index_only,
        })
    }

    /// Whether the needed slots are columns among the leading keys that can be decoded.
    fn has_all_columns(&self, keys: &[Expr], needed: &SlotSet) -> bool {
        let is_decodable = |it: &&Expr| {
            !it.is_collation_key() && key::is_decodable(self.cx.catalog.base_type(it.ty))
        };
        let decodable = keys.iter().take_while(is_decodable);
        needed
            .iter()
            .all(|slot| decodable.clone().any(|key| key.as_column() == Some(slot)))
    }

    /// What the first pair of bounds on the key at `position` leaves unsaid. Adds to `used` each condition that contributes.
    fn further_bounds<'e>(
        &self,
        keys: &IndexKeys,
        position: usize,
        request: Request<'e>,
        used: &mut Vec<&'e Expr>,
    ) -> Vec<FurtherBound> {
        let (Some(key), Some(index)) = (keys.keys.get(position), keys.index.as_index()) else {
            return Vec::new();
        };
        let declared = &index.keys[position..];
        let alike = declared
            .iter()
            .take_while(|it| it.descending == declared[0].descending)
            .count();
        let matcher = Matcher {
            planner: self,
            key: key.unlabelled(),
            own: request.own,
        };
        let mut bounds = Vec::new();
        for &condition in request.conditions {
            let is_used = used.iter().any(|it| std::ptr::eq(*it, condition));
            let bound = match matcher.row_bound(&keys.keys[position..][..alike], condition) {
                None if !is_used => matcher.plain_bound(condition),
                bound => bound,
            };
            if bound.is_some() && !is_used {
                used.push(condition);
            }
            bounds.extend(bound);
        }
        bounds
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
    match wanted {
        KeyMatch::AnyOf(list) => list_length(list),
        KeyMatch::Value(_) | KeyMatch::Null => 1.0,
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
