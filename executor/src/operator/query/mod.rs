//! Running a plan: one operator for each node, each pulling rows from those beneath it.
//!
//! An operator hands a row up by writing it into the [`Frame`]'s slots. It may rely on those slots until it is asked
//! for its next row: an operator above that changes them sooner puts them back before it asks.

mod aggregate;
mod build;
mod cte;
mod distinct;
mod explain;
mod frame;
mod group;
mod hash_join;
mod key;
mod key_map;
mod merge_append;
mod merge_join;
mod nested_loop;
mod observed;
mod set;
mod sort;
mod sorter;
mod source;
mod stream;
mod subplan;
mod window;

use std::rc::Rc;

use lockpoint_planner::plan::{Command, Node, Plan};
use lockpoint_planner::tree::Slot;
use lockpoint_txn::View;
use lockpoint_types::{Oid, Result, Value};

pub(crate) use explain::{Expected, Measurements, Step, describe_plan};
pub(crate) use frame::Frame;

use self::build::Builder;
use self::frame::Shared;
use crate::context::{Context, Spool, SpoolReader};
use crate::operator::write;

pub(crate) trait Operator {
    /// Starts from the first row. It is called again to start over, perhaps with other values in outer slots.
    fn open(&mut self, frame: &mut Frame) -> Result<()>;

    /// Puts the next row in its slots, or returns false. It is not called again after that until it is reopened.
    fn next(&mut self, frame: &mut Frame) -> Result<bool>;
}

pub(crate) type Input = Box<dyn Operator>;

/// A statement under way. It borrows nothing, so a portal can keep it between messages.
pub struct Execution {
    root: Input,
    slots: Vec<Value>,
    view: View,
    after: write::AfterEvents,
    shared: Shared,
    row: Vec<Value>,
    /// A statement that writes runs to its end before any row is returned.
    is_finished: bool,
    /// Those rows, if it has any.
    stored: Option<Box<StoredRows>>,
    rows_affected: u64,
    exhausted: bool,
}

struct StoredRows {
    rows: Spool,
    reader: SpoolReader,
    returned: usize,
}

impl Execution {
    /// The plan's relations must be locked.
    pub(crate) fn start(
        cx: &Context,
        plan: Rc<Plan>,
        parameters: Vec<Value>,
        measurements: Option<Rc<Measurements>>,
    ) -> Result<Execution> {
        if !plan.has_rule_actions() {
            return Execution::start_one(cx, plan, parameters, measurements);
        }
        let run = |plan: &Rc<Plan>| {
            let mut execution =
                Execution::start_one(cx, plan.clone(), parameters.clone(), measurements.clone())?;
            execution.finish(cx).map(|()| execution)
        };
        for action in &plan.before {
            run(action)?;
        }
        let execution = run(&plan)?;
        for action in &plan.after {
            run(action)?;
        }
        Ok(execution)
    }

    fn start_one(
        cx: &Context,
        plan: Rc<Plan>,
        parameters: Vec<Value>,
        measurements: Option<Rc<Measurements>>,
    ) -> Result<Execution> {
        let writes = plan.command != Command::Select || plan.ctes.iter().any(|cte| cte.writes);
        let mut execution = Execution {
            root: Builder::new(cx, measurements.as_ref()).operator(&plan.root)?,
            slots: vec![Value::Null; plan.slot_count],
            view: cx.statement_view(),
            after: write::AfterEvents::default(),
            shared: Shared::new(plan, parameters, measurements),
            row: Vec::new(),
            is_finished: false,
            stored: None,
            rows_affected: 0,
            exhausted: false,
        };
        let (root, mut frame) = execution.parts(cx);
        root.open(&mut frame)?;
        if writes {
            execution.run_to_end(cx)?;
            if cx.is_nested() {
                cx.transaction().finish_statement(&execution.view);
            }
        }
        Ok(execution)
    }

