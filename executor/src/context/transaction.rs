//! The state of the current transaction. Ending the transaction drops it, so there is no list of fields to reset.

use std::any::Any;
use std::rc::Rc;
use std::time::Instant;

use lockpoint_txn::Transaction;
use lockpoint_types::{EnumKey, Result, Timestamp, Type, bail};

use super::Context;
use super::room_state::RoomState;
use super::shared_view::SharedView;
use crate::instance::{CatalogChange, Ticket};
use crate::lock_text::OrSql;
use crate::settings::{Characteristics, Settings};

pub(super) struct TransactionState {
    /// `None` between transactions, and once a rollback has undone the work.
    handle: Option<Rc<Transaction>>,
    characteristics: Characteristics,
    pub started_at: Timestamp,
    /// When `transaction_timeout` ends its session.
    deadline: Option<Instant>,
    /// Its place among those that load control has let in.
    ticket: Option<Ticket>,
    pub catalog_changes: Vec<CatalogChange>,
    pub shared_view: SharedView,
    /// The enums that have gained labels, and the keys of those.
    pub added_labels: Vec<(Type, EnumKey)>,
    kept: RoomState,
}

impl TransactionState {
    pub fn idle(settings: &Settings) -> TransactionState {
        TransactionState {
            handle: None,
            characteristics: settings.transaction,
            started_at: Timestamp(0),
            deadline: None,
            ticket: None,
            catalog_changes: Vec::new(),
            shared_view: SharedView::default(),
            added_labels: Vec::new(),
            kept: RoomState::default(),
        }
    }
}

/// How far a transaction had come with its changes to definitions. The default is its beginning.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ChangeMark {
    catalog: usize,
    shared: usize,
}

impl Context {
    /// # Panics
    /// Outside a statement.
    #[inline]
    pub(crate) fn transaction(&self) -> Rc<Transaction> {
        self.transaction_if_any()
            .expect("a statement runs in a transaction")
    }

    #[inline]
    pub(crate) fn transaction_if_any(&self) -> Option<Rc<Transaction>> {
        self.transaction.borrow().handle.clone()
    }

    #[inline]
    pub(crate) fn characteristics(&self) -> Characteristics {
        self.transaction.borrow().characteristics
    }

    /// What a room above keeps until the transaction ends. It is made on first use.
    pub(crate) fn kept_for_transaction<T: Any + Default>(&self) -> Rc<T> {
        self.transaction.borrow().kept.get()
    }

    /// Likewise, if it has been used.
    pub(crate) fn find_for_transaction<T: Any>(&self) -> Option<Rc<T>> {
        self.transaction.borrow().kept.find()
    }

    pub(crate) fn check_writable(&self, command: &str) -> Result<()> {
        if self.characteristics().read_only {
            bail!(
                READ_ONLY_SQL_TRANSACTION,
                "cannot execute {command} in a read-only transaction"
            );
        }
        Ok(())
    }

    /// Fails if another transaction has wounded this one, or taken it down in a cascade.
    #[inline]
    pub(crate) fn check_not_doomed(&self) -> Result<()> {
        let checked = match &self.transaction.borrow().handle {
            Some(transaction) => transaction.check(),
            None => Ok(()),
        };
        checked.map_err(|error| self.lock_error(error))
    }

    /// Waits until no crash can undo a row that this session has taken over, in this transaction or an earlier one. It
    /// takes no longer than a sync of the log. If that fails the session ends, and what it has read must stay untold.
    #[inline]
    pub fn await_durable_reads(&self) -> Result<()> {
        let synced = self.wait_regardless(self.connection.await_durable_reads());
        synced.or_sql().map_err(|error| self.end_with(error))
    }

    /// The label cannot be used before the commit, unless from version 17 its type is new too.
    pub(crate) fn note_added_label(&self, ty: Type, key: EnumKey) {
        let is_type_new = self.database().catalog().0.object(ty.0).is_none();
        if !is_type_new || self.settings().postgres < lockpoint_types::PostgresVersion::V17 {
            self.transaction.borrow_mut().added_labels.push((ty, key));
        }
    }

