//! Holds transactions back, so that requests which would have followed one another overlap.
//!
//! A transaction that has read something may be held before a later statement, or before its commit, until another
//! connection has done something that could race with it. One transaction is held at a time, never for long, and not
//! once somebody waits for its locks.
//!
//! Which points are held follows from the seed, the statement's shape and how often that has come up, and not from
//! time. So a seed holds the same points again in a program that sends the same statements.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use lockpoint_types::{Oid, Result};
use parking_lot::Mutex;

use super::record::Tracer;
use super::shape::{combined, shape_of};
use super::trace::{Purpose, Trace};

const PATIENCE: Duration = Duration::from_millis(120);
/// At the point that a seed aims at. It is also how soon a conflict must follow a point to be worth aiming at.
const AIMED_PATIENCE: Duration = Duration::from_millis(300);
/// How many holds may pass with nobody arriving: in a run, at the point aimed at, and at one where conflicts come.
const IDLE_HOLDS_MAX: u32 = 25;
const AIMED_IDLE_HOLDS_MAX: u32 = 6;
const CONTESTED_IDLE_HOLDS_MAX: u32 = 3;
/// How many holds at one point may end with somebody arriving.
const MEETINGS_MAX: u32 = 50;
const POINTS_MAX: usize = 100_000;
const PASSAGES_MAX: usize = 256;

const VARIATION_BITS: u32 = 16;
const POINT_BITS: u32 = 20;
const OCCURRENCE_BITS: u32 = 16;

/// The low bits vary the choices. The rest, unless zero, aim at a point and at one of its occurrences, so that a run
/// which was steered by earlier ones can be repeated without them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seed(pub u64);

impl Seed {
    fn field(self, shift: u32, bits: u32) -> u64 {
        (self.0 >> shift) & ((1 << bits) - 1)
    }

    fn variation(self) -> u64 {
        self.field(0, VARIATION_BITS)
    }

    /// Another variation, which aims at nothing.
    pub fn varied(self, by: u64) -> Seed {
        Seed(Seed(self.0.wrapping_add(by)).variation())
    }

    /// This variation, with the aim of `other`.
    pub fn aimed_like(self, other: Seed) -> Seed {
        Seed(other.0 - other.variation() + self.variation())
    }

    /// Which point it aims at; 0 for none.
    pub fn point(self) -> u64 {
        self.field(VARIATION_BITS, POINT_BITS)
    }

    fn occurrence(self) -> u64 {
        self.field(VARIATION_BITS + POINT_BITS, OCCURRENCE_BITS)
    }

    fn aiming_at(point: u64, occurrence: u64) -> Seed {
        Seed((occurrence.min((1 << OCCURRENCE_BITS) - 1) << POINT_BITS | point) << VARIATION_BITS)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Before {
    Read,
    Write,
    Commit,
}

pub struct Interleaver {
    seed: Seed,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    points: BTreeMap<u64, Point>,
    idle_holds: u32,
    /// The latest arrivals at points, newest first.
    passages: VecDeque<Passage>,
    held: Option<(Passage, Arc<AtomicBool>)>,
}

#[derive(Default)]
struct Point {
    occurrences: u64,
    idle_holds: u32,
    meetings: u32,
    /// The first occurrence that another connection's write followed closely.
    first_conflict: Option<u64>,
    is_commit: bool,
}

#[derive(Clone)]
struct Passage {
    point: u64,
    occurrence: u64,
    before: Before,
    actor: Actor,
    at: Instant,
}

#[derive(Clone)]
struct Actor {
    pid: i32,
    database: Oid,
    tables: Vec<Oid>,
}

impl Actor {
    fn of<'a>(traces: impl IntoIterator<Item = &'a Trace>) -> Actor {
        let mut actor = Actor {
            pid: 0,
            database: 0,
            tables: Vec::new(),
        };
        for trace in traces {
            actor.pid = trace.pid;
            actor.database = trace.database;
            actor.tables.extend(
                trace
                    .reads
                    .iter()
                    .map(|it| it.table)
                    .chain(trace.writes.iter().map(|it| it.table.oid)),
            );
        }
        actor.tables.sort_unstable();
        actor.tables.dedup();
        actor
    }

    fn may_race_with(&self, other: &Actor) -> bool {
        self.pid != other.pid
            && self.database == other.database
            && self.tables.iter().any(|it| other.tables.contains(it))
    }
}

impl Interleaver {
    pub(super) fn new(seed: Seed) -> Interleaver {
        Interleaver {
            seed,
            state: Mutex::default(),
        }
    }

    /// For each point that a conflict followed closely, a seed that aims at it. Commits come first: a hold there
    /// brings out the most.
    pub fn aims(&self) -> Vec<Seed> {
        let state = self.state.lock();
        let mut points: Vec<_> = state.points.iter().collect();
        points.sort_by_key(|(_, point)| !point.is_commit);
        points
            .into_iter()
            .filter_map(|(&id, point)| Some(Seed::aiming_at(id, point.first_conflict?)))
            .collect()
    }

    pub(super) fn note_commit(&self, trace: &Trace) {
        if !trace.writes.is_empty() {
            self.state.lock().meet(&Actor::of([trace]), |_| true);
        }
    }

