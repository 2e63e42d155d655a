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
}

#[derive(Clone, Copy)]
struct Stamp {
    mode: Mode,
    /// A write that read nothing.
    is_blind: bool,
    time: u64,
}

/// The latest stamp of each kind.
#[derive(Default)]
struct Latest(SmallVec<[Stamp; 2]>);

impl Latest {
    fn add(&mut self, new: Stamp) {
        match self
            .0
            .iter_mut()
            .find(|old| (old.mode, old.is_blind) == (new.mode, new.is_blind))
        {
            Some(old) => old.time = old.time.max(new.time),
            None => self.0.push(new),
        }
    }
}

#[derive(Default)]
struct Stamped {
    everywhere: Latest,
    keys: BTreeMap<Key, Latest>,
    intervals: Vec<(KeyRange, Stamp)>,
}

impl Stamped {
    fn overlapping<'a>(&'a self, span: &'a Span) -> impl Iterator<Item = &'a Stamp> {
        let (key, range) = match span {
            Span::Whole => (None, None),
            Span::Key(key) => (self.keys.get(key), None),
            Span::Interval(range) => (
                None,
                Some(self.keys.range::<[u8], _>(range.bounds()).map(|(_, it)| it)),
            ),
        };
        let keys = key
            .into_iter()
            .chain(range.into_iter().flatten())
            .chain([&self.everywhere]);
        let intervals = self.intervals.iter().filter(|(range, _)| span.meets(range));
        keys.flat_map(|latest| &latest.0)
            .chain(intervals.map(|(_, stamp)| stamp))
    }

    fn weight(&self) -> usize {
        self.everywhere.0.len() + self.keys.len() + self.intervals.len() * INTERVAL_WEIGHT
    }

    /// Keeps the stamps later than `horizon`.
    fn tidy(&mut self, horizon: u64) {
        let keep = |latest: &mut Latest| {
            latest.0.retain(|stamp| stamp.time > horizon);
            !latest.0.is_empty()
        };
        keep(&mut self.everywhere);
        self.keys.retain(|_, latest| keep(latest));
        self.intervals.retain(|(_, stamp)| stamp.time > horizon);
        if self.weight() > WEIGHT_MAX {
            let keys = std::mem::take(&mut self.keys)
                .into_values()
                .flat_map(|latest| latest.0);
            keys.chain(self.intervals.drain(..).map(|(_, stamp)| stamp))
                .for_each(|stamp| self.everywhere.add(stamp));
        }
    }
}

#[derive(Default)]
pub(super) struct Stamps {
    targets: HashMap<Target, Stamped>,
    /// The latest committed blind write of each key.
    overwritten: HashMap<Resource, (u64, Columns)>,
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
            stamps
                .targets
                .values_mut()
                .for_each(|stamped| stamped.tidy(horizon));
            stamps.targets.retain(|_, stamped| stamped.weight() > 0);
            let has_room = stamps.overwritten.len() <= WEIGHT_MAX;
            stamps
                .overwritten
                .retain(|_, (time, _)| has_room && *time > horizon);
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
    pub fn stamp(&mut self, request: &Request, is_blind: bool) -> Result<()> {
        let time = self.timestamp(request.locker);
        if let Some(later) = self
            .stamps
            .against(request, time)
            .next()
            .filter(|_| !self.covers(request))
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
                is_blind,
                time,
            },
        );
        self.tidy_stamps();
        Ok(())
    }

    /// Thomas' rule: a younger transaction has committed a blind write over all of these columns,
    /// and no younger one has read the key. So this write would never have been seen.
    pub fn is_obsolete(&self, request: &Request, columns: Columns) -> bool {
        let time = self.timestamp(request.locker);
        let later = self.stamps.overwritten.get(&request.resource);
        later.is_some_and(|(at, replaced)| *at > time && columns.0 & !replaced.0 == 0)
            && self
                .stamps
                .against(request, time)
                .all(|stamp| stamp.is_blind)
    }

    /// Records the blind writes of a transaction that has committed.
    pub fn note_overwritten(&mut self, locker: LockerId, writes: Vec<(Resource, Columns)>) {
        let time = self.timestamp(locker);
        self.stamps.weight += writes.len();
        self.stamps.overwritten.extend(
            writes
                .into_iter()
                .map(|(resource, columns)| (resource, (time, columns))),
        );
    }

    /// Begins the read phase: commits from now on count against the transaction.
    pub fn start_reading(&mut self, locker: LockerId) {
        let now = self.clock;
        self.locker(locker).since.get_or_insert(now);
    }

    /// Fails if a commit since the read phase began has changed what `reads` name, or one that is
    /// under way may. Otherwise takes `locks`, which keep out rivals until this commit is published.
    pub fn validate(
        &mut self,
        locker: LockerId,
        reads: &[Request],
        locks: &[Request],
    ) -> Result<()> {
        let start = self.timestamp(locker);
        let stale = reads
            .iter()
            .find(|read| self.stamps.against(read, start).next().is_some() || !self.is_free(read));
        stale
            .map_or_else(|| self.try_claim(locks), Err)
            .map_err(|request| Abort::Invalid(request.resource.clone()).into())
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
                        is_blind: false,
                        time: self.clock,
                    },
                );
            }
            self.tidy_stamps();
        }
    }
}
