//! Beginning, committing and rolling back all that is transactional in a session: rows, the catalog, settings,
//! portals, notifications and roles.

use std::rc::Rc;

use lockpoint_planner::ast::IsolationLevel;
use lockpoint_txn::{Isolation, Transaction};
use lockpoint_types::Result;

use super::Session;
use super::block::Block;
use super::notify::OutboxMark;
use super::variables::Variables;
use crate::instance::OrSql;
use crate::settings::Characteristics;
use crate::write::WriteMark;
use crate::{ddl, write};

/// A point that the transaction can return to.
#[derive(Clone)]
pub(super) struct Mark {
    rows: lockpoint_txn::Savepoint,
    writes: WriteMark,
    recorded_writes: usize,
    catalog: usize,
    global_changes: usize,
    portals: u64,
    outbox: OutboxMark,
    variables: Variables,
    pub characteristics: Characteristics,
}

fn isolation(level: IsolationLevel) -> Isolation {
    match level {
        IsolationLevel::ReadUncommitted | IsolationLevel::ReadCommitted => Isolation::ReadCommitted,
        IsolationLevel::RepeatableRead => Isolation::RepeatableRead,
        IsolationLevel::Serializable => Isolation::Serializable,
    }
}

impl Session {
    /// # Panics
    /// Outside a statement.
    pub fn transaction(&self) -> Rc<Transaction> {
        self.transaction.borrow().clone().expect("a statement runs in a transaction")
    }

    pub(crate) fn transaction_if_any(&self) -> Option<Rc<Transaction>> {
        self.transaction.borrow().clone()
    }

    pub(super) fn begin(&self, characteristics: Characteristics, block: Block) {
        let transaction =
            self.database().between_rewinds(|| self.connection.begin(isolation(characteristics.isolation)));
        self.transaction.replace(Some(Rc::new(transaction)));
        self.block.set(block);
        self.characteristics.set(characteristics);
        self.transaction_time.set(self.statement_time.get());
        self.has_queried.set(false);
        self.variables_at_begin.replace(Some(self.variables.borrow().clone()));
        if characteristics.read_only {
            self.choose_isolation();
        }
    }

    /// A read-only transaction reads without locks, so it must be one that can never become writable again.
    pub(super) fn choose_isolation(&self) {
        let Characteristics { isolation: level, read_only, .. } = self.characteristics.get();
        self.transaction().configure(isolation(level), read_only);
    }

    /// If this fails, the transaction has been rolled back.
    pub(super) fn commit(&self) -> Result<()> {
        self.try_commit().inspect_err(|_| self.roll_back())?;
        if self.loses_commit_reply.take() { Err(self.hang_up()) } else { Ok(()) }
    }

    fn try_commit(&self) -> Result<()> {
        let transaction = self.transaction();
        self.hold_before_commit()?;
        write::run_deferred(self)?;
        let held = self.materialize_held()?;
        if !held.is_empty() {
            // Their queries may have called functions that write.
            write::run_deferred(self)?;
        }
        self.close_unheld(&held);
        ddl::run_on_commit(self)?;
        self.check_outbox()?;
        let changes = self.net_catalog_changes();
        changes.iter().try_for_each(|change| change.write(&transaction))?;
        self.apply_global_changes()?;

        if let Some(durable) = transaction.commit().or_sql()?
            && self.variables.borrow().current.synchronous_commit
        {
            self.wait_regardless(durable).or_sql()?;
        }
        if !changes.is_empty() {
            self.database().publish(&changes);
            self.roll_catalog_back_to(0);
        }
        self.hold(&held);
        self.variables_at_begin.take();
        let lasting = self.variables.borrow().lasting.clone();
        self.restore_variables(Variables { current: lasting.clone(), lasting });
        self.record_commit_point();
        let ended = transaction.end().or_sql();
        // Only now, so that a listener who hears of a change can see it.
        self.send_outbox();
        self.forget_transaction();
        ended
    }

    pub(super) fn roll_back(&self) {
        self.loses_commit_reply.set(false);
        self.portals.borrow_mut().close_after(0);
        if let Some(transaction) = self.transaction.take() {
            self.undo(&transaction, None);
            // A failed rollback stops the store, which reports that to whoever uses it next.
            transaction.end().ok();
        }
        self.roll_catalog_back_to(0);
        self.outbox.borrow_mut().roll_back_to(OutboxMark::default());
        self.global_changes.borrow_mut().clear();
        if let Some(variables) = self.variables_at_begin.take() {
            self.restore_variables(variables);
        }
        self.forget_transaction();
    }

    /// Does the long part of a rollback, and lets the thread's other sessions run meanwhile.
    fn undo(&self, transaction: &Transaction, savepoint: Option<lockpoint_txn::Savepoint>) {
        while let Ok(false) = transaction.undo_some(savepoint) {
            self.client.yield_now();
        }
    }

    fn forget_transaction(&self) {
        self.record_end();
        self.transaction.take();
        self.writes.end_transaction();
        self.savepoints.borrow_mut().clear();
        self.added_labels.borrow_mut().clear();
        self.subtransactions.set(0);
        self.block.set(Block::None);
    }

    pub(super) fn mark(&self) -> Mark {
        Mark {
            rows: self.transaction().savepoint(),
            writes: self.writes.mark(),
            recorded_writes: self.recorded_writes(),
            catalog: self.catalog_mark(),
            global_changes: self.global_changes.borrow().len(),
            portals: self.portals.borrow().mark(),
            outbox: self.outbox.borrow().mark(),
            variables: self.variables.borrow().clone(),
            characteristics: self.characteristics.get(),
        }
    }

    pub(super) fn roll_back_to(&self, mark: Mark) -> Result<()> {
        self.portals.borrow_mut().close_after(mark.portals);
        self.writes.roll_back_to(&mark.writes);
        self.forget_writes_since(mark.recorded_writes);
        self.roll_catalog_back_to(mark.catalog);
        self.global_changes.borrow_mut().truncate(mark.global_changes);
        self.outbox.borrow_mut().roll_back_to(mark.outbox);
        self.restore_variables(mark.variables);
        self.characteristics.set(mark.characteristics);
        self.undo(&self.transaction(), Some(mark.rows));
        self.transaction().roll_back_to(mark.rows).or_sql()
    }

    /// Runs `body`, and undoes all that it did if it fails. The inner error is the body's, which the caller may
    /// handle; the outer one it may not.
    pub fn subtransaction<T>(&self, body: impl FnOnce() -> Result<T>) -> Result<Result<T>> {
        let mark = self.mark();
        let outer = self.subtransactions.replace(self.subtransactions.get() + 1);
        let outcome = body();
        self.subtransactions.set(outer);
        self.characteristics.set(mark.characteristics);
        if outcome.is_err() {
            self.check_alive()?;
            self.roll_back_to(mark)?;
        }
        Ok(outcome)
    }
}