    pub(super) fn note_lost_deadlock(&self) {
        self.database().load.note_deadlock();
        if let Some(ticket) = &mut self.transaction.borrow_mut().ticket {
            ticket.is_victim = true;
        }
    }
}

/// For the runner alone, which begins and ends transactions.
impl Context {
    pub(crate) fn enter_transaction(
        &self,
        transaction: Transaction,
        characteristics: Characteristics,
    ) {
        let state = &mut *self.transaction.borrow_mut();
        state.handle = Some(Rc::new(transaction));
        state.characteristics = characteristics;
        state.started_at = self.statement.started_at.get();
    }

    /// Follows `transaction_timeout`. As in PostgreSQL, a timer that is running can be stopped but not moved.
    pub(crate) fn arm_transaction_timeout(&self) {
        let limit = self.settings().transaction_timeout;
        let state = &mut *self.transaction.borrow_mut();
        state.deadline = match limit {
            Some(limit) if state.handle.is_some() => {
                state.deadline.or(Some(Instant::now() + limit))
            }
            _ => None,
        };
    }

    /// For the server's own work.
    pub(crate) fn disarm_transaction_timeout(&self) {
        self.transaction.borrow_mut().deadline = None;
    }

    pub(crate) fn transaction_deadline(&self) -> Option<Instant> {
        let state = self.transaction.borrow();
        state.deadline.filter(|_| state.handle.is_some())
    }

    /// Ends the session if its transaction has lasted too long.
    pub(crate) fn check_transaction_timeout(&self, now: Instant) -> Result<()> {
        if self
            .transaction_deadline()
            .is_none_or(|deadline| now < deadline)
        {
            return Ok(());
        }
        Err(self.end_with(lockpoint_types::error!(
            TRANSACTION_TIMEOUT,
            "terminating connection due to transaction timeout"
        )))
    }

    pub(crate) fn set_characteristics(&self, characteristics: Characteristics) {
        self.transaction.borrow_mut().characteristics = characteristics;
    }

    pub(crate) fn set_ticket(&self, ticket: Option<Ticket>) {
        self.transaction.borrow_mut().ticket = ticket;
    }

    /// Takes the transaction away, so that nothing else runs in it while it is undone.
    pub(crate) fn take_transaction(&self) -> Option<Rc<Transaction>> {
        self.transaction.borrow_mut().handle.take()
    }

    /// The catalog must have been rolled back to the default mark.
    pub(crate) fn drop_transaction_state(&self) {
        self.transaction
            .replace(TransactionState::idle(&self.settings.borrow()));
    }

    pub(crate) fn change_mark(&self) -> ChangeMark {
        let state = self.transaction.borrow();
        ChangeMark {
            catalog: state.catalog_changes.len(),
            shared: state.shared_view.mark(),
        }
    }

    /// The objects that have been created, changed or dropped since, in order and perhaps more than once.
    pub(crate) fn objects_changed_since(&self, mark: ChangeMark) -> Vec<lockpoint_types::Oid> {
        let changes = &self.transaction.borrow().catalog_changes;
        changes
            .iter()
            .skip(mark.catalog)
            .map(|change| change.oid)
            .collect()
    }

    pub(crate) fn has_changed_catalog(&self) -> bool {
        !self.transaction.borrow().catalog_changes.is_empty()
    }

    /// Takes later changes to definitions out of the session's view.
    pub(crate) fn forget_changes_since(&self, mark: ChangeMark) {
        let now = self.change_mark();
        if now == mark {
            return;
        }
        {
            let state = &mut *self.transaction.borrow_mut();
            state.catalog_changes.truncate(mark.catalog);
            state.shared_view.roll_back_to(mark.shared);
        }
        if now.catalog > mark.catalog {
            self.rebuild_catalog();
        }
    }
}
