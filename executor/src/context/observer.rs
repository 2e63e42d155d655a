//! What a session tells of its work: statements, reads, writes and waits.
//!
//! An observer changes no plan and takes no lock. It may hold a transaction back, before a statement or its commit.

use std::rc::Rc;

use lockpoint_planner::plan::{Modify, Scan};
use lockpoint_planner::tree::Expr;
use lockpoint_txn::lock::Deadlock;
use lockpoint_txn::{RowId, View};
use lockpoint_types::{Error, Oid, Result, Type, Value};

use super::{Completion, Context, ResultColumn};

pub(crate) trait Observer {
    /// Whether the statement that starts now is recorded. If not, its beginning, its end and its scans go untold.
    fn is_recording(&self, cx: &Context) -> bool;

    fn statement_begins(&self, cx: &Context, statement: ClientStatement) -> Result<()>;

    fn row_sent(&self, cx: &Context, row: &[Value], columns: &[ResultColumn]);

    /// There is no completion if the statement is only suspended.
    fn statement_ends(&self, cx: &Context, outcome: Result<Option<&Completion>, &Error>);

    /// `join_condition` is given if a join above the scan applies one, so that not every row of the scan matters.
    fn watch_scan(&self, scan: Rc<Scan>, join_condition: Option<Expr>) -> Rc<dyn ScanObserver>;

    fn modification_begins(&self, cx: &Context, plan: &Modify);

    /// The row is locked.
    fn row_changed(&self, cx: &Context, change: RowChange) -> Result<()>;

    /// The statement could not take a unique key, because this row has it.
    fn key_conflict(&self, cx: &Context, table: Oid, holder: RowId);

    fn advisory_lock_taken(&self, cx: &Context);

    /// A lock has just been queued for.
    fn wait_begins(&self, cx: &Context);

    /// `interruption` is the time-out or the cancel request that ended it, if one did.
    fn wait_ends(&self, cx: &Context, interruption: Option<&Error>);

    /// The transaction is the victim.
    fn deadlock(&self, cx: &Context, deadlock: &Deadlock);

    /// A point that [`Observer::rolled_back_to`] can name.
    fn mark(&self, cx: &Context) -> usize;

    fn rolled_back_to(&self, cx: &Context, mark: usize);

    fn commit_begins(&self, cx: &Context) -> Result<()>;

    /// The outcome is certain. The locks of a commit are still held.
    fn transaction_decided(&self, cx: &Context, ending: Ending);

    /// The locks have been released.
    fn transaction_ended(&self, cx: &Context);
}

/// Computes an expression over the current rows of the plan.
pub(crate) type Evaluate<'a> = &'a mut dyn FnMut(&Expr) -> Result<Value>;

/// Follows one scan of a plan.
pub(crate) trait ScanObserver {
    /// The scan starts, or starts over.
    fn opened(&self, cx: &Context, view: &View, evaluate: Evaluate) -> Result<()>;

    /// The scan has found a row, or come to its end.
    fn advanced(&self, cx: &Context, view: &View, found: Option<RowId>) -> Result<()>;

    /// The other side of the join has a row, whose partners are sought among those of this scan.
    fn partner_sought(&self, cx: &Context, evaluate: Evaluate);
}

/// One of the client's own statements, other than those that control transactions.
pub(crate) struct ClientStatement<'a> {
    pub sql: &'a str,
    pub parameters: &'a [Value],
    pub parameter_types: &'a [Type],
    pub writes: bool,
    pub is_in_block: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct RowChange<'a> {
    pub table: Oid,
    pub id: RowId,
    pub before: Option<&'a [Value]>,
    pub after: Option<&'a [Value]>,
}

/// How a transaction ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Commit,
    Rollback,
}
