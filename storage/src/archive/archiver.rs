//! A running store's side of its archive: it copies the log there, and takes backups.
//!
//! Invariant: only durable log is archived, so no crash changes it, and none is recycled before it
//! is archived. A failure therefore costs disk space in the store, and nothing else.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::backup::Contents;
use super::pieces::Piece;
use super::{Archive, ArchivedLog, Backup, BackupKind, History, Watcher, sealed};
use crate::engine::Engine;
use crate::folder::Files;
use crate::log::{self, unix_micros};
use crate::{Error, Lsn, Result, layout};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How often a failure that goes on is reported again.
const REMINDER_INTERVAL: Duration = Duration::from_secs(60);

pub struct Destination {
    pub archive: Archive,
    /// Tells the operator of trouble that has no caller to go to.
    pub warn: fn(&str),
}

impl Destination {
    /// Refuses the archive of another store. Most likely the data was lost, and this folder is new.
    pub(crate) fn check_owner(&self, store: &Files) -> Result<()> {
        let own = History::of_store(store)?.map(|history| history.store);
        if self
            .archive
            .histories()?
            .iter()
            .any(|history| Some(history.store) != own)
        {
            return Err(Error::Archive(format!(
                "the archive {} belongs to other data than {}. Restore from it, or choose an empty folder as the archive",
                self.archive.path(),
                store.0.describe("")
            )));
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default)]
pub struct ArchiverStatus {
    pub archived: u64,
    /// The name of the last file archived, and when.
    pub last_archived: Option<(String, u64)>,
    pub failed: u64,
    pub last_failure: Option<(Error, u64)>,
}

pub struct Archiver {
    engine: Arc<Engine>,
    destination: Destination,
    /// Held while log is copied.
    position: Mutex<Position>,
    /// Held for a whole backup.
    backing_up: Mutex<()>,
    status: Mutex<ArchiverStatus>,
    is_stopping: Mutex<bool>,
    stopping: Condvar,
}

struct Position {
    history: History,
    /// The log before this is in the archive.
    archived: Lsn,
}

impl Archiver {
    pub(crate) fn attach(engine: Arc<Engine>, destination: Destination) -> Result<Arc<Archiver>> {
        let position = Mutex::new(Position::find(&engine, &destination)?);
        let (backing_up, status, is_stopping, stopping) = Default::default();
        Ok(Arc::new(Archiver {
            engine,
            destination,
            position,
            backing_up,
            status,
            is_stopping,
            stopping,
        }))
    }

    pub fn status(&self) -> ArchiverStatus {
        self.status.lock().clone()
    }

    /// Archives segments as they are finished, until stopped.
    pub(crate) fn run(&self) {
        let mut warned: Option<Instant> = None;
        loop {
            match self.archive_finished() {
                Err(error) if warned.is_none_or(|time| time.elapsed() >= REMINDER_INTERVAL) => {
                    (self.destination.warn)(&format!(
                        "archiving fails: {error}. The log is kept until it works again"
                    ));
                    warned = Some(Instant::now());
                }
                Ok(()) if warned.take().is_some() => {
                    (self.destination.warn)("archiving works again")
                }
                _ => {}
            }
            let mut is_stopping = self.is_stopping.lock();
            self.stopping.wait_while_for(
                &mut is_stopping,
                |is_stopping| !*is_stopping,
                POLL_INTERVAL,
            );
            if *is_stopping {
                return;
            }
        }
    }

    pub(crate) fn stop(&self) {
        *self.is_stopping.lock() = true;
        self.stopping.notify_all();
    }

    /// Takes back what a new store has archived, and with that the store's claim to the archive.
    pub(crate) fn withdraw(&self) -> Result<()> {
        let archive = &self.destination.archive;
        archive.remove_timeline(self.position.lock().history.current())?;
        if archive.histories()?.is_empty() {
            self.engine.files.remove(layout::HISTORY)?;
        }
        Ok(())
    }

    /// Archives the segments that are full. A store with background threads does this by itself.
    pub fn archive_finished(&self) -> Result<()> {
        let durable = self.engine.log.durable().0;
        self.archive_until(Lsn(
            durable - durable % self.engine.log.segments.segment_bytes()
        ))
    }

    /// Archives the log up to now, with a record of the time at its end. Returns where that is.
    pub(crate) fn archive_all(&self) -> Result<Lsn> {
        self.engine
            .change()
            .map(|_changing| self.engine.mark(b""))?;
        self.engine.log.flush()?;
        let end = self.engine.log.durable();
        self.archive_until(end).map(|()| end)
    }

