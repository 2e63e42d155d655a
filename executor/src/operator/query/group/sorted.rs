//! Grouping of rows whose equals are adjacent, one group at a time. Without keys, all rows are one group.

use std::mem;
use std::rc::Rc;

use lockpoint_planner::plan::Group;
use lockpoint_types::{Result, Value};

use super::groups::Groups;
use super::row::{Arguments, Keys};
use crate::operator::query::key::Key;
use crate::operator::query::{Frame, Input, Operator};

pub(super) struct SortedGroup {
    plan: Rc<Group>,
    input: Input,
    keys: Keys,
    arguments: Arguments,
    /// It holds one group.
    groups: Groups,
    group_key: Key,
    row_key: Key,
    progress: Progress,
    /// What the next group's first row has in the slots that a group's own row overwrites.
    ahead: Vec<Value>,
}

/// How far the input has been read.
#[derive(Clone, Copy)]
enum Progress {
    Unread,
    RowAhead,
    Ended,
}

impl SortedGroup {
    pub fn new(plan: Rc<Group>, input: Input) -> Self {
        Self {
            input,
            keys: Keys::new(&plan),
            arguments: Arguments::new(&plan),
            groups: Groups::new(&plan, 0),
            group_key: Key::default(),
            row_key: Key::default(),
            progress: Progress::Unread,
            ahead: Vec::new(),
            plan,
        }
    }

    /// Reads a row and its keys.
    #[inline]
    fn advance(&mut self, frame: &mut Frame) -> Result<bool> {
        if !self.input.next(frame)? {
            return Ok(false);
        }
        if !self.plan.keys.is_empty() {
            self.keys.compute(frame, &self.plan)?;
            self.keys
                .read(frame, &self.plan, &self.plan.sets[0], &mut self.row_key);
        }
        Ok(true)
    }
}

impl Operator for SortedGroup {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.progress = Progress::Unread;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let has_keys = !self.plan.sets[0].is_empty();
        let mut has_row = match self.progress {
            Progress::Unread => self.advance(frame)?,
            Progress::RowAhead => {
                frame.move_in(&self.groups.kept, &mut self.ahead);
                true
            }
            Progress::Ended => return Ok(false),
        };
        // The empty set has its one group even if there are no rows.
        if !has_row && has_keys {
            return Ok(false);
        }
        self.groups.clear();
        let group = self.groups.start(frame)?;
        mem::swap(&mut self.group_key, &mut self.row_key);
        self.progress = Progress::Ended;
        while has_row {
            self.arguments.read(frame, &self.plan)?;
            self.groups
                .add(frame, group, &self.arguments.places, &self.arguments.values)?;
            has_row = self.advance(frame)?;
            if has_row && has_keys && self.row_key != self.group_key {
                frame.save(&self.groups.kept, &mut self.ahead);
                self.progress = Progress::RowAhead;
                break;
            }
        }
        self.groups.give(frame, group).map(|()| true)
    }
}
