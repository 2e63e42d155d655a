//! Reads the log forwards, and judges the place where it stops.

use super::{Record, Segments, frame};
use crate::{Error, Lsn, Result};

const READ_BYTES: usize = 256 << 10;

/// Where a log is kept: in a store's segments, or in an archive.
pub(crate) trait LogBytes {
    /// Fills `buffer` from `lsn` on, stopping where the files do. Returns the bytes read.
    fn read(&self, lsn: Lsn, buffer: &mut [u8]) -> Result<usize>;
    /// The start of the first file that begins after `lsn`.
    fn next_after(&self, lsn: Lsn) -> Option<Lsn>;
    fn unreadable(&self, lsn: Lsn) -> Error;
    /// A position up to which the log is known to have been durable.
    fn witnessed(&self) -> Lsn;
}

impl LogBytes for Segments {
    fn read(&self, lsn: Lsn, buffer: &mut [u8]) -> Result<usize> {
        self.read(lsn, buffer)
    }

    fn next_after(&self, lsn: Lsn) -> Option<Lsn> {
        self.next_after(lsn)
    }

    fn unreadable(&self, lsn: Lsn) -> Error {
        super::unreadable(self, lsn)
    }

    fn witnessed(&self) -> Lsn {
        self.witnessed
    }
}

pub(crate) struct Scan<'a> {
    source: &'a dyn LogBytes,
    /// The bytes of the log from `window_start` on.
    window: Vec<u8>,
    window_start: Lsn,
    position: Lsn,
}

impl<'a> Scan<'a> {
    pub fn new(source: &'a dyn LogBytes, from: Lsn) -> Scan<'a> {
        Scan {
            source,
            window: Vec::new(),
            window_start: from,
            position: from,
        }
    }

    pub fn position(&self) -> Lsn {
        self.position
    }

    /// The next record, or `None` at the first place that holds no intact one.
    pub fn next(&mut self) -> Result<Option<(Lsn, Record<'_>)>> {
        let lsn = self.position;
        let Some(length) = self.intact_length(lsn)? else {
            return Ok(None);
        };
        self.position = Lsn(lsn.0 + length as u64);
        let source = self.source;
        let record = Record::decode(&self.bytes(lsn, length)?[frame::HEADER_BYTES..length]);
        Ok(Some((lsn, record.ok_or_else(|| source.unreadable(lsn))?)))
    }

    /// Fails if the witness or a later record shows that the place where the scan stopped was once
    /// durable. Otherwise what follows is a torn tail, which nobody was promised.
    pub fn check_tail(&mut self) -> Result<()> {
        let end = self.position;
        if self.source.witnessed() > end {
            return Err(self.source.unreadable(end));
        }
        let mut from = end;
        while let Some((lsn, length)) = self.find_frame(from)? {
            if frame::durable_before(self.bytes(lsn, frame::HEADER_BYTES)?, lsn) > end {
                return Err(self.source.unreadable(end));
            }
            from = Lsn(lsn.0 + length as u64);
        }
        Ok(())
    }

    /// Moves on to the next intact record, if there is one. A file may begin in the middle of a record.
    pub fn find_record(&mut self) -> Result<()> {
        self.position = self
            .find_frame(self.position)?
            .map_or(self.position, |(lsn, _)| lsn);
        Ok(())
    }

    /// The position and length of the first intact frame from `lsn` on.
    fn find_frame(&mut self, mut lsn: Lsn) -> Result<Option<(Lsn, usize)>> {
        loop {
            let bytes = self.bytes(lsn, frame::HEADER_BYTES)?;
            let Some(last) = bytes.len().checked_sub(frame::HEADER_BYTES) else {
                let Some(next) = self.source.next_after(lsn) else {
                    return Ok(None);
                };
                lsn = next;
                continue;
            };
            let is_header =
                |&skip: &usize| frame::length(&bytes[skip..], Lsn(lsn.0 + skip as u64)).is_some();
            lsn.0 += (0..last).find(is_header).unwrap_or(last) as u64;
            if let Some(length) = self.intact_length(lsn)? {
                return Ok(Some((lsn, length)));
            }
            lsn.0 += 1;
        }
    }

    fn intact_length(&mut self, lsn: Lsn) -> Result<Option<usize>> {
        let Some(length) = frame::length(self.bytes(lsn, frame::HEADER_BYTES)?, lsn) else {
            return Ok(None);
        };
        let frame = self.bytes(lsn, length)?.get(..length);
        Ok(frame
            .filter(|frame| frame::is_intact(frame, lsn))
            .map(<[u8]>::len))
    }

    /// The log from `lsn` on: at least `wanted` bytes, unless the files end sooner.
    fn bytes(&mut self, lsn: Lsn, wanted: usize) -> Result<&[u8]> {
        if lsn < self.window_start
            || (lsn.0 - self.window_start.0) as usize + wanted > self.window.len()
        {
            self.window = vec![0; wanted.max(READ_BYTES)];
            let read = self.source.read(lsn, &mut self.window)?;
            self.window.truncate(read);
            self.window_start = lsn;
        }
        Ok(&self.window[(lsn.0 - self.window_start.0) as usize..])
    }
}
