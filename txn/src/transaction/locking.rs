//! The locks that a transaction asks for. Those on rows go through the protocol, which by default
//! just takes them, coarse before fine: a lock on a key or an interval is preceded by an intention
//! lock on its table's rows, and is skipped if those are locked whole.

use lockpoint_storage::KeyRange;

use super::Transaction;
use crate::connection::advisory_mode;
use crate::lock::{ESCALATE_AT, ESCALATE_BY, Mode, Request, Resource, Scope, Span, Target};
use crate::{AdvisoryKey, Error, Keyspace, Protocol, Result, RowMode, TableMode, Wait};

/// How often a transaction that could not escalate tries again, in locks.
const ESCALATION_RETRY_LOCKS: usize = 10_000;

/// A point in the order of a transaction's locks.
#[derive(Clone, Copy, Debug)]
pub struct LockMark(u64);

impl Transaction {
    pub(super) fn request(&self, resource: Resource, mode: Mode) -> Request {
        let may_take_over = self.takes_over_keys.get()
            && mode == Mode::Row(RowMode::Exclusive)
            && matches!(resource.span, Span::Key(_));
        Request {
            may_take_over,
            ..self.connection.request(resource, mode, Scope::Transaction)
        }
    }

    pub(super) fn check_open(&self) -> Result<()> {
        self.check()?;
        assert!(
            !self.has_ended.get(),
            "a transaction that has ended takes no step"
        );
        Ok(())
    }

    pub(super) async fn acquire(&self, resource: Resource, mode: Mode, wait: Wait) -> Result<()> {
        self.check_open()?;
        self.connection
            .wait_for(|table| table.submit(self.request(resource, mode), wait))
            .await
    }

    fn holds(&self, table: u32, mode: Mode) -> bool {
        self.table_locks
            .borrow()
            .get(&table)
            .is_some_and(|held| held.includes(mode))
    }

    async fn lock_whole(&self, target: Target, table: u32, mode: Mode, wait: Wait) -> Result<()> {
        if !self.holds(table, mode) {
            self.acquire(Resource::whole(target), mode, wait).await?;
            self.table_locks
                .borrow_mut()
                .entry(table)
                .or_default()
                .insert(mode);
        }
        Ok(())
    }

    /// Takes a lock on some or all rows of `table`, whatever the protocol.
    pub(super) async fn lock(
        &self,
        table: u32,
        resource: Resource,
        mode: Mode,
        wait: Wait,
    ) -> Result<()> {
        let is_part = matches!(resource.target, Target::Keys(_));
        let whole = mode
            .row_mode()
            .filter(|_| is_part)
            .map_or(mode, Mode::Intention);
        self.lock_whole(Target::Rows(table), table, whole, wait)
            .await?;
        if is_part {
            self.acquire(resource, mode, wait).await
        } else {
            Ok(())
        }
    }

    /// Asks the protocol for some or all rows of `table`.
    async fn access(&self, table: u32, resource: Resource, mode: Mode, wait: Wait) -> Result<()> {
        if self.locks_until_review.get() == 0 {
            Box::pin(self.escalate(wait)).await?;
        }
        if self.holds_rows(
            table,
            mode.row_mode().expect("rows are locked in row modes"),
        ) {
            return Ok(());
        }
        self.locks_until_review
            .update(|count| count - usize::from(matches!(resource.target, Target::Keys(_))));
        match self.protocol() {
            Protocol::Rigorous => self.lock(table, resource, mode, wait).await,
            _ => Box::pin(self.access_by_protocol(table, resource, mode, wait)).await,
        }
    }

    /// Locks a relation, or any other object that has a number.
    pub async fn lock_table(&self, table: u32, mode: TableMode, wait: Wait) -> Result<()> {
        if mode >= TableMode::Share
            && self.protocol() != Protocol::Rigorous
            && !self.holds(table, Mode::Table(mode))
        {
            Box::pin(self.access_whole_table(table, wait)).await?;
        }
        self.lock_whole(Target::Relation(table), table, Mode::Table(mode), wait)
            .await
    }

    /// Locks all rows of a table, present and future.
    pub async fn lock_rows(&self, table: u32, mode: RowMode, wait: Wait) -> Result<()> {
        self.access(
            table,
            Resource::whole(Target::Rows(table)),
            Mode::Row(mode),
            wait,
        )
        .await
    }

