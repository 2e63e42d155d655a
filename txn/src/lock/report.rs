//! Copies of the lock table's state, for views and error messages.

use std::sync::Arc;

use super::deadlock::Queued;
use super::domain::Grant;
use super::locker::Locker;
use super::{
    Identity, LockTable, LockerId, Mode, Phase, Request, Resource, RowMode, Target, TxnId,
};

/// One side of a lock: who holds or wants which mode, and on behalf of what statement.
#[derive(Clone, Debug)]
pub struct Party {
    pub locker: LockerId,
    /// 0 for a prepared transaction.
    pub pid: i32,
    /// `None` for a session lock between transactions.
    pub txn: Option<TxnId>,
    pub mode: Mode,
    pub is_granted: bool,
    pub statement: Arc<str>,
}

/// A lock that is held or wanted.
#[derive(Clone, Debug)]
pub struct LockReport {
    pub resource: Resource,
    pub party: Party,
}

/// An edge of the wait-for graph. `resource` is what the waiter asked for.
#[derive(Clone, Debug)]
pub struct WaitReport {
    pub resource: Resource,
    pub waiter: Party,
    pub blocker: Party,
}

/// A transaction that is open or prepared.
#[derive(Clone, Debug)]
pub struct TransactionReport {
    pub identity: Identity,
    pub pid: i32,
    pub locks: usize,
    pub is_waiting: bool,
    pub phase: Phase,
    /// When it last gained a lock, counted in the database's grants. Once it stops gaining locks
    /// this is its lock point, and lock points are in serial order.
    pub lock_point: Option<u64>,
}

impl LockTable {
    pub(super) fn holder(&self, grant: &Grant) -> Party {
        let state = &self.lockers[&grant.locker];
        Party {
            locker: grant.locker,
            pid: state.pid,
            txn: state.transaction.map(|identity| identity.id),
            mode: grant.mode,
            is_granted: true,
            statement: grant.statement.clone(),
        }
    }

    pub(super) fn waiter(&self, request: &Request) -> Party {
        Party {
            is_granted: false,
            ..self.holder(&Grant::from(request))
        }
    }

    /// Target by target: the grants, and then the queue in order.
    pub fn locks(&self) -> Vec<LockReport> {
        let mut locks = Vec::new();
        for (&target, domain) in &self.domains {
            let granted = domain
                .grants(target)
                .map(|(span, grant)| (Resource { target, span }, self.holder(grant)));
            let waiting = domain
                .queue
                .iter()
                .map(|request| (request.resource.clone(), self.waiter(request)));
            locks.extend(
                granted
                    .chain(waiting)
                    .map(|(resource, party)| LockReport { resource, party }),
            );
        }
        let claimed = self.claims.iter().flat_map(|claim| &claim.requests);
        locks.extend(claimed.map(|it| LockReport {
            resource: it.resource.clone(),
            party: self.waiter(it),
        }));
        locks.sort_by_key(|lock| lock.resource.target);
        locks
    }

    pub(crate) fn holds_name_against(&self, name: &[u8], mode: RowMode) -> bool {
        let names = self.domains.get(&Target::Names);
        names.is_some_and(|names| names.holds_key_against(name, Mode::Row(mode)))
    }

    /// One edge for each locker that blocks this one: holders first, then those ahead in the queue.
    pub fn waits_of(&self, locker: LockerId) -> Vec<WaitReport> {
        let Some(Queued {
            domain,
            request,
            position,
        }) = self.queued(locker)
        else {
            return self.waits_of_claim(locker);
        };
        let holders = domain.holders_against(request);
        let is_holder = |ahead: &Request| holders.iter().any(|grant| grant.locker == ahead.locker);
        let ahead = domain
            .waiters_against(request, position)
            .filter(|ahead| !is_holder(ahead));
        let blockers = holders
            .iter()
            .map(|grant| self.holder(grant))
            .chain(ahead.map(|ahead| self.waiter(ahead)));
        let edge = |blocker| WaitReport {
            resource: request.resource.clone(),
            waiter: self.waiter(request),
            blocker,
        };
        blockers.map(edge).collect()
    }

    /// The edges from the waiters whose pid `is_wanted` accepts.
    pub fn waits(&self, is_wanted: impl Fn(i32) -> bool) -> Vec<WaitReport> {
        let wanted = self
            .lockers
            .iter()
            .filter(|(_, locker)| is_wanted(locker.pid));
        let mut waits: Vec<_> = wanted.flat_map(|(id, _)| self.waits_of(*id)).collect();
        waits.sort_by_key(|wait| wait.waiter.locker);
        waits
    }

    pub(crate) fn transactions_against(&self, request: &Request) -> Vec<TxnId> {
        let domain = self.domains.get(&request.resource.target);
        let grants = domain
            .into_iter()
            .flat_map(|domain| domain.holders_against(request));
        grants.filter_map(|grant| self.holder(grant).txn).collect()
    }

    /// Oldest first.
    pub fn transactions(&self) -> Vec<TransactionReport> {
        let report = |(id, locker): (&LockerId, &Locker)| {
            Some(TransactionReport {
                identity: locker.transaction?,
                pid: locker.pid,
                locks: locker.held.len() + self.packed_count(*id),
                phase: locker.phase,
                is_waiting: self.is_waiting(*id),
                lock_point: locker.lock_point,
            })
        };
        let mut transactions: Vec<_> = self.lockers.iter().filter_map(report).collect();
        transactions.sort_by_key(|transaction| transaction.identity.age);
        transactions
    }
}
