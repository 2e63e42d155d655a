//! The events that wait for the commit, and `SET CONSTRAINTS`.

use std::collections::BTreeMap;

use lockpoint_types::{Oid, Result};

use super::events::{AfterEvents, Event, charge};
use crate::Session;

#[derive(Default)]
pub(super) struct Deferred {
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
#[derive(Clone)]
pub struct WriteMark {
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
    pub fn mark(&self) -> WriteMark {
        WriteMark {
            events: self.events.len(),
            finished: self.finished.len(),
            bytes: self.bytes,
            modes: self.modes.clone(),
        }
    }

    pub fn roll_back_to(&mut self, mark: &WriteMark) {
        for position in self
            .finished
            .drain(mark.finished.min(self.finished.len())..)
        {
            self.events[position].1 = false;
        }
        self.events.truncate(mark.events);
        (self.bytes, self.modes) = (mark.bytes, mark.modes.clone());
    }

    pub fn concerns(&self, table: Oid) -> bool {
        self.events
            .iter()
            .any(|(event, has_run)| !has_run && event.table() == table)
    }

    /// Keeps the event if it is deferred now, and otherwise hands it back.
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

fn run_due(session: &Session, is_commit: bool) -> Result<()> {
    let next_due = |position: &mut usize| {
        session
            .writes
            .deferred
            .borrow_mut()
            .next_due(position, is_commit)
    };
    let mut position = 0;
    while let Some(event) = next_due(&mut position) {
        let mut after = AfterEvents::default();
        after.run(session, &event)?;
        after.fire(session)?;
    }
    Ok(())
}

/// Runs all that was deferred, and whatever that defers in turn. It must precede the commit.
pub fn run_deferred(session: &Session) -> Result<()> {
    run_due(session, true)
}

/// `SET CONSTRAINTS`, for the listed constraints and constraint triggers or else for all.
pub fn set_constraints(session: &Session, named: Option<&[Oid]>, is_deferred: bool) -> Result<()> {
    {
        let modes = &mut session.writes.deferred.borrow_mut().modes;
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
    run_due(session, false)
}
