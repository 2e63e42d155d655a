//! The operator's tools that need to know of SQL:  the check of a data folder, and its log in words.

mod log_text;
mod verify;

use lockpoint_txn::storage;
use lockpoint_types::{DefaultEnv, Error, Timestamp, Type, Value, io};
pub use log_text::{LogLine, LogNames};
pub use verify::{Damage, Verdict, verify};

/// Looking at a folder needs little cache, but what its recovery writes beyond this stays in memory too.
const CACHE_BYTES: usize = 32 << 20;

/// In UTC, in a form that `restore --until` takes.
pub fn time_text(unix_micros: u64) -> String {
    io::to_text(
        &Value::TimestampTz(Timestamp::from_unix_micros(unix_micros)),
        Type::TIMESTAMPTZ,
        &DefaultEnv::default(),
    )
    .unwrap_or_default()
}

pub fn storage_error(error: storage::Error) -> Error {
    crate::lock_text::sql_error(&Default::default(), error.into())
}
