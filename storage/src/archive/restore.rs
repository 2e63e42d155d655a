//! Media recovery: put a backup's checkpoint in a new folder, add the log from there to the chosen
//! point, and run ordinary recovery. To that, the point looks like a crash, so the transactions that
//! were open are undone and the prepared ones stay prepared.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use foldhash::HashSet;

use super::backup::{Contents, PageFile, SlotCopy};
use super::{
    Archive, ArchivedLog, Backup, BackupKind, History, TimelineId, Watcher, report, sealed,
};
use crate::folder::{Files, Folder};
use crate::layout::{self, UNFINISHED_RESTORE};
use crate::log::{Body, LogBytes, Scan, Segments};
use crate::{Error, Lsn, Options, PAGE_BYTES, Result, recovery};

/// The folder that a new file system comes with.
const LOST_AND_FOUND: &str = "lost+found";

#[derive(Clone, Debug, Default)]
pub enum Until {
    #[default]
    End,
    /// Keeps the commits up to this time, in microseconds since 1970.
    Time(u64),
    /// Keeps the records before this position.
    Lsn(Lsn),
    /// The last restore point of this name.
    Name(String),
}

/// What to restore. The default is everything, from the newest backup of the history last in use.
#[derive(Default)]
pub struct Restore {
    pub until: Until,
    pub timeline: Option<TimelineId>,
    pub backup: Option<u64>,
    /// The folder of the damaged store, whose log goes on where the archive ends.
    pub live: Option<Arc<dyn Folder>>,
}

#[derive(Debug)]
pub struct Restored {
    pub backup: Backup,
    pub end: Lsn,
    pub last_commit_micros: Option<u64>,
    pub transactions_undone: usize,
    pub transactions_prepared: usize,
}

impl Archive {
    /// `target` must be as empty as a new file system, and is left so by a failure.
    pub fn restore(
        &self,
        request: &Restore,
        target: Arc<dyn Folder>,
        options: Options,
        watcher: Watcher,
    ) -> Result<Restored> {
        let target = Files(target);
        let live = request.live.clone().map(Files);
        if let Some(name) = target.list()?.iter().find(|name| *name != LOST_AND_FOUND) {
            return Err(Error::Archive(format!(
                "{} is not empty: it has {name}. Restore into a new folder",
                target.0.describe("")
            )));
        }
        let history = self.choose_history(request.timeline, live.as_ref())?;
        let newest = self.choose_backup(request, &history, &Until::End)?;
        let live = live
            .map(|live| Segments::open(live, newest.segment_bytes, false))
            .transpose()?;
        let log = ArchivedLog::new(self, &history, live.as_ref())?;
        let until = match &request.until {
            Until::Name(name) => Until::Lsn(self.find_restore_point(&log, &history, name)?),
            until => until.clone(),
        };
        let contents = self.choose_backup(request, &history, &until)?;
        let (end, last_commit_micros) =
            self.find_end(&log, &history, &contents.backup, &until, watcher)?;

        let mut fill = || {
            target.open(UNFINISHED_RESTORE)?;
            target.sync()?;
            self.restore_pages(&contents, &target, watcher)?;
            restore_log(&log, &contents, end, &target, watcher)?;
            report(watcher, "replaying the log", 0, 0)?;
            let opened = recovery::recover(
                target.clone(),
                options.clone(),
                recovery::OldLog::KeptForArchive,
            )?;
            // What came from the live log is in no archive yet, so it counts as the new timeline's own.
            let fork = end.min(log.end());
            opened.engine.log_kept_from.store(fork.0, Ordering::SeqCst);
            opened.engine.checkpoint()?;
            history.clone().forked_at(fork).save_in_store(&target)?;
            target.remove(UNFINISHED_RESTORE)?;
            target.sync()?;
            let transactions_undone = opened.report.writers_undone;
            let transactions_prepared = opened.prepared.len();
            Ok(Restored {
                backup: contents.backup,
                end,
                last_commit_micros,
                transactions_undone,
                transactions_prepared,
            })
        };
        fill().inspect_err(|_| _ = clear(&target))
    }

