//! The commands that run experiments, and what they share: input, output and progress.

pub mod bench;
pub mod coordinator;
pub mod explore;
pub mod races;
pub mod schedule;

use std::fmt::Display;
use std::fs;
use std::io::{self, Read, Write};
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lockpoint::text_file;
use lockpoint_txn::{DeadlockPolicy, Protocol};
use lockpoint_types::{Error, Result, error};
use serde::Serialize;

/// The exit status of a command that has done its job, and found something wrong.
const FOUND_FAULT: u8 = 3;

/// Parses a file, or standard input if the path is `-`.
fn parse_file<T: FromStr<Err = Error>>(path: &Path) -> Result<T> {
    let (name, text) = if path == Path::new("-") {
        let mut bytes = Vec::new();
        io::stdin()
            .read_to_end(&mut bytes)
            .map_err(|cause| error!(IO_ERROR, "could not read standard input: {cause}"))?;
        (
            "standard input".to_owned(),
            text_file::decode(bytes, "standard input")?,
        )
    } else {
        (path.display().to_string(), text_file::read(path)?)
    };
    text.parse().map_err(|mut error: Error| {
        error.fields_mut().message = format!("{name}: {}", error.message());
        error
    })
}

fn write_file(path: &Path, content: String) -> Result<()> {
    fs::write(path, content)
        .map_err(|cause| error!(IO_ERROR, "could not write {}: {cause}", path.display()))
}

/// A reader that has gone, as `head` does, is no failure.
fn print(text: impl Display) -> Result<()> {
    match write!(io::stdout(), "{text}") {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(error!(IO_ERROR, "could not print: {cause}"))
        }
        _ => Ok(()),
    }
}

/// How a command prints its report.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Text,
    Json,
}

impl Format {
    /// From the flag `--json`.
    pub fn chosen(json: bool) -> Format {
        if json { Format::Json } else { Format::Text }
    }

    fn print(self, report: &(impl Display + Serialize)) -> Result<()> {
        match self {
            Format::Text => print(report),
            Format::Json => print_json(report),
        }
    }
}

fn print_json(report: &impl Serialize) -> Result<()> {
    print(
        serde_json::to_string_pretty(report).map_err(|cause| Error::internal(cause.to_string()))?
            + "\n",
    )
}

/// It shows only on a terminal.
fn progress(what: &str, length: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {bar:30} {pos}/{len} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length as u64)
        .with_style(style)
        .with_prefix(what.to_owned())
        .with_finish(ProgressFinish::AndClear)
}

pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime
        .map_err(|cause| error!(IO_ERROR, "could not start a runtime: {cause}"))?
        .block_on(work)
}

fn protocol() -> impl TypedValueParser<Value = Protocol> {
    PossibleValuesParser::new(Protocol::NAMES)
        .map(|name| Protocol::named(&name).unwrap_or_default())
}

fn policy() -> impl TypedValueParser<Value = DeadlockPolicy> {
    PossibleValuesParser::new(DeadlockPolicy::NAMES)
        .map(|name| DeadlockPolicy::named(&name).unwrap_or_default())
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text
        .trim_end_matches('s')
        .parse()
        .ok()
        .filter(|number| (0.001..=86_400.0).contains(number));
    number
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds, from 0.001 to 86400")
}
