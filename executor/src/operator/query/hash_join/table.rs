//! The inner side of a hash join, in memory. Rows with one key form a chain, in the order in which they were read.

use lockpoint_planner::plan::HashJoin;
use lockpoint_types::Result;

use crate::context::memory::{Allowance, Chunked, RowBuffer};
use crate::operator::query::Frame;
use crate::operator::query::key::Key;
use crate::operator::query::key_map::KeyMap;

pub(super) struct Table {
    /// The first row of each key.
    pub keys: KeyMap,
    pub rows: RowBuffer,
    links: Chunked<Link>,
    pub allowance: Allowance,
}

#[derive(Clone, Copy)]
struct Link {
    /// Row 0 follows none, so it stands for the end.
    next: u32,
    /// In the first row of a chain, its last.
    last: u32,
}

impl Table {
    pub fn new(plan: &HashJoin) -> Table {
        Table {
            keys: KeyMap::default(),
            rows: RowBuffer::new(plan.inner_slots.len()),
            links: Chunked::new(1),
            allowance: Allowance::default(),
        }
    }

    #[inline]
    pub fn add(&mut self, frame: &Frame, plan: &HashJoin, key: &Key) -> Result<()> {
        let row = self.rows.len() as u32;
        match self.keys.find(key) {
            None => self.keys.insert(frame.cx, key, row as usize)?,
            Some(first) => {
                let last = std::mem::replace(&mut self.links.row_mut(first)[0].last, row);
                self.links.row_mut(last as usize)[0].next = row;
            }
        }
        self.links.push([Link { next: 0, last: row }]);
        self.rows.push(frame.values(&plan.inner_slots));
        Ok(())
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.keys.bytes() + self.rows.bytes() + self.links.bytes()
    }

    /// The next row with the same key.
    #[inline]
    pub fn following(&self, row: usize) -> Option<usize> {
        if self.keys.len() == self.rows.len() {
            return None;
        }
        Some(self.links.row(row)[0].next as usize).filter(|next| *next > 0)
    }
}
