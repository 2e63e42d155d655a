//! The hash join. If the inner side does not fit in memory, both sides are sorted by their keys instead.

mod spilled;
mod table;

use std::rc::Rc;

use lockpoint_planner::plan::{self, JoinType, Node};
use lockpoint_types::{Result, Value};

use self::spilled::SpilledJoin;
use self::table::Table;
use super::frame::Inputs;
use super::key::Key;
use super::nested_loop::settle;
use super::{Frame, Input, Operator};

pub(super) struct HashJoin {
    plan: Rc<plan::HashJoin>,
    outer: Input,
    inner: Input,
    inputs: Inputs,
    /// It may outlast a reopening.
    table: Option<Box<Table>>,
    phase: Phase,
    key: Key,
    /// As in the nested loop.
    matched: Option<bool>,
    /// The next inner row to try against the outer row.
    candidate: Option<usize>,
    joined: Joined,
}

enum Phase {
    Opened,
    /// The slots hold an outer row that has not been looked up.
    RowAhead,
    Probing,
    /// The outer rows have run out, and this is the next inner row to look at.
    Leftovers(usize),
    Spilled(Box<SpilledJoin>),
}

/// Which inner rows have had a match. It is empty unless the type of join asks that.
#[derive(Default)]
struct Joined(Vec<bool>);

impl Joined {
    fn reset(&mut self, join: JoinType, rows: usize) {
        self.0.clear();
        if gives_unmatched_inner(join) || join == JoinType::RightSemi {
            self.0.resize(rows, false);
        }
    }

    /// Puts an inner row beside the outer, and tells whether they make a match that counts.
    #[inline]
    fn try_pair(
        &mut self,
        frame: &mut Frame,
        plan: &plan::HashJoin,
        number: usize,
        row: &[Value],
    ) -> Result<bool> {
        let joined = self.0.get_mut(number);
        let counts_once = matches!(plan.join, JoinType::RightSemi | JoinType::RightAnti);
        if counts_once && joined.as_deref() == Some(&true) {
            return Ok(false);
        }
        frame.restore(&plan.inner_slots, row);
        let is_match = frame.holds(&plan.condition)?;
        if let Some(joined) = joined {
            *joined |= is_match;
        }
        Ok(is_match)
    }

    /// The first row from `start` on that the join gives because it has had no match.
    fn next_leftover(&self, join: JoinType, start: usize) -> Option<usize> {
        if !gives_unmatched_inner(join) {
            return None;
        }
        (start..self.0.len()).find(|row| !self.0[*row])
    }
}

impl HashJoin {
    pub fn new(plan: Rc<plan::HashJoin>, outer: Input, inner: Input) -> Self {
        Self {
            plan,
            outer,
            inner,
            inputs: Inputs::default(),
            table: None,
            phase: Phase::Opened,
            key: Key::default(),
            matched: None,
            candidate: None,
            joined: Joined::default(),
        }
    }

    /// Reads the inner side, unless that has been done or the outer is found empty.
    #[inline(never)]
    fn start(&mut self, frame: &mut Frame) -> Result<Phase> {
        let join = self.plan.join;
        let looks_ahead = self.table.is_none()
            && !gives_unmatched_inner(join)
            && (gives_unmatched_outer(join) || starts_at_once(&self.plan.outer));
        if looks_ahead && !self.outer.next(frame)? {
            return Ok(Phase::Leftovers(0));
        }
        let table = match self.table.take() {
            Some(table) => table,
            None => {
                let mut table = Box::new(Table::new(&self.plan));
                if !self.fill(frame, &mut table)? {
                    let mut spilled = Box::new(SpilledJoin::new(Rc::clone(&self.plan)));
                    spilled.read_inner(frame, *table, &mut self.inner)?;
                    spilled.read_outer(frame, &mut self.outer, looks_ahead)?;
                    return Ok(Phase::Spilled(spilled));
                }
                table
            }
        };
        let rows = self.table.insert(table).rows.len();
        self.joined.reset(join, rows);
        Ok(if rows == 0 && !gives_unmatched_outer(join) {
            Phase::Leftovers(0)
        } else if looks_ahead {
            Phase::RowAhead
        } else {
            Phase::Probing
        })
    }

