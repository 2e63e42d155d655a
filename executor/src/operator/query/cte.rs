//! `WITH` queries. Each is run once, no further than its most advanced reader has asked, and its rows are kept.

use std::rc::Rc;

use lockpoint_planner::plan::{self, Buffer, BufferScan, CtePlan};
use lockpoint_planner::tree::Slot;
use lockpoint_types::{Error, Result};

use super::frame::Inputs;
use super::key::Key;
use super::key_map::KeyMap;
use super::{Frame, Input, Operator};
use crate::context::{Reservation, Spool, SpoolReader};

pub(super) struct State {
    rows: Spool,
    /// None before it starts, and while it runs.
    producer: Option<Input>,
    finished: bool,
    inputs: Inputs,
}

impl State {
    pub fn new(plan: &CtePlan) -> State {
        State {
            rows: Spool::new(plan.columns.len()),
            producer: None,
            finished: false,
            inputs: Inputs::default(),
        }
    }
}

fn position_of(frame: &Frame, id: Slot) -> Result<usize> {
    frame
        .shared
        .plan
        .ctes
        .iter()
        .position(|cte| cte.id == id)
        .ok_or_else(|| Error::internal("a WITH query has no plan"))
}

/// Adds a row to those of a query, unless it has no more.
fn produce(frame: &mut Frame, position: usize) -> Result<bool> {
    if frame.shared.ctes[position].finished {
        return Ok(false);
    }
    let plan = Rc::clone(&frame.shared.plan);
    let cte = &plan.ctes[position];
    let mut producer = match frame.shared.ctes[position].producer.take() {
        Some(producer) => producer,
        None => {
            let mut producer = frame.shared.operator(frame.cx, &cte.root)?;
            producer.open(frame)?;
            producer
        }
    };
    let found = producer.next(frame)?;
    let state = &mut frame.shared.ctes[position];
    state.producer = Some(producer);
    state.finished = !found;
    if found {
        state.rows.push(
            frame.cx,
            cte.columns
                .iter()
                .map(|slot| frame.slots[slot.index()].clone()),
        )?;
    }
    Ok(found)
}

/// Runs the data-modifying queries to their ends. PostgreSQL takes the last first.
pub(super) fn finish_writes(frame: &mut Frame) -> Result<()> {
    for position in (0..frame.shared.ctes.len()).rev() {
        while frame.shared.plan.ctes[position].writes && produce(frame, position)? {}
    }
    Ok(())
}

pub(super) struct With {
    pub plan: Rc<plan::With>,
    pub input: Input,
}

impl Operator for With {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        for (id, slots) in &self.plan.ctes {
            let position = position_of(frame, *id)?;
            let mut inputs = std::mem::take(&mut frame.shared.ctes[position].inputs);
            if !inputs.unchanged(frame, Some(slots)) {
                frame.shared.ctes[position] = State::new(&frame.shared.plan.ctes[position]);
                frame.mark_changed(*id);
            }
            frame.shared.ctes[position].inputs = inputs;
        }
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        self.input.next(frame)
    }
}

pub(super) struct Reader {
    plan: Rc<BufferScan>,
    rows: Origin,
    reader: SpoolReader,
    position: usize,
}

enum Origin {
    /// A position among the statement's `WITH` queries.
    Growing(usize),
    Fixed(Rc<Spool>),
}

impl Reader {
    pub fn new(plan: Rc<BufferScan>) -> Self {
        Self {
            plan,
            rows: Origin::Growing(0),
            reader: SpoolReader::default(),
            position: 0,
        }
    }
}

impl Operator for Reader {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.position = 0;
        self.rows = match self.plan.buffer {
            Buffer::Cte(id) => Origin::Growing(position_of(frame, id)?),
            Buffer::Transition => Origin::Fixed(frame.cx.host().transition_rows(&self.plan.name)?),
            Buffer::WorkTable(id) => {
                let rows = frame
                    .shared
                    .work_tables
                    .iter()
                    .find(|(known, _)| *known == id);
                Origin::Fixed(Rc::clone(
                    &rows
                        .ok_or_else(|| Error::internal("a work table was read outside its query"))?
                        .1,
                ))
            }
        };
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        let row = match &self.rows {
            Origin::Fixed(rows) if self.position < rows.len() => {
                rows.row(self.position, &mut self.reader)?
            }
            Origin::Growing(cte)
                if self.position < frame.shared.ctes[*cte].rows.len() || produce(frame, *cte)? =>
            {
                frame.shared.ctes[*cte]
                    .rows
                    .row(self.position, &mut self.reader)?
            }
            _ => return Ok(false),
        };
        for (slot, value) in self.plan.columns.iter().zip(row) {
            frame.slots[slot.index()].assign(value);
        }
        self.position += 1;
        Ok(true)
    }
}

pub(super) struct RecursiveUnion {
    plan: Rc<plan::RecursiveUnion>,
    first: Input,
    step: Input,
    stepping: bool,
    /// The rows given in this round, which the next one will read.
    round: Spool,
    /// Each row must be known to be new before the next round, so this cannot spill.
    seen: KeyMap,
    memory: Reservation,
    key: Key,
}

impl RecursiveUnion {
    pub fn new(plan: Rc<plan::RecursiveUnion>, first: Input, step: Input) -> Self {
        let round = Spool::new(plan.columns.len());
        Self {
            plan,
            first,
            step,
            stepping: false,
            round,
            seen: KeyMap::default(),
            memory: Reservation::default(),
            key: Key::default(),
        }
    }

    fn is_new(&mut self, frame: &mut Frame) -> Result<bool> {
        let Some(keys) = &self.plan.distinct_keys else {
            return Ok(true);
        };
        frame.read_key(keys, &mut self.key)?;
        self.memory.grow_to(self.seen.bytes())?;
        self.seen.insert_new(frame.cx, &self.key)
    }
}

impl Operator for RecursiveUnion {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.stepping = false;
        self.seen.clear();
        self.memory = Reservation::default();
        self.round.clear();
        self.first.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            let input = if self.stepping {
                &mut self.step
            } else {
                &mut self.first
            };
            if input.next(frame)? {
                if self.is_new(frame)? {
                    self.round
                        .push(frame.cx, frame.values(&self.plan.columns))?;
                    return Ok(true);
                }
            } else if self.round.len() == 0 {
                return Ok(false);
            } else {
                let id = self.plan.work_table;
                let rows = std::mem::replace(&mut self.round, Spool::new(self.plan.columns.len()));
                frame.shared.work_tables.retain(|(known, _)| *known != id);
                frame.shared.work_tables.push((id, Rc::new(rows)));
                frame.mark_changed(id);
                self.stepping = true;
                self.step.open(frame)?;
            }
        }
    }
}
