//! `lockpoint restore`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use lockpoint_executor::admin::{storage_error, time_text};
use lockpoint_storage::Lsn;
use lockpoint_storage::archive::{Restore, Restored, TimelineId, Until};
use lockpoint_storage::folder::DiskFolder;
use lockpoint_types::{DefaultEnv, Result, Type, Value, io};
use serde_json::json;

use super::{archive_at, say, stopped_folder, watcher};

pub const EXAMPLE: &str = "Examples:
  lockpoint restore --archive /mnt/archive --data db2 --until '2026-03-01 14:59:30+01'
  lockpoint restore --archive /mnt/archive --data db2 --live-log db";

const CACHE_BYTES: usize = 64 << 20;

#[derive(Args)]
pub struct Options {
    /// The archive to restore from
    #[arg(long, value_name = "DIR")]
    archive: PathBuf,
    /// The folder to restore into, which must be new or empty
    #[arg(long, value_name = "NEW_DIR")]
    data: PathBuf,
    /// Stop at a time (UTC unless it has a zone), before a position such as 0/1A2B, or at a restore point
    #[arg(long, value_name = "TIME|LSN|RESTORE_POINT", value_parser = until)]
    until: Option<Until>,
    /// Go on with the log in this damaged data folder, where the archive's ends
    #[arg(long, value_name = "OLD_DIR")]
    live_log: Option<PathBuf>,
    /// Start from this backup, and not from the newest that fits
    #[arg(long, value_name = "ID")]
    backup: Option<u64>,
    /// Follow this history, and not the one last in use
    #[arg(long, value_name = "ID", value_parser = |text: &str| u64::from_str_radix(text, 16).map(TimelineId))]
    history: Option<TimelineId>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A time begins with its year and a dash.
fn until(text: &str) -> Result<Until, String> {
    if let Some(lsn) = Lsn::parse(text) {
        return Ok(Until::Lsn(lsn));
    }
    if !text
        .split_once('-')
        .is_some_and(|(year, _)| year.len() == 4 && year.parse::<u16>().is_ok())
    {
        return if text.is_empty() {
            Err("it is empty".to_owned())
        } else {
            Ok(Until::Name(text.to_owned()))
        };
    }
    match io::parse_text(text, Type::TIMESTAMPTZ, -1, &DefaultEnv::default()) {
        Ok(Value::TimestampTz(time)) => Ok(Until::Time(
            time.0
                .saturating_sub(lockpoint_types::Timestamp::from_unix_micros(0).0)
                .try_into()
                .unwrap_or(0),
        )),
        _ => Err("expected a time such as 2026-03-01 14:59:30+01".to_owned()),
    }
}

pub fn run(options: Options) -> Result<()> {
    let archive = archive_at(&options.archive)?;
    let live = options
        .live_log
        .as_deref()
        .map(stopped_folder)
        .transpose()?;
    let request = Restore {
        until: options.until.unwrap_or_default(),
        timeline: options.history,
        backup: options.backup,
        live,
    };
    let is_new = !options.data.exists();
    let target = DiskFolder::create(&options.data)
        .and_then(DiskFolder::locked)
        .map_err(storage_error)?;
    let store = lockpoint_storage::Options {
        cache_bytes: CACHE_BYTES,
        ..Default::default()
    };
    let outcome = archive.restore(&request, Arc::new(target), store, &mut watcher());
    if outcome.is_err() && is_new {
        std::fs::remove_dir(&options.data).ok();
    }
    let Restored {
        backup,
        end,
        last_commit_micros,
        transactions_undone,
        transactions_prepared,
    } = outcome.map_err(storage_error)?;
    let last_commit = last_commit_micros.map(time_text);
    if options.json {
        say(json!({
            "backup": backup.id, "base": backup.base, "end": end.to_string(), "last_commit": last_commit,
            "transactions_undone": transactions_undone, "transactions_prepared": transactions_prepared,
        }));
        return Ok(());
    }
    let folder = options.data.display();
    let kind = backup.kind.name();
    say(format_args!(
        "Restored {folder} from {kind} backup {} of {}, with the log up to {end}.",
        backup.id,
        time_text(backup.id)
    ));
    if let Some(time) = last_commit {
        say(format_args!("The last commit was at {time}."));
    }
    say(format_args!(
        "Open transactions undone: {transactions_undone}. Still prepared: {transactions_prepared}."
    ));
    Ok(())
}
