//! Interleaved transactions at every level, with locks, savepoints, snapshots, early releases,
//! two-phase commits and a counter, on a disk that loses power.
//!
//! The default protocol loses it at each I/O in turn, and every protocol and policy at a sample of
//! them. `LOCKPOINT_CRASH_SEEDS=n` runs n workloads of each kind, and leaves out no I/O.

use std::task::Poll;

use lockpoint_txn::storage::folder::FaultyFolder;
use lockpoint_txn::{
    Blind, Columns, Connection, Control, Database, DeadlockPolicy, Error, Isolation, LockSet, Node,
    Protocol, RowMode, Savepoint, Wait,
};

use crate::*;

const COUNTER_KEY: &[u8] = b"";
const KEY_COUNT: u8 = 12;

type Change = (Vec<u8>, Option<Vec<u8>>);

fn key(number: u8) -> Vec<u8> {
    vec![number; 200]
}

fn applied<'a>(mut contents: Contents, changes: impl IntoIterator<Item = &'a Change>) -> Contents {
    for (key, value) in changes.into_iter().cloned() {
        match value {
            Some(value) => contents.insert(key, value),
            None => contents.remove(&key),
        };
    }
    contents
}

fn without_counter(mut contents: Contents) -> (Contents, u64) {
    let counter = contents
        .remove(COUNTER_KEY)
        .map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap()));
    (contents, counter)
}

/// Whether a request was granted at once. One that would wait, or that breaks a rule, is given up.
fn is_granted<T>(request: impl Future<Output = Result<T>>) -> Result<Option<T>> {
    match poll(request) {
        Poll::Pending | Poll::Ready(Err(Error::Busy(_) | Error::Forbidden(..))) => Ok(None),
        Poll::Ready(outcome) => outcome.map(Some),
    }
}

#[derive(Clone, Default)]
struct State {
    committed: Contents,
    prepared: BTreeMap<String, Vec<Change>>,
}

/// What recovery may find.
#[derive(Default)]
struct Promise {
    acknowledged: State,
    in_doubt: Option<State>,
    /// The greatest value of the counter that a committed transaction was given.
    counted: u64,
}

impl Promise {
    /// Runs `action`, which must bring about `change` by the time it succeeds.
    fn keep(
        &mut self,
        change: impl FnOnce(&mut State),
        action: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        change(self.in_doubt.insert(self.acknowledged.clone()));
        action()?;
        self.acknowledged = self.in_doubt.take().unwrap();
        Ok(())
    }
}

struct Client {
    transaction: Transaction,
    /// What was committed when a transaction with a snapshot first read.
    snapshot: Option<Contents>,
    /// Each with the step at which it was made.
    changes: Vec<(usize, Change)>,
    savepoints: Vec<(Savepoint, usize)>,
    counted: u64,
}

impl Client {
    fn begin(database: &Arc<Database>, random: &mut fastrand::Rng) -> Result<Client> {
        let level = [
            Isolation::ReadCommitted,
            Isolation::RepeatableRead,
            Isolation::Serializable,
        ][random.usize(..3)];
        let (transaction, mut set) = (
            Connection::new(database.clone(), 1).begin(level),
            LockSet::default(),
        );
        (0..KEY_COUNT)
            .filter(|_| random.u8(..3) == 0)
            .for_each(|it| set.add_key(KEYS, &key(it), RowMode::KeyExclusive));
        if random.u8(..4) == 0 {
            set.add_table(KEYS.table, RowMode::Shared);
        }
        is_granted(transaction.declare(set))?;
        Ok(Client {
            transaction,
            snapshot: None,
            changes: Vec::new(),
            savepoints: Vec::new(),
            counted: 0,
        })
    }

    fn own_changes(&self) -> impl Iterator<Item = &Change> {
        self.changes.iter().map(|(_, change)| change)
    }

