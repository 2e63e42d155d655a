//! Timelines keep two futures of one store apart.
//!
//! A restored store writes other records at positions that the original has used. So it archives
//! them under a new timeline, and remembers at which position it left the old one. A store keeps
//! its history in a file of its own folder, and a copy in the archive.

use std::fmt;

use super::{Archive, Backup, sealed};
use crate::codec::{Decoder, Encode};
use crate::folder::Files;
use crate::log::unix_micros;
use crate::{Lsn, Result, layout};

const PREFIX: &str = "history-";

/// Random, so that stores which know nothing of each other still differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimelineId(pub u64);

impl fmt::Display for TimelineId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct History {
    /// The same for a store and all that are restored from it.
    pub(super) store: u64,
    /// When a server last took it up.
    pub unix_micros: u64,
    /// Oldest first, and never empty.
    pub timelines: Vec<Timeline>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeline {
    pub id: TimelineId,
    /// The position at which it takes over from the one before.
    pub start: Lsn,
}

impl History {
    /// One with no past in the archive.
    pub(super) fn new(store: Option<u64>) -> History {
        History {
            store: store.unwrap_or_else(|| fastrand::u64(..)),
            unix_micros: 0,
            timelines: Vec::new(),
        }
        .forked_at(Lsn(0))
    }

    pub(super) fn forked_at(mut self, lsn: Lsn) -> History {
        self.timelines.retain(|timeline| timeline.start < lsn);
        self.timelines.push(Timeline {
            id: TimelineId(fastrand::u64(..)),
            start: lsn,
        });
        self
    }

    pub fn current(&self) -> TimelineId {
        self.timelines[self.timelines.len() - 1].id
    }

    /// The positions that a timeline contributes to this history.
    pub(super) fn span_of(&self, timeline: TimelineId) -> Option<std::ops::Range<Lsn>> {
        let position = self.timelines.iter().position(|it| it.id == timeline)?;
        let next = self.timelines.get(position + 1);
        Some(self.timelines[position].start..next.map_or(Lsn(u64::MAX), |next| next.start))
    }

    /// Whether the backup was taken in this history's past, and not in a future that it left behind.
    pub fn includes(&self, backup: &Backup) -> bool {
        self.span_of(backup.timeline)
            .is_some_and(|span| backup.lsn < span.end)
    }

    pub(super) fn file_name(timeline: TimelineId) -> String {
        format!("{PREFIX}{timeline}")
    }

    fn is_file_name(name: &str) -> bool {
        let timeline = name
            .strip_prefix(PREFIX)
            .and_then(|digits| u64::from_str_radix(digits, 16).ok());
        timeline.is_some_and(|timeline| History::file_name(TimelineId(timeline)) == name)
    }

    /// The history of the store in `files`, if it has ever had an archive.
    pub(crate) fn of_store(files: &Files) -> Result<Option<History>> {
        if !files.has(layout::HISTORY)? {
            return Ok(None);
        }
        if !sealed::is_sealed(files, layout::HISTORY) {
            return Err(files.name_taken(layout::HISTORY));
        }
        History::read(files, layout::HISTORY).map(Some)
    }

    fn read(files: &Files, name: &str) -> Result<History> {
        let decode = |input: &mut Decoder| {
            let store = input.number()?;
            let unix_micros = input.number()?;
            let timelines: Vec<_> = input.list(|input| {
                Some(Timeline {
                    id: TimelineId(input.number()?),
                    start: Lsn(input.number()?),
                })
            })?;
            (!timelines.is_empty()).then_some(History {
                store,
                unix_micros,
                timelines,
            })
        };
        decode(&mut Decoder(&sealed::read(files, name)?))
            .ok_or_else(|| sealed::damaged(files, name))
    }

    fn write(&self, files: &Files, name: &str) -> Result<()> {
        let mut body = Vec::new();
        body.number(self.store)
            .number(unix_micros())
            .count(self.timelines.len());
        for Timeline { id, start } in &self.timelines {
            body.number(id.0).number(start.0);
        }
        sealed::write(files, name, &body)
    }

    pub(super) fn save_in_store(&self, files: &Files) -> Result<()> {
        self.write(files, layout::HISTORY)
    }

    pub(super) fn save_in(&self, archive: &Archive) -> Result<()> {
        self.write(&archive.files, &History::file_name(self.current()))
    }
}

impl Archive {
    /// The one last in use comes last.
    pub fn histories(&self) -> Result<Vec<History>> {
        let names = self
            .files
            .list()?
            .into_iter()
            .filter(|name| History::is_file_name(name));
        let mut histories: Vec<_> = names
            .map(|name| History::read(&self.files, &name))
            .collect::<Result<_>>()?;
        histories.sort_by_key(|history| history.unix_micros);
        Ok(histories)
    }
}
