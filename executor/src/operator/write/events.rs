//! What a statement leaves to be done when it is over: constraint checks, referential actions and `AFTER` triggers.
//!
//! Events run in the order in which they were queued. A referential action adds its own to the same queue, so a
//! cascade of any depth takes no stack.
//!
//! A referential action is a statement too, but joins the [`Batch`] of its table and kind of change. That is how a
//! cascade fires statement-level triggers once, with all of its rows in their transition tables.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Constraint, Trigger, TriggerEvent, TriggerTiming};
use lockpoint_txn::RowId;
use lockpoint_types::{Error, Oid, Result, Value, error};

use super::trigger::{Change, StatementChange};
use super::{foreign_key, index};
use crate::context::Context;
use crate::table::Table;

/// The most memory that one statement's events, or one transaction's deferred ones, may take.
const QUEUE_BYTES_MAX: usize = 1 << 30;

#[derive(Clone)]
pub(super) enum Event {
    Check(Arc<Constraint>, Check),
    Trigger(Rc<QueuedTrigger>),
}

#[derive(Clone)]
pub(super) enum Check {
    /// The row's unique or exclusion key was taken when it was written.
    Key(RowId),
    /// The row refers to a parent, which must exist.
    Child(RowId),
    /// A row that may have children lost its key.
    Parent(Rc<foreign_key::LostKey>),
}

pub(super) struct QueuedTrigger {
    pub trigger: Arc<Trigger>,
    event: TriggerEvent,
    old: Option<Vec<Value>>,
    new: Option<Vec<Value>>,
    /// None for the trigger of a descendant, if the table that the statement names has none of its own.
    batch: Option<BatchMark>,
}

/// A batch as it was at some moment.
#[derive(Clone, Copy)]
pub(super) struct BatchMark {
    position: usize,
    statements_ended: usize,
}

/// The rows that a statement changed, before and after.
#[derive(Clone, Default)]
pub(super) struct Transition {
    pub old_rows: Rc<Vec<Vec<Value>>>,
    pub new_rows: Rc<Vec<Vec<Value>>>,
}

/// The changes of one kind to one table that has triggers.
struct Batch {
    table: Oid,
    event: TriggerEvent,
    transition: Transition,
    /// Each statement that ends queues the `AFTER STATEMENT` triggers anew, and voids those that are still queued.
    statements_ended: usize,
}

#[derive(Default)]
pub struct AfterEvents {
    queue: VecDeque<Event>,
    batches: Vec<Batch>,
    /// The positions of the batches that may still grow: those whose transition tables no trigger has seen.
    open: Vec<usize>,
    bytes: usize,
}

fn row_bytes(row: Option<&[Value]>) -> usize {
    row.map_or(0, |row| {
        size_of_val(row) + row.iter().map(Value::heap_size).sum::<usize>()
    })
}

/// Adds to the memory that a queue holds.
pub(super) fn charge(total: &mut usize, bytes: usize) -> Result<()> {
    *total += bytes;
    if *total > QUEUE_BYTES_MAX {
        return Err(error!(
            OUT_OF_MEMORY,
            "pending constraint checks and triggers exceed {} MB",
            QUEUE_BYTES_MAX >> 20
        )
        .hint("Change fewer rows at a time."));
    }
    Ok(())
}

impl Event {
    pub fn bytes(&self) -> usize {
        size_of::<Event>()
            + match self {
                Event::Check(_, Check::Key(_) | Check::Child(_)) => 0,
                Event::Check(_, Check::Parent(lost)) => {
                    row_bytes(Some(&lost.old)) + row_bytes(lost.new.as_deref())
                }
                Event::Trigger(row) => {
                    row_bytes(row.old.as_deref()) + row_bytes(row.new.as_deref())
                }
            }
    }

    /// The table whose row caused it.
    pub fn table(&self) -> Oid {
        match self {
            Event::Check(_, Check::Parent(lost)) => lost.table,
            Event::Check(constraint, _) => constraint.parent,
            Event::Trigger(row) => row.trigger.table,
        }
    }

