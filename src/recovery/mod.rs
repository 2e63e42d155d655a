//! The commands for backups and for damaged data.

mod backup;
mod restore;
mod verify;
mod wal;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Subcommand;
use indicatif::{ProgressBar, ProgressFinish};
use lockpoint_executor::admin::storage_error;
use lockpoint_lab::table::printable;
use lockpoint_storage::archive::{Archive, Progress};
use lockpoint_storage::folder::{DiskFolder, Folder};
use lockpoint_types::Result;

#[derive(Subcommand)]
pub enum Command {
    /// Back up a running server to its archive, or list and prune an archive's backups
    #[command(subcommand, after_help = backup::EXAMPLE)]
    Backup(backup::Command),
    /// Rebuild a data folder from an archive, up to its end or to an earlier point
    #[command(after_help = restore::EXAMPLE)]
    Restore(restore::Options),
    /// Check a stopped server's data folder, or an archive, for damage
    #[command(after_help = verify::EXAMPLE)]
    Verify(verify::Options),
    /// Print the log, and what recovery would do now
    #[command(after_help = wal::EXAMPLE)]
    Wal(wal::Options),
}

pub fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Backup(command) => backup::run(command)?,
        Command::Restore(options) => restore::run(options)?,
        Command::Verify(options) => return verify::run(&options),
        Command::Wal(options) => wal::run(&options)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn archive_at(path: &Path) -> Result<Archive> {
    Ok(Archive::new(Arc::new(
        DiskFolder::to_read(path).map_err(storage_error)?,
    )))
}

/// A data folder that no server may be using.
fn stopped_folder(path: &Path) -> Result<Arc<dyn Folder>> {
    Ok(Arc::new(
        DiskFolder::to_read(path)
            .and_then(DiskFolder::locked)
            .map_err(storage_error)?,
    ))
}

/// Prints a line, and returns whether anybody still reads them.
fn say(line: impl Display) -> bool {
    writeln!(io::stdout(), "{line}").is_ok()
}

/// One line that says how the work is going. It shows only on a terminal, and is wiped when dropped.
fn status_line() -> impl FnMut(&dyn Display) {
    let line = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    move |text| {
        if !line.is_hidden() {
            line.set_message(printable(&text.to_string()));
        }
    }
}

fn watcher() -> impl FnMut(Progress) -> bool {
    let mut show = status_line();
    move |progress| {
        show(&progress);
        true
    }
}
