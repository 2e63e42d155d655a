//! Sorting keys in memory, in steps short enough to give way between.
//!
//! What is sorted is one integer for each key: twelve of its bytes, and then its number. So no comparison follows a
//! pointer, and equal keys keep their order. Keys that agree in those bytes are then sorted by their next twelve.

use std::ops::Range;

use lockpoint_types::Result;

use crate::context::Context;
use crate::operator::query::key::KeyList;

const WINDOW_BYTES: usize = 12;

/// So many are sorted in about a time slice.
const STEP_ENTRIES: usize = 1 << 16;

/// So few are quicker compared whole than a window at a time.
const FEW_ENTRIES: usize = 4;

const PIVOT_SAMPLES: usize = 63;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry(u128);

impl Entry {
    /// Padding is harmless, because no key is a prefix of another.
    #[inline]
    fn new(rest_of_key: &[u8], number: usize) -> Entry {
        let mut bytes = [0; 16];
        match rest_of_key.first_chunk::<WINDOW_BYTES>() {
            Some(window) => bytes[..WINDOW_BYTES].copy_from_slice(window),
            None => bytes[..rest_of_key.len()].copy_from_slice(rest_of_key),
        }
        Entry(u128::from_be_bytes(bytes) | number as u128)
    }

    #[inline]
    pub fn number(self) -> usize {
        self.0 as u32 as usize
    }

    #[inline]
    fn window(self) -> u128 {
        self.0 >> 32
    }
}

/// Entries whose keys agree in their first `depth` bytes.
struct Tie {
    entries: Range<usize>,
    depth: usize,
}

/// Replaces the contents of `entries` with one for each key, in order.
pub(super) fn arrange(cx: &Context, keys: &KeyList, entries: &mut Vec<Entry>) -> Result<()> {
    entries.clear();
    entries.reserve_exact(keys.len());
    let mut longest = 0;
    for number in 0..keys.len() {
        cx.check_interrupts()?;
        let key = keys.get(number);
        longest = longest.max(key.len());
        entries.push(Entry::new(key, number));
    }
    sort(cx, entries)?;
    if longest <= WINDOW_BYTES {
        return Ok(());
    }
    let mut ties = Vec::new();
    find_ties(cx, keys, entries, 0..keys.len(), WINDOW_BYTES, &mut ties)?;
    while let Some(Tie {
        entries: tied,
        depth,
    }) = ties.pop()
    {
        for entry in &mut entries[tied.clone()] {
            cx.check_interrupts()?;
            *entry = Entry::new(&keys.get(entry.number())[depth..], entry.number());
        }
        sort(cx, &mut entries[tied.clone()])?;
        find_ties(cx, keys, entries, tied, depth + WINDOW_BYTES, &mut ties)?;
    }
    Ok(())
}

/// Among entries that are sorted by their keys' first `depth` bytes, settles the small ties and lists the others.
fn find_ties(
    cx: &Context,
    keys: &KeyList,
    entries: &mut [Entry],
    sorted: Range<usize>,
    depth: usize,
    ties: &mut Vec<Tie>,
) -> Result<()> {
    let mut start = sorted.start;
    for end in sorted.start + 1..=sorted.end {
        cx.check_interrupts()?;
        if end < sorted.end && entries[end].window() == entries[start].window() {
            continue;
        }
        let tied = &mut entries[start..end];
        if tied.len() > 1 && keys.get(tied[0].number()).len() > depth {
            if tied.len() <= FEW_ENTRIES {
                tied.sort_by_key(|entry| &keys.get(entry.number())[depth..]);
            } else {
                ties.push(Tie {
                    entries: start..end,
                    depth,
                });
            }
        }
        start = end;
    }
    Ok(())
}

/// Quicksort, down to pieces that the standard library's sort takes in one step. No two entries are equal.
fn sort(cx: &Context, mut entries: &mut [Entry]) -> Result<()> {
    while entries.len() > STEP_ENTRIES {
        if is_sorted(cx, entries)? {
            return Ok(());
        }
        let boundary = partition(cx, entries)?;
        let (low, high) = entries.split_at_mut(boundary);
        let (smaller, larger) = if low.len() < high.len() {
            (low, high)
        } else {
            (high, low)
        };
        sort(cx, smaller)?;
        entries = larger;
    }
    entries.sort_unstable();
    cx.check_interrupts_after(size_of_val(entries))
}

fn is_sorted(cx: &Context, entries: &[Entry]) -> Result<bool> {
    for start in (0..entries.len()).step_by(STEP_ENTRIES) {
        let step = &entries[start.saturating_sub(1)..entries.len().min(start + STEP_ENTRIES)];
        if !step.is_sorted() {
            return Ok(false);
        }
        cx.check_interrupts_after(size_of_val(step))?;
    }
    Ok(true)
}

/// Moves about the lower half to the front, and returns its length. Neither part is empty.
fn partition(cx: &Context, entries: &mut [Entry]) -> Result<usize> {
    let stride = entries.len() / PIVOT_SAMPLES;
    let mut samples: [Entry; PIVOT_SAMPLES] =
        std::array::from_fn(|sample| entries[sample * stride]);
    let pivot = *samples.select_nth_unstable(PIVOT_SAMPLES / 2).1;
    let mut boundary = 0;
    for start in (0..entries.len()).step_by(STEP_ENTRIES) {
        for position in start..entries.len().min(start + STEP_ENTRIES) {
            // Swapping every entry spares a branch that could not be predicted.
            let is_low = entries[position] < pivot;
            entries.swap(boundary, position);
            boundary += usize::from(is_low);
        }
        cx.check_interrupts_after(STEP_ENTRIES * size_of::<Entry>())?;
    }
    Ok(boundary)
}
