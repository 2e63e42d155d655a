//! The log as an operator wants to see it, read without changing anything.

use std::sync::Arc;

use crate::archive::{Archive, ArchivedLog, History};
use crate::entry::{Entry, Kind};
use crate::folder::{Files, Folder, ScratchFolder};
use crate::log::{Body, LogBytes, Record, Scan, Segments};
use crate::manifest::Manifest;
use crate::overflow::Reference;
use crate::paging::DataFile;
use crate::writer::Phase;
use crate::{Error, Lsn, Result, SpaceId, TreeId, WriterId, layout, recovery};

pub struct LogEntry<'a> {
    pub lsn: Lsn,
    pub space: SpaceId,
    pub writer: Option<WriterId>,
    pub unix_micros: Option<u64>,
    pub event: Event<'a>,
}

pub enum Event<'a> {
    Begin,
    Change {
        tree: TreeId,
        key: &'a [u8],
        before: Version<'a>,
        after: Version<'a>,
    },
    /// A part of a long value of this tree.
    Fragment(TreeId),
    /// It undoes a record, and says which is the next to undo.
    Compensation {
        next: Lsn,
    },
    CreateTree(TreeId),
    CondemnTree(TreeId),
    Prepare,
    Commit,
    /// Nothing is left to do for the writer: it has rolled back, or its garbage is collected.
    End,
    /// A counter's step, or the removal of a dead entry.
    Edit,
    /// A split or a merge.
    Reshape,
    DropTree(TreeId),
    CreateSpace,
    RelabelSpace,
    RestoreSpace,
    DropSpace,
    Checkpoint,
    /// A restore point, or with no name just the time.
    Mark(&'a [u8]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version<'a> {
    Absent,
    Value(&'a [u8]),
    Long { bytes: usize },
}

impl<'a> Version<'a> {
    fn of(kind: Kind, body: &'a [u8]) -> Version<'a> {
        match kind {
            Kind::Inline => Version::Value(body),
            Kind::Overflow => Version::Long {
                bytes: Reference::decode(body).length,
            },
            Kind::Tombstone => Version::Absent,
        }
    }
}

/// What recovery would do with the store as it is.
#[derive(Debug)]
pub struct RecoveryPlan {
    pub checkpoint: Lsn,
    pub dirty_pages: usize,
    pub redo_start: Lsn,
    pub end: Lsn,
    /// Each with the record at which its undo would begin.
    pub to_undo: Vec<(WriterId, Lsn)>,
    pub prepared: Vec<WriterId>,
    pub with_garbage: Vec<WriterId>,
}

pub(crate) fn require_store(files: &Files) -> Result<()> {
    if files
        .list()?
        .iter()
        .any(|name| name == layout::DATA || layout::is_segment(name))
    {
        return Ok(());
    }
    let message = format!("{} is not a Lockpoint data folder", files.0.describe(""));
    Err(Error::Io {
        kind: std::io::ErrorKind::NotFound,
        message,
    })
}

pub struct LogReader {
    files: Files,
    manifest: Manifest,
    segments: Segments,
}

impl LogReader {
    pub fn open(folder: Arc<dyn Folder>) -> Result<LogReader> {
        let files = Files(Arc::new(ScratchFolder::over(folder)?));
        require_store(&files)?;
        let manifest = Manifest::load(&DataFile::new(files.open(layout::DATA)?))?;
        Ok(LogReader {
            segments: Segments::open(files.clone(), manifest.segment_bytes, false)?,
            files,
            manifest,
        })
    }

    /// Runs the analysis pass.
    pub fn plan(&self) -> Result<RecoveryPlan> {
        let image = &self.manifest.image;
        let (writers, end) = recovery::analyse(&self.segments, image)?;
        let in_phase = |phase| {
            writers
                .iter()
                .filter(move |(_, status)| status.phase == phase)
        };
        Ok(RecoveryPlan {
            checkpoint: image.lsn,
            dirty_pages: image
                .spaces
                .values()
                .map(|space| space.table.dirty.len())
                .sum(),
            redo_start: image.redo_start(),
            end,
            to_undo: in_phase(Phase::Active)
                .map(|(id, status)| (*id, status.last))
                .collect(),
            prepared: in_phase(Phase::Prepared).map(|(id, _)| *id).collect(),
            with_garbage: in_phase(Phase::Committed).map(|(id, _)| *id).collect(),
        })
    }

    /// Visits the records from `from` on that the store still has, or with `archive` that either has,
    /// for as long as `visit` returns true.
    pub fn read(
        &self,
        archive: Option<&Archive>,
        from: Lsn,
        mut visit: impl FnMut(LogEntry) -> bool,
    ) -> Result<()> {
        let history = if archive.is_some() {
            History::of_store(&self.files)?
        } else {
            None
        };
        let archived = archive
            .zip(history.as_ref())
            .map(|(it, history)| ArchivedLog::new(it, history, Some(&self.segments)));
        let archived = archived.transpose()?;
        let start = archived
            .iter()
            .filter_map(ArchivedLog::start)
            .fold(self.segments.start_of_log(), Lsn::min);
        let mut scan = Scan::new(
            archived
                .as_ref()
                .map_or(&self.segments as &dyn LogBytes, |log| log),
            start.max(from),
        );
        scan.find_record()?;
        while let Some((lsn, record)) = scan.next()? {
            if !visit(describe(lsn, &record)) {
                return Ok(());
            }
        }
        scan.check_tail()
    }
}

fn describe<'a>(lsn: Lsn, record: &Record<'a>) -> LogEntry<'a> {
    let writer = match record.body {
        Body::Begin => Some(WriterId(lsn)),
        Body::Commit { writer, .. } | Body::End { writer } => Some(writer),
        _ => record.link().map(|link| link.writer),
    };
    let event = match record.body {
        Body::Begin => Event::Begin,
        Body::Update(ref update) if update.tree == update.tree.overflow() => {
            Event::Fragment(TreeId(update.tree.0 - 1))
        }
        Body::Update(ref update) => {
            let before = update
                .before
                .map(Entry::parse)
                .map_or(Version::Absent, |entry| Version::of(entry.kind, entry.body));
            Event::Change {
                tree: update.tree,
                key: update.key,
                before,
                after: Version::of(update.kind, update.body),
            }
        }
        Body::Compensation { link, .. } => Event::Compensation {
            next: link.previous,
        },
        Body::CreateTree { tree, .. } => Event::CreateTree(tree),
        Body::CondemnTree { tree, .. } => Event::CondemnTree(tree),
        Body::Prepare { .. } => Event::Prepare,
        Body::Commit { .. } => Event::Commit,
        Body::End { .. } => Event::End,
        Body::Edit(_) => Event::Edit,
        Body::Reshape(_) => Event::Reshape,
        Body::DropTree { tree } => Event::DropTree(tree),
        Body::CreateSpace { .. } => Event::CreateSpace,
        Body::RelabelSpace { .. } => Event::RelabelSpace,
        Body::RestoreSpace { .. } => Event::RestoreSpace,
        Body::DropSpace => Event::DropSpace,
        Body::Checkpoint => Event::Checkpoint,
        Body::Mark { name, .. } => Event::Mark(name),
    };
    LogEntry {
        lsn,
        space: record.space,
        writer,
        unix_micros: record.unix_micros(),
        event,
    }
}
