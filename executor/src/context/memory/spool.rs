//! Rows that are kept in the order that they came, and read by number. Those that memory has no room for go to a tape.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use lockpoint_types::{Error, Result, Value, bail};

use super::{Allowance, RowBuffer, Tape, codec};
use crate::context::Context;

/// Rows on the tape are read a page at a time. A page ends with the row that takes it past this size.
const PAGE_BYTES: u64 = 8 << 10;

pub(crate) struct Spool {
    /// The first rows.
    resident: RowBuffer,
    allowance: Allowance,
    overflow: Option<Box<Overflow>>,
    len: usize,
}

/// The other rows, each behind its length.
struct Overflow {
    /// Tells a reader whether the page that it has is of this tape.
    id: u64,
    tape: Tape,
    /// Where the last row ends. If the tape is longer, a write has failed.
    end: u64,
    pages: Vec<PageStart>,
    values: Vec<Value>,
    encoded: Vec<u8>,
}

struct PageStart {
    row: usize,
    offset: u64,
}

/// The page of a [`Spool`] that was last read, and the row. Whoever reads at a place of their own should have one.
#[derive(Default)]
pub(crate) struct SpoolReader {
    overflow_id: u64,
    page: Vec<u8>,
    first_row: usize,
    /// Where the page's rows are in it.
    spans: Vec<Range<usize>>,
    /// The number of the row in `values`.
    decoded: Option<usize>,
    values: Vec<Value>,
}

impl Spool {
    pub fn new(width: usize) -> Spool {
        Spool {
            resident: RowBuffer::new(width),
            allowance: Allowance::default(),
            overflow: None,
            len: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// After a failure the row is not there, and no more can be added.
    #[inline]
    pub fn push(&mut self, cx: &Context, row: impl IntoIterator<Item = Value>) -> Result<()> {
        if let Some(overflow) = &mut self.overflow {
            overflow.push(cx, self.len, row)?;
        } else if self.allowance.is_exceeded(cx, self.resident.bytes()) {
            self.overflow
                .insert(Overflow::new(cx)?)
                .push(cx, self.len, row)?;
        } else {
            self.resident.push(row);
        }
        self.len += 1;
        Ok(())
    }

    #[inline]
    pub fn row<'a>(&'a self, index: usize, reader: &'a mut SpoolReader) -> Result<&'a [Value]> {
        match &self.overflow {
            Some(overflow) if index >= self.resident.len() => {
                reader.decode(overflow, index, self.resident.width())
            }
            _ => Ok(self.resident.row(index)),
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.resident.clear();
        self.allowance = Allowance::default();
        self.overflow = None;
        self.len = 0;
    }

    /// The first value of each row.
    pub fn into_values(self) -> impl Iterator<Item = Result<Value>> {
        let mut reader = SpoolReader::default();
        (0..self.len).map(move |index| Ok(self.row(index, &mut reader)?[0].clone()))
    }
}

impl Overflow {
    #[cold]
    fn new(cx: &Context) -> Result<Box<Overflow>> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        Ok(Box::new(Overflow {
            id: LAST_ID.fetch_add(1, Ordering::Relaxed) + 1,
            tape: Tape::new(cx)?,
            end: 0,
            pages: Vec::new(),
            values: Vec::new(),
            encoded: Vec::new(),
        }))
    }

    #[inline(never)]
    fn push(
        &mut self,
        cx: &Context,
        number: usize,
        row: impl IntoIterator<Item = Value>,
    ) -> Result<()> {
        self.values.clear();
        self.values.extend(row);
        self.encoded.clear();
        codec::encode(&self.values, &mut self.encoded);
        let offset = self.end;
        if offset != self.tape.len() {
            bail!(
                IO_ERROR,
                "cannot add to a result whose temporary file has failed"
            );
        }
        if self
            .pages
            .last()
            .is_none_or(|page| offset - page.offset >= PAGE_BYTES)
        {
            self.pages.push(PageStart {
                row: number,
                offset,
            });
        }
        self.tape.write(cx, &codec::length_of(&self.encoded)?)?;
        self.tape.write(cx, &self.encoded)?;
        self.end = self.tape.len();
        Ok(())
    }
}

impl SpoolReader {
    fn decode(&mut self, overflow: &Overflow, index: usize, width: usize) -> Result<&[Value]> {
        let held = self.first_row..self.first_row + self.spans.len();
        if self.overflow_id != overflow.id || !held.contains(&index) {
            self.load_page(overflow, index)?;
        }
        if self.decoded.take() != Some(index) {
            self.values.resize(width, Value::Null);
            let span = self.spans[index - self.first_row].clone();
            codec::decode(&self.page[span], &mut self.values)?;
        }
        self.decoded = Some(index);
        Ok(&self.values)
    }

    fn load_page(&mut self, overflow: &Overflow, index: usize) -> Result<()> {
        let next = overflow.pages.partition_point(|page| page.row <= index);
        let start = &overflow.pages[next - 1];
        let end = overflow
            .pages
            .get(next)
            .map_or(overflow.end, |page| page.offset);
        self.overflow_id = overflow.id;
        self.first_row = start.row;
        self.decoded = None;
        self.spans.clear();
        self.page.resize((end - start.offset) as usize, 0);
        overflow.tape.read_at(start.offset, &mut self.page)?;
        let mut position = 0;
        while let Some(length) = self.page.get(position..).and_then(<[u8]>::first_chunk) {
            let start = position + length.len();
            position = start + u32::from_le_bytes(*length) as usize;
            self.spans.push(start..position);
        }
        if position != self.page.len() {
            self.spans.clear();
            return Err(Error::internal("a page of spilled rows is malformed"));
        }
        Ok(())
    }
}
