//! The locks that a transaction asks for. Those on rows go through the protocol, which by default
//! just takes them, coarse before fine: a lock on a key or an interval is preceded by an intention
//! lock on its table's rows, and is skipped if those are locked whole.

use lockpoint_storage::KeyRange;

use super::{Blind, Isolation, KeyMode, Transaction, WriteLock, WriteMode};
use crate::lock::{
    ESCALATE_AT, ESCALATE_BY, Escalation, Lock, Mode, Request, Resource, Scope, Span, Target,
};
use crate::protocol::{Access, Decision, scheduler};
use crate::{
    AdvisoryKey, AdvisoryMode, Columns, Error, Keyspace, Result, RowMode, TableMode, TxnId, Wait,
};

/// How often a transaction that could not escalate tries again, in locks.
const ESCALATION_RETRY_LOCKS: usize = 10_000;

/// Past this, even packed locks escalate.
const PACKED_BYTES_MAX: usize = 128 << 20;
/// A prepared transaction's locks are logged and held one by one, so it may keep only this much.
const PREPARED_PACKED_BYTES_MAX: usize = 2 << 20;

/// The bound on the locks that do not escalate.
const LOCKS_MAX: usize = 2 * ESCALATE_BY;

/// A point in the order of a transaction's locks.
#[derive(Clone, Copy, Debug)]
pub struct LockMark(u64);

/// What callers ask for.
impl Transaction {
    /// Locks a relation, or any other object that has a number.
    pub async fn lock_table(&self, table: u32, mode: TableMode, wait: Wait) -> Result<()> {
        let keeps_writers_out = mode >= TableMode::Share;
        let mode = Mode::Table(mode);
        if keeps_writers_out && !self.holds(table, mode) {
            let decision = scheduler!(self.before_table_lock(self, table, wait))?;
            Box::pin(self.carry_out(decision)).await?;
        }
        self.lock_whole(Target::Relation(table), table, mode, wait)
            .await
    }

    /// Locks all rows of a table, present and future.
    pub async fn lock_rows(&self, table: u32, mode: RowMode, wait: Wait) -> Result<()> {
        self.access(Access::to_all_rows(table, Mode::Row(mode), wait))
            .await
    }

    /// Announces a change to a row that needs no lock of its own, because nobody can name it yet.
    pub async fn lock_new_row(&self, table: u32) -> Result<WriteLock> {
        let mode = Mode::Intention(RowMode::KeyExclusive);
        self.access(Access::to_all_rows(table, mode, Wait::Block))
            .await?;
        Ok(self.proof())
    }

    /// Locks a key, whether or not an entry has it. A [`WriteMode`] gets the proof that a write needs.
    pub async fn lock_key<M: KeyMode>(
        &self,
        keyspace: Keyspace,
        key: &[u8],
        mode: M,
        wait: Wait,
    ) -> Result<M::Proof> {
        self.access(Access::to_key(
            keyspace,
            key,
            Mode::Row(mode.row_mode()),
            wait,
        ))
        .await?;
        Ok(M::proof(self.proof()))
    }