    /// The events of one row run in the order of these names. PostgreSQL enforces constraints by triggers that bear them.
    fn name(&self) -> &str {
        match self {
            Event::Trigger(queued) => &queued.trigger.name,
            Event::Check(_, Check::Parent(_)) => "RI_ConstraintTrigger_a",
            Event::Check(_, Check::Child(_)) => "RI_ConstraintTrigger_c",
            Event::Check(constraint, Check::Key(_)) => {
                if constraint.is_primary_key() {
                    "PK_ConstraintTrigger"
                } else {
                    "Unique_ConstraintTrigger"
                }
            }
        }
    }

    /// If it can be deferred: the OID that `SET CONSTRAINTS` knows it by, and whether it starts out deferred.
    pub fn deferral(&self) -> Option<(Oid, bool)> {
        match self {
            Event::Check(constraint, Check::Parent(lost)) if lost.acts_at_once(constraint) => None,
            Event::Check(constraint, _) => constraint
                .deferrable
                .then_some((constraint.oid, constraint.initially_deferred)),
            Event::Trigger(row) => row
                .trigger
                .deferrable
                .then_some((row.trigger.oid, row.trigger.initially_deferred)),
        }
    }
}

impl AfterEvents {
    fn push(&mut self, event: Event) -> Result<()> {
        charge(&mut self.bytes, event.bytes())?;
        self.queue.push_back(event);
        Ok(())
    }

    pub(super) fn push_check(&mut self, constraint: &Arc<Constraint>, check: Check) -> Result<()> {
        self.push(Event::Check(constraint.clone(), check))
    }

    pub(super) fn push_trigger(
        &mut self,
        trigger: &Arc<Trigger>,
        change: &Change,
        new: Option<&[Value]>,
        batch: Option<BatchMark>,
    ) -> Result<()> {
        self.push(Event::Trigger(Rc::new(QueuedTrigger {
            trigger: trigger.clone(),
            event: change.event,
            old: change.old.map(<[Value]>::to_vec),
            new: new.map(<[Value]>::to_vec),
            batch,
        })))
    }

    /// Runs `queue`, which adds the events of one row, and puts those in their order.
    pub(super) fn for_row(&mut self, queue: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let start = self.queue.len();
        queue(self)?;
        if self.queue.len() > start + 1 {
            let mut events: Vec<Event> = self.queue.drain(start..).collect();
            events.sort_by(|one, other| one.name().cmp(other.name()));
            self.queue.extend(events);
        }
        Ok(())
    }

    fn open_batch(&self, table: Oid, event: TriggerEvent) -> Option<usize> {
        self.open.iter().copied().find(|&position| {
            let batch = &self.batches[position];
            batch.table == table && batch.event == event
        })
    }

    fn current_batch(&self, table: &Table, event: TriggerEvent) -> Result<usize> {
        self.open_batch(table.oid(), event)
            .ok_or_else(|| Error::internal("a change was made outside a statement"))
    }

    fn mark(&self, position: usize) -> BatchMark {
        BatchMark {
            position,
            statements_ended: self.batches[position].statements_ended,
        }
    }

    /// Fires the `BEFORE STATEMENT` triggers, unless the statement joins a batch that has fired them.
    pub(super) fn begin_statement(
        &mut self,
        cx: &Context,
        table: &Table,
        change: &StatementChange,
    ) -> Result<()> {
        if table.triggers.is_empty() || self.open_batch(table.oid(), change.event).is_some() {
            return Ok(());
        }
        self.open.push(self.batches.len());
        self.batches.push(Batch {
            table: table.oid(),
            event: change.event,
            transition: Transition::default(),
            statements_ended: 0,
        });
        change
            .without_row()
            .fire_for_statement(cx, table, TriggerTiming::Before)
    }

