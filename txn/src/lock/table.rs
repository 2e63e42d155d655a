//! The lock table of one database, as a state machine.
//!
//! Invariants, restored before each call returns:
//!
//! 1. No two lockers hold conflicting modes on overlapping spans, except by `handover`.
//! 2. Every waiter is blocked, by a holder or by a conflicting request ahead of it. So service is
//!    first come, first served, and compatible requests at the head are granted together. A request
//!    that `may_pass` is the exception, at the moment when it is made.
//! 3. The wait-for graph has no cycle, unless the policy is to search for them only now and then.

use std::sync::Arc;

use foldhash::HashMap;

use super::claim::Claim;
use super::domain::{Domain, Grant};
use super::locker::{Held, Locker};
use super::stamps::Stamps;
use super::vacancies::Vacancies;
use super::{
    Identity, Lock, LockerId, Mode, Outcome, Phase, Request, Resource, RowMode, Scope, Span,
    TableMode, Target, TxnId,
};
use crate::{Abort, Conflicts, Control};

const IDLE_DOMAINS_MAX: usize = 256;

/// Who holds and who wants which locks in one database.
#[derive(Default)]
pub struct LockTable {
    pub(super) domains: HashMap<Target, Domain>,
    pub(super) lockers: HashMap<LockerId, Locker>,
    /// Counts grants.
    pub(super) clock: u64,
    /// The waits that have ended since [`LockTable::take_resumed`] was last called.
    pub(super) resumed: Vec<(LockerId, Outcome)>,
    /// Likewise for [`LockTable::take_doomed`].
    pub(super) doomed: Vec<(LockerId, Arc<Abort>)>,
    pub(super) control: Control,
    /// What takes the place of `control` once no transaction is open.
    next_control: Option<Control>,
    /// Prepared transactions do not count: they take no more steps, and every protocol respects their locks.
    open_transactions: usize,
    pub(super) claims: Vec<Claim>,
    pub(super) stamps: Stamps,
}

impl LockTable {
    /// Makes a locker known. `pid` is how reports name it.
    pub fn connect(&mut self, locker: LockerId, pid: i32) {
        self.lockers.insert(
            locker,
            Locker {
                pid,
                ..Locker::default()
            },
        );
    }

    pub(crate) fn control(&self) -> Control {
        self.control
    }

    /// How the protocol in force settles conflicts, which decides what is stamped and how queues are served.
    #[inline]
    pub(crate) fn conflicts(&self) -> Conflicts {
        self.control.protocol.capabilities().conflicts
    }

    /// It takes effect as soon as no transaction is open.
    pub fn set_control(&mut self, control: Control) {
        self.next_control = Some(control);
        self.start_afresh_if_idle();
    }

    fn start_afresh_if_idle(&mut self) {
        if self.open_transactions == 0 {
            self.control = self.next_control.take().unwrap_or(self.control);
            self.stamps.clear();
        }
    }

    pub(crate) fn disconnect(&mut self, locker: LockerId) {
        self.end(locker);
        self.release_session(locker, |_, _| true);
        self.lockers.remove(&locker);
    }

    pub(super) fn locker(&mut self, locker: LockerId) -> &mut Locker {
        self.lockers
            .get_mut(&locker)
            .expect("the locker is connected")
    }

    /// The locker's requests belong to this transaction until [`LockTable::end`].
    pub fn begin(&mut self, locker: LockerId, transaction: Identity) {
        self.open_transactions += 1;
        let has_timestamp = self.conflicts() == Conflicts::Timestamp;
        let locker = self.locker(locker);
        locker.transaction = Some(transaction);
        locker.phase = Phase::Growing;
        locker.since = has_timestamp.then_some(transaction.id.0);
    }

    /// Takes the transaction past the point at which another can abort it, unless one has.
    pub fn seal(&mut self, locker: LockerId) -> Result<(), Arc<Abort>> {
        let locker = self.locker(locker);
        locker.phase = locker.phase.max(Phase::Committing);
        match &locker.doom {
            Some(why) => Err(why.clone()),
            None => Ok(()),
        }
    }

    /// Makes a new locker for a prepared transaction. Its locks must be known to conflict with nobody's.
    pub(crate) fn admit_prepared(
        &mut self,
        locker: LockerId,
        transaction: Identity,
        locks: Vec<Request>,
    ) {
        self.lockers.insert(
            locker,
            Locker {
                transaction: Some(transaction),
                ..Locker::default()
            },
        );
        for request in locks {
            self.grant(request);
        }
        self.locker(locker).phase = Phase::Prepared;
    }

    /// What the locker's transaction holds, oldest first.
    pub(crate) fn held(&self, locker: LockerId) -> impl Iterator<Item = (&Resource, Mode)> {
        self.lockers
            .get(&locker)
            .into_iter()
            .flat_map(|it| &it.held)
            .map(|held| (&held.resource, held.mode))
    }

