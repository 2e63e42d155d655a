//! The lock table of one database, as a state machine.
//!
//! Invariants, restored before each call returns:
//!
//! 1. No two lockers hold conflicting modes on overlapping spans.
//! 2. Every waiter is blocked, by a holder or by a conflicting request ahead of it. So service is
//!    first come, first served, and compatible requests at the head are granted together.
//! 3. The wait-for graph has no cycle.

use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::domain::{Domain, Grant};
use super::{Deadlock, Mode, Resource, Target};

/// Whoever holds locks: a connection, which never conflicts with itself and waits for one thing at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LockerId(pub u64);

/// Transactions are numbered in the order in which they begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxnId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub id: TxnId,
    /// Its own id, or after a deadlock that of its first attempt. The greatest is the youngest.
    pub age: TxnId,
    pub began: SystemTime,
}

/// How long a lock lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Transaction,
    Session,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub locker: LockerId,
    pub resource: Resource,
    pub mode: Mode,
    pub scope: Scope,
    pub statement: Arc<str>,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Granted,
    Waiting,
    /// The request was withdrawn, and its transaction must roll back.
    Deadlock(Arc<Deadlock>),
}

/// A locker's own note of a grant.
pub(super) struct Held {
    pub resource: Resource,
    pub mode: Mode,
    pub scope: Scope,
    /// The table's clock when it was granted.
    pub time: u64,
}

pub(super) struct Locker {
    pub pid: i32,
    pub transaction: Option<Identity>,
    /// The locks of the transaction, oldest first.
    pub held: Vec<Held>,
    pub held_by_session: Vec<Held>,
    pub waits_on: Option<Target>,
    pub is_growing: bool,
}

#[derive(Default)]
pub struct LockTable {
    pub(super) domains: HashMap<Target, Domain>,
    pub(super) lockers: HashMap<LockerId, Locker>,
    /// Counts grants.
    clock: u64,
    /// The waits that have ended since [`LockTable::take_resumed`] was last called.
    pub(super) resumed: Vec<(LockerId, Outcome)>,
}

impl LockTable {
    pub fn connect(&mut self, locker: LockerId, pid: i32) {
        let (held, held_by_session) = (Vec::new(), Vec::new());
        self.lockers
            .insert(locker, Locker { pid, transaction: None, held, held_by_session, waits_on: None, is_growing: true });
    }

    pub fn disconnect(&mut self, locker: LockerId) {
        self.end(locker);
        self.release_session(locker, |_, _| true);
        self.lockers.remove(&locker);
    }

    pub(super) fn locker(&mut self, locker: LockerId) -> &mut Locker {
        self.lockers.get_mut(&locker).expect("the locker is connected")
    }

    pub fn begin(&mut self, locker: LockerId, transaction: Identity) {
        let locker = self.locker(locker);
        (locker.transaction, locker.is_growing) = (Some(transaction), true);
    }

    /// Notes that the transaction has reached its lock point, and will take no further lock.
    pub fn stop_growing(&mut self, locker: LockerId) {
        self.locker(locker).is_growing = false;
    }

    /// Ends the locker's transaction, and releases its locks.
    pub fn end(&mut self, locker: LockerId) {
        self.cancel(locker);
        self.release_since(locker, 0);
        self.locker(locker).transaction = None;
    }

    /// Grants the request if it need not wait, and otherwise hands it back.
    pub fn try_request(&mut self, request: Request) -> Result<(), Request> {
        let domain = self.domains.entry(request.resource.target).or_default();
        // Session locks are released one mode at a time, so each needs a grant of its own.
        if request.scope == Scope::Transaction && domain.is_held(&request) {
            return Ok(());
        }
        if domain.is_blocked(&request, domain.position_for(&request)) {
            return Err(request);
        }
        self.grant(request);
        Ok(())
    }

    /// Grants the request or queues it. A wait that closes a cycle is resolved at once.
    pub fn request(&mut self, request: Request) -> Outcome {
        let Err(request) = self.try_request(request) else { return Outcome::Granted };
        let (locker, target) = (request.locker, request.resource.target);
        assert!(self.locker(locker).waits_on.replace(target).is_none(), "a locker waits for one lock at a time");
        let domain = self.domains.entry(target).or_default();
        domain.queue.insert(domain.position_for(&request), request);
        self.break_deadlocks(locker);
        let own = self.resumed.extract_if(.., |(resumed, _)| *resumed == locker).last();
        own.map_or(Outcome::Waiting, |(_, outcome)| outcome)
    }

    pub(super) fn grant(&mut self, request: Request) {
        let Request { locker, resource, mode, scope, statement } = request;
        self.domains.entry(resource.target).or_default().add(&resource.span, Grant { locker, mode, scope, statement });
        self.clock += 1;
        let held = Held { resource, mode, scope, time: self.clock };
        match scope {
            Scope::Transaction => self.locker(locker).held.push(held),
            Scope::Session => self.locker(locker).held_by_session.push(held),
        }
    }

    /// Withdraws the locker's request, if it has one waiting.
    pub fn cancel(&mut self, locker: LockerId) {
        if let Some(request) = self.dequeue(locker) {
            self.serve(request.resource.target);
        }
    }

    pub(super) fn dequeue(&mut self, locker: LockerId) -> Option<Request> {
        let target = self.locker(locker).waits_on.take()?;
        self.domains.get_mut(&target)?.queue.extract_if(.., |request| request.locker == locker).next()
    }

    /// Every later grant has a later time than this.
    pub fn now(&self) -> u64 {
        self.clock
    }

    /// Releases the transaction's locks that were granted after `time`.
    pub fn release_since(&mut self, locker: LockerId, time: u64) {
        let held = &mut self.locker(locker).held;
        let released = match held.partition_point(|held| held.time <= time) {
            0 => std::mem::take(held),
            kept => held.split_off(kept),
        };
        self.release(locker, released);
    }

    /// Releases the session locks that `is_released` picks.
    pub fn release_session(&mut self, locker: LockerId, is_released: impl Fn(Target, Mode) -> bool) {
        let held = &mut self.locker(locker).held_by_session;
        let released = held.extract_if(.., |held| is_released(held.resource.target, held.mode)).collect();
        self.release(locker, released);
    }

    pub(super) fn release(&mut self, locker: LockerId, released: Vec<Held>) {
        let mut contended = SmallVec::<[Target; 4]>::new();
        for Held { resource: Resource { target, span }, mode, scope, .. } in released {
            let Some(domain) = self.domains.get_mut(&target) else { continue };
            domain.remove(span, locker, mode, scope);
            if domain.is_empty() {
                self.domains.remove(&target);
            } else if !domain.queue.is_empty() && !contended.contains(&target) {
                contended.push(target);
            }
        }
        contended.into_iter().for_each(|target| self.serve(target));
    }

    /// Grants, in order, the waiting requests that are no longer blocked.
    pub(super) fn serve(&mut self, target: Target) {
        let mut position = 0;
        while let Some(domain) = self.domains.get_mut(&target) {
            let is_free = |&position: &usize| !domain.is_blocked(&domain.queue[position], position);
            let Some(free) = (position..domain.queue.len()).find(is_free) else {
                if domain.is_empty() {
                    self.domains.remove(&target);
                }
                return;
            };
            let request = domain.queue.remove(free);
            self.locker(request.locker).waits_on = None;
            self.resumed.push((request.locker, Outcome::Granted));
            self.grant(request);
            position = free;
        }
    }

    /// The waits that have ended, in the order in which they did.
    pub fn take_resumed(&mut self) -> Vec<(LockerId, Outcome)> {
        std::mem::take(&mut self.resumed)
    }
}
