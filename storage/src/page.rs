//! A slotted page: a sorted list of (key, payload) cells. Leaves and branches share the layout.
//!
//! ```text
//! 0      8       10      12           14        16
//! | LSN  | level | count | heap start | garbage | offsets ->      <- cells |
//!
//! cell: | key length u16 | payload length u16 | key | payload |
//! ```
//!
//! Numbers are little-endian. Level 0 is a leaf. A page's checksum is kept beside the pointer to
//! it (see `paging::slots`), which also exposes a write that was lost or went to the wrong place.

use std::cmp::Ordering;

use crate::Lsn;
use crate::codec::array_at;

pub const PAGE_BYTES: usize = 8192;

const LEVEL: usize = 8;
const COUNT: usize = 10;
const HEAP_START: usize = 12;
const GARBAGE: usize = 14;
const OFFSETS: usize = 16;

/// A search tries this many cells around its guess before it falls back on halving.
const GUESSES: i32 = 3;
const INTERPOLATED_CELLS_MIN: usize = 16;

const CACHE_LINE_BYTES: usize = 64;

const CELL_HEADER_BYTES: usize = 4;
/// The room for cells and their offsets.
pub(crate) const CAPACITY: usize = PAGE_BYTES - OFFSETS;
/// Any three cells fit in a page, so splitting always makes progress.
pub(crate) const FOOTPRINT_MAX: usize = CAPACITY / 3;

/// The room that a cell takes, with its offset.
pub(crate) const fn footprint(key_bytes: usize, payload_bytes: usize) -> usize {
    2 + CELL_HEADER_BYTES + key_bytes + payload_bytes
}

/// Adds a cell to a run of cells laid end to end, the form in which they travel between pages.
pub(crate) fn push_cell(cells: &mut Vec<u8>, key: &[u8], payload: [&[u8]; 2]) {
    cells.extend_from_slice(&(key.len() as u16).to_le_bytes());
    cells.extend_from_slice(&((payload[0].len() + payload[1].len()) as u16).to_le_bytes());
    for part in [key, payload[0], payload[1]] {
        cells.extend_from_slice(part);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Cell<'a> {
    pub key: &'a [u8],
    pub payload: &'a [u8],
    /// The whole cell, header included.
    pub bytes: &'a [u8],
}

impl Cell<'_> {
    /// The cell that `bytes` starts with.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Cell<'_> {
        let key_end = CELL_HEADER_BYTES + read_u16(bytes, 0);
        let bytes = &bytes[..key_end + read_u16(bytes, 2)];
        Cell {
            key: &bytes[CELL_HEADER_BYTES..key_end],
            payload: &bytes[key_end..],
            bytes,
        }
    }

    pub fn footprint(&self) -> usize {
        2 + self.bytes.len()
    }
}

#[inline]
fn read_u16(bytes: &[u8], offset: usize) -> usize {
    u16::from_le_bytes(array_at(bytes, offset)).into()
}

/// Where a cell starts in the bytes of a page.
#[inline]
pub(crate) fn cell_start(page: &[u8], index: usize) -> usize {
    read_u16(page, OFFSETS + 2 * index)
}

/// The first eight bytes of a key, padded with zeros. Keys whose heads differ are in the order of their heads.
#[inline]
fn head(key: &[u8]) -> u64 {
    match key.first_chunk() {
        Some(&bytes) => u64::from_be_bytes(bytes),
        None => key
            .iter()
            .zip((0..64).step_by(8).rev())
            .fold(0, |sum, (&byte, shift)| sum | u64::from(byte) << shift),
    }
}

/// For keys with one head. Most are row ids, which end there, and `memcmp` is then not worth its call.
#[inline]
fn compare_tails(left: &[u8], right: &[u8]) -> Ordering {
    if left.len().min(right.len()) <= 8 {
        left.len().cmp(&right.len())
    } else {
        left[8..].cmp(&right[8..])
    }
}

