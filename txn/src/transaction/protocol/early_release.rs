//! `strict`, `basic` and `tree` let a transaction give up locks before it ends. The last two let it
//! give up exclusive ones, which shows its changes to others: see `crate::cascade`.

use lockpoint_storage::{Lsn, WriterId};

use crate::cascade::{Dependent, Source};
use crate::lock::{Mode, Resource, Target};
use crate::{Abort, Error, Keyspace, Protocol, Result, RowMode, Rule, Transaction, TxnId, Wait};

impl Transaction {
    /// Releases the lock on a key.
    pub fn release(&self, keyspace: Keyspace, key: &[u8]) -> Result<()> {
        self.weaken(keyspace, key, None)
    }

    /// Turns an exclusive lock on a key into a shared one.
    pub fn downgrade(&self, keyspace: Keyspace, key: &[u8]) -> Result<()> {
        self.weaken(keyspace, key, Some(RowMode::Shared))
    }

    fn weaken(&self, keyspace: Keyspace, key: &[u8], kept: Option<RowMode>) -> Result<()> {
        self.check_open()?;
        let held = self.with_locks(|table, locker| table.mode_of_key(locker, keyspace, key));
        let is_exclusive = held >= Some(RowMode::Exclusive);
        match self.protocol() {
            Protocol::Rigorous | Protocol::Conservative | Protocol::Binary => {
                return self.forbid(Rule::HoldToEnd);
            }
            Protocol::Timestamp | Protocol::Thomas | Protocol::Optimistic => {
                return self.forbid(Rule::NoLocks);
            }
            Protocol::Strict if is_exclusive => return self.forbid(Rule::HoldExclusiveToEnd),
            Protocol::Tree if kept.is_some() => return self.forbid(Rule::ExclusiveOnly),
            _ if held <= kept => return self.forbid(Rule::NotHeld),
            Protocol::Tree => self.notes().walk.leave(key),
            Protocol::Strict | Protocol::Basic => {}
        }
        if let Some(writer) = self.writer_id.get().filter(|_| is_exclusive) {
            self.expose(writer)?;
        }
        self.notes().is_shrinking = true;
        self.table_locks.borrow_mut().clear();
        let (key, statement) = (
            Resource::key(Target::Keys(keyspace), key),
            self.connection.statement.borrow(),
        );
        self.with_locks(|table, locker| table.weaken(locker, key, kept, &statement));
        Ok(())
    }

    pub(in crate::transaction) fn is_shrinking(&self) -> bool {
        self.noted(|notes| notes.is_shrinking)
    }

    pub(in crate::transaction) fn is_exposed(&self) -> bool {
        self.noted(|notes| notes.exposed_until.is_some())
    }

    /// Dependents wait for a commit as for a lock, so their waits are in the same graph.
    fn expose(&self, writer: WriterId) -> Result<()> {
        let own_end = self.request(
            Resource::whole(Target::Transaction(self.id())),
            Mode::Row(RowMode::Exclusive),
        );
        self.with_locks(|table, _| table.submit(own_end, Wait::Never))?;
        let position = self.position();
        self.notes().exposed_until = Some(position);
        if !self.database().cascade.expose(self.id(), writer) {
            self.doom(self.id());
        }
        self.check()
    }

    fn doom(&self, cause: TxnId) {
        self.with_locks(|table, locker| table.doom(locker, self.id(), Abort::Cascade(cause)));
    }

    /// Notes that the transaction reads or overwrites a version that `writer` made.
    pub(in crate::transaction) fn depend_on(&self, writer: WriterId) {
        let describe = || Dependent {
            locker: self.connection.locker,
            id: self.id(),
            changes: self.changes.clone(),
        };
        match self.database().cascade.meet(writer, self.id(), describe) {
            Source::Open(source) if !self.notes().sources.contains(&source) => {
                self.notes().sources.push(source)
            }
            Source::Fallen(source) => self.doom(source),
            _ => {}
        }
    }

    /// A source that falls dooms its dependents before it lets go of its end.
    pub(in crate::transaction) async fn await_sources(&self) -> Result<()> {
        while let Some(source) = self.noted(|notes| notes.sources.last().copied()) {
            self.acquire(
                Resource::whole(Target::Transaction(source)),
                Mode::Row(RowMode::Shared),
                Wait::Block,
            )
            .await?;
            self.notes().sources.pop();
        }
        Ok(())
    }

    /// Dooms all who depend on this transaction, and undoes their changes. A doomed one writes no more.
    pub(in crate::transaction) fn undo_dependents(&self) -> Result<()> {
        if !self.is_exposed() {
            return Ok(());
        }
        let fallen = self.database().cascade.fall(self.id());
        self.with_locks(|table, _| {
            fallen
                .iter()
                .for_each(|(it, cause)| table.doom(it.locker, it.id, Abort::Cascade(*cause)))
        });
        for (dependent, _) in fallen {
            dependent
                .changes
                .lock()
                .as_mut()
                .map_or(Ok(()), |writer| writer.roll_back_to(Lsn::default()))?;
        }
        Ok(())
    }

    /// Undoing a change needs its lock. If that may be gone, only a rollback of the whole is left.
    pub(in crate::transaction) fn check_partial_undo(&self, position: Lsn) -> Result<()> {
        if self.noted(|notes| notes.exposed_until) > Some(position) {
            self.doom(self.id());
            return Err(Error::Forbidden(self.protocol(), Rule::UndoAfterRelease));
        }
        self.check()
    }

    pub(in crate::transaction) fn leave_cascade(&self) {
        let database = self.database();
        let (first_open, last) =
            self.with_locks(|table, _| (table.first_open(), database.common.last_transaction()));
        database
            .cascade
            .forget(self.id(), self.writer_id.get(), first_open, TxnId(last));
    }
}
