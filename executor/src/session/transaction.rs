//! Beginning, committing and rolling back all that is transactional in a session: rows, the catalog, settings,
//! portals, notifications and roles.

use std::rc::Rc;

use lockpoint_planner::ast::IsolationLevel;
use lockpoint_txn::{AccessMode, Declarer, Isolation, Transaction};
use lockpoint_types::Result;

use super::block::Block;
use super::notify::OutboxMark;
use super::variables::Variables;
use super::{Portal, Session};
use crate::instance::{CatalogChange, Interrupt, OrSql, SharedChange};
use crate::settings::Characteristics;
use crate::write::WriteMark;
use crate::{access, ddl, write};

/// A point that the transaction can return to.
#[derive(Clone)]
pub(super) struct Mark {
    rows: lockpoint_txn::Savepoint,
    writes: WriteMark,
    recorded_writes: usize,
    catalog: usize,
    shared_catalog: usize,
    portals: u64,
    outbox: OutboxMark,
    variables: Variables,
    pub characteristics: Characteristics,
}

/// What is left of a transaction that has written all it will.
pub(super) struct FinishedWork {
    /// The cursors that outlast it.
    pub held: Vec<Rc<Portal>>,
    pub catalog_changes: Vec<CatalogChange>,
    pub shared_changes: Vec<SharedChange>,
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
        self.transaction
            .borrow()
            .clone()
            .expect("a statement runs in a transaction")
    }

    pub(crate) fn transaction_if_any(&self) -> Option<Rc<Transaction>> {
        self.transaction.borrow().clone()
    }

    pub(super) fn begin(&self, characteristics: Characteristics, block: Block) {
        let transaction = self
            .database()
            .between_rewinds(|| self.connection.begin(isolation(characteristics.isolation)));
        self.transaction.replace(Some(Rc::new(transaction)));
        self.enter_block(block);
        self.characteristics.set(characteristics);
        self.transaction_time.set(self.statement_time.get());
        self.has_queried.set(false);
        self.variables_at_begin
            .replace(Some(self.variables.borrow().clone()));
        if characteristics.read_only {
            self.choose_isolation();
        }
    }

    /// Under a protocol that wants locks declared, only the statements outside a block declare their own locks.
    pub(super) fn enter_block(&self, block: Block) -> Block {
        self.transaction().set_declarer(match block {
            Block::Explicit => Declarer::Client,
            _ => Declarer::Statement,
        });
        self.block.replace(block)
    }

    /// A read-only transaction reads without locks, so it must be one that can never become writable again.
    pub(super) fn choose_isolation(&self) {
        let Characteristics {
            isolation: level,
            read_only,
            ..
        } = self.characteristics.get();
        let access_mode = if read_only {
            AccessMode::ReadOnly
        } else {
            AccessMode::ReadWrite
        };
        self.transaction().configure(isolation(level), access_mode);
    }

    /// If this fails, the transaction has been rolled back.
    pub(super) fn commit(&self) -> Result<()> {
        self.try_commit().inspect_err(|_| self.roll_back())?;
        if self.loses_commit_reply.take() {
            Err(self.hang_up())
        } else {
            Ok(())
        }
    }

    fn try_commit(&self) -> Result<()> {
        let transaction = self.transaction();
        self.hold_before_commit()?;
        let work = self.finish_work(&transaction)?;
        self.check_outbox()?;
        self.acquire(transaction.seal())?;

        if let Some(durable) = transaction.commit().or_sql()?
            && self.variables.borrow().current.synchronous_commit
        {
            if work.catalog_changes.is_empty() && self.hands_over_rows() {
                transaction.offer_keys(&durable);
            }
            // It asks for no more locks, so it can be on no cycle.
            self.give_up_admission();
            self.wait_regardless(durable).or_sql()?;
        }
        self.await_predecessors()?;
        self.publish(&work.catalog_changes, &work.shared_changes);
        self.hold(&work.held);
        self.leave(&transaction)
    }

    /// Shows committed definitions to all sessions. Their locks must still be held.
    pub(super) fn publish(
        &self,
        catalog_changes: &[CatalogChange],
        shared_changes: &[SharedChange],
    ) {
        // Roles first, since the objects may belong to them.
        self.instance.publish(shared_changes);
        if !catalog_changes.is_empty() {
            self.database().publish(catalog_changes);
        }
    }

    /// Does all that was put off until the commit.
    pub(super) fn finish_work(&self, transaction: &Transaction) -> Result<FinishedWork> {
        self.check_not_doomed()?;
        write::run_deferred(self)?;
        let held = self.materialize_held()?;
        if !held.is_empty() {
            // Their queries may have called functions that write.
            write::run_deferred(self)?;
        }
        self.close_unheld(&held);
        ddl::run_on_commit(self)?;
        let catalog_changes = self.net_catalog_changes();
        for change in &catalog_changes {
            change.write(transaction)?;
        }
        let shared_changes = self.shared_view.borrow().net_changes();
        self.instance.shared.write(transaction, &shared_changes)?;
        Ok(FinishedWork {
            held,
            catalog_changes,
            shared_changes,
        })
    }

    /// Parts from a transaction that has committed or is prepared.
    pub(super) fn leave(&self, transaction: &Transaction) -> Result<()> {
        self.roll_catalog_back_to(0);
        self.variables_at_begin.take();
        let lasting = self.variables.borrow().lasting.clone();
        self.restore_variables(Variables {
            current: lasting.clone(),
            lasting,
        });
        self.record_commit_point();
        self.monitor_end(true);
        let ended = self.end_and_notify(transaction);
        self.forget_transaction();
        ended
    }

    /// Fails if another transaction has wounded this one, or taken it down in a cascade.
    #[inline]
    pub(super) fn check_not_doomed(&self) -> Result<()> {
        let checked = self
            .transaction
            .borrow()
            .as_ref()
            .map_or(Ok(()), |transaction| transaction.check());
        checked.map_err(|error| access::sql_error(&self.catalog(), error))
    }

    /// Between statements: gives up a doomed transaction's changes and locks, for which another may be waiting. The
    /// client hears of it at its next statement.
    pub(super) fn give_way_if_doomed(&self) {
        if self.backend.take(Interrupt::Doomed) && self.check_not_doomed().is_err() {
            self.abandon(&self.transaction());
        }
    }

    fn abandon(&self, transaction: &Transaction) {
        self.undo(transaction, None);
        // A failed rollback stops the store, which reports that to whoever uses it next.
        transaction.end().ok();
    }

    pub(super) fn roll_back(&self) {
        self.loses_commit_reply.set(false);
        self.portals.borrow_mut().close_after(0);
        if let Some(transaction) = self.transaction.take() {
            self.abandon(&transaction);
            self.monitor_end(false);
        }
        self.roll_catalog_back_to(0);
        self.outbox.borrow_mut().roll_back_to(OutboxMark::default());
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
        self.give_up_admission();
        self.writes.end_transaction();
        self.savepoints.borrow_mut().clear();
        self.added_labels.borrow_mut().clear();
        self.shared_view.take();
        self.backend.exported_snapshots.lock().clear();
        self.subtransactions.set(0);
        self.block.set(Block::None);
    }

    pub(super) fn mark(&self) -> Mark {
        Mark {
            rows: self.transaction().savepoint(),
            writes: self.writes.mark(),
            recorded_writes: self.recorded_writes(),
            catalog: self.catalog_mark(),
            shared_catalog: self.shared_view.borrow().mark(),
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
        self.shared_view
            .borrow_mut()
            .roll_back_to(mark.shared_catalog);
        self.outbox.borrow_mut().roll_back_to(mark.outbox);
        self.restore_variables(mark.variables);
        self.characteristics.set(mark.characteristics);
        self.undo(&self.transaction(), Some(mark.rows));
        self.transaction()
            .roll_back_to(mark.rows)
            .map_err(|error| access::sql_error(&self.catalog(), error))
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
