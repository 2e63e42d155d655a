//! `lockpoint wal`. It takes no lock and writes nothing, so the server may be running.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use lockpoint_executor::admin::{LogLine, LogNames, storage_error};
use lockpoint_lab::table::{padded, printable};
use lockpoint_storage::folder::DiskFolder;
use lockpoint_storage::inspect::{Event, LogEntry, LogReader, RecoveryPlan};
use lockpoint_storage::{Lsn, WriterId};
use lockpoint_types::Result;
use serde_json::json;

use super::{archive_at, say};
use crate::lab::Format;

pub const EXAMPLE: &str = "Example:
  lockpoint wal --data db --transactions | grep delete
  lockpoint restore --archive /mnt/archive --data db2 --until POSITION   # the first column of that line";

#[derive(Args)]
pub struct Options {
    /// The data folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Also read the older log in this archive
    #[arg(long, value_name = "DIR")]
    archive: Option<PathBuf>,
    /// Begin at this position
    #[arg(long, value_name = "LSN", value_parser = |text: &str| Lsn::parse(text).ok_or("expected a position such as 0/1A2B"))]
    from: Option<Lsn>,
    /// Sum up each transaction's changes on the line that ends it
    #[arg(long, conflicts_with = "all")]
    transactions: bool,
    /// Also print changes to indexes, splits, merges and other upkeep
    #[arg(long)]
    all: bool,
    /// Print a JSON object on each line
    #[arg(long)]
    json: bool,
}

/// What the transactions under way have done: how often each kind of change came to each thing.
#[derive(Default)]
struct Tallies(HashMap<WriterId, BTreeMap<Change, u64>>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Change {
    subject: String,
    kind: &'static str,
}

impl Tallies {
    /// The line to print in place of this one, if any.
    fn sum_up(&mut self, entry: &LogEntry, mut line: LogLine) -> Option<LogLine> {
        let Some(writer) = entry.writer else {
            return Some(line);
        };
        let tally = match entry.event {
            Event::Commit => self.0.remove(&writer).unwrap_or_default(),
            Event::Prepare => self.0.get(&writer).cloned().unwrap_or_default(),
            Event::End => {
                line.kind = "rollback";
                self.0.remove(&writer)?
            }
            Event::Begin => return None,
            _ => {
                let is_undo = matches!(entry.event, Event::Compensation { .. });
                let subject =
                    line.relation
                        .unwrap_or(if is_undo { String::new() } else { line.detail });
                *self
                    .0
                    .entry(writer)
                    .or_default()
                    .entry(Change {
                        subject,
                        kind: line.kind,
                    })
                    .or_default() += 1;
                return None;
            }
        };
        let parts: Vec<_> = tally
            .iter()
            .map(|(Change { subject, kind }, count)| format!("{kind} {subject} x{count}"))
            .collect();
        Some(LogLine {
            detail: parts.join(", "),
            ..line
        })
    }
}

pub fn run(options: &Options) -> Result<()> {
    let folder = Arc::new(DiskFolder::to_read(&options.data).map_err(storage_error)?);
    let log = LogReader::open(folder.clone()).map_err(storage_error)?;
    let archive = options.archive.as_deref().map(archive_at).transpose()?;
    let mut names = LogNames::of(folder);
    let mut tallies = Tallies::default();
    if !options.json {
        say(format_args!(
            "{:12} {:12} {:12} record",
            "position", "transaction", "database"
        ));
    }
    // Returns whether to go on.
    let print = |entry: LogEntry| {
        let mut line = names.describe(&entry);
        if line.is_incidental && !options.all {
            return true;
        }
        if options.transactions {
            match tallies.sum_up(&entry, line) {
                Some(summary) => line = summary,
                None => return true,
            }
        }
        if options.json {
            say(json!(line))
        } else {
            say(line_text(line))
        }
    };
    log.read(archive.as_ref(), options.from.unwrap_or_default(), print)
        .map_err(storage_error)?;
    print_plan(
        &log.plan().map_err(storage_error)?,
        Format::chosen(options.json),
    );
    Ok(())
}

fn line_text(line: LogLine) -> String {
    let LogLine {
        lsn,
        transaction,
        time,
        database,
        kind,
        relation,
        detail,
        ..
    } = line;
    let record = [
        kind.to_owned(),
        relation.unwrap_or_default(),
        time.map(|time| format!("at {time}")).unwrap_or_default(),
        detail,
    ];
    let column = |text: Option<String>| padded(&printable(&text.unwrap_or_default()), 12);
    let transaction = column(transaction);
    let database = column(database);
    format!(
        "{lsn:12} {transaction} {database} {}",
        printable(&record.join(" "))
    )
}

fn print_plan(plan: &RecoveryPlan, format: Format) {
    let RecoveryPlan {
        checkpoint,
        dirty_pages,
        redo_start,
        end,
        ..
    } = plan;
    let names = |writers: &[WriterId]| {
        writers
            .iter()
            .map(|writer| writer.0.to_string())
            .collect::<Vec<_>>()
    };
    let losers: Vec<_> = plan.to_undo.iter().map(|(writer, _)| *writer).collect();
    if format == Format::Json {
        say(json!({
            "kind": "recovery", "checkpoint": checkpoint.to_string(), "dirty_pages": dirty_pages,
            "redo_start": redo_start.to_string(), "end": end.to_string(), "to_undo": names(&losers),
            "prepared": names(&plan.prepared), "with_garbage": names(&plan.with_garbage),
        }));
        return;
    }
    let list = |items: Vec<String>| {
        if items.is_empty() {
            "none".to_owned()
        } else {
            items.join(", ")
        }
    };
    let undone = plan
        .to_undo
        .iter()
        .map(|(writer, last)| format!("{} from {last} back", writer.0))
        .collect();
    say("\nIf the server were to start now:");
    say(format_args!(
        "  analysis  reads from the checkpoint at {checkpoint}, which lists {dirty_pages} dirty pages, to {end}"
    ));
    say(format_args!(
        "  redo      repeats history from {redo_start}"
    ));
    say(format_args!("  undo      rolls back: {}", list(undone)));
    say(format_args!(
        "            leaves prepared: {}",
        list(names(&plan.prepared))
    ));
    say(format_args!(
        "            collects the garbage of: {}",
        list(names(&plan.with_garbage))
    ));
}
