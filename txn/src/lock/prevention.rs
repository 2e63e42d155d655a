//! The deadlock policies that judge a wait by age, and the dooming of one transaction by another.
//!
//! Under `wait-die` every wait runs from older to younger, and under `wound-wait` from younger to
//! older or to one that is about to end, so neither can form a cycle. Waits for advisory locks and
//! for commits are not judged: an abort would free no session lock. Detection still covers those.

use std::sync::Arc;

use super::{LockTable, LockerId, Outcome, Phase, Target, TxnId};
use crate::{Abort, DeadlockPolicy};

impl LockTable {
    /// Applies the policy to a wait that has just begun.
    pub(super) fn apply_policy(&mut self, waiter: LockerId) {
        if let Some(doom) = self.locker(waiter).doom.clone() {
            return self.refuse(waiter, doom);
        }
        self.judge(waiter);
        if self.control.deadlock != DeadlockPolicy::Periodic {
            self.break_deadlocks(waiter);
        }
    }

    /// A request that overtakes a queue may be a new obstacle to anyone in it.
    pub(super) fn apply_policy_to_queue(&mut self, target: Target) {
        if matches!(
            self.control.deadlock,
            DeadlockPolicy::WaitDie | DeadlockPolicy::WoundWait
        ) {
            let waiters: Vec<_> = self.domains[&target]
                .queue
                .iter()
                .map(|request| request.locker)
                .collect();
            for waiter in waiters {
                self.judge(waiter);
            }
        }
    }

    fn judge(&mut self, waiter: LockerId) {
        let policy = self.control.deadlock;
        if matches!(policy, DeadlockPolicy::Detect | DeadlockPolicy::Periodic) {
            return;
        }
        for wait in self.waits_of(waiter) {
            let target = wait.resource.target;
            let Some(own) = self.lockers[&waiter].transaction else {
                continue;
            };
            let Some(other) = self.lockers[&wait.blocker.locker].transaction else {
                continue;
            };
            if matches!(target, Target::Advisory(_) | Target::Transaction(_))
                || self.is_ordered(target)
            {
                continue;
            }
            match policy {
                DeadlockPolicy::NoWait => {
                    return self.refuse(waiter, Arc::new(Abort::WouldWait(wait)));
                }
                DeadlockPolicy::WaitDie if own.age > other.age => {
                    return self.refuse(waiter, Arc::new(Abort::Died(wait)));
                }
                DeadlockPolicy::WoundWait if own.age < other.age => {
                    self.doom(wait.blocker.locker, other.id, Abort::Wounded(wait));
                }
                _ => {}
            }
        }
    }

    fn refuse(&mut self, waiter: LockerId, why: Arc<Abort>) {
        if self.is_waiting(waiter) {
            self.resumed.push((waiter, Outcome::Aborted(why)));
            self.cancel(waiter);
        }
    }

    /// Decides that a transaction must roll back, unless it has ended or is committing. It keeps
    /// its locks until it does.
    pub(crate) fn doom(&mut self, locker: LockerId, transaction: TxnId, why: Abort) {
        let Some(victim) = self.lockers.get_mut(&locker) else {
            return;
        };
        let is_open = victim.transaction.is_some_and(|it| it.id == transaction)
            && victim.phase < Phase::Committing;
        if is_open && victim.doom.is_none() {
            let why = victim.doom.insert(Arc::new(why)).clone();
            self.doomed.push((locker, why.clone()));
            self.refuse(locker, why);
        }
    }

    /// The transactions that have been doomed since the last call.
    pub fn take_doomed(&mut self) -> Vec<(LockerId, Arc<Abort>)> {
        std::mem::take(&mut self.doomed)
    }
}
