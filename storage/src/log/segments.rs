//! The log's bytes, cut into files of one size: `log-<number>`, in hexadecimal.
//!
//! A sync is cheapest when it changes no file's size. So small writes go into space that was
//! filled with zeros ahead of them, and finished segments are kept as `spare-<number>` for reuse.
//!
//! After each sync, the file `synced` gets `| position u64 | CRC-32 |`. It is never synced itself, so
//! it may be stale or torn, but the log is durable at least as far as it says. That tells a log
//! that was cut short or damaged at its very end from a torn tail.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::codec::array_at;
use crate::folder::{Files, NamedFile};
use crate::layout::{Numbered, WITNESS};
use crate::{Lsn, Result};

const SPARES_MAX: usize = 8;
const OPEN_FILES_MAX: usize = 16;
const PREALLOCATE_BYTES: u64 = 1 << 20;
/// A write this large pays for growing the file; zeros ahead of it would double its cost.
const BULK_WRITE_BYTES: usize = 128 << 10;

pub(crate) struct Segments {
    files: Files,
    segment_bytes: u64,
    /// Whether the log must survive a crash. If not, nothing is preallocated or kept as a spare.
    durable: bool,
    inventory: Mutex<Inventory>,
    /// How far the log was known to be durable when it was opened.
    pub(super) witnessed: Lsn,
}

#[derive(Default)]
struct Inventory {
    /// Every segment by number, with its handle if it is open.
    segments: BTreeMap<u64, Option<NamedFile>>,
    open: usize,
    spares: Vec<String>,
}

/// The writing end: the segment being filled, and the earlier ones that await a sync.
#[derive(Default)]
pub(super) struct Head {
    current: Option<Current>,
    unsynced: Vec<NamedFile>,
}

impl Head {
    /// The files that a sync must cover to make all that has been written durable.
    pub fn take_unsynced(&mut self) -> Vec<NamedFile> {
        self.unsynced
            .drain(..)
            .chain(self.current.as_ref().map(|current| current.file.clone()))
            .collect()
    }
}

struct Current {
    number: u64,
    file: NamedFile,
    size: u64,
}

fn name(number: u64) -> String {
    Numbered::Segment(number).name()
}

fn testimony(lsn: Lsn) -> Vec<u8> {
    let position = lsn.0.to_le_bytes();
    [&position[..], &crc32fast::hash(&position).to_le_bytes()].concat()
}

impl Segments {
    pub fn open(files: Files, segment_bytes: u64, durable: bool) -> Result<Segments> {
        let mut inventory = Inventory::default();
        for name in files.list()? {
            match Numbered::named(&name) {
                Some(Numbered::Segment(number)) => {
                    inventory.segments.insert(number, None);
                }
                Some(Numbered::Spare(_)) => inventory.spares.push(name),
                Some(Numbered::Scratch(_)) | None => {}
            }
        }
        let mut said = [0; 12];
        if files.has(WITNESS)? {
            let witness = files.open(WITNESS)?;
            if witness.size()? > said.len() as u64 {
                return Err(files.name_taken(WITNESS));
            }
            witness.read_at(0, &mut said)?;
        }
        let witnessed =
            Some(Lsn(u64::from_le_bytes(array_at(&said, 0)))).filter(|lsn| testimony(*lsn) == said);
        Ok(Segments {
            files,
            segment_bytes,
            durable,
            inventory: Mutex::new(inventory),
            witnessed: witnessed.unwrap_or_default(),
        })
    }

    pub fn segment_bytes(&self) -> u64 {
        self.segment_bytes
    }

    /// The file that holds `lsn`, for messages.
    pub fn describe(&self, lsn: Lsn) -> String {
        self.files.0.describe(&name(lsn.0 / self.segment_bytes))
    }

    /// The start of the oldest segment.
    pub fn start_of_log(&self) -> Lsn {
        Lsn(self
            .inventory
            .lock()
            .segments
            .keys()
            .next()
            .map_or(0, |number| number * self.segment_bytes))
    }

    /// Writes a part of the log that is being restored. It must lie within one segment.
    pub fn restore(&self, lsn: Lsn, bytes: &[u8]) -> Result<()> {
        let file = self.files.open(&name(lsn.0 / self.segment_bytes))?;
        file.write_at(lsn.0 % self.segment_bytes, bytes)
            .and_then(|()| file.sync())
    }

    /// The start of the first segment that begins after `lsn`.
    pub fn next_after(&self, lsn: Lsn) -> Option<Lsn> {
        let inventory = self.inventory.lock();
        let (number, _) = inventory
            .segments
            .range(lsn.0 / self.segment_bytes + 1..)
            .next()?;
        Some(Lsn(number * self.segment_bytes))
    }

    fn file(&self, number: u64) -> Result<Option<NamedFile>> {
        let mut inventory = self.inventory.lock();
        match inventory.segments.get(&number) {
            Some(None) => {}
            known => return Ok(known.cloned().flatten()),
        }
        if inventory.open >= OPEN_FILES_MAX {
            for handle in inventory.segments.values_mut() {
                *handle = None;
            }
            inventory.open = 0;
        }
        let file = self.files.open(&name(number))?;
        inventory.segments.insert(number, Some(file.clone()));
        inventory.open += 1;
        Ok(Some(file))
    }

