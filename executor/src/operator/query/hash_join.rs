//! The hash join. Rows with one key form a chain, in the order in which they were read.

use std::rc::Rc;

use lockpoint_planner::plan::{self, JoinType};
use lockpoint_types::{Result, Value};

use super::frame::Inputs;
use super::nested_loop::settle;
use super::{Frame, Input, Operator};
use crate::context::{KeySet, RowBuffer};

pub(super) struct HashJoin {
    plan: Rc<plan::HashJoin>,
    outer: Input,
    inner: Input,
    inputs: Inputs,
    table: Option<Table>,
    key: Vec<Value>,
    /// As in the nested loop.
    matched: Option<bool>,
    /// The next inner row to try against the outer row.
    candidate: Option<usize>,
    /// Under a full join, once the outer rows have run out: the next inner row to look at.
    leftover: Option<usize>,
}

struct Table {
    keys: KeySet,
    /// The first and last row of each key.
    chains: Vec<(usize, usize)>,
    rows: RowBuffer,
    following: Vec<Option<usize>>,
    /// Kept only under a full join.
    joined: Vec<bool>,
}

impl HashJoin {
    pub fn new(plan: Rc<plan::HashJoin>, outer: Input, inner: Input) -> Self {
        let inputs = Inputs::default();
        let key = Vec::new();
        Self {
            plan,
            outer,
            inner,
            inputs,
            table: None,
            key,
            matched: None,
            candidate: None,
            leftover: None,
        }
    }

    fn build(&mut self, frame: &mut Frame) -> Result<Table> {
        let plan = &self.plan;
        let keys = KeySet::new(plan.inner_keys.len());
        let rows = RowBuffer::new(plan.inner_slots.len());
        let mut table = Table {
            keys,
            rows,
            chains: Vec::new(),
            following: Vec::new(),
            joined: Vec::new(),
        };
        self.inner.open(frame)?;
        while self.inner.next(frame)? {
            frame.eval_all(&plan.inner_keys, &mut self.key)?;
            let row = table.rows.len();
            if !self.key.iter().any(Value::is_null) {
                match table.keys.insert(&self.key)? {
                    (_, true) => table.chains.push((row, row)),
                    (chain, false) => {
                        table.following[std::mem::replace(&mut table.chains[chain].1, row)] =
                            Some(row)
                    }
                }
            } else if !gives_unmatched_inner(plan.join) {
                continue;
            }
            table.rows.push(frame.values(&plan.inner_slots))?;
            table.following.push(None);
        }
        table.joined.resize(
            if gives_unmatched_inner(plan.join) || plan.join == JoinType::RightSemi {
                table.rows.len()
            } else {
                0
            },
            false,
        );
        Ok(table)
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
        if let Some(table) = &mut self.table {
            table.joined.fill(false);
        }
        self.matched = None;
        self.leftover = None;
        self.outer.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.table.is_none() {
            self.table = Some(self.build(frame)?);
        }
        let (plan, Some(table)) = (&self.plan, &mut self.table) else {
            return Ok(false);
        };
        if table.rows.len() == 0
            && !matches!(plan.join, JoinType::Left | JoinType::Full | JoinType::Anti)
        {
            return Ok(false);
        }
        while self.leftover.is_none() {
            if self.matched.is_none() {
                if !self.outer.next(frame)? {
                    self.leftover = Some(0);
                    break;
                }
                self.candidate = table
                    .keys
                    .find(frame.operands(&plan.outer_keys, &mut self.key)?)
                    .map(|chain| table.chains[chain].0);
            }
            let mut found = false;
            while let Some(row) = self.candidate.filter(|_| !found) {
                frame.cx.check_interrupts()?;
                self.candidate = table.following[row];
                if matches!(plan.join, JoinType::RightSemi | JoinType::RightAnti)
                    && table.joined[row]
                {
                    continue;
                }
                frame.restore(&plan.inner_slots, table.rows.row(row));
                found = frame.holds(&plan.condition)?;
                if let Some(joined) = table.joined.get_mut(row) {
                    *joined |= found;
                }
            }
            if settle(plan.join, found, &mut self.matched) {
                if !found {
                    frame.clear(&plan.inner_slots);
                }
                return Ok(true);
            }
        }
        if !gives_unmatched_inner(plan.join) {
            return Ok(false);
        }
        let Some(row) =
            (self.leftover.unwrap_or(0)..table.joined.len()).find(|row| !table.joined[*row])
        else {
            return Ok(false);
        };
        self.leftover = Some(row + 1);
        frame.clear(&plan.outer_slots);
        frame.restore(&plan.inner_slots, table.rows.row(row));
        Ok(true)
    }
}

fn gives_unmatched_inner(join: JoinType) -> bool {
    matches!(join, JoinType::Right | JoinType::Full | JoinType::RightAnti)
}