    /// Returns false if it stopped for want of memory.
    fn fill(&mut self, frame: &mut Frame, table: &mut Table) -> Result<bool> {
        let plan = &*self.plan;
        // A semi or anti join that asks only for equal keys needs one row of each.
        let needs_one_row =
            plan.condition.is_none() && matches!(plan.join, JoinType::Semi | JoinType::Anti);
        self.inner.open(frame)?;
        while self.inner.next(frame)? {
            let has_null = frame.read_key(&plan.inner_keys, &mut self.key)?;
            if has_null && !gives_unmatched_inner(plan.join)
                || needs_one_row && table.keys.find(&self.key).is_some()
            {
                continue;
            }
            table.add(frame, plan, &self.key)?;
            if table.allowance.is_exceeded(frame.cx, table.bytes()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns false once the outer rows have run out.
    #[inline]
    fn probe(&mut self, frame: &mut Frame, mut has_row: bool) -> Result<bool> {
        let plan = &*self.plan;
        let Some(table) = &self.table else {
            return Ok(false);
        };
        loop {
            if self.matched.is_none() {
                if !std::mem::take(&mut has_row) && !self.outer.next(frame)? {
                    return Ok(false);
                }
                let has_null = frame.read_key(&plan.outer_keys, &mut self.key)?;
                self.candidate = table.keys.find(&self.key).filter(|_| !has_null);
            }
            let mut found = false;
            while !found && let Some(row) = self.candidate {
                frame.cx.check_interrupts()?;
                self.candidate = table.following(row);
                found = self
                    .joined
                    .try_pair(frame, plan, row, table.rows.row(row))?;
            }
            if settle(plan.join, found, &mut self.matched) {
                if !found {
                    frame.clear(&plan.inner_slots);
                } else if self.candidate.is_none() {
                    self.matched = None;
                }
                return Ok(true);
            }
        }
    }

    fn next_leftover(&mut self, frame: &mut Frame, start: usize) -> Result<bool> {
        frame.cx.check_interrupts()?;
        let (Some(table), Some(row)) = (
            &self.table,
            self.joined.next_leftover(self.plan.join, start),
        ) else {
            return Ok(false);
        };
        self.phase = Phase::Leftovers(row + 1);
        frame.clear(&self.plan.outer_slots);
        frame.restore(&self.plan.inner_slots, table.rows.row(row));
        Ok(true)
    }
}

impl Operator for HashJoin {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        if !self
            .inputs
            .unchanged(frame, self.plan.inner_inputs.as_deref())
        {
            self.table = None;
        }
        self.matched = None;
        self.phase = Phase::Opened;
        self.outer.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            let has_row = match &mut self.phase {
                Phase::Probing => false,
                Phase::RowAhead => {
                    self.phase = Phase::Probing;
                    true
                }
                Phase::Opened => {
                    self.phase = self.start(frame)?;
                    continue;
                }
                &mut Phase::Leftovers(start) => return self.next_leftover(frame, start),
                Phase::Spilled(spilled) => return spilled.next(frame),
            };
            if self.probe(frame, has_row)? {
                return Ok(true);
            }
            self.phase = Phase::Leftovers(0);
        }
    }
}

fn gives_unmatched_inner(join: JoinType) -> bool {
    matches!(join, JoinType::Right | JoinType::Full | JoinType::RightAnti)
}

fn gives_unmatched_outer(join: JoinType) -> bool {
    matches!(join, JoinType::Left | JoinType::Full | JoinType::Anti)
}

/// Whether a node gives its first row without reading all of something. If so, that row is worth asking for before
/// the hash table is built, which is needless if there is none.
fn starts_at_once(mut node: &Node) -> bool {
    loop {
        node = match node {
            Node::Filter(filter) => &filter.input,
            Node::Compute(compute) => &compute.input,
            Node::NestedLoop(join) => &join.outer,
            Node::Scan(_) | Node::SystemScan(_) | Node::Values(_) => return true,
            _ => return false,
        };
    }
}
