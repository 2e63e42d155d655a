//! Reading some of a stored row's values, each into a place that is likely to hold one of the same type already.
//!
//! A scan spends most of its time here. The common tags are told apart by branches and not by a table of lengths: the
//! rows of a table repeat one pattern, which the processor predicts, so it need not wait for one length to find the next.

use super::{Input, corrupt, tag};
use crate::numeric::Repr;
use crate::{Numeric, Result, Text, Value};

/// Reads a row's values in order, decoding only those asked for.
pub struct Reader<'a> {
    input: Input<'a>,
    remaining: usize,
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Result<Reader<'a>> {
        let mut input = Input(bytes);
        Ok(Reader {
            remaining: input.count().ok_or_else(corrupt)?,
            input,
        })
    }

    /// How many values are left. A row stored before a column was added ends early.
    #[inline]
    pub fn remaining(&self) -> usize {
        self.remaining
    }

    /// The next value, or `None` at the end of the row.
    #[inline]
    pub fn read(&mut self) -> Result<Option<Value>> {
        let Some(remaining) = self.remaining.checked_sub(1) else {
            return Ok(None);
        };
        self.remaining = remaining;
        self.input.value().ok_or_else(corrupt).map(Some)
    }

    /// As [`Reader::read`]. False at the end of the row.
    #[inline]
    pub fn read_into(&mut self, place: &mut Value) -> Result<bool> {
        let Some(remaining) = self.remaining.checked_sub(1) else {
            return Ok(false);
        };
        self.remaining = remaining;
        self.input.0 = read_into(self.input.0, place).ok_or_else(corrupt)?;
        Ok(true)
    }

    /// Passes over the next value, if there is one.
    #[inline]
    pub fn skip(&mut self) -> Result<()> {
        let Some(remaining) = self.remaining.checked_sub(1) else {
            return Ok(());
        };
        self.remaining = remaining;
        self.input.0 = after_value(self.input.0).ok_or_else(corrupt)?;
        Ok(())
    }
}

/// Where the values of one row start, as far as that has been needed. It lets them be read in any order.
pub struct Places {
    /// The bytes from the start of each value to the end of the row.
    tails: Box<[usize]>,
    known: usize,
    count: usize,
}

impl Places {
    /// For the positions below `width`.
    pub fn new(width: usize) -> Places {
        Places {
            tails: vec![0; width.max(1)].into(),
            known: 0,
            count: 0,
        }
    }

    /// Turns to another row.
    #[inline]
    pub fn start(&mut self, row: &[u8]) -> Result<()> {
        let mut input = Input(row);
        self.count = input.count().ok_or_else(corrupt)?;
        self.tails[0] = input.0.len();
        self.known = 1;
        Ok(())
    }

    /// `row` is the one that was started last. False if it ends before `position`.
    #[inline(always)]
    pub fn read_into(&mut self, row: &[u8], position: usize, place: &mut Value) -> Result<bool> {
        if position >= self.count {
            return Ok(false);
        }
        let nearest = position.min(self.known - 1);
        let mut rest = &row[row.len() - self.tails[nearest]..];
        if position >= self.known {
            for tail in &mut self.tails[self.known..=position] {
                rest = after_value(rest).ok_or_else(corrupt)?;
                *tail = rest.len();
            }
            self.known = position + 1;
        }
        read_into(rest, place).ok_or_else(corrupt)?;
        Ok(true)
    }
}

#[inline(always)]
fn after_value(bytes: &[u8]) -> Option<&[u8]> {
    let (&first, rest) = bytes.split_first()?;
    if first == tag::INT4 || first == tag::DATE {
        rest.get(4..)
    } else if first >= tag::SHORT_TEXT {
        rest.get(usize::from(first - tag::SHORT_TEXT)..)
    } else if let (tag::TEXT.., &[length @ ..0x80, ref body @ ..]) = (first, rest) {
        body.get(usize::from(length)..)
    } else if first == tag::INT8 || first == tag::TIMESTAMPTZ {
        rest.get(8..)
    } else {
        let mut input = Input(bytes);
        input.tagged().map(|_| input.0)
    }
}

/// Gives what follows the value.
#[inline(always)]
fn read_into<'a>(bytes: &'a [u8], place: &mut Value) -> Option<&'a [u8]> {
    match (&mut *place, bytes) {
        (Value::Int4(number), &[tag::INT4, ref rest @ ..]) => {
            *number = i32::from_le_bytes(*rest.first_chunk()?);
            rest.get(4..)
        }
        (Value::Int8(number), &[tag::INT8, ref rest @ ..]) => {
            *number = i64::from_le_bytes(*rest.first_chunk()?);
            rest.get(8..)
        }
        (Value::Date(date), &[tag::DATE, ref rest @ ..]) => {
            date.0 = i32::from_le_bytes(*rest.first_chunk()?);
            rest.get(4..)
        }
        (Value::TimestampTz(time), &[tag::TIMESTAMPTZ, ref rest @ ..])
        | (Value::Timestamp(time), &[tag::TIMESTAMP, ref rest @ ..]) => {
            time.0 = i64::from_le_bytes(*rest.first_chunk()?);
            rest.get(8..)
        }
        // A scale, and a coefficient of up to 8 bytes.
        (
            Value::Numeric(Numeric(Repr::Small(coefficient, scale))),
            &[tag::NUMERIC, length @ 3..=10, low, high, ref rest @ ..],
        ) => {
            let length = usize::from(length - 2);
            *scale = u16::from_le_bytes([low, high]);
            coefficient.0 = signed(rest, length)?.into();
            rest.get(length..)
        }
        (Value::Text(text), &[first @ tag::SHORT_TEXT..=u8::MAX, ref rest @ ..]) => {
            replace_text(text, rest, usize::from(first - tag::SHORT_TEXT))
        }
        (Value::Bpchar(text), &[tag::BPCHAR, length @ ..0x80, ref rest @ ..]) => {
            replace_text(text, rest, length.into())
        }
        _ => read_any(bytes, place),
    }
}

#[inline(never)]
fn read_any<'a>(bytes: &'a [u8], place: &mut Value) -> Option<&'a [u8]> {
    let mut input = Input(bytes);
    *place = input.value()?;
    Some(input.0)
}

/// The first `length` bytes, from 1 to 8, as a number in two's complement.
#[inline(always)]
fn signed(bytes: &[u8], length: usize) -> Option<i64> {
    let word = match bytes.first_chunk() {
        Some(word) => i64::from_le_bytes(*word),
        None => {
            (bytes.get(..length)?.iter().rev()).fold(0, |word, &byte| word << 8 | i64::from(byte))
        }
    };
    let unused_bits = 64 - 8 * length;
    Some(word << unused_bits >> unused_bits)
}

/// The text's memory serves again unless a copy of it is kept somewhere.
#[inline(never)]
fn replace_text<'a>(text: &mut Text, bytes: &'a [u8], length: usize) -> Option<&'a [u8]> {
    let (new, rest) = bytes.split_at_checked(length)?;
    if text.as_bytes() == new {
        return Some(rest);
    }
    let new = str::from_utf8(new).ok()?;
    if length <= Text::INLINE_LIMIT {
        *text = new.into();
    } else {
        text.clear();
        text.push_str(new);
    }
    Some(rest)
}
