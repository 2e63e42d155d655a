//! The data file: an array of page-sized slots, each written once and then only read.
//!
//! Invariant: a slot is reused only after the last [`Slot`] that names it is dropped. Page tables
//! and the last durable checkpoint hold such references, so nothing that recovery needs is ever
//! overwritten, and a torn write can only hit a slot that nobody will read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::codec::{Decoder, Encode};
use crate::folder::NamedFile;
use crate::{Error, PAGE_BYTES, Result};

/// Slots 0 and 1 hold the two copies of the root.
const FIRST_SLOT: u32 = 2;

pub(crate) struct DataFile {
    pub file: NamedFile,
    vacancies: Arc<Mutex<Vacancies>>,
}

struct Vacancies {
    /// Free slots below `end`. The lowest is used first, so the file can shrink.
    free: BTreeSet<u32>,
    end: u32,
}

/// A written slot, with the checksum of what it should hold.
pub(crate) struct Slot {
    number: u32,
    checksum: u32,
    vacancies: Arc<Mutex<Vacancies>>,
}

impl Slot {
    pub fn number(&self) -> u32 {
        self.number
    }

    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    /// Writes a reference that [`SlotClaims::decode`] reads.
    pub fn encode(slot: Option<&Slot>, out: &mut Vec<u8>) {
        match slot {
            Some(slot) => out.number(slot.number).number(slot.checksum),
            None => out.number(0u8),
        };
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let vacancies = &mut *self.vacancies.lock();
        vacancies.free.insert(self.number);
        while vacancies.free.last() == Some(&(vacancies.end - 1)) {
            vacancies.free.pop_last();
            vacancies.end -= 1;
        }
    }
}

fn offset(number: u32) -> u64 {
    u64::from(number) * PAGE_BYTES as u64
}

impl DataFile {
    pub fn new(file: NamedFile) -> DataFile {
        DataFile {
            file,
            vacancies: Arc::new(Mutex::new(Vacancies {
                free: BTreeSet::new(),
                end: FIRST_SLOT,
            })),
        }
    }

    pub fn write(&self, page: &[u8]) -> Result<Arc<Slot>> {
        assert_eq!(page.len(), PAGE_BYTES);
        let mut vacancies = self.vacancies.lock();
        let number = vacancies.free.pop_first().unwrap_or(vacancies.end);
        vacancies.end = vacancies.end.max(number + 1);
        drop(vacancies);
        let slot = Slot {
            number,
            checksum: crc32fast::hash(page),
            vacancies: self.vacancies.clone(),
        };
        self.file.write_at(offset(number), page)?;
        Ok(Arc::new(slot))
    }

    pub fn read(&self, slot: &Slot, page: &mut [u8]) -> Result<()> {
        let start = offset(slot.number);
        if self.file.read_at(start, page)? < PAGE_BYTES {
            return Err(self.damaged(format!("it ends before the page at byte {start}")));
        }
        if crc32fast::hash(page) != slot.checksum {
            return Err(self.damaged(format!("the page at byte {start} fails its checksum")));
        }
        Ok(())
    }

    pub fn damaged(&self, fault: impl std::fmt::Display) -> Error {
        Error::damaged(&self.file.path, fault)
    }

    /// Returns the free slots at the end of the file to the operating system.
    pub fn shrink(&self) -> Result<()> {
        let vacancies = self.vacancies.lock();
        self.file.shrink(offset(vacancies.end))
    }
}

/// Rebuilds the references to slots while a checkpoint is read. What is left unclaimed is free.
pub(crate) struct SlotClaims<'a> {
    pub data: &'a DataFile,
    claimed: BTreeMap<u32, Arc<Slot>>,
}

impl<'a> SlotClaims<'a> {
    pub fn new(data: &'a DataFile) -> SlotClaims<'a> {
        SlotClaims {
            data,
            claimed: BTreeMap::new(),
        }
    }

    /// Reads a reference that may be absent. The outer `None` is malformed input.
    pub fn decode(&mut self, input: &mut Decoder) -> Option<Option<Arc<Slot>>> {
        let number = input.number()?;
        if number == 0 {
            return Some(None);
        }
        let checksum = input.number()?;
        let vacancies = self.data.vacancies.clone();
        let slot = self.claimed.entry(number).or_insert_with(|| {
            Arc::new(Slot {
                number,
                checksum,
                vacancies,
            })
        });
        Some(Some(slot.clone()))
    }

    pub fn finish(self) {
        let end = self
            .claimed
            .last_key_value()
            .map_or(FIRST_SLOT, |(last, _)| last + 1);
        let free = (FIRST_SLOT..end)
            .filter(|number| !self.claimed.contains_key(number))
            .collect();
        *self.data.vacancies.lock() = Vacancies { free, end };
    }
}
