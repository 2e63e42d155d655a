//! Concurrent random transactions over the wire, whose history is checked against each level's promise, under every
//! protocol and deadlock policy. `LOCKPOINT_SEEDS=n` runs n histories of each kind, not one.

mod checker;
mod workload;

use std::cell::Cell;
use std::collections::BTreeMap;

use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, SimpleQueryMessage};

use self::checker::{Anomaly, Committed, Key, Level, List, Operation};
use self::workload::{Author, Step, WINDOW};
use crate::support::{PATIENCE, connect, rows, server, text_rows};

const CLIENTS: u64 = 4;
const TRANSACTIONS_PER_WINDOW: u32 = 12;
const SERIALIZABLE: &[Level] = &[Level::Serializable];
const MIXED: &[Level] = &[
    Level::ReadCommitted,
    Level::RepeatableRead,
    Level::Serializable,
    Level::Serializable,
];

#[derive(Clone, Copy, Debug)]
struct Experiment {
    protocol: &'static str,
    policy: &'static str,
    levels: &'static [Level],
    is_partitioned: bool,
    windows: u32,
    seed: u64,
}

const DEFAULT: Experiment = Experiment {
    protocol: "rigorous",
    policy: "detect",
    levels: SERIALIZABLE,
    is_partitioned: false,
    windows: 10,
    seed: 0,
};

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("LOCKPOINT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())
}

fn lists(messages: &[SimpleQueryMessage]) -> BTreeMap<Key, List> {
    let list = |row: Vec<String>| {
        (
            row[0].parse().unwrap(),
            row[1]
                .split_whitespace()
                .map(|it| it.parse().unwrap())
                .collect(),
        )
    };
    text_rows(messages).into_iter().map(list).collect()
}

impl Experiment {
    async fn attempt(
        &self,
        client: &Client,
        steps: &[Step],
    ) -> Result<Vec<Operation>, tokio_postgres::Error> {
        let mut operations = Vec::new();
        for step in steps {
            let reply = client.simple_query(&step.sql(self.protocol)).await?;
            match *step {
                Step::Append(key, element) => operations.push(Operation::Append(key, element)),
                Step::Read(_, first, last) => {
                    let mut found = lists(&reply);
                    operations.push(Operation::Read(
                        (first..=last)
                            .map(|key| (key, found.remove(&key).unwrap_or_default()))
                            .collect(),
                    ));
                }
                Step::Regret(_) | Step::Other(_) => {}
            }
        }
        Ok(operations)
    }

    /// Whether the protocol and policy can let a cycle form.
    fn can_deadlock(&self) -> bool {
        matches!(
            self.protocol,
            "rigorous" | "strict" | "basic" | "binary" | "ssi"
        ) && matches!(self.policy, "detect" | "periodic")
    }

    async fn run_client(&self, url: &str, seed: u64, started: &Cell<u32>) -> Vec<Committed> {
        let (client, random, mut committed) = (
            connect(url).await,
            &mut fastrand::Rng::with_seed(seed),
            Vec::new(),
        );
        while started.get() < self.windows * TRANSACTIONS_PER_WINDOW {
            let number = started.replace(started.get() + 1);
            let (level, base) = (
                self.levels[random.usize(..self.levels.len())],
                number / TRANSACTIONS_PER_WINDOW * WINDOW,
            );
            let mut steps = Author {
                random,
                protocol: self.protocol,
                level,
                base,
                element: 100 * number,
            }
            .transaction();
            let commits = random.u8(..8) > 0;
            steps.push(Step::Other(
                if commits { "COMMIT" } else { "ROLLBACK" }.to_owned(),
            ));
            match self.attempt(&client, &steps).await {
                Ok(operations) => {
                    committed.extend(commits.then_some(Committed { level, operations }))
                }
                Err(error) => {
                    let is_expected = error.code() == Some(&SqlState::T_R_SERIALIZATION_FAILURE)
                        || (error.code() == Some(&SqlState::T_R_DEADLOCK_DETECTED)
                            && self.can_deadlock());
                    assert!(is_expected, "{self:?}: {error:?}");
                    rows(&client, "ROLLBACK").await;
                }
            }
        }
        committed
    }

