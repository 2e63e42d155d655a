//! `lockpoint races`: runs a test command on fresh servers that make its requests overlap, and reports what they find.

mod report;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, value_parser};
use lockpoint::text_file;
use lockpoint_executor::history::Seed;
use lockpoint_types::{Result, error};

use self::report::{Failure, Race, Report};
use super::{FOUND_FAULT, Format};
use crate::exec::{command_for, supervise};
use crate::options::{Isolation, ServerOptions};

pub const EXAMPLE: &str = "Example:\n  lockpoint races --init schema.sql -- pytest\n\n\
                           Exit status: 0 if nothing was found, 3 for a race, 1 if the command failed in every run.";

const ID_DIGITS: usize = 8;

#[derive(Args)]
pub struct Options {
    /// How many times to run the command
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u64).range(1..))]
    runs: u64,
    /// Decides where the first run holds transactions back; the later runs' seeds follow from it
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Do not count the race with this id as a failure; may be repeated
    #[arg(long, value_name = "ID", value_parser = id)]
    accept: Vec<String>,
    /// As --accept, for a file with an id at the start of each line; # starts a comment
    #[arg(long, value_name = "FILE")]
    accept_file: Option<PathBuf>,
    /// Print the report as JSON, and send the command's own output to standard error
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ServerOptions,
    /// The command and its arguments, as for `exec`. The isolation level defaults to read-committed
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

fn id(text: &str) -> Result<String, &'static str> {
    let is_id = text.len() == ID_DIGITS && text.chars().all(|digit| digit.is_ascii_hexdigit());
    is_id
        .then(|| text.to_ascii_lowercase())
        .ok_or("expected the id of a race: eight hexadecimal digits")
}

impl Options {
    fn accepted(&self) -> Result<Vec<String>> {
        let mut accepted = self.accept.clone();
        let Some(path) = &self.accept_file else {
            return Ok(accepted);
        };
        for (line, number) in text_file::read(path)?.lines().zip(1..) {
            if let Some(word) = line
                .split('#')
                .next()
                .and_then(|text| text.split_whitespace().next())
            {
                accepted.push(
                    id(word).map_err(|flaw| {
                        error!(SYNTAX_ERROR, "{}:{number}: {flaw}", path.display())
                    })?,
                );
            }
        }
        Ok(accepted)
    }
}

/// Chooses each run's seed. Every other run aims at a point where an earlier run saw a conflict come close.
struct Steering {
    first: Seed,
    /// In the order in which they were seen.
    aims: Vec<Aim>,
}

struct Aim {
    seed: Seed,
    /// How many runs have aimed at it.
    runs: u32,
}

impl Steering {
    fn seed_of(&mut self, run: u64) -> Seed {
        if run == 0 {
            return self.first;
        }
        let unaimed = self.first.varied(run.div_ceil(2));
        if !run.is_multiple_of(2) {
            return unaimed;
        }
        match self.aims.iter_mut().min_by_key(|aim| aim.runs) {
            Some(aim) => {
                aim.runs += 1;
                unaimed.aimed_like(aim.seed)
            }
            None => self.first.varied(run.wrapping_neg()),
        }
    }

    fn learn(&mut self, seeds: Vec<Seed>) {
        let known: BTreeSet<u64> = self.aims.iter().map(|aim| aim.seed.point()).collect();
        for seed in seeds {
            if !known.contains(&seed.point()) {
                self.aims.push(Aim { seed, runs: 0 });
            }
        }
    }
}

pub fn run(options: &Options) -> Result<ExitCode> {
    if options.server.keeps_data() {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "races starts each run on a fresh server, so it takes no --data"
        )
        .hint("Load the schema with --init."));
    }
    let accepted = options.accepted()?;
    let mut report = Report::default();
    let mut steering = Steering {
        first: Seed(options.seed),
        aims: Vec::new(),
    };
    let isolation = options.server.isolation.unwrap_or(Isolation::ReadCommitted);
    while report.runs < options.runs {
        let seed = steering.seed_of(report.runs);
        eprintln!(
            "lockpoint: run {} of {}, seed {}",
            report.runs + 1,
            options.runs,
            seed.0
        );
        let config = options
            .server
            .throwaway_config()?
            .setting("default_transaction_isolation", isolation.in_sql());
        let server = ServerOptions::start(config.setting("lockpoint.history", "on"))?;
        let interleaver = server.history().interleave(seed);
        let mut command = command_for(&server, &options.server, &options.command)?;
        if options.json {
            command.stdout(io::stderr());
        }
        let ended = supervise(command)?;

        for anomaly in server.history().anomalies() {
            match report
                .races
                .iter_mut()
                .find(|race| race.anomaly.id == anomaly.id)
            {
                Some(known) => {
                    known.runs += 1;
                    known.anomaly.occurrences += anomaly.occurrences;
                }
                None => report.races.push(Race {
                    seed: seed.0,
                    runs: 1,
                    accepted: accepted.contains(&anomaly.id),
                    anomaly,
                }),
            }
        }
        report.incomplete |= server.history().is_incomplete();
        steering.learn(interleaver.aims());
        if ended.was_interrupted {
            report.interrupted = true;
            break;
        }
        if !ended.status.success() {
            report.failures.push(Failure {
                seed: seed.0,
                status: ended.status.to_string(),
            });
        }
        report.runs += 1;
    }
    Format::chosen(options.json).print(&report)?;
    Ok(match report.failures.len() as u64 {
        _ if report.races.iter().any(|race| !race.accepted) => FOUND_FAULT.into(),
        0 if !report.interrupted => ExitCode::SUCCESS,
        // A command that fails on some seeds only has a race that the database could not name.
        failures if (1..report.runs).contains(&failures) => FOUND_FAULT.into(),
        _ => ExitCode::FAILURE,
    })
}
