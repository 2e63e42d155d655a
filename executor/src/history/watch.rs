//! Turns what a scan does into a [`Read`]: its predicate, the rows that it found, and how far it got.
//!
//! A join that reads a table once, as a hash join does, meets rows that the statement does not depend on. So the scan's
//! predicate is narrowed to the partners of the other side's rows, as if it had been searched once for each.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::ast::{LockStrength, LockWait};
use lockpoint_planner::plan::Scan;
use lockpoint_planner::tree::{Expr, RowLock, ScanPurpose};
use lockpoint_txn::{RowId, TxnId, View};
use lockpoint_types::{Result, Value};

use super::Recording;
use super::predicate::{Conjunction, Order, Predicate};
use super::trace::{Extent, Purpose, Read};
use crate::context::{Context, Evaluate, ScanObserver};
use crate::lock_text::OrSql;
use crate::table::Table;

/// A scan that finds more rows lists only these, and is taken to have read to the end.
const LISTED_ROWS_MAX: usize = 1000;
/// Beyond these, a joined scan is taken to depend on all its rows.
const SEEKERS_MAX: usize = 1000;
const TESTED_PAIRS_MAX: usize = 100_000;

pub(crate) struct WatchedScan {
    recording: Rc<Recording>,
    plan: Rc<Scan>,
    join: RefCell<Option<Join>>,
    open: RefCell<Option<Open>>,
}

struct Join {
    condition: Expr,
    /// The condition as it stands for each row of the other side.
    seekers: Vec<Arc<Conjunction>>,
    /// The rows found that are nobody's partner so far.
    unpaired: Vec<(RowId, Vec<Value>)>,
    tested_pairs: usize,
}

#[derive(Clone)]
struct Open {
    /// A cursor may outlive it.
    txn: TxnId,
    /// Its place among the transaction's reads.
    read: usize,
    table: Rc<Table>,
    order: Arc<Order>,
    rows: usize,
}

fn purpose_of(plan: &Scan) -> Option<Purpose> {
    match plan.purpose {
        _ if plan.relation.as_sequence().is_some() => None,
        // It asks for any free row, so it depends on none in particular.
        ScanPurpose::Lock(RowLock {
            wait: LockWait::SkipLocked,
            ..
        }) => None,
        ScanPurpose::Read
        | ScanPurpose::Lock(RowLock {
            strength: LockStrength::KeyShare,
            ..
        }) => Some(Purpose::Query),
        ScanPurpose::Lock(_) => Some(Purpose::LockingQuery),
        ScanPurpose::Update { .. } | ScanPurpose::Delete => Some(Purpose::Change),
    }
}

fn order_of(plan: &Scan, table: &Table) -> Option<Order> {
    let search = plan.access.as_index_search()?;
    let index = table.index(search.index.oid)?;
    let keys = index
        .keys
        .iter()
        .cloned()
        .zip(index.definition.keys.iter().cloned());
    Some(Order {
        keys: keys.collect(),
        is_backward: search.backward,
    })
}

impl WatchedScan {
    pub fn new(
        recording: Rc<Recording>,
        plan: Rc<Scan>,
        join_condition: Option<Expr>,
    ) -> WatchedScan {
        let join = join_condition.map(|condition| Join {
            condition,
            seekers: Vec::new(),
            unpaired: Vec::new(),
            tested_pairs: 0,
        });
        WatchedScan {
            recording,
            plan,
            join: RefCell::new(join),
            open: RefCell::default(),
        }
    }

    /// The read that is under way, if it belongs to the current transaction.
    fn current(&self, cx: &Context) -> Option<Open> {
        self.open
            .borrow()
            .clone()
            .filter(|open| open.txn == cx.transaction().id())
    }

    fn amend_read(&self, cx: &Context, bytes: usize, amend: impl FnOnce(&mut Read)) {
        if let Some(open) = self.current(cx) {
            self.recording
                .amend_trace(bytes, |trace, _| amend(&mut trace.reads[open.read]));
        }
    }

    /// Whether the statement depends on a row that the scan has found, as far as is known yet.
    fn is_wanted(&self, cx: &Context, id: RowId, row: Vec<Value>) -> bool {
        let Some(join) = &mut *self.join.borrow_mut() else {
            return true;
        };
        join.tested_pairs += join.seekers.len();
        let is_paired = join.seekers.iter().any(|seeker| seeker.holds_for(cx, &row));
        if !is_paired {
            join.unpaired.push((id, row));
        }
        is_paired
    }

