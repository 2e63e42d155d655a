//! Handing a hot row to the next writer while the last one's commit is still on its way to the disk.
//!
//! Once its commit record is in the log's buffer, a transaction *offers* its keys. It keeps them, so everybody waits as
//! before, except a request that `may_take_over`. That one is granted at once, and the offerer becomes a *predecessor*
//! of its transaction. Two rules keep that safe:
//!
//! - The client is told nothing that could depend on the row until the predecessor's commit is durable, so nobody
//!   learns of what a crash may undo. This outlasts the transaction, whose error may tell of the row too.
//! - The transaction waits for the predecessor's end before it takes a snapshot or publishes its own commit, so both
//!   still follow the serial order.
//!
//! Its own commit record follows the predecessor's in the log, so it cannot survive a crash alone. A key that was
//! inserted, deleted or changed is never offered: whether the row exists is known to be durable. Those who offer wait
//! only for their own predecessors, so they are on no cycle.

use lockpoint_storage::Lsn;
use smallvec::SmallVec;

use super::vacancies::Vacancies;
use super::{LockTable, LockerId, Mode, Request, Resource, RowMode, Span, Target, TxnId};

/// A transaction with more locks offers none. It is not the kind that queues for a hot row.
const OFFERED_LOCKS_MAX: usize = 64;

impl LockTable {
    /// `commit` is where the transaction's commit stands in the log.
    pub(crate) fn offer_keys(&mut self, locker: LockerId, commit: Lsn) {
        let offerer = self
            .lockers
            .get_mut(&locker)
            .expect("the locker is connected");
        if offerer.held.len() > OFFERED_LOCKS_MAX {
            return;
        }
        offerer.offered_commit = commit;
        let mut vacancies = Vacancies::default();
        for held in &offerer.held {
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
        let Span::Key(key) = &request.resource.span else {
            return;
        };
        let Some(domain) = self.domains.get_mut(&request.resource.target) else {
            return;
        };
        let offers: SmallVec<[_; 2]> = domain
            .grants_on(key)
            .iter()
            .filter(|grant| grant.is_offered)
            .cloned()
            .collect();
        for offer in offers {
            let offerer = self.locker(offer.locker);
            let Some(predecessor) = offerer.transaction else {
                continue;
            };
            let commit = offerer.offered_commit;
            self.hold_end(offer.locker, predecessor.id, offer.statement);
            let taker = self.locker(request.locker);
            taker.predecessors.push(predecessor.id);
            taker.unsynced_commit = taker.unsynced_commit.max(Some(commit));
        }
    }

    /// Those that may not have ended yet. The caller now answers for waiting for them.
    pub(crate) fn take_predecessors(&mut self, locker: LockerId) -> Vec<TxnId> {
        std::mem::take(&mut self.locker(locker).predecessors)
    }

    /// The latest of its predecessors' commits. The caller now answers for waiting until it is durable.
    pub(crate) fn take_unsynced_commit(&mut self, locker: LockerId) -> Option<Lsn> {
        self.locker(locker).unsynced_commit.take()
    }
}
