//! `lockpoint verify`. It exits with 1 if it finds damage.

use std::path::PathBuf;
use std::process::ExitCode;
use std::rc::Rc;

use clap::{ArgGroup, Args};
use lockpoint::Console;
use lockpoint_executor::admin::{self, Damage, Verdict, storage_error};
use lockpoint_lab::table::printable;
use lockpoint_types::Result;
use serde_json::json;

use super::{archive_at, say, status_line, stopped_folder, watcher};

pub const EXAMPLE: &str = "Example:\n  lockpoint verify --data db --archive /mnt/archive";

#[derive(Args)]
#[command(group(ArgGroup::new("subject").required(true).multiple(true)))]
pub struct Options {
    /// The data folder; it is only read
    #[arg(long, value_name = "DIR", group = "subject")]
    data: Option<PathBuf>,
    /// An archive, whose every file is read
    #[arg(long, value_name = "DIR", group = "subject")]
    archive: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    let mut verdict = Verdict::default();
    if let Some(data) = &options.data {
        let mut show = status_line();
        let mut working_on = |name: &str| show(&format_args!("checking {name}"));
        verdict = admin::verify(
            stopped_folder(data)?,
            Rc::new(Console::default()),
            &mut working_on,
        )?;
    }
    if let Some(archive) = &options.archive {
        let faults = archive_at(archive)?
            .check(&mut watcher())
            .map_err(storage_error)?;
        let remedy = "Take a new full backup. Restores that need this file will fail.";
        let damage = |problem: String| Damage {
            database: None,
            relation: None,
            problem,
            remedy: remedy.to_owned(),
        };
        verdict
            .damage
            .extend(faults.iter().map(ToString::to_string).map(damage));
    }
    if options.json {
        say(json!(verdict));
    } else {
        print(&verdict, options);
    }
    Ok(if verdict.damage.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn print(verdict: &Verdict, options: &Options) {
    let Verdict {
        pages,
        tables,
        indexes,
        rows,
        damage,
    } = verdict;
    for Damage {
        database,
        relation,
        problem,
        remedy,
    } in damage
    {
        let place = match (relation, database) {
            (Some(relation), Some(database)) => format!("{relation} in database {database}: "),
            (None, Some(database)) => format!("The catalog of database {database}: "),
            _ => String::new(),
        };
        say(format_args!(
            "{}.\n  {}",
            printable(&format!("{place}{problem}")),
            printable(remedy)
        ));
    }
    if options.data.is_some() {
        say(format_args!(
            "Checked {pages} pages, and {rows} rows in {tables} tables with {indexes} indexes."
        ));
    }
    say(if damage.is_empty() {
        "No damage was found.".to_owned()
    } else {
        format!("Places with damage: {}.", damage.len())
    });
}
