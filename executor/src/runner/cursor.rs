//! A position in the rows of a query. Plans run forwards only, so moving back reads rows that were kept.

use std::collections::VecDeque;

use lockpoint_planner::ast::FetchDirection;
use lockpoint_types::{Error, Result, Value, error};

use super::{RowSink, Runner};
use crate::context::{Spool, SpoolReader};
use crate::operator::query::Execution;

/// What a cursor declared with neither `SCROLL` nor `NO SCROLL` keeps, so that a long scan stays in bounded memory.
const RECENT_BYTES: usize = 8 << 20;

pub(super) struct Cursor {
    /// `None` once it has given its last row.
    execution: Option<Execution>,
    scroll: Option<bool>,
    /// The rows that may be forgotten once it has moved past them.
    recent: VecDeque<Vec<Value>>,
    recent_bytes: usize,
    /// The rows after those, which stay for as long as the cursor does. None until there is one.
    stored: Option<Spool>,
    reader: SpoolReader,
    /// How many rows precede the recent ones.
    forgotten: i64,
    /// 0 before the first row, `n` on the `n`th, and one more than their number after the last.
    position: i64,
}

fn row_bytes(row: &[Value]) -> usize {
    size_of::<Vec<Value>>() + size_of_val(row) + row.iter().map(Value::heap_size).sum::<usize>()
}

fn store(runner: &Runner, stored: &mut Option<Spool>, row: &[Value]) -> Result<()> {
    let rows = stored.get_or_insert_with(|| Spool::new(row.len()));
    rows.push(runner, row.iter().cloned())
}

fn forward_only() -> Error {
    error!(
        OBJECT_NOT_IN_PREREQUISITE_STATE,
        "cursor can only scan forward"
    )
    .hint("Declare it with SCROLL option to enable backward scan.")
}

impl Cursor {
    /// Without an execution, the rows are those given to [`Cursor::keep`].
    pub fn new(execution: Option<Execution>, scroll: Option<bool>) -> Cursor {
        Cursor {
            execution,
            scroll,
            recent: VecDeque::new(),
            recent_bytes: 0,
            stored: None,
            reader: SpoolReader::default(),
            forgotten: 0,
            position: 0,
        }
    }

    /// The query, if it still stands on the row that the cursor is on.
    pub fn execution(&self) -> Option<&Execution> {
        self.execution
            .as_ref()
            .filter(|_| self.position == self.produced())
    }

    fn produced(&self) -> i64 {
        self.forgotten + (self.recent.len() + self.stored.as_ref().map_or(0, Spool::len)) as i64
    }

    pub fn is_on_row(&self) -> bool {
        (1..=self.produced()).contains(&self.position)
    }

    pub fn keep(&mut self, runner: &Runner, row: &[Value]) -> Result<()> {
        store(runner, &mut self.stored, row)
    }

    /// Runs the query to its next row. `must_keep` tells that the row may not be forgotten.
    fn produce(&mut self, runner: &Runner, must_keep: bool) -> Result<bool> {
        let Some(execution) = &mut self.execution else {
            return Ok(false);
        };
        match execution.next(runner)? {
            Some(row) if must_keep => store(runner, &mut self.stored, row)?,
            Some(row) => {
                self.recent_bytes += row_bytes(row);
                self.recent.push_back(row.to_vec());
                self.forget_old_rows();
            }
            None => self.execution = None,
        }
        Ok(self.execution.is_some())
    }

    /// Runs the query to its end, so that the cursor can outlive its transaction.
    pub fn materialize(&mut self, runner: &Runner) -> Result<()> {
        while self.produce(runner, true)? {}
        Ok(())
    }

    fn forget_old_rows(&mut self) {
        let budget = if self.scroll.is_none() {
            RECENT_BYTES
        } else {
            0
        };
        while self.recent_bytes > budget && self.recent.len() > 1 {
            self.recent_bytes -= self.recent.pop_front().map_or(0, |row| row_bytes(&row));
            self.forgotten += 1;
        }
    }

    /// Moves to a row, or as far towards it as there are rows, and returns it if it exists.
    fn seek(&mut self, runner: &Runner, target: i64) -> Result<Option<&[Value]>> {
        while self.produced() < target && self.produce(runner, self.scroll == Some(true))? {}
        if self.forgotten > 0 && target <= self.forgotten {
            return Err(forward_only());
        }
        self.position = target.clamp(0, self.produced() + 1);
        if !self.is_on_row() {
            return Ok(None);
        }
        let index = (self.position - self.forgotten - 1) as usize;
        match (index.checked_sub(self.recent.len()), &self.stored) {
            (Some(index), Some(stored)) => stored.row(index, &mut self.reader).map(Some),
            _ => Ok(Some(&self.recent[index])),
        }
    }

    /// Gives the rows that a `FETCH` passes over, or the one that it lands on, and returns their number.
    pub fn fetch(
        &mut self,
        runner: &Runner,
        direction: FetchDirection,
        sink: RowSink,
    ) -> Result<u64> {
        // Every form is a series of steps from some starting position.
        let (start, step, count) = match direction {
            FetchDirection::Forward(0) | FetchDirection::Backward(0) => (self.position, 0, 1),
            FetchDirection::Forward(count) => (self.position, count.signum(), count.unsigned_abs()),
            FetchDirection::Backward(count) => {
                (self.position, -count.signum(), count.unsigned_abs())
            }
            FetchDirection::Relative(offset) => (self.position, offset, 1),
            FetchDirection::Absolute(row @ 0..) => (0, row, 1),
            FetchDirection::Absolute(_) if self.scroll == Some(false) => return Err(forward_only()),
            FetchDirection::Absolute(from_end) => {
                self.seek(runner, i64::MAX)?;
                (self.position, from_end, 1)
            }
        };
        let mut target = start + step;
        if self.scroll == Some(false)
            && (target < self.position || (target == self.position && self.is_on_row()))
        {
            return Err(forward_only());
        }
        let mut fetched = 0;
        while fetched < count
            && let Some(row) = self.seek(runner, target)?
        {
            sink(row)?;
            runner.check_interrupts()?;
            fetched += 1;
            target += step;
        }
        Ok(fetched)
    }
}
