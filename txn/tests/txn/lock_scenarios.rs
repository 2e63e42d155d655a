//! Runs the files in `locks/`. Each line is a step, and after `=>` what it must bring about.
//!
//! ```text
//! t1 lock 5 shared          => t1 granted
//! t2 lock [1,9) exclusive   => t2 waits for t1
//! t1 end                    => t2 granted
//! ```
//!
//! A transaction's age is its number, unless it starts with `t3 retry t1`. What is locked is a key,
//! an interval, `rows`, `table` or `advisory`. The steps are `lock`, `try`, `claim` (several
//! locks at once), `cancel`, `seal`, `end`, `savepoint` and `rollback-to`. `policy NAME` chooses the
//! deadlock policy, and `detect` searches the whole graph. A blank line starts afresh.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::SystemTime;

use lockpoint_txn::lock::{
    Identity, LockTable, LockerId, Mode, Outcome, Request, Resource, Scope, Target,
};
use lockpoint_txn::{
    Abort, AdvisoryKey, Control, DeadlockPolicy, KeyRange, RowMode, TableMode, TxnId,
};

use crate::KEYS;

#[derive(Default)]
struct Scenario {
    table: LockTable,
    /// Each known locker's savepoint.
    savepoints: BTreeMap<LockerId, u64>,
}

fn number(name: &str) -> u64 {
    name.trim_start_matches('t').parse().unwrap()
}

pub fn join(table: &mut LockTable, locker: LockerId, age: u64) {
    table.connect(locker, locker.0 as i32);
    table.begin(
        locker,
        Identity {
            id: TxnId(locker.0),
            age: TxnId(age),
            began: SystemTime::UNIX_EPOCH,
        },
    );
}

fn request(locker: LockerId, what: &str, mode: &str) -> Request {
    let key = |text: &str| vec![text.parse::<u8>().unwrap()];
    let resource = match (what, what.trim_matches(['[', ')']).split_once(',')) {
        ("table", _) => Resource::whole(Target::Relation(KEYS.table)),
        ("rows", _) => Resource::whole(Target::Rows(KEYS.table)),
        ("advisory", _) => Resource::whole(Target::Advisory(AdvisoryKey::Single(1))),
        (_, None) => Resource::key(Target::Keys(KEYS), &key(what)),
        (_, Some((start, end))) => Resource::interval(
            Target::Keys(KEYS),
            KeyRange {
                start: key(start),
                end: (!end.is_empty()).then(|| key(end)),
            },
        ),
    };
    let modes = match what {
        "table" => TableMode::ALL.map(Mode::Table).to_vec(),
        _ => [
            RowMode::ALL.map(Mode::Row),
            RowMode::ALL.map(Mode::Intention),
        ]
        .concat(),
    };
    let mode = modes
        .into_iter()
        .find(|known| known.name() == mode)
        .unwrap();
    Request {
        locker,
        resource,
        mode,
        scope: Scope::Transaction,
        statement: "".into(),
        may_take_over: false,
        may_pass: false,
    }
}

impl Scenario {
    fn describe(&self, locker: LockerId, outcome: Outcome) -> String {
        let names = |lockers: Vec<LockerId>, joint| {
            lockers
                .iter()
                .map(|it| format!("t{}", it.0))
                .collect::<Vec<_>>()
                .join(joint)
        };
        let what = match outcome {
            Outcome::Granted => "granted".to_owned(),
            Outcome::Aborted(why) => match *why {
                Abort::Died(_) => "dies",
                Abort::Wounded(_) => "stops waiting",
                _ => "aborts",
            }
            .to_owned(),
            Outcome::Waiting => {
                format!(
                    "waits for {}",
                    names(
                        self.table
                            .waits_of(locker)
                            .iter()
                            .map(|it| it.blocker.locker)
                            .collect(),
                        ", "
                    )
                )
            }
            Outcome::Deadlock(deadlock) => {
                format!(
                    "deadlock {}",
                    names(
                        deadlock
                            .cycle
                            .iter()
                            .map(|it| it.waiter.locker)
                            .chain([locker])
                            .collect(),
                        " -> "
                    )
                )
            }
        };
        format!("t{} {what}", locker.0)
    }

    fn step(&mut self, words: &[&str]) -> String {
        let mut effects = Vec::new();
        match words {
            ["policy", name] => {
                self.table.set_control(Control {
                    deadlock: DeadlockPolicy::named(name).unwrap(),
                    ..Control::default()
                });
            }
            ["detect"] => self.table.detect_deadlocks(),
            _ => self.step_of_transaction(words, &mut effects),
        }
        effects.extend(
            self.table
                .take_doomed()
                .iter()
                .map(|(locker, _)| format!("t{} wounded", locker.0)),
        );
        for (locker, outcome) in self.table.take_resumed() {
            effects.push(self.describe(locker, outcome));
        }
        effects.join("; ")
    }

    fn step_of_transaction(&mut self, words: &[&str], effects: &mut Vec<String>) {
        let locker = LockerId(number(words[0]));
        if let Entry::Vacant(newcomer) = self.savepoints.entry(locker) {
            newcomer.insert(0);
            join(
                &mut self.table,
                locker,
                if words[1] == "retry" {
                    number(words[2])
                } else {
                    locker.0
                },
            );
        }
        match words[1..] {
            ["lock", what, mode] => {
                let outcome = self.table.request(request(locker, what, mode));
                effects.push(self.describe(locker, outcome));
            }
            ["try", what, mode] => {
                let is_granted = self.table.try_request(request(locker, what, mode)).is_ok();
                effects.push(format!(
                    "{} {}",
                    words[0],
                    if is_granted { "granted" } else { "refused" }
                ));
            }
            ["cancel"] => self.table.cancel(locker),
            ["end"] => self.table.end(locker),
            ["savepoint"] => _ = self.savepoints.insert(locker, self.table.now()),
            ["rollback-to"] => self.table.release_since(locker, self.savepoints[&locker]),
            ["retry", _] => {}
            ["seal"] => self.table.seal(locker).unwrap(),
            ["claim", ref locks @ ..] => {
                let outcome = self.table.claim(
                    locker,
                    locks
                        .chunks(2)
                        .map(|it| request(locker, it[0], it[1]))
                        .collect(),
                );
                effects.push(self.describe(locker, outcome));
            }
            _ => panic!("unknown step {words:?}"),
        }
    }
}

#[test]
fn scenario_files_hold() {
    let mut steps = 0;
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/txn/locks")).unwrap()
    {
        let (path, mut scenario) = (entry.unwrap().path(), Scenario::default());
        for (index, line) in std::fs::read_to_string(&path).unwrap().lines().enumerate() {
            if line.is_empty() {
                scenario = Scenario::default();
            } else if !line.starts_with('#') {
                let (step, expected) = line.split_once("=>").unwrap_or((line, ""));
                let effects = scenario.step(&step.split_whitespace().collect::<Vec<_>>());
                assert_eq!(effects, expected.trim(), "{}:{}", path.display(), index + 1);
                steps += 1;
            }
        }
    }
    assert!(steps > 0);
}
