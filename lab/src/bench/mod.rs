//! Workloads over the wire, to compare protocols and deadlock policies with each other and with PostgreSQL.

mod plot;
mod workload;

use std::time::{Duration, Instant};

use fastrand::Rng;
use futures::future::try_join_all;
use hdrhistogram::Histogram;
use lockpoint_txn::Protocol;
use lockpoint_types::{Error, Result};
pub use plot::plot_svg;
use serde::Serialize;
use tokio_postgres::{Client, Config};
pub use workload::Workload;

use self::workload::{Terminal, Zipf, table_sql};
use crate::client::{During, connect, connect_to, parse_url};
use crate::table::Table;

/// The longest pause before a retry. Without one, `no-wait` and `wait-die` mostly measure their own aborts.
const BACKOFF_MS_MAX: u64 = 8;

/// One point of the comparison.
#[derive(Clone, Debug, Serialize)]
pub struct Setting {
    pub workload: Workload,
    /// `None` leaves the server's own, as PostgreSQL has no other.
    pub protocol: Option<&'static str>,
    pub deadlock: Option<&'static str>,
    /// As SQL spells it.
    pub isolation: &'static str,
    pub skew: f64,
    pub clients: usize,
    pub rows: u32,
}

/// How one [`Setting`] fared.
#[derive(Clone, Debug, Serialize)]
pub struct Measurement {
    #[serde(flatten)]
    pub setting: Setting,
    pub commits_per_second: f64,
    /// The share of attempts that were aborted and tried again.
    pub abort_rate: f64,
    /// From a transaction's first attempt to its commit.
    pub p50_ms: f64,
    pub p95_ms: f64,
    pub p99_ms: f64,
    /// Whether the table ended with the sum that the commits should have given it.
    pub consistent: bool,
}

struct Tally {
    latencies_us: Histogram<u64>,
    aborts: u64,
    sum: i64,
}

/// A server to measure on.
pub struct Bench {
    server: Config,
    administrator: Client,
    /// The only database that is written to.
    scratch: String,
}

impl Bench {
    /// The user must be allowed to create a database.
    pub async fn connect(url: &str) -> Result<Bench> {
        let server = parse_url(url)?;
        let scratch = format!("lockpoint_bench_{:08x}", fastrand::u32(..));
        Ok(Bench {
            administrator: connect(&server).await?,
            server,
            scratch,
        })
    }

    /// Whether the server has protocols to choose from.
    pub async fn is_lockpoint(&self) -> Result<bool> {
        let asking = self
            .administrator
            .query_one(
                "SELECT current_setting('lockpoint.protocol', true) IS NOT NULL",
                &[],
            )
            .await;
        Ok(asking.during("could not ask the server what it is")?.get(0))
    }

    async fn administer(&self, sql: &str) -> Result<()> {
        self.administrator
            .batch_execute(sql)
            .await
            .during(&format!("{sql} failed"))
    }

    /// Runs a setting for `duration` in a new database, which is dropped afterwards. `seed` decides the rows.
    pub async fn measure(
        &self,
        setting: &Setting,
        duration: Duration,
        seed: u64,
    ) -> Result<Measurement> {
        self.administer(&format!("CREATE DATABASE {}", self.scratch))
            .await?;
        let measured = self.measure_in_scratch(setting, duration, seed).await;
        let dropped = self.clean_up().await;
        let measurement = measured?;
        dropped?;
        Ok(measurement)
    }

    /// For a caller that has abandoned [`Bench::measure`].
    pub async fn clean_up(&self) -> Result<()> {
        self.administer(&format!(
            "DROP DATABASE IF EXISTS {} WITH (FORCE)",
            self.scratch
        ))
        .await
    }

