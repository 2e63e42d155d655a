//! Passes a session's events to those who follow them: the history, the live page and the counters.

use std::rc::Rc;

use lockpoint_planner::plan::{Modify, Scan};
use lockpoint_planner::tree::Expr;
use lockpoint_txn::RowId;
use lockpoint_txn::lock::Deadlock;
use lockpoint_types::{Error, Oid, Result, Value};

use crate::context::{
    ClientStatement, Completion, Context, Ending, Observer, ResultColumn, RowChange, ScanObserver,
};
use crate::history::{Recording, WatchedScan};
use crate::monitor::Monitoring;

#[derive(Default)]
pub(super) struct Observers {
    recording: Rc<Recording>,
    monitoring: Monitoring,
}

impl Observer for Observers {
    fn is_recording(&self, cx: &Context) -> bool {
        self.recording.is_on() || cx.settings().records_history
    }

    fn statement_begins(&self, cx: &Context, statement: ClientStatement) -> Result<()> {
        self.recording.tracer(cx).begin_statement(statement)
    }

    fn row_sent(&self, cx: &Context, row: &[Value], columns: &[ResultColumn]) {
        self.recording.tracer(cx).record_result_row(row, columns);
    }

    fn statement_ends(&self, cx: &Context, outcome: Result<Option<&Completion>, &Error>) {
        self.recording.tracer(cx).end_statement(outcome);
    }

    fn watch_scan(&self, scan: Rc<Scan>, join_condition: Option<Expr>) -> Rc<dyn ScanObserver> {
        Rc::new(WatchedScan::new(
            self.recording.clone(),
            scan,
            join_condition,
        ))
    }

    fn modification_begins(&self, cx: &Context, plan: &Modify) {
        self.recording.note_supplied(&cx.catalog(), plan);
    }

    fn row_changed(&self, cx: &Context, change: RowChange) -> Result<()> {
        cx.count_change(&change);
        if !self.recording.is_on() {
            return Ok(());
        }
        self.recording.tracer(cx).record_write(change)
    }

    fn key_conflict(&self, cx: &Context, table: Oid, holder: RowId) {
        self.recording.tracer(cx).record_key_conflict(table, holder);
    }

    fn advisory_lock_taken(&self, cx: &Context) {
        self.recording.tracer(cx).record_advisory_lock();
    }

    fn wait_begins(&self, cx: &Context) {
        self.monitoring.begin_wait(cx);
    }

    fn wait_ends(&self, cx: &Context, interruption: Option<&Error>) {
        self.monitoring.end_wait(cx, interruption);
    }

    fn deadlock(&self, cx: &Context, deadlock: &Deadlock) {
        self.recording.tracer(cx).record_deadlock(deadlock);
        self.monitoring.count_deadlock(cx);
        cx.database().counters.lock().totals.deadlocks += 1;
    }

    fn mark(&self, cx: &Context) -> usize {
        self.recording.tracer(cx).recorded_writes()
    }

    fn rolled_back_to(&self, cx: &Context, mark: usize) {
        self.recording.tracer(cx).forget_writes_since(mark);
    }

    fn commit_begins(&self, cx: &Context) -> Result<()> {
        self.recording.tracer(cx).hold_before_commit()
    }

    fn transaction_decided(&self, cx: &Context, ending: Ending) {
        if ending == Ending::Commit {
            self.recording.tracer(cx).record_commit_point();
        }
        self.monitoring.count_transaction(cx, ending);
        cx.count_transaction(ending);
    }

    fn transaction_ended(&self, cx: &Context) {
        self.recording.tracer(cx).record_end();
    }
}
