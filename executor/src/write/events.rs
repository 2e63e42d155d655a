//! What a statement leaves to be done when it is over: constraint checks, referential actions and `AFTER` triggers.
//!
//! Events run in the order in which they were queued. A referential action adds its own to the same queue, so a
//! cascade of any depth takes no stack.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Constraint, Trigger, TriggerEvent, TriggerTiming};
use lockpoint_txn::RowId;
use lockpoint_types::{Oid, Result, Value, error};

use super::trigger::Change;
use super::{foreign_key, index};
use crate::Session;
use crate::access::Table;

/// The most memory that one statement's events, or one transaction's deferred ones, may take.
const QUEUE_BYTES_MAX: usize = 1 << 30;

#[derive(Clone)]
pub(super) enum Event {
    Check(Arc<Constraint>, Check),
    Trigger(Rc<RowTrigger>),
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

pub(super) struct RowTrigger {
    pub trigger: Arc<Trigger>,
    event: TriggerEvent,
    old: Option<Vec<Value>>,
    new: Option<Vec<Value>>,
}

/// The rows that a statement changed, before and after.
#[derive(Clone, Default)]
pub(super) struct Transition {
    pub old_rows: Rc<Vec<Vec<Value>>>,
    pub new_rows: Rc<Vec<Vec<Value>>>,
}

/// One kind of change to one table that has triggers.
struct StatementChange {
    table: Rc<Table>,
    event: TriggerEvent,
    assigned: Vec<usize>,
    transition: Transition,
}

#[derive(Default)]
pub struct AfterEvents {
    queue: VecDeque<Event>,
    statements: Vec<StatementChange>,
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
    ) -> Result<()> {
        let [old, new] = [change.old, new].map(|row| row.map(<[Value]>::to_vec));
        self.push(Event::Trigger(Rc::new(RowTrigger {
            trigger: trigger.clone(),
            event: change.event,
            old,
            new,
        })))
    }

    fn statement(&mut self, table: Oid, event: TriggerEvent) -> Option<&mut StatementChange> {
        self.statements
            .iter_mut()
            .find(|known| known.table.oid() == table && known.event == event)
    }

    /// Fires the `BEFORE STATEMENT` triggers and books the `AFTER STATEMENT` ones, once for each table and event.
    pub(super) fn begin_statement(
        &mut self,
        session: &Session,
        table: &Rc<Table>,
        change: Change,
    ) -> Result<()> {
        if table.triggers.is_empty() {
            return Ok(());
        }
        if let Some(known) = self.statement(table.oid(), change.event) {
            let unknown: Vec<_> = change
                .assigned
                .iter()
                .filter(|column| !known.assigned.contains(column))
                .collect();
            known.assigned.extend(unknown);
            return Ok(());
        }
        let (event, assigned, transition) = (
            change.event,
            change.assigned.to_vec(),
            Transition::default(),
        );
        change.fire_for_statement(session, table, TriggerTiming::Before, &transition)?;
        self.statements.push(StatementChange {
            table: table.clone(),
            event,
            assigned,
            transition,
        });
        Ok(())
    }

    /// Adds a written row to the transition tables that some trigger names.
    pub(super) fn record_transition(
        &mut self,
        table: &Table,
        change: &Change,
        new: Option<&[Value]>,
    ) -> Result<()> {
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
        if let Some(StatementChange { transition, .. }) = self.statement(table.oid(), change.event)
        {
            Rc::make_mut(&mut transition.old_rows).extend(old.map(<[Value]>::to_vec));
            Rc::make_mut(&mut transition.new_rows).extend(new.map(<[Value]>::to_vec));
        }
        charge(&mut self.bytes, row_bytes(old) + row_bytes(new))
    }

    /// Ends the statement: runs each event, or leaves it to the transaction if it is deferred.
    pub fn fire(&mut self, session: &Session) -> Result<()> {
        while let Some(event) = self.queue.pop_front() {
            self.bytes -= event.bytes();
            let immediate = session
                .writes
                .deferred
                .borrow_mut()
                .take_if_deferred(event)?;
            immediate.map_or(Ok(()), |event| self.run(session, &event))?;
        }
        for StatementChange {
            table,
            event,
            assigned,
            transition,
        } in std::mem::take(&mut self.statements)
        {
            let change = Change {
                event,
                old: None,
                assigned: &assigned,
            };
            change.fire_for_statement(session, &table, TriggerTiming::After, &transition)?;
        }
        Ok(())
    }

    /// An event whose constraint or trigger has been dropped since is void.
    pub(super) fn run(&mut self, session: &Session, event: &Event) -> Result<()> {
        session.check_interrupts()?;
        match event {
            Event::Check(constraint, check) => {
                let Some(constraint) = session.catalog().constraint(constraint.oid).cloned() else {
                    return Ok(());
                };
                match check {
                    Check::Child(id) => foreign_key::check_child(session, &constraint, *id),
                    Check::Parent(lost) => {
                        foreign_key::settle_children(session, self, &constraint, lost)
                    }
                    Check::Key(id) => {
                        let table = Table::open(session, constraint.parent)?;
                        let index = constraint.index().and_then(|oid| table.index(oid));
                        index.map_or(Ok(()), |index| index::recheck(session, &table, index, *id))
                    }
                }
            }
            Event::Trigger(row) => {
                let Some(trigger) = session.catalog().trigger(row.trigger.oid).cloned() else {
                    return Ok(());
                };
                let transition = self
                    .statement(trigger.table, row.event)
                    .map(|known| known.transition.clone());
                let change = Change {
                    event: row.event,
                    old: row.old.as_deref(),
                    assigned: &[],
                };
                let table = Table::open(session, trigger.table)?;
                change
                    .call(
                        session,
                        &table,
                        &trigger,
                        row.new.as_deref(),
                        transition.unwrap_or_default(),
                    )
                    .map(drop)
            }
        }
    }
}