    async fn measure_in_scratch(
        &self,
        setting: &Setting,
        duration: Duration,
        seed: u64,
    ) -> Result<Measurement> {
        let owner = connect_to(&self.server, &self.scratch).await?;
        owner
            .batch_execute(&table_sql(setting.rows))
            .await
            .during("could not fill the table")?;
        for (name, value) in [
            ("protocol", setting.protocol),
            ("deadlock", setting.deadlock),
        ] {
            if let Some(value) = value {
                self.administer(&format!(
                    "ALTER DATABASE {} SET lockpoint.{name} = '{value}'",
                    self.scratch
                ))
                .await?;
            }
        }
        let mut terminals = Vec::new();
        for _ in 0..setting.clients {
            let terminal = Terminal::new(
                connect_to(&self.server, &self.scratch).await?,
                setting
                    .protocol
                    .and_then(Protocol::named)
                    .unwrap_or_default(),
                setting.isolation,
            );
            terminals.push(terminal.await.during("could not prepare the statements")?);
        }
        let keys = Zipf::new(setting.rows, setting.skew);
        let mut random = Rng::with_seed(seed);
        let start = Instant::now();
        let clients = terminals.iter().map(|terminal| {
            drive(
                terminal,
                setting.workload,
                &keys,
                random.fork(),
                start + duration,
            )
        });
        let tallies = try_join_all(clients).await?;
        let elapsed = start.elapsed();

        let mut latencies = histogram()?;
        for tally in &tallies {
            latencies += &tally.latencies_us;
        }
        let aborts = tallies.iter().map(|tally| tally.aborts).sum::<u64>() as f64;
        owner
            .batch_execute("BEGIN READ ONLY")
            .await
            .during("could not add up the table")?;
        let sum = owner
            .query_one("SELECT sum(value)::bigint FROM item", &[])
            .await
            .during("could not add up the table")?;
        let quantile_ms = |share| latencies.value_at_quantile(share) as f64 / 1000.0;
        Ok(Measurement {
            setting: setting.clone(),
            commits_per_second: latencies.len() as f64 / elapsed.as_secs_f64(),
            abort_rate: aborts / (aborts + latencies.len() as f64).max(1.0),
            p50_ms: quantile_ms(0.5),
            p95_ms: quantile_ms(0.95),
            p99_ms: quantile_ms(0.99),
            consistent: sum.get::<_, i64>(0) == tallies.iter().map(|tally| tally.sum).sum::<i64>(),
        })
    }
}

fn histogram() -> Result<Histogram<u64>> {
    Histogram::new(3).map_err(|cause| Error::internal(cause.to_string()))
}

async fn drive(
    terminal: &Terminal,
    workload: Workload,
    keys: &Zipf,
    mut random: Rng,
    end: Instant,
) -> Result<Tally> {
    let mut tally = Tally {
        latencies_us: histogram()?,
        aborts: 0,
        sum: 0,
    };
    while Instant::now() < end {
        let rows = workload.draw(keys, &mut random);
        let start = Instant::now();
        for retries in (0..).take_while(|_| Instant::now() < end) {
            match terminal.attempt(&rows).await {
                Err(error)
                    if error
                        .code()
                        .is_some_and(|state| state.code().starts_with("40")) =>
                {
                    tally.aborts += 1
                }
                outcome => {
                    outcome.during("a transaction failed")?;
                    tally.latencies_us += start.elapsed().as_micros() as u64;
                    tally.sum += rows.iter().map(|row| row.change).sum::<i64>();
                    break;
                }
            }
            terminal
                .client
                .batch_execute("ROLLBACK")
                .await
                .during("could not roll back")?;
            if let pause @ 1.. = random.u64(..=BACKOFF_MS_MAX.min(retries)) {
                tokio::time::sleep(Duration::from_millis(pause)).await;
            }
        }
    }
    Ok(tally)
}

const HEADINGS: [&str; 12] = [
    "workload",
    "protocol",
    "deadlock",
    "isolation",
    "skew",
    "clients",
    "commits_per_second",
    "abort_rate",
    "p50_ms",
    "p95_ms",
    "p99_ms",
    "consistent",
];

impl Measurement {
    /// All are numbers or our own words, so none needs quoting.
    fn cells(&self) -> [String; HEADINGS.len()] {
        let setting = &self.setting;
        [
            setting.workload.name().to_owned(),
            setting.protocol.unwrap_or("default").to_owned(),
            setting.deadlock.unwrap_or("default").to_owned(),
            setting.isolation.to_owned(),
            setting.skew.to_string(),
            setting.clients.to_string(),
            format!("{:.0}", self.commits_per_second),
            format!("{:.3}", self.abort_rate),
            format!("{:.2}", self.p50_ms),
            format!("{:.2}", self.p95_ms),
            format!("{:.2}", self.p99_ms),
            self.consistent.to_string(),
        ]
    }
}

/// A line of headings, and one for each measurement.
pub fn csv(measurements: &[Measurement]) -> String {
    let lines = measurements
        .iter()
        .map(|measurement| measurement.cells().join(","));
    [HEADINGS.join(",")]
        .into_iter()
        .chain(lines)
        .map(|line| line + "\n")
        .collect()
}

/// The columns of [`csv`], for a terminal.
pub fn table(measurements: &[Measurement]) -> Table {
    let mut table = Table::new(
        HEADINGS.map(|heading| heading.replace("_per_second", "/s").replace('_', " ")),
        20,
    );
    for measurement in measurements {
        table.push(measurement.cells());
    }
    table
}
