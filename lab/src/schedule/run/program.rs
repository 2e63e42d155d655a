//! What a transaction asks of the transaction manager at each of its steps.
//!
//! A read or a write asks for its own lock. Under the protocols that release early, a transaction that has no lock
//! steps of its own is given the best ones, which takes knowing all its later steps.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_txn::{EarlyRelease, LockOrder};

use super::Options;
use crate::schedule::{Action, Claim, Item, LockAction, LockMode, Schedule, Tree, Txn};

#[derive(Clone)]
pub(super) enum Request {
    /// All the locks that the transaction will need.
    Declare(Vec<Claim>),
    /// One of the schedule's own, or a lock step that was added.
    Step(Action),
}

/// A request, and when its turn comes.
pub(super) struct Instruction {
    /// The position of the step that it serves.
    pub position: usize,
    pub request: Request,
}

/// One of the transaction's steps in the schedule.
struct OwnStep<'a> {
    position: usize,
    action: &'a Action,
}

impl OwnStep<'_> {
    fn serving(&self, request: Request) -> Instruction {
        Instruction {
            position: self.position,
            request,
        }
    }

    fn as_written(&self) -> Instruction {
        self.serving(Request::Step(self.action.clone()))
    }

    fn lock_step(&self, action: LockAction, item: Item) -> Instruction {
        self.serving(Request::Step(Action::Lock(action, item)))
    }
}

/// The requests of one transaction, in order.
pub(super) fn program(schedule: &Schedule, txn: Txn, options: &Options) -> Vec<Instruction> {
    let mut steps = Vec::new();
    for (position, step) in schedule.steps.iter().enumerate() {
        if step.txn == txn {
            steps.push(OwnStep {
                position,
                action: &step.action,
            });
        }
    }
    let has_lock_steps = steps
        .iter()
        .any(|step| matches!(step.action, Action::Lock(..)));
    let capabilities = options.capabilities();
    let mut program = if has_lock_steps || capabilities.early_release == EarlyRelease::Never {
        steps.iter().map(OwnStep::as_written).collect()
    } else if capabilities.lock_order == LockOrder::ParentFirst {
        with_walk(&steps, options.tree)
    } else {
        with_releases(&steps, capabilities.early_release)
    };

    let claims = strongest_claims(&steps);
    if capabilities.lock_order == LockOrder::Declared && !claims.is_empty() {
        let claims = claims.into_iter().map(|(item, mode)| Claim { item, mode });
        program.insert(0, steps[0].serving(Request::Declare(claims.collect())));
    }
    program
}

/// For each item, the strongest lock that the steps need.
fn strongest_claims(steps: &[OwnStep]) -> BTreeMap<Item, LockMode> {
    let mut claims = BTreeMap::new();
    for claim in steps.iter().filter_map(|step| step.action.claim()) {
        strengthen(&mut claims, claim);
    }
    claims
}

fn strengthen(locks: &mut BTreeMap<Item, LockMode>, claim: Claim) {
    let mode = locks.entry(claim.item).or_insert(claim.mode);
    *mode = claim.mode.max(*mode);
}

/// Once it needs no further lock, it gives up each as soon as it has no further use for it.
fn with_releases(steps: &[OwnStep], early_release: EarlyRelease) -> Vec<Instruction> {
    let mut program = Vec::new();
    let mut held = BTreeMap::new();
    for (number, step) in steps.iter().enumerate() {
        program.push(step.as_written());
        let Some(claim) = step.action.claim() else {
            continue;
        };
        strengthen(&mut held, claim);
        let needed = strongest_claims(&steps[number + 1..]);
        let is_past_lock_point = needed
            .iter()
            .all(|(item, mode)| held.get(item) >= Some(mode));
        if !is_past_lock_point {
            continue;
        }
        for (item, mode) in held.clone() {
            if mode == LockMode::Exclusive && early_release == EarlyRelease::Shared {
                continue;
            }
            match needed.get(&item) {
                None => {
                    held.remove(&item);
                    program.push(step.lock_step(LockAction::Unlock, item));
                }
                Some(&weaker) if weaker < mode => {
                    held.insert(item, weaker);
                    program.push(step.lock_step(LockAction::Downgrade, item));
                }
                Some(_) => {}
            }
        }
    }
    program
}

/// It enters at the lowest node above all its items, and leaves a node once it is no way down to a later one.
fn with_walk(steps: &[OwnStep], tree: &Tree) -> Vec<Instruction> {
    let mut walk = Walk {
        tree,
        top: tree.top_of(&strongest_claims(steps).into_keys().collect()),
        visited: BTreeSet::new(),
        held: Vec::new(),
        program: Vec::new(),
    };
    for (number, step) in steps.iter().enumerate() {
        if let Some(claim) = step.action.claim() {
            for node in tree.path(walk.top, claim.item) {
                if walk.visited.insert(node) {
                    walk.held.push(node);
                    walk.program
                        .push(step.lock_step(LockAction::Exclusive, node));
                    walk.release_unneeded(step, &steps[number..]);
                }
            }
        }
        walk.program.push(step.as_written());
        walk.release_unneeded(step, &steps[number + 1..]);
    }
    walk.program
}

struct Walk<'a> {
    tree: &'a Tree,
    top: Item,
    visited: BTreeSet<Item>,
    held: Vec<Item>,
    program: Vec<Instruction>,
}

impl Walk<'_> {
    /// For each item `ahead` it keeps the lowest node that it has reached on the way there.
    fn release_unneeded(&mut self, step: &OwnStep, ahead: &[OwnStep]) {
        let paths = strongest_claims(ahead)
            .into_keys()
            .map(|item| self.tree.path(self.top, item));
        let needed: Vec<Item> = paths
            .filter_map(|path| path.into_iter().rfind(|node| self.visited.contains(node)))
            .collect();
        for node in self.held.extract_if(.., |node| !needed.contains(node)) {
            self.program.push(step.lock_step(LockAction::Unlock, node));
        }
    }
}
