//! The archive: a second folder that keeps the log and backups, from which a store can be restored
//! to any point since its oldest backup.
//!
//! | File | Holds |
//! |---|---|
//! | `history-<timeline>` | Which timelines a timeline descends from (`history`) |
//! | `log-<timeline>-<start>-<end>` | That part of the log (`pieces`) |
//! | `backup-<id>` | A backup's manifest (`backup`) |
//! | `pages-<id>` | Its pages |
//!
//! Every file but the last is written whole under another name and then renamed (`sealed`), and a
//! manifest comes after all that it refers to. So nothing half written is ever taken for whole.
//! The folder may hold the user's files too: only a name of exactly one of these forms is ours.

mod archiver;
mod backup;
mod history;
mod pieces;
mod restore;
mod sealed;

use std::sync::Arc;

pub use archiver::{Archiver, ArchiverStatus, Destination};
pub use backup::{Backup, BackupKind};
pub use history::{History, Timeline, TimelineId};
pub(crate) use pieces::ArchivedLog;
pub use restore::{Restore, Restored, Until};

use self::backup::{Contents, PageFile};
use self::pieces::Piece;
use crate::folder::{Files, Folder};
use crate::{Error, Result};

/// How far a long task has come with one of its steps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub step: &'static str,
    pub done_bytes: u64,
    pub total_bytes: u64,
}

impl std::fmt::Display for Progress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (100 * self.done_bytes).checked_div(self.total_bytes) {
            Some(percent) => {
                write!(
                    f,
                    "{}: {percent}% of {:.1} MB",
                    self.step,
                    self.total_bytes as f64 / f64::from(1 << 20)
                )
            }
            None => f.write_str(self.step),
        }
    }
}

/// Hears of progress, and returns whether to go on.
pub type Watcher<'a> = &'a mut dyn FnMut(Progress) -> bool;

fn report(watcher: Watcher, step: &'static str, done_bytes: u64, total_bytes: u64) -> Result<()> {
    let goes_on = watcher(Progress {
        step,
        done_bytes,
        total_bytes,
    });
    if goes_on {
        Ok(())
    } else {
        Err(Error::Archive(format!("cancelled while {step}")))
    }
}

/// An archive as its files show it. A server may be adding to it meanwhile.
#[derive(Clone)]
pub struct Archive {
    files: Files,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Pruned {
    pub backups: usize,
    pub log_files: usize,
}

impl Archive {
    pub fn new(folder: Arc<dyn Folder>) -> Archive {
        Archive {
            files: Files(folder),
        }
    }

    fn path(&self) -> String {
        self.files.0.describe("")
    }

    /// Reads every file, and returns what is wrong with each that is damaged or that a backup lacks.
    pub fn check(&self, watcher: Watcher) -> Result<Vec<Error>> {
        let histories = self.histories()?;
        let mut faults = Vec::new();
        for piece in self.pieces()? {
            faults.extend(piece.read(&self.files).err());
        }
        for id in self.backup_ids()? {
            faults.extend(
                self.contents(id)
                    .and_then(|contents| self.check_backup(&contents, &histories, watcher))
                    .err(),
            );
        }
        Ok(faults)
    }

    /// Checks a backup's own pages, and that its base and its log are there.
    fn check_backup(
        &self,
        contents: &Contents,
        histories: &[History],
        watcher: Watcher,
    ) -> Result<()> {
        let Backup {
            id,
            timeline,
            log_start,
            log_end,
            base,
            ..
        } = contents.backup;
        base.map(|base| self.contents(base)).transpose()?;
        if contents.backup.kind != BackupKind::Log {
            PageFile::open(self, id)?
                .read_all(contents, "checking pages", watcher, |_, _| Ok(()))?;
            let history = histories
                .iter()
                .find(|history| history.current() == timeline);
            let history = history.ok_or_else(|| self.missing(&History::file_name(timeline)))?;
            ArchivedLog::new(self, history, None)?.require(log_start, log_end)?;
        }
        Ok(())
    }

    fn missing(&self, name: &str) -> Error {
        Error::Archive(format!("{} is missing", self.files.0.describe(name)))
    }

    /// Removes all that was archived on a timeline which no other descends from.
    fn remove_timeline(&self, timeline: TimelineId) -> Result<()> {
        let backups = self.backups()?;
        let own: Vec<_> = backups
            .iter()
            .filter(|it| it.timeline == timeline)
            .collect();
        self.remove_backups(&own)?;
        for piece in self.pieces()? {
            if piece.timeline == timeline {
                self.files.remove(&piece.name())?;
            }
        }
        self.files.sync()?;
        self.files.remove(&History::file_name(timeline))?;
        self.files.sync()
    }

    /// Keeps the newest `keep` full backups of the history last in use, and all that is newer or
    /// that they need. It removes nothing unless those are sound.
    pub fn prune(&self, keep: std::num::NonZero<usize>, watcher: Watcher) -> Result<Pruned> {
        let histories = self.histories()?;
        let backups = self.backups()?;
        let is_full = |backup: &&Backup| {
            backup.kind == BackupKind::Full
                && histories.last().is_some_and(|it| it.includes(backup))
        };
        let kept_full: Vec<_> = backups
            .iter()
            .rev()
            .filter(is_full)
            .take(keep.get())
            .collect();
        let (Some(newest), Some(oldest)) = (kept_full.first(), kept_full.last()) else {
            return Ok(Pruned::default());
        };
        for backup in &kept_full {
            self.check_backup(&self.contents(backup.id)?, &histories, watcher)?;
        }
        let is_kept = |backup: &&Backup| backup.base.unwrap_or(backup.id) >= oldest.id;
        let (kept, removed): (Vec<&Backup>, Vec<&Backup>) = backups.iter().partition(is_kept);

        self.remove_backups(&removed)?;
        for id in self.unfinished_ids()? {
            // A later one may be under way.
            if id < newest.id {
                self.files.remove(&PageFile::name(id))?;
            }
        }
        let needed = kept
            .iter()
            .filter(|backup| backup.kind != BackupKind::Log)
            .map(|backup| backup.log_start)
            .min();
        let needless: Vec<Piece> = self
            .pieces()?
            .into_iter()
            .filter(|piece| Some(piece.end) <= needed)
            .collect();
        for piece in &needless {
            self.files.remove(&piece.name())?;
        }
        self.files.sync()?;
        Ok(Pruned {
            backups: removed.len(),
            log_files: needless.len(),
        })
    }
}
