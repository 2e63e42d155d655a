//! The whole engine on a simulated disk: interleaved SQL with DDL, savepoints, prepared transactions, clones and
//! checkpoints, while the disk fills up and loses power. One thread runs it all, so a seed repeats exactly.
//!
//! After each commit, some serial order must explain every answer so far. Under `ssi` a transaction may stand anywhere
//! from its snapshot to its commit; under the other protocols, the order must be that of the commits. After each crash the
//! folder must pass `verify`, and hold exactly what such an order leaves of what was acknowledged. `LOCKPOINT_SEEDS=n`
//! runs n seeds, from `LOCKPOINT_FIRST_SEED` on.

mod history;
mod model;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;
use lockpoint::Console;
use lockpoint_executor::admin::{storage_error, verify};
use lockpoint_executor::settings::Settings;
use lockpoint_executor::startup;
use lockpoint_executor::{ConnectRequest, Instance, Session};
use lockpoint_storage::folder::FaultyFolder;
use lockpoint_storage::{Options, Store};
use lockpoint_types::{Error, SqlState};

use self::history::{History, Outcome, Work};
use self::model::{Action, Database, Statement};

const LIVES: usize = 3;
const STEPS_PER_LIFE: usize = 150;

#[derive(Clone, Debug, Default)]
struct State {
    history: History,
    prepared: BTreeMap<String, Work>,
}

/// The disk has failed, and the server must be started again.
struct Stop;

#[derive(Default)]
struct World {
    acknowledged: State,
    in_doubt: Option<State>,
    /// How many transactions have asked to be prepared.
    promises: usize,
    commits: usize,
}

fn is_disk_failure(error: &Error) -> bool {
    [SqlState::IO_ERROR, SqlState::DISK_FULL].contains(&error.state())
}

fn connect(instance: &Arc<Instance>, database: &str) -> Rc<Session> {
    // Nobody else runs while a session waits, so a wait can only time out.
    let settings = [("lock_timeout", "1"), ("client_min_messages", "error")]
        .map(|(name, value)| (name.into(), value.into()));
    let request = ConnectRequest {
        user: "postgres".into(),
        database: database.into(),
        settings: settings.into(),
        address: None,
    };
    Session::open(instance, request, Rc::new(Console::default())).unwrap()
}

fn run(session: &Session, sql: &str) -> Result<(), Error> {
    session
        .simple_query(sql)
        .map(drop)
        .inspect_err(|_| session.fail())
}

fn ask(session: &Session, statement: Statement) -> Result<String, Error> {
    run(session, &statement.sql())?;
    if statement.is_read() {
        session.show("simulation.answer")
    } else {
        Ok(String::new())
    }
}

impl World {
    /// Runs SQL that makes `next` of the state if it succeeds. It may be refused only for a conflict.
    fn settle(
        &mut self,
        session: &Session,
        sql: &str,
        next: Result<State, String>,
    ) -> Result<(), Stop> {
        match run(session, sql) {
            Ok(()) => {
                (self.acknowledged, self.commits) = (
                    next.unwrap_or_else(|why| panic!("{sql}: {why}")),
                    self.commits + 1,
                )
            }
            Err(error) if is_disk_failure(&error) => {
                self.in_doubt = next.ok();
                return Err(Stop);
            }
            Err(error) => assert!(
                ["40001", "55P03"].contains(&error.state().code()),
                "{sql}: {error:?}"
            ),
        }
        Ok(())
    }

    fn after(&self, work: &Work) -> Result<State, String> {
        let mut next = self.acknowledged.clone();
        next.history.commit(work)?;
        Ok(next)
    }

    fn finish_prepared(&mut self, session: &Session, commits: bool) -> Result<(), Stop> {
        let mut next = self.acknowledged.clone();
        let Some((name, work)) = next.prepared.pop_first() else {
            return Ok(());
        };
        if !commits {
            return self.settle(session, &format!("ROLLBACK PREPARED '{name}'"), Ok(next));
        }
        let next = next.history.commit(&work).map(|()| next);
        self.settle(session, &format!("COMMIT PREPARED '{name}'"), next)
    }

    fn toggle_clone(&mut self, session: &Session) -> Result<(), Stop> {
        let mut next = self.acknowledged.clone();
        next.history.toggle_clone();
        let sql = if next.history.has_clone() {
            "CREATE DATABASE twin TEMPLATE postgres"
        } else {
            "DROP DATABASE twin"
        };
        self.settle(session, sql, Ok(next))
    }

