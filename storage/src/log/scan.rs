//! Reads the log forwards at recovery, and judges the place where it stops.

use super::{Record, Segments, frame};
use crate::{Lsn, Result};

const READ_BYTES: usize = 256 << 10;

pub(crate) struct Scan<'a> {
    segments: &'a Segments,
    /// The bytes of the log from `window_start` on.
    window: Vec<u8>,
    window_start: Lsn,
    position: Lsn,
}

impl<'a> Scan<'a> {
    pub fn new(segments: &'a Segments, from: Lsn) -> Scan<'a> {
        Scan { segments, window: Vec::new(), window_start: from, position: from }
    }

    pub fn position(&self) -> Lsn {
        self.position
    }

    /// The next record, or `None` at the first place that holds no intact one.
    pub fn next(&mut self) -> Result<Option<(Lsn, Record<'_>)>> {
        let lsn = self.position;
        let Some(length) = self.intact_length(lsn)? else { return Ok(None) };
        self.position = Lsn(lsn.0 + length as u64);
        let segments = self.segments;
        let record = Record::decode(&self.bytes(lsn, length)?[frame::HEADER_BYTES..length]);
        Ok(Some((lsn, record.ok_or_else(|| super::unreadable(segments, lsn))?)))
    }

    /// Fails if the log goes on past the place where the scan stopped, and shows that this place
    /// was once durable. Otherwise what follows is a torn tail, which nobody was promised.
    pub fn check_tail(&mut self) -> Result<()> {
        let end = self.position;
        let mut lsn = end;
        loop {
            let bytes = self.bytes(lsn, frame::HEADER_BYTES)?;
            let Some(last) = bytes.len().checked_sub(frame::HEADER_BYTES) else {
                let Some(next) = self.segments.next_after(lsn) else { return Ok(()) };
                lsn = next;
                continue;
            };
            let is_header = |&skip: &usize| frame::length(&bytes[skip..], Lsn(lsn.0 + skip as u64)).is_some();
            lsn.0 += (0..last).find(is_header).unwrap_or(last) as u64;
            let length = self.intact_length(lsn)?;
            if length.is_some() && frame::durable_before(self.bytes(lsn, frame::HEADER_BYTES)?, lsn) > end {
                return Err(super::unreadable(self.segments, end));
            }
            lsn.0 += length.unwrap_or(1) as u64;
        }
    }

    fn intact_length(&mut self, lsn: Lsn) -> Result<Option<usize>> {
        let Some(length) = frame::length(self.bytes(lsn, frame::HEADER_BYTES)?, lsn) else { return Ok(None) };
        let frame = self.bytes(lsn, length)?.get(..length);
        Ok(frame.filter(|frame| frame::is_intact(frame, lsn)).map(<[u8]>::len))
    }

    /// The log from `lsn` on: at least `wanted` bytes, unless the files end sooner.
    fn bytes(&mut self, lsn: Lsn, wanted: usize) -> Result<&[u8]> {
        if (lsn.0 - self.window_start.0) as usize + wanted > self.window.len() {
            self.window = vec![0; wanted.max(READ_BYTES)];
            let read = self.segments.read(lsn, &mut self.window)?;
            self.window.truncate(read);
            self.window_start = lsn;
        }
        Ok(&self.window[(lsn.0 - self.window_start.0) as usize..])
    }
}
