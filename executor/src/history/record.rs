//! A session's side of the history: what it does with the events that its observer passes on. While the
//! history is off, each costs one test.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use lockpoint_planner::plan::Modify;
use lockpoint_planner::tree::{Action, Expr, ExprKind};
use lockpoint_txn::lock::Deadlock;
use lockpoint_txn::storage::WriterId;
use lockpoint_txn::{Isolation, RowId};
use lockpoint_types::{Error, Oid, Result, Type, Value, io, key};
use parking_lot::Mutex;

use super::dependency::Comparison;
use super::trace::{Columns, Extent, Purpose, Trace, Write};
use super::{AnomalyKind, History, Operation, anomaly, autocommit, trace};
use crate::context::{ClientStatement, Completion, Context, ResultColumn, RowChange};
use crate::table::Table;

/// How many of a connection's transactions back the read may lie that a write is suspected of acting on.
const EARLIER_MAX: usize = 8;
const SQL_CHARACTERS_MAX: usize = 2000;
const VALUE_CHARACTERS_MAX: usize = 60;
const PARAMETERS_MAX: usize = 50;
const RESULT_ROWS_MAX: usize = 3;

#[derive(Default)]
pub(crate) struct Recording {
    trace: RefCell<Option<Arc<Mutex<Trace>>>>,
    /// For each table that the current statement updates, see [`Write::supplied`].
    supplied: RefCell<HashMap<Oid, Arc<Columns>>>,
    /// The connection's last transactions, newest first.
    pub(super) earlier: RefCell<VecDeque<Arc<Trace>>>,
}

impl Recording {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.trace.borrow().is_some()
    }

    #[inline]
    pub fn tracer<'a>(&'a self, cx: &'a Context) -> Tracer<'a> {
        Tracer {
            cx,
            recording: self,
        }
    }

    pub(super) fn with_trace<T>(&self, body: impl FnOnce(&mut Trace) -> T) -> Option<T> {
        self.trace
            .borrow()
            .as_ref()
            .map(|trace| body(&mut trace.lock()))
    }

    /// Adds to the trace if it has room. `body` is given the number of the current statement.
    pub(super) fn amend_trace<T>(
        &self,
        bytes: usize,
        body: impl FnOnce(&mut Trace, usize) -> T,
    ) -> Option<T> {
        self.with_trace(|trace| {
            let statement = trace
                .statements
                .len()
                .checked_sub(1)
                .filter(|_| trace.admit(bytes))?;
            Some(body(trace, statement))
        })?
    }

    /// Notes which columns a statement sets to values that it does not compute from the row.
    pub fn note_supplied(&self, catalog: &lockpoint_planner::catalog::Catalog, plan: &Modify) {
        let write = &plan.write;
        let assignments = match &write.action {
            Action::Update(assignments) => Some(assignments),
            Action::Insert {
                on_conflict: Some(conflict),
                ..
            } => conflict.update.as_ref().map(|it| &it.assignments),
            _ => None,
        };
        let is_computed = |part: &Expr| match part.kind {
            ExprKind::Column(slot) => write.columns.contains(&slot),
            _ => matches!(part.kind, ExprKind::Subplan { .. }),
        };
        let supplied = assignments
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.any(&is_computed));
        let named = &write.relation;
        for member in catalog.descendants(named.oid).into_iter().chain([named]) {
            let columns = supplied
                .clone()
                .filter_map(|(position, _)| member.position_of(named, *position));
            self.supplied
                .borrow_mut()
                .insert(member.oid, Arc::new(columns.collect()));
        }
    }
}

/// A recording, with the session that it follows.
#[derive(Clone, Copy)]
pub(crate) struct Tracer<'a> {
    pub(super) cx: &'a Context,
    pub(super) recording: &'a Recording,
}