    /// From now on the statement is taken to depend on every row of the scan.
    fn stop_narrowing(&self, cx: &Context) {
        if let Some(join) = self.join.take() {
            self.amend_read(cx, 0, |read| {
                read.predicate.seekers = None;
                read.rows.extend(join.unpaired.iter().map(|(id, _)| *id));
            });
        }
    }

    fn bound_effort(&self, cx: &Context) {
        let is_over =
            |join: &Join| join.seekers.len() > SEEKERS_MAX || join.tested_pairs > TESTED_PAIRS_MAX;
        if self.join.borrow().as_ref().is_some_and(is_over) {
            self.stop_narrowing(cx);
        }
    }
}

impl ScanObserver for WatchedScan {
    fn opened(&self, cx: &Context, view: &View, evaluate: Evaluate) -> Result<()> {
        let plan = &*self.plan;
        let Some(purpose) = purpose_of(plan) else {
            return Ok(());
        };
        let table = Table::open(cx, plan.relation.oid)?;
        let mut predicate =
            Predicate::of(Conjunction::capture(plan, plan.filter.as_ref(), evaluate));
        if let Some(join) = &mut *self.join.borrow_mut() {
            // Those of an earlier start have been told to the earlier read.
            if self.open.borrow().is_some() {
                join.unpaired.clear();
            }
            predicate.seekers = Some(join.seekers.clone());
        }
        let bytes = size_of::<Read>() + predicate.bytes();
        let placed = self.recording.amend_trace(bytes, |trace, statement| {
            trace.statements[statement].locks |= purpose == Purpose::LockingQuery;
            trace.reads.push(Read {
                statement,
                table: plan.relation.oid,
                purpose,
                snapshot: view.visibility(),
                predicate,
                columns: plan.columns.iter().map(|(position, _)| *position).collect(),
                rows: Default::default(),
                extent: Extent::Nothing,
            });
            (trace.txn, trace.reads.len() - 1)
        });
        let order = Arc::new(order_of(plan, &table).unwrap_or_default());
        self.open.replace(placed.map(|(txn, read)| Open {
            txn,
            read,
            table,
            order,
            rows: 0,
        }));
        Ok(())
    }

    fn advanced(&self, cx: &Context, view: &View, found: Option<RowId>) -> Result<()> {
        let Some(mut open) = self.current(cx) else {
            return Ok(());
        };
        open.rows += 1;
        self.open.replace(Some(open.clone()));
        // A scan of keys alone leaves the row unlocked, so its newest version may be one that is not committed.
        let committed = (self.plan.is_index_only()).then(|| cx.transaction().without_locks(view));
        let view = committed.as_ref().unwrap_or(view);
        let mut extent = Extent::Everything;
        let mut wanted = found;
        if open.rows > LISTED_ROWS_MAX {
            self.stop_narrowing(cx);
        } else if let Some(id) = found
            && let Some(row) = open.table.read(cx, view, id)?
        {
            let writer = cx
                .transaction()
                .writer_of(view, open.table.tree, &id.key())
                .or_sql()?;
            self.recording
                .tracer(cx)
                .log_read(&open.table, id, &row, writer)?;
            if let Some(place) = open.order.place_of(cx, id, &row) {
                extent = Extent::UpTo(open.order.clone(), place);
            }
            if !self.is_wanted(cx, id, row) {
                wanted = None;
            }
        }
        self.amend_read(cx, 2 * size_of::<RowId>(), |read| {
            read.rows.extend(wanted);
            read.extent = extent;
        });
        self.bound_effort(cx);
        Ok(())
    }

    fn partner_sought(&self, cx: &Context, evaluate: Evaluate) {
        let Some(mut join) = self.join.take() else {
            return;
        };
        let seeker = Arc::new(Conjunction::capture(
            &self.plan,
            Some(&join.condition),
            evaluate,
        ));
        join.tested_pairs += join.unpaired.len();
        let paired = join
            .unpaired
            .extract_if(.., |(_, row)| seeker.holds_for(cx, row));
        let paired: Vec<RowId> = paired.map(|(id, _)| id).collect();
        join.seekers.push(seeker.clone());
        self.join.replace(Some(join));
        self.amend_read(cx, seeker.bytes(), |read| {
            read.rows.extend(paired);
            read.predicate.seekers.get_or_insert_default().push(seeker);
        });
        self.bound_effort(cx);
    }
}
