//! An aggregate over a range of rows that slides forward, in constant time for each row on average.
//!
//! The range is cut in two. For each row of the front part there is the summary of that row and the rest of the part, so
//! the start can move without anything being subtracted. The back part has one summary, which grows as the end moves. When
//! the start passes the cut, the whole range becomes the front.

use std::ops::Range;

use lockpoint_types::{Accumulator, Result, Summary};

use super::Feed;
use crate::context::memory::Chunked;
use crate::context::{Reservation, SpoolReader};

pub(super) struct Sliding {
    empty: Summary,
    front: Chunked<Summary>,
    front_rows: Range<usize>,
    back: Summary,
    back_end: usize,
    memory: Reservation,
    reader: SpoolReader,
}

impl Sliding {
    pub fn new(empty: &Summary) -> Sliding {
        Sliding {
            empty: empty.clone(),
            front: Chunked::new(1),
            front_rows: 0..0,
            back: empty.clone(),
            back_end: 0,
            memory: Reservation::default(),
            reader: SpoolReader::default(),
        }
    }

    pub fn reset(&mut self) {
        self.start_at(0);
    }

    fn start_at(&mut self, row: usize) {
        self.front.clear();
        self.front_rows = row..row;
        self.back = self.empty.clone();
        self.back_end = row;
        self.memory = Reservation::default();
    }

    /// Moves to `rows`, and merges their summary into `total`.
    pub fn add_to(&mut self, feed: Feed, rows: Range<usize>, total: &mut Summary) -> Result<()> {
        let call = feed.function.with(&[]);
        if rows.start < self.front_rows.start
            || rows.start > self.front_rows.end
            || rows.end < self.back_end
        {
            self.build_front(feed, rows.clone())?;
        }
        for row in self.back_end..rows.end {
            add_row(feed, row, &mut self.reader, &mut self.back)?;
        }
        self.back_end = rows.end;
        if self.front_rows.contains(&rows.start) {
            total.merge(
                &self.front.row(rows.start - self.front_rows.start)[0],
                &call,
            )?;
        }
        total.merge(&self.back, &call)
    }

    fn build_front(&mut self, feed: Feed, rows: Range<usize>) -> Result<()> {
        self.start_at(rows.end);
        self.front_rows = rows.clone();
        for row in rows {
            let mut summary = self.empty.clone();
            add_row(feed, row, &mut self.reader, &mut summary)?;
            self.memory
                .grow(size_of::<Summary>() + summary.heap_size())?;
            self.front.push([summary]);
        }
        let call = feed.function.with(&[]);
        for later in (1..self.front.len()).rev() {
            feed.function.cx.check_interrupts()?;
            let rest = self.front.row(later)[0].clone();
            self.front.row_mut(later - 1)[0].merge(&rest, &call)?;
        }
        Ok(())
    }
}

fn add_row(feed: Feed, row: usize, reader: &mut SpoolReader, summary: &mut Summary) -> Result<()> {
    match feed.args(row, reader)? {
        Some(args) if !summary.add_quickly(args) => feed.function.accumulate(summary, args),
        _ => Ok(()),
    }
}
