//! A stable sort of rows by keys of bytes, which spills sorted runs and merges them.
//!
//! It is also how hash tables spill: what a table has no room for is sorted by its key, and then dealt with a key at a
//! time. That needs no partitions to be chosen, and no skew can defeat it.

mod merge;
mod order;

use std::mem;

use lockpoint_types::{Result, Value};

use self::merge::{Head, Merge};
use self::order::Entry;
use super::key::KeyList;
use crate::context::Context;
use crate::context::memory::{Allowance, BLOCK_BYTES, RowBuffer, Tape, TapeReader, codec, discard};

/// Dropping the rows past a bound pays only in batches.
const SURPLUS_ROWS_MIN: usize = 256;

/// Sorted rows are scattered in memory, so they are fetched this many at a time.
const PREFETCH_ROWS: usize = 32;

/// A merge may take as much memory as a run did, or else this much.
const MERGE_BYTES_MIN: usize = 1 << 20;

/// Rows are pushed, then sorted, and then read one at a time. No key may be a prefix of another.
pub(super) struct Sorter {
    keys: KeyList,
    rows: RowBuffer,
    allowance: Allowance,
    /// How many rows will be read at most.
    bound: usize,
    /// Once `bound` rows are known to come no later than this key, none that does not come before it is kept.
    cutoff: Option<Vec<u8>>,
    order: Vec<Entry>,
    position: usize,
    spilled: Option<Box<Spilled>>,
}

#[derive(Default)]
struct Spilled {
    runs: Vec<TapeReader>,
    run_bytes_max: usize,
    record_bytes_max: usize,
    merge: Option<Merge>,
    row: Vec<Value>,
}

impl Sorter {
    pub fn new(width: usize) -> Sorter {
        Sorter {
            keys: KeyList::default(),
            rows: RowBuffer::new(width),
            allowance: Allowance::default(),
            bound: usize::MAX,
            cutoff: None,
            order: Vec::new(),
            position: 0,
            spilled: None,
        }
    }

    /// Starts afresh, with the same bound.
    pub fn clear(&mut self) {
        self.keys.clear();
        self.rows.clear();
        self.allowance = Allowance::default();
        self.cutoff = None;
        self.clear_order();
        self.spilled = None;
    }

    fn clear_order(&mut self) {
        let bytes = size_of_val(&self.order[..]);
        if bytes > BLOCK_BYTES {
            discard(mem::take(&mut self.order), bytes);
        }
        self.order.clear();
        self.position = 0;
    }

    pub fn set_bound(&mut self, rows: usize) {
        self.bound = rows.max(1);
    }

    /// Whether every key that starts with these bytes is past the bound.
    #[inline]
    pub fn excludes(&self, start: &[u8]) -> bool {
        self.cutoff
            .as_ref()
            .is_some_and(|cutoff| start > &cutoff[..cutoff.len().min(start.len())])
    }

    #[inline]
    pub fn push(
        &mut self,
        cx: &Context,
        key: &[u8],
        row: impl IntoIterator<Item = Value>,
    ) -> Result<()> {
        if self.cutoff.as_deref().is_some_and(|cutoff| key >= cutoff) {
            return Ok(());
        }
        self.keys.push(key);
        self.rows.push(row);
        if self.rows.len() / 2 >= self.bound.max(SURPLUS_ROWS_MIN) {
            self.drop_surplus(cx)?;
        }
        if self.allowance.is_exceeded(cx, self.bytes()) {
            self.make_room(cx)?;
        }
        cx.check_interrupts_after(key.len())
    }

    #[inline]
    fn bytes(&self) -> usize {
        self.keys.bytes() + self.rows.bytes() + self.rows.len() * size_of::<Entry>()
    }

    #[cold]
    fn make_room(&mut self, cx: &Context) -> Result<()> {
        if self.rows.len() / 2 >= self.bound {
            self.drop_surplus(cx)
        } else {
            self.write_run(cx)
        }
    }

    /// Sorts what is in memory, and forgets the order of what is past the bound.
    fn arrange(&mut self, cx: &Context) -> Result<()> {
        order::arrange(cx, &self.keys, &mut self.order)?;
        if self.order.len() > self.bound {
            self.order.truncate(self.bound);
            self.cutoff = self
                .order
                .last()
                .map(|last| self.keys.get(last.number()).to_vec());
        }
        Ok(())
    }

