//! Why a transaction cannot go on. The facts stay structured, for a caller that knows their names.

use std::fmt;
use std::sync::Arc;

use crate::lock::{Deadlock, Resource};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub enum Error {
    Storage(Box<lockpoint_storage::Error>),
    /// This transaction was the youngest on a cycle of waits, and must roll back.
    Deadlock(Arc<Deadlock>),
    /// The lock is taken, and the request asked not to wait.
    Busy(Box<Resource>),
    /// The row was changed or deleted after this transaction's snapshot.
    WriteConflict {
        deleted: bool,
    },
    /// A database cannot be cloned while a transaction's changes to it are unsettled.
    TemplateInUse,
}

impl From<lockpoint_storage::Error> for Error {
    fn from(error: lockpoint_storage::Error) -> Error {
        Error::Storage(Box::new(error))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Storage(error) => error.fmt(f),
            Error::Deadlock(_) => f.write_str("deadlock detected"),
            Error::Busy(_) => f.write_str("could not obtain lock"),
            Error::WriteConflict { deleted } => {
                let change = if *deleted { "delete" } else { "update" };
                write!(f, "could not serialize access due to concurrent {change}")
            }
            Error::TemplateInUse => f.write_str("the source database has an open transaction"),
        }
    }
}

impl std::error::Error for Error {}
