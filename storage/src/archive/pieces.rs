//! The archived log: files that each hold a stretch of one timeline, at most a segment long. They
//! follow one another exactly, and never change.

use std::cell::RefCell;

use super::{Archive, History, TimelineId, sealed};
use crate::folder::Files;
use crate::log::{LogBytes, Segments};
use crate::{Error, Lsn, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Piece {
    pub start: Lsn,
    pub end: Lsn,
    pub timeline: TimelineId,
}

impl Piece {
    pub fn name(&self) -> String {
        format!(
            "log-{}-{:016x}-{:016x}",
            self.timeline, self.start.0, self.end.0
        )
    }

    fn named(name: &str) -> Option<Piece> {
        let numbers = name
            .strip_prefix("log-")?
            .split('-')
            .map(|hex| u64::from_str_radix(hex, 16).ok());
        let [timeline, start, end] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let piece = Piece {
            timeline: TimelineId(timeline),
            start: Lsn(start),
            end: Lsn(end),
        };
        (start < end && piece.name() == name).then_some(piece)
    }

    pub fn read(&self, files: &Files) -> Result<Vec<u8>> {
        let bytes = sealed::read(files, &self.name())?;
        if bytes.len() as u64 == self.end.0 - self.start.0 {
            Ok(bytes)
        } else {
            Err(sealed::damaged(files, &self.name()))
        }
    }
}

impl Archive {
    /// In order of position.
    pub(super) fn pieces(&self) -> Result<Vec<Piece>> {
        let mut pieces: Vec<_> = self
            .files
            .list()?
            .iter()
            .filter_map(|name| Piece::named(name))
            .collect();
        pieces.sort();
        Ok(pieces)
    }
}

/// The log of one history, continued by a store's own segments where the archive ends.
pub(crate) struct ArchivedLog<'a> {
    archive: &'a Archive,
    history: &'a History,
    /// Each with where the history stops using it.
    pieces: Vec<(Piece, Lsn)>,
    live: Option<&'a Segments>,
    last_read: RefCell<Option<(Piece, Vec<u8>)>>,
}

impl<'a> ArchivedLog<'a> {
    pub fn new(
        archive: &'a Archive,
        history: &'a History,
        live: Option<&'a Segments>,
    ) -> Result<ArchivedLog<'a>> {
        let used = |piece: Piece| {
            let span = history
                .span_of(piece.timeline)
                .filter(|span| span.contains(&piece.start))?;
            Some((piece, piece.end.min(span.end)))
        };
        let pieces: Vec<_> = archive.pieces()?.into_iter().filter_map(used).collect();
        if let Some([(first, _), (second, _)]) = pieces
            .array_windows()
            .find(|[first, second]| second.0.start < first.1)
        {
            let [first, second] =
                [first, second].map(|piece| archive.files.0.describe(&piece.name()));
            return Err(Error::Archive(format!(
                "{first} and {second} overlap: two copies of a data folder have used the archive at once"
            )));
        }
        Ok(ArchivedLog {
            archive,
            history,
            pieces,
            live,
            last_read: RefCell::default(),
        })
    }

    /// Where the archived part begins.
    pub fn start(&self) -> Option<Lsn> {
        self.pieces.first().map(|(piece, _)| piece.start)
    }

    /// Where it ends.
    pub fn end(&self) -> Lsn {
        self.pieces.last().map_or(Lsn(0), |(_, end)| *end)
    }

    fn piece_at(&self, lsn: Lsn) -> Option<(Piece, Lsn)> {
        let after = self.pieces.partition_point(|(piece, _)| piece.start <= lsn);
        self.pieces[..after]
            .last()
            .copied()
            .filter(|(_, end)| lsn < *end)
    }

    /// The first position from `lsn` on that no piece holds.
    fn first_gap(&self, mut lsn: Lsn) -> Lsn {
        while let Some((_, end)) = self.piece_at(lsn) {
            lsn = end;
        }
        lsn
    }

    /// Fails unless there are files for all of a stretch.
    pub fn require(&self, start: Lsn, end: Lsn) -> Result<()> {
        if self.first_gap(start) < end {
            Err(self.unreadable(start))
        } else {
            Ok(())
        }
    }
}

impl LogBytes for ArchivedLog<'_> {
    fn read(&self, lsn: Lsn, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        let last_read = &mut *self.last_read.borrow_mut();
        while filled < buffer.len() {
            let position = Lsn(lsn.0 + filled as u64);
            let Some((piece, end)) = self.piece_at(position) else {
                return Ok(filled
                    + self
                        .live
                        .map_or(Ok(0), |live| live.read(position, &mut buffer[filled..]))?);
            };
            if last_read.as_ref().is_none_or(|(known, _)| *known != piece) {
                match piece.read(&self.archive.files) {
                    Ok(bytes) => *last_read = Some((piece, bytes)),
                    // The reader may be reading ahead of a point at which it will stop.
                    Err(_) if filled > 0 => break,
                    Err(error) => return Err(error),
                }
            }
            let bytes = last_read.as_ref().map_or(&[][..], |(_, bytes)| bytes);
            let bytes =
                &bytes[(position.0 - piece.start.0) as usize..(end.0 - piece.start.0) as usize];
            let count = bytes.len().min(buffer.len() - filled);
            buffer[filled..filled + count].copy_from_slice(&bytes[..count]);
            filled += count;
        }
        Ok(filled)
    }

    fn next_after(&self, lsn: Lsn) -> Option<Lsn> {
        let archived = self
            .pieces
            .iter()
            .map(|(piece, _)| piece.start)
            .find(|start| *start > lsn);
        archived.or_else(|| self.live?.next_after(lsn))
    }

    fn witnessed(&self) -> Lsn {
        self.live.map_or(Lsn(0), Segments::witnessed)
    }

    /// Blames the first file from `lsn` on that is damaged or missing.
    fn unreadable(&self, lsn: Lsn) -> Error {
        let gap = self.first_gap(lsn);
        let mut present = self
            .pieces
            .iter()
            .filter(|(piece, end)| *end > lsn && piece.start < gap);
        if let Some(error) = present.find_map(|(piece, _)| piece.read(&self.archive.files).err()) {
            return error;
        }
        if let Some(live) = self
            .live
            .filter(|live| live.start_of_log() <= gap && gap >= self.end())
        {
            return live.unreadable(lsn.max(gap));
        }
        let timeline = self
            .history
            .timelines
            .iter()
            .rfind(|timeline| timeline.start <= gap)
            .map_or(self.history.current(), |timeline| timeline.id);
        let end = self
            .next_after(gap)
            .map_or("*".to_owned(), |end| format!("{:016x}", end.0));
        let name = self
            .archive
            .files
            .0
            .describe(&format!("log-{timeline}-{:016x}-{end}", gap.0));
        Error::Archive(format!(
            "the log from position {gap} is missing: there is no {name}"
        ))
    }
}
