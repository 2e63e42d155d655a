//! `lockpoint schedule`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Args, Subcommand};
use lockpoint_lab::schedule::{self, Schedule, Tree, classify, precedence_svg};
use lockpoint_txn::{DeadlockPolicy, Protocol};
use lockpoint_types::Result;

use super::{Format, parse_file, policy, print, print_json, write_file};

pub const EXAMPLE: &str = "Examples:\n  lockpoint schedule check 'r1(A) w2(A) c2 w1(A) c1' --svg graph.svg\n  \
                           lockpoint schedule run 'X=20 Y=30 r1(Y) r2(X) r1(X) r2(Y) w1(X=X+Y) w2(Y=X+Y) c1 c2' --protocol all";

#[derive(Subcommand)]
pub enum Command {
    /// Say which classes a schedule is in, and which steps keep it out of the others
    #[command(after_help = EXAMPLE)]
    Check {
        #[command(flatten)]
        input: Input,
        /// Draw the precedence graph in this file
        #[arg(long, value_name = "FILE")]
        svg: Option<PathBuf>,
    },
    /// Feed a schedule to the transaction manager, and show what takes effect
    #[command(after_help = EXAMPLE)]
    Run {
        #[command(flatten)]
        input: Input,
        /// `none` runs without concurrency control, and `all` compares them all
        #[arg(long, default_value = Protocol::DEFAULT.name(), value_parser = PossibleValuesParser::new(Protocol::NAMES.into_iter().chain(["none", "all"])))]
        protocol: String,
        /// What a request does that has to wait
        #[arg(long, default_value = "detect", value_parser = policy())]
        deadlock: DeadlockPolicy,
        /// Run a transaction that the protocol aborted again, after the rest
        #[arg(long)]
        restart: bool,
        /// For the tree protocol, as in 'A(B(D, E), C)' [default: all items under one root]
        #[arg(long)]
        tree: Option<String>,
    },
}

#[derive(Args)]
pub struct Input {
    /// The schedule itself, a file that holds it, or - for standard input
    schedule: String,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Input {
    fn read(&self) -> Result<Schedule> {
        let path = Path::new(&self.schedule);
        let has_step = self.schedule.contains(['(', '[']);
        // What has no step but looks like a path is a file that is missing, and not a schedule with a typo.
        let is_file = self.schedule == "-"
            || path.exists()
            || (!has_step && self.schedule.contains(['/', '.']));
        if is_file {
            parse_file(path)
        } else {
            self.schedule.parse()
        }
    }
}

pub fn run(command: &Command) -> Result<ExitCode> {
    match command {
        Command::Check { input, svg } => {
            let schedule = input.read()?;
            if let Some(path) = svg {
                write_file(path, precedence_svg(&schedule))?;
            }
            Format::chosen(input.json).print(&classify(&schedule))?;
        }
        Command::Run {
            input,
            protocol,
            deadlock,
            restart,
            tree,
        } => {
            let mut schedule = input.read()?;
            let tree = match tree {
                Some(text) => Tree::parse(text, &mut schedule)?,
                None => Tree::default(),
            };
            let run = |protocol| {
                schedule::run(
                    &schedule,
                    &schedule::Options {
                        protocol,
                        deadlock: *deadlock,
                        restarts: *restart,
                        tree: &tree,
                    },
                )
            };
            if protocol == "all" {
                let runs = Protocol::ALL
                    .iter()
                    .copied()
                    .map(Some)
                    .chain([None])
                    .map(run)
                    .collect::<Result<Vec<_>>>()?;
                if input.json {
                    print_json(&runs)?;
                } else {
                    print(schedule::compare(&runs))?;
                }
            } else {
                let run = run(Protocol::named(protocol))?;
                Format::chosen(input.json).print(&run)?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
