//! Beginning, committing and rolling back all that is transactional in a session: rows, the catalog, settings,
//! portals, notifications and roles.

use std::rc::Rc;

use lockpoint_planner::ast::IsolationLevel;
use lockpoint_txn::{AccessMode, Declarer, Isolation, Transaction};
use lockpoint_types::{Error, Result, error};

use super::block::{Block, Implicit};
use super::notify::OutboxMark;
use super::variables::Variables;
use super::{Portal, Runner};
use crate::context::{ChangeMark, Ending};
use crate::instance::{CatalogChange, Interrupt, SharedChange};
use crate::lock_text::OrSql;
use crate::operator::write;
use crate::operator::write::DeferredMark;
use crate::settings::Characteristics;

/// A point that the transaction can return to.
#[derive(Clone)]
pub(super) struct Mark {
    rows: lockpoint_txn::Savepoint,
    deferred: DeferredMark,
    observed: usize,
    definitions: ChangeMark,
    portals: u64,
    outbox: OutboxMark,
    variables: Variables,
    pub characteristics: Characteristics,
}

/// What is left of a transaction that has written all it will.
pub(crate) struct FinishedWork {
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

impl Runner {
    pub(super) fn begin(&self, characteristics: Characteristics, block: Block) {
        let begin = || self.connection.begin(isolation(characteristics.isolation));
        self.enter_transaction(self.database().between_rewinds(begin), characteristics);
        self.arm_transaction_timeout();
        self.enter_block(block);
        self.block.borrow_mut().variables_at_begin = Some(self.variables());
        if characteristics.read_only {
            self.choose_isolation();
        }
    }

    /// Under a protocol that wants locks declared, only the statements outside a block declare their own locks.
    pub(super) fn enter_block(&self, block: Block) {
        self.transaction().set_declarer(match block {
            Block::Explicit => Declarer::Client,
            _ => Declarer::Statement,
        });
        self.set_block(block);
    }

    /// A read-only transaction reads without locks, so it must be one that can never become writable again.
    pub(super) fn choose_isolation(&self) {
        let characteristics = self.characteristics();
        let access_mode = if characteristics.read_only {
            AccessMode::ReadOnly
        } else {
            AccessMode::ReadWrite
        };
        self.transaction()
            .configure(isolation(characteristics.isolation), access_mode);
    }

    /// Runs the server's own work in a transaction at `READ COMMITTED`, and commits it unless it fails.
    pub(crate) fn in_own_transaction(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let characteristics = Characteristics {
            isolation: IsolationLevel::ReadCommitted,
            read_only: false,
            deferrable: false,
        };
        self.begin(characteristics, Block::Implicit(Implicit::Single));
        self.disarm_transaction_timeout();
        self.refresh_catalog();
        work().inspect_err(|_| self.roll_back())?;
        self.commit()
    }

    /// Runs `body` in a read-only transaction of its own.
    pub(crate) fn read_committed<T>(&self, body: impl FnOnce() -> T) -> T {
        let characteristics = Characteristics {
            isolation: IsolationLevel::ReadCommitted,
            read_only: true,
            deferrable: false,
        };
        self.begin(characteristics, Block::Explicit);
        let outcome = body();
        self.roll_back();
        outcome
    }

    /// If this fails, the transaction has been rolled back.
    pub(crate) fn commit(&self) -> Result<()> {
        let loses_reply = self.loses_commit_reply();
        self.try_commit().inspect_err(|_| self.roll_back())?;
        if loses_reply {
            return Err(self.hang_up());
        }
        Ok(())
    }

    fn try_commit(&self) -> Result<()> {
        let transaction = self.transaction();

        // 1. The race finder may hold the transaction here, where it has all its locks and others can still meet it.
        self.observer.commit_begins(self)?;

        // 2. Do what was put off, and write the changed definitions. This runs users' code, which may fail or lock.
        let work = self.finish_work(&transaction)?;
        self.check_outbox()?;

        // 3. The protocol's last word: validation, or the locks that it takes late. From here on, only a failure of
        //    storage stops the commit.
        self.acquire(transaction.seal())?;

        // 4. Log the commit, and wait for the log with every lock held, so that nobody acts on what a crash could
        //    undo. Hot rows alone may be handed over meanwhile, under the rule in `handover`.
        if let Some(durable) = transaction.commit().or_sql()?
            && self.settings().synchronous_commit
        {
            if work.catalog_changes.is_empty() && self.settings().hands_over_rows {
                transaction.offer_keys(&durable);
            }
            // It asks for no more locks, so it can be on no cycle.
            self.set_ticket(None);
            self.wait_regardless(durable).or_sql()?;
        }

        // 5. Those from whom it took rows over come before it in the serial order, so they must show first.
        self.await_predecessors()?;

        // 6. Show the definitions before unlocking: whoever is granted a lock then finds them.
        self.publish(&work.catalog_changes, &work.shared_changes);
        self.hold(&work.held);

        // 7. Show the rows, release the locks and notify listeners.
        self.leave(&transaction)
    }

