//! The operator's tools that need to know of SQL: backups on request, the check of a data folder, and its log in words.

pub(crate) mod backup;
mod log_text;
mod verify;

use std::time::{Duration, UNIX_EPOCH};

use lockpoint_txn::storage;
use lockpoint_types::{DefaultEnv, Error, Timestamp, Type, Value, io};
pub use log_text::{LogLine, LogNames};
pub use verify::{Damage, Verdict, verify};

/// Looking at a folder needs little cache, but what its recovery writes beyond this stays in memory too.
const CACHE_BYTES: usize = 32 << 20;

/// A time as storage keeps it: in microseconds since 1970.
pub fn time_of(unix_micros: u64) -> Timestamp {
    Timestamp::from(UNIX_EPOCH + Duration::from_micros(unix_micros))
}

/// In UTC, in a form that `restore --until` takes.
pub fn time_text(unix_micros: u64) -> String {
    io::to_text(
        &Value::TimestampTz(time_of(unix_micros)),
        Type::TIMESTAMPTZ,
        &DefaultEnv::default(),
    )
    .unwrap_or_default()
}

pub fn storage_error(error: storage::Error) -> Error {
    crate::access::sql_error(&Default::default(), error.into())
}
