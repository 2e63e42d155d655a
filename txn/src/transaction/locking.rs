//! The locks that a transaction takes, coarse before fine: a lock on a key or an interval is
//! preceded by an intention lock on its table's rows, and is skipped if those are locked whole.

use lockpoint_storage::KeyRange;

use super::Transaction;
use crate::connection::advisory_mode;
use crate::lock::{ESCALATE_AT, ESCALATE_BY, Mode, Resource, Scope, Target};
use crate::{AdvisoryKey, Error, Keyspace, Result, RowMode, TableMode, Wait};

/// How often a transaction that could not escalate tries again, in locks.
const ESCALATION_RETRY_LOCKS: usize = 10_000;

/// A point in the order of a transaction's locks.
#[derive(Clone, Copy, Debug)]
pub struct LockMark(u64);

impl Transaction {
    async fn acquire(&self, resource: Resource, mode: Mode, wait: Wait) -> Result<()> {
        assert!(!self.has_ended.get(), "a transaction that has ended takes no lock");
        self.connection.acquire(resource, mode, Scope::Transaction, wait).await
    }

    fn holds(&self, table: u32, mode: Mode) -> bool {
        self.table_locks.borrow().get(&table).is_some_and(|held| held.includes(mode))
    }

    async fn lock_whole(&self, target: Target, table: u32, mode: Mode, wait: Wait) -> Result<()> {
        if !self.holds(table, mode) {
            self.acquire(Resource::whole(target), mode, wait).await?;
            self.table_locks.borrow_mut().entry(table).or_default().insert(mode);
        }
        Ok(())
    }

    /// Locks a relation, or any other object that has a number.
    pub async fn lock_table(&self, table: u32, mode: TableMode, wait: Wait) -> Result<()> {
        self.lock_whole(Target::Relation(table), table, Mode::Table(mode), wait).await
    }

    /// Locks all rows of a table, present and future.
    pub async fn lock_rows(&self, table: u32, mode: RowMode, wait: Wait) -> Result<()> {
        self.lock_whole(Target::Rows(table), table, Mode::Row(mode), wait).await
    }

    /// Whether all rows of the table are known to be locked in at least this mode.
    pub fn holds_rows(&self, table: u32, mode: RowMode) -> bool {
        self.holds(table, Mode::Row(mode))
    }

    /// Announces a change to a row that needs no lock of its own, because nobody can name it yet.
    pub async fn lock_new_row(&self, table: u32) -> Result<()> {
        self.lock_whole(Target::Rows(table), table, Mode::Intention(RowMode::KeyExclusive), Wait::Block).await
    }

    /// Locks a key, whether or not an entry has it.
    pub async fn lock_key(&self, keyspace: Keyspace, key: &[u8], mode: RowMode, wait: Wait) -> Result<()> {
        self.lock_part(keyspace.table, Resource::key(Target::Keys(keyspace), key), Mode::Row(mode), wait).await
    }

    /// Locks an interval of keys, whether or not entries have them.
    pub async fn lock_range(&self, keyspace: Keyspace, range: KeyRange, mode: RowMode, wait: Wait) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        self.lock_part(keyspace.table, Resource::interval(Target::Keys(keyspace), range), Mode::Row(mode), wait).await
    }

    /// Locks a key that entries may share, to add or remove one of them. This keeps out readers
    /// of the key, but not those who change its other entries.
    pub async fn lock_shared_key(&self, keyspace: Keyspace, key: &[u8]) -> Result<()> {
        let resource = Resource::key(Target::Keys(keyspace), key);
        self.lock_part(keyspace.table, resource, Mode::Intention(RowMode::Exclusive), Wait::Block).await
    }

    async fn lock_part(&self, table: u32, resource: Resource, mode: Mode, wait: Wait) -> Result<()> {
        let strength = mode.row_mode().expect("keys are locked in row modes");
        if self.locks_until_review.get() == 0 {
            Box::pin(self.escalate(wait)).await?;
        }
        if self.holds_rows(table, strength) {
            return Ok(());
        }
        self.locks_until_review.update(|count| count - 1);
        self.lock_whole(Target::Rows(table), table, Mode::Intention(strength), wait).await?;
        self.acquire(resource, mode, wait).await
    }

    async fn escalate(&self, wait: Wait) -> Result<()> {
        let (locks, locker) = (&self.database().locks, self.connection.locker);
        let count = locks.with(|table| table.held_count(locker));
        self.locks_until_review.set(ESCALATE_AT.saturating_sub(count).max(ESCALATION_RETRY_LOCKS));
        let Some((table, mode)) = locks.with(|table| (count >= ESCALATE_AT).then(|| table.escalation(locker))?) else {
            return Ok(());
        };
        let wait = if count >= ESCALATE_BY { wait } else { Wait::Never };
        match self.acquire(Resource::whole(Target::Rows(table)), Mode::Row(mode), wait).await {
            Ok(()) => locks.with(|locks| locks.finish_escalation(locker, table, mode)),
            Err(Error::Busy(_)) => return Ok(()),
            Err(error) => return Err(error),
        }
        self.table_locks.borrow_mut().entry(table).or_default().insert(Mode::Row(mode));
        Ok(())
    }

    /// Exclusively locks a name in the catalog, whether or not an object bears it.
    pub async fn lock_name(&self, name: &[u8]) -> Result<()> {
        self.acquire(Resource::key(Target::Names, name), Mode::Row(RowMode::KeyExclusive), Wait::Block).await
    }

    /// Takes an advisory lock until the transaction ends.
    pub async fn lock_advisory(&self, key: AdvisoryKey, is_exclusive: bool, wait: Wait) -> Result<()> {
        self.acquire(Resource::whole(Target::Advisory(key)), advisory_mode(is_exclusive), wait).await
    }

    pub fn lock_mark(&self) -> LockMark {
        LockMark(self.database().locks.with(|table| table.now()))
    }

    /// Gives back the locks taken since `mark`. Nothing that they guard may have been changed, nor,
    /// at SERIALIZABLE, shown to the client.
    pub fn release_locks_since(&self, mark: LockMark) {
        self.table_locks.borrow_mut().clear();
        self.database().locks.with(|table| table.release_since(self.connection.locker, mark.0));
    }
}