fn shortened(text: &str, characters_max: usize) -> String {
    text.char_indices()
        .nth(characters_max)
        .map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

pub(super) fn value_text(cx: &Context, value: &Value, ty: Type) -> String {
    let text = if value.is_null() {
        Ok("NULL".to_owned())
    } else {
        io::to_text(value, ty, cx)
    };
    shortened(text.as_deref().unwrap_or("?"), VALUE_CHARACTERS_MAX)
}

impl Tracer<'_> {
    pub(super) fn history(&self) -> &History {
        History::of(&self.cx.instance)
    }

    pub fn end_statement(&self, outcome: Result<Option<&Completion>, &Error>) {
        let ended = self.history().tick();
        self.recording.amend_trace(0, |trace, statement| {
            let statement = &mut trace.statements[statement];
            statement.ended = Some(ended);
            match outcome {
                Err(error) => {
                    let message = shortened(error.message(), VALUE_CHARACTERS_MAX * 2);
                    statement.result = Some(format!("ERROR: {message}"));
                }
                // Its rows say what it did.
                Ok(_) if statement.result.is_some() => {}
                Ok(Some(completion)) if completion.command == "SELECT" => {
                    statement.result = Some("no rows".to_owned())
                }
                Ok(completion) => statement.result = completion.map(Completion::to_string),
            }
        });
    }

    pub fn begin_statement(&self, statement: ClientStatement) -> Result<()> {
        let ClientStatement {
            sql,
            parameters: values,
            parameter_types: types,
            writes,
            is_in_block,
        } = statement;
        if !self.recording.is_on() {
            self.begin_trace(is_in_block);
        }
        self.hold_before_statement(sql, writes)?;
        self.recording.supplied.borrow_mut().clear();
        let parameters = values
            .iter()
            .zip(types)
            .take(PARAMETERS_MAX)
            .map(|(value, &ty)| value_text(self.cx, value, ty));
        let sql = shortened(sql, SQL_CHARACTERS_MAX).into();
        let parameters = parameters.collect::<Vec<_>>();
        let statement = trace::Statement {
            sql,
            parameters,
            result: None,
            rows: 0,
            began: self.history().tick(),
            ended: None,
            locks: false,
        };
        let bytes = size_of_val(&statement)
            + statement.sql.len()
            + statement.parameters.len() * VALUE_CHARACTERS_MAX;
        self.recording.with_trace(|trace| {
            if trace.admit(bytes) {
                trace.statements.push(statement);
            }
        });
        Ok(())
    }

    fn begin_trace(&self, is_block: bool) {
        let txn = self.cx.transaction().id();
        let pid = self.cx.pid();
        let database = self.cx.database().definition().oid;
        let trace = Arc::new(Mutex::new(Trace {
            txn,
            pid,
            database,
            is_block,
            ..Trace::default()
        }));
        let mut recorder = self.history().recorder.lock();
        recorder
            .open
            .insert(txn, (self.history().tick(), trace.clone()));
        self.recording.trace.replace(Some(trace));
    }

    /// Notes how the current statement's result begins.
    #[inline]
    pub(crate) fn record_result_row(&self, row: &[Value], columns: &[ResultColumn]) {
        let count = |statement: &mut trace::Statement| {
            statement.rows += 1;
            statement.rows - 1
        };
        if let Some(number) = self.recording.amend_trace(0, |trace, statement| {
            count(&mut trace.statements[statement])
        }) {
            self.trace_result_row(number, row, columns);
        }
    }

    fn trace_result_row(&self, number: usize, row: &[Value], columns: &[ResultColumn]) {
        let values = row
            .iter()
            .zip(columns)
            .map(|(value, column)| value_text(self.cx, value, column.ty));
        let text = match number {
            ..RESULT_ROWS_MAX => {
                format!(
                    "({})",
                    shortened(
                        &values.collect::<Vec<_>>().join(", "),
                        VALUE_CHARACTERS_MAX * 2
                    )
                )
            }
            RESULT_ROWS_MAX => "…".to_owned(),
            _ => return,
        };
        self.recording.amend_trace(text.len(), |trace, statement| {
            let result = &mut trace.statements[statement].result;
            *result = Some(
                result
                    .take()
                    .map_or(text.clone(), |earlier| format!("{earlier} {text}")),
            );
        });
    }

    fn log(&self, kind: &'static str, row: Option<(String, String)>, version: Option<WriterId>) {
        let history = self.history();
        let own_writer = self.cx.transaction_if_any().and_then(|it| it.writer_id());
        let known = self
            .recording
            .with_trace(|it| Some((it.txn, it.database, it.statements.last()?.sql.clone())));
        let Some((txn, database, statement)) = known.flatten() else {
            return;
        };
        let statement = if row.is_some() {
            statement
        } else {
            Arc::default()
        };
        let mut recorder = history.recorder.lock();
        if let Some(writer) = own_writer {
            recorder.note_author(writer, txn);
        }
        let version = match version {
            Some(writer) => recorder.authors.get(&writer).copied(),
            None => (row.is_some() && kind != "read").then_some(txn),
        };
        recorder.log(Operation {
            tick: history.tick(),
            database,
            txn,
            pid: self.cx.pid(),
            kind,
            row,
            version,
            statement,
        });
    }

    fn key_text(&self, table: &Table, id: RowId, row: &[Value]) -> Result<String> {
        let (keyspace, name) = table.lock_name(self.cx, id, row)?;
        let text = if keyspace.index == keyspace.table {
            format!("#{}", id.0)
        } else {
            key::display(&name)
        };
        Ok(shortened(&text, VALUE_CHARACTERS_MAX))
    }

    pub(super) fn log_read(
        &self,
        table: &Table,
        id: RowId,
        row: &[Value],
        writer: Option<WriterId>,
    ) -> Result<()> {
        self.log(
            "read",
            Some((table.relation.name.clone(), self.key_text(table, id, row)?)),
            writer,
        );
        Ok(())
    }

    pub fn record_write(&self, change: RowChange) -> Result<()> {
        let RowChange {
            table,
            id,
            before,
            after,
        } = change;
        let table = &*Table::open(self.cx, table)?;
        let key = self.key_text(table, id, before.or(after).unwrap_or_default())?;
        let kind = before.map_or("insert", |_| after.map_or("delete", |_| "update"));
        self.log(kind, Some((table.relation.name.clone(), key.clone())), None);
        let values = before.into_iter().chain(after).flatten();
        let bytes = size_of::<Write>()
            + values
                .map(|value| size_of::<Value>() + value.heap_size())
                .sum::<usize>();
        let supplied = self
            .recording
            .supplied
            .borrow()
            .get(&table.oid())
            .cloned()
            .unwrap_or_default();
        self.recording.amend_trace(bytes, |trace, statement| {
            let [before, after] = [before, after].map(|row| row.map(<[_]>::to_vec));
            let tick = self.history().tick();
            trace.writes.push(Write {
                statement,
                tick,
                table: table.relation.clone(),
                id,
                key,
                before,
                after,
                supplied,
            });
        });
        Ok(())
    }

    /// The statement could not take a unique key, because this row has it.
    pub(crate) fn record_key_conflict(&self, table: Oid, holder: RowId) {
        self.recording
            .amend_trace(2 * size_of::<(Oid, RowId)>(), |trace, _| {
                trace.key_conflicts.insert((table, holder))
            });
    }

    pub(crate) fn record_advisory_lock(&self) {
        self.recording.amend_trace(0, |trace, statement| {
            trace.statements[statement].locks = true
        });
    }

    /// A point that [`Tracer::forget_writes_since`] can return to. Queries stay, as the client has seen their rows.
    pub(crate) fn recorded_writes(&self) -> usize {
        self.recording
            .with_trace(|trace| trace.writes.len())
            .unwrap_or(0)
    }

    pub(crate) fn forget_writes_since(&self, count: usize) {
        self.recording.with_trace(|trace| {
            let first = trace
                .writes
                .drain(count.min(trace.writes.len())..)
                .next()
                .map_or(usize::MAX, |it| it.statement);
            let searches = trace
                .reads
                .iter_mut()
                .rev()
                .take_while(|read| read.statement >= first);
            for read in searches.filter(|read| read.purpose == Purpose::Change) {
                read.extent = Extent::Nothing;
            }
        });
    }

    pub(crate) fn record_deadlock(&self, deadlock: &Deadlock) {
        if self.recording.is_on() {
            let recorder = self.history().recorder.lock();
            let open = deadlock
                .cycle
                .iter()
                .filter_map(|wait| recorder.open.get(&wait.waiter.txn?));
            let traces: Vec<_> = open.map(|(_, trace)| trace.clone()).collect();
            drop(recorder);
            self.history()
                .report(anomaly::of_deadlock(self.cx, deadlock, &traces));
        }
    }

    /// To be called once the commit is certain, and before its locks are released.
    #[inline]
    pub(crate) fn record_commit_point(&self) {
        if self.recording.is_on() {
            self.log("commit", None, None);
            let transaction = self.cx.transaction();
            self.recording.with_trace(|trace| {
                trace.writer = transaction.writer_id();
                trace.committed = Some(self.history().tick());
                trace.is_by_locks = transaction.capabilities().locks_rows();
                trace.isolation = match transaction.isolation() {
                    Isolation::ReadCommitted => "read committed",
                    Isolation::RepeatableRead => "repeatable read",
                    Isolation::Serializable => "serializable",
                };
            });
        }
    }

    /// To be called once the transaction has ended, either way.
    #[inline]
    pub(crate) fn record_end(&self) {
        if self.recording.is_on() {
            self.end_trace();
        }
    }

    fn end_trace(&self) {
        if self.recording.with_trace(|trace| trace.committed.is_none()) == Some(true) {
            self.log("abort", None, None);
        }
        let Some(trace) = self
            .recording
            .trace
            .take()
            .map(|trace| Arc::new(std::mem::take(&mut *trace.lock())))
        else {
            return;
        };
        if trace.committed.is_some() && !(trace.reads.is_empty() && trace.writes.is_empty()) {
            if let Some(interleaver) = self.history().interleaver.get() {
                interleaver.note_commit(&trace);
            }
            if trace.is_by_locks {
                self.analyse(&trace);
            }
            let mut earlier = self.recording.earlier.borrow_mut();
            earlier.truncate(EARLIER_MAX - 1);
            earlier.push_front(trace.clone());
        }
        self.history().recorder.lock().close(trace.txn);
    }

    fn analyse(&self, trace: &Arc<Trace>) {
        let history = self.history();
        let (others, recent) = history.recorder.lock().graph.add(trace.clone());
        let mut comparison = Comparison::new(self.cx);
        let edges = others
            .iter()
            .flat_map(|other| comparison.edges_between(trace, other))
            .collect();
        let mut recorder = history.recorder.lock();
        recorder.is_incomplete |= trace.is_full() || comparison.gave_up();
        let cycles = recorder.graph.connect(trace.txn, edges);
        drop(recorder);
        for cycle in &cycles {
            history.report(anomaly::of_cycle(self.cx, cycle));
        }
        let earlier = self.recording.earlier.borrow();
        if let Some(edges) = autocommit::overwrite(trace, &earlier, &recent) {
            history.report(anomaly::of_edges(self.cx, AnomalyKind::LostUpdate, &edges));
        }
        if let Some(edges) = autocommit::second_insert(&comparison, trace, &earlier, &recent) {
            history.report(anomaly::of_edges(self.cx, AnomalyKind::Phantom, &edges));
        }
    }
}
