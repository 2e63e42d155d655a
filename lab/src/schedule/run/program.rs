//! What a transaction asks of the transaction manager at each of its steps.
//!
//! A read or a write asks for its own lock. Under the protocols that release early, a transaction that has no lock
//! steps of its own is given the best ones, which takes knowing all its later steps.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_txn::Protocol;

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
    let mut actions = match options.protocol {
        Some(Protocol::Strict) if !has_lock_steps => with_releases(&own, false),
        Some(Protocol::Basic) if !has_lock_steps => with_releases(&own, true),
        Some(Protocol::Tree) if !has_lock_steps => with_walk(&own, options),
        _ => own
            .iter()
            .enumerate()
            .map(|(number, step)| (number, step.action.clone()))
            .collect(),
    }
    .into_iter()
    .map(|(number, action)| (steps[number].0, Request::Step(action)))
    .collect::<Vec<_>>();
    let claims = strongest_claims(&own);
    if options.protocol == Some(Protocol::Conservative) && !claims.is_empty() {
        actions.insert(
            0,
            (steps[0].0, Request::Declare(claims.into_iter().collect())),
        );
    }
    actions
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
fn with_releases(steps: &[&Step], releases_exclusive: bool) -> Vec<(usize, Action)> {
    let (mut actions, mut held) = (Vec::new(), BTreeMap::<Item, bool>::new());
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
                    _ if *is_exclusive && !releases_exclusive => return true,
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
    let (mut actions, mut visited, mut held) = (Vec::new(), BTreeSet::new(), Vec::new());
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