    /// If the transaction is to be held: for how long at most, and the flag that lets it go.
    fn arrive(
        &self,
        shape: u64,
        before: Before,
        actor: Actor,
    ) -> Option<(Duration, Arc<AtomicBool>)> {
        let state = &mut *self.state.lock();
        if before == Before::Write {
            state.meet(&actor, |held| held == Before::Write);
        }
        let id = combined([shape, before as u64]) % ((1 << POINT_BITS) - 1) + 1;
        if state.points.len() == POINTS_MAX && !state.points.contains_key(&id) {
            return None;
        }
        let point = state.points.entry(id).or_default();
        point.occurrences += 1;
        point.is_commit = before == Before::Commit;
        let passage = Passage {
            point: id,
            occurrence: point.occurrences,
            before,
            actor,
            at: Instant::now(),
        };
        let patience = self.patience(&passage, point, state.idle_holds);
        state.passages.truncate(PASSAGES_MAX - 1);
        state.passages.push_front(passage.clone());
        let patience = patience.filter(|_| state.held.is_none())?;
        Some((
            patience,
            state.held.insert((passage, Arc::default())).1.clone(),
        ))
    }

    fn patience(&self, passage: &Passage, point: &Point, idle_holds: u32) -> Option<Duration> {
        let variation = self.seed.variation();
        let chance = |salt: u64, one_in: u64| {
            combined([variation, passage.point, salt]).is_multiple_of(one_in)
        };
        if point.meetings >= MEETINGS_MAX {
            return None;
        }
        if passage.point == self.seed.point() {
            let is_due = passage.occurrence >= self.seed.occurrence()
                && point.idle_holds < AIMED_IDLE_HOLDS_MAX;
            return is_due.then_some(AIMED_PATIENCE);
        }
        // A hold in the middle of a transaction takes the place of the one at its commit, and finds other races.
        let is_chosen = match (passage.before, variation % 4) {
            (Before::Commit, 0) => chance(0, 4),
            (Before::Commit, _) => true,
            (Before::Write, 2) | (Before::Read, 3) => true,
            (_, 0) => chance(0, 4),
            _ => false,
        };
        // Ever more rarely at a point that comes up often, unless conflicts come there.
        let is_due = chance(passage.occurrence, passage.occurrence.div_ceil(2))
            && idle_holds < IDLE_HOLDS_MAX
            || point.first_conflict.is_some() && point.idle_holds < CONTESTED_IDLE_HOLDS_MAX;
        (is_chosen && is_due).then_some(PATIENCE)
    }

    fn leave(&self, has_met: bool) {
        let state = &mut *self.state.lock();
        if let Some(point) = state
            .held
            .take()
            .and_then(|(passage, _)| state.points.get_mut(&passage.point))
        {
            point.meetings += u32::from(has_met);
            point.idle_holds += u32::from(!has_met);
            state.idle_holds += u32::from(!has_met);
        }
    }
}

impl State {
    /// Somebody has done what could race with those who passed a point just now, or are held at one.
    fn meet(&mut self, actor: &Actor, concerns: impl Fn(Before) -> bool) {
        let is_met =
            |passage: &Passage| concerns(passage.before) && passage.actor.may_race_with(actor);
        for passage in self
            .passages
            .iter()
            .take_while(|it| it.at.elapsed() < AIMED_PATIENCE)
            .filter(|it| is_met(it))
        {
            if let Some(point) = self.points.get_mut(&passage.point) {
                point.first_conflict = Some(
                    passage
                        .occurrence
                        .min(point.first_conflict.unwrap_or(u64::MAX)),
                );
            }
        }
        if let Some((_, is_released)) = self.held.as_ref().filter(|(passage, _)| is_met(passage)) {
            is_released.store(true, Ordering::Release);
        }
    }
}

impl Tracer<'_> {
    pub(super) fn hold_before_statement(&self, sql: &str, writes: bool) -> Result<()> {
        self.hold_back(if writes { Before::Write } else { Before::Read }, Some(sql))
    }

    #[inline]
    pub(crate) fn hold_before_commit(&self) -> Result<()> {
        if self.recording.is_on() {
            self.hold_back(Before::Commit, None)
        } else {
            Ok(())
        }
    }

    fn hold_back(&self, before: Before, sql: Option<&str>) -> Result<()> {
        let Some(interleaver) = self.history().interleaver.get() else {
            return Ok(());
        };
        let arrival = self.recording.with_trace(|trace| {
            // A write in autocommit may act on the query before it.
            let earlier = self.recording.earlier.borrow();
            let query = earlier
                .front()
                .filter(|it| !it.is_block && it.writes.is_empty() && before == Before::Commit);
            let has_read = trace
                .reads
                .iter()
                .any(|read| before != Before::Read || read.purpose == Purpose::Query);
            let sql =
                sql.or_else(|| Some(&*trace.statements[trace.writes.last()?.statement].sql))?;
            (has_read || query.is_some()).then(|| {
                (
                    shape_of(sql),
                    Actor::of(query.map(|it| &**it).into_iter().chain([&*trace])),
                )
            })
        });
        let held = arrival
            .flatten()
            .and_then(|(shape, actor)| interleaver.arrive(shape, before, actor));
        let Some((patience, is_released)) = held else {
            return Ok(());
        };
        let data = &self.cx.database().data;
        let pid = self.cx.pid();
        let is_waited_for = || {
            data.inspect_locks(|table| table.waits(|_| true).iter().any(|it| it.blocker.pid == pid))
        };
        let has_met = self.cx.pause_until(patience, || {
            is_released.load(Ordering::Acquire) || is_waited_for()
        });
        interleaver.leave(has_met == Ok(true));
        has_met.map(drop)
    }
}
