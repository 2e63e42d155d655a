//! A transaction's commit dependencies, under a protocol that releases exclusive locks early.
//! `crate::cascade` explains them, and keeps the graph of the whole database.

use std::cell::{Cell, RefCell};

use lockpoint_storage::{Lsn, WriterId};

use super::Transaction;
use crate::cascade::{Dependent, Source};
use crate::lock::Lock;
use crate::{Abort, Result, RowMode, Rule, TxnId, Wait};

#[derive(Default)]
pub(crate) struct Dependencies {
    /// The end of its changes when it last released an exclusive lock, if it had made any.
    exposed_until: Cell<Option<Lsn>>,
    /// The open transactions whose changes it has used.
    sources: RefCell<Vec<TxnId>>,
}

impl Dependencies {
    pub(super) fn is_exposed(&self) -> bool {
        self.exposed_until.get().is_some()
    }

    pub(super) fn has_sources(&self) -> bool {
        !self.sources.borrow().is_empty()
    }

    /// To be called before an exclusive lock is released. Dependents wait for a commit as for a
    /// lock, so their waits are in the same graph.
    pub(super) fn expose(&self, transaction: &Transaction, writer: WriterId) -> Result<()> {
        let id = transaction.id();
        let own_end = transaction.request(Lock::on_end_of(id, RowMode::Exclusive));
        transaction.with_locks(|table, _| table.submit(own_end, Wait::Never))?;
        self.exposed_until.set(Some(transaction.position()));
        let has_fallen = !transaction.database().cascade.expose(id, writer);
        if has_fallen {
            transaction.doom(id);
        }
        transaction.check()
    }

    /// Notes that the transaction reads or overwrites a version that `writer` made.
    pub(super) fn add(&self, transaction: &Transaction, writer: WriterId) {
        let describe = || Dependent {
            locker: transaction.connection.locker,
            id: transaction.id(),
            changes: transaction.changes.clone(),
        };
        let cascade = &transaction.database().cascade;
        match cascade.meet(writer, transaction.id(), describe) {
            Source::Committed => {}
            Source::Fallen(source) => transaction.doom(source),
            Source::Open(source) => {
                let mut sources = self.sources.borrow_mut();
                if !sources.contains(&source) {
                    sources.push(source);
                }
            }
        }
    }

    /// A source that falls dooms its dependents before it lets go of its end.
    pub(super) async fn await_sources(&self, transaction: &Transaction) -> Result<()> {
        let last_source = || self.sources.borrow().last().copied();
        while let Some(source) = last_source() {
            transaction.await_end_of(source).await?;
            self.sources.borrow_mut().pop();
        }
        Ok(())
    }

    /// Dooms all who depend on the transaction, and undoes their changes. A doomed one writes no more.
    pub(super) fn undo_dependents(&self, transaction: &Transaction) -> Result<()> {
        if !self.is_exposed() {
            return Ok(());
        }
        let casualties = transaction.database().cascade.fall(transaction.id());
        transaction.with_locks(|table, _| {
            for casualty in &casualties {
                let Dependent { locker, id, .. } = casualty.dependent;
                table.doom(locker, id, Abort::Cascade(casualty.source));
            }
        });
        for casualty in casualties {
            if let Some(writer) = &mut *casualty.dependent.changes.lock() {
                writer.roll_back_to(Lsn::default())?;
            }
        }
        Ok(())
    }

    /// Undoing a change needs its lock. If that may be gone, only a rollback of the whole is left.
    pub(super) fn check_undo_to(&self, transaction: &Transaction, position: Lsn) -> Result<()> {
        if self.exposed_until.get() > Some(position) {
            transaction.doom(transaction.id());
            return transaction.forbid(Rule::UndoAfterRelease);
        }
        Ok(())
    }
}

impl Transaction {
    fn doom(&self, cause: TxnId) {
        self.with_locks(|table, locker| table.doom(locker, self.id(), Abort::Cascade(cause)));
    }

    /// Takes a transaction that has ended out of the graph.
    pub(super) fn leave_cascade(&self) {
        let database = self.database();
        // Under the table's mutex, where no transaction can begin between the two.
        let (first_open, last_begun) =
            self.with_locks(|table, _| (table.first_open(), database.common.last_transaction()));
        database
            .cascade
            .forget(self.id(), self.writer_id.get(), first_open, last_begun);
    }
}
