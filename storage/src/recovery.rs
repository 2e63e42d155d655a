//! Opening a store, by ARIES. A clean shutdown is just the case with nothing to do.
//!
//! 1. **Analysis** reads from the checkpoint to the end of the log, and brings the checkpoint's
//!    transaction table up to date.
//! 2. **Redo** repeats history, the losers' included, from the oldest change that a page lacks.
//! 3. **Undo** rolls back the writers that did not commit. Those that did, collect their garbage,
//!    and those that are prepared stay as they are.
//!
//! Until its closing checkpoint, recovery overwrites nothing that it started from. After a crash
//! it starts again from the same checkpoint, and redoes the compensation records it had written.

use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::{Mutex, RwLock};

use crate::checkpoint::Checkpointer;
use crate::engine::{Engine, SpaceState, Spaces};
use crate::folder::Files;
use crate::log::{self, Body, Log, Scan, Segments};
use crate::manifest::{Image, Manifest};
use crate::paging::{DataFile, Pool};
use crate::writer::{Phase, WriterStatus};
use crate::{Error, Lsn, Options, PAGE_BYTES, Result, Space, Writer, WriterId, layout};

/// Position 0 is left unused, to stand for "before everything".
const FIRST_LSN: Lsn = Lsn(1);
const FRAMES_MIN: usize = 16;

/// What opening a store found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecoveryReport {
    /// The folder held no store, and one was created.
    pub is_new: bool,
    pub records_redone: u64,
    pub writers_undone: usize,
}

pub(crate) type TransactionTable = BTreeMap<WriterId, WriterStatus>;

/// A prepared writer, and its ready record.
pub(crate) type Undecided = (Writer, Vec<u8>);

pub(crate) struct Opened {
    pub engine: Arc<Engine>,
    pub report: RecoveryReport,
    pub prepared: Vec<Undecided>,
}

/// What becomes of log that recovery no longer needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OldLog {
    Recycled,
    /// None is recycled until an archive says how much it has.
    KeptForArchive,
}

/// Recovers the store in a folder, or makes a new one if there is none.
pub(crate) fn open(files: Files, options: Options, old_log: OldLog) -> Result<Opened> {
    if files.has(layout::UNFINISHED_RESTORE)? {
        let folder = files.0.describe("");
        return Err(Error::Archive(format!(
            "the restore into {folder} was not finished. Remove the folder and restore again"
        )));
    }
    if files.has(layout::DATA)? {
        layout::check_data_is_ours(&files)?;
        layout::remove_scratch(&files)?;
        return recover(files, options, old_log);
    }
    layout::make_room(&files)?;
    let report = RecoveryReport {
        is_new: true,
        ..RecoveryReport::default()
    };
    Ok(Opened {
        engine: create(files, options)?,
        report,
        prepared: Vec::new(),
    })
}

fn create(files: Files, options: Options) -> Result<Arc<Engine>> {
    let mut data = DataFile::new(files.open(layout::DRAFT)?);
    data.file.path = files.0.describe(layout::DATA).into();
    files.sync()?;
    let log = Log::new(
        Segments::open(files.clone(), options.segment_bytes, options.durable)?,
        FIRST_LSN,
    );
    let engine = assemble(files, options, log, data, &Image::default());
    engine.checkpoint()?;
    engine.files.rename(layout::DRAFT, layout::DATA)?;
    engine.files.sync()?;
    Ok(engine)
}

fn assemble(
    files: Files,
    options: Options,
    log: Log,
    data: DataFile,
    image: &Image,
) -> Arc<Engine> {
    let frames = (options.cache_bytes / PAGE_BYTES).clamp(FRAMES_MIN, i32::MAX as usize);
    let by_id = image
        .spaces
        .iter()
        .map(|(id, space)| (*id, SpaceState::new(*id, space.clone())))
        .collect();
    Arc::new(Engine {
        options,
        files,
        log: Arc::new(log),
        pool: Pool::new(data, frames as u32),
        gate: RwLock::new(()),
        spaces: Mutex::new(Spaces {
            by_id,
            last_id: image.last_space,
        }),
        writers: Mutex::default(),
        checkpointer: Checkpointer::default(),
        log_kept_from: u64::MAX.into(),
    })
}

