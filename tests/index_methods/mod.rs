//! An index changes no answer. Random statements run on a table with an index of every kind, and on one with none.
//! `LOCKPOINT_SEEDS=n` runs n scripts, not one.

use std::collections::{BTreeSet, HashMap};

use fastrand::Rng;
use rustix::process::Signal;
use tokio_postgres::Client;

use crate::support::{Process, connect, lockpoint, rows, server, state_of, value};

const GRAMMAR: &str = include_str!("grammar.txt");
const TABLE: &str = include_str!("table.sql");
const INDEXES: &str = include_str!("indexes.sql");

struct Grammar {
    rules: HashMap<&'static str, Vec<&'static str>>,
    random: Rng,
}

impl Grammar {
    fn new(seed: u64) -> Grammar {
        let rule = |section: &'static str| {
            let mut lines = section.lines().filter(|line| !line.is_empty());
            (lines.next().unwrap(), lines.collect())
        };
        Grammar {
            rules: GRAMMAR.split("\n## ").skip(1).map(rule).collect(),
            random: Rng::with_seed(seed),
        }
    }

    fn write(&mut self, rule: &str) -> String {
        let line = *self.random.choice(&self.rules[rule]).unwrap();
        let part = |(place, text): (usize, &str)| match place % 2 {
            0 => text.to_owned(),
            _ => self.write(text),
        };
        line.split('`').enumerate().map(part).collect()
    }
}

async fn sorted_rows(client: &Client, sql: &str) -> Vec<String> {
    let mut found = rows(client, sql).await;
    found.sort();
    found
}

async fn compare(seed: u64, used: &mut BTreeSet<String>) {
    let folder = tempfile::tempdir().unwrap();
    let (process, indexed) = Process::on_folder(folder.path()).await;
    let reference = server();
    let plain = connect(&reference.url()).await;
    let mut grammar = Grammar::new(seed);
    let on_both = async |sql: &str| {
        let expected = sorted_rows(&plain, sql).await;
        assert_eq!(
            sorted_rows(&indexed, sql).await,
            expected,
            "seed {seed}: {sql}"
        );
    };
    on_both(TABLE).await;
    rows(&indexed, "SET synchronous_commit = off").await;
    // Half of the entries are loaded in bulk, and half are added one by one.
    for number in 0..120 {
        if number == 60 {
            rows(&indexed, INDEXES).await;
        }
        on_both(&grammar.write("insert")).await;
    }
    for level in ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"].repeat(6) {
        on_both(&format!("BEGIN ISOLATION LEVEL {level}")).await;
        for _ in 0..4 {
            on_both(&grammar.write("write")).await;
            for _ in 0..6 {
                let query = grammar.write("query");
                on_both(&query).await;
                let plan = rows(&indexed, &format!("EXPLAIN {query}")).await.join(" ");
                used.extend(plan.split(' ').map(str::to_owned));
            }
        }
        on_both(if grammar.random.bool() {
            "COMMIT"
        } else {
            "ROLLBACK"
        })
        .await;
    }
    process.stop(Signal::TERM);
    let verdict = lockpoint()
        .args(["verify", "--data"])
        .arg(folder.path())
        .output()
        .unwrap();
    assert!(verdict.status.success(), "seed {seed}: {verdict:?}");
}

#[tokio::test]
async fn answers_are_the_same_with_and_without_indexes() {
    let mut used = BTreeSet::new();
    for seed in 0..std::env::var("LOCKPOINT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap()) {
        compare(seed, &mut used).await;
    }
    let names = INDEXES.lines().filter_map(|line| line.split(' ').nth(2));
    for word in names.chain(["OR", "Only", "Tid"]) {
        assert!(used.contains(word), "no plan has {word}");
    }
}

#[tokio::test]
async fn a_hash_index_takes_keys_too_long_for_a_tree() {
    let server = server();
    let client = connect(&server.url()).await;
    let table = "CREATE TABLE t (id int, body text); CREATE INDEX hashed ON t USING hash (body);
                 INSERT INTO t SELECT n, repeat('x', 20000) || n FROM generate_series(1, 50) n";
    rows(&client, table).await;
    assert_eq!(state_of(&client, "CREATE INDEX ON t (body)").await, "54000");
    let query = "SELECT id FROM t WHERE body = repeat('x', 20000) || '7'";
    assert_eq!(value(&client, query).await, "7");
    let read = "SELECT idx_tup_read FROM pg_stat_user_indexes WHERE indexrelname = 'hashed'";
    assert_eq!(value(&client, read).await, "1");
}

#[tokio::test]
async fn a_snapshot_older_than_an_index_gets_its_own_rows() {
    let server = server();
    let writer = connect(&server.url()).await;
    let reader = connect(&server.url()).await;
    let fill = |name| {
        format!("CREATE TABLE {name} AS SELECT n, ARRAY[n] AS tags FROM generate_series(1, 500) n")
    };
    rows(&writer, &fill("old")).await;
    rows(&reader, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").await;
    rows(&writer, "UPDATE old SET n = -n, tags = ARRAY[-n]").await;
    rows(&writer, &fill("new")).await;
    for (table, expected) in [("old", "1"), ("new", "0")] {
        let indexes = format!(
            "CREATE INDEX ON {table} (n); CREATE INDEX CONCURRENTLY ON {table} USING gin (tags)"
        );
        for statement in indexes.split(';') {
            rows(&writer, statement).await;
        }
        for condition in ["n = 7", "tags @> '{7}'", "n = 7 OR tags && '{-8}'"] {
            let count = format!("SELECT count(*) FROM {table} WHERE {condition}");
            assert_eq!(value(&reader, &count).await, expected, "{count}");
        }
    }
}
