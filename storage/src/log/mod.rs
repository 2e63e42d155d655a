//! The write-ahead log: an endless sequence of records, appended in memory and synced in groups.
//!
//! ```text
//!   ... on disk, synced | on disk | being written | in the buffer |
//!                    durable                                     end
//! ```
//!
//! The first failed write or sync stops the log for good. After a failed sync the kernel may have
//! dropped the pages, so a retry could report success for data that is gone.

mod frame;
mod group_commit;
mod record;
mod scan;
mod segments;
#[cfg(test)]
mod tests;

/// The unit tests put in their place ones whose every interleaving they choose.
mod sync {
    #[cfg(not(test))]
    pub use {
        parking_lot::{Condvar, Mutex, MutexGuard},
        std::sync::atomic::AtomicU64,
    };

    #[cfg(test)]
    pub use super::tests::{AtomicU64, Condvar, Mutex, MutexGuard};
}

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::{SystemTime, UNIX_EPOCH};

pub(crate) use frame::FRAME_BYTES_MAX;
pub use group_commit::Durable;
pub(crate) use record::{Action, Body, Edit, Link, Record, Step, Update};
pub(crate) use scan::{LogBytes, Scan};
pub(crate) use segments::Segments;

use self::sync::{AtomicU64, Mutex};
use crate::folder::NamedFile;
use crate::{Error, Lsn, Result};

/// Past this, whoever wants to append must first write the buffer out.
const BUFFER_BYTES_MAX: u64 = 512 << 10;
/// Enough to get most records in one read.
const FIRST_READ_BYTES: usize = 512;

pub(crate) struct Log {
    pub segments: Segments,
    /// Held while syncing, so that a failure is known before the next sync can report success.
    syncing: Mutex<Option<NamedFile>>,
    /// Held while writing. Taken after `syncing` and before `tail`.
    head: Mutex<segments::Head>,
    tail: Mutex<Tail>,
    end: AtomicU64,
    written: AtomicU64,
    durable: AtomicU64,
    group: group_commit::Group,
    failure: OnceLock<String>,
}

/// The newest bytes of the log.
#[derive(Default)]
struct Tail {
    /// The batch just before `buffer`, readable here while it is on its way to the files.
    batch: Arc<Vec<u8>>,
    buffer: Vec<u8>,
    buffer_start: Lsn,
}

pub(crate) fn unreadable(segments: &Segments, lsn: Lsn) -> Error {
    let offset = lsn.0 % segments.segment_bytes();
    let fault = format!(
        "the log record at byte {offset} (position {lsn}) is missing or fails its checksum"
    );
    Error::damaged(segments.describe(lsn), fault)
}

pub(crate) fn unix_micros() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |time| time.as_micros() as u64)
}

impl Log {
    /// A log that is durable up to `end`, and goes on from there.
    pub fn new(segments: Segments, end: Lsn) -> Log {
        Log {
            segments,
            syncing: Mutex::default(),
            head: Mutex::default(),
            tail: Mutex::new(Tail {
                buffer_start: end,
                ..Tail::default()
            }),
            end: end.0.into(),
            written: end.0.into(),
            durable: end.0.into(),
            group: group_commit::Group::default(),
            failure: OnceLock::new(),
        }
    }

    /// Where the next record will start.
    pub fn end(&self) -> Lsn {
        Lsn(self.end.load(Ordering::Acquire))
    }

    /// Every record that starts before this position is on stable storage.
    pub fn durable(&self) -> Lsn {
        Lsn(self.durable.load(Ordering::Acquire))
    }

    pub fn append(&self, record: &Record) -> Lsn {
        let mut tail = self.tail.lock();
        let offset = tail.buffer.len();
        let lsn = Lsn(tail.buffer_start.0 + offset as u64);
        tail.buffer.extend_from_slice(&[0; frame::HEADER_BYTES]);
        record.encode(&mut tail.buffer);
        frame::seal(&mut tail.buffer[offset..], lsn, self.durable());
        self.end.store(
            tail.buffer_start.0 + tail.buffer.len() as u64,
            Ordering::Release,
        );
        lsn
    }

