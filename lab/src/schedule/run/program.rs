//! What a transaction asks of the transaction manager at each of its steps.
//!
//! A read or a write asks for its own lock. Under the protocols that release early, a transaction that has no lock
//! steps of its own is given the best ones, which takes knowing all its later steps.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_txn::{EarlyRelease, LockOrder, RowMode};

use super::Options;
use crate::schedule::{Action, Item, LockAction, Step};

#[derive(Clone)]
pub(super) enum Request {
    Declare(Claims),
    /// One of the schedule's own, or a lock step that was added.
    Step(Action),
}

/// For each item, the mode in which it is needed or held: shared or exclusive.
pub(super) type Claims = BTreeMap<Item, RowMode>;

/// A request, and when its turn comes.
pub(super) struct Turn {
    /// That of the step which it serves, in the whole schedule.
    pub position: usize,
    pub request: Request,
}

/// The requests of one transaction, from its steps and their positions in the schedule.
pub(super) fn program(steps: &[(usize, &Step)], options: &Options) -> Vec<Turn> {
    let has_lock_steps = steps
        .iter()
        .any(|(_, step)| matches!(step.action, Action::Lock(..)));
    let own: Vec<&Step> = steps.iter().map(|(_, step)| *step).collect();
    let capabilities = options.capabilities();
    let actions = if has_lock_steps || capabilities.early_release == EarlyRelease::Never {
        own.iter()
            .map(|step| step.action.clone())
            .enumerate()
            .collect()
    } else if capabilities.lock_order == LockOrder::ParentFirst {
        with_walk(&own, options)
    } else {
        with_releases(&own, capabilities.early_release)
    };

    let mut turns = Vec::new();
    let claims = strongest_claims(&own);
    if capabilities.lock_order == LockOrder::Declared && !claims.is_empty() {
        let (position, _) = steps[0];
        turns.push(Turn {
            position,
            request: Request::Declare(claims),
        });
    }
    for (number, action) in actions {
        let (position, _) = steps[number];
        turns.push(Turn {
            position,
            request: Request::Step(action),
        });
    }
    turns
}

/// The locks that the steps need.
pub(super) fn strongest_claims(steps: &[&Step]) -> Claims {
    let mut claims = Claims::new();
    for (item, is_exclusive) in steps.iter().filter_map(|step| step.claim()) {
        let mode = claims.entry(item).or_insert(RowMode::Shared);
        if is_exclusive {
            *mode = RowMode::Exclusive;
        }
    }
    claims
}

/// Once it needs no further lock, it gives up each as soon as it has no further use for it.
fn with_releases(steps: &[&Step], early_release: EarlyRelease) -> Vec<(usize, Action)> {
    let mut actions = Vec::new();
    let mut held = Claims::new();
    for (number, step) in steps.iter().enumerate() {
        actions.push((number, step.action.clone()));
        let Some((item, mode)) = strongest_claims(&[step]).pop_first() else {
            continue;
        };
        held.insert(
            item,
            held.get(&item).map_or(mode, |before| mode.max(*before)),
        );
        let needed = strongest_claims(&steps[number + 1..]);
        let is_past_lock_point = needed
            .iter()
            .all(|(item, mode)| held.get(item) >= Some(mode));
        if !is_past_lock_point {
            continue;
        }
        for (item, mode) in held.clone() {
            if mode == RowMode::Exclusive && early_release == EarlyRelease::Shared {
                continue;
            }
            match needed.get(&item) {
                None => {
                    held.remove(&item);
                    actions.push((number, Action::Lock(LockAction::Unlock, item)));
                }
                Some(&weaker) if weaker < mode => {
                    held.insert(item, weaker);
                    actions.push((number, Action::Lock(LockAction::Downgrade, item)));
                }
                Some(_) => {}
            }
        }
    }
    actions
}

/// It enters at the lowest node above all its items, and leaves a node once it is no way down to a later one.
fn with_walk(steps: &[&Step], options: &Options) -> Vec<(usize, Action)> {
    let top = options
        .tree
        .top_of(&strongest_claims(steps).into_keys().collect());
    let mut actions = Vec::new();
    let mut visited = BTreeSet::new();
    let mut held = Vec::new();
    for (number, step) in steps.iter().enumerate() {
        let leave = |held: &mut Vec<Item>,
                     visited: &BTreeSet<Item>,
                     ahead: &[&Step],
                     actions: &mut Vec<_>| {
            let paths = strongest_claims(ahead)
                .into_keys()
                .map(|item| options.tree.path(top, item));
            let needed: Vec<Item> = paths
                .filter_map(|path| path.into_iter().rfind(|node| visited.contains(node)))
                .collect();
            let left = held.extract_if(.., |node| !needed.contains(node));
            actions.extend(left.map(|node| (number, Action::Lock(LockAction::Unlock, node))));
        };
        for node in step
            .claim()
            .map(|(item, _)| options.tree.path(top, item))
            .unwrap_or_default()
        {
            if visited.insert(node) {
                held.push(node);
                actions.push((number, Action::Lock(LockAction::Exclusive, node)));
                leave(&mut held, &visited, &steps[number..], &mut actions);
            }
        }
        actions.push((number, step.action.clone()));
        leave(&mut held, &visited, &steps[number + 1..], &mut actions);
    }
    actions
}