    fn parts<'a>(&'a mut self, cx: &'a Context) -> (&'a mut Input, Frame<'a>) {
        let Self {
            root,
            slots,
            view,
            after,
            shared,
            ..
        } = self;
        (
            root,
            Frame {
                cx,
                slots,
                view,
                after,
                shared,
            },
        )
    }

    /// Computes all rows now, unless that has been done.
    pub(crate) fn finish(&mut self, cx: &Context) -> Result<()> {
        if self.is_finished {
            Ok(())
        } else {
            self.run_to_end(cx)
        }
    }

    fn run_to_end(&mut self, cx: &Context) -> Result<()> {
        let columns: Option<Vec<Slot>> = self
            .shared
            .plan
            .columns
            .as_ref()
            .map(|it| it.iter().map(|column| column.slot).collect());
        let mut rows = Spool::new(columns.as_ref().map_or(0, Vec::len));
        let mut count = 0;
        let (root, mut frame) = self.parts(cx);
        while root.next(&mut frame)? {
            count += 1;
            if let Some(columns) = &columns {
                rows.push(cx, frame.values(columns))?;
            }
        }
        cte::finish_writes(&mut frame)?;
        self.after.fire(cx)?;
        self.is_finished = true;
        if rows.len() > 0 {
            self.stored = Some(Box::new(StoredRows {
                rows,
                reader: SpoolReader::default(),
                returned: 0,
            }));
        }
        self.rows_affected = count;
        Ok(())
    }

    pub fn next(&mut self, cx: &Context) -> Result<Option<&[Value]>> {
        if self.is_finished {
            let Some(stored) = self
                .stored
                .as_mut()
                .filter(|it| it.returned < it.rows.len())
            else {
                return Ok(None);
            };
            stored.returned += 1;
            return stored
                .rows
                .row(stored.returned - 1, &mut stored.reader)
                .map(Some);
        }
        if !self.exhausted {
            let (root, mut frame) = self.parts(cx);
            self.exhausted = !root.next(&mut frame)?;
        }
        self.row.clear();
        self.row.extend(
            self.shared
                .plan
                .columns
                .iter()
                .flatten()
                .map(|column| self.slots[column.slot.index()].clone()),
        );
        Ok((!self.exhausted).then_some(&self.row))
    }

    pub fn rows_affected(&self) -> u64 {
        self.rows_affected
    }

    /// The id of the row of `table` behind the last row returned, if the plan makes that well defined. It is null unless
    /// the row is one of `member`, which is `table` or a descendant.
    pub fn current_row_id(&self, cx: &Context, table: Oid, member: Oid) -> Option<Value> {
        let catalog = cx.catalog();
        let covers = |scanned: Oid, table_oid: Option<Slot>| {
            scanned == table
                || (table_oid.is_some()
                    && catalog
                        .descendants(scanned)
                        .iter()
                        .any(|it| it.oid == table))
        };
        let row_id = |scanned: Oid, table_oid: Option<Slot>, row_id: Slot| {
            let holder =
                table_oid.map_or(Value::Oid(scanned), |slot| self.slots[slot.index()].clone());
            if holder == Value::Oid(member) {
                self.slots[row_id.index()].clone()
            } else {
                Value::Null
            }
        };
        let mut node = &self.shared.plan.root;
        loop {
            node = match node {
                Node::Scan(scan) => {
                    return (scan.relation.oid == table).then(|| row_id(table, None, scan.row_id));
                }
                Node::HierarchyScan(scan) => {
                    let table_oid = Some(scan.table_oid);
                    return covers(scan.root.oid, table_oid)
                        .then(|| row_id(scan.root.oid, table_oid, scan.row_id));
                }
                Node::LockRows(lock) => {
                    let mut locked = lock
                        .tables
                        .iter()
                        .filter(|it| covers(it.relation.oid, it.system.table_oid));
                    let only = locked.next().filter(|_| locked.next().is_none())?;
                    return Some(row_id(
                        only.relation.oid,
                        only.system.table_oid,
                        only.row_id,
                    ));
                }
                Node::Compute(compute) => &compute.input,
                Node::Filter(filter) => &filter.input,
                Node::Limit(limit) => &limit.input,
                _ => return None,
            };
        }
    }
}