    /// Bounds the buffer. To be called before taking latches, since it may write.
    pub fn make_room(&self) -> Result<()> {
        self.check()?;
        if self
            .end()
            .0
            .saturating_sub(self.written.load(Ordering::Relaxed))
            > BUFFER_BYTES_MAX
        {
            self.write_out(&mut self.head.lock())?;
        }
        Ok(())
    }

    /// Returns once everything appended so far is durable.
    pub fn flush(&self) -> Result<()> {
        let mut witness = self.syncing.lock();
        let mut head = self.head.lock();
        let end = self.write_out(&mut head)?;
        if end > self.durable() {
            let files = head.take_unsynced();
            // A bulk load goes on writing meanwhile.
            drop(head);
            self.or_stop(files.iter().try_for_each(|file| file.sync()))?;
            self.or_stop(self.segments.witness(&mut witness, end))?;
            self.durable.store(end.0, Ordering::Release);
        }
        Ok(())
    }

    /// Moves the buffer to the files, and returns where they now end.
    fn write_out(&self, head: &mut segments::Head) -> Result<Lsn> {
        self.check()?;
        let mut tail = self.tail.lock();
        let start = tail.buffer_start;
        if tail.buffer.is_empty() {
            return Ok(start);
        }
        let Tail { batch, buffer, .. } = &mut *tail;
        std::mem::swap(
            Arc::get_mut(batch).expect("only the holder of `head` shares the batch"),
            buffer,
        );
        buffer.clear();
        let batch = batch.clone();
        let end = Lsn(start.0 + batch.len() as u64);
        tail.buffer_start = end;
        drop(tail);
        self.or_stop(self.segments.write(head, start, &batch))?;
        self.written.store(end.0, Ordering::Relaxed);
        Ok(end)
    }

    /// The record at `lsn`, which must not have been discarded. It borrows from `buffer`.
    pub fn read<'a>(&self, lsn: Lsn, buffer: &'a mut Vec<u8>) -> Result<Record<'a>> {
        let is_intact = self.tail.lock().copy_frame(lsn, buffer) || self.read_frame(lsn, buffer)?;
        let record = is_intact
            .then(|| Record::decode(&buffer[frame::HEADER_BYTES..]))
            .flatten();
        record.ok_or_else(|| unreadable(&self.segments, lsn))
    }

    fn read_frame(&self, lsn: Lsn, buffer: &mut Vec<u8>) -> Result<bool> {
        buffer.resize(FIRST_READ_BYTES, 0);
        let mut read = self.segments.read(lsn, buffer)?;
        let Some(length) = frame::length(&buffer[..read], lsn) else {
            return Ok(false);
        };
        buffer.resize(length, 0);
        if read < length {
            read = self.segments.read(lsn, buffer)?;
        }
        Ok(read >= length && frame::is_intact(buffer, lsn))
    }

    /// Gives up the records before `lsn`, as far as whole segments allow.
    pub fn discard_before(&self, lsn: Lsn) -> Result<()> {
        self.segments
            .discard_before(lsn.min(Lsn(self.written.load(Ordering::Relaxed))))
    }

    /// Fails once the store has stopped.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if let Some(cause) = self.failure.get() {
            return Err(Error::Stopped(cause.clone()));
        }
        Ok(())
    }

    /// Passes `result` on, and stops the store if it is an error.
    pub fn or_stop<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| self.stop(error))
    }

    pub fn stop(&self, cause: impl ToString) {
        self.failure.get_or_init(|| cause.to_string());
    }
}

impl Tail {
    /// Copies the frame at `lsn` if it is still in memory.
    fn copy_frame(&self, lsn: Lsn, out: &mut Vec<u8>) -> bool {
        let batch_start = self.buffer_start.0 - self.batch.len() as u64;
        let bytes = match (
            lsn.0.checked_sub(self.buffer_start.0),
            lsn.0.checked_sub(batch_start),
        ) {
            (Some(offset), _) => self.buffer.get(offset as usize..),
            (None, Some(offset)) => self.batch.get(offset as usize..),
            (None, None) => None,
        };
        let frame = bytes.and_then(|bytes| bytes.get(..frame::length(bytes, lsn)?));
        if let Some(frame) = frame {
            frame.clone_into(out);
        }
        frame.is_some()
    }
}
