//! Handing a hot row to the next writer while the last one's commit is still on its way to the disk.
//!
//! Once its commit record is in the log's buffer, a transaction *offers* its keys. It keeps them, so everybody waits as
//! before, except a request that `may_take_over`. That one is granted at once, and the offerer becomes a *predecessor*
//! of its transaction, which must then wait for the predecessor's end:
//!
//! - before it tells its client anything that could depend on the row, so nobody learns of what a crash may undo;
//! - before it ends itself, so that commits are still published in serial order.
//!
//! Its own commit record follows the predecessor's in the log, so it cannot survive a crash alone. A key that was
//! inserted, deleted or changed is never offered: whether the row exists is known to be durable. Those who offer wait
//! only for their own predecessors, so they are on no cycle.

use smallvec::SmallVec;

use super::vacancies::Vacancies;
use super::{LockTable, LockerId, Mode, Request, Resource, RowMode, Scope, Span, Target, TxnId};

/// A transaction with more locks offers none. It is not the kind that queues for a hot row.
const OFFERED_LOCKS_MAX: usize = 64;

impl LockTable {
    /// The transaction's commit must be logged.
    pub fn offer_keys(&mut self, locker: LockerId) {
        let (held, mut vacancies) = (&self.lockers[&locker].held, Vacancies::default());
        for held in held.iter().filter(|_| held.len() <= OFFERED_LOCKS_MAX) {
            let Resource {
                target: target @ Target::Keys(_),
                span: Span::Key(key),
            } = &held.resource
            else {
                continue;
            };
            let Some(domain) = self.domains.get_mut(target) else {
                continue;
            };
            for grant in domain
                .grants_on(key)
                .iter_mut()
                .filter(|grant| grant.locker == locker)
            {
                grant.is_offered =
                    matches!(grant.mode, Mode::Row(mode) if mode < RowMode::KeyExclusive);
            }
            if !domain.queue.is_empty() {
                vacancies.add(&held.resource);
            }
        }
        self.serve(vacancies);
    }

    /// For a request that is about to be granted. Each predecessor is made to hold its own end, as a lock to wait for.
    pub(super) fn note_predecessors(&mut self, request: &Request) {
        let (Span::Key(key), Some(domain)) = (
            &request.resource.span,
            self.domains.get_mut(&request.resource.target),
        ) else {
            return;
        };
        let offers: SmallVec<[_; 2]> = domain
            .grants_on(key)
            .iter()
            .filter(|grant| grant.is_offered)
            .cloned()
            .collect();
        for offer in offers {
            let Some(predecessor) = self.locker(offer.locker).transaction else {
                continue;
            };
            let end = Request {
                locker: offer.locker,
                resource: Resource::whole(Target::Transaction(predecessor.id)),
                mode: Mode::Row(RowMode::Exclusive),
                scope: Scope::Transaction,
                statement: offer.statement,
                may_take_over: false,
            };
            if !self.is_held(&end) {
                self.grant(end);
            }
            self.locker(request.locker)
                .predecessors
                .push(predecessor.id);
        }
    }

    /// Those that may not have ended yet. The caller now answers for waiting for them.
    pub fn take_predecessors(&mut self, locker: LockerId) -> Vec<TxnId> {
        std::mem::take(&mut self.locker(locker).predecessors)
    }
}