    /// Queues the `AFTER STATEMENT` triggers behind the events of the statement's rows.
    pub(super) fn end_statement(
        &mut self,
        cx: &Context,
        table: &Table,
        change: &StatementChange,
    ) -> Result<()> {
        if table.triggers.is_empty() {
            return Ok(());
        }
        let position = self.current_batch(table, change.event)?;
        self.batches[position].statements_ended += 1;
        let change = change.without_row();
        for trigger in change.due(cx, table, false, None)? {
            self.push_trigger(trigger, &change, None, Some(self.mark(position)))?;
        }
        Ok(())
    }

    /// Adds a written row to the transition tables that some trigger names.
    pub(super) fn record_transition(
        &mut self,
        table: &Table,
        change: &Change,
        new: Option<&[Value]>,
    ) -> Result<Option<BatchMark>> {
        if table.triggers.is_empty() {
            return Ok(None);
        }
        let triggers = || {
            table
                .triggers
                .iter()
                .map(|(trigger, _)| trigger)
                .filter(|it| it.events.contains(&change.event))
        };
        let old = change
            .old
            .filter(|_| triggers().any(|trigger| trigger.old_table.is_some()));
        let new = new.filter(|_| triggers().any(|trigger| trigger.new_table.is_some()));
        let position = self.current_batch(table, change.event)?;
        let transition = &mut self.batches[position].transition;
        Rc::make_mut(&mut transition.old_rows).extend(old.map(<[Value]>::to_vec));
        Rc::make_mut(&mut transition.new_rows).extend(new.map(<[Value]>::to_vec));
        charge(&mut self.bytes, row_bytes(old) + row_bytes(new))?;
        Ok(Some(self.mark(position)))
    }

    /// Ends the statement: runs each event, or leaves it to the transaction if it is deferred.
    pub fn fire(&mut self, cx: &Context) -> Result<()> {
        while let Some(event) = self.queue.pop_front() {
            self.bytes -= event.bytes();
            let immediate = super::deferred::take_if_deferred(cx, event)?;
            if let Some(event) = immediate {
                self.run(cx, &event)?;
            }
        }
        Ok(())
    }

    /// An event whose constraint or trigger has been dropped since is void.
    pub(super) fn run(&mut self, cx: &Context, event: &Event) -> Result<()> {
        cx.check_interrupts()?;
        match event {
            Event::Check(constraint, check) => {
                let Some(constraint) = cx.catalog().constraint(constraint.oid).cloned() else {
                    return Ok(());
                };
                match check {
                    Check::Child(id) => foreign_key::check_child(cx, &constraint, *id),
                    Check::Parent(lost) => {
                        foreign_key::settle_children(cx, self, &constraint, lost)
                    }
                    Check::Key(id) => {
                        let table = Table::open(cx, constraint.parent)?;
                        let index = constraint.index().and_then(|oid| table.index(oid));
                        if let Some(index) = index {
                            index::recheck(cx, &table, index, *id)?;
                        }
                        Ok(())
                    }
                }
            }
            Event::Trigger(queued) => self.run_trigger(cx, queued),
        }
    }

    /// A deferred trigger has outlived its batch, but is neither for a statement nor given transition tables.
    fn run_trigger(&mut self, cx: &Context, queued: &QueuedTrigger) -> Result<()> {
        let Some(trigger) = cx.catalog().trigger(queued.trigger.oid).cloned() else {
            return Ok(());
        };
        let mut transition = Transition::default();
        if let Some(mark) = queued.batch.filter(|_| !queued.trigger.deferrable) {
            let batch = &self.batches[mark.position];
            if !trigger.for_each_row && batch.statements_ended > mark.statements_ended {
                return Ok(());
            }
            if trigger.old_table.is_some() || trigger.new_table.is_some() {
                transition = batch.transition.clone();
                self.open.retain(|&position| position != mark.position);
            }
        }
        let change = Change {
            event: queued.event,
            old: queued.old.as_deref(),
            assigned: &[],
        };
        let table = Table::open(cx, trigger.table)?;
        change.call(cx, &table, &trigger, queued.new.as_deref(), transition)?;
        Ok(())
    }
}
