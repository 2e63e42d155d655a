//! A request for a lock, and what comes of it.

use std::sync::Arc;

use super::{Deadlock, LockerId, Mode, Resource};
use crate::Abort;

/// How long a lock lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Transaction,
    Session,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub locker: LockerId,
    pub resource: Resource,
    pub mode: Mode,
    pub scope: Scope,
    pub statement: Arc<str>,
    /// Whether it may have a key that a committing transaction offers: see `handover`.
    pub may_take_over: bool,
    /// For a key at the weaker levels. As in PostgreSQL, such a request waits behind others of its kind only if it has
    /// to wait for a holder anyway.
    pub may_pass: bool,
}

/// What has come of a request so far.
#[derive(Clone, Debug)]
pub enum Outcome {
    Granted,
    Waiting,
    /// The request was withdrawn, and its transaction must roll back.
    Deadlock(Arc<Deadlock>),
    /// The same, for a reason other than a cycle.
    Aborted(Arc<Abort>),
}