    /// Settles what was in doubt by what is there.
    fn recognise(&mut self, instance: &Arc<Instance>) {
        let contents = |name| {
            let session = instance
                .database(name)
                .is_ok()
                .then(|| connect(instance, name))?;
            let read = |statement: Statement| {
                (
                    statement.table,
                    ask(&session, statement).map_err(|it| it.state().code().to_owned()),
                )
            };
            // A prepared transaction may hold a table's definition, and then hides it.
            run(
                &session,
                "SET default_transaction_isolation = 'read committed'",
            )
            .unwrap();
            Some(
                Statement::all_tables(Action::ReadValues(0))
                    .map(read)
                    .collect::<Vec<_>>(),
            )
        };
        let prepared = instance.database("postgres").unwrap().data.prepared();
        let prepared: Vec<_> = prepared.iter().map(|prepared| &prepared.name).collect();
        let (main, clone) = (contents("postgres"), contents("twin"));
        let shows = |found: &Option<Vec<(u8, Result<String, String>)>>,
                     expected: Option<&Database>| {
            let agrees = |(table, found): &(u8, Result<String, String>)| match (
                found,
                expected.and_then(|it| it.get(table)),
            ) {
                (Ok(found), Some(rows)) => *found == model::text(rows),
                (Err(state), Some(_)) => {
                    !prepared.is_empty() && ["55P03", "40001"].contains(&state.as_str())
                }
                (Err(state), None) => state == "42P01",
                (Ok(_), None) => false,
            };
            found.is_some() == expected.is_some() && found.iter().flatten().all(agrees)
        };
        let fits = |outcome: &Outcome| {
            shows(&main, Some(&outcome.main)) && shows(&clone, outcome.clone.as_ref())
        };
        let candidates = [Some(self.acknowledged.clone()), self.in_doubt.take()];
        let mut expected = Vec::new();
        for mut state in candidates.into_iter().flatten() {
            if !state.prepared.keys().eq(prepared.iter().copied()) {
                continue;
            }
            for outcome in state.history.outcomes().unwrap() {
                if fits(&outcome) {
                    // A prepared transaction may yet have to stand before some that have committed.
                    if prepared.is_empty() {
                        state.history.restart_from(outcome);
                    }
                    self.acknowledged = state;
                    return;
                }
                expected.push(outcome);
            }
        }
        panic!("found {main:?}, {clone:?} and {prepared:?}, not one of {expected:?}");
    }
}

struct Client {
    session: Rc<Session>,
    /// What its open transaction has done.
    work: Option<Work>,
    savepoints: Vec<usize>,
    reads_snapshots: bool,
}

impl Client {
    fn step(&mut self, random: &mut Rng, world: &mut World) -> Result<(), Stop> {
        let Some(mut work) = self.work.take() else {
            self.savepoints.clear();
            self.work = run(&self.session, "ROLLBACK; BEGIN")
                .ok()
                .map(|()| Work::default());
            return Ok(());
        };
        let outcome = match random.u8(..100) {
            0..20 => return world.settle(&self.session, "COMMIT", world.after(&work)),
            20..24 => {
                let name = world.promises.to_string();
                world.promises += 1;
                let mut next = world.acknowledged.clone();
                next.prepared.insert(name.clone(), work);
                return world.settle(
                    &self.session,
                    &format!("PREPARE TRANSACTION '{name}'"),
                    Ok(next),
                );
            }
            24..27 => Err(Error::new(
                SqlState::SERIALIZATION_FAILURE,
                "the client gives up",
            )),
            27..35 => run(&self.session, "SAVEPOINT s")
                .map(|()| self.savepoints.push(work.statements.len())),
            _ => {
                let statement = Statement::random(random);
                if self.reads_snapshots && work.snapshot.is_none() {
                    work.snapshot = Some(world.acknowledged.history.commit_count());
                }
                ask(&self.session, statement)
                    .map(|answer| work.statements.push((statement, answer)))
            }
        };
        if let Err(error) = outcome {
            let is_expected =
                ["40001", "55P03", "42P01", "42P07", "23505"].contains(&error.state().code());
            assert!(is_expected || is_disk_failure(&error), "{error:?}");
            match self
                .savepoints
                .last()
                .filter(|_| run(&self.session, "ROLLBACK TO s").is_ok())
            {
                Some(&kept) => work.statements.truncate(kept),
                None => return run(&self.session, "ROLLBACK").map_err(|_| Stop),
            }
        }
        self.work = Some(work);
        Ok(())
    }
}