    /// Fills `buffer` from `lsn` on, stopping where the files do. Returns the bytes read.
    pub fn read(&self, lsn: Lsn, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let position = lsn.0 + filled as u64;
            let Some(file) = self.file(position / self.segment_bytes)? else {
                break;
            };
            let offset = position % self.segment_bytes;
            let wanted = (buffer.len() - filled).min((self.segment_bytes - offset) as usize);
            let read = file.read_at(offset, &mut buffer[filled..filled + wanted])?;
            filled += read;
            if read < wanted {
                break;
            }
        }
        Ok(filled)
    }

    pub(super) fn write(&self, head: &mut Head, lsn: Lsn, mut bytes: &[u8]) -> Result<()> {
        let preallocate = self.durable && bytes.len() < BULK_WRITE_BYTES;
        let mut position = lsn.0;
        while !bytes.is_empty() {
            let number = position / self.segment_bytes;
            let offset = position % self.segment_bytes;
            if let Some(finished) = head.current.take_if(|current| current.number != number) {
                head.unsynced.extend(self.durable.then_some(finished.file));
            }
            let current = match &mut head.current {
                Some(current) => current,
                empty => empty.insert(self.start(number)?),
            };
            let (part, rest) =
                bytes.split_at(bytes.len().min((self.segment_bytes - offset) as usize));
            current.file.write_at(offset, part)?;
            let end = offset + part.len() as u64;
            if end > current.size {
                let zeros = if preallocate {
                    PREALLOCATE_BYTES.min(self.segment_bytes - end)
                } else {
                    0
                };
                current.size = end + zeros;
                zero(&current.file, end, current.size)?;
            }
            position += part.len() as u64;
            bytes = rest;
        }
        Ok(())
    }

    /// Opens a segment for writing, making it from a spare if there is one.
    fn start(&self, number: u64) -> Result<Current> {
        let mut inventory = self.inventory.lock();
        if !inventory.segments.contains_key(&number) {
            if let Some(spare) = inventory.spares.pop() {
                self.files.rename(&spare, &name(number))?;
            }
            inventory.segments.insert(number, None);
        }
        drop(inventory);
        let file = self.file(number)?.expect("the segment was just listed");
        self.files.sync()?;
        Ok(Current {
            number,
            size: file.size()?,
            file,
        })
    }

    /// Notes that the log is durable up to `end`. `file` keeps the witness open.
    pub(super) fn witness(&self, file: &mut Option<NamedFile>, end: Lsn) -> Result<()> {
        let file = match file {
            Some(file) => file,
            none => none.insert(self.files.open(WITNESS)?),
        };
        file.write_at(0, &testimony(end))
    }

    /// Makes `end` the durable end of the log, of which the part before `synced` was durable
    /// already. Intact records may lie beyond a torn one, and must not come back to life.
    pub fn cut(&self, synced: Lsn, end: Lsn) -> Result<()> {
        let last = end.0 / self.segment_bytes;
        let beyond = self.inventory.lock().segments.split_off(&(last + 1));
        for &number in beyond.keys() {
            self.files.remove(&name(number))?;
        }
        for number in synced.0 / self.segment_bytes..=last {
            let Some(file) = self.file(number)? else {
                continue;
            };
            if number == last {
                file.shrink(end.0 % self.segment_bytes)?;
            }
            file.sync()?;
        }
        self.files.sync()
    }

    /// Recycles the segments that lie wholly before `lsn`.
    pub(super) fn discard_before(&self, lsn: Lsn) -> Result<()> {
        loop {
            let mut inventory = self.inventory.lock();
            let oldest = inventory.segments.first_entry();
            let Some(oldest) = oldest.filter(|oldest| *oldest.key() < lsn.0 / self.segment_bytes)
            else {
                return Ok(());
            };
            let (number, handle) = oldest.remove_entry();
            let is_kept = self.durable && inventory.spares.len() < SPARES_MAX;
            inventory.open -= usize::from(handle.is_some());
            drop(inventory);
            if is_kept {
                let spare = Numbered::Spare(number).name();
                self.files.rename(&name(number), &spare)?;
                self.inventory.lock().spares.push(spare);
            } else {
                self.files.remove(&name(number))?;
            }
        }
    }
}

/// Writes zeros a little at a time: one large write would make the kernel cache the range in
/// large folios, each of which a later small write dirties whole.
fn zero(file: &NamedFile, mut start: u64, end: u64) -> Result<()> {
    static ZEROS: [u8; 8192] = [0; 8192];
    while start < end {
        let stop = (start + 1).next_multiple_of(ZEROS.len() as u64).min(end);
        file.write_at(start, &ZEROS[..(stop - start) as usize])?;
        start = stop;
    }
    Ok(())
}
