//! When each key and interval was last used, and in what mode: the memory of the protocols that
//! check an order instead of holding locks.
//!
//! Timestamp ordering stamps every request with its transaction's number, and refuses one that
//! conflicts with a later stamp. Validation stamps a commit's writes with the table's clock, and
//! refuses a transaction whose reads conflict with a stamp later than its start.
//!
//! A stamp matters only to open transactions from before it, so old ones are dropped. If too many
//! remain on one target they merge into one for all its keys, which can only refuse more.

use std::collections::BTreeMap;

use foldhash::HashMap;
use lockpoint_storage::KeyRange;
use smallvec::SmallVec;

use super::resource::Key;
use super::{LockTable, LockerId, Mode, Phase, Request, Resource, Span, Target, TxnId};
use crate::{Abort, Result};

/// Intervals are searched one by one, so each counts as this many keys.
const INTERVAL_WEIGHT: usize = 64;
const WEIGHT_MAX: usize = 32_768;
const TIDY_WEIGHT_MIN: usize = 1024;

/// The part of a row that a blind write replaces: a bit for each column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns(pub u64);

impl Columns {
    pub const ALL: Columns = Columns(u64::MAX);

    fn includes(self, other: Columns) -> bool {
        other.0 & !self.0 == 0
    }
}

/// A write of some columns of a row that read none.
pub(crate) struct BlindWrite {
    pub key: Resource,
    pub columns: Columns,
}

/// Whether a request lets its transaction see what it names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    /// Even in a mode for writing.
    Reads,
    WritesBlindly,
}

#[derive(Clone, Copy)]
struct Stamp {
    mode: Mode,
    usage: Usage,
    time: u64,
}

/// The latest stamp of each mode and usage.
#[derive(Default)]
struct StampSet(SmallVec<[Stamp; 2]>);

impl StampSet {
    fn add(&mut self, new: Stamp) {
        let is_alike = |old: &&mut Stamp| old.mode == new.mode && old.usage == new.usage;
        match self.0.iter_mut().find(is_alike) {
            Some(old) => old.time = old.time.max(new.time),
            None => self.0.push(new),
        }
    }

    /// Keeps the stamps later than `horizon`, and returns whether there are any.
    fn keep_after(&mut self, horizon: u64) -> bool {
        self.0.retain(|stamp| stamp.time > horizon);
        !self.0.is_empty()
    }
}

/// The latest committed blind write of a key.
struct Overwrite {
    time: u64,
    columns: Columns,
}

/// The stamps on one target.
#[derive(Default)]
struct Stamped {
    everywhere: StampSet,
    keys: BTreeMap<Key, StampSet>,
    intervals: Vec<(KeyRange, Stamp)>,
}

impl Stamped {
    fn overlapping<'a>(&'a self, span: &'a Span) -> impl Iterator<Item = &'a Stamp> {
        let key = match span {
            Span::Key(key) => self.keys.get(key),
            _ => None,
        };
        let range = match span {
            Span::Interval(range) => Some(self.keys.range::<[u8], _>(range.bounds())),
            _ => None,
        };
        let in_range = range.into_iter().flatten().map(|(_, stamps)| stamps);
        let keys = key.into_iter().chain(in_range).chain([&self.everywhere]);
        let intervals = self.intervals.iter().filter(|(range, _)| span.meets(range));
        keys.flat_map(|stamps| &stamps.0)
            .chain(intervals.map(|(_, stamp)| stamp))
    }

    fn weight(&self) -> usize {
        self.everywhere.0.len() + self.keys.len() + self.intervals.len() * INTERVAL_WEIGHT
    }

