//! Feeds a schedule to the real transaction manager, on one thread and with no clock.
//!
//! Each transaction has a queue of requests, and a request that must wait is a future that is not ready. The driver
//! always takes the earliest step that can go on. When none can, it lets periodic deadlock detection run, and then
//! restarts an aborted transaction, if that was asked for.

mod attempt;
mod program;
mod report;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use lockpoint_txn::storage::folder::MemoryFolder;
use lockpoint_txn::{
    Abort, Capabilities, Connection, Control, Database, DeadlockPolicy, Error, Isolation, Manager,
    Protocol, Result, Store, TxnId, storage,
};
pub use report::{Event, EventKind, Run, compare};

use self::attempt::{Attempt, Effect, fetch, store};
use self::program::{Instruction, Request, program};
use super::tree::ROOT;
use super::{Action, Claim, Item, LockMode, Schedule, Step, Tree, Txn};

/// The concurrency control that a schedule runs under.
pub struct Options<'a> {
    /// With `None`, nothing is locked but by the schedule's own lock steps, and no rule applies.
    pub protocol: Option<Protocol>,
    pub deadlock: DeadlockPolicy,
    /// Whether a transaction that the protocol aborted runs again, after the rest.
    pub restarts: bool,
    /// Only the tree protocol looks at it.
    pub tree: &'a Tree,
}

impl Options<'_> {
    /// Without a protocol the database runs under the default one, and is asked for no lock on rows.
    fn capabilities(&self) -> &'static Capabilities {
        self.protocol.unwrap_or_default().capabilities()
    }
}

struct Actor<'a> {
    txn: Txn,
    /// It carries the transaction's age from one attempt to the next.
    connection: Rc<Connection>,
    program: Vec<Instruction>,
    /// The position in `program` of the request that is next, or waiting.
    next: usize,
    attempt: Option<Rc<Attempt>>,
    waiting: Option<LocalBoxFuture<'a, Result<Effect>>>,
    has_ended: bool,
    /// Where nobody reads a write before its commit: the writes and the reads of them, which take effect at commit.
    deferred: Vec<Action>,
    /// Where snapshots are read: the place in `executed` at which its other reads take effect.
    snapshot_place: Option<usize>,
    locks: BTreeMap<Item, LockMode>,
}

struct Driver<'a> {
    schedule: &'a Schedule,
    options: &'a Options<'a>,
    /// In order of first appearance, which is that of age. An actor's position is its connection's pid.
    actors: Vec<Actor<'a>>,
    names: BTreeMap<TxnId, Txn>,
    aborted: VecDeque<usize>,
    /// Those that were restarted since the last commit. They would only meet the same fate again.
    restarted: BTreeSet<usize>,
    has_values: bool,
    run: Run,
}

/// Runs a schedule in a database of its own, in memory. The same input always gives the same run.
pub fn run(schedule: &Schedule, options: &Options) -> lockpoint_types::Result<Run> {
    drive(schedule, options).map_err(|error| lockpoint_types::Error::internal(error.to_string()))
}

fn drive(schedule: &Schedule, options: &Options) -> Result<Run> {
    let storage = storage::Options {
        cache_bytes: 4 << 20,
        segment_bytes: 1 << 20,
        durable: false,
        background: false,
    };
    let manager = Manager::new(Store::open(Arc::new(MemoryFolder::default()), storage)?);
    let database = manager.create_database(b"", None)?;
    let owner = Connection::new(database.clone(), -1);
    let loading = owner.begin(Isolation::Serializable);
    // Nobody else has connected yet.
    let lock = loading.waive_lock();
    for item in 0..schedule.items.len() {
        let value = schedule.values.get(&item).copied().unwrap_or(0);
        store(&loading, &lock, item, value)?;
    }
    loading.commit()?;
    loading.end()?;
    database.set_control(Control {
        protocol: options.protocol.unwrap_or_default(),
        deadlock: options.deadlock,
    });

    let mut driver = Driver::new(schedule, options, &database);
    loop {
        if !driver.advance()? {
            database.detect_deadlocks();
            if !driver.advance()? && !driver.restart() {
                break;
            }
        }
    }
    let mut run = driver.run;
    run.unfinished = driver
        .actors
        .iter()
        .filter(|actor| !actor.has_ended)
        .map(|actor| actor.txn)
        .collect();
    run.lock_points.retain(|txn, _| {
        run.events
            .iter()
            .any(|event| event.txn == *txn && event.kind == EventKind::Committed)
    });
    let reading = owner.begin(Isolation::Serializable);
    if driver.has_values {
        for (item, name) in schedule.items.iter().enumerate() {
            run.values
                .insert(name.clone(), fetch(&reading, &reading.locked_view(), item)?);
        }
    }
    Ok(run)
}