/// The default page has no memory yet; [`Page::bytes_mut`] allocates it.
#[derive(Default)]
pub(crate) struct Page(Box<[u8]>);

impl Page {
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        if self.0.is_empty() {
            self.0 = vec![0; PAGE_BYTES].into();
        }
        &mut self.0
    }

    /// A page whose contents are yet to be set, in the memory of `bytes` if that fits.
    pub fn in_place_of(mut bytes: Vec<u8>) -> Page {
        bytes.resize(PAGE_BYTES, 0);
        Page(bytes.into())
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into()
    }

    pub fn format(&mut self, level: u8) {
        self.bytes_mut().fill(0);
        self.0[LEVEL] = level;
        self.set(HEAP_START, PAGE_BYTES);
    }

    #[inline]
    fn get(&self, field: usize) -> usize {
        read_u16(&self.0, field)
    }

    fn set(&mut self, field: usize, value: usize) {
        self.0[field..field + 2].copy_from_slice(&(value as u16).to_le_bytes());
    }

    /// The last log record that changed the page.
    pub fn lsn(&self) -> Lsn {
        Lsn(u64::from_le_bytes(array_at(&self.0, 0)))
    }

    pub fn set_lsn(&mut self, lsn: Lsn) {
        self.0[..8].copy_from_slice(&lsn.0.to_le_bytes());
    }

    pub fn level(&self) -> u8 {
        self.0[LEVEL]
    }

    pub fn count(&self) -> usize {
        self.get(COUNT)
    }

    pub fn used(&self) -> usize {
        2 * self.count() + PAGE_BYTES - self.get(HEAP_START) - self.get(GARBAGE)
    }

    pub fn free(&self) -> usize {
        CAPACITY - self.used()
    }

    #[inline]
    pub fn cell(&self, index: usize) -> Cell<'_> {
        Cell::parse(&self.0[cell_start(&self.0, index)..])
    }

    /// The position of `key`, or else where it would be inserted.
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let mut low = 0;
        let mut high = self.count();
        let wanted = head(key);
        let (mut guess, mut guesses) = self
            .interpolate(wanted)
            .map_or((0, 0), |guess| (guess, GUESSES));
        while low < high {
            let probe = if guesses > 0 {
                guess.clamp(low, high - 1)
            } else {
                (low + high) / 2
            };
            let found = self.key(probe);
            match head(found)
                .cmp(&wanted)
                .then_with(|| compare_tails(found, key))
            {
                Ordering::Less => {
                    low = probe + 1;
                    guess = probe + 1;
                }
                Ordering::Greater => {
                    high = probe;
                    guess = probe.saturating_sub(1);
                }
                Ordering::Equal => return Ok(probe),
            }
            guesses -= 1;
        }
        Err(low)
    }

    #[inline]
    fn key(&self, index: usize) -> &[u8] {
        let start = self.get(OFFSETS + 2 * index);
        &self.0[start + CELL_HEADER_BYTES..][..self.get(start)]
    }

    /// Where a key with this head would be if the keys were evenly spread, as row ids and serial numbers are. A search
    /// costs what its cache misses do, and a good guess has three where halving has up to ten.
    #[inline]
    fn interpolate(&self, wanted: u64) -> Option<usize> {
        let last = self
            .count()
            .checked_sub(1)
            .filter(|&last| last >= INTERPOLATED_CELLS_MIN)?;
        // The first key of a branch is only a bound, and may be far from the rest.
        let start = head(self.key(1));
        let end = head(self.key(last));
        let share = wanted.saturating_sub(start) as f64
            / end.checked_sub(start).filter(|&span| span > 0)? as f64;
        Some(1 + (share.min(1.0) * (last - 1) as f64 + 0.5) as usize)
    }

    /// Brings the page into the processor's cache. These loads overlap, where those of cell after cell would each wait.
    pub fn warm(&self) {
        std::hint::black_box(
            self.0
                .iter()
                .step_by(CACHE_LINE_BYTES)
                .fold(0, |sum, byte| sum ^ byte),
        );
    }

    /// How many cells have a key below `key`.
    pub fn rank(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|index| index)
    }

    /// [`Page::rank`], for a key that is known to rank no lower than `first`, and likely to rank just there or next.
    pub fn rank_from(&self, first: usize, key: &[u8]) -> usize {
        (first..first + 2)
            .find(|&index| index >= self.count() || self.key(index) >= key)
            .unwrap_or_else(|| self.rank(key))
    }

    /// The cells from `first` on, end to end.
    pub fn cells_from(&self, first: usize) -> Vec<u8> {
        (first..self.count())
            .map(|index| self.cell(index).bytes)
            .collect::<Vec<_>>()
            .concat()
    }

    /// Inserts a cell whose payload is the two parts joined. The caller has checked that it fits.
    pub fn insert(&mut self, index: usize, key: &[u8], payload: [&[u8]; 2]) {
        let count = self.count();
        let payload_bytes = payload[0].len() + payload[1].len();
        let needed = footprint(key.len(), payload_bytes);
        assert!(
            index <= count && needed <= self.free(),
            "the cell does not fit its page"
        );
        if self.get(HEAP_START) < OFFSETS + 2 * count + needed {
            self.compact();
        }
        let start = self.get(HEAP_START) - (needed - 2);
        self.set(start, key.len());
        self.set(start + 2, payload_bytes);
        self.fill(start + CELL_HEADER_BYTES, &[key, payload[0], payload[1]]);
        self.0.copy_within(
            OFFSETS + 2 * index..OFFSETS + 2 * count,
            OFFSETS + 2 * index + 2,
        );
        self.set(OFFSETS + 2 * index, start);
        self.set(HEAP_START, start);
        self.set(COUNT, count + 1);
    }

    /// Replaces the payload of the cell at `index`, whose key is `key`.
    pub fn replace(&mut self, index: usize, key: &[u8], payload: [&[u8]; 2]) {
        let payload_bytes = payload[0].len() + payload[1].len();
        let Some(slack) = self.cell(index).payload.len().checked_sub(payload_bytes) else {
            self.remove(index);
            return self.insert(index, key, payload);
        };
        let start = self.get(OFFSETS + 2 * index);
        self.set(start + 2, payload_bytes);
        self.fill(start + CELL_HEADER_BYTES + key.len(), &payload);
        self.set(GARBAGE, self.get(GARBAGE) + slack);
    }

    pub fn remove(&mut self, index: usize) {
        let count = self.count();
        self.set(GARBAGE, self.get(GARBAGE) + self.cell(index).bytes.len());
        self.0.copy_within(
            OFFSETS + 2 * index + 2..OFFSETS + 2 * count,
            OFFSETS + 2 * index,
        );
        self.set(COUNT, count - 1);
    }

    pub fn truncate(&mut self, count: usize) {
        for index in (count..self.count()).rev() {
            self.remove(index);
        }
    }

    /// Adds a run of cells after the last.
    pub fn append(&mut self, mut cells: &[u8]) {
        while !cells.is_empty() {
            let cell = Cell::parse(cells);
            self.insert(self.count(), cell.key, [cell.payload, &[]]);
            cells = &cells[cell.bytes.len()..];
        }
    }

    fn fill(&mut self, mut offset: usize, parts: &[&[u8]]) {
        for part in parts {
            self.0[offset..offset + part.len()].copy_from_slice(part);
            offset += part.len();
        }
    }

    fn compact(&mut self) {
        let old: [u8; PAGE_BYTES] = array_at(&self.0, 0);
        let mut start = PAGE_BYTES;
        for field in (0..self.count()).map(|index| OFFSETS + 2 * index) {
            let cell = Cell::parse(&old[self.get(field)..]).bytes;
            start -= cell.len();
            self.fill(start, &[cell]);
            self.set(field, start);
        }
        self.set(HEAP_START, start);
        self.set(GARBAGE, 0);
    }
}
