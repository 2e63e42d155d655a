//! What a transaction asks of the transaction manager at each of its steps.
//!
//! A read or a write asks for its own lock. Under the protocols that release early, a transaction that has no lock
//! steps of its own is given the best ones, which takes knowing all its later steps.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_txn::{EarlyRelease, LockOrder};

use super::Options;
use crate::schedule::{Action, Item, LockAction, Step};

#[derive(Clone)]
pub(super) enum Request {
    /// The items, and whether each is written.
    Declare(Vec<(Item, bool)>),
    /// One of the schedule's own, or a lock step that was added.
    Step(Action),
}

/// The requests of one transaction, each with the position of the step that it serves.
pub(super) fn program(steps: &[(usize, &Step)], options: &Options) -> Vec<(usize, Request)> {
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

    let mut requests = Vec::new();
    let claims = strongest_claims(&own);
    if capabilities.lock_order == LockOrder::Declared && !claims.is_empty() {
        let (first_position, _) = steps[0];
        requests.push((
            first_position,
            Request::Declare(claims.into_iter().collect()),
        ));
    }
    for (number, action) in actions {
        let (position, _) = steps[number];
        requests.push((position, Request::Step(action)));
    }
    requests
}

/// For each item, whether the steps need it exclusively.
fn strongest_claims(steps: &[&Step]) -> BTreeMap<Item, bool> {
    let mut claims = BTreeMap::new();
    for (item, is_exclusive) in steps.iter().filter_map(|step| step.claim()) {
        *claims.entry(item).or_default() |= is_exclusive;
    }
    claims
}

/// Once it needs no further lock, it gives up each as soon as it has no further use for it.
fn with_releases(steps: &[&Step], early_release: EarlyRelease) -> Vec<(usize, Action)> {
    let mut actions = Vec::new();
    let mut held = BTreeMap::<Item, bool>::new();
    for (number, step) in steps.iter().enumerate() {
        actions.push((number, step.action.clone()));
        let Some((item, is_exclusive)) = step.claim() else {
            continue;
        };
        *held.entry(item).or_default() |= is_exclusive;
        let needed = strongest_claims(&steps[number + 1..]);
        if needed
            .iter()
            .all(|(item, is_exclusive)| held.get(item) >= Some(is_exclusive))
        {
            held.retain(|&item, is_exclusive| {
                let weakening = match needed.get(&item) {
                    _ if *is_exclusive && early_release == EarlyRelease::Shared => return true,
                    None => LockAction::Unlock,
                    Some(false) if std::mem::take(is_exclusive) => LockAction::Downgrade,
                    Some(_) => return true,
                };
                actions.push((number, Action::Lock(weakening, item)));
                weakening == LockAction::Downgrade
            });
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