impl<'a> Driver<'a> {
    fn new(schedule: &'a Schedule, options: &'a Options, database: &Arc<Database>) -> Driver<'a> {
        let actors = schedule
            .transactions()
            .into_iter()
            .zip(0..)
            .map(|(txn, pid)| Actor {
                txn,
                connection: Connection::new(database.clone(), pid),
                program: program(schedule, txn, options),
                next: 0,
                attempt: None,
                waiting: None,
                has_ended: false,
                deferred: Vec::new(),
                snapshot_place: None,
                locks: BTreeMap::new(),
            });
        let computes = schedule
            .steps
            .iter()
            .any(|step| matches!(step.action, Action::Write(_, Some(_))));

        let run = Run {
            protocol: options.protocol.map_or("none", Protocol::name),
            deadlock: options.deadlock.name(),
            ..Run::default()
        };
        let has_values = computes || !schedule.values.is_empty();
        Driver {
            schedule,
            options,
            actors: actors.collect(),
            names: BTreeMap::new(),
            aborted: VecDeque::new(),
            restarted: BTreeSet::new(),
            has_values,
            run,
        }
    }

    /// Makes one thing happen, if anything can.
    fn advance(&mut self) -> Result<bool> {
        for (index, actor) in self.actors.iter().enumerate() {
            if let Some(attempt) = &actor.attempt
                && let Err(error) = attempt.transaction.check()
            {
                self.fail(index, None, error)?;
                return Ok(true);
            }
        }
        // Each actor that has a request left, by the position of that request's step.
        let mut turns = BTreeMap::new();
        for (index, actor) in self.actors.iter().enumerate() {
            if let Some(next) = actor.program.get(actor.next) {
                turns.insert(next.position, index);
            }
        }
        for index in turns.into_values() {
            if self.try_next(index)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns false if the actor was waiting, and still is.
    fn try_next(&mut self, index: usize) -> Result<bool> {
        let actor = &mut self.actors[index];
        let tree = self.options.tree;
        let request = actor.program[actor.next].request.clone();
        if actor.has_ended {
            self.record_effect(index, &request, Effect::Ignored)?;
            return Ok(true);
        }
        if self.options.capabilities().reads_snapshots {
            actor.snapshot_place.get_or_insert(self.run.executed.len());
        }
        let attempt = actor
            .attempt
            .get_or_insert_with(|| {
                Rc::new(Attempt::begin(
                    &actor.connection,
                    actor.txn,
                    self.options.protocol,
                ))
            })
            .clone();
        self.names.insert(attempt.transaction.id(), actor.txn);
        let was_waiting = actor.waiting.is_some();
        let asked = request.clone();
        let work = actor
            .waiting
            .get_or_insert_with(|| async move { attempt.perform(asked, tree).await }.boxed_local());
        let Some(outcome) = work.now_or_never() else {
            if !was_waiting {
                let blockers: BTreeSet<i32> = actor
                    .connection
                    .waits()
                    .iter()
                    .map(|wait| wait.blocker.pid)
                    .collect();
                let names: Vec<String> =
                    blockers.into_iter().map(|pid| self.name_of(pid)).collect();
                self.log(
                    index,
                    EventKind::Waits,
                    format!(
                        "{} waits for {}",
                        self.spell(index, &request),
                        names.join(", ")
                    ),
                );
            }
            return Ok(!was_waiting);
        };
        actor.waiting = None;
        match outcome {
            Ok(effect) => self.record_effect(index, &request, effect)?,
            Err(error) => self.fail(index, Some(&request), error)?,
        }
        Ok(true)
    }

    fn name_of(&self, pid: i32) -> String {
        format!("T{}", self.actors[pid as usize].txn)
    }

    fn spell(&self, index: usize, request: &Request) -> String {
        let txn = self.actors[index].txn;
        match request {
            Request::Step(Action::Lock(action, ROOT)) => {
                format!("{}{txn}(root)", if action.acquires() { 'x' } else { 'u' })
            }
            Request::Step(action) => self.schedule.spell(&Step {
                txn,
                action: action.clone(),
            }),
            Request::Declare(claims) => {
                let claim = |claim: &Claim| {
                    let letter = match claim.mode {
                        LockMode::Shared => 's',
                        LockMode::Exclusive => 'x',
                    };
                    format!("{letter}({})", self.schedule.items[claim.item])
                };
                format!(
                    "declare {}",
                    claims.iter().map(claim).collect::<Vec<_>>().join(" ")
                )
            }
        }
    }

    fn log(&mut self, index: usize, kind: EventKind, text: String) {
        self.run.events.push(Event {
            txn: self.actors[index].txn,
            kind,
            text,
            sqlstate: None,
        });
    }

    fn record_effect(&mut self, index: usize, request: &Request, effect: Effect) -> Result<()> {
        self.actors[index].next += 1;
        let step = self.spell(index, request);
        let gained = self.record_locks(index, request);
        let valued = |value| {
            if self.has_values {
                format!("{step} = {value}")
            } else {
                step.clone()
            }
        };
        let (kind, text) = match effect {
            Effect::Granted => (EventKind::Granted, format!("{step} granted")),
            Effect::Released => (EventKind::Released, step.clone()),
            Effect::Read(value) => (EventKind::Read, valued(value) + gained),
            Effect::Wrote(value) => (EventKind::Wrote, valued(value) + gained),
            Effect::Skipped => (
                EventKind::Skipped,
                format!("{step} is obsolete, and skipped"),
            ),
            Effect::Ignored => (EventKind::Ignored, format!("{step} has no effect")),
            Effect::Committed => (EventKind::Committed, step.clone()),
            Effect::Aborted => return self.abort(index, step, None),
            Effect::Incalculable => {
                return self.abort(
                    index,
                    format!("{step} aborted: it overflows or divides by zero"),
                    Some("22003"),
                );
            }
        };
        let is_deferred = self.defer(index, request);
        self.log(
            index,
            kind,
            if is_deferred && self.options.capabilities().defers_writes {
                text + ", in its workspace"
            } else {
                text
            },
        );
        match effect {
            Effect::Read(_) | Effect::Wrote(_) if !is_deferred => self.take_effect(index, step),
            Effect::Skipped => self.run.skipped.push(step),
            Effect::Committed => {
                for action in std::mem::take(&mut self.actors[index].deferred) {
                    self.run
                        .executed
                        .push(self.spell(index, &Request::Step(action)));
                }
                self.run.executed.push(step);
                self.restarted.clear();
                self.end(index)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Adds a read or a write to the one-version schedule that the run is equivalent to.
    fn take_effect(&mut self, index: usize, step: String) {
        let Some(place) = self.actors[index].snapshot_place else {
            self.run.executed.push(step);
            return;
        };
        self.run.executed.insert(place, step);
        let places = self
            .actors
            .iter_mut()
            .filter_map(|actor| actor.snapshot_place.as_mut());
        for later in places.filter(|other| **other >= place) {
            *later += 1;
        }
    }

    /// Keeps the lock point, and says which lock a read or a write has gained.
    fn record_locks(&mut self, index: usize, request: &Request) -> &'static str {
        let capabilities = self.options.capabilities();
        if self.options.protocol.is_none() || !capabilities.is_two_phase() {
            return "";
        }
        let actor = &mut self.actors[index];
        let claims = match request {
            Request::Declare(claims) => claims.clone(),
            Request::Step(action) => Vec::from_iter(action.claim()),
        };
        let mut gained = "";
        for claim in claims {
            let mode = if capabilities.shares_rows {
                claim.mode
            } else {
                LockMode::Exclusive
            };
            gained = match actor.locks.get(&claim.item) {
                Some(&held) if held >= mode => continue,
                Some(_) => ", lock upgraded",
                None if mode == LockMode::Exclusive => ", exclusive lock granted",
                None => ", shared lock granted",
            };
            actor.locks.insert(claim.item, mode);
            self.run
                .lock_points
                .insert(actor.txn, self.run.events.len() + 1);
        }
        gained
    }

    fn defer(&mut self, index: usize, request: &Request) -> bool {
        let Request::Step(action) = request else {
            return false;
        };
        let capabilities = self.options.capabilities();
        if !capabilities.defers_writes && !capabilities.reads_snapshots {
            return false;
        }
        let deferred = &mut self.actors[index].deferred;
        let is_deferred = match action {
            Action::Read(item) => deferred
                .iter()
                .any(|it| matches!(it, Action::Write(written, _) if written == item)),
            _ => matches!(action, Action::Write(..)),
        };
        if is_deferred {
            deferred.push(action.clone());
        }
        is_deferred
    }

    fn fail(&mut self, index: usize, request: Option<&Request>, error: Error) -> Result<()> {
        let name = |id: &TxnId| format!("T{}", self.names[id]);
        let (reason, sqlstate) = match &error {
            Error::Deadlock(deadlock) => {
                let cycle = deadlock
                    .cycle
                    .iter()
                    .chain(&deadlock.cycle[..1])
                    .map(|wait| self.name_of(wait.waiter.pid));
                (
                    format!(
                        "the youngest in the deadlock {}",
                        cycle.collect::<Vec<_>>().join(" -> ")
                    ),
                    "40P01",
                )
            }
            Error::Aborted(abort) => {
                let reason = match &**abort {
                    Abort::Died(wait) => format!(
                        "dies, as it is younger than {}",
                        self.name_of(wait.blocker.pid)
                    ),
                    Abort::Wounded(wait) => {
                        format!("wounded by the older {}", self.name_of(wait.waiter.pid))
                    }
                    Abort::WouldWait(wait) => {
                        format!("would have to wait for {}", self.name_of(wait.blocker.pid))
                    }
                    Abort::Cascade(source) => {
                        format!("cascade, as it used a write of {}", name(source))
                    }
                    Abort::TooLate { by, .. } => {
                        format!("too late, as the younger {} has used the item", name(by))
                    }
                    Abort::DangerousStructure {
                        reader: Some(reader),
                        pivot: Some(pivot),
                    } => {
                        format!(
                            "{} is a pivot, between {} and a writer that commits first",
                            name(pivot),
                            name(reader)
                        )
                    }
                    other => other.to_string(),
                };
                (reason, "40001")
            }
            Error::WriteConflict { .. } => (
                "the item was written after its snapshot".to_owned(),
                "40001",
            ),
            Error::Forbidden(..) => (error.to_string(), "55000"),
            _ => return Err(error),
        };
        if matches!(error, Error::Deadlock(_)) {
            self.run.deadlocks += 1;
        }
        // To break a rule once is to break it every time.
        if self.options.restarts && !matches!(error, Error::Forbidden(..)) {
            self.aborted.push_back(index);
        }
        let step = request
            .map(|request| self.spell(index, request) + " ")
            .unwrap_or_default();
        self.abort(
            index,
            format!("{step}aborted ({sqlstate}): {reason}"),
            Some(sqlstate),
        )
    }

    fn abort(&mut self, index: usize, text: String, sqlstate: Option<&'static str>) -> Result<()> {
        let actor = &mut self.actors[index];
        actor.waiting = None;
        actor.next = actor.program.len();
        self.run.executed.push(format!("a{}", actor.txn));
        self.run.events.push(Event {
            txn: actor.txn,
            kind: EventKind::Aborted,
            text,
            sqlstate,
        });
        self.end(index)
    }

    fn end(&mut self, index: usize) -> Result<()> {
        let actor = &mut self.actors[index];
        actor.has_ended = true;
        actor.deferred.clear();
        actor.snapshot_place = None;
        actor.locks.clear();
        actor.attempt.take().map_or(Ok(()), |attempt| attempt.end())
    }

    fn restart(&mut self) -> bool {
        let Some(turn) = self
            .aborted
            .iter()
            .position(|index| !self.restarted.contains(index))
        else {
            return false;
        };
        let Some(index) = self.aborted.remove(turn) else {
            return false;
        };
        self.restarted.insert(index);
        self.actors[index].next = 0;
        self.actors[index].has_ended = false;
        self.log(index, EventKind::Restarted, "restarts".to_owned());
        true
    }
}
