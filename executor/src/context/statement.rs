//! The state of the client's current statement.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use lockpoint_planner::plan::Plan;
use lockpoint_txn::View;
use lockpoint_types::Timestamp;

use super::Context;
use super::rehearsal::Rehearsal;

/// The statement may span several messages, from `Parse` to `Execute`, and a procedure several transactions.
pub(crate) struct StatementState {
    pub query: RefCell<Arc<str>>,
    pub started_at: Cell<Timestamp>,
    /// When `statement_timeout` ends it.
    pub deadline: Cell<Option<Instant>>,
    /// 1 in the client's own statement, and more in those that it runs.
    nesting: Cell<usize>,
    /// The plans that are under way, outermost first.
    pub running: RefCell<Vec<Rc<Plan>>>,
    /// While a function that is not volatile runs: the view of the statement that called it, which it shares.
    pub pinned_view: RefCell<Option<View>>,
    /// How many referential actions are under way. Each counts as a trigger in `pg_trigger_depth()`.
    pub referential_actions: Cell<usize>,
    pub rehearsal: Rehearsal,
}

impl StatementState {
    pub(super) fn new(now: Timestamp) -> StatementState {
        StatementState {
            query: RefCell::default(),
            started_at: Cell::new(now),
            deadline: Cell::default(),
            nesting: Cell::default(),
            running: RefCell::default(),
            pinned_view: RefCell::default(),
            referential_actions: Cell::default(),
            rehearsal: Rehearsal::default(),
        }
    }

    /// After an error, which may be a panic that no caller has tidied up behind. The text and the time stay, for the
    /// error's position and for `pg_stat_activity`.
    pub fn abandon(&self) {
        let StatementState {
            query: _,
            started_at: _,
            deadline,
            nesting,
            running,
            pinned_view,
            referential_actions,
            rehearsal,
        } = self;
        deadline.take();
        nesting.take();
        running.take();
        pinned_view.take();
        referential_actions.take();
        rehearsal.abandon();
    }
}

impl Context {
    /// The text that the position of the latest error refers to.
    pub fn current_query(&self) -> Arc<str> {
        self.statement.query.borrow().clone()
    }

    /// Whether the current statement is the client's own, and has called no other so far.
    pub(crate) fn is_top_level(&self) -> bool {
        self.statement.nesting.get() == 1
    }

    /// Whether the current statement was called by another.
    pub(crate) fn is_nested(&self) -> bool {
        self.statement.nesting.get() > 1
    }

    /// Runs `body` one level deeper.
    pub(crate) fn as_nested<T>(&self, body: impl FnOnce() -> T) -> T {
        let nesting = &self.statement.nesting;
        let outer = nesting.replace(nesting.get() + 1);
        let outcome = body();
        nesting.set(outer);
        outcome
    }

    /// Runs `body` with `view`, if there is one, as its [`Context::statement_view`].
    pub(crate) fn sharing_view<T>(&self, view: Option<&View>, body: impl FnOnce() -> T) -> T {
        let Some(view) = view else {
            return body();
        };
        let outer = self.statement.pinned_view.replace(Some(view.clone()));
        let outcome = body();
        self.statement.pinned_view.replace(outer);
        outcome
    }

    /// What a statement that starts now sees of stored rows.
    pub(crate) fn statement_view(&self) -> View {
        let pinned = self.statement.pinned_view.borrow().clone();
        pinned.unwrap_or_else(|| self.transaction().view())
    }
}
