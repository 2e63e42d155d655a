//! `lockpoint backup`. The server takes a backup; listing and pruning need only the archive.

use std::future::poll_fn;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use lockpoint_executor::admin::{storage_error, time_text};
use lockpoint_lab::client::{During, parse_url};
use lockpoint_lab::table::Table;
use lockpoint_storage::archive::{Backup, BackupKind};
use lockpoint_types::{Error, Result, SqlState};
use serde_json::json;
use tokio_postgres::{AsyncMessage, NoTls};

use super::{archive_at, say, status_line, watcher};
use crate::lab::Format;

pub const EXAMPLE: &str = "Example:
  lockpoint serve --data db --archive /mnt/archive
  lockpoint backup full --url postgresql://postgres@127.0.0.1:5433/postgres
  lockpoint backup list --archive /mnt/archive";

#[derive(Subcommand)]
pub enum Command {
    /// Copy every page, while writers go on
    #[command(after_help = EXAMPLE)]
    Full(Source),
    /// Copy the pages that have changed since the last full backup
    #[command(after_help = EXAMPLE)]
    Differential(Source),
    /// Archive the log up to now
    #[command(after_help = EXAMPLE)]
    Log(Source),
    /// List the backups in an archive, oldest first
    #[command(after_help = EXAMPLE)]
    List {
        /// The archive's folder
        #[arg(long, value_name = "DIR")]
        archive: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Check the newest full backups, and then remove all older backups and log
    #[command(after_help = "Example:\n  lockpoint backup prune --archive /mnt/archive --keep 2")]
    Prune {
        /// The archive's folder
        #[arg(long, value_name = "DIR")]
        archive: PathBuf,
        /// How many full backups to keep
        #[arg(long, value_name = "N")]
        keep: NonZero<usize>,
    },
}

#[derive(Args)]
pub struct Source {
    /// The server, which must have been started with --archive; a password may be in PGPASSWORD
    #[arg(long)]
    url: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(command: Command) -> Result<()> {
    let (kind, source) = match command {
        Command::Full(source) => (BackupKind::Full, source),
        Command::Differential(source) => (BackupKind::Differential, source),
        Command::Log(source) => (BackupKind::Log, source),
        Command::List { archive, json } => return list(&archive, Format::chosen(json)),
        Command::Prune { archive, keep } => {
            let pruned = archive_at(&archive)?
                .prune(keep, &mut watcher())
                .map_err(storage_error)?;
            say(format_args!(
                "Removed {} backups and {} files of log.",
                pruned.backups, pruned.log_files
            ));
            return Ok(());
        }
    };
    crate::lab::block_on(take(kind, &source))
}

async fn take(kind: BackupKind, source: &Source) -> Result<()> {
    let mut config = parse_url(&source.url)?;
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    let (client, mut connection) = config.connect(NoTls).await.during("could not connect")?;
    let messages = tokio::spawn(async move {
        let mut show = status_line();
        while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notice(progress) = message {
                show(&progress.message());
            }
        }
    });
    let reply = client
        .query_one(
            "SELECT id, lsn::text, page_bytes FROM lockpoint.backup($1)",
            &[&kind.name()],
        )
        .await;
    drop(client);
    messages.await.ok();
    if let Some(refusal) = reply
        .as_ref()
        .err()
        .and_then(tokio_postgres::Error::as_db_error)
    {
        let mut error = Error::new(SqlState::IO_ERROR, refusal.message());
        if let Some(hint) = refusal.hint() {
            error = error.hint(hint);
        }
        return Err(error);
    }
    let row = reply.during("the backup failed")?;
    let id: i64 = row.get(0);
    let lsn: &str = row.get(1);
    let bytes: i64 = row.get(2);
    let kind = kind.name();
    let time = time_text(id as u64);
    if source.json {
        say(json!({ "id": id, "kind": kind, "time": time, "lsn": lsn, "page_bytes": bytes }));
    } else {
        say(format_args!(
            "Took {kind} backup {id} at {time}, position {lsn}, with {} kB of pages.",
            bytes >> 10
        ));
    }
    Ok(())
}

fn list(path: &Path, format: Format) -> Result<()> {
    let archive = archive_at(path)?;
    let backups = archive.backups().map_err(storage_error)?;
    let histories = archive.histories().map_err(storage_error)?;
    let is_current = |backup: &Backup| {
        histories
            .last()
            .is_some_and(|history| history.includes(backup))
    };
    if format == Format::Json {
        let item = |backup: &Backup| {
            json!({
                "id": backup.id, "kind": backup.kind.name(), "time": time_text(backup.id), "lsn": backup.lsn.to_string(),
                "page_bytes": backup.page_bytes, "base": backup.base, "history": backup.timeline.to_string(),
                "is_current": is_current(backup),
            })
        };
        say(backups.iter().map(item).collect::<serde_json::Value>());
        return Ok(());
    }
    let mut table = Table::new(["id", "kind", "time", "position", "pages", "history"], 40);
    for backup in &backups {
        let history = format!(
            "{}{}",
            backup.timeline,
            if is_current(backup) {
                ""
            } else {
                " (left behind)"
            }
        );
        let time = time_text(backup.id);
        let size = format!("{} kB", backup.page_bytes >> 10);
        table.push([
            backup.id.to_string(),
            backup.kind.name().to_owned(),
            time,
            backup.lsn.to_string(),
            size,
            history,
        ]);
    }
    say(table.to_string().trim_end());
    if histories.len() < 2 {
        return Ok(());
    }
    for history in &histories {
        let origin = match history.timelines[..] {
            [.., parent, own] => format!(", which left {} at {},", parent.id, own.start),
            _ => String::new(),
        };
        say(format_args!(
            "History {}{origin} was last taken up at {}.",
            history.current(),
            time_text(history.unix_micros)
        ));
    }
    Ok(())
}
