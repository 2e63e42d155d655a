//! Random requests against the lock table, with its invariants checked by brute force at each step.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_txn::lock::{
    LockTable, LockerId, Mode, Outcome, Request, Resource, Scope, Span, Target,
};
use lockpoint_txn::{KeyRange, RowMode, TableMode};

use crate::KEYS;
use crate::lock_scenarios::join;

const LOCKERS: u64 = 6;
const KEY_COUNT: u8 = 8;

fn random_request(random: &mut fastrand::Rng, locker: LockerId) -> Request {
    let (key, row_mode) = (random.u8(..KEY_COUNT), RowMode::ALL[random.usize(..5)]);
    let (resource, mode) = match random.u8(..10) {
        0 => (
            Resource::whole(Target::Relation(1)),
            Mode::Table(TableMode::ALL[random.usize(..8)]),
        ),
        1..4 => {
            let range = KeyRange {
                start: vec![key],
                end: (random.u8(..8) > 0).then(|| vec![key + random.u8(1..4)]),
            };
            (
                Resource::interval(Target::Keys(KEYS), range),
                Mode::Row(row_mode),
            )
        }
        4 => (
            Resource::key(Target::Keys(KEYS), &[key]),
            Mode::Intention(row_mode),
        ),
        _ => (
            Resource::key(Target::Keys(KEYS), &[key]),
            Mode::Row(row_mode),
        ),
    };
    Request {
        locker,
        resource,
        mode,
        scope: Scope::Transaction,
        statement: "".into(),
        may_take_over: false,
        may_pass: random.bool(),
    }
}

fn conflict(a: &Request, b: &Request) -> bool {
    let covers = |request: &Request, key: u8| match &request.resource.span {
        Span::Whole => true,
        Span::Key(own) => own[..] == [key],
        Span::Interval(range) => range.contains(&[key]),
    };
    a.locker != b.locker
        && a.resource.target == b.resource.target
        && a.mode.conflicts_with(b.mode)
        && (0..KEY_COUNT).any(|key| covers(a, key) && covers(b, key))
}

/// What the table has told its callers.
#[derive(Default)]
struct Told {
    granted: Vec<Request>,
    waiting: BTreeMap<LockerId, Request>,
    deadlocks: usize,
}

impl Told {
    fn learn(&mut self, locker: LockerId, outcome: Outcome) {
        match outcome {
            Outcome::Waiting => {}
            Outcome::Aborted(why) => panic!("detection alone gave {why}"),
            Outcome::Granted => {
                let request = self.waiting.remove(&locker).unwrap();
                assert!(
                    !self.granted.iter().any(|held| conflict(held, &request)),
                    "conflicting grants"
                );
                self.granted.push(request);
            }
            Outcome::Deadlock(deadlock) => {
                let cycle = &deadlock.cycle;
                assert!(cycle.len() >= 2 && cycle[0].waiter.locker == locker);
                assert!(
                    cycle
                        .iter()
                        .zip(cycle.iter().cycle().skip(1))
                        .all(|(a, b)| a.blocker.locker == b.waiter.locker)
                );
                assert!(
                    cycle.iter().all(|wait| wait.waiter.locker <= locker),
                    "the victim is not the youngest"
                );
                self.waiting.remove(&locker).unwrap();
                self.deadlocks += 1;
            }
        }
    }

    /// Every wait has a real cause, and the waits form no cycle.
    fn check_waits(&self, table: &LockTable) {
        let mut edges = BTreeSet::new();
        for (waiter, request) in &self.waiting {
            let blockers: BTreeSet<_> = table
                .waits_of(*waiter)
                .iter()
                .map(|wait| wait.blocker.locker)
                .collect();
            let holders: BTreeSet<_> = self
                .granted
                .iter()
                .filter(|held| conflict(held, request))
                .map(|it| it.locker)
                .collect();
            assert!(!blockers.is_empty() && holders.is_subset(&blockers));
            assert!(
                blockers
                    .difference(&holders)
                    .all(|ahead| conflict(&self.waiting[ahead], request))
            );
            edges.extend(blockers.into_iter().map(|blocker| (*waiter, blocker)));
        }
        for _ in 0..LOCKERS {
            let waiters: BTreeSet<_> = edges.iter().map(|(waiter, _)| *waiter).collect();
            edges.retain(|(_, blocker)| waiters.contains(blocker));
        }
        assert!(edges.is_empty(), "an undetected deadlock: {edges:?}");
    }
}

#[test]
fn no_conflicting_grant_no_idle_wait_and_no_cycle() {
    let mut deadlocks = 0;
    for seed in 0..60 {
        let (random, mut table, mut told) = (
            &mut fastrand::Rng::with_seed(seed),
            LockTable::default(),
            Told::default(),
        );
        (0..LOCKERS).for_each(|locker| join(&mut table, LockerId(locker), locker));
        for _ in 0..400 {
            let locker = LockerId(random.u64(..LOCKERS));
            match (random.u8(..10), told.waiting.contains_key(&locker)) {
                (0, true) => {
                    told.waiting.remove(&locker);
                    table.cancel(locker);
                }
                (_, true) => {}
                (0..3, false) => {
                    told.granted.retain(|held| held.locker != locker);
                    table.release_since(locker, 0);
                }
                (_, false) => {
                    let request = random_request(random, locker);
                    told.waiting.insert(locker, request.clone());
                    told.learn(locker, table.request(request));
                }
            }
            table
                .take_resumed()
                .into_iter()
                .for_each(|(locker, outcome)| told.learn(locker, outcome));
            told.check_waits(&table);
        }
        (0..LOCKERS).for_each(|locker| table.end(LockerId(locker)));
        assert!(table.locks().is_empty());
        deadlocks += told.deadlocks;
    }
    assert!(deadlocks > 100, "the test met only {deadlocks} deadlocks");
}

#[test]
fn conflicts_are_symmetric_and_stronger_modes_conflict_with_more() {
    let modes = [
        &TableMode::ALL.map(Mode::Table)[..],
        &RowMode::ALL.map(Mode::Row),
        &RowMode::ALL.map(Mode::Intention),
    ]
    .concat();
    for (a, b) in modes
        .iter()
        .flat_map(|a| modes.iter().map(move |b| (*a, *b)))
    {
        assert_eq!(a.conflicts_with(b), b.conflicts_with(a), "{a:?} and {b:?}");
        let covers = modes
            .iter()
            .all(|other| a.conflicts_with(*other) || !b.conflicts_with(*other));
        assert!(!a.includes(b) || covers, "{a:?} does not include {b:?}");
    }
}