    fn choose_history(&self, wanted: Option<TimelineId>, live: Option<&Files>) -> Result<History> {
        let mut histories = self.histories()?;
        let own = live.map(|live| {
            let never = || {
                Error::Archive(format!(
                    "{} was never run with an archive",
                    live.0.describe("")
                ))
            };
            History::of_store(live)?.ok_or_else(never)
        });
        let own = own.transpose()?;
        if own
            .as_ref()
            .zip(wanted)
            .is_some_and(|(own, wanted)| own.current() != wanted)
        {
            return Err(Error::Archive(
                "the live log is of another history than the one asked for".to_owned(),
            ));
        }
        match (own, wanted) {
            (Some(own), _) => Ok(own),
            (None, Some(wanted)) => histories
                .into_iter()
                .find(|it| it.current() == wanted)
                .ok_or_else(|| self.missing(&History::file_name(wanted))),
            (None, None) => histories.pop().ok_or_else(|| {
                Error::Archive(format!(
                    "{} is not an archive: it has no history file",
                    self.path()
                ))
            }),
        }
    }

    fn choose_backup(
        &self,
        request: &Restore,
        history: &History,
        until: &Until,
    ) -> Result<Contents> {
        let is_fit = |backup: &Backup| {
            let is_early = match *until {
                Until::Time(time) => backup.id <= time,
                Until::Lsn(lsn) => backup.lsn < lsn,
                Until::End | Until::Name(_) => true,
            };
            is_early && backup.kind != BackupKind::Log && history.includes(backup)
        };
        let found = match request.backup {
            Some(id) => Some(self.contents(id)?).filter(|contents| is_fit(&contents.backup)),
            None => self.newest(is_fit)?,
        };
        found.ok_or_else(|| {
            let which = request.backup.map_or("full backup".to_owned(), |id| {
                format!("backup {id} with pages")
            });
            let when = if matches!(until, Until::End) {
                ""
            } else {
                " from before that point"
            };
            Error::Archive(format!(
                "{} has no {which}{when} in history {}",
                self.path(),
                history.current()
            ))
        })
    }

    /// Searches the stretches between backups, newest first, so that old log is read only if need be.
    fn find_restore_point(&self, log: &ArchivedLog, history: &History, name: &str) -> Result<Lsn> {
        let mut limit = Lsn(u64::MAX);
        let is_earlier = |backup: &Backup, limit| {
            backup.kind != BackupKind::Log && history.includes(backup) && backup.lsn < limit
        };
        while let Some(Contents { backup, .. }) = self.newest(|backup| is_earlier(backup, limit))? {
            let mut scan = Scan::new(log, backup.lsn);
            let mut found = None;
            while let Some((lsn, record)) = scan.next()?.filter(|(lsn, _)| *lsn < limit) {
                if matches!(record.body, Body::Mark { name: marked, .. } if marked == name.as_bytes())
                {
                    found = Some(lsn);
                }
            }
            if let Some(lsn) = found {
                return Ok(lsn);
            }
            if scan.position() < limit {
                self.check_end(log, history, &mut scan)?;
            }
            limit = backup.lsn;
        }
        Err(Error::Archive(format!(
            "the archived log has no restore point \"{name}\" after a full backup. If it is recent, take a log backup first"
        )))
    }

    /// Reads the log that the restore needs. Returns where it stops, and the time of the last commit before that.
    fn find_end(
        &self,
        log: &ArchivedLog,
        history: &History,
        backup: &Backup,
        until: &Until,
        watcher: Watcher,
    ) -> Result<(Lsn, Option<u64>)> {
        let mut scan = Scan::new(log, backup.log_start);
        let mut last_commit = None;
        while let Some((lsn, record)) = scan.next()? {
            let is_past = match *until {
                Until::Time(time) => record.unix_micros().is_some_and(|logged| logged > time),
                Until::Lsn(limit) => lsn >= limit,
                Until::End | Until::Name(_) => false,
            };
            if is_past && lsn > backup.lsn {
                return Ok((lsn, last_commit));
            }
            if let Body::Commit { unix_micros, .. } = record.body {
                last_commit = Some(unix_micros);
            }
            report(
                watcher,
                "reading the log",
                lsn.0 - backup.log_start.0,
                log.end().max(lsn).0 - backup.log_start.0,
            )?;
        }
        let end = scan.position();
        if !matches!(*until, Until::Lsn(limit) if limit <= end) {
            self.check_end(log, history, &mut scan)?;
            if !matches!(until, Until::End) {
                return Err(Error::Archive(format!(
                    "the archived log ends before that point, at position {end}. Take a log backup first, or restore to the end"
                )));
            }
        }
        Ok((end, last_commit))
    }