    /// Locks an interval of keys, whether or not entries have them.
    pub async fn lock_range(
        &self,
        keyspace: Keyspace,
        range: KeyRange,
        mode: RowMode,
        wait: Wait,
    ) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let interval = Resource::interval(Target::Keys(keyspace), range);
        let access = Access {
            table: keyspace.table,
            lock: Lock::new(interval, Mode::Row(mode)),
            wait,
        };
        self.access(access).await
    }

    /// Locks a key that entries may share, to add or remove one of them. This keeps out readers
    /// of the key, but not those who change its other entries.
    pub async fn lock_shared_key(&self, keyspace: Keyspace, key: &[u8]) -> Result<WriteLock> {
        let mode = Mode::Intention(RowMode::Exclusive);
        self.access(Access::to_key(keyspace, key, mode, Wait::Block))
            .await?;
        Ok(self.proof())
    }

    /// Asks to replace some columns of a row without reading any. To most protocols that is an
    /// exclusive lock like any other.
    pub async fn lock_blind(
        &self,
        keyspace: Keyspace,
        key: &[u8],
        columns: Columns,
    ) -> Result<Blind> {
        self.check_open()?;
        match scheduler!(self.before_blind_write(self, keyspace, key, columns)) {
            Some(verdict) => verdict.await,
            None => {
                let lock = self.lock_key(keyspace, key, WriteMode::Exclusive, Wait::Block);
                Ok(Blind::Write(lock.await?))
            }
        }
    }

    /// Exclusively locks a name in the catalog, whether or not an object bears it.
    pub async fn lock_name(&self, name: &[u8]) -> Result<()> {
        self.lock_name_in(name, RowMode::KeyExclusive).await
    }

    /// Locks a name as if it were a row's key.
    pub async fn lock_name_in(&self, name: &[u8], mode: RowMode) -> Result<()> {
        let name = Resource::key(Target::Names, name);
        self.acquire(Lock::new(name, Mode::Row(mode)), Wait::Block)
            .await
    }

    /// Takes an advisory lock until the transaction ends.
    pub async fn lock_advisory(
        &self,
        key: AdvisoryKey,
        mode: AdvisoryMode,
        wait: Wait,
    ) -> Result<()> {
        self.check_room()?;
        self.acquire(Lock::advisory(key, mode), wait).await
    }

    /// Whether all rows of the table are known to be locked in at least this mode.
    pub fn holds_rows(&self, table: u32, mode: RowMode) -> bool {
        self.holds(table, Mode::Row(mode))
    }

    /// The relations and other objects that the transaction has locked.
    pub fn locked_relations(&self) -> Vec<u32> {
        self.with_locks(|table, locker| {
            let relations = table
                .held(locker)
                .filter_map(|(held, _)| match held.target {
                    Target::Relation(relation) => Some(relation),
                    _ => None,
                });
            relations.collect()
        })
    }

    /// The other transactions whose locks on a relation conflict with `mode`.
    pub fn holders_against(&self, relation: u32, mode: TableMode) -> Vec<TxnId> {
        let lock = Lock::new(
            Resource::whole(Target::Relation(relation)),
            Mode::Table(mode),
        );
        self.with_locks(|table, _| table.transactions_against(&self.request(lock)))
    }

    /// The point that [`Transaction::release_locks_since`] returns to.
    pub fn lock_mark(&self) -> LockMark {
        LockMark(self.with_locks(|table, _| table.now()))
    }

    /// Gives back the locks taken since `mark`. Nothing that they guard may have been changed, nor,
    /// at SERIALIZABLE, shown to the client. After an early release they could not be taken again,
    /// and are kept.
    pub fn release_locks_since(&self, mark: LockMark) {
        if !self.is_shrinking() {
            self.table_locks.borrow_mut().clear();
            self.with_locks(|table, locker| table.release_since(locker, mark.0));
        }
    }

    /// Advisory locks guard no row, so giving them back cannot harm serializability.
    pub(super) fn release_advisory_locks_since(&self, mark: LockMark) {
        self.with_locks(|table, locker| table.release_advisory_since(locker, mark.0));
    }
}

/// The way through the protocol.
impl Transaction {
    /// Every request for rows comes through here.
    async fn access(&self, access: Access) -> Result<()> {
        if self.locks_until_review.get() == 0 {
            Box::pin(self.escalate(access.wait)).await?;
        }
        let mode = access.lock.mode.row_mode();
        if self.holds_rows(access.table, mode.expect("rows are locked in row modes")) {
            return Ok(());
        }
        if let Target::Keys(_) = access.lock.resource.target {
            self.locks_until_review.update(|count| count - 1);
        }
        self.check_open()?;
        self.carry_out(scheduler!(self.before_access(self, access))?)
            .await
    }

    #[inline]
    pub(super) async fn carry_out(&self, decision: Decision<'_>) -> Result<()> {
        match decision {
            Decision::Grant => Ok(()),
            Decision::Lock(access) => self.lock(access).await,
            Decision::Wait(waiting) => waiting.await,
        }
    }