    /// The number of the oldest transaction that is open.
    pub(crate) fn first_open(&self) -> Option<TxnId> {
        self.lockers
            .values()
            .filter(|it| it.phase != Phase::Prepared)
            .filter_map(|it| Some(it.transaction?.id))
            .min()
    }

    /// Ends the locker's transaction, and releases its locks.
    pub fn end(&mut self, locker: LockerId) {
        self.cancel(locker);
        if self.conflicts() == Conflicts::Validate {
            self.stamp_writes(locker);
        }
        self.release_since(locker, 0);
        let locker = self.locker(locker);
        locker.lock_point = None;
        locker.doom = None;
        locker.since = None;
        locker.predecessors.clear();
        if locker.transaction.take().is_some() && locker.phase != Phase::Prepared {
            self.open_transactions -= 1;
            self.start_afresh_if_idle();
        }
    }

    pub(super) fn is_held(&self, request: &Request) -> bool {
        self.domains
            .get(&request.resource.target)
            .is_some_and(|domain| domain.is_held(request))
    }

    /// Whether the locker holds what it asks for, or else all rows of that table in as strong a mode.
    pub(crate) fn covers(&self, request: &Request) -> bool {
        let holds = |target, mode| {
            self.is_held(&Request {
                resource: Resource::whole(target),
                mode,
                ..request.clone()
            })
        };
        self.is_held(request)
            || request.resource.target.rows_of().is_some_and(|table| {
                holds(
                    Target::Rows(table),
                    Mode::Row(request.mode.row_mode().unwrap_or(RowMode::KeyExclusive)),
                ) || holds(
                    Target::Relation(table),
                    Mode::Table(TableMode::AccessExclusive),
                )
            })
    }

    /// Whether the request would be granted at once, even at the end of its queue.
    pub(crate) fn is_free(&self, request: &Request) -> bool {
        let domain = self.domains.get(&request.resource.target);
        self.covers(request)
            || !domain.is_some_and(|domain| domain.is_blocked(request, domain.queue.len()))
    }

    /// Whether timestamps order the requests for this target. Nobody then goes ahead in its queue.
    pub(super) fn is_ordered(&self, target: Target) -> bool {
        self.conflicts() == Conflicts::Timestamp && target.rows_of().is_some()
    }

    /// Grants the request if it need not wait, and otherwise hands it back.
    pub fn try_request(&mut self, request: Request) -> Result<(), Request> {
        let target = request.resource.target;
        let is_ordered = self.is_ordered(target);
        let domain = self.domains.entry(target).or_default();
        // Session locks are released one mode at a time, so each needs a grant of its own.
        if request.scope == Scope::Transaction && domain.is_held(&request) {
            return Ok(());
        }
        let position = if is_ordered {
            domain.queue.len()
        } else {
            domain.position_for(&request)
        };
        let is_blocked = domain.is_blocked(&request, position);
        if is_blocked && (is_ordered || !domain.lets_pass(&request, position)) {
            return Err(request);
        }
        let overtakes = is_blocked || position < domain.queue.len();
        self.grant(request);
        if overtakes {
            self.apply_policy_to_queue(target);
        }
        Ok(())
    }

    /// Grants the request or queues it. The deadlock policy has its say at once.
    pub fn request(&mut self, request: Request) -> Outcome {
        let Err(request) = self.try_request(request) else {
            return Outcome::Granted;
        };
        let locker = request.locker;
        let target = request.resource.target;
        let earlier_wait = self.locker(locker).waits_on.replace(target);
        assert!(
            earlier_wait.is_none(),
            "a locker waits for one lock at a time"
        );
        let is_ordered = self.is_ordered(target);
        let domain = self.domains.entry(target).or_default();
        let position = if is_ordered {
            domain.queue.len()
        } else {
            domain.position_for(&request)
        };
        let overtakes = position < domain.queue.len();
        domain.queue.insert(position, request);
        if overtakes {
            self.apply_policy_to_queue(target);
        }
        self.apply_policy(locker);
        self.outcome_of_wait(locker)
    }

    /// For a wait that has just begun, and may have ended already.
    pub(super) fn outcome_of_wait(&mut self, locker: LockerId) -> Outcome {
        let own = self
            .resumed
            .extract_if(.., |(resumed, _)| *resumed == locker)
            .last();
        own.map_or(Outcome::Waiting, |(_, outcome)| outcome)
    }

