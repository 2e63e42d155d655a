//! `lockpoint bench`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use lockpoint::Config;
use lockpoint_lab::bench::{self, Bench, Measurement, Setting, Workload};
use lockpoint_txn::{DeadlockPolicy, Protocol};
use lockpoint_types::{Result, bail};

use super::{
    FOUND_FAULT, block_on, policy, print, print_json, progress, protocol, seconds, write_file,
};
use crate::options::Isolation;

pub const EXAMPLE: &str = "Example:\n  lockpoint bench --protocol rigorous,optimistic --clients 1,8,32 --skew 0,0.99 --csv runs.csv --svg runs.svg";

const CLIENTS_MAX: u16 = 1000;

#[derive(Args)]
pub struct Options {
    /// A Lockpoint or PostgreSQL server, on which a scratch database is made [default: a server in memory]
    #[arg(long)]
    url: Option<String>,
    /// One or several, separated by commas, as are the next four
    #[arg(long, value_delimiter = ',', default_value = "transfer")]
    workload: Vec<WorkloadName>,
    /// [default: all]
    #[arg(long, value_delimiter = ',', value_parser = protocol())]
    protocol: Vec<Protocol>,
    /// [default: detect]
    #[arg(long, value_delimiter = ',', value_parser = policy())]
    deadlock: Vec<DeadlockPolicy>,
    /// How many connections run transactions at once
    #[arg(long, value_delimiter = ',', default_value = "1,8,32", value_parser = value_parser!(u16).range(1..=CLIENTS_MAX.into()))]
    clients: Vec<u16>,
    /// The exponent of Zipf's law: 0 is uniform, and YCSB uses 0.99
    #[arg(long, value_delimiter = ',', default_value = "0.99", value_parser = skew)]
    skew: Vec<f64>,
    /// The level of the transactions
    #[arg(long, value_name = "LEVEL", default_value = "serializable")]
    isolation: Isolation,
    /// The size of the table
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u32).range(10..=10_000_000))]
    rows: u32,
    /// How long each combination runs
    #[arg(long, default_value = "1", value_parser = seconds)]
    seconds: Duration,
    /// Decides which rows the transactions use
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Write the measurements to this file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Plot throughput against clients in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Print the measurements as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum WorkloadName {
    /// Read two rows, and move one unit from one to the other
    Transfer,
    /// Read eight rows, and update a quarter of them
    Ycsb,
}

fn skew(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|skew| (0.0..=3.0).contains(skew))
        .ok_or("expected a number from 0 to 3")
}

/// A protocol and a deadlock policy, by name. The default leaves the server's own.
#[derive(Clone, Copy, Default)]
struct Control {
    protocol: Option<&'static str>,
    deadlock: Option<&'static str>,
}

impl Options {
    fn controls_for_lockpoint(&self) -> Vec<Control> {
        let protocols = if self.protocol.is_empty() {
            Protocol::ALL
        } else {
            &self.protocol
        };
        let policies = if self.deadlock.is_empty() {
            &[DeadlockPolicy::Detect][..]
        } else {
            &self.deadlock
        };
        let mut controls = Vec::new();
        for protocol in protocols {
            for policy in policies {
                controls.push(Control {
                    protocol: Some(protocol.name()),
                    deadlock: Some(policy.name()),
                });
            }
        }
        controls
    }

    /// Every combination of the options with `controls`.
    fn settings(&self, controls: &[Control]) -> Vec<Setting> {
        let mut settings = Vec::new();
        for name in &self.workload {
            let workload = match name {
                WorkloadName::Transfer => Workload::Transfer,
                WorkloadName::Ycsb => Workload::Ycsb,
            };
            for &skew in &self.skew {
                for &Control { protocol, deadlock } in controls {
                    for &clients in &self.clients {
                        settings.push(Setting {
                            workload,
                            protocol,
                            deadlock,
                            isolation: self.isolation.in_sql(),
                            skew,
                            clients: clients.into(),
                            rows: self.rows,
                        });
                    }
                }
            }
        }
        settings
    }
}

pub fn run(options: &Options) -> Result<ExitCode> {
    let measurements = match &options.url {
        Some(url) => block_on(measure(url, options))?,
        None => {
            let server =
                Config::default().setting("max_connections", (2 * CLIENTS_MAX).to_string());
            // The protocols are compared bare.
            let server = server.setting("lockpoint.load_control", "off").start()?;
            block_on(measure(&server.url(), options))?
        }
    };
    if options.json {
        print_json(&measurements)?;
    } else {
        print(bench::table(&measurements))?;
    }
    if let Some(path) = &options.csv {
        write_file(path, bench::csv(&measurements))?;
    }
    if let Some(path) = &options.svg {
        write_file(path, bench::plot_svg(&measurements))?;
    }
    if matches!(options.isolation, Isolation::Serializable)
        && measurements.iter().any(|it| !it.consistent)
    {
        eprintln!("lockpoint: the server lost updates at SERIALIZABLE");
        return Ok(FOUND_FAULT.into());
    }
    Ok(ExitCode::SUCCESS)
}

async fn measure(url: &str, options: &Options) -> Result<Vec<Measurement>> {
    let bench = Bench::connect(url).await?;
    let controls = if bench.is_lockpoint().await? {
        options.controls_for_lockpoint()
    } else if options.protocol.is_empty() && options.deadlock.is_empty() {
        vec![Control::default()]
    } else {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "this server is not Lockpoint, so it takes no --protocol or --deadlock"
        );
    };
    let settings = options.settings(&controls);
    let bar = progress("combinations", settings.len());
    let mut measurements = Vec::new();
    for setting in &settings {
        bar.set_message(format!(
            "{} with {} clients",
            setting.protocol.unwrap_or(setting.isolation),
            setting.clients
        ));
        tokio::select! {
            measured = bench.measure(setting, options.seconds, options.seed) => measurements.push(measured?),
            _ = tokio::signal::ctrl_c() => {
                bench.clean_up().await?;
                bail!(QUERY_CANCELED, "interrupted");
            }
        }
        bar.inc(1);
    }
    Ok(measurements)
}
