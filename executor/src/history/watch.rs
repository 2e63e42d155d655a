//! Operators that stand above a scan or a write and take notes. A plan has them only while it is being recorded.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::ast::{LockStrength, LockWait};
use lockpoint_planner::plan::{Modify, Scan};
use lockpoint_planner::tree::{Action, ExprKind, RowLock, ScanPurpose};
use lockpoint_txn::{RowId, TxnId};
use lockpoint_types::Result;

use super::predicate::{Order, Predicate};
use super::trace::{Extent, Purpose, Read};
use crate::access::Table;
use crate::instance::OrSql;
use crate::query::{Frame, Input, Operator};

/// A scan that finds more rows lists only these, and is taken to have read to the end.
const LISTED_ROWS_MAX: usize = 1000;

pub(crate) struct WatchedScan {
    plan: Rc<Scan>,
    input: Input,
    open: Option<Open>,
}

struct Open {
    /// A cursor may outlive it.
    txn: TxnId,
    /// Its place among the transaction's reads.
    read: usize,
    table: Rc<Table>,
    order: Arc<Order>,
    rows: usize,
}

impl WatchedScan {
    pub fn new(plan: Rc<Scan>, input: Input) -> WatchedScan {
        WatchedScan {
            plan,
            input,
            open: None,
        }
    }

    fn begin_read(&self, frame: &mut Frame) -> Result<Option<Open>> {
        let (session, plan) = (frame.session, &*self.plan);
        let purpose = match plan.purpose {
            _ if plan.relation.as_sequence().is_some() => return Ok(None),
            // It asks for any free row, so it depends on none in particular.
            ScanPurpose::Lock(RowLock {
                wait: LockWait::SkipLocked,
                ..
            }) => return Ok(None),
            ScanPurpose::Read
            | ScanPurpose::Lock(RowLock {
                strength: LockStrength::KeyShare,
                ..
            }) => Purpose::Query,
            ScanPurpose::Lock(_) => Purpose::LockingQuery,
            ScanPurpose::Update { .. } | ScanPurpose::Delete => Purpose::Change,
        };
        let table = Table::open(session, plan.relation.oid)?;
        let order = plan.index.as_ref().and_then(|search| {
            let index = table.index(search.index.oid)?;
            let keys = index
                .keys
                .iter()
                .cloned()
                .zip(index.definition.keys.iter().cloned())
                .collect();
            Some(Order {
                keys,
                is_backward: search.backward,
            })
        });
        let predicate = Predicate::capture(frame, plan);
        let read =
            session.amend_trace(size_of::<Read>() + predicate.bytes(), |trace, statement| {
                trace.statements[statement].locks |= purpose == Purpose::LockingQuery;
                trace.reads.push(Read {
                    statement,
                    table: plan.relation.oid,
                    purpose,
                    snapshot: frame.view.visibility(),
                    predicate,
                    columns: plan.columns.iter().map(|(position, _)| *position).collect(),
                    rows: Default::default(),
                    extent: Extent::Nothing,
                });
                (trace.txn, trace.reads.len() - 1)
            });
        Ok(read.map(|(txn, read)| Open {
            txn,
            read,
            table,
            order: Arc::new(order.unwrap_or_default()),
            rows: 0,
        }))
    }
}

impl Operator for WatchedScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.input.open(frame)?;
        self.open = self.begin_read(frame)?;
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let (session, is_found) = (frame.session, self.input.next(frame)?);
        let Some(open) = self
            .open
            .as_mut()
            .filter(|open| open.txn == session.transaction().id())
        else {
            return Ok(is_found);
        };
        let id = frame.slots[self.plan.row_id.index()]
            .as_i64()
            .filter(|_| is_found)
            .map(|id| RowId(id as u64));
        let mut extent = Extent::Everything;
        open.rows += 1;
        if let Some(id) = id.filter(|_| open.rows <= LISTED_ROWS_MAX)
            && let Some(row) = open.table.read(session, frame.view, id)?
        {
            let writer = session
                .transaction()
                .writer_of(frame.view, open.table.tree, &id.key())
                .or_sql()?;
            session.log_read(&open.table, id, &row, writer)?;
            extent = open
                .order
                .place_of(session, id, &row)
                .map_or(extent, |it| Extent::UpTo(open.order.clone(), it));
        }
        session.amend_trace(2 * size_of::<RowId>(), |trace, _| {
            trace.reads[open.read].rows.extend(id);
            trace.reads[open.read].extent = extent;
        });
        Ok(is_found)
    }
}

pub(crate) struct WatchedModify {
    pub plan: Rc<Modify>,
    pub input: Input,
}

impl Operator for WatchedModify {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let write = &self.plan.write;
        let assignments = match &write.action {
            Action::Update(assignments) => Some(assignments),
            Action::Insert {
                on_conflict: Some(conflict),
                ..
            } => conflict.update.as_ref().map(|it| &it.assignments),
            _ => None,
        };
        let supplied = assignments.into_iter().flatten().filter(|(_, value)| {
            !value.any(&|part| match part.kind {
                ExprKind::Column(slot) => write.columns.contains(&slot),
                _ => matches!(part.kind, ExprKind::Subplan { .. }),
            })
        });
        frame.session.note_supplied(
            write.relation.oid,
            supplied.map(|(position, _)| *position).collect(),
        );
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        self.input.next(frame)
    }
}