pub(crate) fn recover(files: Files, options: Options, old_log: OldLog) -> Result<Opened> {
    let data = DataFile::new(files.open(layout::DATA)?);
    let manifest = Manifest::load(&data)?;
    let segments = Segments::open(files.clone(), manifest.segment_bytes, options.durable)?;

    let (writers, end) = analyse(&segments, &manifest.image)?;
    segments.cut(manifest.image.lsn, end)?;
    let engine = assemble(
        files,
        options,
        Log::new(segments, end),
        data,
        &manifest.image,
    );
    if old_log == OldLog::KeptForArchive {
        engine.log_kept_from.store(0, Ordering::SeqCst);
    }
    let records_redone = redo(&engine, &manifest.image, end)?;
    // The root must bear the new version before anything of that version is logged.
    let is_of_older_format = manifest.is_of_older_format();
    *engine.checkpointer.last.lock() = manifest;
    let is_clean = records_redone == 0 && writers.is_empty();
    let (writers_undone, prepared) = undo(&engine, writers)?;
    if !is_clean || is_of_older_format {
        engine.checkpoint()?;
    }
    Ok(Opened {
        engine,
        report: RecoveryReport {
            is_new: false,
            records_redone,
            writers_undone,
        },
        prepared,
    })
}

/// Returns the writers that had not finished, and the end of the log.
pub(crate) fn analyse(segments: &Segments, checkpoint: &Image) -> Result<(TransactionTable, Lsn)> {
    let mut writers = checkpoint.writers.clone();
    let mut scan = Scan::new(segments, checkpoint.lsn);
    if !scan
        .next()?
        .is_some_and(|(_, record)| record.body == Body::Checkpoint)
    {
        return Err(log::unreadable(segments, checkpoint.lsn));
    }
    while let Some((lsn, record)) = scan.next()? {
        // A writer keeps the space that it began in, whichever this record changed.
        let known = record.link().and_then(|link| writers.get(&link.writer));
        let active = WriterStatus {
            space: known.map_or(record.space, |status| status.space),
            last: lsn,
            phase: Phase::Active,
        };
        match record.body {
            Body::Begin => {
                writers.insert(WriterId(lsn), active);
            }
            Body::Prepare {
                link,
                is_last: true,
                ..
            } => {
                writers.insert(
                    link.writer,
                    WriterStatus {
                        phase: Phase::Prepared,
                        ..active
                    },
                );
            }
            Body::Commit {
                writer,
                has_garbage: true,
                ..
            } => {
                writers
                    .entry(writer)
                    .and_modify(|status| status.phase = Phase::Committed);
            }
            Body::Commit { writer, .. } | Body::End { writer } => {
                writers.remove(&writer);
            }
            _ => writers.extend(record.link().map(|link| (link.writer, active))),
        }
    }
    scan.check_tail()?;
    Ok((writers, scan.position()))
}

fn redo(engine: &Engine, checkpoint: &Image, end: Lsn) -> Result<u64> {
    let mut scan = Scan::new(&engine.log.segments, checkpoint.redo_start());
    let mut redone = 0;
    while let Some((lsn, record)) = scan.next()? {
        if lsn > checkpoint.lsn {
            engine.redo(lsn, &record, None)?;
        } else if let Some(space) = checkpoint.spaces.get(&record.space) {
            engine.redo(lsn, &record, Some(&space.table.dirty))?;
        }
        redone += u64::from(!matches!(record.body, Body::Checkpoint | Body::Mark { .. }));
    }
    if scan.position() != end {
        return Err(log::unreadable(&engine.log.segments, scan.position()));
    }
    Ok(redone)
}

/// Undoes the losers together, latest record first: under some protocols one may have overwritten
/// another. Returns how many they were, and the writers that are prepared.
fn undo(engine: &Arc<Engine>, writers: TransactionTable) -> Result<(usize, Vec<Undecided>)> {
    let mut unfinished = Vec::new();
    let mut prepared = Vec::new();
    let mut losers = BinaryHeap::new();
    for (id, status) in writers {
        let Some(state) = engine.space(status.space) else {
            continue;
        };
        let writer = Writer::register(
            &Space {
                engine: engine.clone(),
                state,
            },
            id,
            status,
        );
        match status.phase {
            Phase::Prepared => {
                writer.reclaim_trees()?;
                let record = writer.ready_record()?;
                prepared.push((writer, record));
                continue;
            }
            Phase::Active => losers.push((status.last, unfinished.len())),
            _ => {}
        }
        unfinished.push(writer);
    }
    let undone = losers.len();
    let mut frame = Vec::new();
    while let Some((next, loser)) = losers.pop() {
        if next > unfinished[loser].id().0 {
            losers.push((unfinished[loser].undo_record(next, &mut frame)?, loser));
        }
    }
    for writer in &mut unfinished {
        writer.finish(&mut { usize::MAX })?;
    }
    Ok((undone, prepared))
}