fn open(disk: &FaultyFolder, random: &mut Rng) -> Result<Arc<Instance>, Error> {
    let mut settings = Settings::default();
    let protocols = ["rigorous", "rigorous", "binary", "optimistic", "ssi", "ssi"];
    settings.set_at_start(
        "lockpoint.protocol",
        protocols[random.usize(..protocols.len())],
    )?;
    settings.set_at_start(
        "lockpoint.deadlock",
        ["no-wait", "no-wait", "detect", "wait-die", "wound-wait"][random.usize(..5)],
    )?;
    let options = Options {
        cache_bytes: 0,
        segment_bytes: 64 << 10,
        durable: true,
        background: false,
    };
    let instance = startup::open_store(
        Store::open(Arc::new(disk.clone()), options).map_err(storage_error)?,
        settings,
    )?;
    instance.confirm().map(|()| instance)
}

fn live(instance: &Arc<Instance>, random: &mut Rng, world: &mut World) -> Result<(), Stop> {
    let admin = connect(instance, "postgres");
    for create in Statement::all_tables(Action::Create)
        .filter(|it| !world.acknowledged.history.has_table(it.table))
        .collect::<Vec<_>>()
    {
        let work = Work {
            statements: vec![(create, String::new())],
            snapshot: None,
        };
        world.settle(&admin, &create.sql(), world.after(&work))?;
    }
    let reads_snapshots = admin.show("lockpoint.protocol").unwrap() == "ssi";
    let mut clients = [(); 3].map(|()| Client {
        session: connect(instance, "postgres"),
        work: None,
        savepoints: Vec::new(),
        reads_snapshots,
    });
    for _ in 0..STEPS_PER_LIFE {
        match random.u8(..100) {
            0..2 => instance.store().checkpoint().map_err(|_| Stop)?,
            2 => instance.store().checkpoint_tables().map_err(|_| Stop)?,
            3..8 => world.finish_prepared(&admin, random.bool())?,
            8 if world.acknowledged.prepared.is_empty() => {
                clients.iter_mut().try_for_each(|client| {
                    run(&client.session, "ROLLBACK")
                        .map(|()| client.work = None)
                        .map_err(|_| Stop)
                })?;
                // A rollback that the disk cut short leaves the database in use, and the store stopped.
                instance
                    .store()
                    .create_restore_point("clone")
                    .map_err(|_| Stop)?;
                world.toggle_clone(&admin)?;
            }
            _ => clients[random.usize(..3)].step(random, world)?,
        }
    }
    Ok(())
}

/// Returns how many transactions were settled.
fn simulate(seed: u64) -> usize {
    let (random, mut disk, mut world) = (
        &mut Rng::with_seed(seed),
        FaultyFolder::new(seed),
        World::default(),
    );
    for _ in 0..LIVES {
        // Recovery may be cut short too.
        disk.fail_after(random.u64(..40));
        if let Err(error) = open(&disk, random) {
            assert!(is_disk_failure(&error), "{error:?}");
        }
        disk = disk.crash();
        let instance = open(&disk, random).unwrap();
        world.recognise(&instance);
        match random.u8(..4) {
            0 => disk.fill_up_after(random.u64(..200), random.u64(1..4)),
            1 => {}
            _ => disk.fail_after(random.u64(..300)),
        }
        _ = live(&instance, random, &mut world);
        disk = disk.crash();
        let verdict = verify(
            Arc::new(disk.clone()),
            Rc::new(Console::default()),
            &mut |_| {},
        )
        .unwrap();
        assert!(verdict.damage.is_empty(), "{verdict:?}");
    }
    let instance = open(&disk, random).unwrap();
    world.recognise(&instance);
    while !world.acknowledged.prepared.is_empty() {
        assert!(
            world
                .finish_prepared(&connect(&instance, "postgres"), true)
                .is_ok()
        );
    }
    world.recognise(&instance);
    world.commits
}

#[test]
fn the_engine_agrees_with_the_model_through_faults_and_crashes() {
    let number = |name, default| {
        std::env::var(name).map_or(default, |number| number.parse::<u64>().unwrap())
    };
    let (first, count) = (
        number("LOCKPOINT_FIRST_SEED", 0),
        number("LOCKPOINT_SEEDS", 8),
    );
    let run = |seed| {
        std::thread::Builder::new()
            .name(format!("seed {seed}"))
            .stack_size(32 << 20)
            .spawn(move || simulate(seed))
    };
    let commits: usize = (first..first + count)
        .map(|seed| run(seed).unwrap().join().unwrap())
        .sum();
    assert!(
        commits as u64 > 5 * count,
        "only {commits} transactions were settled"
    );
}