    fn archive_until(&self, end: Lsn) -> Result<()> {
        let position = &mut *self.position.lock();
        let segment_bytes = self.engine.log.segments.segment_bytes();
        while position.archived < end {
            let start = position.archived;
            let end = end.min(Lsn((start.0 + 1).next_multiple_of(segment_bytes)));
            let piece = Piece {
                timeline: position.history.current(),
                start,
                end,
            };
            let bytes = read_live(&self.engine, start, end);
            let outcome = bytes.and_then(|bytes| {
                sealed::write(&self.destination.archive.files, &piece.name(), &bytes)
            });
            let mut status = self.status.lock();
            if let Err(error) = outcome {
                status.failed += 1;
                status.last_failure = Some((error.clone(), unix_micros()));
                return Err(error);
            }
            status.archived += 1;
            status.last_archived = Some((piece.name(), unix_micros()));
            position.advance(&self.engine, end);
        }
        Ok(())
    }

    /// Writers go on meanwhile. Backups are taken one at a time.
    pub fn back_up(&self, kind: BackupKind, watcher: Watcher) -> Result<Backup> {
        let busy =
            || Error::Archive("another backup is under way. Try again when it is done".to_owned());
        let _alone = self.backing_up.try_lock().ok_or_else(busy)?;
        let archive = &self.destination.archive;
        // The folder may have been emptied or replaced since the store was opened.
        let history = {
            let mut position = self.position.lock();
            self.destination.check_owner(&self.engine.files)?;
            *position = Position::find(&self.engine, &self.destination)?;
            position.history.clone()
        };
        let contents = if kind == BackupKind::Log {
            Contents::of_log(history.current(), self.archive_all()?)
        } else {
            let mut contents = archive.copy_pages(&self.engine, &history, kind, watcher)?;
            contents.backup.log_end = self.archive_all()?;
            ArchivedLog::new(archive, &history, None)?
                .require(contents.backup.log_start, contents.backup.log_end)?;
            contents
        };
        contents.save(archive).map(|()| contents.backup)
    }
}

fn read_live(engine: &Engine, start: Lsn, end: Lsn) -> Result<Vec<u8>> {
    let segments = &engine.log.segments;
    let mut bytes = vec![0; (end.0 - start.0) as usize];
    let read = segments.read(start, &mut bytes)?;
    if read == bytes.len() {
        Ok(bytes)
    } else {
        Err(log::unreadable(segments, Lsn(start.0 + read as u64)))
    }
}

impl Position {
    /// Finds where the archive's log ends. If the store's log does not go on from there, the store
    /// has run without the archive or is a copy of another, and it begins a history with no past.
    fn find(engine: &Engine, Destination { archive, warn }: &Destination) -> Result<Position> {
        engine.log_kept_from.store(0, Ordering::SeqCst);
        // Whoever is recycling log now has read the old limit.
        drop(engine.checkpointer.last.lock());
        let oldest = engine.log.segments.start_of_log();
        let known = History::of_store(&engine.files)?;
        let continued = known
            .as_ref()
            .map(|history| Position::end_of(history, engine, archive))
            .transpose()?
            .flatten();
        let mut position = match (known, continued) {
            (Some(history), Some(archived)) => Position { history, archived },
            (known, _) => {
                if known.is_some() && !archive.histories()?.is_empty() {
                    warn(
                        "the log does not go on from where the archive ends. Take a new full backup",
                    );
                }
                let history = History::new(known.map(|history| history.store));
                history.save_in_store(&engine.files)?;
                Position {
                    history,
                    archived: oldest,
                }
            }
        };
        position.history.save_in(archive)?;
        position.advance(engine, position.archived);
        Ok(position)
    }

    /// Where the archived part of `history` ends, if the store's log is seen to continue it.
    fn end_of(history: &History, engine: &Engine, archive: &Archive) -> Result<Option<Lsn>> {
        let oldest = engine.log.segments.start_of_log();
        let timeline = history.current();
        let Some(last) = archive
            .pieces()?
            .into_iter()
            .rfind(|piece| piece.timeline == timeline)
        else {
            let start = history.span_of(timeline).map_or(Lsn(0), |span| span.start);
            let is_joined = oldest <= start
                && (start == Lsn(0) || ArchivedLog::new(archive, history, None)?.end() == start);
            return Ok(is_joined.then_some(start));
        };
        let is_comparable = oldest <= last.start && last.end <= engine.log.durable();
        let is_same = is_comparable
            && last.read(&archive.files).ok() == Some(read_live(engine, last.start, last.end)?);
        Ok(is_same.then_some(last.end))
    }

    /// The store keeps the last piece too, to recognise the archive by.
    fn advance(&mut self, engine: &Engine, archived: Lsn) {
        self.archived = archived;
        engine
            .log_kept_from
            .store(archived.0.saturating_sub(1), Ordering::SeqCst);
    }
}