    #[cold]
    fn drop_surplus(&mut self, cx: &Context) -> Result<()> {
        self.arrange(cx)?;
        let width = self.rows.width();
        let keys = mem::take(&mut self.keys);
        let mut rows = mem::replace(&mut self.rows, RowBuffer::new(width));
        for entry in &self.order {
            cx.check_interrupts()?;
            self.keys.push(keys.get(entry.number()));
            self.rows
                .push(rows.row_mut(entry.number()).iter_mut().map(mem::take));
        }
        self.allowance = Allowance::default();
        Ok(())
    }

    fn write_run(&mut self, cx: &Context) -> Result<()> {
        self.arrange(cx)?;
        let run_bytes = self.bytes();
        let spilled = self.spilled.get_or_insert_default();
        spilled.run_bytes_max = spilled.run_bytes_max.max(run_bytes);
        let mut tape = Tape::new(cx)?;
        let mut row = Vec::new();
        for (position, entry) in self.order.iter().enumerate() {
            prefetch(&self.rows, &self.order, position);
            let key = self.keys.get(entry.number());
            row.clear();
            codec::encode(self.rows.row(entry.number()), &mut row);
            spilled.record_bytes_max = spilled.record_bytes_max.max(key.len() + row.len());
            merge::write_record(cx, &mut tape, key, &row)?;
        }
        spilled.runs.push(tape.into_reader(cx)?);
        self.keys.free(cx)?;
        self.order = Vec::new();
        self.allowance = Allowance::default();
        self.rows.free(cx)
    }

    /// Ends the pushing, and makes the first row the current one.
    pub fn sort(&mut self, cx: &Context) -> Result<()> {
        if self.spilled.is_some() {
            self.write_run(cx)?;
        }
        let Some(spilled) = &mut self.spilled else {
            return self.arrange(cx);
        };
        let bytes_per_run = BLOCK_BYTES + spilled.record_bytes_max;
        let fan_in = (spilled.run_bytes_max.max(MERGE_BYTES_MIN) / bytes_per_run).max(2);
        spilled.merge = Some(Merge::of(cx, mem::take(&mut spilled.runs), fan_in)?);
        spilled.row.resize(self.rows.width(), Value::Null);
        Ok(())
    }

    #[inline]
    pub fn has_row(&self) -> bool {
        match &self.spilled {
            None => self.position < self.order.len(),
            Some(spilled) => spilled
                .merge
                .as_ref()
                .is_some_and(|merge| merge.first().is_some()),
        }
    }

    /// That of the current row. None after the last.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        match &self.spilled {
            None => Some(self.keys.get(self.order.get(self.position)?.number())),
            Some(spilled) => spilled.merge.as_ref()?.first().map(Head::key),
        }
    }

    /// The current row, which must exist. The caller may take its values.
    #[inline]
    pub fn row(&mut self) -> Result<&mut [Value]> {
        let Some(spilled) = &mut self.spilled else {
            prefetch(&self.rows, &self.order, self.position);
            return Ok(self.rows.row_mut(self.order[self.position].number()));
        };
        let head = spilled.merge.as_ref().and_then(Merge::first);
        codec::decode(head.expect("a row is current").row(), &mut spilled.row)?;
        Ok(&mut spilled.row)
    }

    #[inline]
    pub fn advance(&mut self, cx: &Context) -> Result<()> {
        self.position += 1;
        if let Some(merge) = self
            .spilled
            .as_mut()
            .and_then(|spilled| spilled.merge.as_mut())
        {
            merge.advance(cx)?;
        }
        cx.check_interrupts()
    }

    /// Passes over the rows that have this key.
    pub fn skip(&mut self, cx: &Context, key: &[u8]) -> Result<()> {
        while self.key() == Some(key) {
            self.advance(cx)?;
        }
        Ok(())
    }
}

#[inline]
fn prefetch(rows: &RowBuffer, order: &[Entry], position: usize) {
    if position.is_multiple_of(PREFETCH_ROWS) && order.len() > PREFETCH_ROWS {
        rows.prefetch(
            order[position..]
                .iter()
                .take(PREFETCH_ROWS)
                .map(|entry| entry.number()),
        );
    }
}

impl Drop for Sorter {
    fn drop(&mut self) {
        self.clear_order();
    }
}