    async fn run(&self) -> (Vec<Committed>, BTreeMap<Key, List>) {
        let server = server();
        let (url, started) = (server.url(), Cell::new(0));
        let admin = connect(&url).await;
        rows(
            &admin,
            if self.is_partitioned {
                workload::PARTITIONED_SCHEMA
            } else {
                workload::SCHEMA
            },
        )
        .await;
        rows(&admin, workload::TERM_INDEXES).await;
        if self.protocol == "tree" {
            rows(&admin, &workload::planted_trees(self.windows)).await;
        }
        let settings = [
            ("lockpoint.protocol", self.protocol),
            ("lockpoint.deadlock", self.policy),
            ("deadlock_timeout", "2ms"),
        ];
        for (name, value) in settings {
            rows(
                &admin,
                &format!("ALTER DATABASE postgres SET {name} = '{value}'"),
            )
            .await;
        }
        let clients = (0..CLIENTS)
            .map(|client| self.run_client(&url, self.seed * CLIENTS + client, &started));
        let history = tokio::time::timeout(PATIENCE, futures::future::join_all(clients)).await;
        let history = history
            .unwrap_or_else(|_| panic!("{self:?} hangs"))
            .concat();
        assert_eq!(
            rows(
                &admin,
                "SELECT * FROM lockpoint.locks WHERE pid <> pg_backend_pid()"
            )
            .await,
            [""; 0],
            "{self:?}"
        );
        (
            history,
            lists(
                &admin
                    .simple_query("SELECT id, items FROM lists")
                    .await
                    .unwrap(),
            ),
        )
    }

    async fn check(&self) {
        let (history, outcome) = self.run().await;
        assert!(!history.is_empty(), "{self:?} committed nothing");
        if let Err(anomaly) = checker::check(&history, &outcome) {
            panic!("{self:?}: {anomaly:?}\n{history:?}\n{outcome:?}");
        }
    }
}

#[tokio::test]
async fn each_level_keeps_its_promise_alone_and_mixed() {
    for seed in seeds() {
        for levels in [
            &[Level::ReadCommitted],
            &[Level::RepeatableRead],
            SERIALIZABLE,
            MIXED,
        ] {
            Experiment {
                levels,
                seed,
                ..DEFAULT
            }
            .check()
            .await;
        }
    }
}

#[tokio::test]
async fn each_level_keeps_its_promise_on_a_partitioned_table() {
    for seed in seeds() {
        for levels in [SERIALIZABLE, MIXED] {
            Experiment {
                levels,
                seed,
                is_partitioned: true,
                ..DEFAULT
            }
            .check()
            .await;
        }
    }
}

#[tokio::test]
async fn a_weaker_level_passed_off_as_serializable_is_caught() {
    for seed in 0..50 {
        let (mut history, outcome) = Experiment {
            levels: &[Level::RepeatableRead],
            seed,
            ..DEFAULT
        }
        .run()
        .await;
        history
            .iter_mut()
            .for_each(|transaction| transaction.level = Level::Serializable);
        if checker::check(&history, &outcome) == Err(Anomaly::NotSerializable) {
            return;
        }
    }
    panic!("the workload is too tame to show write skew");
}

macro_rules! protocols {
    ($($protocol:ident)*) => {$(
        #[tokio::test]
        async fn $protocol() {
            for (number, policy) in (0..).zip(["detect", "periodic", "wait-die", "wound-wait", "no-wait"]) {
                for seed in seeds() {
                    let protocol = stringify!($protocol);
                    // As in PostgreSQL, a weaker transaction can close a cycle among those that read snapshots.
                    let levels = if (seed + number) % 3 == 2 && protocol != "ssi" { MIXED } else { SERIALIZABLE };
                    // The rows of a tree lie in one table.
                    let is_partitioned = (seed + number) % 2 == 1 && protocol != "tree";
                    Experiment { protocol, policy, levels, is_partitioned, windows: 4, seed: seed * 5 + number }.check().await;
                }
            }
        }
    )*};
}

protocols!(rigorous strict basic conservative binary tree timestamp thomas optimistic ssi);
