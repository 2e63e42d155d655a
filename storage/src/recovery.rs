//! Opening a store, by ARIES. A clean shutdown is just the case with nothing to do.
//!
//! 1. **Analysis** reads from the checkpoint to the end of the log, and brings the checkpoint's
//!    transaction table up to date.
//! 2. **Redo** repeats history, the losers' included, from the oldest change that a page lacks.
//! 3. **Undo** rolls back the writers that did not commit. Those that did, collect their garbage.
//!
//! Until its closing checkpoint, recovery overwrites nothing that it started from. After a crash
//! it starts again from the same checkpoint, and redoes the compensation records it had written.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use crate::checkpoint::Checkpointer;
use crate::engine::{Engine, SpaceState, Spaces};
use crate::folder::Files;
use crate::log::{self, Body, Log, Scan, Segments};
use crate::manifest::{Image, Manifest};
use crate::paging::{DataFile, Pool};
use crate::writer::{Phase, WriterStatus};
use crate::{Error, Lsn, Options, PAGE_BYTES, Result, Space, Writer, WriterId, sort};

const DATA_FILE: &str = "data";
/// The data file's name until its first checkpoint is durable.
const NEW_DATA_FILE: &str = "data.new";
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

type TransactionTable = BTreeMap<WriterId, WriterStatus>;

pub(crate) fn open(files: Files, options: Options) -> Result<(Arc<Engine>, RecoveryReport)> {
    let names = files.list()?;
    let has = |wanted| names.iter().any(|name| name == wanted);
    if has(DATA_FILE) {
        names.iter().filter(|name| sort::is_run(name)).try_for_each(|name| files.remove(name))?;
        return recover(files, options);
    }
    let segments: Vec<_> = names.iter().filter(|name| Segments::is_segment(name)).collect();
    if !segments.is_empty() && !has(NEW_DATA_FILE) {
        return Err(Error::Damaged(format!("{} is missing, though its log is there", files.0.describe(DATA_FILE))));
    }
    segments.into_iter().try_for_each(|name| files.remove(name))?;
    Ok((create(files, options)?, RecoveryReport { is_new: true, ..RecoveryReport::default() }))
}

fn create(files: Files, options: Options) -> Result<Arc<Engine>> {
    let mut data = DataFile::new(files.open(NEW_DATA_FILE)?);
    data.file.path = files.0.describe(DATA_FILE).into();
    files.sync()?;
    let log = Log::new(Segments::open(files.clone(), options.segment_bytes, options.durable)?, FIRST_LSN);
    let engine = assemble(files, options, log, data, &Image::default());
    engine.checkpoint()?;
    engine.files.rename(NEW_DATA_FILE, DATA_FILE)?;
    engine.files.sync()?;
    Ok(engine)
}

fn assemble(files: Files, options: Options, log: Log, data: DataFile, image: &Image) -> Arc<Engine> {
    let frames = (options.cache_bytes / PAGE_BYTES).clamp(FRAMES_MIN, i32::MAX as usize);
    let by_id = image.spaces.iter().map(|(id, space)| (*id, SpaceState::new(*id, space.clone()))).collect();
    Arc::new(Engine {
        options,
        files,
        log: Arc::new(log),
        pool: Pool::new(data, frames as u32),
        gate: RwLock::new(()),
        spaces: Mutex::new(Spaces { by_id, last_id: image.last_space }),
        writers: Mutex::default(),
        checkpointer: Checkpointer::default(),
    })
}

fn recover(files: Files, options: Options) -> Result<(Arc<Engine>, RecoveryReport)> {
    let data = DataFile::new(files.open(DATA_FILE)?);
    let manifest = Manifest::load(&data)?;
    let segments = Segments::open(files.clone(), manifest.segment_bytes, options.durable)?;

    let (writers, end) = analyse(&segments, &manifest.image)?;
    segments.cut(manifest.image.lsn, end)?;
    let engine = assemble(files, options, Log::new(segments, end), data, &manifest.image);
    let records_redone = redo(&engine, &manifest.image, end)?;
    *engine.checkpointer.last.lock() = manifest;
    let is_clean = records_redone == 0 && writers.is_empty();
    let writers_undone = undo(&engine, writers)?;
    if !is_clean {
        engine.checkpoint()?;
    }
    Ok((engine, RecoveryReport { is_new: false, records_redone, writers_undone }))
}

/// Returns the writers that had not finished, and the end of the log.
fn analyse(segments: &Segments, checkpoint: &Image) -> Result<(TransactionTable, Lsn)> {
    let mut writers = checkpoint.writers.clone();
    let mut scan = Scan::new(segments, checkpoint.lsn);
    if !scan.next()?.is_some_and(|(_, record)| record.body == Body::Checkpoint) {
        return Err(log::unreadable(segments, checkpoint.lsn));
    }
    while let Some((lsn, record)) = scan.next()? {
        let active = WriterStatus { space: record.space, last: lsn, phase: Phase::Active };
        match record.body {
            Body::Begin => _ = writers.insert(WriterId(lsn), active),
            Body::Commit { writer, has_garbage: true, .. } => {
                writers.entry(writer).and_modify(|status| status.phase = Phase::Committed);
            }
            Body::Commit { writer, .. } | Body::End { writer } => _ = writers.remove(&writer),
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
        redone += u64::from(record.body != Body::Checkpoint);
    }
    if scan.position() != end {
        return Err(log::unreadable(&engine.log.segments, scan.position()));
    }
    Ok(redone)
}

/// Losers held exclusive locks on what they changed, so the order among them does not matter.
fn undo(engine: &Arc<Engine>, writers: TransactionTable) -> Result<usize> {
    let mut unfinished = Vec::new();
    for (id, status) in writers {
        if let Some(state) = engine.space(status.space) {
            let space = Space { engine: engine.clone(), state };
            unfinished.push((Writer::register(&space, id, status), status.phase));
        }
    }
    let mut undone = 0;
    for (mut writer, phase) in unfinished {
        if phase == Phase::Active {
            writer.roll_back_to(Lsn::default())?;
            undone += 1;
        }
        writer.finish(&mut { usize::MAX })?;
    }
    Ok(undone)
}
