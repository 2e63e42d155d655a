//! The transactions that the benchmark runs, and what each protocol needs around them.
//!
//! Both workloads read a row and later write a value computed from it, as an application with an ORM does.

use std::sync::Arc;

use fastrand::Rng;
use lockpoint_txn::{Capabilities, EarlyRelease, LockOrder, Protocol};
use serde::Serialize;
use tokio_postgres::{Client, Error, Statement};

/// Rows are numbered from 1. Row 0 is their parent, for a protocol that locks parents first.
const ROOT: i32 = 0;
const YCSB_ROWS: usize = 8;
const YCSB_WRITE_SHARE: f64 = 0.25;

/// What each transaction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Workload {
    /// Reads two rows, and moves one unit from the first to the second.
    Transfer,
    /// Reads eight rows, and adds one to each with a chance of a quarter.
    Ycsb,
}

/// A row that a transaction reads.
pub(super) struct RowUse {
    key: i32,
    /// What it then adds. With 0 it does not write.
    pub change: i64,
}

impl Workload {
    /// As `--workload` spells it.
    pub(super) fn name(self) -> &'static str {
        match self {
            Workload::Transfer => "transfer",
            Workload::Ycsb => "ycsb",
        }
    }

    /// The distinct rows of one transaction.
    pub(super) fn draw(self, keys: &Zipf, random: &mut Rng) -> Vec<RowUse> {
        let changes: Vec<i64> = match self {
            Workload::Transfer => vec![-1, 1],
            Workload::Ycsb => (0..YCSB_ROWS)
                .map(|_| i64::from(random.f64() < YCSB_WRITE_SHARE))
                .collect(),
        };
        let mut rows: Vec<RowUse> = Vec::new();
        while let Some(&change) = changes.get(rows.len()) {
            let key = keys.draw(random);
            if rows.iter().all(|row| row.key != key) {
                rows.push(RowUse { key, change });
            }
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
        let mut sum = 0.0;
        let mut cumulative = Vec::new();
        for row in 1..=rows {
            sum += f64::from(row).powf(-skew);
            cumulative.push(sum);
        }
        Zipf {
            cumulative: cumulative.into(),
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

/// One client, in the words of the TPC benchmarks.
pub(super) struct Terminal {
    pub client: Client,
    capabilities: &'static Capabilities,
    begin: String,
    read: Statement,
    write: Statement,
}

impl Terminal {
    pub async fn new(
        client: Client,
        protocol: Protocol,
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
            capabilities: protocol.capabilities(),
            begin: format!("BEGIN ISOLATION LEVEL {isolation}"),
            read,
            write,
        })
    }

    /// What a protocol asks for goes with `BEGIN` and `COMMIT`, so that all have the same round trips.
    pub async fn attempt(&self, rows: &[RowUse]) -> Result<(), Error> {
        let all = || rows.iter().map(|row| row.key);
        let only_read = || rows.iter().filter(|row| row.change == 0).map(|row| row.key);
        let written = || rows.iter().filter(|row| row.change != 0).map(|row| row.key);
        let release = |key: i32| format!("SELECT lockpoint.release('item', '{key}');");
        let acquire = |key: i32| format!("SELECT lockpoint.acquire('item', '{key}', 'exclusive');");
        let item = |key: i32| format!("item:{key}");
        let opening = match self.capabilities.lock_order {
            LockOrder::Declared => format!(
                "SELECT lockpoint.declare('{{{}}}', '{{{}}}')",
                Vec::from_iter(only_read().map(item)).join(","),
                Vec::from_iter(written().map(item)).join(",")
            ),
            LockOrder::ParentFirst => {
                acquire(ROOT) + &all().map(acquire).collect::<String>() + &release(ROOT)
            }
            LockOrder::AsNeeded => String::new(),
        };
        let closing: String = match self.capabilities.early_release {
            EarlyRelease::Shared => only_read().map(release).collect(),
            EarlyRelease::Any => all().map(release).collect(),
            EarlyRelease::Never => String::new(),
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
        for (row, value) in rows.iter().zip(values) {
            if row.change != 0 {
                self.client
                    .execute(&self.write, &[&row.key, &(value + row.change)])
                    .await?;
            }
        }
        self.client
            .batch_execute(&format!("{closing} COMMIT"))
            .await
    }
}
