//! The part of a map that is an array, indexed by key. Ids are mostly close together, and are mostly met in order. An
//! array of them is a fraction of a hash table's size, and keeps that order, so it misses the cache far less often.

use std::mem;
use std::ops::Range;

use lockpoint_types::Result;

use crate::context::Context;
use crate::context::memory::discard;

const ABSENT: u32 = u32::MAX;

/// So many places are filled or copied between two chances for other sessions.
const STEP_PLACES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Dense {
    first_key: i64,
    numbers: Vec<u32>,
}

impl Dense {
    pub fn keys(&self) -> Range<i64> {
        self.first_key..self.first_key + self.numbers.len() as i64
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        size_of_val(&self.numbers[..])
    }

    /// None if the array does not cover the key.
    #[inline]
    pub fn find(&self, key: i64) -> Option<Option<usize>> {
        let number = *self.numbers.get((key - self.first_key) as usize)?;
        Some((number != ABSENT).then_some(number as usize))
    }

    /// Returns false if the array does not cover the key.
    #[inline]
    pub fn insert(&mut self, key: i64, number: u32) -> bool {
        let place = self.numbers.get_mut((key - self.first_key) as usize);
        place.map(|place| *place = number).is_some()
    }

    /// A copy that covers `keys`, which must include all that this one covers.
    pub fn widened(&self, cx: &Context, keys: Range<i64>) -> Result<Dense> {
        let length = (keys.end - keys.start) as usize;
        let mut numbers = Vec::with_capacity(length);
        while numbers.len() < length {
            numbers.resize(length.min(numbers.len() + STEP_PLACES), ABSENT);
            cx.check_interrupts_after(size_of_val(&numbers[..]))?;
        }
        let mut start = (self.first_key - keys.start) as usize;
        for step in self.numbers.chunks(STEP_PLACES) {
            numbers[start..][..step.len()].copy_from_slice(step);
            start += step.len();
            cx.check_interrupts_after(size_of_val(step))?;
        }
        Ok(Dense {
            first_key: keys.start,
            numbers,
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (i64, usize)> {
        let places = self.keys().zip(&self.numbers);
        places.filter_map(|(key, number)| (*number != ABSENT).then_some((key, *number as usize)))
    }
}

impl Drop for Dense {
    fn drop(&mut self) {
        let bytes = self.bytes();
        discard(mem::take(&mut self.numbers), bytes);
    }
}
