//! Deadlock detection, on the wait-for graph, as a request blocks.
//!
//! The graph is not stored: a waiter's edges are read from its queue, and lead to conflicting
//! holders and to conflicting requests ahead of it. Only a new wait can close a cycle, so the
//! search starts there. It is breadth-first, because every member of a shortest cycle is part of
//! the problem, whereas a longer one may pass through bystanders whose abort would cure nothing.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;

use super::domain::Domain;
use super::{LockTable, LockerId, Outcome, Request, Target, WaitReport};

/// A cycle of waits. It starts with the victim's, and each waits for the waiter of the next.
#[derive(Debug)]
pub struct Deadlock {
    pub cycle: Vec<WaitReport>,
}

/// A deadlock that has been broken.
#[derive(Clone, Debug)]
pub struct RecentDeadlock {
    pub detected: SystemTime,
    pub deadlock: Arc<Deadlock>,
}

/// A request in its queue.
pub(super) struct Queued<'a> {
    pub domain: &'a Domain,
    pub request: &'a Request,
    pub position: usize,
}

impl LockTable {
    pub(super) fn queued(&self, locker: LockerId) -> Option<Queued<'_>> {
        let domain = self.domains.get(&self.lockers.get(&locker)?.waits_on?)?;
        let position = domain
            .queue
            .iter()
            .rposition(|request| request.locker == locker)?;
        Some(Queued {
            domain,
            request: &domain.queue[position],
            position,
        })
    }

    pub(super) fn is_waiting(&self, locker: LockerId) -> bool {
        self.lockers[&locker].waits_on.is_some()
            || self.claims.iter().any(|claim| claim.locker == locker)
    }

    /// Breaks every cycle in the graph.
    pub fn detect_deadlocks(&mut self) {
        let mut waiters: Vec<_> = self
            .lockers
            .keys()
            .copied()
            .filter(|locker| self.is_waiting(*locker))
            .collect();
        waiters.sort();
        for waiter in waiters {
            self.break_deadlocks(waiter);
        }
    }

    /// Aborts the youngest on each cycle through `start`, until there is none.
    pub(super) fn break_deadlocks(&mut self, start: LockerId) {
        while let Some(mut cycle) = self.find_cycle(start) {
            if let Some(&overtaker) = cycle.iter().find(|locker| self.may_overtake(**locker))
                && let Some(request) = self.dequeue(overtaker)
            {
                self.resumed.push((request.locker, Outcome::Granted));
                self.grant(request);
                continue;
            }
            let age = |index: &usize| {
                self.lockers[&cycle[*index]]
                    .transaction
                    .map(|identity| identity.age)
            };
            let youngest = (0..cycle.len()).max_by_key(age).unwrap_or(0);
            cycle.rotate_left(youngest);
            let edges = cycle.iter().zip(cycle.iter().cycle().skip(1));
            let report = |(waiter, blocker): (&LockerId, &LockerId)| {
                self.waits_of(*waiter)
                    .into_iter()
                    .find(|wait| wait.blocker.locker == *blocker)
            };
            let deadlock = Arc::new(Deadlock {
                cycle: edges.filter_map(report).collect(),
            });
            self.resumed.push((cycle[0], Outcome::Deadlock(deadlock)));
            self.cancel(cycle[0]);
        }
    }

    /// Whether only the order of a queue holds this locker back, in a queue that PostgreSQL would
    /// reorder rather than abort anyone. Applications count on that for table and advisory locks.
    fn may_overtake(&self, locker: LockerId) -> bool {
        self.queued(locker).is_some_and(
            |Queued {
                 domain, request, ..
             }| {
                matches!(
                    request.resource.target,
                    Target::Relation(_) | Target::Advisory(_)
                ) && !domain.is_blocked(request, 0)
            },
        )
    }

    /// The lockers on a shortest cycle through `start`, each waiting for the next.
    fn find_cycle(&self, start: LockerId) -> Option<Vec<LockerId>> {
        // Claims alone cannot deadlock.
        if !self.claims.is_empty()
            && self
                .lockers
                .values()
                .all(|locker| locker.waits_on.is_none())
        {
            return None;
        }
        let mut reached_from = HashMap::default();
        let mut frontier = VecDeque::from([start]);
        while let Some(waiter) = frontier.pop_front() {
            for blocker in self.edges(waiter, start) {
                if blocker == start {
                    let path = std::iter::successors(Some(waiter), |locker| {
                        reached_from.get(locker).copied()
                    });
                    return Some(path.collect::<Vec<_>>().into_iter().rev().collect());
                }
                if let Entry::Vacant(unreached) = reached_from.entry(blocker) {
                    unreached.insert(waiter);
                    frontier.push_back(blocker);
                }
            }
        }
        None
    }

    /// Whom `waiter` waits for, as far as that matters to a search for `start`.
    fn edges(&self, waiter: LockerId, start: LockerId) -> Vec<LockerId> {
        let Some(Queued {
            domain,
            request,
            position,
        }) = self.queued(waiter)
        else {
            return self
                .waits_of_claim(waiter)
                .iter()
                .map(|wait| wait.blocker.locker)
                .collect();
        };
        // An equal request further ahead waits for nobody new. Skipping those keeps the search
        // linear when hundreds queue for one key.
        let is_news = |ahead: &&Request| {
            ahead.locker == start
                || ahead.mode != request.mode
                || ahead.resource != request.resource
        };
        let holders = domain
            .holders_against(request)
            .into_iter()
            .map(|grant| grant.locker);
        holders
            .chain(
                domain
                    .waiters_against(request, position)
                    .filter(is_news)
                    .map(|ahead| ahead.locker),
            )
            .collect()
    }
}
