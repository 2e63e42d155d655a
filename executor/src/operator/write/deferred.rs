//! The events that wait for the commit, and `SET CONSTRAINTS`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use lockpoint_types::{Oid, Result};

use super::events::{AfterEvents, Event, charge};
use crate::context::Context;

#[derive(Default)]
struct Deferred {
    /// Each with whether it has run. One that has is kept, since a rollback to a savepoint may revive it.
    events: Vec<(Event, bool)>,
    /// The positions of those that have run, in the order in which they did.
    finished: Vec<usize>,
    bytes: usize,
    modes: Modes,
}

/// What `SET CONSTRAINTS` has said in this transaction. True is deferred.
#[derive(Clone, Default)]
struct Modes {
    all: Option<bool>,
    named: BTreeMap<Oid, bool>,
}

/// The state of a transaction's deferred work at a savepoint.
#[derive(Clone, Default)]
pub struct DeferredMark {
    events: usize,
    finished: usize,
    bytes: usize,
    modes: Modes,
}

impl Modes {
    fn defers(&self, event: &Event) -> bool {
        event.deferral().is_some_and(|(oid, initially)| {
            self.named
                .get(&oid)
                .copied()
                .or(self.all)
                .unwrap_or(initially)
        })
    }
}

impl Deferred {
    pub fn mark(&self) -> DeferredMark {
        DeferredMark {
            events: self.events.len(),
            finished: self.finished.len(),
            bytes: self.bytes,
            modes: self.modes.clone(),
        }
    }

    pub fn roll_back_to(&mut self, mark: DeferredMark) {
        for position in self
            .finished
            .drain(mark.finished.min(self.finished.len())..)
        {
            self.events[position].1 = false;
        }
        self.events.truncate(mark.events);
        self.bytes = mark.bytes;
        self.modes = mark.modes;
    }

    pub fn concerns(&self, table: Oid) -> bool {
        self.events
            .iter()
            .any(|(event, has_run)| !has_run && event.table() == table)
    }

    pub fn take_if_deferred(&mut self, event: Event) -> Result<Option<Event>> {
        if !self.modes.defers(&event) {
            return Ok(Some(event));
        }
        charge(&mut self.bytes, event.bytes())?;
        self.events.push((event, false));
        Ok(None)
    }

    /// Takes the first event from `position` on that is due, and moves `position` past it.
    fn next_due(&mut self, position: &mut usize, is_commit: bool) -> Option<Event> {
        let is_due =
            |(event, has_run): &(Event, bool)| !has_run && (is_commit || !self.modes.defers(event));
        let due = *position + self.events.get(*position..)?.iter().position(is_due)?;
        *position = due + 1;
        self.finished.push(due);
        self.events[due].1 = true;
        Some(self.events[due].0.clone())
    }
}

fn deferred(cx: &Context) -> Rc<RefCell<Deferred>> {
    cx.kept_for_transaction()
}

/// Keeps the event for the commit if it is deferred now, and otherwise hands it back.
pub(super) fn take_if_deferred(cx: &Context, event: Event) -> Result<Option<Event>> {
    if event.deferral().is_none() {
        return Ok(Some(event));
    }
    deferred(cx).borrow_mut().take_if_deferred(event)
}

pub fn mark_deferred(cx: &Context) -> DeferredMark {
    deferred(cx).borrow().mark()
}

pub fn roll_back_deferred(cx: &Context, mark: DeferredMark) {
    deferred(cx).borrow_mut().roll_back_to(mark);
}

/// Whether checks or triggers wait for the commit on behalf of rows of this table.
pub fn has_pending_events(cx: &Context, table: Oid) -> bool {
    deferred(cx).borrow().concerns(table)
}

fn run_due(cx: &Context, is_commit: bool) -> Result<()> {
    let Some(deferred) = cx.find_for_transaction::<RefCell<Deferred>>() else {
        return Ok(());
    };
    let next_due = |position: &mut usize| deferred.borrow_mut().next_due(position, is_commit);
    let mut position = 0;
    while let Some(event) = next_due(&mut position) {
        let mut after = AfterEvents::default();
        after.run(cx, &event)?;
        after.fire(cx)?;
    }
    Ok(())
}

/// Runs all that was deferred, and whatever that defers in turn. It must precede the commit.
pub fn run_deferred(cx: &Context) -> Result<()> {
    run_due(cx, true)
}

/// `SET CONSTRAINTS`, for the listed constraints and constraint triggers or else for all.
pub fn set_constraints(cx: &Context, named: Option<&[Oid]>, is_deferred: bool) -> Result<()> {
    {
        let deferred = deferred(cx);
        let modes = &mut deferred.borrow_mut().modes;
        match named {
            Some(named) => modes
                .named
                .extend(named.iter().map(|oid| (*oid, is_deferred))),
            None => {
                *modes = Modes {
                    all: Some(is_deferred),
                    named: BTreeMap::new(),
                }
            }
        }
    }
    run_due(cx, false)
}