    /// Fails if the log is known to go on beyond the place where the scan has stopped.
    fn check_end(&self, log: &ArchivedLog, history: &History, scan: &mut Scan) -> Result<()> {
        let end = scan.position();
        // A damaged manifest vouches for nothing, and matters only to a restore that starts from it.
        let backups = self
            .backup_ids()?
            .into_iter()
            .filter_map(|id| Some(self.contents(id).ok()?.backup));
        let vouched =
            backups.filter_map(|it| Some(it.log_end.min(history.span_of(it.timeline)?.end)));
        let known = vouched
            .chain(history.timelines.iter().map(|timeline| timeline.start))
            .fold(log.end(), Lsn::max);
        // The last file may end within a record, which then lies in front of the scan.
        let mut rest =
            vec![0; (known.0.saturating_sub(end.0) as usize).min(crate::log::FRAME_BYTES_MAX + 1)];
        if rest.len() > crate::log::FRAME_BYTES_MAX || log.read(end, &mut rest)? < rest.len() {
            return Err(log.unreadable(end));
        }
        scan.check_tail()
    }

    fn restore_pages(&self, contents: &Contents, target: &Files, watcher: Watcher) -> Result<()> {
        let data = target.open(layout::DATA)?;
        let mut lacking: HashSet<SlotCopy> =
            contents.slots.iter().map(|listed| listed.slot).collect();
        let base = contents
            .backup
            .base
            .map(|base| self.contents(base))
            .transpose()?;
        for source in base.iter().chain([contents]) {
            PageFile::open(self, source.backup.id)?.read_all(
                source,
                "copying pages",
                watcher,
                |slot, page| {
                    if lacking.remove(&slot) {
                        data.write_at(u64::from(slot.number) * PAGE_BYTES as u64, page)
                    } else {
                        Ok(())
                    }
                },
            )?;
        }
        if !lacking.is_empty() {
            return Err(Error::Archive(format!(
                "backup {} does not fit its base",
                contents.backup.id
            )));
        }
        for copy in 0..2 {
            data.write_at(copy * PAGE_BYTES as u64, &contents.root)?;
        }
        data.sync()
    }
}

fn restore_log(
    log: &ArchivedLog,
    contents: &Contents,
    end: Lsn,
    target: &Files,
    watcher: Watcher,
) -> Result<()> {
    let segments = Segments::open(target.clone(), contents.segment_bytes, true)?;
    let first = contents.backup.log_start;
    let mut start = first;
    while start < end {
        let stop = end.min(Lsn((start.0 + 1).next_multiple_of(contents.segment_bytes)));
        let mut bytes = vec![0; (stop.0 - start.0) as usize];
        if log.read(start, &mut bytes)? < bytes.len() {
            return Err(log.unreadable(start));
        }
        segments.restore(start, &bytes)?;
        start = stop;
        report(
            watcher,
            "copying the log",
            start.0 - first.0,
            end.0 - first.0,
        )?;
    }
    target.sync()
}

/// The mark goes last, so that what a failure here leaves is still not taken for a store.
fn clear(target: &Files) -> Result<()> {
    let history_draft = sealed::draft_name(layout::HISTORY);
    target.remove_where(|name| [layout::DATA, layout::HISTORY, &history_draft].contains(&name))?;
    layout::remove_beside_data(target)?;
    target.remove(UNFINISHED_RESTORE)
}
