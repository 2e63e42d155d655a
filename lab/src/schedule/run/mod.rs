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
    Protocol, Result, RowMode, Store, TxnId, storage,
};
pub use report::{Event, Run, compare};

use self::attempt::{Attempt, Effect, fetch, store};
use self::program::{Claims, Request, Turn, program, strongest_claims};
use super::tree::ROOT;
use super::{Action, Item, Schedule, Step, Tree, Txn};

pub struct Options<'a> {
    /// With `None`, nothing is locked but by the schedule's own lock steps, and no rule applies.
    pub protocol: Option<Protocol>,
    pub deadlock: DeadlockPolicy,
    pub restarts: bool,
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
    program: Vec<Turn>,
    /// The position in `program` of the request that is next, or waiting.
    next: usize,
    attempt: Option<Rc<Attempt>>,
    waiting: Option<LocalBoxFuture<'a, Result<Effect>>>,
    has_ended: bool,
    /// Where writes are deferred: the writes and the reads of them, which take effect at commit.
    deferred: Vec<Action>,
    /// The locks that it has gained.
    claims: Claims,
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
            .any(|event| (event.txn, event.kind) == (*txn, "committed"))
    });
    let reading = owner.begin(Isolation::Serializable);
    for (item, name) in schedule
        .items
        .iter()
        .enumerate()
        .filter(|_| driver.has_values)
    {
        run.values.insert(name.clone(), fetch(&reading, item)?);
    }
    Ok(run)
}

impl<'a> Driver<'a> {
    fn new(schedule: &'a Schedule, options: &'a Options, database: &Arc<Database>) -> Driver<'a> {
        let actors = schedule
            .transactions()
            .into_iter()
            .zip(0..)
            .map(|(txn, pid)| {
                let steps: Vec<(usize, &Step)> = schedule
                    .steps
                    .iter()
                    .enumerate()
                    .filter(|(_, step)| step.txn == txn)
                    .collect();
                Actor {
                    txn,
                    connection: Connection::new(database.clone(), pid),
                    program: program(&steps, options),
                    next: 0,
                    attempt: None,
                    waiting: None,
                    has_ended: false,
                    deferred: Vec::new(),
                    claims: BTreeMap::new(),
                }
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
        let doom = |(index, actor): (usize, &Actor)| {
            Some((index, actor.attempt.as_ref()?.transaction.check().err()?))
        };
        if let Some((index, error)) = self.actors.iter().enumerate().find_map(doom) {
            return self.fail(index, None, error).map(|()| true);
        }
        let position = |(index, actor): (usize, &Actor)| {
            Some((actor.program.get(actor.next)?.position, index))
        };
        let turns: BTreeSet<(usize, usize)> = self
            .actors
            .iter()
            .enumerate()
            .filter_map(position)
            .collect();
        for (_, index) in turns {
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
            return self.note(index, &request, Effect::Ignored).map(|()| true);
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
                    "waits",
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
            Ok(effect) => self.note(index, &request, effect)?,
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
                let claim = |(&item, &mode): (&Item, &RowMode)| {
                    format!(
                        "{}({})",
                        if mode == RowMode::Exclusive { 'x' } else { 's' },
                        self.schedule.items[item]
                    )
                };
                format!(
                    "declare {}",
                    claims.iter().map(claim).collect::<Vec<_>>().join(" ")
                )
            }
        }
    }

    fn log(&mut self, index: usize, kind: &'static str, text: String) {
        self.run.events.push(Event {
            txn: self.actors[index].txn,
            kind,
            text,
            sqlstate: None,
        });
    }

    fn note(&mut self, index: usize, request: &Request, effect: Effect) -> Result<()> {
        self.actors[index].next += 1;
        let step = self.spell(index, request);
        let gained = self.note_claims(index, request);
        let valued = |value| {
            if self.has_values {
                format!("{step} = {value}")
            } else {
                step.clone()
            }
        };
        let (kind, text) = match effect {
            Effect::Granted => ("granted", format!("{step} granted")),
            Effect::Released => ("released", step.clone()),
            Effect::Read(value) => ("read", valued(value) + gained),
            Effect::Wrote(value) => ("wrote", valued(value) + gained),
            Effect::Skipped => ("skipped", format!("{step} is obsolete, and skipped")),
            Effect::Ignored => ("ignored", format!("{step} has no effect")),
            Effect::Committed => ("committed", step.clone()),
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
            if is_deferred {
                text + ", in its workspace"
            } else {
                text
            },
        );
        match effect {
            Effect::Read(_) | Effect::Wrote(_) if !is_deferred => self.run.executed.push(step),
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

    /// Keeps the lock point, and says which lock a read or a write has gained.
    fn note_claims(&mut self, index: usize, request: &Request) -> &'static str {
        let capabilities = self.options.capabilities();
        if self.options.protocol.is_none() || !capabilities.is_two_phase() {
            return "";
        }
        let actor = &mut self.actors[index];
        let claims = match request {
            Request::Declare(claims) => claims.clone(),
            Request::Step(action) => strongest_claims(&[&Step {
                txn: actor.txn,
                action: action.clone(),
            }]),
        };
        let mut gained = "";
        for (item, mode) in claims {
            let mode = if capabilities.shares_rows {
                mode
            } else {
                RowMode::Exclusive
            };
            gained = match actor.claims.get(&item) {
                Some(&held) if held >= mode => continue,
                Some(_) => ", lock upgraded",
                None if mode == RowMode::Exclusive => ", exclusive lock granted",
                None => ", shared lock granted",
            };
            actor.claims.insert(item, mode);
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
        if !self.options.capabilities().defers_writes {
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
                    other => other.to_string(),
                };
                (reason, "40001")
            }
            Error::Forbidden(..) => (error.to_string(), "55000"),
            _ => return Err(error),
        };
        self.run.deadlocks += usize::from(matches!(error, Error::Deadlock(_)));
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
            kind: "aborted",
            text,
            sqlstate,
        });
        self.end(index)
    }

    fn end(&mut self, index: usize) -> Result<()> {
        let actor = &mut self.actors[index];
        actor.has_ended = true;
        actor.deferred.clear();
        actor.claims.clear();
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
        self.log(index, "restarted", "restarts".to_owned());
        true
    }
}