    /// Whether all rows of the table are known to be locked in at least this mode.
    pub fn holds_rows(&self, table: u32, mode: RowMode) -> bool {
        self.holds(table, Mode::Row(mode))
    }

    /// Announces a change to a row that needs no lock of its own, because nobody can name it yet.
    pub async fn lock_new_row(&self, table: u32) -> Result<()> {
        let rows = Resource::whole(Target::Rows(table));
        self.access(
            table,
            rows,
            Mode::Intention(RowMode::KeyExclusive),
            Wait::Block,
        )
        .await
    }

    /// Locks a key, whether or not an entry has it.
    pub async fn lock_key(
        &self,
        keyspace: Keyspace,
        key: &[u8],
        mode: RowMode,
        wait: Wait,
    ) -> Result<()> {
        self.access(
            keyspace.table,
            Resource::key(Target::Keys(keyspace), key),
            Mode::Row(mode),
            wait,
        )
        .await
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
        self.access(
            keyspace.table,
            Resource::interval(Target::Keys(keyspace), range),
            Mode::Row(mode),
            wait,
        )
        .await
    }

    /// Locks a key that entries may share, to add or remove one of them. This keeps out readers
    /// of the key, but not those who change its other entries.
    pub async fn lock_shared_key(&self, keyspace: Keyspace, key: &[u8]) -> Result<()> {
        let resource = Resource::key(Target::Keys(keyspace), key);
        self.access(
            keyspace.table,
            resource,
            Mode::Intention(RowMode::Exclusive),
            Wait::Block,
        )
        .await
    }

    async fn escalate(&self, wait: Wait) -> Result<()> {
        let count = match self.protocol() {
            Protocol::Optimistic => self.notes().accesses.escalate(),
            _ => self.with_locks(|table, locker| table.held_count(locker)),
        };
        self.locks_until_review.set(
            ESCALATE_AT
                .saturating_sub(count)
                .max(ESCALATION_RETRY_LOCKS),
        );
        let escalation = self.with_locks(|table, locker| {
            (count >= ESCALATE_AT).then(|| table.escalation(locker))?
        });
        let Some((table, mode)) = escalation else {
            return Ok(());
        };
        let is_due = count >= ESCALATE_BY;
        match self
            .lock_rows(table, mode, if is_due { wait } else { Wait::Never })
            .await
        {
            Ok(()) => self.with_locks(|locks, locker| locks.finish_escalation(locker, table, mode)),
            Err(Error::Busy(_) | Error::Forbidden(..)) => {}
            Err(Error::Aborted(_)) if !is_due => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Exclusively locks a name in the catalog, whether or not an object bears it.
    pub async fn lock_name(&self, name: &[u8]) -> Result<()> {
        self.lock_name_in(name, RowMode::KeyExclusive).await
    }

    /// Locks a name as if it were a row's key.
    pub async fn lock_name_in(&self, name: &[u8], mode: RowMode) -> Result<()> {
        self.acquire(
            Resource::key(Target::Names, name),
            Mode::Row(mode),
            Wait::Block,
        )
        .await
    }

    /// Takes an advisory lock until the transaction ends.
    pub async fn lock_advisory(
        &self,
        key: AdvisoryKey,
        is_exclusive: bool,
        wait: Wait,
    ) -> Result<()> {
        self.check_room()?;
        self.acquire(
            Resource::whole(Target::Advisory(key)),
            advisory_mode(is_exclusive),
            wait,
        )
        .await
    }

    /// Bounds the locks that escalation cannot.
    pub(super) fn check_room(&self) -> Result<()> {
        if self.with_locks(|table, locker| table.held_count(locker)) < 2 * ESCALATE_BY {
            Ok(())
        } else {
            Err(Error::TooManyLocks)
        }
    }

    /// The relations and other objects that the transaction has locked.
    pub fn locked_relations(&self) -> Vec<u32> {
        let relation = |target| {
            if let Target::Relation(relation) = target {
                Some(relation)
            } else {
                None
            }
        };
        self.with_locks(|table, locker| {
            table
                .held(locker)
                .filter_map(|(held, _)| relation(held.target))
                .collect()
        })
    }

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
