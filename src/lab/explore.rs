//! `lockpoint explore`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use lockpoint::Config;
use lockpoint_lab::explore::{self, Spec};
use lockpoint_txn::Protocol;
use lockpoint_types::Result;

use super::{Format, block_on, parse_file, progress, protocol};
use crate::options::Isolation;

pub const EXAMPLE: &str =
    "Example:\n  lockpoint explore examples/specs/write-skew.spec --isolation repeatable-read";

#[derive(Args)]
pub struct Options {
    /// Transactions in the format of PostgreSQL's isolation tests, or - for standard input
    #[arg(value_name = "SPEC_FILE")]
    spec: PathBuf,
    /// The level of transactions that do not choose one
    #[arg(long, value_name = "LEVEL", default_value = "serializable")]
    isolation: Isolation,
    /// The concurrency control protocol [default: rigorous]
    #[arg(long, value_parser = protocol())]
    protocol: Option<Protocol>,
    /// Past this many interleavings, take a random sample of this size
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Decides the sample
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run every interleaving even if the spec lists permutations
    #[arg(long)]
    all: bool,
    /// Exit with status 3 if a result is not serializable
    #[arg(long)]
    check: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    let spec: Spec = parse_file(&options.spec)?;
    let server = Config::default()
        .setting("default_transaction_isolation", options.isolation.in_sql())
        .start()?;
    let limit = options.limit as usize;
    let protocol = options.protocol.map(Protocol::name);
    let settings = explore::Options {
        limit,
        seed: options.seed,
        ignores_permutations: options.all,
        protocol,
    };
    let bar = progress("interleavings", limit);
    let exploration = block_on(explore::explore(
        &spec,
        &server.url(),
        &settings,
        move |done| bar.set_position(done as u64),
    ))?;
    Format::chosen(options.json).print(&exploration)?;
    Ok(if options.check && exploration.has_anomaly() {
        super::FOUND_FAULT.into()
    } else {
        ExitCode::SUCCESS
    })
}
