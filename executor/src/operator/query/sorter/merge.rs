//! Sorted runs on tapes, and their merge. A record is the lengths of a key and of a row, and then those.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use lockpoint_types::Result;

use crate::context::Context;
use crate::context::memory::{Tape, TapeReader, codec};

pub(super) fn write_record(cx: &Context, tape: &mut Tape, key: &[u8], row: &[u8]) -> Result<()> {
    tape.write(
        cx,
        [codec::length_of(key)?, codec::length_of(row)?].as_flattened(),
    )?;
    tape.write(cx, key)?;
    tape.write(cx, row)
}

/// A run, and its first record that has not been given.
pub(super) struct Head {
    /// The key's first bytes, which settle most comparisons.
    prefix: u128,
    record: Vec<u8>,
    key_len: usize,
    /// Of equal keys, that of the earlier run comes first.
    run_number: usize,
    run: TapeReader,
}

impl Head {
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.record[..self.key_len]
    }

    #[inline]
    pub fn row(&self) -> &[u8] {
        &self.record[self.key_len..]
    }

    fn advance(&mut self, cx: &Context) -> Result<bool> {
        if self.run.is_at_end() {
            return Ok(false);
        }
        self.run.read(cx, 8, &mut self.record)?;
        let lengths = self.record.as_chunks().0;
        let [key_len, row_len] = [0, 1].map(|it| u32::from_le_bytes(lengths[it]) as usize);
        self.run.read(cx, key_len + row_len, &mut self.record)?;
        self.key_len = key_len;
        let mut prefix = [0; 16];
        let shared = key_len.min(prefix.len());
        prefix[..shared].copy_from_slice(&self.record[..shared]);
        self.prefix = u128::from_be_bytes(prefix);
        Ok(true)
    }
}

/// Reversed, so that the top of a heap is the least.
impl Ord for Head {
    #[inline]
    fn cmp(&self, other: &Head) -> Ordering {
        other
            .prefix
            .cmp(&self.prefix)
            .then_with(|| other.key().cmp(self.key()))
            .then(other.run_number.cmp(&self.run_number))
    }
}

impl PartialOrd for Head {
    #[inline]
    fn partial_cmp(&self, other: &Head) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Head) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}

pub(super) struct Merge(BinaryHeap<Box<Head>>);

impl Merge {
    /// Merges neighbouring runs into longer ones until no more than `fan_in` are left, and starts on those.
    pub fn of(cx: &Context, mut runs: Vec<TapeReader>, fan_in: usize) -> Result<Merge> {
        while runs.len() > fan_in {
            let mut unmerged = runs.into_iter();
            runs = Vec::new();
            while unmerged.len() > 1 && runs.len() + unmerged.len() > fan_in {
                let surplus = runs.len() + unmerged.len() - fan_in;
                let merge = Merge::start(cx, unmerged.by_ref().take(fan_in.min(surplus + 1)))?;
                runs.push(merge.into_run(cx)?);
            }
            runs.extend(unmerged);
        }
        Merge::start(cx, runs)
    }

    fn start(cx: &Context, runs: impl IntoIterator<Item = TapeReader>) -> Result<Merge> {
        let mut heads = BinaryHeap::new();
        for (run_number, run) in runs.into_iter().enumerate() {
            let mut head = Box::new(Head {
                prefix: 0,
                record: Vec::new(),
                key_len: 0,
                run_number,
                run,
            });
            if head.advance(cx)? {
                heads.push(head);
            }
        }
        Ok(Merge(heads))
    }

    fn into_run(mut self, cx: &Context) -> Result<TapeReader> {
        let mut tape = Tape::new(cx)?;
        while let Some(head) = self.first() {
            write_record(cx, &mut tape, head.key(), head.row())?;
            self.advance(cx)?;
        }
        tape.into_reader(cx)
    }

    #[inline]
    pub fn first(&self) -> Option<&Head> {
        self.0.peek().map(Box::as_ref)
    }

    pub fn advance(&mut self, cx: &Context) -> Result<()> {
        if let Some(mut head) = self.0.peek_mut()
            && !head.advance(cx)?
        {
            PeekMut::pop(head);
        }
        Ok(())
    }
}