    /// Shows committed definitions to all sessions. Their locks must still be held.
    pub(crate) fn publish(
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
    pub(crate) fn finish_work(&self, transaction: &Transaction) -> Result<FinishedWork> {
        self.check_not_doomed()?;
        write::run_deferred(self)?;
        let held = self.materialize_held()?;
        if !held.is_empty() {
            // Their queries may have called functions that write.
            write::run_deferred(self)?;
        }
        // A table cannot be emptied or dropped under an open portal.
        self.close_unheld(&held);
        if self.has_used_temp.get() {
            self.dispatcher().run_on_commit_actions()?;
        }
        let catalog_changes = self.net_catalog_changes();
        for change in &catalog_changes {
            change.write(transaction)?;
        }
        let shared_changes = self.net_shared_changes();
        self.instance.shared.write(transaction, &shared_changes)?;
        Ok(FinishedWork {
            held,
            catalog_changes,
            shared_changes,
        })
    }

    /// Parts from a transaction that has committed or is prepared.
    pub(crate) fn leave(&self, transaction: &Transaction) -> Result<()> {
        self.forget_changes_since(ChangeMark::default());
        self.end_local_settings();
        self.observer.transaction_decided(self, Ending::Commit);
        let ended = self.end_and_notify(transaction);
        self.forget_transaction();
        ended
    }

    /// Does nothing if there is no transaction, and cannot fail.
    pub(crate) fn roll_back(&self) {
        // 1. Close the portals first: their scans stand in rows that are about to be undone.
        self.portals.borrow_mut().close_after(0);

        // 2. Undo the rows, and only then release the locks that hide them.
        if let Some(transaction) = self.take_transaction() {
            self.abandon(&transaction);
            self.observer.transaction_decided(self, Ending::Rollback);
        }

        // 3. Definitions and settings were changed in this session's view alone, so nobody has to wait for these.
        self.forget_changes_since(ChangeMark::default());
        let variables = self.block.borrow_mut().variables_at_begin.take();
        if let Some(variables) = variables {
            self.restore_variables(variables);
        }
        self.forget_transaction();
    }

    /// Between statements: gives up a doomed transaction's changes and locks, for which another may be waiting. The
    /// client hears of it at its next statement.
    pub(crate) fn give_way_if_doomed(&self) {
        if self.backend.take(Interrupt::Doomed) && self.check_not_doomed().is_err() {
            self.abandon(&self.transaction());
        }
    }

    fn abandon(&self, transaction: &Transaction) {
        self.undo(transaction, None);
        // A failed rollback stops the store, which reports that to whoever uses it next.
        transaction.end().ok();
    }

    /// Does the long part of a rollback, and lets the thread's other sessions run meanwhile.
    fn undo(&self, transaction: &Transaction, savepoint: Option<lockpoint_txn::Savepoint>) {
        while let Ok(false) = transaction.undo_some(savepoint) {
            self.client.yield_now();
        }
    }

    fn forget_transaction(&self) {
        self.observer.transaction_ended(self);
        self.drop_transaction_state();
        self.block.take();
    }

    pub(super) fn mark(&self) -> Mark {
        Mark {
            rows: self.transaction().savepoint(),
            deferred: write::mark_deferred(self),
            observed: self.observer.mark(self),
            definitions: self.change_mark(),
            portals: self.portals.borrow().mark(),
            outbox: self.block.borrow().outbox.mark(),
            variables: self.variables(),
            characteristics: self.characteristics(),
        }
    }

    pub(super) fn roll_back_to(&self, mark: Mark) -> Result<()> {
        // Taken apart, so that a new part of a mark cannot be overlooked here.
        let Mark {
            rows,
            deferred,
            observed,
            definitions,
            portals,
            outbox,
            variables,
            characteristics,
        } = mark;
        self.portals.borrow_mut().close_after(portals);
        write::roll_back_deferred(self, deferred);
        self.observer.rolled_back_to(self, observed);
        self.forget_changes_since(definitions);
        self.block.borrow_mut().outbox.roll_back_to(outbox);
        self.restore_variables(variables);
        self.set_characteristics(characteristics);
        let transaction = self.transaction();
        self.undo(&transaction, Some(rows));
        transaction
            .roll_back_to(rows)
            .map_err(|error| self.lock_error(error))
    }

    /// Runs `body`, and undoes all that it did if it fails. The inner error is the body's, which the caller may
    /// handle; the outer one it may not.
    pub(crate) fn subtransaction<T>(&self, body: impl FnOnce() -> Result<T>) -> Result<Result<T>> {
        let mark = self.mark();
        let outer = self.block.borrow().subtransactions;
        self.block.borrow_mut().subtransactions = outer + 1;
        let outcome = body();
        self.block.borrow_mut().subtransactions = outer;
        self.set_characteristics(mark.characteristics);
        if outcome.is_err() {
            self.check_alive()?;
            self.roll_back_to(mark)?;
        }
        Ok(outcome)
    }

    /// An injected fault: the connection is to drop once the transaction has committed.
    pub(crate) fn lose_commit_reply(&self) {
        self.block.borrow_mut().loses_commit_reply = true;
    }

    pub(crate) fn loses_commit_reply(&self) -> bool {
        self.block.borrow().loses_commit_reply
    }

    /// Drops the connection for an injected fault, and returns why the session ends.
    pub(crate) fn hang_up(&self) -> Error {
        self.client.hang_up();
        self.end_with(error!(
            CONNECTION_FAILURE,
            "connection dropped by lockpoint.inject"
        ))
    }
}