    /// Keeps the stamps later than `horizon`.
    fn tidy(&mut self, horizon: u64) {
        self.everywhere.keep_after(horizon);
        self.keys.retain(|_, stamps| stamps.keep_after(horizon));
        self.intervals.retain(|(_, stamp)| stamp.time > horizon);
        if self.weight() > WEIGHT_MAX {
            let of_keys = std::mem::take(&mut self.keys)
                .into_values()
                .flat_map(|stamps| stamps.0);
            let of_intervals = self.intervals.drain(..).map(|(_, stamp)| stamp);
            for stamp in of_keys.chain(of_intervals) {
                self.everywhere.add(stamp);
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Stamps {
    targets: HashMap<Target, Stamped>,
    overwritten: HashMap<Resource, Overwrite>,
    weight: usize,
    tidy_at: usize,
}

impl Stamps {
    pub fn clear(&mut self) {
        if self.weight > 0 {
            *self = Stamps::default();
        }
    }

    /// The stamps later than `time` that conflict with the request.
    fn against<'a>(&'a self, request: &'a Request, time: u64) -> impl Iterator<Item = &'a Stamp> {
        let stamped = self.targets.get(&request.resource.target).into_iter();
        let stamps = stamped.flat_map(|stamped| stamped.overlapping(&request.resource.span));
        stamps.filter(move |stamp| stamp.time > time && stamp.mode.conflicts_with(request.mode))
    }

    fn add(&mut self, resource: &Resource, stamp: Stamp) {
        let stamped = self.targets.entry(resource.target).or_default();
        let before = stamped.weight();
        match &resource.span {
            Span::Whole => stamped.everywhere.add(stamp),
            Span::Key(key) => stamped.keys.entry(key.clone()).or_default().add(stamp),
            Span::Interval(range) => stamped.intervals.push((KeyRange::clone(range), stamp)),
        }
        self.weight += stamped.weight() - before;
    }
}

impl LockTable {
    fn tidy_stamps(&mut self) {
        let stamps = &mut self.stamps;
        if stamps.weight > stamps.tidy_at.max(TIDY_WEIGHT_MIN) {
            let horizon = self
                .lockers
                .values()
                .filter_map(|locker| locker.since)
                .min()
                .unwrap_or(u64::MAX);
            for stamped in stamps.targets.values_mut() {
                stamped.tidy(horizon);
            }
            stamps.targets.retain(|_, stamped| stamped.weight() > 0);
            let has_room = stamps.overwritten.len() <= WEIGHT_MAX;
            stamps
                .overwritten
                .retain(|_, overwrite| has_room && overwrite.time > horizon);
            stamps.weight = stamps.targets.values().map(Stamped::weight).sum::<usize>()
                + stamps.overwritten.len();
            stamps.tidy_at = 2 * stamps.weight;
        }
    }

    fn timestamp(&self, locker: LockerId) -> u64 {
        self.lockers[&locker]
            .since
            .expect("the transaction has started")
    }

    /// Stamps a request, unless a younger transaction has made a conflicting one. That is no harm
    /// if the lock is held already: the younger one is still waiting for it.
    pub(crate) fn stamp(&mut self, request: &Request, usage: Usage) -> Result<()> {
        let time = self.timestamp(request.locker);
        if let Some(later) = self.stamps.against(request, time).next()
            && !self.covers(request)
        {
            return Err(Abort::TooLate {
                resource: request.resource.clone(),
                by: TxnId(later.time),
            }
            .into());
        }
        self.stamps.add(
            &request.resource,
            Stamp {
                mode: request.mode,
                usage,
                time,
            },
        );
        self.tidy_stamps();
        Ok(())
    }

    /// Thomas' rule: a younger transaction has committed a blind write over all of these columns,
    /// and no younger one has read the key. So this write would never have been seen.
    pub(crate) fn is_obsolete(&self, request: &Request, columns: Columns) -> bool {
        let time = self.timestamp(request.locker);
        let later = self.stamps.overwritten.get(&request.resource);
        later.is_some_and(|later| later.time > time && later.columns.includes(columns))
            && self
                .stamps
                .against(request, time)
                .all(|stamp| stamp.usage == Usage::WritesBlindly)
    }

    /// Records the blind writes of a transaction that has committed.
    pub(crate) fn note_overwritten(&mut self, locker: LockerId, writes: Vec<BlindWrite>) {
        let time = self.timestamp(locker);
        self.stamps.weight += writes.len();
        for BlindWrite { key, columns } in writes {
            self.stamps
                .overwritten
                .insert(key, Overwrite { time, columns });
        }
    }

    /// Begins the read phase: commits from now on count against the transaction.
    pub(crate) fn start_reading(&mut self, locker: LockerId) {
        let now = self.clock;
        self.locker(locker).since.get_or_insert(now);
    }

    /// Fails if a commit since the read phase began has changed what `reads` name, or one that is
    /// under way may. Otherwise takes `locks`, which keep out rivals until this commit is published.
    pub(crate) fn validate(
        &mut self,
        locker: LockerId,
        reads: &[Request],
        locks: &[Request],
    ) -> Result<()> {
        let start = self.timestamp(locker);
        let stale = reads
            .iter()
            .find(|read| self.stamps.against(read, start).next().is_some() || !self.is_free(read));
        let refused = match stale {
            Some(read) => Err(read),
            None => self.try_claim(locks),
        };
        refused.map_err(|request| Abort::Invalid(request.resource.clone()).into())
    }

    /// Stamps the writes of a validated transaction, as it ends.
    pub(super) fn stamp_writes(&mut self, locker: LockerId) {
        let state = &self.lockers[&locker];
        if state.phase >= Phase::Committing {
            self.clock += 1;
            for held in state
                .held
                .iter()
                .filter(|it| it.mode.writes() && it.resource.target.rows_of().is_some())
            {
                self.stamps.add(
                    &held.resource,
                    Stamp {
                        mode: held.mode,
                        usage: Usage::Reads,
                        time: self.clock,
                    },
                );
            }
            self.tidy_stamps();
        }
    }
}