    /// Returns whether the transaction goes on. `uncommitted` is everybody's changes, in order.
    fn step(
        &mut self,
        now: usize,
        random: &mut fastrand::Rng,
        promise: &mut Promise,
        uncommitted: &[Change],
    ) -> Result<bool> {
        let transaction = &self.transaction;
        match random.u8(..100) {
            0..14 => return self.finish(now, random.u8(..5) == 0, promise),
            14..17 => return Ok(false),
            17..23 => self
                .savepoints
                .push((transaction.savepoint(), self.changes.len())),
            23..29 => {
                if let Some((savepoint, kept)) = self.savepoints.pop() {
                    transaction.roll_back_to(savepoint)?;
                    self.changes.truncate(kept);
                }
            }
            29..33 => transaction.step_counter(TREE, |last| {
                self.counted = last.map_or(0, u64::from_le_bytes) + 1;
                Some(self.counted.to_le_bytes())
            })?,
            33..45 => self.check_reads(&promise.acknowledged.committed, uncommitted)?,
            45..55 => {
                let release = |(key, _): &Change| {
                    is_granted(async { transaction.release(KEYS, key) }).map(drop)
                };
                self.own_changes().try_for_each(release)?;
            }
            _ => self.write(now, random)?,
        }
        // Where reads are watched, a write takes the snapshot too.
        if self.transaction.has_read() {
            self.snapshot
                .get_or_insert_with(|| promise.acknowledged.committed.clone());
        }
        Ok(true)
    }

    fn finish(&self, now: usize, in_two_phases: bool, promise: &mut Promise) -> Result<bool> {
        let (transaction, name) = (&self.transaction, now.to_string());
        if is_granted(transaction.seal())?.is_none() {
            return Ok(true);
        }
        if in_two_phases {
            let change = |state: &mut State| {
                _ = state
                    .prepared
                    .insert(name.clone(), self.own_changes().cloned().collect())
            };
            promise.keep(change, || {
                Ok(at_once(transaction.prepare(
                    &name,
                    Vec::new(),
                    usize::MAX,
                )?)?)
            })?;
        } else {
            let change = |state: &mut State| {
                state.committed = applied(state.committed.clone(), self.own_changes())
            };
            promise.keep(change, || commit(transaction))?;
        }
        promise.counted = promise.counted.max(self.counted);
        Ok(false)
    }

    fn check_reads(&mut self, committed: &Contents, uncommitted: &[Change]) -> Result<()> {
        let transaction = &self.transaction;
        let view = transaction.view();
        if view.needs_locks()
            && is_granted(transaction.lock_rows(KEYS.table, RowMode::Shared, Wait::Block))?
                .is_none()
        {
            return Ok(());
        }
        let base = match transaction.effective_isolation() {
            Isolation::RepeatableRead => self.snapshot.get_or_insert_with(|| committed.clone()),
            _ => committed,
        };
        let expected = match view.needs_locks() && transaction.capabilities().cascades() {
            true => applied(base.clone(), uncommitted),
            false => applied(base.clone(), self.own_changes()),
        };
        let (seen, _) = without_counter(contents(transaction, view)?);
        assert!(
            seen == expected,
            "a wrong read at {:?} under {:?}",
            transaction.isolation(),
            transaction.control()
        );
        Ok(())
    }

    fn write(&mut self, now: usize, random: &mut fastrand::Rng) -> Result<()> {
        let (transaction, number) = (&self.transaction, random.u8(..KEY_COUNT));
        let (key, parent) = (key(number), key(number / 4));
        let node = Node {
            keyspace: KEYS,
            key: &key,
            parent: Some(&parent),
        };
        is_granted(transaction.visit_node(node, Wait::Block))?;
        let Some(Blind::Write(lock)) =
            is_granted(transaction.lock_blind(KEYS, &key, Columns::ALL))?
        else {
            return Ok(());
        };
        let value = vec![random.u8(..); [10, 900, 2_400, 6_000][random.usize(..4)]];
        transaction.put(&lock, TREE, &key, &value)?;
        let value = if random.u8(..3) == 0 {
            transaction.delete(&lock, TREE, &key).map(|()| None)?
        } else {
            Some(value)
        };
        self.changes.push((now, (key, value)));
        Ok(())
    }
}

fn finish_prepared(database: &Arc<Database>, name: &str, commits: bool) -> Result<()> {
    let transaction = database.resume(name).unwrap();
    if commits {
        commit(&transaction)
    } else {
        at_once(transaction.abort()?)
            .map_err(Error::from)
            .and(transaction.end())
    }
}