    /// Trades the locks on the most-locked table for one on all its rows, if there are too many.
    async fn escalate(&self, wait: Wait) -> Result<()> {
        let count = scheduler!(self.review_size(self));
        let room = ESCALATE_AT.saturating_sub(count);
        self.locks_until_review
            .set(room.max(ESCALATION_RETRY_LOCKS));
        if count < ESCALATE_AT {
            return Ok(());
        }
        if self.effective_isolation() != Isolation::Serializable
            && self.capabilities().holds_locks_to_the_end()
        {
            let statement = self.connection.statement.borrow().clone();
            self.with_locks(|table, locker| table.pack(locker, &statement));
            let room = ESCALATE_AT.saturating_sub(self.held_count());
            self.locks_until_review
                .set(room.max(ESCALATION_RETRY_LOCKS));
            self.escalate_packs(PACKED_BYTES_MAX, wait).await?;
            // Intervals are not packed, so they escalate as at SERIALIZABLE, but only when that is due.
            if self.held_count() < ESCALATE_BY {
                return Ok(());
            }
        }
        let Some(Escalation { table, mode }) =
            self.with_locks(|table, locker| table.escalation(locker))
        else {
            return Ok(());
        };
        let is_due = count >= ESCALATE_BY;
        let wait = if is_due { wait } else { Wait::Never };
        match self.lock_rows(table, mode, wait).await {
            Ok(()) => self.with_locks(|locks, locker| locks.finish_escalation(locker, table, mode)),
            Err(Error::Busy(_) | Error::Forbidden(..)) => {}
            Err(Error::Aborted(_)) if !is_due => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Precedes [`Transaction::prepare`], and may wait.
    pub async fn bound_lasting_locks(&self) -> Result<()> {
        self.escalate_packs(PREPARED_PACKED_BYTES_MAX, Wait::Block)
            .await
    }

    async fn escalate_packs(&self, bytes_max: usize, wait: Wait) -> Result<()> {
        while let Some(Escalation { table, mode }) =
            self.with_locks(|table, locker| table.escalation_of_packs(locker, bytes_max))
        {
            // Not by `lock_rows`, which would come back here.
            let all_rows = Lock::new(Resource::whole(Target::Rows(table)), Mode::Row(mode));
            match self.acquire(all_rows, wait).await {
                Err(Error::Busy(_)) => return Ok(()),
                outcome => outcome?,
            }
            self.table_locks
                .borrow_mut()
                .entry(table)
                .or_default()
                .insert(Mode::Row(mode));
            self.with_locks(|locks, locker| locks.finish_escalation(locker, table, mode));
        }
        Ok(())
    }
}

/// Real locks, whatever the protocol: what the schedulers build on.
impl Transaction {
    /// Takes a lock on some or all rows of a table.
    pub(crate) async fn lock(&self, access: Access) -> Result<()> {
        let Access { table, lock, wait } = access;
        let rows = Target::Rows(table);
        let Some(intention) = lock.intention_mode() else {
            return self.lock_whole(rows, table, lock.mode, wait).await;
        };
        self.lock_whole(rows, table, intention, wait).await?;
        self.acquire(lock, wait).await
    }

    async fn lock_whole(&self, target: Target, table: u32, mode: Mode, wait: Wait) -> Result<()> {
        if !self.holds(table, mode) {
            self.acquire(Lock::new(Resource::whole(target), mode), wait)
                .await?;
            let mut table_locks = self.table_locks.borrow_mut();
            table_locks.entry(table).or_default().insert(mode);
        }
        Ok(())
    }

    async fn acquire(&self, lock: Lock, wait: Wait) -> Result<()> {
        self.check_open()?;
        self.connection
            .wait_for(|table| table.submit(self.request(lock), wait))
            .await
    }

    /// Waits until all the locks can be granted together.
    pub(crate) async fn claim(&self, locks: Vec<Lock>) -> Result<()> {
        self.connection
            .wait_for(|table| Ok(table.claim(self.connection.locker, self.requests(locks))))
            .await
    }

    /// The other must hold its own end, as a lock, if it is still open.
    pub(super) async fn await_end_of(&self, other: TxnId) -> Result<()> {
        self.acquire(Lock::on_end_of(other, RowMode::Shared), Wait::Block)
            .await
    }

    /// Waits for an open transaction to end, to be prepared or to roll back to a savepoint, and keeps no lock.
    pub async fn outlast(&self, other: TxnId) -> Result<()> {
        let mark = self.lock_mark();
        self.with_locks(|table, _| table.grant_own_end(other));
        self.await_end_of(other).await?;
        self.release_locks_since(mark);
        Ok(())
    }

    pub(crate) fn request(&self, lock: Lock) -> Request {
        let may_take_over = self.connection.takes_over_keys.get()
            && lock.mode == Mode::Row(RowMode::Exclusive)
            && matches!(lock.resource.span, Span::Key(_));
        let may_pass = matches!(lock.resource.span, Span::Key(_))
            && matches!(lock.resource.target, Target::Keys(_))
            && self.effective_isolation() != Isolation::Serializable;
        Request {
            may_take_over,
            may_pass,
            ..self.connection.request(lock, Scope::Transaction)
        }
    }

    pub(crate) fn requests(&self, locks: impl IntoIterator<Item = Lock>) -> Vec<Request> {
        locks.into_iter().map(|lock| self.request(lock)).collect()
    }

    /// Whether a lock on the table, or on all its rows, is known to be held without asking the lock table.
    fn holds(&self, table: u32, mode: Mode) -> bool {
        let table_locks = self.table_locks.borrow();
        table_locks
            .get(&table)
            .is_some_and(|held| held.includes(mode))
    }

    /// Whether it holds this lock, or one that makes it needless.
    pub(crate) fn covers(&self, lock: &Lock) -> bool {
        self.with_locks(|table, _| table.covers(&self.request(lock.clone())))
    }

    pub(crate) fn holds_any_rows(&self) -> bool {
        self.with_locks(|table, locker| {
            let mut held = table.held(locker);
            held.any(|(resource, _)| resource.target.rows_of().is_some())
        })
    }

    pub(crate) fn held_count(&self) -> usize {
        self.with_locks(|table, locker| table.held_count(locker))
    }

    /// Oldest first.
    pub(super) fn held_locks(&self, is_wanted: impl Fn(Target) -> bool) -> Vec<Lock> {
        self.with_locks(|table, locker| {
            table
                .held(locker)
                .filter(|(resource, _)| is_wanted(resource.target))
                .map(|(resource, mode)| Lock::new(resource.clone(), mode))
                .collect()
        })
    }

    /// Bounds the locks that escalation cannot.
    pub(crate) fn check_room(&self) -> Result<()> {
        if self.held_count() >= LOCKS_MAX {
            return Err(Error::TooManyLocks);
        }
        Ok(())
    }
}
