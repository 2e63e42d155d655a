//! `lockpoint coordinator`.

use std::path::PathBuf;
use std::process::{self, ExitCode};
use std::time::Duration;

use clap::{Args, Subcommand, ValueEnum};
use lockpoint_lab::coordinator::{Coordinator, Decision, Point, Report, Script, Site};
use lockpoint_types::{Result, error};

use super::{FOUND_FAULT, block_on, parse_file, print, print_json, seconds};

pub const EXAMPLE: &str = "Example:\n  lockpoint coordinator run --log decisions --site east=$EAST --site west=$WEST transfer.txt\n  \
                           lockpoint coordinator recover --log decisions --site east=$EAST --site west=$WEST\n  \
                           lockpoint coordinator resolve --site east=$EAST --site west=$WEST\n\n\
                           Exit status: 0 if all is settled, 1 if `run` aborted, 3 if something is left open.";

/// The status of a process that `--crash-at` has ended.
const CRASHED: i32 = 70;

#[derive(Subcommand)]
pub enum Command {
    /// Run a script of `NAME: SQL` lines as one transaction, with two-phase commit
    #[command(after_help = EXAMPLE)]
    Run {
        /// The folder of the coordinator's log; created if need be
        #[arg(long, value_name = "DIR")]
        log: PathBuf,
        #[command(flatten)]
        common: Common,
        /// End the process abruptly at this point, to try out recovery
        #[arg(long, value_name = "POINT")]
        crash_at: Option<CrashPoint>,
        /// The script, or - for standard input
        script: PathBuf,
    },
    /// Finish what the coordinator's log has left open; safe to repeat
    #[command(after_help = EXAMPLE)]
    Recover {
        /// The folder of the coordinator's log
        #[arg(long, value_name = "DIR")]
        log: PathBuf,
        #[command(flatten)]
        common: Common,
    },
    /// Settle prepared transactions without the coordinator, where the sites know enough
    #[command(after_help = EXAMPLE)]
    Resolve(Common),
}

#[derive(Args)]
pub struct Common {
    /// A Lockpoint or PostgreSQL database; repeat it for each
    #[arg(long = "site", value_name = "NAME=URL", required = true)]
    sites: Vec<String>,
    /// How long to wait for each statement, vote and delivery
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    timeout: Duration,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum CrashPoint {
    #[value(name = "after-first-prepare")]
    FirstPrepared,
    #[value(name = "after-prepare")]
    AllPrepared,
    #[value(name = "after-decision")]
    Decided,
    #[value(name = "after-first-commit")]
    FirstCommitted,
}

impl From<CrashPoint> for Point {
    fn from(point: CrashPoint) -> Point {
        match point {
            CrashPoint::FirstPrepared => Point::FirstPrepared,
            CrashPoint::AllPrepared => Point::AllPrepared,
            CrashPoint::Decided => Point::Decided,
            CrashPoint::FirstCommitted => Point::FirstCommitted,
        }
    }
}

impl Common {
    /// Clap would quote a faulty argument, and with it perhaps a password.
    fn coordinator(&self) -> Result<Coordinator> {
        let site = |text: &String| {
            let (name, url) = text
                .split_once('=')
                .ok_or_else(|| error!(INVALID_PARAMETER_VALUE, "--site takes NAME=URL"))?;
            Site::new(name, url)
        };
        Coordinator::new(
            self.sites.iter().map(site).collect::<Result<_>>()?,
            self.timeout,
        )
    }
}

pub fn run(command: &Command) -> Result<ExitCode> {
    match command {
        Command::Run {
            log,
            common,
            crash_at,
            script,
        } => {
            let script: Script = parse_file(script)?;
            let coordinator = common.coordinator()?;
            let report = block_on(coordinator.run(log, &script, |point| {
                if crash_at.map(Point::from) == Some(point) {
                    eprintln!("lockpoint: crashing, as --crash-at asks");
                    process::exit(CRASHED);
                }
            }))?;
            if common.json {
                print_json(&report)?;
            } else {
                print(format_args!("{report}\n"))?;
            }
            let status = status(report.is_finished());
            Ok(if report.outcome == Some(Decision::Abort) {
                ExitCode::FAILURE
            } else {
                status
            })
        }
        Command::Recover { log, common } => {
            let reports = block_on(common.coordinator()?.recover(log))?;
            if common.json {
                print_json(&reports)?;
            } else {
                print_reports(&reports)?;
            }
            Ok(status(reports.iter().all(Report::is_finished)))
        }
        Command::Resolve(common) => {
            let resolution = block_on(async { Ok(common.coordinator()?.resolve().await) })?;
            if common.json {
                print_json(&resolution)?;
            } else {
                print_reports(&resolution.transactions)?;
            }
            for (site, why) in &resolution.unreachable {
                eprintln!("lockpoint: site {site} could not be asked: {why}");
            }
            Ok(status(
                resolution.unreachable.is_empty()
                    && resolution.transactions.iter().all(Report::is_finished),
            ))
        }
    }
}

fn print_reports(reports: &[Report]) -> Result<()> {
    if reports.is_empty() {
        return print("no transaction is open\n");
    }
    for report in reports {
        print(format_args!("{report}\n"))?;
    }
    Ok(())
}

fn status(is_finished: bool) -> ExitCode {
    if is_finished {
        return ExitCode::SUCCESS;
    }
    eprintln!(
        "lockpoint: not all is settled. Run `lockpoint coordinator recover` with the log, once every site is up."
    );
    FOUND_FAULT.into()
}