    pub(super) fn grant(&mut self, request: Request) {
        if request.may_take_over {
            self.note_predecessors(&request);
        }
        let Request {
            locker,
            resource,
            mode,
            scope,
            statement,
            ..
        } = request;
        self.domains.entry(resource.target).or_default().add(
            &resource.span,
            Grant {
                locker,
                mode,
                scope,
                statement,
                is_offered: false,
            },
        );
        self.clock += 1;
        let held = Held {
            resource,
            mode,
            scope,
            time: self.clock,
        };
        let locker = self.locker(locker);
        if scope == Scope::Session {
            locker.held_by_session.push(held);
            return;
        }
        if locker.phase == Phase::Growing && !matches!(held.resource.target, Target::Transaction(_))
        {
            locker.lock_point = Some(held.time);
        }
        locker.held.push(held);
    }

    /// Makes a transaction, if it is open, hold its own end, so that others can wait for that.
    pub(crate) fn grant_own_end(&mut self, transaction: TxnId) {
        let runs_it = |(_, state): &(&LockerId, &Locker)| {
            state.transaction.is_some_and(|it| it.id == transaction)
        };
        if let Some((&locker, _)) = self.lockers.iter().find(runs_it) {
            self.hold_end(locker, transaction, Arc::default());
        }
    }

    /// The same, where it is known that `locker` runs the transaction.
    pub(super) fn hold_end(&mut self, locker: LockerId, transaction: TxnId, statement: Arc<str>) {
        let Lock { resource, mode } = Lock::on_end_of(transaction, RowMode::Exclusive);
        let end = Request {
            locker,
            resource,
            mode,
            scope: Scope::Transaction,
            statement,
            may_take_over: false,
            may_pass: false,
        };
        if !self.is_held(&end) {
            self.grant(end);
        }
    }

    /// Withdraws the locker's request, if it has one waiting.
    pub fn cancel(&mut self, locker: LockerId) {
        if let Some(request) = self.dequeue(locker) {
            self.serve_queue(request.resource.target, &[request.resource.span]);
        } else if let Some(place) = self.claims.iter().position(|claim| claim.locker == locker) {
            self.claims.remove(place);
            self.serve_claims();
        }
    }

    pub(super) fn dequeue(&mut self, locker: LockerId) -> Option<Request> {
        let target = self.locker(locker).waits_on.take()?;
        self.domains
            .get_mut(&target)?
            .queue
            .extract_if(.., |request| request.locker == locker)
            .next()
    }

    /// Every later grant has a later time than this.
    pub fn now(&self) -> u64 {
        self.clock
    }

    /// Releases the transaction's locks that were granted after `time`.
    pub fn release_since(&mut self, locker: LockerId, time: u64) {
        self.release_packed_since(locker, time);
        let held = &mut self.locker(locker).held;
        let released = match held.partition_point(|held| held.time <= time) {
            0 => std::mem::take(held),
            kept => held.split_off(kept),
        };
        self.release(locker, released);
    }

    /// Releases only the advisory ones among them.
    pub(crate) fn release_advisory_since(&mut self, locker: LockerId, time: u64) {
        let held = &mut self.locker(locker).held;
        let first = held.partition_point(|held| held.time <= time);
        let released = held
            .extract_if(first.., |held| {
                matches!(held.resource.target, Target::Advisory(_))
            })
            .collect();
        self.release(locker, released);
    }

    /// Releases the session locks that `is_released` picks.
    pub(crate) fn release_session(
        &mut self,
        locker: LockerId,
        is_released: impl Fn(Target, Mode) -> bool,
    ) {
        let held = &mut self.locker(locker).held_by_session;
        let released = held
            .extract_if(.., |held| is_released(held.resource.target, held.mode))
            .collect();
        self.release(locker, released);
    }

    pub(super) fn release(&mut self, locker: LockerId, released: Vec<Held>) {
        let mut vacancies = Vacancies::default();
        for Held {
            resource,
            mode,
            scope,
            ..
        } in released
        {
            let target = resource.target;
            let Some(domain) = self.domains.get_mut(&target) else {
                continue;
            };
            if !domain.queue.is_empty() {
                vacancies.add(&resource);
            }
            domain.remove(resource.span, locker, mode, scope);
            // Those of tables are soon wanted again, and making one costs as much as a request does.
            if domain.is_empty()
                && (self.domains.len() > IDLE_DOMAINS_MAX
                    || matches!(target, Target::Advisory(_) | Target::Transaction(_)))
            {
                self.domains.remove(&target);
            }
        }
        self.serve(vacancies);
        if !self.claims.is_empty() {
            self.serve_claims();
        }
    }

    /// Grants, in order, the waiting requests that are no longer blocked.
    pub(super) fn serve(&mut self, vacancies: Vacancies) {
        for (target, spans) in vacancies.into_targets() {
            self.serve_queue(target, &spans);
        }
    }

    fn serve_queue(&mut self, target: Target, vacated: &[Span]) {
        let mut position = 0;
        while let Some(domain) = self.domains.get_mut(&target) {
            let Some(free) = domain.first_free(position, vacated) else {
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