/// Passes on only the failures of the disk. Any other ends its transaction.
fn survive<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Aborted(_) | Error::Forbidden(..)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn run(control: Control, seed: u64, folder: &FaultyFolder, promise: &mut Promise) -> Result<()> {
    let (random, manager) = (
        &mut fastrand::Rng::with_seed(seed),
        open(Arc::new(folder.clone()))?,
    );
    let database = manager.create_database(b"test", None)?;
    database.set_control(control);
    let mut clients: [Option<Client>; 4] = Default::default();
    for now in 1..200 {
        match now % 50 {
            0 => manager.store().checkpoint()?,
            25 => manager.store().checkpoint_tables()?,
            _ => {}
        }
        if let Some(name) = promise
            .acknowledged
            .prepared
            .keys()
            .next()
            .filter(|_| random.u8(..10) == 0)
            .cloned()
        {
            let commits = random.bool();
            let change = |state: &mut State| {
                let changes = state
                    .prepared
                    .remove(&name)
                    .filter(|_| commits)
                    .unwrap_or_default();
                state.committed = applied(state.committed.clone(), &changes);
            };
            promise.keep(change, || finish_prepared(&database, &name, commits))?;
        }
        let mut uncommitted: Vec<_> = clients
            .iter()
            .flatten()
            .flat_map(|client| client.changes.clone())
            .collect();
        uncommitted.sort_by_key(|(step, _)| *step);
        let uncommitted: Vec<_> = uncommitted.into_iter().map(|(_, change)| change).collect();

        let place = &mut clients[random.usize(..4)];
        if place.is_none() {
            *place = survive(Client::begin(&database, random))?;
        } else if survive(
            place
                .as_mut()
                .unwrap()
                .step(now, random, promise, &uncommitted),
        )? != Some(true)
        {
            promise.in_doubt = None;
            place.take().unwrap().transaction.end()?;
        }
        while let Some(doomed) = clients
            .iter_mut()
            .find_map(|it| it.take_if(|it| it.transaction.check().is_err()))
        {
            doomed.transaction.end()?;
        }
    }
    manager.close()
}

fn committed(database: &Arc<Database>) -> (Contents, u64) {
    let reader = Connection::new(database.clone(), 1).begin(Isolation::RepeatableRead);
    without_counter(contents(&reader, reader.view()).unwrap())
}

/// Whether the recovered store holds one of the promised states, with each prepared transaction whole and locked.
fn keeps(promise: &Promise, folder: FaultyFolder) -> bool {
    let manager = open(Arc::new(folder)).unwrap();
    let Some(database) = manager.databases().pop() else {
        return promise.acknowledged.committed.is_empty();
    };
    let ((found, counter), prepared) = (committed(&database), database.prepared());
    let is_found = |state: &&State| {
        state.committed == found && state.prepared.keys().eq(prepared.iter().map(|it| &it.name))
    };
    let Some(state) = promise
        .in_doubt
        .iter()
        .chain([&promise.acknowledged])
        .find(is_found)
    else {
        return false;
    };
    for (name, changes) in &state.prepared {
        let rival = Connection::new(database.clone(), 1).begin(Isolation::Serializable);
        assert!(changes.iter().all(|(key, _)| {
            at_once(rival.lock_key(KEYS, key, RowMode::Shared, Wait::Never)).is_err()
        }));
        finish_prepared(&database, name, true).unwrap();
    }
    database.vacuum().unwrap();
    committed(&database).0 == applied(found, state.prepared.values().flatten())
        && counter >= promise.counted
        && database.space().check(TREE).unwrap().tombstones == 0
}

fn crash(control: Control, first_seed: u64, points_max: u64) {
    let seeds = std::env::var("LOCKPOINT_CRASH_SEEDS")
        .ok()
        .map(|seeds| seeds.parse::<u64>().unwrap());
    for seed in (0..seeds.unwrap_or(1)).map(|seed| first_seed + 100 * seed) {
        let whole = FaultyFolder::new(seed);
        run(control, seed, &whole, &mut Promise::default()).unwrap();
        let stride = if seeds.is_some() {
            1
        } else {
            whole.operations().div_ceil(points_max)
        };
        for point in (0..whole.operations()).rev().step_by(stride as usize) {
            let (folder, mut promise) = (FaultyFolder::new(seed << 32 | point), Promise::default());
            folder.fail_after(point);
            run(control, seed, &folder, &mut promise).expect_err("the power failed");
            assert!(
                keeps(&promise, folder.crash()),
                "{control:?}, seed {seed}, point {point}"
            );
        }
    }
}

#[test]
fn every_crash_keeps_exactly_the_committed_and_prepared_transactions() {
    crash(Control::default(), 0, u64::MAX);
}

#[test]
fn so_do_crashes_under_every_protocol_and_policy() {
    let controls = Protocol::ALL
        .iter()
        .flat_map(|&protocol| DeadlockPolicy::ALL.map(|deadlock| Control { protocol, deadlock }));
    (1..)
        .zip(controls)
        .for_each(|(seed, control)| crash(control, seed, 8));
}
