//! The names of a store's files.
//!
//! Invariant: a store changes and removes only files that it made. Its folder may hold the user's too, so a name
//! counts as the store's only if it is exactly one that this module gives out, and a store is not created where one
//! of those is taken.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::folder::Files;
use crate::{Error, Result, manifest};

pub const DATA: &str = "data";
/// The data file's name while the store is being created or removed.
pub(crate) const DRAFT: &str = "data.new";
/// Says how far the log has been synced.
pub(crate) const WITNESS: &str = "synced";
/// Says which archive the log continues.
pub(crate) const HISTORY: &str = "history";
/// Exists while the folder is being restored.
pub(crate) const UNFINISHED_RESTORE: &str = "unfinished-restore";

const SEGMENT_PREFIX: &str = "log-";
const SPARE_PREFIX: &str = "spare-";
const SCRATCH_PREFIX: &str = "lockpoint-scratch-";

/// A file of which a store may have many.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbered {
    Segment(u64),
    /// A finished segment, kept for reuse.
    Spare(u64),
    /// It is unlinked as soon as it is open, so only a crash leaves one behind.
    Scratch(u64),
}

impl Numbered {
    pub fn name(self) -> String {
        match self {
            Numbered::Segment(number) => format!("{SEGMENT_PREFIX}{number:012x}"),
            Numbered::Spare(number) => format!("{SPARE_PREFIX}{number:012x}"),
            Numbered::Scratch(number) => format!("{SCRATCH_PREFIX}{number:012x}"),
        }
    }

    pub fn named(name: &str) -> Option<Numbered> {
        let (_, digits) = name.rsplit_once('-')?;
        let number = u64::from_str_radix(digits, 16).ok()?;
        if number >= NUMBERS_MAX {
            return None;
        }
        [Numbered::Segment, Numbered::Spare, Numbered::Scratch]
            .into_iter()
            .map(|kind| kind(number))
            .find(|file| file.name() == name)
    }
}

/// No log has this many segments, while a date such as `log-202603011459` reads as a larger number.
const NUMBERS_MAX: u64 = 1 << 40;

pub(crate) fn is_segment(name: &str) -> bool {
    matches!(Numbered::named(name), Some(Numbered::Segment(_)))
}

fn is_beside_data(name: &str) -> bool {
    name == WITNESS || Numbered::named(name).is_some()
}

/// Readies a folder that has no data file for a new store, or says why it cannot have one.
pub(crate) fn make_room(files: &Files) -> Result<()> {
    if files.has(DRAFT)? {
        // A creation or a removal was interrupted.
        files.claim_draft(DRAFT, manifest::MAGIC)?;
        return remove_beside_data(files);
    }
    let names = files.list()?;
    if names.iter().any(|name| is_segment(name)) {
        return Err(Error::Damaged(format!(
            "{} is missing, though its log is there",
            files.0.describe(DATA)
        )));
    }
    match names.iter().find(|name| is_beside_data(name)) {
        Some(name) => Err(files.name_taken(name)),
        None => Ok(()),
    }
}

/// Tells a stranger's file named `data` from a damaged one, which has its log beside it.
pub(crate) fn check_data_is_ours(files: &Files) -> Result<()> {
    let has_log = files.list()?.iter().any(|name| is_segment(name));
    if has_log || files.starts_with(DATA, manifest::MAGIC).unwrap_or(false) {
        Ok(())
    } else {
        Err(files.name_taken(DATA))
    }
}

pub(crate) fn remove_scratch(files: &Files) -> Result<()> {
    files.remove_where(|name| matches!(Numbered::named(name), Some(Numbered::Scratch(_))))
}

pub(crate) fn unused_scratch_name() -> String {
    static NAMES_GIVEN: AtomicU64 = AtomicU64::new(0);
    Numbered::Scratch(NAMES_GIVEN.fetch_add(1, Ordering::Relaxed)).name()
}

/// Removes the log and the scratch files.
pub(crate) fn remove_beside_data(files: &Files) -> Result<()> {
    files.remove_where(is_beside_data)?;
    files.sync()
}

/// Removes a store, but for its history. What a crash leaves of it counts as an interrupted creation.
pub(crate) fn remove_store(files: &Files) -> Result<()> {
    files.rename(DATA, DRAFT)?;
    files.sync()?;
    remove_beside_data(files)?;
    files.remove(DRAFT)?;
    files.sync()
}
