//! The transactions that the benchmark runs, and what each protocol needs around them.
//!
//! Both workloads read a row and later write a value computed from it, as an application with an ORM does.

use std::sync::Arc;

use fastrand::Rng;
use serde::Serialize;
use tokio_postgres::{Client, Error, Statement};

/// Rows are numbered from 1. Row 0 is their parent, for the `tree` protocol.
const ROOT: i32 = 0;
const YCSB_ROWS: usize = 8;
const YCSB_WRITE_SHARE: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Workload {
    /// Reads two rows, and moves one unit from the first to the second.
    Transfer,
    /// Reads eight rows, and adds one to each with a chance of a quarter.
    Ycsb,
}

impl Workload {
    pub fn name(self) -> &'static str {
        match self {
            Workload::Transfer => "transfer",
            Workload::Ycsb => "ycsb",
        }
    }

    /// Distinct rows, each with what to add to it.
    pub(super) fn draw(self, keys: &Zipf, random: &mut Rng) -> Vec<(i32, i64)> {
        let changes: Vec<i64> = match self {
            Workload::Transfer => vec![-1, 1],
            Workload::Ycsb => (0..YCSB_ROWS)
                .map(|_| i64::from(random.f64() < YCSB_WRITE_SHARE))
                .collect(),
        };
        let mut rows: Vec<(i32, i64)> = Vec::new();
        while let Some(&change) = changes.get(rows.len()) {
            let key = keys.draw(random);
            rows.extend(
                rows.iter()
                    .all(|(taken, _)| *taken != key)
                    .then_some((key, change)),
            );
        }
        rows
    }
}

/// Row `k` is drawn with a chance in proportion to `1 / k^skew`.
#[derive(Clone)]
pub(super) struct Zipf {
    cumulative: Arc<[f64]>,
}

impl Zipf {
    pub fn new(rows: u32, skew: f64) -> Zipf {
        let cumulative = (1..=rows).scan(0.0, |sum, row| {
            *sum += f64::from(row).powf(-skew);
            Some(*sum)
        });
        Zipf {
            cumulative: cumulative.collect(),
        }
    }

    fn draw(&self, random: &mut Rng) -> i32 {
        let point = random.f64() * self.cumulative[self.cumulative.len() - 1];
        self.cumulative.partition_point(|&sum| sum < point) as i32 + 1
    }
}

pub(super) fn table_sql(rows: u32) -> String {
    format!(
        "CREATE TABLE item (id int PRIMARY KEY, value bigint NOT NULL, parent int REFERENCES item);
         INSERT INTO item VALUES ({ROOT}, 0, NULL);
         INSERT INTO item SELECT id, 0, {ROOT} FROM generate_series(1, {rows}) id"
    )
}

pub(super) struct Terminal {
    pub client: Client,
    protocol: &'static str,
    begin: String,
    read: Statement,
    write: Statement,
}

impl Terminal {
    pub async fn new(
        client: Client,
        protocol: &'static str,
        isolation: &str,
    ) -> Result<Terminal, Error> {
        let read = client
            .prepare("SELECT value FROM item WHERE id = $1")
            .await?;
        let write = client
            .prepare("UPDATE item SET value = $2 WHERE id = $1")
            .await?;
        Ok(Terminal {
            client,
            protocol,
            begin: format!("BEGIN ISOLATION LEVEL {isolation}"),
            read,
            write,
        })
    }

    /// What a protocol asks for goes with `BEGIN` and `COMMIT`, so that all have the same round trips.
    pub async fn attempt(&self, rows: &[(i32, i64)]) -> Result<(), Error> {
        let keys = |writes: bool| {
            rows.iter()
                .filter(move |(_, change)| (*change != 0) == writes)
                .map(|(key, _)| *key)
        };
        let all = || rows.iter().map(|(key, _)| *key);
        let release = |key: i32| format!("SELECT lockpoint.release('item', '{key}');");
        let acquire = |key: i32| format!("SELECT lockpoint.acquire('item', '{key}', 'exclusive');");
        let items = |writes| {
            keys(writes)
                .map(|key| format!("item:{key}"))
                .collect::<Vec<_>>()
                .join(",")
        };
        let opening = match self.protocol {
            "conservative" => format!(
                "SELECT lockpoint.declare('{{{}}}', '{{{}}}')",
                items(false),
                items(true)
            ),
            "tree" => acquire(ROOT) + &all().map(acquire).collect::<String>() + &release(ROOT),
            _ => String::new(),
        };
        let closing: String = match self.protocol {
            "strict" => keys(false).map(release).collect(),
            "basic" | "tree" => all().map(release).collect(),
            _ => String::new(),
        };
        self.client
            .batch_execute(&format!("{}; {opening}", self.begin))
            .await?;
        let mut values = Vec::new();
        for key in all() {
            values.push(
                self.client
                    .query_one(&self.read, &[&key])
                    .await?
                    .get::<_, i64>(0),
            );
        }
        for ((key, change), value) in rows
            .iter()
            .zip(values)
            .filter(|((_, change), _)| *change != 0)
        {
            self.client
                .execute(&self.write, &[key, &(value + change)])
                .await?;
        }
        self.client
            .batch_execute(&format!("{closing} COMMIT"))
            .await
    }
}
