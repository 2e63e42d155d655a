//! `lockpoint.backup`, and the functions that name points in the log.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lockpoint_txn::storage::archive::{Backup, BackupKind, Progress};
use lockpoint_types::identifier::NAME_BYTES_MAX;
use lockpoint_types::{Result, Severity, Timestamp, Value, bail, builtins, error};
use parking_lot::Mutex;

use crate::context::Context;
use crate::lock_text::OrSql;

builtins! {
    pub const OWN_FUNCTIONS(call);

    volatile fn backup(kind: text) -> table(id: int8, taken: timestamptz, lsn: pg_lsn, page_bytes: int8) {
        let Backup { id, lsn, page_bytes, .. } = back_up(Context::of(call.env)?, kind)?;
        [[(id as i64).into(), Value::TimestampTz(Timestamp::from_unix_micros(id)), Value::Unsigned(lsn.0), (page_bytes as i64).into()]].into_iter()
    }
}

builtins! {
    pub const FUNCTIONS(call);

    volatile fn pg_create_restore_point(name: text) -> pg_lsn {
        Context::of(call.env)?.require_superuser("create a restore point")?;
        if !(1..=NAME_BYTES_MAX).contains(&name.len()) {
            bail!(INVALID_PARAMETER_VALUE, "the name of a restore point must have from 1 to {NAME_BYTES_MAX} bytes");
        }
        Context::of(call.env)?.instance.store().create_restore_point(name).or_sql()?.0
    }
    volatile fn pg_current_wal_lsn | pg_current_wal_insert_lsn() -> pg_lsn { Context::of(call.env)?.instance.store().log_end().0 }
}

fn back_up(cx: &Context, kind: &str) -> Result<Backup> {
    cx.require_superuser("take a backup")?;
    let Some(kind) = BackupKind::ALL
        .into_iter()
        .find(|known| known.name() == kind)
    else {
        bail!(
            INVALID_PARAMETER_VALUE,
            "a backup is full, differential or log, and not \"{kind}\""
        );
    };
    let Some(archiver) = cx.instance.store().archiver().cloned() else {
        return Err(error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "the server has no archive to put a backup in"
        )
        .hint("Start it with --archive DIR."));
    };
    let shared = Arc::new((
        Mutex::new(Progress {
            step: "taking a checkpoint",
            ..Progress::default()
        }),
        AtomicBool::new(true),
    ));
    let (latest, is_wanted) = &*shared;
    let work = {
        let shared = shared.clone();
        move || {
            archiver.back_up(kind, &mut |progress| {
                *shared.0.lock() = progress;
                shared.1.load(Ordering::Relaxed)
            })
        }
    };
    let meanwhile = |goes_on| {
        is_wanted.store(goes_on, Ordering::Relaxed);
        let progress = *latest.lock();
        cx.notice(
            Severity::Notice,
            error!(SUCCESSFUL_COMPLETION, "{progress}"),
        );
    };
    cx.aside(work, meanwhile)?.or_sql()
}
