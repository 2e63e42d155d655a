//! A backup is a copy of one checkpoint: its root, and the slots of the data file that it refers to.
//!
//! Those slots are never overwritten while somebody refers to them, so they are copied while writers
//! go on. A page that changes moves to another slot or checksum, which is all that a differential
//! backup has to look at.
//!
//! ```text
//! manifest:  | the fields of `Backup` | segment size | root | count | (slot, checksum, is copied)... |
//! pages:     | the copied slots, in that order |
//! ```

use std::ops::Range;

use foldhash::HashSet;

use super::{Archive, History, TimelineId, Watcher, report, sealed};
use crate::codec::{Decoder, Encode};
use crate::engine::Engine;
use crate::folder::NamedFile;
use crate::log::unix_micros;
use crate::{Error, Lsn, PAGE_BYTES, Result};

const MANIFEST_PREFIX: &str = "backup-";
const PAGES_PREFIX: &str = "pages-";
/// The ids that a clock gives between the years 2001 and 2286. A user's `backup-20260301` has none of them.
const LIKELY_IDS: Range<u64> = 10u64.pow(15)..10u64.pow(16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackupKind {
    Full,
    /// The pages that have changed since the last full backup.
    Differential,
    /// No pages: it vouches that the log was archived up to its position.
    Log,
}

impl BackupKind {
    pub const ALL: [BackupKind; 3] = [BackupKind::Full, BackupKind::Differential, BackupKind::Log];

    pub fn name(self) -> &'static str {
        ["full", "differential", "log"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backup {
    /// Its time, in microseconds since 1970. It holds no later commit.
    pub id: u64,
    pub kind: BackupKind,
    /// The full backup that a differential one builds on.
    pub base: Option<u64>,
    pub timeline: TimelineId,
    /// The position of its checkpoint. It can be restored to any point after that.
    pub lsn: Lsn,
    /// The log that it needs in any case.
    pub log_start: Lsn,
    pub log_end: Lsn,
    pub page_bytes: u64,
}

impl Backup {
    pub(super) fn manifest_name(id: u64) -> String {
        format!("{MANIFEST_PREFIX}{id}")
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct SlotCopy {
    pub number: u32,
    pub checksum: u32,
}

pub(super) struct Contents {
    pub backup: Backup,
    pub segment_bytes: u64,
    pub root: Vec<u8>,
    pub slots: Vec<ListedSlot>,
}

/// A slot that a restore of the backup needs.
pub(super) struct ListedSlot {
    pub slot: SlotCopy,
    /// This backup holds it. If not, its base does.
    pub is_copied: bool,
}

impl Contents {
    pub fn of_log(timeline: TimelineId, end: Lsn) -> Contents {
        let id = unix_micros();
        let kind = BackupKind::Log;
        let backup = Backup {
            id,
            kind,
            base: None,
            timeline,
            lsn: end,
            log_start: end,
            log_end: end,
            page_bytes: 0,
        };
        Contents {
            backup,
            segment_bytes: 0,
            root: Vec::new(),
            slots: Vec::new(),
        }
    }

    /// This makes the backup count.
    pub fn save(&self, archive: &Archive) -> Result<()> {
        let Backup {
            id,
            kind,
            base,
            timeline,
            lsn,
            log_start,
            log_end,
            page_bytes,
        } = self.backup;
        let mut out = Vec::new();
        out.number(kind as u8)
            .number(base.unwrap_or(0))
            .number(timeline.0);
        out.number(lsn.0)
            .number(log_start.0)
            .number(log_end.0)
            .number(page_bytes);
        out.number(self.segment_bytes)
            .bytes(&self.root)
            .count(self.slots.len());
        for ListedSlot { slot, is_copied } in &self.slots {
            out.number(slot.number)
                .number(slot.checksum)
                .number(*is_copied);
        }
        sealed::write(&archive.files, &Backup::manifest_name(id), &out)
    }

    fn decode(id: u64, input: &mut Decoder) -> Option<Contents> {
        let backup = Backup {
            id,
            kind: *BackupKind::ALL.get(input.number::<usize>()?)?,
            base: Some(input.number()?).filter(|base| *base != 0),
            timeline: TimelineId(input.number()?),
            lsn: Lsn(input.number()?),
            log_start: Lsn(input.number()?),
            log_end: Lsn(input.number()?),
            page_bytes: input.number()?,
        };
        let slot = |input: &mut Decoder| {
            Some(ListedSlot {
                slot: SlotCopy {
                    number: input.number()?,
                    checksum: input.number()?,
                },
                is_copied: input.number::<u8>()? != 0,
            })
        };
        Some(Contents {
            backup,
            segment_bytes: input.number()?,
            root: input.bytes()?.to_vec(),
            slots: input.list(slot)?,
        })
    }
}

impl Archive {
    /// The numbers that follow `prefix` in files' names, in ascending order.
    fn ids(&self, prefix: &str) -> Result<Vec<u64>> {
        let id_in = |name: &String| {
            let digits = name.strip_prefix(prefix)?;
            let id: u64 = digits.parse().ok()?;
            (id.to_string() == digits).then_some(id)
        };
        let mut ids: Vec<_> = self.files.list()?.iter().filter_map(id_in).collect();
        ids.sort_unstable();
        Ok(ids)
    }

    pub(super) fn backup_ids(&self) -> Result<Vec<u64>> {
        let mut ids = self.ids(MANIFEST_PREFIX)?;
        ids.retain(|&id| {
            LIKELY_IDS.contains(&id) || sealed::is_sealed(&self.files, &Backup::manifest_name(id))
        });
        Ok(ids)
    }

    /// The backups that began to copy pages and have no manifest: they were interrupted, or are under way.
    pub(super) fn unfinished_ids(&self) -> Result<Vec<u64>> {
        let finished = self.backup_ids()?;
        let mut ids = self.ids(PAGES_PREFIX)?;
        ids.retain(|id| LIKELY_IDS.contains(id) && !finished.contains(id));
        Ok(ids)
    }

    /// Takes them oldest first, and removes them newest first, so that a differential backup never outlives its base.
    pub(super) fn remove_backups(&self, backups: &[&Backup]) -> Result<()> {
        for backup in backups.iter().rev() {
            self.files.remove(&Backup::manifest_name(backup.id))?;
        }
        self.files.sync()?;
        let pages: Vec<_> = backups.iter().map(|it| PageFile::name(it.id)).collect();
        self.files
            .remove_where(|name| pages.iter().any(|page_file| page_file == name))
    }

    pub(super) fn contents(&self, id: u64) -> Result<Contents> {
        let name = Backup::manifest_name(id);
        if !self.files.has(&name)? {
            return Err(self.missing(&name));
        }
        Contents::decode(id, &mut Decoder(&sealed::read(&self.files, &name)?))
            .ok_or_else(|| sealed::damaged(&self.files, &name))
    }

    /// The backups that were finished, oldest first.
    pub fn backups(&self) -> Result<Vec<Backup>> {
        self.backup_ids()?
            .into_iter()
            .map(|id| Ok(self.contents(id)?.backup))
            .collect()
    }

    /// The newest backup that `is_wanted` accepts. Older manifests are not read.
    pub(super) fn newest(&self, is_wanted: impl Fn(&Backup) -> bool) -> Result<Option<Contents>> {
        let mut newest_first = self
            .backup_ids()?
            .into_iter()
            .rev()
            .map(|id| self.contents(id));
        newest_first
            .find(|contents| {
                contents
                    .as_ref()
                    .map_or(true, |contents| is_wanted(&contents.backup))
            })
            .transpose()
    }

    /// Takes a checkpoint and copies it. The caller then archives the log, and saves the result.
    pub(super) fn copy_pages(
        &self,
        engine: &Engine,
        history: &History,
        kind: BackupKind,
        watcher: Watcher,
    ) -> Result<Contents> {
        let no_base = || {
            Error::Archive(format!(
                "{} has no full backup to differ from. Take one first",
                self.path()
            ))
        };
        let base = match kind {
            BackupKind::Differential => Some(
                self.newest(|it| it.kind == BackupKind::Full && history.includes(it))?
                    .ok_or_else(no_base)?,
            ),
            _ => None,
        };
        let in_base: HashSet<_> = base
            .iter()
            .flat_map(|base| &base.slots)
            .map(|listed| listed.slot)
            .collect();
        engine.checkpoint()?;
        let last = engine.checkpointer.last.lock();
        let pinned = last.all_slots();
        let lsn = last.image.lsn;
        let log_start = last.image.log_start();
        let root = last.root.clone();
        drop(last);

        let id = unix_micros();
        let slots = pinned.iter().map(|slot| SlotCopy {
            number: slot.number(),
            checksum: slot.checksum(),
        });
        let slots: Vec<_> = slots
            .map(|slot| ListedSlot {
                slot,
                is_copied: !in_base.contains(&slot),
            })
            .collect();
        let page_bytes =
            (slots.iter().filter(|listed| listed.is_copied).count() * PAGE_BYTES) as u64;
        let file = self.files.open(&PageFile::name(id))?;
        let mut page = vec![0; PAGE_BYTES];
        let mut offset = 0;
        // Each slot is let go as it is passed, so that the data file can reuse it.
        let mut copied = pinned
            .into_iter()
            .zip(&slots)
            .filter(|(_, listed)| listed.is_copied);
        let outcome = copied.try_for_each(|(slot, _)| {
            engine.pool.data.read(&slot, &mut page)?;
            file.write_at(offset, &page)?;
            offset += PAGE_BYTES as u64;
            report(watcher, "copying pages", offset, page_bytes)
        });
        // Should the removal fail too, pruning will do it.
        outcome
            .and_then(|()| file.sync())
            .inspect_err(|_| _ = self.files.remove(&PageFile::name(id)))?;
        self.files.sync()?;

        let base = base.map(|base| base.backup.id);
        let timeline = history.current();
        let backup = Backup {
            id,
            kind,
            base,
            timeline,
            lsn,
            log_start,
            log_end: lsn,
            page_bytes,
        };
        Ok(Contents {
            backup,
            segment_bytes: engine.log.segments.segment_bytes(),
            root,
            slots,
        })
    }
}

pub(super) struct PageFile(NamedFile);

impl PageFile {
    pub fn name(id: u64) -> String {
        format!("{PAGES_PREFIX}{id}")
    }

    pub fn open(archive: &Archive, id: u64) -> Result<PageFile> {
        let name = PageFile::name(id);
        if archive.files.has(&name)? {
            archive.files.open(&name).map(PageFile)
        } else {
            Err(archive.missing(&name))
        }
    }

    /// Visits each page, once it has passed its checksum.
    pub fn read_all(
        &self,
        contents: &Contents,
        step: &'static str,
        watcher: Watcher,
        mut visit: impl FnMut(SlotCopy, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut page = vec![0; PAGE_BYTES];
        let mut offset = 0;
        for ListedSlot { slot, .. } in contents.slots.iter().filter(|listed| listed.is_copied) {
            if self.0.read_at(offset, &mut page)? < PAGE_BYTES
                || crc32fast::hash(&page) != slot.checksum
            {
                let path = &self.0.path;
                return Err(Error::Archive(format!(
                    "{path} is damaged: the page at byte {offset} is missing or fails its checksum"
                )));
            }
            visit(*slot, &page)?;
            offset += PAGE_BYTES as u64;
            report(watcher, step, offset, contents.backup.page_bytes)?;
        }
        Ok(())
    }
}
